//! `redd consistency`: Laplace's approximation, checked by simulation.

use std::path::Path;

use super::base::{Base, Check};
use super::{Failure, MOST_TASKS, Outcome, require_count};
use crate::assessment::Assessment;
use crate::progress::Progress;
use crate::refit::consistency::{Consistency, consistency};
use crate::verdict::Verdict;

pub fn run(
    assessment: &Assessment,
    start: Option<&Path>,
    replicates: u64,
    progress: &dyn Progress,
) -> Result<Outcome<Check<Consistency>>, Failure> {
    require_count("replicates", replicates, 2, MOST_TASKS)?;
    let (base, monitor) = (Base::fit(assessment, start)?, assessment.monitor(progress));
    let simulate = || consistency(&base.fit, replicates, assessment.request.seed, monitor);
    let found = monitor.track("Simulating", replicates as usize, simulate)?;
    let conclusion = base.conclude(
        "consistency",
        Verdict::converged_if(2 * found.failed < found.replicates),
        &found.problems,
    );
    Ok(conclusion.option("replicates", replicates).with(Check {
        fit: base.fit,
        found,
    }))
}
