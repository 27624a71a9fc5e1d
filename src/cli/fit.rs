//! `redd fit`.

use std::path::PathBuf;
use std::sync::Arc;
use std::sync::atomic::Ordering;
use std::time::Duration;

use clap::Args;

use super::session::SpecArgs;
use super::{Console, Failure, Outcome, Verdict, start};
use crate::data::Files;
use crate::diagnostic::Diagnostic;
use crate::output::fit::{self, Correlations};
use crate::output::key_results::KeyResults;
use crate::output::terminal::Style;
use crate::words::portable;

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
    /// Show every estimate, not one screen
    #[arg(long)]
    all: bool,
    /// Fit again whenever the spec or its data are saved, and show what moved
    #[arg(long)]
    watch: bool,
}

/// How often to look for a save, and how long to let an editor finish it.
const WATCH_PAUSE: Duration = Duration::from_millis(100);

impl Fit {
    pub fn run(self, console: &Console) -> Outcome {
        if self.watch {
            return self.watch(console);
        }
        Ok(self.fit(console, Arc::default(), None)?.0)
    }

    /// With earlier results, shows what moved since then in place of the estimates.
    fn fit(
        &self,
        console: &Console,
        files: Arc<Files>,
        earlier: Option<&KeyResults>,
    ) -> Result<(Verdict, crate::estimate::Fit), Failure> {
        let session = self.spec.load_from(files)?;
        let (start, doubts) = start::read(&session, self.start.as_deref())?;
        let mut fitted = session.fit(&start)?;
        if self.bias_correct {
            fitted.correct_bias();
        }
        let mut document = fit::document(&fitted).problems(&doubts);
        document = document.option("bias_correct", self.bias_correct);
        if let Some(start) = &self.start {
            document = document.option("start", portable(start));
        }
        let correlations = match self.correlations.as_deref() {
            None => Correlations::FewParameters,
            Some("parameters") => Correlations::Parameters,
            Some("all") => Correlations::All,
            Some(_) => Correlations::None,
        };
        let mut folder = session.folder();
        let remark = fit::add_tables(&mut folder, &fitted, correlations);
        let mut trusted = fitted.status.is_trusted();
        if let Some(template) = &session.template {
            let results = template.results(&fitted, session.options.set.is_empty());
            document = document.problems(&results.problems);
            if !results.confirmed {
                (trusted, document) = (false, document.field("status", "unconfirmed"));
            }
            crate::output::admb::add_files(&mut folder, results, &session.spec.files);
        }
        let summary = || match earlier {
            None => fit::summary(&fitted, trusted, self.all) + &remark,
            Some(earlier) => {
                let moves = earlier.moves_to(&KeyResults::of(&fitted));
                format!(
                    "{}\n{}",
                    fit::heading(&fitted, trusted),
                    moves.table(self.all)
                )
            }
        };
        let verdict = Verdict::trusted_if(trusted);
        let verdict = session.finish(console, document, folder, verdict, summary)?;
        Ok((verdict, fitted))
    }

    fn watch(&self, console: &Console) -> Outcome {
        if console.json {
            let error =
                Diagnostic::error("bad_option", "`--watch` has no one JSON document to print");
            return Err(Failure::usage(
                error.help("leave out `--json`, and read fit.json"),
            ));
        }
        let interrupt = console.interrupt();
        let mut earlier = None;
        loop {
            let files = Arc::<Files>::default();
            match self.fit(console, Arc::clone(&files), earlier.as_ref()) {
                Ok((_, fitted)) => earlier = Some(KeyResults::of(&fitted)),
                Err(failure) => console.diagnose(&failure.diagnostics),
            }
            console.note(&Style::Faint.on("Watching for a save; Ctrl-C stops."));
            while files.changed().is_empty() {
                if interrupt.load(Ordering::Relaxed) {
                    return Ok(Verdict::Done);
                }
                std::thread::sleep(WATCH_PAUSE);
            }
            std::thread::sleep(WATCH_PAUSE);
            let changed: Vec<_> = files.changed().iter().map(|path| portable(path)).collect();
            console.note(&format!("\n{} changed.", changed.join(", ")));
        }
    }
}
