//! Rewrites a translation so that people can read it, and checks that it is still the same model.
//!
//! Functions are written out where they are called (`arrange`), each variable's assignments are folded into an
//! equation (`plan`, `equation`), and a variable whose equation gives other numbers goes back to the procedure.

mod access;
mod arrange;
mod compare;
mod define;
mod equation;
mod history;
mod layout;
mod plan;
mod program;
mod shape;
#[cfg(test)]
mod tests;

use std::sync::Arc;

use self::compare::{Comparison, Reference, SPREADS, TOLERANCE};
use self::layout::Printed;
use self::plan::Plan;
use self::program::Program;
use super::Loaded;
use super::tree::Id;
use crate::diagnostic::{Diagnostic, Diagnostics, Source};
use crate::spec::{Spec, with_deep_stack};

/// How many times a variable may be sent back to the procedure.
const MOST_ATTEMPTS: usize = 80;

/// A template as a spec, and how the two were found to agree.
pub struct Import {
    pub text: String,
    pub spec: Spec,
    /// How many equations and procedural steps it has. None if it could not be tidied.
    pub parts: Option<(usize, usize)>,
    pub points: usize,
    pub phases: usize,
    /// The largest relative differences from the untidied translation.
    pub objective_difference: f64,
    pub gradient_difference: f64,
    /// The translation's objective near the start, and that of the template's own code there.
    pub translated: f64,
    pub direct: Result<f64, Diagnostic>,
}

impl Loaded {
    pub fn import(&self) -> Result<Import, Diagnostics> {
        with_deep_stack(|| {
            let references = Reference::all(&self.spec)?;
            let tidied = Program::read(&self.translation.text)
                .filter(|_| references[0].is_informative())
                .and_then(|program| self.tidied(program, &references))
                .and_then(|tidied| self.checked(Some(&tidied), &references).ok());
            tidied.map_or_else(|| self.checked(None, &references), Ok)
        })
    }

    /// A spec that reads the translation's data files.
    fn spec_of(&self, text: &str) -> Result<Spec, Diagnostics> {
        let path = self.spec.path.join("imported.redd");
        Spec::from_source(
            Source::new("the imported spec", text),
            &path,
            Arc::clone(&self.spec.files),
        )
    }

    fn tidied(&self, mut program: Program, references: &[Reference]) -> Option<Printed> {
        arrange::arrange(&mut program);
        let mut plan = Plan::new(&program);
        for _ in 0..MOST_ATTEMPTS {
            let (equations, steps) = plan.outcome();
            let printed = layout::print(&program, &plan.names, equations, steps);
            let Some(suspects) = self.suspects(&printed, &plan, references) else {
                return Some(printed);
            };
            let blame = |changed, suspect| plan.blame(suspect) | changed;
            if !suspects.into_iter().fold(false, blame) {
                return None;
            }
        }
        None
    }

    /// None if the text is the same model; otherwise the variables to blame, if any can be found.
    fn suspects(
        &self,
        printed: &Printed,
        plan: &Plan,
        references: &[Reference],
    ) -> Option<Vec<Id>> {
        let compared = self.spec_of(&printed.text).and_then(|spec| {
            let mut outcomes = references
                .iter()
                .map(|each| each.compare(&spec, &printed.kept));
            let differs = outcomes.find(|found| !found.as_ref().is_ok_and(Comparison::is_same));
            differs.transpose()
        });
        Some(match compared.transpose()? {
            Ok(found) => {
                let mut wrong = plan.program.visible.clone();
                wrong.retain(|id| found.wrong.contains(&plan.names[*id]));
                Vec::from_iter(plan.earliest(wrong))
            }
            Err(errors) => {
                let blamed = |error: &Diagnostic| {
                    let mut starts = error.labels.iter().map(|(span, _)| span.start);
                    starts.find_map(|start| printed.equation_at(start))
                };
                errors.0.iter().filter_map(blamed).collect()
            }
        })
    }

    /// Formats the tidied text or else the translation, and compares exactly what will be saved.
    fn checked(
        &self,
        tidied: Option<&Printed>,
        references: &[Reference],
    ) -> Result<Import, Diagnostics> {
        let text = tidied.map_or(&self.translation.text, |tidied| &tidied.text);
        let text = crate::syntax::format(&Source::new("the imported spec", text))?;
        let spec = self.spec_of(&text)?;
        let (mut objective_difference, mut same) = (0.0_f64, true);
        for reference in references {
            let found = reference.compare(&spec, tidied.map_or(&[], |tidied| &tidied.kept))?;
            objective_difference = objective_difference.max(found.objective);
            same &= found.is_same();
        }
        let gradient_difference = references[0].compare_gradients(&self.spec, &spec)?;
        if !same || gradient_difference > TOLERANCE {
            let message = "the imported spec is not the template's model";
            let fix = "this is a fault in Redd, so please report it with the template";
            return Err(Diagnostic::error("admb_disagreement", message)
                .help(fix)
                .into());
        }
        let (cells, translated) = references[0].sample();
        Ok(Import {
            text,
            spec,
            parts: tidied.map(|tidied| (tidied.places.len(), tidied.steps)),
            points: SPREADS.len(),
            phases: references.len(),
            objective_difference,
            gradient_difference,
            translated,
            direct: self.objective_at(|cell| cells.get(cell).copied()),
        })
    }
}
