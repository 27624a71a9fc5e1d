//! The saved results that belong in a report: those of the same spec, data and options.

use std::path::Path;

use crate::diagnostic::Diagnostic;
use crate::store::document::{Provenance, changed_files};
use crate::store::folder::names_in;
use crate::store::saved::Saved;

const COMMANDS: [&str; 7] = [
    "residuals",
    "sample",
    "goal",
    "retro",
    "jitter",
    "bootstrap",
    "profile",
];

#[derive(Default)]
pub struct Companions {
    /// Each with the command that saved it.
    pub current: Vec<(&'static str, Saved)>,
    /// Why each of the others is left out.
    pub notes: Vec<Diagnostic>,
}

impl Companions {
    pub fn find(folder: &Path, now: &Provenance) -> Self {
        let files = names_in(folder);
        let mut found = Self::default();
        for command in COMMANDS {
            // There is a profile for each quantity, of which profile.json repeats the latest.
            let is_own = |file: &&String| {
                let stem = file.strip_suffix(".json");
                let rest = stem.and_then(|stem| stem.strip_prefix(command));
                rest.is_some_and(|rest| rest.is_empty() != (command == "profile"))
            };
            for file in files.iter().filter(is_own) {
                match read_current(&folder.join(file), command, now) {
                    Ok(saved) => found.current.push((command, saved)),
                    Err(cause) => found.leave_out(command, file, &cause),
                }
            }
        }
        found
    }

    pub fn leave_out(&mut self, command: &str, file: &str, cause: &str) {
        let note = Diagnostic::warning("result_left_out", format!("{file} is left out: {cause}"));
        self.notes
            .push(note.help(format!("run `redd {command}` again to include it")));
    }

    pub fn all(&self, command: &'static str) -> impl Iterator<Item = &Saved> {
        let own = self.current.iter().filter(move |each| each.0 == command);
        own.map(|each| &each.1)
    }

    pub fn get(&self, command: &'static str) -> Option<&Saved> {
        self.all(command).next()
    }
}

/// The error is why it cannot be used, in words.
pub fn read_current(path: &Path, command: &str, now: &Provenance) -> Result<Saved, String> {
    let damaged = |error: Diagnostic| match error.code {
        "newer_format" => "a newer Redd made it".to_owned(),
        _ => "it cannot be read".to_owned(),
    };
    let saved = Saved::read(path, command).map_err(damaged)?;
    let then = saved.provenance().map_err(damaged)?;
    if then.same_model(now) {
        return Ok(saved);
    }
    Err(match changed_files(&then.hashes, &now.hashes).next() {
        Some(name) => format!("it is stale, as {name} has changed since"),
        None => "it was made with other values for --set or --fix".to_owned(),
    })
}
