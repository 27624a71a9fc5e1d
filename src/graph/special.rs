//! A special function of several numbers, or any one of its derivatives, as one node.
//!
//! An operation has no room for more than its name, so the node's first two arguments are numbers
//! that say which function it is and which derivative. The rest are the function's inputs.

use smallvec::SmallVec;

use super::{Expr, Graph, Node, Op, Stage};
use crate::math::Special;

pub type Arguments<T> = [T; 7];

/// Where the inputs start among the arguments.
pub const FIRST_INPUT: usize = 2;
/// A derivative is written as the positions of the arguments that it is taken by, in this base.
const BASE: u32 = 8;

pub fn special([function, derivative, inputs @ ..]: Arguments<f64>) -> f64 {
    let digits = std::iter::successors(Some(derivative as u32), |rest| Some(rest / BASE));
    let by: SmallVec<[usize; 4]> = digits
        .map_while(|rest| ((rest % BASE) as usize).checked_sub(FIRST_INPUT))
        .collect();
    Special::from_code(function as usize).derivative(inputs, &by)
}

impl Graph {
    pub(super) fn special(&mut self, arguments: Arguments<Node>) -> Node {
        let stage = arguments.map(|each| self.stage(each)).into_iter().max();
        let Some(stage) = stage.filter(|&stage| stage > Stage::Constant) else {
            return self.constant(special(arguments.map(|each| self.value(each))));
        };
        if let Some(&node) = self.sharing.specials.get(&arguments) {
            return node;
        }
        self.specials.push(arguments);
        let node = self.push(Op::Special, [Node::at(self.specials.len() - 1); 3], stage);
        self.sharing.specials.insert(arguments, node);
        node
    }
}

impl<'g> Expr<'g> {
    pub fn special(function: Special, inputs: &[Self]) -> Self {
        let builder = inputs[0].builder;
        let [function, derivative] = [function.code() as f64, 0.0].map(|x| builder.constant(x));
        Self::special_node(function, derivative, inputs)
    }

    /// The derivative of the node that has these arguments, by the one at `position`.
    pub(super) fn special_slope(arguments: &[Self], position: usize) -> Self {
        let derivative = arguments[1] * f64::from(BASE) + position as f64;
        Self::special_node(arguments[0], derivative, &arguments[FIRST_INPUT..])
    }

    fn special_node(function: Self, derivative: Self, inputs: &[Self]) -> Self {
        let arguments = std::array::from_fn(|at| match at {
            0 => function.node,
            1 => derivative.node,
            _ => inputs.get(at - FIRST_INPUT).unwrap_or(&function).node,
        });
        function.builder.build(|graph| graph.special(arguments))
    }
}
