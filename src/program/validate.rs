//! The conditions under which compiled code stays inside its arrays.

use super::Program;

impl Program {
    /// Checks every slot of every instance. A failure is a fault in the planner.
    pub fn validate(&self) -> Result<(), &'static str> {
        let require = |holds: bool, what: &'static str| if holds { Ok(()) } else { Err(what) };
        require(
            self.inputs == self.sums.start && self.sums.end <= self.varying,
            "the regions are in order",
        )?;
        require(
            self.slots() <= u32::MAX as usize / size_of::<f64>(),
            "a slot's offset fits 32 bits",
        )?;
        require(
            self.outputs
                .iter()
                .all(|&slot| (slot as usize) < self.slots()),
            "outputs are slots",
        )?;
        let mut written = self.sums.end;
        for step in &self.steps {
            let (kernel, before) = (self.kernel(step), written);
            require(step.count > 0, "a step has instances")?;
            for row in self.rows(step) {
                let output = row[0] as usize;
                if kernel.accumulates {
                    require(self.sums.contains(&output), "terms add to a sum")?;
                } else {
                    require(
                        output == written && output < self.varying,
                        "results are consecutive",
                    )?;
                    written += 1;
                }
                for (&slot, &varying) in row[1..].iter().zip(&kernel.varying) {
                    let allowed = if varying {
                        0..before
                    } else {
                        self.varying..self.slots()
                    };
                    require(
                        allowed.contains(&(slot as usize)),
                        "operands are data, or earlier results",
                    )?;
                }
            }
        }
        Ok(())
    }
}
