//! The distribution stage.
