//! Runs numbered tasks, with the same results on any number of threads, of `shards`, or of `slurm` jobs.

mod shards;
#[allow(clippy::disallowed_types, reason = "it runs sbatch")]
mod slurm;

use std::sync::atomic::{AtomicUsize, Ordering};

use rayon::prelude::*;

pub use shards::{Gathered, MOST_SHARDS, Part, Pending, Split};
pub use slurm::Slurm;

use crate::diagnostic::Diagnostic;
use crate::minimise::Outcome;
use crate::progress::Monitor;
use crate::store::journal::Record;
use crate::words::list;

/// Numbered tasks, any of which gives the same record whatever else is run with it.
pub trait Tasks: Sync {
    fn count(&self) -> u64;

    /// The records of these tasks in order, less any that were cancelled.
    fn run(&self, numbers: &[u64], monitor: Monitor) -> Vec<Record>;
}

/// The results of the tasks that were not cancelled, in order. `prepare` makes a thread's working memory.
pub fn run<W, T: Send>(
    monitor: Monitor,
    numbers: &[u64],
    prepare: impl Fn() -> W + Sync + Send,
    task: impl Fn(&mut W, u64) -> T + Sync + Send,
) -> Vec<T> {
    // Each thread takes the next task as it comes free, so that a slow one holds up no other.
    let next = AtomicUsize::new(0);
    let work = |_| {
        let (mut memory, mut results) = (None, Vec::new());
        while !monitor.is_cancelled() {
            let at = next.fetch_add(1, Ordering::Relaxed);
            let Some(&number) = numbers.get(at) else {
                break;
            };
            let result = task(memory.get_or_insert_with(&prepare), number);
            // A search that was cut short is no failure of the model.
            results.extend((!monitor.is_cancelled()).then_some((at, result)));
            monitor.advance();
        }
        results
    };
    let threads = 0..rayon::current_num_threads().min(numbers.len());
    let mut results: Vec<_> = threads
        .into_par_iter()
        .with_max_len(1)
        .flat_map_iter(work)
        .collect();
    results.sort_unstable_by_key(|&(at, _)| at);
    results.into_iter().map(|(_, result)| result).collect()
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
        Outcome::Cancelled => Some("interrupted"),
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
    let causes = list(counts.iter().map(|(cause, n)| format!("{n} {cause}")));
    let message = format!("{failed} of {total} refits failed: {causes}");
    (failed > 0).then(|| Diagnostic::warning("failed_refits", message).help(advice))
}
