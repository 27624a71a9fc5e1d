//! The evaluations that ADMB would make to arrive at its objective and its reports.

use super::access::{Access, Set};
use super::code::{Code, Function, Head, Program, Role, Step, StepKind, VariableId, walk_steps};
use super::slice::Slice;
use super::{Draft, Settings, decide};
use crate::admb::syntax::{Comments, DeclarationKind, Element, Type};
use crate::diagnostic::Span;

impl Draft<'_> {
    /// The evaluations that give ADMB's objective and reports, and the variable that then holds the objective.
    ///
    /// One evaluation is enough unless values are carried from one to the next, or code under `sd_phase()`
    /// would disturb the objective.
    pub(super) fn arrange(&self, reports: &[VariableId]) -> (Program, VariableId) {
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
