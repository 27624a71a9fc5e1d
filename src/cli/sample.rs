//! `redd sample`.

use std::sync::atomic::Ordering;

use clap::{Args, value_parser};

use super::session::{Session, SpecArgs};
use super::{Console, Failure, Outcome, Verdict};
use crate::diagnostic::Diagnostic;
use crate::estimate::Output;
use crate::model::{Model, Parameterisation};
use crate::output::document::Document;
use crate::output::sample;
use crate::sample::{Posterior, Sampler, Settings, Summary};

/// About 1.6 GB in memory, and 4 GB as text.
const MOST_NUMBERS_KEPT: f64 = 2e8;

/// Draw from the posterior by NUTS, with convergence diagnostics
#[derive(Args)]
#[command(after_help = "Example:\n  redd sample ricker.redd --chains 4 --draws 2000")]
pub struct Sample {
    #[command(flatten)]
    spec: SpecArgs,
    #[command(flatten)]
    sampling: SamplingArgs,
}

#[derive(Args, Clone, Copy, Default, PartialEq)]
#[command(next_help_heading = "Sampling")]
pub struct SamplingArgs {
    /// Chains to run [default: 4]
    #[arg(long, value_name = "N", value_parser = value_parser!(u32).range(1..=1000))]
    chains: Option<u32>,
    /// Draws to keep from each chain [default: 1000]
    #[arg(long, value_name = "N", value_parser = value_parser!(u32).range(1..))]
    draws: Option<u32>,
    /// Iterations in which each chain tunes itself first [default: 1000]
    #[arg(long, value_name = "N")]
    warmup: Option<u32>,
    /// Iterations for each draw kept [default: 1]
    #[arg(long, value_name = "N", value_parser = value_parser!(u32).range(1..=1_000_000))]
    thin: Option<u32>,
    /// Nearer 1 takes shorter steps, which diverge less [default: 0.8]
    #[arg(long, value_name = "P", value_parser = probability)]
    target_accept: Option<f64>,
    /// An iteration takes at most 2^N steps [default: 10]
    #[arg(long, value_name = "N", value_parser = value_parser!(u32).range(1..=20))]
    max_depth: Option<u32>,
}

fn probability(text: &str) -> Result<f64, &'static str> {
    let number = text.parse().ok().filter(|&p: &f64| p > 0.0 && p < 1.0);
    number.ok_or("give a number between 0 and 1")
}

/// A finished or interrupted run.
pub struct Run<'m> {
    pub posterior: Posterior<'m>,
    pub summary: Summary,
    pub verdict: Verdict,
}

impl SamplingArgs {
    pub fn lower(session: &mut Session) -> Result<Model, Failure> {
        session.options.parameterisation = Parameterisation::Sampling;
        session.lower()
    }

    pub fn run<'m>(
        self,
        console: &Console,
        session: &Session,
        model: &'m Model,
    ) -> Result<Run<'m>, Failure> {
        let settings = Settings {
            chains: self.chains.unwrap_or(4) as usize,
            draws: self.draws.unwrap_or(1000) as usize,
            warmup: self.warmup.unwrap_or(1000) as usize,
            thin: self.thin.unwrap_or(1) as usize,
            target_accept: self.target_accept.unwrap_or(0.8),
            max_depth: self.max_depth.unwrap_or(10),
            seed: session.args.seed,
        };
        verify_room(&settings, Output::all(model).count())?;
        let sampler = Sampler::new(model, &session.spec.compiler)?;
        let stop = console.interrupt();
        let bar = console.progress("Sampling", settings.chains * settings.iterations());
        let posterior = sampler.run(settings, &|| bar.inc(1), stop)?;
        drop(bar);
        if posterior.chains.is_empty() {
            let message = "stopped during the warm-up, so there are no draws to save";
            let advice = "nothing saved earlier was changed; a shorter `--warmup` ends sooner";
            return Err(Failure {
                diagnostics: vec![Diagnostic::error("interrupted", message).help(advice)],
                status: Verdict::Interrupted as u8,
            });
        }
        let summary = Summary::new(&posterior);
        let cut_short =
            stop.load(Ordering::Relaxed) && posterior.draws() < settings.chains * settings.draws;
        let verdict = if cut_short {
            Verdict::Interrupted
        } else {
            Verdict::trusted_if(summary.trusted)
        };
        Ok(Run {
            posterior,
            summary,
            verdict,
        })
    }
}

fn verify_room(settings: &Settings, columns: usize) -> Result<(), Failure> {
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

impl Run<'_> {
    pub fn document(&self) -> Document {
        let status = match self.verdict {
            Verdict::Done => "converged",
            Verdict::Interrupted => "interrupted",
            _ => "not_converged",
        };
        sample::document(&self.posterior, &self.summary, status)
    }
}

impl Sample {
    pub fn run(self, console: &Console) -> Outcome {
        let mut session = self.spec.load()?;
        let model = SamplingArgs::lower(&mut session)?;
        let run = self.sampling.run(console, &session, &model)?;
        let mut folder = session.folder();
        sample::add_tables(&mut folder, &run.posterior, &run.summary);
        if let Some(template) = &session.template {
            let (name, bytes) = template.psv(&run.posterior);
            folder.add(name, bytes);
        }
        let interrupted = run.verdict == Verdict::Interrupted;
        let summary = || sample::summary(&run.posterior, &run.summary, interrupted);
        session.finish(console, run.document(), folder, run.verdict, summary)
    }
}
