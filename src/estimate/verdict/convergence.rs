//! Why a search found no minimum, and what to try.

use super::{Judge, structure};
use crate::diagnostic::Diagnostic;
use crate::estimate::{Status, Worker};
use crate::minimise::{Minimum, Outcome};
use crate::model::{Term, TermKind};
use crate::words::{list, rounded};

impl Judge<'_> {
    pub(super) fn convergence(&mut self, worker: &mut Worker) {
        let minimum = self.minimum;
        let (cause, advice) = match minimum.outcome {
            Outcome::Converged => return,
            Outcome::Kink => return self.kink(),
            Outcome::Infeasible => return self.infeasible(),
            _ if let Some(term) = self.collapsed_term() => {
                let name = &term.name;
                let remedies = match term.kind {
                    TermKind::Observe => "or give it a lower bound or a prior",
                    _ => {
                        "give it a lower bound or a prior, or make the unknowns that match it `random`"
                    }
                };
                (
                    format!(
                        "the density of `{name}` grows without limit as its spread shrinks to 0"
                    ),
                    format!("the model can match that term exactly; fix the spread, {remedies}"),
                )
            }
            Outcome::Unbounded => {
                let is_penalty = |term: &Term| term.kind == TermKind::Penalty;
                let advice = match self.model.terms.iter().any(is_penalty) {
                    true => "check the sign of each penalty, and give these bounds or priors",
                    false => "give these bounds or priors",
                };
                (
                    "the objective falls without limit".to_owned(),
                    advice.to_owned(),
                )
            }
            Outcome::IterationLimit | Outcome::Cancelled => (
                "the search ran out of steps".to_owned(),
                "give these bounds, priors or a later phase, \
                 or fix one to see whether the rest converge"
                    .to_owned(),
            ),
            Outcome::Stalled | Outcome::BadStart => (
                "no step lowers the objective, though its gradient is not zero".to_owned(),
                self.obstacles(),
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

    fn kink(&mut self) {
        let words = structure::branching_words(self.model);
        let words: Vec<_> = words.iter().map(|word| format!("`{word}`")).collect();
        let place = match words.is_empty() {
            true => "its gradient jumps".to_owned(),
            false => format!("{} changes branch", words.join(" or ")),
        };
        let message = format!("the optimum lies on a crease of the objective, where {place}");
        self.note(Diagnostic::warning("kink", message).help(
            "standard errors see one side of the crease only; prefer `redd profile` or `redd bootstrap`",
        ));
    }

    /// What can have stalled a search of this model.
    fn obstacles(&self) -> String {
        let mut advice = "look for an edge beyond which the objective does not exist \
                          (add a bound or a `constraint`)"
            .to_owned();
        if structure::branching_words(self.model).contains(&"if") {
            advice += ", or a jump in it (an `if` on a parameter)";
        }
        if structure::has_estimated_spread(self.model) {
            advice += ", or a spread that can shrink to 0";
        }
        advice + "; then try `redd jitter`"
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

    /// The term whose density has risen furthest beyond what any real spread allows. That of
    /// random effects does no harm, as they are integrated out.
    fn collapsed_term(&self) -> Option<&Term> {
        /// In the log density of each statement: a spread 20,000 times less than at the start.
        const RISE: f64 = 10.0;
        let model = self.model;
        let [before, after] = [&model.start(), &self.minimum.x].map(|x| model.values_at(x, &[]));
        let rise = |term: &Term| {
            let at = term.value.index();
            (before[at].min(0.0) - after[at]) / term.count() as f64
        };
        let random = model.unknowns.iter().filter(|unknown| unknown.random);
        let is_random = |term: &Term| {
            let mut left = term.statements.iter().take(1).flat_map(|each| each.left());
            left.any(|node| {
                random
                    .clone()
                    .any(|each| each.quantity.nodes.contains(node))
            })
        };
        let densities = model
            .terms
            .iter()
            .filter(|term| term.family.is_some() && rise(term) > RISE && !is_random(term));
        densities.max_by(|a, b| rise(a).total_cmp(&rise(b)))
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
