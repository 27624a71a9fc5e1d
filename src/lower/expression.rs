//! Evaluating expressions.

use std::rc::Rc;

use smallvec::SmallVec;

use super::guard::Place;
use super::value::{Index, Value};
use super::{Lowered, Lowerer, Stop};
use crate::check::{Binding, Builtin};
use crate::diagnostic::{Diagnostic, Span};
use crate::graph::{Op, Stage};
use crate::syntax::{Argument, BinaryOp, Body, DeclarationKind, Expr, ExprKind, Name};

impl Lowerer<'_> {
    #[inline]
    pub(super) fn evaluate(&mut self, expr: &Expr) -> Lowered<Value> {
        match expr.kind {
            ExprKind::Number(number) => Ok(Value::Number(number)),
            ExprKind::Name(_) => self.name(expr),
            _ => {
                self.count_evaluations(1);
                self.budget.depth += 1;
                let value = self.compound(expr);
                self.budget.depth -= 1;
                value
            }
        }
    }

    #[inline]
    fn name(&mut self, expr: &Expr) -> Lowered<Value> {
        match self.checked.binding(expr) {
            Binding::Local(place) => Ok(match &self.locals[self.context.frame + place as usize] {
                Value::Reference(place) => self.read(place),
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
                let (left, right) = (self.evaluate(&sides[0])?, self.evaluate(&sides[1])?);
                self.graph().origin = expr.id;
                self.binary(*op, &left, &right, [&sides[0].span, &sides[1].span])
            }
            ExprKind::Negate(inner) => {
                let value = self.evaluate(inner)?;
                self.graph().origin = expr.id;
                self.unary(Op::Negate, &value, &inner.span)
            }
            ExprKind::Not(inner) => {
                let value = self.evaluate(inner)?;
                self.graph().origin = expr.id;
                self.binary(
                    BinaryOp::Equal,
                    &value,
                    &Value::Number(0.0),
                    [&inner.span; 2],
                )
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
                let cells = items
                    .iter()
                    .map(|item| self.evaluate(item))
                    .collect::<Lowered<_>>()?;
                Ok(self.array(
                    Index {
                        positional: true,
                        ..Index::run(None, 1, items.len())
                    },
                    cells,
                ))
            }
            ExprKind::Solve(variable, parts) => self.solve(expr, variable, parts),
            ExprKind::Text(text) => Ok(Value::Text(Rc::new(text.clone()))),
            ExprKind::Number(_) | ExprKind::Name(_) => self.evaluate(expr),
            ExprKind::All | ExprKind::Pair(_) => Err(Stop::Reported),
        }
    }

    /// Whether a condition holds; `None` if that depends on a parameter.
    #[inline]
    pub(super) fn decide(&mut self, condition: &Value, span: &Span) -> Lowered<Option<bool>> {
        match (self.known(condition), condition) {
            (Some(number), _) if number.is_nan() => {
                let error = Diagnostic::error(
                    "undefined_condition",
                    "this condition is not a number (NaN)",
                );
                Err(error
                    .at(span, "")
                    .help("look for 0 / 0, or the log or root of a negative number")
                    .into())
            }
            (Some(number), _) => {
                self.foresight.steer(number.to_bits());
                Ok(Some(number != 0.0))
            }
            (None, Value::Node(_)) => Ok(None),
            _ => Err(self.not_a_number(condition, span).into()),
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
            match self.decide(&test, &condition.span)? {
                Some(true) => return self.evaluate(value),
                Some(false) => {}
                None => {
                    self.verify_depth(&expr.span)?;
                    let rest = |this: &mut Self| this.choose(expr, &branches[at + 1..], otherwise);
                    return self.both_ways(&test, expr, |this| this.evaluate(value), rest);
                }
            }
        }
        self.evaluate(otherwise)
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
            this.graph().origin = expr.id;
            this.binary(
                BinaryOp::NotEqual,
                &value,
                &Value::Number(0.0),
                [&right.span; 2],
            )
        };
        match (self.decide(&test, &left.span)?, or) {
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
                match self.binary(
                    BinaryOp::Equal,
                    &value,
                    &candidate,
                    [&member.span, &item.span],
                )? {
                    missing @ Value::Missing(..) => return Ok(missing),
                    equal => {
                        found |=
                            self.number(&equal, &member.span, crate::check::Purpose::Membership)?
                                != 0.0
                    }
                }
            }
            return Ok(Value::truth(found));
        }
        let set = self.set(set)?;
        if matches!(value, Value::Missing(..)) {
            return Ok(value);
        }
        let key = self.key_in(&value, &set, &member.span)?;
        Ok(Value::truth(
            key.is_some_and(|key| set.position(key).is_some()),
        ))
    }

    fn call(&mut self, call: &Expr, declaration: usize, arguments: &[Argument]) -> Lowered<Value> {
        self.prepare(declaration)?;
        let DeclarationKind::Function(function) = &self.checked.declarations[declaration].kind
        else {
            return Err(Stop::Reported);
        };
        let mut values: SmallVec<[Value; 6]> = SmallVec::new();
        for (parameter, Argument { value, .. }) in function.parameters.iter().zip(arguments) {
            values.push(match parameter.by_reference {
                true => match self.target(value)? {
                    Place::Value(value) => value,
                    place => Value::Reference(Rc::new(place)),
                },
                false => self.evaluate(value)?,
            });
        }
        self.enter_function(declaration, &call.span)?;
        let frame = self.locals.len();
        let outer = std::mem::replace(&mut self.context.frame, frame);
        self.locals.extend(values);
        let value = match &function.body {
            Body::Expression(body) => self.evaluate(body),
            Body::Block(steps) => self.function_block(call, steps),
        };
        self.pop_locals(frame);
        self.context.frame = outer;
        self.recursions[declaration].depth -= 1;
        value.map_err(|stop| match self.recursions[declaration].depth > 0 {
            true => stop,
            false => stop.within(&call.span, || "called here".into()),
        })
    }

    fn solve(
        &mut self,
        expr: &Expr,
        variable: &Name,
        [lower, upper, left, right]: &[Expr; 4],
    ) -> Lowered<Value> {
        let limits = [self.evaluate(lower)?, self.evaluate(upper)?];
        // Marked as varying, so that no condition on it is decided for good.
        let unknown = self.graph().leaf(Stage::Parameter, f64::NAN);
        let slot = self.locals.len();
        self.locals.push(Value::Node(unknown));
        let sides = self.without_effects(expr, |this| {
            Ok([this.evaluate(left)?, this.evaluate(right)?])
        })?;
        self.pop_locals(slot);
        if let Some(missing) = limits
            .iter()
            .chain(&sides)
            .find(|each| matches!(each, Value::Missing(..)))
        {
            return Ok(missing.clone());
        }
        let (lower, upper) = (
            self.node(&limits[0], &lower.span)?,
            self.node(&limits[1], &upper.span)?,
        );
        let (left, right) = (
            self.node(&sides[0], &left.span)?,
            self.node(&sides[1], &right.span)?,
        );
        let graph = self.graph();
        graph.origin = expr.id;
        let residual = graph.binary(Op::Subtract, left, right);
        let root = graph
            .solve(unknown, residual, lower, upper)
            .ok_or_else(|| {
                let message = format!(
                    "this equation does not depend smoothly on `{}`",
                    variable.text
                );
                Diagnostic::error("bad_solve", message)
                    .at(&expr.span, "")
                    .help(format!("use `{}` on one side of `==`", variable.text))
            })?;
        Ok(Value::Node(root))
    }
}
