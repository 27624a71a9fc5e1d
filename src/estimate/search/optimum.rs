//! From the start values to the optimum, phase by phase.

use std::ops::Range;

use crate::diagnostic::{Diagnostic, Diagnostics};
use crate::estimate::{Engine, Start, Worker};
use crate::lower::Options;
use crate::minimise::{BoundStatus, Counts, Minimum, Outcome, Precision};
use crate::model::Shape;
use crate::progress::interrupted;

/// The Hessian is dense, and at this size each copy of it takes 3 GB.
const MOST_PARAMETERS: usize = 20_000;
/// A share of a simplex below this has run to its bound of zero.
pub const VANISHED: f64 = 1e-8;

/// Where a search ended. It dereferences to the [`Minimum`].
#[derive(Clone)]
pub struct Optimum {
    pub engine: Engine,
    pub minimum: Minimum,
}

impl std::ops::Deref for Optimum {
    type Target = Minimum;
    fn deref(&self) -> &Minimum {
        &self.minimum
    }
}

impl Engine {
    /// The optimum without its standard errors. A start that gives every parameter skips the phases.
    pub fn optimise(&self, start: &Start) -> Result<Optimum, Diagnostics> {
        self.verify_size()?;
        let x = start.coordinates(&self.model);
        let complete = !start.is_empty() && start.first_gap(&self.model).is_none();
        let phases = if complete {
            Vec::new()
        } else {
            self.early_phases()?
        };
        let minimum = self.worker().optimise(&phases, x);
        if minimum.outcome == Outcome::BadStart {
            return Err(self.explain_search(&minimum.x).into());
        }
        self.verify_not_cancelled()?;
        Ok(Optimum {
            engine: self.clone(),
            minimum,
        })
    }

    /// Where a cancelled search stopped means nothing.
    pub fn verify_not_cancelled(&self) -> Result<(), Diagnostic> {
        match self.spec.cancel.is_cancelled() {
            true => Err(interrupted("stopped before the fit was finished")),
            false => Ok(()),
        }
    }

    fn verify_size(&self) -> Result<(), Diagnostic> {
        let largest = self
            .model
            .unknowns
            .iter()
            .filter(|unknown| !unknown.random)
            .max_by_key(|unknown| unknown.cells.len());
        let Some(largest) = largest.filter(|_| self.searched() > MOST_PARAMETERS) else {
            return Ok(());
        };
        let message = format!(
            "the model has {} parameters, and at most {MOST_PARAMETERS} can be fitted",
            self.searched()
        );
        Err(Diagnostic::error("too_many_parameters", message)
            .at(
                &largest.quantity.span,
                format!("{} cells", largest.cells.len()),
            )
            .help(
                "make a large array `random`, with a `process`: random effects have no such limit",
            ))
    }

    /// An engine for each phase before the last, with the coordinates of later phases fixed.
    pub fn early_phases(&self) -> Result<Vec<Engine>, Diagnostics> {
        let coordinates = &self.model.coordinates;
        let mut phases: Vec<u32> = coordinates.iter().map(|each| each.phase).collect();
        phases.sort_unstable();
        phases.dedup();
        let last = phases.pop().unwrap_or(1);
        if self.model.reads_phase {
            phases = (phases.first().copied().unwrap_or(last)..last).collect();
        }
        let engine = |phase: u32| {
            let options = Options {
                phase: Some(phase),
                ..self.options.clone()
            };
            let engine = if self.model.reads_phase {
                Engine::new(&self.spec, &options)?
            } else {
                self.clone()
            };
            Ok(engine.until_phase(phase))
        };
        phases.into_iter().map(engine).collect()
    }
}

impl Worker {
    /// A cold search, through `phases` and then with every parameter free.
    pub fn optimise(&mut self, phases: &[Engine], x: Vec<f64>) -> Minimum {
        let mut minimum = self.through(phases, x.clone());
        if !self.engine.model.has_random_effects() {
            return minimum;
        }
        // A variance can be trapped near 0: while the others are held, or by a start that is far too small.
        if !phases.is_empty() && may_be_trapped(&minimum) {
            minimum = lower(minimum, self.through(&[], x.clone()));
        }
        if may_be_trapped(&minimum)
            && let Some(rescaled) = self.rescaled(&x)
        {
            minimum = lower(minimum, self.through(&[], rescaled));
        }
        self.widen_spreads(minimum)
    }

