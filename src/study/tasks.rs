//! Runs numbered tasks on every thread, with the same results on any number of them.

use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering};

use rayon::prelude::*;

use crate::diagnostic::Diagnostic;
use crate::minimise::Outcome;
use crate::words::list;

/// What one task found.
#[derive(Clone, Debug)]
pub struct Record {
    /// Counted from 1.
    pub number: u64,
    pub failure: Option<String>,
    pub values: Vec<f64>,
}

impl Record {
    pub fn new(number: u64, failure: Option<&str>, values: Vec<f64>) -> Self {
        Self {
            number,
            failure: failure.map(str::to_owned),
            values,
        }
    }
}

/// Numbered tasks, any of which gives the same record whatever else is run with it.
pub trait Tasks: Sync {
    fn count(&self) -> u64;

    /// The records of these tasks in order, less any that `watch` stopped.
    fn run(&self, numbers: &[u64], watch: Watch) -> Vec<Record>;
}

/// How the caller follows and stops a long job.
#[derive(Clone, Copy)]
pub struct Watch<'a> {
    /// Called as each task ends.
    pub tick: &'a (dyn Fn() + Sync),
    /// Once set, no more tasks begin.
    pub stop: &'a AtomicBool,
}

impl Watch<'_> {
    pub fn is_stopped(&self) -> bool {
        self.stop.load(Ordering::Relaxed)
    }

    /// The results of the tasks that were not stopped, in order. `prepare` makes a thread's working memory.
    pub fn run<W, T: Send>(
        &self,
        numbers: &[u64],
        prepare: impl Fn() -> W + Sync + Send,
        task: impl Fn(&mut W, u64) -> T + Sync + Send,
    ) -> Vec<T> {
        // Each thread takes the next task as it comes free, so that a slow one holds up no other.
        let next = AtomicUsize::new(0);
        let work = |_| {
            let (mut memory, mut results) = (None, Vec::new());
            while !self.is_stopped() {
                let at = next.fetch_add(1, Ordering::Relaxed);
                let Some(&number) = numbers.get(at) else {
                    break;
                };
                results.push((at, task(memory.get_or_insert_with(&prepare), number)));
                (self.tick)();
            }
            results
        };
        let threads = 0..rayon::current_num_threads().min(numbers.len());
        let mut results: Vec<_> = threads
            .into_par_iter()
            .with_max_len(1)
            .flat_map_iter(work)
            .collect();
        results.sort_by_key(|&(at, _)| at);
        results.into_iter().map(|(_, result)| result).collect()
    }
}

/// Why a refit failed, as saved in results.
pub fn failure(outcome: Outcome) -> Option<&'static str> {
    match outcome {
        Outcome::Converged | Outcome::Kink => None,
        Outcome::Stalled => Some("stalled"),
        Outcome::Unbounded => Some("no minimum"),
        Outcome::IterationLimit => Some("ran out of steps"),
        Outcome::Infeasible => Some("constraints not met"),
        Outcome::BadStart => Some("not finite at the start"),
    }
}

/// A warning that counts the failed refits by cause, if there are any.
pub fn failures_warning<'a>(
    causes: impl IntoIterator<Item = &'a str>,
    total: usize,
    advice: &str,
) -> Option<Diagnostic> {
    let mut counts = std::collections::BTreeMap::<&str, usize>::new();
    for cause in causes {
        *counts.entry(cause).or_default() += 1;
    }
    let failed: usize = counts.values().sum();
    let causes = list(
        counts
            .iter()
            .map(|(cause, count)| format!("{count} {cause}")),
    );
    let message = format!("{failed} of {total} refits failed: {causes}");
    (failed > 0).then(|| Diagnostic::warning("failed_refits", message).help(advice))
}
