//! Standard errors: the `covariance` of the coordinates within the `active_set`, carried to each
//! estimate by the `delta_method`. Where the Hessian is nearly singular, `long_steps` say whether it truly is.

mod active_set;
mod covariance;
mod delta_method;
mod long_steps;

pub use covariance::Covariance;
