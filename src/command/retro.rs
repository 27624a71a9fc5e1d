//! `redd retro`: refits without the latest years.

use std::path::Path;

use super::base::{Base, Check};
use super::{Failure, MOST_TASKS, Outcome, require_count};
use crate::assessment::Assessment;
use crate::progress::Progress;
use crate::refit::retro::{Retro, retro};
use crate::verdict::Verdict;

pub fn run(
    assessment: &Assessment,
    start: Option<&Path>,
    peels: usize,
    progress: &dyn Progress,
) -> Result<Outcome<Check<Retro>>, Failure> {
    require_count("peels", peels as u64, 1, MOST_TASKS)?;
    let (base, monitor) = (Base::fit(assessment, start)?, assessment.monitor(progress));
    let found = monitor.track("Peeling", peels, || {
        retro(&base.fit, &base.start, peels, monitor)
    })?;
    let conclusion = base.conclude(
        "retro",
        Verdict::converged_if(found.is_trusted),
        &found.problems,
    );
    Ok(conclusion.option("peels", peels).with(Check {
        fit: base.fit,
        found,
    }))
}
