//! The commands that write specs, and the shell's completions.

use std::path::PathBuf;

use clap::builder::{PossibleValue, PossibleValuesParser};
use clap::{Args, CommandFactory, ValueHint};
use clap_complete::Shell;

use super::{CommandLine, Console, Exit, Run};
use crate::command;
use crate::command::import::ImportOptions;
use crate::command::new::STARTERS;

/// Start a project: a spec that fits, with synthetic data to replace
#[derive(Args)]
#[command(after_help = "Example:\n  redd new salmon --template run-reconstruction")]
pub struct New {
    /// The folder to make; the spec takes its name
    #[arg(value_hint = ValueHint::DirPath)]
    name: PathBuf,
    /// The kind of model
    #[arg(long, value_parser = starters(), default_value = "ricker", ignore_case = true)]
    template: String,
}

fn starters() -> PossibleValuesParser {
    let each = STARTERS.iter();
    each.map(|starter| {
        PossibleValue::new(starter.name)
            .alias(&*starter.name.replace('-', "_").leak())
            .help(starter.about)
    })
    .into()
}

impl Run for New {
    fn run(&self, console: &Console) -> Exit {
        let wanted = self.template.to_lowercase().replace('_', "-");
        let starter = STARTERS.iter().find(|starter| starter.name == wanted);
        let outcome = command::new::run(&self.name, starter.unwrap_or(&STARTERS[0]))?;
        console.present(&outcome, None, false)
    }
}

/// Turn an ADMB template into a spec with named data files
#[derive(Args)]
#[command(after_help = "Example:\n  redd import catage.tpl --out catage")]
pub struct Import {
    /// An ADMB .tpl
    #[arg(value_hint = ValueHint::FilePath)]
    template: PathBuf,
    /// The folder for the spec and its data [default: the template's name]
    #[arg(long, value_name = "DIR", value_hint = ValueHint::DirPath)]
    out: Option<PathBuf>,
    /// The template's data file [default: the .dat of its name]
    #[arg(long, value_name = "FILE")]
    ind: Option<PathBuf>,
    /// Its start values [default: the .pin of its name]
    #[arg(long, value_name = "FILE")]
    ainp: Option<PathBuf>,
    /// ADMB's result, to compare with [default: the .par of its name, if there is one]
    #[arg(long, value_name = "FILE")]
    par: Option<PathBuf>,
    /// Replace files in the folder that differ from the import
    #[arg(long)]
    force: bool,
}

impl Run for Import {
    fn run(&self, console: &Console) -> Exit {
        let mut request = console.request(&self.template);
        (request.ind, request.ainp) = (self.ind.clone(), self.ainp.clone());
        let options = ImportOptions {
            out: self.out.clone(),
            par: self.par.clone(),
            force: self.force,
        };
        console.present(&command::import::run(&request, &options)?, None, false)
    }
}

/// Give specs the one standard layout, keeping their comments
#[derive(Args)]
#[command(after_help = "Example:\n  redd fmt --check ricker.redd dynamics.redd")]
pub struct Fmt {
    #[arg(required = true, value_name = "SPEC")]
    specs: Vec<PathBuf>,
    /// Change nothing, and exit with 1 if a spec is not in that layout
    #[arg(long)]
    check: bool,
}

impl Run for Fmt {
    fn run(&self, console: &Console) -> Exit {
        console.present(&command::fmt::run(&self.specs, self.check)?, None, false)
    }
}

/// Print the script that lets a shell complete Redd's commands
#[derive(Args)]
#[command(after_help = "Example:\n  redd completions bash >> ~/.bashrc")]
pub struct Completions {
    shell: Shell,
}

impl Run for Completions {
    fn run(&self, console: &Console) -> Exit {
        let mut script = Vec::new();
        clap_complete::generate(self.shell, &mut CommandLine::command(), "redd", &mut script);
        console.print(&String::from_utf8_lossy(&script))?;
        Ok(0)
    }
}
