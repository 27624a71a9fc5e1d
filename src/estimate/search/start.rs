//! Values to start from, matched with a model's unknowns by name.

use rustc_hash::FxHashMap;

use crate::diagnostic::Diagnostic;
use crate::estimate::{Kind, Output};
use crate::graph::Node;
use crate::model::{Member, Model};

/// Values for cells of the unknowns, by name and subscripts. Other cells keep the spec's starts.
#[derive(Clone, Debug, Default)]
pub struct Start(FxHashMap<(String, Vec<Member>), f64>);

impl FromIterator<(String, Vec<Member>, f64)> for Start {
    fn from_iter<I: IntoIterator<Item = (String, Vec<Member>, f64)>>(cells: I) -> Self {
        let finite = cells.into_iter().filter(|cell| cell.2.is_finite());
        Self(
            finite
                .map(|(name, index, value)| ((name, index), value))
                .collect(),
        )
    }
}

impl Start {
    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    /// The unknowns of a model at these coordinates.
    pub fn at(model: &Model, x: &[f64]) -> Self {
        let values = model.values_at(x, &[]);
        let quantities = model.unknowns.iter().map(|unknown| &unknown.quantity);
        let cells = quantities.flat_map(|quantity| {
            let value = |(cell, node): (usize, &Node)| {
                (
                    quantity.name.clone(),
                    quantity.cells.index(cell),
                    values[node.index()],
                )
            };
            quantity.nodes.iter().enumerate().map(value)
        });
        cells.collect()
    }

    pub fn coordinates(&self, model: &Model) -> Vec<f64> {
        if self.is_empty() {
            return model.start();
        }
        model.coordinates_for(|unknown, cell| {
            let quantity = &unknown.quantity;
            self.0
                .get(&(quantity.name.clone(), quantity.cells.index(cell)))
                .copied()
        })
    }

    /// The first cell that is estimated and has no value here.
    pub(in crate::estimate) fn first_gap(&self, model: &Model) -> Option<String> {
        let mut estimated =
            Output::all(model).filter(|output| output.kind == Kind::Param && !output.fixed);
        let gap = estimated.find(|output| {
            let quantity = output.quantity;
            !(self.0).contains_key(&(quantity.name.clone(), quantity.cells.index(output.cell)))
        });
        gap.map(|output| output.name())
    }

    /// A warning if values were given, but not for every parameter.
    pub(in crate::estimate) fn gap_warning(&self, model: &Model) -> Option<Diagnostic> {
        let gap = self.first_gap(model).filter(|_| !self.is_empty())?;
        let message = format!("the saved values leave out some parameters, `{gap}` among them");
        Some(
            Diagnostic::warning("partial_start", message)
                .help("those take the spec's start values"),
        )
    }
}
