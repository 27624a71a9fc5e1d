//! Limits on the work of a section, and the early refusal of loops and recursion that would pass them.

use rustc_hash::FxHashMap;

use super::effects::Effects;
use super::machine::Machine;
use super::stop::{Outcome, beyond_limit};
use super::value::Value;
use crate::admb::syntax::{Binary, Expression, ExpressionKind, Function, Statement, Unary};

/// Work is counted in operations on cells, and a step, such as a statement, is worth this many.
pub const STEP: usize = 16;
const MOST_STEPS: usize = 50_000_000;
/// What a loop or a recursion may take without being seen to near its end: a few tenths of a second.
const STEPS_ON_TRUST: usize = 2_000_000;
/// A search that converges needs fewer passes, however long each is.
const PASSES_ON_TRUST: usize = 200;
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
    /// For each function that is running, by address: the work at its outermost call.
    running: FxHashMap<usize, usize>,
}

#[derive(Clone, Copy)]
pub struct Loop<'t> {
    pub condition: Option<&'t Expression>,
    pub step: Option<&'t Expression>,
    pub body: &'t Statement,
}

/// The progress of one run of a loop. It is looked at each time that the loop's work doubles.
pub struct Progress {
    start: usize,
    passes: usize,
    next_look: usize,
    /// The work at the last look, and how far each comparison in the condition then was from turning.
    last_look: Option<(usize, Vec<f64>)>,
}

impl<'t> Machine<'t> {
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

    /// Runs a function's body, unless the function has been calling itself for too long.
    pub fn called<T>(
        &mut self,
        function: &Function,
        run: impl FnOnce(&mut Self) -> Outcome<T>,
    ) -> Outcome<T> {
        self.spend(STEP)?;
        let (address, work) = (std::ptr::from_ref(function).addr(), self.effort.work);
        match self.effort.running.get(&address) {
            Some(start) if work - start > STEPS_ON_TRUST * STEP => Err(beyond_limit(&format!(
                "takes more than {STEPS_ON_TRUST} steps in `{}`, which calls itself",
                function.name
            ))),
            Some(_) => run(self),
            None => {
                self.effort.running.insert(address, work);
                let outcome = run(self);
                self.effort.running.remove(&address);
                outcome
            }
        }
    }

    pub fn start_loop(&self) -> Progress {
        Progress {
            start: self.effort.work,
            passes: 0,
            next_look: self.effort.work + STEPS_ON_TRUST * STEP / 2,
            last_look: None,
        }
    }

    /// Counts a pass. A long loop may go on only if, at its present rate, it will end within the section's limit.
    pub fn end_pass(&mut self, progress: &mut Progress, running: Loop<'t>) -> Outcome<()> {
        progress.passes += 1;
        let work = self.effort.work;
        if work < progress.next_look {
            return Ok(());
        }
        progress.next_look = work + (work - progress.start);
        let distances = running
            .condition
            .map_or_else(Vec::new, |each| self.distances(each));
        let Some((earlier, before)) = progress.last_look.replace((work, distances.clone())) else {
            return Ok(());
        };
        let nearing = distances
            .iter()
            .zip(&before)
            .filter(|(now, before)| now < before);
        let work_left = nearing
            .map(|(now, before)| now / (before - now) * (work - earlier) as f64)
            .reduce(f64::min);
        let will_end =
            work_left.is_some_and(|left| work as f64 + left <= (MOST_STEPS * STEP) as f64);
        if will_end || progress.passes < PASSES_ON_TRUST && self.may_end_abruptly(running) {
            return Ok(());
        }
        let stop = beyond_limit(&match work_left {
            Some(_) => format!("has a loop that would take more than {MOST_STEPS} steps"),
            None => format!("has a loop that is no nearer its end after {STEPS_ON_TRUST} steps"),
        });
        Err(running
            .condition
            .into_iter()
            .fold(stop, |stop, condition| stop.at(&condition.span)))
    }

    /// False for a loop that only counts, or has no test, and cannot be left from inside.
    fn may_end_abruptly(&mut self, running: Loop<'t>) -> bool {
        let counts = |step: &Expression| {
            matches!(
                step.kind,
                ExpressionKind::Unary(..)
                    | ExpressionKind::Assign(Some(Binary::Add | Binary::Subtract), ..)
            )
        };
        let is_constant =
            |condition: &Expression| matches!(condition.kind, ExpressionKind::Integer(_));
        let is_steady =
            running.step.is_some_and(counts) || running.condition.is_none_or(is_constant);
        !is_steady || Effects::of(self, running.body).jumps
    }

    /// The gap between the sides of each comparison in a condition. NaN where it cannot be found without effects.
    fn distances(&mut self, condition: &'t Expression) -> Vec<f64> {
        use Binary::{And, Greater, GreaterOrEqual, Less, LessOrEqual, NotEqual, Or};
        match &condition.kind {
            ExpressionKind::Binary(And | Or, left, right) => {
                [self.distances(left), self.distances(right)].concat()
            }
            ExpressionKind::Binary(
                Less | LessOrEqual | Greater | GreaterOrEqual | NotEqual,
                left,
                right,
            ) => {
                vec![(self.peek(left) - self.peek(right)).abs()]
            }
            _ => Vec::new(),
        }
    }

    fn peek(&mut self, expression: &'t Expression) -> f64 {
        use Unary::{PostDecrement, PostIncrement, PreDecrement, PreIncrement};
        if let ExpressionKind::Unary(
            PreIncrement | PreDecrement | PostIncrement | PostDecrement,
            counter,
        ) = &expression.kind
        {
            return self.peek(counter);
        }
        let mut is_plain = true;
        expression.walk(&mut |part| {
            is_plain &= match &part.kind {
                ExpressionKind::Assign(..) | ExpressionKind::Binary(Binary::ShiftRight, ..) => {
                    false
                }
                ExpressionKind::Unary(operator, _) => operator.step().is_none(),
                ExpressionKind::Method { arguments, .. } => arguments.is_empty(),
                ExpressionKind::Name(name) => {
                    !self.functions.contains_key(name.as_str())
                        && !matches!(self.variable_here(name), Some(Value::Generator(_)))
                }
                _ => true,
            }
        });
        let value = is_plain.then(|| self.operand(expression).ok()?.number().ok());
        value.flatten().unwrap_or(f64::NAN)
    }
}
