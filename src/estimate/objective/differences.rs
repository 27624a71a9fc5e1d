//! A Hessian from differences of an exact gradient.

use nalgebra::DMatrix;

use crate::math::dense::column_mut;
use crate::minimise::Coordinate;

/// The rows and columns `among`, by central differences, or one-sided ones of the same order at an
/// edge. `bends` are rough diagonal entries. `gradient` is `None` where the function does not exist.
pub fn hessian(
    coordinates: &[Coordinate],
    x: &[f64],
    among: &[usize],
    bends: &[f64],
    mut gradient: impl FnMut(&[f64]) -> Option<Vec<f64>>,
) -> DMatrix<f64> {
    let mut hessian = DMatrix::from_element(among.len(), among.len(), f64::NAN);
    let mut slopes = |x: &[f64]| {
        let gradient = gradient(x)?;
        let slopes: Vec<f64> = among.iter().map(|&i| gradient[i]).collect();
        slopes
            .iter()
            .all(|slope| slope.is_finite())
            .then_some(slopes)
    };
    let Some(centre) = slopes(x) else {
        return hessian;
    };
    for (at, (&i, &bend)) in among.iter().zip(bends).enumerate() {
        let (coordinate, mut moved) = (coordinates[i], x.to_vec());
        let mut quotients = |step: f64| -> Option<Vec<f64>> {
            moved[i] = x[i] + step;
            let inside = (coordinate.lower..=coordinate.upper).contains(&moved[i]);
            let there = inside.then(|| slopes(&moved))??;
            let each = there.iter().zip(&centre);
            Some(
                each.map(|(there, here)| (there - here) / (moved[i] - x[i]))
                    .collect(),
            )
        };
        let step = difference_step(&coordinate, x[i], bend);
        // Two quotients, and the share of the first that cancels their error of first order.
        let pair = match [quotients(step), quotients(-step)] {
            [Some(above), Some(below)] => Some((above, below, 0.5)),
            [Some(far), None] => quotients(0.5 * step).map(|near| (near, far, 2.0)),
            [None, Some(far)] => quotients(-0.5 * step).map(|near| (near, far, 2.0)),
            [None, None] => None,
        };
        if let Some((first, second, share)) = pair {
            for (row, entry) in column_mut(&mut hessian, at).iter_mut().enumerate() {
                *entry = share * first[row] + (1.0 - share) * second[row];
            }
        }
    }
    (&hessian + hessian.transpose()) / 2.0
}

/// Small beside the coordinate, and beside its standard error if all else were known.
fn difference_step(coordinate: &Coordinate, x: f64, bend: f64) -> f64 {
    let size = if coordinate.transformed {
        1.0
    } else {
        x.abs().max(1.0)
    };
    let error = bend.abs().sqrt().recip();
    let step = (1e-4 * size)
        .min(2e-3 * error)
        .max((1e-6 * error).min(1e-2 * size));
    step.max(1e-10 * x.abs())
        .min((coordinate.upper - coordinate.lower) / 4.0)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_bound_costs_no_accuracy() {
        // Of exp(3x + y), whose Hessian at the origin is [9, 3; 3, 1].
        let gradient = |x: &[f64]| Some([3.0, 1.0].map(|k| k * (3.0 * x[0] + x[1]).exp()).into());
        let coordinates = [
            Coordinate {
                lower: 0.0,
                ..Coordinate::FREE
            },
            Coordinate {
                upper: 0.0,
                ..Coordinate::FREE
            },
        ];
        let found = hessian(&coordinates, &[0.0, 0.0], &[0, 1], &[9.0, 1.0], gradient);
        for (found, expected) in found.iter().zip([9.0, 3.0, 3.0, 1.0]) {
            assert!((found / expected - 1.0).abs() < 1e-7, "{found}");
        }
    }
}
