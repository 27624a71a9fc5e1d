//! ADMB templates, translated into specs.

mod load;
mod run;
mod syntax;
mod translate;

pub use load::{Loaded, is_template, load};
