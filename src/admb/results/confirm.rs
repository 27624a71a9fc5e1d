//! Checks that a fit of the translation is the fit that ADMB would make of the template.

use super::Results;
use crate::admb::syntax::DeclarationKind;
use crate::admb::{Loaded, run};
use crate::diagnostic::Diagnostic;
use crate::estimate::TermValue;

impl Loaded {
    /// ADMB runs the report after every phase, and Redd only after the last.
    pub(super) fn change_by_reports(
        &self,
        point: &[Vec<f64>],
        objective: f64,
    ) -> Option<Diagnostic> {
        let changed =
            run::objective_after_reports(&self.template, &self.state, &self.spec.files, point)
                .filter(|changed| objective.is_finite() && !agree(objective, *changed))?;
        let message = format!(
            "the result cannot be trusted: running the report after each phase, as ADMB does, changes the objective from {objective:.4} to {changed:.4}"
        );
        let doubt = Diagnostic::warning("admb_carried_state", message)
            .at(&self.template.report.first()?.span, "");
        Some(doubt.help("move what the objective needs out of REPORT_SECTION, or have the report work on copies"))
    }

    /// Inside its bounds a random effect has the Laplace approximation of an unbounded one.
    pub(super) fn effect_past_bound(&self, point: &[Vec<f64>]) -> Option<Diagnostic> {
        let mut effects = (self.state.unknowns().zip(point))
            .filter(|((global, _), _)| global.kind == DeclarationKind::RandomEffect);
        effects.find_map(|((global, unknown), values)| {
            let is_outside = |cell: &usize| !(unknown.lower[*cell]..=unknown.upper[*cell]).contains(&values[*cell]);
            let value = values[(0..values.len()).filter(|cell| unknown.phase[*cell] >= 0).find(is_outside)?];
            let message = format!("the result is not ADMB's: the random effect `{}` has a mode of {value:.4}, outside its bounds", global.name);
            let doubt = Diagnostic::warning("admb_bounded_effect", message).at(&global.span, "");
            Some(doubt.help("widen the bounds; the Laplace approximation does not hold for a mode on a bound"))
        })
    }
}

/// Whether two ways of computing one objective agree. ADMB's log gamma function on data is out by 2e-10 a call.
pub fn agree(a: f64, b: f64) -> bool {
    (a - b).abs() <= 1e-4 + 1e-8 * a.abs()
}

pub fn disagreement(direct: f64, translated: f64) -> Diagnostic {
    let message = format!(
        "the template's own code gives the objective {direct}, and its translation {translated}"
    );
    let fix =
        "do not use the result; this is a fault in Redd, so please report it with the template";
    Diagnostic::error("admb_disagreement", message).help(fix)
}

pub fn unchecked(cause: &Diagnostic) -> Diagnostic {
    let message = format!(
        "the translation could not be checked against the template: {}",
        cause.message
    );
    let doubt = Diagnostic::warning("admb_unchecked", message);
    let doubt = cause
        .labels
        .iter()
        .fold(doubt, |doubt, (span, label)| doubt.at(span, label));
    doubt.help("compare once with ADMB, using `redd eval --at` on its .par")
}

impl Results {
    /// A reason not to trust the fit, if there is one.
    pub(super) fn doubt(&mut self, reason: Option<Diagnostic>) {
        self.confirmed &= reason.is_none();
        self.problems.extend(reason);
    }

    pub(super) fn compare(&mut self, direct: Result<f64, Diagnostic>, terms: &[TermValue]) {
        let objective = terms.iter().filter(|term| term.name == "objective");
        let translated: f64 = objective.map(|term| term.value).sum();
        match direct {
            Ok(direct) if agree(direct, translated) || !translated.is_finite() => {}
            Ok(direct) => self.doubt(Some(disagreement(direct, translated))),
            Err(cause) => self.problems.push(unchecked(&cause)),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_translation_that_differs_is_not_confirmed() {
        let term = TermValue {
            name: "objective".into(),
            kind: "penalty",
            value: 12.5,
            count: 1,
            skipped: 0,
        };
        let unknown = Diagnostic::error("admb_unsupported", "Redd cannot run this C++");
        let outcomes = [Ok(12.50001), Ok(12.501), Err(unknown)].map(|direct| {
            let mut results = Results {
                confirmed: true,
                ..Results::default()
            };
            results.compare(direct, std::slice::from_ref(&term));
            let problems: String = results
                .problems
                .iter()
                .map(|each| format!("{}: {each}", each.code))
                .collect();
            format!("{} {problems}", results.confirmed)
        });
        insta::assert_snapshot!(outcomes.join("\n"));
    }
}
