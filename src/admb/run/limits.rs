//! Limits on the work of a section.

use super::machine::Machine;
use super::stop::{Outcome, beyond_limit};

/// Work is counted in operations on cells, and a step, such as a statement, is worth this many.
pub const STEP: usize = 16;
const MOST_STEPS: usize = 50_000_000;
const DEEPEST_NESTING: usize = 4000;
const MOST_CELLS: f64 = 2e7;
/// Larger arrays cost a step for each cell, which bounds the memory of a section.
const SMALL_ARRAY: f64 = 1e5;
/// What a row takes beyond its own cells, in cells.
const ROW_CELLS: f64 = 12.0;

#[derive(Default)]
pub struct Effort {
    /// Since the section began.
    pub work: usize,
    depth: usize,
}

impl Machine<'_> {
    pub fn spend(&mut self, work: usize) -> Outcome<()> {
        self.effort.work = self.effort.work.saturating_add(work);
        if self.effort.work > MOST_STEPS * STEP {
            return Err(beyond_limit(&format!(
                "takes more than {MOST_STEPS} steps in one section"
            )));
        }
        Ok(())
    }

    /// Pays for an array before it is made.
    pub fn spend_on_array(&mut self, cells: f64, rows: f64) -> Outcome<()> {
        let size = cells + ROW_CELLS * rows;
        if cells > MOST_CELLS {
            return Err(beyond_limit(&format!("asks for an array of {cells} cells")));
        } else if size > 2.0 * MOST_CELLS {
            return Err(beyond_limit(&format!("asks for an array of {rows} rows")));
        }
        self.spend(size as usize * if size > SMALL_ARRAY { STEP } else { STEP / 4 })
    }

    /// Runs one level deeper, within what the stack can hold.
    pub fn nested<T>(&mut self, run: impl FnOnce(&mut Self) -> Outcome<T>) -> Outcome<T> {
        if self.effort.depth >= DEEPEST_NESTING {
            let limit = format!("nests calls and expressions more than {DEEPEST_NESTING} deep");
            return Err(beyond_limit(&limit));
        }
        self.effort.work += STEP / 4;
        self.effort.depth += 1;
        let outcome = run(self);
        self.effort.depth -= 1;
        outcome
    }
}
