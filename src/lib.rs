//! Redd compiles and fits fisheries stock-assessment models. Start at [`Spec`].

#![deny(unsafe_code, missing_docs, clippy::undocumented_unsafe_blocks)]
// The rules on files and printing are in clippy.toml.
#![cfg_attr(not(test), deny(clippy::disallowed_methods, clippy::disallowed_types))]
#![cfg_attr(
    not(test),
    deny(clippy::print_stdout, clippy::print_stderr, clippy::dbg_macro)
)]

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
#[allow(unsafe_code, reason = "it runs the code that it makes")]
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
#[allow(
    clippy::disallowed_methods,
    clippy::disallowed_types,
    reason = "it saves files"
)]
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
#[cfg(doctest)]
#[doc = include_str!("../docs/rust.md")]
struct Manual;
// Only for `main.rs`: these are no part of the API.
#[doc(hidden)]
pub use cli::{Allocator as CommandLineAllocator, main as run_command_line};
