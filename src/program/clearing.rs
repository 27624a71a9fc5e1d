//! When a reverse pass zeroes each adjoint: just before its first use, while it can stay in cache.

use std::ops::Range;

use super::{Program, Step};

/// Fewer results than this are not worth zeroing apart.
const FEWEST_APART: u32 = 128;

impl Program {
    pub(super) fn plan_clearing(&mut self) {
        const NEVER: u32 = u32::MAX;
        let mut last_readers = vec![0; self.slots()];
        for (at, step) in (0..).zip(&self.steps) {
            self.table(step)
                .iter()
                .for_each(|&slot| last_readers[slot as usize] = at);
        }
        for slot in self
            .steps
            .iter()
            .flat_map(|step| &step.block)
            .flat_map(|block| block.operands())
        {
            last_readers[slot] = NEVER;
        }
        // An output's adjoint is set before the pass starts.
        for &slot in &self.outputs {
            last_readers[slot as usize] = NEVER;
        }
        let (mut first, mut later) = (Vec::new(), Vec::new());
        let (mut pending, mut next) = (0, self.first_result);
        let steps = self.steps.iter();
        for step in steps.filter(|step| !self.kernel(step).accumulates) {
            let results = next..next + step.count as usize;
            next = results.end;
            let reader = *last_readers[results.clone()].iter().max().unwrap_or(&NEVER);
            if step.count >= FEWEST_APART && reader != NEVER {
                first.push(std::mem::replace(&mut pending, next)..results.start);
                later.push((reader, results));
            }
        }
        first.push(pending..self.varying);
        first.retain(|slots| !slots.is_empty());
        later.sort_by_key(|each| each.0);
        for (at, (reader, _)) in (0..).zip(&later) {
            let own = &mut self.steps[*reader as usize].cleared;
            *own = if own.start == own.end { at } else { own.start }..at + 1;
        }
        (self.first_cleared, self.cleared) =
            (first, later.into_iter().map(|each| each.1).collect());
    }

    pub fn first_cleared(&self) -> &[Range<usize>] {
        &self.first_cleared
    }

    #[inline]
    pub fn cleared_before(&self, step: &Step) -> &[Range<usize>] {
        &self.cleared[step.cleared.start as usize..step.cleared.end as usize]
    }
}
