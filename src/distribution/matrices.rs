//! Priors for correlation and covariance matrices, whose cells are given row by row.

use std::f64::consts::{LN_2, PI};

use nalgebra::DMatrix;
use rand::Rng;

use super::density::lgamma_of_positive;
use super::simulate::{dirichlet, log_gamma, normal};
use crate::graph::{Expr, Matrix};

/// The lower Cholesky factor, and half the log determinant.
fn factor<'g>(cells: &[Expr<'g>]) -> (Matrix, Expr<'g>) {
    let (builder, size) = (cells[0].builder, cells.len().isqrt());
    let nodes: Vec<_> = cells.iter().map(|cell| cell.node).collect();
    let matrix = Matrix::dense(&builder.view(), size, &nodes).mirrored(&builder.view());
    let factor = matrix.cholesky(builder);
    let pivot = |at: usize| {
        factor
            .get(at, at)
            .map_or(builder.constant(0.0), |node| builder.expr(node))
    };
    let half = builder.sum((0..size).map(|at| pivot(at).log()));
    (factor, half)
}

/// Lewandowski, Kurowicka and Joe (2009).
pub fn lkj<'g>(x: &[Expr<'g>], shape: Expr<'g>) -> Expr<'g> {
    let constants = (1..x.len().isqrt()).map(|count| {
        let beta = shape + 0.5 * (count - 1) as f64;
        count as f64
            * ((2.0 * beta - 1.0) * LN_2 + 2.0 * lgamma_of_positive(beta) - (2.0 * beta).lgamma())
    });
    shape.builder.sum(constants) - 2.0 * (shape - 1.0) * factor(x).1
}

pub fn wishart<'g>(x: &[Expr<'g>], canonical: &[Expr<'g>], is_inverse: bool) -> Expr<'g> {
    let (builder, size, df) = (x[0].builder, x.len().isqrt(), canonical[x.len()]);
    let (own, scale, n) = (factor(x), factor(&canonical[..x.len()]), size as f64);
    let (above, below) = if is_inverse {
        (&scale, &own)
    } else {
        (&own, &scale)
    };
    let ratio = below.0.solve(builder, &above.0);
    let trace = builder.sum(ratio.entries().map(|entry| builder.expr(entry.2).square()));
    let gammas = builder.sum((0..size).map(|at| lgamma_of_positive(0.5 * (df - at as f64))));
    let constant = gammas + df * (0.5 * n * LN_2) + 0.25 * n * (n - 1.0) * PI.ln();
    0.5 * trace + df * (below.1 - above.1) + (n + 1.0) * own.1 + constant
}

/// From its partial correlations, which are independent betas.
pub fn draw_lkj(size: usize, shape: f64, random: &mut impl Rng) -> Option<Vec<f64>> {
    let mut factor = DMatrix::zeros(size, size);
    for row in 0..size {
        let mut left = 1.0;
        for column in 0..row {
            let beta = shape + 0.5 * (size - column - 2) as f64;
            let partial = 2.0 * dirichlet(&[beta; 2], random)?[0] - 1.0;
            factor[(row, column)] = partial * left;
            left *= (1.0 - partial * partial).sqrt();
        }
        factor[(row, row)] = left;
    }
    let mut drawn = &factor * factor.transpose();
    drawn.fill_diagonal(1.0);
    Some(drawn.as_slice().to_vec())
}

/// By Bartlett's decomposition.
pub fn draw_wishart(
    arguments: &[f64],
    is_inverse: bool,
    random: &mut impl Rng,
) -> Option<Vec<f64>> {
    let (&df, scale) = arguments.split_last()?;
    let size = scale.len().isqrt();
    let mut standard = DMatrix::zeros(size, size);
    for row in 0..size {
        (0..row).for_each(|column| standard[(row, column)] = normal(random));
        standard[(row, row)] = (2.0 * log_gamma(0.5 * (df - row as f64), random)?.exp()).sqrt();
    }
    if is_inverse {
        standard = standard.try_inverse()?.transpose();
    }
    let factor = DMatrix::from_row_slice(size, size, scale).cholesky()?.l() * standard;
    Some((&factor * factor.transpose()).as_slice().to_vec())
}
