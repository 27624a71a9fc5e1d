//! The objective with its random effects integrated out, as the minimiser sees it.

use nalgebra::DMatrix;

use super::surface::{Joint, Surface};
use crate::derive::Evaluator;
use crate::laplace::{Failure, Marginal};
use crate::minimise::dense::{add_scaled, column_mut};
use crate::minimise::{Coordinate, Effort, Objective, Relation};

pub struct Integrated {
    marginal: Marginal,
    /// For the constraints, which are taken at the modes, and for the scale of each parameter.
    joint: Joint,
    coordinates: Vec<Coordinate>,
    /// The last point, with its modes.
    point: Vec<f64>,
    scratch: Vec<f64>,
}

impl Integrated {
    pub fn new(marginal: Marginal, joint: Joint, coordinates: &[Coordinate]) -> Self {
        let (point, scratch) = (vec![0.0; coordinates.len()], vec![0.0; coordinates.len()]);
        Self {
            marginal,
            joint,
            coordinates: coordinates.to_vec(),
            point,
            scratch,
        }
    }

    /// Puts `x` and its modes in `point`. False if there are no modes, and earlier ones stand in.
    fn settle(&mut self, x: &[f64]) -> bool {
        let value = self.marginal.value_and_gradient(x, &mut self.scratch);
        self.point.copy_from_slice(x);
        self.marginal.write_modes(&mut self.point);
        value.is_finite()
    }

    /// Of the marginal plus the weighted constraints, where it exists.
    fn slopes(&mut self, x: &[f64], weights: &[f64], among: &[usize]) -> Option<Vec<f64>> {
        let mut gradient = vec![0.0; x.len()];
        let value = self.gradient(x, &mut gradient);
        if weights.iter().any(|&weight| weight != 0.0) {
            let mut pull = vec![0.0; x.len()];
            self.constraint_gradient(x, weights, &mut pull);
            add_scaled(&mut gradient, 1.0, &pull);
        }
        let slopes: Vec<f64> = among.iter().map(|&i| gradient[i]).collect();
        (value.is_finite() && slopes.iter().all(|slope| slope.is_finite())).then_some(slopes)
    }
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

impl Objective for Integrated {
    fn gradient(&mut self, x: &[f64], gradient: &mut [f64]) -> f64 {
        self.marginal.value_and_gradient(x, gradient)
    }

    /// By central differences of the exact gradient, or one-sided ones at an edge.
    fn hessian(&mut self, x: &[f64], weights: &[f64], among: &[usize]) -> DMatrix<f64> {
        let mut hessian = DMatrix::from_element(among.len(), among.len(), f64::NAN);
        let Some(centre) = self.slopes(x, weights, among) else {
            return hessian;
        };
        self.settle(x);
        let (modes, joint) = (
            self.point.clone(),
            self.joint.hessian(&self.point, weights, among),
        );
        let mut moved = x.to_vec();
        for (at, &i) in among.iter().enumerate() {
            let coordinate = self.coordinates[i];
            let step = difference_step(&coordinate, x[i], joint[(at, at)]);
            let [(low, below), (high, above)] = [x[i] - step, x[i] + step].map(|end| {
                moved[i] = end;
                self.marginal.set_modes(&modes);
                let inside = (coordinate.lower..=coordinate.upper).contains(&end);
                let slopes = inside
                    .then(|| self.slopes(&moved, weights, among))
                    .flatten();
                slopes.map_or_else(|| (x[i], centre.clone()), |slopes| (end, slopes))
            });
            moved[i] = x[i];
            for (entry, (above, below)) in column_mut(&mut hessian, at)
                .iter_mut()
                .zip(above.iter().zip(below))
            {
                *entry = (above - below) / (high - low);
            }
        }
        self.marginal.set_modes(&modes);
        (&hessian + hessian.transpose()) / 2.0
    }

    fn effort(&self, coordinates: usize) -> Effort {
        Effort::differences(coordinates)
    }

    fn relations(&self) -> &[Relation] {
        self.joint.relations()
    }

    fn constraints(&mut self, x: &[f64], values: &mut [f64]) {
        self.settle(x);
        self.joint.constraints(&self.point, values);
    }

    fn constraint_gradient(&mut self, x: &[f64], weights: &[f64], gradient: &mut [f64]) {
        let settled = self.settle(x);
        self.joint
            .constraint_gradient(&self.point, weights, gradient);
        if settled {
            self.marginal.through_modes(gradient);
        }
    }
}

impl Surface for Integrated {
    fn load_data(&mut self, values: &[f64]) {
        self.marginal.load_data(values);
        self.joint.load_data(values);
    }

    fn pin(&mut self, value: f64) {
        self.joint.pin(value);
    }

    fn restart(&mut self, x: &[f64]) {
        self.marginal.set_modes(x);
    }

    fn complete(&mut self, x: &mut [f64]) {
        self.settle(x);
        x.copy_from_slice(&self.point);
    }

    fn extend(&mut self, directions: &mut DMatrix<f64>) {
        self.marginal.extend(directions);
    }

    fn add_conditional_variances(&mut self, outputs: &mut Evaluator, variances: &mut [f64]) {
        add_scaled(
            variances,
            1.0,
            &self.marginal.conditional_variances(outputs),
        );
    }

    fn corrected(&mut self, outputs: &mut Evaluator) -> Option<Vec<f64>> {
        Some(self.marginal.corrected(outputs))
    }

    fn failure(&self) -> Option<(Failure, &[f64])> {
        self.marginal.failure()
    }
}
