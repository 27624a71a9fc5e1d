//! Ways off points where the gradient is no guide: singular starts, saddles, plateaus and inflections.

use std::mem::swap;

use super::merit::Merit;
use super::search::{RADIUS, Search};
use super::tolerance::TOLERABLE;
use super::{BoundStatus, Precision};
use crate::math::dense::dot;

/// A coordinate is flat if the curvature over one stride is below this.
const FLAT: f64 = 1e-5;

/// What lies along one side of a flat coordinate.
#[derive(Clone, Copy, PartialEq)]
enum Side {
    /// A lower point, now in `trial`.
    Falls,
    Rises,
    Level,
}

impl Search {
    /// Evaluates the start, nudging it off a bound or a cusp where that is all that is wrong.
    pub fn start(&mut self, merit: &mut Merit) -> bool {
        if self.point.evaluate(merit) {
            return true;
        }
        let has_value = self.point.value.is_finite();
        for (i, coordinate) in self.coordinates.iter().enumerate() {
            let x = self.point.x[i];
            let stride = coordinate
                .stride(x)
                .min(coordinate.upper - coordinate.lower);
            // Unequal nudges, as the cusp may be where two coordinates are equal.
            let nudge = stride * (0.5 + 0.5 * (0.618 * i as f64).fract());
            self.direction[i] = if x >= coordinate.upper {
                -nudge
            } else if x <= coordinate.lower || (has_value && !self.point.gradient[i].is_finite()) {
                nudge
            } else {
                0.0
            };
        }
        if self.direction.iter().all(|&nudge| nudge == 0.0) {
            return false;
        }
        [1e-3, -1e-3, 1e-6, -1e-6, 0.1].into_iter().any(|length| {
            self.aim(length);
            let finite = self.trial.evaluate(merit);
            if finite {
                swap(&mut self.point, &mut self.trial);
            }
            finite
        })
    }

    /// Moves along a direction of negative curvature, if there is one and it leads down.
    pub fn leave_saddle(&mut self, merit: &mut Merit) -> bool {
        let (Some(hessian), Some(factor)) = (self.final_hessian(), self.factor()) else {
            return false;
        };
        let tolerance = (100.0 * self.effort.accuracy).max(1e-8);
        let downward = factor
            .repaired
            .then(|| factor.downward(&hessian, tolerance));
        let Some(Some(downward)) = downward else {
            return false;
        };
        let newton = std::mem::replace(&mut self.direction, downward);
        let mut length = 1.0 / self.length(&self.direction);
        for _ in 0..12 {
            for sign in [1.0, -1.0] {
                self.aim(sign * length);
                if self.trial.evaluate(merit) && self.trial.value < self.point.value - self.noise()
                {
                    swap(&mut self.point, &mut self.trial);
                    return true;
                }
            }
            length /= 4.0;
        }
        self.direction = newton;
        false
    }

    /// Looks far along each flat coordinate: moves if it finds lower ground, and notes any drift.
    pub fn leave_plateau(&mut self, merit: &mut Merit) -> bool {
        let Some(curvature) = self.curvature.clone() else {
            return false;
        };
        let mut moved = false;
        for i in 0..self.active.len() {
            self.drifts[i] = None;
            let coordinate = self.coordinates[i];
            let stride = coordinate.stride(self.point.x[i]);
            let bend = curvature.hessian[(i, i)].abs();
            let change = (bend * stride + self.point.gradient[i].abs()) * stride;
            if change > FLAT * self.magnitude() {
                continue;
            }
            // An ordinary coordinate in large units looks flat, but rises within its standard error.
            let error = (self.magnitude() / bend).sqrt();
            let wide = !coordinate.transformed && error.is_finite();
            let reach = if wide { error.min(1e15) } else { 0.0 }.max(1024.0 * stride);
            let mut sides = [Side::Level; 2];
            for (side, sign) in sides.iter_mut().zip([-1.0, 1.0]) {
                *side = self.explore(merit, i, sign * stride, reach);
                if *side == Side::Falls {
                    swap(&mut self.point, &mut self.trial);
                    moved = true;
                    break;
                }
            }
            let (drift, bound) = match sides {
                [Side::Level, Side::Rises] => (BoundStatus::Falling, coordinate.lower),
                [Side::Rises, Side::Level] => (BoundStatus::Rising, coordinate.upper),
                [Side::Level, Side::Level] => (BoundStatus::Flat, f64::INFINITY),
                _ => continue,
            };
            if bound.is_infinite() {
                self.drifts[i] = Some(drift);
            } else if self.point.x[i] != bound {
                let reached = self.slide(merit, i, bound);
                self.drifts[i] = (!reached).then_some(BoundStatus::Flat);
                moved |= reached;
            }
        }
        moved
    }

