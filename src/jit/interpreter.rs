//! Runs routines without machine code, to the same bits.
//!
//! Each operation is applied to a block of instances at once. Floating-point sums depend on their
//! order, so the results are then stored in the order in which `emit`'s loops store them.

use super::Memory;
use super::access::{Access, AccessPattern, continues};
use crate::graph::{Graph, Node, Op};
use crate::program::{Array, Routine};

/// Enough instances to repay choosing an operation, and few enough to stay in cache.
const BLOCK: usize = 64;

pub struct Interpreter {
    routine: Routine,
    /// The nodes that the stores need, oldest first, each with where it is loaded from if it is.
    nodes: Vec<(Node, Option<(Array, usize)>)>,
    width: usize,
    pattern: AccessPattern,
}

/// Working memory, kept from one step to the next.
#[derive(Default)]
pub struct Scratch {
    /// Each node's value for each instance of a block.
    nodes: Vec<f64>,
    /// What each instance of a step stores.
    results: Vec<f64>,
    /// For each store to a fixed column, the totals of a run's first and second lanes.
    totals: Vec<[f64; 2]>,
}

impl Interpreter {
    pub fn new(routine: Routine, width: usize, pattern: AccessPattern) -> Self {
        let nodes = routine.needed().map(|node| (node, routine.source(node)));
        Self {
            nodes: nodes.collect(),
            routine,
            width,
            pattern,
        }
    }

    /// Writes the value of each store for each row of the table. Each row has its share of `partials` to read.
    pub fn evaluate(
        &self,
        table: &[u32],
        memory: &mut Memory,
        partials: &[f64],
        results: &mut [f64],
    ) {
        let Routine { graph, stores, .. } = &self.routine;
        if stores.is_empty() {
            return;
        }
        let nodes = &mut memory.scratch.nodes;
        nodes.resize(nodes.len().max(graph.len() * BLOCK), 0.0);
        let blocks = table.chunks(BLOCK * self.width);
        let stride = partials.len() / (table.len() / self.width).max(1);
        for (first, (block, results)) in (0..)
            .step_by(BLOCK)
            .zip(blocks.zip(results.chunks_mut(BLOCK * stores.len())))
        {
            let count = block.len() / self.width;
            for &(node, source) in &self.nodes {
                let (older, own) = nodes.split_at_mut(node.index() * count);
                let Some((array, column)) = source else {
                    compute(graph, node, older, &mut own[..count]);
                    continue;
                };
                let array = match array {
                    Array::Values => &memory.values,
                    Array::Adjoints => &memory.adjoints,
                    Array::Partials => {
                        (first..)
                            .zip(&mut own[..count])
                            .for_each(|(at, value)| *value = partials[at * stride + column]);
                        continue;
                    }
                    Array::Slopes => &memory.slopes,
                };
                for (at, value) in own[..count].iter_mut().enumerate() {
                    *value = array[block[at * self.width + column] as usize];
                }
            }
            for (store, (_, node)) in stores.iter().enumerate() {
                for (at, &value) in nodes[node.index() * count..][..count].iter().enumerate() {
                    results[at * stores.len() + store] = value;
                }
            }
        }
    }

    /// Runs a forward or reverse routine on each row of the table.
    #[inline(never)]
    pub fn run(&self, table: &[u32], memory: &mut Memory, partials: &[f64]) {
        let Routine { stores, adds, .. } = &self.routine;
        let Some(&((array, _), _)) = stores.first() else {
            return;
        };
        let count = table.len() / self.width;
        let mut results = std::mem::take(&mut memory.scratch.results);
        results.resize(results.len().max(count * stores.len()), 0.0);
        self.evaluate(table, memory, partials, &mut results);
        let array = match array {
            Array::Values => &mut memory.values,
            _ => &mut memory.adjoints,
        };
        let row = |at: usize| &table[at * self.width..][..self.width];
        let mut write = |at: usize, column: usize, value: f64| {
            let slot = &mut array[row(at)[column] as usize];
            *slot = if *adds { value + *slot } else { value };
        };
        let columns = || stores.iter().map(|((_, column), _)| *column).enumerate();
        let result = |at: usize, store: usize| results[at * stores.len() + store];
        if let AccessPattern::Runs {
            columns: accesses,
            paired,
        } = &self.pattern
        {
            let totals = &mut memory.scratch.totals;
            totals.clear();
            totals.resize(stores.len(), [0.0; 2]);
            let in_run = |at: usize| at < count && continues(accesses, row(at - 1), row(at));
            let mut at = 0;
            while at < count {
                let lanes = 1 + usize::from(*paired && in_run(at + 1));
                let ends = !in_run(at + lanes);
                for (store, column) in columns() {
                    if accesses[column] != Access::Fixed {
                        (at..at + lanes).for_each(|at| write(at, column, result(at, store)));
                        continue;
                    }
                    let [first, second] = totals[store];
                    totals[store] = match lanes {
                        1 => [first + second + result(at, store), 0.0],
                        _ => [first + result(at, store), second + result(at + 1, store)],
                    };
                }
                if ends {
                    for (store, column) in
                        columns().filter(|each| accesses[each.1] == Access::Fixed)
                    {
                        let [first, second] = std::mem::take(&mut totals[store]);
                        write(at, column, first + second);
                    }
                }
                at += lanes;
            }
        } else {
            for at in 0..count {
                columns().for_each(|(store, column)| write(at, column, result(at, store)));
            }
        }
        memory.scratch.results = results;
    }
}

/// One node's values for a block, from those of the older nodes.
fn compute(graph: &Graph, node: Node, older: &[f64], values: &mut [f64]) {
    let count = values.len();
    let of = |node: Node| &older[node.index() * count..][..count];
    // A loop that knows its operation becomes vector code.
    macro_rules! vectorise {
        ($($op:ident),*) => {
            match (graph.op(node), graph.arguments(node)) {
                $((Op::$op, arguments @ &[a, ..]) => {
                    let pairs = of(a).iter().zip(of(arguments[arguments.len() - 1]));
                    for (value, (&a, &b)) in values.iter_mut().zip(pairs) {
                        *value = Op::$op.apply([a, b, a]);
                    }
                })*
                (Op::Leaf, _) => values.fill(graph.value(node)),
                _ => {
                    for (at, value) in values.iter_mut().enumerate() {
                        *value = graph.compute(node, |argument| of(argument)[at]);
                    }
                }
            }
        };
    }
    vectorise!(
        Add,
        Subtract,
        Multiply,
        MultiplyOrZero,
        Divide,
        Negate,
        Square
    );
}
