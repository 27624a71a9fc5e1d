//! Refits to data drawn from a fit, with a `summary` of their spread, and a test of its `agreement`
//! with the Hessian's.

mod agreement;
mod summary;

pub use summary::{Row, Summary};

use crate::diagnostic::Diagnostic;
use crate::estimate::{Fit, Worker};
use crate::math;
use crate::minimise::{BoundStatus, Minimum, Precision};
use crate::progress::Monitor;
use crate::simulate::{Effects, Errors, Simulator};
use crate::store::journal::Record;
use crate::tasks::{self, Tasks};

/// The one kind of failure whose replicate keeps its values.
const NO_FINITE_ESTIMATE: &str = "no finite estimate";

/// Why a replicate has no values.
pub fn failure(replicate: &Record) -> Option<&str> {
    replicate
        .failure
        .as_deref()
        .filter(|cause| *cause != NO_FINITE_ESTIMATE)
}

pub struct Replicates<'a> {
    fit: &'a Fit,
    simulator: Simulator<'a>,
    resamples: bool,
    replicates: u64,
    seed: u64,
}

impl<'a> Replicates<'a> {
    pub fn new(
        fit: &'a Fit,
        resamples: bool,
        effects: Effects,
        replicates: u64,
        seed: u64,
    ) -> Result<Self, Diagnostic> {
        let needs_leverages =
            resamples || fit.model().terms.iter().any(|term| term.is_least_squares());
        let leverages = needs_leverages.then(|| fit.leverages()).flatten();
        let errors = match resamples {
            true => Errors::Resampled(leverages.as_deref()),
            false => Errors::Parametric(leverages.as_deref()),
        };
        let mut simulator = Simulator::new(fit.model(), fit.values(), errors, effects)?;
        if simulator.drawn_effects().next().is_some() {
            simulator.warnings.push(Diagnostic::warning(
                "new_effects",
                "each replicate has new random effects, so whatever depends on them varies over possible histories",
            ).help("for the error of this history's estimates, use `--keep-effects`"));
        } else if fit.model().has_random_effects() && effects == Effects::Kept {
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
            resamples,
            replicates,
            seed,
        })
    }

    pub fn warnings(&self) -> &[Diagnostic] {
        &self.simulator.warnings
    }

    /// One value for each of the fit's estimates, which may be infinite, or none if the refit fails.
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
        if let failure @ Some(_) = tasks::failure(minimum.outcome) {
            return Record::new(number, failure, Vec::new());
        }
        let values = limits(worker, &minimum);
        // The log of an sd of 0 is infinite, but that sd is an estimate like any other on a bound.
        let mut coordinates = self.fit.model().coordinates.iter().enumerate();
        let runs_away = values.iter().any(|value| value.is_infinite())
            && coordinates.any(|(i, coordinate)| {
                let cell = &self.fit.model().unknowns[coordinate.unknown].cells[coordinate.cell];
                let (side, bound) = match minimum.statuses[i] {
                    BoundStatus::Falling => (-1.0, cell.lower),
                    BoundStatus::Rising => (1.0, cell.upper),
                    _ => return false,
                };
                bound.value.is_infinite() && !worker.ends_spread(&minimum.x, i, side)
            });
        Record::new(number, runs_away.then_some(NO_FINITE_ESTIMATE), values)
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

/// The estimates, with infinity for those that have no finite value and are only where the search stopped.
fn limits(worker: &mut Worker, minimum: &Minimum) -> Vec<f64> {
    /// On a log scale this multiplies by 22,000.
    const FURTHER: f64 = 10.0;
    let mut values = worker.values(&minimum.x);
    let mut beyond = minimum.x.clone();
    for (x, status) in beyond.iter_mut().zip(&minimum.statuses) {
        *x += match status {
            BoundStatus::Rising => FURTHER.max(3.0 * x.abs()),
            BoundStatus::Falling => -FURTHER.max(3.0 * x.abs()),
            _ => 0.0,
        };
    }
    if beyond != minimum.x {
        for (value, far) in values.iter_mut().zip(worker.values(&beyond)) {
            if far.abs() > 1.5 * value.abs() {
                *value = f64::INFINITY.copysign(far);
            }
        }
    }
    values
}
