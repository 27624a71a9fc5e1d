//! How a search ends: at a minimum, after an escape and a fresh start, or stalled.

use super::merit::Merit;
use super::search::Search;
use super::tolerance::TOLERABLE;
use super::{Outcome, Precision};

/// How often a search may start afresh from a saddle, a plateau or a crease.
const MOST_ESCAPES: usize = 40;

impl Search {
    /// The gradient has vanished: stops, unless this is a saddle, a plateau or a point of inflection.
    pub fn finish(&mut self, merit: &mut Merit) -> Option<Outcome> {
        if self.escapes < MOST_ESCAPES
            && (self.leave_saddle(merit)
                || self.leave_plateau(merit)
                || self.leave_inflection(merit))
        {
            return self.restart();
        }
        if self.fresh && self.precision != Precision::Rough {
            self.polish(merit);
        }
        if self.precision != Precision::Rough {
            self.rest_on_bounds(merit);
        }
        Some(Outcome::Converged)
    }

    fn restart(&mut self) -> Option<Outcome> {
        self.escapes += 1;
        (self.fresh, self.renew, self.idle_cycles) = (false, true, 0);
        None
    }

    /// Newton steps too short for the value to notice or the Hessian to change, judged by the gradient.
    fn polish(&mut self, merit: &mut Merit) {
        for _ in 0..3 {
            if self.decrement <= 1e-6 * self.tolerances().0 {
                return;
            }
            for (i, coordinate) in self.coordinates.iter().enumerate() {
                let step = if self.drifts[i].is_some() {
                    0.0
                } else {
                    self.direction[i]
                };
                self.trial.x[i] = coordinate.clamp(self.point.x[i] + step);
            }
            if !self.trial.evaluate(merit) || self.trial.value > self.point.value + self.noise() {
                return;
            }
            std::mem::swap(&mut self.point, &mut self.trial);
            self.update_active_set();
            let decrement = self.choose_direction();
            if decrement >= self.decrement {
                std::mem::swap(&mut self.point, &mut self.trial);
                return;
            }
            self.decrement = decrement;
            if self.effort.accuracy > 1e-10 {
                return;
            }
        }
    }

    /// Newton's direction leads nowhere, though the gradient has not vanished.
    pub fn rescue(&mut self, merit: &mut Merit) -> Option<Outcome> {
        if self.decrement <= TOLERABLE * self.magnitude() + self.noise() + 100.0 * self.rounding() {
            return self.finish(merit);
        }
        let (before, newton) = (self.point.value, self.direction.clone());
        let on_crease = self.follow_crease(merit);
        self.fresh &= self.point.value == before;
        if on_crease {
            return Some(Outcome::Kink);
        }
        self.descend_steeply(merit);
        self.fresh &= self.point.value == before;
        if before - self.point.value > 10.0 * self.noise() && self.escapes < MOST_ESCAPES {
            return self.restart();
        }
        self.direction = newton;
        Some(Outcome::Stalled)
    }
}
