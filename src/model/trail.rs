//! Follows a bad value down the graph to the named cells that it comes from.

use std::collections::VecDeque;

use rustc_hash::FxHashSet;

use crate::graph::{Graph, Node, Op, Stage};
use crate::words::brief;

/// A graph at one point.
#[derive(Clone, Copy)]
pub struct Point<'a> {
    pub graph: &'a Graph,
    /// Of every node. `None` for the values that the graph was built with.
    pub values: Option<&'a [f64]>,
}

/// The cell that a node is, if any.
pub type Namer<'a> = &'a dyn Fn(Node) -> Option<String>;

impl Point<'_> {
    pub fn value(self, node: Node) -> f64 {
        let built = || self.graph.value(node);
        self.values
            .map_or_else(built, |values| values[node.index()])
    }

    /// The arguments that decide a node's value here, which a branch not taken does not.
    pub fn counted(self, node: Node) -> impl Iterator<Item = Node> {
        let (op, arguments) = (self.graph.op(node), self.graph.arguments(node));
        let counts = move |&(position, &argument): &(usize, &Node)| match op {
            Op::Select if self.value(arguments[0]) != 0.0 => position == 1,
            Op::Select => position == 2,
            Op::MultiplyOrZero => arguments.iter().all(|&each| self.value(each) != 0.0),
            Op::Min | Op::Max => {
                self.value(argument) == self.value(node) || self.value(argument).is_nan()
            }
            _ => true,
        };
        let counted = arguments.iter().enumerate().filter(counts);
        counted.map(|(_, &argument)| argument)
    }

    /// Follows a negative, zero or huge value down through the arguments that are so too.
    pub fn trail(self, blamed: Node) -> Vec<Node> {
        let value = self.value(blamed);
        let alike = |&node: &Node| match self.value(node) {
            other if value < 0.0 => other < 0.0,
            other if value == 0.0 => other == 0.0,
            other => other.abs() > 1e30,
        };
        let next = |&node: &Node| {
            use Op::*;
            let carrying = match self.graph.op(node) {
                Add | Multiply | Divide | Select | Min | Max | Sqrt | Square => usize::MAX,
                // What is subtracted does not pass on its sign.
                Subtract => 1,
                _ => 0,
            };
            self.counted(node)
                .take(carrying)
                .filter(|each| alike(each) && self.graph.stage(*each) != Stage::Constant)
                .max()
        };
        std::iter::successors(Some(blamed), next).collect()
    }

    /// `biomass[1972] is -23, and before that biomass[1971] is -3.2`, or as much as is named.
    pub fn causes(self, trail: &[Node], name: Namer) -> Option<String> {
        let stated = |&node: &Node| Some(format!("{} is {}", name(node)?, brief(self.value(node))));
        let mut causes = trail.iter().filter_map(stated);
        let nearest = causes.next()?;
        Some(match causes.next_back() {
            Some(earliest) => format!("{nearest}, and before that {earliest}"),
            None => nearest,
        })
    }

    /// The nearest named cells that a node is computed from, as `from q = 0.1, k = 100`.
    pub fn inputs(self, node: Node, name: Namer) -> Option<String> {
        const MOST: usize = 6;
        let mut pending: VecDeque<Node> = self.graph.arguments(node).iter().copied().collect();
        let (mut seen, mut found) = (FxHashSet::default(), Vec::new());
        while let Some(next) = pending.pop_front().filter(|_| found.len() < MOST) {
            match name(next) {
                _ if !seen.insert(next) => {}
                Some(name) => found.push(format!("{name} = {}", brief(self.value(next)))),
                None => pending.extend(self.graph.arguments(next)),
            }
        }
        (!found.is_empty()).then(|| format!("from {}", found.join(", ")))
    }
}
