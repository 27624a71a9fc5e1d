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
pub struct Document {
    fields: Vec<(String, String)>,
    problems: Vec<Diagnostic>,
    provenance: Provenance,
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
    /// The SHA-256 of each file read, by its path from the spec's folder.
    pub hashes: BTreeMap<String, String>,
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
        let document = Self {
            fields: Vec::new(),
            problems: Vec::new(),
            provenance: Provenance::default(),
        };
        document
            .field("format", FORMAT)
            .field("command", command)
            .field("status", verdict)
    }

    /// A number that is not finite is written as `null`.
    pub fn field(self, name: &str, value: impl Serialize) -> Self {
        let text = compact(&value);
        self.written(name, text)
    }

    /// Every field of a struct.
    pub fn fields(self, fields: impl Serialize) -> Self {
        let json = serde_json::to_value(fields).unwrap_or_default();
        let fields = json.as_object().into_iter().flatten();
        fields.fold(self, |document, (name, value)| document.field(name, value))
    }

    /// A list, one row to a line.
    pub fn rows(self, name: &str, rows: impl IntoIterator<Item = impl Serialize>) -> Self {
        let text = list(rows);
        self.written(name, text)
    }

    pub fn problems<'a>(mut self, problems: impl IntoIterator<Item = &'a Diagnostic>) -> Self {
        self.problems.extend(problems.into_iter().cloned());
        self
    }

    pub fn provenance(self, provenance: Provenance) -> Self {
        Self { provenance, ..self }
    }

    pub fn to_json(&self) -> String {
        let provenance = &self.provenance;
        let closing = [
            ("problems", list(self.problems.iter().map(problem))),
            ("version", compact(&env!("CARGO_PKG_VERSION"))),
            ("spec", compact(&provenance.spec)),
            ("options", compact(&provenance.options)),
            ("seed", compact(&provenance.seed)),
            ("hashes", compact(&provenance.hashes)),
        ];
        let own = self.fields.iter().map(|(name, text)| (name.as_str(), text));
        let mut json = String::from("{");
        let is_own = |name: &str| self.fields.iter().any(|field| field.0 == name);
        let closing = closing.iter().filter(|(name, _)| !is_own(name));
        for (name, text) in own.chain(closing.map(|(name, text)| (*name, text))) {
            json.extend(["\n  ", &compact(&name), ": ", text, ","]);
        }
        json.pop();
        json + "\n}\n"
    }

    fn written(mut self, name: &str, text: String) -> Self {
        self.fields.push((name.to_owned(), text));
        self
    }
}

fn compact(value: &impl Serialize) -> String {
    serde_json::to_string(value).expect("results have only text as keys")
}

fn list(rows: impl IntoIterator<Item = impl Serialize>) -> String {
    let mut text = String::from("[");
    for row in rows {
        text.extend(["\n    ", &compact(&row), ","]);
    }
    if text.ends_with(',') {
        text.pop();
        text.push_str("\n  ");
    }
    text + "]"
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
    let labelled = diagnostic
        .labels
        .iter()
        .filter(|(_, text)| !text.is_empty());
    let details: Vec<_> = labelled.map(|(at, text)| format!("{at}: {text}")).collect();
    if !details.is_empty() {
        row["details"] = details.into();
    }
    row
}
