//! Fletcher's (1970) switching quasi-Newton method.

use nalgebra::{DMatrix, DVector};

const MOST_TRIALS_IN_A_LINE: usize = 30;

type Function<'a> = dyn FnMut(&DVector<f64>) -> (f64, DVector<f64>) + 'a;

/// Where the search ends, and the evaluations that it took.
pub(super) fn search(
    function: &mut Function,
    mut z: DVector<f64>,
    most: usize,
    small_gradient: f64,
) -> (DVector<f64>, usize) {
    let (mut value, mut gradient) = function(&z);
    let mut inverse = DMatrix::<f64>::identity(z.len(), z.len());
    let mut direction = -&gradient;
    let (mut last_fall, mut used, mut stalls) = (0.01_f64, 0, 0);
    while gradient.iter().any(|slope| slope.abs() > small_gradient) && stalls < 10 {
        let slope = direction.dot(&gradient);
        let first_step = (-2.0 * last_fall / slope).min(1.0);
        let trials = MOST_TRIALS_IN_A_LINE.min(most - used);
        let line = line_search(
            &mut |step| {
                used += 1;
                let (value, gradient) = function(&(&z + step * &direction));
                (value, direction.dot(&gradient), gradient)
            },
            (value, slope),
            first_step,
            trials,
        );
        let Some((step, lower, next_gradient)) = line.filter(|_| slope < 0.0) else {
            break;
        };
        let (moved, change) = (step * &direction, &next_gradient - &gradient);
        let pulled = &inverse * &next_gradient;
        let image = &pulled + &direction;
        let (curvature, spread) = (moved.dot(&change), image.dot(&change));
        // The DFP update where the function curved more than expected, and otherwise BFGS.
        let (along_move, along_image) = match curvature > -step * step * slope {
            true => (&moved / curvature, &image / -spread),
            false => (
                ((1.0 + spread / curvature) * &moved - &image) / curvature,
                &moved / -curvature,
            ),
        };
        inverse.ger(1.0, &along_move, &moved, 1.0);
        inverse.ger(1.0, &along_image, &image, 1.0);
        direction = -(pulled
            + moved.dot(&next_gradient) * along_move
            + image.dot(&next_gradient) * along_image);
        z += moved;
        last_fall = value - lower;
        stalls = if last_fall < 1e-11 { stalls + 1 } else { 0 };
        (value, gradient) = (lower, next_gradient);
    }
    (z, used)
}

/// A step at which the slope has eased by a tenth, with its value and gradient.
/// It goes further by the secant of the slopes, and comes back by a cubic.
fn line_search<T>(
    at: &mut dyn FnMut(f64) -> (f64, f64, T),
    (mut value, first_slope): (f64, f64),
    mut stride: f64,
    trials: usize,
) -> Option<(f64, f64, T)> {
    let (mut base, mut slope) = (0.0, first_slope);
    for trial in 0..trials {
        let (there, slope_there, gradient) = at(base + stride);
        let eased = (slope_there / first_slope).abs() <= if trial < 4 { 0.9 } else { 0.95 };
        if !(there + slope_there).is_finite() {
            stride *= 0.1;
        } else if there <= value && eased {
            return Some((base + stride, there, gradient));
        } else if there > value || slope_there > 0.0 {
            let bend = 3.0 * (value - there) / stride + slope + slope_there;
            let root = (bend * bend - slope * slope_there).max(0.0).sqrt();
            stride *=
                (1.0 - (slope_there + root - bend) / (2.0 * root + slope_there - slope)).min(10.0);
        } else {
            base += stride;
            stride *= if slope < slope_there {
                (slope_there / (slope - slope_there)).min(10.0)
            } else {
                10.0
            };
            (value, slope) = (there, slope_there);
        }
    }
    None
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_search_finds_the_floor_of_rosenbrocks_valley() {
        let mut valley = |z: &DVector<f64>| {
            let (across, along) = (z[1] - z[0] * z[0], 1.0 - z[0]);
            let gradient = vec![-400.0 * across * z[0] - 2.0 * along, 200.0 * across];
            (100.0 * across * across + along * along, gradient.into())
        };
        let (found, used) = search(&mut valley, vec![-1.2, 1.0].into(), 1000, 1e-6);
        assert!(
            found.iter().all(|z| (z - 1.0).abs() < 1e-4) && used < 150,
            "{found} after {used}"
        );
    }
}
