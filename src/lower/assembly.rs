//! The model under construction, and its errors and warnings in the order that they are best read.

use std::collections::BTreeMap;
use std::sync::Arc;

use rustc_hash::FxHashSet;

use super::lint::jump::jumps;
use super::lint::repetition::observed_twice;
use super::unknown::Unknowns;
use super::value::Values;
use crate::check::{Checked, SymbolId};
use crate::diagnostic::{Diagnostic, Diagnostics, Severity};
use crate::graph::{Node, Op};
use crate::model::{Constraint, DataArray, Model, Quantity, Reading, Term};

#[derive(Default)]
pub struct Assembly {
    pub reports: Vec<Quantity>,
    pub reported: FxHashSet<SymbolId>,
    pub equations: Vec<Quantity>,
    pub data: Vec<DataArray>,
    pub factors: Vec<crate::model::Factor>,
    pub readings: Vec<Reading>,
    pub terms: Vec<Term>,
    pub constraints: Vec<Constraint>,
    /// NaN where a procedure fails for some values of the parameters, and 0 elsewhere.
    pub failures: Vec<Node>,
    pub warnings: Vec<Diagnostic>,
}

impl Assembly {
    pub fn into_model(self, checked: &Checked, values: Values, unknowns: Unknowns) -> Model {
        let mut graph = values.builder.into_graph();
        let terms = self.terms.iter().map(|term| term.value);
        let objective = graph.sum(terms.chain(self.failures));
        let log_jacobian = graph.sum(unknowns.log_jacobians);
        let target = graph.binary(Op::Subtract, objective, log_jacobian);
        let mut model = Model {
            graph,
            origins: Arc::clone(&checked.spans),
            dimensions: values.dimensions.into_declared(),
            coordinates: unknowns.coordinates,
            unknowns: unknowns.declared,
            reports: self.reports,
            equations: self.equations,
            data: self.data,
            factors: self.factors,
            readings: self.readings,
            terms: self.terms,
            constraints: self.constraints,
            objective,
            target,
            log_jacobian,
            reads_phase: unknowns.reads_phase,
            warnings: Vec::new(),
        };
        let (repeated, jumps) = (observed_twice(&model), jumps(&model, &values.inequalities));
        model.warnings =
            abridged([checked.warnings.clone(), self.warnings, repeated, jumps].concat());
        model.graph.finish();
        model
    }
}

pub fn arranged(mut errors: Vec<Diagnostic>, warnings: Vec<Diagnostic>) -> Diagnostics {
    let place = |error: &Diagnostic| {
        let (span, _) = error.labels.first()?;
        Some((span.source.name.clone(), span.start))
    };
    errors.extend(abridged(warnings));
    errors.sort_by_cached_key(place);
    // A long list is shown only in part, and warnings must not crowd out the errors.
    const MOST_IN_ORDER_OF_PLACE: usize = 10;
    if errors.len() > MOST_IN_ORDER_OF_PLACE {
        errors.sort_by_key(|each| each.severity == Severity::Warning);
    }
    // A fault in a file would otherwise be told for every statement that names the file.
    let mut told = FxHashSet::default();
    errors.retain(|error| {
        let in_file =
            matches!(error.labels.first(), Some((span, _)) if span.text().starts_with('"'));
        told.insert((error.message.clone(), place(error).filter(|_| !in_file)))
    });
    Diagnostics(errors)
}

/// The first warnings of each kind, and a count of the rest, which nobody would read.
fn abridged(mut warnings: Vec<Diagnostic>) -> Vec<Diagnostic> {
    const MOST_OF_A_KIND: usize = 100;
    let mut counts = BTreeMap::new();
    warnings.retain(|warning| {
        let count = counts.entry(warning.code).or_insert(0);
        *count += 1;
        *count <= MOST_OF_A_KIND
    });
    for (code, count) in counts.into_iter().filter(|each| each.1 > MOST_OF_A_KIND) {
        let message = format!(
            "{} more warnings of this kind are not shown",
            count - MOST_OF_A_KIND
        );
        warnings.push(Diagnostic::warning(code, message).help("mend those above to see them"));
    }
    warnings
}
