//! The cases that a study file's scenarios and grid spell out.

use std::ops::Range;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use serde_json::{Map, Value};
use toml::Spanned;

use super::file::{StudyFile, Variation};
use super::grid::Factor;
use super::mistake;
use super::values::text;
use crate::diagnostic::{Diagnostic, Diagnostics, Source, Span};
use crate::lower::Options;
use crate::words::only_if;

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
            let message = error.message.replace("`--set`", "`set`");
            let message = message.replace("`--fix`", "`fix`");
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
fn replace<'a, V: 'a, T>(
    values: &mut Vec<(String, T)>,
    new: impl IntoIterator<Item = (&'a String, &'a V)>,
    convert: impl Fn(&V) -> T,
) {
    for (name, value) in new {
        values.retain(|(known, _)| known != name);
        values.push((name.clone(), convert(value)));
    }
}

impl Choice {
    fn vary(&mut self, variation: &Variation, folder: &Path) {
        if let Some(spec) = &variation.spec {
            self.spec = folder.join(spec);
        }
        let options = &mut self.options;
        replace(&mut options.set, &variation.set, |each| text(&each.value()));
        replace(&mut options.fix, &variation.fix, |each| each.0);
        replace(&mut options.weights, &variation.weights, |each| each.0);
        let beside = |file: &String| folder.join(file).into();
        replace(&mut options.files, &variation.files, beside);
        let omissions = variation.omit.iter().map(|each| each.omission.clone());
        options.omit.extend(omissions);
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
        let set = given.set.iter().map(|(name, value)| (name, value));
        let fix = given.fix.iter().map(|(name, value)| (name, value));
        replace(&mut fitted.options.set, set, String::clone);
        replace(&mut fitted.options.fix, fix, f64::clone);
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
        let error = |case: &Case, message: &str, fix| Err(mistake(&case.span, message).help(fix));
        let mut names = rustc_hash::FxHashSet::default();
        if let Some(case) = cases.iter().find(|case| !names.insert(&case.name)) {
            let message = format!("two cases are called `{}`", case.name);
            let fix = "give each its own `name`, and list no value twice";
            return error(case, &message, fix);
        }
        let last = &cases[cases.len() - 1];
        if self.selection.is_some() && (cases.len() > 1 || self.simulation.is_some()) {
            let message = "a `[selection]` cannot have scenarios, a grid or a `[simulation]`";
            let fix = "put them in another study file, or vary the selection with `--set`";
            return error(last, message, fix);
        }
        let operates = |each: &Variation| each.operating.is_some();
        let operates = operates(&self.base)
            || self.scenario.iter().map(Spanned::get_ref).any(operates)
            || (self.grid.as_ref()).is_some_and(|grid| grid.get_ref().operating.is_some());
        if operates && self.simulation.is_none() {
            let message = "`operating` has no effect without a `[simulation]`";
            let fix = "add `[simulation]` with its number of `replicates`";
            return error(last, message, fix);
        }
        Ok(())
    }
}

/// Each case at each value of one key of the grid.
fn cross(cases: &[Case], (key, values): &Factor, folder: &Path) -> Result<Vec<Case>, Diagnostic> {
    let count = cases.len() * values.len();
    if !(1..=MOST_CASES).contains(&count) {
        let message = format!("with `{key}` the grid has {count} cases");
        let fix = "a grid must have from 1 to 100,000";
        return Err(Diagnostic::error("bad_study", message).help(fix));
    }
    let short_key = key.strip_prefix("set.").unwrap_or(key);
    let mut crossed = Vec::with_capacity(count);
    for case in cases {
        for (value, variation) in values {
            let mut case = case.clone();
            let separator = only_if(!case.name.is_empty(), ", ");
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
    let length = source.text[range.clone()]
        .lines()
        .next()
        .map_or(0, str::len);
    Span::new(source, range.start..range.start + length)
}
