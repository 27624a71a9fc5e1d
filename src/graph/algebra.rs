//! Linear algebra on matrices of nodes: as one block where they are large, and otherwise written out.
//!
//! Laplace's method is quickest on what is written out, so more is if it holds random effects.

use std::sync::Arc;

use super::{Builder, Expr, Graph, Matrix, Node, Op};
use crate::math::matrix::{Operation, Pattern};
use crate::math::sparse::{Factor, Ordering, SparsityPattern};

/// The largest matrix whose factors are written out, and the largest if it holds random effects.
const SMALL: [usize; 2] = [8, 24];
/// Likewise, the most multiplications in a product.
const FEW_PRODUCTS: [usize; 2] = [512, 200_000];
/// A matrix that so small a relative change would make singular is taken to be singular.
const ROUNDING: f64 = 1e-13;

impl Matrix {
    /// The equation of a `solve` is a formula of numbers, which can hold no block.
    pub fn is_on_trial(&self, graph: &Graph) -> bool {
        self.newest.as_ref() >= graph.trials.first().or(Some(&Node::NONE)) && {
            let nodes: Vec<_> = self.entries().map(|each| each.2).collect();
            graph.depends_on(&nodes, &graph.trials, usize::MAX) == Some(true)
        }
    }

    pub fn is_written_out(&self, graph: &Graph) -> bool {
        self.rows <= SMALL[usize::from(self.is_random)] || self.is_on_trial(graph)
    }

    pub fn product(&self, graph: &mut Graph, other: &Matrix) -> Matrix {
        let (shape, is_random) = (
            [self.rows, self.columns, other.columns],
            self.is_random || other.is_random,
        );
        let dense: f64 = shape.iter().map(|&size| size as f64).product();
        let products = self.count() as f64 * other.count() as f64 / self.columns.max(1) as f64;
        // With a vector, there are no more products than the matrix has entries.
        let is_light = products <= FEW_PRODUCTS[usize::from(is_random)] as f64
            || products < 0.1 * dense
            || (is_random && shape.contains(&1))
            || self.columns == 1;
        if !is_light && !self.is_on_trial(graph) && !other.is_on_trial(graph) {
            let operands = [self.packed(graph), other.packed(graph)];
            let entries = graph.block(Operation::Product(shape), &operands);
            return Matrix::dense(graph, other.columns, &entries);
        }
        let mut rows = Vec::with_capacity(self.rows);
        for row in 0..self.rows {
            let mut terms: Vec<_> = self
                .row(row)
                .flat_map(|(inner, a)| other.row(inner).map(move |(column, b)| (column, a, b)))
                .collect();
            terms.sort_by_key(|term| term.0);
            let sum = |terms: &[(usize, Node, Node)]| {
                let products: Vec<_> = terms
                    .iter()
                    .map(|&(_, a, b)| graph.binary(Op::Multiply, a, b))
                    .collect();
                (terms[0].0, graph.sum(products))
            };
            rows.push(
                terms
                    .chunk_by(|a, b| a.0 == b.0)
                    .map(sum)
                    .collect::<Vec<_>>(),
            );
        }
        Matrix::of_rows(graph, other.columns, rows)
    }

    /// X in A X = B.
    pub fn solve(&self, builder: &Builder, right: &Matrix) -> Matrix {
        if self.is_written_out(&builder.view()) || right.is_on_trial(&builder.view()) {
            return self.eliminate(builder, right).1;
        }
        let graph = &mut builder.edit();
        if right.is_random && !self.is_random {
            return self.inverse_block(graph, false).1.product(graph, right);
        }
        let operands = [self.packed(graph), right.packed(graph)];
        let entries = graph.block(Operation::Solve([self.rows, right.columns]), &operands);
        Matrix::dense(graph, right.columns, &entries)
    }

    /// The log of the size of the determinant, and the inverse.
    pub fn inverse(&self, builder: &Builder) -> (Node, Matrix) {
        if !self.is_written_out(&builder.view()) {
            return self.inverse_block(&mut builder.edit(), false);
        }
        let one = builder.constant(1.0).node;
        let identity = Matrix::of_rows(
            &builder.view(),
            self.rows,
            (0..self.rows).map(|row| [(row, one)]),
        );
        self.eliminate(builder, &identity)
    }

