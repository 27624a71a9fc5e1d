//! Floors for standard deviations that run to 0.
//!
//! The marginal levels off there, but its rounding error grows without limit, and a search would
//! follow that. So such a coordinate gets a bound where the two are both negligible, and the search
//! is repeated. The coordinate is known by its effect on the rounding, so it may be an sd, a
//! variance, a precision, a correlation or the log of any of them.

use crate::estimate::Worker;
use crate::minimise::{BoundStatus, Coordinate, Minimum, Outcome, Precision};

/// The rounding error of the marginal at a floor.
const AT_FLOOR: f64 = 1e-8;
/// With less than this, no floor is near.
const NEGLIGIBLE: f64 = 0.01 * AT_FLOOR;
/// A floor depends on the other parameters, so it is set again once they have moved.
const MOST_SEARCHES: usize = 6;

#[derive(Clone, Copy)]
struct Floor {
    at: f64,
    /// Whether the spread vanishes as the coordinate rises, as with a precision.
    rising: bool,
    /// How much further the marginal would fall beyond the floor.
    fall: f64,
}

impl Floor {
    /// The status of a coordinate that rests on it, by the coordinate's own bounds.
    fn status(&self, within: &Coordinate) -> BoundStatus {
        match self.rising {
            true if within.upper.is_finite() => BoundStatus::Upper,
            true => BoundStatus::Rising,
            false if within.lower.is_finite() => BoundStatus::Lower,
            false => BoundStatus::Falling,
        }
    }

    fn holds(&self, status: BoundStatus) -> bool {
        let side = match self.rising {
            true => BoundStatus::Upper,
            false => BoundStatus::Lower,
        };
        status == side || status == BoundStatus::Flat
    }
}

impl Worker {
    /// About the rounding error that integrating out the random effects adds to the objective at `x`.
    pub fn rounding(&mut self, x: &[f64]) -> f64 {
        self.surface.marginal().map_or(0.0, |marginal| {
            marginal.value_and_gradient(x, &mut vec![0.0; x.len()]);
            marginal.rounding(x)
        })
    }

    /// Searches again within floors, if `minimum` is near enough to need any.
    pub(super) fn within_floors(
        &mut self,
        coordinates: &[Coordinate],
        mut minimum: Minimum,
        precision: Precision,
    ) -> Minimum {
        let ended = !matches!(minimum.outcome, Outcome::BadStart | Outcome::Cancelled);
        if !(ended && precision != Precision::Rough && self.rounding(&minimum.x) > NEGLIGIBLE) {
            return minimum;
        }
        let mut floors: Vec<Option<Floor>> = vec![None; coordinates.len()];
        for _ in 0..MOST_SEARCHES {
            let Some(x) = self.set_floors(coordinates, &minimum, &mut floors) else {
                break;
            };
            let bounded = |(within, floor): (&Coordinate, &Option<Floor>)| {
                let mut within = *within;
                match floor {
                    Some(floor) if floor.rising => within.upper = floor.at,
                    Some(floor) => within.lower = floor.at,
                    None => {}
                }
                within
            };
            let bounded: Vec<_> = coordinates.iter().zip(&floors).map(bounded).collect();
            let counts = minimum.counts;
            minimum = self.descend(&bounded, &x, precision, None);
            minimum.counts += counts;
        }
        for (i, floor) in floors.iter().enumerate() {
            if let Some(floor) = floor.filter(|floor| floor.holds(minimum.statuses[i])) {
                minimum.statuses[i] = floor.status(&coordinates[i]);
                // As they are in the limit.
                minimum.value -= floor.fall;
                if !minimum.statuses[i].is_active() {
                    minimum.gradient[i] = 0.0;
                }
            }
        }
        minimum
    }

    /// Gives the point to search from, if any floor is new or has moved.
    fn set_floors(
        &mut self,
        coordinates: &[Coordinate],
        minimum: &Minimum,
        floors: &mut [Option<Floor>],
    ) -> Option<Vec<f64>> {
        let (mut x, mut moved) = (minimum.x.clone(), false);
        for (i, floor) in floors.iter_mut().enumerate() {
            let searched = !coordinates[i].is_fixed() && !self.engine.model.coordinates[i].random;
            if !searched || floor.is_some_and(|floor| !floor.holds(minimum.statuses[i])) {
                continue;
            }
            x[i] = floor.map_or(x[i], |floor| floor.at);
            let least = if floor.is_some() { 0.0 } else { NEGLIGIBLE };
            if let Some(found) = self.floor(&x, i, &coordinates[i], least) {
                moved |= floor.is_none_or(|floor| floor.at != found.at);
                (x[i], *floor) = (found.at, Some(found));
            }
        }
        moved.then_some(x)
    }

    /// The floor of coordinate `i`, if it causes more rounding than `least` and the marginal is level there.
    fn floor(&mut self, x: &[f64], i: usize, within: &Coordinate, least: f64) -> Option<Floor> {
        /// A density that grows without limit changes by more between the two points compared.
        const LEVEL: f64 = 0.6;
        let whole = self.rounding(x);
        let marginal = self.surface.marginal()?;
        // A step that widens the spread a little, on whatever scale it is searched.
        let wider = Some(-1.0 / marginal.determinant_slope(i)).filter(|step| step.is_finite())?;
        let mut moved = x.to_vec();
        let mut rounding = |at: f64| {
            moved[i] = at;
            match (within.lower..=within.upper).contains(&at) {
                true => marginal.rounding(&moved),
                false => f64::NAN,
            }
        };
        // What is left once this spread is wide is due to the others.
        let (mut rest, mut step) = (whole, wider);
        while let Some(less) = Some(rounding(x[i] + step)).filter(|less| less + 1e-17 < rest) {
            (rest, step) = (less, 2.0 * step);
        }
        let own = Some(whole - rest).filter(|&own| own > least)?;
        let floor = approach(|at| rounding(at) - rest, (x[i], own), AT_FLOOR, wider)?;
        let inner = approach(|at| rounding(at) - rest, floor, floor.1 / 12.0, wider)?;
        let [on_floor, inside] = [floor.0, inner.0].map(|at| {
            moved[i] = at;
            marginal.value_and_gradient(&moved, &mut vec![0.0; x.len()])
        });
        // A scale that every spread shares changes H and its inverse alike, and so not the rounding.
        let relieves = (whole - marginal.rounding(&moved)) / (own - inner.1) > 0.5;
        let rise = inside - on_floor;
        (relieves && rise.abs() < LEVEL).then(|| Floor {
            at: floor.0,
            rising: wider < 0.0,
            // The marginal is linear in the variance, and the rounding in its reciprocal.
            fall: rise.max(0.0) * inner.1 / (floor.1 - inner.1),
        })
    }
}

/// From a place and its rounding to one within a factor of e of the `target`. A step of `wider` lessens it.
fn approach(
    mut rounding: impl FnMut(f64) -> f64,
    (mut at, mut value): (f64, f64),
    target: f64,
    wider: f64,
) -> Option<(f64, f64)> {
    let mut step = if value > target { wider } else { -wider };
    for _ in 0..100 {
        if (value / target).ln().abs() < 1.0 {
            return Some((at, value));
        }
        let next = rounding(at + step);
        if (next - value) * (target - next) > 0.0 {
            (at, value, step) = (at + step, next, 2.0 * step);
        } else {
            step /= 4.0;
        }
    }
    None
}
