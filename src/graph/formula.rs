//! A small function of numbered operands, cut out of a graph and compared by structure.

use std::array::from_fn;
use std::sync::Arc;

use rustc_hash::FxHashMap;
use smallvec::SmallVec;

use super::{Graph, Node, Op, find_root, special};

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
struct Instruction {
    op: Op,
    /// Places among the operands followed by the earlier instructions.
    arguments: SmallVec<[usize; 3]>,
    equation: Option<Arc<Formula>>,
}

/// Its value is that of the last instruction, or of its last operand if it has none.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Formula {
    operands: usize,
    instructions: Vec<Instruction>,
    /// As the equation of a root: whether its highest point is sought, and not where it is 0.
    pub is_maximised: bool,
}

impl Formula {
    pub fn new(operands: usize) -> Self {
        Self {
            operands,
            instructions: Vec::new(),
            is_maximised: false,
        }
    }

    /// Adds an operation on earlier places, the operands being the first ones.
    pub fn push(
        &mut self,
        op: Op,
        arguments: impl IntoIterator<Item = usize>,
        equation: Option<Arc<Formula>>,
    ) {
        let arguments = arguments.into_iter().collect();
        self.instructions.push(Instruction {
            op,
            arguments,
            equation,
        });
    }

    /// The function that computes `interior` from `operands`. Each interior node's arguments
    /// are operands or earlier interior nodes.
    pub fn cut(graph: &Graph, operands: &[Node], interior: &[Node]) -> Self {
        let all = operands.iter().chain(interior);
        let places: FxHashMap<Node, usize> =
            all.enumerate().map(|(at, &node)| (node, at)).collect();
        let mut formula = Self::new(operands.len());
        for &node in interior {
            let arguments = graph.arguments(node).iter().map(|each| places[each]);
            formula.push(graph.op(node), arguments, graph.equation(node).cloned());
        }
        formula
    }

    #[inline]
    pub fn operands(&self) -> usize {
        self.operands
    }

    pub fn last_op(&self) -> Option<Op> {
        self.instructions.last().map(|last| last.op)
    }

    /// The function short of its last operation, which has one argument.
    pub fn without_last(&self) -> Self {
        let mut shorter = self.clone();
        shorter.instructions.pop();
        shorter
    }

    /// Builds the function in a graph.
    pub fn instantiate(&self, graph: &mut Graph, operands: &[Node]) -> Node {
        let mut nodes = operands.to_vec();
        for Instruction {
            op,
            arguments,
            equation,
        } in &self.instructions
        {
            let argument = |at: usize| nodes[*arguments.get(at).unwrap_or(&arguments[0])];
            nodes.push(match equation {
                Some(equation) => graph.root(
                    Arc::clone(equation),
                    (0..arguments.len()).map(argument).collect(),
                ),
                None if *op == Op::Special => graph.special(from_fn(argument)),
                None => graph.apply(*op, [0, 1, 2].map(argument)),
            });
        }
        nodes[nodes.len() - 1]
    }

    /// `values` holds the operands first; what follows them is overwritten.
    pub fn evaluate(&self, values: &mut SmallVec<[f64; 64]>) -> f64 {
        values.truncate(self.operands);
        for Instruction {
            op,
            arguments,
            equation,
        } in &self.instructions
        {
            let argument = |at: usize| values[*arguments.get(at).unwrap_or(&arguments[0])];
            let value = match equation {
                Some(equation) => find_root(
                    equation,
                    &(0..arguments.len()).map(argument).collect::<Vec<_>>(),
                ),
                None if *op == Op::Special => special(from_fn(argument)),
                None => op.apply([0, 1, 2].map(argument)),
            };
            values.push(value);
        }
        values[values.len() - 1]
    }
}
