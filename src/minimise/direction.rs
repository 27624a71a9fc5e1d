//! The quasi-Newton direction among the coordinates that their bounds do not hold.

use super::search::Search;
use crate::math::dense::dot;

impl Search {
    /// Sets the direction, and returns the decrement before any further coordinate was held.
    pub fn choose_direction(&mut self) -> f64 {
        let mut decrement = None;
        loop {
            self.match_factor();
            let mut direction = std::mem::take(&mut self.direction);
            self.free_gradient(&mut direction);
            let (factor, work) = (self.factor(), &mut self.work);
            self.memory
                .apply(&mut direction, |vector, diagonal| match factor {
                    Some(factor) => factor.solve(vector, work),
                    None => vector.iter_mut().zip(diagonal).for_each(|(v, d)| *v *= d),
                });
            self.mask(&mut direction);
            let first = *decrement.get_or_insert(dot(&direction, &self.point.gradient));
            let mut length = -1.0;
            if self.curvature.is_none() && self.memory.is_empty() && first > 0.0 {
                // With no curvature known, the gradient's size says nothing of the step's.
                length = -0.2 / self.length(&direction);
            }
            direction.iter_mut().for_each(|entry| *entry *= length);
            self.direction = direction;
            let mut settled = true;
            for i in 0..self.active.len() {
                if self.is_blocked(i, self.direction[i]) {
                    (self.active[i], settled) = (true, false);
                }
            }
            if settled {
                return first;
            }
        }
    }

    /// The largest move in a step, in strides.
    pub fn length(&self, step: &[f64]) -> f64 {
        let each = self.coordinates.iter().zip(&self.point.x).zip(step);
        each.map(|((coordinate, &x), step)| step.abs() / coordinate.stride(x))
            .fold(0.0, f64::max)
    }

    /// Whether coordinate `i` is on a bound that a move of this sign would cross.
    pub fn is_blocked(&self, i: usize, movement: f64) -> bool {
        let (x, coordinate) = (self.point.x[i], &self.coordinates[i]);
        (x <= coordinate.lower && movement < 0.0) || (x >= coordinate.upper && movement > 0.0)
    }

    pub fn update_active_set(&mut self) {
        for i in 0..self.active.len() {
            self.active[i] = self.is_blocked(i, -self.point.gradient[i]);
        }
    }

    pub fn mask(&self, vector: &mut [f64]) {
        for (entry, &active) in vector.iter_mut().zip(&self.active) {
            *entry = if active { 0.0 } else { *entry };
        }
    }

    pub(super) fn free_gradient(&self, vector: &mut [f64]) {
        vector.copy_from_slice(&self.point.gradient);
        self.mask(vector);
    }
}
