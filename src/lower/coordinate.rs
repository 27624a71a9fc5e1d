//! The inputs of the graph, and each unknown's cells as functions of them.

use std::ops::Range;

use super::unknown::{Draft, UNBOUNDED};
use super::{Lowered, Lowerer};
use crate::diagnostic::{Diagnostic, Span};
use crate::graph::{Node, Stage};
use crate::model::{
    Cells, Constraint, Coordinate, Parameterisation, Quantity, Shape, Transform, UnknownCell,
};

impl Lowerer<'_> {
    fn add_coordinate(
        &mut self,
        draft: &Draft,
        cell: usize,
        start: f64,
        [lower, upper]: [f64; 2],
    ) -> Node {
        let node = self.graph().leaf(Stage::Parameter, start);
        let (phase, random, unknown) = (
            draft.phases[cell],
            draft.declared.random,
            self.parts.unknowns.len(),
        );
        self.parts.last_phase = self.parts.last_phase.max(Some(phase));
        self.parts.coordinates.push(Coordinate {
            node,
            lower,
            upper,
            start,
            phase,
            random,
            unknown,
            cell,
        });
        node
    }

    /// Whether the density that is minimised or sampled is that of this unknown's coordinates.
    fn needs_jacobian(&self, draft: &Draft) -> bool {
        draft.declared.random || self.options.parameterisation == Parameterisation::Sampling
    }

    pub(super) fn free_cell(&mut self, draft: &mut Draft, at: usize) {
        let UnknownCell {
            lower,
            upper,
            mut start,
            fixed,
            ..
        } = draft.cells[at];
        let declared = self.options.parameterisation == Parameterisation::Declared;
        if fixed && !declared {
            let node = self.graph().leaf(Stage::Data, start);
            return draft.nodes.push(node);
        }
        let boxed = declared || ((lower.closed || upper.closed) && !self.needs_jacobian(draft));
        let (transform, mut limits) = match boxed {
            true => (Transform::Identity, [lower.value, upper.value]),
            false => (
                Transform::onto(lower.value, upper.value),
                UNBOUNDED.map(|bound| bound.value),
            ),
        };
        for (side, bound) in [lower, upper].into_iter().enumerate() {
            let width = Some(upper.value - lower.value).filter(|width| width.is_finite());
            let inward = width.unwrap_or(bound.value.abs().max(1.0)) * [1.0, -1.0][side];
            if declared && (fixed || draft.declared.simplex || draft.declared.sum_to_zero) {
                limits[side] = UNBOUNDED[side].value;
            } else if boxed && !declared && !bound.closed && bound.value.is_finite() {
                limits[side] += 1e-10 * inward;
            } else if !boxed && start == bound.value {
                start += 0.01 * inward;
            }
        }
        draft.cells[at].coordinate = Some((self.parts.coordinates.len(), transform));
        let coordinate = self.add_coordinate(
            draft,
            at,
            transform.coordinate(start).clamp(limits[0], limits[1]),
            limits,
        );
        let coordinate = self.builder.expr(coordinate);
        draft.nodes.push(transform.apply(coordinate).node);
        if self.needs_jacobian(draft) {
            self.parts
                .log_jacobians
                .extend(transform.log_jacobian(coordinate).map(|term| term.node));
        }
    }

    /// One simplex, or one run of cells that sum to zero.
    pub(super) fn group(
        &mut self,
        draft: &mut Draft,
        shape: Shape,
        cells: Range<usize>,
    ) -> Lowered<()> {
        let span = draft
            .declared
            .start
            .as_ref()
            .map_or(&draft.declared.heading.name.span, |start| &start.span);
        let fixed = draft.cells[cells.start].fixed;
        let differs = |&at: &usize| {
            draft.cells[at].fixed != fixed || draft.phases[at] != draft.phases[cells.start]
        };
        if let Some(at) = cells.clone().find(differs) {
            let message = format!(
                "{} and {} are tied by their sum, so they must be fixed or freed together",
                draft.name(cells.start),
                draft.name(at)
            );
            return Err(Diagnostic::error("split_group", message)
                .at(span, "")
                .help("to hold one cell, use a `constraint` with `==`")
                .into());
        }
        let mut starts: Vec<f64> = draft.cells[cells.clone()]
            .iter()
            .map(|cell| cell.start)
            .collect();
        let (total, count) = (starts.iter().sum::<f64>(), starts.len() as f64);
        if shape == Shape::Simplex {
            verify_shares(&starts, fixed, span)?;
            starts.iter_mut().for_each(|start| *start /= total);
        } else if !fixed {
            // Until its phase comes, it keeps its start values even if they do not sum to zero.
            let waiting = self
                .options
                .phase
                .is_some_and(|phase| phase < draft.phases[cells.start]);
            self.parts.reads_phase |= total != 0.0 && draft.phases[cells.start] > 1;
            starts
                .iter_mut()
                .for_each(|start| *start -= if waiting { 0.0 } else { total / count });
        }
        for (cell, &start) in draft.cells[cells.clone()].iter_mut().zip(&starts) {
            cell.start = start;
        }
        if fixed || self.options.parameterisation == Parameterisation::Declared {
            cells.for_each(|cell| self.free_cell(draft, cell));
            return Ok(());
        }
        draft
            .groups
            .push((cells.clone(), self.parts.coordinates.len()));
        let limits = UNBOUNDED.map(|bound| bound.value);
        let by_sticks =
            shape == Shape::Simplex && self.options.parameterisation == Parameterisation::Sampling;
        let starts = match by_sticks {
            true => super::sticks::coordinates(&starts),
            false => shape.coordinates(&starts),
        };
        let coordinates = cells
            .zip(starts)
            .map(|(cell, start)| self.add_coordinate(draft, cell, start, limits));
        let coordinates: Vec<_> = coordinates.collect();
        let coordinates: Vec<_> = coordinates
            .into_iter()
            .map(|node| self.builder.expr(node))
            .collect();
        let (values, log_jacobian) = match by_sticks {
            true => super::sticks::shares(&self.builder, &coordinates),
            false => shape.apply(&self.builder, &coordinates),
        };
        let waiting = self
            .options
            .phase
            .is_some_and(|phase| phase < draft.phases[draft.nodes.len()]);
        let offset = if waiting && shape == Shape::SumToZero {
            total / count
        } else {
            0.0
        };
        draft
            .nodes
            .extend(values.into_iter().map(|value| (value + offset).node));
        if self.needs_jacobian(draft) {
            self.parts.log_jacobians.push(log_jacobian.node);
        }
        Ok(())
    }

    pub(super) fn bound_by_constraints(
        &mut self,
        quantity: &Quantity,
        cells: &[UnknownCell],
        shape: Shape,
    ) {
        let natural = if shape == Shape::Simplex {
            [0.0, 1.0]
        } else {
            UNBOUNDED.map(|bound| bound.value)
        };
        for (side, word) in ["lower", "upper"].into_iter().enumerate() {
            let name = format!("{word} bound of {}", quantity.name);
            let mut slack = Quantity {
                name,
                cells: Cells::new(quantity.cells.axes.clone()),
                nodes: Vec::new(),
                ..quantity.clone()
            };
            for (at, cell) in cells.iter().enumerate() {
                let (bound, value) = (
                    [cell.lower, cell.upper][side].value,
                    self.builder.expr(quantity.nodes[at]),
                );
                if bound != natural[side] && !cell.fixed {
                    slack.nodes.push(
                        if side == 0 {
                            value - bound
                        } else {
                            bound - value
                        }
                        .node,
                    );
                    slack.cells.push(quantity.cells.keys(at));
                }
            }
            if !slack.nodes.is_empty() {
                self.parts.constraints.push(Constraint {
                    quantity: slack,
                    equality: false,
                });
            }
        }
    }
}

fn verify_shares(starts: &[f64], fixed: bool, span: &Span) -> Lowered<()> {
    let allowed = |&start: &f64| start.is_finite() && (start > 0.0 || (fixed && start == 0.0));
    if starts.iter().all(allowed) && starts.iter().any(|&start| start > 0.0) {
        return Ok(());
    }
    let error = Diagnostic::error(
        "start_outside_bounds",
        "the start values of a simplex must be positive",
    );
    Err(error
        .at(span, "")
        .help("they are scaled to sum to 1; leave them out to start from equal shares")
        .into())
}
