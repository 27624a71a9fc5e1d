//! The objective for a profile of something that depends on random effects.
//!
//! Held at their modes, the random effects could reach a value only by moving the parameters, and the
//! interval would lack their own uncertainty. So they are searched too, and the objective is the
//! marginal plus the rise of the joint objective from its modes. Its least value and its curvature are
//! those of the fit.

use nalgebra::DMatrix;

use super::{Joint, MarginalObjective, Surface};
use crate::laplace::Marginal;
use crate::math::dense::add_scaled;
use crate::minimise::{Effort, Objective, Relation};

pub struct ProfileObjective {
    marginal: MarginalObjective,
    joint: Joint,
    is_random: Vec<bool>,
}

impl ProfileObjective {
    pub fn new(marginal: MarginalObjective, joint: Joint, is_random: Vec<bool>) -> Self {
        Self {
            marginal,
            joint,
            is_random,
        }
    }
}

impl Objective for ProfileObjective {
    fn gradient(&mut self, x: &[f64], gradient: &mut [f64]) -> f64 {
        let mut slopes = vec![0.0; x.len()];
        let value = self.joint.gradient(x, gradient) + self.marginal.excess(x, &mut slopes);
        add_scaled(gradient, 1.0, &slopes);
        value
    }

    fn hessian(&mut self, x: &[f64], weights: &[f64], among: &[usize]) -> DMatrix<f64> {
        let each = among.iter().copied().enumerate();
        let (places, parameters): (Vec<usize>, Vec<usize>) =
            each.filter(|&(_, i)| !self.is_random[i]).unzip();
        let excess = self
            .marginal
            .differentiate(x, &[], &parameters, MarginalObjective::excess);
        let mut hessian = self.joint.hessian(x, weights, among);
        for (j, &column) in places.iter().enumerate() {
            for (i, &row) in places.iter().enumerate() {
                hessian[(row, column)] += excess[(i, j)];
            }
        }
        hessian
    }

    fn effort(&self, coordinates: usize) -> Effort {
        /// About how many joint gradients one of the marginal costs.
        const MARGINAL: f64 = 20.0;
        let parameters = self.is_random.iter().filter(|random| !**random).count();
        let (joint, marginal) = (
            self.joint.effort(coordinates),
            Effort::differences(parameters),
        );
        Effort {
            gradient: MARGINAL * joint.gradient,
            hessian: marginal.hessian + joint.hessian / MARGINAL,
            ..marginal
        }
    }

    fn relations(&self) -> &[Relation] {
        self.joint.relations()
    }

    fn constraints(&mut self, x: &[f64], values: &mut [f64]) {
        self.joint.constraints(x, values);
    }

    fn constraint_gradient(&mut self, x: &[f64], weights: &[f64], gradient: &mut [f64]) {
        self.joint.constraint_gradient(x, weights, gradient);
    }
}

impl Surface for ProfileObjective {
    fn load_data(&mut self, values: &[f64]) {
        self.marginal.load_data(values);
        self.joint.load_data(values);
    }

    fn pin(&mut self, value: f64) {
        self.joint.pin(value);
    }

    fn restart(&mut self, x: &[f64]) {
        self.marginal.restart(x);
    }

    fn marginal(&mut self) -> Option<&mut Marginal> {
        self.marginal.marginal()
    }
}
