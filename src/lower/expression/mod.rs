//! Evaluating expressions: operators and conditions here, with `binder` for sets and the sums and
//! arrays made over them, `grouping` to skip the members that a `where` would, `subscript` for cells and slices, and `call` for functions.

mod binder;
mod call;
mod grouping;
mod subscript;

use std::rc::Rc;

use super::Lowerer;
use super::stop::{Lowered, Stop, refuse};
use super::value::{Index, Value};
use crate::check::{Binding, Builtin, Purpose};
use crate::graph::{Op, Stage};
use crate::syntax::{BinaryOp, Expr, ExprKind, Name};

pub use grouping::Groupings;

impl Lowerer<'_> {
    #[inline]
    pub fn evaluate(&mut self, expr: &Expr) -> Lowered<Value> {
        let value = self.evaluate_sparse(expr)?;
        self.values.plain(value, &expr.span)
    }

    /// As `evaluate`, but a matrix is not written out.
    #[inline]
    pub fn evaluate_sparse(&mut self, expr: &Expr) -> Lowered<Value> {
        match expr.kind {
            ExprKind::Number(number) => Ok(Value::Number(number)),
            ExprKind::Name(_) => self.name(expr),
            _ => {
                self.values.count_evaluations(1);
                self.values.budget.depth += 1;
                let value = self.compound(expr);
                self.values.budget.depth -= 1;
                value
            }
        }
    }

    #[inline]
    pub fn name(&mut self, expr: &Expr) -> Lowered<Value> {
        match self.checked.binding(expr) {
            Binding::Local(place) => Ok(match self.frames.local(place) {
                Value::Reference(place) => self.frames.read(place, &self.values.globals),
                value => value.clone(),
            }),
            Binding::Global(symbol) => self.whole_array(symbol, &expr.span),
            Binding::Number(number) => Ok(Value::Number(number)),
            Binding::Missing => Ok(Value::Missing(Value::WRITTEN, 0)),
            _ => Err(Stop::Reported),
        }
    }

    fn compound(&mut self, expr: &Expr) -> Lowered<Value> {
        match &expr.kind {
            ExprKind::Index(array, subscripts) => self.index(expr, array, subscripts),
            ExprKind::Binary(op @ (BinaryOp::And | BinaryOp::Or), sides) => {
                self.logical(expr, *op == BinaryOp::Or, sides)
            }
            ExprKind::Binary(BinaryOp::In, sides) => self.membership(&sides[0], &sides[1]),
            ExprKind::Binary(op, sides) => {
                let (left, right) = (
                    self.evaluate_sparse(&sides[0])?,
                    self.evaluate_sparse(&sides[1])?,
                );
                self.values.graph().origin = expr.id;
                self.values
                    .binary(*op, &left, &right, [&sides[0].span, &sides[1].span])
            }
            ExprKind::Negate(inner) => {
                let value = self.evaluate_sparse(inner)?;
                self.values.graph().origin = expr.id;
                self.values.unary(Op::Negate, &value, &inner.span)
            }
            ExprKind::Not(inner) => {
                let value = self.evaluate(inner)?;
                self.values.graph().origin = expr.id;
                let (zero, spans) = (Value::Number(0.0), [&inner.span; 2]);
                self.values.binary(BinaryOp::Equal, &value, &zero, spans)
            }
            ExprKind::If(branches, otherwise) => self.choose(expr, branches, otherwise),
            ExprKind::Call(_, arguments) => match self.checked.binding(expr) {
                Binding::Function(declaration) => self.call(expr, declaration, arguments),
                Binding::Builtin(builtin) => self.builtin(expr, builtin, arguments),
                _ => Err(Stop::Reported),
            },
            ExprKind::Reduce(_, binders, body) => match self.checked.binding(expr) {
                Binding::Builtin(Builtin::Reduce(reduction)) => {
                    self.reduce_over(expr, reduction, binders, body)
                }
                _ => Err(Stop::Reported),
            },
            ExprKind::Build(binders, body) => self.build(binders, body, 1.0),
            ExprKind::List(items) => {
                let cells = items.iter().map(|item| self.evaluate(item));
                let cells = cells.collect::<Lowered<_>>()?;
                let mut index = Index::run(None, 1, items.len());
                index.positional = true;
                Ok(self.values.array(index, cells))
            }
            ExprKind::Solve(variable, parts) => self.search(expr, variable, &parts[..]),
            ExprKind::Argmax(variable, parts, _) => self.search(expr, variable, &parts[..]),
            ExprKind::Density(term) => self.log_density(term, &expr.span),
            ExprKind::Text(text) => Ok(Value::Text(Rc::new(text.clone()))),
            ExprKind::Number(_) | ExprKind::Name(_) => self.evaluate(expr),
            ExprKind::All | ExprKind::Pair(_) => Err(Stop::Reported),
        }
    }

    fn choose(
        &mut self,
        expr: &Expr,
        branches: &[(Expr, Expr)],
        otherwise: &Expr,
    ) -> Lowered<Value> {
        for (at, (condition, value)) in branches.iter().enumerate() {
            let test = self.evaluate(condition)?;
            match self.values.decide(&test, &condition.span)? {
                Some(true) => return self.evaluate_sparse(value),
                Some(false) => {}
                None => {
                    self.values.budget.verify_depth(&expr.span)?;
                    let rest = |this: &mut Self| {
                        let value = this.choose(expr, &branches[at + 1..], otherwise)?;
                        this.values.plain(value, &expr.span)
                    };
                    return self.both_ways(&test, expr, |this| this.evaluate(value), rest);
                }
            }
        }
        self.evaluate_sparse(otherwise)
    }

    /// `and` and `or` look at their right side only if the left leaves the answer open.
    fn logical(&mut self, expr: &Expr, or: bool, [left, right]: &[Expr; 2]) -> Lowered<Value> {
        let test = self.evaluate(left)?;
        if matches!(test, Value::Missing(..)) {
            return Ok(test);
        }
        let settled = |_: &mut Self| Ok(Value::truth(or));
        let open = |this: &mut Self| {
            let value = this.evaluate(right)?;
            this.values.graph().origin = expr.id;
            let (zero, spans) = (Value::Number(0.0), [&right.span; 2]);
            this.values.binary(BinaryOp::NotEqual, &value, &zero, spans)
        };
        match (self.values.decide(&test, &left.span)?, or) {
            (Some(holds), _) if holds == or => settled(self),
            (Some(_), _) => open(self),
            (None, true) => self.both_ways(&test, expr, settled, open),
            (None, false) => self.both_ways(&test, expr, open, settled),
        }
    }

    fn membership(&mut self, member: &Expr, set: &Expr) -> Lowered<Value> {
        let value = self.evaluate(member)?;
        if let ExprKind::List(items) = &set.kind {
            let mut found = false;
            for item in items {
                let candidate = self.evaluate(item)?;
                let (spans, purpose) = ([&member.span, &item.span], Purpose::Membership);
                let values = &mut self.values;
                match values.binary(BinaryOp::Equal, &value, &candidate, spans)? {
                    missing @ Value::Missing(..) => return Ok(missing),
                    equal => found |= values.number(&equal, &member.span, purpose)? != 0.0,
                }
            }
            return Ok(Value::truth(found));
        }
        if let (ExprKind::Binary(BinaryOp::Range, ends), Value::Label(dimension, key)) =
            (&set.kind, &value)
            && self.values.is_number(&value)
        {
            let (first, last) = (self.evaluate(&ends[0])?, self.evaluate(&ends[1])?);
            let (own, spans) = (
                Index::run(Some(*dimension), *key, 1),
                [&ends[0].span, &ends[1].span],
            );
            let between = self.values.members_between([&first, &last], &own, spans)?;
            return Ok(Value::truth(between.len() > 0));
        }
        let set = self.set(set)?;
        if matches!(value, Value::Missing(..)) {
            return Ok(value);
        }
        let key = self.values.key_in(&value, &set, &member.span)?;
        let position = key.and_then(|key| set.position(key));
        Ok(Value::truth(position.is_some()))
    }

    /// `solve` or `argmax`, whose `parts` are the two limits and then what depends on the variable.
    fn search(&mut self, expr: &Expr, variable: &Name, parts: &[Expr]) -> Lowered<Value> {
        let evaluate = |this: &mut Self, parts: &[Expr]| {
            parts
                .iter()
                .map(|part| this.evaluate(part))
                .collect::<Lowered<Vec<_>>>()
        };
        let mut values = evaluate(self, &parts[..2])?;
        // Marked as varying, so that no condition on it is decided for good.
        let unknown = self.values.graph().leaf(Stage::Parameter, f64::NAN);
        let slot = self.frames.locals.len();
        self.frames.locals.push(Value::Node(unknown));
        self.values.graph().trials.push(unknown);
        let sides = self.without_effects(expr, |this| evaluate(this, &parts[2..]));
        self.values.graph().trials.pop();
        values.extend(sides?);
        self.frames.pop_locals(slot);
        if let Some(missing) = values
            .iter()
            .find(|each| matches!(each, Value::Missing(..)))
        {
            return Ok(missing.clone());
        }
        let nodes = values
            .iter()
            .zip(parts)
            .map(|(value, part)| self.values.node(value, &part.span));
        let nodes = nodes.collect::<Lowered<Vec<_>>>()?;
        let (graph, name) = (self.values.graph(), &variable.text);
        graph.origin = expr.id;
        let ExprKind::Argmax(.., is_closed) = expr.kind else {
            let residual = graph.binary(Op::Subtract, nodes[2], nodes[3]);
            let Some(root) = graph.solve(unknown, residual, nodes[0], nodes[1]) else {
                let message = format!("this equation does not depend smoothly on `{name}`");
                return refuse(
                    "bad_solve",
                    message,
                    &expr.span,
                    format!("use `{name}` on one side of `==`"),
                );
            };
            return Ok(Value::Node(root));
        };
        if let Some(end) = (0..2).find(|&end| graph.value(nodes[end]).is_infinite()) {
            return refuse(
                "bad_argmax",
                "`argmax` needs finite limits",
                &parts[end].span,
                "give a limit beyond any place where the maximum could lie",
            );
        }
        match graph.argmax(unknown, nodes[2], [nodes[0], nodes[1]], is_closed) {
            Some(place) => Ok(self.values.value_of(place)),
            None => refuse(
                "bad_argmax",
                format!("this does not depend smoothly on `{name}`"),
                &parts[2].span,
                format!("use `{name}` after the `:`"),
            ),
        }
    }
}
