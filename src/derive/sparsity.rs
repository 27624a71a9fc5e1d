//! Which derivatives can be other than 0.

use crate::jit::Machine;

/// For each step: whether any of its results reaches an operand that has a second derivative.
pub fn curved_steps(machine: &Machine, order: u8) -> Vec<bool> {
    let program = machine.program();
    let (mut slots, mut steps) = (
        vec![false; program.varying],
        vec![false; program.steps.len()],
    );
    for (step, curved) in program.steps.iter().zip(&mut steps).rev() {
        let listed = machine.partials(order, step);
        for row in program.rows(step) {
            if slots[row[0] as usize] {
                *curved = true;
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
