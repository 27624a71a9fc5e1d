//! Matrices that carry mixed derivatives, so that a rule for first derivatives gives every order.

use std::ops::{Add, Mul, Neg, Sub};
use std::rc::Rc;

use faer::linalg::matmul::matmul;
use faer::{Accum, MatMut, MatRef, Par};

/// Part `i` is the derivative in each direction whose bit is set in `i`, stored row by row.
/// `None` is 0, which saves most of the work.
#[derive(Clone)]
pub struct Jet {
    pub rows: usize,
    pub columns: usize,
    pub parts: Vec<Option<Rc<Vec<f64>>>>,
}

/// Each way to give some of the directions of a part to the first of two factors.
pub fn shares(part: usize) -> impl Iterator<Item = usize> {
    (0..=part).filter(move |share| share & part == *share)
}

impl Jet {
    pub fn zero(rows: usize, columns: usize, parts: usize) -> Self {
        Self {
            rows,
            columns,
            parts: vec![None; parts],
        }
    }

    /// As one row.
    pub fn of(parts: impl IntoIterator<Item = Vec<f64>>) -> Self {
        let parts: Vec<_> = parts.into_iter().collect();
        let kept = |(at, part): (usize, Vec<f64>)| {
            (at == 0 || part.iter().any(|&entry| entry != 0.0)).then(|| Rc::new(part))
        };
        Self {
            rows: 1,
            columns: parts[0].len(),
            parts: parts.into_iter().enumerate().map(kept).collect(),
        }
    }

    pub fn identity(size: usize, parts: usize) -> Self {
        let mut identity = Self::zero(size, size, parts);
        identity.parts[0] = Some(Rc::new(
            (0..size * size)
                .map(|at| f64::from(at % (size + 1) == 0))
                .collect(),
        ));
        identity
    }

    pub fn shaped(&self, rows: usize, columns: usize) -> Self {
        Self {
            rows,
            columns,
            ..self.clone()
        }
    }

    pub fn view(&self, part: usize) -> Option<MatRef<'_, f64>> {
        Some(MatRef::from_row_major_slice(
            self.parts[part].as_ref()?,
            self.rows,
            self.columns,
        ))
    }

    pub fn view_mut(&mut self, part: usize) -> MatMut<'_, f64> {
        let entries =
            self.parts[part].get_or_insert_with(|| Rc::new(vec![0.0; self.rows * self.columns]));
        MatMut::from_row_major_slice_mut(
            Rc::make_mut(entries).as_mut_slice(),
            self.rows,
            self.columns,
        )
    }

    /// A linear function of each part.
    pub fn map(
        &self,
        rows: usize,
        columns: usize,
        entry: impl Fn(&[f64], usize, usize) -> f64,
    ) -> Self {
        let mapped = |part: &Rc<Vec<f64>>| {
            let mut entries = Vec::with_capacity(rows * columns);
            (0..rows).for_each(|row| {
                entries.extend((0..columns).map(|column| entry(part, row, column)))
            });
            Rc::new(entries)
        };
        Self {
            rows,
            columns,
            parts: self
                .parts
                .iter()
                .map(|part| part.as_ref().map(mapped))
                .collect(),
        }
    }

    pub fn transposed(&self) -> Self {
        self.map(self.columns, self.rows, |part, row, column| {
            part[column * self.columns + row]
        })
    }

    pub fn scaled(&self, factor: f64) -> Self {
        self.map(self.rows, self.columns, |part, row, column| {
            factor * part[row * self.columns + column]
        })
    }

    /// Times a jet of one entry.
    pub fn times(&self, number: &Self) -> Self {
        (number * &self.shaped(1, self.rows * self.columns)).shaped(self.rows, self.columns)
    }

    /// Adds `factor` times a part of one matrix and a part of another. Either may be transposed.
    pub fn add_product(
        &mut self,
        part: usize,
        factor: f64,
        a: Option<MatRef<f64>>,
        b: Option<MatRef<f64>>,
    ) {
        if let Some((a, b)) = a.zip(b) {
            matmul(self.view_mut(part), Accum::Add, a, b, factor, Par::Seq);
        }
    }

    /// The product, with either factor transposed.
    pub fn product(&self, other: &Self, transposes: [bool; 2]) -> Self {
        fn turned(view: Option<MatRef<'_, f64>>, transposes: bool) -> Option<MatRef<'_, f64>> {
            view.map(|view| if transposes { view.transpose() } else { view })
        }
        let rows = if transposes[0] {
            self.columns
        } else {
            self.rows
        };
        let columns = if transposes[1] {
            other.rows
        } else {
            other.columns
        };
        let mut product = Self::zero(rows, columns, self.parts.len());
        for part in 0..self.parts.len() {
            for share in shares(part) {
                product.add_product(
                    part,
                    1.0,
                    turned(self.view(share), transposes[0]),
                    turned(other.view(part ^ share), transposes[1]),
                );
            }
        }
        product
    }

    /// X in A X = B, where `divide` applies the inverse of the value of A.
    pub fn solve(&self, right: &Self, divide: impl Fn(MatMut<f64>)) -> Self {
        let mut solved = right.clone();
        for part in 0..self.parts.len() {
            let lower = solved.clone();
            for share in shares(part).skip(1) {
                solved.add_product(part, -1.0, self.view(share), lower.view(part ^ share));
            }
            if solved.parts[part].is_some() {
                divide(solved.view_mut(part));
            }
        }
        solved
    }
}

impl Mul for &Jet {
    type Output = Jet;
    fn mul(self, other: Self) -> Jet {
        self.product(other, [false; 2])
    }
}

impl Add<&Jet> for Jet {
    type Output = Jet;
    fn add(mut self, other: &Jet) -> Jet {
        for (own, other) in self.parts.iter_mut().zip(&other.parts) {
            match (own.as_mut(), other) {
                (Some(own), Some(other)) => Rc::make_mut(own)
                    .iter_mut()
                    .zip(other.iter())
                    .for_each(|(a, b)| *a += b),
                (None, _) => own.clone_from(other),
                _ => {}
            }
        }
        self
    }
}

impl Neg for &Jet {
    type Output = Jet;
    fn neg(self) -> Jet {
        self.scaled(-1.0)
    }
}

impl Sub<&Jet> for Jet {
    type Output = Jet;
    fn sub(self, other: &Jet) -> Jet {
        self + &-other
    }
}
