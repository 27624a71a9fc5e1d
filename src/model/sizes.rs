//! How large a model is, and what was set aside in reading its data.

use serde::Serialize;

use super::{Model, Shape, Term};
use crate::words::count;

#[derive(Serialize)]
pub struct Sizes {
    /// Those estimated, less any that a shape such as a simplex decides.
    pub parameters: usize,
    pub fixed: usize,
    pub random_effects: usize,
    pub observations: usize,
    pub reports: usize,
    pub constraints: usize,
}

impl Sizes {
    pub fn of(model: &Model) -> Self {
        let random_effects = model
            .coordinates
            .iter()
            .filter(|each| each.random && !model.unknowns[each.unknown].is_fixed_effect)
            .count();
        // The diagonal of a correlation matrix is no parameter.
        let unknowns = model
            .unknowns
            .iter()
            .filter(|each| each.shape != Shape::Correlation || each.groups.is_empty());
        let cells = unknowns.flat_map(|unknown| &unknown.cells);
        let constraints = model.constraints.iter();
        Self {
            parameters: model.coordinates.len() - random_effects,
            fixed: cells.filter(|cell| cell.fixed).count(),
            random_effects,
            observations: model.observed_terms().map(Term::count).sum(),
            reports: model.reports.iter().map(|each| each.nodes.len()).sum(),
            constraints: constraints.map(|each| each.quantity.nodes.len()).sum(),
        }
    }

    /// `67 parameters, 456 observations`, with the rest where there are any.
    pub fn describe(&self) -> String {
        let mut parts = vec![count(self.parameters, "parameter")];
        if self.fixed > 0 {
            parts[0] += &format!(" (and {} fixed)", self.fixed);
        }
        let others = [
            (self.random_effects, "random effect"),
            (self.observations, "observation"),
            (self.constraints, "constraint"),
        ];
        let present = others.into_iter().filter(|(number, _)| *number > 0);
        parts.extend(present.map(|(number, noun)| count(number, noun)));
        parts.join(", ")
    }
}

/// A line for each thing that was set aside or inferred in a file.
pub fn notes(model: &Model) -> Vec<String> {
    let of_files = model.readings.iter().flat_map(|reading| {
        let notes = reading.table.notes().iter().chain(&reading.notes);
        notes.map(|note| format!("  {}: {note}\n", reading.file))
    });
    let of_dimensions = model.dimensions.iter().flat_map(|axis| &axis.notes);
    let mut lines = Vec::new();
    for line in of_files.chain(of_dimensions.map(|note| format!("  {note}\n"))) {
        if !lines.contains(&line) {
            lines.push(line);
        }
    }
    lines
}
