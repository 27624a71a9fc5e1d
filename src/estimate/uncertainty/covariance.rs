//! The inverse Hessian within the active bounds and constraints, and the directions that have none.

use std::sync::Arc;

use nalgebra::DMatrix;

use super::active_set::{ActiveSet, Binding};
use super::long_steps::LongSteps;
use crate::estimate::Worker;
use crate::math::dense::{self, column, column_mut, dot};
use crate::minimise::{BoundStatus, Minimum};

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

/// The derivatives at a minimum.
struct Local<'a> {
    minimum: &'a Minimum,
    /// The coordinates that are not fixed, over which the Hessian runs.
    searched: Vec<usize>,
    x: Vec<f64>,
    gradient: Vec<f64>,
    hessian: Arc<DMatrix<f64>>,
    /// The Hessian's relative error.
    accuracy: f64,
    refined: bool,
}

impl<'a> Local<'a> {
    fn at(worker: &mut Worker, minimum: &'a Minimum) -> Self {
        let all = 0..minimum.x.len();
        let searched: Vec<usize> = all
            .filter(|&i| minimum.statuses[i] != BoundStatus::Fixed)
            .collect();
        // Differences of the gradient magnify its rounding.
        let rounding = 300.0 * worker.rounding(&minimum.x);
        let mut local = Self {
            minimum,
            x: minimum.x.clone(),
            gradient: minimum.gradient.clone(),
            hessian: minimum.hessian.clone().unwrap_or_default(),
            accuracy: worker.surface.effort(searched.len()).accuracy.max(rounding),
            refined: false,
            searched,
        };
        if minimum.hessian.is_none() {
            local.compute_hessian(worker);
        }
        local
    }

    fn compute_hessian(&mut self, worker: &mut Worker) {
        let weights: Vec<f64> = self.minimum.multipliers.iter().map(|each| -each).collect();
        self.hessian = Arc::new(worker.surface.hessian(&self.x, &weights, &self.searched));
    }

    fn is_exact(&self) -> bool {
        self.accuracy < 1e-10
    }

    /// A variance this many times that with all else known calls for a look at the eigenvalues.
    fn suspicious_inflation(&self) -> f64 {
        if self.is_exact() { 1e5 } else { 1e3 }
    }

