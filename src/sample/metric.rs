//! A linear change of coordinates that undoes a posterior's strongest correlations.
//!
//! nuts-rs tunes a scale for each coordinate. Its own low-rank tuning costs several gradients a step
//! on a few hundred unknowns, so this finds just a few directions, once, from the early warm-up.

use nalgebra::{DMatrix, DVector};

use crate::math::dense::{add_scaled, dot, eigen};
use crate::math::{mean_and_variance, stretch_along};

/// How many of the widest directions are examined, and as many of the narrowest.
const CANDIDATES: usize = 16;
const POWER_ITERATIONS: usize = 8;
/// A direction is stretched only if its variance is off by more than this factor.
const NOTABLE_VARIANCE: f64 = 2.0;
const FEWEST_DRAWS: usize = 30;

/// A draw of the warm-up, with the gradient of the log density there.
#[derive(Clone)]
pub struct Visit {
    pub position: Vec<f64>,
    pub gradient: Vec<f64>,
}

/// The model's coordinates are `centre + scales × (the sampler's, stretched along each direction)`.
pub struct Metric {
    centre: Vec<f64>,
    scales: Vec<f64>,
    /// Orthonormal, each with its stretch.
    directions: Vec<(Vec<f64>, f64)>,
}

impl Metric {
    pub fn identity(size: usize) -> Self {
        Self {
            centre: vec![0.0; size],
            scales: vec![1.0; size],
            directions: Vec::new(),
        }
    }

    /// The metric under which the draws and the gradients at them vary alike, as those of a
    /// standard normal do. For a normal posterior it is exact however little the draws explored.
    pub fn learn(mut draws: Vec<Vec<f64>>, mut gradients: Vec<Vec<f64>>) -> Option<Self> {
        if draws.len() < FEWEST_DRAWS {
            return None;
        }
        let mut metric = Self::identity(draws[0].len());
        for at in 0..metric.centre.len() {
            let moments = |rows: &[Vec<f64>]| {
                mean_and_variance(&rows.iter().map(|row| row[at]).collect::<Vec<_>>())
            };
            let ((mean, variance), (mean_slope, slope_variance)) =
                (moments(&draws), moments(&gradients));
            let scale =
                Some((variance / slope_variance).powf(0.25)).filter(|scale| scale.is_normal())?;
            draws
                .iter_mut()
                .for_each(|row| row[at] = (row[at] - mean) / scale);
            gradients
                .iter_mut()
                .for_each(|row| row[at] = (row[at] - mean_slope) * scale);
            (metric.centre[at], metric.scales[at]) = (mean, scale);
        }
        let basis = candidates(&draws, &gradients);
        let (variances, rotation) = eigen(&balance(
            &covariance(&draws, &basis),
            &covariance(&gradients, &basis),
        )?)?;
        let mut order: Vec<_> = variances.into_iter().zip(rotation.column_iter()).collect();
        order.retain(|(variance, _)| variance.ln().abs() > NOTABLE_VARIANCE.ln());
        for (variance, weights) in order {
            let mut direction = vec![0.0; metric.centre.len()];
            basis
                .iter()
                .zip(&weights)
                .for_each(|(vector, &weight)| add_scaled(&mut direction, weight, vector));
            metric.directions.push((direction, variance.sqrt()));
        }
        Some(metric)
    }

    /// Turns the sampler's coordinates into the model's.
    pub fn to_model(&self, position: &mut [f64]) {
        self.stretch(position);
        for ((x, scale), centre) in position.iter_mut().zip(&self.scales).zip(&self.centre) {
            *x = centre + scale * *x;
        }
    }

    pub fn to_sampler(&self, position: &mut [f64]) {
        for ((x, scale), centre) in position.iter_mut().zip(&self.scales).zip(&self.centre) {
            *x = (*x - centre) / scale;
        }
        for (direction, stretch) in &self.directions {
            stretch_along(direction, 1.0 / stretch, position);
        }
    }

    pub fn gradient_to_sampler(&self, gradient: &mut [f64]) {
        gradient
            .iter_mut()
            .zip(&self.scales)
            .for_each(|(slope, scale)| *slope *= scale);
        self.stretch(gradient);
    }

    fn stretch(&self, vector: &mut [f64]) {
        for (direction, stretch) in &self.directions {
            stretch_along(direction, *stretch, vector);
        }
    }
}

