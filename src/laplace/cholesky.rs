//! The sparse Cholesky factor of the random effects' Hessian, and the entries of its inverse.

use std::ops::Range;
use std::sync::Arc;

use faer::Side;
use faer::dyn_stack::{MemBuffer, MemStack};
use faer::linalg::cholesky::llt::factor::LltError;
use faer::sparse::linalg::SupernodalThreshold;
use faer::sparse::linalg::cholesky::simplicial::{
    SymbolicSimplicialCholesky, factorize_simplicial_numeric_llt,
    factorize_simplicial_numeric_llt_scratch,
};
use faer::sparse::linalg::cholesky::{
    CholeskySymbolicParams, SymbolicCholesky, SymbolicCholeskyRaw, SymmetricOrdering,
    factorize_symbolic_cholesky,
};
use faer::sparse::{SparseColMatRef, SymbolicSparseColMat};

use crate::math::dense::dot;

/// Where a symmetric matrix and its factor can be other than 0, in the order of elimination.
pub struct SparsityPattern {
    /// The upper triangle. Each column ends with its diagonal entry.
    upper: SymbolicSparseColMat<usize>,
    symbolic: SymbolicCholesky<usize>,
}

fn upper_triangle(neighbours: &[Vec<u32>]) -> SymbolicSparseColMat<usize> {
    let (mut starts, mut rows) = (vec![0], Vec::new());
    for (column, neighbours) in neighbours.iter().enumerate() {
        rows.extend(
            neighbours
                .iter()
                .map(|&row| row as usize)
                .filter(|&row| row < column)
                .chain([column]),
        );
        starts.push(rows.len());
    }
    SymbolicSparseColMat::new_checked(neighbours.len(), neighbours.len(), starts, None, rows)
}

impl SparsityPattern {
    /// `neighbours` lists the rows of each column, in order.
    fn analyse(neighbours: &[Vec<u32>], ordering: SymmetricOrdering<usize>) -> Self {
        let upper = upper_triangle(neighbours);
        let settings = CholeskySymbolicParams {
            supernodal_flop_ratio_threshold: SupernodalThreshold::FORCE_SIMPLICIAL,
            ..Default::default()
        };
        let symbolic = factorize_symbolic_cholesky(upper.as_ref(), Side::Upper, ordering, settings);
        Self {
            symbolic: symbolic.expect("there is memory for the factor"),
            upper,
        }
    }

    /// Chooses an order of elimination that keeps the factor sparse, and renumbers `neighbours` by it.
    pub fn new(neighbours: &mut Vec<Vec<u32>>) -> (Self, Vec<usize>) {
        let trial = Self::analyse(neighbours, SymmetricOrdering::Amd);
        let (order, places) = trial
            .symbolic
            .perm()
            .expect("an ordering was asked for")
            .arrays();
        let renumbered = |&old: &usize| {
            let mut rows: Vec<u32> = neighbours[old]
                .iter()
                .map(|&row| places[row as usize] as u32)
                .collect();
            rows.sort_unstable();
            rows
        };
        *neighbours = order.iter().map(renumbered).collect();
        (
            Self::analyse(neighbours, SymmetricOrdering::Identity),
            order.to_vec(),
        )
    }

    pub fn size(&self) -> usize {
        self.upper.ncols()
    }

    /// The row and column of each entry of the upper triangle.
    pub fn entries(&self) -> impl Iterator<Item = (usize, usize)> {
        (0..self.size()).flat_map(|column| {
            self.upper
                .row_idx_of_col(column)
                .map(move |row| (row, column))
        })
    }

    pub fn diagonal(&self) -> impl Iterator<Item = usize> {
        self.upper.col_ptr()[1..].iter().map(|end| end - 1)
    }

    fn factor(&self) -> &SymbolicSimplicialCholesky<usize> {
        match self.symbolic.raw() {
            SymbolicCholeskyRaw::Simplicial(factor) => factor,
            SymbolicCholeskyRaw::Supernodal(_) => unreachable!("a simplicial factor was asked for"),
        }
    }

    /// The entries of a column of the factor, diagonal first.
    fn column(&self, column: usize) -> Range<usize> {
        self.factor().col_ptr()[column]..self.factor().col_ptr()[column + 1]
    }

