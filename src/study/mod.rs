//! The checks of an assessment. Each varies the inputs, refits and summarises.
//!
//! `bootstrap`, `jitter`, `profile` and `retro` (with `hindcast`) each serve a command, `compare` holds
//! the test of `redd compare`, and `plan` runs a study file. They share `tasks`, which spreads refits
//! over threads, the `simulator` that draws new data, and `tables`, which finds the cells that hold them.

pub mod bootstrap;
pub mod compare;
mod hindcast;
pub mod jitter;
pub mod plan;
pub mod profile;
pub mod retro;
pub mod simulator;
pub mod tables;
pub mod tasks;
