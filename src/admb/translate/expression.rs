//! C++ expressions to code. Types decide what an operator or a pair of brackets means.

use super::builder::{Builder, Value, codes, describe, refused};
use super::code::{Code, Head, StepKind};
use super::object::is_spline;
use crate::admb::syntax::{Binary, Element, Expression, ExpressionKind, Type, Unary};
use crate::diagnostic::Span;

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
        refused(
            format_args!("{} where a number is needed", describe(&value.of)),
            &expression.span,
            [value.code],
        )
    }

    pub fn expression(&mut self, expression: &Expression) -> Value {
        if let Some(error) = self.limit(&expression.span) {
            self.emit(StepKind::Refuse(error), &expression.span);
            return Value::integer(Code::number(0.0));
        }
        self.depth += 1;
        let value = self.expression_kind(&expression.kind, &expression.span);
        self.depth -= 1;
        value
    }

    fn expression_kind(&mut self, kind: &ExpressionKind, span: &Span) -> Value {
        match kind {
            ExpressionKind::Integer(value) => Value::integer(Code::number(*value as f64)),
            ExpressionKind::Real(value) => Value::new(Code::number(*value), Element::Real, 0),
            ExpressionKind::Text(_) => Value::new(
                refused("computing with text", span, []).code,
                Element::Text,
                0,
            ),
            ExpressionKind::Name(name) => self.name(name, span),
            ExpressionKind::Call(callee, arguments) => match callee.name() {
                Some(name) if self.lookup(name).is_none() => self.call(name, arguments, span),
                _ => {
                    let (array, subscripts) =
                        (self.expression(callee), self.expressions(arguments));
                    subscripted(array, subscripts, span)
                }
            },
            ExpressionKind::Index(array, subscript) => {
                let (array, subscript) = (self.expression(array), self.expression(subscript));
                subscripted(array, vec![subscript], span)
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
                Value::truth(left.with(
                    if *operator == Binary::And {
                        "and"
                    } else {
                        "or"
                    },
                    right,
                ))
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
                let of = if then.is_whole() && otherwise.of.element != Element::Bool
                    || otherwise.of.differentiable
                {
                    otherwise.of
                } else {
                    then.of
                };
                Value {
                    code: Code::new(Head::Choice, [condition, then.code, otherwise.code]),
                    of,
                }
            }
            ExpressionKind::Cast(of, value) => {
                let value = self.expression(value);
                self.construct(of, vec![value], span)
            }
            ExpressionKind::Construct(of, arguments) => {
                let arguments = self.expressions(arguments);
                self.construct(of, arguments, span)
            }
        }
    }

    /// An operand that C++ evaluates only sometimes, so that no step can be put ahead of it.
    fn perhaps(&mut self, expression: &Expression) -> Value {
        let (steps, value) = self.collect(|this| this.expression(expression));
        if steps.is_empty() {
            return value;
        }
        let changed = steps
            .iter()
            .flat_map(|step| step.codes())
            .map(|code| code.clone().written());
        refused(
            "an assignment inside `&&`, `||` or `?:`",
            &expression.span,
            changed.collect::<Vec<_>>(),
        )
    }

    fn name(&mut self, name: &str, span: &Span) -> Value {
        if let Some(variable) = self.lookup(name) {
            return self.read(variable);
        }
        // A function named and not called is its address, which is true.
        if ["last_phase", "sd_phase", "mceval_phase"].contains(&name) {
            return Value::truth(Code::number(1.0));
        }
        match name.strip_prefix("initial_params::").unwrap_or(name) {
            "current_phase" => self.read(self.settings.phase),
            "sd_phase" => self.read(self.settings.sd_phase),
            "max_number_phases" => Value::integer(Code::number(self.state.last_phase as f64)),
            "mceval_phase" | "mc_phase" | "mcmc_flag" | "mceval_flag" => {
                Value::integer(Code::number(0.0))
            }
            _ => refused(
                format_args!("the name `{name}`, which the template does not declare"),
                span,
                [],
            ),
        }
    }

    pub fn binary(&mut self, operator: Binary, left: Value, right: Value, span: &Span) -> Value {
        if operator == Binary::ShiftRight {
            return refused(
                "reading a file in the procedure",
                span,
                [left.code, right.code.written()],
            );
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
        let scales = operator == Binary::Multiply && (ranks.0 == 0) != (ranks.1 == 0);
        let whole = left.is_whole() && right.is_whole() && !scales;
        let numeric = left.is_numeric() && right.is_numeric();
        let cellwise = ranks.0 == 0 || ranks.1 == 0;
        let described = [describe(&left.of), describe(&right.of)];
        let differentiable = left.of.differentiable || right.of.differentiable;
        let result = |code, rank| {
            let element = if whole {
                Element::Integer
            } else {
                Element::Real
            };
            Value {
                code,
                of: Type {
                    differentiable,
                    ..Type::new(element, rank)
                },
            }
        };
        let (left, right, rank) = (left.code, right.code, ranks.0.max(ranks.1));
        match (operator, ranks) {
            _ if !numeric => {}
            (Binary::Add, _) if cellwise || ranks.0 == ranks.1 => {
                return result(self.paired(left, "+", right, ranks.0.min(ranks.1)), rank);
            }
            (Binary::Subtract, _) if cellwise || ranks.0 == ranks.1 => {
                return result(self.paired(left, "-", right, ranks.0.min(ranks.1)), rank);
            }
            (Binary::Multiply, _) if cellwise => return result(left.with("*", right), rank),
            (Binary::Multiply, (1, 1)) => {
                return result(Code::builtin("sum", [self.paired(left, "*", right, 1)]), 0);
            }
            (Binary::Multiply, (2, 1)) => {
                return result(Code::library("matrix_times_vector", [left, right]), 1);
            }
            (Binary::Multiply, (1, 2)) => {
                return result(Code::library("vector_times_matrix", [left, right]), 1);
            }
            (Binary::Multiply, (2, 2)) => {
                return result(Code::library("matrix_times_matrix", [left, right]), 2);
            }
            (Binary::Divide, (0, 0)) if whole => {
                return result(Code::builtin("trunc", [left.with("/", right)]), 0);
            }
            (Binary::Divide, _) if cellwise => {
                let code = left.with("/", right);
                return Value {
                    code,
                    of: Type {
                        differentiable,
                        ..Type::new(Element::Real, rank)
                    },
                };
            }
            (Binary::Remainder, (0, 0)) => {
                return result(Code::library("remainder", [left, right]), 0);
            }
            (Binary::BitAnd, (1, 1)) => return result(Code::library("joined", [left, right]), 1),
            // Between comparisons, which is how templates use them, these are `and` and `or`.
            (Binary::BitAnd, (0, 0)) if is_truth(&left) && is_truth(&right) => {
                return Value::truth(left.with("and", right));
            }
            (Binary::BitOr, (0, 0)) if is_truth(&left) && is_truth(&right) => {
                return Value::truth(left.with("or", right));
            }
            (_, (0, 0)) if let Some(symbol) = comparison(operator) => {
                return Value::truth(left.with(symbol, right));
            }
            _ => {}
        }
        refused(
            format_args!("this operation on {} and {}", described[0], described[1]),
            span,
            [left, right],
        )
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
                let first_row = |code: Code, _| code.clone().index(Code::builtin("first", [code]));
                return Value::integer(Code::builtin(
                    measure,
                    [(0..axis).fold(object.code, first_row)],
                ));
            }
            ("sub", 2) if rank > 0 => return slice(object, arguments),
            ("elem" | "elem_value", _) => return subscripted(object, arguments, span),
            ("shift", 1) | ("rowshift", 1) if rank > 0 => {
                let shifted = Code::builtin(
                    "reindex",
                    [object.code.clone(), arguments.remove(0).whole()],
                );
                return self.shift(object, shifted, span);
            }
            ("get_phase_start" | "get_minb" | "get_maxb", 0)
                if let Some(value) = self.declared(&object, name) =>
            {
                return value;
            }
            _ => {}
        }
        let parts = [object.code]
            .into_iter()
            .chain(codes(arguments))
            .map(Code::written);
        refused(
            format_args!("the method `{name}`"),
            span,
            parts.collect::<Vec<_>>(),
        )
    }

    /// A bound or the phase of a parameter, where its cells agree.
    fn declared(&self, parameter: &Value, method: &str) -> Option<Value> {
        let unknown = self
            .state
            .globals
            .get(parameter.code.base()?)?
            .unknown
            .as_ref()?;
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
            .then(|| Value::new(Code::number(first), element, 0))
    }
}

