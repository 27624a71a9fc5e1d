//! The ways in which one spec can be lowered differently.

use std::sync::Arc;

use rustc_hash::FxHashMap;

use super::Lowerer;
use super::unknown::names_cell;
use crate::check::SymbolKind;
use crate::diagnostic::Diagnostic;
use crate::model::{Axis, Member, Parameterisation};
use crate::syntax::DeclarationKind;

#[derive(Clone, Debug, Default, PartialEq)]
pub struct Options {
    pub parameterisation: Parameterisation,
    /// Constants to override, as `--set` gives them.
    pub set: Vec<(String, String)>,
    /// Unknowns to hold at a value: `beta` for every cell, `q[gillnet]` for one.
    pub fix: Vec<(String, f64)>,
    /// Weights that replace those of the named terms.
    pub weights: Vec<(String, f64)>,
    pub omit: Vec<Omission>,
    /// Where the time dimension ends, as if the files were cut there.
    pub last_time: Option<i64>,
    /// What `current_phase()` gives; `None` is the last phase.
    pub phase: Option<u32>,
    /// Data files to read in place of those that the spec names.
    pub files: Vec<(String, Arc<std::path::Path>)>,
}

/// Observations to leave out of the objective.
#[derive(Clone, Debug, PartialEq)]
pub struct Omission {
    /// `None` for every `observe` that has the dimensions below.
    pub term: Option<String>,
    /// A statement is left out when each of these dimensions is at one of its listed members.
    pub at: Vec<(String, Vec<Member>)>,
}

impl Lowerer<'_> {
    /// A setting that matches nothing would leave a scenario equal to its base case.
    pub(super) fn verify_options(&mut self) {
        let (options, symbols) = (self.options, &self.checked.symbols);
        let named = |kind: SymbolKind| {
            symbols
                .iter()
                .filter(move |symbol| symbol.kind == kind)
                .map(|symbol| symbol.name.text.as_str())
        };
        let mut unknown = |what: &str, name: &str, known: Vec<&str>| {
            let error = Diagnostic::error(
                if what == "parameter" {
                    "bad_fix"
                } else {
                    "bad_set"
                },
                format!("the spec has no {what} `{name}`"),
            );
            let listed = if known.is_empty() {
                "it has none".to_owned()
            } else {
                format!("it has {}", known[..known.len().min(30)].join(", "))
            };
            self.errors.push(error.suggest(name, known, listed));
        };
        for (name, _) in options
            .set
            .iter()
            .filter(|(name, _)| named(SymbolKind::Constant).all(|each| each != name))
        {
            unknown("constant", name, named(SymbolKind::Constant).collect());
        }
        let files = self
            .checked
            .declarations
            .iter()
            .filter_map(|each| match &each.kind {
                DeclarationKind::DataFile(table, _) => Some(table.file.text.as_str()),
                _ => None,
            });
        for (name, _) in options
            .files
            .iter()
            .filter(|(name, _)| files.clone().all(|each| each != name))
        {
            unknown("data file", name, files.clone().collect());
        }
        if self.progress.contains(&super::Progress::Failed) {
            return;
        }
        let quantities = || self.parts.unknowns.iter().map(|each| &each.quantity);
        for (target, _) in &options.fix {
            if !quantities().any(|each| {
                (0..each.nodes.len()).any(|cell| names_cell(target, &each.name, &each.cells, cell))
            }) {
                let mut cells: Vec<String> = quantities().map(|each| each.name.clone()).collect();
                if let Some(array) =
                    quantities().find(|each| target.split('[').next() == Some(&each.name))
                {
                    cells = (0..array.nodes.len())
                        .map(|cell| array.cell_name(cell).replace('"', ""))
                        .collect();
                }
                unknown(
                    "parameter",
                    target,
                    cells.iter().map(String::as_str).collect(),
                );
            }
        }
        let terms = || self.parts.terms.iter().map(|term| term.name.as_str());
        let wanted = options
            .weights
            .iter()
            .map(|each| &each.0)
            .chain(options.omit.iter().flat_map(|each| &each.term));
        for name in wanted.filter(|name| terms().all(|each| each != *name)) {
            unknown("term", name, terms().collect());
        }
        for omission in &options.omit {
            let chosen = self
                .parts
                .terms
                .iter()
                .filter(|term| omission.term.as_ref().is_none_or(|name| *name == term.name));
            let axes: FxHashMap<&str, &Arc<Axis>> = chosen
                .flat_map(|term| &term.cells.axes)
                .map(|axis| (axis.name.as_str(), axis))
                .collect();
            for (dimension, members) in &omission.at {
                match axes.get(dimension.as_str()) {
                    None => unknown(
                        "observation over",
                        dimension,
                        axes.keys().copied().collect(),
                    ),
                    Some(axis) if !axis.keys.is_empty() && options.last_time.is_none() => {
                        let absent = members.iter().filter(|&member| {
                            axis.keys.iter().all(|&key| axis.member(key) != *member)
                        });
                        let members: Vec<_> = axis
                            .keys
                            .iter()
                            .map(|&key| axis.member(key).to_string())
                            .collect();
                        absent.for_each(|member| {
                            unknown(
                                dimension,
                                &member.to_string(),
                                members.iter().map(String::as_str).collect(),
                            )
                        });
                    }
                    Some(_) => {}
                }
            }
        }
    }
}
