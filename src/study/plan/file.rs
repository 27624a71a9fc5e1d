//! The TOML of a study, and the cases that its scenarios and grid spell out.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use serde::Deserialize;
use serde_json::{Map, Value};
use toml::Spanned;

use crate::diagnostic::{Diagnostic, Diagnostics, Source, Span};
use crate::lower::{Omission, Options};
use crate::model::Member;

const MOST_CASES: usize = 100_000;

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub struct StudyFile {
    spec: Spanned<String>,
    pub seed: Option<u64>,
    #[serde(default)]
    pub reports: Vec<Spanned<String>>,
    #[serde(default)]
    base: Variation,
    #[serde(default)]
    scenario: Vec<Spanned<Variation>>,
    grid: Option<Spanned<Grid>>,
    pub simulation: Option<Simulation>,
    pub selection: Option<Selection>,
}

/// How a case differs from the one that it builds on.
#[derive(Clone, Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
struct Variation {
    name: Option<String>,
    spec: Option<String>,
    set: BTreeMap<String, Setting>,
    fix: BTreeMap<String, Finite>,
    weights: BTreeMap<String, Weight>,
    files: BTreeMap<String, String>,
    omit: Vec<LeftOut>,
    operating: Option<Box<Variation>>,
}

/// The same keys, each with a list of values to cross with all the others.
#[derive(Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
struct Grid {
    spec: Option<Vec<String>>,
    set: BTreeMap<String, Vec<Setting>>,
    fix: BTreeMap<String, Vec<Finite>>,
    weights: BTreeMap<String, Vec<Weight>>,
    files: BTreeMap<String, Vec<String>>,
    omit: Option<Vec<LeftOut>>,
    operating: Option<Box<Grid>>,
}

#[derive(Clone, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Simulation {
    pub replicates: Replicates,
    #[serde(default)]
    pub truth: Truth,
    #[serde(default)]
    pub new_effects: bool,
    pub level: Option<Share>,
    #[serde(default)]
    pub fail_at_bound: bool,
    #[serde(default)]
    pub keep_replicates: bool,
}

/// Where the operating model's parameters come from.
#[derive(Clone, Copy, Default, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Truth {
    #[default]
    Fit,
    Start,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Selection {
    pub parameter: Spanned<String>,
    pub term: Option<Spanned<String>>,
    pub screen: Option<Share>,
    pub most: Option<usize>,
    pub best: Option<usize>,
    #[serde(default)]
    pub forecast: Vec<Spanned<String>>,
    pub level: Option<Share>,
    #[serde(default)]
    pub categories: BTreeMap<String, Category>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Category {
    pub members: Vec<Spanned<String>>,
    pub most: usize,
}

/// A number that is checked as it is read, so that a mistake has its span.
macro_rules! checked {
    ($name:ident, $raw:literal, $type:ty, $allowed:expr, $expected:literal) => {
        #[derive(Clone, Copy, Deserialize)]
        #[serde(try_from = $raw)]
        pub struct $name(pub $type);

        impl TryFrom<$type> for $name {
            type Error = &'static str;
            fn try_from(value: $type) -> Result<Self, Self::Error> {
                $allowed
                    .contains(&value)
                    .then_some(Self(value))
                    .ok_or($expected)
            }
        }
    };
}
checked!(
    Finite,
    "f64",
    f64,
    f64::MIN..=f64::MAX,
    "expected a finite number"
);
checked!(
    Weight,
    "f64",
    f64,
    0.0..=f64::MAX,
    "expected a weight of 0 or more"
);
checked!(
    Share,
    "f64",
    f64,
    0.0..1.0,
    "expected a number from 0 to below 1, such as 0.95"
);
checked!(
    Replicates,
    "u64",
    u64,
    1..=1_000_000_000,
    "expected from 1 to 1,000,000,000 replicates"
);

#[derive(Clone, Deserialize)]
#[serde(untagged, expecting = "expected a number, or text in quotes")]
enum Setting {
    Integer(i64),
    Number(f64),
    Text(String),
}

impl Setting {
    fn value(&self) -> Value {
        match self {
            Self::Integer(integer) => (*integer).into(),
            Self::Number(number) if number.is_finite() => (*number).into(),
            Self::Number(number) => number.to_string().into(),
            Self::Text(text) => text.as_str().into(),
        }
    }
}

fn text(value: &Value) -> String {
    value
        .as_str()
        .map_or_else(|| value.to_string(), str::to_owned)
}

#[derive(Clone, Deserialize)]
#[serde(
    untagged,
    expecting = "expected a member of the dimension, a list of them, or a range such as \"2014..2017\""
)]
enum Members {
    One(Member),
    Several(Vec<Member>),
}

