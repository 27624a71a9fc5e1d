//! The operations on whole matrices that a graph holds as single nodes, with their derivatives.
//!
//! Each has one rule for its value and one for its adjoints. Run on a [`Jet`], those give every higher order.
//! Matrices are stored row by row. A result is all NaN if the operation has none.

mod factorisation;
mod jet;

use std::hash::{Hash, Hasher};
use std::rc::Rc;
use std::sync::Arc;

use faer::linalg::matmul::matmul;
use faer::{Accum, MatMut, MatRef, Par};

use super::dual::Dual;
use super::sparse::{Factor, SparsityPattern, inverse_of_duals};

pub use jet::Jet;

#[derive(Clone, PartialEq, Eq, Hash)]
pub enum Operation {
    /// The rows of the first, the dimension that they share, and the columns of the second.
    Product([usize; 3]),
    /// X in A X = B, with the rows and columns of B.
    Solve([usize; 2]),
    /// The log of the size of the determinant, and then the inverse. If `positive`, the matrix is
    /// symmetric and must be positive definite.
    Inverse {
        size: usize,
        positive: bool,
    },
    /// The lower factor of a symmetric matrix.
    Cholesky(usize),
    Exponential(usize),
    /// Of the upper entries of a sparse, positive definite matrix. Those of its inverse follow, for the derivative.
    LogDeterminant(Pattern),
}

/// Equal to any other with the same entries.
#[derive(Clone)]
pub struct Pattern(pub Arc<SparsityPattern>);

impl PartialEq for Pattern {
    fn eq(&self, other: &Self) -> bool {
        Arc::ptr_eq(&self.0, &other.0) || self.0.entries().eq(other.0.entries())
    }
}

impl Eq for Pattern {}

impl Hash for Pattern {
    fn hash<H: Hasher>(&self, state: &mut H) {
        self.0.entries().for_each(|entry| entry.hash(state));
    }
}

fn rows(entries: &[f64], rows: usize, columns: usize) -> MatRef<'_, f64> {
    MatRef::from_row_major_slice(entries, rows, columns)
}

impl Operation {
    /// How many numbers it gives.
    pub fn length(&self) -> usize {
        match *self {
            Self::Product([rows, _, columns]) | Self::Solve([rows, columns]) => rows * columns,
            Self::Inverse { size, .. } => 1 + size * size,
            Self::Cholesky(size) | Self::Exponential(size) => size * size,
            Self::LogDeterminant(ref pattern) => 1 + pattern.0.entry_count(),
        }
    }

    /// How many of those a graph may use.
    pub fn parts(&self) -> usize {
        if matches!(self, Self::LogDeterminant(_)) {
            1
        } else {
            self.length()
        }
    }

    /// What it is, and why it may fail.
    pub fn describe(&self) -> (&'static str, &'static str) {
        match self {
            Self::Product(_) => ("product of matrices", "too large"),
            Self::Solve(_)
            | Self::Inverse {
                positive: false, ..
            } => ("inverse of a matrix", "singular"),
            Self::Inverse { .. } | Self::Cholesky(_) | Self::LogDeterminant(_) => {
                ("factor of a matrix", "not positive definite")
            }
            Self::Exponential(_) => ("exponential of a matrix", "too large"),
        }
    }

    pub fn apply(&self, operands: &[&[f64]], result: &mut [f64]) {
        if let Self::Product([height, inner, width]) = *self {
            let result = MatMut::from_row_major_slice_mut(result, height, width);
            return matmul(
                result,
                Accum::Replace,
                rows(operands[0], height, inner),
                rows(operands[1], inner, width),
                1.0,
                Par::Seq,
            );
        }
        let operands: Vec<_> = operands
            .iter()
            .map(|each| Jet::of([each.to_vec()]))
            .collect();
        match &self.apply_to_jets(&operands).parts[0] {
            Some(value) => result.copy_from_slice(value),
            None => result.fill(0.0),
        }
    }

    /// Adds to the adjoint of one operand.
    pub fn add_adjoint(
        &self,
        operands: &[&[f64]],
        result: &[f64],
        adjoint: &[f64],
        which: usize,
        total: &mut [f64],
    ) {
        if let Self::Product([height, inner, width]) = *self {
            let (a, b, adjoint) = (
                rows(operands[0], height, inner),
                rows(operands[1], inner, width),
                rows(adjoint, height, width),
            );
            let (left, right) = if which == 0 {
                (adjoint, b.transpose())
            } else {
                (a.transpose(), adjoint)
            };
            let total = MatMut::from_row_major_slice_mut(total, left.nrows(), right.ncols());
            return matmul(total, Accum::Add, left, right, 1.0, Par::Seq);
        }
        let jet = |entries: &[f64]| Jet::of([entries.to_vec()]);
        let operands: Vec<_> = operands.iter().map(|each| jet(each)).collect();
        let found = self.adjoint_of_jets(&operands, &jet(result), &jet(adjoint), which);
        total
            .iter_mut()
            .zip(found.parts[0].iter().flat_map(|part| part.iter()))
            .for_each(|(total, share)| *total += share);
    }

