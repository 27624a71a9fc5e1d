//! C++ statements to steps.

use super::builder::{Builder, refused, unsupported};
use super::program::{end_passes_with, has_own};
use crate::admb::syntax::{
    Binary, Case, Element, Expression, ExpressionKind, Loop, Statement, StatementKind, Unary,
};
use crate::admb::tree::{Head, Id, Kind, Step, Term};
use crate::diagnostic::Span;
use crate::syntax::BinaryOp::Equal;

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
            return self.refuse(error, &statement.span);
        }
        let first = self.frame.steps.len();
        self.depth += 1;
        self.statement_kind(&statement.kind, &statement.span);
        self.depth -= 1;
        if let Some(step) = self.frame.steps.get_mut(first) {
            let (own, given) = (&mut step.comments, statement.comments.clone());
            own.above.splice(0..0, given.above);
            own.after = given.after.or(own.after.take());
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
                let blocks = [self.block([&**then]), self.block(otherwise.as_deref())];
                self.push(Step::branch(condition, blocks, span));
            }
            StatementKind::For(start, repeated) => {
                let (steps, ()) =
                    self.collect(|this| this.for_loop(start.as_deref(), repeated, span));
                self.frame.steps.extend(steps);
            }
            StatementKind::While(repeated) => self.while_loop(repeated, span),
            StatementKind::DoWhile(Loop {
                condition, body, ..
            }) => {
                let mut body = self.block([&**body]);
                let (mut test, holds) = self.test(condition.as_ref());
                test.push(break_unless(
                    holds,
                    condition.as_ref().map_or(span, |each| &each.span),
                ));
                end_passes_with(&mut body, &test);
                self.push(Step::new(Kind::While, [Term::number(1.0)], span).around([body]));
            }
            StatementKind::Switch { value, cases } => self.switch(value, cases, span),
            StatementKind::Break => self.emit(Kind::Break, [], span),
            StatementKind::Continue => self.emit(Kind::Continue, [], span),
            StatementKind::Return(value) => self.return_value(value.as_ref(), span),
            StatementKind::Allocate(_) => {
                self.refuse(unsupported("a declaration here", span), span)
            }
            StatementKind::Unsupported { names } => self.unreadable(names, span),
        }
    }

    fn return_value(&mut self, value: Option<&Expression>, span: &Span) {
        let (Some(value), Some(function)) = (value, self.frame.function) else {
            return self.emit(Kind::Return, [], span);
        };
        if self.program.functions[function].returns.element == Element::Void {
            self.effect(value);
            return self.emit(Kind::Return, [], span);
        }
        let value = self.expression(value);
        let returns = &mut self.program.functions[function].returns;
        if returns.element == Element::Inferred {
            *returns = value.of.clone();
        }
        let code = value.converted(returns);
        self.emit(Kind::Return, [code], span);
    }

    /// Code that was not parsed may change any variable that it names, and anything at all if it jumps or calls.
    fn unreadable(&mut self, names: &[String], span: &Span) {
        let what = "this C++, which it cannot read";
        let is_wild = |name: &String| {
            ["goto", "return", "break", "continue", "throw"].contains(&name.as_str())
                || self.is_function(name)
        };
        if names.is_empty() || names.iter().any(is_wild) {
            let what = if span.text().starts_with("include") {
                "including a file that is not beside the template"
            } else {
                what
            };
            return self.refuse(unsupported(what, span), span);
        }
        let variables = names.iter().filter_map(|name| self.lookup(name));
        let changed = refused(what, span, variables.map(|id| Term::variable(id).written()));
        self.emit(Kind::Call, [changed.code], span);
    }

    fn for_loop(&mut self, start: Option<&Statement>, repeated: &Loop, span: &Span) {
        start.into_iter().for_each(|start| self.statement(start));
        let Some((counter, ends)) = self.counted(repeated) else {
            return self.while_loop(repeated, span);
        };
        match self.frame.steps.last_mut() {
            Some(start) if start.declared().is_some() => start.terms[0] = Term::number(0.0),
            _ => drop(self.frame.steps.pop()),
        }
        let body = self.block([&*repeated.body]);
        self.push(Step::count(counter, ends, body, span));
    }

    /// The counter, its first value and its last, if the loop that has just been started counts up by one.
    fn counted(&mut self, repeated: &Loop) -> Option<(Id, [Term; 2])> {
        let start = self.frame.steps.last()?;
        let (counter, first) = match (&start.kind, &start.terms[..]) {
            (Kind::Declare(counter), [first]) => (*counter, first.clone()),
            (Kind::Assign(None), [counter, first]) => (counter.id()?, first.clone()),
            _ => return None,
        };
        let is_counter = |expression: &Expression| {
            expression.name().and_then(|name| self.lookup(name)) == Some(counter)
        };
        let is_one =
            |expression: &Expression| matches!(expression.kind, ExpressionKind::Integer(1));
        let steps_by_one = match &repeated.step.as_ref()?.kind {
            ExpressionKind::Unary(Unary::PreIncrement | Unary::PostIncrement, target) => {
                is_counter(target)
            }
            ExpressionKind::Assign(Some(Binary::Add), target, amount) => {
                is_counter(target) && is_one(amount)
            }
            _ => false,
        };
        let ExpressionKind::Binary(test @ (Binary::Less | Binary::LessOrEqual), left, limit) =
            &repeated.condition.as_ref()?.kind
        else {
            return None;
        };
        let of = &self.program.variables[counter].of;
        if !(steps_by_one && is_counter(left) && of.element == Element::Integer && of.rank == 0) {
            return None;
        }
        let (before, limit) = self.collect(|this| this.scalar(limit));
        if !before.is_empty() || limit.code.has_effects() || limit.code.mentions(counter) {
            return None;
        }
        let strict = *test == Binary::Less;
        let last = match limit.is_whole() {
            true => limit.code,
            false => Term::call(if strict { "ceil" } else { "floor" }, [limit.code]),
        };
        let last = if strict { last.offset(-1.0) } else { last };
        Some((counter, [first, last]))
    }

    /// A loop's condition, with the steps that must come before it.
    fn test(&mut self, condition: Option<&Expression>) -> (Vec<Step>, Term) {
        self.collect(|this| {
            condition.map_or(Term::number(1.0), |each| this.scalar(each).condition())
        })
    }

    fn while_loop(&mut self, repeated: &Loop, span: &Span) {
        let (mut before, mut holds) = self.test(repeated.condition.as_ref());
        let mut body = self.block([&*repeated.body]);
        let (advance, ()) =
            self.collect(|this| repeated.step.iter().for_each(|step| this.effect(step)));
        end_passes_with(&mut body, &advance);
        if !before.is_empty() || holds.has_effects() {
            before.push(break_unless(holds, span));
            holds = Term::number(1.0);
        }
        before.extend(body);
        self.push(Step::new(Kind::While, [holds], span).around([before]));
    }

    /// A chain of `if`s, each holding its case and those that it falls into.
    fn switch(&mut self, value: &Expression, cases: &[Case], span: &Span) {
        let mut value = self.scalar(value).whole();
        if value.has_effects() {
            let held = self.temporary("switched", Element::Integer);
            self.emit(Kind::Declare(held), [value], span);
            value = Term::variable(held);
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
                Some(label) => arms.push((self.scalar(label).code, body, &label.span)),
                None => chain = body,
            }
        }
        for (label, body, span) in arms.into_iter().rev() {
            chain = vec![Step::branch(
                value.clone().join(Equal, label),
                [body, chain],
                span,
            )];
        }
        if !has_own(&chain, &[Kind::Break]) {
            return self.frame.steps.extend(chain);
        }
        if has_own(&chain, &[Kind::Continue]) {
            let error = unsupported("a `switch` with both `continue` and an early `break`", span);
            return self.refuse(error, span);
        }
        let once = self.temporary("once", Element::Integer);
        self.push(Step::count(once, [1.0, 1.0].map(Term::number), chain, span));
    }
}

fn break_unless(holds: Term, span: &Span) -> Step {
    let leave = vec![Step::new(Kind::Break, [], span)];
    Step::branch(Term::new(Head::Not, [holds]), [leave, Vec::new()], span)
}

fn drop_final_breaks(steps: &mut Vec<Step>) {
    steps.pop_if(|step| step.kind == Kind::Break);
    if let Some(last) = steps.last_mut().filter(|step| step.kind == Kind::If) {
        last.blocks.iter_mut().for_each(drop_final_breaks);
    }
}
