//! A model's objective as the minimiser sees it.

use std::sync::Arc;

use nalgebra::DMatrix;

use crate::derive::{Compiled, Evaluator};
use crate::laplace::Failure;
use crate::minimise::{Effort, Objective, Relation};

/// The joint objective, or the marginal one. Vectors run over all coordinates, random ones included.
pub trait Surface: Objective + Send {
    /// Takes the values of all the graph's nodes.
    fn load_data(&mut self, values: &[f64]);

    /// Sets the value that the last constraint is compared with.
    fn pin(&mut self, value: f64);

    /// Forgets all that earlier searches left behind.
    fn restart(&mut self, _x: &[f64]) {}

    /// Writes the modes of the random effects, given the parameters in `x`.
    fn complete(&mut self, _x: &mut [f64]) {}

    /// Adds to each column how the modes follow the parameters.
    fn extend(&mut self, _directions: &mut DMatrix<f64>) {}

    /// Adds the variance that each output would have if the parameters were known.
    fn add_conditional_variances(&mut self, _outputs: &mut Evaluator, _variances: &mut [f64]) {}

    /// The covariances that some of them would then have.
    fn conditional_covariances(
        &mut self,
        _outputs: &mut Evaluator,
        _among: &[usize],
    ) -> Option<DMatrix<f64>> {
        None
    }

    /// The mean of each output over the random effects, by the epsilon method.
    fn corrected(&mut self, _outputs: &mut Evaluator) -> Option<Vec<f64>> {
        None
    }

    /// Why the last evaluation found no modes, and how far it got.
    fn failure(&self) -> Option<(Failure, &[f64])> {
        None
    }
}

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
