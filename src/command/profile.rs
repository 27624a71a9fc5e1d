//! `redd profile`: the likelihood profile of one cell.

use std::path::Path;

use super::base::{Base, Check};
use super::{Failure, Outcome, require, require_count};
use crate::assessment::Assessment;
use crate::progress::Progress;
use crate::refit::profile::{Profile, find, profile};
use crate::verdict::Verdict;

/// Where to take a profile's points. Start from `default()`, and change what you need.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct ProfileOptions {
    /// About how many to take, in all: 20.
    pub points: usize,
    /// Further values to refit at: none.
    pub values: Vec<f64>,
}

impl Default for ProfileOptions {
    fn default() -> Self {
        Self {
            points: 20,
            values: Vec::new(),
        }
    }
}

pub fn run(
    assessment: &Assessment,
    start: Option<&Path>,
    name: &str,
    options: &ProfileOptions,
    progress: &dyn Progress,
) -> Result<Outcome<Check<Profile>>, Failure> {
    /// About how many refits it takes to find the two limits.
    const AT_LIMITS: usize = 6;
    let ProfileOptions { points, values } = options;
    require_count("points", *points as u64, 2, 1000)?;
    require(
        "values",
        values.iter().all(|value| value.is_finite()),
        "finite numbers",
    )?;
    let (base, monitor) = (Base::fit(assessment, start)?, assessment.monitor(progress));
    let position = find(base.fit.model(), name).map_err(Failure::usage)?;
    let walk = || profile(&base.fit, position, *points, values, monitor);
    let found = monitor.track("Profiling", points + values.len() + AT_LIMITS, walk)?;
    let conclusion = base
        .conclude(
            "profile",
            Verdict::converged_if(found.is_trusted),
            &found.problems,
        )
        .option("name", name)
        .option("points", points)
        .option("values", values);
    Ok(conclusion.with(Check {
        fit: base.fit,
        found,
    }))
}
