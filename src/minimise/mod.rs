//! The minimise stage.
