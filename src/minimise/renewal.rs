//! When a new Hessian, or a new factor of it, is worth its cost.

use std::sync::Arc;

use super::curvature::{Curvature, Factor};
use super::merit::Merit;
use super::search::Search;
use crate::math::dense::dot;

/// What has happened since the Hessian was last renewed.
#[derive(Default)]
pub struct Cycle {
    pub steps: usize,
    /// In gradients.
    pub spent: f64,
    first_value: f64,
    least_decrement: f64,
    /// Steps in a row that lowered neither the value nor the decrement.
    pub idle: usize,
    /// Recent fall of the log decrement, a step.
    pace: f64,
}

impl Search {
    pub(super) fn note_decrement(&mut self, before: f64) {
        let cycle = &mut self.cycle;
        let fall = (before / self.decrement).ln();
        if fall.is_finite() {
            cycle.pace += 0.25 * (fall - cycle.pace);
        }
        if self.decrement < 0.5 * cycle.least_decrement {
            (cycle.least_decrement, cycle.idle) = (self.decrement, 0);
        } else {
            cycle.idle += 1;
        }
    }

    /// In gradients. Triangular solves run at a fraction of the speed of a factorisation.
    pub(super) fn solve_cost(&self) -> f64 {
        let size = self.point.x.len() as f64;
        let solves = if self.curvature.is_some() { 1.0 } else { 0.0 };
        solves * 6.0 * size * size / self.effort.gradient
    }

    fn factor_cost(&self) -> f64 {
        let size = self.point.x.len() as f64;
        size * size * (size / 3.0 + 30.0) / self.effort.gradient
    }

    pub(super) fn is_due(&self) -> bool {
        let cost = self.effort.hessian + 2.0 * self.factor_cost();
        let allowance = if self.patience > 1.0 {
            self.patience * cost.max(15.0)
        } else {
            cost.max(3.0)
        };
        if self.fresh || self.cycle.spent < allowance {
            return false;
        }
        let steps_left = (self.decrement / self.tolerances().0).ln() / self.cycle.pace;
        let nearly_there = self.cycle.pace > 0.0 && steps_left * (1.0 + self.solve_cost()) < cost;
        !nearly_there || self.cycle.spent > 3.0 * allowance
    }

    pub(super) fn begin_cycle(&mut self) {
        self.cycle = Cycle {
            first_value: self.point.value,
            least_decrement: self.decrement,
            ..Cycle::default()
        };
    }

    pub(super) fn renew_hessian(&mut self, merit: &mut Merit) {
        let hint = self.factor().map_or(0.0, |factor| factor.shift);
        // The old matrices go first, so that two sets are never held at once.
        self.curvature = None;
        let hessian = Arc::new(merit.hessian(&self.point.x));
        let mut factor = Factor::new(&hessian, &self.active, &self.floors(), hint);
        let mut step = vec![0.0; self.active.len()];
        let mut decrement = None;
        loop {
            self.free_gradient(&mut step);
            factor.solve(&mut step, &mut self.work);
            // Damping would hide what is left to gain, so the first decrement is the one to judge.
            let judged = *decrement.get_or_insert(dot(&step, &self.point.gradient));
            let near = self.length(&step) <= 3.0 * self.radius;
            if near || factor.shift >= 1e-2 || judged <= self.tolerances().1 {
                self.decrement = judged;
                break;
            }
            factor.damp(&hessian, (30.0 * factor.shift).max(1e-7));
        }
        self.curvature = Some(Curvature {
            hessian,
            factor: Some(Arc::new(factor)),
        });
        self.memory.clear();
        (self.fresh, self.renew, self.steps_since_factor) = (true, false, 0);
        self.choose_direction();

        let fall = self.cycle.first_value - self.point.value;
        // Beside a crease the decrement swings from side to side, so only a new low is progress.
        if fall > 10.0 * self.noise() || self.decrement < 0.5 * self.least_decrement {
            (self.idle_cycles, self.least_decrement) = (0, self.decrement);
        } else {
            self.idle_cycles += 1;
        }
        self.begin_cycle();
    }

    /// Factorises for the coordinates now free, unless that has lately cost more than the steps.
    pub(super) fn match_factor(&mut self) {
        let Some(curvature) = &self.curvature else {
            return;
        };
        let affordable = self.fresh || self.factor_cost() <= 8.0 + self.steps_since_factor as f64;
        let hint = match &curvature.factor {
            Some(factor) if factor.active == self.active || !affordable => return,
            Some(factor) => factor.shift,
            None => 0.0,
        };
        let mut factor = Factor::new(&curvature.hessian, &self.active, &self.floors(), hint);
        if factor.shift < hint {
            factor.damp(&curvature.hessian, hint);
        }
        self.curvature = Some(Curvature {
            hessian: Arc::clone(&curvature.hessian),
            factor: Some(Arc::new(factor)),
        });
        self.steps_since_factor = 0;
        self.cycle.spent += self.factor_cost();
    }

    /// The least curvature that keeps each coordinate's own Newton step within the radius.
    fn floors(&self) -> Vec<f64> {
        let each = self.coordinates.iter().zip(&self.point.x);
        (each.zip(&self.point.gradient))
            .map(|((coordinate, &x), slope)| slope.abs() / (self.radius * coordinate.stride(x)))
            .collect()
    }
}
