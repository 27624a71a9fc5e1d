//! The checks of an assessment. Each varies the inputs, refits and summarises.

pub mod bootstrap;
pub mod compare;
pub mod hindcast;
pub mod jitter;
pub mod plan;
pub mod profile;
pub mod retro;
pub mod simulator;
pub mod tables;
pub mod tasks;
