//! Runs the template's own code at a point, to confirm that its translation is the model that ADMB would fit.

use super::{Entry, positions};
use crate::admb::syntax::DeclarationKind;
use crate::admb::{Loaded, run};
use crate::diagnostic::Diagnostic;
use crate::estimate::{Estimate, TermValue};

#[derive(Default)]
pub struct Replay {
    /// True if the translation may not be ADMB's model, or the objective uses data that are not in the file.
    pub is_unconfirmed: bool,
    pub problems: Vec<Diagnostic>,
    /// The cells of each unknown, as the template left them.
    pub(super) point: Vec<Vec<f64>>,
    pub(super) written: Vec<(String, String)>,
    /// These bear only on the files that the template writes.
    pub(super) report_problems: Vec<Diagnostic>,
}

impl Loaded {
    /// `as_written` is false if the model was changed in ways that the template's own code cannot follow.
    pub fn replay(&self, estimates: &[Estimate], terms: &[TermValue], as_written: bool) -> Replay {
        let positions = positions(estimates);
        let estimate = |cell: &_| Some(&estimates[*positions.get(cell)?]);
        let point = self.point(|cell| Some(estimate(cell)?.value));
        let mut replay = Replay {
            is_unconfirmed: self.state.uses_missing_data,
            ..Replay::default()
        };
        replay.doubt(self.effect_past_bound(&point));
        replay.point = point;
        if !as_written {
            let message =
                "the template's reports are not written, as its own code cannot follow `--set`";
            let fix = "change the value in a copy of the data file, and use `--ind`";
            replay.report_problems =
                vec![Diagnostic::warning("admb_report_skipped", message).help(fix)];
            return replay;
        }
        let error = |entry: &Entry| entry.cell.as_ref().and_then(|cell| estimate(cell)?.se);
        let reports = self.entries(|global| global.kind == DeclarationKind::Reported);
        let errors = reports.iter().filter_map(|entries| {
            let errors = entries.iter().map(|entry| error(entry).unwrap_or(0.0));
            Some((entries.first()?.global.name.clone(), errors.collect()))
        });
        let (errors, files): (Vec<_>, _) = (errors.collect(), &self.spec.files);
        match run::evaluate(
            &self.template,
            &self.state,
            files,
            &replay.point,
            Some(&errors),
        ) {
            Ok(evaluation) => {
                if let (true, Ok(objective)) =
                    (evaluation.report_may_feed_back, &evaluation.objective)
                {
                    replay.doubt(self.change_by_reports(&replay.point, *objective));
                }
                replay.compare(evaluation.objective, terms);
                replay.report_problems = evaluation.warnings;
                (replay.point, replay.written) = (evaluation.parameters, evaluation.files);
            }
            Err(cause) => replay.compare(Err(cause), terms),
        }
        replay
    }

    /// ADMB runs the report after every phase, and Redd only after the last.
    fn change_by_reports(&self, point: &[Vec<f64>], objective: f64) -> Option<Diagnostic> {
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
    fn effect_past_bound(&self, point: &[Vec<f64>]) -> Option<Diagnostic> {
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

impl Replay {
    /// A reason not to trust the fit, if there is one.
    fn doubt(&mut self, reason: Option<Diagnostic>) {
        self.is_unconfirmed |= reason.is_some();
        self.problems.extend(reason);
    }

    fn compare(&mut self, direct: Result<f64, Diagnostic>, terms: &[TermValue]) {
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
            let mut results = Replay::default();
            results.compare(direct, std::slice::from_ref(&term));
            let problems: String = results
                .problems
                .iter()
                .map(|each| format!("{}: {each}", each.code))
                .collect();
            format!("{} {problems}", !results.is_unconfirmed)
        });
        insta::assert_snapshot!(outcomes.join("\n"));
    }
}
