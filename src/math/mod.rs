//! The math stage.
