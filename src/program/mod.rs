//! A graph rolled back up into loops.
//!
//! A **kernel** is a small formula. An **instance** is one use of it: a row of slot numbers in a
//! flat array of values. A **program** is a schedule of steps, each running one kernel over
//! instances that do not depend on one another. Its code therefore does not grow with the data.
//!
//! `fuse` finds the instances, `schedule` orders them, `layout` gives them slots, and `clearing` plans the zeroing of adjoints.
//! `validate` checks the result, and `routine` says what a kernel's code must do.

mod clearing;
mod fuse;
mod layout;
mod routine;
mod schedule;
mod validate;

use std::ops::Range;
use std::sync::Arc;

pub use routine::{Address, Array, Partials, Routine, Task};

use crate::graph::{Formula, Node};
use crate::math::matrix::Operation;

#[derive(Debug, PartialEq, Eq, Hash)]
pub struct Kernel {
    /// Only its last operation may be costly.
    pub formula: Formula,
    /// Which operands depend on an input.
    pub varying: Vec<bool>,
    /// Which depend on a random effect.
    pub random: Vec<bool>,
    /// It adds to its output slot, which other instances share.
    pub accumulates: bool,
    /// Its value may be ignored, as in a branch not taken, and may then be NaN.
    pub guarded: bool,
}

impl Kernel {
    /// One that stands in where no code is needed.
    pub fn idle() -> Self {
        Self {
            formula: Formula::new(1),
            varying: vec![false],
            random: vec![false],
            accumulates: false,
            guarded: false,
        }
    }

    /// Slots in an instance: the output, then the operands.
    #[inline]
    pub fn width(&self) -> usize {
        1 + self.formula.operands()
    }
}

/// An operation on whole matrices, each of which lies in consecutive slots.
pub struct Block {
    pub work: Work,
    pub results: Range<usize>,
}

pub enum Work {
    /// Copies these slots into one matrix.
    Gather(Vec<u32>),
    Apply(Operation, Vec<Range<usize>>),
}

impl Block {
    pub fn operands(&self) -> impl Iterator<Item = usize> {
        let (slots, matrices) = match &self.work {
            Work::Gather(slots) => (&slots[..], &[][..]),
            Work::Apply(_, matrices) => (&[][..], &matrices[..]),
        };
        slots
            .iter()
            .map(|&slot| slot as usize)
            .chain(matrices.iter().flat_map(Range::clone))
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
    /// What it does instead, if it has no instances.
    pub block: Option<Box<Block>>,
}

/// The slots are the inputs, then the sums, then the results of blocks, then the other results, then
/// the data. The results of a step that does not accumulate are consecutive.
///
/// What depends on no random effect is **outer**, and comes first: in the steps, and in each kind of slot.
/// A search for the modes need not repeat it.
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
    pub first_result: usize,
    pub outer_steps: usize,
    /// The outer sums, results of blocks, and other results.
    pub outer: [Range<usize>; 3],
    /// The number of slots that depend on an input.
    pub varying: usize,
    /// The node whose value each data slot holds.
    pub data: Vec<Node>,
    pub outputs: Vec<u32>,
}

impl Program {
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
