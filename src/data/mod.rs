//! The data stage.
