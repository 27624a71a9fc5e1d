//! From a `start` to an `optimum`, by one `worker` for each thread.
//!
//! An sd that runs to 0 gets a `floor`. It then lies on a `plateau`, as does any estimate that runs off.

mod bad_start;
mod floor;
mod optimum;
mod plateau;
mod start;
mod worker;

pub use optimum::{Optimum, VANISHED};
pub use start::Start;
pub use worker::Worker;
