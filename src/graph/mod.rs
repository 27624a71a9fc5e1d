//! Scalar expression graphs: the form of a whole lowered model, and of each small kernel.
//!
//! Equal expressions share a node, so a subexpression is computed once for the indices it uses.
//! A node's arguments are always older than it is, so every pass is a plain loop. A large operation
//! on a `matrix` is one `block`; `algebra` writes out the small ones.

mod algebra;
mod block;
mod derivative;
mod expr;
mod formula;
mod matrix;
mod op;
mod root;
mod simplify;
mod special;
mod vanishing;

use std::borrow::Cow;
use std::sync::{Arc, OnceLock};

use rustc_hash::{FxHashMap, FxHashSet};
use smallvec::SmallVec;

pub use expr::{Builder, Expr};
pub use formula::Formula;
pub use matrix::Matrix;
pub use op::{Function, Op};
pub use root::find_root;
pub use special::special;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Node(u32);

impl Node {
    const NONE: Node = Node(u32::MAX);
    /// In place of a list of users that has moved to the hash table.
    const SPILLED: Node = Node(u32::MAX - 1);

    #[inline]
    pub fn index(self) -> usize {
        self.0 as usize
    }

    #[inline]
    pub fn at(index: usize) -> Self {
        Self(index as u32)
    }
}

/// A sum of this many terms runs as a loop.
pub const LONG_SUM: u8 = 7;

/// When a value can change.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Stage {
    Constant,
    /// Between fits, as in a bootstrap.
    Data,
    /// At every evaluation.
    Parameter,
}

/// Which expression of the spec made a node. The model holds their spans.
pub type Origin = u32;

/// How many expressions a spec may have.
pub const MOST_ORIGINS: usize = 1 << 22;

/// Sixteen bytes, as a large model has tens of millions.
#[derive(Clone, Copy)]
struct Record {
    /// Unused places repeat the first argument. A root, a mass or a block indexes its own list here,
    /// and a leaf keeps the two halves of its value.
    arguments: [Node; 3],
    op: Op,
    /// The stage or [`RANDOM`] in the lowest two bits, and the origin above them.
    tag: [u8; 3],
}

/// In place of [`Stage::Parameter`], for what depends on a random effect.
const RANDOM: u8 = 3;

const _: () = assert!(size_of::<Record>() == 16);

#[derive(Clone)]
struct RootRecord {
    equation: Arc<Formula>,
    arguments: Vec<Node>,
}

/// Finds an existing node. Each is listed under its youngest argument, which keeps the search
/// in cache however large the graph. A list that grows long moves to the hash table.
#[derive(Clone, Default)]
struct Sharing {
    /// For each node: its newest listed user, and the next older user in the list it is on.
    links: Vec<[Node; 2]>,
    spilled: FxHashMap<(Op, [Node; 3]), Node>,
    constants: FxHashMap<u64, Node>,
    roots: FxHashMap<(Arc<Formula>, Vec<Node>), Node>,
    specials: FxHashMap<special::Arguments<Node>, Node>,
    blocks: FxHashMap<block::BlockRecord, Node>,
    /// Equal equations share an address, by which the planner knows them.
    equations: FxHashSet<Arc<Formula>>,
    /// For some varying nodes, what the data alone say of their values. See `vanishing`.
    from_data: FxHashMap<Node, Node>,
}

#[derive(Clone, Default)]
pub struct Graph {
    records: Vec<Record>,
    /// Each node's value for the data as read, at the start values. A large graph gives these up
    /// when finished, and computes them again if asked.
    values: Vec<f64>,
    recomputed: OnceLock<Vec<f64>>,
    roots: Vec<RootRecord>,
    specials: Vec<special::Arguments<Node>>,
    blocks: Vec<block::BlockRecord>,
    sharing: Sharing,
    /// Stamped on new nodes.
    pub origin: Origin,
    /// The unknowns of the equations that are being built for [`Graph::solve`], oldest first.
    pub trials: Vec<Node>,
    has_random: bool,
}

impl Graph {
    #[inline]
    pub fn len(&self) -> usize {
        self.records.len()
    }

    pub fn nodes(&self) -> impl DoubleEndedIterator<Item = Node> + use<> {
        (0..self.len()).map(Node::at)
    }

    #[inline]
    pub fn op(&self, node: Node) -> Op {
        self.records[node.index()].op
    }

