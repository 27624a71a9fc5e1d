//! Refits to data drawn from a fit, and the spread of the results.

use rayon::prelude::*;
use serde::Serialize;

use crate::diagnostic::Diagnostic;
use crate::estimate::{Estimate, Fit, Worker};
use crate::math::{self, Spread};
use crate::minimise::Precision;
use crate::progress::Monitor;
use crate::simulate::{Effects, Errors, Simulator};
use crate::store::journal::Record;
use crate::tasks::{self, Tasks};
use crate::words::list;

/// With more failures than this, those that remain are not a fair sample.
const TOLERABLE_FAILURES: f64 = 0.05;

pub struct Replicates<'a> {
    fit: &'a Fit,
    simulator: Simulator<'a>,
    replicates: u64,
    seed: u64,
}

impl<'a> Replicates<'a> {
    pub fn new(
        fit: &'a Fit,
        errors: Errors,
        effects: Effects,
        replicates: u64,
        seed: u64,
    ) -> Result<Self, Diagnostic> {
        let mut simulator = Simulator::new(fit.model(), fit.values(), errors, effects)?;
        if simulator.draws_effects() {
            simulator.warnings.push(Diagnostic::warning(
                "new_effects",
                "each replicate has new random effects, so whatever depends on them varies over possible histories",
            ).help("for the error of this history's estimates, use `--keep-effects`"));
        } else if fit.model().has_random_effects() {
            simulator.warnings.push(
                Diagnostic::warning(
                    "effects_kept",
                    "the random effects stay at their estimates, which are smoother than the truth",
                )
                .help("their spread will look too small; `--method parametric` draws them anew"),
            );
        }
        Ok(Self {
            fit,
            simulator,
            replicates,
            seed,
        })
    }

    pub fn warnings(&self) -> &[Diagnostic] {
        &self.simulator.warnings
    }

    /// One value for each of the fit's estimates, or none if the refit fails.
    fn replicate(&self, worker: &mut Worker, number: u64) -> Record {
        let draw = self.simulator.draw(&mut math::random(self.seed, number));
        worker.replace_data(&draw.observed);
        let mut minimum = worker.refit(&self.fit.optimum);
        if !minimum.outcome.is_minimum() {
            let engine = self.fit.engine();
            minimum = worker.search(
                &engine.coordinates,
                &engine.model.start(),
                Precision::Full,
                None,
            );
        }
        let failure = tasks::failure(minimum.outcome);
        Record::new(
            number,
            failure,
            failure.map_or_else(|| worker.values(&minimum.x), |_| Vec::new()),
        )
    }
}

impl Tasks for Replicates<'_> {
    fn count(&self) -> u64 {
        self.replicates
    }

    fn run(&self, numbers: &[u64], monitor: Monitor) -> Vec<Record> {
        // One replicate with no minimum must not cost as much as all the rest.
        let most_steps = (10 * self.fit.optimum.counts.iterations as u64).max(500);
        let worker = || {
            let mut worker = self.fit.engine().worker();
            worker.limits.most_steps = Some(most_steps);
            worker
        };
        tasks::run(monitor, numbers, worker, |worker, number| {
            self.replicate(worker, number)
        })
    }
}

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
}

pub struct Summary {
    pub rows: Vec<Row>,
    /// Failed ones included.
    pub replicates: usize,
    pub failed: usize,
    pub problems: Vec<Diagnostic>,
}

impl Summary {
    /// The replicates may come from several runs, but must be in order of number.
    pub fn new(estimates: &[Estimate], replicates: &[Record]) -> Self {
        let causes = || replicates.iter().filter_map(|each| each.failure.as_deref());
        let failed = causes().count();
        let row = |(at, estimate): (usize, &Estimate)| {
            let values = replicates
                .iter()
                .filter_map(|each| each.values.get(at).copied());
            Row::new(estimate, values.filter(|value| value.is_finite()).collect())
        };
        let rows: Vec<Row> = estimates.par_iter().enumerate().map(row).collect();
        let advice = "they are left out of the summary, and listed in the JSON under `failures`";
        let mut problems: Vec<_> = tasks::failures_warning(causes(), replicates.len(), advice)
            .into_iter()
            .collect();
        let kept = replicates.len() - failed;
        let gaps = rows
            .iter()
            .filter(|row| row.count < kept && row.estimate.value.is_finite());
        let gaps =
            list(gaps.map(|row| format!("`{}` in {}", row.estimate.label(), kept - row.count)));
        if !gaps.is_empty() {
            let message = format!("not finite in some replicates: {gaps}");
            problems.push(
                Diagnostic::warning("non_finite_report", message)
                    .help("each is summarised over the rest"),
            );
        }
        Self {
            rows,
            replicates: replicates.len(),
            failed,
            problems,
        }
    }

    pub fn is_trusted(&self) -> bool {
        self.failed as f64 <= TOLERABLE_FAILURES * self.replicates as f64
    }
}

impl Row {
    fn new(estimate: &Estimate, values: Vec<f64>) -> Self {
        let (count, spread) = (values.len(), Spread::of(values));
        let bias = spread.mean - estimate.value;
        Self {
            estimate: estimate.clone(),
            bias,
            relative_bias: bias / estimate.value.abs(),
            cv: spread.sd / spread.mean.abs(),
            spread,
            count,
        }
    }
}
