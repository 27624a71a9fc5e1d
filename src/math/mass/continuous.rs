//! Integrals of the continuous distributions, each on a scale where its density is log-concave.

use std::f64::consts::LN_2;

use super::fraction::{beta_lower, gamma_lower, gamma_upper};
use super::gauss::{MOST_PANELS, STEEPEST_FALL, rule};
use super::{Inputs, Law, log_remainder};
use crate::math::dual::Dual;
use crate::math::{LN_SQRT_TWO_PI, inv_logit, log_normal_cdf};

/// Once a log density has fallen this far, what lies beyond is lost in rounding.
const NEGLIGIBLE_FALL: f64 = 46.0;

/// A density on the whole line.
#[derive(Clone, Copy)]
pub enum Density<const N: usize> {
    Normal,
    /// Of the log of a gamma variable with this shape and a rate of 1.
    LogGamma(Dual<N>),
    /// Of the logit of a beta variable with these shapes.
    LogitBeta(Dual<N>, Dual<N>),
}

impl<const N: usize> Density<N> {
    pub fn mode(self) -> Dual<N> {
        match self {
            Self::Normal => 0.0.into(),
            Self::LogGamma(shape) => shape.ln(),
            Self::LogitBeta(a, b) => (a / b).ln(),
        }
    }

    /// The log density, arranged so that large shapes do not cancel.
    pub fn log(self, t: Dual<N>) -> Dual<N> {
        let part = |shape: Dual<N>| shape.ln() * 0.5 - shape.stirling_error();
        let peak = match self {
            Self::Normal => 0.0.into(),
            Self::LogGamma(shape) => part(shape),
            Self::LogitBeta(a, b) => part(a) + part(b) - part(a + b),
        };
        let mode = self.mode();
        let far = (t - mode).value().abs() > 1.0;
        let change = match self {
            Self::LogGamma(shape) if far => shape * (t - mode + 1.0) - t.exp(),
            Self::LogitBeta(a, b) if far => {
                a * ((-mode).softplus() - (-t).softplus()) + b * (mode.softplus() - t.softplus())
            }
            _ => self.change_from(mode)(t - mode),
        };
        peak + change - LN_SQRT_TWO_PI
    }

    /// The lower tail at `t` and the upper one, if a continued fraction gives both.
    fn log_tails(self, t: Dual<N>) -> Option<[Dual<N>; 2]> {
        let ordered = |near, far, is_upper| Some(if is_upper { [far, near] } else { [near, far] });
        if t.value().is_infinite() {
            return ordered(f64::NEG_INFINITY.into(), 0.0.into(), t.value() > 0.0);
        }
        let (slope, [x, rest]) = self.tangent(t);
        let (fraction, is_upper) = match self {
            Self::Normal => {
                return (N == 1).then(|| [t, -t].map(|z| log_normal_cdf(z.value()).into()));
            }
            Self::LogGamma(shape) if slope.value() < -1.0 => (gamma_upper(shape, slope), true),
            Self::LogGamma(shape) => (gamma_lower(shape, x, slope), false),
            Self::LogitBeta(a, b) if slope.value() < (x - rest).value() => {
                (beta_lower([b, a], [rest, x], -slope), true)
            }
            Self::LogitBeta(a, b) => (beta_lower([a, b], [x, rest], slope), false),
        };
        let near = self.log(t) - fraction?.ln();
        ordered(near, log_remainder(near)?, is_upper)
    }

    /// The slope of the log density at `t`, then the variable there and 1 less that.
    fn tangent(self, t: Dual<N>) -> (Dual<N>, [Dual<N>; 2]) {
        let offset = t - self.mode();
        let far = offset.value().abs() > 1.0;
        let x = match self {
            Self::Normal => t,
            Self::LogGamma(_) if far => t.exp(),
            Self::LogGamma(shape) => shape * offset.exp(),
            Self::LogitBeta(..) => t.inv_logit(),
        };
        let rest = match self {
            Self::LogitBeta(..) => (-t).inv_logit(),
            _ => -x + 1.0,
        };
        let slope = match self {
            Self::Normal => -t,
            Self::LogGamma(shape) if far => shape - x,
            Self::LogGamma(shape) => -shape * offset.exp_m1(),
            Self::LogitBeta(a, b) if far => a * rest - b * x,
            Self::LogitBeta(_, b) => b * x * (-offset).exp_m1(),
        };
        (slope, [x, rest])
    }

