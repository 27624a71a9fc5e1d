//! `redd sample`: draws from the posterior.

use std::ops::RangeInclusive;
use std::sync::Arc;

use super::{Conclusion, Failure, Outcome, require, require_count};
use crate::assessment::{Assessment, Doubts};
use crate::diagnostic::{Diagnostic, Diagnostics, nearest};
use crate::estimate::{Output, Start};
use crate::lower::Options;
use crate::model::{Model, Parameterisation};
use crate::progress::Progress;
use crate::sample::{Posterior, Row, SampleOptions, Sampler, Summary};
use crate::verdict::Verdict;

/// About 1.6 GB in memory, and 4 GB as text.
const MOST_NUMBERS_KEPT: f64 = 2e8;
/// Of that, the share that a run may grow to unasked.
const SHARE_TAKEN_UNASKED: f64 = 0.25;
/// From each chain, unless the options say otherwise.
const USUAL_DRAWS: RangeInclusive<usize> = 1000..=32_000;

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
    verify_saved(&options.save, model)?;
    let draws = draws_allowed(options, Output::all(model).count())?;
    let sampler = Sampler::new(model, &assessment.spec.compiler)?;
    let (seed, monitor) = (assessment.request.seed, assessment.monitor(progress));
    let (posterior, summary) = sampler.run(options, draws.clone(), seed, monitor)?;
    let verdict = match posterior.draws() < options.chains * posterior.planned {
        true => Verdict::Interrupted,
        false => Verdict::converged_if(summary.trusted),
    };
    let mean = |row: &Row| (row.name.clone(), row.index.clone(), row.spread.mean);
    let means: Start = summary.rows.iter().map(mean).collect();
    let doubts = assessment.doubts_at(model, &means.coordinates(model));
    let problems = summary.problems.clone();
    let conclusion = Conclusion::of("sample", assessment, &doubts, verdict, problems)
        .option("chains", options.chains)
        .option("draws", draws.start())
        .option("max_draws", draws.end())
        .option("warmup", options.warmup)
        .option("thin", options.thin)
        .option("target_accept", options.target_accept)
        .option("max_depth", options.max_depth)
        .option("save", &options.save);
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
    let least = options.draws.unwrap_or(1) as u64;
    require_count("draws", least, 1, u32::MAX.into())?;
    if let Some(most) = options.max_draws {
        require_count("max_draws", most as u64, least, u32::MAX.into())?;
    }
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

fn verify_saved(saved: &[String], model: &Model) -> Result<(), Failure> {
    let names = model.quantities().map(|each| each.name.as_str());
    let is_unknown = |name: &&String| names.clone().all(|each| each != *name);
    let Some(name) = saved.iter().find(is_unknown) else {
        return Ok(());
    };
    let message = format!("cannot save `{name}`, as no unknown or report has that name");
    let help = match nearest(name, names) {
        Some(near) => format!("did you mean `{near}`?"),
        None => "name whole arrays, with no subscripts; a `let` must become a `report`".into(),
    };
    Err(Failure::usage(
        Diagnostic::error("bad_save", message).help(help),
    ))
}

/// The least and the most draws to keep from each chain.
fn draws_allowed(
    options: &SampleOptions,
    columns: usize,
) -> Result<RangeInclusive<usize>, Failure> {
    /// What a draw costs besides its columns.
    const OVERHEAD: usize = 10;
    let room = MOST_NUMBERS_KEPT / (options.chains * (columns + OVERHEAD)) as f64;
    let (usual, longest) = USUAL_DRAWS.into_inner();
    let unasked = ((SHARE_TAKEN_UNASKED * room) as usize).clamp(usual, longest);
    let most = options.max_draws.or(options.draws).unwrap_or(unasked);
    if most <= room as usize {
        return Ok(options.draws.unwrap_or(usual.min(most))..=most);
    }
    let message = format!("{most} draws of {columns} numbers from each chain are too many to keep");
    let flag = options.max_draws.map_or("--draws", |_| "--max-draws");
    let room = room as usize;
    let help = format!("keep at most `{flag} {room}`, and use `--thin` for a longer run");
    Err(Failure::usage(
        Diagnostic::error("too_many_draws", message).help(help),
    ))
}
