//! Special functions on one number or a whole slice, random numbers, statistics, and dense and sparse algebra.
//!
//! Compiled code calls the functions, so outside its domain each gives NaN; none panics or hangs.

pub mod dense;
mod dual;
mod elementary;
mod gamma;
mod kernels;
mod lehmann;
mod mass;
pub mod matrix;
mod normal;
mod random;
pub mod sparse;
mod special;
mod statistics;
#[cfg(test)]
mod tests;
mod vector;

pub use elementary::{inv_logit, lambert_w, softplus};
pub use gamma::{lgamma, polygamma};
pub use lehmann::{Lehmann, lehmann};
pub use mass::{Inputs, Law, gamma_cdf, student_t_cdf};
pub use normal::{LN_SQRT_TWO_PI, erf, log_normal_cdf, normal_cdf, normal_quantile, normal_score};
pub use random::{Random, random};
pub use special::{Special, around_peak};
pub use statistics::{Spread, mean_and_variance, quantile};
pub use vector::{
    exp_in_place, inv_logit_in_place, lgamma_in_place, log_in_place, log1p_in_place,
    polygamma_in_place, softplus_in_place, stretch_along,
};

/// The standard normal quantile at the upper end of a 95% interval.
pub const Z_95: f64 = 1.959_963_984_540_054;

/// A polynomial with its constant term first.
fn horner(coefficients: &[f64], x: f64) -> f64 {
    coefficients.iter().rev().fold(0.0, |sum, c| sum * x + c)
}
