//! The lock file: what a spec read and what it gave, one line each, for a diff to show.

use std::collections::{BTreeMap, BTreeSet};
use std::path::Path;

use serde::Deserialize;
use serde::de::DeserializeOwned;

use super::document::{Hashes, Provenance, changed_files};
use super::key_results::{Figure, KeyResults, Moves};
use super::saved::newer_format;
use crate::data::Files;
use crate::diagnostic::{Diagnostic, Span};
use crate::estimate::Fit;
use crate::verdict::Verdict;
use crate::words::{count, joined, only_if};

const FORMAT: u64 = 1;
const MOST_NAMED: usize = 3;

#[derive(Deserialize)]
pub struct LockFile {
    pub status: Verdict,
    pub ind: Option<String>,
    pub ainp: Option<String>,
    #[serde(default)]
    pub set: BTreeMap<String, String>,
    #[serde(default)]
    pub fix: BTreeMap<String, f64>,
    pub hashes: Hashes,
    #[serde(skip)]
    pub results: KeyResults,
}

#[derive(Deserialize)]
struct Written {
    totals: BTreeMap<String, f64>,
    #[serde(default)]
    estimates: BTreeMap<String, WrittenEstimate>,
}

#[derive(Deserialize)]
struct WrittenEstimate {
    value: f64,
    se: Option<f64>,
}

impl LockFile {
    pub fn new(fit: &Fit, status: Verdict, provenance: Provenance) -> Self {
        fn option<T: DeserializeOwned + Default>(provenance: &Provenance, name: &str) -> T {
            let given = provenance.options.get(name).unwrap_or_default();
            T::deserialize(given).unwrap_or_default()
        }
        // Where a failed search stops differs between machines, but where it starts does not.
        let at_start = || {
            let model = fit.model();
            let objective = model.values_at(&model.start(), &[])[model.objective.index()];
            let total = "objective at the start".to_owned();
            KeyResults {
                totals: vec![(total, Figure::objective(objective))],
                estimates: Vec::new(),
            }
        };
        Self {
            status,
            ind: option(&provenance, "ind"),
            ainp: option(&provenance, "ainp"),
            set: option(&provenance, "set"),
            fix: option(&provenance, "fix"),
            hashes: provenance.hashes,
            results: if status.is_trusted() {
                KeyResults::of(fit)
            } else {
                at_start()
            },
        }
    }

    pub fn read(path: &Path) -> Result<Self, Diagnostic> {
        #[derive(Deserialize)]
        struct Versioned {
            format: u64,
        }
        let source = Files::default()
            .text(path)
            .map_err(|error| match error.code {
                "missing_file" => error.help("`redd lock` makes it"),
                _ => error,
            })?;
        let damaged = |error: toml::de::Error| {
            let place = Span::new(&source, error.span().unwrap_or(0..0));
            let message = format!("{} is not a sound lock file", source.name);
            Diagnostic::error("bad_lock", message)
                .at(&place, error.message())
                .help("restore it from version control, or make it again with `redd lock`")
        };
        let Versioned { format } = toml::from_str(&source.text).map_err(damaged)?;
        if format > FORMAT {
            return Err(newer_format(path, format));
        }
        let mut lock: Self = toml::from_str(&source.text).map_err(damaged)?;
        let written: Written = toml::from_str(&source.text).map_err(damaged)?;
        let results = &mut lock.results;
        for (name, value) in written.totals {
            results.totals.push((name, Figure::objective(value)));
        }
        for (name, WrittenEstimate { value, se }) in written.estimates {
            results.estimates.push((name, Figure::estimate(value, se)));
        }
        Ok(lock)
    }

    /// The lock that a new one would replace. A damaged one, as after a merge, may be replaced,
    /// but not a newer Redd's, nor another program's file of the same name, such as R's renv.lock.
    pub fn read_to_replace(path: &Path) -> Result<Option<Self>, Diagnostic> {
        let foreign = |text: &str| !text.contains("[hashes]") && !text.trim().is_empty();
        match Files::default().text(path) {
            Ok(source) if foreign(&source.text) && !source.text.contains("redd lock") => {
                let message = format!("{} exists, and is not a lock of Redd's", source.name);
                Err(Diagnostic::error("already_exists", message)
                    .help("move it, or rename the spec"))
            }
            _ => match Self::read(path) {
                Err(error) if error.code == "newer_format" => Err(error),
                earlier => Ok(earlier.ok()),
            },
        }
    }

