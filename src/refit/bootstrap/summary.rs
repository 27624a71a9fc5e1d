//! The spread of a bootstrap's replicates.

use rayon::prelude::*;
use serde::Serialize;

use crate::diagnostic::Diagnostic;
use crate::estimate::Estimate;
use crate::math::Spread;
use crate::store::journal::Record;
use crate::tasks;
use crate::words::list;

/// With more failures than this, those that remain are not a fair sample.
const TOLERABLE_FAILURES: f64 = 0.05;

/// One estimate over the replicates.
#[derive(Clone, Debug, Serialize)]
pub struct Row {
    #[serde(flatten)]
    pub estimate: Estimate,
    #[serde(flatten)]
    pub spread: Spread,
    /// The mean less the estimate.
    pub bias: f64,
    pub relative_bias: f64,
    /// The standard deviation over the size of the mean.
    pub cv: f64,
    /// The replicates in which it is finite.
    pub count: usize,
    /// Those in which it has no finite estimate. With any it has no mean, but they count in its quantiles.
    #[serde(skip_serializing_if = "is_zero")]
    pub infinite: usize,
}

fn is_zero(count: &usize) -> bool {
    *count == 0
}

pub struct Summary {
    pub rows: Vec<Row>,
    /// Failed ones included.
    pub replicates: usize,
    pub failed: usize,
    /// The replicates in which some parameter has no finite estimate.
    pub infinite: usize,
    pub problems: Vec<Diagnostic>,
}

impl Summary {
    /// The replicates may come from several runs, but must be in order of number.
    pub fn new(estimates: &[Estimate], replicates: &[Record]) -> Self {
        let causes = || replicates.iter().filter_map(super::failure);
        let failed = causes().count();
        let row = |(at, estimate): (usize, &Estimate)| {
            let values = replicates
                .iter()
                .filter_map(|each| each.values.get(at).copied());
            Row::new(estimate, values.filter(|value| !value.is_nan()).collect())
        };
        let rows: Vec<Row> = estimates.par_iter().enumerate().map(row).collect();
        let advice = "they are left out of the summary, and listed in the JSON under `failures`";
        let mut problems: Vec<_> = tasks::failures_warning(causes(), replicates.len(), advice)
            .into_iter()
            .collect();
        let kept = replicates.len() - failed;
        let gaps = rows
            .iter()
            .filter(|row| row.count + row.infinite < kept && row.estimate.value.is_finite());
        let gaps = list(gaps.map(|row| {
            format!(
                "`{}` in {}",
                row.estimate.label(),
                kept - row.count - row.infinite
            )
        }));
        if !gaps.is_empty() {
            let message = format!("not finite in some replicates: {gaps}");
            problems.push(
                Diagnostic::warning("non_finite_report", message)
                    .help("each is summarised over the rest"),
            );
        }
        let runaways = rows
            .iter()
            .filter(|row| row.infinite > 0 && row.estimate.value.is_finite());
        let runaways =
            list(runaways.map(|row| format!("`{}` in {}", row.estimate.label(), row.infinite)));
        if !runaways.is_empty() {
            let message = format!(
                "of {} replicates, there is no finite estimate of {runaways}",
                replicates.len()
            );
            let advice = "such an estimate has no mean or standard deviation; its quantiles count those replicates as infinite";
            problems.push(Diagnostic::warning("no_finite_estimate", message).help(advice));
        }
        let with_faults = replicates.iter().filter(|each| each.failure.is_some());
        Self {
            infinite: with_faults.count() - failed,
            rows,
            replicates: replicates.len(),
            failed,
            problems,
        }
    }

    pub fn is_trusted(&self) -> bool {
        (self.failed + self.infinite) as f64 <= TOLERABLE_FAILURES * self.replicates as f64
    }
}

impl Row {
    fn new(estimate: &Estimate, values: Vec<f64>) -> Self {
        let infinite = values.iter().filter(|value| value.is_infinite()).count();
        let (count, mut spread) = (values.len() - infinite, Spread::of(values));
        if infinite > 0 {
            (spread.mean, spread.sd) = (f64::NAN, f64::NAN);
        }
        let bias = spread.mean - estimate.value;
        Self {
            estimate: estimate.clone(),
            bias,
            relative_bias: bias / estimate.value.abs(),
            cv: spread.sd / spread.mean.abs(),
            spread,
            count,
            infinite,
        }
    }
}
