//! The function that the search sees: the objective over the coordinates that are not fixed,
//! plus a penalty for each constraint.

use std::sync::Arc;

use nalgebra::DMatrix;

use super::{Coordinate, Counts, Effort, Objective, Relation};
use crate::math::dense::{add_scaled, column_mut};

/// One constraint's part of the augmented Lagrangian.
#[derive(Clone, Copy, Debug)]
pub struct Penalty {
    pub relation: Relation,
    pub multiplier: f64,
    pub stiffness: f64,
    /// The objective's own curvature across the constraint, which makes violations comparable.
    pub natural: f64,
    /// Positive for a logarithmic barrier, used where the objective does not exist beyond the constraint.
    pub barrier: f64,
}

impl Penalty {
    /// The penalty at a value of the constraint, with its first and second derivatives.
    pub fn at(&self, value: f64) -> [f64; 3] {
        if self.barrier > 0.0 {
            let push = self.barrier / value;
            return [-self.barrier * value.ln(), -push, push / value];
        }
        let push = self.multiplier - self.stiffness * value;
        if push <= 0.0 && self.relation == Relation::AtLeastZero {
            [-0.5 * self.multiplier.powi(2) / self.stiffness, 0.0, 0.0]
        } else {
            [
                -0.5 * (self.multiplier + push) * value,
                -push,
                self.stiffness,
            ]
        }
    }
}

pub struct Merit<'a> {
    pub objective: &'a mut dyn Objective,
    /// The coordinates that are not fixed, in order.
    pub searched: Arc<[usize]>,
    /// Every coordinate, as last evaluated.
    pub x: Vec<f64>,
    gradient: Vec<f64>,
    pub effort: Effort,
    pub counts: Counts,
    pub penalties: Vec<Penalty>,
    /// Of the constraints, as last evaluated.
    pub values: Vec<f64>,
    /// The constraints that were broken when the objective was last found not to exist.
    pub walls: Vec<bool>,
    /// The sum of the penalties, as last evaluated.
    pub penalty: f64,
    weights: Vec<f64>,
    pull: Vec<f64>,
}

impl<'a> Merit<'a> {
    pub fn new(
        objective: &'a mut dyn Objective,
        coordinates: &[Coordinate],
        start: &[f64],
    ) -> Self {
        let searched = (0..start.len()).filter(|&i| !coordinates[i].is_fixed());
        let searched: Arc<[usize]> = searched.collect();
        let penalties = objective.relations().iter().map(|&relation| Penalty {
            relation,
            multiplier: 0.0,
            stiffness: 1.0,
            natural: 1.0,
            barrier: 0.0,
        });
        let penalties: Vec<_> = penalties.collect();
        Self {
            x: (coordinates.iter().zip(start))
                .map(|(coordinate, &x)| coordinate.clamp(x))
                .collect(),
            gradient: vec![0.0; start.len()],
            effort: objective.effort(searched.len()),
            counts: Counts::default(),
            values: vec![0.0; penalties.len()],
            walls: vec![false; penalties.len()],
            penalty: 0.0,
            weights: vec![0.0; penalties.len()],
            pull: vec![0.0; if penalties.is_empty() { 0 } else { start.len() }],
            penalties,
            searched,
            objective,
        }
    }

    pub fn is_constrained(&self) -> bool {
        !self.penalties.is_empty()
    }

    pub fn place(&mut self, x: &[f64]) {
        for (&coordinate, &x) in self.searched.iter().zip(x) {
            self.x[coordinate] = x;
        }
    }

    /// The objective alone, leaving the constraints' values and weights as they are at `x`.
    pub fn settle(&mut self, x: &[f64]) -> f64 {
        self.place(x);
        self.counts.gradients += 1;
        self.weigh();
        self.objective.gradient(&self.x, &mut self.gradient)
    }

    /// Over the searched coordinates, after `settle`.
    pub fn objective_gradient(&self) -> Vec<f64> {
        self.searched.iter().map(|&i| self.gradient[i]).collect()
    }

    /// Evaluates the constraints and returns the sum of their penalties.
    fn weigh(&mut self) -> f64 {
        if !self.is_constrained() {
            return 0.0;
        }
        self.objective.constraints(&self.x, &mut self.values);
        let mut total = 0.0;
        for (k, penalty) in self.penalties.iter().enumerate() {
            let [value, slope, _] = penalty.at(self.values[k]);
            total += value;
            self.weights[k] = slope;
        }
        total
    }

    pub fn evaluate(&mut self, x: &[f64], gradient: &mut [f64]) -> f64 {
        self.place(x);
        self.counts.gradients += 1;
        self.penalty = self.weigh();
        let value = self.objective.gradient(&self.x, &mut self.gradient);
        if !value.is_finite() {
            for (wall, value) in self.walls.iter_mut().zip(&self.values) {
                *wall = *value <= 0.0;
            }
        } else if self.weights.iter().any(|&weight| weight != 0.0) {
            (self.objective).constraint_gradient(&self.x, &self.weights, &mut self.pull);
            add_scaled(&mut self.gradient, 1.0, &self.pull);
        }
        for (entry, &coordinate) in gradient.iter_mut().zip(self.searched.iter()) {
            *entry = self.gradient[coordinate];
        }
        value + self.penalty
    }

    /// The Hessian of the objective and the weighted constraints, without the penalties' stiffness.
    pub fn lagrangian_hessian(&mut self, weights: &[f64]) -> DMatrix<f64> {
        self.counts.hessians += 1;
        self.objective.hessian(&self.x, weights, &self.searched)
    }

    pub fn hessian(&mut self, x: &[f64]) -> DMatrix<f64> {
        self.place(x);
        self.weigh();
        let mut hessian = self.lagrangian_hessian(&self.weights.clone());
        for k in 0..self.penalties.len() {
            let [_, _, stiffness] = self.penalties[k].at(self.values[k]);
            if stiffness > 0.0 {
                let normal = self.normal(k);
                for (j, &entry) in normal
                    .iter()
                    .enumerate()
                    .filter(|(_, entry)| **entry != 0.0)
                {
                    add_scaled(column_mut(&mut hessian, j), stiffness * entry, &normal);
                }
            }
        }
        hessian
    }

    /// The gradient of constraint `k` over the searched coordinates.
    pub fn normal(&mut self, k: usize) -> Vec<f64> {
        let mut weights = vec![0.0; self.penalties.len()];
        weights[k] = 1.0;
        (self.objective).constraint_gradient(&self.x, &weights, &mut self.pull);
        self.searched.iter().map(|&i| self.pull[i]).collect()
    }

    /// As of the last evaluation.
    pub fn multipliers(&self) -> Vec<f64> {
        let each = self.penalties.iter().zip(&self.values).zip(&self.weights);
        each.map(|((penalty, value), weight)| {
            // A barrier pushes a little however far away it is.
            let distant = penalty.barrier > 0.0 && -weight < value * penalty.natural;
            if distant { 0.0 } else { 0.0 - weight }
        })
        .collect()
    }
}
