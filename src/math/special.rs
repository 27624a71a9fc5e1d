//! Functions of several numbers that are sums or integrals, with their derivatives.

use super::dual::Dual;
use super::{Inputs, Law};

/// Each is described by its inputs, in order. Those that it lacks are ignored.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Special {
    /// See [`Inputs`].
    LogMass(Law),
    /// x, order: the log of the modified Bessel function of the second kind.
    LogBesselK,
    /// log z, a: the log of the sum over j from 1 of z^j / (j! Γ(ja)), as in Dunn and Smyth (2005).
    LogTweedieSeries,
}

impl Special {
    const OTHERS: [Self; 2] = [Self::LogBesselK, Self::LogTweedieSeries];

    /// A number by which a graph can hold it.
    pub fn code(self) -> usize {
        match self {
            Self::LogMass(law) => law as usize,
            _ => Law::ALL.len() + usize::from(self == Self::OTHERS[1]),
        }
    }

    pub fn from_code(code: usize) -> Self {
        match code.checked_sub(Law::ALL.len()) {
            None => Self::LogMass(Law::ALL[code]),
            Some(other) => Self::OTHERS[other],
        }
    }

    /// Its derivative by the inputs at these positions, of which there may be four.
    pub fn derivative(self, inputs: Inputs, by: &[usize]) -> f64 {
        match by.len() {
            0 => self.mixed::<1>(inputs, by),
            1 => self.mixed::<2>(inputs, by),
            2 => self.mixed::<4>(inputs, by),
            3 => self.mixed::<8>(inputs, by),
            4 => self.mixed::<16>(inputs, by),
            _ => f64::NAN,
        }
    }

    fn mixed<const N: usize>(self, inputs: Inputs, by: &[usize]) -> f64 {
        let mut inputs = inputs.map(Dual::<N>::from);
        for (direction, &position) in by.iter().enumerate() {
            inputs[position].0[1 << direction] = 1.0;
        }
        let value = match self {
            Self::LogMass(law) => Some(law.dual_log_mass(inputs)),
            Self::LogBesselK => log_bessel_k(inputs[0], inputs[1]),
            Self::LogTweedieSeries => log_tweedie_series(inputs[0], inputs[1]),
        };
        value.map_or(f64::NAN, |value| value.0[N - 1])
    }
}

/// Visits points a step apart on each side of a peak, down to `least`, until the log of the term
/// that `visit` gives is negligible. False if that never comes.
pub fn around_peak(peak: f64, step: f64, least: f64, mut visit: impl FnMut(f64) -> f64) -> bool {
    const NEGLIGIBLE: f64 = 48.0;
    const MOST_STEPS: u32 = 20_000;
    let mut highest = visit(peak);
    [step, -step].into_iter().all(|step| {
        (1..MOST_STEPS)
            .map(|count| peak + f64::from(count) * step)
            .any(|place| {
                let height = if place < least {
                    f64::NAN
                } else {
                    visit(place)
                };
                highest = highest.max(height);
                height.is_nan() || height <= highest - NEGLIGIBLE
            })
    })
}

/// The log of the step times the sum of the terms. For a smooth peak that is its integral too.
fn log_total<const N: usize>(
    peak: f64,
    step: f64,
    least: f64,
    log_term: impl Fn(f64) -> Dual<N>,
) -> Option<Dual<N>> {
    let (top, mut total) = (log_term(peak), Dual::from(0.0));
    let add = |place: f64| {
        let log = log_term(place) - top;
        total = total + log.exp();
        log.value()
    };
    around_peak(peak, step, least, add).then(|| top + (total * step).ln())
}

/// Half the integral of exp(order t - x cosh t) over all t.
fn log_bessel_k<const N: usize>(x: Dual<N>, order: Dual<N>) -> Option<Dual<N>> {
    if x.value() <= 0.0 {
        return (x.value() == 0.0).then(|| f64::INFINITY.into());
    }
    let peak = libm::asinh(order.value() / x.value());
    let step = (0.5 / x.value().hypot(order.value()).sqrt()).min(0.15);
    let log_term = |t: f64| order * t - x * (2.0 * (0.5 * t).sinh().powi(2));
    Some(log_total(peak, step, f64::NEG_INFINITY, log_term)? - x - std::f64::consts::LN_2)
}

fn log_tweedie_series<const N: usize>(log_z: Dual<N>, a: Dual<N>) -> Option<Dual<N>> {
    let shape = Some(a.value()).filter(|&shape| shape > 0.0)?;
    let peak = ((log_z.value() - shape * shape.ln()) / (1.0 + shape))
        .exp()
        .round()
        .max(1.0);
    // Many terms as wide as these sum as every few of them do.
    let step = (0.4 * (peak / (1.0 + shape)).sqrt()).floor().max(1.0);
    log_total(peak, step, 1.0, |j| {
        log_z * j - super::lgamma(j + 1.0) - (a * j).lgamma()
    })
}
