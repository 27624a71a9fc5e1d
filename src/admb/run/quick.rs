//! A short cut for arithmetic on single numbers, which is most of what templates do.

use smallvec::SmallVec;

use super::arithmetic::scalar;
use super::library::{elementary, limited_exp};
use super::machine::Machine;
use super::stop::{Outcome, Poison};
use super::value::{Kind, Value};
use crate::admb::syntax::{Binary, Expression, ExpressionKind, Unary};

type Indices = SmallVec<[i64; 4]>;

impl<'t> Machine<'t> {
    /// The value of an expression that will not be assigned to.
    pub fn operand(&mut self, expression: &'t Expression) -> Outcome<Value> {
        match self.quick(expression) {
            Some((number, kind)) => Ok(Value::Number(number, kind)),
            None => Ok(self.evaluate(expression)?.loaded()),
        }
    }

    /// None for anything with an effect, a fault or poison, all of which are left to `evaluate`.
    fn quick(&mut self, expression: &'t Expression) -> Option<(f64, Kind)> {
        self.effort.work += 1;
        let (number, kind) = match &expression.kind {
            ExpressionKind::Integer(number) => (*number as f64, Kind::Integer),
            ExpressionKind::Real(number) => (*number, Kind::Real),
            ExpressionKind::Name(name) => match self.variable(name)? {
                Value::Place(place) => (place.get(), place.kind),
                _ => return None,
            },
            ExpressionKind::Unary(Unary::Negate, inner) => {
                let (number, kind) = self.quick(inner)?;
                (kind.cast(-number), kind)
            }
            ExpressionKind::Binary(Binary::ShiftLeft | Binary::ShiftRight, ..) => return None,
            ExpressionKind::Binary(operator, left, right) => {
                let (left, right) = (self.quick(left)?, self.quick(right)?);
                scalar(*operator, left.0, right.0, left.1.max(right.1)).ok()?
            }
            ExpressionKind::Call(..) | ExpressionKind::Index(..) => {
                let mut indices = Indices::new();
                if let ExpressionKind::Call(callee, arguments) = &expression.kind
                    && let (ExpressionKind::Name(name), [only]) = (&callee.kind, &arguments[..])
                    && self.variable(name).is_none()
                {
                    return self.quick_call(name, only);
                }
                let name = self.subscripts(expression, &mut indices)?;
                match self.variable(name)? {
                    Value::Array(array) => (array.get(&indices)?, array.kind()),
                    _ => return None,
                }
            }
            _ => return None,
        };
        Poison::of(number).is_none().then_some((number, kind))
    }

    fn quick_call(&mut self, name: &str, argument: &'t Expression) -> Option<(f64, Kind)> {
        let function = match name {
            _ if self.functions.contains_key(name) => return None,
            "mfexp" => |x| limited_exp(x, -60.0, 60.0),
            _ => elementary(name)?,
        };
        let (number, kind) = self.quick(argument)?;
        Some((function(number), kind.max(Kind::Real)))
    }

    /// The array of `m(i, j)`, `m(i)(j)` or `m[i][j]`, with its indices added to the list.
    fn subscripts(&mut self, expression: &'t Expression, indices: &mut Indices) -> Option<&'t str> {
        let (array, own) = match &expression.kind {
            ExpressionKind::Name(name) => return Some(name),
            ExpressionKind::Call(array, own) => (array, &own[..]),
            ExpressionKind::Index(array, index) => (array, std::slice::from_ref(&**index)),
            _ => return None,
        };
        let name = self.subscripts(array, indices)?;
        for index in own {
            indices.push(i64::from(self.quick(index)?.0 as i32));
        }
        Some(name)
    }
}
