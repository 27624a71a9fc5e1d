//! How well the estimates of a simulation test recover the truth.

use std::collections::BTreeMap;

use serde_json::json;

use super::SimulationTest;
use super::arm::Arm;
use crate::diagnostic::Diagnostics;
use crate::math;
use crate::store::journal::Record;
use crate::study::{Findings, ResultTable, Study};
use crate::tasks;
use crate::verdict::Verdict;

/// A running mean and variance of whatever is finite (Welford 1962).
#[derive(Clone, Copy, Default)]
struct Moments {
    count: f64,
    centre: f64,
    squares: f64,
}

impl Moments {
    fn add(&mut self, value: f64) {
        if value.is_finite() {
            let gap = value - self.centre;
            self.count += 1.0;
            self.centre += gap / self.count;
            self.squares += gap * (value - self.centre);
        }
    }

    fn mean(&self) -> f64 {
        if self.count > 0.0 {
            self.centre
        } else {
            f64::NAN
        }
    }

    fn sd(&self) -> f64 {
        if self.count > 1.0 {
            (self.squares / (self.count - 1.0)).sqrt()
        } else {
            f64::NAN
        }
    }

    /// The Monte Carlo error of the mean.
    fn error(&self) -> f64 {
        self.sd() / self.count.sqrt()
    }
}

/// One cell over the replicates.
#[derive(Clone, Default)]
struct Score {
    truth: Moments,
    error: Moments,
    percent: Moments,
    square: Moments,
    se: Moments,
    covered: Moments,
}

fn percent([truth, estimate, _]: &[f64; 3]) -> f64 {
    100.0 * (estimate - truth) / truth.abs()
}

impl Score {
    fn add(&mut self, values: &[f64; 3], critical: f64) {
        let (error, se) = (values[1] - values[0], values[2]);
        self.truth.add(values[0]);
        self.error.add(error);
        self.percent.add(percent(values));
        self.square.add(error * error);
        self.se.add(se);
        if (error + se).is_finite() {
            self.covered.add(f64::from(error.abs() <= critical * se));
        }
    }

    fn columns(&self) -> serde_json::Value {
        let (spread, rmse) = (self.error.sd(), self.square.mean().sqrt());
        json!({
            "count": self.error.count as u64,
            "truth": self.truth.mean(),
            "bias": self.error.mean(), "bias_mcse": self.error.error(),
            "bias_percent": self.percent.mean(), "bias_percent_mcse": self.percent.error(),
            "spread": spread, "spread_mcse": spread / (2.0 * (self.error.count - 1.0)).sqrt(),
            "rmse": rmse, "rmse_mcse": self.square.error() / (2.0 * rmse),
            "mean_se": self.se.mean(),
            "intervals": self.covered.count as u64,
            "coverage": self.covered.mean(), "coverage_mcse": self.covered.error(),
        })
    }
}

/// The tables, and the number of failures by cause.
struct Tally {
    fits: ResultTable,
    arrays: ResultTable,
    cells: ResultTable,
    replicates: ResultTable,
    causes: BTreeMap<String, usize>,
}

impl Tally {
    fn new() -> Self {
        let of_arrays = &[
            "scenario",
            "name",
            "bias_percent",
            "bias_percent_mcse",
            "spread_percent",
            "spread_percent_mcse",
        ];
        let of_cells = &[
            "scenario",
            "name",
            "index",
            "truth",
            "bias",
            "bias_mcse",
            "spread",
            "rmse",
            "coverage",
        ];
        let of_fits = &["scenario", "replicates", "failed"];
        let arrays = "Arrays: the mean and the spread of the cells' errors within a replicate";
        Self {
            fits: ResultTable::new("scenarios", "Replicates", of_fits),
            arrays: ResultTable::new("arrays", arrays, of_arrays),
            cells: ResultTable::new("performance", "Estimates against the truth", of_cells),
            replicates: ResultTable::new("replicates", "", &[]),
            causes: BTreeMap::new(),
        }
    }
}

