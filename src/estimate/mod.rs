//! Fits a model: the search through its phases, the verdict, standard errors and residuals.
//!
//! An `engine` holds the compiled model, and gives each thread a `worker` that searches a `surface`
//! (the `marginal` one, if there are random effects) from a `start` to an `optimum`. A template gets
//! there by ADMB's `route`. `fit` then adds the `covariance`, `errors`, `verdict`, `criteria`,
//! `residuals` and their `checks`, which make the `result`.

mod bad_start;
mod checks;
mod covariance;
mod criteria;
mod differences;
mod engine;
mod errors;
mod evaluation;
mod fit;
mod holds;
mod marginal;
mod optimum;
mod output;
mod released;
pub mod residuals;
mod result;
mod route;
mod start;
mod surface;
mod timing;
mod verdict;
mod worker;

pub use checks::ResidualCheck;
pub use criteria::Criteria;
pub use engine::Engine;
pub use evaluation::{Evaluation, evaluate};
pub use fit::fit;
pub use optimum::Optimum;
pub use output::Output;
pub use residuals::{Residual, StatementValues};
pub use result::{ActiveConstraint, Estimate, Fit, Kind, Status, TermValue, label};
pub use route::{PhaseLimits, fit_as_admb};
pub use start::Start;
pub use timing::{Timings, bench};
pub use worker::Worker;
