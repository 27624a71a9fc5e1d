//! The conditions under which compiled code stays inside its arrays.

use super::Program;

impl Program {
    /// Checks every slot of every instance. A failure is a fault in the planner.
    pub fn validate(&self) -> Result<(), &'static str> {
        let require = |holds: bool, what: &'static str| if holds { Ok(()) } else { Err(what) };
        let is_ordered = self.inputs == self.sums.start
            && self.sums.end <= self.first_result
            && self.first_result <= self.varying;
        require(is_ordered, "the regions are in order")?;
        let most_slots = u32::MAX as usize / size_of::<f64>();
        require(self.slots() <= most_slots, "a slot's offset fits 32 bits")?;
        let is_slot = |&slot: &u32| (slot as usize) < self.slots();
        require(self.outputs.iter().all(is_slot), "outputs are slots")?;
        let (mut written, mut sums_read) = (self.first_result, vec![false; self.sums.len()]);
        for step in &self.steps {
            let (kernel, before) = (self.kernel(step), written);
            require(
                (step.count > 0) == step.block.is_none(),
                "a step has instances or a block",
            )?;
            let is_classed = kernel.varying.len() == kernel.formula.operands();
            require(is_classed, "every operand is data or varies")?;
            for row in self.rows(step) {
                let output = row[0] as usize;
                if kernel.accumulates {
                    require(self.sums.contains(&output), "terms add to a sum")?;
                } else {
                    let is_next = output == written && output < self.varying;
                    require(is_next, "results are consecutive")?;
                    written += 1;
                }
                for (&slot, &varying) in row[1..].iter().zip(&kernel.varying) {
                    let slot = slot as usize;
                    let is_ready = match varying {
                        true => slot < before,
                        false => (self.varying..self.slots()).contains(&slot),
                    };
                    require(is_ready, "operands are data, or earlier results")?;
                    if self.sums.contains(&slot) {
                        sums_read[slot - self.sums.start] = true;
                    }
                }
            }
            let is_read = |row: &[u32]| sums_read[row[0] as usize - self.sums.start];
            let is_late = kernel.accumulates && self.rows(step).any(is_read);
            require(!is_late, "a sum is whole before it is read")?;
        }
        require(written == self.varying, "every result is written")
    }
}

#[cfg(test)]
mod tests {
    use super::Program;
    use crate::testing::lower;

    fn program() -> Program {
        let text = "param a = 1  param b = 2  penalty p = log(sum(i in 1..9: exp(a * i) / b))";
        let model = lower(text).1;
        Program::new(&model.graph, &model.inputs(), &[model.objective])
    }

    #[test]
    fn a_slot_outside_the_arrays_is_found_wherever_it_is() {
        assert_eq!(program().validate(), Ok(()));
        let mut program = program();
        let outside = program.slots() as u32;
        for at in 0..program.table.len() {
            let slot = std::mem::replace(&mut program.table[at], outside);
            assert!(program.validate().is_err(), "entry {at}");
            program.table[at] = slot;
        }
        program.outputs[0] = outside;
        assert!(program.validate().is_err());
    }

    #[test]
    fn a_step_that_runs_too_early_is_found() {
        for at in 1..program().steps.len() {
            let mut program = program();
            program.steps.swap(at - 1, at);
            assert!(program.validate().is_err(), "step {at}");
        }
    }
}
