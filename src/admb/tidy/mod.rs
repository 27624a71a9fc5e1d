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
mod plan;
mod print;
mod program;
mod shape;
#[cfg(test)]
mod tests;
mod tree;

use std::sync::Arc;

use self::compare::{Reference, SPREADS, TOLERANCE};
use self::plan::Plan;
use self::print::Printed;
use self::program::Program;
use self::tree::Id;
use super::Loaded;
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
            let printed = print::print(&program, &plan.names, equations, steps);
            let Some(suspects) = self.suspects(&printed, &program, &plan, references) else {
                return Some(printed);
            };
            if suspects
                .into_iter()
                .filter(|&suspect| plan.blame(suspect))
                .count()
                == 0
            {
                return None;
            }
        }
        None
    }

    /// None if the text is the same model; otherwise the variables to blame, if any can be found.
    fn suspects(
        &self,
        printed: &Printed,
        program: &Program,
        plan: &Plan,
        references: &[Reference],
    ) -> Option<Vec<Id>> {
        let spec = self.spec_of(&printed.text);
        for reference in references {
            match spec
                .as_ref()
                .map_err(Clone::clone)
                .and_then(|spec| reference.compare(spec, &printed.kept))
            {
                Ok(found) if found.wrong.is_empty() && found.objective <= TOLERANCE => {}
                Ok(found) => {
                    let wrong = program
                        .visible
                        .iter()
                        .filter(|id| found.wrong.contains(&program.names[**id]));
                    return Some(Vec::from_iter(
                        plan.earliest(&Vec::from_iter(wrong.copied())),
                    ));
                }
                Err(errors) => {
                    let equation = |(span, _): &(crate::diagnostic::Span, String)| {
                        let found = printed
                            .places
                            .iter()
                            .find(|(place, _)| place.contains(&span.start));
                        found.map(|(_, id)| *id)
                    };
                    return Some(
                        errors
                            .0
                            .iter()
                            .filter_map(|error| error.labels.iter().find_map(equation))
                            .collect(),
                    );
                }
            }
        }
        None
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
            same &= found.wrong.is_empty();
        }
        let gradient_difference = references[0].compare_gradients(&self.spec, &spec)?;
        if !same || objective_difference.max(gradient_difference) > TOLERANCE {
            let error = Diagnostic::error(
                "admb_disagreement",
                "the imported spec is not the template's model",
            );
            return Err(error
                .help("this is a fault in Redd, so please report it with the template")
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
