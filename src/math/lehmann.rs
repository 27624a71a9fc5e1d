//! Lehmann's test of whether two fits to the same observations have equal mean squared errors.

use serde::Serialize;

use super::student_t_cdf;

#[derive(Clone, Copy, Debug, Serialize)]
pub struct Lehmann {
    pub count: usize,
    /// The mean squared residual of the first fit, and of the other.
    pub base_mse: f64,
    pub mse: f64,
    /// Between the pairs' sums and their differences. Positive if the first fit's errors are larger.
    pub correlation: f64,
    pub t: f64,
    /// Two-sided, on `count` - 2 degrees of freedom.
    pub p: f64,
}

/// From the two fits' residuals for each observation. `None` with fewer than three.
pub fn lehmann(pairs: &[(f64, f64)]) -> Option<Lehmann> {
    let count = pairs.len() as f64;
    let mean = |part: &dyn Fn(f64, f64) -> f64| {
        pairs.iter().map(|&(a, b)| part(a, b)).sum::<f64>() / count
    };
    let (sum, difference) = (mean(&|a, b| a + b), mean(&|a, b| a - b));
    let shared = mean(&|a, b| (a + b - sum) * (a - b - difference));
    let (sums, differences) = (
        mean(&|a, b| (a + b - sum).powi(2)),
        mean(&|a, b| (a - b - difference).powi(2)),
    );
    // Residuals that differ only by the search's tolerance are the same.
    let correlation = if differences > 1e-14 * sums {
        (shared / (sums * differences).sqrt()).clamp(-1.0, 1.0)
    } else {
        0.0
    };
    let t = correlation * ((count - 2.0) / (1.0 - correlation * correlation)).sqrt();
    (pairs.len() >= 3).then(|| Lehmann {
        count: pairs.len(),
        base_mse: mean(&|a, _| a * a),
        mse: mean(&|_, b| b * b),
        correlation,
        t,
        p: 2.0 * student_t_cdf(count - 2.0, -t.abs()),
    })
}
