//! From the text of a template to its syntax tree.
//!
//! Lines of `token`s are split into `sections`, and each goes through the `preprocessor` and the `parser`.

mod declaration;
mod expression;
mod parser;
mod preprocessor;
mod sections;
mod token;
mod tree;
mod walk;

pub use sections::parse;
pub use tree::*;
pub use walk::declarations;
