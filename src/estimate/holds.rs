//! The bounds and constraints that hold an optimum, and those that it only happens to touch.

use nalgebra::DMatrix;

use super::Worker;
use super::optimum::VANISHED;
use crate::math::dense::dot;
use crate::minimise::{Minimum, Relation, Rest};

/// A hold is loose if it keeps the estimates back by less than this, in standard errors.
const LOOSE: f64 = 1e-4;

#[derive(Clone)]
pub struct Hold {
    /// Its gradient, which points to the side that is allowed.
    pub normal: Vec<f64>,
    /// How hard it pushes. Infinite for one that cannot let go, such as an equality.
    push: f64,
}

#[derive(Clone)]
pub struct Holds {
    /// Those of the minimum, but `Interior` for a bound that has been let go.
    pub rests: Vec<Rest>,
    /// Active constraints, and vanished shares of a simplex.
    pub constraints: Vec<Hold>,
}

impl Holds {
    pub fn at(worker: &mut Worker, minimum: &Minimum) -> Self {
        let relations = worker.surface.relations().to_vec();
        let mut constraints = Vec::new();
        for (k, relation) in relations.iter().enumerate() {
            let push = match relation {
                Relation::Zero => f64::INFINITY,
                Relation::AtLeastZero => minimum.multipliers[k],
            };
            if push != 0.0 {
                let (mut weights, mut normal) =
                    (vec![0.0; relations.len()], vec![0.0; minimum.x.len()]);
                weights[k] = 1.0;
                worker
                    .surface
                    .constraint_gradient(&minimum.x, &weights, &mut normal);
                constraints.push(Hold { normal, push });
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
            constraints.extend(vanished.map(|share| Hold {
                normal: worker.output_gradient(&minimum.x, share),
                push: f64::INFINITY,
            }));
        }
        Self {
            rests: minimum.rests.clone(),
            constraints,
        }
    }

    /// Without the holds that do not push, if there are any. `hessian` is over `searched`.
    pub fn without_loose(
        &self,
        minimum: &Minimum,
        searched: &[usize],
        hessian: &DMatrix<f64>,
    ) -> Option<Self> {
        let mut firm = self.clone();
        let is_loose = |at: usize, force: f64| force.abs() < LOOSE * hessian[(at, at)].sqrt();
        for (at, &i) in searched.iter().enumerate() {
            if self.rests[i].is_held() && is_loose(at, minimum.gradient[i]) {
                firm.rests[i] = Rest::Interior;
            }
        }
        firm.constraints.retain(|hold| {
            let mut felt = searched
                .iter()
                .enumerate()
                .filter(|&(_, &i)| hold.normal[i] != 0.0);
            felt.any(|(at, &i)| !is_loose(at, hold.push * hold.normal[i]))
        });
        firm.differs_from(self).then_some(firm)
    }

    /// Without the holds that the estimates can leave along one of these level directions, if there
    /// are any. `scale` is the unit of each coordinate.
    pub fn without_left(&self, directions: &[Vec<f64>], scale: &[f64]) -> Option<Self> {
        let (mut kept, mut left) = (self.clone(), vec![false; self.constraints.len()]);
        for direction in directions {
            let each = direction
                .iter()
                .zip(scale)
                .filter(|(_, scale)| **scale > 0.0);
            let least = 1e-3
                * each
                    .map(|(step, scale)| (step / scale).abs())
                    .fold(0.0, f64::max);
            let from_bounds = (0..scale.len()).map(|i| match self.rests[i] {
                Rest::Lower if scale[i] > 0.0 => direction[i] / scale[i],
                Rest::Upper if scale[i] > 0.0 => -direction[i] / scale[i],
                _ => 0.0,
            });
            let from_constraints = self.constraints.iter().map(|hold| {
                let units = hold
                    .normal
                    .iter()
                    .zip(scale)
                    .map(|(slope, scale)| (slope * scale).abs());
                dot(&hold.normal, direction) / units.fold(0.0, f64::max)
            });
            let inward: Vec<f64> = from_bounds.chain(from_constraints).collect();
            // In a corner, either way along the direction may cross one of the holds.
            if inward.iter().any(|&step| step > least) && inward.iter().any(|&step| step < -least) {
                continue;
            }
            for (at, _) in inward
                .iter()
                .enumerate()
                .filter(|(_, step)| step.abs() > least)
            {
                match at.checked_sub(scale.len()) {
                    None => kept.rests[at] = Rest::Interior,
                    Some(constraint) => left[constraint] = true,
                }
            }
        }
        let mut left = left.into_iter();
        kept.constraints.retain(|_| left.next() == Some(false));
        kept.differs_from(self).then_some(kept)
    }

    fn differs_from(&self, other: &Self) -> bool {
        self.rests != other.rests || self.constraints.len() != other.constraints.len()
    }
}
