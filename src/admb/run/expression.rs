//! Evaluates expressions.

use smallvec::SmallVec;

use super::arithmetic::{assign, binary, cost, each, update};
use super::array::{Array, out_of_range};
use super::effects::root;
use super::limits::STEP;
use super::machine::Machine;
use super::output::Manipulator;
use super::stop::{Outcome, Poison, unsupported};
use super::value::{Kind, Place, Value, shared};
use crate::admb::syntax::{Binary, Expression, ExpressionKind, Unary};
use crate::diagnostic::Span;

pub type Arguments = SmallVec<[Value; 4]>;

impl<'t> Machine<'t> {
    pub fn evaluate(&mut self, expression: &'t Expression) -> Outcome<Value> {
        let outcome = match &expression.kind {
            ExpressionKind::Integer(number) => Ok(Value::integer(*number)),
            ExpressionKind::Real(number) => Ok(Value::real(*number)),
            ExpressionKind::Name(name) => (self.variable(name).cloned())
                .or_else(|| self.lookup(name))
                .ok_or_else(|| {
                    unsupported(format_args!("this, as it does not know the name `{name}`"))
                }),
            _ => self.nested(|machine| machine.compound(expression)),
        };
        outcome.map_err(|stop| stop.at(&expression.span))
    }

    pub fn arguments(&mut self, expressions: &'t [Expression]) -> Outcome<Arguments> {
        let mut values = Arguments::new();
        for expression in expressions {
            values.push(self.evaluate(expression)?);
        }
        Ok(values)
    }

    fn compound(&mut self, expression: &'t Expression) -> Outcome<Value> {
        match &expression.kind {
            ExpressionKind::Integer(_) | ExpressionKind::Real(_) | ExpressionKind::Name(_) => {
                self.evaluate(expression)
            }
            ExpressionKind::Text(text) => Ok(Value::string(text)),
            ExpressionKind::Call(callee, arguments) => {
                let object = match &callee.kind {
                    ExpressionKind::Name(name) => match self.variable(name) {
                        Some(object) => object.clone(),
                        None => return self.call(name, arguments, &expression.span),
                    },
                    _ => self.evaluate(callee)?,
                };
                let mut indices = Arguments::new();
                for index in arguments {
                    indices.push(self.operand(index)?);
                }
                subscript(object, &indices)
            }
            ExpressionKind::Index(object, index) => {
                subscript(self.evaluate(object)?, &[self.evaluate(index)?])
            }
            ExpressionKind::Method {
                object,
                name,
                arguments,
            } => {
                let arguments = self.arguments(arguments)?;
                if let ("set_initial_value", Some(parameter), [start]) =
                    (name.as_str(), root(object), &arguments[..])
                {
                    let start = (start.clone().loaded(), &expression.span);
                    self.starts.insert(parameter, start);
                    return Ok(Value::Void);
                }
                if name == "sd" {
                    return subscript(self.standard_errors(object)?, &arguments);
                }
                let object = self.evaluate(object)?;
                self.method(&object, name, &arguments)
            }
            ExpressionKind::Field(object, name) if name == "sd" => self.standard_errors(object),
            ExpressionKind::Field(_, name) => Err(unsupported(format_args!("the field `{name}`"))),
            ExpressionKind::Unary(operator, operand) => {
                let operand = self.evaluate(operand)?;
                self.spend(operand.count())?;
                unary(*operator, operand)
            }
            ExpressionKind::Binary(operator, left, right) => self.operate(*operator, left, right),
            ExpressionKind::Assign(operator, target, value) => {
                self.assignment(*operator, target, value, &expression.span)
            }
            ExpressionKind::Conditional(condition, then, otherwise) => {
                let holds = self.evaluate(condition)?.holds()?;
                let (taken, other) = if holds {
                    (then, otherwise)
                } else {
                    (otherwise, then)
                };
                match self.evaluate(taken)? {
                    // Both branches have one type, so `(c ? 1 : 0.5) / 2` is a real division.
                    whole
                        if whole.is_number()
                            && whole.kind() == Kind::Integer
                            && self.is_real(other) =>
                    {
                        Ok(Value::real(whole.number()?))
                    }
                    value => Ok(value),
                }
            }
            ExpressionKind::Cast(to, operand) => {
                let operand = self.evaluate(operand)?;
                if to.pointer && !matches!(operand, Value::Pointer(_)) {
                    return Err(operand.is_not("a pointer"));
                }
                self.convert(operand, to)
            }
            ExpressionKind::Construct(of, arguments) => {
                let arguments = self.arguments(arguments)?;
                let mut pointee = of.clone();
                pointee.pointer = false;
                let object = self.construct(&pointee, &arguments)?;
                Ok(if of.pointer {
                    Value::Pointer(shared(object))
                } else {
                    object
                })
            }
        }
    }

