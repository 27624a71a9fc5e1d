//! Values and derivatives of some outputs of a graph, by compiled code.
//!
//! Values and gradients run kernel by kernel. For higher orders, compiled code writes each
//! instance's own partial derivatives once, and sweeps carry eight directions at a time through them,
//! and through each `block`. `curvature` has what Laplace's method needs of the inner steps alone.

mod block;
mod curvature;
mod sparsity;
mod sweep;
#[cfg(test)]
mod tests;

use std::sync::{Arc, OnceLock};

use nalgebra::DMatrix;
use rayon::prelude::*;

pub use curvature::Seeds;
pub use sweep::{LANES, Lanes};

use crate::graph::{Graph, Node, Stage};
use crate::jit::{Compiler, Machine, Memory};
use crate::program::{Program, Task};
use sweep::{Expansion, Workspace};

/// Compiled code for some outputs of a graph. Cheap to clone, and shared between threads.
/// Code for derivatives is compiled when first needed.
#[derive(Clone)]
pub struct Compiled(Arc<Shared>);

struct Shared {
    machine: Machine,
    /// The data as read, by slot.
    data: Vec<f64>,
    /// For each step: whether anything that is not linear lies downstream of it.
    nonlinear: OnceLock<Vec<bool>>,
}

pub struct Size {
    pub kernels: usize,
    pub instances: usize,
    pub code_bytes: usize,
}

impl Compiled {
    /// `inputs` must hold every input that the outputs depend on. An output may be any node.
    pub fn new(graph: &Graph, inputs: &[Node], outputs: &[Node], compiler: &Arc<Compiler>) -> Self {
        let program = Program::new(graph, inputs, outputs);
        let values = graph.values(Stage::Data);
        let data = program
            .data
            .iter()
            .map(|node| values[node.index()])
            .collect();
        drop(values);
        Self(Arc::new(Shared {
            machine: Machine::new(program, compiler),
            data,
            nonlinear: OnceLock::new(),
        }))
    }

    pub fn program(&self) -> &Program {
        self.0.machine.program()
    }

    /// Starts with the data as read.
    pub fn evaluator(&self) -> Evaluator {
        let mut memory = self.0.machine.memory();
        memory.values[self.program().varying..].copy_from_slice(&self.0.data);
        Evaluator {
            compiled: self.clone(),
            memory,
            partials: Vec::new(),
            order: 0,
            finite: true,
            workspace: Workspace::default(),
        }
    }

    /// Counts of kernels, instances and bytes of machine code so far.
    pub fn size(&self) -> Size {
        let program = self.program();
        let kernels: rustc_hash::FxHashSet<_> = program.kernels.iter().map(Arc::as_ptr).collect();
        let instances = program.steps.iter().map(|step| step.count as usize).sum();
        Size {
            kernels: kernels.len(),
            instances,
            code_bytes: self.0.machine.code_bytes(),
        }
    }

    /// Roughly how many gradients a Hessian of this many columns costs.
    pub fn hessian_cost(&self, columns: usize) -> f64 {
        3.0 + 0.6 * columns.next_multiple_of(LANES) as f64
    }
}

/// One thread's working memory for a [`Compiled`]. Values and gradients allocate nothing.
pub struct Evaluator {
    compiled: Compiled,
    memory: Memory,
    /// Every instance's partial derivatives at the last run, up to `order`, and whether all are finite.
    partials: Vec<f64>,
    order: u8,
    finite: bool,
    workspace: Workspace,
}

impl Evaluator {
    /// Takes new data from the values of all the graph's nodes.
    pub fn load_data(&mut self, values: &[f64]) {
        let program = self.compiled.program();
        for (slot, node) in self.memory.values[program.varying..]
            .iter_mut()
            .zip(&program.data)
        {
            *slot = values[node.index()];
        }
    }

