//! Turns drawn observations into new cells of the data files.

use rustc_hash::FxHashMap;

use super::Draw;
use crate::diagnostic::Diagnostic;
use crate::graph::{Node, Op};
use crate::model::{Model, Term, TermKind};

/// A row, a column and the new number there.
pub type Change = (u32, u32, f64);

/// A data cell: one of [`Model::data`], and a cell of it.
pub type Place = (usize, usize);

/// A left side that is computed from the data, such as a catch rate.
struct Derived {
    /// The nodes that it is computed through, oldest first.
    path: Vec<Node>,
    /// The cells of one array, which are scaled together to give the drawn value.
    cells: Vec<Node>,
}

pub struct Tables<'a> {
    model: &'a Model,
    places: FxHashMap<Node, Place>,
    derived: FxHashMap<Node, Derived>,
}

impl<'a> Tables<'a> {
    /// Data that the spec itself lists count only if `inline`.
    pub fn new(model: &'a Model, inline: bool) -> Self {
        let mut places = FxHashMap::default();
        for (array, data) in model
            .data
            .iter()
            .enumerate()
            .filter(|(_, data)| inline || data.reading.is_some())
        {
            places.extend(
                data.quantity
                    .nodes
                    .iter()
                    .enumerate()
                    .map(|(cell, &node)| (node, (array, cell))),
            );
        }
        let statements = || {
            model
                .terms
                .iter()
                .flat_map(|term| term.statements.iter().map(move |each| (term, each)))
        };
        let observed = statements().filter(|(term, _)| term.kind == TermKind::Observe);
        let lefts: Vec<Node> = observed
            .flat_map(|(_, statement)| statement.left())
            .copied()
            .collect();
        let paths: Vec<(Node, Vec<Node>)> = lefts
            .iter()
            .map(|&left| (left, ancestors(model, left)))
            .collect();

        // A cell may be changed only if nothing else in the objective reads it.
        let read = model
            .graph
            .reached_from(statements().flat_map(|(term, statement)| match term.kind {
                TermKind::Observe => statement.nodes[statement.width as usize..].to_vec(),
                _ => vec![statement.value],
            }));
        let mut readers = vec![0u32; model.graph.len()];
        paths
            .iter()
            .flat_map(|(_, path)| path)
            .for_each(|node| readers[node.index()] += 1);
        let mut derived = FxHashMap::default();
        for (left, path) in paths
            .into_iter()
            .filter(|(left, _)| !places.contains_key(left))
        {
            let mut arrays = std::collections::BTreeMap::<usize, Vec<Node>>::new();
            for node in path
                .iter()
                .filter(|node| readers[node.index()] == 1 && !read[node.index()])
            {
                places
                    .get(node)
                    .into_iter()
                    .for_each(|place| arrays.entry(place.0).or_default().push(*node));
            }
            let candidates = arrays.into_values().map(|cells| Derived {
                path: path.clone(),
                cells,
            });
            // Catch rather than effort: the array that the left side grows with.
            let chosen = candidates.min_by_key(|each| each.at(model, 2.0) <= each.at(model, 1.0));
            derived.extend(chosen.map(|chosen| (left, chosen)));
        }
        Self {
            model,
            places,
            derived,
        }
    }

    /// The changes to the table of each of [`Model::readings`], and the terms that could not be written.
    pub fn changes(&self, draw: &Draw) -> (Vec<Vec<Change>>, Vec<&'a Term>) {
        let (cells, lost) = self.cells(draw);
        let mut changes = vec![Vec::new(); self.model.readings.len()];
        for ((array, cell), value) in cells {
            let data = &self.model.data[array];
            if let Some(reading) = data.reading {
                changes[reading].push((data.places[cell].0, data.places[cell].1, value));
            }
        }
        (changes, lost)
    }

    /// The new value of each data cell, and the terms whose draws no cell can hold.
    pub fn cells(&self, draw: &Draw) -> (Vec<(Place, f64)>, Vec<&'a Term>) {
        let (model, mut cells) = (self.model, Vec::new());
        let mut write = |node: Node, value: f64| cells.push((self.places[&node], value));
        let mut lost = rustc_hash::FxHashSet::default();
        for &(node, value) in &draw.observed {
            let scaling = || {
                self.derived
                    .get(&node)
                    .and_then(|each| Some((each, each.factor_for(model, value)?)))
            };
            if self.places.contains_key(&node) && value.is_finite() {
                write(node, value);
            } else if let Some((derived, factor)) = scaling() {
                derived
                    .cells
                    .iter()
                    .for_each(|&cell| write(cell, derived.scaled(model, cell, factor)));
            } else {
                lost.insert(node);
            }
        }
        let is_lost = |term: &&Term| {
            term.statements
                .iter()
                .flat_map(|each| each.left())
                .any(|node| lost.contains(node))
        };
        (cells, model.terms.iter().filter(is_lost).collect())
    }
}

pub fn unwritten(term: &Term) -> Diagnostic {
    let message = format!(
        "some draws of `{}` have no cell of a data file to go in, so those cells are the originals",
        term.name
    );
    Diagnostic::warning("not_simulated", message).at(&term.span, "").help(
        "observations.csv has every draw; to have them in the files, observe a column that is read from a file",
    )
}

/// A node and all that it is computed from, oldest first.
fn ancestors(model: &Model, node: Node) -> Vec<Node> {
    let (mut found, mut work) = (std::collections::BTreeSet::new(), vec![node]);
    while let Some(node) = work.pop() {
        if found.insert(node) {
            work.extend(model.graph.arguments(node));
        }
    }
    found.into_iter().collect()
}

impl Derived {
    /// Cells that are all zero become the factor itself.
    fn scaled(&self, model: &Model, cell: Node, factor: f64) -> f64 {
        let all_zero = self
            .cells
            .iter()
            .all(|&each| model.graph.value(each) == 0.0);
        factor
            * if all_zero {
                1.0
            } else {
                model.graph.value(cell)
            }
    }

    fn at(&self, model: &Model, factor: f64) -> f64 {
        let mut values: Vec<f64> = Vec::with_capacity(self.path.len());
        for &node in &self.path {
            let earlier = |each: Node| {
                self.path
                    .binary_search(&each)
                    .map_or(f64::NAN, |at| values[at])
            };
            values.push(match model.graph.op(node) {
                Op::Leaf if self.cells.binary_search(&node).is_ok() => {
                    self.scaled(model, node, factor)
                }
                Op::Leaf => model.graph.value(node),
                _ => model.graph.compute(node, earlier),
            });
        }
        values[values.len() - 1]
    }

    /// By secant steps, halved wherever the left side does not exist.
    fn factor_for(&self, model: &Model, wanted: f64) -> Option<f64> {
        let miss = |factor: f64| self.at(model, factor) - wanted;
        let tolerance = 1e-12
            * wanted
                .abs()
                .max(model.graph.value(self.path[self.path.len() - 1]).abs());
        if miss(0.0) == 0.0 {
            return Some(0.0);
        }
        let (mut factor, mut missed, mut step) = (1.0, miss(1.0), 0.01);
        for _ in 0..200 {
            if missed.abs() <= tolerance {
                return Some(factor);
            }
            let next = miss(factor + step);
            if next.is_finite() {
                (factor, missed, step) = (factor + step, next, next * step / (missed - next));
            } else {
                step /= 2.0;
            }
        }
        None
    }
}
