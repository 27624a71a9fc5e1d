//! Standard output for results, standard error for the rest, and Ctrl-C.

use std::io::{self, IsTerminal, Write};
use std::sync::Once;
use std::sync::atomic::{AtomicBool, Ordering};

use anstream::{AutoStream, ColorChoice};
use indicatif::{ProgressBar, ProgressFinish, ProgressStyle};

use super::{Failure, Verdict};
use crate::diagnostic::{Diagnostic, Severity};
use crate::output::document::Document;
use crate::words::count;

/// More than a screenful helps nobody; the JSON has them all.
const MOST_SHOWN: usize = 20;

pub struct Console {
    pub json: bool,
    pub quiet: bool,
}

impl Console {
    pub fn new(json: bool, quiet: bool) -> Self {
        Self { json, quiet }
    }

    /// Prints a command's problems, and then its JSON or its summary, as the user chose.
    pub fn present(
        &self,
        document: &Document,
        verdict: Verdict,
        summary: impl FnOnce() -> String,
    ) -> Result<Verdict, Failure> {
        let wanted = |problem: &&Diagnostic| {
            !self.quiet || verdict != Verdict::Done || problem.severity == Severity::Error
        };
        self.diagnose(document.listed_problems().iter().filter(wanted));
        if self.json {
            self.print(&document.to_json())?;
        } else if !self.quiet {
            self.print(&summary())?;
        }
        Ok(verdict)
    }

    /// Writes to standard output. A reader that has left, as `head` does, is no error.
    pub fn print(&self, text: &str) -> Result<(), Diagnostic> {
        let mut output = io::stdout().lock();
        let written = match text.contains('\x1b') {
            true => write_styled(output, text),
            false => output
                .write_all(text.as_bytes())
                .and_then(|()| output.flush()),
        };
        match written {
            Err(error) if error.kind() != io::ErrorKind::BrokenPipe => Err(Diagnostic::error(
                "cannot_print",
                format!("cannot write to standard output: {error}"),
            )),
            _ => Ok(()),
        }
    }

    /// A line of progress on standard error, unless `--quiet`.
    pub fn note(&self, line: &str) {
        if !self.quiet {
            write_styled(io::stderr().lock(), &format!("{line}\n")).ok();
        }
    }

    /// Shows errors and warnings on standard error.
    pub fn diagnose<'a>(&self, diagnostics: impl IntoIterator<Item = &'a Diagnostic>) {
        let mut diagnostics = diagnostics.into_iter();
        let shown = diagnostics.by_ref().take(MOST_SHOWN);
        let mut text: String = shown.map(|each| each.render(true) + "\n").collect();
        match diagnostics.count() {
            0 => {}
            more => text += &format!("{}; --json lists all\n", count(more, "more problem")),
        }
        if !text.is_empty() {
            // With standard error closed there is nowhere left to complain.
            write_styled(io::stderr().lock(), &text).ok();
        }
    }

    pub(super) fn fail(&self, command: &str, failure: &Failure) {
        self.diagnose(&failure.diagnostics);
        if self.json {
            let document = Document::new(command, "error").problems(&failure.diagnostics);
            self.print(&document.to_json()).ok();
        }
    }

    /// A bar that any thread may `inc`, and that clears itself. Hidden unless on a terminal.
    pub fn progress(&self, task: &'static str, steps: usize) -> ProgressBar {
        if self.quiet || !io::stderr().is_terminal() {
            return ProgressBar::hidden();
        }
        let style = ProgressStyle::with_template("{msg} {bar:30} {pos}/{len}, {eta} left");
        ProgressBar::new(steps as u64)
            .with_style(style.unwrap_or_else(|_| ProgressStyle::default_bar()))
            .with_message(task)
            .with_finish(ProgressFinish::AndClear)
    }

    /// From now on Ctrl-C sets this flag, for a command that can stop early and keep its work.
    /// A second Ctrl-C ends the program.
    pub fn interrupt(&self) -> &'static AtomicBool {
        static PRESSED: AtomicBool = AtomicBool::new(false);
        static LISTEN: Once = Once::new();
        let on_press = || {
            if PRESSED.swap(true, Ordering::Relaxed) {
                std::process::exit(Verdict::Interrupted as i32);
            }
        };
        // Without a handler, Ctrl-C still ends the program.
        LISTEN.call_once(|| drop(ctrlc::set_handler(on_press)));
        &PRESSED
    }
}

/// Drops the styles for a pipe or under `NO_COLOR`, and then writes all at once.
fn write_styled<S>(mut stream: S, text: &str) -> io::Result<()>
where
    S: anstream::stream::RawStream + anstream::stream::AsLockedWrite,
{
    if AutoStream::choice(&stream) == ColorChoice::Never {
        let plain = anstream::adapter::strip_str(text).to_string();
        stream.write_all(plain.as_bytes())?;
        return stream.flush();
    }
    let mut stream = AutoStream::auto(stream);
    stream.write_all(text.as_bytes())?;
    stream.flush()
}
