//! `redd residuals`: each observation against its prediction from those before it.

use std::path::Path;

use super::base::{Base, Check};
use super::{Failure, Outcome};
use crate::assessment::Assessment;
use crate::progress::{Progress, interrupted};
use crate::refit::one_step::{OneStep, one_step};
use crate::verdict::Verdict;

pub fn run(
    assessment: &Assessment,
    start: Option<&Path>,
    progress: &dyn Progress,
) -> Result<Outcome<Check<OneStep>>, Failure> {
    let (base, monitor) = (Base::fit(assessment, start)?, assessment.monitor(progress));
    let found = one_step(&base.fit, assessment.request.seed, monitor)?;
    if monitor.is_cancelled() {
        return Err(interrupted("stopped before every observation was predicted").into());
    }
    let conclusion = base.conclude("residuals", Verdict::Converged, &found.problems);
    Ok(conclusion.with(Check {
        fit: base.fit,
        found,
    }))
}