#[derive(Clone, Deserialize)]
#[serde(try_from = "BTreeMap<String, Members>")]
struct LeftOut {
    omission: Omission,
    label: String,
}

impl TryFrom<BTreeMap<String, Members>> for LeftOut {
    type Error = &'static str;
    fn try_from(mut keys: BTreeMap<String, Members>) -> Result<Self, Self::Error> {
        let term = match keys.remove("term") {
            Some(Members::One(Member::Label(term))) => Some(term),
            None if !keys.is_empty() => None,
            _ => return Err("expected the name of one `term`, or members of a dimension, or both"),
        };
        let (mut at, mut words) = (Vec::new(), Vec::from_iter(term.clone()));
        for (dimension, members) in keys {
            let members = match members {
                Members::One(member) => vec![member],
                Members::Several(members) => members,
            };
            words.extend(members.iter().map(Member::to_string));
            let expanded: Result<Vec<_>, _> = members.into_iter().map(expand).collect();
            at.push((dimension, expanded?.concat()));
        }
        Ok(Self {
            omission: Omission { term, at },
            label: words.join(" "),
        })
    }
}

/// `"2014..2017"` as its integers, and any other member as itself.
fn expand(member: Member) -> Result<Vec<Member>, &'static str> {
    let written = member.to_string();
    let ends = written
        .split_once("..")
        .map(|(first, last)| (first.trim().parse::<i64>(), last.trim().parse::<i64>()));
    match ends {
        Some((Ok(first), Ok(last))) if first <= last && first.abs_diff(last) < 1_000_000 => {
            Ok((first..=last).map(Member::Integer).collect())
        }
        Some((Ok(_), Ok(_))) => Err("expected a range that rises, by less than 1,000,000"),
        _ => Ok(vec![member]),
    }
}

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

/// One key of the grid: its name, and each value with what it changes.
type Factor = (String, Vec<(Value, Variation)>);

impl Grid {
    fn factors(&self) -> Vec<Factor> {
        fn factor<T: Clone>(
            name: &str,
            values: &[T],
            show: impl Fn(&T) -> Value,
            change: impl Fn(&mut Variation, T),
        ) -> Factor {
            let each = values.iter().map(|value| {
                let mut variation = Variation::default();
                change(&mut variation, value.clone());
                (show(value), variation)
            });
            (name.to_owned(), each.collect())
        }
        let named = |name: &String| name.as_str().into();
        let mut factors = Vec::new();
        factors.extend(
            self.spec
                .iter()
                .map(|specs| factor("spec", specs, named, |to, spec| to.spec = Some(spec))),
        );
        for (name, values) in &self.set {
            factors.push(factor(
                &format!("set.{name}"),
                values,
                Setting::value,
                |to, each| to.set = [(name.clone(), each)].into(),
            ));
        }
        for (name, values) in &self.fix {
            factors.push(factor(
                &format!("fix.{name}"),
                values,
                |each| each.0.into(),
                |to, each| to.fix = [(name.clone(), each)].into(),
            ));
        }
        for (name, values) in &self.weights {
            factors.push(factor(
                &format!("weights.{name}"),
                values,
                |each| each.0.into(),
                |to, each| to.weights = [(name.clone(), each)].into(),
            ));
        }
        for (name, values) in &self.files {
            factors.push(factor(
                &format!("files.{name}"),
                values,
                named,
                |to, each| to.files = [(name.clone(), each)].into(),
            ));
        }
        factors.extend(self.omit.iter().map(|all| {
            factor(
                "omit",
                all,
                |each| named(&each.label),
                |to, each| to.omit = vec![each],
            )
        }));
        for (name, values) in self.operating.iter().flat_map(|grid| grid.factors()) {
            let nested = |(value, inner)| {
                (
                    value,
                    Variation {
                        operating: Some(Box::new(inner)),
                        ..Variation::default()
                    },
                )
            };
            factors.push((
                format!("operating.{name}"),
                values.into_iter().map(nested).collect(),
            ));
        }
        factors
    }
}

