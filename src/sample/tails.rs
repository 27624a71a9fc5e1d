//! Whether draws can estimate a mean, by the shape k of a generalised Pareto distribution fitted to
//! each tail: Vehtari, Simpson, Gelman, Yao and Gabry (2024), Journal of Machine Learning Research 25(72).

use serde::Serialize;

use crate::math::log1p_in_place;

/// From here on there is no variance, so a mean has no standard error. From 1 on there is no mean.
const HEAVY_SHAPE: f64 = 0.5;
/// With fewer draws in a tail, chance alone often passes that shape.
const SHORTEST_TAIL: usize = 40;

/// The key to a table that marks such figures.
pub const HEAVY_TAIL_NOTE: &str =
    "* The tails are too heavy for the draws to estimate this. Quote the median.";

#[derive(Clone, Copy, Debug, Serialize)]
pub struct TailShape {
    /// Of the heavier tail. NaN if the draws are too few, or neither tail varies.
    pub pareto_k: f64,
    /// The draws cannot estimate the mean or the standard deviation.
    pub heavy_tailed: bool,
}

impl TailShape {
    pub fn of_sorted(draws: &[f64]) -> Self {
        let count = draws.len();
        let length = (count / 5).min((3.0 * (count as f64).sqrt()) as usize);
        let pareto_k = if draws.iter().any(|draw| draw.is_infinite()) {
            f64::INFINITY
        } else if length < SHORTEST_TAIL {
            f64::NAN
        } else {
            let (low, high) = (draws[length], draws[count - length - 1]);
            let below = draws[..length].iter().rev().map(|draw| low - draw);
            let above = draws[count - length..].iter().map(|draw| draw - high);
            pareto_shape(below.collect()).max(pareto_shape(above.collect()))
        };
        Self {
            pareto_k,
            heavy_tailed: pareto_k > HEAVY_SHAPE,
        }
    }
}

/// From rising excesses over a threshold, by the method of Zhang and Stephens (2009), Technometrics 51,
/// 316-325: the mean of shape over scale on a grid, weighted by its profile likelihood.
fn pareto_shape(excesses: Vec<f64>) -> f64 {
    let count = excesses.len() as f64;
    let quartile = excesses[(count / 4.0 + 0.5) as usize - 1];
    let mut logs = excesses.clone();
    let mut shape = |ratio: f64| {
        (logs.iter_mut().zip(&excesses)).for_each(|(log, excess)| *log = ratio * excess);
        log1p_in_place(&mut logs);
        logs.iter().sum::<f64>() / count
    };
    let points = 30 + count.sqrt() as usize;
    let profile = |point: usize| {
        let step = (points as f64 / (point as f64 + 0.5)).sqrt() - 1.0;
        let ratio = step / (3.0 * quartile) - 1.0 / excesses[excesses.len() - 1];
        let shape = shape(ratio);
        (ratio, count * ((ratio / shape).ln() - shape))
    };
    let grid: Vec<(f64, f64)> = (0..points).map(profile).collect();
    let highest = grid.iter().fold(f64::NAN, |most, each| most.max(each.1));
    let weight = |each: &(f64, f64)| (each.1 - highest).exp();
    let total: f64 = grid.iter().map(|each| each.0 * weight(each)).sum();
    shape(total / grid.iter().map(weight).sum::<f64>())
}
