//! The command line. It parses arguments, calls one function of `command`, shows its progress and prints.

#[allow(
    unsafe_code,
    clippy::disallowed_methods,
    reason = "it is an allocator, and may end the program"
)]
mod allocator;
mod checks;
#[allow(clippy::disallowed_methods, reason = "it prints")]
mod console;
mod fitting;
mod options;
mod project;
mod sampling;

use std::num::NonZeroUsize;
use std::process::ExitCode;

use clap::{CommandFactory, FromArgMatches, Parser, Subcommand};

use crate::command::{Failure, guard};
pub use allocator::Allocator;
use console::Console;

/// An exit status, or why the command could not run.
type Exit = Result<u8, Failure>;

trait Run {
    fn run(&self, console: &Console) -> Exit;
}

macro_rules! commands {
    ($($module:ident::$name:ident),*) => {
        #[derive(Subcommand)]
        enum Command {
            $($name($module::$name)),*
        }

        impl Run for Command {
            fn run(&self, console: &Console) -> Exit {
                match self {
                    $(Self::$name(command) => command.run(console)),*
                }
            }
        }
    };
}

commands! {
    project::New, fitting::Check, fitting::Fit, fitting::Eval,
    checks::Bootstrap, checks::Jitter, checks::Retro, checks::Residuals, checks::Consistency, checks::Profile, checks::Simulate, checks::Study,
    fitting::Compare, sampling::Sample, sampling::Goal, project::Import, project::Fmt,
    fitting::Report, fitting::Lock, fitting::Verify, fitting::Bench, project::Completions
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
    allocator::prepare_for_exhaustion(command, line.json);
    let status = guard(|| line.command.run(&console)).unwrap_or_else(|failure| {
        console.fail(command, &failure);
        failure.exit_status
    });
    ExitCode::from(status)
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
