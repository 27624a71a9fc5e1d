//! Local variables, constructors and casts.

use super::builder::{Builder, Value, codes, describe, refused};
use super::code::{Code, Head, Role, StepKind};
use crate::admb::syntax::{Element, Initialiser, Local, Type};
use crate::diagnostic::Span;

pub fn is_spline(of: &Type) -> bool {
    matches!(&of.element, Element::Class(name) if name.trim_start_matches('v') == "cubic_spline_function")
}

impl Builder<'_> {
    pub fn local(&mut self, local: &Local) {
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
            [value] if shares_storage(&of, value) => StepKind::Alias(variable, value.code.clone()),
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
        if let [spline] = &given[..]
            && is_spline(of)
            && is_spline(&spline.of)
            && !of.pointer
        {
            return result(given.remove(0).code);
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
pub fn shares_storage(of: &Type, value: &Value) -> bool {
    let same = (of.rank, &of.element, of.differentiable)
        == (value.of.rank, &value.of.element, value.of.differentiable);
    same && value.is_numeric() && value.code.base().is_some() && (of.rank > 0 || of.reference)
}