    pub fn apply_to_jets(&self, operands: &[Jet]) -> Jet {
        let (a, b) = (&operands[0], &operands[operands.len() - 1]);
        let is_finite = a.parts[0]
            .iter()
            .all(|value| value.iter().all(|entry| entry.is_finite()));
        let found = match *self {
            Self::Product([rows, inner, columns]) => {
                Some(&a.shaped(rows, inner) * &b.shaped(inner, columns))
            }
            _ if !is_finite => None,
            Self::Solve([size, columns]) => {
                factorisation::solve(&a.shaped(size, size), &b.shaped(size, columns))
            }
            Self::Inverse { size, positive } => {
                factorisation::inverse(&a.shaped(size, size), positive)
                    .map(|(log, inverse)| joined(&log, &inverse))
            }
            Self::Cholesky(size) => factorisation::cholesky(&a.shaped(size, size)),
            Self::Exponential(size) => factorisation::exponential(&a.shaped(size, size)),
            Self::LogDeterminant(Pattern(ref sparsity)) => match a.parts.len() {
                1 => log_determinant(sparsity, a),
                2 => Some(log_determinant_of_duals::<2>(sparsity, a)),
                _ => Some(log_determinant_of_duals::<4>(sparsity, a)),
            },
        };
        found.unwrap_or_else(|| undefined(self.length(), a))
    }

    pub fn adjoint_of_jets(
        &self,
        operands: &[Jet],
        result: &Jet,
        adjoint: &Jet,
        which: usize,
    ) -> Jet {
        let (a, b) = (&operands[0], &operands[operands.len() - 1]);
        let after_first = |jet: &Jet, rows: usize, columns: usize| {
            jet.map(rows, columns, |part, row, column| {
                part[1 + row * columns + column]
            })
        };
        let first = || adjoint.map(1, 1, |part, _, _| part[0]);
        let found = match *self {
            Self::Product([rows, inner, columns]) => Some(match which {
                0 => adjoint
                    .shaped(rows, columns)
                    .product(&b.shaped(inner, columns), [false, true]),
                _ => a
                    .shaped(rows, inner)
                    .product(&adjoint.shaped(rows, columns), [true, false]),
            }),
            Self::Solve([size, columns]) => {
                let share = factorisation::solve(
                    &a.shaped(size, size).transposed(),
                    &adjoint.shaped(size, columns),
                );
                share.map(|share| {
                    if which == 1 {
                        share
                    } else {
                        -&share.product(&result.shaped(size, columns), [false, true])
                    }
                })
            }
            Self::Inverse { size, .. } => {
                let (turned, mut own) = (
                    after_first(result, size, size).transposed(),
                    after_first(adjoint, size, size),
                );
                own.parts.iter_mut().for_each(|part| {
                    drop(part.take_if(|part| part.iter().all(|&entry| entry == 0.0)))
                });
                Some(turned.times(&first()) - &(&(&turned * &own) * &turned))
            }
            Self::Cholesky(size) => factorisation::cholesky_adjoint(
                &result.shaped(size, size),
                &adjoint.shaped(size, size),
            ),
            Self::Exponential(size) => factorisation::exponential_adjoint(
                &a.shaped(size, size),
                &adjoint.shaped(size, size),
            ),
            Self::LogDeterminant(Pattern(ref sparsity)) => {
                // An entry above the diagonal stands for two.
                let counts: Vec<f64> = sparsity
                    .entries()
                    .map(|(row, column)| if row == column { 1.0 } else { 2.0 })
                    .collect();
                Some(
                    result
                        .map(1, counts.len(), |part, _, at| counts[at] * part[1 + at])
                        .times(&first()),
                )
            }
        };
        found.unwrap_or_else(|| undefined(operands[which].columns, a))
    }
}

fn undefined(length: usize, like: &Jet) -> Jet {
    Jet::of(like.parts.iter().map(|_| vec![f64::NAN; length]))
}

/// A number, and then a matrix.
fn joined(number: &Jet, matrix: &Jet) -> Jet {
    type Part = Option<Rc<Vec<f64>>>;
    let length = matrix.rows * matrix.columns;
    let part = |(number, matrix): (&Part, &Part)| {
        let mut entries = vec![number.as_ref().map_or(0.0, |number| number[0])];
        entries.extend(matrix.iter().flat_map(|matrix| matrix.iter()));
        entries.resize(1 + length, 0.0);
        entries
    };
    Jet::of(number.parts.iter().zip(&matrix.parts).map(part))
}

fn log_determinant(sparsity: &Arc<SparsityPattern>, upper: &Jet) -> Option<Jet> {
    let (mut factor, mut inverse) = (Factor::new(sparsity), Vec::new());
    factor.compute(upper.parts[0].as_ref()?).ok()?;
    factor.selected_inverse(&mut inverse);
    let entries = sparsity.places().map(|place| inverse[place]);
    Some(Jet::of([[2.0 * factor.half_log_determinant()]
        .into_iter()
        .chain(entries)
        .collect()]))
}

fn log_determinant_of_duals<const N: usize>(sparsity: &SparsityPattern, upper: &Jet) -> Jet {
    let entry = |at: usize| {
        Dual::<N>(std::array::from_fn(|part| {
            upper.parts[part].as_ref().map_or(0.0, |part| part[at])
        }))
    };
    let (log, inverse) =
        inverse_of_duals(sparsity, &(0..upper.columns).map(entry).collect::<Vec<_>>());
    Jet::of((0..N).map(|part| {
        [&log]
            .into_iter()
            .chain(&inverse)
            .map(|each| each.0[part])
            .collect()
    }))
}
