//! The Cholesky factor, and solving with it.

use std::sync::Arc;

use faer::Par;
use faer::dyn_stack::{MemBuffer, MemStack};
use faer::linalg::cholesky::llt::factor::LltError;
use faer::sparse::SparseColMatRef;
use faer::sparse::linalg::cholesky::{SymbolicCholeskyRaw, simplicial, supernodal};

use super::SparsityPattern;

pub struct Factor {
    pub(super) sparsity: Arc<SparsityPattern>,
    pub(super) values: Vec<f64>,
    scratch: MemBuffer,
}

impl Factor {
    pub fn new(sparsity: &Arc<SparsityPattern>) -> Self {
        let scratch = match sparsity.symbolic.raw() {
            SymbolicCholeskyRaw::Simplicial(_) => {
                simplicial::factorize_simplicial_numeric_llt_scratch::<usize, f64>(sparsity.size())
            }
            SymbolicCholeskyRaw::Supernodal(factor) => {
                supernodal::factorize_supernodal_numeric_llt_scratch::<usize, f64>(
                    factor,
                    Par::Seq,
                    Default::default(),
                )
            }
        };
        Self {
            values: vec![0.0; sparsity.symbolic.len_val()],
            scratch: MemBuffer::new(scratch),
            sparsity: Arc::clone(sparsity),
        }
    }

    /// Factors the matrix with these upper entries, or gives the column where it is not positive definite.
    pub fn compute(&mut self, upper: &[f64]) -> Result<(), usize> {
        let (stack, sparsity) = (MemStack::new(&mut self.scratch), &*self.sparsity);
        match (sparsity.symbolic.raw(), &sparsity.lower) {
            (SymbolicCholeskyRaw::Simplicial(factor), _) => {
                let matrix = SparseColMatRef::new(sparsity.upper.as_ref(), upper);
                let found = simplicial::factorize_simplicial_numeric_llt(
                    &mut self.values,
                    matrix,
                    Default::default(),
                    factor,
                    stack,
                );
                found.map_err(|LltError::NonPositivePivot { index }| index.saturating_sub(1))?;
            }
            (SymbolicCholeskyRaw::Supernodal(factor), lower) => {
                let (lower, places) = lower
                    .as_ref()
                    .expect("a supernodal pattern has its lower triangle");
                let entries: Vec<f64> = places.iter().map(|&at| upper[at]).collect();
                let matrix = SparseColMatRef::new(lower.as_ref(), &entries);
                let found = supernodal::factorize_supernodal_numeric_llt(
                    &mut self.values,
                    matrix,
                    Default::default(),
                    factor,
                    Par::Seq,
                    stack,
                    Default::default(),
                );
                found.map_err(|LltError::NonPositivePivot { index }| {
                    index.min(sparsity.size() - 1)
                })?;
            }
        }
        // A pivot that is all rounding error belongs to a singular matrix.
        let is_sound = |(pivot, diagonal): (f64, usize)| {
            pivot * pivot > 1e-15 * upper[diagonal] && pivot.is_finite()
        };
        let mut pivots = self.pivots().zip(self.sparsity.diagonal());
        pivots.position(|each| !is_sound(each)).map_or(Ok(()), Err)
    }

    fn pivots(&self) -> impl Iterator<Item = f64> {
        (0..self.sparsity.size()).map(|column| self.values[self.sparsity.column(column).0.start])
    }

    pub fn half_log_determinant(&self) -> f64 {
        self.pivots().map(f64::ln).sum()
    }

    /// The pivot of a column, and its other rows and values.
    #[inline]
    pub(super) fn column(&self, column: usize) -> (f64, &[u32], &[f64]) {
        let (places, rows) = self.sparsity.column(column);
        let values = &self.values[places];
        (values[0], &rows[1..], &values[1..])
    }

    /// Applies the factor's transpose.
    pub fn multiply_upper(&self, x: &mut [f64]) {
        for column in 0..x.len() {
            let (pivot, rows, values) = self.column(column);
            let later: f64 = rows
                .iter()
                .zip(values)
                .map(|(&row, value)| value * x[row as usize])
                .sum();
            x[column] = pivot * x[column] + later;
        }
    }

    /// Applies the inverse of the factor, and returns the quadratic form of `x` in the inverse matrix.
    pub fn solve_lower(&self, x: &mut [f64]) -> f64 {
        let mut form = 0.0;
        for column in 0..x.len() {
            if x[column] != 0.0 {
                let (pivot, rows, values) = self.column(column);
                let solved = x[column] / pivot;
                rows.iter()
                    .zip(values)
                    .for_each(|(&row, value)| x[row as usize] -= value * solved);
                (x[column], form) = (solved, form + solved * solved);
            }
        }
        form
    }

    /// Applies the inverse of the factor's transpose.
    pub fn solve_upper(&self, x: &mut [f64]) {
        for column in (0..x.len()).rev() {
            let (pivot, rows, values) = self.column(column);
            // From the far end, so that the sum need not wait for the row just solved.
            let known: f64 = rows
                .iter()
                .zip(values)
                .rev()
                .map(|(&row, value)| value * x[row as usize])
                .sum();
            x[column] = (x[column] - known) / pivot;
        }
    }

    /// Applies the inverse matrix, and returns the quadratic form of `x` in it.
    pub fn solve(&self, x: &mut [f64]) -> f64 {
        let form = self.solve_lower(x);
        self.solve_upper(x);
        form
    }
}
