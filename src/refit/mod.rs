//! The checks of an assessment. Each varies the inputs of a fit, refits and summarises.

pub mod bootstrap;
mod hindcast;
pub mod jitter;
pub mod profile;
pub mod retro;
