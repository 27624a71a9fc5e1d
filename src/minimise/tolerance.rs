//! How near to a minimum is near enough, given the precision asked for and that of the arithmetic.

use super::Precision;
use super::search::Search;
use crate::math::dense::dot;

/// A decrement that still counts as a minimum when rounding allows no further step.
pub const TOLERABLE: f64 = 1e-6;

impl Search {
    /// The unit of the tolerances: 1 for a log likelihood, but less for a tiny sum of squares.
    pub fn magnitude(&self) -> f64 {
        let size = self.point.value.abs();
        let least = 1e-12 * self.largest_value.min(1.0);
        size.clamp(least, 1.0).max(1e-6 * size)
    }

    /// A change in the value that may be no more than rounding.
    pub fn noise(&self) -> f64 {
        1e-12 * self.point.value.abs() + 1e-9 * self.magnitude()
    }

    /// The decrement to aim for, and the one to accept from an exact Hessian.
    pub fn tolerances(&self) -> (f64, f64) {
        let exact = self.effort.accuracy < 1e-10;
        let (aim, accept) = match self.precision {
            Precision::Rough => (1e-4, 1e-3),
            Precision::Refit => (1e-10, 1e-8),
            Precision::Full if exact => (1e-17, 1e-11),
            Precision::Full => (1e-12, 1e-9),
        };
        (aim * self.magnitude(), accept * self.magnitude())
    }

    /// The decrement that the last few bits of the coordinates account for.
    fn grain(&self) -> f64 {
        self.factor().map_or(0.0, |factor| {
            let each = self.point.x.iter().zip(&factor.scale).zip(&self.active);
            each.filter(|(_, active)| !**active)
                .map(|((x, scale), _)| (4.0 * f64::EPSILON * x / scale).powi(2))
                .sum()
        })
    }

    /// The same as an allowance. It is capped, as a spread that shrinks to zero would make it any size.
    pub fn rounding(&self) -> f64 {
        self.grain().min(1e-6 * self.magnitude().max(1.0))
    }

    /// Whether a valley has narrowed to the last bits of its coordinates and still falls, as it does when
    /// a spread shrinks to zero. No minimum can be shown there, and further steps would follow rounding.
    pub fn is_beyond_resolution(&self) -> bool {
        self.grain().min(self.decrement) > self.magnitude().max(1.0)
    }

    /// A refit may stop on the word of an earlier Hessian, where that agrees with the recent steps.
    pub(super) fn needs_no_proof(&mut self, accept: f64) -> bool {
        let Some(factor) = self.factor().filter(|_| self.precision != Precision::Full) else {
            // A few steps have not yet learnt the scale of every coordinate.
            return self.precision == Precision::Rough && self.cycle.steps >= 10;
        };
        let mut solved = std::mem::take(&mut self.spare.gradient);
        self.free_gradient(&mut solved);
        factor.solve(&mut solved, &mut self.work);
        self.mask(&mut solved);
        let agrees = dot(&solved, &self.point.gradient) <= accept;
        self.spare.gradient = solved;
        agrees && (factor.shift < 1e-5 || self.precision == Precision::Rough)
    }
}
