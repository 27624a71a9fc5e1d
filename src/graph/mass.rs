//! The log probability between two limits, and each of its derivatives, as one node.
//!
//! An operation has no room for more than its name, so the node's first two arguments are numbers
//! that say which distribution it is and which derivative. The rest are the distribution's inputs.

use smallvec::SmallVec;

use super::{Expr, Graph, Node, Op, Stage};
use crate::math::{Inputs, Law};

pub type Arguments<T> = [T; 7];

/// Where the inputs start among the arguments.
pub const FIRST_INPUT: usize = 2;
/// A derivative is written as the positions of the arguments that it is taken by, in this base.
const BASE: u32 = 8;

pub fn log_mass([law, derivative, inputs @ ..]: Arguments<f64>) -> f64 {
    let digits = std::iter::successors(Some(derivative as u32), |rest| Some(rest / BASE));
    let by: SmallVec<[usize; 3]> = digits
        .map_while(|rest| ((rest % BASE) as usize).checked_sub(FIRST_INPUT))
        .collect();
    Law::ALL[law as usize].log_mass_derivative(inputs, &by)
}

impl Graph {
    pub(super) fn log_mass(&mut self, arguments: Arguments<Node>) -> Node {
        let stage = arguments.map(|each| self.stage(each)).into_iter().max();
        let Some(stage) = stage.filter(|&stage| stage > Stage::Constant) else {
            return self.constant(log_mass(arguments.map(|each| self.value(each))));
        };
        if let Some(&node) = self.sharing.masses.get(&arguments) {
            return node;
        }
        self.masses.push(arguments);
        let node = self.push(Op::LogMass, [Node::at(self.masses.len() - 1); 3], stage);
        self.sharing.masses.insert(arguments, node);
        node
    }
}

impl<'g> Expr<'g> {
    /// See [`Law::log_mass`].
    pub fn log_mass(law: Law, inputs: Inputs<Self>) -> Self {
        let builder = inputs[0].builder;
        let [law, derivative] = [f64::from(law as u8), 0.0].map(|x| builder.constant(x));
        Self::mass_node(law, derivative, &inputs)
    }

    /// The derivative of the node that has these arguments, by the one at `position`.
    pub(super) fn log_mass_slope(arguments: &[Self], position: usize) -> Self {
        let derivative = arguments[1] * f64::from(BASE) + position as f64;
        Self::mass_node(arguments[0], derivative, &arguments[FIRST_INPUT..])
    }

    fn mass_node(law: Self, derivative: Self, inputs: &[Self]) -> Self {
        let arguments = std::array::from_fn(|at| match at {
            0 => law.node,
            1 => derivative.node,
            _ => inputs[at - FIRST_INPUT].node,
        });
        law.builder.build(|graph| graph.log_mass(arguments))
    }
}
