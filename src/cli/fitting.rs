//! The commands that check, evaluate and fit a model, and that pin or report its results.

use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;

use clap::{Args, ValueHint};

use super::options::SpecArgs;
use super::{Console, Exit, Run};
use crate::command::fit::{Correlations, FitOptions};
use crate::command::{self, Failure};
use crate::data::Files;
use crate::diagnostic::Diagnostic;
use crate::output::terminal::Style;
use crate::output::{self, Present};
use crate::store::key_results::KeyResults;
use crate::words::portable;

/// Find every error and lint, and show what was read and the size of the model
#[derive(Args)]
#[command(after_help = "Example:\n  redd check ricker.redd --set river=chena")]
pub struct Check {
    #[command(flatten)]
    spec: SpecArgs,
}

impl Run for Check {
    fn run(&self, console: &Console) -> Exit {
        let outcome = command::check::run(&self.spec.load(console)?)?;
        console.present(&outcome, self.spec.out.as_deref(), false)
    }
}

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

impl Run for Eval {
    fn run(&self, console: &Console) -> Exit {
        let outcome = command::eval::run(&self.spec.load(console)?, self.at.as_deref())?;
        console.present(&outcome, Some(&self.spec.results()), self.all)
    }
}

/// Estimate the parameters, with standard errors and a verdict
#[derive(Args)]
#[command(after_help = "Example:\n  redd fit ricker.redd --set river=chena --fix sigma=0.5")]
pub struct Fit {
    #[command(flatten)]
    spec: SpecArgs,
    /// Start from a saved fit, its folder, or an ADMB .par
    #[arg(long, value_name = "FILE")]
    start: Option<PathBuf>,
    /// What correlation.csv covers [default: parameters, if there are at most 500]
    #[arg(long, value_name = "AMONG", value_parser = ["parameters", "all", "none"])]
    correlations: Option<String>,
    /// With random effects, add each report's mean over them (the epsilon method)
    #[arg(long)]
    bias_correct: bool,
    /// Restricted maximum likelihood: integrate out these parameters too [default: the fixed effects]
    #[arg(long, value_name = "NAMES", num_args = 0..=1,  value_delimiter = ',')]
    reml: Option<Vec<String>>,
    /// Show every estimate, not one screen
    #[arg(long)]
    all: bool,
    /// Fit again whenever the spec or its data are saved, and show what moved
    #[arg(long)]
    watch: bool,
}

impl Run for Fit {
    fn run(&self, console: &Console) -> Exit {
        if self.watch {
            return self.watch(console);
        }
        let outcome = command::fit::run(&self.spec.load(console)?, &self.options())?;
        console.present(&outcome, Some(&self.spec.results()), self.all)
    }
}

impl Fit {
    fn options(&self) -> FitOptions {
        FitOptions {
            start: self.start.clone(),
            bias_correct: self.bias_correct,
            reml: self.reml.clone(),
            correlations: match self.correlations.as_deref() {
                None => Correlations::FewParameters,
                Some("parameters") => Correlations::Parameters,
                Some("all") => Correlations::All,
                Some(_) => Correlations::None,
            },
        }
    }

    fn watch(&self, console: &Console) -> Exit {
        /// How often to look for a save, and how long to let an editor finish it.
        const PAUSE: Duration = Duration::from_millis(100);
        if console.json {
            let message = "`--watch` has no one JSON document to print";
            let fix = "leave out `--json`, and read fit.json";
            let error = Diagnostic::error("bad_option", message).help(fix);
            return Err(Failure::usage(error));
        }
        let (interrupt, mut earlier) = (console.listen_for_interrupt(), None);
        loop {
            let files = Arc::<Files>::default();
            match self.refit(console, Arc::clone(&files), earlier.as_ref()) {
                Ok(results) => earlier = Some(results),
                Err(failure) => console.diagnose(&failure.diagnostics),
            }
            console.remark(&Style::Faint.on("Watching for a save; Ctrl-C stops."));
            while files.changed().is_empty() && !interrupt.is_cancelled() {
                std::thread::sleep(PAUSE);
            }
            if interrupt.is_cancelled() {
                return Ok(0);
            }
            std::thread::sleep(PAUSE);
            let changed: Vec<_> = files.changed().iter().map(|path| portable(path)).collect();
            console.remark(&format!("\n{} changed.", changed.join(", ")));
        }
    }