fn comparison(operator: Binary) -> Option<&'static str> {
    Some(match operator {
        Binary::Equal => "==",
        Binary::NotEqual => "!=",
        Binary::Less => "<",
        Binary::LessOrEqual => "<=",
        Binary::Greater => ">",
        Binary::GreaterOrEqual => ">=",
        _ => return None,
    })
}

fn is_truth(code: &Code) -> bool {
    match code.head {
        Head::Operator(symbol) => !["+", "-", "*", "/", "^"].contains(&symbol),
        Head::Number(value) => value == 0.0 || value == 1.0,
        _ => false,
    }
}

fn unary(operator: Unary, operand: Value, span: &Span) -> Value {
    match operator {
        Unary::Plus => operand,
        Unary::Negate if operand.of.element == Element::Bool => {
            Value::integer(operand.code.prefixed("-"))
        }
        Unary::Negate => Value {
            code: operand.code.prefixed("-"),
            of: operand.of,
        },
        Unary::Not if operand.of.rank > 0 => {
            Value::truth(Code::builtin("size", [operand.code]).with("==", Code::number(0.0)))
        }
        Unary::Not if operand.of.element == Element::Bool => {
            Value::truth(operand.code.prefixed("not"))
        }
        Unary::Not => Value::truth(operand.code.with("==", Code::number(0.0))),
        Unary::Address => refused("pointers", span, [operand.code.written()]),
        Unary::Dereference => refused("pointers", span, [operand.code]),
        _ => refused("this operator", span, [operand.code]),
    }
}

