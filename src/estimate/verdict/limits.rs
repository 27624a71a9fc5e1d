//! The bounds and constraints that hold the estimates back.

use super::Judge;
use crate::diagnostic::Diagnostic;
use crate::estimate::search::VANISHED;
use crate::estimate::{Status, Worker};
use crate::minimise::BoundStatus;
use crate::model::Shape;
use crate::words::{list, rounded};

impl Judge<'_> {
    pub(super) fn bounds(&mut self, worker: &mut Worker) {
        let (mut resting, mut runaways) = (Vec::new(), Vec::new());
        let mut is_declared = false;
        let cells = self
            .model
            .unknowns
            .iter()
            .flat_map(|unknown| unknown.cells.iter().map(move |cell| (unknown, cell)));
        for (at, (unknown, cell)) in cells.enumerate().filter(|(_, (_, cell))| !cell.fixed) {
            let value = self.estimates[at].value;
            let meets = |bound: f64| {
                bound.is_finite() && (value - bound).abs() <= 1e-8 * bound.abs().max(1e-3)
            };
            let (side, bound) = match cell.coordinate.map(|(i, _)| self.minimum.statuses[i]) {
                Some(BoundStatus::Lower | BoundStatus::Falling) => ("lower", cell.lower.value),
                Some(BoundStatus::Upper | BoundStatus::Rising) => ("upper", cell.upper.value),
                None if meets(cell.lower.value) => ("lower", cell.lower.value),
                None if meets(cell.upper.value) => ("upper", cell.upper.value),
                None if unknown.shape == Shape::Simplex && value < VANISHED && !unknown.random => {
                    ("lower", 0.0)
                }
                _ => continue,
            };
            self.estimates[at].at_bound = true;
            let name = self.outputs[at].name();
            if bound.is_finite() {
                resting.push((at, format!("`{name}` ({side}, {})", rounded(bound))));
                is_declared = true;
            } else if (cell.coordinate)
                .is_some_and(|(i, _)| worker.ends_spread(&self.minimum.x, i, bound))
            {
                // It is on its bound of 0, though it is declared as a logarithm or a precision.
                let described =
                    format!("`{name}` (goes to {bound}, where a standard deviation is 0)");
                resting.push((at, described));
            } else {
                runaways.push((at, format!("`{name}` goes to {bound}")));
            }
        }
        resting.extend(self.edges_of_shapes());
        if !runaways.is_empty() {
            let (outputs, described): (Vec<usize>, Vec<String>) = runaways.into_iter().unzip();
            let message = format!(
                "there is no finite estimate: the objective levels off as {}",
                list(described)
            );
            let advice = "the value shown is only where the search stopped; add a bound or a prior, \
                          or use the limiting model";
            self.raise(
                Status::Singular,
                self.about("no_finite_estimate", message, &outputs)
                    .help(advice),
            );
        }
        if !resting.is_empty() {
            let (outputs, described): (Vec<usize>, Vec<String>) = resting.into_iter().unzip();
            let message = format!("resting on a bound: {}", list(described));
            let advice = match is_declared {
                true => "check that the bound is one you mean",
                false => "the value shown is only where the search stopped",
            };
            let advice = format!("the other standard errors treat such a value as known; {advice}");
            self.note(self.about("at_bound", message, &outputs).help(advice));
        }
    }

    /// The cells of ordered arrays and of matrices whose coordinates have run to an end.
    fn edges_of_shapes(&mut self) -> Vec<(usize, String)> {
        let (model, mut edges) = (self.model, Vec::new());
        for (coordinate, status) in model.coordinates.iter().zip(&self.minimum.statuses) {
            let edge = match (model.unknowns[coordinate.unknown].shape, status) {
                (Shape::Ordered, BoundStatus::Falling) => "it meets the cell before it",
                (
                    Shape::Correlation | Shape::Covariance,
                    BoundStatus::Falling | BoundStatus::Rising,
                ) => "the matrix is singular",
                _ => continue,
            };
            let before: usize = model.unknowns[..coordinate.unknown]
                .iter()
                .map(|each| each.cells.len())
                .sum();
            let at = before + coordinate.cell;
            if !std::mem::replace(&mut self.estimates[at].at_bound, true) {
                edges.push((at, format!("`{}` ({edge})", self.outputs[at].name())));
            }
        }
        edges
    }

    pub(super) fn constraints(&mut self) {
        let mut multipliers = self.minimum.multipliers.iter();
        for constraint in &self.model.constraints {
            let quantity = &constraint.quantity;
            let pushes = multipliers.by_ref().take(quantity.nodes.len()).enumerate();
            let active: Vec<usize> = pushes
                .filter(|(_, multiplier)| **multiplier != 0.0)
                .map(|(cell, _)| cell)
                .collect();
            // The bounds of a simplex or a sum to zero are constraints, and have been told of already.
            let is_bound = constraint.bounded().is_some_and(|name| {
                self.estimates
                    .iter()
                    .any(|each| each.at_bound && each.name == name)
            });
            if active.is_empty()
                || constraint.equality
                || is_bound
                || !self.minimum.outcome.is_minimum()
            {
                continue;
            }
            let names = list(
                active
                    .iter()
                    .map(|&cell| format!("`{}`", quantity.cell_name(cell))),
            );
            let warning = Diagnostic::warning(
                "active_constraint",
                format!("the estimates are held by the constraint {names}"),
            );
            self.note(
                warning
                    .at(&quantity.span, "")
                    .help("standard errors treat it as an equality"),
            );
        }
    }
}
