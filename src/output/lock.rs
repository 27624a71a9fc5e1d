//! The results of `redd lock` and `redd verify`, and the table of what moved.

use super::Present;
use super::terminal::{Style, Table, and_more, paragraphs};
use crate::command::Conclusion;
use crate::command::lock::{Lock, Verification};
use crate::store::document::Document;
use crate::store::key_results::Moves;
use crate::store::lock::LockFile;
use crate::verdict::Verdict;
use crate::words::{count, only_if, portable, row, significant};

const MOST_SHOWN: usize = 16;

impl Present for Lock {
    fn fields(&self, document: Document) -> Document {
        document
            .field("path", portable(&self.path))
            .field("objective", self.objective)
    }

    fn summary(&self, _: &Conclusion, _: bool) -> String {
        let (contents, path) = (contents(&self.lock), self.path.display());
        let moves = self.moves.iter().map(|moves| moves.table(false));
        paragraphs(row![format!("Locked {contents} in {path}\n"); moves])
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
    let estimates = count(lock.results.estimates.len(), "estimate");
    match lock.status.is_trusted() {
        true => format!("{files} and {estimates}"),
        false => format!("{files} and the objective at the start (the fit cannot be trusted)"),
    }
}

/// A new lock has only the options that it is given.
fn options(lock: &LockFile) -> String {
    let mut options = Vec::new();
    options.extend(lock.set.iter().map(|(k, v)| format!("--set {k}={v}")));
    options.extend(lock.fix.iter().map(|(k, v)| format!("--fix {k}={v}")));
    options.extend(lock.ind.iter().map(|path| format!("--ind {path}")));
    options.extend(lock.ainp.iter().map(|path| format!("--ainp {path}")));
    let with = format!(" with `{}`", options.join(" "));
    only_if(!options.is_empty(), with)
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
            let signed = |x: f64| format!("{}{}", only_if(x > 0.0, "+"), significant(x, 3));
            let changes = [
                each.change().map(signed),
                each.in_errors().map(|z| format!("{z:+.2}")),
                each.errors().map(|both| both.join(" → ")),
            ];
            table.row(row![each.name, was, now; changes.map(Option::unwrap_or_default)]);
        }
        table.to_string() + &and_more(self.0.len().saturating_sub(shown), "smaller move", "")
    }
}
