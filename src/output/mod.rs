//! Each command's result as JSON, as files and as a summary for a terminal.
//!
//! A command's file here implements [`Present`] for its result. They share `terminal` (styles and tables),
//! `estimates` (the rows of a fit) and `admb` (a template's own files).

mod admb;
mod bench;
mod bootstrap;
mod check;
mod compare;
mod consistency;
mod estimates;
mod eval;
pub mod fit;
mod goal;
mod import;
mod jitter;
mod lock;
mod profile;
mod project;
mod report;
mod residuals;
mod retro;
mod sample;
mod shards;
mod simulate;
mod study;
pub mod terminal;

use std::path::Path;

use crate::command::Conclusion;
use crate::store::document::Document;
use crate::store::folder::Folder;

pub trait Present {
    /// Adds the JSON fields that are its own.
    fn fields(&self, document: Document) -> Document;

    /// Adds its files, other than the JSON.
    fn add_files(&self, _conclusion: &Conclusion, _folder: &mut Folder) {}

    /// Unless `all`, this fits one screen.
    fn summary(&self, conclusion: &Conclusion, all: bool) -> String;

    /// False if there is nothing yet for the results folder.
    fn is_finished(&self) -> bool {
        true
    }

    fn to_json(&self, conclusion: &Conclusion) -> String {
        self.fields(Document::new(conclusion.command, conclusion.verdict()))
            .finish(&conclusion.problems, &conclusion.provenance)
    }

    /// All that it saves in a results folder, with the JSON last.
    fn folder(&self, conclusion: &Conclusion, path: &Path) -> Folder {
        let mut folder = Folder::new(path);
        folder.spare(&conclusion.inputs);
        self.add_files(conclusion, &mut folder);
        let name = format!("{}.json", conclusion.command);
        folder.add(name, self.to_json(conclusion));
        folder
    }
}
