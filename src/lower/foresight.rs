//! Running over a known number of members, and foreseeing that it will pass a limit.
//!
//! When the pace of the loops in progress points past a limit, they are skimmed: only a few turns
//! are run, spread over what is left, and those between are charged the lesser work of their
//! neighbours. That either passes the limit at once or was a false alarm. Skimming spoils the
//! model, so after a false alarm lowering starts again, without foresight.

use super::limits::Work;
use super::{Lowered, Lowerer, Stop};
use crate::diagnostic::Span;

/// The share of a limit that a loop uses before its pace is believed.
const TRIAL: f64 = 0.005;
/// Evaluations between two looks at the pace.
const LOOK_EVERY: u64 = 1 << 14;
/// Where the turns that are run lie in the range. Uneven, so as not to fall in step with a cycle.
const PROBES: [f64; 6] = [0.073, 0.211, 0.389, 0.607, 0.823, 1.0];
/// Skimming fewer turns than this saves nothing.
const FEWEST_SKIMMED: usize = 20;

/// How the turns of a loop bear on one another.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Turns {
    /// The cells of an array, or the terms of a sum.
    Independent,
    /// A `for`, in which a turn may be steered by what earlier ones assigned.
    Stepwise,
    /// Every turn must be run, as any may be the last. Nor is anything within one left out.
    Unbroken,
}

/// Runs the turn at a position, and says whether to go on.
pub type Turn<'t, 'a> = dyn FnMut(&mut Lowerer<'a>, usize) -> Lowered<bool> + 't;

struct Loop {
    turns: Turns,
    before: Work,
    count: usize,
    position: usize,
}

#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub enum Mode {
    #[default]
    Watching,
    Off,
    /// From the loop at this level inwards.
    Skimming(usize),
    /// Skimming every loop to the end of the spec.
    Surveying,
}

#[derive(Default)]
pub struct Foresight {
    pub mode: Mode,
    /// The loops in progress, outermost first.
    loops: Vec<Loop>,
    /// A hash of the numbers that have steered control: conditions, comparisons and ranges.
    pub course: u64,
}

impl Foresight {
    pub fn new(mode: Mode) -> Self {
        Self {
            mode,
            ..Self::default()
        }
    }

    #[inline]
    pub fn is_skimming(&self) -> bool {
        matches!(self.mode, Mode::Skimming(_) | Mode::Surveying)
    }

    #[inline]
    pub fn steer(&mut self, bits: u64) {
        // The multiplier of Fibonacci hashing.
        self.course = (self.course.rotate_left(5) ^ bits).wrapping_mul(0x9e37_79b9_7f4a_7c15);
    }

    /// The turns after this one in the innermost loop.
    pub fn turns_left(&self) -> usize {
        let innermost = self.loops.last();
        innermost.map_or(0, |each| each.count - each.position - 1)
    }

    /// The level of the outermost loop that lies within every unbroken one.
    fn first_breakable(&self) -> usize {
        let unbroken = |each: &Loop| each.turns == Turns::Unbroken;
        self.loops.iter().rposition(unbroken).map_or(0, |at| at + 1)
    }

    fn may_skim(&self) -> bool {
        match self.mode {
            Mode::Watching | Mode::Off => false,
            Mode::Skimming(level) => self.first_breakable() <= level,
            Mode::Surveying => self.first_breakable() == 0,
        }
    }

    pub fn survey(&mut self) {
        if self.mode == Mode::Watching {
            self.mode = Mode::Surveying;
        }
    }

    pub fn is_in_loop(&self) -> bool {
        !self.loops.is_empty()
    }

    /// Starts to skim if the loops would pass a limit at their pace so far. The innermost is between turns.
    #[cold]
    fn look_ahead(&mut self, now: Work) {
        let level = self.first_breakable();
        let (Mode::Watching, Some(innermost)) = (self.mode, self.loops[level..].last()) else {
            return;
        };
        let ahead = self.loops[level..].iter().rev();
        let ahead = ahead.fold(Work::default(), |ahead, each| {
            let begun = each.position + 1;
            let to_come = (each.count - begun) as f64 / begun as f64;
            ahead + (now - each.before + ahead).times(to_come)
        });
        if (now - innermost.before).share() > TRIAL && (now + ahead).share() > 1.0 {
            self.mode = Mode::Skimming(level);
        }
    }
}

/// The work for each cell of the large arrays so far, by which those still to come are judged.
pub struct Pace {
    work: Work,
    cells: f64,
    cells_left: f64,
}

