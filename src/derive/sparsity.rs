//! Which derivatives can be other than 0.

use smallvec::SmallVec;

use super::{Compiled, Evaluator};
use crate::jit::Machine;

/// For each step: whether any of its results reaches an operand that has a second derivative.
pub fn nonlinear_steps(machine: &Machine, order: u8) -> Vec<bool> {
    let program = machine.program();
    let (mut slots, mut steps) = (
        vec![false; program.varying],
        vec![false; program.steps.len()],
    );
    for (step, nonlinear) in program.steps.iter().zip(&mut steps).rev() {
        let listed = machine.partials(order, step);
        for row in program.rows(step) {
            if slots[row[0] as usize] {
                *nonlinear = true;
                listed
                    .first
                    .iter()
                    .for_each(|&([a], _)| slots[row[a] as usize] = true);
            }
            listed
                .second
                .iter()
                .for_each(|&([a, _], _)| slots[row[a] as usize] = true);
        }
    }
    steps
}

/// A set that takes members cheaply, and is put in order when read.
#[derive(Clone, Default)]
struct Set {
    members: SmallVec<[u32; 4]>,
    ordered: u32,
}

impl Set {
    fn add(&mut self, members: &[u32]) {
        if self.members.is_empty() {
            self.ordered = members.len() as u32;
        }
        self.members.extend_from_slice(members);
        if self.members.len() > 2 * self.ordered as usize + 32 {
            self.order();
        }
    }

    fn order(&mut self) -> &[u32] {
        if self.members.len() > self.ordered as usize {
            self.members.sort();
            self.members.dedup();
            self.ordered = self.members.len() as u32;
        }
        &self.members
    }
}

impl Compiled {
    /// For each of these inputs: the places in the same list of those that share a second derivative with it.
    /// `order` is the highest that will be needed, so that no other is compiled.
    pub fn hessian_pattern(&self, inputs: &[usize], order: u8) -> Vec<Vec<u32>> {
        let (machine, program) = (&self.0.machine, self.program());
        let nonlinear = self
            .0
            .nonlinear
            .get_or_init(|| nonlinear_steps(machine, order));
        // What each slot depends on, and then what its adjoint does.
        let mut values = vec![Set::default(); program.varying];
        let mut adjoints = values.clone();
        (0..)
            .zip(inputs)
            .for_each(|(place, &input)| values[input].add(&[place]));
        for (step, _) in program
            .steps
            .iter()
            .zip(nonlinear)
            .filter(|(_, nonlinear)| **nonlinear)
        {
            let listed = machine.partials(order, step);
            for row in program.rows(step) {
                let mut result = std::mem::take(&mut values[row[0] as usize]);
                listed
                    .first
                    .iter()
                    .for_each(|&([a], _)| result.add(values[row[a] as usize].order()));
                values[row[0] as usize] = result;
            }
        }
        for step in program.steps.iter().rev() {
            let (listed, accumulates) = (
                machine.partials(order, step),
                program.kernel(step).accumulates,
            );
            for row in program.rows(step) {
                let mut own = std::mem::take(&mut adjoints[row[0] as usize]);
                for &([a], _) in listed
                    .first
                    .iter()
                    .filter(|([a], _)| !values[row[*a] as usize].members.is_empty())
                {
                    adjoints[row[a] as usize].add(own.order());
                }
                for &([a, b], _) in &listed.second {
                    if !values[row[a] as usize].members.is_empty() {
                        adjoints[row[a] as usize].add(values[row[b] as usize].order());
                    }
                }
                if accumulates {
                    adjoints[row[0] as usize] = own;
                }
            }
        }
        inputs
            .iter()
            .map(|&input| adjoints[input].order().to_vec())
            .collect()
    }
}

/// Derivatives by place in a list of inputs; `None` if there are too many to be worth listing.
pub type SparseGradient = Option<SmallVec<[(u32, f64); 1]>>;

impl Evaluator {
    /// The gradient of each output by these inputs, where it involves no more than `most` of them.
    pub fn sparse_gradients(&mut self, inputs: &[usize], most: usize) -> Vec<SparseGradient> {
        let (expansion, _) = self.expansion(1);
        let program = expansion.machine.program();
        let mut slots: Vec<SparseGradient> = vec![Some(SmallVec::new()); program.varying];
        (0..)
            .zip(inputs)
            .for_each(|(place, &input)| slots[input] = Some([(place, 1.0)].into()));
        for batch in expansion.batches() {
            for (row, partials) in batch.instances() {
                let result = slots[row[0] as usize].take().and_then(|mut result| {
                    for &([a], at) in batch
                        .listed
                        .first
                        .iter()
                        .filter(|each| partials[each.1] != 0.0)
                    {
                        for &(place, slope) in slots[row[a] as usize].as_ref()? {
                            match result.iter_mut().find(|each| each.0 == place) {
                                Some((_, total)) => *total += partials[at] * slope,
                                None => result.push((place, partials[at] * slope)),
                            }
                        }
                    }
                    Some(result).filter(|result| result.len() <= most)
                });
                slots[row[0] as usize] = result;
            }
        }
        program
            .outputs
            .iter()
            .map(|&slot| {
                slots
                    .get(slot as usize)
                    .cloned()
                    .unwrap_or(Some(SmallVec::new()))
            })
            .collect()
    }
}
