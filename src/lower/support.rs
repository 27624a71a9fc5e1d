//! A distribution's support: observations must lie in it, and it bounds an unknown.

use rustc_hash::FxHashMap;
use smallvec::SmallVec;

use super::repetition::datum_behind;
use super::term::{Form, Nodes};
use super::unknown::{UNBOUNDED, intersect};
use super::value::Value;
use super::{Lowered, Lowerer};
use crate::diagnostic::Diagnostic;
use crate::distribution::Violation;
use crate::graph::Node;
use crate::model::{Bound, Point, Shape};
use crate::words::brief;

impl Lowerer<'_> {
    pub(super) fn verify_observation(
        &mut self,
        form: &Form,
        left: &Value,
        x: &[Node],
        canonical: &[Node],
        limits: Option<[Node; 2]>,
    ) -> Lowered<()> {
        let graph = self.builder.graph();
        let known = |&node: &Node| (!graph.varies(node)).then(|| graph.value(node));
        let values: SmallVec<[f64; 4]> = x.iter().map(|&node| graph.value(node)).collect();
        let canonical: SmallVec<[Option<f64>; 4]> = canonical.iter().map(known).collect();
        let [lower, upper] = limits.map_or([None; 2], |limits| limits.each_ref().map(known));
        let violation = |cell, requirement: &str, fix: &str| Violation {
            requirement: requirement.into(),
            fix: fix.into(),
            cell,
        };
        let Violation {
            requirement,
            fix,
            cell,
        } = if let Some(cell) = values.iter().position(|value| !value.is_finite()) {
            violation(
                cell,
                "an observation must be finite",
                "look for a division by 0 or the log of 0, and leave such cells out with `where`",
            )
        } else if lower.is_some_and(|lower| values[0] < lower)
            || upper.is_some_and(|upper| values[0] > upper)
        {
            violation(
                0,
                "that is outside the truncation",
                "widen the limits, or leave it out with `where`",
            )
        } else if let Err(violation) = form.family.check_value(&values, &canonical) {
            violation
        } else {
            return Ok(());
        };
        let span = &form.declared.left.span;
        let subject = self.cell_of_node(x[cell]).unwrap_or_else(|| match left {
            Value::Array(slice) => format!(
                "`{}` at {}",
                span.text(),
                self.describe(&self.member(&slice.index, cell))
            ),
            _ => format!("`{}`", span.text()),
        });
        let graph = self.builder.graph();
        let datum = Some(datum_behind(graph, x[cell])).filter(|&datum| datum != x[cell]);
        let datum = datum.map(|datum| (datum, graph.value(datum)));
        let label = datum
            .and_then(|(datum, value)| Some(format!("{} is {value}", self.cell_of_node(datum)?)));
        Err(Diagnostic::error(
            "outside_support",
            format!("{subject} is {}, but {requirement}", values[cell]),
        )
        .at(span, label.unwrap_or_default())
        .help(fix)
        .into())
    }

    /// The cell that a node is, data before others, with its place in its file.
    pub(super) fn cell_of_node(&self, node: Node) -> Option<String> {
        let cells = self
            .globals
            .iter()
            .enumerate()
            .filter_map(|(symbol, global)| {
                let mut values = global.values.iter();
                let cell =
                    values.position(|value| matches!(value, Value::Node(each) if *each == node))?;
                Some((!global.replaceable, symbol, cell))
            });
        let (_, symbol, cell) = cells.min()?;
        Some(self.cell_name(symbol, cell) + &self.place_in_file(symbol, cell))
    }

    /// Why a node has a bad value, as a clause of a message, and a label of what that comes from.
    pub(super) fn causes(&self, node: Node) -> (String, String) {
        let mut cells = FxHashMap::default();
        for (symbol, global) in self.globals.iter().enumerate() {
            for (cell, value) in global.values.iter().enumerate() {
                if let Value::Node(each) = value {
                    cells.entry(*each).or_insert((symbol, cell));
                }
            }
        }
        let name = |node| {
            cells
                .get(&node)
                .map(|&(symbol, cell)| self.cell_name(symbol, cell))
        };
        let point = Point {
            graph: &self.builder.view(),
            values: None,
        };
        let trail = point.trail(node);
        let earliest = trail.iter().rfind(|each| cells.contains_key(each));
        let source = earliest.copied().unwrap_or(node);
        let stated = self.cell_of_node(source);
        let stated = stated.map(|cell| format!("{cell} is {}", brief(point.value(source))));
        let label: Vec<_> = stated
            .into_iter()
            .chain(point.inputs(source, &name))
            .collect();
        let causes = point.causes(&trail, &name);
        let clause = causes.map(|causes| format!("; here {causes}"));
        (clause.unwrap_or_default(), label.join(", "))
    }

    /// Notes where a density confines its unknown, so that the next pass can bound it there.
    /// True if those bounds do all that the truncation asks.
    pub(super) fn narrow_bounds(
        &mut self,
        form: &Form,
        x: &[Node],
        arguments: &[Nodes],
        limits: Option<[Node; 2]>,
    ) -> bool {
        let graph = self.builder.graph();
        let closed = |node: Node, side: usize| match graph.varies(node) {
            true => UNBOUNDED[side],
            false => Bound {
                value: graph.value(node),
                closed: graph.value(node).is_finite(),
            },
        };
        let mut bounds = <[f64; 2]>::from(form.family.support()).map(|value| Bound {
            value,
            closed: false,
        });
        let named = |name: &str| {
            form.inputs
                .iter()
                .position(|input| input.name == name)
                .map(|at| arguments[at][0])
        };
        for [lower, upper] in named("lower")
            .zip(named("upper"))
            .map(<[Node; 2]>::from)
            .into_iter()
            .chain(limits)
        {
            bounds = intersect(bounds, [closed(lower, 0), closed(upper, 1)]);
        }
        if bounds == UNBOUNDED || x.len() > 1 {
            return false;
        }
        if self.parts.unknown_cells.is_empty() {
            for (unknown, each) in self
                .parts
                .unknowns
                .iter()
                .enumerate()
                .filter(|(_, each)| each.shape == Shape::Free)
            {
                self.parts.unknown_cells.extend(
                    each.quantity
                        .nodes
                        .iter()
                        .enumerate()
                        .map(|(cell, &node)| (node, (unknown, cell))),
                );
            }
        }
        let Some(&(unknown, cell)) = self.parts.unknown_cells.get(&x[0]) else {
            return false;
        };
        let unknown = &self.parts.unknowns[unknown];
        let declared = [unknown.cells[cell].lower, unknown.cells[cell].upper];
        if intersect(declared, bounds) != declared {
            let narrowed = self
                .narrowed
                .entry((unknown.quantity.name.clone(), cell))
                .or_insert(UNBOUNDED);
            *narrowed = intersect(*narrowed, bounds);
        }
        limits.is_some_and(|limits| limits.iter().all(|&limit| !graph.varies(limit)))
    }
}
