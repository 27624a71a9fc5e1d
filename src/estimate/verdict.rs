//! Whether to trust a fit, and in words why not. Also gives each estimate its standard error.

use nalgebra::DMatrix;

use super::covariance::Covariance;
use super::fit::VANISHED;
use super::words::{MOST_LISTED, list, rounded};
use super::{Engine, Estimate, Kind, Output, Status, Worker};
use crate::diagnostic::Diagnostic;

use crate::minimise::dense::column;
use crate::minimise::{Minimum, Outcome, Rest};
use crate::model::{Model, Shape};

pub struct Verdict {
    pub status: Status,
    pub problems: Vec<Diagnostic>,
}

struct Judge<'a> {
    model: &'a Model,
    outputs: Vec<Output<'a>>,
    /// The output that each coordinate moves most.
    output_of: Vec<usize>,
    minimum: &'a Minimum,
    covariance: &'a Covariance,
    estimates: &'a mut [Estimate],
    verdict: Verdict,
}

impl Verdict {
    pub(super) fn new(
        worker: &mut Worker,
        minimum: &Minimum,
        covariance: &Covariance,
        estimates: &mut [Estimate],
    ) -> Self {
        let engine: Engine = worker.engine.clone();
        let model = &*engine.model;
        let mut firsts = vec![0];
        for unknown in &model.unknowns {
            firsts.push(firsts[firsts.len() - 1] + unknown.cells.len());
        }
        let mut judge = Judge {
            model,
            outputs: engine.outputs().collect(),
            output_of: (model.coordinates.iter())
                .map(|each| firsts[each.unknown] + each.cell)
                .collect(),
            minimum,
            covariance,
            estimates,
            verdict: Verdict {
                status: Status::Converged,
                problems: Vec::new(),
            },
        };
        judge.convergence(worker);
        judge.unused();
        judge.confounded(worker);
        judge.bounds();
        judge.constraints();
        judge.standard_errors(worker);
        judge.weakly_determined();
        judge.reports();

        judge.verdict
    }
}

