//! Reads back a table of posterior draws or bootstrap replicates.

use std::fs::File;
use std::path::{Path, PathBuf};

use super::saved::Saved;
use crate::diagnostic::Diagnostic;

pub const DRAWS_FILE: &str = "draws.csv";
/// Each command that saves draws, with its file, in order of preference.
const SOURCES: [(&str, &str); 2] = [("sample", DRAWS_FILE), ("bootstrap", "replicates.csv")];

/// A file with a row for each draw. It is read in one pass, as it may be far larger than any data.
pub struct SavedDraws {
    pub path: PathBuf,
    /// What the command that wrote it recorded, if that is beside it.
    pub record: Option<Saved>,
}

impl SavedDraws {
    /// Those that a results folder holds.
    pub fn in_folder(folder: &Path) -> impl Iterator<Item = Result<Self, Diagnostic>> {
        let paths = SOURCES.into_iter().map(|(_, file)| folder.join(file));
        paths.filter(|path| path.is_file()).map(Self::file)
    }

    /// From a results folder, or any CSV file.
    pub fn at(path: &Path) -> Result<Self, Diagnostic> {
        if !path.is_dir() {
            return Self::file(path.to_owned());
        }
        Self::in_folder(path).next().ok_or_else(|| {
            let message = format!(
                "{} has neither draws.csv nor replicates.csv",
                path.display()
            );
            Diagnostic::error("no_draws", message)
                .help("run `redd sample` or `redd bootstrap` first")
        })?
    }

    fn file(path: PathBuf) -> Result<Self, Diagnostic> {
        let source = SOURCES.iter().find(|(_, file)| path.ends_with(file));
        let record = source.map(|(command, _)| {
            Saved::read(&path.with_file_name(format!("{command}.json")), command)
        });
        match record {
            Some(Err(error)) if error.code == "newer_format" => Err(error),
            _ => Ok(Self {
                path,
                record: record.and_then(Result::ok),
            }),
        }
    }

    pub fn headers(&self) -> Result<Vec<String>, Diagnostic> {
        let mut reader = self.reader()?;
        let headers = reader.headers().map_err(|error| self.unreadable(error))?;
        Ok(headers.iter().map(|name| name.trim().to_owned()).collect())
    }

    /// The values of each of these columns. `NA` is NaN.
    pub fn columns(&self, columns: &[usize]) -> Result<Vec<Vec<f64>>, Diagnostic> {
        let (mut reader, mut record) = (self.reader()?, csv::ByteRecord::new());
        let mut values = vec![Vec::new(); columns.len()];
        let unreadable = |error| self.unreadable(error);
        while reader.read_byte_record(&mut record).map_err(unreadable)? {
            for (values, &column) in values.iter_mut().zip(columns) {
                let text = String::from_utf8_lossy(record.get(column).unwrap_or_default());
                values.push(match text.trim() {
                    "NA" | "" => f64::NAN,
                    text => text.parse().map_err(|_| {
                        let line = record.position().map_or(0, csv::Position::line);
                        let place = format!("line {line}, column {}", column + 1);
                        self.unreadable(format!("`{text}` in {place} is not a number"))
                    })?,
                });
            }
        }
        Ok(values)
    }

    fn reader(&self) -> Result<csv::Reader<File>, Diagnostic> {
        csv::Reader::from_path(&self.path).map_err(|error| self.unreadable(error))
    }

    fn unreadable(&self, cause: impl std::fmt::Display) -> Diagnostic {
        let message = format!("cannot read draws from {}: {cause}", self.path.display());
        let advice = "name a results folder, or a comma-separated file with a header and a row \
                      for each draw";
        Diagnostic::error("bad_draws", message).help(advice)
    }
}
