//! The steps of procedures and block functions.

use super::{Binding, Checker, Local, SymbolKind};
use crate::diagnostic::Diagnostic;
use crate::syntax::{Expr, Step, StepKind};

impl<'a> Checker<'a> {
    pub(super) fn procedure(&mut self, steps: &'a [Step]) {
        self.place.procedural = true;
        for step in steps {
            self.step(step);
            // The outermost variables are global.
            if matches!(step.kind, StepKind::Variable(..)) {
                self.locals.pop();
            }
        }
    }

    pub(super) fn block(&mut self, steps: &'a [Step]) {
        let outer = self.locals.len();
        steps.iter().for_each(|step| self.step(step));
        self.locals.truncate(outer);
    }

    fn loop_body(&mut self, steps: &'a [Step]) {
        let outer = std::mem::replace(&mut self.place.in_loop, true);
        self.block(steps);
        self.place.in_loop = outer;
    }

    fn step(&mut self, step: &'a Step) {
        let outer = self.locals.len();
        let variable = |name| Local {
            name,
            dimension: None,
            assignable: true,
        };
        match &step.kind {
            StepKind::Variable(heading, value) => {
                self.binders(&heading.binders);
                self.expression(value);
                self.locals.truncate(outer);
                self.locals.push(variable(&heading.name.text));
            }
            StepKind::Alias(name, view) => {
                self.expression(view);
                self.locals.push(variable(&name.text));
            }
            StepKind::Repoint(target, value) | StepKind::Assign(target, _, value) => {
                self.target(target);
                self.expression(value);
            }
            StepKind::Call(call) => self.expression(call),
            StepKind::For(binders, body) => {
                self.binders(binders);
                self.loop_body(body);
                self.locals.truncate(outer);
            }
            StepKind::While(condition, limit, body) => {
                self.expression(condition);
                limit.iter().for_each(|limit| self.expression(limit));
                self.loop_body(body);
            }
            StepKind::If(branches, otherwise) => {
                for (condition, body) in branches {
                    self.expression(condition);
                    self.block(body);
                }
                self.block(otherwise);
            }
            StepKind::Break | StepKind::Continue if !self.place.in_loop => self.error(
                Diagnostic::error("outside_loop", format!("`{}` is not inside a loop", step.span.text()))
                    .at(&step.span, "")
                    .help("use it inside `for` or `while`; `return` leaves a function"),
            ),
            StepKind::Return(_) if !self.place.in_function => self.error(
                Diagnostic::error("outside_function", "`return` is not inside a function")
                    .at(&step.span, "")
                    .help("a procedure's results are its outermost `var`s; put the steps to be skipped under an `if`"),
            ),
            StepKind::Return(value) => value.iter().for_each(|value| self.expression(value)),
            StepKind::Break | StepKind::Continue | StepKind::Fail(_) => {}
        }
    }

    fn target(&mut self, target: &'a Expr) {
        self.expression(target);
        let name = target.base();
        let assignable = match self.checked.binding(name) {
            Binding::Local(place) => self.locals[place as usize].assignable,
            Binding::Global(symbol) => self.checked.symbols[symbol].kind == SymbolKind::Variable,
            Binding::Number(_) | Binding::Missing => false,
            // A call that gives a view, or a name already reported.
            _ => true,
        };
        if !assignable {
            let text = name.span.text();
            let message = format!("`{text}` cannot be assigned to");
            let fix = format!("only a `var` can change; work on a copy: `var copy = {text}`");
            self.reject("not_assignable", &name.span, &message, &fix);
        }
    }
}