impl Judge<'_> {
    fn raise(&mut self, status: Status, problem: Diagnostic) {
        if self.verdict.status == Status::Converged {
            self.verdict.status = status;
        }
        self.verdict.problems.push(problem);
    }

    fn note(&mut self, problem: Diagnostic) {
        self.verdict.problems.push(problem);
    }

    fn names(&self, outputs: &[usize]) -> String {
        list(
            outputs
                .iter()
                .map(|&at| format!("`{}`", self.outputs[at].name())),
        )
    }

    /// A warning that points at the declarations of these outputs.
    fn about(&self, code: &'static str, message: String, outputs: &[usize]) -> Diagnostic {
        let mut quantities: Vec<&crate::model::Quantity> = Vec::new();
        for quantity in outputs.iter().map(|&at| self.outputs[at].quantity) {
            let near = quantities.first().is_none_or(|first| {
                std::sync::Arc::ptr_eq(&first.span.source, &quantity.span.source)
            });
            if near
                && quantities.len() < 3
                && !quantities.iter().any(|seen| std::ptr::eq(*seen, quantity))
            {
                quantities.push(quantity);
            }
        }
        let warning = Diagnostic::warning(code, message);
        quantities
            .iter()
            .fold(warning, |warning, quantity| warning.at(&quantity.span, ""))
    }

    fn resting(&self, rest: Rest) -> impl Iterator<Item = usize> {
        (0..self.output_of.len()).filter(move |&i| self.minimum.rests[i] == rest)
    }

    /// The parameters that a direction moves, most first, each with its change on the declared scale.
    fn movers(&self, worker: &mut Worker, direction: &[f64], weight: &[f64]) -> Vec<(usize, f64)> {
        let largest = weight
            .iter()
            .fold(0.0, |most: f64, each| most.max(each.abs()));
        let mut moved: Vec<usize> = (0..weight.len())
            .filter(|&i| weight[i].abs() > 1e-3 * largest)
            .collect();
        // Rounded, so that ties keep the order of the spec.
        moved.sort_by_key(|&i| -(100.0 * weight[i].abs() / largest).round() as i64);
        let direction = DMatrix::from_column_slice(direction.len(), 1, direction);
        let changes = worker
            .outputs_at(&self.minimum.x)
            .0
            .jacobian_times(&direction);
        moved
            .iter()
            .map(|&i| (self.output_of[i], changes[self.output_of[i]]))
            .collect()
    }

    fn convergence(&mut self, worker: &mut Worker) {
        let minimum = self.minimum;
        let (cause, advice) = match minimum.outcome {
            Outcome::Converged => return,
            Outcome::Kink => {
                let message = "the optimum lies on a crease of the objective, where `abs`, `min`, \
                               `max`, `median` or an `if` changes branch";
                return self.note(Diagnostic::warning("kink", message).help(
                    "standard errors see one side of the crease only; prefer `redd profile` or `redd bootstrap`",
                ));
            }
            Outcome::Infeasible => return self.infeasible(),
            Outcome::IterationLimit => (
                "the search ran out of steps",
                "give these bounds, priors or a later phase, or fix one to see whether the rest converge",
            ),
            Outcome::Stalled | Outcome::BadStart => (
                "no step lowers the objective, though its gradient is not zero",
                "look for a jump in the objective (an `if` on a parameter), an edge beyond which it \
                 does not exist (add a bound or a `constraint`), or a spread that can shrink to 0; \
                 then try `redd jitter`",
            ),
        };
        let gains: Vec<f64> = (minimum.step.iter().zip(&minimum.gradient))
            .map(|(step, slope)| {
                Some(step * slope)
                    .filter(|gain| gain.is_finite())
                    .unwrap_or(0.0)
            })
            .collect();
        let movers = self.movers(worker, &minimum.step, &gains);
        let described = movers.iter().map(|&(at, change)| {
            let way = if change < 0.0 { "falling" } else { "rising" };
            format!(
                "`{}` ({}, {way})",
                self.outputs[at].name(),
                rounded(self.estimates[at].value)
            )
        });
        let still = if movers.is_empty() {
            String::new()
        } else {
            format!("; still moving: {}", list(described))
        };
        let outputs: Vec<usize> = movers.iter().map(|&(at, _)| at).collect();
        let message = format!("the fit did not converge: {cause}{still}");
        self.raise(
            Status::NotConverged,
            self.about("not_converged", message, &outputs).help(advice),
        );
    }

    fn infeasible(&mut self) {
        let values = self.model.values_at(&self.minimum.x, &[]);
        let mut warning = None;
        let mut broken = Vec::new();
        for constraint in &self.model.constraints {
            for (cell, node) in constraint.quantity.nodes.iter().enumerate() {
                let value = values[node.index()];
                let miss = if constraint.equality {
                    value.abs()
                } else {
                    -value
                };
                if miss > 1e-9 || miss.is_nan() {
                    let name = constraint.quantity.cell_name(cell);
                    broken.push(format!("`{name}` (by {})", rounded(miss)));
                    warning.get_or_insert(&constraint.quantity.span);
                }
            }
        }
        let message = format!(
            "no values were found that meet every constraint; broken: {}",
            list(broken)
        );
        let problem = Diagnostic::warning("infeasible", message).help(
            "check that the constraints and bounds agree, or give start values that meet them",
        );
        let problem = warning
            .into_iter()
            .fold(problem, |problem, span| problem.at(span, ""));
        self.raise(Status::NotConverged, problem);
    }

    fn unused(&mut self) {
        let idle: Vec<usize> = self.resting(Rest::Flat).collect();
        if idle.is_empty() {
            return;
        }
        let reached = self.model.graph.reached_from([self.model.objective]);
        let (level, unused): (Vec<usize>, Vec<usize>) = idle
            .iter()
            .partition(|&&i| reached[self.model.coordinates[i].node.index()]);
        let cases = [
            (
                unused,
                "no term depends on",
                "remove it, mark it `fixed`, or leave out the cell with `where`",
            ),
            (
                level,
                "the objective does not change with",
                "it cancels out, or is multiplied by 0; fix it or give it a prior",
            ),
        ];
        for (coordinates, cause, advice) in cases.into_iter().filter(|case| !case.0.is_empty()) {
            let outputs: Vec<usize> = coordinates.iter().map(|&i| self.output_of[i]).collect();
            let message = format!(
                "{cause} {}, so the data say nothing of its value",
                self.names(&outputs)
            );
            self.raise(
                Status::Singular,
                self.about("unused_parameter", message, &outputs)
                    .help(advice),
            );
        }
    }

    fn confounded(&mut self, worker: &mut Worker) {
        let covariance = self.covariance;
        let directions = covariance.flat.iter().chain(&covariance.downward);
        for direction in directions.take(MOST_LISTED) {
            let weight: Vec<f64> = (direction.iter().zip(&covariance.scale))
                .map(|(entry, &scale)| if scale > 0.0 { entry / scale } else { 0.0 })
                .collect();
            let movers = self.movers(worker, direction, &weight);
            let outputs: Vec<usize> = movers.iter().map(|&(at, _)| at).collect();
            let (names, together) = (self.names(&outputs), self.combination(&movers));
            let problem = if covariance.downward.is_some() {
                let message =
                    format!("this is not a minimum: the objective curves down along {together}");
                self.about("saddle", message, &outputs)
                    .help("try other start values, or `redd jitter`")
            } else if outputs.len() == 1 {
                let message = format!(
                    "the objective has no curvature in {names}, so it has no standard error"
                );
                self.about("singular_hessian", message, &outputs)
                    .help("use `redd profile` for its interval")
            } else {
                let message =
                    format!("{names} are confounded: the objective is unchanged by {together}");
                let advice = "fix one of them, give one a prior, or add data that tell them apart";
                self.about("confounded", message, &outputs).help(advice)
            };
            self.raise(Status::Singular, problem);
        }
        if covariance.flat.len() > MOST_LISTED {
            let more = covariance.flat.len() - MOST_LISTED;
            let message = format!("{more} more combinations of parameters are confounded");
            self.note(
                Diagnostic::warning("confounded", message)
                    .help("their estimates have no standard error"),
            );
        }
        if !covariance.singular.is_empty() {
            let outputs: Vec<usize> = covariance
                .singular
                .iter()
                .map(|&i| self.output_of[i])
                .collect();
            let message = format!(
                "the second derivative in {} is not finite",
                self.names(&outputs)
            );
            let advice =
                "look for a root or a fractional power of something that is 0 at the estimates";
            self.raise(
                Status::Singular,
                self.about("singular_hessian", message, &outputs)
                    .help(advice),
            );
        }
    }

    /// Changes made together, in percent where that shows a product or a ratio.
    fn combination(&self, movers: &[(usize, f64)]) -> String {
        let relative = |&(at, change): &(usize, f64)| change / self.estimates[at].value;
        let Some(first) = movers.first() else {
            return "a combination of parameters".to_owned();
        };
        let alike = |ratio: f64| (ratio.abs() - 1.0).abs() < 1e-3;
        let as_percent = !movers.iter().all(|each| alike(each.1 / first.1))
            && movers
                .iter()
                .all(|each| (relative(each) / relative(first)).abs().log10().abs() < 1.0);
        list(movers.iter().map(|each| {
            let (change, unit) = match as_percent {
                true => (relative(each) / relative(first), "%"),
                false => (each.1 / first.1, ""),
            };
            let sign = if change < 0.0 { "-" } else { "+" };
            format!(
                "{sign}{}{unit} in `{}`",
                rounded(change.abs()),
                self.outputs[each.0].name()
            )
        }))
    }

    fn bounds(&mut self) {
        let (mut resting, mut runaways) = (Vec::new(), Vec::new());
        let cells = self
            .model
            .unknowns
            .iter()
            .flat_map(|unknown| unknown.cells.iter().map(move |cell| (unknown, cell)));
        for (at, (unknown, cell)) in cells.enumerate().filter(|(_, (_, cell))| !cell.fixed) {
            let value = self.estimates[at].value;
            let meets = |bound: f64| {
                bound.is_finite() && (value - bound).abs() <= 1e-8 * bound.abs().max(1e-3)
            };
            let (side, bound) = match cell.coordinate.map(|(i, _)| self.minimum.rests[i]) {
                Some(Rest::Lower | Rest::Falling) => ("lower", cell.lower.value),
                Some(Rest::Upper | Rest::Rising) => ("upper", cell.upper.value),
                None if meets(cell.lower.value) => ("lower", cell.lower.value),
                None if meets(cell.upper.value) => ("upper", cell.upper.value),
                None if unknown.shape == Shape::Simplex && value < VANISHED && !unknown.random => {
                    ("lower", 0.0)
                }
                _ => continue,
            };
            self.estimates[at].at_bound = true;
            let name = self.outputs[at].name();
            if bound.is_finite() {
                resting.push((at, format!("`{name}` ({side}, {})", rounded(bound))));
            } else {
                runaways.push((at, format!("`{name}` goes to {bound}")));
            }
        }
        if !runaways.is_empty() {
            let (outputs, described): (Vec<usize>, Vec<String>) = runaways.into_iter().unzip();
            let message = format!(
                "there is no finite estimate: the objective levels off as {}",
                list(described)
            );
            let advice = "the value shown is only where the search stopped; add a bound or a prior, or use the limiting model";
            self.raise(
                Status::Singular,
                self.about("no_finite_estimate", message, &outputs)
                    .help(advice),
            );
        }
        if !resting.is_empty() {
            let (outputs, described): (Vec<usize>, Vec<String>) = resting.into_iter().unzip();
            let message = format!("resting on a bound: {}", list(described));
            let advice = "the other standard errors treat such a value as known; check that the bound is one you mean";
            self.note(self.about("at_bound", message, &outputs).help(advice));
        }
    }

    fn constraints(&mut self) {
        let mut multipliers = self.minimum.multipliers.iter();
        for constraint in &self.model.constraints {
            let quantity = &constraint.quantity;
            let pushes = multipliers.by_ref().take(quantity.nodes.len()).enumerate();
            let active: Vec<usize> = pushes
                .filter(|(_, push)| **push != 0.0)
                .map(|(cell, _)| cell)
                .collect();
            let is_bound = self
                .model
                .unknowns
                .iter()
                .any(|unknown| unknown.quantity.name == quantity.name);
            if active.is_empty()
                || constraint.equality
                || is_bound
                || !self.minimum.outcome.is_minimum()
            {
                continue;
            }
            let names = list(
                active
                    .iter()
                    .map(|&cell| format!("`{}`", quantity.cell_name(cell))),
            );
            let warning = Diagnostic::warning(
                "active_constraint",
                format!("the estimates are held by the constraint {names}"),
            );
            self.note(
                warning
                    .at(&quantity.span, "")
                    .help("standard errors treat it as an equality"),
            );
        }
    }

    fn standard_errors(&mut self, worker: &mut Worker) {
        let Some(root) = &self.covariance.root else {
            return;
        };
        let size = self.minimum.x.len();
        let (outputs, surface) = worker.outputs_at(&self.minimum.x);
        let mut variances = match root.ncols() {
            0 => vec![0.0; self.estimates.len()],
            _ => outputs.variances(root),
        };
        surface.add_conditional_variances(outputs, &mut variances);

        // What moves along a level direction has no standard error; the rest keep theirs.
        let level = self.covariance.level(self.minimum);
        let mut slack = vec![0.0; variances.len()];
        if !level.is_empty() {
            let mut directions = DMatrix::from_fn(size, level.len(), |i, j| level[j][i]);
            surface.extend(&mut directions);
            slack = outputs.variances(&directions);
        }
        for ((estimate, variance), slack) in self.estimates.iter_mut().zip(variances).zip(slack) {
            let known = variance.is_finite() && slack <= 1e-8 * variance;
            estimate.se = (known && !estimate.fixed && !estimate.at_bound).then(|| variance.sqrt());
        }
    }

    /// Warns when one loose combination accounts for nearly all the error of many parameters.
    fn weakly_determined(&mut self) {
        const INFLATION: f64 = 25.0;
        let Some(root) = self
            .covariance
            .root
            .as_ref()
            .filter(|_| self.verdict.status.is_trusted())
        else {
            return;
        };
        let mut variances = vec![0.0; root.nrows()];
        for j in 0..root.ncols() {
            variances
                .iter_mut()
                .zip(column(root, j))
                .for_each(|(sum, entry)| *sum += entry * entry);
        }
        let scale = &self.covariance.scale;
        let free = || (0..scale.len()).filter(|&i| scale[i] > 0.0);
        let inflation = |&i: &usize| variances[i] / scale[i].powi(2);
        let Some(worst) = free().max_by(|a, b| inflation(a).total_cmp(&inflation(b))) else {
            return;
        };
        let shared = root * root.row(worst).transpose();
        let follows = |&i: &usize| shared[i].powi(2) > 0.8 * variances[i] * variances[worst];
        let group: Vec<usize> = free().filter(follows).map(|i| self.output_of[i]).collect();
        if inflation(&worst) < INFLATION || group.len() < 10 || 2 * group.len() < free().count() {
            return;
        }
        let message = format!(
            "the data say little about one common scale: {} move together, with correlations beyond 0.89",
            self.names(&group)
        );
        let advice = "an absolute estimate or a prior for any of them would tie down all; check with `redd profile`";
        self.note(
            self.about("weakly_determined", message, &group)
                .help(advice),
        );
    }

    fn reports(&mut self) {
        let broken = |&at: &usize| {
            self.estimates[at].kind == Kind::Report
                && self.model.graph.varies(self.outputs[at].node())
                && !self.estimates[at].value.is_finite()
        };
        let outputs: Vec<usize> = (0..self.estimates.len()).filter(broken).collect();
        let Some(&first) = outputs.first() else {
            return;
        };
        let values = self.model.values_at(&self.minimum.x, &[]);
        let cause = self.model.explain(&values, self.outputs[first].node());
        let advice = cause.map_or("check the equation at the estimates".to_owned(), |cause| {
            cause.message.clone()
        });
        let message = format!("not finite at the estimates: {}", self.names(&outputs));
        self.note(
            self.about("non_finite_report", message, &outputs)
                .help(advice),
        );
    }
}