/// An orthonormal basis of the directions in which the draws, or the gradients, vary most.
fn candidates(draws: &[Vec<f64>], gradients: &[Vec<f64>]) -> Vec<Vec<f64>> {
    let size = draws[0].len();
    if size <= 2 * CANDIDATES {
        return (0..size)
            .map(|axis| (0..size).map(|at| f64::from(at == axis)).collect())
            .collect();
    }
    let principal = |rows: &[Vec<f64>]| {
        let times_covariance = |vector: &Vec<f64>| {
            let mut product = vec![0.0; size];
            rows.iter()
                .for_each(|row| add_scaled(&mut product, dot(row, vector), row));
            product
        };
        let first = (0..CANDIDATES).map(|at| rows[at * rows.len() / CANDIDATES].clone());
        (0..POWER_ITERATIONS).fold(first.collect(), |basis: Vec<_>, _| {
            orthonormal(basis.iter().map(times_covariance))
        })
    };
    orthonormal(principal(draws).into_iter().chain(principal(gradients)))
}

/// By Gram and Schmidt's method, leaving out any vector that the earlier ones nearly span.
fn orthonormal(vectors: impl Iterator<Item = Vec<f64>>) -> Vec<Vec<f64>> {
    let mut basis: Vec<Vec<f64>> = Vec::new();
    for mut vector in vectors {
        let before = dot(&vector, &vector).sqrt();
        // The second pass removes the rounding error of the first.
        for earlier in basis.iter().chain(&basis) {
            stretch_along(earlier, 0.0, &mut vector);
        }
        let length = dot(&vector, &vector).sqrt();
        if length > 1e-12 * before {
            basis.push(vector.iter().map(|each| each / length).collect());
        }
    }
    basis
}

/// Of centred rows, within the basis.
fn covariance(rows: &[Vec<f64>], basis: &[Vec<f64>]) -> DMatrix<f64> {
    let scores = DMatrix::from_fn(rows.len(), basis.len(), |row, column| {
        dot(&rows[row], &basis[column])
    });
    scores.tr_mul(&scores) / rows.len() as f64
}

/// The positive definite M with M × `gradients` × M = `draws`.
fn balance(draws: &DMatrix<f64>, gradients: &DMatrix<f64>) -> Option<DMatrix<f64>> {
    let power = |matrix: &DMatrix<f64>, exponent: f64| {
        let (values, vectors) = eigen(matrix)?;
        let least = 1e-15 * values.last()?;
        let powers = values.iter().map(|value| value.max(least).powf(exponent));
        Some(
            &vectors
                * DMatrix::from_diagonal(&DVector::from_iterator(values.len(), powers))
                * vectors.transpose(),
        )
    };
    let (root, inverse_root) = (power(gradients, 0.5)?, power(gradients, -0.5)?);
    Some(&inverse_root * power(&(&root * draws * &root), 0.5)? * &inverse_root)
}

#[cfg(test)]
mod tests {
    use rand::RngExt;
    use rand_distr::StandardNormal;

    use super::*;

    /// The gradient of a normal log density whose first two coordinates have correlation 0.9999.
    fn gradient(x: &[f64]) -> Vec<f64> {
        let mut gradient: Vec<f64> = x.iter().map(|x| -x).collect();
        let (sum, difference) = ((x[0] + x[1]) / 1.9999 / 2.0, (x[0] - x[1]) / 1e-4 / 2.0);
        (gradient[0], gradient[1]) = (-sum - difference, -sum + difference);
        gradient
    }

    #[test]
    fn a_correlated_normal_becomes_nearly_standard() {
        for size in [3, 60] {
            let mut random = crate::math::random(1, 1);
            let mut draw = || {
                let mut x: Vec<f64> = (0..size).map(|_| random.sample(StandardNormal)).collect();
                x[1] = 0.9999 * x[0] + (1.0 - 0.9999_f64.powi(2)).sqrt() * x[1];
                x
            };
            let draws: Vec<_> = (0..400).map(|_| draw()).collect();
            let metric =
                Metric::learn(draws.clone(), draws.iter().map(|x| gradient(x)).collect()).unwrap();
            let (mut squares, mut slope_squares) = (0.0, 0.0);
            for x in (0..200).map(|_| draw()) {
                let (mut y, mut slopes) = (x.clone(), gradient(&x));
                metric.to_sampler(&mut y);
                metric.gradient_to_sampler(&mut slopes);
                squares += dot(&y, &y);
                slope_squares += dot(&slopes, &slopes);
                metric.to_model(&mut y);
                assert!(x.iter().zip(&y).all(|(x, y)| (x - y).abs() < 1e-10));
            }
            for mean_square in [squares, slope_squares].map(|sum| sum / (200 * size) as f64) {
                assert!((mean_square - 1.0).abs() < 0.25, "{mean_square} for {size}");
            }
        }
    }
}
