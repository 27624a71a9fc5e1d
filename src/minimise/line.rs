//! A weak Wolfe line search along a direction bent at the bounds.

use std::mem::swap;

use super::merit::Merit;
use super::search::{RADIUS, Search};
use crate::math::dense::dot;

/// No logarithm or logit moves further in one step, lest it land where all is flat.
const LONGEST_TRANSFORMED_STEP: f64 = 4.0;
const MOST_TRIALS: usize = 50;

/// A length of step, with the value and the slope there.
#[derive(Clone, Copy)]
struct Sample {
    length: f64,
    value: f64,
    slope: f64,
}

impl Search {
    /// Steps along the direction, leaving the old point in `trial`. False if nothing was gained.
    pub fn line_search(&mut self, merit: &mut Merit) -> bool {
        let start = Sample {
            length: 0.0,
            value: self.point.value,
            slope: dot(&self.point.gradient, &self.direction),
        };
        if !(start.slope < 0.0 && start.slope.is_finite()) {
            return false;
        }
        let (first_bound, longest) = self.limits();
        let (strides, noise) = (self.length(&self.direction), self.noise());
        // A Hessian costs many gradients, so its step is worth following further.
        let flattened = if self.fresh { 0.3 } else { 0.9 } * start.slope;
        let mut length = (self.radius / strides).min(longest).min(1.0);
        let (mut low, mut high) = (start, None::<Sample>);
        let mut refinements = 0;
        for trial in 0..MOST_TRIALS {
            let Some((sample, predicted)) = self.sample(merit, length) else {
                break;
            };
            let fell = predicted < 0.0 && sample.value <= start.value + 1e-4 * predicted;
            // Within rounding of the value, only the slope can tell a good step.
            let level = predicted.abs() <= noise
                && sample.value <= start.value + noise
                && sample.slope <= -0.8 * start.slope;
            if level || (fell && sample.value <= low.value) {
                swap(&mut self.trial, &mut self.spare);
                low = sample;
                if sample.slope >= flattened || length >= longest.min(first_bound) {
                    break;
                }
            } else {
                high = Some(sample);
            }
            length = match high {
                None => (4.0 * length).min(longest),
                Some(high) if low.length > 0.0 => {
                    refinements += 1;
                    if refinements > 10 {
                        break;
                    }
                    interpolate(low, high, 0.2)
                }
                Some(high) => interpolate(low, high, if trial < 3 { 0.1 } else { 0.01 }),
            };
            // Stopping just short of a bound would only meet it again on the next step.
            if length < first_bound && high.is_some_and(|high| high.length > first_bound) {
                length = first_bound;
            }
        }
        if low.length == 0.0 {
            return false;
        }
        self.radius = (2.0 * low.length * strides).clamp(RADIUS, 1e6);
        swap(&mut self.point, &mut self.spare);
        swap(&mut self.trial, &mut self.spare);
        true
    }

    /// The length at which the first bound is met, and the longest allowed.
    fn limits(&self) -> (f64, f64) {
        let (mut first_bound, mut longest) = (f64::INFINITY, f64::INFINITY);
        for (i, coordinate) in self.coordinates.iter().enumerate() {
            let step = self.direction[i];
            if step == 0.0 {
                continue;
            }
            let bound = if step < 0.0 {
                coordinate.lower
            } else {
                coordinate.upper
            };
            // A little beyond, so that rounding cannot leave the coordinate short of its bound.
            first_bound = first_bound.min((bound - self.point.x[i]) / step * (1.0 + 1e-12));
            if coordinate.transformed {
                longest = longest.min(LONGEST_TRANSFORMED_STEP / step.abs());
            }
        }
        (first_bound, longest)
    }

    /// Puts `trial` this far along the direction, within the bounds.
    pub fn aim(&mut self, length: f64) {
        for (i, coordinate) in self.coordinates.iter().enumerate() {
            self.trial.x[i] = coordinate.clamp(self.point.x[i] + length * self.direction[i]);
        }
    }

    /// Evaluates `trial`, and gives the change that the gradient predicted. None if it would not move.
    fn sample(&mut self, merit: &mut Merit, length: f64) -> Option<(Sample, f64)> {
        self.aim(length);
        if self.trial.x == self.point.x {
            return None;
        }
        let finite = self.trial.evaluate(merit) || self.retreat_from_bounds(merit);
        let (mut slope, mut predicted) = (0.0, 0.0);
        for (i, coordinate) in self.coordinates.iter().enumerate() {
            let x = self.trial.x[i];
            predicted += self.point.gradient[i] * (x - self.point.x[i]);
            if coordinate.lower < x && x < coordinate.upper {
                slope += self.trial.gradient[i] * self.direction[i];
            }
        }
        let value = if finite { self.trial.value } else { f64::NAN };
        Some((
            Sample {
                length,
                value,
                slope,
            },
            predicted,
        ))
    }

    /// Where a bound itself has no gradient, as with a square root at zero, moves it in by a hair.
    fn retreat_from_bounds(&mut self, merit: &mut Merit) -> bool {
        if !self.trial.value.is_finite() {
            return false;
        }
        let mut moved = Vec::new();
        for (i, coordinate) in self.coordinates.iter().enumerate() {
            let (x, back) = (self.trial.x[i], self.point.x[i] - self.trial.x[i]);
            let on_bound = x == coordinate.lower || x == coordinate.upper;
            if on_bound && back != 0.0 && !self.trial.gradient[i].is_finite() {
                let hair = (1e-20 * back.abs()).max(4.0 * f64::EPSILON * x.abs());
                self.trial.x[i] += hair.min(back.abs()).copysign(back);
                moved.push((i, back > 0.0));
            }
        }
        if moved.is_empty() || !self.trial.evaluate(merit) {
            return false;
        }
        for (i, is_lower) in moved {
            let coordinate = &mut self.coordinates[i];
            let bound = if is_lower {
                &mut coordinate.lower
            } else {
                &mut coordinate.upper
            };
            *bound = self.trial.x[i];
        }
        true
    }
}

/// The minimum of the cubic through two samples, at least `margin` of the way from the lower.
fn interpolate(low: Sample, high: Sample, margin: f64) -> f64 {
    let width = high.length - low.length;
    let (rise, first, last) = (
        high.value - low.value,
        low.slope * width,
        high.slope * width,
    );
    let square = 3.0 * rise - 2.0 * first - last;
    let cube = first + last - 2.0 * rise;
    let cubic = -first / (square + (square * square - 3.0 * cube * first).sqrt());
    let quadratic = -first / (2.0 * (rise - first));
    // On a wall as steep as an exponential the cubic is too hopeful, and the quadratic too timid.
    let share = if cubic > quadratic {
        0.5 * (cubic + quadratic)
    } else {
        cubic
    };
    let share = if share.is_finite() {
        share
    } else {
        2.5 * margin
    };
    low.length + width * share.clamp(margin, 0.7)
}
