//! Tidy tables that have a row for each cell of a model's unknowns and reports.

use rustc_hash::FxHashMap;

use super::csv::{Csv, Positions, Subscripts, dimensions};
use crate::estimate::{Estimate, subscripts};
use crate::model::Model;

/// The columns `name`, `index`, one for each dimension, and `kind`, between the caller's own.
pub struct OutputTable {
    pub csv: Csv,
    positions: FxHashMap<String, Positions>,
}

impl OutputTable {
    pub fn new(model: &Model, before: &[&str], after: &[&str]) -> Self {
        let subscripts = Subscripts::of(model.quantities().map(|quantity| &quantity.cells));
        let positions = |cells| subscripts.positions(dimensions(cells));
        let quantities = model.quantities();
        let positions = quantities.map(|each| (each.name.clone(), positions(&each.cells)));
        let before = [before, &["name", "index"]].concat();
        Self {
            csv: subscripts.csv(&before, &[&["kind"], after].concat()),
            positions: positions.collect(),
        }
    }

    /// Writes those columns for one cell.
    pub fn cell(&mut self, estimate: &Estimate) -> &mut Csv {
        self.csv
            .text(&estimate.name)
            .text(&subscripts(&estimate.index));
        self.positions[&estimate.name].write(&mut self.csv, &estimate.index);
        self.csv.text(estimate.kind.keyword())
    }
}
