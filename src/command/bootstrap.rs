//! `redd bootstrap`: refits to data drawn from the fit.

use std::path::Path;

use serde::Serialize;

use super::base::Base;
use super::{Failure, MOST_TASKS, Outcome, Staged, require_count};
use crate::assessment::Assessment;
use crate::estimate::Fit;
use crate::progress::Progress;
use crate::refit::bootstrap::{Replicates, Summary};
use crate::simulate::Effects;
use crate::store::journal::{Job, Record};
use crate::tasks::{Gathered, Split};
use crate::verdict::Verdict;

/// How to bootstrap. Start from `default()`, and change what you need.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct BootstrapOptions {
    /// Data sets to draw and fit: 1,000.
    pub replicates: u64,
    /// If `None`, residual, or parametric if there are random effects.
    pub method: Option<BootstrapMethod>,
    /// With the parametric method, keep the random effects at their estimates: false.
    pub keep_effects: bool,
}

impl Default for BootstrapOptions {
    fn default() -> Self {
        Self {
            replicates: 1000,
            method: None,
            keep_effects: false,
        }
    }
}

/// How a bootstrap draws its data.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum BootstrapMethod {
    /// Resample each term's residuals, on that term's scale.
    Residual,
    /// Draw from each term's distribution.
    Parametric,
}

pub struct Bootstrap {
    pub fit: Fit,
    pub method: BootstrapMethod,
    pub replicates: Vec<Record>,
    pub summary: Summary,
}

pub fn run(
    assessment: &Assessment,
    start: Option<&Path>,
    options: &BootstrapOptions,
    split: &Split,
    progress: &dyn Progress,
) -> Result<Outcome<Staged<Bootstrap>>, Failure> {
    use BootstrapMethod::{Parametric, Residual};
    let BootstrapOptions {
        replicates: count,
        method,
        keep_effects,
    } = *options;
    require_count("replicates", count, 1, MOST_TASKS)?;
    let base = Base::fit(assessment, start)?;
    let has_effects = base.fit.model().has_random_effects();
    let method = method.unwrap_or(if has_effects { Parametric } else { Residual });
    let effects = if method == Residual || keep_effects {
        Effects::Kept
    } else {
        Effects::Random
    };
    let tasks = Replicates::new(
        &base.fit,
        method == Residual,
        effects,
        count,
        assessment.request.seed,
    )?;
    let mut inputs = assessment.provenance();
    inputs.add_option("replicates", count);
    inputs.add_option("method", method);
    inputs.add_option("keep-effects", keep_effects);
    // Another start matters only if it leads to another optimum.
    inputs.add_option(
        "start",
        start.map(|_| format!("{:.7e}", base.fit.objective)),
    );
    let job = Job::new("bootstrap", count, inputs);
    let conclude = |verdict, own: &[_]| {
        base.conclude("bootstrap", verdict, &[tasks.warnings(), own].concat())
            .option("replicates", count)
            .option("method", method)
            .option("keep_effects", keep_effects)
    };
    let replicates: Vec<_> = match split.gather(&job, &tasks, assessment.monitor(progress))? {
        Gathered::Records(records) => records.collect(),
        Gathered::Pending(pending) => {
            return Ok(conclude(pending.verdict(), &[]).with(Staged::Pending(pending)));
        }
    };
    let summary = Summary::new(&base.fit.estimates, &replicates);
    let problems = [summary.problems.clone(), tasks.disagreements(&summary)].concat();
    let conclusion = conclude(Verdict::converged_if(summary.is_trusted()), &problems);
    Ok(conclusion.with(Staged::Finished(Bootstrap {
        fit: base.fit,
        method,
        replicates,
        summary,
    })))
}
