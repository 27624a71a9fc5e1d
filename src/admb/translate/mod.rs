//! From a template, and the state that its preliminary calculations leave, to the text of a spec.
//!
//! The procedure becomes steps (`statement`, `effect`, `expression`, `object`, `call`), which are repeated if one
//! evaluation depends on another (`evaluations`). Conditions on fixed switches are settled (`decide`), steps that
//! reach neither the objective nor a report are dropped (`slice`), and the rest is given its names (`resolve`) and
//! printed with the data that it needs (`spec`).

mod access;
mod builder;
mod builtin;
mod call;
mod decide;
mod effect;
mod evaluations;
mod expression;
mod globals;
mod library;
mod object;
mod program;
mod resolve;
mod slice;
mod spec;
mod statement;
mod tables;
#[cfg(test)]
mod tests;

use self::access::Access;
use self::builder::{Builder, unsupported};
use self::program::Program;
use self::slice::Slice;
use super::run::{Carried, State};
use super::syntax::{DeclarationKind, Element, FunctionKind, Statement, Template, Type};
use super::tree::{Head, Id, Kind, Step, Term};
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
    /// Its main body calls its last two functions, BETWEEN_PHASES_SECTION and PROCEDURE_SECTION.
    program: Program,
    objective: Id,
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
        let mut between = builder.block(&template.between_phases);
        drop_restarts(&mut between, state);
        let procedure = builder.block(&template.procedure);
        let (mut program, span) = (builder.program, &state.globals[objective].span);
        for (name, body) in [
            ("between_phases", between),
            ("procedure_section", procedure),
        ] {
            let section = program.add_function(name, Type::new(Element::Void, 0), span);
            program.functions[section].body = body;
            let call = Term::new(Head::Function(section), []);
            program.main.push(Step::new(Kind::Call, [call], span));
        }
        Ok(Self {
            template,
            state,
            carried,
            program,
            objective,
        })
    }

    /// The `sdreport` variables that have cells.
    pub fn reports(&self) -> Vec<Id> {
        let globals = &self.state.globals;
        let reported =
            (0..globals.len()).filter(|id| globals[*id].kind == DeclarationKind::Reported);
        reported
            .filter(|id| !globals[*id].values.is_empty())
            .collect()
    }

    /// Those of the reports that need the step at this place, if the objective can do without it.
    pub fn reports_needing(&self, place: &Span, reports: &[Id]) -> Vec<Id> {
        let (program, _) = self.arrange(reports);
        let access = Access::new(&program);
        let is_place =
            |span: &Span| (span.start, &span.source.name) == (place.start, &place.source.name);
        let is_there = |step: &Step| {
            let label = step.refusal().and_then(|error| error.labels.first());
            is_place(&step.span) || label.is_some_and(|(span, _)| is_place(span))
        };
        let needs = |report: &Id| {
            let slice = Slice::new(&program, &access, [*report]);
            program
                .steps()
                .any(|step| slice.keeps(step) && is_there(step))
        };
        reports.iter().copied().filter(needs).collect()
    }
}

/// Refuses what makes ADMB's objective other than the procedure's.
fn refuse_hidden_terms(template: &Template) -> Result<(), Diagnostic> {
    let priors = template
        .functions
        .iter()
        .filter(|each| each.kind == FunctionKind::Prior);
    let priors = priors.map(|prior| &prior.span);
    if let Some(span) = template.unknown_sections.iter().chain(priors).next() {
        let word = span.text().split_whitespace().next().unwrap_or_default();
        let fix = "add its terms to the objective in PROCEDURE_SECTION";
        return Err(unsupported(word, span).help(fix));
    }
    let code = [&template.parameters, &template.preliminary_calcs];
    let expressions = code.into_iter().flatten().flat_map(Statement::expressions);
    let weights = expressions.filter(|part| part.name() == Some("set_multinomial_weights"));
    weights.last().map_or(Ok(()), |weights| {
        let fix = "repeat each row of the data by its weight";
        Err(unsupported("likelihood weights", &weights.span).help(fix))
    })
}

/// Between phases, assigning to an estimated parameter only moves its start.
fn drop_restarts(steps: &mut Vec<Step>, state: &State) {
    let restarts = |step: &Step| {
        let unknown = state.unknown(step.terms.first()?.storage()?)?;
        Some(unknown.phase.iter().all(|phase| *phase >= 0))
    };
    steps.retain(|step| !(matches!(step.kind, Kind::Assign(_)) && restarts(step) == Some(true)));
    for block in steps.iter_mut().flat_map(|step| &mut step.blocks) {
        drop_restarts(block, state);
    }
}
