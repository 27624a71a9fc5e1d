//! Functions of whole slices, in the widest vector code that the processor has.
//!
//! A result depends on its own argument alone, not on its neighbours or its place in the slice.

use fearless_simd::prelude::*;
use fearless_simd::{Level, dispatch, f64x2, f64x4, f64x8};

use super::kernels::{
    Digamma, Exp, InvLogit, Kernel, Lanes, Log, Log1p, LogGamma, Softplus, Trigamma,
};

pub fn exp_in_place(values: &mut [f64]) {
    apply::<Exp>(Level::new(), values);
}

pub fn log_in_place(values: &mut [f64]) {
    apply::<Log>(Level::new(), values);
}

pub fn log1p_in_place(values: &mut [f64]) {
    apply::<Log1p>(Level::new(), values);
}

pub fn softplus_in_place(values: &mut [f64]) {
    apply::<Softplus>(Level::new(), values);
}

pub fn inv_logit_in_place(values: &mut [f64]) {
    apply::<InvLogit>(Level::new(), values);
}

pub fn lgamma_in_place(values: &mut [f64]) {
    apply::<LogGamma>(Level::new(), values);
}

pub fn polygamma_in_place(order: u32, values: &mut [f64]) {
    match order {
        0 => apply::<Digamma>(Level::new(), values),
        1 => apply::<Trigamma>(Level::new(), values),
        _ => values
            .iter_mut()
            .for_each(|x| *x = super::polygamma(order, *x)),
    }
}

/// Multiplies by `factor` the part of `vector` that lies along a direction of length 1.
pub fn stretch_along(direction: &[f64], factor: f64, vector: &mut [f64]) {
    dispatch!(Level::new(), simd => stretch(simd, direction, factor, vector));
}

#[inline(always)]
fn stretch<S: Simd>(simd: S, direction: &[f64], factor: f64, vector: &mut [f64]) {
    let ((ours, our_rest), (theirs, their_rest)) =
        (direction.as_chunks::<8>(), vector.as_chunks::<8>());
    let mut sums = f64x8::splat(simd, 0.0);
    for (a, b) in ours.iter().zip(theirs) {
        sums = f64x8::load_array_ref(simd, a).mul_add(f64x8::load_array_ref(simd, b), sums);
    }
    let mut along = sums.reduce_sum();
    for (a, b) in our_rest.iter().zip(their_rest) {
        along += a * b;
    }
    let change = (factor - 1.0) * along;
    for (x, d) in vector.iter_mut().zip(direction) {
        *x += change * d;
    }
}

#[inline(always)]
pub(super) fn apply<K: Kernel>(level: Level, values: &mut [f64]) {
    dispatch!(level, simd => by_length::<K, _>(simd, values));
}

#[inline(always)]
fn by_length<K: Kernel, S: Simd>(simd: S, values: &mut [f64]) {
    let widest = S::f64s::LEN;
    match values.len() {
        0 => {}
        1 => values[0] = evaluate::<K, S, _>(simd, f64x2::splat(simd, values[0]))[0],
        length if length >= widest => cover::<K, S, S::f64s>(simd, values),
        4.. if widest > 4 => cover::<K, S, f64x4<S>>(simd, values),
        _ => cover::<K, S, f64x2<S>>(simd, values),
    }
}

/// Handles a slice of at least one vector. The last vector may overlap the one before it.
#[inline(always)]
fn cover<K: Kernel, S: Simd, V: Lanes<S>>(simd: S, values: &mut [f64]) {
    let length = values.len();
    let last = V::from_slice(simd, &values[length - V::LEN..]);
    for chunk in values[..length - 1].chunks_exact_mut(V::LEN) {
        evaluate::<K, S, V>(simd, V::from_slice(simd, chunk)).store_slice(chunk);
    }
    evaluate::<K, S, V>(simd, last).store_slice(&mut values[length - V::LEN..]);
}

#[inline(always)]
fn evaluate<K: Kernel, S: Simd, V: Lanes<S>>(simd: S, x: V) -> V {
    let result = K::vector(simd, x);
    if (x.simd_gt(K::RANGE.0) & x.simd_lt(K::RANGE.1)).all_true() {
        return result;
    }
    let (arguments, mut results) = (x.to_array(), result.to_array());
    repair::<K>(arguments.as_ref(), results.as_mut());
    V::load_array(simd, results)
}

#[cold]
#[inline(never)]
fn repair<K: Kernel>(arguments: &[f64], results: &mut [f64]) {
    for (&x, result) in arguments.iter().zip(results) {
        let ordinary = x > K::RANGE.0 && x < K::RANGE.1;
        if !ordinary {
            *result = K::scalar(x);
        }
    }
}
