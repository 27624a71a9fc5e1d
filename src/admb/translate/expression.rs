//! C++ expressions to code. Types decide what an operator or a pair of brackets means.

use super::builder::{Builder, Value, codes, describe, refused};
use super::object::{construct, is_spline};
use crate::admb::syntax::{Binary, Element, Expression, ExpressionKind, Type, Unary};
use crate::admb::tree::{Head, Term};
use crate::diagnostic::Span;
use crate::syntax::BinaryOp::{self, *};

impl Builder<'_> {
    pub fn expressions(&mut self, expressions: &[Expression]) -> Vec<Value> {
        expressions
            .iter()
            .map(|each| self.expression(each))
            .collect()
    }

    pub fn scalar(&mut self, expression: &Expression) -> Value {
        let value = self.expression(expression);
        if value.of.rank == 0 && value.is_numeric() {
            return value;
        }
        let what = format!("{} where a number is needed", describe(&value.of));
        refused(what, &expression.span, [value.code])
    }

    pub fn expression(&mut self, expression: &Expression) -> Value {
        if let Some(error) = self.limit(&expression.span) {
            self.refuse(error, &expression.span);
            return Value::integer(Term::number(0.0));
        }
        self.depth += 1;
        let value = self.expression_kind(&expression.kind, &expression.span);
        self.depth -= 1;
        value
    }

    fn expression_kind(&mut self, kind: &ExpressionKind, span: &Span) -> Value {
        match kind {
            ExpressionKind::Integer(value) => Value::integer(Term::number(*value as f64)),
            ExpressionKind::Real(value) => Value::new(Term::number(*value), Element::Real, 0),
            ExpressionKind::Text(_) => {
                let code = refused("computing with text", span, []).code;
                Value::new(code, Element::Text, 0)
            }
            ExpressionKind::Name(name) => self.name(name, span),
            ExpressionKind::Call(callee, arguments) => match callee.name() {
                Some(name) if self.lookup(name).is_none() => self.call(name, arguments, span),
                _ => subscripted(self.expression(callee), self.expressions(arguments), span),
            },
            ExpressionKind::Index(array, index) => {
                subscripted(self.expression(array), vec![self.expression(index)], span)
            }
            ExpressionKind::Method {
                object,
                name,
                arguments,
            } => {
                let (object, arguments) = (self.expression(object), self.expressions(arguments));
                self.method(object, name, arguments, span)
            }
            ExpressionKind::Field(object, name) => {
                let object = self.expression(object);
                refused(format_args!("the member `{name}`"), span, [object.code])
            }
            ExpressionKind::Unary(operator, operand) if operator.step().is_some() => {
                self.increment(*operator, operand, true, span)
            }
            ExpressionKind::Unary(Unary::Dereference, pointer)
                if pointer.name() == Some("objective_function_value::pobjfun")
                    && let Some(objective) = self.state.objective() =>
            {
                self.read(objective)
            }
            ExpressionKind::Unary(operator, operand) => {
                unary(*operator, self.expression(operand), span)
            }
            ExpressionKind::Binary(Binary::Comma, first, second) => {
                self.effect(first);
                self.expression(second)
            }
            ExpressionKind::Binary(operator @ (Binary::And | Binary::Or), left, right) => {
                let left = self.scalar(left).condition();
                let right = self.perhaps(right).condition();
                let both = *operator == Binary::And;
                Value::truth(left.join(if both { And } else { Or }, right))
            }
            ExpressionKind::Binary(operator, left, right) => {
                let (left, right) = (self.expression(left), self.expression(right));
                self.binary(*operator, left, right, span)
            }
            ExpressionKind::Assign(operator, target, value) => {
                let place = self.assign(*operator, target, value, span);
                match place.code.has_effects() {
                    true => refused("using the value of this assignment", span, []),
                    false => place,
                }
            }
            ExpressionKind::Conditional(condition, then, otherwise) => {
                let condition = self.scalar(condition).condition();
                let (then, otherwise) = (self.perhaps(then), self.perhaps(otherwise));
                let widens = then.is_whole() && otherwise.of.element != Element::Bool
                    || otherwise.of.differentiable;
                let code = Term::new(Head::If, [condition, then.code, otherwise.code]);
                Value::typed(code, if widens { otherwise.of } else { then.of })
            }
            ExpressionKind::Cast(of, value) => construct(of, vec![self.expression(value)], span),
            ExpressionKind::Construct(of, given) => construct(of, self.expressions(given), span),
        }
    }

    /// An operand that C++ evaluates only sometimes, so that no step can be put ahead of it.
    fn perhaps(&mut self, expression: &Expression) -> Value {
        let (steps, value) = self.collect(|this| this.expression(expression));
        if steps.is_empty() {
            return value;
        }
        let changed = steps.into_iter().flat_map(|step| step.terms);
        let what = "an assignment inside `&&`, `||` or `?:`";
        refused(what, &expression.span, changed.map(Term::written))
    }

    fn name(&mut self, name: &str, span: &Span) -> Value {
        if let Some(variable) = self.lookup(name) {
            return self.read(variable);
        }
        // A function named and not called is its address, which is true.
        if ["last_phase", "sd_phase", "mceval_phase"].contains(&name) {
            return Value::truth(Term::number(1.0));
        }
        match name.strip_prefix("initial_params::").unwrap_or(name) {
            "current_phase" => self.read(self.program.phase),
            "sd_phase" => self.read(self.program.sd_phase),
            "max_number_phases" => Value::integer(Term::number(self.state.last_phase as f64)),
            "mceval_phase" | "mc_phase" | "mcmc_flag" | "mceval_flag" => {
                Value::integer(Term::number(0.0))
            }
            _ => {
                let what = format!("the name `{name}`, which the template does not declare");
                refused(what, span, [])
            }
        }
    }

    pub fn binary(&mut self, operator: Binary, left: Value, right: Value, span: &Span) -> Value {
        if operator == Binary::ShiftRight {
            let parts = [left.code, right.code.written()];
            return refused("reading a file in the procedure", span, parts);
        }
        let ranks = (left.of.rank, right.of.rank);
        // An integer vector makes an integer of a number added to it, but not of one that scales it.
        let truncates = |array: &Value, number: &Value| {
            let is_sum = matches!(operator, Binary::Add | Binary::Subtract);
            is_sum
                && array.is_whole()
                && array.of.rank > 0
                && number.of.rank == 0
                && number.is_numeric()
                && !number.of.differentiable
        };
        let (left, right) = match (truncates(&right, &left), truncates(&left, &right)) {
            (true, _) => (Value::integer(left.whole()), right),
            (_, true) => (left, Value::integer(right.whole())),
            _ => (left, right),
        };
        let (rank, cellwise) = (ranks.0.max(ranks.1), ranks.0 == 0 || ranks.1 == 0);
        let scales = matches!(operator, Binary::Multiply | Binary::Divide) && cellwise && rank > 0;
        let whole = left.is_whole() && right.is_whole() && !scales;
        let (a, b, types) = (left.code, right.code, [left.of, right.of]);
        let refuse = |a, b| {
            let [left, right] = types.each_ref().map(describe);
            refused(
                format!("this operation on {left} and {right}"),
                span,
                [a, b],
            )
        };
        let (code, rank) = match (in_redd(operator), ranks) {
            _ if !types.iter().all(Type::is_numeric) => return refuse(a, b),
            (Some(sign @ (Add | Subtract)), _) if cellwise || ranks.0 == ranks.1 => {
                (self.paired(a, sign, b, ranks.0.min(ranks.1)), rank)
            }
            (Some(Divide), (0, 0)) if whole => (Term::call("trunc", [a.join(Divide, b)]), 0),
            (Some(own @ (Multiply | Divide)), _) if cellwise => (a.join(own, b), rank),
            (Some(Multiply), (1, 1)) => (Term::call("sum", [self.paired(a, Multiply, b, 1)]), 0),
            (Some(Multiply), (2, 1)) => (Term::call("matrix_times_vector", [a, b]), 1),
            (Some(Multiply), (1, 2)) => (Term::call("vector_times_matrix", [a, b]), 1),
            (Some(Multiply), (2, 2)) => (Term::call("matrix_times_matrix", [a, b]), 2),
            (_, (0, 0)) if operator == Binary::Remainder => (Term::call("remainder", [a, b]), 0),
            (_, (1, 1)) if operator == Binary::BitAnd => (Term::call("joined", [a, b]), 1),
            (Some(And | Or), _) if !is_truth(&a) || !is_truth(&b) => return refuse(a, b),
            (Some(test), (0, 0)) => return Value::truth(a.join(test, b)),
            _ => return refuse(a, b),
        };
        let of = Type::new(
            if whole {
                Element::Integer
            } else {
                Element::Real
            },
            rank,
        );
        let differentiable = types.iter().any(|of| of.differentiable);
        Value::typed(code, of.with_derivatives(differentiable))
    }

    fn method(
        &mut self,
        object: Value,
        name: &str,
        mut arguments: Vec<Value>,
        span: &Span,
    ) -> Value {
        let rank = object.of.rank;
        // The dimension that the method measures, counted from the outermost.
        let axes = [
            ("index", Some(0)),
            ("col", rank.checked_sub(1)),
            ("row", Some(rank.saturating_sub(2))),
            ("slice", rank.checked_sub(3)),
            ("hslice", rank.checked_sub(4)),
            ("", Some(0)),
        ];
        let measure =
            axes.into_iter()
                .find_map(|(prefix, axis)| match name.strip_prefix(prefix)? {
                    "min" => Some(("first", axis?)),
                    "max" => Some(("last", axis?)),
                    "size" => Some(("size", axis?)),
                    _ => None,
                });
        match (name, arguments.len()) {
            _ if !object.is_numeric() => {}
            (_, 0)
                if rank > 0
                    && let Some((measure, axis)) = measure =>
            {
                let first_row = |code: Term, _| code.clone().at(Term::call("first", [code]));
                let part = (0..axis).fold(object.code, first_row);
                return Value::integer(Term::call(measure, [part]));
            }
            ("sub", 2) if rank > 0 => return slice(object, arguments),
            ("elem" | "elem_value", _) => return subscripted(object, arguments, span),
            ("shift", 1) | ("rowshift", 1) if rank > 0 => {
                let first = arguments.remove(0).whole();
                let shifted = Term::call("reindex", [object.code.clone(), first]);
                return self.shift(object, shifted, span);
            }
            ("get_phase_start" | "get_minb" | "get_maxb", 0)
                if let Some(value) = self.declared(&object, name) =>
            {
                return value;
            }
            _ => {}
        }
        let parts = codes([vec![object], arguments].concat()).map(Term::written);
        refused(format_args!("the method `{name}`"), span, parts)
    }

    /// A bound or the phase of a parameter, where its cells agree.
    fn declared(&self, parameter: &Value, method: &str) -> Option<Value> {
        let unknown = self.state.unknown(parameter.code.storage()?)?;
        let phases: Vec<_> = unknown.phase.iter().map(|phase| *phase as f64).collect();
        let (values, element) = match method {
            "get_minb" => (&unknown.lower, Element::Real),
            "get_maxb" => (&unknown.upper, Element::Real),
            _ => (&phases, Element::Integer),
        };
        let first = *values.first()?;
        values
            .iter()
            .all(|value| *value == first)
            .then(|| Value::new(Term::number(first), element, 0))
    }
}