    #[inline]
    pub fn stage(&self, node: Node) -> Stage {
        match self.records[node.index()].tag[0] & 3 {
            0 => Stage::Constant,
            1 => Stage::Data,
            _ => Stage::Parameter,
        }
    }

    /// Whether the node depends on an input.
    #[inline]
    pub fn varies(&self, node: Node) -> bool {
        self.stage(node) == Stage::Parameter
    }

    /// Whether it depends on an input that Laplace's method may integrate out.
    #[inline]
    pub fn is_random(&self, node: Node) -> bool {
        self.records[node.index()].tag[0] & 3 == RANDOM
    }

    /// Such an input.
    pub fn random_leaf(&mut self, value: f64) -> Node {
        let node = self.leaf(Stage::Parameter, value);
        self.records[node.index()].tag[0] |= RANDOM;
        self.has_random = true;
        node
    }

    #[inline]
    pub fn origin_of(&self, node: Node) -> Origin {
        let [low, middle, high] = self.records[node.index()].tag;
        u32::from_le_bytes([low, middle, high, 0]) >> 2
    }

    /// The value for the data as read, at the start values.
    #[inline]
    pub fn value(&self, node: Node) -> f64 {
        match self.values.get(node.index()) {
            Some(&value) => value,
            None => self
                .recomputed
                .get_or_init(|| self.values(Stage::Parameter).into_owned())[node.index()],
        }
    }

