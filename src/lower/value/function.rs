//! Built-in functions, on the values of their arguments.

use std::rc::Rc;

use rustc_hash::FxHashSet;

use super::principal_component::component;
use super::reduction::{reduce, reduce_arguments};
use super::{Array, Index, Value, Values, date};
use crate::check::{Builtin, Purpose, Reduction};
use crate::diagnostic::Span;
use crate::graph::{self, Graph, Node, Op};
use crate::lower::stop::{Lowered, refuse};
use crate::syntax::{Argument, BinaryOp, Expr};

pub fn apply(
    values: &mut Values,
    call: &Expr,
    builtin: Builtin,
    arguments: &[Argument],
    value: Value,
    rest: Vec<Value>,
) -> Lowered<Value> {
    let span = &arguments[0].value.span;
    if builtin.rounds() {
        verify_roundable(values, &value, span)?;
    }
    values.graph().origin = call.id;
    match builtin {
        Builtin::Primitive(op) => values.unary(op, &value, span),
        Builtin::Logit => values.map(&value, span, &|x| x.logit()),
        Builtin::Floor => values.unary(Op::Floor, &value, span),
        Builtin::Ceil => values.map(&value, span, &|x| 0.0 - (-x).floor()),
        Builtin::Trunc => values.map(&value, span, &|x| with_sign_of(x, x.abs().floor())),
        Builtin::Round => values.map(&value, span, &|x| {
            let whole = x.abs().floor();
            with_sign_of(x, whole + (1.0 - (x.abs() - whole).less(0.5)))
        }),
        Builtin::Mod => {
            let spans = [span, &arguments[1].value.span];
            verify_roundable(values, &rest[0], spans[1])?;
            let quotient = values.binary(BinaryOp::Divide, &value, &rest[0], spans)?;
            let whole = values.unary(Op::Floor, &quotient, span)?;
            let multiple = values.binary(BinaryOp::Multiply, &whole, &rest[0], spans)?;
            values.binary(BinaryOp::Subtract, &value, &multiple, spans)
        }
        Builtin::Compound(function) => {
            let spans: Vec<_> = arguments.iter().map(|each| &each.value.span).collect();
            super::compound::apply(values, function, &[vec![value], rest].concat(), &spans)
        }
        Builtin::Component(part) => component(values, part, &value, span),
        Builtin::Date => date::make(values, &[vec![value], rest].concat(), &call.span),
        Builtin::DatePart(part) => date::part(values, part, &value, span),
        Builtin::Present => Ok(present(values, &value)),
        Builtin::Reduce(reduction) if rest.is_empty() => {
            slice(&value, span)?;
            reduce(values, reduction, &[value], &call.span)
        }
        Builtin::Reduce(reduction) => reduce_arguments(values, reduction, value, rest, &call.span),
        Builtin::Reindex => {
            let array = slice(&value, span)?;
            let first = values.integer(&rest[0], &arguments[1].value.span, Purpose::Range)?;
            Ok(Value::Array(Rc::new(Array {
                index: Index::run(None, first, array.len()),
                ..Array::clone(&array)
            })))
        }
        _ => transform_slice(values, builtin, &value, span),
    }
}

pub fn slice(value: &Value, span: &Span) -> Lowered<Rc<Array>> {
    match value {
        Value::Array(array) => Ok(Rc::clone(array)),
        _ => {
            let fix = "take a whole dimension with `:`, as in `n[y, :]`";
            let message = "a slice is needed, but this is one value";
            refuse("not_a_slice", message, span, fix)
        }
    }
}

fn present(values: &mut Values, value: &Value) -> Value {
    let Value::Array(array) = value else {
        return Value::truth(!matches!(value, Value::Missing(..)));
    };
    let cells = (0..array.len()).map(|at| present(values, &array.get(at)));
    let cells = cells.collect();
    values.array(array.index.clone(), cells)
}

/// Rounding a parameter would hide it from the gradient, so it must be asked for with `detach`.
fn verify_roundable(values: &mut Values, value: &Value, span: &Span) -> Lowered<()> {
    match *value {
        Value::Array(ref array) => array
            .values()
            .iter()
            .try_for_each(|cell| verify_roundable(values, cell, span)),
        Value::Node(node) if has_derivative(values.graph(), node) => {
            Err(Purpose::Rounding.depends_on_parameter(span).into())
        }
        _ => Ok(()),
    }
}

/// `normalize`, `softmax` and `cumulative_sum`, along the last subscript.
fn transform_slice(
    values: &mut Values,
    builtin: Builtin,
    value: &Value,
    span: &Span,
) -> Lowered<Value> {
    let array = slice(value, span)?;
    let mut cells = array.values();
    if value.rank() > 1 {
        let rows = cells
            .iter()
            .map(|row| transform_slice(values, builtin, row, span))
            .collect::<Lowered<_>>()?;
        return Ok(values.array(array.index.clone(), rows));
    }
    match builtin {
        Builtin::Normalize => {
            let total = reduce(values, Reduction::Sum, &cells, span)?;
            values.binary(BinaryOp::Divide, value, &total, [span; 2])
        }
        Builtin::Softmax => {
            let log_total = reduce(values, Reduction::LogSumExp, &cells, span)?;
            let log_shares = values.binary(BinaryOp::Subtract, value, &log_total, [span; 2])?;
            values.map(&log_shares, span, &|x| x.exp())
        }
        _ => {
            for at in 1..cells.len() {
                cells[at] = values.binary(BinaryOp::Add, &cells[at - 1], &cells[at], [span; 2])?;
            }
            Ok(values.array(array.index.clone(), cells))
        }
    }
}

fn with_sign_of<'g>(x: graph::Expr<'g>, size: graph::Expr<'g>) -> graph::Expr<'g> {
    x.less(0.0).select(-size + 0.0, size)
}

/// Whether a parameter reaches the node other than through `detach` or a comparison.
fn has_derivative(graph: &Graph, node: Node) -> bool {
    let (mut pending, mut seen) = (vec![node], FxHashSet::default());
    while let Some(node) = pending.pop() {
        match graph.op(node) {
            _ if !graph.varies(node) || !seen.insert(node) => {}
            Op::Leaf | Op::Root => return true,
            Op::Detach | Op::Less | Op::LessOrEqual | Op::Equal | Op::Floor => {}
            _ => pending.extend(graph.arguments(node)),
        }
    }
    false
}
