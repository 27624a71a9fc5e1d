//! The steps that work on whole matrices, which need no code of their own.

use super::Memory;
use crate::program::{Block, Work};

pub fn forward(block: &Block, values: &mut [f64]) {
    let (before, rest) = values.split_at_mut(block.results.start);
    let (results, after) = rest.split_at_mut(block.results.len());
    let later = |slot: usize| slot.checked_sub(block.results.end);
    match &block.work {
        Work::Gather(slots) => {
            for (result, &slot) in results.iter_mut().zip(slots) {
                *result =
                    later(slot as usize).map_or_else(|| before[slot as usize], |at| after[at]);
            }
        }
        Work::Apply(operation, matrices) => {
            let entries = matrices.iter().map(|slots| {
                later(slots.start)
                    .map_or_else(|| &before[slots.clone()], |at| &after[at..][..slots.len()])
            });
            operation.apply(&entries.collect::<Vec<_>>(), results);
        }
    }
}

pub fn reverse(
    block: &Block,
    Memory {
        values, adjoints, ..
    }: &mut Memory,
) {
    match &block.work {
        Work::Gather(slots) => {
            for (result, &slot) in block.results.clone().zip(slots) {
                let share = adjoints[result];
                adjoints
                    .get_mut(slot as usize)
                    .into_iter()
                    .for_each(|total| *total += share);
            }
        }
        // In a branch not taken, the matrices may hold NaN.
        Work::Apply(..)
            if adjoints[block.results.clone()]
                .iter()
                .all(|&adjoint| adjoint == 0.0) => {}
        Work::Apply(operation, matrices) => {
            let (earlier, own) = adjoints.split_at_mut(block.results.start);
            let operands: Vec<_> = matrices
                .iter()
                .map(|slots| &values[slots.clone()])
                .collect();
            let (result, adjoint) = (&values[block.results.clone()], &own[..block.results.len()]);
            for (which, slots) in matrices.iter().enumerate() {
                if let Some(total) = earlier.get_mut(slots.clone()) {
                    operation.add_adjoint(&operands, result, adjoint, which, total);
                }
            }
        }
    }
}
