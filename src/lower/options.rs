//! The ways in which one spec can be lowered differently.

use std::collections::BTreeSet;
use std::sync::Arc;

use rustc_hash::FxHashMap;

use crate::check::{Checked, SymbolKind};
use crate::diagnostic::Diagnostic;
use crate::model::{Cells, Member, Parameterisation, Quantity, Term, Units, Unknown};
use crate::syntax::{self, DeclarationKind};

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
    /// Parameters to integrate out with the random effects, for REML.
    pub fixed_effects: Vec<String>,
    /// Where the time dimension ends, as if the files were cut there.
    pub last_time: Option<i64>,
    /// Those of that key, if time is dates or fractions.
    pub time_units: Option<Units>,
    /// The members of other dimensions that such files would not have, by dimension.
    pub late_members: Vec<(String, BTreeSet<Member>)>,
    /// Statements to leave out, by the name of their term, the place of that name and their own place in it.
    pub withheld: BTreeSet<(String, usize, usize)>,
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

impl Options {
    /// The value that `--fix` gives this cell.
    pub(super) fn held_at(&self, name: &str, cells: &Cells, cell: usize) -> Option<f64> {
        let mut fixed = self.fix.iter();
        fixed
            .rfind(|each| names_cell(&each.0, name, cells, cell))
            .map(|each| each.1)
    }

    pub(super) fn omits(&self, term: &Term, keys: &[i64]) -> bool {
        let at_member = |(dimension, members): &(String, Vec<_>)| {
            let mut axes = term.cells.axes.iter().zip(keys);
            axes.any(|(axis, &key)| axis.name == *dimension && members.contains(&axis.member(key)))
        };
        let mut omissions = self.omit.iter();
        let place = || (term.name.clone(), term.span.start, term.statements.len());
        omissions.any(|omission| omission.applies_to(term) && omission.at.iter().all(at_member))
            || (!self.withheld.is_empty() && self.withheld.contains(&place()))
    }

    /// An error for each setting that matches nothing, which would leave a scenario equal to its
    /// base case. `made` is `None` if a declaration has failed.
    pub(super) fn unmatched(
        &self,
        checked: &Checked,
        made: Option<(&[Unknown], &[Term])>,
    ) -> Vec<Diagnostic> {
        let mut errors = Vec::new();
        let mut lacks = |what: &str, name: &str, known: &[String]| {
            let code = if what == "parameter" {
                "bad_fix"
            } else {
                "bad_set"
            };
            let error = Diagnostic::error(code, format!("the spec has no {what} `{name}`"));
            let listed = match known.len() {
                0 => "it has none".to_owned(),
                len => format!("it has {}", known[..len.min(30)].join(", ")),
            };
            errors.push(error.suggest(name, known.iter().map(String::as_str), listed));
        };
        let symbols = checked.symbols.iter();
        let constants = symbols.filter(|symbol| symbol.kind == SymbolKind::Constant);
        let constants: Vec<_> = constants.map(|symbol| symbol.name.text.clone()).collect();
        for (name, _) in self.set.iter().filter(|each| !constants.contains(&each.0)) {
            lacks("constant", name, &constants);
        }
        let file = |each: &syntax::Declaration| match &each.kind {
            DeclarationKind::DataFile(table, _) => Some(table.file.text.clone()),
            _ => None,
        };
        let files: Vec<_> = checked.declarations.iter().filter_map(file).collect();
        for (name, _) in self.files.iter().filter(|each| !files.contains(&each.0)) {
            lacks("data file", name, &files);
        }
        let Some((unknowns, terms)) = made else {
            return errors;
        };
        let quantities = || unknowns.iter().map(|each| &each.quantity);
        for (target, _) in &self.fix {
            let is_named = |each: &Quantity| {
                (0..each.nodes.len()).any(|cell| names_cell(target, &each.name, &each.cells, cell))
            };
            if quantities().any(is_named) {
                continue;
            }
            let array = quantities().find(|each| target.split('[').next() == Some(&each.name));
            let known: Vec<_> = match array {
                Some(array) => (0..array.nodes.len())
                    .map(|cell| array.cell_name(cell).replace('"', ""))
                    .collect(),
                None => quantities().map(|each| each.name.clone()).collect(),
            };
            lacks("parameter", target, &known);
        }
        let names: Vec<_> = terms.iter().map(|term| term.name.clone()).collect();
        let weighted = self.weights.iter().map(|each| &each.0);
        let wanted = weighted.chain(self.omit.iter().flat_map(|each| &each.term));
        for name in wanted.filter(|name| !names.contains(name)) {
            lacks("term", name, &names);
        }
        for omission in &self.omit {
            let chosen = terms.iter().filter(|term| omission.applies_to(term));
            let axes = chosen.flat_map(|term| &term.cells.axes);
            let axes: FxHashMap<&str, _> = axes.map(|axis| (axis.name.as_str(), axis)).collect();
            for (dimension, members) in &omission.at {
                let Some(axis) = axes.get(dimension.as_str()) else {
                    let known: Vec<_> = axes.keys().map(|&name| name.to_owned()).collect();
                    lacks("observation over", dimension, &known);
                    continue;
                };
                let known = || axis.keys.iter().map(|&key| axis.member(key));
                if !axis.keys.is_empty() && self.last_time.is_none() {
                    for member in members.iter().filter(|&one| known().all(|own| own != *one)) {
                        let known: Vec<_> = known().map(|each| each.to_string()).collect();
                        lacks(dimension, &member.to_string(), &known);
                    }
                }
            }
        }
        errors
    }
}

impl Omission {
    fn applies_to(&self, term: &Term) -> bool {
        self.term.as_ref().is_none_or(|name| *name == term.name)
    }
}

/// Whether `beta` or `q[gillnet]` names this cell.
fn names_cell(target: &str, name: &str, cells: &Cells, cell: usize) -> bool {
    let target = crate::data::composed(target);
    let Some(rest) = target.trim().strip_prefix(name) else {
        return false;
    };
    let inside = rest.trim().strip_prefix('[');
    let matches = |list: &str| {
        let written = list.split(',').map(|each| each.trim().trim_matches('"'));
        written.eq(cells.index(cell).iter().map(Member::to_string))
    };
    rest.is_empty()
        || inside
            .and_then(|rest| rest.strip_suffix(']'))
            .is_some_and(matches)
}
