//! Operators on numbers, labels and slices.

use super::{Index, Value, Values};
use crate::diagnostic::{Diagnostic, Span};
use crate::graph::{Expr, Node, Op};
use crate::lower::stop::{Lowered, refuse};
use crate::syntax::BinaryOp;

type Pairwise<'f, 'a> = dyn Fn(&mut Values<'a>, &Value, &Value) -> Lowered<Value> + 'f;

impl<'a> Values<'a> {
    /// Applies `rule` to each number. Missing values stay missing.
    pub fn map(
        &mut self,
        value: &Value,
        span: &Span,
        rule: &dyn for<'g> Fn(Expr<'g>) -> Expr<'g>,
    ) -> Lowered<Value> {
        match value {
            Value::Missing(..) => Ok(value.clone()),
            Value::Array(array) => {
                self.verify_work(span)?;
                let cells = (0..array.len())
                    .map(|at| self.map(&array.get(at), span, rule))
                    .collect::<Lowered<_>>()?;
                Ok(self.array(array.index.clone(), cells))
            }
            _ => {
                let node = self.node(value, span)?;
                let node = rule(self.builder.expr(node)).node;
                Ok(self.value_of(node))
            }
        }
    }

    #[inline]
    pub fn unary(&mut self, op: Op, value: &Value, span: &Span) -> Lowered<Value> {
        match *value {
            Value::Number(number) => Ok(Value::Number(op.apply([number; 3]))),
            Value::Matrix(_) if op == Op::Negate => {
                self.binary(BinaryOp::Multiply, value, &Value::Number(-1.0), [span; 2])
            }
            _ => self.map(value, span, &|x| x.unary(op)),
        }
    }

    /// Applies `rule` cell by cell. A number goes with every cell of a slice.
    pub fn zip(
        &mut self,
        left: &Value,
        right: &Value,
        span: &Span,
        rule: &Pairwise<'_, 'a>,
    ) -> Lowered<Value> {
        let index = match (left, right) {
            (Value::Array(a), Value::Array(b)) => {
                if !self.go_together(&a.index, &b.index) {
                    return Err(self.dimensions.mismatch(&b.index, &a.index, span).into());
                }
                if left.rank() != right.rank() {
                    let message = "these arrays differ in their number of subscripts";
                    let fix = "write the subscripts out, with binders";
                    return refuse("slice_mismatch", message, span, fix);
                }
                if a.index.positional || a.index.dimension.is_none() && !b.index.positional {
                    &b.index
                } else {
                    &a.index
                }
            }
            (Value::Array(array), _) | (_, Value::Array(array)) => &array.index,
            _ => return rule(self, left, right),
        };
        self.verify_work(span)?;
        let part = |value: &Value, at: usize| match value {
            Value::Array(array) => array.get(at),
            _ => value.clone(),
        };
        let cells =
            (0..index.len()).map(|at| self.zip(&part(left, at), &part(right, at), span, rule));
        let cells = cells.collect::<Lowered<_>>()?;
        Ok(self.array(index.clone(), cells))
    }

    /// Whether slices can be combined. In a procedure, whole numbers need only be the same numbers.
    pub fn go_together(&self, a: &Index, b: &Index) -> bool {
        let numbered = |index: &Index| self.dimensions.is_whole_numbers(index.dimension);
        let in_procedure = self.globals.running.is_some();
        a.matches(b) || (in_procedure && numbered(a) && numbered(b) && a.iter().eq(b.iter()))
    }

    #[inline]
    pub fn binary(
        &mut self,
        op: BinaryOp,
        left: &Value,
        right: &Value,
        spans: [&Span; 2],
    ) -> Lowered<Value> {
        match (left, right) {
            _ if op == BinaryOp::MatrixProduct => self.matrix_product([left, right], spans),
            (Value::Matrix(_), _) | (_, Value::Matrix(_)) => {
                match self.sparse_arithmetic(op, [left, right], spans)? {
                    Some(sparse) => Ok(sparse),
                    None => {
                        let (left, right) = (
                            self.plain(left.clone(), spans[0])?,
                            self.plain(right.clone(), spans[1])?,
                        );
                        self.binary(op, &left, &right, spans)
                    }
                }
            }
            (Value::Array(_), _) | (_, Value::Array(_)) => {
                self.zip(left, right, spans[1], &|this, left, right| {
                    this.binary(op, left, right, spans)
                })
            }
            (Value::Missing(..), _) => Ok(left.clone()),
            (_, Value::Missing(..)) => Ok(right.clone()),
            _ if op.precedence() == BinaryOp::COMPARISON => self.compare(op, left, right, spans),
            _ if matches!(op, BinaryOp::Add | BinaryOp::Subtract)
                && (self.calendar_of(left).is_some() || self.calendar_of(right).is_some()) =>
            {
                Ok(self
                    .date_arithmetic(op, [left, right], spans)?
                    .unwrap_or_default())
            }
            _ => self.arithmetic(op, left, right, spans),
        }
    }

    #[inline]
    pub(super) fn arithmetic(
        &mut self,
        op: BinaryOp,
        left: &Value,
        right: &Value,
        spans: [&Span; 2],
    ) -> Lowered<Value> {
        let op = match op {
            BinaryOp::Add => Op::Add,
            BinaryOp::Subtract => Op::Subtract,
            BinaryOp::Multiply => Op::Multiply,
            BinaryOp::Divide => Op::Divide,
            _ => Op::Power,
        };
        if let (Value::Number(a), Value::Number(b)) = (left, right) {
            return Ok(Value::Number(op.apply([*a, *b, *a])));
        }
        let (a, b) = (self.node(left, spans[0])?, self.node(right, spans[1])?);
        let node = self.graph().binary(op, a, b);
        Ok(self.value_of(node))
    }

    pub fn compare(
        &mut self,
        op: BinaryOp,
        left: &Value,
        right: &Value,
        spans: [&Span; 2],
    ) -> Lowered<Value> {
        let is_label = |value: &Value| matches!(value, Value::Label(..)) && !self.is_number(value);
        // Dates that are listed as labels are compared as such, since they always could be.
        let by_label = (is_label(left) || is_label(right))
            && matches!(op, BinaryOp::Equal | BinaryOp::NotEqual)
            && [left, right]
                .iter()
                .all(|side| matches!(side, Value::Label(..)));
        let dates = match by_label {
            true => None,
            false => self.in_one_calendar([left, right], spans)?,
        };
        let [left, right] = dates
            .as_ref()
            .map_or([left, right], |dates| dates.0.each_ref());
        let known = match self.is_number(left) && self.is_number(right) {
            false
                if [left, right]
                    .iter()
                    .any(|side| matches!(side, Value::Label(..) | Value::Text(_))) =>
            {
                Some(self.order_labels(op, left, right, spans)?)
            }
            _ => self.known(left).zip(self.known(right)),
        };
        let (primitive, swapped) = match op {
            BinaryOp::Less => (Op::Less, false),
            BinaryOp::Greater => (Op::Less, true),
            BinaryOp::LessOrEqual => (Op::LessOrEqual, false),
            BinaryOp::GreaterOrEqual => (Op::LessOrEqual, true),
            _ => (Op::Equal, false),
        };
        if let Some((a, b)) = known {
            let holds = primitive.apply(if swapped { [b, a, a] } else { [a, b, a] }) != 0.0;
            return Ok(Value::truth(holds != (op == BinaryOp::NotEqual)));
        }
        let (a, b) = (self.node(left, spans[0])?, self.node(right, spans[1])?);
        let (a, b) = if swapped { (b, a) } else { (a, b) };
        let holds = self.builder.expr(a).binary(primitive, self.builder.expr(b));
        self.inequalities
            .extend((primitive != Op::Equal).then_some(holds.node));
        Ok(Value::Node(match op {
            BinaryOp::NotEqual => (1.0 - holds).node,
            _ => holds.node,
        }))
    }

    /// Two numbers that compare as these labels do: by their order in their dimension.
    fn order_labels(
        &mut self,
        op: BinaryOp,
        left: &Value,
        right: &Value,
        spans: [&Span; 2],
    ) -> Lowered<(f64, f64)> {
        let equality = matches!(op, BinaryOp::Equal | BinaryOp::NotEqual);
        match (left, right) {
            (Value::Label(a, first), Value::Label(b, second)) if a == b => {
                return Ok((*first as f64, *second as f64));
            }
            (Value::Label(dimension, key), Value::Text(_)) => {
                let index = self.dimensions[*dimension].index.clone();
                return Ok((*key as f64, self.key(right, &index, spans[1])? as f64));
            }
            (Value::Text(_), Value::Label(..)) => {
                return self
                    .order_labels(op, right, left, [spans[1], spans[0]])
                    .map(|(b, a)| (a, b));
            }
            _ => {}
        }
        match self
            .dimensions
            .text_of(left)
            .zip(self.dimensions.text_of(right))
        {
            Some((a, b)) if equality => Ok((0.0, f64::from(a != b))),
            texts => {
                let error = Diagnostic::error("bad_comparison", "these cannot be compared");
                let error = error
                    .at(spans[0], self.dimensions.describe(left))
                    .at(spans[1], self.dimensions.describe(right));
                Err(error
                    .help(match texts {
                        Some(_) => "only labels of one dimension have an order; use `==` or `!=`",
                        None => "a label compares with text in quotes, and a number with a number",
                    })
                    .into())
            }
        }
    }

    /// `then` where the condition is not 0, and `otherwise` elsewhere.
    pub fn select(
        &mut self,
        condition: Node,
        then: &Value,
        otherwise: &Value,
        span: &Span,
    ) -> Lowered<Value> {
        self.zip(then, otherwise, span, &|this, a, b| match (a, b) {
            (Value::Nothing, only) | (only, Value::Nothing) => Ok(only.clone()),
            (missing @ Value::Missing(..), _) | (_, missing @ Value::Missing(..)) => {
                Ok(missing.clone())
            }
            _ => {
                let (a, b) = (this.node(a, span)?, this.node(b, span)?);
                let chosen = this.graph().select(condition, a, b);
                Ok(this.value_of(chosen))
            }
        })
    }
}
