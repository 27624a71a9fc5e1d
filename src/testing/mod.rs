//! Shortcuts for unit tests of the compiler.

pub mod generate;

use std::path::Path;
use std::sync::Arc;

use crate::data::Files;
use crate::diagnostic::{Diagnostics, Source};
use crate::lower::Options;
use crate::model::{Model, Quantity};
use crate::spec::Spec;

pub fn load(text: &str, files: &[(&str, &str)]) -> Result<Spec, Diagnostics> {
    let files = files
        .iter()
        .fold(Files::default(), |all, (name, text)| all.with(name, *text));
    Spec::from_source(
        Source::new("model.redd", text),
        Path::new("model.redd"),
        Arc::new(files),
    )
}

pub fn lower_with(text: &str, files: &[(&str, &str)], options: &Options) -> (Spec, Model) {
    let lowered = load(text, files).and_then(|spec| Ok((spec.clone(), spec.lower(options)?)));
    lowered.unwrap_or_else(|errors| panic!("{text}\n{errors}"))
}

pub fn lower(text: &str) -> (Spec, Model) {
    lower_with(text, &[], &Options::default())
}

pub fn report<'m>(model: &'m Model, name: &str) -> &'m Quantity {
    model
        .reports
        .iter()
        .find(|each| each.name == name)
        .expect("the spec has this report")
}

/// The values of a report at the start.
pub fn reported(model: &Model, name: &str) -> Vec<f64> {
    report(model, name)
        .nodes
        .iter()
        .map(|&node| model.graph.value(node))
        .collect()
}

/// Within `tolerance`, relative to the larger of 1 and the expected value.
#[track_caller]
pub fn assert_near(found: f64, expected: f64, tolerance: f64) {
    let near = found == expected || (found - expected).abs() <= tolerance * expected.abs().max(1.0);
    assert!(near, "found {found}, expected {expected}");
}
