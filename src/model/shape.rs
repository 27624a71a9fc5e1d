//! Unknowns whose cells are tied together, and the unbounded coordinates of each group of such cells.

use std::f64::consts::LN_2;

use crate::graph::{Builder, Expr};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Shape {
    Free,
    /// Along the last subscript.
    Simplex,
    SumToZero,
    Ordered,
    /// Over the last two, row by row.
    Correlation,
    Covariance,
}

type Applied<'g> = (Vec<Expr<'g>>, Expr<'g>);

impl Shape {
    pub fn named(word: Option<&str>) -> Self {
        match word {
            Some("simplex") => Self::Simplex,
            Some("sum_to_zero") => Self::SumToZero,
            Some("ordered") => Self::Ordered,
            Some("correlation") => Self::Correlation,
            Some("covariance") => Self::Covariance,
            _ => Self::Free,
        }
    }

    /// How many subscripts one group runs over.
    pub fn rank(self) -> usize {
        match self {
            Self::Free => 0,
            Self::Correlation | Self::Covariance => 2,
            _ => 1,
        }
    }

    /// For each coordinate of a group of so many cells, the cell that it moves most.
    pub fn cells_moved(self, cells: usize) -> Vec<usize> {
        let size = cells.isqrt();
        let below = (0..size).flat_map(|row| (0..row).map(move |column| row * size + column));
        match self {
            Self::Correlation => below.collect(),
            Self::Covariance => below.chain((0..size).map(|at| at * size + at)).collect(),
            Self::Simplex | Self::SumToZero => (0..cells - 1).collect(),
            Self::Free | Self::Ordered => (0..cells).collect(),
        }
    }

    /// A group's cells from its coordinates, with the log Jacobian for the cells that those move most.
    pub fn apply<'g>(self, builder: &'g Builder, coordinates: &[Expr<'g>]) -> Applied<'g> {
        match self {
            Self::Ordered => {
                let mut cells = coordinates.to_vec();
                (1..cells.len()).for_each(|at| cells[at] = cells[at - 1] + cells[at].exp());
                (cells, builder.sum(coordinates[1..].iter().copied()))
            }
            Self::Correlation => {
                correlations(builder, (2 * coordinates.len()).isqrt() + 1, coordinates)
            }
            Self::Covariance => {
                let size = (2 * coordinates.len()).isqrt();
                let (partials, log_sds) = coordinates.split_at(coordinates.len() - size);
                let (cells, log_jacobian) = correlations(builder, size, partials);
                let scaled = |(at, cell): (usize, Expr<'g>)| {
                    cell * (log_sds[at / size].exp() * log_sds[at % size].exp())
                };
                let of_sds =
                    (size + 1) as f64 * builder.sum(log_sds.iter().copied()) + size as f64 * LN_2;
                (
                    cells.into_iter().enumerate().map(scaled).collect(),
                    log_jacobian + of_sds,
                )
            }
            _ => self.with_fixed_sum(builder, coordinates),
        }
    }

    /// The coordinates are an orthonormal basis of the vectors that sum to zero (a Householder
    /// reflection), so no cell is special. A simplex is the softmax of such a vector.
    fn with_fixed_sum<'g>(self, builder: &'g Builder, coordinates: &[Expr<'g>]) -> Applied<'g> {
        let size = (coordinates.len() + 1) as f64;
        let total = builder.sum(coordinates.iter().copied());
        let shift = total * (1.0 / (size + size.sqrt()));
        let mut centred: Vec<_> = coordinates.iter().map(|&z| z - shift).collect();
        centred.push(total * (-1.0 / size.sqrt()));
        if self != Shape::Simplex {
            return (centred, builder.constant(-0.5 * size.ln()));
        }
        let log_total = builder.sum(centred.iter().map(|each| each.exp())).log();
        let shares = centred.iter().map(|&each| (each - log_total).exp());
        (shares.collect(), 0.5 * size.ln() - size * log_total)
    }

    /// The coordinates of a group's cells, once those are moved to fit the shape.
    pub fn coordinates(self, values: &[f64]) -> Vec<f64> {
        let log = |value: f64| value.max(1e-30).ln();
        if self == Self::Ordered {
            return [values[0]]
                .into_iter()
                .chain(values.windows(2).map(|pair| log(pair[1] - pair[0])))
                .collect();
        }
        if self.rank() == 2 {
            const NEARLY_ONE: f64 = 1.0 - 1e-12;
            let inside = |partial: f64| {
                if partial.is_nan() {
                    0.0
                } else {
                    partial.clamp(-NEARLY_ONE, NEARLY_ONE)
                }
            };
            let variances = values
                .iter()
                .step_by(values.len().isqrt() + 1)
                .filter(|_| self == Self::Covariance);
            let partials = Self::partial_correlations(values).into_iter();
            return partials
                .map(|each| inside(each).atanh())
                .chain(variances.map(|&each| 0.5 * log(each)))
                .collect();
        }
        let mut values: Vec<f64> = values
            .iter()
            .map(|&value| {
                if self == Self::Simplex {
                    log(value)
                } else {
                    value
                }
            })
            .collect();
        let size = values.len() as f64;
        let mean = values.iter().sum::<f64>() / size;
        let last = values.pop().unwrap_or(0.0) - mean;
        values
            .iter()
            .map(|value| value - mean - last / (size.sqrt() + 1.0))
            .collect()
    }

    /// Of each pair below the diagonal, given the columns before it. All lie between -1 and 1 just
    /// if the matrix is positive definite.
    pub fn partial_correlations(matrix: &[f64]) -> Vec<f64> {
        let (size, mut left) = (matrix.len().isqrt(), matrix.to_vec());
        let mut partials = vec![0.0; size * (size - 1) / 2];
        for column in 0..size {
            let pivot = left[column * size + column];
            for row in column + 1..size {
                let entry = left[row * size + column];
                partials[row * (row - 1) / 2 + column] =
                    entry / (pivot * left[row * size + row]).sqrt();
                (column + 1..=row).for_each(|other| {
                    left[row * size + other] -= entry * left[other * size + column] / pivot
                });
            }
        }
        partials
    }
}

/// The coordinates are the inverse tanh of the partial correlations.
fn correlations<'g>(builder: &'g Builder, size: usize, coordinates: &[Expr<'g>]) -> Applied<'g> {
    let (mut coordinates, one) = (coordinates.iter().copied(), builder.constant(1.0));
    let (mut factor, mut cells, mut log_jacobian) =
        (Vec::<Vec<Expr>>::new(), vec![one; size * size], Vec::new());
    for row in 0..size {
        let (mut own, mut left) = (Vec::new(), one);
        for (column, z) in (0..row).zip(&mut coordinates) {
            // The log of the root of 1 less the square of the partial correlation.
            let log_rest = LN_2 - z - (-2.0 * z).softplus();
            own.push(z.function(crate::graph::Function::Tanh) * left);
            left = left * log_rest.exp();
            log_jacobian.push((size - column) as f64 * log_rest);
            let cell = builder.sum(own.iter().zip(&factor[column]).map(|(&a, &b)| a * b));
            (cells[row * size + column], cells[column * size + row]) = (cell, cell);
        }
        own.push(left);
        factor.push(own);
    }
    (cells, builder.sum(log_jacobian))
}
