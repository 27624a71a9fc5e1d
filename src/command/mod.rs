//! Each command as one function: a model and options in, an [`Outcome`] out. None prints.
//!
//! `start` reads saved values, and `base` is the fit that the checks begin with.

mod base;
pub mod bench;
pub mod bootstrap;
pub mod check;
pub mod compare;
pub mod consistency;
pub mod eval;
pub mod fit;
pub mod fmt;
pub mod goal;
pub mod import;
pub mod jitter;
pub mod lock;
pub mod new;
pub mod profile;
pub mod report;
pub mod residuals;
pub mod retro;
pub mod sample;
pub mod simulate;
mod start;
pub mod study;

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::path::PathBuf;

use serde::Serialize;

pub use base::Check;

use crate::assessment::{Assessment, Doubts};
use crate::diagnostic::{Diagnostic, Diagnostics};
use crate::store::document::Provenance;
use crate::tasks::Pending;
use crate::verdict::Verdict;

pub struct Outcome<T> {
    pub result: T,
    pub conclusion: Conclusion,
}

/// What every command says besides its own result.
#[derive(Clone)]
pub struct Conclusion {
    pub command: &'static str,
    verdict: Verdict,
    pub problems: Vec<Diagnostic>,
    pub provenance: Provenance,
    /// The files that were read, which no result may replace.
    pub inputs: Vec<PathBuf>,
}

impl Conclusion {
    /// For a command on a model. Its doubts are listed with the problems, and may overrule the verdict.
    fn of(
        command: &'static str,
        assessment: &Assessment,
        doubts: &Doubts,
        verdict: Verdict,
        problems: Vec<Diagnostic>,
    ) -> Self {
        let inputs = assessment.spec.files.hashes().into_iter();
        Self {
            command,
            verdict: doubts.verdict(verdict),
            problems: assessment.problems(doubts, problems),
            provenance: assessment.provenance(),
            inputs: inputs.map(|(path, _)| path).collect(),
        }
    }

    fn without_model(command: &'static str, verdict: Verdict, problems: Vec<Diagnostic>) -> Self {
        Self {
            command,
            verdict,
            problems,
            provenance: Provenance::default(),
            inputs: Vec::new(),
        }
    }

    pub fn verdict(&self) -> Verdict {
        self.verdict
    }

    /// Records one of the command's own options.
    fn option(mut self, name: &str, value: impl Serialize) -> Self {
        self.provenance.add_option(name, value);
        self
    }

    fn with<T>(self, result: T) -> Outcome<T> {
        Outcome {
            result,
            conclusion: self,
        }
    }
}

/// The result of a command whose tasks may be left to shards.
pub enum Staged<T> {
    Finished(T),
    Pending(Pending),
}

/// Why a command could not run. `?` on a diagnostic blames the spec or the data.
#[derive(Clone)]
pub struct Failure {
    pub diagnostics: Vec<Diagnostic>,
    pub exit_status: u8,
}

impl Failure {
    /// The options are at fault.
    pub fn usage(diagnostic: Diagnostic) -> Self {
        Self {
            diagnostics: vec![diagnostic],
            exit_status: 2,
        }
    }
}

impl From<Diagnostics> for Failure {
    fn from(Diagnostics(diagnostics): Diagnostics) -> Self {
        let status = |each: &Diagnostic| match each.code {
            "interrupted" => Verdict::Interrupted.exit_status(),
            // Only the spec can tell that these options do not suit it.
            "bad_set" | "bad_fix" | "bad_reml" | "template_option" => 2,
            _ => 1,
        };
        let exit_status = diagnostics.iter().map(status).max().unwrap_or(1);
        Self {
            diagnostics,
            exit_status,
        }
    }
}

impl From<Diagnostic> for Failure {
    fn from(diagnostic: Diagnostic) -> Self {
        Diagnostics::from(diagnostic).into()
    }
}

/// Turns a panic, which is always a fault in Redd, into an error.
pub fn guard<T>(run: impl FnOnce() -> Result<T, Failure>) -> Result<T, Failure> {
    catch_unwind(AssertUnwindSafe(run)).unwrap_or_else(|panic| {
        let text = panic.downcast_ref::<String>().map(String::as_str);
        let cause = text.or(panic.downcast_ref::<&str>().copied());
        let message = format!("Redd failed: {}", cause.unwrap_or("the cause is unknown"));
        let fix = "this is a fault in Redd, so please report it with the model and its data";
        Err(Diagnostic::error("internal_error", message)
            .help(fix)
            .into())
    })
}

/// The most replicates, starts or peels.
pub const MOST_TASKS: u64 = 10_000_000;

/// The command line's parser refuses such values first, but a program can give any.
fn require(name: &str, is_sound: bool, wanted: &str) -> Result<(), Failure> {
    let error = || Diagnostic::error("bad_option", format!("`{name}` is out of range"));
    match is_sound {
        true => Ok(()),
        false => Err(Failure::usage(error().help(format!("give {wanted}")))),
    }
}

fn require_count(name: &str, value: u64, least: u64, most: u64) -> Result<(), Failure> {
    let wanted = format!("a whole number from {least} to {most}");
    require(name, (least..=most).contains(&value), &wanted)
}

#[cfg(test)]
mod tests {
    #[test]
    fn a_panic_is_an_error() {
        let failure = super::guard::<()>(|| panic!("index {} is too large", 3)).unwrap_err();
        assert_eq!(failure.exit_status, 1);
        insta::assert_snapshot!(failure.diagnostics[0], @"Redd failed: index 3 is too large (this is a fault in Redd, so please report it with the model and its data)");
    }
}
