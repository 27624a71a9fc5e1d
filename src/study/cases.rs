//! The cases that a study file's scenarios and grid spell out.

use std::ops::Range;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use serde_json::{Map, Value};
use toml::Spanned;

use super::file::{StudyFile, Variation};
use super::grid::Factor;
use super::values::text;
use crate::diagnostic::{Diagnostic, Diagnostics, Source, Span};
use crate::lower::Options;

const MOST_CASES: usize = 100_000;

/// A spec, and how to lower it.
#[derive(Clone)]
pub struct Choice {
    pub spec: PathBuf,
    pub options: Options,
}

#[derive(Clone)]
pub struct Case {
    pub name: String,
    /// Its value of each key of the grid.
    pub factors: Map<String, Value>,
    pub fitted: Choice,
    /// What makes the data, in a simulation test.
    pub operating: Choice,
    span: Span,
}

impl Case {
    pub fn columns(&self) -> Value {
        let name = ("scenario".to_owned(), self.name.as_str().into());
        Value::Object(std::iter::once(name).chain(self.factors.clone()).collect())
    }

    /// Points errors at this case. Those about a spec's own text stay as they are.
    pub fn blame(&self, Diagnostics(errors): Diagnostics) -> Diagnostics {
        let each = errors.into_iter().map(|error| {
            let label = format!("in the case `{}`", self.name);
            if !error.labels.is_empty() && !matches!(error.code, "bad_set" | "bad_fix") {
                return error.at(&self.span, label);
            }
            let message = error
                .message
                .replace("`--set`", "`set`")
                .replace("`--fix`", "`fix`");
            let moved = Diagnostic::error("bad_study", message).at(&self.span, label);
            error.help.iter().fold(moved, Diagnostic::help)
        });
        Diagnostics(each.collect())
    }

    fn vary(&mut self, variation: &Variation, folder: &Path) {
        self.fitted.vary(variation, folder);
        if let Some(operating) = &variation.operating {
            self.operating.vary(operating, folder);
        }
    }
}

/// Later values of a name replace earlier ones.
fn replace<T>(values: &mut Vec<(String, T)>, new: impl IntoIterator<Item = (String, T)>) {
    for (name, value) in new {
        values.retain(|(known, _)| *known != name);
        values.push((name, value));
    }
}

impl Choice {
    fn vary(&mut self, variation: &Variation, folder: &Path) {
        if let Some(spec) = &variation.spec {
            self.spec = folder.join(spec);
        }
        let options = &mut self.options;
        replace(
            &mut options.set,
            variation
                .set
                .iter()
                .map(|(name, each)| (name.clone(), text(&each.value()))),
        );
        replace(
            &mut options.fix,
            variation
                .fix
                .iter()
                .map(|(name, each)| (name.clone(), each.0)),
        );
        replace(
            &mut options.weights,
            variation
                .weights
                .iter()
                .map(|(name, each)| (name.clone(), each.0)),
        );
        replace(
            &mut options.files,
            variation
                .files
                .iter()
                .map(|(name, each)| (name.clone(), folder.join(each).into())),
        );
        options
            .omit
            .extend(variation.omit.iter().map(|each| each.omission.clone()));
    }
}

impl StudyFile {
    /// The base case, then each scenario at each point of the grid.
    pub fn cases(
        &self,
        source: &Arc<Source>,
        folder: &Path,
        given: &Options,
    ) -> Result<Vec<Case>, Diagnostic> {
        let base = self.base_case(first_line(source, self.spec.span()), folder, given);
        let mut cases = Vec::new();
        for (number, scenario) in (1..).zip(&self.scenario) {
            let name = scenario.get_ref().name.clone();
            let mut case = Case {
                name: name.unwrap_or_else(|| format!("scenario {number}")),
                span: first_line(source, scenario.span()),
                ..base.clone()
            };
            case.vary(scenario.get_ref(), folder);
            cases.push(case);
        }
        if let Some(grid) = &self.grid {
            let span = first_line(source, grid.span());
            for factor in grid.get_ref().factors() {
                if cases.is_empty() {
                    cases.push(Case {
                        name: String::new(),
                        span: span.clone(),
                        ..base.clone()
                    });
                }
                cases = cross(&cases, &factor, folder).map_err(|error| error.at(&span, ""))?;
            }
        }
        cases.insert(0, base);
        self.check(&cases)?;
        Ok(cases)
    }

    fn base_case(&self, span: Span, folder: &Path, given: &Options) -> Case {
        let mut fitted = Choice {
            spec: folder.join(self.spec.get_ref()),
            options: Options::default(),
        };
        fitted.vary(&self.base, folder);
        replace(&mut fitted.options.set, given.set.clone());
        replace(&mut fitted.options.fix, given.fix.clone());
        let mut operating = fitted.clone();
        if let Some(own) = &self.base.operating {
            // Another spec has constants of its own.
            if own.spec.is_some() {
                operating.options = Options::default();
            }
            operating.vary(own, folder);
        }
        let name = self.base.name.clone().unwrap_or_else(|| "base".to_owned());
        Case {
            name,
            factors: Map::new(),
            fitted,
            operating,
            span,
        }
    }

    fn check(&self, cases: &[Case]) -> Result<(), Diagnostic> {
        let error =
            |case: &Case, message: &str| Diagnostic::error("bad_study", message).at(&case.span, "");
        let mut names = std::collections::BTreeSet::new();
        if let Some(case) = cases.iter().find(|case| !names.insert(&case.name)) {
            return Err(
                error(case, &format!("two cases are called `{}`", case.name))
                    .help("give each its own `name`, and list no value twice"),
            );
        }
        if self.selection.is_some() && (cases.len() > 1 || self.simulation.is_some()) {
            return Err(error(
                &cases[cases.len() - 1],
                "a `[selection]` cannot have scenarios, a grid or a `[simulation]`",
            )
            .help("put them in another study file, or vary the selection with `--set`"));
        }
        let mut variations = self
            .scenario
            .iter()
            .map(Spanned::get_ref)
            .chain([&self.base]);
        let operates = variations.any(|each| each.operating.is_some())
            || self
                .grid
                .iter()
                .any(|grid| grid.get_ref().operating.is_some());
        if operates && self.simulation.is_none() {
            return Err(error(
                &cases[cases.len() - 1],
                "`operating` has no effect without a `[simulation]`",
            )
            .help("add `[simulation]` with its number of `replicates`"));
        }
        Ok(())
    }
}

/// Each case at each value of one key of the grid.
fn cross(cases: &[Case], (key, values): &Factor, folder: &Path) -> Result<Vec<Case>, Diagnostic> {
    let count = cases.len() * values.len();
    if !(1..=MOST_CASES).contains(&count) {
        let message = format!("with `{key}` the grid has {count} cases");
        return Err(
            Diagnostic::error("bad_study", message).help("a grid must have from 1 to 100,000")
        );
    }
    let short_key = key.strip_prefix("set.").unwrap_or(key);
    let mut crossed = Vec::with_capacity(count);
    for case in cases {
        for (value, variation) in values {
            let mut case = case.clone();
            let separator = if case.name.is_empty() { "" } else { ", " };
            case.name += &format!("{separator}{short_key}={}", text(value));
            case.factors.insert(key.clone(), value.clone());
            case.vary(variation, folder);
            crossed.push(case);
        }
    }
    Ok(crossed)
}

/// A table's span may be all of its lines, and the first is enough.
fn first_line(source: &Arc<Source>, range: Range<usize>) -> Span {
    let line = source.text[range.clone()]
        .lines()
        .next()
        .unwrap_or_default();
    Span::new(source, range.start..range.start + line.len())
}
