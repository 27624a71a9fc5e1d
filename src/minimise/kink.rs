//! Descent along a crease, such as `abs`, `max` and `median` make.
//!
//! The shortest average of the gradients on all sides points along the crease, and is zero at a
//! minimum on it (Wolfe 1975).

use std::mem::swap;

use nalgebra::{DMatrix, DVector};

use super::curvature::Factor;
use super::merit::Merit;
use super::search::{Point, Search};
use super::tolerance::TOLERABLE;
use crate::math::dense::{add_scaled, dot};

/// A gradient from beside the present point.
struct Facet {
    point: Point,
    /// The gradient times the inverse Hessian.
    solved: Vec<f64>,
}

impl Search {
    /// Goes down as far as it can. True if it proves a minimum.
    pub fn follow_crease(&mut self, merit: &mut Merit) -> bool {
        let Some(factor) = self.factor() else {
            return false;
        };
        let tolerance = TOLERABLE * self.magnitude() + 10.0 * self.noise();
        self.active.clone_from(&factor.active);
        let mut facets = vec![self.facet(&factor, self.point.clone())];
        let mut previous = f64::INFINITY;
        for _ in 0..100 + 4 * self.active.len().min(100) {
            let gram = DMatrix::from_fn(facets.len(), facets.len(), |i, j| {
                dot(&facets[i].point.gradient, &facets[j].solved)
            });
            let shares = shortest_average(&gram);
            self.direction.fill(0.0);
            let mut average = vec![0.0; self.active.len()];
            for (facet, &share) in facets.iter().zip(&shares) {
                add_scaled(&mut self.direction, -share, &facet.solved);
                add_scaled(&mut average, share, &facet.point.gradient);
            }
            let decrement = -dot(&average, &self.direction);
            if decrement <= tolerance {
                self.decrement = decrement.max(0.0);
                self.point.gradient = average;
                return (0..self.active.len())
                    .all(|i| !self.active[i] || self.is_blocked(i, -self.point.gradient[i]));
            }
            if decrement >= previous {
                return false;
            }
            let mut shares = shares.iter();
            facets.retain(|_| shares.next().is_some_and(|&share| share > 0.0));
            let before = self.point.value;
            let Some(across) = self.cross(merit, decrement, tolerance) else {
                return false;
            };
            previous = decrement;
            if self.point.value < before {
                previous = f64::INFINITY;
                facets.retain(|facet| self.gap(&facet.point) <= tolerance);
                facets.push(self.facet(&factor, self.point.clone()));
            }
            facets.push(self.facet(&factor, across));
        }
        false
    }

    fn facet(&mut self, factor: &Factor, point: Point) -> Facet {
        let mut solved = point.gradient.clone();
        self.mask(&mut solved);
        factor.solve(&mut solved, &mut self.work);
        Facet { point, solved }
    }

    /// How far the tangent plane at another point misses the present one.
    fn gap(&self, other: &Point) -> f64 {
        let moves = self.point.x.iter().zip(&other.x).zip(&other.gradient);
        let rise: f64 = moves.map(|((to, from), slope)| slope * (to - from)).sum();
        (self.point.value - other.value - rise).abs()
    }

    /// Bisects to the lowest point along the direction, and returns a point just past it.
    fn cross(&mut self, merit: &mut Merit, decrement: f64, tolerance: f64) -> Option<Point> {
        let mut length = (self.radius / self.length(&self.direction)).min(1.0);
        let mut beyond: Option<Point> = None;
        for _ in 0..80 {
            self.aim(length);
            let finite = self.trial.evaluate(merit);
            let downhill = dot(&self.trial.gradient, &self.direction) < -0.1 * decrement;
            let lower = finite && self.trial.value < self.point.value;
            if lower && downhill {
                swap(&mut self.point, &mut self.trial);
                length *= if beyond.is_some() { 0.5 } else { 2.0 };
            } else {
                beyond = (finite && !downhill).then(|| self.trial.clone());
                length *= 0.5;
            }
            if let Some(across) = beyond.take_if(|across| self.gap(across) <= 0.1 * tolerance) {
                return Some(across);
            }
        }
        None
    }
}

/// The shares, none negative and summing to 1, that minimise sharesᵀ `gram` shares (Wolfe 1976).
fn shortest_average(gram: &DMatrix<f64>) -> Vec<f64> {
    let size = gram.nrows();
    let mut shares = DVector::zeros(size);
    shares[0] = 1.0;
    let mut support = vec![0];
    for _ in 0..4 * size {
        let products = gram * &shares;
        let (entering, least) = products.argmin();
        if least >= (1.0 - 1e-10) * products.dot(&shares) || support.contains(&entering) {
            break;
        }
        support.push(entering);
        while let Some(target) = shortest_affine(gram, &support) {
            let reach = |(&i, &to): (&usize, &f64)| {
                (to <= 0.0).then(|| (shares[i] / (shares[i] - to).max(f64::MIN_POSITIVE), i))
            };
            let blocks = support.iter().zip(target.iter()).filter_map(reach);
            let block = blocks.min_by(|a, b| a.0.total_cmp(&b.0));
            for (&i, to) in support.iter().zip(target.iter()) {
                shares[i] += block.map_or(1.0, |(part, _)| part) * (to - shares[i]);
            }
            let Some((_, leaving)) = block else { break };
            shares[leaving] = 0.0;
            support.retain(|&i| i != leaving);
        }
    }
    shares.data.into()
}

/// The same with negative shares allowed, among `support`.
fn shortest_affine(gram: &DMatrix<f64>, support: &[usize]) -> Option<DVector<f64>> {
    let offset = gram[(support[0], support[0])];
    let entry = |i: usize, j: usize| gram[(support[i], support[j])] + offset;
    let system = DMatrix::from_fn(support.len(), support.len(), entry);
    let solved = system.lu().solve(&DVector::repeat(support.len(), 1.0))?;
    let shares = &solved / solved.sum();
    shares
        .iter()
        .all(|share| share.is_finite())
        .then_some(shares)
}
