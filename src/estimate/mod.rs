//! Fits a model: the search through its phases, the verdict, standard errors and residuals.

mod checks;
mod covariance;
mod criteria;
mod engine;
mod evaluation;
mod fit;
mod marginal;
pub mod residuals;
mod result;
mod route;
mod surface;
mod timing;
mod verdict;
mod words;

pub use checks::ResidualCheck;
pub use criteria::Criteria;
pub use engine::{Engine, Output, Worker};
pub use evaluation::{Evaluation, evaluate};
pub use fit::{Optimum, Start, fit};
pub use residuals::{Residual, StatementValues};
pub use result::{ActiveConstraint, Estimate, Fit, Kind, Status, TermValue, label};
pub use route::{PhaseLimits, fit_as_admb};
pub use timing::{Timings, bench};
pub use words::{list, rounded};
