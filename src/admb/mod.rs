//! ADMB templates, translated into specs.

mod load;
mod results;
mod run;
mod syntax;
mod tidy;
mod translate;

pub use load::{Loaded, is_template, load};
pub use results::{Cell, Results, agree, disagreement, stated_objective, unchecked};
pub use tidy::Import;
