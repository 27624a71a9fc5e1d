//! The incomplete gamma and beta functions, and the distribution functions that they give.

use std::f64::consts::LN_2;

use super::gamma::stirling_error;
use super::{LN_SQRT_TWO_PI, normal_quantile_of_log};

/// Near the centre the expansions take about √shape terms, so this serves shapes up to 1e10.
const MOST_TERMS: u32 = 1_000_000;

/// The log probabilities of falling at or below a point, and above it.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Tails {
    pub log_lower: f64,
    pub log_upper: f64,
}

impl Tails {
    pub fn from_lower(log_lower: f64) -> Self {
        let log_upper = if log_lower > -LN_2 {
            (-log_lower.exp_m1()).ln()
        } else {
            (-log_lower.exp()).ln_1p()
        };
        Self {
            log_lower,
            log_upper,
        }
    }

    pub fn from_upper(log_upper: f64) -> Self {
        Self::from_lower(log_upper).swapped()
    }

    pub fn swapped(self) -> Self {
        Self {
            log_lower: self.log_upper,
            log_upper: self.log_lower,
        }
    }

    /// The standard normal deviate with the same tails.
    pub fn normal_score(self) -> f64 {
        if self.log_lower < self.log_upper {
            normal_quantile_of_log(self.log_lower)
        } else {
            -normal_quantile_of_log(self.log_upper)
        }
    }
}

/// The tails at `x` of a gamma distribution with rate 1.
pub fn gamma_tails(shape: f64, x: f64) -> Tails {
    if x.is_nan() || !shape.is_finite() || shape <= 0.0 {
        return Tails::from_lower(f64::NAN);
    }
    if x <= 0.0 {
        return Tails::from_upper(0.0);
    }
    if x == f64::INFINITY {
        return Tails::from_lower(0.0);
    }
    // log(x^shape exp(-x) / Γ(shape)), arranged so that large shapes do not cancel.
    let front = 0.5 * shape.ln() - LN_SQRT_TWO_PI - stirling_error(shape) - deviance(shape, x);
    if x > shape + 1.0 {
        let fraction = continued_fraction(x + 1.0 - shape, |k| {
            (k * (shape - k), x + 2.0 * k + 1.0 - shape)
        });
        return Tails::from_upper(front - fraction.ln());
    }
    let (mut term, mut sum) = (1.0, 1.0);
    for k in 1..MOST_TERMS {
        term *= x / (shape + f64::from(k));
        sum += term;
        if term < 1e-18 * sum {
            return Tails::from_lower((front + (sum / shape).ln()).min(0.0));
        }
    }
    Tails::from_lower(f64::NAN)
}

/// The tails of a beta distribution at `x`. The caller often knows `rest`, 1 - x, more exactly.
pub fn beta_tails(a: f64, b: f64, x: f64, rest: f64) -> Tails {
    if x.is_nan() || rest.is_nan() || !(a + b).is_finite() || a <= 0.0 || b <= 0.0 {
        return Tails::from_lower(f64::NAN);
    }
    if x * (b + 1.0) > rest * (a + 1.0) {
        return beta_tails(b, a, rest, x).swapped();
    }
    if x <= 0.0 {
        return Tails::from_upper(0.0);
    }
    let total = a + b;
    // log(x^a rest^b / B(a, b))
    let front = 0.5 * (a / total * b).ln() - LN_SQRT_TWO_PI + stirling_error(total)
        - stirling_error(a)
        - stirling_error(b)
        - deviance(a, total * x)
        - deviance(b, total * rest);
    // The even part of the usual fraction, in which no term cancels when one shape is huge.
    let drift = a * rest - b * x + 1.0;
    let fraction = continued_fraction(a * drift / (a + 1.0), |k| {
        let below = a + 2.0 * k - 1.0;
        let common = k * (b - k) * x / below;
        (
            common * (a + k - 1.0) / below * (total + k - 1.0) * x,
            k + common + (a + k) * (drift + k * (1.0 + rest)) / (below + 2.0),
        )
    });
    let log_lower = front - fraction.ln();
    Tails::from_lower(if log_lower > 0.0 { 0.0 } else { log_lower })
}

pub fn student_t_tails(df: f64, t: f64) -> Tails {
    let ratio = t * t / df;
    let (x, rest) = (1.0 / (1.0 + ratio), 1.0 / (1.0 + 1.0 / ratio));
    let beyond = Tails::from_lower(beta_tails(0.5 * df, 0.5, x, rest).log_lower - LN_2);
    if t < 0.0 { beyond } else { beyond.swapped() }
}

pub fn student_t_cdf(df: f64, t: f64) -> f64 {
    student_t_tails(df, t).log_lower.exp()
}

/// count log(count / mean) + mean - count, without cancellation where the two are close.
fn deviance(count: f64, mean: f64) -> f64 {
    let v = (count - mean) / (count + mean);
    if v.abs() > 0.1 {
        return count * (count.ln() - mean.ln()) + mean - count;
    }
    let odd_powers: f64 = (1..10)
        .map(|k| v.powi(2 * k + 1) / f64::from(2 * k + 1))
        .sum();
    (count - mean) * v + 2.0 * count * odd_powers
}

/// first + a1 / (b1 + a2 / (b2 + ...)) by Lentz's method, `term(k)` being (ak, bk).
fn continued_fraction(first: f64, term: impl Fn(f64) -> (f64, f64)) -> f64 {
    let nonzero = |x: f64| if x == 0.0 { 1e-300 } else { x };
    let mut value = nonzero(first);
    let (mut c, mut d) = (value, 0.0);
    for k in 1..MOST_TERMS {
        let (a, b) = term(f64::from(k));
        d = 1.0 / nonzero(b + a * d);
        c = nonzero(b + a / c);
        value *= c * d;
        if value.is_nan() || (c * d - 1.0).abs() < 4e-16 {
            return value;
        }
    }
    f64::NAN
}