    /// Newton's steps halve the way to a point of inflection, and never pass it. So this looks well
    /// beyond the last one, and goes on for as long as the slope is downhill.
    pub fn leave_inflection(&mut self, merit: &mut Merit) -> bool {
        if !self.fresh || self.precision != Precision::Full {
            return false;
        }
        let steps = self.direction.iter().zip(&self.drifts);
        let onward = steps.map(|(&step, drift)| if drift.is_some() { 0.0 } else { step });
        let onward: Vec<f64> = onward.collect();
        let decrement = -dot(&onward, &self.point.gradient);
        if decrement <= 0.0 {
            return false;
        }
        let newton = std::mem::replace(&mut self.direction, onward);
        let margin = TOLERABLE * self.magnitude() + self.noise();
        // Far enough that the slope there is more than rounding.
        let first = (1e-6 * margin / decrement).sqrt().max(64.0);
        for length in (0..16).map(|trial| first * 4f64.powi(trial)) {
            self.aim(length);
            if !self.trial.evaluate(merit) {
                break;
            } else if self.trial.value < self.point.value - margin {
                swap(&mut self.point, &mut self.trial);
                return true;
            } else if dot(&self.trial.gradient, &self.direction) >= 0.0 {
                break;
            }
        }
        self.direction = newton;
        false
    }

    /// A minimum that is on a bound and also level, as where an sd is 0, is approached and never
    /// reached. This goes the rest of the way, or notes the bound if there is no value on it.
    pub fn rest_on_bounds(&mut self, merit: &mut Merit) {
        let Some(curvature) = self.curvature.clone() else {
            return;
        };
        let near = 10.0 * self.tolerances().1;
        for i in 0..self.active.len() {
            let (x, slope, within) = (self.point.x[i], self.point.gradient[i], self.coordinates[i]);
            let (bound, status) = match x - within.lower < within.upper - x {
                true => (within.lower, BoundStatus::Lower),
                false => (within.upper, BoundStatus::Upper),
            };
            let gap = (x - bound).abs();
            let is_near = (curvature.hessian[(i, i)].abs() * gap + slope.abs()) * gap <= near;
            if !is_near || self.status(i) != BoundStatus::Interior || self.slide(merit, i, bound) {
                continue;
            }
            let [on_bound, twice_as_far] = [bound, within.clamp(2.0 * x - bound)].map(|at| {
                self.trial.x[i] = at;
                self.trial.evaluate(merit).then_some(self.trial.value)
            });
            let level = self.point.value + TOLERABLE * self.magnitude();
            if on_bound.is_none() && twice_as_far.is_some_and(|value| value <= level) {
                self.drifts[i] = Some(status);
            }
        }
    }

    /// Finishes a drift that has a bound to end on, unless the way there is exactly level.
    fn slide(&mut self, merit: &mut Merit, i: usize, bound: f64) -> bool {
        let downhill = self.point.gradient[i] * (bound - self.point.x[i]) < 0.0;
        self.trial.x.copy_from_slice(&self.point.x);
        self.trial.x[i] = bound;
        let reached = downhill
            && self.trial.evaluate(merit)
            && self.trial.value <= self.point.value + self.noise();
        if reached {
            swap(&mut self.point, &mut self.trial);
        }
        reached
    }

    fn explore(&mut self, merit: &mut Merit, i: usize, stride: f64, reach: f64) -> Side {
        let (origin, coordinate) = (self.point.x[i], self.coordinates[i]);
        let margin = TOLERABLE * self.magnitude() + self.noise();
        self.trial.x.copy_from_slice(&self.point.x);
        // In strides: the furthest distance known to be level, and the nearest known not to be.
        let (mut level, mut beyond) = (0.0, f64::INFINITY);
        let mut rose = false;
        let mut penalty = 0.0;
        if merit.is_constrained() {
            self.trial.evaluate(merit);
            penalty = merit.penalty;
        }
        let mut distance = 1.0;
        loop {
            self.trial.x[i] = coordinate.clamp(origin + distance * stride);
            let finite = self.trial.evaluate(merit);
            let change = self.trial.value - self.point.value;
            if finite && change < -margin {
                return Side::Falls;
            } else if finite && change <= margin {
                level = distance;
            } else {
                beyond = distance;
                // Meeting a distant constraint says no more of the coordinate than meeting a bound.
                rose = finite && change - (merit.penalty - penalty) > margin;
            }
            if beyond.is_infinite() {
                if distance * stride.abs() >= reach {
                    return Side::Level;
                }
                distance *= 4.0;
            } else if beyond - level > (1e-3 * level).max(1.0) {
                // A dip may lie between the plateau and the rise.
                distance = 0.5 * (level + beyond);
            } else {
                // Overflow far out along a plateau is not a rise.
                return if rose || level < 1.0 {
                    Side::Rises
                } else {
                    Side::Level
                };
            }
        }
    }

    /// A step down the scaled gradient, which may clear an obstacle that Newton's direction meets.
    pub fn descend_steeply(&mut self, merit: &mut Merit) {
        let Some(factor) = self.factor() else {
            return;
        };
        self.update_active_set();
        for (i, scale) in factor.scale.iter().enumerate() {
            let slope = if self.active[i] {
                0.0
            } else {
                self.point.gradient[i]
            };
            self.direction[i] = -slope * scale * scale;
        }
        self.radius = RADIUS;
        self.line_search(merit);
    }
}
