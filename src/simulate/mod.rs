//! New data from a model. The `simulator` draws each statement in its `order`, with its term's `errors`,
//! and `files` writes the draws back in the layout of the originals.

mod errors;
mod files;
mod order;
mod simulator;

pub use errors::Errors;
pub use files::SimulatedFiles;
pub use simulator::{Draw, Effects, Simulator};
