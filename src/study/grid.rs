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
        let text = |name: &String| name.as_str().into();
        let mut all = Vec::new();
        if let Some(specs) = &self.spec {
            all.push(factor("spec", specs, text, |to, spec| to.spec = Some(spec)));
        }
        all.extend(keyed("set", &self.set, Setting::value, |to| &mut to.set));
        all.extend(keyed("fix", &self.fix, |x| x.0.into(), |to| &mut to.fix));
        let weight = |weight: &Weight| weight.0.into();
        all.extend(keyed("weights", &self.weights, weight, |to| {
            &mut to.weights
        }));
        all.extend(keyed("files", &self.files, text, |to| &mut to.files));
        if let Some(omit) = &self.omit {
            let label = |each: &LeftOut| each.label.as_str().into();
            all.push(factor("omit", omit, label, |to, each| to.omit = vec![each]));
        }
        for (name, values) in self.operating.iter().flat_map(|grid| grid.factors()) {
            let nest = |to: &mut Variation, (_, inner)| to.operating = Some(Box::new(inner));
            let name = format!("operating.{name}");
            all.push(factor(&name, &values, |each| each.0.clone(), nest));
        }
        all
    }
}

fn factor<T: Clone>(
    name: &str,
    values: &[T],
    show: fn(&T) -> Value,
    change: impl Fn(&mut Variation, T),
) -> Factor {
    let each = values.iter().map(|value| {
        let mut variation = Variation::default();
        change(&mut variation, value.clone());
        (show(value), variation)
    });
    (name.to_owned(), each.collect())
}

/// A factor for each key of a table such as `set`.
fn keyed<T: Clone>(
    table: &str,
    lists: &BTreeMap<String, Vec<T>>,
    show: fn(&T) -> Value,
    field: fn(&mut Variation) -> &mut BTreeMap<String, T>,
) -> Vec<Factor> {
    let each = lists.iter().map(|(key, values)| {
        let change = |to: &mut Variation, value| drop(field(to).insert(key.clone(), value));
        factor(&format!("{table}.{key}"), values, show, change)
    });
    each.collect()
}
