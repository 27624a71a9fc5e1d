//! Reads back the JSON that a command saved.

use std::path::{Path, PathBuf};

use serde::Deserialize;
use serde::de::DeserializeOwned;
use serde_json::Value;

use super::document::{FORMAT, Provenance};
use crate::data::Files;
use crate::diagnostic::Diagnostic;
use crate::model::Member;

pub struct Saved {
    pub path: PathBuf,
    pub json: Value,
}

/// A row of `estimates`, as far as all commands agree on it.
#[derive(Clone, Debug, Deserialize)]
pub struct SavedEstimate {
    pub name: String,
    pub index: Vec<Member>,
    pub kind: String,
    pub value: Option<f64>,
    pub se: Option<f64>,
}

impl Saved {
    /// Reads a file, or `<command>.json` in a results folder.
    pub fn read(path: &Path, command: &str) -> Result<Self, Diagnostic> {
        let path = match path.is_dir() {
            true => path.join(format!("{command}.json")),
            false => path.to_owned(),
        };
        let source = Files::default().text(&path)?;
        let json: Value =
            serde_json::from_str(&source.text).map_err(|error| unreadable(&path, error))?;
        match json["format"].as_u64() {
            Some(1..=FORMAT) => Ok(Self { path, json }),
            Some(newer) if newer > FORMAT => Err(newer_format(&path, newer)),
            _ => Err(unreadable(&path, "it has no `format`")),
        }
    }

    /// One top-level field.
    pub fn field<T: DeserializeOwned>(&self, name: &str) -> Result<T, Diagnostic> {
        T::deserialize(&self.json[name])
            .map_err(|error| unreadable(&self.path, format!("in `{name}`, {error}")))
    }

    /// The rows of a CSV file beside it.
    pub fn table<T: DeserializeOwned>(&self, file: &str) -> Result<Vec<T>, Diagnostic> {
        let path = self.path.with_file_name(file);
        let read =
            csv::Reader::from_path(&path).and_then(|mut reader| reader.deserialize().collect());
        read.map_err(|error| unreadable(&path, error))
    }

    pub fn estimates(&self) -> Result<Vec<SavedEstimate>, Diagnostic> {
        self.field("estimates")
    }

    pub fn provenance(&self) -> Result<Provenance, Diagnostic> {
        Provenance::deserialize(&self.json).map_err(|error| unreadable(&self.path, error))
    }
}

pub fn newer_format(path: &Path, format: u64) -> Diagnostic {
    let message = format!("{} has format {format}, from a newer Redd", path.display());
    Diagnostic::error("newer_format", message)
        .help("update Redd, or remove the file and make it again")
}

pub fn unreadable(path: &Path, cause: impl std::fmt::Display) -> Diagnostic {
    let path = path.display();
    let message = format!("{path} is not a result that Redd saved: {cause}");
    Diagnostic::error("bad_result", message)
        .help("name a results folder, or a file in one such as fit.json")
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn other_files_are_refused() {
        let folder = tempfile::tempdir().unwrap();
        let path = folder.path().join("fit.json");
        let lines = ["year,run", "[]", "{\"format\": 9}", "{\"format\": 1}"].map(|text| {
            std::fs::write(&path, text).unwrap();
            let read = Saved::read(folder.path(), "fit").and_then(|saved| saved.estimates());
            let error = read.unwrap_err().to_string();
            error.replace(path.to_str().unwrap(), "fit.json")
        });
        insta::assert_snapshot!(lines.join("\n"));
    }
}
