//! The checks of an assessment. Each varies the inputs of a fit, refits and summarises.

pub mod bootstrap;
pub mod consistency;
pub mod jitter;
pub mod one_step;
pub mod profile;
pub mod retro;
