//! Values and derivatives of some outputs of a graph, by compiled code.

use std::sync::Arc;

use nalgebra::DMatrix;

use crate::graph::{Graph, Node};
use crate::jit::Compiler;

/// Compiled code for some outputs of a graph. Cheap to clone, and shared between threads.
/// Code for derivatives is compiled when first needed.
#[derive(Clone)]
pub struct Compiled {}

/// One thread's working memory for a [`Compiled`]. Evaluating allocates nothing.
pub struct Evaluator {}

impl Compiled {
    /// `inputs` must hold every input that the outputs depend on. An output may be any node.
    pub fn new(
        _graph: &Graph,
        _inputs: &[Node],
        _outputs: &[Node],
        _compiler: &Arc<Compiler>,
    ) -> Self {
        unreachable!()
    }

    /// Starts with the data as read.
    pub fn evaluator(&self) -> Evaluator {
        unreachable!()
    }

    /// Counts of kernels, instances and bytes of machine code so far.
    pub fn size(&self) -> Size {
        unreachable!()
    }

    /// Roughly how many gradients a Hessian of this many columns costs.
    pub fn hessian_cost(&self, columns: usize) -> f64 {
        2.0 + 0.5 * columns as f64
    }
}

pub struct Size {
    pub kernels: usize,
    pub instances: usize,
    pub code_bytes: usize,
}

impl Evaluator {
    /// Takes new data from the values of all the graph's nodes.
    pub fn load_data(&mut self, _values: &[f64]) {
        unreachable!()
    }

    /// Computes every output.
    pub fn run(&mut self, _inputs: &[f64]) {
        unreachable!()
    }

    /// As of the last run.
    pub fn output(&self, _output: usize) -> f64 {
        unreachable!()
    }

    /// The gradient, at the last run, of this weighted sum of outputs.
    pub fn gradient(&mut self, _weights: &[(usize, f64)], _gradient: &mut [f64]) {
        unreachable!()
    }

    /// The first output and its gradient.
    pub fn value_and_gradient(&mut self, inputs: &[f64], gradient: &mut [f64]) -> f64 {
        self.run(inputs);
        self.gradient(&[(0, 1.0)], gradient);
        self.output(0)
    }

    /// The Hessian, among these inputs, of the sum whose gradient was last taken.
    pub fn hessian(&mut self, _inputs: &[usize]) -> DMatrix<f64> {
        unreachable!()
    }

    /// That Hessian, among all inputs, times each column. Eight columns cost as much as one.
    pub fn hessian_times(&mut self, _directions: &DMatrix<f64>) -> DMatrix<f64> {
        unreachable!()
    }

    /// The Jacobian of all outputs at the last run, times each column.
    pub fn jacobian_times(&mut self, _directions: &DMatrix<f64>) -> DMatrix<f64> {
        unreachable!()
    }

    /// The variance of each output at the last run, when the inputs' covariance is `factor` times its transpose.
    pub fn variances(&mut self, _factor: &DMatrix<f64>) -> Vec<f64> {
        unreachable!()
    }
}
