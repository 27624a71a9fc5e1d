//! `redd sample`: draws from the posterior.

use std::sync::Arc;

use super::{Conclusion, Failure, Outcome, require, require_count};
use crate::assessment::{Assessment, Doubts};
use crate::diagnostic::{Diagnostic, Diagnostics};
use crate::estimate::{Output, Start};
use crate::lower::Options;
use crate::model::{Model, Parameterisation};
use crate::progress::{Progress, interrupted};
use crate::sample::{Posterior, Row, SampleOptions, Sampler, Summary};
use crate::verdict::Verdict;

/// About 1.6 GB in memory, and 4 GB as text.
const MOST_NUMBERS_KEPT: f64 = 2e8;

pub struct Sample {
    pub posterior: Posterior,
    pub summary: Summary,
    /// For a template, the name and the bytes of ADMB's .psv.
    pub psv: Option<(String, Vec<u8>)>,
    pub(super) doubts: Doubts,
}

pub fn run(
    assessment: &Assessment,
    options: &SampleOptions,
    progress: &dyn Progress,
) -> Result<Outcome<Sample>, Failure> {
    draw(assessment, &lower(assessment)?, options, progress)
}

pub(super) fn lower(assessment: &Assessment) -> Result<Arc<Model>, Diagnostics> {
    let options = Options {
        parameterisation: Parameterisation::Sampling,
        ..assessment.request.options.clone()
    };
    assessment.spec.lower(&options).map(Arc::new)
}

pub(super) fn draw(
    assessment: &Assessment,
    model: &Arc<Model>,
    options: &SampleOptions,
    progress: &dyn Progress,
) -> Result<Outcome<Sample>, Failure> {
    verify_options(options)?;
    verify_room(options, Output::all(model).count())?;
    let (sampler, monitor) = (
        Sampler::new(model, &assessment.spec.compiler)?,
        assessment.monitor(progress),
    );
    let run = || sampler.run(*options, assessment.request.seed, monitor);
    let posterior = monitor.track("Sampling", options.chains * options.iterations(), run)?;
    if posterior.chains.is_empty() {
        let error = interrupted("stopped during the warm-up, so there are no draws to save");
        let advice = "nothing saved earlier was changed; a shorter `--warmup` ends sooner";
        return Err(error.help(advice).into());
    }
    let summary = Summary::new(&posterior);
    let verdict = match posterior.draws() < options.chains * options.draws {
        true => Verdict::Interrupted,
        false => Verdict::converged_if(summary.trusted),
    };
    let mean = |row: &Row| (row.name.clone(), row.index.clone(), row.spread.mean);
    let means: Start = summary.rows.iter().map(mean).collect();
    let doubts = assessment.doubts_at(model, &means.coordinates(model));
    let mut conclusion = Conclusion::of(
        "sample",
        assessment,
        &doubts,
        verdict,
        summary.problems.clone(),
    );
    for (name, value) in serde_json::json!(options).as_object().into_iter().flatten() {
        conclusion = conclusion.option(name, value);
    }
    let psv = assessment
        .template
        .as_ref()
        .map(|template| template.psv(&posterior));
    Ok(conclusion.with(Sample {
        posterior,
        summary,
        psv,
        doubts,
    }))
}

fn verify_options(options: &SampleOptions) -> Result<(), Failure> {
    require_count("chains", options.chains as u64, 1, 1000)?;
    require_count("draws", options.draws as u64, 1, u32::MAX.into())?;
    require_count("warmup", options.warmup as u64, 0, u32::MAX.into())?;
    require_count("thin", options.thin as u64, 1, 1_000_000)?;
    require_count("max_depth", options.max_depth.into(), 1, 20)?;
    let accept = options.target_accept;
    require(
        "target_accept",
        accept > 0.0 && accept < 1.0,
        "a number between 0 and 1",
    )
}

fn verify_room(settings: &SampleOptions, columns: usize) -> Result<(), Failure> {
    /// What a draw costs besides its columns.
    const OVERHEAD: usize = 10;
    let most = (MOST_NUMBERS_KEPT / (settings.chains * (columns + OVERHEAD)) as f64) as usize;
    if settings.draws <= most {
        return Ok(());
    }
    let message = format!(
        "{} draws of {columns} numbers from each chain are too many to keep",
        settings.draws
    );
    let help = format!("keep at most `--draws {most}`, and use `--thin` for a longer run");
    Err(Failure::usage(
        Diagnostic::error("too_many_draws", message).help(help),
    ))
}
