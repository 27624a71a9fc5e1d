//! C++ statements to steps.

use super::builder::{Builder, refused, unsupported};
use super::code::{Code, Role, Step, StepKind, VariableId, end_passes_with, has_own};
use crate::admb::syntax::{
    Binary, Case, Element, Expression, ExpressionKind, Statement, StatementKind, Type, Unary,
};
use crate::diagnostic::Span;

impl Builder<'_> {
    pub fn block<'s>(&mut self, statements: impl IntoIterator<Item = &'s Statement>) -> Vec<Step> {
        let translate = |this: &mut Self| {
            for statement in statements {
                if this.frame.steps.last().is_some_and(Step::leaves) {
                    break;
                }
                this.statement(statement);
            }
        };
        self.collect(translate).0
    }

    fn statement(&mut self, statement: &Statement) {
        if let Some(error) = self.limit(&statement.span) {
            return self.emit(StepKind::Refuse(error), &statement.span);
        }
        let first = self.frame.steps.len();
        self.depth += 1;
        self.statement_kind(&statement.kind, &statement.span);
        self.depth -= 1;
        if let Some(step) = self.frame.steps.get_mut(first) {
            step.comments
                .above
                .splice(0..0, statement.comments.above.iter().cloned());
            step.comments.after = statement
                .comments
                .after
                .clone()
                .or(step.comments.after.take());
        }
    }

    fn statement_kind(&mut self, kind: &StatementKind, span: &Span) {
        match kind {
            StatementKind::Expression(expression) => self.effect(expression),
            StatementKind::Declare(locals) => locals.iter().for_each(|local| self.local(local)),
            StatementKind::Block(body) => {
                let steps = self.block(body);
                self.frame.steps.extend(steps);
            }
            StatementKind::If {
                condition,
                then,
                otherwise,
            } => {
                let condition = self.scalar(condition).condition();
                let (then, otherwise) = (self.block([&**then]), self.block(otherwise.as_deref()));
                self.emit(StepKind::If(condition, then, otherwise), span);
            }
            StatementKind::For {
                start,
                condition,
                step,
                body,
            } => {
                let heading = (start.as_deref(), condition.as_ref(), step.as_ref());
                let (steps, ()) = self.collect(|this| this.for_loop(heading, body, span));
                self.frame.steps.extend(steps);
            }
            StatementKind::While { condition, body } => {
                self.while_loop(Some(condition), body, None, span)
            }
            StatementKind::DoWhile { body, condition } => {
                let mut body = self.block([&**body]);
                let (test, ()) = self.collect(|this| {
                    let holds = this.scalar(condition).condition();
                    this.break_unless(holds, &condition.span);
                });
                end_passes_with(&mut body, &test);
                self.emit(StepKind::While(Code::number(1.0), body), span);
            }
            StatementKind::Switch { value, cases } => self.switch(value, cases, span),
            StatementKind::Break => self.emit(StepKind::Break, span),
            StatementKind::Continue => self.emit(StepKind::Continue, span),
            StatementKind::Return(value) => self.return_value(value.as_ref(), span),
            StatementKind::Allocate(_) => self.emit(
                StepKind::Refuse(unsupported("a declaration here", span)),
                span,
            ),
            StatementKind::Unsupported { names } => self.unreadable(names, span),
        }
    }

    fn return_value(&mut self, value: Option<&Expression>, span: &Span) {
        let (Some(value), Some(function)) = (value, self.frame.function) else {
            return self.emit(StepKind::Return(None), span);
        };
        if self.program.functions[function].returns.element == Element::Void {
            self.effect(value);
            return self.emit(StepKind::Return(None), span);
        }
        let value = self.expression(value);
        let returns = &mut self.program.functions[function].returns;
        if returns.element == Element::Inferred {
            *returns = value.of.clone();
        }
        let code = value.converted(returns);
        self.emit(StepKind::Return(Some(code)), span);
    }

    /// Code that was not parsed may change any variable that it names, and anything at all if it jumps or calls.
    fn unreadable(&mut self, names: &[String], span: &Span) {
        let what = "this C++, which it cannot read";
        let is_wild = |name: &String| {
            ["goto", "return", "break", "continue", "throw"].contains(&name.as_str())
                || self
                    .template
                    .functions
                    .iter()
                    .any(|function| function.name == *name)
        };
        if names.is_empty() || names.iter().any(is_wild) {
            let what = if span.text().starts_with("include") {
                "including a file that is not beside the template"
            } else {
                what
            };
            return self.emit(StepKind::Refuse(unsupported(what, span)), span);
        }
        let variables = names.iter().filter_map(|name| self.lookup(name));
        let parts: Vec<_> = variables
            .map(|variable| Code::variable(variable).written())
            .collect();
        self.emit(StepKind::Evaluate(refused(what, span, parts).code), span);
    }

    fn for_loop(
        &mut self,
        heading: (Option<&Statement>, Option<&Expression>, Option<&Expression>),
        body: &Statement,
        span: &Span,
    ) {
        let (start, condition, step) = heading;
        start.into_iter().for_each(|start| self.statement(start));
        let Some((counter, first, last)) = self.counted(condition, step) else {
            return self.while_loop(condition, body, step, span);
        };
        if let Some(Step {
            kind: StepKind::Declare(_, start),
            ..
        }) = self.frame.steps.last_mut()
        {
            *start = Code::number(0.0);
        } else {
            self.frame.steps.pop();
        }
        let body = self.block([body]);
        self.emit(StepKind::For(counter, [first, last], body), span);
    }

    /// The counter, its first value and its last, if the loop that has just been started counts up by one.
    fn counted(
        &mut self,
        condition: Option<&Expression>,
        step: Option<&Expression>,
    ) -> Option<(VariableId, Code, Code)> {
        let (counter, first) = match &self.frame.steps.last()?.kind {
            StepKind::Declare(counter, first) => (*counter, first.clone()),
            StepKind::Assign(counter, "=", first) => (counter.as_variable()?, first.clone()),
            _ => return None,
        };
        let is_counter = |expression: &Expression| {
            expression.name().and_then(|name| self.lookup(name)) == Some(counter)
        };
        let is_one =
            |expression: &Expression| matches!(expression.kind, ExpressionKind::Integer(1));
        let steps_by_one = match &step?.kind {
            ExpressionKind::Unary(Unary::PreIncrement | Unary::PostIncrement, target) => {
                is_counter(target)
            }
            ExpressionKind::Assign(Some(Binary::Add), target, amount) => {
                is_counter(target) && is_one(amount)
            }
            _ => false,
        };
        let ExpressionKind::Binary(test @ (Binary::Less | Binary::LessOrEqual), left, limit) =
            &condition?.kind
        else {
            return None;
        };
        let of = &self.program.variables[counter].of;
        if !(steps_by_one && is_counter(left) && of.element == Element::Integer && of.rank == 0) {
            return None;
        }
        let (before, limit) = self.collect(|this| this.scalar(limit));
        if !before.is_empty()
            || limit.code.has_effects()
            || limit.code.any(&|part| part.as_variable() == Some(counter))
        {
            return None;
        }
        let strict = *test == Binary::Less;
        let last = match limit.is_whole() {
            true => limit.code,
            false => Code::builtin(if strict { "ceil" } else { "floor" }, [limit.code]),
        };
        Some((counter, first, if strict { last.plus(-1.0) } else { last }))
    }

    fn while_loop(
        &mut self,
        condition: Option<&Expression>,
        body: &Statement,
        step: Option<&Expression>,
        span: &Span,
    ) {
        let test = |this: &mut Self| {
            condition.map_or(Code::number(1.0), |condition| {
                this.scalar(condition).condition()
            })
        };
        let (before, holds) = self.collect(test);
        let mut body = self.block([body]);
        let (advance, ()) =
            self.collect(|this| step.into_iter().for_each(|step| this.effect(step)));
        end_passes_with(&mut body, &advance);
        if before.is_empty() && !holds.has_effects() {
            return self.emit(StepKind::While(holds, body), span);
        }
        let (test, ()) = self.collect(|this| this.break_unless(holds, span));
        self.emit(
            StepKind::While(Code::number(1.0), [before, test, body].concat()),
            span,
        );
    }

    fn break_unless(&mut self, holds: Code, span: &Span) {
        let leave = vec![Step::new(StepKind::Break, span)];
        self.emit(StepKind::If(holds.prefixed("not"), leave, Vec::new()), span);
    }

    /// A chain of `if`s, each holding its case and those that it falls into.
    fn switch(&mut self, value: &Expression, cases: &[Case], span: &Span) {
        let mut value = self.scalar(value).whole();
        if value.has_effects() {
            let held =
                self.program
                    .add_variable("switched", Type::new(Element::Integer, 0), Role::Local);
            self.emit(
                StepKind::Declare(held, std::mem::replace(&mut value, Code::variable(held))),
                span,
            );
        }
        let mut arms = Vec::new();
        let mut chain = Vec::new();
        for (at, case) in cases.iter().enumerate() {
            let (mut body, ()) = self.collect(|this| {
                // A later case can use what an earlier one declared.
                let skipped = cases[..at].iter().flat_map(|case| &case.body);
                let declarations =
                    skipped.filter(|statement| matches!(statement.kind, StatementKind::Declare(_)));
                declarations.for_each(|statement| this.statement(statement));
                let steps = this.block(cases[at..].iter().flat_map(|case| &case.body));
                this.frame.steps.extend(steps);
            });
            drop_final_breaks(&mut body);
            match &case.label {
                Some(label) => arms.push((
                    value.clone().with("==", self.scalar(label).code),
                    body,
                    &label.span,
                )),
                None => chain = body,
            }
        }
        for (condition, body, span) in arms.into_iter().rev() {
            chain = vec![Step::new(StepKind::If(condition, body, chain), span)];
        }
        if !has_own(&chain, &|kind| matches!(kind, StepKind::Break)) {
            return self.frame.steps.extend(chain);
        }
        if has_own(&chain, &|kind| matches!(kind, StepKind::Continue)) {
            let error = unsupported("a `switch` with both `continue` and an early `break`", span);
            return self.emit(StepKind::Refuse(error), span);
        }
        let once = self
            .program
            .add_variable("once", Type::new(Element::Integer, 0), Role::Local);
        self.emit(
            StepKind::For(once, [Code::number(1.0), Code::number(1.0)], chain),
            span,
        );
    }
}

fn drop_final_breaks(steps: &mut Vec<Step>) {
    steps.pop_if(|step| matches!(step.kind, StepKind::Break));
    if let Some(Step {
        kind: StepKind::If(_, then, otherwise),
        ..
    }) = steps.last_mut()
    {
        drop_final_breaks(then);
        drop_final_breaks(otherwise);
    }
}