fn slice(array: Value, ends: Vec<Value>) -> Value {
    let range = Code::new(
        Head::Range,
        ends.into_iter().map(Value::whole).collect::<Vec<_>>(),
    );
    Value {
        code: array.code.index(range),
        of: array.of,
    }
}

fn subscripted(array: Value, subscripts: Vec<Value>, span: &Span) -> Value {
    let ranks: Vec<_> = subscripts
        .iter()
        .map(|subscript| subscript.of.rank)
        .collect();
    let is_spline = is_spline(&array.of);
    match (array.of.rank, &ranks[..]) {
        (0, [rank @ (0 | 1)]) if is_spline => {
            let name = if *rank == 0 {
                "spline_at"
            } else {
                "spline_along"
            };
            let mut value = Value::new(
                Code::library(name, [array.code, subscripts[0].code.clone()]),
                Element::Real,
                *rank,
            );
            value.of.differentiable = true;
            value
        }
        (1, [0, 0]) => slice(array, subscripts),
        (1.., [1]) => Value {
            code: Code::library("gathered", [array.code, subscripts[0].clone().whole()]),
            of: array.of,
        },
        (rank, _) if (1..=rank).contains(&ranks.len()) && ranks.iter().all(|rank| *rank == 0) => {
            Value {
                code: subscripts
                    .into_iter()
                    .fold(array.code, |code, subscript| code.index(subscript.whole())),
                of: Type {
                    rank: rank - ranks.len(),
                    ..array.of
                },
            }
        }
        _ => {
            let what = format!("these subscripts on {}", describe(&array.of));
            refused(
                what,
                span,
                [array.code]
                    .into_iter()
                    .chain(codes(subscripts))
                    .collect::<Vec<_>>(),
            )
        }
    }
}
