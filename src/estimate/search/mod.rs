//! From a `start` to an `optimum`, by one `worker` for each thread.

mod bad_start;
mod optimum;
mod start;
mod worker;

pub use optimum::{Optimum, VANISHED};
pub use start::Start;
pub use worker::Worker;
