//! The arithmetic of each vector function, for lanes of any width.
//!
//! The polynomials are Chebyshev interpolants from mpmath's `chebyfit`, constant term first.

use std::f64::consts::{FRAC_1_SQRT_2, LOG2_E};

use fearless_simd::prelude::*;

use super::LN_SQRT_TWO_PI;
use super::gamma::{BERNOULLI, DIGAMMA, STIRLING};

/// A vector of any number of `f64`.
pub(super) trait Lanes<S: Simd>: SimdFloat<S, Element = f64> {}
impl<S: Simd, V: SimdFloat<S, Element = f64>> Lanes<S> for V {}

pub(super) trait Kernel {
    /// The open interval in which `vector` is right. Anything else goes to `scalar`.
    const RANGE: (f64, f64);
    fn vector<S: Simd, V: Lanes<S>>(simd: S, x: V) -> V;
    fn scalar(x: f64) -> f64;
}

/// Adding this rounds a number to an integer, which it leaves in the low bits.
const ROUNDER: f64 = (3_u64 << 51) as f64;
/// The leading bits of log 2, few enough that any exponent times them is exact.
const LN_2_HIGH: f64 = f64::from_bits(0x3fe6_2e42_fee0_0000);
const LN_2_LOW: f64 = 1.908_214_929_270_587_7e-10;

// The library's own `to_bits` and `from_bits` are not always inlined, and a call spills every register.
#[inline(always)]
fn bits<S: Simd, V: Lanes<S>>(x: V) -> V::Bits {
    x.bitcast()
}

#[inline(always)]
fn float<S: Simd, V: Lanes<S>>(bits: V::Bits) -> V {
    bits.bitcast()
}

/// Even and odd terms run side by side, which halves the wait on a short slice.
#[inline(always)]
fn polynomial<S: Simd, V: Lanes<S>, const N: usize>(simd: S, terms: &[f64; N], x: V) -> V {
    let square = x * x;
    let mut first = V::splat(simd, terms[N - 1]);
    let mut second = V::splat(simd, terms[N - 2]);
    // Written out, as debug builds would not unroll a loop.
    macro_rules! steps {
        ($($taken:literal)*) => {$(
            if N > $taken {
                (first, second) = (second, first.mul_add(square, terms[N - 1 - $taken]));
            }
        )*};
    }
    const { assert!(N <= 18) };
    steps!(2 3 4 5 6 7 8 9 10 11 12 13 14 15 16 17);
    first.mul_add(x, second)
}

pub(super) struct Exp;

impl Kernel for Exp {
    const RANGE: (f64, f64) = (-708.0, 708.0);

    #[inline(always)]
    fn vector<S: Simd, V: Lanes<S>>(simd: S, x: V) -> V {
        /// (exp(r) - 1 - r) / r² for |r| <= log(2) / 2.
        const TERMS: [f64; 10] = [
            0.5000000000000001,
            0.16666666666666669,
            0.04166666666662413,
            0.008333333333330062,
            0.0013888888917213717,
            0.00019841269863053618,
            2.4801521295954376e-05,
            2.7557268459997064e-06,
            2.7620088445409746e-07,
            2.510038549551032e-08,
        ];
        let shifted = x.mul_add(LOG2_E, ROUNDER);
        let power = shifted - ROUNDER;
        let r = power.mul_add(-LN_2_LOW, power.mul_add(-LN_2_HIGH, x));
        let fraction = polynomial(simd, &TERMS, r).mul_add(r * r, r) + 1.0;
        float::<S, V>(bits(fraction) + (bits(shifted) << 52))
    }

    fn scalar(x: f64) -> f64 {
        libm::exp(x)
    }
}

pub(super) struct Log;

impl Kernel for Log {
    const RANGE: (f64, f64) = (f64::MIN_POSITIVE, f64::INFINITY);

    #[inline(always)]
    fn vector<S: Simd, V: Lanes<S>>(simd: S, x: V) -> V {
        /// (2 atanh(s) / s - 2) / s² as a polynomial in s², for |s| <= 3 - 2√2.
        const TERMS: [f64; 7] = [
            0.666666666666667,
            0.39999999999899444,
            0.2857142862600327,
            0.22222211130259878,
            0.18182889455674947,
            0.15331710618210773,
            0.14616585424888623,
        ];
        const LOWEST: u64 = FRAC_1_SQRT_2.to_bits();
        // x = 2^power (1 + f), with 1 + f between √½ and √2.
        let bits = bits(x) + (1.0_f64.to_bits() - LOWEST);
        let power = float::<S, V>((bits >> 52) | ROUNDER.to_bits()) - (ROUNDER + 1023.0);
        let f = float::<S, V>((bits & ((1_u64 << 52) - 1)) + LOWEST) - 1.0;
        // log(1 + f) = 2 atanh(s), and 2s = f - s f.
        let s = f / (f + 2.0);
        let square = s * s;
        let slope = polynomial(simd, &TERMS, square).mul_sub(square, f);
        power.mul_add(LN_2_HIGH, s.mul_add(slope, power * LN_2_LOW) + f)
    }

    fn scalar(x: f64) -> f64 {
        libm::log(x)
    }
}

pub(super) struct Log1p;

impl Kernel for Log1p {
    const RANGE: (f64, f64) = (-1.0, f64::INFINITY);

    #[inline(always)]
    fn vector<S: Simd, V: Lanes<S>>(simd: S, x: V) -> V {
        let rounded = x + 1.0;
        Log::vector(simd, rounded) + (x - (rounded - 1.0)) / rounded
    }

    fn scalar(x: f64) -> f64 {
        libm::log1p(x)
    }
}

pub(super) struct Softplus;

