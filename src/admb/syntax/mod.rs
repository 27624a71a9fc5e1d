//! From the text of a template to its syntax tree.

mod tree;

pub use tree::*;
