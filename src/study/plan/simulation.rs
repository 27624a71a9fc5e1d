//! Simulation tests: an operating model makes data, and the same or another model estimates.

use std::collections::BTreeMap;

use rustc_hash::FxHashMap;
use serde_json::json;

use super::file::{Case, Simulation, StudyFile, Truth};
use super::{Cell, Context, Findings, Study, Tidy, followed, plain};
use crate::diagnostic::{Diagnostic, Diagnostics};
use crate::estimate::{self, Engine, Output, Start, Status, Worker, list};
use crate::graph::Node;
use crate::math;
use crate::minimise::{Minimum, Precision};
use crate::model::{DataArray, Model};
use crate::study::simulator::{Effects, Errors, Simulator};
use crate::study::tables::{Place, Tables};
use crate::study::tasks::{self, Record, Tasks, Watch};

pub struct SimulationTest {
    arms: Vec<Arm>,
    settings: Simulation,
    seed: u64,
    warnings: Vec<Diagnostic>,
}

/// One case, ready to run.
struct Arm {
    case: Case,
    operating: Engine,
    /// The operating model's nodes at the true parameters.
    values: Vec<f64>,
    estimator: Engine,
    phases: Vec<Engine>,
    /// The estimator's fit to the data as read, if it has a sound one.
    warm: Option<Minimum>,
    /// The estimator's cells that stand for each data cell of the operating model.
    receivers: FxHashMap<Place, Vec<Node>>,
    /// What is scored: its position among the estimator's outputs, and its node in the operating model.
    scored: Vec<(Cell, usize, Node)>,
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
            Errors::Parametric,
            effects,
        )
    }

    /// Makes one draw, to see that it reaches the estimator.
    fn check(&self, arm: &Arm) -> Result<Vec<Diagnostic>, Diagnostic> {
        let simulator = self.simulator(arm)?;
        let (cells, lost) = Tables::new(&arm.operating.model, true)
            .cells(&simulator.draw(&mut math::random(self.seed, 1)));
        let error = |message: String, advice: &str| {
            Err(Diagnostic::error("bad_study", message).help(advice))
        };
        if let Some(term) = lost.first() {
            return error(
                format!(
                    "the draws of `{}` cannot be passed to the estimator, as no data cell can hold them",
                    term.name
                ),
                "observe a data array, or an expression with one array that nothing else reads",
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
        let observed = model
            .terms
            .iter()
            .filter(|term| term.kind == crate::model::TermKind::Observe && term.count() > 0);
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
        (simulator, tables): &(Simulator, Tables),
        worker: &mut Worker,
        number: u64,
    ) -> Record {
        // Numbered within the case, so that cases share their random numbers.
        let draw = simulator.draw(&mut math::random(
            self.seed,
            (number - 1) % self.settings.replicates.0 + 1,
        ));
        let (cells, lost) = tables.cells(&draw);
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

impl Arm {
    fn new(
        context: &mut Context,
        file: &StudyFile,
        truth: Truth,
        case: Case,
    ) -> Result<Self, Diagnostics> {
        let (spec, options) = (context.spec(&case.operating)?, &case.operating.options);
        let (operating, values) = if truth == Truth::Start {
            let start = estimate::evaluate(&spec, options, &Start::default())?;
            (start.engine, start.values)
        } else {
            let fit = estimate::fit(&spec, options, &Start::default())?;
            if let Some(cause) = tasks::failure(fit.optimum.outcome) {
                let message =
                    format!("the operating model has no fit to take as the truth: {cause}");
                let advice = "see why with `redd fit`, or simulate from its start values with `truth = \"start\"`";
                return Err(Diagnostic::error("bad_study", message).help(advice).into());
            }
            (fit.engine().clone(), fit.values())
        };

        let estimator = context.engine(&case.fitted)?;
        context.check_names(&file.reports, &estimator.model)?;
        context.check_names(&file.reports, &operating.model)?;
        let truths: BTreeMap<Cell, Node> = Output::all(&operating.model)
            .map(|each| (Cell::of(&each), each.node()))
            .collect();
        let scored = followed(&estimator.model, &plain(&file.reports)).into_iter();
        let scored = scored
            .filter_map(|(at, cell)| truths.get(&cell).map(|&node| (cell, at, node)))
            .collect();
        let warm = estimator
            .optimise(&Start::default())
            .ok()
            .map(|optimum| optimum.into_fit());
        let warm = warm
            .filter(|fit| fit.status.is_trusted())
            .map(|fit| fit.optimum.minimum);
        // A phase with a model of its own would be fitted to the data as read.
        let phases = if estimator.model.reads_phase {
            Vec::new()
        } else {
            estimator.early_phases()?
        };
        Ok(Self {
            receivers: receivers(&operating.model, &estimator.model),
            case,
            operating,
            values,
            estimator,
            phases,
            warm,
            scored,
        })
    }

    fn received(&self, cells: &[(Place, f64)]) -> Vec<(Node, f64)> {
        let each = cells.iter().flat_map(|(place, value)| {
            self.receivers
                .get(place)
                .into_iter()
                .flatten()
                .map(|&node| (node, *value))
        });
        each.collect()
    }
}

/// Matches data by array name and subscripts, or failing that by the cell of the file.
fn receivers(operating: &Model, estimator: &Model) -> FxHashMap<Place, Vec<Node>> {
    let name = |data: &DataArray, cell: usize| {
        (data.quantity.name.clone(), data.quantity.cells.index(cell))
    };
    let source = |model: &Model, data: &DataArray, cell: usize| {
        data.reading
            .map(|reading| (model.readings[reading].table.name(), data.places[cell]))
    };
    let (mut by_name, mut by_source) =
        (FxHashMap::default(), FxHashMap::<_, Vec<Place>>::default());
    for (array, data) in operating.data.iter().enumerate() {
        for cell in 0..data.quantity.nodes.len() {
            by_name.insert(name(data, cell), (array, cell));
            source(operating, data, cell)
                .into_iter()
                .for_each(|key| by_source.entry(key).or_default().push((array, cell)));
        }
    }
    let mut receivers = FxHashMap::<Place, Vec<Node>>::default();
    for data in &estimator.data {
        for (cell, &node) in data.quantity.nodes.iter().enumerate() {
            let elsewhere =
                || source(estimator, data, cell).and_then(|key| by_source.get(&key).cloned());
            for place in by_name
                .get(&name(data, cell))
                .map(|&place| vec![place])
                .or_else(elsewhere)
                .unwrap_or_default()
            {
                receivers.entry(place).or_default().push(node);
            }
        }
    }
    receivers
}

impl Tasks for SimulationTest {
    fn count(&self) -> u64 {
        self.arms.len() as u64 * self.settings.replicates.0
    }

    fn run(&self, numbers: &[u64], watch: Watch) -> Vec<Record> {
        let arm_of = |number: &u64| ((number - 1) / self.settings.replicates.0) as usize;
        let runs = numbers
            .chunk_by(|a, b| arm_of(a) == arm_of(b))
            .flat_map(|numbers| {
                let arm = &self.arms[arm_of(&numbers[0])];
                let Ok(simulator) = self.simulator(arm) else {
                    return Vec::new();
                };
                let makers = (simulator, Tables::new(&arm.operating.model, true));
                watch.run(
                    numbers,
                    || arm.estimator.worker(),
                    |worker, number| self.replicate(arm, &makers, worker, number),
                )
            });
        runs.collect()
    }
}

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

impl Study for SimulationTest {
    fn summarise(
        &self,
        records: &mut dyn Iterator<Item = Record>,
    ) -> Result<Findings, Diagnostics> {
        let critical =
            math::normal_quantile(0.5 + 0.5 * self.settings.level.map_or(0.95, |level| level.0));
        let mut fits = Tidy::new(
            "scenarios",
            "Replicates",
            &["scenario", "replicates", "failed"],
        );
        let shown = &[
            "scenario",
            "name",
            "bias_percent",
            "bias_percent_mcse",
            "spread_percent",
            "spread_percent_mcse",
        ];
        let mut arrays = Tidy::new(
            "arrays",
            "Arrays: the mean and the spread of the cells' errors within a replicate",
            shown,
        );
        let shown = &[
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
        let mut cells = Tidy::new("performance", "Estimates against the truth", shown);
        let mut kept = Tidy::new("replicates", "", &[]);
        let (mut causes, mut total, mut is_trusted) = (BTreeMap::<String, usize>::new(), 0, true);
        for arm in &self.arms {
            let groups: Vec<_> = arm.scored.chunk_by(|a, b| a.0.name == b.0.name).collect();
            let mut scores = vec![Score::default(); arm.scored.len()];
            let mut within = vec![[Moments::default(); 2]; groups.len()];
            let mut failures = Moments::default();
            let mut failed = 0;
            for (replicate, record) in (1..=self.settings.replicates.0).zip(&mut *records) {
                failures.add(f64::from(record.failure.is_some()));
                if let Some(cause) = record.failure {
                    *causes.entry(cause).or_default() += 1;
                    failed += 1;
                    continue;
                }
                let mut values = record.values.as_chunks::<3>().0;
                for ((score, each), (cell, ..)) in scores.iter_mut().zip(values).zip(&arm.scored) {
                    score.add(each, critical);
                    if self.settings.keep_replicates {
                        let figures = json!({"truth": each[0], "value": each[1], "se": each[2]});
                        kept.push([
                            arm.case.columns(),
                            json!({"replicate": replicate}),
                            cell.columns(),
                            figures,
                        ]);
                    }
                }
                for (group, [bias, spread]) in groups.iter().zip(&mut within) {
                    let mut errors = Moments::default();
                    values
                        .split_off(..group.len())
                        .into_iter()
                        .flatten()
                        .for_each(|each| errors.add(percent(each)));
                    bias.add(errors.mean());
                    spread.add(errors.sd());
                }
            }
            total += failures.count as usize;
            is_trusted &= f64::from(failed) < failures.count;
            let row = json!({"replicates": failures.count as u64, "failed": failed, "failure_rate": failures.mean(), "failure_rate_mcse": failures.error()});
            fits.push([arm.case.columns(), row]);
            for (group, [bias, spread]) in groups
                .iter()
                .zip(&within)
                .filter(|(group, _)| group.len() > 1)
            {
                let row = json!({
                    "name": group[0].0.name,
                    "bias_percent": bias.mean(), "bias_percent_mcse": bias.error(),
                    "spread_percent": spread.mean(), "spread_percent_mcse": spread.error(),
                });
                arrays.push([arm.case.columns(), row]);
            }
            for (score, (cell, ..)) in scores.iter().zip(&arm.scored) {
                cells.push([arm.case.columns(), cell.columns(), score.columns()]);
            }
        }
        let each = causes
            .iter()
            .flat_map(|(cause, &count)| std::iter::repeat_n(cause.as_str(), count));
        let failures = tasks::failures_warning(
            each,
            total,
            "they are counted in scenarios.csv, and left out of the other tables",
        );
        Ok(Findings {
            kind: "simulation",
            tables: vec![fits, arrays, cells, kept],
            failed: causes.values().sum::<usize>() as u64,
            is_trusted,
            problems: self.warnings.iter().cloned().chain(failures).collect(),
        })
    }
}
