//! Standard errors: the `covariance` of the coordinates within the `active_set`, carried to each
//! estimate by the `delta_method`.

mod active_set;
mod covariance;
mod delta_method;

pub use covariance::Covariance;
