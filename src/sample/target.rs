//! A model's log density as nuts-rs sees it.

use std::cell::RefCell;
use std::collections::HashMap;
use std::fmt;

use nuts_rs::{CpuLogpFunc, CpuMathError, HasDims, LogpError};

use super::Sampler;
use super::centring::Centring;
use super::metric::Metric;
use crate::derive::Evaluator;

pub struct Target {
    evaluator: Evaluator,
    constraints: usize,
    /// Whether the last point broke a constraint. That ends a trajectory, but is no divergence.
    pub infeasible: bool,
}

/// A point where the density is 0 or undefined.
#[derive(Debug)]
pub struct Outside;

impl fmt::Display for Outside {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("the density is not finite")
    }
}

impl std::error::Error for Outside {}

impl LogpError for Outside {
    fn is_recoverable(&self) -> bool {
        true
    }
}

impl Target {
    pub fn new(sampler: &Sampler) -> Self {
        Self {
            evaluator: sampler.density.evaluator(),
            constraints: sampler.constraints,
            infeasible: false,
        }
    }

    pub fn log_density(&mut self, x: &[f64], gradient: &mut [f64]) -> Result<f64, Outside> {
        self.infeasible = self.broken_constraint(x).is_some();
        let value = -self.evaluator.output(0);
        if self.infeasible || !value.is_finite() {
            return Err(Outside);
        }
        self.evaluator.gradient(&[(0, -1.0)], gradient);
        let finite = gradient
            .iter()
            .fold(true, |all, each| all & each.is_finite());
        finite.then_some(value).ok_or(Outside)
    }

    /// The first that does not hold at `x`, counted over all constraints' cells, and its value.
    pub fn broken_constraint(&mut self, x: &[f64]) -> Option<(usize, f64)> {
        self.evaluator.run(x);
        let mut values = (0..self.constraints).map(|at| (at, self.evaluator.output(at + 1)));
        values.find(|(_, value)| value.is_nan() || *value < 0.0)
    }

    /// At the last point evaluated.
    pub fn constraint_gradient(&mut self, constraint: usize, gradient: &mut [f64]) {
        self.evaluator.gradient(&[(constraint + 1, 1.0)], gradient);
    }
}

/// A target, with the way to its coordinates from the sampler's: by the metric, then the centring.
pub struct Space {
    pub target: Target,
    pub centring: Centring,
    pub metric: Metric,
}

impl Space {
    /// Gives the log of the part of the Jacobian that is not constant.
    pub fn position_to_model(&mut self, position: &mut [f64]) -> f64 {
        self.metric.to_model(position);
        self.centring.scores_to_effects(position)
    }

    pub fn position_to_sampler(&mut self, position: &mut [f64]) {
        self.centring.effects_to_scores(position);
        self.metric.to_sampler(position);
    }
}

/// The target in the sampler's coordinates. It is shared, so that the chain can look at it between draws.
pub struct Transformed<'t> {
    pub space: &'t RefCell<Space>,
    /// Room for one point in the model's coordinates.
    pub point: Vec<f64>,
}

impl HasDims for Transformed<'_> {
    fn dim_sizes(&self) -> HashMap<String, u64> {
        HashMap::from([("unconstrained_parameter".to_owned(), self.dim() as u64)])
    }
}

impl CpuLogpFunc for Transformed<'_> {
    type LogpError = Outside;
    type FlowParameters = ();
    type ExpandedVector = Vec<f64>;

    fn dim(&self) -> usize {
        self.point.len()
    }

    fn logp(&mut self, position: &[f64], gradient: &mut [f64]) -> Result<f64, Outside> {
        self.point.copy_from_slice(position);
        let space = &mut *self.space.borrow_mut();
        let log_jacobian = space.position_to_model(&mut self.point);
        let value = space.target.log_density(&self.point, gradient)? + log_jacobian;
        space.centring.gradient_by_scores(gradient);
        space.metric.gradient_to_sampler(gradient);
        // nuts-rs refuses a start with a slope of exactly 0, which a flat prior gives anywhere.
        for slope in gradient {
            *slope = if *slope == 0.0 { 1e-100 } else { *slope };
        }
        Ok(value)
    }

    fn expand_vector<R>(&mut self, _: &mut R, position: &[f64]) -> Result<Vec<f64>, CpuMathError>
    where
        R: rand::Rng + ?Sized,
    {
        Ok(position.to_vec())
    }
}