impl Kernel for Softplus {
    const RANGE: (f64, f64) = Exp::RANGE;

    #[inline(always)]
    fn vector<S: Simd, V: Lanes<S>>(simd: S, x: V) -> V {
        x.max(0.0) + Log1p::vector(simd, Exp::vector(simd, -x.abs()))
    }

    fn scalar(x: f64) -> f64 {
        super::softplus(x)
    }
}

pub(super) struct InvLogit;

impl Kernel for InvLogit {
    const RANGE: (f64, f64) = Exp::RANGE;

    #[inline(always)]
    fn vector<S: Simd, V: Lanes<S>>(simd: S, x: V) -> V {
        (Exp::vector(simd, -x) + 1.0).recip()
    }

    fn scalar(x: f64) -> f64 {
        super::inv_logit(x)
    }
}

pub(super) struct LogGamma;

impl Kernel for LogGamma {
    const RANGE: (f64, f64) = (f64::MIN_POSITIVE, 1e300);

    #[inline(always)]
    fn vector<S: Simd, V: Lanes<S>>(simd: S, x: V) -> V {
        /// lgamma(2 + t) / t for |t| <= 1/2.
        const TERMS: [f64; 18] = [
            0.42278433509846713,
            0.3224670334241132,
            -0.06735230105319563,
            0.02058080842778338,
            -0.007385551028935545,
            0.002890510330865901,
            -0.0011927539009983087,
            0.0005096695196526673,
            -0.00022315497746292723,
            9.945761692157133e-05,
            -4.4923727564247656e-05,
            2.050601970174762e-05,
            -9.45628851510172e-06,
            4.3828545383846665e-06,
            -1.9743106888421067e-06,
            9.242852225162277e-07,
            -5.811277768921246e-07,
            2.7475390051909663e-07,
        ];
        let small = x.simd_lt(7.5);
        if small.all_false() {
            return stirling(simd, x, Log::vector(simd, x));
        }
        // Γ(x) is Γ(2 + t) times, or below 3/2 over, a short product.
        let one = V::splat(simd, 1.0);
        let nearest = (x + ROUNDER) - ROUNDER;
        let t = x - nearest;
        let below = nearest.simd_lt(2.0);
        let mut product = nearest.simd_lt(1.0).select(x.mul_add(x, x), x);
        product = below.select(product, one);
        for k in [2.0, 3.0, 4.0, 5.0, 6.0] {
            product = nearest.simd_gt(k).select(product * (t + k), product);
        }
        let log = Log::vector(simd, small.select(product, x));
        let near = polynomial(simd, &TERMS, t).mul_add(t, below.select(-log, log));
        if small.all_true() {
            return near;
        }
        small.select(near, stirling(simd, x, log))
    }

    fn scalar(x: f64) -> f64 {
        super::lgamma(x)
    }
}

#[inline(always)]
fn stirling<S: Simd, V: Lanes<S>>(simd: S, x: V, log: V) -> V {
    let inverse = x.recip();
    let series = polynomial(simd, &STIRLING, inverse * inverse);
    (x - 0.5).mul_add(log - 1.0, series.mul_add(inverse, LN_SQRT_TWO_PI - 0.5))
}

/// Below 8, digamma and trigamma step up by 8. The steps pair off: (x + k)(x + 7 - k) is
/// x(x + 7) plus 0, 6, 10 or 12, and the two factors always sum to 2x + 7.
#[inline(always)]
fn paired_steps<S: Simd, V: Lanes<S>>(x: V) -> (V, [V; 4]) {
    let base = x * (x + 7.0);
    let products = [base, base + 6.0, base + 10.0, base + 12.0];
    (x.mul_add(2.0, 7.0), products)
}

pub(super) struct Digamma;

impl Kernel for Digamma {
    const RANGE: (f64, f64) = (1e-100, 1e30);

    #[inline(always)]
    fn vector<S: Simd, V: Lanes<S>>(simd: S, x: V) -> V {
        let small = x.simd_lt(8.0);
        let large = small.select(x + 8.0, x);
        let inverse = large.recip();
        let series = polynomial(simd, &DIGAMMA, inverse * inverse).mul_add(inverse, 0.5);
        let value = series.mul_add(-inverse, Log::vector(simd, large));
        if small.all_false() {
            return value;
        }
        let (sum, [a, b, c, d]) = paired_steps(x);
        let (ab, cd) = (a * b, c * d);
        let steps = sum * (a + b).mul_add(cd, (c + d) * ab) / (ab * cd);
        small.select(value - steps, value)
    }

    fn scalar(x: f64) -> f64 {
        super::polygamma(0, x)
    }
}

pub(super) struct Trigamma;

impl Kernel for Trigamma {
    const RANGE: (f64, f64) = (1e-100, 1e30);

    #[inline(always)]
    fn vector<S: Simd, V: Lanes<S>>(simd: S, x: V) -> V {
        let small = x.simd_lt(8.0);
        let inverse = small.select(x + 8.0, x).recip();
        let square = inverse * inverse;
        let series = polynomial(simd, &BERNOULLI, square).mul_add(inverse, 0.5);
        let value = series.mul_add(square, inverse);
        if small.all_false() {
            return value;
        }
        let (sum, [a, b, c, d]) = paired_steps(x);
        let (over_ab, over_cd) = ((a * b).recip(), (c * d).recip());
        let mut total = value;
        for inverse in [c * over_cd, d * over_cd, a * over_ab, b * over_ab] {
            total = (sum * sum).mul_sub(inverse, 2.0).mul_add(inverse, total);
        }
        small.select(total, value)
    }

    fn scalar(x: f64) -> f64 {
        super::polygamma(1, x)
    }
}
