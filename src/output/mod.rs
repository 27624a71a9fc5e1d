//! Results as text, JSON and CSV, and the folder that they are saved in.

pub mod check;
pub mod csv;
pub mod document;
pub mod folder;
pub mod saved;
pub mod text;
