//! `redd bootstrap`.

use clap::{Args, ValueEnum};
use serde::Serialize;
use serde_json::json;

use super::refit::{RefitArgs, how_many};
use super::shards::{Gathered, ShardArgs};
use super::{Console, Outcome};
use crate::output::bootstrap;
use crate::output::journal::Job;
use crate::study::bootstrap::{self as study, Summary};
use crate::study::simulator::{Effects, Errors};

/// Refit to data drawn from the fit: bias, CV and percentile intervals
#[derive(Args)]
#[command(
    after_help = "Example:\n  redd bootstrap ricker.redd --replicates 1000 --method residual"
)]
pub struct Bootstrap {
    #[command(flatten)]
    base: RefitArgs,
    /// How many data sets to draw and fit
    #[arg(long, value_name = "N", default_value_t = 1000, value_parser = how_many())]
    replicates: u64,
    /// How to draw them [default: residual; parametric if there are random effects]
    #[arg(long)]
    method: Option<Method>,
    /// With the parametric method, keep the random effects at their estimates
    #[arg(long)]
    keep_effects: bool,
    /// Show every estimate, not one screen
    #[arg(long)]
    all: bool,
    #[command(flatten)]
    shards: ShardArgs,
}

#[derive(Clone, Copy, ValueEnum, Serialize)]
#[serde(rename_all = "snake_case")]
enum Method {
    /// Resample each term's residuals, on that term's scale
    Residual,
    /// Draw from each term's distribution
    Parametric,
}

impl Bootstrap {
    pub fn run(self, console: &Console) -> Outcome {
        let base = self.base.fit()?;
        let fit = &base.fit;
        let usual = if fit.model().has_random_effects() {
            Method::Parametric
        } else {
            Method::Residual
        };
        let method = self.method.unwrap_or(usual);
        let (name, errors, effects) = match method {
            Method::Residual => ("Residual", Errors::Resampled, Effects::Kept),
            Method::Parametric if self.keep_effects => {
                ("Parametric", Errors::Parametric, Effects::Kept)
            }
            Method::Parametric => ("Parametric", Errors::Parametric, Effects::Random),
        };
        let bootstrap = study::Bootstrap::new(
            fit,
            errors,
            effects,
            self.replicates,
            base.session.args.seed,
        )?;
        let mut inputs = base.session.provenance();
        let own = [
            ("replicates", json!(self.replicates)),
            ("method", json!(method)),
            ("keep-effects", json!(self.keep_effects)),
        ];
        inputs
            .options
            .extend(own.map(|(name, value)| (name.to_owned(), value)));
        // Another start matters only if it leads to another optimum.
        inputs.options.insert(
            "start".into(),
            self.base
                .start
                .as_ref()
                .map(|_| format!("{:.7e}", fit.objective))
                .into(),
        );
        let (results, job) = (
            base.session.args.results(),
            Job::new("bootstrap", self.replicates, inputs),
        );
        let (replicates, stopped) = match self
            .shards
            .gather_briefly(console, &results, &job, &bootstrap)?
        {
            Gathered::Records { records, stopped } => (records.collect::<Vec<_>>(), stopped),
            Gathered::Later(verdict) => return Ok(verdict),
        };
        let summary = Summary::new(&fit.estimates, &replicates);

        let (document, verdict) = base.conclude("bootstrap", summary.is_trusted(), stopped);
        let document = document
            .option("replicates", self.replicates)
            .option("method", method)
            .option("keep_effects", self.keep_effects)
            .field("method", method)
            .problems(bootstrap.warnings());
        let document = bootstrap::document(document, &summary, &replicates);
        let mut folder = base.session.folder();
        bootstrap::add_tables(&mut folder, fit, &summary, &replicates);
        base.session.finish(console, document, folder, verdict, || {
            bootstrap::summary(name, fit, &summary, self.all)
        })
    }
}