impl Pace {
    /// The work of a smaller array says little of others.
    const FEWEST_CELLS: f64 = 1e4;

    pub fn new(sizes: &[f64]) -> Self {
        Self {
            work: Work::default(),
            cells: 0.0,
            cells_left: sizes
                .iter()
                .filter(|&&cells| cells >= Self::FEWEST_CELLS)
                .sum(),
        }
    }

    /// Notes one declaration's cells and work.
    pub fn points_past_limit(&mut self, cells: f64, work: Work, now: Work) -> bool {
        if cells < Self::FEWEST_CELLS {
            return false;
        }
        self.work = self.work + work;
        self.cells += cells;
        self.cells_left -= cells;
        let ahead = self.work.times(self.cells_left / self.cells);
        self.work.share() > TRIAL && (now + ahead).share() > 1.0
    }
}

impl<'a> Lowerer<'a> {
    /// Runs `count` turns in order. False if one of them ended the loop.
    pub(super) fn run_turns(
        &mut self,
        count: usize,
        turns: Turns,
        span: &Span,
        turn: &mut Turn<'_, 'a>,
    ) -> Lowered<bool> {
        let (level, before) = (self.foresight.loops.len(), self.work());
        self.foresight.loops.push(Loop {
            turns,
            before,
            count,
            position: 0,
        });
        let (mut going, mut next_look) = (Ok(true), before.evaluations + LOOK_EVERY);
        for position in 0..count {
            if self.foresight.may_skim() && count - position >= FEWEST_SKIMMED {
                going = self.skim(position..count, turns, span, turn).map(|()| true);
                break;
            }
            self.foresight.loops[level].position = position;
            self.count_evaluations(1);
            going = self.verify_work(span).and_then(|()| turn(self, position));
            if !matches!(going, Ok(true)) {
                break;
            }
            if self.budget.counted.evaluations > next_look {
                let now = self.work();
                next_look = now.evaluations + LOOK_EVERY;
                self.foresight.look_ahead(now);
            }
        }
        self.foresight.loops.pop();
        match going {
            // A false alarm, which `lower` answers by starting again.
            Ok(_) if self.foresight.mode == Mode::Skimming(level) => Err(Stop::Reported),
            _ => going,
        }
    }

    /// Runs over the cells of a box one subscript within another, so that a skim takes the same
    /// columns of every row, and sees what the rows share.
    pub(super) fn run_cells(
        &mut self,
        shape: &[usize],
        row: usize,
        span: &Span,
        turn: &mut Turn<'_, 'a>,
    ) -> Lowered<bool> {
        let Some((&count, inner)) = shape.split_first() else {
            return turn(self, row);
        };
        self.run_turns(count, Turns::Independent, span, &mut |this, position| {
            this.run_cells(inner, row * count + position, span, turn)
        })
    }

    #[cold]
    fn skim(
        &mut self,
        rest: std::ops::Range<usize>,
        turns: Turns,
        span: &Span,
        turn: &mut Turn<'_, 'a>,
    ) -> Lowered<()> {
        let mut probe = |this: &mut Self, position: usize| -> Lowered<(Work, u64)> {
            let (before, outer) = (this.work(), std::mem::take(&mut this.foresight.course));
            this.count_evaluations(1);
            turn(this, position)?;
            let course = this.foresight.course;
            this.foresight.steer(outer);
            Ok((this.work() - before, course))
        };
        // Turns can be left out only if one takes the same course whether or not the one before has run.
        let early = (turns == Turns::Stepwise).then(|| probe(self, rest.start + 1));
        let early = early.transpose()?;
        let (mut last, mut pace) = (rest.start, probe(self, rest.start)?.0);
        if let Some((_, course)) = early
            && course != probe(self, rest.start + 1)?.1
        {
            return self.charge(Work::steps(rest.len() as f64), span);
        }
        for fraction in PROBES {
            let position = ((rest.end - 1) as f64 * fraction) as usize;
            if position < last + 2 {
                continue;
            }
            // The turn before it makes whatever neighbours share.
            probe(self, position - 1)?;
            let work = probe(self, position)?.0;
            self.charge(pace.least(work).times((position - last - 2) as f64), span)?;
            (last, pace) = (position, work);
        }
        Ok(())
    }

    fn charge(&mut self, work: Work, span: &Span) -> Lowered<()> {
        self.budget.counted = self.budget.counted + work;
        self.verify_work(span)
    }
}
