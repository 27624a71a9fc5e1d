//! What the commands that refit a spec share: the first fit, progress, and Ctrl-C.

use std::path::PathBuf;

use clap::{Args, ValueHint};

use super::session::{Session, SpecArgs};
use super::{Console, Failure, Verdict, start};
use crate::diagnostic::Diagnostic;
use crate::estimate::{Fit, Start, Status};
use crate::output::document::Document;
use crate::study::tasks::Watch;
use crate::words::portable;

#[derive(Args)]
pub struct RefitArgs {
    #[command(flatten)]
    pub spec: SpecArgs,
    /// Start the first fit from a saved one, such as the best.json of `redd jitter`
    #[arg(long, value_name = "FILE", value_hint = ValueHint::AnyPath, help_heading = "Model")]
    pub start: Option<PathBuf>,
}

/// The fit that the refits start from.
pub struct Base {
    pub session: Session,
    pub start: Start,
    pub fit: Fit,
    doubts: Vec<Diagnostic>,
    /// False for a template that disagrees with its translation.
    is_confirmed: bool,
    started_from: Option<String>,
}

impl RefitArgs {
    pub fn fit(&self) -> Result<Base, Failure> {
        let session = self.spec.load()?;
        let (start, mut doubts) = start::read(&session, self.start.as_deref())?;
        let fit = session.fit(&start)?;
        let template = session.template.as_ref();
        let replay =
            template.map(|template| template.results(&fit, session.options.set.is_empty()));
        let unconfirmed = replay.filter(|replay| !replay.confirmed);
        let is_confirmed = unconfirmed.is_none();
        doubts.extend(unconfirmed.into_iter().flat_map(|replay| replay.problems));
        Ok(Base {
            session,
            start,
            fit,
            doubts,
            is_confirmed,
            started_from: self.start.as_deref().map(portable),
        })
    }
}

impl Base {
    /// The start of a command's JSON, and its verdict. `trusted` is about the refits.
    pub fn conclude(&self, command: &str, trusted: bool, stopped: bool) -> (Document, Verdict) {
        let (status, verdict) = match self.fit.status {
            _ if stopped => ("interrupted", Verdict::Interrupted),
            _ if !self.is_confirmed => ("unconfirmed", Verdict::Untrusted),
            Status::NotConverged => ("not_converged", Verdict::Untrusted),
            Status::Singular => ("singular", Verdict::Untrusted),
            Status::Converged if trusted => ("converged", Verdict::Done),
            Status::Converged => ("not_converged", Verdict::Untrusted),
        };
        let interrupted = stopped.then(|| {
            Diagnostic::warning("interrupted", "stopped by Ctrl-C")
                .help("the results are those of the refits that had finished")
        });
        // `redd fit` is the place for the fit's other remarks.
        let matters = |problem: &&Diagnostic| {
            !self.fit.status.is_trusted() && problem.code != "least_squares_errors"
        };
        let document = Document::new(command, status)
            .option("start", &self.started_from)
            .field("objective", self.fit.objective)
            .problems(&self.doubts)
            .problems(self.fit.problems.iter().filter(matters).chain(&interrupted));
        (document, verdict)
    }
}

/// Runs a job under a progress bar. Also says whether Ctrl-C stopped it.
pub fn watched<T>(
    console: &Console,
    task: &'static str,
    steps: usize,
    job: impl FnOnce(Watch) -> T,
) -> (T, bool) {
    let bar = console.progress(task, steps);
    let watch = Watch {
        tick: &|| bar.inc(1),
        stop: console.interrupt(),
    };
    (job(watch), watch.is_stopped())
}

/// For clap: a count of tasks, which is at least 1 and not beyond all reason.
pub fn how_many() -> clap::builder::RangedU64ValueParser {
    clap::value_parser!(u64).range(1..=10_000_000)
}