impl StudyFile {
    pub fn read(source: &Arc<Source>) -> Result<Self, Diagnostic> {
        toml::from_str(&source.text).map_err(|error: toml::de::Error| {
            let (message, span) = (
                error.message().trim(),
                Span::new(source, error.span().unwrap_or(0..0)),
            );
            let usual = "docs/studies.md lists the keys of a study file";
            let error = |message: &str| Diagnostic::error("bad_study", message).at(&span, "");
            match message
                .strip_prefix("unknown field ")
                .and_then(|rest| rest.split_once(", expected "))
            {
                Some((key, known)) => {
                    let keys = known.split('`').skip(1).step_by(2);
                    error(&format!("there is no key {key} here")).suggest(
                        key.trim_matches('`'),
                        keys,
                        format!("expected {known}"),
                    )
                }
                None => error(&message.replace("missing field", "this needs the key")).help(usual),
            }
        })
    }

    /// The base case, then each scenario at each point of the grid.
    pub fn cases(
        &self,
        source: &Arc<Source>,
        folder: &Path,
        given: &Options,
    ) -> Result<Vec<Case>, Diagnostic> {
        // A table's span may be all of its lines, and the first is enough.
        let span = |range: std::ops::Range<usize>| {
            let line = source.text[range.clone()]
                .lines()
                .next()
                .unwrap_or_default();
            Span::new(source, range.start..range.start + line.len())
        };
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
        let base = Case {
            name,
            factors: Map::new(),
            fitted,
            operating,
            span: span(self.spec.span()),
        };

        let mut cases = Vec::new();
        for (number, scenario) in (1..).zip(&self.scenario) {
            let name = scenario
                .get_ref()
                .name
                .clone()
                .unwrap_or_else(|| format!("scenario {number}"));
            let mut case = Case {
                name,
                span: span(scenario.span()),
                ..base.clone()
            };
            case.vary(scenario.get_ref(), folder);
            cases.push(case);
        }
        let factors = self.grid.iter().flat_map(|grid| {
            grid.get_ref()
                .factors()
                .into_iter()
                .map(|factor| (grid.span(), factor))
        });
        for (range, (key, values)) in factors {
            if cases.is_empty() {
                cases.push(Case {
                    name: String::new(),
                    span: span(range.clone()),
                    ..base.clone()
                });
            }
            if !(1..=MOST_CASES).contains(&(cases.len() * values.len())) {
                let message = format!(
                    "with `{key}` the grid has {} cases",
                    cases.len() * values.len()
                );
                return Err(Diagnostic::error("bad_study", message)
                    .at(&span(range), "")
                    .help("a grid must have from 1 to 100,000"));
            }
            let crossed = cases
                .iter()
                .flat_map(|case| values.iter().map(move |value| (case.clone(), value)));
            let crossed = crossed.map(|(mut case, (value, variation))| {
                let separator = if case.name.is_empty() { "" } else { ", " };
                case.name += &format!(
                    "{separator}{}={}",
                    key.strip_prefix("set.").unwrap_or(&key),
                    text(value)
                );
                case.factors.insert(key.clone(), value.clone());
                case.vary(variation, folder);
                case
            });
            cases = crossed.collect();
        }
        cases.insert(0, base);
        self.check(&cases)?;
        Ok(cases)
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