    pub fn to_toml(&self) -> String {
        let quoted = |text: &str| toml::Value::from(text).to_string();
        let line = |key: &str, value: String| {
            let bare = key.chars().all(|c| c.is_ascii_alphanumeric() || c == '_');
            // A JSON string is a TOML one, and always has the single line that a key needs.
            let escaped = serde_json::Value::from(key).to_string();
            format!("{} = {value}\n", if bare { key } else { &escaped })
        };
        let section =
            |name, lines: String| only_if(!lines.is_empty(), format!("\n[{name}]\n{lines}"));
        let entry = |(key, text): (&String, &String)| line(key, quoted(text));
        let estimate = |(name, figure): &(String, Figure)| {
            let se = figure.se.map(|se| format!(", se = {}", figure.spell(se)));
            let (value, se) = (figure.spell(figure.value), se.unwrap_or_default());
            line(name, format!("{{ value = {value}{se} }}"))
        };
        let total = |(name, figure): &(String, Figure)| line(name, figure.spell(figure.value));
        let fixed = |(name, value): (&String, &f64)| line(name, format!("{value:?}"));

        let mut text = "# Written by `redd lock` and checked by `redd verify`.\n".to_owned();
        text += &line("format", FORMAT.to_string());
        text += &line("status", serde_json::json!(self.status).to_string());
        for (name, path) in [("ind", &self.ind), ("ainp", &self.ainp)] {
            text.extend(path.as_ref().map(|path| line(name, quoted(path))));
        }
        let KeyResults { totals, estimates } = &self.results;
        text += &section("set", self.set.iter().map(entry).collect());
        text += &section("fix", self.fix.iter().map(fixed).collect());
        text += &section("hashes", self.hashes.iter().map(entry).collect());
        text += &section("totals", totals.iter().map(total).collect());
        text + &section("estimates", estimates.iter().map(estimate).collect())
    }

    pub fn changed_files<'a>(&'a self, now: &'a Self) -> BTreeSet<&'a String> {
        changed_files(&self.hashes, &now.hashes).collect()
    }

    /// An error for each way in which `now` is not what was locked.
    pub fn differences(&self, now: &Self, moves: &Moves) -> Vec<Diagnostic> {
        let file = |name: &String| {
            let change = match (self.hashes.get(name), now.hashes.get(name)) {
                (None, _) => "is read now, and was not when locked",
                (_, None) => "is no longer read",
                _ => "has changed since it was locked",
            };
            Diagnostic::error("changed_file", format!("{name} {change}"))
        };
        let mut errors: Vec<_> = self.changed_files(now).into_iter().map(file).collect();
        if (&self.set, &self.fix) != (&now.set, &now.fix) {
            let message = "`--set` and `--fix` are not as they were when locked";
            errors.push(Diagnostic::error("changed_options", message).help("leave them out"));
        }
        if self.status.is_trusted() != now.status.is_trusted() {
            let [was, now] = [self.status, now.status].map(|status| serde_json::json!(status));
            let message = format!("the fit's status was {was}, and is now {now}");
            errors.push(Diagnostic::error("changed_status", message));
        } else if !moves.0.is_empty() {
            let is_total = |name: &String| self.results.totals.iter().any(|each| each.0 == *name);
            let mut named: Vec<_> = moves.0.iter().collect();
            named.sort_by_key(|each| is_total(&each.name));
            let named = named.iter().take(MOST_NAMED).map(|each| each.describe());
            let results = count(moves.0.len(), "result");
            let message = format!("{results} moved:\n{}", joined(named, "\n"));
            errors.push(Diagnostic::error("moved_result", message));
        }
        errors
    }
}