    /// The change in the log density for a step from `t`: its tangent, less a curve that is never
    /// negative. Downhill the two cannot cancel.
    fn change_from(self, t: Dual<N>) -> impl Fn(Dual<N>) -> Dual<N> {
        let (slope, [x, rest]) = self.tangent(t);
        move |step| {
            let curve = match self {
                Self::Normal => step * step * 0.5,
                Self::LogGamma(_) => x * step.exp_remainder(),
                Self::LogitBeta(a, b) if step.value() < 0.0 => (a + b) * bend(rest, x, -step),
                Self::LogitBeta(a, b) => (a + b) * bend(x, rest, step),
            };
            slope * step - curve
        }
    }

    /// The widest panel that may start at `t`. A small shape has long straight tails, and between
    /// them a shoulder, which must not be stepped over.
    fn widest_panel(self, t: f64) -> f64 {
        let log = |shape: Dual<N>| shape.value().max(1.0).ln();
        let to_shoulder = match self {
            Self::LogitBeta(a, b) => (t - log(a)).abs().min((t + log(b)).abs()),
            _ => t.abs(),
        };
        2.0 + 0.5 * to_shoulder
    }
}

/// log(rest exp(-x step) + x exp(rest step)), where `rest` is 1 - x and the step is not negative.
fn bend<const N: usize>(x: Dual<N>, rest: Dual<N>, step: Dual<N>) -> Dual<N> {
    let (down, up) = (-x * step, rest * step);
    match up.value() > 300.0 {
        true => up + (x + rest * (-step).exp()).ln(),
        false => (rest * down.exp_remainder() + x * up.exp_remainder()).ln_1p(),
    }
}

/// The part of a distribution between two limits, on the scale of its [`Density`].
#[derive(Clone, Copy)]
pub struct Interval<const N: usize> {
    law: Law,
    inputs: Inputs,
    density: Density<N>,
    ends: [Dual<N>; 2],
    /// Where the density is highest, and how far the limits are below and above there.
    peak: Dual<N>,
    reach: [Dual<N>; 2],
}

impl<const N: usize> Interval<N> {
    /// `None` if nothing lies between the limits.
    pub fn of(law: Law, inputs: Inputs<Dual<N>>) -> Option<Self> {
        let [first, second, third, lower, upper] = inputs;
        let (density, least, most) = match law {
            Law::Normal => (Density::Normal, f64::MIN, f64::MAX),
            Law::Gamma | Law::InverseGamma => (Density::LogGamma(first), 0.0, f64::MAX),
            Law::Beta => (Density::LogitBeta(first, second), 0.0, 1.0),
            // Student's t is a function of a symmetric beta, and the logistic of a uniform.
            _ => {
                let shape = (law == Law::StudentT).then(|| third * 0.5);
                let shape = shape.unwrap_or(1.0.into());
                (Density::LogitBeta(shape, shape), f64::MIN, f64::MAX)
            }
        };
        if lower.value().max(least) >= upper.value().min(most) {
            return None;
        }
        let scale = match law {
            Law::StudentT => second * (third.ln() * 0.5).exp(),
            _ => second,
        };
        let score = |x: Dual<N>| (x - first) / scale;
        let transform = |x: Dual<N>| match law {
            _ if x.value() <= least => f64::NEG_INFINITY.into(),
            _ if x.value() >= most => f64::INFINITY.into(),
            Law::Gamma => x.ln() + second.ln(),
            Law::InverseGamma => x.ln() - second.ln(),
            Law::Beta => x.ln() - (-x).ln_1p(),
            Law::StudentT => score(x).asinh() * 2.0,
            _ => score(x),
        };
        let (low, high) = match law {
            Law::InverseGamma => (-transform(upper), -transform(lower)),
            _ => (transform(lower), transform(upper)),
        };
        let (gap, is_narrow) = (upper - lower, (high - low).value() < 0.01);
        // Close limits would cancel.
        let width = match law {
            _ if !is_narrow => high - low,
            Law::Gamma | Law::InverseGamma => (gap / lower).ln_1p(),
            Law::Beta => (gap / lower).ln_1p() + (gap / (-upper + 1.0)).ln_1p(),
            Law::StudentT if low.value() * high.value() <= 0.0 => high - low,
            Law::StudentT => {
                let (a, b) = (score(lower), score(upper));
                let slope = (a / b + 1.0) / (a.hypot() + a / b * b.hypot());
                (gap / scale * slope).asinh() * 2.0
            }
            _ => gap / scale,
        };
        let (mode, none) = (density.mode(), Dual::from(0.0));
        let (peak, reach) = match mode.value() {
            at if at <= low.value() => (low, [none, width]),
            at if at >= high.value() => (high, [width, none]),
            _ if is_narrow => (mode, [mode - low, width - (mode - low)]),
            _ => (mode, [mode - low, high - mode]),
        };
        Some(Self {
            law,
            inputs: inputs.map(Dual::value),
            density,
            ends: [low, high],
            peak,
            reach,
        })
    }

