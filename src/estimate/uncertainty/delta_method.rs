//! Standard errors and correlations, by the delta method.

use nalgebra::DMatrix;

use super::Covariance;
use crate::estimate::{Estimate, Fit, Kind, Worker};
use crate::math::dense;
use crate::minimise::Minimum;

impl Worker {
    /// What moves along a level direction gets none; the rest keep theirs.
    pub(in crate::estimate) fn add_standard_errors(
        &mut self,
        minimum: &Minimum,
        covariance: &Covariance,
        estimates: &mut [Estimate],
    ) {
        let Some(root) = &covariance.root else {
            return;
        };
        let (outputs, surface) = self.outputs_at(&minimum.x);
        let mut variances = match root.ncols() {
            0 => vec![0.0; estimates.len()],
            _ => outputs.variances(root),
        };
        surface.add_conditional_variances(outputs, &mut variances);

        let level = covariance.level(minimum);
        let mut slack = vec![0.0; variances.len()];
        if !level.is_empty() {
            let mut directions = DMatrix::from_fn(minimum.x.len(), level.len(), |i, j| level[j][i]);
            surface.extend(&mut directions);
            slack = outputs.variances(&directions);
        }
        for ((estimate, variance), slack) in estimates.iter_mut().zip(variances).zip(slack) {
            let known = variance.is_finite() && slack <= 1e-8 * variance;
            estimate.se = (known && !estimate.fixed && !estimate.at_bound).then(|| variance.sqrt());
        }
    }
}

impl Fit {
    /// The correlations among these positions in `estimates`; NaN where one has no standard error.
    pub fn correlation(&self, among: &[usize]) -> DMatrix<f64> {
        const COLUMNS_A_PASS: usize = 64;
        let Some(root) = &self.root else {
            return DMatrix::from_element(among.len(), among.len(), f64::NAN);
        };
        let mut outputs = self.engine().output_evaluator();
        outputs.run(&self.optimum.x);
        let errors: Vec<f64> = (among.iter())
            .map(|&at| self.estimates[at].se.unwrap_or(f64::NAN))
            .collect();
        let mut loadings = DMatrix::zeros(root.ncols(), among.len());
        for first in (0..root.ncols()).step_by(COLUMNS_A_PASS) {
            let width = COLUMNS_A_PASS.min(root.ncols() - first);
            let moved = outputs.jacobian_times(&root.columns(first, width).into_owned());
            for (k, &at) in among.iter().enumerate() {
                for j in 0..width {
                    loadings[(first + j, k)] = moved[(at, j)] / errors[k];
                }
            }
        }
        let mut correlation = dense::cross_product(&loadings, &loadings);
        if among
            .iter()
            .any(|&at| self.estimates[at].kind != Kind::Param)
        {
            let mut worker = self.worker_at_modes();
            let (outputs, surface) = worker.outputs_at(&self.optimum.x);
            if let Some(shared) = surface.conditional_covariances(outputs, among) {
                correlation +=
                    shared.map_with_location(|i, j, entry| entry / (errors[i] * errors[j]));
            }
        }
        correlation.apply(|entry| *entry = entry.clamp(-1.0, 1.0));
        for (k, _) in errors.iter().enumerate().filter(|(_, error)| **error > 0.0) {
            correlation[(k, k)] = 1.0;
        }
        correlation
    }
}
