//! The evaluations that ADMB would make to arrive at its objective and its reports.

use super::access::{Access, Set};
use super::program::{Program, Role};
use super::slice::Slice;
use super::{Draft, decide};
use crate::admb::syntax::{DeclarationKind, Element, Type};
use crate::admb::tree::{Head, Id, Kind, Step, Term, walk_steps};
use crate::diagnostic::Span;
use crate::syntax::BinaryOp::{GreaterOrEqual, Less};

impl Draft<'_> {
    /// The evaluations that give ADMB's objective and reports, and the variable that then holds the objective.
    ///
    /// One evaluation is enough unless values are carried from one to the next, or code under `sd_phase()`
    /// would disturb the objective.
    pub(super) fn arrange(&self, reports: &[Id]) -> (Program, Id) {
        let mut program = self.program.clone();
        let (phase, sd_phase) = (program.phase, program.sd_phase);
        let span = &self.state.globals[self.objective].span;
        let assign = |variable, value| Step::assign(Term::variable(variable), value, span);
        decide::conditions(
            &mut program,
            self.state,
            reports.is_empty().then_some(sd_phase),
        );
        decide::loops(&mut program);

        let forget = self.forget(&Access::new(&program).written, span);
        let sections = &self.program.main[..];
        let again = [&forget, &sections[1..]].concat();
        let mut main = Vec::new();
        if self.carried.across_phases {
            let earlier = [Term::number(1.0), self.phase_now().offset(-1.0)];
            main.push(Step::count(
                phase,
                earlier,
                [sections, &forget].concat(),
                span,
            ));
        } else if self.last_estimated_phase() < self.state.last_phase {
            main.push(assign(phase, self.phase_now()));
        }
        let first_evaluation = main.len();
        main.extend_from_slice(sections);
        (1..self.carried.passes).for_each(|_| main.extend(again.clone()));
        program.main = main;

        let access = Access::new(&program);
        let fit = Slice::new(&program, &access, [self.objective]);
        let is_last = match fit.mentioned.contains(phase) {
            true => Term::variable(phase)
                .join(GreaterOrEqual, Term::number(self.state.last_phase as f64)),
            false => Term::number(1.0),
        };
        let mut objective = self.objective;
        if fit.mentioned.contains(sd_phase) && !reports.is_empty() {
            objective =
                program.add_variable("minimised", Type::new(Element::Real, 0), Role::Setting);
            let reporting = [vec![assign(sd_phase, Term::number(1.0))], again].concat();
            program.main.extend([
                assign(objective, Term::variable(self.objective)),
                Step::branch(is_last, [reporting, Vec::new()], span),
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
        let reset = written.ones().filter_map(|id| {
            let global = self.state.globals.get(id)?;
            let mut phases = global.unknown.iter().flat_map(|unknown| &unknown.phase);
            let estimated = phases.any(|phase| *phase >= 0);
            let value = match global.kind {
                DeclarationKind::Objective => Term::number(0.0),
                _ if estimated => Term::new(Head::Parameter(id), []),
                _ if global.of.differentiable => Term::call("detach", [Term::variable(id)]),
                _ => return None,
            };
            Some(Step::assign(Term::variable(id), value, span))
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
    fn phase_now(&self) -> Term {
        let now = Term::call("current_phase", []);
        let (estimated, last) = (self.last_estimated_phase(), self.state.last_phase);
        if estimated >= last {
            return now;
        }
        let early = now.clone().join(Less, Term::number(estimated as f64));
        Term::new(Head::If, [early, now, Term::number(last as f64)])
    }
}

/// Writes the last two functions, the sections, in place if each is called once and never returns early.
fn inline_if_alone(program: &mut Program) {
    for function in program.functions.len() - 2..program.functions.len() {
        let (main, body) = (&mut program.main, &mut program.functions[function].body);
        let is_call = |step: &Step| step.function() == Some(function);
        if walk_steps(main).filter(|step| is_call(step)).count() == 1
            && walk_steps(body).all(|step| step.kind != Kind::Return)
            && let Some(at) = main.iter().position(is_call)
        {
            main.splice(at..=at, std::mem::take(body));
        }
    }
}