    pub fn log_mass(self) -> Dual<N> {
        self.difference_of_tails()
            .unwrap_or_else(|| self.log_integral())
    }

    /// Much quicker than the integral, but `None` if the tails cancel or are slow to converge.
    fn difference_of_tails(&self) -> Option<Dual<N>> {
        let [low, high] = self.ends.map(|end| self.density.log_tails(end));
        let (larger, smaller) = match (low?, high?) {
            ([below, _], [up_to, _]) if below.value() < -LN_2 => (up_to, below),
            ([_, from], [_, above]) => (from, above),
        };
        Some(larger + log_remainder(smaller - larger)?)
    }

    fn log_integral(self) -> Dual<N> {
        let highest = self.density.log(self.peak);
        if !highest.value().is_finite() {
            return f64::NEG_INFINITY.into();
        }
        let mut total = Dual::from(0.0);
        self.visit(&mut |_, weight| total = total + weight);
        highest + total.ln()
    }

    /// Gives each point of the quadrature, as a step from the peak, with its weight times the
    /// density there over that at the peak.
    pub fn visit(&self, add: &mut dyn FnMut(Dual<N>, Dual<N>)) {
        let change = self.density.change_from(self.peak);
        for (direction, reach) in [-1.0, 1.0].into_iter().zip(self.reach) {
            let fall_at = |distance: f64| -change((direction * distance).into()).value();
            let (mut done, mut fall, mut width) = (0.0, 0.0, f64::INFINITY);
            for _ in 0..MOST_PANELS {
                if done >= reach.value() || fall > NEGLIGIBLE_FALL {
                    break;
                }
                let here = self.peak.value() + direction * done;
                width = (4.0 * width).min(self.density.widest_panel(here));
                let (end, most_fall) = (reach.value(), STEEPEST_FALL + 2.0 * fall);
                fall = fall_at(end.min(done + width));
                while fall > most_fall && width.is_finite() {
                    width *= 0.5;
                    fall = fall_at(end.min(done + width));
                }
                let length = match done + width < end {
                    true => width.into(),
                    false => reach - done,
                };
                for &(point, weight) in rule(f64::INFINITY) {
                    let step = (length * point + done) * direction;
                    add(step, change(step).exp() * length * weight);
                }
                done += width;
            }
        }
    }

    /// The value of the variable at a step from the peak, for a distribution that has moments.
    pub fn place(&self, step: f64) -> f64 {
        let [first, second, _, lower, upper] = self.inputs;
        // From the limit itself, if the peak is there.
        let peak = |mode: f64| mode.max(lower).min(upper);
        match self.law {
            Law::Gamma => peak(first / second) * step.exp(),
            Law::Beta => inv_logit(self.peak.value() + step),
            _ => peak(first) + second * step,
        }
    }
}
