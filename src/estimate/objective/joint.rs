//! The objective as the spec writes it, with any random effects as they are given.

use std::sync::Arc;

use nalgebra::DMatrix;

use super::Surface;
use crate::derive::{Compiled, Evaluator};
use crate::minimise::{Effort, Objective, Relation};

pub struct Joint {
    compiled: Compiled,
    evaluator: Evaluator,
    relations: Arc<[Relation]>,
    pinned: f64,
    /// Where the evaluator last ran, or empty. Constraints and objective share one run.
    at: Vec<f64>,
    weights: Vec<(usize, f64)>,
    scratch: Vec<f64>,
}

impl Joint {
    pub fn new(compiled: &Compiled, relations: Arc<[Relation]>, coordinates: usize) -> Self {
        Self {
            evaluator: compiled.evaluator(),
            compiled: compiled.clone(),
            relations,
            pinned: 0.0,
            at: Vec::new(),
            weights: Vec::new(),
            scratch: vec![0.0; coordinates],
        }
    }

    fn run(&mut self, x: &[f64]) {
        if self.at != x || x.is_empty() {
            self.evaluator.run(x);
            x.clone_into(&mut self.at);
        }
    }

    fn weigh(&mut self, constraints: &[f64]) {
        let weights = (1..).zip(constraints.iter().copied());
        self.weights.clear();
        self.weights
            .extend(weights.filter(|(_, weight)| *weight != 0.0));
    }
}

impl Objective for Joint {
    fn gradient(&mut self, x: &[f64], gradient: &mut [f64]) -> f64 {
        self.run(x);
        self.evaluator.gradient(&[(0, 1.0)], gradient);
        self.evaluator.output(0)
    }

    fn hessian(&mut self, x: &[f64], weights: &[f64], coordinates: &[usize]) -> DMatrix<f64> {
        self.run(x);
        self.weigh(weights);
        self.weights.push((0, 1.0));
        self.evaluator.gradient(&self.weights, &mut self.scratch);
        self.evaluator.hessian(coordinates)
    }

    fn effort(&self, coordinates: usize) -> Effort {
        let exact = Effort::exact(coordinates);
        Effort {
            hessian: self.compiled.hessian_cost(coordinates),
            gradient: exact
                .gradient
                .max(Effort::exact(self.scratch.len()).gradient),
            ..exact
        }
    }

    fn relations(&self) -> &[Relation] {
        &self.relations
    }

    fn constraints(&mut self, x: &[f64], values: &mut [f64]) {
        self.run(x);
        for (output, value) in (1..).zip(values.iter_mut()) {
            *value = self.evaluator.output(output);
        }
        if let Some(last) = values.last_mut() {
            *last -= self.pinned;
        }
    }

    fn constraint_gradient(&mut self, x: &[f64], weights: &[f64], gradient: &mut [f64]) {
        self.run(x);
        self.weigh(weights);
        self.evaluator.gradient(&self.weights, gradient);
    }
}

impl Surface for Joint {
    fn load_data(&mut self, values: &[f64]) {
        self.evaluator.load_data(values);
        self.at.clear();
    }

    fn pin(&mut self, value: f64) {
        self.pinned = value;
    }
}
