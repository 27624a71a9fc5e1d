//! The commands that draw from a posterior.

use std::path::PathBuf;

use clap::{Args, ValueHint, value_parser};

use super::options::SpecArgs;
use super::{Console, Exit, Run};
use crate::command::goal::GoalOptions;
use crate::command::{self, goal};
use crate::sample::SampleOptions;
use crate::sample::goal::{Correction, Method};

/// Draw from the posterior by NUTS, with convergence diagnostics
#[derive(Args)]
#[command(after_help = "Example:\n  redd sample ricker.redd --chains 4 --draws 2000")]
pub struct Sample {
    #[command(flatten)]
    spec: SpecArgs,
    #[command(flatten)]
    sampling: SamplingArgs,
    /// Write only these unknowns and reports to draws.csv [default: all]
    #[arg(
        long,
        value_name = "NAME,...",
        value_delimiter = ',',
        help_heading = "Sampling"
    )]
    save: Vec<String>,
}

impl Run for Sample {
    fn run(&self, console: &Console) -> Exit {
        let options = SampleOptions {
            save: self.save.clone(),
            ..self.sampling.options()
        };
        let outcome = command::sample::run(&self.spec.load(console)?, &options, console)?;
        console.present(&outcome, Some(&self.spec.results()), false)
    }
}

#[derive(Args, Default, PartialEq)]
#[command(next_help_heading = "Sampling")]
struct SamplingArgs {
    /// Chains to run [default: 4]
    #[arg(long, value_name = "N", value_parser = value_parser!(u32).range(1..=1000))]
    chains: Option<u32>,
    /// Draws to keep from each chain [default: 1000, and more until the diagnostics pass]
    #[arg(long, value_name = "N", value_parser = value_parser!(u32).range(1..))]
    draws: Option<u32>,
    /// Double the draws until the diagnostics pass, up to this many [default: --draws, or 32000]
    #[arg(long, value_name = "N", value_parser = value_parser!(u32).range(1..))]
    max_draws: Option<u32>,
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

impl SamplingArgs {
    fn options(&self) -> SampleOptions {
        let (usual, count) = (SampleOptions::default(), |given: u32| given as usize);
        SampleOptions {
            chains: self.chains.map_or(usual.chains, count),
            draws: self.draws.map(count),
            max_draws: self.max_draws.map(count),
            warmup: self.warmup.map_or(usual.warmup, count),
            thin: self.thin.map_or(usual.thin, count),
            target_accept: self.target_accept.unwrap_or(usual.target_accept),
            max_depth: self.max_depth.unwrap_or(usual.max_depth),
            ..usual
        }
    }
}

/// Ricker reference points and escapement-goal profiles, from draws or replicates
#[derive(Args)]
#[command(after_help = "\
It uses the draws or replicates in the results folder if they are of this spec and these data.
Otherwise, or when given a sampling option, it samples first.

Example:
  redd goal ricker.redd --correction lognormal --range 21000 31000")]
pub struct Goal {
    /// Whether to adjust lnalpha for lognormal errors
    #[arg(long, default_value = "none")]
    correction: Correction,
    /// How to find S_MSY
    #[arg(long, default_value = "exact")]
    method: Method,
    /// A proposed goal, at whose ends to give the probabilities
    #[arg(long, num_args = 1..=2, value_delimiter = ',', value_names = ["LOWER", "UPPER"], value_parser = escapement)]
    range: Vec<f64>,
    /// A results folder, or a CSV file of draws or replicates
    #[arg(long, value_name = "PATH", value_hint = ValueHint::AnyPath, conflicts_with = "SamplingArgs")]
    from: Option<PathBuf>,
    #[command(flatten)]
    spec: SpecArgs,
    #[command(flatten)]
    names: Names,
    #[command(flatten)]
    sampling: SamplingArgs,
}

#[derive(Args, Clone)]
#[command(next_help_heading = "Names in the spec")]
struct Names {
    /// The log of recruits per spawner at low abundance [default: lnalpha]
    #[arg(long, value_name = "NAME")]
    lnalpha: Option<String>,
    /// Recruits per spawner itself, in place of its log
    #[arg(long, value_name = "NAME", conflicts_with = "lnalpha")]
    alpha: Option<String>,
    /// Density dependence, per spawner [default: beta]
    #[arg(long, value_name = "NAME")]
    beta: Option<String>,
    /// The standard deviation of the white noise in log recruitment [default: sigma]
    #[arg(long, value_name = "NAME")]
    sigma: Option<String>,
    /// Its lag-1 autocorrelation [default: phi, or 0 if there is none]
    #[arg(long, value_name = "NAME")]
    phi: Option<String>,
}

fn escapement(text: &str) -> Result<f64, &'static str> {
    let number = text.replace('_', "").parse().ok();
    number
        .filter(|&fish: &f64| fish > 0.0 && fish.is_finite())
        .ok_or("give a positive number of spawners")
}

impl Run for Goal {
    fn run(&self, console: &Console) -> Exit {
        let Names {
            lnalpha,
            alpha,
            beta,
            sigma,
            phi,
        } = self.names.clone();
        let options = GoalOptions {
            correction: self.correction,
            method: self.method,
            range: self.range.clone(),
            names: goal::Names {
                lnalpha,
                alpha,
                beta,
                sigma,
                phi,
            },
            from: self.from.clone(),
            sampling: (self.sampling != SamplingArgs::default()).then(|| self.sampling.options()),
        };
        let results = self.spec.results();
        let outcome = goal::run(&self.spec.load(console)?, &options, &results, console)?;
        console.present(&outcome, Some(&results), false)
    }
}
