//! Why a search found no minimum, and what to try.

use super::Judge;
use crate::diagnostic::Diagnostic;
use crate::estimate::{Status, Worker};
use crate::minimise::{Minimum, Outcome};
use crate::model::Term;
use crate::words::{list, rounded};

impl Judge<'_> {
    pub(super) fn convergence(&mut self, worker: &mut Worker) {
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
            _ if let Some(term) = self.collapsed_term() => (
                format!("the density of `{term}` grows without limit as its spread shrinks to 0"),
                "the model can match that term exactly; fix the spread, give it a lower bound or a \
                 prior, or make the unknowns that match it `random`",
            ),
            Outcome::Unbounded => (
                "the objective falls without limit".to_owned(),
                "check the sign of each penalty, and give these bounds or priors",
            ),
            Outcome::IterationLimit | Outcome::Cancelled => (
                "the search ran out of steps".to_owned(),
                "give these bounds, priors or a later phase, or fix one to see whether the rest converge",
            ),
            Outcome::Stalled | Outcome::BadStart => (
                "no step lowers the objective, though its gradient is not zero".to_owned(),
                "look for a jump in the objective (an `if` on a parameter), an edge beyond which it \
                 does not exist (add a bound or a `constraint`), or a spread that can shrink to 0; \
                 then try `redd jitter`",
            ),
        };
        let movers = self.movers(worker, &minimum.step, &self.predicted_gains(worker));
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

    /// What each coordinate's next step would gain. One that is too short to see counts for nothing, as
    /// a spread near 0 gives its effects gradients of any size.
    fn predicted_gains(&self, worker: &Worker) -> Vec<f64> {
        let Minimum {
            x, step, gradient, ..
        } = self.minimum;
        let length = |i: usize| step[i].abs() / worker.engine.coordinates[i].stride(x[i]);
        let longest = (0..x.len()).map(length).fold(0.0, f64::max);
        let gain = |i: usize| {
            Some(step[i] * gradient[i])
                .filter(|gain| gain.is_finite() && length(i) > 1e-6 * longest)
        };
        (0..x.len()).map(|i| gain(i).unwrap_or(0.0)).collect()
    }

    /// The term whose density has risen furthest beyond what any real spread allows.
    fn collapsed_term(&self) -> Option<&str> {
        /// In the log density of each statement: a spread 20,000 times less than at the start.
        const RISE: f64 = 10.0;
        let model = self.model;
        let [before, after] = [&model.start(), &self.minimum.x].map(|x| model.values_at(x, &[]));
        let rise = |term: &Term| {
            let at = term.value.index();
            (before[at].min(0.0) - after[at]) / term.count() as f64
        };
        let densities = model
            .terms
            .iter()
            .filter(|term| term.family.is_some() && rise(term) > RISE);
        densities
            .max_by(|a, b| rise(a).total_cmp(&rise(b)))
            .map(|term| &*term.name)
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
}
