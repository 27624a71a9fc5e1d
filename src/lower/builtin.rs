//! Calls of built-in functions.

use std::rc::Rc;

use super::value::{Array, Index, Value};
use super::{Lowered, Lowerer};
use crate::check::{Builtin, Purpose, Reduction, SymbolKind};
use crate::diagnostic::{Diagnostic, Span};
use crate::graph::{self, Op};
use crate::syntax::{Argument, BinaryOp, Expr};

impl Lowerer<'_> {
    pub(super) fn builtin(
        &mut self,
        call: &Expr,
        builtin: Builtin,
        arguments: &[Argument],
    ) -> Lowered<Value> {
        let Some(Argument { value: first, .. }) = arguments.first() else {
            self.parts.reads_phase = true;
            return self.current_phase();
        };
        if matches!(builtin, Builtin::First | Builtin::Last | Builtin::Size) {
            return self.about_index(builtin, first);
        }
        let (value, span) = (self.evaluate(first)?, &first.span);
        let rest = arguments[1..]
            .iter()
            .map(|each| self.evaluate(&each.value))
            .collect::<Lowered<Vec<_>>>()?;
        if builtin.rounds() {
            self.verify_roundable(&value, span)?;
        }
        self.graph().origin = call.id;
        match builtin {
            Builtin::Primitive(op) => self.unary(op, &value, span),
            Builtin::Logit => self.map(&value, span, &|x| x.log() - (-x).log1p()),
            Builtin::Floor => self.unary(Op::Floor, &value, span),
            Builtin::Ceil => self.map(&value, span, &|x| 0.0 - (-x).floor()),
            Builtin::Trunc => self.map(&value, span, &|x| with_sign_of(x, x.abs().floor())),
            Builtin::Round => self.map(&value, span, &|x| {
                let whole = x.abs().floor();
                with_sign_of(x, whole + (1.0 - (x.abs() - whole).less(0.5)))
            }),
            Builtin::Mod => {
                let spans = [span, &arguments[1].value.span];
                self.verify_roundable(&rest[0], spans[1])?;
                let quotient = self.binary(BinaryOp::Divide, &value, &rest[0], spans)?;
                let whole = self.unary(Op::Floor, &quotient, span)?;
                let multiple = self.binary(BinaryOp::Multiply, &whole, &rest[0], spans)?;
                self.binary(BinaryOp::Subtract, &value, &multiple, spans)
            }
            Builtin::Component(part) => self.component(part, &value, span),
            Builtin::Present => Ok(self.present(&value)),
            Builtin::Reduce(reduction) if rest.is_empty() => {
                self.slice(&value, span)?;
                self.reduce(reduction, &[value], &call.span)
            }
            Builtin::Reduce(reduction) => self.reduce_arguments(reduction, value, rest, &call.span),
            Builtin::Reindex => {
                let array = self.slice(&value, span)?;
                let first = self.integer(&rest[0], &arguments[1].value.span, Purpose::Range)?;
                Ok(Value::Array(Rc::new(Array {
                    index: Index::run(None, first, array.len()),
                    ..Array::clone(&array)
                })))
            }
            _ => self.transform_slice(builtin, &value, span),
        }
    }

    /// The phase being fitted. With none given, the last one that any unknown declares.
    fn current_phase(&mut self) -> Lowered<Value> {
        Ok(Value::Number(
            self.options
                .phase
                .or(self.parts.last_phase)
                .unwrap_or(1)
                .into(),
        ))
    }

    fn slice(&self, value: &Value, span: &Span) -> Lowered<Rc<Array>> {
        match value {
            Value::Array(array) => Ok(Rc::clone(array)),
            _ => Err(
                Diagnostic::error("not_a_slice", "a slice is needed, but this is one value")
                    .at(span, "")
                    .help("take a whole dimension with `:`, as in `n[y, :]`")
                    .into(),
            ),
        }
    }

    fn about_index(&mut self, builtin: Builtin, argument: &Expr) -> Lowered<Value> {
        let index = if self
            .checked
            .symbol(argument, SymbolKind::Dimension)
            .is_some()
        {
            self.set(argument)?
        } else {
            let value = self.evaluate(argument)?;
            self.slice(&value, &argument.span)?.index.clone()
        };
        Ok(match (builtin, index.len()) {
            (Builtin::Size, len) => Value::Number(len as f64),
            // So that a loop from the first to the last of an empty array does not run.
            (_, 0) => Value::Number((index.key(0) - i64::from(builtin == Builtin::Last)) as f64),
            (Builtin::First, _) => self.member(&index, 0),
            (_, len) => self.member(&index, len - 1),
        })
    }

    fn present(&mut self, value: &Value) -> Value {
        let Value::Array(array) = value else {
            return Value::truth(!matches!(value, Value::Missing(..)));
        };
        let cells = array
            .values()
            .iter()
            .map(|cell| self.present(cell))
            .collect();
        self.array(array.index.clone(), cells)
    }

    /// Rounding a parameter would hide it from the gradient, so it must be asked for with `detach`.
    fn verify_roundable(&mut self, value: &Value, span: &Span) -> Lowered<()> {
        match *value {
            Value::Array(ref array) => array
                .values()
                .iter()
                .try_for_each(|cell| self.verify_roundable(cell, span)),
            Value::Node(node) if has_derivative(self.graph(), node) => {
                Err(Purpose::Rounding.depends_on_parameter(span).into())
            }
            _ => Ok(()),
        }
    }

    /// `normalize`, `softmax` and `cumulative_sum`, along the last subscript.
    fn transform_slice(&mut self, builtin: Builtin, value: &Value, span: &Span) -> Lowered<Value> {
        let array = self.slice(value, span)?;
        let mut cells = array.values();
        if value.rank() > 1 {
            let rows = cells
                .iter()
                .map(|row| self.transform_slice(builtin, row, span))
                .collect::<Lowered<_>>()?;
            return Ok(self.array(array.index.clone(), rows));
        }
        match builtin {
            Builtin::Normalize => {
                let total = self.reduce(Reduction::Sum, &cells, span)?;
                self.binary(BinaryOp::Divide, value, &total, [span; 2])
            }
            Builtin::Softmax => {
                let log_total = self.reduce(Reduction::LogSumExp, &cells, span)?;
                let log_shares = self.binary(BinaryOp::Subtract, value, &log_total, [span; 2])?;
                self.map(&log_shares, span, &|x| x.exp())
            }
            _ => {
                for at in 1..cells.len() {
                    cells[at] =
                        self.binary(BinaryOp::Add, &cells[at - 1], &cells[at], [span; 2])?;
                }
                Ok(self.array(array.index.clone(), cells))
            }
        }
    }
}

fn with_sign_of<'g>(x: graph::Expr<'g>, size: graph::Expr<'g>) -> graph::Expr<'g> {
    x.less(0.0).select(-size + 0.0, size)
}

/// Whether a parameter reaches the node other than through `detach` or a comparison.
fn has_derivative(graph: &graph::Graph, node: graph::Node) -> bool {
    let (mut pending, mut seen) = (vec![node], rustc_hash::FxHashSet::default());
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