    fn assignment(
        &mut self,
        operator: Option<Binary>,
        target: &'t Expression,
        value: &'t Expression,
        span: &Span,
    ) -> Outcome<Value> {
        let mut shifted = value;
        while let ExpressionKind::Unary(Unary::PreIncrement | Unary::PreDecrement, inner) =
            &shifted.kind
        {
            shifted = inner;
        }
        let overlaps =
            operator.is_some() && root(shifted).is_some_and(|name| root(target) == Some(name));
        let mut value = if overlaps {
            self.evaluate(value)?
        } else {
            self.operand(value)?
        };
        let target = self.evaluate(target)?;
        self.spend(target.count())?;
        match (operator, &target) {
            (Some(Binary::Add), Value::Texts(texts)) => {
                texts.borrow_mut().items.push(shared(value.text()?));
                return Ok(target);
            }
            (Some(operator), Value::Array(array)) if overlaps => {
                self.spend(array.count() * STEP / 4)?;
                update(operator, array, &value)?;
                return Ok(target);
            }
            (Some(operator), _) => value = binary(operator, &target, &value)?,
            (None, _) => {}
        }
        if self.tracing {
            self.trace(value.poison(), span);
        }
        assign(&target, &value)?;
        Ok(target)
    }

    /// The field `sd` of an `sdreport` variable, which is 0 until the reports.
    fn standard_errors(&mut self, object: &'t Expression) -> Outcome<Value> {
        let zeros = each(&self.evaluate(object)?, Kind::Real, |_| 0.0)?;
        let errors = match zeros {
            Value::Number(zero, kind) => Value::Place(Place::new(kind, zero)),
            array => array,
        };
        let known = self.standard_errors.iter();
        for (_, values) in known.filter(|(name, _)| Some(name.as_str()) == object.name()) {
            errors.fill(values.iter().copied());
        }
        Ok(errors)
    }

    /// Whether an expression that is not evaluated would give a real number.
    fn is_real(&mut self, expression: &Expression) -> bool {
        use Binary::{Add, Divide, Multiply, Subtract};
        match &expression.kind {
            ExpressionKind::Real(_) => true,
            ExpressionKind::Cast(to, _) => Kind::of(to) != Kind::Integer,
            ExpressionKind::Unary(Unary::Negate | Unary::Plus, inner) => self.is_real(inner),
            ExpressionKind::Binary(Add | Subtract | Multiply | Divide, a, b)
            | ExpressionKind::Conditional(_, a, b) => self.is_real(a) || self.is_real(b),
            ExpressionKind::Method { name, .. } if name != "sub" && !name.starts_with("elem") => {
                false
            }
            ExpressionKind::Call(callee, arguments)
                if let Some(name) = callee.name()
                    && self.variable_here(name).is_none() =>
            {
                match (self.functions.get(name), name) {
                    (Some(own), _) => Kind::of(&own[0].returns) != Kind::Integer,
                    (_, "abs" | "max" | "min" | "sum") => {
                        arguments.iter().any(|each| self.is_real(each))
                    }
                    _ => !gives_integer(name),
                }
            }
            ExpressionKind::Call(array, _) | ExpressionKind::Index(array, _) => self.is_real(array),
            _ => root(expression)
                .and_then(|name| self.lookup(name))
                .is_some_and(|value| value.kind() != Kind::Integer),
        }
    }