/// Between comparisons, which is how templates use them, `&` and `|` are `and` and `or`.
pub fn in_redd(operator: Binary) -> Option<BinaryOp> {
    Some(match operator {
        Binary::Add => Add,
        Binary::Subtract => Subtract,
        Binary::Multiply => Multiply,
        Binary::Divide => Divide,
        Binary::BitAnd => And,
        Binary::BitOr => Or,
        Binary::Equal => Equal,
        Binary::NotEqual => NotEqual,
        Binary::Less => Less,
        Binary::LessOrEqual => LessOrEqual,
        Binary::Greater => Greater,
        Binary::GreaterOrEqual => GreaterOrEqual,
        _ => return None,
    })
}

fn is_truth(code: &Term) -> bool {
    match code.head {
        Head::Binary(operator) => operator.precedence() <= BinaryOp::COMPARISON,
        Head::Not => true,
        Head::Number(value) => value == 0.0 || value == 1.0,
        _ => false,
    }
}

fn unary(operator: Unary, operand: Value, span: &Span) -> Value {
    let is_bool = operand.of.element == Element::Bool;
    match operator {
        Unary::Plus => operand,
        Unary::Negate if is_bool => Value::integer(operand.code.negative()),
        Unary::Negate => Value::typed(operand.code.negative(), operand.of),
        Unary::Not if operand.of.rank > 0 => Value::truth(operand.code.lacks_cells()),
        Unary::Not if is_bool => Value::truth(Term::new(Head::Not, [operand.code])),
        Unary::Not => Value::truth(operand.code.join(Equal, Term::number(0.0))),
        Unary::Address => refused("pointers", span, [operand.code.written()]),
        Unary::Dereference => refused("pointers", span, [operand.code]),
        _ => refused("this operator", span, [operand.code]),
    }
}

