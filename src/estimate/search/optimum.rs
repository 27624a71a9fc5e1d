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
        // A variance that collapses while the others are held can be trapped at its bound.
        let has_random = self.engine.model.coordinates.iter().any(|each| each.random);
        let is_bound =
            |status: &BoundStatus| !matches!(status, BoundStatus::Interior | BoundStatus::Fixed);
        if has_random && !phases.is_empty() && minimum.statuses.iter().any(is_bound) {
            let mut other = self.through(&[], x);
            if other.outcome.is_minimum() && other.value < minimum.value - 1e-6 {
                std::mem::swap(&mut minimum, &mut other);
            }
            minimum.counts += other.counts;
        }
        minimum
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
