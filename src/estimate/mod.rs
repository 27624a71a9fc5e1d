//! Fits a model: the search through its phases, the verdict, standard errors and residuals.
//!
//! An `engine` holds the compiled model. The `search` takes its `objective` to an optimum. `fit` then
//! adds the `uncertainty`, the `verdict` and the `goodness` of fit, which make the `result`.

mod engine;
mod evaluation;
mod fit;
mod goodness;
mod objective;
mod output;
mod result;
mod search;
mod uncertainty;
mod verdict;

pub use engine::Engine;
pub use evaluation::{Evaluation, evaluate};
pub use fit::fit;
pub use goodness::residuals::{self, Residual, StatementValues};
pub use goodness::{Criteria, ResidualCheck};
pub use objective::Joint;
pub use output::Output;
pub use result::{
    ActiveConstraint, Estimate, Fit, Kind, Status, TermValue, arrays, label, subscripts,
};
pub use search::{Optimum, Start, Worker};