fn slice(array: Value, ends: Vec<Value>) -> Value {
    let range = Term::new(Head::Binary(Range), ends.into_iter().map(Value::whole));
    Value::typed(array.code.at(range), array.of)
}

fn subscripted(array: Value, mut subscripts: Vec<Value>, span: &Span) -> Value {
    let ranks: Vec<_> = subscripts.iter().map(|each| each.of.rank).collect();
    match (array.of.rank, &ranks[..]) {
        (0, &[rank @ (0 | 1)]) if is_spline(&array.of) => {
            let name = ["spline_at", "spline_along"][rank];
            let code = Term::call(name, [array.code, subscripts.remove(0).code]);
            Value::typed(code, Type::new(Element::Real, rank).with_derivatives(true))
        }
        (1, [0, 0]) => slice(array, subscripts),
        (1.., [1]) => {
            let code = Term::call("gathered", [array.code, subscripts.remove(0).whole()]);
            Value::typed(code, array.of)
        }
        (rank, _) if (1..=rank).contains(&ranks.len()) && ranks.iter().all(|rank| *rank == 0) => {
            let code = array.code.index(subscripts.into_iter().map(Value::whole));
            Value::typed(code, array.of.with_rank(rank - ranks.len()))
        }
        _ => {
            let what = format!("these subscripts on {}", describe(&array.of));
            refused(what, span, codes([vec![array], subscripts].concat()))
        }
    }
}
