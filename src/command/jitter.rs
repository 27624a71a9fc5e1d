//! `redd jitter`: fits from scattered starts.

use std::path::Path;

use super::base::{Base, Check};
use super::{Failure, MOST_TASKS, Outcome, require, require_count};
use crate::assessment::Assessment;
use crate::progress::Progress;
use crate::refit::jitter::{Jitter, jitter};
use crate::verdict::Verdict;

/// How to scatter the starts. Start from `default()`, and change what you need.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct JitterOptions {
    /// Starts to try: 100.
    pub starts: u64,
    /// The standard deviation of the scatter, on a log or logit scale where there is one: 0.5.
    pub spread: f64,
}

impl Default for JitterOptions {
    fn default() -> Self {
        Self {
            starts: 100,
            spread: 0.5,
        }
    }
}

pub fn run(
    assessment: &Assessment,
    start: Option<&Path>,
    options: &JitterOptions,
    progress: &dyn Progress,
) -> Result<Outcome<Check<Jitter>>, Failure> {
    let JitterOptions { starts, spread } = *options;
    require_count("starts", starts, 1, MOST_TASKS)?;
    require(
        "spread",
        spread > 0.0 && spread.is_finite(),
        "a number above 0",
    )?;
    let (base, monitor) = (Base::fit(assessment, start)?, assessment.monitor(progress));
    let scatter = || jitter(&base.fit, starts, spread, assessment.request.seed, monitor);
    let found = monitor.track("Fitting", starts as usize, scatter)?;
    let verdict = Verdict::converged_if(found.runs.iter().any(|run| run.failure.is_none()));
    let conclusion = base.conclude("jitter", verdict, &found.problems);
    let conclusion = conclusion.option("starts", starts).option("spread", spread);
    Ok(conclusion.with(Check {
        fit: base.fit,
        found,
    }))
}
