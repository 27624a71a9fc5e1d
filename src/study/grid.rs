//! A study's `[grid]`: each key with the values to cross with those of all the others.

use std::collections::BTreeMap;

use serde::Deserialize;
use serde_json::Value;

use super::file::Variation;
use super::values::{Finite, LeftOut, Setting, Weight};

/// The keys of a [`Variation`], each with a list of values to cross with all the others.
#[derive(Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Grid {
    spec: Option<Vec<String>>,
    set: BTreeMap<String, Vec<Setting>>,
    fix: BTreeMap<String, Vec<Finite>>,
    weights: BTreeMap<String, Vec<Weight>>,
    files: BTreeMap<String, Vec<String>>,
    omit: Option<Vec<LeftOut>>,
    pub operating: Option<Box<Grid>>,
}

/// One key of the grid: its name, and each value with what it changes.
pub type Factor = (String, Vec<(Value, Variation)>);

impl Grid {
    pub fn factors(&self) -> Vec<Factor> {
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
