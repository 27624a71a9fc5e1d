//! The objective with its random effects integrated out, as the minimiser sees it.

use nalgebra::DMatrix;

use super::{Joint, Surface, differences};
use crate::derive::Evaluator;
use crate::laplace::Marginal;
use crate::math::dense::add_scaled;
use crate::minimise::{Coordinate, Effort, Objective, Relation};

pub struct MarginalObjective {
    marginal: Marginal,
    /// For the constraints, which are taken at the modes, and for the scale of each parameter.
    joint: Joint,
    coordinates: Vec<Coordinate>,
    /// The last point, with its modes.
    point: Vec<f64>,
    scratch: Vec<f64>,
}

impl MarginalObjective {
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

    /// The Hessian of a function of the parameters, from its gradient. Each search for the modes
    /// starts from those at `x`, so that the order of the differences does not matter.
    pub fn differentiate(
        &mut self,
        x: &[f64],
        weights: &[f64],
        among: &[usize],
        gradient_of: impl Fn(&mut Self, &[f64], &mut [f64]) -> f64,
    ) -> DMatrix<f64> {
        self.settle(x);
        let (modes, coordinates) = (self.point.clone(), self.coordinates.clone());
        // Beside a spread near 0 the joint objective bends far more than the marginal, and steps
        // to suit it would be lost in rounding.
        let rounding = self.marginal.rounding(x);
        let longer = if rounding > 1e-10 {
            (rounding / 1e-10).min(100.0)
        } else {
            1.0
        };
        let bends = self.joint.hessian(&modes, weights, among).diagonal() / longer.powi(2);
        let hessian = differences::hessian(&coordinates, x, among, bends.as_slice(), |moved| {
            if moved != x {
                self.marginal.set_modes(&modes);
            }
            let mut gradient = vec![0.0; x.len()];
            gradient_of(self, moved, &mut gradient)
                .is_finite()
                .then_some(gradient)
        });
        self.marginal.set_modes(&modes);
        hessian
    }

    /// The marginal less the joint objective at the modes, and its gradient.
    pub fn excess(&mut self, x: &[f64], gradient: &mut [f64]) -> f64 {
        if !self.settle(x) {
            return f64::NAN;
        }
        let excess =
            self.gradient(x, gradient) - self.joint.gradient(&self.point, &mut self.scratch);
        add_scaled(gradient, -1.0, &self.scratch);
        excess
    }
}

impl Objective for MarginalObjective {
    fn gradient(&mut self, x: &[f64], gradient: &mut [f64]) -> f64 {
        self.marginal.value_and_gradient(x, gradient)
    }

    fn hessian(&mut self, x: &[f64], weights: &[f64], among: &[usize]) -> DMatrix<f64> {
        self.differentiate(x, weights, among, |surface, x, gradient| {
            let value = surface.gradient(x, gradient);
            if weights.iter().any(|&weight| weight != 0.0) {
                let mut pull = vec![0.0; x.len()];
                surface.constraint_gradient(x, weights, &mut pull);
                add_scaled(gradient, 1.0, &pull);
            }
            value
        })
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

impl Surface for MarginalObjective {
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

    fn conditional_covariances(
        &mut self,
        outputs: &mut Evaluator,
        among: &[usize],
    ) -> Option<DMatrix<f64>> {
        Some(self.marginal.conditional_covariances(outputs, among))
    }

    fn corrected(&mut self, outputs: &mut Evaluator) -> Option<Vec<f64>> {
        Some(self.marginal.corrected(outputs))
    }

    fn marginal(&mut self) -> Option<&mut Marginal> {
        Some(&mut self.marginal)
    }
}
