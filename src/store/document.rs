//! The JSON that every command prints and saves.

use std::collections::BTreeMap;
use std::path::Path;

use serde::{Deserialize, Serialize};
use serde_json::{Map, Value, json};

use crate::diagnostic::{Diagnostic, Severity};
use crate::lower::Options;
use crate::spec::Spec;
use crate::verdict::Verdict;
use crate::words::portable;

/// Raised only when a field changes its meaning; adding one leaves it.
pub const FORMAT: u64 = 1;

/// Fields in the order added, each already written out, with the rows of a list one to a line.
pub struct Document(Vec<(String, String)>);

/// The SHA-256 of each file read, by its path from the spec's folder.
pub type Hashes = BTreeMap<String, String>;

/// The files that differ or are in only one, some of them twice.
pub fn changed_files<'a>(then: &'a Hashes, now: &'a Hashes) -> impl Iterator<Item = &'a String> {
    let names = then.keys().chain(now.keys());
    names.filter(|name| then.get(*name) != now.get(*name))
}

/// What a result was computed from.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct Provenance {
    /// The path as the command line gave it.
    pub spec: Option<String>,
    /// `set` and `fix`, then the command's own.
    pub options: Map<String, Value>,
    pub seed: Option<u64>,
    pub hashes: Hashes,
}

impl Provenance {
    /// Complete once the spec has been lowered, since that reads the data.
    pub fn new(spec: &Spec, options: &Options) -> Self {
        let folder = spec.path.parent().unwrap_or(Path::new(""));
        let folder = folder.strip_prefix(".").unwrap_or(folder);
        let relative = |(path, hash): (std::path::PathBuf, String)| {
            (portable(path.strip_prefix(folder).unwrap_or(&path)), hash)
        };
        let set: BTreeMap<_, _> = options.set.iter().cloned().collect();
        let fix: BTreeMap<_, _> = options.fix.iter().cloned().collect();
        Self {
            spec: Some(portable(&spec.path)),
            options: Map::from_iter([("set".into(), json!(set)), ("fix".into(), json!(fix))]),
            seed: None,
            hashes: spec.files.hashes().into_iter().map(relative).collect(),
        }
    }

    pub fn add_option(&mut self, name: &str, value: impl Serialize) {
        let value = serde_json::to_value(value).unwrap_or_default();
        self.options.insert(name.to_owned(), value);
    }

    /// Whether two results are of the same spec and data, with the same `--set` and `--fix`.
    pub fn same_model(&self, other: &Self) -> bool {
        let same = |option: &str| self.options.get(option) == other.options.get(option);
        self.hashes == other.hashes && same("set") && same("fix")
    }
}

impl Document {
    pub fn new(command: &str, verdict: Verdict) -> Self {
        Self(Vec::new())
            .field("format", FORMAT)
            .field("command", command)
            .field("status", verdict)
    }

    /// A number that is not finite is written as `null`.
    pub fn field(self, name: &str, value: impl Serialize) -> Self {
        self.written(name, compact(&value))
    }

    /// Every field of a struct.
    pub fn fields(self, fields: impl Serialize) -> Self {
        let json = serde_json::to_value(fields).unwrap_or_default();
        let fields = json.as_object().into_iter().flatten();
        fields.fold(self, |document, (name, value)| document.field(name, value))
    }

    /// A list, one row to a line.
    pub fn rows(self, name: &str, rows: impl IntoIterator<Item = impl Serialize>) -> Self {
        self.listed(name, &mut rows.into_iter().map(|row| compact(&row)))
    }

    /// The text, closed with the fields that every result has.
    pub fn finish(self, problems: &[Diagnostic], provenance: &Provenance) -> String {
        let closed = self
            .rows("problems", problems.iter().map(problem))
            .field("version", env!("CARGO_PKG_VERSION"))
            .fields(provenance);
        let mut json = String::from("{");
        for (name, text) in &closed.0 {
            json.extend(["\n  ", &compact(name), ": ", text, ","]);
        }
        json.pop();
        json + "\n}\n"
    }

    fn listed(self, name: &str, rows: &mut dyn Iterator<Item = String>) -> Self {
        let mut text = String::from("[");
        rows.for_each(|row| text.extend(["\n    ", &row, ","]));
        if text.ends_with(',') {
            text.pop();
            text.push_str("\n  ");
        }
        self.written(name, text + "]")
    }

    /// A name keeps its first value, so that a command's own field wins over a closing one.
    fn written(mut self, name: &str, text: String) -> Self {
        if self.0.iter().all(|field| field.0 != name) {
            self.0.push((name.to_owned(), text));
        }
        self
    }
}

fn compact(value: &impl Serialize) -> String {
    serde_json::to_string(value).expect("results have only text as keys")
}

/// A diagnostic as a row of `problems`.
pub fn problem(diagnostic: &Diagnostic) -> Value {
    let severity = match diagnostic.severity {
        Severity::Error => "error",
        Severity::Warning => "warning",
    };
    let mut row = json!({
        "code": diagnostic.code,
        "message": diagnostic.message,
        "severity": severity,
    });
    if let Some(help) = &diagnostic.help {
        row["help"] = help.as_str().into();
    }
    if let Some((span, _)) = diagnostic.labels.first() {
        let (line, column) = span.position();
        row["file"] = span.source.name.as_str().into();
        row["line"] = line.into();
        row["column"] = column.into();
    }
    let labelled = diagnostic.labels.iter().filter(|each| !each.1.is_empty());
    let details: Vec<_> = labelled.map(|(at, text)| format!("{at}: {text}")).collect();
    if !details.is_empty() {
        row["details"] = details.into();
    }
    row
}