    /// Those values, for every node up to the `last` stage.
    pub fn values(&self, last: Stage) -> Cow<'_, [f64]> {
        if self.values.len() == self.len() {
            return Cow::Borrowed(&self.values);
        }
        let mut values = vec![0.0; self.len()];
        for node in self.nodes().filter(|&node| self.stage(node) <= last) {
            values[node.index()] = self.compute(node, |each| values[each.index()]);
        }
        Cow::Owned(values)
    }

    /// A node's value from those of its arguments.
    #[inline]
    pub fn compute(&self, node: Node, value: impl Fn(Node) -> f64) -> f64 {
        let Record {
            arguments: [a, b, c],
            op,
            ..
        } = self.records[node.index()];
        match op {
            Op::Leaf => f64::from_bits(u64::from(a.0) << 32 | u64::from(b.0)),
            Op::Root => {
                let RootRecord {
                    equation,
                    arguments,
                } = &self.roots[a.index()];
                find_root(
                    equation,
                    &arguments.iter().copied().map(value).collect::<Vec<_>>(),
                )
            }
            Op::Special => special(self.specials[a.index()].map(value)),
            Op::Matrix | Op::Block | Op::Part => self.compute_matrix(node, &value),
            _ => op.apply([value(a), value(b), value(c)]),
        }
    }

    #[inline]
    pub fn arguments(&self, node: Node) -> &[Node] {
        let record = &self.records[node.index()];
        match record.op {
            Op::Root => &self.roots[record.arguments[0].index()].arguments,
            Op::Special => &self.specials[record.arguments[0].index()],
            Op::Matrix | Op::Block => &self.blocks[record.arguments[0].index()].arguments,
            op => &record.arguments[..op.arity()],
        }
    }

    /// The equation that a root solves.
    #[inline]
    pub fn equation(&self, node: Node) -> Option<&Arc<Formula>> {
        let record = &self.records[node.index()];
        (record.op == Op::Root).then(|| &self.roots[record.arguments[0].index()].equation)
    }

    pub fn constant(&mut self, value: f64) -> Node {
        if let Some(&node) = self.sharing.constants.get(&value.to_bits()) {
            return node;
        }
        let node = self.leaf(Stage::Constant, value);
        self.sharing.constants.insert(value.to_bits(), node);
        node
    }

    /// A new datum or input, distinct from any other of the same value.
    #[inline]
    pub fn leaf(&mut self, stage: Stage, value: f64) -> Node {
        let bits = value.to_bits();
        self.push(
            Op::Leaf,
            [Node((bits >> 32) as u32), Node(bits as u32), Node::NONE],
            stage,
        )
    }

    #[inline]
    pub fn unary(&mut self, op: Op, a: Node) -> Node {
        self.apply(op, [a, a, a])
    }

    pub fn function(&mut self, function: Function, a: Node) -> Node {
        self.unary(Op::Function(function), a)
    }

    #[inline]
    pub fn binary(&mut self, op: Op, a: Node, b: Node) -> Node {
        self.apply(op, [a, b, a])
    }

    pub fn select(&mut self, condition: Node, then: Node, otherwise: Node) -> Node {
        self.apply(Op::Select, [condition, then, otherwise])
    }

    /// Added from the left, which is the form that the planner turns into a loop.
    pub fn sum(&mut self, terms: impl IntoIterator<Item = Node>) -> Node {
        let terms: SmallVec<[Node; 32]> = terms.into_iter().collect();
        let zero = self.constant(0.0);
        let Some((&first, rest)) = terms.split_first() else {
            return zero;
        };
        // Adding 0 marks where a long sum starts, so that its first term is not taken for part of it.
        let marked = terms.len() >= LONG_SUM.into() && self.varies(first);
        let start = if marked {
            self.shared(Op::Add, [zero, first, zero], first, Stage::Parameter)
        } else {
            first
        };
        rest.iter()
            .fold(start, |total, &term| self.binary(Op::Add, total, term))
    }

    fn apply(&mut self, op: Op, mut arguments: [Node; 3]) -> Node {
        let [a, b, c] = arguments;
        let stages = [self.stage(a), self.stage(b), self.stage(c)];
        let stage = stages[0].max(stages[1]).max(stages[2]);
        if stage == Stage::Constant {
            return self.constant(op.apply([self.value(a), self.value(b), self.value(c)]));
        }
        if let Some(simpler) = self.simplified(op, arguments) {
            return simpler;
        }
        if matches!(op, Op::Sqrt | Op::Power) && stages[0] == Stage::Parameter {
            let base = self.detached_if_vanishing(a);
            arguments = [base, if op == Op::Power { b } else { base }, base];
        }
        let age = |at: usize| {
            if stages[at] == Stage::Constant {
                0
            } else {
                arguments[at].0
            }
        };
        self.shared(op, arguments, Node(age(0).max(age(1)).max(age(2))), stage)
    }

    /// Finds or makes a node. `anchor` is its youngest argument that is not a constant.
    #[inline(always)]
    fn shared(&mut self, op: Op, arguments: [Node; 3], anchor: Node, stage: Stage) -> Node {
        const LONGEST_LIST: usize = 24;
        let (node, newest) = (Node::at(self.len()), self.sharing.links[anchor.index()][0]);
        if newest == Node::SPILLED {
            let found = *self.sharing.spilled.entry((op, arguments)).or_insert(node);
            return if found == node {
                self.push(op, arguments, stage)
            } else {
                found
            };
        }
        let (mut user, mut listed) = (newest, 0);
        while user != Node::NONE {
            let record = &self.records[user.index()];
            if record.op == op && record.arguments == arguments {
                return user;
            }
            (user, listed) = (self.sharing.links[user.index()][1], listed + 1);
        }
        self.push(op, arguments, stage);
        self.sharing.links[node.index()][1] = newest;
        self.sharing.links[anchor.index()][0] = node;
        if listed == LONGEST_LIST {
            self.spill(anchor);
        }
        node
    }

    #[cold]
    fn spill(&mut self, anchor: Node) {
        let mut user = std::mem::replace(&mut self.sharing.links[anchor.index()][0], Node::SPILLED);
        while user != Node::NONE {
            let Record { op, arguments, .. } = self.records[user.index()];
            self.sharing.spilled.insert((op, arguments), user);
            user = self.sharing.links[user.index()][1];
        }
    }

    /// The root of `equation` in its first operand. The arguments are the two ends of the
    /// interval, then the equation's other operands.
    fn root(&mut self, equation: Arc<Formula>, arguments: Vec<Node>) -> Node {
        let equation = self
            .sharing
            .equations
            .get(&equation)
            .cloned()
            .unwrap_or(equation);
        self.sharing.equations.insert(Arc::clone(&equation));
        let key = (equation, arguments);
        if let Some(&node) = self.sharing.roots.get(&key) {
            return node;
        }
        let (equation, arguments) = key.clone();
        let stage = arguments.iter().map(|&each| self.stage(each)).max();
        let stage = stage.unwrap_or(Stage::Data).max(Stage::Data);
        let place = Node::at(self.roots.len());
        self.roots.push(RootRecord {
            equation,
            arguments,
        });
        let node = self.push(Op::Root, [place; 3], stage);
        self.sharing.roots.insert(key, node);
        node
    }

    #[inline]
    fn push(&mut self, op: Op, arguments: [Node; 3], stage: Stage) -> Node {
        let (node, [low, middle, high, _]) = (
            Node::at(self.len()),
            (self.origin << 2 | stage as u32).to_le_bytes(),
        );
        self.records.push(Record {
            arguments,
            op,
            tag: [low, middle, high],
        });
        if self.has_random
            && self
                .arguments(node)
                .iter()
                .any(|&each| self.is_random(each))
        {
            self.records[node.index()].tag[0] |= RANDOM;
        }
        self.values
            .push(self.compute(node, |each| self.values[each.index()]));
        self.sharing.links.push([Node::NONE; 2]);
        node
    }

    /// A copy of a finished graph, to which nodes can be added.
    pub fn reopened(&self) -> Self {
        let mut graph = self.clone();
        (graph.values, graph.recomputed) =
            (self.values(Stage::Parameter).into_owned(), OnceLock::new());
        graph.sharing.links = vec![[Node::NONE; 2]; self.len()];
        graph
    }

    /// Frees what only building needs. No node may be added afterwards.
    pub fn finish(&mut self) {
        const MOST_VALUES_KEPT: usize = 8_000_000;
        self.sharing = Sharing::default();
        if self.len() > MOST_VALUES_KEPT {
            self.values = Vec::new();
        }
    }

    /// The interpreter: every node's value once `given` nodes, inputs or data, take these values.
    pub fn interpret(&self, given: &[(Node, f64)]) -> Vec<f64> {
        let mut values = self.values(Stage::Parameter).into_owned();
        self.update(&mut values, given, Stage::Parameter);
        values
    }

    /// Sets the `given` nodes and recomputes what depends on them, up to the `last` stage.
    pub fn update(&self, values: &mut [f64], given: &[(Node, f64)], last: Stage) {
        let stale = self.dependents(given.iter().map(|each| each.0), last);
        self.recompute(values, given, stale);
    }

    /// Sets the `given` nodes, and computes the `stale` ones in order.
    pub fn recompute(
        &self,
        values: &mut [f64],
        given: &[(Node, f64)],
        stale: impl IntoIterator<Item = Node>,
    ) {
        given
            .iter()
            .for_each(|&(node, value)| values[node.index()] = value);
        for node in stale {
            values[node.index()] = self.compute(node, |each| values[each.index()]);
        }
    }

    /// The other nodes, up to the `last` stage, that depend on these. Oldest first.
    pub fn dependents(
        &self,
        nodes: impl Iterator<Item = Node>,
        last: Stage,
    ) -> impl Iterator<Item = Node> {
        let mut changed = vec![false; self.len()];
        nodes.for_each(|node| changed[node.index()] = true);
        self.nodes().filter(move |&node| {
            let stale = self.stage(node) <= last
                && !changed[node.index()]
                && self
                    .arguments(node)
                    .iter()
                    .any(|argument| changed[argument.index()]);
            changed[node.index()] |= stale;
            stale
        })
    }

    /// Whether any of `nodes` is or depends on one of `sources`, which are in order.
    /// `None` if that takes a search of more than `most` nodes.
    pub fn depends_on(&self, nodes: &[Node], sources: &[Node], most: usize) -> Option<bool> {
        let (mut seen, mut pending) = (FxHashSet::default(), nodes.to_vec());
        while let Some(node) = pending.pop().filter(|_| !sources.is_empty()) {
            if sources.binary_search(&node).is_ok() {
                return Some(true);
            } else if seen.len() > most {
                return None;
            } else if node > sources[0] && seen.insert(node) {
                pending.extend(self.arguments(node));
            }
        }
        Some(false)
    }

    /// Marks every node that these depend on, themselves included.
    pub fn reached_from(&self, outputs: impl IntoIterator<Item = Node>) -> Vec<bool> {
        let mut reached = vec![false; self.len()];
        for output in outputs {
            reached[output.index()] = true;
        }
        for node in self.nodes().rev() {
            if reached[node.index()] {
                for argument in self.arguments(node) {
                    reached[argument.index()] = true;
                }
            }
        }
        reached
    }
}

#[cfg(test)]
mod tests {
    use crate::testing::{generate, lower};

    #[test]
    fn values_that_were_given_up_are_computed_again() {
        let mut graph = lower(&generate::spec(1)).1.graph;
        let kept = std::mem::take(&mut graph.values);
        assert!(
            graph
                .nodes()
                .all(|node| graph.value(node).to_bits() == kept[node.index()].to_bits())
        );
    }
}