    /// What is left of the gradient bends a level but curved valley up or down, so this takes the
    /// Hessian again where less is left. False if that would change nothing.
    fn refine(&mut self, worker: &mut Worker, reduced: &Reduced) -> bool {
        // The search's own Hessian is from before its last step. A constrained search leaves none.
        if self.minimum.hessian.is_none() || std::mem::replace(&mut self.refined, true) {
            return false;
        }
        // On a costly objective the search also stops sooner.
        let step = (!self.is_exact()).then(|| reduced.firm_step(&self.gradient));
        if let Some(step) = step.flatten() {
            let each = self
                .x
                .iter()
                .zip(step)
                .zip(worker.engine.coordinates.iter());
            let x: Vec<f64> = each
                .map(|((x, step), within)| (x + step).clamp(within.lower, within.upper))
                .collect();
            let mut gradient = vec![0.0; x.len()];
            if worker.surface.gradient(&x, &mut gradient) <= self.minimum.value + 1e-6 {
                (self.x, self.gradient) = (x, gradient);
            }
        }
        self.compute_hessian(worker);
        true
    }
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
        let mut local = Local::at(worker, minimum);
        let active = ActiveSet::at(worker, minimum);
        // A level valley may end on a bound, and holding the estimates there would hide it.
        let left = active
            .without_degenerate(minimum, &local.searched, &local.hessian)
            .and_then(|strong| {
                let trial = Self::within(&strong, worker, &mut local);
                active.without_left(&trial.flat, &trial.scale)
            });
        let mut covariance = Self::within(left.as_ref().unwrap_or(&active), worker, &mut local);
        worker.surface.complete(&mut minimum.x.clone());
        if let Some(root) = &mut covariance.root {
            worker.surface.extend(root);
        }
        covariance
    }

    fn within(active: &ActiveSet, worker: &mut Worker, local: &mut Local) -> Self {
        let mut covariance = Self::default();
        let mut reduced = covariance.reduce(active, local);
        covariance.root = reduced
            .plain_root(local.suspicious_inflation())
            .map(|root| reduced.expand(root, local.x.len()))
            .or_else(|| {
                if local.refine(worker, &reduced) {
                    reduced = covariance.reduce(active, local);
                }
                covariance.split(worker, &reduced, local)
            });
        covariance
    }

    /// Every direction in which nothing holds the estimates.
    pub fn level(&self, minimum: &Minimum) -> Vec<Vec<f64>> {
        let size = minimum.x.len();
        let alone = (0..size)
            .filter(|i| minimum.statuses[*i] == BoundStatus::Flat || self.singular.contains(i));
        let alone = alone.map(|i| (0..size).map(|j| f64::from(i == j)).collect());
        self.flat.iter().cloned().chain(alone).collect()
    }

    fn reduce(&mut self, active: &ActiveSet, local: &Local) -> Reduced {
        let Local {
            searched,
            hessian,
            x,
            ..
        } = local;
        let places = (0..searched.len())
            .filter(|&at| active.statuses[searched[at]] == BoundStatus::Interior);
        let (places, singular): (Vec<usize>, Vec<usize>) =
            places.partition(|&at| hessian[(at, at)].is_finite());
        self.singular = singular.iter().map(|&at| searched[at]).collect();
        let free: Vec<usize> = places.iter().map(|&at| searched[at]).collect();
        let scale = places.iter().map(|&at| match hessian[(at, at)].abs() {
            bend if bend.is_normal() => bend.sqrt().recip(),
            _ => x[searched[at]].abs().max(1.0),
        });
        let scale: Vec<f64> = scale.collect();
        self.scale = vec![0.0; x.len()];
        for (&i, &scale) in free.iter().zip(&scale) {
            self.scale[i] = scale;
        }
        let entry = |i: usize, j: usize| hessian[(places[i], places[j])] * scale[i] * scale[j];
        let mut hessian = DMatrix::from_fn(free.len(), free.len(), entry);
        let basis = null_space(&active.constraints, &free, &scale);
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
        worker: &mut Worker,
        reduced: &Reduced,
        local: &Local,
    ) -> Option<DMatrix<f64>> {
        if !reduced.hessian.iter().all(|entry| entry.is_finite()) {
            self.singular.extend(&reduced.free);
            return None;
        }
        let (values, vectors) = dense::eigen(&reduced.hessian)?;
        // What is left of the gradient bends a level but curved valley by about this much.
        let bending = reduced.free.iter().zip(&reduced.scale).map(|(&i, scale)| {
            // Differences also lose the curvature of a coordinate that hardly matters.
            let strides = scale / worker.engine.coordinates[i].stride(local.x[i]);
            let lost = if local.is_exact() {
                0.0
            } else {
                1e-12 * strides.powi(2)
            };
            local.gradient[i].abs() * scale * (scale / local.x[i].abs().max(*scale)) + lost
        });
        let largest = values.last().map_or(1.0, |largest| largest.max(1.0));
        let level =
            (3.0 * local.accuracy * largest + 100.0 * bending.fold(0.0, f64::max)).min(1e-5);
        let downward = values
            .iter()
            .filter(|&&value| value < -level.max(1e-7))
            .count();
        let size = local.x.len();
        if downward > 0 {
            let direction = reduced.expand(vectors.columns(0, 1).into_owned(), size);
            self.downward = Some(direction.data.into());
            return None;
        }
        let uncertain = level.max(1e3 * local.accuracy).min(1e-4);
        let firm = values.partition_point(|&value| value <= uncertain);
        let mut root = vectors.columns(firm, values.len() - firm).into_owned();
        for (j, value) in values[firm..].iter().enumerate() {
            column_mut(&mut root, j)
                .iter_mut()
                .for_each(|entry| *entry /= value.sqrt());
        }
        let mut root = reduced.expand(root, size);
        let weak = reduced.expand(vectors.columns(0, firm).into_owned(), size);
        let mut steps = LongSteps {
            worker,
            x: &local.x,
            gradient: &local.gradient,
            multipliers: &local.minimum.multipliers,
        };
        for (j, &value) in values[..firm].iter().enumerate().rev() {
            let direction = column(&weak, j);
            let by_hessian = || direction.iter().map(|entry| entry / value.sqrt()).collect();
            let measured = steps.column(&root, direction, value);
            match measured.or_else(|| (value > level).then(by_hessian)) {
                Some(found) => root.extend(found),
                None => self.flat.insert(0, direction.to_vec()),
            }
        }
        steps.worker.surface.restart(&local.x);
        self.separate_flat_directions();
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
    fn plain_root(&self, suspicious_inflation: f64) -> Option<DMatrix<f64>> {
        let mut factor = self.hessian.clone();
        let root = dense::factorise(&mut factor).then(|| dense::inverse_root(&factor))?;
        let inflation = |j| dot(column(&root, j), column(&root, j));
        (0..root.ncols())
            .all(|j| inflation(j) < suspicious_inflation)
            .then_some(root)
    }

    /// A Newton step along the well determined directions only.
    fn firm_step(&self, gradient: &[f64]) -> Option<Vec<f64>> {
        const FIRM: f64 = 1e-3;
        if self.basis.is_some() || !self.hessian.iter().all(|entry| entry.is_finite()) {
            return None;
        }
        let (values, vectors) = dense::eigen(&self.hessian)?;
        let slopes: Vec<f64> = self
            .free
            .iter()
            .zip(&self.scale)
            .map(|(&i, scale)| gradient[i] * scale)
            .collect();
        let mut step = DMatrix::zeros(slopes.len(), 1);
        for (j, value) in values
            .iter()
            .enumerate()
            .filter(|(_, value)| **value > FIRM)
        {
            let vector = column(&vectors, j);
            dense::add_scaled(step.as_mut_slice(), -dot(vector, &slopes) / value, vector);
        }
        Some(self.expand(step, gradient.len()).data.into())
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

/// An orthonormal basis of the scaled moves that no normal sees.
fn null_space(active: &[Binding], free: &[usize], scale: &[f64]) -> Option<DMatrix<f64>> {
    if active.is_empty() || free.is_empty() {
        return None;
    }
    let mut rows = DMatrix::from_fn(active.len(), free.len(), |k, j| {
        active[k].normal[free[j]] * scale[j]
    });
    for mut row in rows.row_iter_mut() {
        let length = row.norm();
        row /= if length > 0.0 { length } else { 1.0 };
    }
    let (values, vectors) = dense::eigen(&dense::cross_product(&rows, &rows))?;
    let unseen = values.iter().filter(|&&value| value < 1e-12).count();
    Some(vectors.columns(0, unseen).into_owned())
}