    /// A start of the right order of magnitude, if this one is not. Each coordinate in turn takes
    /// ever longer steps, which cross the plateaus where a gradient is no guide.
    fn rescaled(&mut self, start: &[f64]) -> Option<Vec<f64>> {
        /// A smaller change in the objective is no reason to move, or to turn back.
        const MARKED: f64 = 0.5;
        const SWEEPS: usize = 3;
        let coordinates = self.engine.coordinates.clone();
        let mut gradient = vec![0.0; start.len()];
        self.surface.restart(start);
        let mut value = |x: &[f64]| {
            let value = self.surface.gradient(x, &mut gradient);
            (value.is_finite() && self.rounding(x) < 1e-6).then_some(value)
        };
        let (mut best, mut lowest) = (start.to_vec(), value(start)?);
        let free = || (coordinates.iter().enumerate()).filter(|(_, each)| !each.is_fixed());
        for (i, within) in (0..SWEEPS).flat_map(|_| free()) {
            for sign in [1.0, -1.0] {
                let (mut x, origin) = (best.clone(), best[i]);
                for doublings in 0..if within.transformed { 5 } else { 24 } {
                    let step = sign * within.stride(origin) * 2f64.powi(doublings);
                    let next = (origin + step).clamp(within.lower, within.upper);
                    let moved = std::mem::replace(&mut x[i], next) != next;
                    match moved.then(|| value(&x)).flatten() {
                        Some(value) if value < lowest - MARKED => (best[i], lowest) = (next, value),
                        Some(value) if value < lowest + MARKED => {}
                        _ => break,
                    }
                }
            }
        }
        (best != start).then_some(best)
    }

    fn through(&mut self, phases: &[Engine], mut x: Vec<f64>) -> Minimum {
        let mut counts = Counts::default();
        for phase in phases {
            let found = if phase.has_objective_of(&self.engine) {
                self.search(&phase.coordinates, &x, Precision::Rough, None)
            } else {
                phase
                    .worker()
                    .search(&phase.coordinates, &x, Precision::Rough, None)
            };
            counts += found.counts;
            x = found.x;
        }
        let coordinates = self.engine.coordinates.clone();
        let mut minimum = self.search(&coordinates, &x, Precision::Full, None);
        if let Some(revived) = self.revive_shares(&minimum) {
            counts += minimum.counts;
            minimum = self.search(&coordinates, &revived, Precision::Full, None);
        }
        minimum.counts += counts;
        minimum
    }

    /// Each simplex, as a range of outputs, with its first coordinate.
    pub(in crate::estimate) fn simplexes(&self) -> Vec<(Range<usize>, usize)> {
        let (mut first, mut found) = (0, Vec::new());
        for unknown in &self.engine.model.unknowns {
            if unknown.shape == Shape::Simplex && !unknown.random {
                let groups = unknown.groups.iter();
                found.extend(
                    groups.map(|(cells, at)| (first + cells.start..first + cells.end, *at)),
                );
            }
            first += unknown.cells.len();
        }
        found
    }

    /// A share near zero has no gradient even where it should grow. Gives a lower point if one does.
    fn revive_shares(&mut self, minimum: &Minimum) -> Option<Vec<f64>> {
        let simplexes = self.simplexes();
        if simplexes.is_empty() || !minimum.outcome.is_minimum() {
            return None;
        }
        let values = self.values(&minimum.x);
        let mut gradient = vec![0.0; minimum.x.len()];
        let (mut best, mut lowest) = (minimum.x.clone(), minimum.value - 1e-8);
        for (cells, first) in simplexes {
            let mut shares = values[cells].to_vec();
            for cell in 0..shares.len() {
                if shares[cell] >= VANISHED {
                    continue;
                }
                let share = std::mem::replace(&mut shares[cell], 1e-5);
                let mut x = best.clone();
                x[first..][..shares.len() - 1]
                    .copy_from_slice(&Shape::Simplex.coordinates(&shares));
                let value = self.surface.gradient(&x, &mut gradient);
                if value < lowest {
                    (best, lowest) = (x, value);
                } else {
                    shares[cell] = share;
                }
            }
        }
        (best != minimum.x).then_some(best)
    }
}

fn may_be_trapped(minimum: &Minimum) -> bool {
    let is_bound = |each: &BoundStatus| !matches!(each, BoundStatus::Interior | BoundStatus::Fixed);
    minimum.outcome != Outcome::Cancelled
        && (!minimum.outcome.is_minimum() || minimum.statuses.iter().any(is_bound))
}

/// The better of two searches, with the effort of both. A minimum does not displace a search that
/// failed well below it.
fn lower(mut first: Minimum, mut second: Minimum) -> Minimum {
    let margin = if first.outcome.is_minimum() {
        -1e-6
    } else {
        0.1
    };
    let is_lower = first.outcome == Outcome::BadStart || second.value < first.value + margin;
    if second.outcome.is_minimum() && is_lower {
        std::mem::swap(&mut first, &mut second);
    }
    first.counts += second.counts;
    first
}
