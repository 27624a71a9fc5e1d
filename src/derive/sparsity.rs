//! Which derivatives can be other than 0.

use smallvec::SmallVec;

use super::{Compiled, Evaluator};
use crate::jit::Machine;
use crate::program::{Block, Task, Work};

/// For each step: whether any of its results reaches an operand that has a second derivative.
pub fn nonlinear_steps(machine: &Machine, order: u8) -> Vec<bool> {
    let program = machine.program();
    let (mut slots, mut steps) = (
        vec![false; program.varying],
        vec![false; program.steps.len()],
    );
    for (step, nonlinear) in program.steps.iter().zip(&mut steps).rev() {
        if let Some(block) = &step.block {
            *nonlinear = slots[block.results.clone()].contains(&true);
            if *nonlinear || matches!(block.work, Work::Apply(..)) {
                block
                    .operands()
                    .filter(|&slot| slot < program.varying)
                    .for_each(|slot| slots[slot] = true);
            }
        }
        let listed = machine.partials(Task::Partials(order), step);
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

/// Gives each of the slots `to` all that the slots `from` have.
fn share(
    sets: &mut [Set],
    from: impl Iterator<Item = usize>,
    to: impl Iterator<Item = usize>,
    mut all: Set,
) {
    from.for_each(|slot| all.add(sets.get_mut(slot).map_or(&[], Set::order)));
    for slot in to {
        sets.get_mut(slot)
            .into_iter()
            .for_each(|set| set.add(all.order()));
    }
}

/// Every result of an operation is taken to depend on every operand.
fn pass_forward(block: &Block, sets: &mut [Set]) {
    match block.work {
        Work::Apply(..) => share(
            sets,
            block.operands(),
            block.results.clone(),
            Set::default(),
        ),
        Work::Gather(_) => block
            .operands()
            .zip(block.results.clone())
            .for_each(|(from, to)| share(sets, from..from + 1, to..to + 1, Set::default())),
    }
}

fn pass_backward(block: &Block, values: &mut [Set], adjoints: &mut [Set]) {
    if let Work::Gather(_) = block.work {
        return block
            .operands()
            .zip(block.results.clone())
            .for_each(|(to, from)| share(adjoints, from..from + 1, to..to + 1, Set::default()));
    }
    let mut all = Set::default();
    block
        .operands()
        .for_each(|slot| all.add(values.get_mut(slot).map_or(&[], Set::order)));
    let moved = block
        .operands()
        .filter(|&slot| values.get(slot).is_some_and(|set| !set.members.is_empty()));
    share(adjoints, block.results.clone(), moved, all);
}

impl Compiled {
    /// For each of these random effects: the places in the same list of those that share a second derivative with it.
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
            .skip(program.outer_steps)
            .filter(|(_, nonlinear)| **nonlinear)
        {
            step.block
                .iter()
                .for_each(|block| pass_forward(block, &mut values));
            let listed = machine.partials(Task::Partials(order), step);
            for row in program.rows(step) {
                let mut result = std::mem::take(&mut values[row[0] as usize]);
                listed
                    .first
                    .iter()
                    .for_each(|&([a], _)| result.add(values[row[a] as usize].order()));
                values[row[0] as usize] = result;
            }
        }
        for step in program.steps[program.outer_steps..].iter().rev() {
            step.block
                .iter()
                .for_each(|block| pass_backward(block, &mut values, &mut adjoints));
            let (listed, accumulates) = (
                machine.partials(Task::Partials(order), step),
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
            if let Some(block) = batch.block
                && block.operands().any(|slot| {
                    slots
                        .get(slot)
                        .is_some_and(|own| own.as_ref().is_none_or(|own| !own.is_empty()))
                })
            {
                slots[block.results.clone()].fill(None);
            }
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