    /// The same as one block. If `positive`, the matrix is symmetric and must be positive definite.
    pub fn inverse_block(&self, graph: &mut Graph, positive: bool) -> (Node, Matrix) {
        let packed = self.packed(graph);
        let parts = graph.block(
            Operation::Inverse {
                size: self.rows,
                positive,
            },
            &[packed],
        );
        (parts[0], Matrix::dense(graph, self.rows, &parts[1..]))
    }

    /// The lower factor of a symmetric matrix.
    pub fn cholesky(&self, builder: &Builder) -> Matrix {
        let size = self.rows;
        let factor = if self.is_written_out(&builder.view()) {
            let entries = self.to_dense(&mut builder.edit());
            let mut factor: Vec<Expr> = entries.iter().map(|&node| builder.expr(node)).collect();
            for (row, column) in
                (0..size).flat_map(|row| (0..=row).map(move |column| (row, column)))
            {
                let (own, other) = (row * size, column * size);
                let rest = (0..column).fold(factor[own + column], |rest, k| {
                    less_product(rest, factor[own + k], factor[other + k])
                });
                factor[own + column] = match column < row {
                    true if rest.as_constant() == Some(0.0) => rest,
                    true => rest * (1.0 / factor[other + column]),
                    false => rest.sqrt(),
                };
            }
            factor.iter().map(|each| each.node).collect()
        } else {
            let packed = self.packed(&mut builder.edit());
            builder.edit().block(Operation::Cholesky(size), &[packed])
        };
        let row = |row: usize| factor[row * size..][..=row].iter().copied().enumerate();
        Matrix::of_rows(&builder.view(), size, (0..size).map(row))
    }

    pub fn exponential(&self, graph: &mut Graph) -> Matrix {
        let packed = self.packed(graph);
        let entries = graph.block(Operation::Exponential(self.rows), &[packed]);
        Matrix::dense(graph, self.rows, &entries)
    }

    /// Of a symmetric matrix that must be positive definite, by a factor as sparse as it allows.
    pub fn positive_log_determinant(&self, builder: &Builder) -> Node {
        if self.is_written_out(&builder.view()) {
            let factor = self.cholesky(builder);
            let pivots = (0..self.rows).map(|at| {
                factor
                    .get(at, at)
                    .map_or(builder.constant(0.0), |node| builder.expr(node))
            });
            return (2.0 * builder.sum(pivots.map(Expr::log))).node;
        }
        let (graph, (sparsity, order)) = (&mut builder.edit(), self.sparsity());
        let zero = graph.constant(0.0);
        let entries = sparsity
            .entries()
            .map(|(row, column)| self.get(order[row], order[column]).unwrap_or(zero));
        let packed = graph.matrix(entries.collect());
        graph.block(
            Operation::LogDeterminant(Pattern(Arc::new(sparsity))),
            &[packed],
        )[0]
    }

    fn sparsity(&self) -> (SparsityPattern, Vec<usize>) {
        let neighbours: Vec<Vec<u32>> = (0..self.rows)
            .map(|row| self.row(row).map(|each| each.0 as u32).collect())
            .collect();
        SparsityPattern::new(&neighbours, Ordering::Sparse)
    }

    pub fn is_sparse(&self) -> bool {
        self.count() < self.rows * self.columns / 10
    }

    /// Every entry at the start values, row by row.
    fn start_values(&self, graph: &Graph) -> Vec<f64> {
        let mut all = vec![0.0; self.rows * self.columns];
        self.entries()
            .for_each(|(row, column, node)| all[row * self.columns + column] = graph.value(node));
        all
    }

