//! From a template, and the state that its preliminary calculations leave, to the text of a spec.
//!
//! The procedure becomes steps (`statement`, `effect`, `expression`, `call`). Conditions on fixed switches
//! are settled (`decide`), steps that reach neither the objective nor a report are dropped (`slice`), and
//! the rest is printed with the data that it needs (`spec`).

mod access;
mod builder;
mod call;
mod code;
mod decide;
mod effect;
mod expression;
mod globals;
mod library;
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
use self::code::{Code, Function, Head, Program, Role, Step, StepKind, VariableId, walk_steps};
use self::slice::Slice;
use super::run::{Carried, Contents, State};
use super::syntax::{Comments, DeclarationKind, Element, FunctionKind, Item, Template, Type};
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
        refuse_hidden_terms(template, state)?;
        let objective = state
            .globals
            .iter()
            .position(|global| global.kind == DeclarationKind::Objective)
            .ok_or_else(|| {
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

    /// The evaluations that give ADMB's objective and reports, and the variable that then holds the objective.
    ///
    /// One evaluation is enough unless values are carried from one to the next, or code under `sd_phase()`
    /// would disturb the objective.
    fn arrange(&self, reports: &[VariableId]) -> (Program, VariableId) {
        let Settings { phase, sd_phase } = self.settings;
        let span = &self.state.globals[self.objective].span;
        let assign = |variable, value| {
            Step::new(StepKind::Assign(Code::variable(variable), "=", value), span)
        };
        let mut program = self.program.clone();
        let procedure = program.main.split_off(self.procedure_start);
        let between = std::mem::take(&mut program.main);
        let [between, procedure] = [
            ("between_phases", between),
            ("procedure_section", procedure),
        ]
        .map(|(name, body)| {
            let (name, returns) = (name.to_owned(), Type::new(Element::Void, 0));
            program.functions.push(Function {
                name,
                arguments: Vec::new(),
                returns,
                body,
                comments: Comments::default(),
                span: span.clone(),
            });
            Step::new(
                StepKind::Evaluate(Code::new(Head::Call(program.functions.len() - 1), [])),
                span,
            )
        });
        program.main = vec![between.clone(), procedure.clone()];
        let known = if reports.is_empty() {
            vec![(sd_phase, 0.0)]
        } else {
            Vec::new()
        };
        decide::conditions(&mut program, self.state, &known);
        decide::loops(&mut program);

        let access = Access::new(&program);
        let again = [self.forget(&access.written, span), vec![procedure.clone()]].concat();
        let mut main = Vec::new();
        if self.carried.across_phases {
            let earlier = [Code::number(1.0), self.phase_now().plus(-1.0)];
            let body = [
                vec![between.clone(), procedure.clone()],
                self.forget(&access.written, span),
            ]
            .concat();
            main.push(Step::new(StepKind::For(phase, earlier, body), span));
        } else if self.last_estimated_phase() < self.state.last_phase {
            main.push(assign(phase, self.phase_now()));
        }
        let first_evaluation = main.len();
        main.extend([between, procedure]);
        (1..self.carried.passes).for_each(|_| main.extend(again.clone()));
        program.main = main;

        let access = Access::new(&program);
        let fit = Slice::new(&program, &access, &Set::of([self.objective]), sd_phase);
        let is_last = match fit.mentioned.contains(phase) {
            true => Code::variable(phase).with(">=", Code::number(self.state.last_phase as f64)),
            false => Code::number(1.0),
        };
        let mut objective = self.objective;
        if fit.mentioned.contains(sd_phase) && !reports.is_empty() {
            objective =
                program.add_variable("minimised", Type::new(Element::Real, 0), Role::Setting);
            let reporting = [vec![assign(sd_phase, Code::number(1.0))], again].concat();
            program.main.extend([
                assign(objective, Code::variable(self.objective)),
                Step::new(StepKind::If(is_last, reporting, Vec::new()), span),
            ]);
        } else if !reports.is_empty() {
            program
                .main
                .insert(first_evaluation, assign(sd_phase, is_last));
        }
        inline_if_alone(&mut program);
        (program, objective)
    }

    /// What happens between evaluations: values stay without their derivatives, and parameters are set anew.
    fn forget(&self, written: &Set, span: &Span) -> Vec<Step> {
        let changed = self
            .state
            .globals
            .iter()
            .enumerate()
            .filter(|(id, _)| written.contains(*id));
        let reset = changed.filter_map(|(id, global)| {
            let estimated = global
                .unknown
                .as_ref()
                .is_some_and(|unknown| unknown.phase.iter().any(|phase| *phase >= 0));
            let value = match global.kind {
                DeclarationKind::Objective => Code::number(0.0),
                _ if estimated => Code::new(Head::Parameter(id), []),
                _ if global.of.differentiable => Code::builtin("detach", [Code::variable(id)]),
                _ => return None,
            };
            Some(Step::new(
                StepKind::Assign(Code::variable(id), "=", value),
                span,
            ))
        });
        reset.collect()
    }

    fn last_estimated_phase(&self) -> i64 {
        let phases = self
            .state
            .unknowns()
            .flat_map(|(_, unknown)| &unknown.phase);
        phases.copied().max().unwrap_or(1).max(1)
    }

    /// ADMB's last phase can be that of a parameter with no cells, which the spec does not have.
    fn phase_now(&self) -> Code {
        let (now, last) = (
            Code::builtin("current_phase", []),
            self.last_estimated_phase(),
        );
        if last >= self.state.last_phase {
            return now;
        }
        let early = now.clone().with("<", Code::number(last as f64));
        Code::new(
            Head::Choice,
            [early, now, Code::number(self.state.last_phase as f64)],
        )
    }
}

/// Refuses what makes ADMB's objective other than the procedure's.
fn refuse_hidden_terms(template: &Template, state: &State) -> Result<(), Diagnostic> {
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
    for (global, unknown) in state.unknowns() {
        if global.kind == DeclarationKind::RandomEffect
            && unknown.lower.iter().any(|bound| bound.is_finite())
        {
            let fix = "ADMB integrates these on a scale of its own; declare them unbounded, and transform them in the procedure";
            return Err(unsupported("bounded random effects", &global.span).help(fix));
        }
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

/// Writes the last two functions, the sections, in place if each is called once and never returns early.
fn inline_if_alone(program: &mut Program) {
    let called = |step: &Step| match &step.kind {
        StepKind::Evaluate(Code {
            head: Head::Call(function),
            ..
        }) => Some(*function),
        _ => None,
    };
    for function in program.functions.len() - 2..program.functions.len() {
        let (mut calls, mut returns) = (0, false);
        walk_steps(&program.main, &mut |step| {
            calls += usize::from(called(step) == Some(function))
        });
        walk_steps(&program.functions[function].body, &mut |step| {
            returns |= matches!(step.kind, StepKind::Return(_))
        });
        if let (1, false, Some(at)) = (
            calls,
            returns,
            program
                .main
                .iter()
                .position(|step| called(step) == Some(function)),
        ) {
            program.main.splice(
                at..=at,
                std::mem::take(&mut program.functions[function].body),
            );
        }
    }
}
