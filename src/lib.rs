//! Redd compiles and fits fisheries stock-assessment models.

mod admb;
mod api;
mod check;
mod cli;
mod data;
mod derive;
mod diagnostic;
mod distribution;
mod estimate;
mod graph;
mod jit;
mod laplace;
mod lower;
mod math;
mod minimise;
mod model;
mod output;
mod program;
mod sample;
mod spec;
mod study;
mod syntax;
#[cfg(test)]
mod testing;
mod words;

pub use api::{Error, Estimate, Fit, Spec};
// Only for `main.rs`: these are no part of the API.
#[doc(hidden)]
pub use cli::{Allocator as CommandLineAllocator, main as run_command_line};
