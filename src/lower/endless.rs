//! Stopping loops and recursions whose end is not known beforehand, and does not come.

use super::limits::{Work, too_large};
use super::{Lowered, Lowerer};
use crate::diagnostic::Span;

/// The share of each limit on work that one of them may use with no end in sight.
const ALLOWANCE: f64 = 0.02;
/// A recursion of fewer calls is not held to the allowance: its work lies in its body.
const FEWEST_CALLS: usize = 200;

/// The differences between the sides of the latest comparisons of data, newest first.
#[derive(Clone, Copy, Default)]
pub struct Gaps([f64; 4]);

impl Gaps {
    #[inline]
    pub fn note(&mut self, gap: f64) {
        self.0 = [gap, self.0[0], self.0[1], self.0[2]];
    }

    /// How many more times the interval since `earlier` must pass for one of them to close.
    fn intervals_left(self, earlier: Gaps) -> f64 {
        let gaps = self.0.into_iter().zip(earlier.0);
        gaps.map(|(now, then)| now / (then - now))
            .filter(|&intervals| intervals >= 0.0)
            .fold(f64::INFINITY, f64::min)
    }
}

/// Where a loop stood when it was last looked at.
#[derive(Default)]
pub struct Watch {
    turns: u64,
    mark: Option<(u64, Work, Gaps)>,
}

/// The calls of one function that are in progress.
#[derive(Clone, Copy, Default)]
pub struct Recursion {
    pub depth: usize,
    /// The calls since the outermost began, and the work before it.
    calls: usize,
    before: Work,
}

impl Lowerer<'_> {
    /// Called once a turn. A loop may pass its allowance while its bound, or a comparison that
    /// is closing, will end it within the limits.
    pub(super) fn verify_ending(
        &mut self,
        watch: &mut Watch,
        most_turns_left: f64,
        span: &Span,
    ) -> Lowered<()> {
        watch.turns += 1;
        let now = (watch.turns, self.own_work(), self.gaps);
        let (turns, before, gaps) = *watch.mark.get_or_insert(now);
        let since = now.1 - before;
        if since.share() <= ALLOWANCE {
            return Ok(());
        }
        watch.mark = Some(now);
        let intervals = most_turns_left / (watch.turns - turns) as f64;
        let intervals = intervals.min(self.gaps.intervals_left(gaps));
        if intervals.is_finite() && (self.work() + since.times(intervals)).share() <= 1.0 {
            return Ok(());
        }
        let message = format!(
            "this loop has not ended after {} turns, and no end is in sight",
            watch.turns
        );
        let fix = "check that its steps change the condition; if it needs this many turns, count them with `for`";
        Err(too_large(span, message, fix).into())
    }

    pub(super) fn enter_function(&mut self, declaration: usize, span: &Span) -> Lowered<()> {
        self.count_step(span)?;
        self.verify_depth(span)?;
        let now = self.own_work();
        let recursion = &mut self.recursions[declaration];
        if recursion.depth == 0 {
            (recursion.calls, recursion.before) = (0, now);
        }
        recursion.calls += 1;
        if recursion.calls > FEWEST_CALLS && (now - recursion.before).share() > ALLOWANCE {
            let message = format!(
                "this recursion has not ended after {} calls",
                recursion.calls
            );
            let fix = "write it as a `let` array, which computes each cell only once";
            return Err(too_large(span, message, fix).into());
        }
        recursion.depth += 1;
        Ok(())
    }
}
