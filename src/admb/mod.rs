//! ADMB templates, translated into specs.
//!
//! `load` takes a template through `syntax`, then `run` for all that precedes its procedure, then `translate`.
//! The `optimiser` finds ADMB's estimates, `results` confirms them and gives ADMB's files, and `tidy` makes
//! the readable spec of `redd import`. `translate` and `tidy` work on one `tree`, which has one printer.

mod load;
mod optimiser;
mod results;
mod run;
mod syntax;
mod tidy;
mod translate;
mod tree;

pub use load::{Loaded, is_template, load};
pub use results::{Cell, Replay, Results, agree, disagreement, stated_objective, unchecked};
pub use tidy::Import;