    /// Whether a symmetric matrix is positive definite at the start values, and not just by rounding error.
    pub fn is_definite(&self, graph: &Graph) -> bool {
        if !self.is_sparse() {
            let mut shrunk = self.start_values(graph);
            (0..self.rows).for_each(|at| shrunk[at * self.rows + at] *= 1.0 - ROUNDING);
            let mut factor = vec![0.0; shrunk.len()];
            Operation::Cholesky(self.rows).apply(&[&shrunk], &mut factor);
            return factor.iter().all(|entry| entry.is_finite());
        }
        let symmetric = self.mirrored(graph).pruned(graph);
        let (sparsity, order) = symmetric.sparsity();
        let shrunk = |(row, column): (usize, usize)| {
            let share = if row == column { 1.0 - ROUNDING } else { 1.0 };
            let node = symmetric.get(order[row], order[column]);
            node.map_or(0.0, |node| share * graph.value(node))
        };
        let upper: Vec<f64> = sparsity.entries().map(shrunk).collect();
        Factor::new(&Arc::new(sparsity)).compute(&upper).is_ok()
    }

    /// Likewise, whether it has an inverse. The scales of its rows and columns do not matter.
    pub fn is_invertible(&self, graph: &Graph) -> bool {
        let (size, positive) = (self.rows, false);
        let operation = Operation::Inverse { size, positive };
        let mut result = vec![0.0; operation.length()];
        operation.apply(&[&self.start_values(graph)], &mut result);
        // The derivative of the log determinant by the log of each entry.
        let sensitivity = |(row, column, node): (usize, usize, Node)| {
            (graph.value(node) * result[1 + column * size + row]).abs()
        };
        result[0].is_finite() && self.entries().map(sensitivity).sum::<f64>() < 10.0 / ROUNDING
    }

    /// Gaussian elimination, in which rows change places so that each pivot is the largest of its column.
    fn eliminate(&self, builder: &Builder, right: &Matrix) -> (Node, Matrix) {
        let (size, [own, given]) = (
            self.rows,
            [self, right].map(|each| each.to_dense(&mut builder.edit())),
        );
        let row = |at: usize| {
            let entries = own[at * size..][..size]
                .iter()
                .chain(&given[at * right.columns..][..right.columns]);
            entries.map(|&node| builder.expr(node)).collect()
        };
        let (mut rows, mut logs): (Vec<Vec<Expr>>, _) = ((0..size).map(row).collect(), Vec::new());
        for at in 0..size {
            let (upper, lower) = rows.split_at_mut(at + 1);
            let pivots = &mut upper[at][at..];
            for other in lower
                .iter_mut()
                .filter(|other| other[at].as_constant() != Some(0.0))
            {
                let swaps = pivots[0].abs().less(other[at].abs());
                for (a, b) in pivots.iter_mut().zip(&mut other[at..]) {
                    (*a, *b) = (swaps.select(*b, *a), swaps.select(*a, *b));
                }
            }
            logs.push(pivots[0].abs().log());
            let reciprocal = 1.0 / pivots[0];
            for entry in pivots[1..]
                .iter_mut()
                .filter(|entry| entry.as_constant() != Some(0.0))
            {
                *entry = *entry * reciprocal;
            }
            for other in lower {
                let first = other[at];
                other[at + 1..]
                    .iter_mut()
                    .zip(&pivots[1..])
                    .for_each(|(entry, &pivot)| *entry = less_product(*entry, first, pivot));
            }
        }
        for (at, column) in (0..size)
            .rev()
            .flat_map(|at| (size..size + right.columns).map(move |column| (at, column)))
        {
            rows[at][column] = (at + 1..size).fold(rows[at][column], |rest, k| {
                less_product(rest, rows[at][k], rows[k][column])
            });
        }
        let entries: Vec<Node> = rows
            .iter()
            .flat_map(|row| &row[size..])
            .map(|each| each.node)
            .collect();
        let log_determinant = builder.sum(logs).node;
        (
            log_determinant,
            Matrix::dense(&builder.view(), right.columns, &entries),
        )
    }
}

/// `rest - a * b`, with nothing added if either is the constant 0.
fn less_product<'g>(rest: Expr<'g>, a: Expr<'g>, b: Expr<'g>) -> Expr<'g> {
    match a.as_constant() == Some(0.0) || b.as_constant() == Some(0.0) {
        true => rest,
        false => rest - a * b,
    }
}
