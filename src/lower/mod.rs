//! Lowering: runs a checked spec on its data, leaving one graph.

mod options;

pub use options::{Omission, Options};
