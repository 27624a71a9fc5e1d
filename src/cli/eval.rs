//! `redd eval`.

use std::path::PathBuf;

use clap::Args;

use super::session::SpecArgs;
use super::{Console, Outcome, Verdict, start};
use crate::estimate::evaluate;
use crate::output::eval;
use crate::words::portable;

/// Compute the objective, its terms and its gradient at one point
#[derive(Args)]
#[command(after_help = "Example:\n  redd eval ricker.redd --at results/ricker/fit.json")]
pub struct Eval {
    #[command(flatten)]
    spec: SpecArgs,
    /// A saved fit, its folder, or an ADMB .par [default: the start values]
    #[arg(long, value_name = "FILE")]
    at: Option<PathBuf>,
    /// Show every cell, not one screen
    #[arg(long)]
    all: bool,
}

impl Eval {
    pub fn run(self, console: &Console) -> Outcome {
        let session = self.spec.load()?;
        let (point, doubts) = start::read(&session, self.at.as_deref())?;
        let evaluation = evaluate(&session.spec, &session.options, &point)?;
        let at = self.at.as_deref().map(portable);
        let document = eval::document(&evaluation).option("at", &at);
        let verdict = match evaluation.objective.is_finite() && evaluation.max_gradient.is_finite()
        {
            true => Verdict::Done,
            false => Verdict::Rejected,
        };
        let summary = || eval::summary(&evaluation, at.as_deref(), self.all);
        session.finish(
            console,
            document.problems(&doubts),
            session.folder(),
            verdict,
            summary,
        )
    }
}
