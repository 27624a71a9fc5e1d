//! Gives each result and each datum a slot, and writes the steps.

use std::ops::Range;

use super::fuse::{self, Unit, Units};
use super::{Block, Program, Step, Work, schedule};
use crate::graph::{Graph, Node, Op};

const UNPLACED: u32 = u32::MAX;

struct Slots<'g> {
    graph: &'g Graph,
    of_nodes: Vec<u32>,
    /// The next free slot for a sum, for a block's result, and for any other result.
    next: [usize; 3],
    varying: usize,
    data: Vec<Node>,
}

impl Slots<'_> {
    fn of(&mut self, node: Node, accumulates: bool) -> u32 {
        if self.of_nodes[node.index()] == UNPLACED {
            self.of_nodes[node.index()] = match self.graph.part_of(node) {
                _ if !self.graph.varies(node) => self.of_data(&[node]).start,
                Some((block, part)) => self.of_nodes[block.index()] as usize + part,
                None => self.take(if accumulates { 0 } else { 2 }, 1).start,
            } as u32;
        }
        self.of_nodes[node.index()]
    }

    fn take(&mut self, kind: usize, count: usize) -> Range<usize> {
        self.next[kind] += count;
        self.next[kind] - count..self.next[kind]
    }

    fn of_data(&mut self, nodes: &[Node]) -> Range<usize> {
        self.data.extend(nodes);
        let end = self.varying + self.data.len();
        end - nodes.len()..end
    }

    fn of_matrix(&mut self, matrix: Node) -> Range<usize> {
        let entries = self.graph.arguments(matrix);
        if self.of_nodes[matrix.index()] == UNPLACED {
            self.of_nodes[matrix.index()] = self.of_data(entries).start as u32;
        }
        let start = self.of_nodes[matrix.index()] as usize;
        start..start + entries.len()
    }

    fn block(&mut self, node: Node) -> Block {
        let arguments = self.graph.arguments(node).iter();
        let work = match self.graph.operation(node) {
            Some(operation) => Work::Apply(
                operation.clone(),
                arguments.map(|&matrix| self.of_matrix(matrix)).collect(),
            ),
            None => Work::Gather(arguments.map(|&entry| self.of(entry, false)).collect()),
        };
        let results = self.take(1, length(self.graph, node));
        self.of_nodes[node.index()] = results.start as u32;
        Block { work, results }
    }
}

fn is_block(graph: &Graph, unit: &Unit) -> bool {
    matches!(graph.op(unit.result), Op::Matrix | Op::Block)
}

/// How many slots a matrix or a block fills.
fn length(graph: &Graph, node: Node) -> usize {
    graph
        .operation(node)
        .map_or(graph.arguments(node).len(), |operation| operation.length())
}

impl Program {
    pub fn new(graph: &Graph, inputs: &[Node], outputs: &[Node]) -> Self {
        let units = fuse::fuse(graph, outputs);
        let batches = schedule::schedule(graph, &units);
        let sums = inputs.len()..inputs.len() + units.sums;
        let (blocks, others): (Vec<&Unit>, Vec<_>) = units
            .list
            .iter()
            .filter(|unit| !units.kernels[unit.group as usize].accumulates)
            .partition(|unit| is_block(graph, unit));
        let first_result = sums.end
            + blocks
                .iter()
                .map(|unit| length(graph, unit.result))
                .sum::<usize>();
        let firsts = [sums.start, sums.end, first_result];
        let mut slots = Slots {
            graph,
            of_nodes: vec![UNPLACED; graph.len()],
            next: firsts,
            varying: first_result + others.len(),
            data: Vec::new(),
        };
        drop(others);
        for (slot, input) in (0..).zip(inputs) {
            slots.of_nodes[input.index()] = slot;
        }
        let mut program = Self {
            kernels: units.kernels.clone(),
            steps: Vec::new(),
            table: Vec::with_capacity(units.list.len() + units.operands.len()),
            cleared: Vec::new(),
            first_cleared: Vec::new(),
            inputs: inputs.len(),
            sums,
            first_result,
            outer_steps: 0,
            outer: Default::default(),
            varying: slots.varying,
            data: Vec::new(),
            outputs: Vec::new(),
        };
        for random in [false, true] {
            if random {
                program.outer_steps = program.steps.len();
                program.outer = [0, 1, 2].map(|kind| firsts[kind]..slots.next[kind]);
            }
            let is_wanted =
                |batch: &&[u32]| graph.is_random(units.list[batch[0] as usize].result) == random;
            batches
                .iter()
                .filter(is_wanted)
                .for_each(|batch| program.add_steps(&units, batch, &mut slots));
        }
        program.outputs = outputs
            .iter()
            .map(|&output| slots.of(output, false))
            .collect();
        program.data = slots.data;
        program.plan_clearing();
        program
    }

    fn add_steps(&mut self, units: &Units, batch: &[u32], slots: &mut Slots) {
        let (first, start) = (&units.list[batch[0] as usize], self.table.len());
        let step = |count: usize, block| Step {
            group: first.group,
            count: count as u32,
            start,
            cleared: 0..0,
            block,
        };
        if is_block(slots.graph, first) {
            let block = |&unit: &u32| Box::new(slots.block(units.list[unit as usize].result));
            return self
                .steps
                .extend(batch.iter().map(block).map(|block| step(0, Some(block))));
        }
        let kernel = &units.kernels[first.group as usize];
        self.table.resize(start + batch.len() * kernel.width(), 0);
        // Column by column, so that data first read together lie together.
        for column in 0..kernel.width() {
            for (row, &unit) in self.table[start..]
                .chunks_exact_mut(kernel.width())
                .zip(batch)
            {
                let node = match column {
                    0 => units.list[unit as usize].result,
                    _ => units.operands_of(unit as usize)[column - 1],
                };
                row[column] = slots.of(node, kernel.accumulates);
            }
        }
        self.steps.push(step(batch.len(), None));
    }
}
