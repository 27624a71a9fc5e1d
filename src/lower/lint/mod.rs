//! Warnings about a spec that lowers, but probably not as meant.

pub mod jump;
pub mod misreading;
pub mod repetition;
