//! The cells that get an estimate: those of the unknowns, then those of the reports.

use super::{Estimate, Kind, label};
use crate::graph::Node;
use crate::model::{Model, Quantity};

/// One cell of an unknown or of a report.
#[derive(Clone, Copy)]
pub struct Output<'a> {
    pub quantity: &'a Quantity,
    pub cell: usize,
    pub kind: Kind,
    pub fixed: bool,
}

impl<'a> Output<'a> {
    /// Every cell of the unknowns, then of the reports.
    pub fn all(model: &'a Model) -> impl Iterator<Item = Self> {
        let unknowns = model.unknowns.iter().flat_map(|unknown| {
            unknown
                .cells
                .iter()
                .enumerate()
                .map(|(cell, declared)| Self {
                    quantity: &unknown.quantity,
                    cell,
                    kind: if unknown.random && !unknown.is_fixed_effect {
                        Kind::Random
                    } else {
                        Kind::Param
                    },
                    fixed: declared.fixed,
                })
        });
        let reports = model.reports.iter().flat_map(|quantity| {
            (0..quantity.nodes.len()).map(move |cell| Self {
                quantity,
                cell,
                kind: Kind::Report,
                fixed: false,
            })
        });
        unknowns.chain(reports)
    }

    pub fn node(&self) -> Node {
        self.quantity.nodes[self.cell]
    }

    /// As a spec would write it.
    pub fn name(&self) -> String {
        self.quantity.cell_name(self.cell)
    }

    /// As results give it.
    pub fn label(&self) -> String {
        label(&self.quantity.name, &self.quantity.cells.index(self.cell))
    }

    pub fn estimate(&self, value: f64) -> Estimate {
        Estimate {
            name: self.quantity.name.clone(),
            index: self.quantity.cells.index(self.cell),
            kind: self.kind,
            value,
            se: None,
            regression_se: None,
            at_bound: false,
            fixed: self.fixed,
            gradient: None,
            corrected: None,
        }
    }
}
