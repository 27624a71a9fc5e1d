//! The inverse Hessian within the active bounds and constraints, and the directions that have none.

use std::sync::Arc;

use nalgebra::DMatrix;

use super::Worker;
use super::optimum::VANISHED;
use crate::minimise::dense::{self, column, column_mut, dot};
use crate::minimise::{Minimum, Relation, Rest};

/// A variance this many times that with all else known calls for a look at the eigenvalues.
const SUSPICIOUS_INFLATION: f64 = 1e5;

#[derive(Default)]
pub struct Covariance {
    /// The coordinates' covariance is this times its transpose, leaving out flat directions.
    pub root: Option<DMatrix<f64>>,
    /// Directions along which the objective is level, each moving as few coordinates as it can.
    pub flat: Vec<Vec<f64>>,
    /// A direction along which it curves down.
    pub downward: Option<Vec<f64>>,
    /// Coordinates whose second derivatives are not finite.
    pub singular: Vec<usize>,
    /// Each coordinate's standard error if all the others were known; 0 if it is held.
    pub scale: Vec<f64>,
}

/// The Hessian among the free coordinates, scaled to a unit diagonal.
struct Reduced {
    free: Vec<usize>,
    scale: Vec<f64>,
    /// The moves that keep to the active constraints, if there are any such constraints.
    basis: Option<DMatrix<f64>>,
    hessian: DMatrix<f64>,
}

impl Covariance {
    pub fn new(worker: &mut Worker, minimum: &Minimum) -> Self {
        if !minimum.outcome.is_minimum() {
            return Self::default();
        }
        worker.surface.restart(&minimum.x);
        let all = 0..minimum.x.len();
        let searched: Vec<usize> = all.filter(|&i| minimum.rests[i] != Rest::Fixed).collect();
        let weights: Vec<f64> = minimum.multipliers.iter().map(|push| -push).collect();
        let compute =
            |worker: &mut Worker| Arc::new(worker.surface.hessian(&minimum.x, &weights, &searched));
        let mut hessian = minimum.hessian.clone().unwrap_or_else(|| compute(worker));
        let normals = normals(worker, minimum);
        let mut covariance = Self::default();
        let mut reduced = covariance.reduce(minimum, &searched, &hessian, &normals);
        let accuracy = worker.surface.effort(searched.len()).accuracy;
        let root = reduced.plain_root().or_else(|| {
            // The search's Hessian is from just before its last step, which a flat direction notices.
            if minimum.hessian.is_some() && accuracy < 1e-10 {
                hessian = compute(worker);
                reduced = covariance.reduce(minimum, &searched, &hessian, &normals);
            }
            covariance.split(&reduced, minimum, accuracy)
        });
        covariance.root = root.map(|root| reduced.expand(root, minimum.x.len()));
        let mut x = minimum.x.clone();
        worker.surface.complete(&mut x);
        if let Some(root) = &mut covariance.root {
            worker.surface.extend(root);
        }
        covariance
    }

    /// Every direction in which nothing holds the estimates.
    pub fn level(&self, minimum: &Minimum) -> Vec<Vec<f64>> {
        let size = minimum.x.len();
        let alone =
            (0..size).filter(|i| minimum.rests[*i] == Rest::Flat || self.singular.contains(i));
        let alone = alone.map(|i| (0..size).map(|j| f64::from(i == j)).collect());
        self.flat.iter().cloned().chain(alone).collect()
    }

    fn reduce(
        &mut self,
        minimum: &Minimum,
        searched: &[usize],
        hessian: &DMatrix<f64>,
        normals: &[Vec<f64>],
    ) -> Reduced {
        let places =
            (0..searched.len()).filter(|&at| minimum.rests[searched[at]] == Rest::Interior);
        let (places, singular): (Vec<usize>, Vec<usize>) =
            places.partition(|&at| hessian[(at, at)].is_finite());
        self.singular = singular.iter().map(|&at| searched[at]).collect();
        let free: Vec<usize> = places.iter().map(|&at| searched[at]).collect();
        let scale = places.iter().map(|&at| match hessian[(at, at)].abs() {
            bend if bend.is_normal() => bend.sqrt().recip(),
            _ => minimum.x[searched[at]].abs().max(1.0),
        });
        let scale: Vec<f64> = scale.collect();
        self.scale = vec![0.0; minimum.x.len()];
        for (&i, &scale) in free.iter().zip(&scale) {
            self.scale[i] = scale;
        }
        let entry = |i: usize, j: usize| hessian[(places[i], places[j])] * scale[i] * scale[j];
        let mut hessian = DMatrix::from_fn(free.len(), free.len(), entry);
        let basis = null_space(normals, &free, &scale);
        if let Some(basis) = &basis {
            hessian = dense::cross_product(basis, &dense::product(&hessian, basis));
        }
        Reduced {
            free,
            scale,
            basis,
            hessian,
        }
    }

