//! The active set: the bounds and constraints that bind at an optimum.

use nalgebra::DMatrix;

use crate::estimate::Worker;
use crate::estimate::search::VANISHED;
use crate::math::dense::dot;
use crate::minimise::{BoundStatus, Minimum, Relation};

/// A constraint is degenerate, or only touched, if it keeps the estimates back by less than this, in standard errors.
const DEGENERATE: f64 = 1e-4;

#[derive(Clone)]
pub struct Binding {
    /// Its gradient, which points to the side that is allowed.
    pub normal: Vec<f64>,
    /// Infinite for one that cannot be dropped, such as an equality.
    multiplier: f64,
}

#[derive(Clone)]
pub struct ActiveSet {
    /// Those of the minimum, but `Interior` for a bound that has been dropped.
    pub statuses: Vec<BoundStatus>,
    /// Active constraints, and vanished shares of a simplex.
    pub constraints: Vec<Binding>,
}

impl ActiveSet {
    pub fn at(worker: &mut Worker, minimum: &Minimum) -> Self {
        let relations = worker.surface.relations().to_vec();
        let mut constraints = Vec::new();
        for (k, relation) in relations.iter().enumerate() {
            let multiplier = match relation {
                Relation::Zero => f64::INFINITY,
                Relation::AtLeastZero => minimum.multipliers[k],
            };
            if multiplier != 0.0 {
                let (mut weights, mut normal) =
                    (vec![0.0; relations.len()], vec![0.0; minimum.x.len()]);
                weights[k] = 1.0;
                worker
                    .surface
                    .constraint_gradient(&minimum.x, &weights, &mut normal);
                constraints.push(Binding { normal, multiplier });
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
            constraints.extend(vanished.map(|share| Binding {
                normal: worker.output_gradient(&minimum.x, share),
                multiplier: f64::INFINITY,
            }));
        }
        Self {
            statuses: minimum.statuses.clone(),
            constraints,
        }
    }

    /// Without the degenerate ones, if there are any. `hessian` is over `searched`.
    pub fn without_degenerate(
        &self,
        minimum: &Minimum,
        searched: &[usize],
        hessian: &DMatrix<f64>,
    ) -> Option<Self> {
        let mut strong = self.clone();
        let is_degenerate =
            |at: usize, force: f64| force.abs() < DEGENERATE * hessian[(at, at)].sqrt();
        for (at, &i) in searched.iter().enumerate() {
            if self.statuses[i].is_active() && is_degenerate(at, minimum.gradient[i]) {
                strong.statuses[i] = BoundStatus::Interior;
            }
        }
        strong.constraints.retain(|each| {
            let mut felt = searched
                .iter()
                .enumerate()
                .filter(|&(_, &i)| each.normal[i] != 0.0);
            felt.any(|(at, &i)| !is_degenerate(at, each.multiplier * each.normal[i]))
        });
        strong.differs_from(self).then_some(strong)
    }

    /// Without those that the estimates can leave along one of these level directions, if there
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
            let from_bounds = (0..scale.len()).map(|i| match self.statuses[i] {
                BoundStatus::Lower if scale[i] > 0.0 => direction[i] / scale[i],
                BoundStatus::Upper if scale[i] > 0.0 => -direction[i] / scale[i],
                _ => 0.0,
            });
            let from_constraints = self.constraints.iter().map(|each| {
                let units = each
                    .normal
                    .iter()
                    .zip(scale)
                    .map(|(slope, scale)| (slope * scale).abs());
                dot(&each.normal, direction) / units.fold(0.0, f64::max)
            });
            let inward: Vec<f64> = from_bounds.chain(from_constraints).collect();
            // In a corner, either way along the direction may cross one of them.
            if inward.iter().any(|&step| step > least) && inward.iter().any(|&step| step < -least) {
                continue;
            }
            for (at, _) in inward
                .iter()
                .enumerate()
                .filter(|(_, step)| step.abs() > least)
            {
                match at.checked_sub(scale.len()) {
                    None => kept.statuses[at] = BoundStatus::Interior,
                    Some(constraint) => left[constraint] = true,
                }
            }
        }
        let mut left = left.into_iter();
        kept.constraints.retain(|_| left.next() == Some(false));
        kept.differs_from(self).then_some(kept)
    }

    fn differs_from(&self, other: &Self) -> bool {
        self.statuses != other.statuses || self.constraints.len() != other.constraints.len()
    }
}
