//! Results as text, JSON and CSV, and the folder that they are saved in.

pub mod check;
pub mod csv;
pub mod document;
pub mod estimates;
pub mod eval;
pub mod fit;
pub mod folder;
pub mod key_results;
pub mod lock;
pub mod saved;
pub mod text;
