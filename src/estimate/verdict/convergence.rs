//! Why a search found no minimum, and what to try.

use super::Judge;
use crate::diagnostic::Diagnostic;
use crate::estimate::{Status, Worker, list, rounded};
use crate::minimise::Outcome;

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
}
