//! ADMB's cubic spline classes.

use nalgebra::{DMatrix, DVector};

use super::stop::{Outcome, stop_at, unsupported};
use super::value::{Kind, Value};

const MOST_KNOTS: usize = 500;

pub struct Spline {
    knots: Vec<f64>,
    heights: Vec<f64>,
    curvatures: DVector<f64>,
    pub kind: Kind,
}

impl Spline {
    /// From knots, heights and the slopes at both ends, which are 0 unless given. A slope of 1e30 is a free end.
    pub fn new(arguments: &[Value]) -> Outcome<Self> {
        stop_at(arguments.iter().find_map(Value::poison))?;
        let [x, y, slopes @ ..] = arguments else {
            return Err(unsupported("a spline without knots and heights"));
        };
        let (knots, heights) = (x.values()?, y.values()?);
        let count = knots.len();
        if !(2..=MOST_KNOTS).contains(&count) || heights.len() != count {
            return Err(unsupported("a spline with these knots"));
        }
        let (mut system, mut sides) = (DMatrix::zeros(count, count), DVector::zeros(count));
        for (left, right) in (0..count).zip(1..count) {
            let width = knots[right] - knots[left];
            let rise = (heights[right] - heights[left]) / width;
            for (row, other, sign) in [(left, right, 1.0), (right, left, -1.0)] {
                system[(row, row)] += width / 3.0;
                system[(row, other)] += width / 6.0;
                sides[row] += sign * rise;
            }
        }
        for (end, row, sign) in [(0, 0, -1.0), (1, count - 1, 1.0)] {
            let slope = slopes.get(end).map_or(Ok(0.0), Value::number)?;
            sides[row] += sign * slope;
            if slope > 0.99e30 {
                system.row_mut(row).fill(0.0);
                (system[(row, row)], sides[row]) = (1.0, 0.0);
            }
        }
        let curvatures = system.lu().solve(&sides);
        Ok(Self {
            knots,
            heights,
            curvatures: curvatures.ok_or_else(|| unsupported("a spline with these knots"))?,
            kind: y.kind().max(Kind::Real),
        })
    }

    pub fn at(&self, x: f64) -> f64 {
        let right = self.knots.partition_point(|&knot| knot <= x);
        let right = right.clamp(1, self.knots.len() - 1);
        let width = self.knots[right] - self.knots[right - 1];
        let share = (x - self.knots[right - 1]) / width;
        let part = |knot: usize, weight: f64| {
            let bend = (weight.powi(3) - weight) * width * width / 6.0;
            weight * self.heights[knot] + bend * self.curvatures[knot]
        };
        part(right - 1, 1.0 - share) + part(right, share)
    }
}
