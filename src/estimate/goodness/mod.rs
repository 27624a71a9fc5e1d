//! Goodness of fit: information `criteria`, `residuals`, and checks of them.

mod criteria;
mod leverage;
mod residual_checks;
pub mod residuals;

pub use criteria::Criteria;
pub use residual_checks::ResidualCheck;
