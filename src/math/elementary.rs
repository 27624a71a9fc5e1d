//! Functions built from `exp` and `log` that need care at their extremes.

use std::f64::consts::E;

/// log(1 + exp(x)).
pub fn softplus(x: f64) -> f64 {
    if x > 0.0 {
        x + (-x).exp().ln_1p()
    } else {
        x.exp().ln_1p()
    }
}

pub fn inv_logit(x: f64) -> f64 {
    let odds = (-x.abs()).exp();
    let numerator = if x < 0.0 { odds } else { 1.0 };
    numerator / (1.0 + odds)
}

/// The solution w >= -1 of w exp(w) = x.
pub fn lambert_w(x: f64) -> f64 {
    const INVERSE_E: f64 = 1.0 / E;
    const INVERSE_E_REMAINDER: f64 = -1.242_875_367_278_836_3e-17;
    if x.is_nan() || x < -INVERSE_E {
        return f64::NAN;
    }
    if x == 0.0 || x == f64::INFINITY {
        return x;
    }
    let mut w = if x < -0.25 {
        let gap = (x + INVERSE_E + INVERSE_E_REMAINDER).max(0.0);
        let p = (2.0 * E * gap).sqrt();
        let series = [
            -1.0,
            1.0,
            -1.0 / 3.0,
            11.0 / 72.0,
            -43.0 / 540.0,
            769.0 / 17280.0,
            -221.0 / 8505.0,
        ];
        let w = super::horner(&series, p);
        // This near the branch point the series is exact and the iteration is ill-conditioned.
        if p < 0.01 {
            return w;
        }
        w
    } else {
        let log = x.ln_1p();
        log * (1.0 - log.ln_1p() / (2.0 + log))
    };
    // Halley's method on w - x exp(-w), which cannot overflow.
    for _ in 0..8 {
        let error = w - x * (-w).exp();
        let step = error / (w + 1.0 - (w + 2.0) * error / (2.0 * w + 2.0));
        w -= step;
        if step.abs() <= 1e-7 * w.abs().min(1.0).min(w + 1.0) {
            break;
        }
    }
    w
}
