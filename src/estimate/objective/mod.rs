//! A model's objective as the minimiser sees it: the `joint` one, the `marginal` one if there are random
//! effects, or that for a `profile` of something which depends on them.

mod differences;
mod joint;
mod marginal;
mod profile;

use nalgebra::DMatrix;

pub use joint::Joint;
pub use marginal::MarginalObjective;
pub use profile::ProfileObjective;

use crate::derive::Evaluator;
use crate::laplace::Marginal;
use crate::minimise::Objective;

/// The joint objective, or the marginal one. Vectors run over all coordinates, random ones included.
pub trait Surface: Objective + Send {
    /// Takes the values of all the graph's nodes.
    fn load_data(&mut self, values: &[f64]);

    /// Sets the value that the last constraint is compared with.
    fn pin(&mut self, value: f64);

    /// Forgets all that earlier searches left behind.
    fn restart(&mut self, _x: &[f64]) {}

    /// Writes the modes of the random effects, given the parameters in `x`.
    fn complete(&mut self, _x: &mut [f64]) {}

    /// Adds to each column how the modes follow the parameters.
    fn extend(&mut self, _directions: &mut DMatrix<f64>) {}

    /// Adds the variance that each output would have if the parameters were known.
    fn add_conditional_variances(&mut self, _outputs: &mut Evaluator, _variances: &mut [f64]) {}

    /// The covariances that some of them would then have.
    fn conditional_covariances(
        &mut self,
        _outputs: &mut Evaluator,
        _among: &[usize],
    ) -> Option<DMatrix<f64>> {
        None
    }

    /// The mean of each output over the random effects, by the epsilon method.
    fn corrected(&mut self, _outputs: &mut Evaluator) -> Option<Vec<f64>> {
        None
    }

    /// Laplace's approximation, if there are random effects.
    fn marginal(&mut self) -> Option<&mut Marginal> {
        None
    }
}
