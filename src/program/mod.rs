//! A graph rolled back up into loops.
//!
//! A **kernel** is a small formula. An **instance** is one use of it: a row of slot numbers in a
//! flat array of values. A **program** is a schedule of steps, each running one kernel over
//! instances that do not depend on one another. Its code therefore does not grow with the data.
//!
//! `fuse` finds the instances, `schedule` orders them, and `clearing` plans the zeroing of adjoints.
//! `validate` checks the result, and `routine` says what a kernel's code must do.

mod clearing;
mod fuse;
mod routine;
mod schedule;
mod validate;

use std::ops::Range;
use std::sync::Arc;

pub use routine::{Address, Array, Partials, Routine, Task};

use crate::graph::{Formula, Graph, Node};

#[derive(Debug, PartialEq, Eq, Hash)]
pub struct Kernel {
    /// Only its last operation may be costly.
    pub formula: Formula,
    /// Which operands depend on an input.
    pub varying: Vec<bool>,
    /// It adds to its output slot, which other instances share.
    pub accumulates: bool,
    /// Its value may be ignored, as in a branch not taken, and may then be NaN.
    pub guarded: bool,
}

impl Kernel {
    /// Slots in an instance: the output, then the operands.
    #[inline]
    pub fn width(&self) -> usize {
        1 + self.formula.operands()
    }
}

pub struct Step {
    /// The instances of one kernel that come from one place in the spec.
    pub group: u32,
    pub count: u32,
    /// Where its rows start in the table.
    start: usize,
    /// Its part of `Program::cleared`.
    cleared: Range<u32>,
}

/// The slots are the inputs, then the sums, then the other results, then the data. The results of
/// a step that does not accumulate are consecutive.
pub struct Program {
    /// The kernel of each group. Groups with equal kernels share one.
    pub kernels: Vec<Arc<Kernel>>,
    pub steps: Vec<Step>,
    table: Vec<u32>,
    /// The slots whose adjoints a reverse pass zeroes as it goes, and those that it zeroes first.
    cleared: Vec<Range<usize>>,
    first_cleared: Vec<Range<usize>>,
    pub inputs: usize,
    pub sums: Range<usize>,
    /// The number of slots that depend on an input.
    pub varying: usize,
    /// The node whose value each data slot holds.
    pub data: Vec<Node>,
    pub outputs: Vec<u32>,
}

impl Program {
    pub fn new(graph: &Graph, inputs: &[Node], outputs: &[Node]) -> Self {
        const UNPLACED: u32 = u32::MAX;
        let units = fuse::fuse(graph, outputs);
        let batches = schedule::schedule(graph, &units);
        let mut slots = vec![UNPLACED; graph.len()];
        for (slot, input) in inputs.iter().enumerate() {
            slots[input.index()] = slot as u32;
        }
        let sums = inputs.len()..inputs.len() + units.sums;
        let is_result = |unit: &&fuse::Unit| !units.kernels[unit.group as usize].accumulates;
        let varying = sums.end + units.list.iter().filter(is_result).count();
        let (mut next_sum, mut next_result, mut data) = (sums.start, sums.end, Vec::new());
        let mut place = |node: Node, accumulates: bool| {
            if slots[node.index()] == UNPLACED {
                slots[node.index()] = if !graph.varies(node) {
                    data.push(node);
                    varying + data.len() - 1
                } else if accumulates {
                    next_sum += 1;
                    next_sum - 1
                } else {
                    next_result += 1;
                    next_result - 1
                } as u32;
            }
            slots[node.index()]
        };

        let mut table = vec![0; units.list.len() + units.operands.len()];
        let (mut steps, mut start) = (Vec::new(), 0);
        for batch in batches.iter() {
            let group = units.list[batch[0] as usize].group;
            let kernel = &units.kernels[group as usize];
            let rows = &mut table[start..][..batch.len() * kernel.width()];
            // Column by column, so that data first read together lie together.
            for column in 0..kernel.width() {
                for (row, &unit) in rows.chunks_exact_mut(kernel.width()).zip(batch) {
                    let unit = &units.list[unit as usize];
                    let node = if column == 0 {
                        unit.result
                    } else {
                        units.operands_of(unit)[column - 1]
                    };
                    row[column] = place(node, kernel.accumulates);
                }
            }
            steps.push(Step {
                group,
                count: batch.len() as u32,
                start,
                cleared: 0..0,
            });
            start += rows.len();
        }
        let outputs = outputs.iter().map(|&output| place(output, false)).collect();
        let (cleared, first_cleared) = Default::default();
        let mut program = Self {
            kernels: units.kernels,
            steps,
            table,
            cleared,
            first_cleared,
            inputs: inputs.len(),
            sums,
            varying,
            data,
            outputs,
        };
        program.plan_clearing();
        program
    }

    pub fn slots(&self) -> usize {
        self.varying + self.data.len()
    }

    #[inline]
    pub fn kernel(&self, step: &Step) -> &Arc<Kernel> {
        &self.kernels[step.group as usize]
    }

    /// The instances of a step, one after another.
    #[inline]
    pub fn table(&self, step: &Step) -> &[u32] {
        &self.table[step.start..][..step.count as usize * self.kernel(step).width()]
    }

    #[inline]
    pub fn rows(&self, step: &Step) -> std::slice::ChunksExact<'_, u32> {
        self.table(step).chunks_exact(self.kernel(step).width())
    }
}
