//! ADMB templates, translated into specs.
//!
//! `load` takes a template through `syntax`, then `run` for all that precedes its procedure, then `translate`.
//! `fit` and `results` give ADMB's estimates and files, and `tidy` the readable spec of `redd import`.

mod fit;
mod load;
mod results;
mod run;
mod syntax;
mod tidy;
mod translate;

pub use load::{Loaded, is_template, load};
pub use results::{Cell, Results, agree, disagreement, stated_objective, unchecked};
pub use tidy::Import;
