//! Dense algebra on nalgebra's matrices, with the cubic work done by faer on one thread.

use faer::dyn_stack::{MemBuffer, MemStack};
use faer::linalg::cholesky::llt;
use faer::linalg::matmul;
use faer::{Accum, MatMut, MatRef, Par, Side};
use nalgebra::DMatrix;

fn view(matrix: &DMatrix<f64>) -> MatRef<'_, f64> {
    MatRef::from_column_major_slice(matrix.as_slice(), matrix.nrows(), matrix.ncols())
}

fn view_mut(matrix: &mut DMatrix<f64>) -> MatMut<'_, f64> {
    let (rows, columns) = matrix.shape();
    MatMut::from_column_major_slice_mut(matrix.as_mut_slice(), rows, columns)
}

/// Column `j` as a slice.
pub fn column(matrix: &DMatrix<f64>, j: usize) -> &[f64] {
    let rows = matrix.nrows();
    &matrix.as_slice()[j * rows..(j + 1) * rows]
}

pub fn column_mut(matrix: &mut DMatrix<f64>, j: usize) -> &mut [f64] {
    let rows = matrix.nrows();
    &mut matrix.as_mut_slice()[j * rows..(j + 1) * rows]
}

pub fn dot(a: &[f64], b: &[f64]) -> f64 {
    // Separate sums let the compiler use vector instructions.
    let (a_blocks, a_rest) = a.as_chunks::<8>();
    let (b_blocks, b_rest) = b[..a.len()].as_chunks::<8>();
    let mut sums = [0.0; 8];
    for (a, b) in a_blocks.iter().zip(b_blocks) {
        for lane in 0..8 {
            sums[lane] += a[lane] * b[lane];
        }
    }
    let rest: f64 = a_rest.iter().zip(b_rest).map(|(a, b)| a * b).sum();
    let [s0, s1, s2, s3, s4, s5, s6, s7] = sums;
    ((s0 + s2) + (s4 + s6)) + ((s1 + s3) + (s5 + s7)) + rest
}

/// `target += factor * source`.
pub fn add_scaled(target: &mut [f64], factor: f64, source: &[f64]) {
    for (target, source) in target.iter_mut().zip(source) {
        *target += factor * source;
    }
}

/// Replaces the lower triangle by its Cholesky factor; false if it is not positive definite.
pub fn factorise(matrix: &mut DMatrix<f64>) -> bool {
    let scratch =
        llt::factor::cholesky_in_place_scratch::<f64>(matrix.nrows(), Par::Seq, Default::default());
    llt::factor::cholesky_in_place(
        view_mut(matrix),
        Default::default(),
        Par::Seq,
        MemStack::new(&mut MemBuffer::new(scratch)),
        Default::default(),
    )
    .is_ok()
}

/// Solves L Lᵀ x = `vector` in place.
pub fn solve(factor: &DMatrix<f64>, vector: &mut [f64]) {
    for j in 0..vector.len() {
        let (column, (head, tail)) = (column(factor, j), vector.split_at_mut(j + 1));
        head[j] /= column[j];
        add_scaled(tail, -head[j], &column[j + 1..]);
    }
    for j in (0..vector.len()).rev() {
        let column = column(factor, j);
        vector[j] = (vector[j] - dot(&column[j + 1..], &vector[j + 1..])) / column[j];
    }
}

/// L⁻ᵀ: the upper triangular R with R Rᵀ = (L Lᵀ)⁻¹.
pub fn inverse_root(factor: &DMatrix<f64>) -> DMatrix<f64> {
    let mut root = DMatrix::zeros(factor.nrows(), factor.nrows());
    faer::linalg::triangular_inverse::invert_lower_triangular(
        view_mut(&mut root).transpose_mut(),
        view(factor),
        Par::Seq,
    );
    root
}

fn multiply(a: MatRef<'_, f64>, b: MatRef<'_, f64>) -> DMatrix<f64> {
    let mut product = DMatrix::zeros(a.nrows(), b.ncols());
    matmul::matmul(view_mut(&mut product), Accum::Replace, a, b, 1.0, Par::Seq);
    product
}

/// A B.
pub fn product(a: &DMatrix<f64>, b: &DMatrix<f64>) -> DMatrix<f64> {
    multiply(view(a), view(b))
}

/// Aᵀ B.
pub fn cross_product(a: &DMatrix<f64>, b: &DMatrix<f64>) -> DMatrix<f64> {
    multiply(view(a).transpose(), view(b))
}

/// Eigenvalues in rising order, and their vectors as columns. Reads the lower triangle.
pub fn eigen(matrix: &DMatrix<f64>) -> Option<(Vec<f64>, DMatrix<f64>)> {
    let found = view(matrix).self_adjoint_eigen(Side::Lower).ok()?;
    let size = matrix.nrows();
    let values = (0..size).map(|i| found.S()[i]).collect();
    Some((
        values,
        DMatrix::from_fn(size, size, |i, j| found.U()[(i, j)]),
    ))
}
