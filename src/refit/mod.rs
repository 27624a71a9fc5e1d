//! The checks of an assessment. Each varies the inputs of a fit, refits and summarises.

pub mod bootstrap;
pub mod jitter;
pub mod profile;
pub mod retro;
