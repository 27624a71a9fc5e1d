//! From the text of a template to its syntax tree.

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
