//! Runs the `redd` program in a folder of its own, and reads what it gives back.

use std::collections::BTreeMap;
use std::fs;
use std::path::{Path, PathBuf};
use std::process::Command;

use serde_json::Value;
use tempfile::TempDir;

/// A path in this repository.
pub fn repository(path: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join(path)
}

/// A temporary working folder.
pub struct Project(TempDir);

impl Project {
    pub fn new() -> Self {
        Self(TempDir::new().unwrap())
    }

    /// With a copy of the files in a folder of this repository, such as `specs/kuskokwim`.
    pub fn from(folder: &str) -> Self {
        let project = Self::new();
        for entry in fs::read_dir(repository(folder)).unwrap().flatten() {
            if entry.path().is_file() {
                fs::copy(entry.path(), project.0.path().join(entry.file_name())).unwrap();
            }
        }
        project
    }

    pub fn with(self, name: &str, content: impl AsRef<[u8]>) -> Self {
        self.write(name, content);
        self
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.0.path().join(name)
    }

    pub fn write(&self, name: &str, content: impl AsRef<[u8]>) {
        fs::create_dir_all(self.path(name).parent().unwrap()).unwrap();
        fs::write(self.path(name), content).unwrap();
    }

    #[track_caller]
    pub fn read(&self, name: &str) -> String {
        fs::read_to_string(self.path(name)).unwrap_or_else(|error| panic!("{name}: {error}"))
    }

    /// The rows of a CSV file, each by its headers.
    #[track_caller]
    pub fn table(&self, name: &str) -> Vec<Row> {
        let text = self.read(name);
        let mut reader = csv::Reader::from_reader(text.as_bytes());
        reader.deserialize().map(|row| Row(row.unwrap())).collect()
    }

    /// `redd` with these arguments, split at spaces, ready to spawn.
    pub fn command(&self, arguments: &str) -> Command {
        let mut command = Command::new(env!("CARGO_BIN_EXE_redd"));
        command.args(arguments.split_whitespace());
        command.current_dir(self.0.path());
        command.env_remove("CLICOLOR_FORCE").env_remove("NO_COLOR");
        command
    }

    pub fn run(&self, arguments: &str) -> Run {
        Run::of(&mut self.command(arguments))
    }

    /// Runs with `--json`, and expects success.
    #[track_caller]
    pub fn json(&self, arguments: &str) -> Value {
        self.run(&format!("{arguments} --json")).exits(0).json()
    }
}

pub struct Row(pub BTreeMap<String, String>);

impl Row {
    #[track_caller]
    pub fn text(&self, column: &str) -> &str {
        &self.0[column]
    }

    #[track_caller]
    pub fn number(&self, column: &str) -> f64 {
        self.text(column).parse().unwrap()
    }
}

pub struct Run {
    /// `None` if a signal ended it.
    pub status: Option<i32>,
    pub stdout: String,
    pub stderr: String,
}

impl Run {
    pub fn of(command: &mut Command) -> Self {
        let output = command.output().unwrap();
        Self {
            status: output.status.code(),
            stdout: String::from_utf8(output.stdout).unwrap(),
            stderr: String::from_utf8(output.stderr).unwrap(),
        }
    }

    #[track_caller]
    pub fn exits(self, status: i32) -> Self {
        assert_eq!(self.status, Some(status), "{}{}", self.stderr, self.stdout);
        self
    }

    #[track_caller]
    pub fn json(&self) -> Value {
        serde_json::from_str(&self.stdout)
            .unwrap_or_else(|error| panic!("{error}\n{}{}", self.stderr, self.stdout))
    }
}

/// The row of `estimates` for a cell written as `beta`, `run[1976]` or `q[gillnet,3]`.
#[track_caller]
pub fn estimate<'a>(document: &'a Value, cell: &str) -> &'a Value {
    let (name, index) = cell.split_once('[').unwrap_or((cell, "]"));
    let index = format!("[{}", index.replace('"', ""));
    let rows = document["estimates"].as_array().expect("estimates");
    let found = rows
        .iter()
        .find(|row| row["name"] == name && row["index"].to_string().replace('"', "") == index);
    found.unwrap_or_else(|| panic!("no estimate of {cell}"))
}

#[track_caller]
pub fn number(value: &Value) -> f64 {
    value
        .as_f64()
        .unwrap_or_else(|| panic!("{value} is not a number"))
}

/// The `code` of each of a document's problems.
pub fn problem_codes(document: &Value) -> Vec<&str> {
    let problems = document["problems"].as_array().into_iter().flatten();
    problems.filter_map(|each| each["code"].as_str()).collect()
}

/// To within a fraction of the expected value.
#[track_caller]
pub fn assert_close(found: f64, expected: f64, relative: f64) {
    assert_within(found, expected, relative * expected.abs());
}

#[track_caller]
pub fn assert_within(found: f64, expected: f64, absolute: f64) {
    assert!(
        (found - expected).abs() <= absolute,
        "found {found}, expected {expected} to within {absolute:e}"
    );
}

/// Gives a spec of data and reports something to fit.
pub const NOTHING_TO_FIT: &str = "\nparam t = 1\npenalty rest = t^2\n";

/// The cells of every report, in order.
#[track_caller]
pub fn reports(document: &Value) -> Vec<f64> {
    let rows = document["estimates"].as_array().expect("estimates").iter();
    let reports = rows.filter(|row| row["kind"] == "report");
    reports.map(|row| number(&row["value"])).collect()
}

/// Fits a spec of data and reports, in which `F` stands for the name of a file with this content.
pub fn read(file: &str, spec: &str) -> Run {
    let spec = spec.replace(" F", " \"d.txt\"") + NOTHING_TO_FIT;
    let project = Project::new().with("d.txt", file).with("m.redd", spec);
    project.run("fit m.redd --json")
}

/// Expects these reports, and no warning.
#[track_caller]
pub fn assert_reads(file: &str, spec: &str, expected: &[f64]) {
    let found = read(file, spec).exits(0).json();
    let is_quiet = problem_codes(&found).iter().all(|code| *code == "unused");
    assert!(is_quiet, "{file}\n{}", found["problems"]);
    assert_eq!(reports(&found).len(), expected.len(), "{file}");
    for (found, expected) in reports(&found).into_iter().zip(expected) {
        assert!(
            (found - expected).abs() < 1e-9,
            "{found} is not {expected}\n{file}\n{spec}"
        );
    }
}

/// Expects an error with this code, whose message or help has these words.
#[track_caller]
pub fn assert_refused(file: &str, spec: &str, code: &str, words: &str) {
    let found = read(file, spec).exits(1).json();
    let mut problems = found["problems"].as_array().unwrap().iter();
    let problem = problems.find(|each| each["severity"] == "error").unwrap();
    assert_eq!(problem["code"], code, "{problem}");
    assert!(problem.to_string().contains(words), "{problem}");
}
