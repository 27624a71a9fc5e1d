//! The end of lowering: the model, or else its errors in the order that they are best read.

use std::collections::BTreeMap;
use std::sync::Arc;

use rustc_hash::FxHashSet;

use super::Lowerer;
use crate::check::SymbolKind;
use crate::diagnostic::{Diagnostic, Diagnostics, Severity};
use crate::model::Model;

impl Lowerer<'_> {
    pub(super) fn finish(mut self) -> Result<Model, Diagnostics> {
        let mut warnings = self.checked.warnings.clone();
        if !self.errors.is_empty() {
            return Err(arranged(self.errors, warnings));
        }
        let mut equations = Vec::new();
        for (id, symbol) in self.checked.symbols.iter().enumerate() {
            match symbol.kind {
                SymbolKind::Equation | SymbolKind::Variable => {
                    equations.extend(self.quantity(id, false).ok())
                }
                SymbolKind::Data => self.list_data(id),
                _ => {}
            }
        }
        let (objective, target) = self.objective();
        self.lint_observed_twice();
        self.lint_jumps(objective);
        let Self {
            builder,
            parts,
            dimensions,
            ..
        } = self;
        let mut graph = builder.into_graph();
        graph.finish();
        warnings.extend(parts.warnings);
        let warnings = abridged(warnings);
        let named = dimensions.into_iter().filter(|each| each.declared);
        Ok(Model {
            graph,
            origins: Arc::clone(&self.checked.spans),
            dimensions: named.map(|each| each.axis).collect(),
            coordinates: parts.coordinates,
            unknowns: parts.unknowns,
            reports: parts.reports,
            equations,
            data: parts.data,
            readings: parts.readings,
            terms: parts.terms,
            constraints: parts.constraints,
            objective,
            target,
            reads_phase: parts.reads_phase,
            warnings,
        })
    }
}

fn arranged(mut errors: Vec<Diagnostic>, warnings: Vec<Diagnostic>) -> Diagnostics {
    let place = |error: &Diagnostic| {
        error
            .labels
            .first()
            .map(|(span, _)| (span.source.name.clone(), span.start))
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
    let in_file = |error: &Diagnostic| {
        error
            .labels
            .first()
            .is_some_and(|(span, _)| span.text().starts_with('"'))
    };
    errors.retain(|error| {
        told.insert((
            error.message.clone(),
            place(error).filter(|_| !in_file(error)),
        ))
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
