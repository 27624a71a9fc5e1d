//! The probability that a distribution has between two limits, with its derivatives and moments.
//!
//! Wherever a difference of two tails would lose digits, it is integrated or summed outwards from
//! the highest point between the limits. The work hardly grows with a shape or a size.

mod continuous;
mod counts;
mod fraction;
mod gauss;

use super::Special;
use super::dual::Dual;
use continuous::Interval;
use counts::Series;

/// A distribution, described by its arguments in order. Those that it lacks are ignored.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Law {
    /// Mean, sd.
    Normal,
    /// Location, scale.
    Logistic,
    /// Location, scale, df.
    StudentT,
    /// Shape, rate.
    Gamma,
    /// Shape, scale.
    InverseGamma,
    /// The two shapes.
    Beta,
    /// Mean.
    Poisson,
    /// Mean, size.
    NegativeBinomial,
    /// Size, p.
    Binomial,
    /// Size, p, concentration.
    BetaBinomial,
}

/// Three arguments, then the lower and the upper limit. A count's limits are included.
pub type Inputs<T = f64> = [T; 5];

impl Law {
    /// In the order of their discriminants.
    pub const ALL: [Self; 10] = [
        Self::Normal,
        Self::Logistic,
        Self::StudentT,
        Self::Gamma,
        Self::InverseGamma,
        Self::Beta,
        Self::Poisson,
        Self::NegativeBinomial,
        Self::Binomial,
        Self::BetaBinomial,
    ];

    /// The log probability between the limits.
    pub fn log_mass(self, inputs: Inputs) -> f64 {
        Special::LogMass(self).derivative(inputs, &[])
    }

    /// The log of the probability from the lower limit up to `x`, over that of the rest.
    pub fn log_odds(self, [first, second, third, lower, upper]: Inputs, x: f64) -> f64 {
        let log_mass = |lower, upper| self.log_mass([first, second, third, lower, upper]);
        let inputs = [first, second, third, lower, upper].map(Dual::<1>::from);
        let next = Series::of(self, inputs).map_or(x, |_| x.floor() + 1.0);
        let below = log_mass(lower, if x > upper { upper } else { x });
        let is_whole = lower == f64::NEG_INFINITY && upper == f64::INFINITY;
        match log_remainder(Dual([below])) {
            Some(above) if is_whole => below - above.value(),
            _ => below - log_mass(next.max(lower), upper),
        }
    }

    /// The mean and the variance between the limits. NaN for the two whose tails may be too heavy.
    pub fn moments(self, inputs: Inputs) -> (f64, f64) {
        if !self.allows(inputs) || matches!(self, Self::StudentT | Self::InverseGamma) {
            return (f64::NAN, f64::NAN);
        }
        let [.., lower, upper] = inputs;
        let inputs = inputs.map(Dual::<1>::from);
        // West's updates, in which no large sums cancel.
        let (mut total, mut mean, mut squares) = (0.0, 0.0, 0.0);
        let mut add = |x: f64, weight: Dual<1>| {
            if weight.value() > 0.0 {
                let (earlier, gap) = (total, x - mean);
                total += weight.value();
                let share = weight.value() / total;
                mean += share * gap;
                squares += earlier * share * gap * gap;
            }
        };
        if let Some(series) = Series::of(self, inputs) {
            if let Some(moments) = self.moments_of_remainder(inputs.map(Dual::value)) {
                return moments;
            }
            series.visit(lower, upper, &mut add);
        } else if let Some(interval) = Interval::of(self, inputs) {
            interval.visit(&mut |step, weight| add(interval.place(step.value()), weight));
        }
        match total > 0.0 {
            true => (mean.max(lower).min(upper), squares / total),
            false => (f64::NAN, f64::NAN),
        }
    }

    /// Some of the probability of a size that is not whole is on no whole count. So the moments of
    /// an upper tail are those that the lower one leaves, unless it leaves too little to tell.
    fn moments_of_remainder(self, [size, p, third, lower, upper]: Inputs) -> Option<(f64, f64)> {
        let inflation = match self {
            _ if size.fract() == 0.0 || upper.floor() < size => return None,
            Self::Binomial => 1.0,
            Self::BetaBinomial => (size + third) / (1.0 + third),
            _ => return None,
        };
        let (mean, variance) = (size * p, size * p * (1.0 - p) * inflation);
        let below = [size, p, third, 0.0, lower.ceil() - 1.0];
        let share = self.log_mass(below).exp();
        if share == 0.0 {
            return Some((mean, variance));
        }
        let (rest, (mean_below, variance_below)) = (1.0 - share, self.moments(below));
        let shift = share * (mean - mean_below) / rest;
        let variance = (variance - share * variance_below) / rest - shift * shift / share;
        (rest > 1e-6 && variance > 0.0).then_some((mean + shift, variance))
    }

    pub(super) fn dual_log_mass<const N: usize>(self, inputs: Inputs<Dual<N>>) -> Dual<N> {
        if !self.allows(inputs.map(Dual::value)) {
            return Dual([f64::NAN; N]);
        }
        let mut log_mass = match Series::of(self, inputs) {
            Some(series) => series.log_mass(inputs[3].value(), inputs[4].value()),
            None => Interval::of(self, inputs).map_or(f64::NEG_INFINITY.into(), Interval::log_mass),
        };
        log_mass.0[0] = log_mass.value().clamp(f64::NEG_INFINITY, 0.0);
        log_mass
    }

    fn allows(self, [first, second, third, lower, upper]: Inputs) -> bool {
        let positive = |x: f64| x > 0.0 && x.is_finite();
        let amount = |x: f64| x >= 0.0 && x.is_finite();
        let trials = amount(first) && (0.0..=1.0).contains(&second);
        let arguments = match self {
            Self::Normal | Self::Logistic => first.is_finite() && positive(second),
            Self::StudentT => first.is_finite() && positive(second) && positive(third),
            Self::Gamma | Self::InverseGamma | Self::Beta => positive(first) && positive(second),
            Self::Poisson => amount(first),
            Self::NegativeBinomial => amount(first) && positive(second),
            Self::Binomial => trials,
            Self::BetaBinomial => trials && positive(third),
        };
        arguments && !lower.is_nan() && !upper.is_nan()
    }
}

/// With a rate of 1.
pub fn gamma_cdf(shape: f64, x: f64) -> f64 {
    Law::Gamma.log_mass([shape, 1.0, 1.0, 0.0, x]).exp()
}

pub fn student_t_cdf(df: f64, t: f64) -> f64 {
    let beyond = Law::StudentT.log_mass([0.0, 1.0, df, t.abs(), f64::INFINITY]);
    match t {
        0.0 if !beyond.is_nan() => 0.5,
        ..0.0 => beyond.exp(),
        _ => -beyond.exp_m1(),
    }
}

/// The log of what a tail leaves, unless that is so little that subtracting would lose digits.
fn log_remainder<const N: usize>(log_tail: Dual<N>) -> Option<Dual<N>> {
    match log_tail.value() {
        ..-700.0 => Some(0.0.into()),
        ..-0.01 => Some((-log_tail.exp()).ln_1p()),
        _ => None,
    }
}