    /// Computes every output.
    pub fn run(&mut self, inputs: &[f64]) {
        self.memory.values[..self.compiled.program().inputs].copy_from_slice(inputs);
        self.compiled.0.machine.forward(&mut self.memory, false);
        self.order = 0;
    }

    /// As of the last run.
    pub fn output(&self, output: usize) -> f64 {
        self.memory.values[self.compiled.program().outputs[output] as usize]
    }

    pub fn outputs(&self) -> usize {
        self.compiled.program().outputs.len()
    }

    /// The gradient, at the last run, of this weighted sum of outputs.
    pub fn gradient(&mut self, weights: &[(usize, f64)], gradient: &mut [f64]) {
        let (program, adjoints) = (self.compiled.program(), &mut self.memory.adjoints);
        program
            .first_cleared()
            .iter()
            .for_each(|slots| adjoints[slots.clone()].fill(0.0));
        for &(output, weight) in weights {
            adjoints
                .get_mut(program.outputs[output] as usize)
                .into_iter()
                .for_each(|adjoint| *adjoint += weight);
        }
        self.compiled.0.machine.reverse(&mut self.memory, None);
        gradient.copy_from_slice(&self.memory.adjoints[..program.inputs]);
    }

    /// The first output and its gradient.
    #[cfg(test)]
    pub fn value_and_gradient(&mut self, inputs: &[f64], gradient: &mut [f64]) -> f64 {
        self.run(inputs);
        self.gradient(&[(0, 1.0)], gradient);
        self.output(0)
    }

    /// The partial derivatives at the last run, to at least this order.
    fn expansion(&mut self, order: u8) -> (Expansion<'_>, &mut Workspace) {
        let shared = &*self.compiled.0;
        if self.order < order {
            shared
                .machine
                .expand(Task::Partials(order), &mut self.memory, &mut self.partials);
            self.finite = self
                .partials
                .iter()
                .fold(true, |all, each| all & each.is_finite());
            self.order = order;
        }
        let nonlinear = (order > 1).then(|| {
            &shared
                .nonlinear
                .get_or_init(|| sparsity::nonlinear_steps(&shared.machine, self.order))[..]
        });
        let (machine, partials, adjoints) = (
            &shared.machine,
            &self.partials[..],
            &self.memory.adjoints[..],
        );
        (
            Expansion {
                machine,
                order: self.order,
                partials,
                adjoints,
                values: &self.memory.values,
                finite: self.finite,
                nonlinear,
                first_steps: [0; 2],
            },
            &mut self.workspace,
        )
    }

    /// The Hessian of the sum whose gradient was last taken, among these inputs.
    pub fn hessian(&mut self, inputs: &[usize]) -> DMatrix<f64> {
        /// Slots times sweeps below which other threads are not worth waking.
        const LEAST_WORK_FOR_THREADS: usize = 2_000_000;
        let count = inputs.len();
        let mut hessian = DMatrix::zeros(count, count);
        if count == 0 {
            return hessian;
        }
        let work = self.memory.adjoints.len() * count / LANES;
        let (expansion, workspace) = self.expansion(2);
        let fill = |workspace: &mut Workspace, (block, columns): (&mut [f64], &[usize])| {
            let products = expansion.hessian_times(workspace, |directions| {
                columns
                    .iter()
                    .enumerate()
                    .for_each(|(lane, &input)| directions[input].0[lane] = 1.0);
            });
            for (lane, column) in block.chunks_exact_mut(count).enumerate() {
                column
                    .iter_mut()
                    .zip(inputs)
                    .for_each(|(entry, &input)| *entry = products[input].0[lane]);
            }
        };
        let blocks: Vec<_> = hessian
            .as_mut_slice()
            .chunks_mut(count * LANES)
            .zip(inputs.chunks(LANES))
            .collect();
        if work < LEAST_WORK_FOR_THREADS
            || rayon::current_thread_index().is_some()
            || rayon::current_num_threads() == 1
        {
            blocks.into_iter().for_each(|block| fill(workspace, block));
        } else {
            let share = blocks.len().div_ceil(rayon::current_num_threads());
            blocks
                .into_par_iter()
                .with_min_len(share / 2)
                .for_each_init(Workspace::default, fill);
        }
        hessian.fill_upper_triangle_with_lower_triangle();
        hessian
    }

