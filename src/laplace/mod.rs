//! Laplace's approximation: the objective with its random effects integrated out.
//!
//! With u the modes and H the Hessian in them, the marginal is f(θ, u) + ½ log |H| − (n/2) log 2π.
//! Its gradient is exact: that of log |H| is tr(H⁻¹ dH), which needs H⁻¹ only where H has entries.
//!
//! `colouring` finds H from a few products, `cholesky` factors it, `modes` searches for u, and
//! `uncertainty` gives what the random effects add to a report's variance and bias. `rounding` says
//! where the arithmetic gives out.

mod cholesky;
mod colouring;
mod modes;
mod rounding;
#[cfg(test)]
mod tests;
mod uncertainty;

use std::sync::Arc;

use crate::derive::{Compiled, Evaluator, LANES, Lanes};
use cholesky::{Factor, SparsityPattern};
use colouring::Colouring;

/// What is the same at every evaluation. Cheap to clone, and shared between threads.
#[derive(Clone)]
pub struct Laplace(Arc<Structure>);

struct Structure {
    compiled: Compiled,
    /// The inputs that are random effects, in the order of elimination.
    random: Vec<usize>,
    sparsity: Arc<SparsityPattern>,
    blocks: Vec<Block>,
}

/// Eight colours: one product of the Hessian.
#[derive(Clone, Default)]
struct Block {
    /// The inputs that its directions move, each with its lane.
    directions: Vec<(u32, u8)>,
    entries: Vec<Entry>,
}

/// One entry of the Hessian's upper triangle.
#[derive(Clone, Copy)]
struct Entry {
    /// Where the product holds it.
    input: u32,
    lane: u8,
    diagonal: bool,
    in_matrix: u32,
    in_inverse: u32,
}

impl Block {
    fn direct(&self, lanes: &mut [Lanes]) {
        self.directions
            .iter()
            .for_each(|&(input, lane)| lanes[input as usize].0[usize::from(lane)] = 1.0);
    }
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
        let mut neighbours = compiled.hessian_pattern(random, 3);
        let mut colouring = Colouring::new(&neighbours);
        let (sparsity, order) = SparsityPattern::new(&mut neighbours);
        colouring.renumber(&order);
        let random: Vec<usize> = order.iter().map(|&place| random[place]).collect();
        let mut blocks = vec![Block::default(); colouring.count.div_ceil(LANES)];
        for (&input, &colour) in random.iter().zip(&colouring.colours) {
            blocks[colour as usize / LANES]
                .directions
                .push((input as u32, (colour as usize % LANES) as u8));
        }
        for (in_matrix, (row, column)) in (0..).zip(sparsity.entries()) {
            let (source, colour) = colouring.locate(row, column);
            let in_inverse = sparsity
                .place(row, column)
                .expect("a factor has every entry of its matrix")
                as u32;
            let (input, lane) = (random[source] as u32, (colour % LANES) as u8);
            blocks[colour / LANES].entries.push(Entry {
                input,
                lane,
                diagonal: row == column,
                in_matrix,
                in_inverse,
            });
        }
        Self(Arc::new(Structure {
            compiled: compiled.clone(),
            random,
            sparsity: Arc::new(sparsity),
            blocks,
        }))
    }

    /// Working memory for one thread. The first search for the modes starts from `x`.
    pub fn marginal(&self, x: &[f64]) -> Marginal {
        let structure = Arc::clone(&self.0);
        Marginal {
            evaluator: structure.compiled.evaluator(),
            factor: Factor::new(&structure.sparsity),
            hessian: vec![0.0; structure.sparsity.entries().count()],
            inverse: Vec::new(),
            x: x.to_vec(),
            gradient: vec![0.0; x.len()],
            determinant_gradient: vec![0.0; x.len()],
            origin: x.to_vec(),
            settled: x.to_vec(),
            failure: None,
            current: false,
            structure,
        }
    }
}

/// Every vector runs over all the inputs, random ones included.
pub struct Marginal {
    structure: Arc<Structure>,
    evaluator: Evaluator,
    /// Where the evaluator last ran, and the joint gradient there.
    x: Vec<f64>,
    gradient: Vec<f64>,
    hessian: Vec<f64>,
    factor: Factor,
    inverse: Vec<f64>,
    /// The gradient of ½ log |H|.
    determinant_gradient: Vec<f64>,
    /// Where searches began, and the last point at which one succeeded.
    origin: Vec<f64>,
    settled: Vec<f64>,
    /// Whether all of the above belong to the modes in `x`.
    current: bool,
    failure: Option<Failure>,
}

impl Marginal {
    /// Takes new data from the values of all the graph's nodes.
    pub fn load_data(&mut self, values: &[f64]) {
        self.evaluator.load_data(values);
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
            self.differentiate_determinant();
        }
        for (total, (joint, determinant)) in gradient
            .iter_mut()
            .zip(self.gradient.iter().zip(&self.determinant_gradient))
        {
            *total = joint + determinant;
        }
        self.through_modes(gradient);
        let constant = self.structure.random.len() as f64 * crate::math::LN_SQRT_TWO_PI;
        self.evaluator.output(0) + self.factor.half_log_determinant() - constant
    }

    /// Computes the Hessian in the random effects where the gradient was last taken.
    fn compute_hessian(&mut self) {
        self.evaluator.prepare_third_order();
        for block in &self.structure.blocks {
            let products = self
                .evaluator
                .hessian_times_lanes(|lanes| block.direct(lanes));
            for entry in &block.entries {
                self.hessian[entry.in_matrix as usize] =
                    products[entry.input as usize].0[usize::from(entry.lane)];
            }
        }
    }

    fn differentiate_determinant(&mut self) {
        self.factor.selected_inverse(&mut self.inverse);
        self.determinant_gradient.fill(0.0);
        for block in &self.structure.blocks {
            let direct = |weights: &mut [Lanes], directions: &mut [Lanes]| {
                block.direct(directions);
                for entry in &block.entries {
                    let weight = self.inverse[entry.in_inverse as usize]
                        * if entry.diagonal { 0.5 } else { 1.0 };
                    weights[entry.input as usize].0[usize::from(entry.lane)] += weight;
                }
            };
            self.evaluator
                .add_curvature_gradient(direct, &mut self.determinant_gradient);
        }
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
        let mut pull = self.random_part(|input| gradient[input]);
        self.factor.solve(&mut pull);
        let random = &self.structure.random;
        let products = self.evaluator.hessian_times_lanes(|lanes| {
            random
                .iter()
                .zip(&pull)
                .for_each(|(&input, &pull)| lanes[input].0[0] = pull);
        });
        gradient
            .iter_mut()
            .zip(products)
            .for_each(|(total, product)| *total -= product.0[0]);
        random.iter().for_each(|&input| gradient[input] = 0.0);
    }
}
