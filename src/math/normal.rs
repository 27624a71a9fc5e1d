//! The standard normal distribution.

use std::f64::consts::FRAC_1_SQRT_2;

use super::{horner, softplus};

pub const LN_SQRT_TWO_PI: f64 = 0.918_938_533_204_672_8;

pub fn erf(x: f64) -> f64 {
    libm::erf(x)
}

pub fn normal_cdf(x: f64) -> f64 {
    0.5 * libm::erfc(-x * FRAC_1_SQRT_2)
}

pub fn log_normal_cdf(x: f64) -> f64 {
    if x > 0.0 {
        (-normal_cdf(-x)).ln_1p()
    } else if x > -35.0 {
        normal_cdf(x).ln()
    } else {
        -0.5 * x * x - LN_SQRT_TWO_PI + far_mills_ratio(-x).ln()
    }
}

/// The upper tail over the density, for x beyond 35.
fn far_mills_ratio(x: f64) -> f64 {
    let series = [1.0, -1.0, 3.0, -15.0, 105.0, -945.0, 10395.0, -135_135.0];
    horner(&series, 1.0 / (x * x)) / x
}

pub fn normal_quantile(p: f64) -> f64 {
    if p > 0.75 {
        return -normal_quantile_of_log((1.0 - p).ln());
    }
    if p.is_nan() || p < 0.25 {
        return normal_quantile_of_log(p.ln());
    }
    // Working from the centre keeps the relative accuracy near zero.
    let offset = p - 0.5;
    let mut x = 0.0_f64;
    for _ in 0..4 {
        let step = (0.5 * erf(x * FRAC_1_SQRT_2) - offset) * (0.5 * x * x + LN_SQRT_TWO_PI).exp();
        x -= step / (1.0 + 0.5 * x * step);
    }
    x
}

/// The x at which the log of the lower tail over the upper one is this.
pub fn normal_score(log_odds: f64) -> f64 {
    normal_quantile_of_log(-softplus(log_odds.abs())).copysign(log_odds)
}

/// The x whose `log_normal_cdf` is `log_p`.
pub fn normal_quantile_of_log(log_p: f64) -> f64 {
    if log_p.is_nan() || log_p > 0.0 {
        return f64::NAN;
    }
    if log_p > -0.5 {
        return -normal_quantile_of_log((-log_p.exp_m1()).ln());
    }
    let mut x = -(-2.0 * log_p).sqrt();
    if x.is_infinite() {
        return x;
    }
    // The start is left of the root and the log CDF is concave, so Newton's steps never overshoot.
    for _ in 0..20 {
        let log_cdf = log_normal_cdf(x);
        let mills_ratio = if x > -35.0 {
            (log_cdf + 0.5 * x * x + LN_SQRT_TWO_PI).exp()
        } else {
            far_mills_ratio(-x)
        };
        let step = (log_p - log_cdf) * mills_ratio;
        x += step;
        if step.abs() < 1e-9 {
            break;
        }
    }
    x
}
