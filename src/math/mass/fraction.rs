//! The continued fractions of the incomplete gamma and beta functions.
//!
//! Each converges to a log-gamma or logit-beta density at a point over its tail beyond there.

use crate::math::dual::Dual;

/// Near the centre they take about √shape terms. Past this many, quadrature is quicker.
const MOST_TERMS: u32 = 200;

/// The upper tail of a gamma, for x above shape + 1. `slope` is shape - x.
pub fn gamma_upper<const N: usize>(shape: Dual<N>, slope: Dual<N>) -> Option<Dual<N>> {
    let first = -slope + 1.0;
    converge(first, |k| ((shape - k) * k, first + 2.0 * k))
}

/// The lower tail of a gamma, for any other x.
pub fn gamma_lower<const N: usize>(shape: Dual<N>, x: Dual<N>, slope: Dual<N>) -> Option<Dual<N>> {
    converge(shape / (shape + 1.0) * (slope + 1.0), |k| {
        let share = x / (shape + (2.0 * k - 1.0));
        let last = (shape + k) / (shape + (2.0 * k + 1.0)) * (slope + (2.0 * k + 1.0));
        (
            share * share * (shape + (k - 1.0)) * k,
            (share + 1.0) * k + last,
        )
    })
}

/// The lower tail of a beta, for x below its mean or so. `rest` is 1 - x, and `slope` a rest - b x.
/// This is the even part of the usual fraction, in which no term cancels when one shape is huge.
pub fn beta_lower<const N: usize>(
    [a, b]: [Dual<N>; 2],
    [x, rest]: [Dual<N>; 2],
    slope: Dual<N>,
) -> Option<Dual<N>> {
    converge(a / (a + 1.0) * (slope + 1.0), |k| {
        let share = x / (a + (2.0 * k - 1.0));
        let common = (b - k) * share * k;
        let last = (a + k) / (a + (2.0 * k + 1.0)) * (slope + 1.0 + (rest + 1.0) * k);
        (
            common * (share * (a + (k - 1.0))) * (a + b + (k - 1.0)),
            common + k + last,
        )
    })
}

/// first + a1 / (b1 + a2 / (b2 + ...)) by Steed's method, `term(k)` being (ak, bk).
fn converge<const N: usize>(
    first: Dual<N>,
    term: impl Fn(f64) -> (Dual<N>, Dual<N>),
) -> Option<Dual<N>> {
    let (one, (a, b)) = (Dual::from(1.0), term(1.0));
    let mut ratio = one / b;
    let mut step = a * ratio;
    let mut value = first + step;
    for k in 2..MOST_TERMS {
        // At a whole shape the fraction ends, but its derivatives by that shape go on.
        if (0..N).all(|part| step.0[part].abs() <= 1e-16 * value.0[part].abs()) {
            return value.value().is_finite().then_some(value);
        }
        let (a, b) = term(f64::from(k));
        let carried = a * ratio;
        ratio = one / (b + carried);
        step = -(step * (carried * ratio));
        value = value + step;
    }
    None
}
