//! Laplace's approximation: the objective with its random effects integrated out.
//!
//! With u the modes and H the Hessian in them, the marginal is f(θ, u) + ½ log |H| − (n/2) log 2π.
//! Its gradient is exact: that of log |H| is tr(H⁻¹ dH), which needs H⁻¹ only where H has entries.
//!
//! `pushing` assembles H term by term, and `colouring` finds it from products where that cannot. `modes`
//! searches for u, and `uncertainty` gives what the random effects add to a report's variance and bias.
//! `rounding` says where the arithmetic gives out.

mod colouring;
mod modes;
mod pushing;
mod rounding;
#[cfg(test)]
mod tests;
mod uncertainty;

use std::sync::Arc;

use crate::derive::{Compiled, Evaluator, Lanes, Seeds};
use crate::math::dense::add_scaled;
use crate::math::sparse::{Factor, Ordering, SparsityPattern};
use colouring::Colouring;
use pushing::{EdgePushing, Tape};

/// What is the same at every evaluation. Cheap to clone, and shared between threads.
#[derive(Clone)]
pub struct Laplace(Arc<Structure>);

struct Structure {
    compiled: Compiled,
    /// The inputs that are random effects, in the order of elimination.
    random: Vec<usize>,
    /// The others.
    parameters: Vec<usize>,
    sparsity: Arc<SparsityPattern>,
    /// For each entry of H's upper triangle: its place in the inverse, and its share of ½ tr(H⁻¹ dH).
    in_inverse: Vec<(u32, f32)>,
    assembly: Assembly,
}

enum Assembly {
    Pushed(EdgePushing),
    Coloured(Colouring),
}

/// Why the modes could not be found.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Failure {
    /// The joint objective or its derivatives are not finite where the search starts.
    NotFinite,
    /// The joint objective is flat, or curves downward, along this input.
    Flat(usize),
    /// This input was still moving.
    Moving(usize),
}

impl Laplace {
    /// Integrates the first output over these inputs.
    pub fn new(compiled: &Compiled, random: &[usize]) -> Self {
        Self::assembled(compiled, random, EdgePushing::new(compiled, random))
    }

    fn assembled(
        compiled: &Compiled,
        random: &[usize],
        pushing: Option<(EdgePushing, Vec<Vec<u32>>)>,
    ) -> Self {
        let (pushing, neighbours) = pushing.unzip();
        let neighbours = neighbours.unwrap_or_else(|| compiled.hessian_pattern(random, 3));
        let (sparsity, order) = SparsityPattern::new(&neighbours, Ordering::Sparse);
        let entries = sparsity
            .entries()
            .map(|(row, column)| (order[row], order[column]));
        let assembly = match pushing {
            Some(pushing) => Assembly::Pushed(pushing.giving(&neighbours, entries)),
            None => Assembly::Coloured(Colouring::new(&neighbours, random, entries)),
        };
        let share = |(place, (row, column))| (place as u32, if row == column { 0.5 } else { 1.0 });
        let in_inverse = sparsity
            .places()
            .zip(sparsity.entries())
            .map(share)
            .collect();
        let mut is_random = vec![false; compiled.program().inputs];
        random.iter().for_each(|&input| is_random[input] = true);
        Self(Arc::new(Structure {
            compiled: compiled.clone(),
            random: order.iter().map(|&place| random[place]).collect(),
            parameters: (0..is_random.len())
                .filter(|&input| !is_random[input])
                .collect(),
            sparsity: Arc::new(sparsity),
            in_inverse,
            assembly,
        }))
    }

    /// Working memory for one thread. The first search for the modes starts from `x`.
    pub fn marginal(&self, x: &[f64]) -> Marginal {
        let structure = Arc::clone(&self.0);
        Marginal {
            evaluator: structure.compiled.evaluator(),
            factor: Factor::new(&structure.sparsity),
            hessian: vec![0.0; structure.sparsity.entry_count()],
            factored: Vec::new(),
            tape: Tape::new(&structure.compiled),
            inverse: Vec::new(),
            x: x.to_vec(),
            gradient: vec![0.0; x.len()],
            determinant: structure.compiled.seeds(),
            seeds: structure.compiled.seeds(),
            marginal_gradient: vec![0.0; x.len()],
            ran_at: Vec::new(),
            origin: x.to_vec(),
            settled: x.to_vec(),
            failure: None,
            tolerance: modes::CONVERGED,
            most_hessians: modes::MOST_HESSIANS,
            current: false,
            structure,
        }
    }
}

/// Every vector runs over all the inputs, random ones included.
pub struct Marginal {
    structure: Arc<Structure>,
    evaluator: Evaluator,
    /// Where the evaluator last ran all its steps, or empty.
    ran_at: Vec<f64>,
    /// The last point accepted, and the joint gradient in the random effects there.
    x: Vec<f64>,
    gradient: Vec<f64>,
    hessian: Vec<f64>,
    tape: Tape,
    factor: Factor,
    /// The matrix that the factor is of, or empty.
    factored: Vec<f64>,
    inverse: Vec<f64>,
    /// The gradient of ½ log |H|.
    determinant: Seeds,
    seeds: Seeds,
    marginal_gradient: Vec<f64>,
    /// Where searches began, and the last point at which one succeeded.
    origin: Vec<f64>,
    settled: Vec<f64>,
    /// Whether all of the above belong to the modes in `x`.
    current: bool,
    failure: Option<Failure>,
    /// The Newton decrement at which a search ends, for each random effect.
    pub tolerance: f64,
    pub most_hessians: usize,
}

