//! Identities applied as nodes are made. None loses accuracy, and none looks at data, which may change.

use super::{Function, Graph, Node, Op, Stage};

impl Graph {
    #[inline]
    pub fn as_constant(&self, node: Node) -> Option<f64> {
        (self.stage(node) == Stage::Constant).then(|| self.value(node))
    }

    /// The argument of `node`, if it is this operation.
    fn inside(&self, op: Op, node: Node) -> Option<Node> {
        (self.op(node) == op).then(|| self.arguments(node)[0])
    }

    #[inline]
    pub(super) fn simplified(&mut self, op: Op, [a, b, c]: [Node; 3]) -> Option<Node> {
        const INV_LOGIT: Op = Op::Function(Function::InvLogit);
        Some(match (op, self.as_constant(a), self.as_constant(b)) {
            (Op::Add, Some(0.0), _) | (Op::Multiply, Some(1.0), _) => b,
            (Op::Add | Op::Subtract, _, Some(0.0)) => a,
            (Op::Multiply | Op::Divide | Op::Power, _, Some(1.0)) => a,
            (Op::Subtract, Some(0.0), _) | (Op::Multiply, Some(-1.0), _) => {
                self.unary(Op::Negate, b)
            }
            (Op::Multiply, _, Some(-1.0)) => self.unary(Op::Negate, a),
            (Op::Multiply, ..) if a == b => self.unary(Op::Square, a),
            (Op::MultiplyOrZero, Some(0.0), _) | (Op::MultiplyOrZero, _, Some(0.0)) => {
                self.constant(0.0)
            }
            (Op::MultiplyOrZero, Some(1.0), _) => b,
            (Op::MultiplyOrZero, _, Some(1.0)) => a,
            (Op::Negate, ..) => self.inside(Op::Negate, a)?,
            (Op::Select, Some(0.0), _) => c,
            (Op::Select, Some(_), _) => b,
            (Op::Select, ..) if b == c => b,
            (Op::Detach, ..) if !self.varies(a) => a,
            (Op::Power, _, Some(exponent)) => self.small_power(a, exponent)?,
            // These keep a proportion's distance from 0 and 1 when it rounds to either.
            (Op::Subtract, Some(1.0), _) => {
                let logit = self.inside(INV_LOGIT, b)?;
                let opposite = self.unary(Op::Negate, logit);
                self.unary(INV_LOGIT, opposite)
            }
            (Op::Function(Function::Log1p), ..) => {
                let logit = self.inside(INV_LOGIT, self.inside(Op::Negate, a)?)?;
                let softplus = self.function(Function::Softplus, logit);
                self.unary(Op::Negate, softplus)
            }
            (Op::Function(Function::Log), ..) if self.op(a) == INV_LOGIT => {
                let opposite = self.unary(Op::Negate, self.arguments(a)[0]);
                let softplus = self.function(Function::Softplus, opposite);
                self.unary(Op::Negate, softplus)
            }
            // Not for data: a replicate may replace the exponential itself.
            (Op::Function(Function::Log), ..) if self.varies(a) => {
                self.inside(Op::Function(Function::Exp), a)?
            }
            _ => return None,
        })
    }

    fn small_power(&mut self, base: Node, exponent: f64) -> Option<Node> {
        Some(match exponent {
            0.0 => self.constant(1.0),
            0.5 => self.unary(Op::Sqrt, base),
            2.0 => self.unary(Op::Square, base),
            3.0 | 4.0 => {
                let square = self.unary(Op::Square, base);
                self.binary(
                    Op::Multiply,
                    square,
                    if exponent == 3.0 { base } else { square },
                )
            }
            -1.0 | -2.0 | -0.5 => {
                let (one, positive) = (self.constant(1.0), self.constant(-exponent));
                let power = self.binary(Op::Power, base, positive);
                self.binary(Op::Divide, one, power)
            }
            _ => return None,
        })
    }
}
