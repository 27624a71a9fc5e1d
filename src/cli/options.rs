//! The options that several commands share.

use std::ffi::OsString;
use std::path::PathBuf;

use clap::{Args, ValueHint};

use super::Console;
use crate::assessment::{Assessment, Request};
use crate::command::{Failure, MOST_TASKS};
use crate::diagnostic::{Diagnostic, Diagnostics};
use crate::store::journal::Shard;
use crate::tasks::{MOST_SHARDS, Part, Slurm, Split};

#[derive(Args)]
pub struct SpecArgs {
    /// A .redd spec, or an ADMB .tpl
    #[arg(value_hint = ValueHint::FilePath)]
    pub spec: PathBuf,
    /// Give a constant another value; may be repeated
    #[arg(long, value_name = "NAME=VALUE", value_parser = setting, help_heading = "Model")]
    pub set: Vec<(String, String)>,
    /// Hold a parameter, or one cell of it, at a value; may be repeated
    #[arg(long, value_name = "NAME=VALUE", value_parser = fixing, help_heading = "Model")]
    pub fix: Vec<(String, f64)>,
    /// For a .tpl: its data file [default: the .dat of its name]
    #[arg(long, value_name = "FILE", help_heading = "Model")]
    pub ind: Option<PathBuf>,
    /// For a .tpl: its start values [default: the .pin of its name]
    #[arg(long, value_name = "FILE", help_heading = "Model")]
    pub ainp: Option<PathBuf>,
    /// The folder for results [default: results/<spec name>]
    #[arg(long, value_name = "DIR", value_hint = ValueHint::DirPath, help_heading = "General")]
    pub out: Option<PathBuf>,
    /// The seed of any random numbers
    #[arg(long, value_name = "N", default_value_t = 1, help_heading = "General")]
    pub seed: u64,
}

pub fn setting(text: &str) -> Result<(String, String), String> {
    match text.split_once('=') {
        Some((name, value)) if !name.trim().is_empty() => {
            Ok((name.trim().to_owned(), value.trim().to_owned()))
        }
        _ => Err("write NAME=VALUE, with no spaces around the `=`".into()),
    }
}

pub fn fixing(text: &str) -> Result<(String, f64), String> {
    let (name, value) = setting(text)?;
    match value.replace('_', "").parse::<f64>() {
        Ok(number) if number.is_finite() => Ok((name, number)),
        _ => Err(format!("`{value}` is not a finite number")),
    }
}

impl SpecArgs {
    pub fn request(&self, console: &Console) -> Request {
        let mut request = console.request(&self.spec);
        (request.options.set, request.options.fix) = (self.set.clone(), self.fix.clone());
        (request.ind, request.ainp) = (self.ind.clone(), self.ainp.clone());
        request.seed = self.seed;
        request
    }

    pub fn load(&self, console: &Console) -> Result<Assessment, Diagnostics> {
        self.request(console).load(Default::default())
    }

    pub fn results(&self) -> PathBuf {
        results(&self.out, &Request::new(&self.spec))
    }
}

pub fn results(out: &Option<PathBuf>, request: &Request) -> PathBuf {
    let default = || PathBuf::from("results").join(request.name());
    out.clone().unwrap_or_else(default)
}

#[derive(Args)]
pub struct RefitArgs {
    #[command(flatten)]
    pub spec: SpecArgs,
    /// Start the first fit from a saved one, such as the best.json of `redd jitter`
    #[arg(long, value_name = "FILE", value_hint = ValueHint::AnyPath, help_heading = "Model")]
    pub start: Option<PathBuf>,
}

pub fn how_many() -> clap::builder::RangedU64ValueParser {
    clap::value_parser!(u64).range(1..=MOST_TASKS)
}

#[derive(Args)]
#[command(next_help_heading = "Cluster")]
pub struct ShardArgs {
    /// Run only every Nth task, from task I, and keep the records for --merge
    #[arg(long, value_name = "I/N", value_parser = shard, conflicts_with_all = ["merge", "slurm"])]
    shard: Option<Shard>,
    /// Make the results from the shards in the results folder
    #[arg(long, conflicts_with_all = ["slurm", "restart"])]
    merge: bool,
    /// Submit the shards as a Slurm job array, with a merge to follow
    #[arg(long)]
    slurm: bool,
    /// How many shards to submit [default: 10]
    #[arg(long, value_name = "N", requires = "slurm", value_parser = clap::value_parser!(u64).range(1..=MOST_SHARDS))]
    shards: Option<u64>,
    /// Discard the tasks that an earlier run finished, and do not resume it
    #[arg(long)]
    restart: bool,
    /// Options to pass to sbatch, such as --time=10
    #[arg(last = true, value_name = "SBATCH OPTIONS", requires = "slurm")]
    sbatch: Vec<OsString>,
}

fn shard(text: &str) -> Result<Shard, String> {
    let numbers = |(index, count): (&str, &str)| index.parse().ok().zip(count.parse().ok());
    match text.split_once('/').and_then(numbers) {
        Some((index, count)) if (1..=count).contains(&index) && count <= MOST_SHARDS => {
            Ok(Shard { index, count })
        }
        _ => Err(format!(
            "write I/N, such as 2/8, with I from 1 to N and N at most {MOST_SHARDS}"
        )),
    }
}

impl ShardArgs {
    /// `whole` is how to run when no option divides the work.
    pub fn split(&self, whole: Part, results: PathBuf) -> Result<Split, Failure> {
        let part = match self.shard {
            Some(shard) => Part::Shard(shard),
            None if self.merge => Part::Merge,
            None if self.slurm => {
                let (folder, words) = this_command()?;
                let slurm = Slurm::new(self.shards.unwrap_or(10), &folder, &words, &self.sbatch);
                Part::Slurm(slurm.map_err(Failure::usage)?)
            }
            None => whole,
        };
        Ok(Split {
            part,
            results,
            restart: self.restart,
        })
    }
}

/// The working folder, and this very command without what asks for Slurm.
fn this_command() -> Result<(String, Vec<String>), Diagnostic> {
    let unusable = |cause: String| {
        let message = format!("cannot write the job's script: {cause}");
        Diagnostic::error("no_slurm", message).help("use paths that exist and are valid Unicode")
    };
    let text = |word: OsString| {
        word.into_string()
            .map_err(|word| unusable(format!("{} is not text", word.display())))
    };
    let path = |path: std::io::Result<PathBuf>| {
        text(path.map_err(|error| unusable(error.to_string()))?.into())
    };
    let mut words = vec![path(std::env::current_exe())?];
    let arguments = std::env::args_os().skip(1);
    let mut given = arguments.take_while(|word| word != "--").map(text);
    while let Some(word) = given.next().transpose()? {
        match word.split('=').next().unwrap_or_default() {
            "--shards" if !word.contains('=') => drop(given.next()),
            "--shards" | "--slurm" | "--restart" => {}
            _ => words.push(word),
        }
    }
    Ok((path(std::env::current_dir())?, words))
}
