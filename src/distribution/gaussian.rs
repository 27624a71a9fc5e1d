//! The multivariate normal, by its covariance or by a precision that may be sparse.

use std::cell::OnceCell;
use std::sync::Arc;

use super::{Exprs, Family};
use crate::graph::{Builder, Expr, Matrix, Node};
use crate::math::LN_SQRT_TWO_PI;
use crate::math::sparse::{Factor, Ordering, SparsityPattern};

/// The work on the matrix, which any number of statements can share.
pub struct Gaussian {
    family: Family,
    matrix: Matrix,
    /// The lower factor of a covariance.
    factor: Option<Matrix>,
    /// The family's canonical arguments, after the means.
    pub arguments: Vec<Node>,
    /// The log determinant of the covariance, with the precision, and with the inverse of the factor.
    precision: OnceCell<(Node, Matrix)>,
    whitening: OnceCell<(Node, Matrix)>,
}

impl Gaussian {
    /// Reads the lower triangle of the covariance or the precision.
    pub fn new(builder: &Builder, matrix: &Matrix, family: Family) -> Self {
        let mut matrix = matrix.mirrored(&builder.view());
        let (mut arguments, mut factor) = (Vec::new(), None);
        if family == Family::MarkovField {
            matrix = matrix.pruned(&builder.view());
            for (row, column, node) in matrix.entries().filter(|each| each.1 <= each.0) {
                arguments.extend([
                    builder.constant(row as f64).node,
                    builder.constant(column as f64).node,
                    node,
                ]);
            }
        } else {
            let (own, zero) = (
                factor.insert(matrix.cholesky(builder)),
                builder.constant(0.0).node,
            );
            let lower = (0..own.rows).flat_map(|row| (0..=row).map(move |column| (row, column)));
            arguments.extend(lower.map(|(row, column)| own.get(row, column).unwrap_or(zero)));
        }
        Self {
            family,
            matrix,
            factor,
            arguments,
            precision: OnceCell::new(),
            whitening: OnceCell::new(),
        }
    }

    /// At the start values.
    pub fn is_positive_definite(&self, builder: &Builder) -> bool {
        let Some(factor) = &self.factor else {
            let log_determinant = self.precision(builder).0;
            return builder.view().value(log_determinant).is_finite();
        };
        (0..factor.rows).all(|at| {
            factor
                .get(at, at)
                .is_some_and(|pivot| builder.view().value(pivot) > 0.0)
        })
    }

    fn precision(&self, builder: &Builder) -> &(Node, Matrix) {
        self.precision.get_or_init(|| match self.family {
            Family::MarkovField => {
                let log_determinant = -builder.expr(self.matrix.positive_log_determinant(builder));
                (log_determinant.node, self.matrix.mirrored(&builder.view()))
            }
            _ => self.matrix.inverse_block(&mut builder.edit(), true),
        })
    }

    pub fn negative_log_density<'g>(&self, x: &[Expr<'g>], means: &[Expr<'g>]) -> Expr<'g> {
        let builder = x[0].builder;
        if self.family == Family::MultivariateNormal && self.matrix.is_written_out(&builder.view())
        {
            let spread = self.arguments.iter().map(|&node| builder.expr(node));
            return self
                .family
                .negative_log_density(x, &means.iter().copied().chain(spread).collect::<Exprs>());
        }
        let gaps: Vec<Expr> = x.iter().zip(means).map(|(&x, &mean)| x - mean).collect();
        let is_random = gaps.iter().any(|gap| builder.view().is_random(gap.node));
        let (log_determinant, half_squares) = match &self.factor {
            // This loses fewer digits, but for random effects the precision is already their Hessian.
            Some(factor) if !is_random => {
                let (half, inverse) = self
                    .whitening
                    .get_or_init(|| factor.inverse_block(&mut builder.edit(), false));
                let gaps = Matrix::dense(
                    &builder.view(),
                    1,
                    &gaps.iter().map(|gap| gap.node).collect::<Vec<_>>(),
                );
                let scores = inverse.product(&mut builder.edit(), &gaps);
                (
                    2.0 * builder.expr(*half),
                    0.5 * builder.sum(scores.entries().map(|each| builder.expr(each.2).square())),
                )
            }
            _ => {
                let (log_determinant, precision) = self.precision(builder);
                let row = |(row, &gap): (usize, &Expr<'g>)| {
                    let lower = precision.row(row).take_while(|each| each.0 <= row);
                    let weight = |column: usize, node| {
                        builder.expr(node) * if column == row { 0.5 } else { 1.0 }
                    };
                    gap * builder
                        .sum(lower.map(|(column, node)| weight(column, node) * gaps[column]))
                };
                (
                    builder.expr(*log_determinant),
                    builder.sum(gaps.iter().enumerate().map(row)),
                )
            }
        };
        half_squares + (0.5 * log_determinant + x.len() as f64 * LN_SQRT_TWO_PI)
    }
}

