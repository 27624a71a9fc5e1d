//! C++ statements to steps.

use super::builder::{Builder, Value, codes, describe, refused, unsupported};
use super::code::{Code, Head, Role, Step, StepKind, VariableId, end_passes_with, has_own};
use crate::admb::syntax::{
    Binary, Case, Element, Expression, ExpressionKind, Initialiser, Local, Statement,
    StatementKind, Type, Unary,
};
use crate::diagnostic::Span;

pub fn is_spline(of: &Type) -> bool {
    matches!(&of.element, Element::Class(name) if name.trim_start_matches('v') == "cubic_spline_function")
}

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

    fn local(&mut self, local: &Local) {
        let span = &local.span;
        let given: Vec<Value> = match &local.initialiser {
            Initialiser::None => Vec::new(),
            Initialiser::Value(value) => vec![self.expression(value)],
            Initialiser::Arguments(arguments) => self.expressions(arguments),
            Initialiser::CArray { sizes, .. } => {
                let ends =
                    |size: Value| [Code::number(0.0), size.whole().plus(-1.0)].map(Value::integer);
                self.expressions(sizes).into_iter().flat_map(ends).collect()
            }
        };
        let of = match (&local.of.element, given.first()) {
            (Element::Inferred, Some(value)) => Type {
                reference: local.of.reference,
                ..value.of.clone()
            },
            (Element::Inferred, None) => Type::new(Element::Real, 0),
            _ => local.of.clone(),
        };
        let variable = self.declare(&local.name, of.clone(), Role::Local);
        self.program.variables[variable].unallocated =
            given.len() != 1 && given.len() < 2 * of.rank;
        let kind = match &given[..] {
            _ if local.is_static && !of.constant => StepKind::Declare(
                variable,
                refused("a `static` variable in a function", span, codes(given)).code,
            ),
            [value] if shares_storage(&of, value) && of.rank > 0 => {
                StepKind::Alias(variable, value.code.clone())
            }
            [value] if shares_storage(&of, value) && !of.constant => {
                let what = "a reference to a number";
                StepKind::Declare(
                    variable,
                    refused(what, span, [value.code.clone().written()]).code,
                )
            }
            _ => StepKind::Declare(variable, self.construct(&of, given, span).code),
        };
        self.emit(kind, span);
        if let Initialiser::CArray { values, .. } = &local.initialiser {
            for (at, value) in values.iter().enumerate() {
                let value = match of.rank {
                    1 => self.scalar(value).converted(&of),
                    _ => refused("values for a C array of several dimensions", span, []).code,
                };
                let cell = Code::variable(variable).index(Code::number(at as f64));
                self.emit(StepKind::Assign(cell, "=", value), span);
            }
        }
    }

    /// A new object from the arguments of its constructor, or a cast.
    pub fn construct(&mut self, of: &Type, mut given: Vec<Value>, span: &Span) -> Value {
        let result = |code| Value {
            code,
            of: of.clone(),
        };
        if is_spline(of) && (2..=4).contains(&given.len()) && !of.pointer {
            given.resize(4, Value::integer(Code::number(0.0)));
            return result(Code::library("spline_through", codes(given)));
        }
        let is_numeric = result(Code::number(0.0)).is_numeric();
        match &given[..] {
            _ if !is_numeric => {}
            [] if of.rank == 0 => return result(Code::number(0.0)),
            [] => {
                return result(Code::new(
                    Head::Zeros,
                    [Code::number(1.0), Code::number(0.0)],
                ));
            }
            [value] if value.of.rank == of.rank => {
                let narrows =
                    value.of.differentiable && !of.differentiable && of.element == Element::Real;
                let code = given.remove(0).converted(of);
                return result(if narrows {
                    Code::builtin("detach", [code])
                } else {
                    code
                });
            }
            [value] if value.of.element == Element::Text && of.rank == 1 => {
                if let Some(code) = listed(span.text()) {
                    return result(code);
                }
            }
            _ if given.len().is_multiple_of(2) && given.len() <= 2 * of.rank => {
                // Rows left without a range are empty until something is assigned to them.
                if given.len() < 2 * of.rank {
                    given.extend([1.0, 0.0].map(|end| Value::integer(Code::number(end))));
                }
                // An end that is an array has an entry for each row of the dimensions before it.
                let by_row = |end: Value| match end.of.rank {
                    0 => end.whole(),
                    rank => (0..rank).fold(end.whole(), |code, level| {
                        code.index(Code::new(Head::Row(level), []))
                    }),
                };
                return result(Code::new(
                    Head::Zeros,
                    given.into_iter().map(by_row).collect::<Vec<_>>(),
                ));
            }
            _ => {}
        }
        result(
            refused(
                format_args!("making {} in this way", describe(of)),
                span,
                codes(given),
            )
            .code,
        )
    }
}

/// The vector that ADMB reads from text such as `"{1, 2, 3}"`, found in the C++ that holds it.
pub fn listed(source: &str) -> Option<Code> {
    let inner = source.split_once("\"{")?.1.split_once('}')?.0;
    let items = inner.split([',', ' ']).filter(|item| !item.is_empty());
    let numbers: Option<Vec<_>> = items
        .map(|item| item.trim().parse().ok().map(Code::number))
        .collect();
    Some(Code::new(
        Head::List,
        numbers.filter(|numbers| !numbers.is_empty())?,
    ))
}

/// Copying an ADMB array into a new variable of its own type shares the cells.
fn shares_storage(of: &Type, value: &Value) -> bool {
    let same = (of.rank, &of.element, of.differentiable)
        == (value.of.rank, &value.of.element, value.of.differentiable);
    same && value.is_numeric() && value.code.base().is_some() && (of.rank > 0 || of.reference)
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