    fn operate(
        &mut self,
        operator: Binary,
        left: &'t Expression,
        right: &'t Expression,
    ) -> Outcome<Value> {
        let first = self.operand(left)?;
        match (operator, &first) {
            (Binary::And | Binary::Or, _) => {
                let decided = first.holds()? == (operator == Binary::Or);
                let last = if decided {
                    first
                } else {
                    self.evaluate(right)?
                };
                Ok(Value::truth(last.holds()?))
            }
            (Binary::Comma, _) => self.evaluate(right),
            (Binary::ShiftLeft, Value::Output(output)) => {
                let mut item = self.evaluate(right)?;
                if matches!(right.kind, ExpressionKind::Integer(_))
                    && right.span.text().starts_with('\'')
                {
                    item = Value::string(item.text()?);
                }
                self.write(output, &item)?;
                Ok(first)
            }
            (Binary::ShiftRight, Value::Input(_)) => {
                let target = self.evaluate(right)?;
                let name = root(right).unwrap_or_default();
                self.read(&first, &target, name, &right.span)?;
                Ok(first)
            }
            (Binary::BitOr, Value::Manipulator(Manipulator::Append)) => Ok(first),
            (Binary::BitOr, Value::Manipulator(_)) => self.evaluate(right),
            _ => {
                let second = self.operand(right)?;
                self.spend(cost(operator, &first, &second))?;
                binary(operator, &first, &second)
            }
        }
    }
}

fn gives_integer(function: &str) -> bool {
    let counts = [
        "size_count",
        "active",
        "allocated",
        "atoi",
        "strlen",
        "strcmp",
        "option_match",
        "isnan",
        "isinf",
    ];
    counts.contains(&function) || function.ends_with("_phase")
}

fn unary(operator: Unary, operand: Value) -> Outcome<Value> {
    let step = match operator {
        Unary::Negate => return each(&operand, operand.kind(), |x| -x),
        Unary::Plus => return Ok(operand.loaded()),
        Unary::Not => return Ok(Value::truth(!operand.holds()?)),
        Unary::Complement => return Ok(Value::integer(!operand.index()?)),
        Unary::Address => return Ok(Value::Pointer(shared(operand))),
        Unary::Dereference => {
            return match &operand {
                Value::Pointer(target) => Ok(target.borrow().clone()),
                other => Err(other.is_not("a pointer")),
            };
        }
        Unary::PreIncrement | Unary::PostIncrement => 1,
        Unary::PreDecrement | Unary::PostDecrement => -1,
    };
    if let Value::Array(array) = &operand {
        array.shift(array.first() + step);
        return Ok(operand);
    }
    let place = operand.place()?;
    let before = place.get();
    if Poison::of(before).is_none() {
        place.set(before + step as f64);
    }
    Ok(match operator {
        Unary::PostIncrement | Unary::PostDecrement => Value::Number(before, place.kind),
        _ => operand,
    })
}

/// `object(indices)`
pub fn subscript(mut object: Value, indices: &[Value]) -> Outcome<Value> {
    match (&object, indices) {
        (Value::Array(array), [first, last]) if array.rank() == 1 => {
            return Ok(Value::Array(array.view(first.index()?, last.index()?)?));
        }
        (Value::Array(array), [Value::Array(picks)]) if array.rank() == 1 => {
            let pick = |index| array.element(Value::real(index).index()?)?.number();
            let values: Outcome<Vec<_>> = picks.values().into_iter().map(pick).collect();
            let gathered = Array::vector(array.kind(), picks.first(), values?);
            return Ok(Value::Array(gathered));
        }
        (Value::Spline(spline), [x]) => return each(x, spline.kind, |x| spline.at(x)),
        (Value::Texts(texts), [index]) => {
            let (texts, index) = (texts.borrow(), index.index()?);
            let position = usize::try_from(index - texts.first).ok();
            let item = position.and_then(|position| texts.items.get(position));
            let last = texts.first + texts.items.len() as i64 - 1;
            let item = item.ok_or_else(|| out_of_range(index, texts.first, last))?;
            return Ok(Value::Text(item.clone()));
        }
        (Value::Text(text), [first, ..]) => {
            let text = text.borrow();
            let (first, last) = (first.index()?, indices[indices.len() - 1].index()?);
            let part = text.as_bytes().get((first - 1) as usize..last as usize);
            let part = part.ok_or_else(|| out_of_range(last, 1, text.len() as i64))?;
            return Ok(match indices {
                [_] => Value::integer(part[0].into()),
                _ => Value::string(String::from_utf8_lossy(part)),
            });
        }
        _ => {}
    }
    for index in indices {
        object = object.array()?.element(index.index()?)?;
    }
    Ok(object)
}