    /// Where the factor keeps an entry, given in either order.
    pub fn place(&self, a: usize, b: usize) -> Option<usize> {
        let entries = self.column(a.min(b));
        Some(
            entries.start
                + self.factor().row_idx()[entries]
                    .binary_search(&a.max(b))
                    .ok()?,
        )
    }
}

pub struct Factor {
    sparsity: Arc<SparsityPattern>,
    values: Vec<f64>,
    scratch: MemBuffer,
}

impl Factor {
    pub fn new(sparsity: &Arc<SparsityPattern>) -> Self {
        Self {
            values: vec![0.0; sparsity.factor().len_val()],
            scratch: MemBuffer::new(factorize_simplicial_numeric_llt_scratch::<usize, f64>(
                sparsity.size(),
            )),
            sparsity: Arc::clone(sparsity),
        }
    }

    /// Factors the matrix with these upper entries, or gives the column where it is not positive definite.
    pub fn compute(&mut self, upper: &[f64]) -> Result<(), usize> {
        let matrix = SparseColMatRef::new(self.sparsity.upper.as_ref(), upper);
        let stack = MemStack::new(&mut self.scratch);
        match factorize_simplicial_numeric_llt(
            &mut self.values,
            matrix,
            Default::default(),
            self.sparsity.factor(),
            stack,
        ) {
            Err(LltError::NonPositivePivot { index }) => Err(index.saturating_sub(1)),
            Ok(_) => {
                // A pivot that is all rounding error belongs to a singular matrix.
                let sound = |(pivot, diagonal): (f64, usize)| {
                    pivot * pivot > 1e-15 * upper[diagonal] && pivot.is_finite()
                };
                self.pivots()
                    .zip(self.sparsity.diagonal())
                    .position(|each| !sound(each))
                    .map_or(Ok(()), Err)
            }
        }
    }

    fn pivots(&self) -> impl Iterator<Item = f64> {
        self.sparsity.factor().col_ptr()[..self.sparsity.size()]
            .iter()
            .map(|&at| self.values[at])
    }

    pub fn half_log_determinant(&self) -> f64 {
        self.pivots().map(f64::ln).sum()
    }

    /// The pivot of a column, and its other rows and values.
    fn column(&self, column: usize) -> (f64, &[usize], &[f64]) {
        let entries = self.sparsity.column(column);
        let (rows, values) = (
            &self.sparsity.factor().row_idx()[entries.clone()],
            &self.values[entries],
        );
        (values[0], &rows[1..], &values[1..])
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
                    .for_each(|(&row, value)| x[row] -= value * solved);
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
                .map(|(&row, value)| value * x[row])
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

    /// The entries of the inverse wherever the factor has one, by Takahashi's recurrence.
    pub fn selected_inverse(&self, inverse: &mut Vec<f64>) {
        inverse.resize(self.values.len(), 0.0);
        let (all_rows, mut gathered) = (self.sparsity.factor().row_idx(), Vec::new());
        for column in (0..self.sparsity.size()).rev() {
            let ((pivot, rows, values), entries) =
                (self.column(column), self.sparsity.column(column));
            let (own, later) = inverse[entries.start..].split_at_mut(entries.len());
            let (diagonal, sums) = own.split_at_mut(1);
            sums.fill(0.0);
            for (at, &row) in rows.iter().enumerate() {
                // The rows from here on are among those of column `row`, and often are all of them.
                let other = self.sparsity.column(row);
                let mut known = &later[other.start - entries.end..other.end - entries.end];
                if known.len() > rows.len() - at {
                    let mut listed = all_rows[other].iter().zip(known);
                    gathered.clear();
                    gathered.extend(
                        rows[at..]
                            .iter()
                            .filter_map(|row| listed.find(|each| each.0 == row))
                            .map(|each| *each.1),
                    );
                    known = &gathered;
                }
                sums[at] += dot(known, &values[at..]);
                sums[at + 1..]
                    .iter_mut()
                    .zip(&known[1..])
                    .for_each(|(sum, entry)| *sum += entry * values[at]);
            }
            sums.iter_mut().for_each(|sum| *sum *= -1.0 / pivot);
            diagonal[0] = (1.0 / pivot - dot(sums, values)) / pivot;
        }
    }
}
