//! Numbers that carry their first and second derivatives, so that test problems are plain formulas.

use std::ops::{Add, Div, Mul, Neg, Sub};

use nalgebra::DMatrix;

use crate::minimise::{Effort, Objective, Relation};

/// A value, its derivatives in two directions, and the mixed second derivative.
#[derive(Clone, Copy)]
pub struct Jet([f64; 4]);

impl From<f64> for Jet {
    fn from(value: f64) -> Self {
        Self([value, 0.0, 0.0, 0.0])
    }
}

impl Jet {
    pub fn value(self) -> f64 {
        self.0[0]
    }

    fn chain(self, value: f64, slope: f64, bend: f64) -> Self {
        let [_, a, b, ab] = self.0;
        let times = |factor: f64, part: f64| if part == 0.0 { 0.0 } else { factor * part };
        Self([
            value,
            times(slope, a),
            times(slope, b),
            times(slope, ab) + times(bend, a * b),
        ])
    }

    pub fn exp(self) -> Self {
        let value = self.value().exp();
        self.chain(value, value, value)
    }

    pub fn ln(self) -> Self {
        let x = self.value();
        self.chain(x.ln(), 1.0 / x, -1.0 / (x * x))
    }

    pub fn pow(self, p: f64) -> Self {
        let x = self.value();
        self.chain(
            x.powf(p),
            p * x.powf(p - 1.0),
            p * (p - 1.0) * x.powf(p - 2.0),
        )
    }

    pub fn square(self) -> Self {
        self * self
    }

    pub fn abs(self) -> Self {
        if self.value() < 0.0 { -self } else { self }
    }

    pub fn max(self, other: Self) -> Self {
        if self.value() < other.value() {
            other
        } else {
            self
        }
    }
}

impl Neg for Jet {
    type Output = Jet;
    fn neg(self) -> Jet {
        Jet(self.0.map(|part| -part))
    }
}

fn plus(a: Jet, b: Jet) -> Jet {
    Jet(std::array::from_fn(|i| a.0[i] + b.0[i]))
}

fn times(Jet(a): Jet, Jet(b): Jet) -> Jet {
    let mixed = a[0] * b[3] + a[1] * b[2] + a[2] * b[1] + a[3] * b[0];
    Jet([
        a[0] * b[0],
        a[0] * b[1] + a[1] * b[0],
        a[0] * b[2] + a[2] * b[0],
        mixed,
    ])
}

fn minus(a: Jet, b: Jet) -> Jet {
    plus(a, -b)
}

fn over(a: Jet, b: Jet) -> Jet {
    times(a, b.pow(-1.0))
}

macro_rules! operator {
    ($name:ident, $method:ident, $rule:ident) => {
        impl<T: Into<Jet>> $name<T> for Jet {
            type Output = Jet;
            fn $method(self, other: T) -> Jet {
                $rule(self, other.into())
            }
        }
        impl $name<Jet> for f64 {
            type Output = Jet;
            fn $method(self, other: Jet) -> Jet {
                $rule(self.into(), other)
            }
        }
    };
}
operator!(Add, add, plus);
operator!(Sub, sub, minus);
operator!(Mul, mul, times);
operator!(Div, div, over);

pub fn sum(terms: impl IntoIterator<Item = Jet>) -> Jet {
    terms.into_iter().fold(0.0.into(), plus)
}

pub fn squares(terms: impl IntoIterator<Item = Jet>) -> Jet {
    sum(terms.into_iter().map(Jet::square))
}

/// A formula that gives the objective and then each constraint.
pub struct Formula<F> {
    pub outputs: F,
    pub relations: Vec<Relation>,
    pub effort: fn(usize) -> Effort,
}

impl<F: Fn(&[Jet]) -> Vec<Jet>> Formula<F> {
    fn along(&self, x: &[f64], i: usize, j: usize) -> Vec<Jet> {
        let seed = |(k, &x): (usize, &f64)| Jet([x, f64::from(k == i), f64::from(k == j), 0.0]);
        (self.outputs)(&x.iter().enumerate().map(seed).collect::<Vec<_>>())
    }

    fn weighted(outputs: &[Jet], weights: &[f64], part: usize) -> f64 {
        let each = outputs[1..].iter().zip(weights);
        each.map(|(output, weight)| weight * output.0[part]).sum()
    }
}

impl<F: Fn(&[Jet]) -> Vec<Jet>> Objective for Formula<F> {
    fn gradient(&mut self, x: &[f64], gradient: &mut [f64]) -> f64 {
        for (i, slope) in gradient.iter_mut().enumerate() {
            *slope = self.along(x, i, i)[0].0[1];
        }
        self.along(x, 0, 0)[0].value()
    }

    fn hessian(&mut self, x: &[f64], weights: &[f64], among: &[usize]) -> DMatrix<f64> {
        DMatrix::from_fn(among.len(), among.len(), |i, j| {
            let outputs = self.along(x, among[i], among[j]);
            outputs[0].0[3] + Self::weighted(&outputs, weights, 3)
        })
    }

    fn effort(&self, coordinates: usize) -> Effort {
        (self.effort)(coordinates)
    }

    fn relations(&self) -> &[Relation] {
        &self.relations
    }

    fn constraints(&mut self, x: &[f64], values: &mut [f64]) {
        for (value, output) in values.iter_mut().zip(&self.along(x, 0, 0)[1..]) {
            *value = output.value();
        }
    }

    fn constraint_gradient(&mut self, x: &[f64], weights: &[f64], gradient: &mut [f64]) {
        for (i, slope) in gradient.iter_mut().enumerate() {
            *slope = Self::weighted(&self.along(x, i, i), weights, 1);
        }
    }
}
