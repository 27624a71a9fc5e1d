//! How a caller follows a long job, and stops it.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use crate::diagnostic::Diagnostic;

/// Stops a job from another thread. Clones share one switch, which stays set.
#[derive(Clone, Debug, Default)]
pub struct Cancel(Arc<AtomicBool>);

impl Cancel {
    /// Asks every job that holds a clone to stop, at its next step.
    pub fn cancel(&self) {
        self.0.store(true, Ordering::Relaxed);
    }

    /// Whether `cancel` has been called.
    pub fn is_cancelled(&self) -> bool {
        self.0.load(Ordering::Relaxed)
    }
}

/// The error of a job that was stopped before it had anything to show.
pub fn interrupted(message: &str) -> Diagnostic {
    Diagnostic::error("interrupted", message).help("nothing saved earlier was changed")
}

/// Is told how a job is getting on. `()` listens to nothing.
pub trait Progress: Sync {
    fn begin(&self, _job: &'static str, _steps: usize) {}
    /// May come from any thread.
    fn advance(&self) {}
    fn end(&self) {}
    fn note(&self, _line: &str) {}
}

impl Progress for () {}

#[derive(Clone, Copy)]
pub struct Monitor<'a> {
    pub progress: &'a dyn Progress,
    pub cancel: &'a Cancel,
}

impl Monitor<'_> {
    /// Runs a job that will `advance` about `steps` times.
    pub fn track<T>(self, name: &'static str, steps: usize, job: impl FnOnce() -> T) -> T {
        self.progress.begin(name, steps);
        let result = job();
        self.progress.end();
        result
    }

    pub fn advance(self) {
        self.progress.advance();
    }

    pub fn is_cancelled(self) -> bool {
        self.cancel.is_cancelled()
    }
}
