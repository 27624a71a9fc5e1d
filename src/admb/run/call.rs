//! Calls, and the choice among a template's functions of one name.

use super::array::Array;
use super::limits::STEP;
use super::machine::{Frame, Machine};
use super::statement::Flow;
use super::stop::Outcome;
use super::value::{Kind, Value};
use super::{densities, library};
use crate::admb::syntax::{Element, Expression, Function, FunctionKind};
use crate::diagnostic::Span;

impl<'t> Machine<'t> {
    pub fn call(&mut self, name: &str, arguments: &'t [Expression], span: &Span) -> Outcome<Value> {
        if let ("adromb", [integrand, rest @ ..]) = (name, arguments) {
            return self.romberg(integrand, rest);
        }
        let arguments = self.arguments(arguments)?;
        if let Some(function) = self.overload(name, &arguments) {
            return self.enter(function, &arguments);
        }
        if name.ends_with("cubic_spline_function") {
            return self.object(name, &arguments);
        }
        let mut cells = arguments.iter().map(Value::count);
        self.spend(match name {
            "outer_prod" => cells.fold(1, usize::saturating_mul),
            "ALK" | "ageLengthKey" => cells.skip(1).fold(4, usize::saturating_mul),
            "cubic_spline" => {
                cells.next().unwrap_or(0).saturating_pow(3) / 8 + cells.sum::<usize>()
            }
            "inv" | "det" | "ln_det" | "solve" | "choleski_decomp" | "eigenvalues" => {
                (cells.next().unwrap_or(0) as f64).powf(1.5) as usize
            }
            _ => cells.sum(),
        })?;
        if let Some(value) = library::call(name, &arguments)? {
            return Ok(value);
        }
        if let Some(value) = densities::call(name, &arguments)? {
            return Ok(value);
        }
        self.system_call(name, &arguments, span)
    }

    /// The template's function that takes these arguments with the least converting.
    pub fn overload(&self, name: &str, arguments: &[Value]) -> Option<&'t Function> {
        let overloads = self.functions.get(name)?.iter();
        let fitting = overloads.filter_map(|&each| Some((mismatch(each, arguments)?, each)));
        Some(fitting.min_by_key(|(mismatch, _)| *mismatch)?.1)
    }

    pub fn enter(&mut self, function: &'t Function, arguments: &[Value]) -> Outcome<Value> {
        let mut bound = Vec::with_capacity(function.parameters.len());
        for (position, parameter) in function.parameters.iter().enumerate() {
            let argument = match (arguments.get(position), &parameter.default) {
                (Some(argument), _) => argument.clone(),
                (None, Some(default)) => self.evaluate(default)?,
                (None, None) => Value::Void,
            };
            let value = self.convert(argument, &parameter.of)?;
            bound.push((parameter.name.as_str(), value));
        }
        let caller = self.frame;
        self.frame = Frame {
            first_local: self.locals.len(),
            sees_members: function.kind != FunctionKind::Free,
        };
        self.locals.extend(bound);
        let flow = self.spend(STEP).and_then(|()| self.block(&function.body));
        self.locals.truncate(self.frame.first_local);
        self.frame = caller;
        match flow? {
            Flow::Return(value) if function.returns.element != Element::Void => {
                self.convert(value, &function.returns)
            }
            _ => Ok(Value::Void),
        }
    }
}

/// How much converting a call would take, if the function can take these arguments at all.
fn mismatch(function: &Function, arguments: &[Value]) -> Option<usize> {
    let omitted = function.parameters.get(arguments.len()..)?;
    if omitted.iter().any(|parameter| parameter.default.is_none()) {
        return None;
    }
    let pairs = function.parameters.iter().zip(arguments);
    pairs
        .map(|(parameter, argument)| {
            let of = &parameter.of;
            let rank = argument.array().map_or(0, Array::rank);
            let numeric = argument.is_number() || rank > 0;
            match (&of.element, argument) {
                (Element::Inferred, _) | (_, Value::Unknown(_)) => Some(1),
                _ if of.pointer => Some(2),
                (Element::Text, Value::Text(_) | Value::Texts(_)) => Some(0),
                (Element::Text, _) => None,
                (Element::Class(_), _) => Some(if numeric { 16 } else { 0 }),
                _ if !numeric || rank != of.rank => None,
                _ => match (argument.kind(), Kind::of(of)) {
                    (given, wanted) if given == wanted => Some(0),
                    (Kind::Variable, _) => None,
                    (_, Kind::Variable) => Some(4),
                    _ => Some(2),
                },
            }
        })
        .sum()
}
