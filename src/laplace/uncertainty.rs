//! What the random effects add to reports: variance, and bias.

use nalgebra::DMatrix;

use super::Marginal;
use crate::derive::{Evaluator, LANES, Lanes};
use crate::math::dense::{column_mut, cross_product};

impl Marginal {
    /// Fills the random rows of each column with how the modes follow its other rows.
    pub fn extend(&mut self, directions: &mut DMatrix<f64>) {
        self.structure
            .random
            .iter()
            .for_each(|&input| directions.row_mut(input).fill(0.0));
        let products = self.evaluator.hessian_times(directions, true);
        for (mut direction, product) in directions.column_iter_mut().zip(products.column_iter()) {
            let mut shift = self.random_part(|input| -product[input]);
            self.factor.solve(&mut shift);
            self.structure
                .random
                .iter()
                .zip(shift)
                .for_each(|(&input, shift)| direction[input] = shift);
        }
    }

    /// The variance that each output would have if the parameters were known. `outputs` has run at the modes.
    pub fn conditional_variances(&self, outputs: &mut Evaluator) -> Vec<f64> {
        const MOST_LOOKED_UP: usize = 32;
        let mut gradient = vec![0.0; self.x.len()];
        let sparse = outputs.sparse_gradients(&self.structure.random, MOST_LOOKED_UP);
        let variance = |(output, sparse): (usize, Option<&[(u32, f64)]>)| {
            if let Some(variance) = sparse.and_then(|sparse| self.looked_up(sparse)) {
                return variance;
            }
            let mut slopes = vec![0.0; self.structure.random.len()];
            match sparse {
                Some(sparse) => sparse
                    .iter()
                    .for_each(|&(place, slope)| slopes[place as usize] = slope),
                None => {
                    outputs.gradient(&[(output, 1.0)], &mut gradient);
                    slopes = self.random_part(|input| gradient[input]);
                }
            }
            self.factor.solve_lower(&mut slopes)
        };
        sparse
            .iter()
            .map(Option::as_deref)
            .enumerate()
            .map(variance)
            .collect()
    }

    /// The same for each pair among some outputs.
    pub fn conditional_covariances(
        &self,
        outputs: &mut Evaluator,
        among: &[usize],
    ) -> DMatrix<f64> {
        let mut gradient = vec![0.0; self.x.len()];
        let mut loadings = DMatrix::zeros(self.structure.random.len(), among.len());
        for (at, &output) in among.iter().enumerate() {
            outputs.gradient(&[(output, 1.0)], &mut gradient);
            let loading = column_mut(&mut loadings, at);
            loading.copy_from_slice(&self.random_part(|input| gradient[input]));
            self.factor.solve_lower(loading);
        }
        cross_product(&loadings, &loadings)
    }

    /// The covariance of each input with a quantity that has this gradient, were the parameters known.
    pub fn covariances_with(&self, gradient: &[f64]) -> Vec<f64> {
        let (mut solved, mut covariances) = (
            self.random_part(|input| gradient[input]),
            vec![0.0; gradient.len()],
        );
        self.factor.solve(&mut solved);
        self.structure
            .random
            .iter()
            .zip(solved)
            .for_each(|(&input, covariance)| covariances[input] = covariance);
        covariances
    }

    /// The variance of a combination, if the selected inverse holds every covariance that it needs.
    fn looked_up(&self, slopes: &[(u32, f64)]) -> Option<f64> {
        let covariance = |a: u32, b: u32| {
            Some(self.inverse[self.structure.sparsity.place(a as usize, b as usize)?])
        };
        let pairs = slopes
            .iter()
            .flat_map(|first| slopes.iter().map(move |second| (first, second)));
        pairs
            .map(|(a, b)| Some(a.1 * b.1 * covariance(a.0, b.0)?))
            .sum()
    }

    /// The mean of each output over the random effects, by the epsilon method: the derivative at
    /// ε = 0 of the marginal of f + ε·output. `outputs` has run at the modes.
    pub fn corrected(&self, outputs: &mut Evaluator) -> Vec<f64> {
        let random = &self.structure.random;
        // The trace of H⁻¹ times an output's Hessian is its curvature along the columns of a root of H⁻¹.
        let mut traces = vec![0.0; outputs.outputs()];
        for first in (0..random.len()).step_by(LANES) {
            let direct = |lanes: &mut [Lanes]| {
                for (lane, column) in (first..random.len()).take(LANES).enumerate() {
                    let mut root = vec![0.0; random.len()];
                    root[column] = 1.0;
                    self.factor.solve_upper(&mut root);
                    random
                        .iter()
                        .zip(root)
                        .for_each(|(&input, entry)| lanes[input].0[lane] = entry);
                }
            };
            outputs.add_curvatures(direct, &mut traces);
        }
        let mut shift = self.random_part(|input| -self.determinant.of_input(input));
        self.factor.solve(&mut shift);
        let mut direction = DMatrix::zeros(self.x.len(), 1);
        random
            .iter()
            .zip(shift)
            .for_each(|(&input, shift)| direction[input] = shift);
        let skews = outputs.jacobian_times(&direction);
        (0..traces.len())
            .map(|output| outputs.output(output) + 0.5 * traces[output] + skews[output])
            .collect()
    }
}
