//! Expressions that the data hold at 0 whatever the parameters, as an effort of 0 does `q * effort`.
//!
//! A root or a fractional power has an infinite slope at 0, which the chain rule would multiply by
//! that 0. Data may be replaced, so the test for such a base is itself a data node.

use super::{Graph, Node, Op};

impl Graph {
    /// The same value, with no derivative while the data hold it at 0.
    pub(super) fn detached_if_vanishing(&mut self, base: Node) -> Node {
        let (value, zero) = (self.value_from_data(base), self.constant(0.0));
        let vanishes = self.binary(Op::Equal, value, zero);
        if self.as_constant(vanishes) == Some(0.0) {
            return base;
        }
        let detached = self.unary(Op::Detach, base);
        self.select(vanishes, detached, base)
    }

    /// A node with the value of `top` where the data alone decide it, and NaN where they do not.
    fn value_from_data(&mut self, top: Node) -> Node {
        let mut pending = Vec::new();
        loop {
            let node = match (pending.last(), self.found_from_data(top)) {
                (_, Ok(value)) => return value,
                (Some(&node), _) | (None, Err(node)) => node,
            };
            match self.compute_from_data(node) {
                Ok(value) => {
                    self.sharing.from_data.insert(node, value);
                    pending.pop();
                }
                Err(argument) => pending.push(argument),
            }
        }
    }

    /// The error is a node that has yet to be computed.
    fn found_from_data(&self, node: Node) -> Result<Node, Node> {
        match self.varies(node) {
            true => self.sharing.from_data.get(&node).copied().ok_or(node),
            false => Ok(node),
        }
    }

    /// Looks at no more arguments than it must, so that most of a graph is never visited.
    fn compute_from_data(&mut self, node: Node) -> Result<Node, Node> {
        let (op, [a, b, c]) = (self.op(node), self.records[node.index()].arguments);
        let unknown = self.constant(f64::NAN);
        let is_unknown = |graph: &Self, node| graph.as_constant(node).is_some_and(f64::is_nan);
        let value = match op {
            Op::Leaf
            | Op::Root
            | Op::Special
            | Op::Part
            | Op::Less
            | Op::LessOrEqual
            | Op::Equal => unknown,
            Op::Select if self.varies(a) => unknown,
            Op::Select => self.select(a, self.found_from_data(b)?, self.found_from_data(c)?),
            Op::Multiply | Op::MultiplyOrZero => {
                let (a, b) = (self.found_from_data(a)?, self.found_from_data(b)?);
                self.binary(Op::MultiplyOrZero, a, b)
            }
            _ if is_unknown(self, self.found_from_data(a)?) => unknown,
            Op::Divide | Op::Power => {
                let (a, b) = (self.found_from_data(a)?, self.found_from_data(b)?);
                let otherwise = self.binary(op, a, b);
                self.select(a, otherwise, a)
            }
            _ if is_unknown(self, self.found_from_data(b)?) => unknown,
            _ => self.binary(op, self.found_from_data(a)?, self.found_from_data(b)?),
        };
        Ok(match is_unknown(self, value) {
            true => unknown,
            false => value,
        })
    }
}
