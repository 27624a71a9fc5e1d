//! A model's log density as nuts-rs sees it.

use std::cell::RefCell;
use std::collections::HashMap;
use std::fmt;

use nuts_rs::{CpuLogpFunc, CpuMathError, HasDims, LogpError};

use super::Sampler;
use crate::derive::Evaluator;

pub struct Target {
    evaluator: Evaluator,
    constraints: usize,
    /// The last point evaluated, and the one before it, from which a divergence set out.
    latest: Vec<f64>,
    pub previous: Vec<f64>,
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
            latest: sampler.model.start(),
            previous: sampler.model.start(),
            infeasible: false,
        }
    }

    pub fn log_density(&mut self, x: &[f64], gradient: &mut [f64]) -> Result<f64, Outside> {
        std::mem::swap(&mut self.latest, &mut self.previous);
        self.latest.copy_from_slice(x);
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

/// nuts-rs takes its density by value; this lets the chain look at it between draws.
pub struct Shared<'t>(pub &'t RefCell<Target>);

impl HasDims for Shared<'_> {
    fn dim_sizes(&self) -> HashMap<String, u64> {
        HashMap::from([("unconstrained_parameter".to_owned(), self.dim() as u64)])
    }
}

impl CpuLogpFunc for Shared<'_> {
    type LogpError = Outside;
    type FlowParameters = ();
    type ExpandedVector = Vec<f64>;

    fn dim(&self) -> usize {
        self.0.borrow().latest.len()
    }

    fn logp(&mut self, position: &[f64], gradient: &mut [f64]) -> Result<f64, Outside> {
        let value = self.0.borrow_mut().log_density(position, gradient)?;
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