impl Marginal {
    /// Takes new data from the values of all the graph's nodes.
    pub fn load_data(&mut self, values: &[f64]) {
        self.evaluator.load_data(values);
        self.ran_at.clear();
        self.current = false;
    }

    /// Forgets earlier searches. The next starts from these modes.
    pub fn set_modes(&mut self, x: &[f64]) {
        self.origin.copy_from_slice(x);
        self.settled.copy_from_slice(x);
        self.current = false;
    }

    /// The modes at the last evaluation that succeeded.
    pub fn write_modes(&self, x: &mut [f64]) {
        self.structure
            .random
            .iter()
            .for_each(|&input| x[input] = self.settled[input]);
    }

    /// Why the last evaluation gave NaN, and the point that it had reached.
    pub fn failure(&self) -> Option<(Failure, &[f64])> {
        Some((self.failure?, &self.x))
    }

    /// The marginal and its gradient, or NaN if the modes cannot be found. The random entries of
    /// `x` are ignored, and those of the gradient are 0.
    pub fn value_and_gradient(&mut self, x: &[f64], gradient: &mut [f64]) -> f64 {
        let mut wanted = x.to_vec();
        self.write_modes(&mut wanted);
        if !self.current || wanted != self.x {
            self.failure = self.find_modes(&wanted).err();
            self.current = self.failure.is_none();
            if !self.current {
                gradient.fill(f64::NAN);
                return f64::NAN;
            }
            self.settled.copy_from_slice(&self.x);
            self.differentiate();
        }
        gradient.copy_from_slice(&self.marginal_gradient);
        let constant = self.structure.random.len() as f64 * crate::math::LN_SQRT_TWO_PI;
        self.evaluator.output(0) + self.factor.half_log_determinant() - constant
    }

    /// Runs only the inner steps if the parameters have not changed.
    fn run(&mut self, x: &[f64]) {
        let is_same = |&input: &usize| self.ran_at[input].to_bits() == x[input].to_bits();
        if !self.ran_at.is_empty() && self.structure.parameters.iter().all(is_same) {
            return self.evaluator.run_inner(x);
        }
        self.evaluator.run(x);
        x.clone_into(&mut self.ran_at);
    }

    /// Computes the Hessian in the random effects where the gradient was last taken.
    fn compute_hessian(&mut self) {
        match &self.structure.assembly {
            Assembly::Pushed(pushing) => {
                pushing.hessian(&mut self.evaluator, &mut self.tape, &mut self.hessian)
            }
            Assembly::Coloured(colouring) => {
                colouring.hessian(&mut self.evaluator, &mut self.hessian)
            }
        }
    }

    fn differentiate(&mut self) {
        self.factor.selected_inverse(&mut self.inverse);
        let weight = |&(place, share): &(u32, f32)| self.inverse[place as usize] * f64::from(share);
        let weights: Vec<f64> = self.structure.in_inverse.iter().map(weight).collect();
        self.determinant.clear();
        match &self.structure.assembly {
            Assembly::Pushed(pushing) => pushing.add_trace_gradient(
                &mut self.evaluator,
                &mut self.tape,
                &weights,
                &mut self.determinant,
            ),
            Assembly::Coloured(colouring) => {
                colouring.add_trace_gradient(&mut self.evaluator, &weights, &mut self.determinant)
            }
        }
        self.seeds.clone_from(&self.determinant);
        self.evaluator.add_inner_gradient(&mut self.seeds);
        let slopes = self.random_part(|input| self.seeds.of_input(input));
        let mut gradient = std::mem::take(&mut self.marginal_gradient);
        gradient.fill(0.0);
        self.add_through_modes(slopes, &mut gradient);
        self.marginal_gradient = gradient;
    }

    /// The random entries of a vector, in the order of elimination.
    fn random_part(&self, entry: impl Fn(usize) -> f64) -> Vec<f64> {
        self.structure
            .random
            .iter()
            .map(|&input| entry(input))
            .collect()
    }

    /// Turns a gradient at fixed modes into one in which the modes follow the parameters.
    pub fn through_modes(&mut self, gradient: &mut [f64]) {
        self.seeds.clear();
        self.add_through_modes(self.random_part(|input| gradient[input]), gradient);
    }

    /// Adds the seeds, and what these slopes in the random effects come to as the modes move.
    fn add_through_modes(&mut self, mut slopes: Vec<f64>, gradient: &mut [f64]) {
        self.factor.solve(&mut slopes);
        let random = &self.structure.random;
        let direction = random
            .iter()
            .zip(&slopes)
            .map(|(&input, slope)| (input, -slope));
        match &self.structure.assembly {
            Assembly::Pushed(pushing) => pushing.add_hessian_times(
                &mut self.evaluator,
                &mut self.tape,
                direction,
                &mut self.seeds,
            ),
            Assembly::Coloured(_) => {
                let direct = |lanes: &mut [Lanes]| {
                    direction.for_each(|(input, entry)| lanes[input].0[0] = entry)
                };
                self.evaluator.add_hessian_times(direct, &mut self.seeds);
            }
        }
        add_scaled(
            gradient,
            1.0,
            self.evaluator.finish_gradient(&mut self.seeds),
        );
        random.iter().for_each(|&input| gradient[input] = 0.0);
    }
}