    fn refit(
        &self,
        console: &Console,
        files: Arc<Files>,
        earlier: Option<&KeyResults>,
    ) -> Result<KeyResults, Failure> {
        let outcome = command::fit::run(&self.spec.request(console).load(files)?, &self.options())?;
        let (result, conclusion) = (&outcome.result, &outcome.conclusion);
        let summary = || match earlier {
            None => result.summary(conclusion, self.all),
            Some(earlier) => {
                output::fit::changes(&result.fit, conclusion.verdict(), earlier, self.all)
            }
        };
        console.present_as(result, conclusion, Some(&self.spec.results()), &summary)?;
        Ok(KeyResults::of(&result.fit))
    }
}

/// Set saved fits side by side: terms, AICc, changes in estimates, and a test of equal errors
#[derive(Args)]
#[command(after_help = "Example:\n  redd compare results/pooled results/time_varying")]
pub struct Compare {
    /// Results folders, or their fit.json; each is compared with the first
    #[arg(required = true, num_args = 2.., value_name = "FIT", value_hint = ValueHint::AnyPath)]
    fits: Vec<PathBuf>,
    /// A folder to save the comparison in
    #[arg(long, value_name = "DIR", value_hint = ValueHint::DirPath, help_heading = "General")]
    out: Option<PathBuf>,
}

impl Run for Compare {
    fn run(&self, console: &Console) -> Exit {
        let outcome = command::compare::run(&self.fits)?;
        console.present(&outcome, self.out.as_deref(), false)
    }
}

/// Write report.html, with the fit and every saved result of the same spec and data
#[derive(Args)]
#[command(after_help = "Example:\n  redd retro model.redd\n  redd report model.redd")]
pub struct Report {
    #[command(flatten)]
    spec: SpecArgs,
}

impl Run for Report {
    fn run(&self, console: &Console) -> Exit {
        let results = self.spec.results();
        let outcome = command::report::run(&self.spec.load(console)?, &results)?;
        console.present(&outcome, Some(&results), false)
    }
}

/// Pin a spec's inputs and results in a file beside it, for version control
#[derive(Args)]
#[command(after_help = "Example:\n  redd lock ricker.redd && git diff ricker.lock")]
pub struct Lock {
    #[command(flatten)]
    spec: SpecArgs,
}

impl Run for Lock {
    fn run(&self, console: &Console) -> Exit {
        let outcome = command::lock::lock(&self.spec.load(console)?)?;
        console.present(&outcome, None, false)
    }
}

/// Fit again, and fail if any input or result differs from the lock
#[derive(Args)]
#[command(after_help = "Example:\n  redd verify ricker.redd")]
pub struct Verify {
    #[command(flatten)]
    spec: SpecArgs,
}

impl Run for Verify {
    fn run(&self, console: &Console) -> Exit {
        let outcome = command::lock::verify(self.spec.request(console))?;
        console.present(&outcome, None, false)
    }
}

/// Measure the CPU time of each stage of a fit
#[derive(Args)]
#[command(after_help = "Example:\n  redd bench ricker.redd --threads 1")]
pub struct Bench {
    #[command(flatten)]
    spec: SpecArgs,
    /// Time only compiling and one gradient
    #[arg(long)]
    no_fit: bool,
}

impl Run for Bench {
    fn run(&self, console: &Console) -> Exit {
        let outcome = command::bench::run(&self.spec.request(console), !self.no_fit)?;
        console.present(&outcome, Some(&self.spec.results()), false)
    }
}
