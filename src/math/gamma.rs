//! The log gamma function and its derivatives.

use std::f64::consts::PI;

use super::horner;

/// The Bernoulli numbers B2, B4, ..., B20.
pub(super) const BERNOULLI: [f64; 10] = [
    1.0 / 6.0,
    -1.0 / 30.0,
    1.0 / 42.0,
    -1.0 / 30.0,
    5.0 / 66.0,
    -691.0 / 2730.0,
    7.0 / 6.0,
    -3617.0 / 510.0,
    43867.0 / 798.0,
    -174_611.0 / 330.0,
];

/// Stirling's series: lgamma(x) exceeds Stirling's formula by this polynomial in 1/x², over x.
pub(super) const STIRLING: [f64; 8] = {
    let mut series = [0.0; 8];
    let mut k = 0;
    while k < series.len() {
        series[k] = BERNOULLI[k] / ((2 * k + 2) * (2 * k + 1)) as f64;
        k += 1;
    }
    series
};

/// log(x) - 1/2x exceeds digamma(x) by this polynomial in 1/x², over x².
pub(super) const DIGAMMA: [f64; 9] = {
    let mut series = [0.0; 9];
    let mut k = 0;
    while k < series.len() {
        series[k] = BERNOULLI[k] / (2 * k + 2) as f64;
        k += 1;
    }
    series
};

/// Beyond this order the factorials in `polygamma` overflow.
const HIGHEST_ORDER: u32 = 100;

/// log |Γ(x)|.
pub fn lgamma(x: f64) -> f64 {
    libm::lgamma(x)
}

/// Derivative number `order + 1` of `lgamma`: order 0 is digamma. NaN at the poles.
pub fn polygamma(order: u32, x: f64) -> f64 {
    if x.is_nan() || order > HIGHEST_ORDER || (x <= 0.0 && x == x.floor()) {
        return f64::NAN;
    }
    let sign = if order.is_multiple_of(2) { 1.0 } else { -1.0 };
    if x < 0.0 {
        return sign * polygamma(order, 1.0 - x) - cotangent_derivative(order, x);
    }
    let n = f64::from(order);
    let (mut x, mut steps) = (x, 0.0);
    while x < 8.0 + 2.0 * n {
        let inverse = 1.0 / x;
        steps += (0..order).fold(inverse, |power, _| power * inverse);
        x += 1.0;
    }
    let inverse = 1.0 / x;
    let square = inverse * inverse;
    if order == 0 {
        return x.ln() - 0.5 * inverse - square * horner(&DIGAMMA, square) - steps;
    }
    let mut series = 1.0 / n + 0.5 * inverse;
    let mut factor = 0.5 * (n + 1.0) * square;
    for (k, bernoulli) in BERNOULLI.iter().enumerate() {
        series += bernoulli * factor;
        let j = (2 * k + 2) as f64;
        factor *= square * ((j + n) * (j + n + 1.0) / ((j + 1.0) * (j + 2.0)));
    }
    let factorial: f64 = (1..=order).map(f64::from).product();
    -sign * factorial * (steps + series * inverse.powi(order as i32))
}

/// Derivative number `order` of π cot(πx), which is a polynomial in the cotangent.
fn cotangent_derivative(order: u32, x: f64) -> f64 {
    let mut polynomial = vec![0.0, PI];
    for _ in 0..order {
        let mut next = vec![0.0; polynomial.len() + 1];
        for (power, coefficient) in polynomial.iter().enumerate().skip(1) {
            let term = -PI * power as f64 * coefficient;
            next[power - 1] += term;
            next[power + 1] += term;
        }
        polynomial = next;
    }
    let turn = x - x.round();
    let cotangent = if turn.abs() < 0.25 {
        1.0 / (PI * turn).tan()
    } else {
        (PI * (0.5_f64.copysign(turn) - turn)).tan()
    };
    horner(&polynomial, cotangent)
}