impl SimulationTest {
    /// Adds the rows of one case. Gives the number of its replicates, and of those that failed.
    fn score(
        &self,
        arm: &Arm,
        records: &mut dyn Iterator<Item = Record>,
        tally: &mut Tally,
    ) -> (usize, usize) {
        let level = self.settings.level.map_or(0.95, |level| level.0);
        let critical = math::normal_quantile(0.5 + 0.5 * level);
        let arrays: Vec<_> = arm.scored.chunk_by(|a, b| a.0.name == b.0.name).collect();
        let mut scores = vec![Score::default(); arm.scored.len()];
        let mut within = vec![[Moments::default(); 2]; arrays.len()];
        let (mut failures, mut failed) = (Moments::default(), 0);
        for (replicate, record) in (1..=self.settings.replicates.0).zip(records) {
            failures.add(f64::from(record.failure.is_some()));
            if let Some(cause) = record.failure {
                *tally.causes.entry(cause).or_default() += 1;
                failed += 1;
                continue;
            }
            let mut values = record.values.as_chunks::<3>().0;
            for ((score, each), (cell, ..)) in scores.iter_mut().zip(values).zip(&arm.scored) {
                score.add(each, critical);
                if self.settings.keep_replicates {
                    let figures = json!({"truth": each[0], "value": each[1], "se": each[2]});
                    let number = json!({"replicate": replicate});
                    let row = [arm.case.columns(), number, cell.columns(), figures];
                    tally.replicates.push(row);
                }
            }
            for (array, [bias, spread]) in arrays.iter().zip(&mut within) {
                let mut errors = Moments::default();
                for each in values.split_off(..array.len()).unwrap_or_default() {
                    errors.add(percent(each));
                }
                bias.add(errors.mean());
                spread.add(errors.sd());
            }
        }
        let row = json!({
            "replicates": failures.count as u64, "failed": failed,
            "failure_rate": failures.mean(), "failure_rate_mcse": failures.error(),
        });
        tally.fits.push([arm.case.columns(), row]);
        for (array, [bias, spread]) in arrays.iter().zip(&within).filter(|each| each.0.len() > 1) {
            let row = json!({
                "name": array[0].0.name,
                "bias_percent": bias.mean(), "bias_percent_mcse": bias.error(),
                "spread_percent": spread.mean(), "spread_percent_mcse": spread.error(),
            });
            tally.arrays.push([arm.case.columns(), row]);
        }
        for (score, (cell, ..)) in scores.iter().zip(&arm.scored) {
            let row = [arm.case.columns(), cell.columns(), score.columns()];
            tally.cells.push(row);
        }
        (failures.count as usize, failed)
    }
}

impl Study for SimulationTest {
    fn summarise(
        &self,
        records: &mut dyn Iterator<Item = Record>,
    ) -> Result<Findings, Diagnostics> {
        let (mut tally, mut total, mut is_trusted) = (Tally::new(), 0, true);
        for arm in &self.arms {
            let (replicates, failed) = self.score(arm, records, &mut tally);
            total += replicates;
            // How often the estimator fails is itself a finding, unless it always does.
            is_trusted &= failed < replicates;
        }
        let counts = tally.causes.iter();
        let causes = counts.flat_map(|(cause, &count)| std::iter::repeat_n(cause.as_str(), count));
        let advice = "they are counted in scenarios.csv, and left out of the other tables";
        let failures = tasks::failures_warning(causes, total, advice);
        Ok(Findings {
            kind: "simulation",
            tables: vec![tally.fits, tally.arrays, tally.cells, tally.replicates],
            failed: tally.causes.values().sum::<usize>() as u64,
            verdict: Verdict::converged_if(is_trusted),
            problems: self.warnings.iter().cloned().chain(failures).collect(),
        })
    }
}
