//! New data from a model. The `simulator` draws them, `tables` finds the data cells that hold them, and
//! `files` writes those back in the layout of the originals.

mod files;
mod simulator;
pub mod tables;

pub use files::SimulatedFiles;
pub use simulator::{Draw, Effects, Errors, Simulator};
