//! Carries directions through a step that works on whole matrices.
//!
//! Each array of a sweep is one more part of a jet, and the last is the one being computed.

use std::ops::Range;

use super::sweep::{LANES, Lanes};
use crate::math::matrix::{Jet, Operation};
use crate::program::{Block, Work};

/// Data lie past the end of the arrays, and do not change.
fn jet(base: &[f64], arrays: &[&[Lanes]], slots: &Range<usize>, lane: usize) -> Jet {
    let part = |array: &&[Lanes]| {
        array
            .get(slots.clone())
            .unwrap_or_default()
            .iter()
            .map(|each| each.0[lane])
            .collect()
    };
    Jet::of(
        [base[slots.clone()].to_vec()]
            .into_iter()
            .chain(arrays.iter().map(part)),
    )
}

/// The lanes in which anything moves.
fn moving(arrays: &[&[Lanes]], slots: &[Range<usize>]) -> [bool; LANES] {
    let mut moving = [false; LANES];
    for lanes in arrays
        .iter()
        .flat_map(|array| slots.iter().filter_map(|slots| array.get(slots.clone())))
        .flatten()
    {
        moving
            .iter_mut()
            .zip(lanes.0)
            .for_each(|(moves, entry)| *moves |= entry != 0.0);
    }
    moving
}

fn add_last(jet: &Jet, lane: usize, totals: &mut [Lanes]) {
    let entries = jet
        .parts
        .last()
        .into_iter()
        .flatten()
        .flat_map(|part| part.iter());
    totals
        .iter_mut()
        .zip(entries)
        .for_each(|(total, entry)| total.0[lane] += entry);
}

/// Adds lanes times numbers, once for each multiplication in a product. `place` gives the
/// places of the total, the lanes and the number, from those in the two factors and in the product.
#[inline(always)]
fn add_products(
    [rows, inner, columns]: [usize; 3],
    totals: &mut [Lanes],
    lanes: &[Lanes],
    numbers: &[f64],
    place: impl Fn([usize; 3]) -> [usize; 3],
) {
    for row in 0..rows {
        for column in 0..columns {
            for k in 0..inner {
                let [total, at, number] = place([
                    row * inner + k,
                    k * columns + column,
                    row * columns + column,
                ]);
                let (term, number) = (lanes[at], numbers[number]);
                totals[total]
                    .0
                    .iter_mut()
                    .zip(term.0)
                    .for_each(|(total, entry)| *total += entry * number);
            }
        }
    }
}

/// A product with a vector has so little to it that taking its lanes apart would cost far more.
fn as_thin_product(operation: &Operation) -> Option<[usize; 3]> {
    match operation {
        Operation::Product(shape) if shape.contains(&1) => Some(*shape),
        _ => None,
    }
}

#[inline(always)]
pub fn forward(block: &Block, values: &[f64], lower: &[&[Lanes]], own: &mut [Lanes]) {
    let results = block.results.clone();
    let (operation, matrices) = match &block.work {
        Work::Gather(slots) => {
            return results.zip(slots).for_each(|(result, &slot)| {
                own[result] = own.get(slot as usize).copied().unwrap_or_default()
            });
        }
        Work::Apply(operation, matrices) => (operation, matrices),
    };
    let (earlier, totals) = own.split_at_mut(results.start);
    let totals = &mut totals[..results.len()];
    totals.fill(Lanes::default());
    if let (Some(shape), [], [a, b]) = (as_thin_product(operation), lower, &matrices[..]) {
        if let Some(lanes) = earlier.get(a.clone()) {
            add_products(
                shape,
                totals,
                lanes,
                &values[b.clone()],
                |[a, b, result]| [result, a, b],
            );
        }
        if let Some(lanes) = earlier.get(b.clone()) {
            add_products(
                shape,
                totals,
                lanes,
                &values[a.clone()],
                |[a, b, result]| [result, b, a],
            );
        }
        return;
    }
    let arrays = [lower, &[earlier]].concat();
    let moving = moving(&arrays, matrices);
    for lane in (0..LANES).filter(|&lane| moving[lane]) {
        let operands: Vec<_> = matrices
            .iter()
            .map(|slots| jet(values, &arrays, slots, lane))
            .collect();
        add_last(&operation.apply_to_jets(&operands), lane, totals);
    }
}

/// `tangents` are how the values move; they have the block's own results if `has_results`.
#[inline(always)]
pub fn backward(
    block: &Block,
    [values, adjoints]: [&[f64]; 2],
    tangents: &[&[Lanes]],
    has_results: bool,
    lower: &[&[Lanes]],
    own: &mut [Lanes],
) {
    let results = block.results.clone();
    let (operation, matrices) = match &block.work {
        Work::Gather(slots) => {
            for (result, &slot) in results.zip(slots) {
                let share = own[result];
                own.get_mut(slot as usize)
                    .into_iter()
                    .flat_map(|total| &mut total.0)
                    .zip(share.0)
                    .for_each(|(total, share)| *total += share);
            }
            return;
        }
        Work::Apply(operation, matrices) => (operation, matrices),
    };
    let changing = moving(&[lower, &[&*own]].concat(), std::slice::from_ref(&results));
    // In a branch not taken, the matrices may hold NaN.
    if !changing.contains(&true)
        && adjoints[results.clone()]
            .iter()
            .all(|&adjoint| adjoint == 0.0)
    {
        return;
    }
    if let (Some(shape), [], [a, b]) = (as_thin_product(operation), lower, &matrices[..]) {
        let (earlier, changes) = own.split_at_mut(results.start);
        let adjoints = &adjoints[results];
        if let Some(totals) = earlier.get_mut(a.clone()) {
            add_products(
                shape,
                totals,
                changes,
                &values[b.clone()],
                |[a, b, result]| [a, result, b],
            );
            if let Some(lanes) = tangents[0].get(b.clone()) {
                add_products(shape, totals, lanes, adjoints, |[a, b, result]| {
                    [a, b, result]
                });
            }
        }
        if let Some(totals) = earlier.get_mut(b.clone()) {
            add_products(
                shape,
                totals,
                changes,
                &values[a.clone()],
                |[a, b, result]| [b, result, a],
            );
            if let Some(lanes) = tangents[0].get(a.clone()) {
                add_products(shape, totals, lanes, adjoints, |[a, b, result]| {
                    [b, a, result]
                });
            }
        }
        return;
    }
    let moves = moving(tangents, matrices);
    for lane in (0..LANES).filter(|&lane| moves[lane] || changing[lane]) {
        let operands: Vec<_> = matrices
            .iter()
            .map(|slots| jet(values, tangents, slots, lane))
            .collect();
        let result = match has_results {
            true => jet(values, tangents, &results, lane),
            false => operation.apply_to_jets(&operands),
        };
        let adjoint = jet(adjoints, &[lower, &[&*own]].concat(), &results, lane);
        for (which, slots) in matrices.iter().enumerate() {
            if let Some(totals) = own.get_mut(slots.clone()) {
                add_last(
                    &operation.adjoint_of_jets(&operands, &result, &adjoint, which),
                    lane,
                    totals,
                );
            }
        }
    }
}
