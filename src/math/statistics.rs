//! Summaries of a set of draws.

use std::collections::BTreeMap;

use serde::Serialize;

/// The quantiles that results report.
pub const PROBABILITIES: [f64; 7] = [0.025, 0.05, 0.25, 0.5, 0.75, 0.95, 0.975];

#[derive(Clone, Debug, Serialize)]
pub struct Spread {
    pub mean: f64,
    pub sd: f64,
    /// By each of [`PROBABILITIES`], written out.
    pub quantiles: BTreeMap<String, f64>,
}

impl Spread {
    pub fn of(mut values: Vec<f64>) -> Self {
        values.sort_unstable_by(f64::total_cmp);
        Self::of_sorted(&values)
    }

    pub fn of_sorted(values: &[f64]) -> Self {
        let (mean, variance) = mean_and_variance(values);
        Self {
            mean,
            sd: variance.sqrt(),
            quantiles: PROBABILITIES
                .map(|p| (p.to_string(), quantile(values, p)))
                .into(),
        }
    }

    /// NaN unless it is one of [`PROBABILITIES`].
    pub fn quantile(&self, probability: f64) -> f64 {
        let found = self.quantiles.get(&probability.to_string());
        found.copied().unwrap_or(f64::NAN)
    }
}

/// The variance divides by one less than the count, and is exactly 0 for equal values.
pub fn mean_and_variance(values: &[f64]) -> (f64, f64) {
    let count = values.len() as f64;
    let middle = values.get(values.len() / 2).copied();
    let origin = middle.filter(|value| value.is_finite()).unwrap_or(0.0);
    let mean = origin + values.iter().map(|value| value - origin).sum::<f64>() / count;
    let squares: f64 = values.iter().map(|value| (value - mean).powi(2)).sum();
    (mean, squares / (count - 1.0).max(0.0))
}

/// By linear interpolation, as R does by default.
pub fn quantile(sorted: &[f64], probability: f64) -> f64 {
    let Some(last) = sorted.len().checked_sub(1) else {
        return f64::NAN;
    };
    let place = probability * last as f64;
    let (below, above) = (sorted[place as usize], sorted[place.ceil() as usize]);
    if below == above {
        return below;
    }
    (1.0 - place.fract()) * below + place.fract() * above
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_spread_is_what_r_gives() {
        let spread = Spread::of(vec![8.0, 1.0, 4.0, 2.0]);
        assert_eq!(
            (spread.mean, spread.quantile(0.25), spread.quantile(0.5)),
            (3.75, 1.75, 3.0)
        );
        assert!((spread.sd - 3.095_695_936_834_452).abs() < 1e-15);
        assert_eq!(Spread::of(vec![0.1; 7]).sd, 0.0);
        assert!(Spread::of(vec![1.0]).sd.is_nan() && Spread::of(vec![]).quantile(0.5).is_nan());
    }
}
