//! From a template, and the state that its preliminary calculations leave, to the text of a spec.
//!
//! The procedure becomes steps (`statement`, `effect`, `expression`, `object`, `call`), which are repeated if one
//! evaluation depends on another (`evaluations`). Conditions on fixed switches are settled (`decide`), steps that
//! reach neither the objective nor a report are dropped (`slice`), and the rest is printed with the data that it
//! needs (`spec`).

mod access;
mod builder;
mod builtin;
mod call;
mod code;
mod decide;
mod effect;
mod evaluations;
mod expression;
mod globals;
mod library;
mod object;
mod print;
mod slice;
mod spec;
mod statement;
mod tables;
#[cfg(test)]
mod tests;
mod text;

use self::access::{Access, Set};
use self::builder::{Builder, Settings, unsupported};
use self::code::{Program, Step, StepKind, VariableId};
use self::slice::Slice;
use super::run::{Carried, Contents, State};
use super::syntax::{DeclarationKind, FunctionKind, Item, Template};
use crate::diagnostic::{Diagnostic, Span};

pub struct Translation {
    pub text: String,
    /// For each line of the text, its place in the template.
    pub line_origins: Vec<Option<Span>>,
    /// The name and text of each data file that the spec reads.
    pub files: Vec<(String, String)>,
    /// For each of the state's globals that is an unknown or is reported, its name in the spec.
    /// Its cells have the template's subscripts.
    pub names: Vec<Option<String>>,
    /// The error behind each `fail` that stands for unsupported code.
    pub refusals: Vec<Diagnostic>,
}

/// A translated procedure, from which specs with different reports can be made.
pub struct Draft<'a> {
    template: &'a Template,
    state: &'a State,
    carried: &'a Carried,
    /// Its main body is BETWEEN_PHASES_SECTION and then, from `procedure_start`, PROCEDURE_SECTION.
    program: Program,
    procedure_start: usize,
    settings: Settings,
    objective: VariableId,
    phase_tables: Vec<(VariableId, VariableId)>,
}

impl<'a> Draft<'a> {
    pub fn new(
        template: &'a Template,
        state: &'a State,
        carried: &'a Carried,
        pairs_loosely: bool,
    ) -> Result<Self, Diagnostic> {
        refuse_hidden_terms(template)?;
        let objective = state.objective().ok_or_else(|| {
            Diagnostic::error("admb_syntax", "the template has no objective")
                .help("declare one in PARAMETER_SECTION: `objective_function_value f`")
        })?;
        let mut builder = Builder::new(template, state);
        builder.pairs_loosely = pairs_loosely;
        let mut main = builder.block(&template.between_phases);
        drop_restarts(&mut main, state);
        let procedure_start = main.len();
        main.extend(builder.block(&template.procedure));
        let Builder {
            mut program,
            settings,
            phase_tables,
            ..
        } = builder;
        program.main = main;
        Ok(Self {
            template,
            state,
            carried,
            program,
            procedure_start,
            settings,
            objective,
            phase_tables,
        })
    }

    /// The `sdreport` variables that have cells.
    pub fn reports(&self) -> Vec<VariableId> {
        let reported = self.state.globals.iter().enumerate().filter(|(_, global)| {
            global.kind == DeclarationKind::Reported && matches!(&global.contents, Contents::Numbers { values, .. } if !values.is_empty())
        });
        reported.map(|(id, _)| id).collect()
    }

    pub fn translate(&self, reports: &[VariableId]) -> Result<Translation, Diagnostic> {
        let (program, objective) = self.arrange(reports);
        self.spec(&program, objective, reports)
    }

    /// Those of the reports that need the step at this place, if the objective can do without it.
    pub fn reports_needing(&self, place: &Span, reports: &[VariableId]) -> Vec<VariableId> {
        let (program, _) = self.arrange(reports);
        let access = Access::new(&program);
        let is_there = |step: &&Step| {
            let spans = step
                .refusal()
                .and_then(|error| error.labels.first())
                .map(|(span, _)| span);
            spans
                .into_iter()
                .chain([&step.span])
                .any(|span| (span.start, &span.source.name) == (place.start, &place.source.name))
        };
        let needs = |report: &VariableId| {
            let slice = Slice::new(
                &program,
                &access,
                &Set::of([*report]),
                self.settings.sd_phase,
            );
            slice.kept_steps(&program).iter().any(is_there)
        };
        reports.iter().copied().filter(needs).collect()
    }
}

/// Refuses what makes ADMB's objective other than the procedure's.
fn refuse_hidden_terms(template: &Template) -> Result<(), Diagnostic> {
    let priors = template
        .functions
        .iter()
        .filter(|function| function.kind == FunctionKind::Prior);
    if let Some(span) = template
        .unknown_sections
        .iter()
        .chain(priors.map(|prior| &prior.span))
        .next()
    {
        let word = span.text().split_whitespace().next().unwrap_or_default();
        return Err(
            unsupported(word, span).help("add its terms to the objective in PROCEDURE_SECTION")
        );
    }
    let code = template.parameters.iter().filter_map(|item| match item {
        Item::Code(statement) => Some(&**statement),
        Item::Declaration(_) => None,
    });
    let mut weights = None;
    for statement in code.chain(&template.preliminary_calcs) {
        statement.walk_expressions(&mut |part| {
            if part.name() == Some("set_multinomial_weights") {
                weights = Some(&part.span);
            }
        });
    }
    weights.map_or(Ok(()), |span| {
        Err(unsupported("likelihood weights", span)
            .help("repeat each row of the data by its weight"))
    })
}

/// Between phases, assigning to an estimated parameter only moves its start.
fn drop_restarts(steps: &mut Vec<Step>, state: &State) {
    let is_estimated = |variable| {
        let unknown = state
            .globals
            .get(variable)
            .and_then(|global: &super::run::Global| global.unknown.as_ref());
        unknown.is_some_and(|unknown| unknown.phase.iter().all(|phase| *phase >= 0))
    };
    steps.retain(|step| !matches!(&step.kind, StepKind::Assign(target, ..) if target.base().is_some_and(is_estimated)));
    for step in steps {
        step.parts_mut()
            .1
            .into_iter()
            .for_each(|block| drop_restarts(block, state));
    }
}
