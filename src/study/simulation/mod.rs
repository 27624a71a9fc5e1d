//! Simulation tests: an operating model makes data, and the same or another model estimates.
//!
//! Each case is an `arm`, whose replicates are run here and summarised in `score`.

mod arm;
mod score;

use super::Context;
use super::cases::Case;
use super::file::{Simulation, StudyFile};
use crate::diagnostic::{Diagnostic, Diagnostics};
use crate::estimate::{Status, Worker};
use crate::math;
use crate::minimise::Precision;
use crate::progress::Monitor;
use crate::simulate::{Effects, Errors, Simulator};
use crate::store::journal::Record;
use crate::tasks::{self, Tasks};
use crate::words::list;
use arm::Arm;

pub struct SimulationTest {
    arms: Vec<Arm>,
    settings: Simulation,
    seed: u64,
    warnings: Vec<Diagnostic>,
}

impl SimulationTest {
    pub(super) fn new(
        context: &mut Context,
        file: &StudyFile,
        settings: &Simulation,
        cases: Vec<Case>,
        seed: u64,
    ) -> Result<Self, Diagnostics> {
        let mut test = Self {
            arms: Vec::new(),
            settings: settings.clone(),
            seed,
            warnings: Vec::new(),
        };
        for case in cases {
            let arm = Arm::new(context, file, settings.truth, case.clone())
                .map_err(|errors| case.blame(errors))?;
            let warnings = test.check(&arm).map_err(|error| case.blame(error.into()))?;
            if test.arms.is_empty() {
                test.warnings = warnings;
            }
            test.arms.push(arm);
        }
        Ok(test)
    }

    fn simulator<'a>(&self, arm: &'a Arm) -> Result<Simulator<'a>, Diagnostic> {
        let effects = if self.settings.new_effects {
            Effects::Every
        } else {
            Effects::Kept
        };
        Simulator::new(
            &arm.operating.model,
            arm.values.clone(),
            Errors::Parametric(arm.leverages.as_deref()),
            effects,
        )
    }

    /// Makes one draw, to see that it reaches the estimator.
    fn check(&self, arm: &Arm) -> Result<Vec<Diagnostic>, Diagnostic> {
        let simulator = self.simulator(arm)?;
        let (cells, lost) = simulator.cells(&simulator.draw(&mut math::random(self.seed, 1)), true);
        let error = |message: String, advice: &str| {
            Err(Diagnostic::error("bad_study", message).help(advice))
        };
        if let Some(term) = lost.first() {
            return error(
                format!(
                    "the draws of `{}` cannot be passed to the estimator, as no data cell can hold them",
                    term.name
                ),
                "observe a data array, or an expression that some value of its data can make equal to any draw",
            );
        }
        let model = &arm.estimator.model;
        let mut changed = vec![false; model.graph.len()];
        arm.received(&cells)
            .iter()
            .for_each(|(node, _)| changed[node.index()] = true);
        for node in model.graph.nodes() {
            changed[node.index()] |= model
                .graph
                .arguments(node)
                .iter()
                .any(|each| changed[each.index()]);
        }
        if !changed[model.objective.index()] {
            return error(
                "the estimator uses none of the simulated data".to_owned(),
                "give its data arrays the operating spec's names, or read the same files",
            );
        }
        if arm.scored.is_empty() {
            return error(
                "the two specs share no parameter or report".to_owned(),
                "estimates are matched with the truth by name and subscripts",
            );
        }
        let observed = model.observed_terms().filter(|term| term.count() > 0);
        let kept = list(
            observed
                .filter(|term| !changed[term.value.index()])
                .map(|term| format!("`{}`", term.name)),
        );
        let warning = (!kept.is_empty()).then(|| {
            Diagnostic::warning(
                "data_kept",
                format!("the data of {kept} are the same in every replicate"),
            )
            .help("only what the operating spec observes is drawn anew")
        });
        Ok(simulator.warnings.into_iter().chain(warning).collect())
    }

    fn replicate(
        &self,
        arm: &Arm,
        simulator: &Simulator,
        worker: &mut Worker,
        number: u64,
    ) -> Record {
        // Numbered within the case, so that cases share their random numbers.
        let draw = simulator.draw(&mut math::random(
            self.seed,
            (number - 1) % self.settings.replicates.0 + 1,
        ));
        let (cells, lost) = simulator.cells(&draw, true);
        if !lost.is_empty() {
            return Record::new(number, Some("no finite data"), Vec::new());
        }
        worker.replace_data(&arm.received(&cells));
        let coordinates = &arm.estimator.coordinates;
        let warm = arm
            .warm
            .as_ref()
            .map(|from| worker.search(coordinates, &from.x, Precision::Full, Some(&from.warm)));
        let minimum = warm.filter(|minimum| minimum.outcome.is_minimum());
        let minimum =
            minimum.unwrap_or_else(|| worker.optimise(&arm.phases, arm.estimator.model.start()));
        let (status, estimates) = worker.assess(&minimum);
        let bounded = self.settings.fail_at_bound && estimates.iter().any(|each| each.at_bound);
        let doubt = (status == Status::Singular)
            .then_some("singular")
            .or(bounded.then_some("on a bound"));
        if let Some(failure) = tasks::failure(minimum.outcome).or(doubt) {
            return Record::new(number, Some(failure), Vec::new());
        }
        let truth = simulator.truth(&draw);
        let each = arm.scored.iter().map(|&(_, at, node)| {
            [
                truth[node.index()],
                estimates[at].value,
                estimates[at].se.unwrap_or(f64::NAN),
            ]
        });
        Record::new(number, None, each.flatten().collect())
    }
}

impl Tasks for SimulationTest {
    fn count(&self) -> u64 {
        self.arms.len() as u64 * self.settings.replicates.0
    }

    fn run(&self, numbers: &[u64], monitor: Monitor) -> Vec<Record> {
        let arm_of = |number: &u64| ((number - 1) / self.settings.replicates.0) as usize;
        let runs = numbers
            .chunk_by(|a, b| arm_of(a) == arm_of(b))
            .flat_map(|numbers| {
                let arm = &self.arms[arm_of(&numbers[0])];
                let Ok(simulator) = self.simulator(arm) else {
                    return Vec::new();
                };
                tasks::run(
                    monitor,
                    numbers,
                    || arm.estimator.worker(),
                    |worker, number| self.replicate(arm, &simulator, worker, number),
                )
            });
        runs.collect()
    }
}
