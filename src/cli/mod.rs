//! The command line. Each command is one file, with its options and a `run`.
//!
//! They share `session` (loading a spec and saving results), `console`, `start` (values from a saved
//! fit), `refit` (the fit that checks begin with), and `shards` and `slurm` for clusters.

mod allocator;
mod bench;
mod bootstrap;
mod check;
mod compare;
mod completions;
mod console;
mod eval;
mod fit;
mod fmt;
mod goal;
mod import;
mod jitter;
mod lock;
mod new;
mod profile;
mod refit;
mod report;
mod retro;
mod sample;
mod session;
mod shards;
mod simulate;
mod slurm;
mod start;
mod study;

use std::num::NonZeroUsize;
use std::process::ExitCode;

use clap::{CommandFactory, FromArgMatches, Parser, Subcommand};

use crate::diagnostic::{Diagnostic, Diagnostics};
pub use allocator::Allocator;
use console::Console;

#[derive(Subcommand)]
enum Command {
    New(new::New),
    Check(check::Check),
    Fit(fit::Fit),
    Eval(eval::Eval),
    Bootstrap(bootstrap::Bootstrap),
    Jitter(jitter::Jitter),
    Retro(retro::Retro),
    Profile(profile::Profile),
    Simulate(simulate::Simulate),
    Study(study::Study),
    Compare(compare::Compare),
    Sample(sample::Sample),
    Goal(goal::Goal),
    Import(import::Import),
    Fmt(fmt::Fmt),
    Report(report::Report),
    Lock(lock::Lock),
    Verify(lock::Verify),
    Bench(bench::Bench),
    Completions(completions::Completions),
}

impl Command {
    fn run(self, console: &Console) -> Outcome {
        match self {
            Self::New(command) => command.run(console),
            Self::Check(command) => command.run(console),
            Self::Fit(command) => command.run(console),
            Self::Eval(command) => command.run(console),
            Self::Bootstrap(command) => command.run(console),
            Self::Jitter(command) => command.run(console),
            Self::Retro(command) => command.run(console),
            Self::Profile(command) => command.run(console),
            Self::Simulate(command) => command.run(console),
            Self::Study(command) => command.run(console),
            Self::Compare(command) => command.run(console),
            Self::Sample(command) => command.run(console),
            Self::Goal(command) => command.run(console),
            Self::Import(command) => command.run(console),
            Self::Fmt(command) => command.run(console),
            Self::Report(command) => command.run(console),
            Self::Lock(command) => command.run(console),
            Self::Verify(command) => command.run(console),
            Self::Bench(command) => command.run(console),
            Self::Completions(command) => command.run(console),
        }
    }
}

/// Compile, fit and test fisheries stock-assessment models
#[derive(Parser)]
#[command(name = "redd", bin_name = "redd", version, after_help = OVERVIEW)]
struct CommandLine {
    #[command(subcommand)]
    command: Command,
    /// Print one JSON document in place of the summary
    #[arg(long, global = true, help_heading = "General")]
    json: bool,
    /// Print no summary, progress or warnings, unless the result cannot be trusted
    #[arg(long, short, global = true, help_heading = "General")]
    quiet: bool,
    /// Threads to use; the results do not depend on it [default: every core]
    #[arg(long, global = true, value_name = "N", help_heading = "General")]
    threads: Option<NonZeroUsize>,
}

const OVERVIEW: &str = "\
Example:
  redd new salmon --template ricker
  redd fit salmon/salmon.redd

Exit status:
  0  done
  1  the spec or the data are at fault, or the results could not be saved
  2  the command line is at fault
  3  it ran, and the results are saved, but they cannot be trusted";

type Outcome = Result<Verdict, Failure>;

/// How a command that ran to its end came out. The values are exit statuses.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Verdict {
    Done = 0,
    /// The inputs fail the check that the command makes, and it has said so.
    Rejected = 1,
    Untrusted = 3,
    /// Stopped by Ctrl-C.
    Interrupted = 130,
}

impl Verdict {
    fn trusted_if(trusted: bool) -> Self {
        if trusted { Self::Done } else { Self::Untrusted }
    }
}

/// Why a command could not run. `?` on a diagnostic blames the spec or the data.
struct Failure {
    diagnostics: Vec<Diagnostic>,
    status: u8,
}

impl Failure {
    /// The command line is at fault.
    fn usage(diagnostic: Diagnostic) -> Self {
        Self {
            diagnostics: vec![diagnostic],
            status: 2,
        }
    }
}

impl From<Diagnostics> for Failure {
    fn from(Diagnostics(diagnostics): Diagnostics) -> Self {
        // Only the spec can tell that these options do not suit it.
        let is_option =
            |each: &Diagnostic| matches!(each.code, "bad_set" | "bad_fix" | "template_option");
        let status = 1 + u8::from(diagnostics.iter().any(is_option));
        Self {
            diagnostics,
            status,
        }
    }
}

impl From<Diagnostic> for Failure {
    fn from(diagnostic: Diagnostic) -> Self {
        Diagnostics::from(diagnostic).into()
    }
}

/// What the main thread has on Linux and macOS. Windows gives it an eighth of this.
const STACK_BYTES: usize = 8 << 20;
const MOST_THREADS: usize = 1024;

/// Runs the `redd` program on this process's arguments.
pub fn main() -> ExitCode {
    if !cfg!(windows) {
        return run();
    }
    let roomy = std::thread::Builder::new().stack_size(STACK_BYTES);
    match roomy.spawn(run).map(std::thread::JoinHandle::join) {
        Ok(Ok(status)) => status,
        Ok(Err(panic)) => std::panic::resume_unwind(panic),
        Err(_) => run(),
    }
}

fn run() -> ExitCode {
    let matches = CommandLine::command().get_matches_from(std::env::args_os().map(respell));
    let line = CommandLine::from_arg_matches(&matches).unwrap_or_else(|error| error.exit());
    if let Some(threads) = line.threads {
        let pool = rayon::ThreadPoolBuilder::new().num_threads(threads.get().min(MOST_THREADS));
        // This fails only if a pool is already running, and none is.
        pool.build_global().ok();
    }
    let console = Console::new(line.json, line.quiet);
    let command = matches.subcommand_name().unwrap_or_default();
    allocator::speak_for(command, line.json);
    match line.command.run(&console) {
        Ok(verdict) => ExitCode::from(verdict as u8),
        Err(failure) => {
            console.fail(command, &failure);
            ExitCode::from(failure.status)
        }
    }
}

/// ADMB's users write its options with one dash.
fn respell(argument: std::ffi::OsString) -> std::ffi::OsString {
    match argument.to_str() {
        Some(option @ ("-ind" | "-ainp")) => format!("-{option}").into(),
        _ => argument,
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_command_has_a_summary_and_an_example() {
        CommandLine::command().debug_assert();
        for command in CommandLine::command().get_subcommands() {
            let name = command.get_name();
            let example = command.get_after_help().map(ToString::to_string);
            assert!(command.get_about().is_some(), "{name}");
            assert!(
                example.is_some_and(|text| text.contains(&format!("redd {name}"))),
                "{name}"
            );
        }
    }
}