    /// That Hessian, among all inputs, times each column. Eight columns cost as much as one.
    /// With `inner`, only the rows of random effects are right.
    pub fn hessian_times(&mut self, directions: &DMatrix<f64>, inner: bool) -> DMatrix<f64> {
        let mut products = DMatrix::zeros(directions.nrows(), directions.ncols());
        let (mut expansion, workspace) = self.expansion(2);
        expansion.first_steps[1] = if inner {
            expansion.machine.program().outer_steps
        } else {
            0
        };
        for first in (0..directions.ncols()).step_by(LANES) {
            let lanes =
                expansion.hessian_times(workspace, |lanes| load_columns(directions, first, lanes));
            store_columns(&mut products, first, |row| lanes[row]);
        }
        products
    }

    /// Visits the Jacobian of all outputs times each eight columns, an output to a row.
    fn each_jacobian_block(
        &mut self,
        directions: &DMatrix<f64>,
        mut visit: impl FnMut(usize, &dyn Fn(usize) -> Lanes),
    ) {
        let (expansion, workspace) = self.expansion(1);
        let outputs = &expansion.machine.program().outputs;
        for first in (0..directions.ncols()).step_by(LANES) {
            let tangents =
                expansion.tangents(workspace, |lanes| load_columns(directions, first, lanes));
            visit(first, &|output| {
                tangents
                    .get(outputs[output] as usize)
                    .copied()
                    .unwrap_or_default()
            });
        }
    }

    /// The Jacobian of all outputs at the last run, times each column.
    pub fn jacobian_times(&mut self, directions: &DMatrix<f64>) -> DMatrix<f64> {
        let mut products = DMatrix::zeros(self.outputs(), directions.ncols());
        self.each_jacobian_block(directions, |first, rows| {
            store_columns(&mut products, first, rows)
        });
        products
    }

    /// The variance of each output at the last run, when the inputs' covariance is `factor` times its transpose.
    pub fn variances(&mut self, factor: &DMatrix<f64>) -> Vec<f64> {
        let mut variances = vec![0.0; self.outputs()];
        self.each_jacobian_block(factor, |_, rows| {
            for (output, variance) in variances.iter_mut().enumerate() {
                *variance += rows(output).0.iter().map(|each| each * each).sum::<f64>();
            }
        });
        variances
    }

    /// Adds to each output's total its second derivatives along eight directions.
    pub fn add_curvatures(&mut self, direct: impl FnOnce(&mut [Lanes]), totals: &mut [f64]) {
        let (expansion, workspace) = self.expansion(2);
        let curvatures = Expansion {
            nonlinear: None,
            ..expansion
        }
        .curvatures(workspace, direct);
        for (total, &slot) in totals.iter_mut().zip(&expansion.machine.program().outputs) {
            *total += curvatures
                .get(slot as usize)
                .map_or(0.0, |lanes| lanes.0.iter().sum());
        }
    }
}

fn load_columns(matrix: &DMatrix<f64>, first: usize, rows: &mut [Lanes]) {
    for (lane, column) in matrix.column_iter().skip(first).take(LANES).enumerate() {
        rows.iter_mut()
            .zip(column.iter())
            .for_each(|(row, &entry)| row.0[lane] = entry);
    }
}

fn store_columns(matrix: &mut DMatrix<f64>, first: usize, rows: impl Fn(usize) -> Lanes) {
    for row in 0..matrix.nrows() {
        for (column, entry) in (first..matrix.ncols()).zip(rows(row).0) {
            matrix[(row, column)] = entry;
        }
    }
}
