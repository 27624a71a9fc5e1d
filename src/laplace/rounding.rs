//! How much of the marginal is rounding error, and how the parameters drive its determinant.
//!
//! As the sd of a random walk shrinks, its precision swamps what the observations add to the same
//! entries of H. Yet the level of the walk is known from those additions alone.

use super::{Marginal, Structure};

/// The search for the modes and the differences for a Hessian both need them to be this much finer.
const MAGNIFIED: f64 = 1e7;

impl Marginal {
    /// About the error in the marginal, if each mode and each diagonal entry of H at `x` lost its last
    /// bit. The modes and the inverse are those of the last evaluation that succeeded.
    pub fn rounding(&mut self, x: &[f64]) -> f64 {
        let mut wanted = x.to_vec();
        self.write_modes(&mut wanted);
        if !self.current || wanted != self.x {
            self.current = false;
            if self.value_at(&wanted).is_infinite() || !self.accept(&wanted) {
                return f64::NAN;
            }
            self.compute_hessian();
        }
        let Structure {
            sparsity, random, ..
        } = &*self.structure;
        let error = |(column, at): (usize, usize)| {
            let variance = self.inverse.get(sparsity.place(column, column)?)?;
            let last_bit = f64::EPSILON * self.x[random[column]];
            Some(self.hessian[at].abs() * (f64::EPSILON * variance + MAGNIFIED * last_bit.powi(2)))
        };
        sparsity.diagonal().enumerate().filter_map(error).sum()
    }

    /// The derivative of ½ log |H| in one input, at the last evaluation that succeeded.
    pub fn determinant_slope(&mut self, input: usize) -> f64 {
        if self.x != self.settled {
            self.current = false;
            self.run(&self.settled.clone());
        }
        self.seeds.clone_from(&self.determinant);
        self.evaluator.finish_gradient(&mut self.seeds)[input]
    }
}
