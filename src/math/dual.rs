//! Hyper-dual numbers, which carry one mixed derivative through a loop that no graph could unroll.

use std::array::from_fn;
use std::ops::{Add, Div, Mul, Neg, Sub};

use super::gamma::STIRLING;
use super::{LN_SQRT_TWO_PI, horner, lgamma, polygamma};

/// Part `i` is the derivative in each direction whose bit is set in `i`. So `N` is a power of 2,
/// for derivatives of order 0 to 4.
#[derive(Clone, Copy)]
pub struct Dual<const N: usize>(pub [f64; N]);

impl<const N: usize> From<f64> for Dual<N> {
    fn from(value: f64) -> Self {
        Self([0.0; N]).with_value(value)
    }
}

impl<const N: usize> Dual<N> {
    pub fn value(self) -> f64 {
        self.0[0]
    }

    pub fn is_constant(self) -> bool {
        self.0[1..].iter().all(|&part| part == 0.0)
    }

    fn with_value(mut self, value: f64) -> Self {
        self.0[0] = value;
        self
    }

    /// Applies the function that has these derivatives here, from order 0 up.
    fn apply(self, derivative: impl Fn(usize) -> f64) -> Self {
        let step = self.with_value(0.0);
        let orders = (1..=N.ilog2() as usize).rev();
        let change = orders.fold(Self::from(0.0), |higher, order| {
            (higher + derivative(order)) * step / order as f64
        });
        change.with_value(derivative(0))
    }

    /// The log of a number of this size. Dividing by it first keeps its powers from overflowing.
    fn log_of(self, size: f64, log: f64) -> Self {
        (self / size).apply(|order| [log, 1.0, -1.0, 2.0, -6.0][order])
    }

    pub fn ln(self) -> Self {
        self.log_of(self.value(), self.value().ln())
    }

    pub fn ln_1p(self) -> Self {
        self.log_of(1.0 + self.value(), self.value().ln_1p())
    }

    pub fn exp(self) -> Self {
        let exp = self.value().exp();
        self.apply(|_| exp)
    }

    pub fn exp_m1(self) -> Self {
        self.exp().with_value(self.value().exp_m1())
    }

    /// exp(x) - 1 - x.
    pub fn exp_remainder(self) -> Self {
        const SERIES: [f64; 13] = {
            let (mut series, mut k) = ([0.5; 13], 1);
            while k < series.len() {
                series[k] = series[k - 1] / (k + 2) as f64;
                k += 1;
            }
            series
        };
        let x = self.value();
        let remainder = match x.abs() < 0.4 {
            true => x * x * horner(&SERIES, x),
            false => x.exp() - 1.0 - x,
        };
        let slope = if x < -0.4 { x.exp_m1() } else { remainder + x };
        self.apply(|order| [remainder, slope, slope + 1.0][order.min(2)])
    }

    pub fn softplus(self) -> Self {
        match self.value() > 0.0 {
            true => self + (-self).exp().ln_1p(),
            false => self.exp().ln_1p(),
        }
    }

    pub fn inv_logit(self) -> Self {
        let odds = if self.value() < 0.0 { self } else { -self }.exp();
        (if self.value() < 0.0 { odds } else { 1.0.into() }) / (odds + 1.0)
    }

    /// √(1 + x²).
    pub fn hypot(self) -> Self {
        let length = self.value().hypot(1.0);
        let (sine, cosine) = (self.value() / length, 1.0 / length);
        let bend = cosine.powi(3);
        let fourth = bend * cosine * cosine * (15.0 * sine * sine - 3.0);
        self.apply(|order| [length, sine, bend, -3.0 * bend * sine * cosine, fourth][order])
    }

    pub fn asinh(self) -> Self {
        let length = self.value().hypot(1.0);
        let (value, sine) = (libm::asinh(self.value()), self.value() / length);
        let square = sine * sine;
        (self / length).apply(|order| {
            [
                value,
                1.0,
                -sine,
                3.0 * square - 1.0,
                sine * (9.0 - 15.0 * square),
            ][order]
        })
    }

    pub fn lgamma(self) -> Self {
        self.apply(|order| match order {
            0 => lgamma(self.value()),
            _ => polygamma(order as u32 - 1, self.value()),
        })
    }

    /// lgamma(x) less Stirling's formula, (x - 1/2) log x - x + log √(2π).
    pub fn stirling_error(self) -> Self {
        let x = self.value();
        if x < 8.0 {
            return self.lgamma() - (self - 0.5) * self.ln() + self - LN_SQRT_TWO_PI;
        }
        let square = Self::from(1.0) / self / self;
        let terms = STIRLING.iter().rev();
        terms.fold(Self::from(0.0), |sum, &term| sum * square + term) / self
    }
}

/// Every way to share the directions of a part between two factors, save that of giving the first
/// factor all of them.
fn cross_terms<const N: usize>(first: &[f64; N], second: &[f64; N], part: usize) -> f64 {
    let shares = (0..part).filter(|share| share & part == *share);
    shares.map(|at| first[at] * second[part ^ at]).sum()
}

impl<const N: usize> Mul for Dual<N> {
    type Output = Self;
    fn mul(self, other: Self) -> Self {
        Self(from_fn(|part| {
            self.0[part] * other.value() + cross_terms(&self.0, &other.0, part)
        }))
    }
}

impl<const N: usize> Div for Dual<N> {
    type Output = Self;
    fn div(mut self, other: Self) -> Self {
        for part in 0..N {
            self.0[part] = (self.0[part] - cross_terms(&self.0, &other.0, part)) / other.value();
        }
        self
    }
}

impl<const N: usize> Mul<f64> for Dual<N> {
    type Output = Self;
    fn mul(self, factor: f64) -> Self {
        Self(self.0.map(|part| part * factor))
    }
}

impl<const N: usize> Div<f64> for Dual<N> {
    type Output = Self;
    fn div(self, divisor: f64) -> Self {
        Self(self.0.map(|part| part / divisor))
    }
}

impl<const N: usize, Other: Into<Self>> Add<Other> for Dual<N> {
    type Output = Self;
    fn add(self, other: Other) -> Self {
        let other = other.into();
        Self(from_fn(|part| self.0[part] + other.0[part]))
    }
}

impl<const N: usize, Other: Into<Self>> Sub<Other> for Dual<N> {
    type Output = Self;
    fn sub(self, other: Other) -> Self {
        self.add(-other.into())
    }
}

impl<const N: usize> Neg for Dual<N> {
    type Output = Self;
    fn neg(self) -> Self {
        self * -1.0
    }
}
