//! The commands that refit or simulate: the checks of an assessment, and studies.

use std::path::PathBuf;

use clap::{Args, ValueEnum, ValueHint};

use super::options::{RefitArgs, ShardArgs, SpecArgs, fixing, how_many, results, setting};
use super::{Console, Exit, Run};
use crate::command;
use crate::command::bootstrap::{BootstrapMethod, BootstrapOptions};
use crate::command::jitter::JitterOptions;
use crate::command::profile::ProfileOptions;
use crate::command::simulate::SimulateOptions;
use crate::tasks::Part;

/// Refit to data drawn from the fit: bias, CV and percentile intervals
#[derive(Args)]
#[command(
    after_help = "Example:\n  redd bootstrap ricker.redd --replicates 1000 --method residual"
)]
pub struct Bootstrap {
    #[command(flatten)]
    base: RefitArgs,
    /// How many data sets to draw and fit
    #[arg(long, value_name = "N", default_value_t = BootstrapOptions::default().replicates, value_parser = how_many())]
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

#[derive(Clone, Copy, ValueEnum)]
enum Method {
    /// Resample each term's residuals, on that term's scale
    Residual,
    /// Draw from each term's distribution
    Parametric,
}

impl Run for Bootstrap {
    fn run(&self, console: &Console) -> Exit {
        let options = BootstrapOptions {
            replicates: self.replicates,
            method: self.method.map(|method| match method {
                Method::Residual => BootstrapMethod::Residual,
                Method::Parametric => BootstrapMethod::Parametric,
            }),
            keep_effects: self.keep_effects,
        };
        let (assessment, start) = (self.base.spec.load(console)?, self.base.start.as_deref());
        let split = self.shards.split(Part::Whole, self.base.spec.results())?;
        let outcome = command::bootstrap::run(&assessment, start, &options, &split, console)?;
        console.present(&outcome, Some(&split.results), self.all)
    }
}

/// Fit from scattered starts: the distinct optima, and how often each is found
#[derive(Args)]
#[command(
    after_help = "Example:\n  redd jitter model.redd --starts 200\n  redd fit model.redd --start results/model/best.json"
)]
pub struct Jitter {
    #[command(flatten)]
    base: RefitArgs,
    /// How many starts to try
    #[arg(long, value_name = "N", default_value_t = JitterOptions::default().starts, value_parser = how_many())]
    starts: u64,
    /// The standard deviation of the scatter, on a log or logit scale where there is one
    #[arg(long, value_name = "SD", default_value_t = JitterOptions::default().spread, value_parser = spread)]
    spread: f64,
}

fn spread(text: &str) -> Result<f64, &'static str> {
    let number = text
        .parse()
        .ok()
        .filter(|x: &f64| *x > 0.0 && x.is_finite());
    number.ok_or("write a number above 0")
}

impl Run for Jitter {
    fn run(&self, console: &Console) -> Exit {
        let (starts, spread) = (self.starts, self.spread);
        let (assessment, start) = (self.base.spec.load(console)?, self.base.start.as_deref());
        let options = JitterOptions { starts, spread };
        let outcome = command::jitter::run(&assessment, start, &options, console)?;
        console.present(&outcome, Some(&self.base.spec.results()), false)
    }
}

/// One-step-ahead residuals: each observation against its prediction from those before it
#[derive(Args)]
#[command(after_help = "Example:\n  redd residuals model.redd\n  redd report model.redd")]
pub struct Residuals {
    #[command(flatten)]
    base: RefitArgs,
}

impl Run for Residuals {
    fn run(&self, console: &Console) -> Exit {
        let outcome = command::residuals::run(
            &self.base.spec.load(console)?,
            self.base.start.as_deref(),
            console,
        )?;
        console.present(&outcome, Some(&self.base.spec.results()), false)
    }
}

/// Check Laplace's approximation by simulation: how much it biases each parameter
#[derive(Args)]
#[command(after_help = "Example:\n  redd consistency model.redd --replicates 2000")]
pub struct Consistency {
    #[command(flatten)]
    base: RefitArgs,
    /// How many data sets to draw
    #[arg(long, value_name = "N", default_value_t = 500, value_parser = how_many())]
    replicates: u64,
}

impl Run for Consistency {
    fn run(&self, console: &Console) -> Exit {
        let (assessment, start) = (self.base.spec.load(console)?, self.base.start.as_deref());
        let outcome = command::consistency::run(&assessment, start, self.replicates, console)?;
        console.present(&outcome, Some(&self.base.spec.results()), false)
    }
}

/// Refit without the latest years: Mohn's rho, and how well each index is predicted
#[derive(Args)]
#[command(after_help = "Example:\n  redd retro model.redd --peels 7")]
pub struct Retro {
    #[command(flatten)]
    base: RefitArgs,
    /// How many years to remove, one at a time
    #[arg(long, value_name = "N", default_value_t = 5, value_parser = how_many())]
    peels: u64,
}