/// The precision in the canonical arguments of a [`Family::MarkovField`] of this size.
fn precision_in(size: usize, canonical: &[Expr]) -> Matrix {
    let graph = canonical[0].builder.view();
    let place = |at: Expr| graph.value(at.node) as usize;
    let entries = canonical[size..]
        .chunks_exact(3)
        .map(|entry| (place(entry[0]), place(entry[1]), entry[2].node));
    Matrix::of_entries(&graph, [size; 2], entries)
}

pub(super) fn by_precision<'g>(x: &[Expr<'g>], canonical: &[Expr<'g>]) -> Expr<'g> {
    let gaussian = Gaussian::new(
        x[0].builder,
        &precision_in(x.len(), canonical),
        Family::MarkovField,
    );
    gaussian.negative_log_density(x, &canonical[..x.len()])
}

/// The same distribution's arguments as a [`Family::MultivariateNormal`].
pub(super) fn by_covariance<'g>(size: usize, canonical: &[Expr<'g>]) -> Exprs<'g> {
    let builder = canonical[0].builder;
    let precision = precision_in(size, canonical).mirrored(&builder.view());
    let gaussian = Gaussian::new(
        builder,
        &precision.inverse(builder).1,
        Family::MultivariateNormal,
    );
    let spread = gaussian.arguments.iter().map(|&node| builder.expr(node));
    canonical[..size].iter().copied().chain(spread).collect()
}

/// The factor of a precision, and the cell of each of its columns.
fn factor(size: usize, arguments: &[f64]) -> Option<(Factor, Vec<usize>)> {
    /// A larger field's cells are taken in an order that keeps the factor sparse, and not in turn.
    const LARGEST_IN_TURN: usize = 1000;
    let (mut neighbours, mut values) = (vec![Vec::new(); size], vec![Vec::new(); size]);
    for entry in arguments[size..].chunks_exact(3) {
        neighbours[entry[0] as usize].push(entry[1] as u32);
        values[entry[0] as usize].push(entry[2]);
    }
    let ordering = if size <= LARGEST_IN_TURN {
        Ordering::Backward
    } else {
        Ordering::Sparse
    };
    let (sparsity, order) = SparsityPattern::new(&neighbours, ordering);
    let value = |(a, b): (usize, usize)| {
        let (row, column) = (order[a].max(order[b]), order[a].min(order[b]));
        neighbours[row]
            .binary_search(&(column as u32))
            .map_or(0.0, |at| values[row][at])
    };
    let upper: Vec<f64> = sparsity.entries().map(value).collect();
    let mut factor = Factor::new(&Arc::new(sparsity));
    factor.compute(&upper).ok().map(|()| (factor, order))
}

/// Runs `change` on the cells in the order of elimination. All NaN if there is no factor.
fn in_order(cells: Vec<f64>, arguments: &[f64], change: fn(&Factor, &mut [f64])) -> Vec<f64> {
    let mut changed = vec![f64::NAN; cells.len()];
    if let Some((factor, order)) = factor(cells.len(), arguments) {
        let mut ordered: Vec<f64> = order.iter().map(|&cell| cells[cell]).collect();
        change(&factor, &mut ordered);
        order
            .iter()
            .zip(ordered)
            .for_each(|(&cell, value)| changed[cell] = value);
    }
    changed
}

/// Each cell of a field as a standard normal deviate, given those before it.
pub(super) fn scores(x: &[f64], arguments: &[f64]) -> Vec<f64> {
    in_order(
        x.iter().zip(arguments).map(|(x, mean)| x - mean).collect(),
        arguments,
        Factor::multiply_upper,
    )
}

pub(super) fn with_scores(scores: &[f64], arguments: &[f64]) -> Vec<f64> {
    let gaps = in_order(scores.to_vec(), arguments, Factor::solve_upper);
    gaps.iter()
        .zip(arguments)
        .map(|(gap, mean)| gap + mean)
        .collect()
}
