//! `redd jitter`.

use clap::Args;

use super::refit::{RefitArgs, how_many, watched};
use super::{Console, Outcome};
use crate::output::jitter;
use crate::study;

/// Fit from scattered starts: the distinct optima, and how often each is found
#[derive(Args)]
#[command(
    after_help = "Example:\n  redd jitter model.redd --starts 200\n  redd fit model.redd --start results/model/best.json"
)]
pub struct Jitter {
    #[command(flatten)]
    base: RefitArgs,
    /// How many starts to try
    #[arg(long, value_name = "N", default_value_t = 100, value_parser = how_many())]
    starts: u64,
    /// The standard deviation of the scatter, on a log or logit scale where there is one
    #[arg(long, value_name = "SD", default_value_t = 0.5, value_parser = spread)]
    spread: f64,
}

fn spread(text: &str) -> Result<f64, &'static str> {
    let number = text
        .parse()
        .ok()
        .filter(|spread: &f64| *spread > 0.0 && spread.is_finite());
    number.ok_or("write a number above 0")
}

impl Jitter {
    pub fn run(self, console: &Console) -> Outcome {
        let base = self.base.fit()?;
        let (found, stopped) = watched(console, "Fitting", self.starts as usize, |watch| {
            study::jitter::jitter(
                &base.fit,
                self.starts,
                self.spread,
                base.session.args.seed,
                watch,
            )
        });
        let found = found?;
        let converged = found.runs.iter().any(|run| run.failure.is_none());
        let (document, verdict) = base.conclude("jitter", converged, stopped);
        let document = document
            .option("starts", self.starts)
            .option("spread", self.spread);
        let document = jitter::document(document, &found);
        let mut folder = base.session.folder();
        jitter::add_files(&mut folder, &base.fit, &found, base.session.provenance());
        base.session.finish(console, document, folder, verdict, || {
            jitter::summary(&found)
        })
    }
}
