//! Standard output for results, standard error for the rest, and Ctrl-C.

use std::io::{self, IsTerminal, Write};
use std::path::Path;
use std::sync::{Once, OnceLock};

use anstream::{AutoStream, ColorChoice};
use indicatif::{ProgressBar, ProgressStyle};

use super::Exit;
use crate::assessment::Request;
use crate::command::{Conclusion, Failure, Outcome};
use crate::diagnostic::{Diagnostic, Severity};
use crate::output::Present;
use crate::output::terminal::Style;
use crate::progress::{Cancel, Progress};
use crate::store::document::Document;
use crate::store::folder::Folder;
use crate::verdict::Verdict;
use crate::words::count;

/// More than a screenful helps nobody; the JSON has them all.
const MOST_SHOWN: usize = 20;

#[derive(Default)]
pub struct Console {
    pub json: bool,
    quiet: bool,
    interrupt: Cancel,
    bar: OnceLock<ProgressBar>,
}

impl Console {
    pub fn new(json: bool, quiet: bool) -> Self {
        Self {
            json,
            quiet,
            ..Self::default()
        }
    }

    /// One that Ctrl-C can cancel.
    pub fn request(&self, path: &Path) -> Request {
        Request {
            cancel: self.interrupt.clone(),
            ..Request::new(path)
        }
    }

    /// Saves a result, if there is a folder for it. Then prints its problems, and its JSON or its summary.
    pub fn present(
        &self,
        outcome: &Outcome<impl Present>,
        results: Option<&Path>,
        all: bool,
    ) -> Exit {
        let Outcome { result, conclusion } = outcome;
        let summary = || result.summary(conclusion, all);
        self.present_as(result, conclusion, results, &summary)
    }

    pub fn present_as(
        &self,
        result: &dyn Present,
        conclusion: &Conclusion,
        results: Option<&Path>,
        summary: &dyn Fn() -> String,
    ) -> Exit {
        let (mut conclusion, mut saved) = (conclusion.clone(), String::new());
        let mut status = conclusion.verdict().exit_status();
        if let Some(results) = results.filter(|_| result.is_finished()) {
            let folder = result.folder(&conclusion, results);
            match folder.save() {
                Ok(()) => saved = saved_line(&folder),
                // The result is still shown, as it may have taken hours.
                Err(error) => {
                    conclusion.problems.push(error);
                    status = Verdict::Error.exit_status();
                }
            }
        }
        let wanted = |problem: &&Diagnostic| {
            !self.quiet || status != 0 || problem.severity == Severity::Error
        };
        self.diagnose(conclusion.problems.iter().filter(wanted));
        if self.json {
            self.print(&result.to_json(&conclusion))?;
        } else if !self.quiet {
            self.print(&(summary() + &saved))?;
        }
        Ok(status)
    }

    /// Writes to standard output. A reader that has left, as `head` does, is no error.
    pub fn print(&self, text: &str) -> Result<(), Diagnostic> {
        let mut output = io::stdout().lock();
        let written = match text.contains('\x1b') {
            true => write_styled(output, text),
            false => write_all(&mut output, text),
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
    pub fn remark(&self, line: &str) {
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
            let document = Document::new(command, Verdict::Error);
            let json = document.finish(&failure.diagnostics, &Default::default());
            self.print(&json).ok();
        }
    }

    /// From now on Ctrl-C cancels, for a command that can stop early and keep its work. A second one ends the program.
    pub fn listen_for_interrupt(&self) -> &Cancel {
        static LISTEN: Once = Once::new();
        let interrupt = self.interrupt.clone();
        let on_press = move || match interrupt.is_cancelled() {
            true => std::process::exit(Verdict::Interrupted.exit_status().into()),
            false => interrupt.cancel(),
        };
        // Without a handler, Ctrl-C still ends the program.
        LISTEN.call_once(|| drop(ctrlc::set_handler(on_press)));
        &self.interrupt
    }
}

impl Progress for Console {
    /// The bar is shown only on a terminal.
    fn begin(&self, job: &'static str, steps: usize) {
        self.listen_for_interrupt();
        if !self.quiet && io::stderr().is_terminal() {
            let style = ProgressStyle::with_template("{msg} {bar:30} {pos}/{len}, {eta} left");
            let bar = self.bar.get_or_init(ProgressBar::no_length);
            bar.set_style(style.unwrap_or_else(|_| ProgressStyle::default_bar()));
            bar.set_length(steps as u64);
            bar.set_message(job);
            bar.reset();
        }
    }

    fn advance(&self) {
        self.bar.get().inspect(|bar| bar.inc(1));
    }

    fn end(&self) {
        self.bar.get().inspect(|bar| bar.finish_and_clear());
    }

    fn note(&self, line: &str) {
        self.remark(line);
    }
}

fn saved_line(folder: &Folder) -> String {
    const MOST_NAMED: usize = 6;
    let top = |name: &str| name.split_inclusive('/').next().unwrap_or(name).to_owned();
    let mut names: Vec<_> = folder.names().map(top).collect();
    names.dedup();
    // The JSON is saved last but named first.
    names.rotate_right(1);
    if names.len() > MOST_NAMED {
        let more = names.split_off(MOST_NAMED - 1).len();
        names.push(format!("and {more} more"));
    }
    let names = Style::Faint.on(names.join(", "));
    format!("\nSaved in {}: {names}\n", folder.path().display())
}

/// Drops the styles for a pipe or under `NO_COLOR`, and then writes all at once.
fn write_styled<S>(mut stream: S, text: &str) -> io::Result<()>
where
    S: anstream::stream::RawStream + anstream::stream::AsLockedWrite,
{
    if AutoStream::choice(&stream) == ColorChoice::Never {
        let plain = anstream::adapter::strip_str(text).to_string();
        return write_all(&mut stream, &plain);
    }
    write_all(&mut AutoStream::auto(stream), text)
}

fn write_all(stream: &mut dyn Write, text: &str) -> io::Result<()> {
    stream.write_all(text.as_bytes())?;
    stream.flush()
}
