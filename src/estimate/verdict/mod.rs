//! Whether to trust a fit, and in words why not.
//!
//! A `Judge` looks in turn at `convergence`, at what is `undetermined`, and at the `limits` that bind.
//! Its advice follows the model's `structure`.

mod convergence;
mod limits;
mod structure;
mod undetermined;

use nalgebra::DMatrix;

use super::uncertainty::Covariance;
use super::{Engine, Estimate, Kind, Output, Status, Worker};
use crate::diagnostic::Diagnostic;
use crate::minimise::{BoundStatus, Minimum};
use crate::model::{Model, Quantity};
use crate::words::list;

pub struct Judgement {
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
    verdict: Judgement,
}

impl Judgement {
    /// Also marks the estimates that rest on a bound.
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
            verdict: Judgement {
                status: Status::Converged,
                problems: Vec::new(),
            },
        };
        judge.convergence(worker);
        judge.unused();
        judge.confounded(worker);
        judge.bounds(worker);
        judge.constraints();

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
        let mut quantities: Vec<&Quantity> = Vec::new();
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

    fn with_status(&self, status: BoundStatus) -> impl Iterator<Item = usize> {
        (0..self.output_of.len()).filter(move |&i| self.minimum.statuses[i] == status)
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
