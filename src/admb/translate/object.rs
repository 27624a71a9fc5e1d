//! Local variables, constructors and casts.

use super::builder::{Builder, Value, codes, describe, refused};
use super::program::Role;
use super::resolve::row;
use crate::admb::syntax::{Element, Initialiser, Local, Type};
use crate::admb::tree::{Head, Kind, Step, Term};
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
                let ends = |size: Value| {
                    [Term::number(0.0), size.whole().offset(-1.0)].map(Value::integer)
                };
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
        let (kind, value) = match &given[..] {
            _ if local.is_static && !of.constant => {
                let what = "a `static` variable in a function";
                (Kind::Declare(variable), refused(what, span, codes(given)))
            }
            [value] if shares_storage(&of, value) => (Kind::Alias(variable), value.clone()),
            _ => (Kind::Declare(variable), construct(&of, given, span)),
        };
        self.emit(kind, [value.code], span);
        if let Initialiser::CArray { values, .. } = &local.initialiser {
            for (at, value) in values.iter().enumerate() {
                let value = match of.rank {
                    1 => self.scalar(value).converted(&of),
                    _ => refused("values for a C array of several dimensions", span, []).code,
                };
                let cell = Term::variable(variable).at(Term::number(at as f64));
                self.push(Step::assign(cell, value, span));
            }
        }
    }
}

/// A new object from the arguments of its constructor, or a cast.
pub fn construct(of: &Type, mut given: Vec<Value>, span: &Span) -> Value {
    let makes_spline = is_spline(of) && !of.pointer;
    let refuse = |given| {
        refused(
            format!("making {} in this way", describe(of)),
            span,
            codes(given),
        )
        .code
    };
    let code = match &given[..] {
        _ if makes_spline && (2..=4).contains(&given.len()) => {
            given.resize(4, Value::integer(Term::number(0.0)));
            Term::call("spline_through", codes(given))
        }
        [spline] if makes_spline && is_spline(&spline.of) => given.remove(0).code,
        _ if !of.is_numeric() => refuse(given),
        [] if of.rank == 0 => Term::number(0.0),
        [value] if value.of.rank == of.rank => {
            let narrows =
                value.of.differentiable && !of.differentiable && of.element == Element::Real;
            let code = given.remove(0).converted(of);
            if narrows {
                Term::call("detach", [code])
            } else {
                code
            }
        }
        [value] if value.of.element == Element::Text && of.rank == 1 => {
            listed(span.text()).unwrap_or_else(|| refuse(given))
        }
        _ if given.len().is_multiple_of(2) && given.len() <= 2 * of.rank => {
            // Rows left without a range are empty until something is assigned to them.
            if given.len() < 2 * of.rank {
                given.extend([1.0, 0.0].map(|end| Value::integer(Term::number(end))));
            }
            // An end that is an array has an entry for each row of the dimensions before it.
            let by_row = |end: Value| (0..end.of.rank).map(row).fold(end.whole(), Term::at);
            Term::new(Head::Zeros, given.into_iter().map(by_row))
        }
        _ => refuse(given),
    };
    Value::typed(code, of.clone())
}

/// The vector that ADMB reads from text such as `"{1, 2, 3}"`, found in the C++ that holds it.
pub fn listed(source: &str) -> Option<Term> {
    let inner = source.split_once("\"{")?.1.split_once('}')?.0;
    let items = inner.split([',', ' ']).filter(|item| !item.is_empty());
    let numbers: Option<Vec<_>> = items
        .map(|item| item.trim().parse().ok().map(Term::number))
        .collect();
    let list = Term::new(Head::List, numbers.filter(|numbers| !numbers.is_empty())?);
    Some(Term::call("reindex", [list, Term::number(1.0)]))
}

/// Copying an ADMB array into a new variable of its own type shares the cells.
pub fn shares_storage(of: &Type, value: &Value) -> bool {
    let same = (of.rank, &of.element, of.differentiable)
        == (value.of.rank, &value.of.element, value.of.differentiable);
    same && value.is_numeric() && value.code.storage().is_some() && (of.rank > 0 || of.reference)
}
