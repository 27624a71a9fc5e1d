//! Derivatives in the random effects, which take only the inner steps of a program.
//!
//! A gradient through those steps ends in [`Seeds`]. Any number can be added up, and the outer steps,
//! which hold the large matrices, are then reversed only once.

use super::sweep::{Expansion, Lanes, Workspace};
use super::{Compiled, Evaluator};
use crate::jit::zeros;
use crate::program::{Partials, Program, Step, Task};

/// Adjoints by slot, of which only the inputs' and the outer slots' count.
#[derive(Clone)]
pub struct Seeds(Box<[f64]>);

/// The slots at which the inner steps end.
fn ends(program: &Program) -> impl Iterator<Item = usize> {
    (0..program.inputs).chain(program.outer.iter().cloned().flatten())
}

impl Seeds {
    /// Whole for a random effect.
    pub fn of_input(&self, input: usize) -> f64 {
        self.0[input]
    }

    pub fn clear(&mut self) {
        self.0.fill(0.0);
    }

    fn add_lanes(&mut self, program: &Program, lanes: &[Lanes]) {
        ends(program).for_each(|slot| self.0[slot] += lanes[slot].0.iter().sum::<f64>());
    }
}

impl Compiled {
    pub fn seeds(&self) -> Seeds {
        Seeds(zeros(self.program().varying).into())
    }

    /// Each inner step, with what [`Evaluator::curvature`] writes for each of its instances.
    pub fn inner_steps(&self) -> impl Iterator<Item = (&Step, &Partials)> {
        let steps = self.program().steps[self.program().outer_steps..].iter();
        steps.map(|step| (step, self.0.machine.partials(Task::Curvature, step)))
    }
}

impl Evaluator {
    /// As `run`, if only random effects have changed since the last.
    pub fn run_inner(&mut self, inputs: &[f64]) {
        self.memory.values[..inputs.len()].copy_from_slice(inputs);
        self.compiled.0.machine.forward(&mut self.memory, true);
        self.order = 0;
    }

    /// The gradient of the first output at the last run, which is whole only for random effects.
    pub fn inner_gradient(&mut self) -> &[f64] {
        let program = self.compiled.program();
        self.memory.adjoints.fill(0.0);
        self.memory
            .adjoints
            .get_mut(program.outputs[0] as usize)
            .into_iter()
            .for_each(|adjoint| *adjoint = 1.0);
        self.compiled.0.machine.reverse(
            &mut self.memory,
            Some(program.outer_steps..program.steps.len()),
        );
        &self.memory.adjoints[..program.inputs]
    }

    /// Every slot's adjoint in that gradient.
    pub fn adjoints(&self) -> &[f64] {
        &self.memory.adjoints
    }

    pub fn add_inner_gradient(&self, seeds: &mut Seeds) {
        ends(self.compiled.program()).for_each(|slot| seeds.0[slot] += self.memory.adjoints[slot]);
    }

    /// Carries seeds through the outer steps, which uses them up, and gives the gradient.
    pub fn finish_gradient<'s>(&mut self, seeds: &'s mut Seeds) -> &'s [f64] {
        let program = self.compiled.program();
        std::mem::swap(&mut self.memory.adjoints, &mut seeds.0);
        self.compiled
            .0
            .machine
            .reverse(&mut self.memory, Some(0..program.outer_steps));
        std::mem::swap(&mut self.memory.adjoints, &mut seeds.0);
        &seeds.0[..program.inputs]
    }

    /// The first and second partial derivatives of each inner instance in its random operands.
    pub fn curvature(&mut self, partials: &mut Vec<f64>) {
        self.compiled
            .0
            .machine
            .expand(Task::Curvature, &mut self.memory, partials);
    }

    /// Adds the gradient of those, each times its weight. `scratch` is overwritten.
    pub fn add_curvature_gradient(
        &mut self,
        weights: &mut [f64],
        scratch: &mut Seeds,
        seeds: &mut Seeds,
    ) {
        let program = self.compiled.program();
        // The guarded code is slower, and only a branch not taken needs it.
        for guarded in [false, true] {
            scratch.clear();
            std::mem::swap(&mut self.memory.adjoints, &mut scratch.0);
            self.compiled
                .0
                .machine
                .reverse_curvature(&mut self.memory, weights, guarded);
            std::mem::swap(&mut self.memory.adjoints, &mut scratch.0);
            if ends(program).all(|slot| scratch.0[slot].is_finite()) {
                break;
            }
        }
        ends(program).for_each(|slot| seeds.0[slot] += scratch.0[slot]);
    }

    fn inner_expansion(&mut self) -> (Expansion<'_>, &mut Workspace) {
        let (mut expansion, workspace) = self.expansion(3);
        expansion.first_steps = [expansion.machine.program().outer_steps; 2];
        (expansion, workspace)
    }

    /// The Hessian times eight directions among the random effects, by slot. `direct` fills them in, from zeros.
    pub fn inner_hessian_times(&mut self, direct: impl FnOnce(&mut [Lanes])) -> &[Lanes] {
        let (expansion, workspace) = self.inner_expansion();
        expansion.hessian_times(workspace, direct)
    }

    /// Adds the sum of those products.
    pub fn add_hessian_times(&mut self, direct: impl FnOnce(&mut [Lanes]), seeds: &mut Seeds) {
        let (expansion, workspace) = self.inner_expansion();
        seeds.add_lanes(
            expansion.machine.program(),
            expansion.hessian_times(workspace, direct),
        );
    }

    /// Adds the gradient of the sum over eight lanes of u'Hv, where `direct` fills in u and v.
    pub fn add_third_order(
        &mut self,
        direct: impl FnOnce(&mut [Lanes], &mut [Lanes]),
        seeds: &mut Seeds,
    ) {
        let (expansion, workspace) = self.inner_expansion();
        seeds.add_lanes(
            expansion.machine.program(),
            expansion.curvature_gradient(workspace, direct),
        );
    }
}
