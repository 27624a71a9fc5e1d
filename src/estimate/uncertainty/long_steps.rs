//! The curvature in a direction where the Hessian's own is lost in its error.
//!
//! An intercept and a slope on calendar years are correlated beyond 0.999999, and yet the data
//! determine both. Over a fair part of a standard error the objective is then a parabola. Along a
//! level valley it stays level if the valley is straight, and is a quartic if it is curved.

use nalgebra::DMatrix;

use crate::estimate::Worker;
use crate::math::dense::{add_scaled, column, dot};

/// In standard errors.
const STEP: f64 = 0.01;
/// Less curvature than this, with each coordinate's own as 1, is beyond the arithmetic.
const LEAST_CURVATURE: f64 = 1e-15;

pub struct LongSteps<'a> {
    pub worker: &'a mut Worker,
    pub x: &'a [f64],
    /// Of the Lagrangian at `x`.
    pub gradient: &'a [f64],
    pub multipliers: &'a [f64],
}

impl LongSteps<'_> {
    /// One more column for `root`, if `x` is at the bottom of a parabola along what `direction`
    /// adds to the columns so far. `guess` is the curvature that the Hessian gives it.
    pub fn column(
        &mut self,
        root: &DMatrix<f64>,
        direction: &[f64],
        guess: f64,
    ) -> Option<Vec<f64>> {
        let mut direction = direction.to_vec();
        let mut curvature = guess.abs().max(LEAST_CURVATURE);
        for _ in 0..2 {
            let product = self.hessian_times(&direction, STEP / curvature.sqrt())?;
            curvature = dot(&direction, &product);
            for known in (0..root.ncols()).map(|j| column(root, j)) {
                let share = dot(known, &product);
                add_scaled(&mut direction, -share, known);
                curvature -= share * share;
            }
            curvature = Some(curvature).filter(|&curvature| curvature > LEAST_CURVATURE)?;
        }
        let product = self.hessian_times(&direction, 0.25 * STEP / curvature.sqrt())?;
        let shorter = dot(&direction, &product);
        let shared = (0..root.ncols()).map(|j| dot(column(root, j), &product).powi(2));
        let is_parabola =
            (shorter / curvature - 1.0).abs() < 0.01 && shared.sum::<f64>() < 0.01 * shorter;
        direction
            .iter_mut()
            .for_each(|entry| *entry /= shorter.sqrt());
        (is_parabola && dot(&direction, self.gradient).abs() < STEP).then_some(direction)
    }

    /// By central differences. `None` if a step leaves the bounds, or the objective does not exist there.
    fn hessian_times(&mut self, direction: &[f64], step: f64) -> Option<Vec<f64>> {
        let (mut product, mut slopes) = (vec![0.0; self.x.len()], vec![0.0; self.x.len()]);
        for step in [step, -step] {
            let mut moved = self.x.to_vec();
            add_scaled(&mut moved, step, direction);
            let mut each = moved.iter().zip(self.worker.engine.coordinates.iter());
            let inside = each.all(|(x, within)| (within.lower..=within.upper).contains(x));
            let surface = &mut self.worker.surface;
            surface.restart(self.x);
            if !(inside && surface.gradient(&moved, &mut slopes).is_finite()) {
                return None;
            }
            add_scaled(&mut product, 0.5 / step, &slopes);
            if !self.multipliers.is_empty() {
                surface.constraint_gradient(&moved, self.multipliers, &mut slopes);
                add_scaled(&mut product, -0.5 / step, &slopes);
            }
        }
        Some(product)
    }
}