impl Run for Retro {
    fn run(&self, console: &Console) -> Exit {
        let (assessment, start) = (self.base.spec.load(console)?, self.base.start.as_deref());
        let outcome = command::retro::run(&assessment, start, self.peels as usize, console)?;
        console.present(&outcome, Some(&self.base.spec.results()), false)
    }
}

/// The likelihood profile of a parameter or a report, by term, with its 95% interval
#[derive(Args)]
#[command(
    after_help = "Example:\n  redd profile ricker.redd beta\n  redd profile model.redd \"run[2017]\" --values 1e5,2e5"
)]
pub struct Profile {
    #[command(flatten)]
    base: RefitArgs,
    /// A parameter, a random effect or a report; for an array, one cell
    name: String,
    /// About how many points to take, in all
    #[arg(long, value_name = "N", default_value_t = ProfileOptions::default().points as u64, value_parser = clap::value_parser!(u64).range(2..=1000))]
    points: u64,
    /// Further values to refit at, separated by commas
    #[arg(
        long,
        value_name = "X,Y",
        value_delimiter = ',',
        allow_hyphen_values = true
    )]
    values: Vec<f64>,
}

impl Run for Profile {
    fn run(&self, console: &Console) -> Exit {
        let (points, values) = (self.points as usize, self.values.clone());
        let (assessment, start) = (self.base.spec.load(console)?, self.base.start.as_deref());
        let options = ProfileOptions { points, values };
        let outcome = command::profile::run(&assessment, start, &self.name, &options, console)?;
        console.present(&outcome, Some(&self.base.spec.results()), false)
    }
}

/// Draw new data files from the model, laid out as the originals are
#[derive(Args)]
#[command(
    after_help = "Example:\n  redd simulate ricker.redd --seed 7 --out fake\n  redd fit fake/ricker.redd"
)]
pub struct Simulate {
    #[command(flatten)]
    spec: SpecArgs,
    /// How many data sets to draw; more than one go in numbered folders
    #[arg(long, value_name = "N", default_value_t = 1, value_parser = clap::value_parser!(u64).range(1..=10_000))]
    replicates: u64,
    /// Draw whatever has a `process` anew, and do not keep it at its estimates
    #[arg(long)]
    new_effects: bool,
    /// Simulate from a saved fit [default: fit the spec first]
    #[arg(long, value_name = "FILE", value_hint = ValueHint::AnyPath)]
    at: Option<PathBuf>,
    /// Simulate from the spec's start values
    #[arg(long, conflicts_with = "at")]
    at_start: bool,
}

impl Run for Simulate {
    fn run(&self, console: &Console) -> Exit {
        let options = SimulateOptions {
            replicates: self.replicates,
            new_effects: self.new_effects,
            at: self.at.clone(),
            at_start: self.at_start,
        };
        let results = self.spec.results();
        let outcome = command::simulate::run(&self.spec.load(console)?, &options, &results)?;
        console.present(&outcome, Some(&results), false)
    }
}

/// Run a family of fits from a TOML file: scenarios, a simulation test, or model selection
#[derive(Args)]
#[command(
    after_help = "Example:\n  redd study weights.toml\n  redd study self_test.toml --slurm --shards 50 -- --time=30"
)]
pub struct Study {
    /// A study file
    #[arg(value_hint = ValueHint::FilePath)]
    study: PathBuf,
    /// Give a constant another value in the base case; may be repeated
    #[arg(long, value_name = "NAME=VALUE", value_parser = setting, help_heading = "Model")]
    set: Vec<(String, String)>,
    /// Hold a parameter at a value in the base case; may be repeated
    #[arg(long, value_name = "NAME=VALUE", value_parser = fixing, help_heading = "Model")]
    fix: Vec<(String, f64)>,
    /// The folder for results [default: results/<study name>]
    #[arg(long, value_name = "DIR", value_hint = ValueHint::DirPath, help_heading = "General")]
    out: Option<PathBuf>,
    /// The seed of any random numbers [default: the file's, or 1]
    #[arg(long, value_name = "N", help_heading = "General")]
    seed: Option<u64>,
    #[command(flatten)]
    shards: ShardArgs,
}

impl Run for Study {
    fn run(&self, console: &Console) -> Exit {
        let mut request = console.request(&self.study);
        (request.options.set, request.options.fix) = (self.set.clone(), self.fix.clone());
        let results = results(&self.out, &request);
        let split = self.shards.split(Part::Resumable, results)?;
        let outcome = command::study::run(&request, self.seed, &split, console)?;
        console.present(&outcome, Some(&split.results), false)
    }
}
