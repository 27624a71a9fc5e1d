//! Redd compiles and fits fisheries stock-assessment models. Start at [`Spec`].

mod admb;
mod api;
mod assessment;
mod check;
mod cli;
mod command;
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
mod progress;
mod refit;
mod report;
mod sample;
mod simulate;
mod spec;
mod store;
mod study;
mod syntax;
mod tasks;
#[cfg(test)]
mod testing;
mod verdict;
mod words;

pub use api::{
    Bootstrap, Error, Estimate, Fit, Jitter, Objective, Optimum, Posterior, Profile, Retro, Spec,
    Summary, Table, Verdict,
};
pub use command::bootstrap::{BootstrapMethod, BootstrapOptions};
pub use command::jitter::JitterOptions;
pub use command::profile::ProfileOptions;
pub use progress::Cancel;
pub use sample::SampleOptions;
// Only for `main.rs`: these are no part of the API.
#[doc(hidden)]
pub use cli::{Allocator as CommandLineAllocator, main as run_command_line};
