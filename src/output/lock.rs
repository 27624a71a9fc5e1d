//! The results of `redd lock` and `redd verify`, and the table of what moved.

use super::Present;
use super::terminal::{Style, Table};
use crate::command::Conclusion;
use crate::command::lock::{Lock, Verification};
use crate::store::document::Document;
use crate::store::key_results::Moves;
use crate::store::lock::LockFile;
use crate::verdict::Verdict;
use crate::words::{count, portable, significant};

const MOST_SHOWN: usize = 16;

impl Present for Lock {
    fn fields(&self, document: Document) -> Document {
        document
            .field("path", portable(&self.path))
            .field("objective", self.objective)
    }

    fn summary(&self, _: &Conclusion, _: bool) -> String {
        let moves = self
            .moves
            .iter()
            .map(|moves| format!("\n{}", moves.table(false)));
        let heading = format!(
            "Locked {} in {}\n",
            contents(&self.lock),
            self.path.display()
        );
        heading + &moves.collect::<String>()
    }
}

impl Present for Verification {
    fn fields(&self, document: Document) -> Document {
        document
            .field("path", portable(&self.path))
            .field("objective", self.objective)
            .field("changed_files", &self.changed_files)
            .rows("moved", &self.moves.0)
    }

    fn summary(&self, conclusion: &Conclusion, _: bool) -> String {
        let path = self.path.display();
        let lead = match conclusion.verdict() {
            Verdict::Verified => Style::Green.on("Verified"),
            Verdict::Changed => {
                let (changed, options) = (Style::Red.on("Changed"), options(&self.locked));
                let table = self.moves.table(false);
                return format!(
                    "{changed} from {path}; if that is meant, run `redd lock`{options}\n\n{table}"
                );
            }
            _ => Style::Red.on("Unchanged, but not to be trusted"),
        };
        format!("{lead}: {} match {path}\n", contents(&self.locked))
    }
}

fn contents(lock: &LockFile) -> String {
    let files = count(lock.hashes.len(), "file");
    match lock.status.is_trusted() {
        true => format!(
            "{files} and {}",
            count(lock.results.estimates.len(), "estimate")
        ),
        false => format!("{files} and the objective at the start (the fit cannot be trusted)"),
    }
}

/// A new lock has only the options that it is given.
fn options(lock: &LockFile) -> String {
    let set = lock
        .set
        .iter()
        .map(|(name, value)| format!("--set {name}={value}"));
    let fix = lock
        .fix
        .iter()
        .map(|(name, value)| format!("--fix {name}={value}"));
    let ind = lock.ind.iter().map(|path| format!("--ind {path}"));
    let ainp = lock.ainp.iter().map(|path| format!("--ainp {path}"));
    let options: Vec<String> = set.chain(fix).chain(ind).chain(ainp).collect();
    match options.is_empty() {
        true => String::new(),
        false => format!(" with `{}`", options.join(" ")),
    }
}

impl Moves {
    pub fn table(&self, all: bool) -> String {
        if self.0.is_empty() {
            return "  No result moved.\n".into();
        }
        let shown = if all { self.0.len() } else { MOST_SHOWN };
        let headers = [
            "Moved",
            ">Was",
            ">Now",
            ">Change",
            ">In std. errors",
            ">Std. error",
        ];
        let mut table = Table::new(&headers);
        for each in self.0.iter().take(shown) {
            let [was, now] = each.figures();
            let signed = |change: f64| {
                let sign = if change > 0.0 { "+" } else { "" };
                format!("{sign}{}", significant(change, 3))
            };
            table.row([
                each.name.clone(),
                was,
                now,
                each.change().map_or(String::new(), signed),
                each.in_errors()
                    .map_or(String::new(), |z| format!("{z:+.2}")),
                each.errors().map_or(String::new(), |both| both.join(" → ")),
            ]);
        }
        match self.0.len().saturating_sub(shown) {
            0 => table.to_string(),
            more => format!("{table}  … and {}\n", count(more, "smaller move")),
        }
    }
}