    /// Sorts the eigenvectors into level, downward and upward, and gives the root over the last.
    fn split(
        &mut self,
        reduced: &Reduced,
        minimum: &Minimum,
        accuracy: f64,
    ) -> Option<DMatrix<f64>> {
        if !reduced.hessian.iter().all(|entry| entry.is_finite()) {
            self.singular.extend(&reduced.free);
            return None;
        }
        let (values, vectors) = dense::eigen(&reduced.hessian)?;
        // What is left of the gradient bends a level but curved valley by about this much.
        let bending = reduced.free.iter().zip(&reduced.scale).map(|(&i, scale)| {
            minimum.gradient[i].abs() * scale * (scale / minimum.x[i].abs().max(*scale))
        });
        let largest = values.last().map_or(1.0, |largest| largest.max(1.0));
        let level = (3.0 * accuracy * largest + 100.0 * bending.fold(0.0, f64::max)).min(1e-5);
        let downward = values
            .iter()
            .filter(|&&value| value < -level.max(1e-7))
            .count();
        let upward = values
            .iter()
            .position(|&value| value > level)
            .unwrap_or(values.len());
        let size = minimum.x.len();
        if downward > 0 {
            let direction = reduced.expand(vectors.columns(0, 1).into_owned(), size);
            self.downward = Some(direction.data.into());
            return None;
        }
        let flat = reduced.expand(vectors.columns(0, upward).into_owned(), size);
        self.flat = (0..upward).map(|j| column(&flat, j).to_vec()).collect();
        self.separate_flat_directions();
        let mut root = vectors.columns(upward, values.len() - upward).into_owned();
        for (j, value) in values[upward..].iter().enumerate() {
            column_mut(&mut root, j)
                .iter_mut()
                .for_each(|entry| *entry /= value.sqrt());
        }
        Some(root)
    }

    /// Eigenvectors mix unrelated confoundings; elimination parts them again.
    fn separate_flat_directions(&mut self) {
        for j in 0..self.flat.len() {
            let leading = self.flat[j].clone();
            let weight = |&i: &usize| (leading[i] / self.scale[i]).abs();
            let free = (0..leading.len()).filter(|&i| self.scale[i] > 0.0);
            let Some(pivot) = free.max_by(|a, b| weight(a).total_cmp(&weight(b))) else {
                return;
            };
            for (_, other) in self.flat.iter_mut().enumerate().filter(|(k, _)| *k != j) {
                let share = other[pivot] / leading[pivot];
                dense::add_scaled(other, -share, &leading);
            }
        }
    }
}

impl Reduced {
    /// The root of the inverse, if the Hessian is comfortably positive definite.
    fn plain_root(&self) -> Option<DMatrix<f64>> {
        let mut factor = self.hessian.clone();
        let root = dense::factorise(&mut factor).then(|| dense::inverse_root(&factor))?;
        let inflation = |j| dot(column(&root, j), column(&root, j));
        (0..root.ncols())
            .all(|j| inflation(j) < SUSPICIOUS_INFLATION)
            .then_some(root)
    }

    /// From columns in the reduced space to columns over all coordinates.
    fn expand(&self, columns: DMatrix<f64>, size: usize) -> DMatrix<f64> {
        let columns = match &self.basis {
            Some(basis) => dense::product(basis, &columns),
            None => columns,
        };
        let mut expanded = DMatrix::zeros(size, columns.ncols());
        for j in 0..columns.ncols() {
            let (source, target) = (column(&columns, j), column_mut(&mut expanded, j));
            for ((&i, scale), entry) in self.free.iter().zip(&self.scale).zip(source) {
                target[i] = entry * scale;
            }
        }
        expanded
    }
}

/// The gradients of whatever is held at its value: active constraints, and vanished shares.
fn normals(worker: &mut Worker, minimum: &Minimum) -> Vec<Vec<f64>> {
    let relations = worker.surface.relations().to_vec();
    let mut normals = Vec::new();
    for (k, relation) in relations.iter().enumerate() {
        if *relation == Relation::Zero || minimum.multipliers[k] != 0.0 {
            let (mut weights, mut normal) =
                (vec![0.0; relations.len()], vec![0.0; minimum.x.len()]);
            weights[k] = 1.0;
            worker
                .surface
                .constraint_gradient(&minimum.x, &weights, &mut normal);
            normals.push(normal);
        }
    }
    let shares: Vec<usize> = worker
        .simplexes()
        .into_iter()
        .flat_map(|(cells, _)| cells)
        .collect();
    if !shares.is_empty() {
        let values = worker.values(&minimum.x);
        let vanished = shares.into_iter().filter(|&share| values[share] < VANISHED);
        normals.extend(vanished.map(|share| worker.output_gradient(&minimum.x, share)));
    }
    normals
}

/// An orthonormal basis of the scaled moves that no normal sees.
fn null_space(normals: &[Vec<f64>], free: &[usize], scale: &[f64]) -> Option<DMatrix<f64>> {
    if normals.is_empty() || free.is_empty() {
        return None;
    }
    let mut rows = DMatrix::from_fn(normals.len(), free.len(), |k, j| {
        normals[k][free[j]] * scale[j]
    });
    for mut row in rows.row_iter_mut() {
        let length = row.norm();
        row /= if length > 0.0 { length } else { 1.0 };
    }
    let (values, vectors) = dense::eigen(&dense::cross_product(&rows, &rows))?;
    let unseen = values.iter().filter(|&&value| value < 1e-12).count();
    Some(vectors.columns(0, unseen).into_owned())
}
