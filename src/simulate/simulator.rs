//! Draws new observations, and new random effects, from a model's `~` statements.

use rustc_hash::{FxHashMap, FxHashSet};

use super::errors::{Errors, Source, sources};
use super::order::{Step, order};
use crate::diagnostic::Diagnostic;
use crate::distribution::Family;
use crate::estimate::StatementValues;
use crate::graph::{Node, Stage};
use crate::math::Random;
use crate::model::{Model, Place, Responses, Shape, Term, TermKind, Unknown};
use crate::words::list;

/// Which unknowns are drawn anew from their `process`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Effects {
    Kept,
    Random,
    /// Parameters with a `process` too, such as recruitment deviations.
    Every,
}

pub struct Simulator<'a> {
    model: &'a Model,
    /// Of every node, at the parameters to simulate from.
    values: Vec<f64>,
    sources: Vec<Source>,
    responses: Responses,
    /// For a cell that is drawn, the cells of other arrays that were read from the same place in a file.
    twins: FxHashMap<Node, Vec<Node>>,
    /// In an order in which whatever a statement reads has already been drawn.
    steps: Vec<Step>,
    /// The cells of the unknowns that are drawn.
    effects: FxHashMap<Node, (&'a Unknown, usize)>,
    pub warnings: Vec<Diagnostic>,
}

/// One simulated data set.
pub struct Draw {
    /// The new data cells. A left side that no cell can hold is here itself.
    pub observed: Vec<(Node, f64)>,
    /// The new value of each unknown that was drawn, and of its coordinates.
    pub effects: Vec<(Node, f64)>,
}

impl<'a> Simulator<'a> {
    /// `values` holds every node's value at the parameters to simulate from.
    pub fn new(
        model: &'a Model,
        values: Vec<f64>,
        errors: Errors,
        effects: Effects,
    ) -> Result<Self, Diagnostic> {
        if !model.observed_terms().any(|term| term.count() > 0) {
            let message = "the spec has no observations to draw anew";
            let advice = "write the data's terms with `observe`; a `penalty` has no distribution \
                          to draw from";
            return Err(Diagnostic::error("nothing_observed", message).help(advice));
        }
        let is_drawn = |term: &&Term| {
            term.kind == TermKind::Observe
                || effects != Effects::Kept && term.kind == TermKind::Process
        };
        if let Some(term) = model
            .terms
            .iter()
            .filter(is_drawn)
            .find(|term| term.family == Some(Family::Custom))
        {
            let message = format!(
                "`{}` has a custom density, which has no simulator",
                term.name
            );
            let advice = "write it with one of the distributions, or a `mixture` of them; `redd profile` and `redd sample` need no simulator";
            return Err(Diagnostic::error("no_simulator", message)
                .at(&term.span, "")
                .help(advice));
        }
        let (responses, mut warnings) = (Responses::new(model), Vec::new());
        let mut simulator = Self {
            model,
            sources: sources(model, &values, errors, &mut warnings),
            twins: responses.twins(model),
            responses,
            values,
            steps: Vec::new(),
            effects: FxHashMap::default(),
            warnings,
        };
        let drawn = simulator.drawn_statements(effects);
        let mut followers = simulator.twins.clone();
        for left in simulator.effects.keys() {
            let inputs = simulator.inputs_behind(left, &simulator.values);
            followers.insert(*left, inputs.into_iter().map(|input| input.0).collect());
        }
        simulator.steps = order(model, &simulator.responses, &followers, &drawn);
        simulator.warnings.extend(simulator.undrawn(effects));
        Ok(simulator)
    }

    fn drawn_statements(&mut self, effects: Effects) -> Vec<(u32, u32)> {
        let mut unknowns = FxHashMap::default();
        for unknown in &self.model.unknowns {
            for (cell, &node) in unknown.quantity.nodes.iter().enumerate() {
                unknowns.extend((!unknown.cells[cell].fixed).then_some((node, (unknown, cell))));
            }
        }
        let (mut drawn, mut kept) = (Vec::new(), Vec::new());
        for (position, term) in (0..).zip(&self.model.terms) {
            for (row, statement) in (0..).zip(&term.statements) {
                if term.kind == TermKind::Observe {
                    drawn.push((position, row));
                    continue;
                }
                let cells = statement.left().iter().map(|node| unknowns.get(node));
                let Some(cells) = cells
                    .collect::<Option<Vec<_>>>()
                    .filter(|cells| !cells.is_empty())
                else {
                    continue;
                };
                let unknown = cells[0].0;
                let wanted = match effects {
                    Effects::Kept => false,
                    Effects::Random => unknown.random,
                    Effects::Every => unknown.random || term.kind == TermKind::Process,
                };
                let keeps_shape = unknown.shape == Shape::Free
                    || (unknown.shape == Shape::Simplex && term.family == Some(Family::Dirichlet));
                if wanted && keeps_shape {
                    drawn.push((position, row));
                    self.effects.extend(
                        statement
                            .left()
                            .iter()
                            .copied()
                            .zip(cells.into_iter().copied()),
                    );
                } else if wanted && !kept.contains(&&unknown.quantity.name) {
                    kept.push(&unknown.quantity.name);
                }
            }
        }
        if !kept.is_empty() {
            let names = list(kept.iter().map(|name| format!("`{name}`")));
            let message =
                format!("{names} is not drawn anew, as independent draws would not keep its shape");
            self.warnings.push(
                Diagnostic::warning("effects_kept", message).help("it stays at its estimates"),
            );
        }
        drawn
    }

    /// A warning of the effects that were to be drawn anew, and have no `process` of their own to draw from.
    fn undrawn(&self, effects: Effects) -> Option<Diagnostic> {
        let graph = &self.model.graph;
        let processes = self
            .model
            .terms
            .iter()
            .filter(|term| term.kind == TermKind::Process);
        let lefts = processes
            .flat_map(|term| &term.statements)
            .flat_map(|each| each.left());
        let in_process = graph.reached_from(lefts.copied().filter(|_| effects == Effects::Every));
        let unknowns = self
            .model
            .unknowns
            .iter()
            .filter(|each| each.shape == Shape::Free);
        let (mut names, mut first) = (Vec::new(), None);
        for unknown in unknowns.filter(|_| effects != Effects::Kept) {
            let quantity = &unknown.quantity;
            let is_wanted =
                |node: Node| graph.varies(node) && (unknown.random || in_process[node.index()]);
            let kept = (0..quantity.nodes.len()).filter(|&cell| {
                is_wanted(quantity.nodes[cell]) && !self.effects.contains_key(&quantity.nodes[cell])
            });
            let kept: Vec<_> = kept.collect();
            // A bootstrap rightly keeps the start of a walk.
            if kept.is_empty()
                || (effects == Effects::Random && 2 * kept.len() <= quantity.nodes.len())
            {
                continue;
            }
            first.get_or_insert(&quantity.span);
            match kept.len() == quantity.nodes.len() {
                true => names.push(format!("`{}`", quantity.name)),
                false => names.extend(
                    kept.iter()
                        .map(|&cell| format!("`{}`", quantity.cell_name(cell))),
                ),
            }
        }
        let message = format!(
            "not drawn anew, and so kept at the estimates: {}",
            list(names)
        );
        let advice = "to be drawn, a cell must stand alone on the left of a `process`";
        Some(
            Diagnostic::warning("effects_kept", message)
                .at(first?, "")
                .help(advice),
        )
    }

    /// The unknowns' cells that are drawn.
    pub fn drawn_effects(&self) -> impl Iterator<Item = Node> {
        self.effects.keys().copied()
    }

    /// The new value of each data cell, and the terms whose draws no cell can hold. Data that the spec
    /// itself lists count only if `inline`.
    pub fn cells(&self, draw: &Draw, inline: bool) -> (Vec<(Place, f64)>, Vec<&'a Term>) {
        let (mut cells, mut lost) = (Vec::new(), FxHashSet::default());
        let can_hold = |place: &&Place| inline || self.model.data[place.0].reading.is_some();
        for &(node, value) in &draw.observed {
            match self.responses.places.get(&node).filter(can_hold) {
                Some(&place) if value.is_finite() => cells.push((place, value)),
                _ => drop(lost.insert(node)),
            }
        }
        let is_lost = |left: &Node| {
            [left]
                .into_iter()
                .chain(self.responses.cells(left))
                .any(|node| lost.contains(node))
        };
        let terms = self.model.terms.iter().filter(|_| !lost.is_empty());
        let terms = terms.filter(|term| {
            term.statements
                .iter()
                .flat_map(|each| each.left())
                .any(is_lost)
        });
        (cells, terms.collect())
    }

    pub fn draw(&self, random: &mut Random) -> Draw {
        const MOST_TRIES: usize = 1000;
        let mut values = self.values.clone();
        let (mut observed, mut effects) = (Vec::with_capacity(self.steps.len()), Vec::new());
        let (mut numbers, mut new) = (StatementValues::default(), Vec::new());
        for &step in &self.steps {
            let (position, row) = match step {
                Step::Compute(node) => {
                    values[node.index()] =
                        self.model.graph.compute(node, |each| values[each.index()]);
                    continue;
                }
                Step::Draw(position, row) => (position as usize, row as usize),
            };
            let term = &self.model.terms[position];
            let (statement, is_observed) = (&term.statements[row], term.kind == TermKind::Observe);
            numbers.read(statement, &values);

            for _ in 0..MOST_TRIES {
                new = self.sources[position].draw(term, statement, &numbers, random);
                let inside = |(node, value): (&Node, &f64)| {
                    let cell = self
                        .effects
                        .get(node)
                        .map(|&(unknown, cell)| &unknown.cells[cell]);
                    cell.is_none_or(|cell| (cell.lower.value..=cell.upper.value).contains(value))
                };
                if is_observed || statement.left().iter().zip(&new).all(inside) {
                    break;
                }
                new.fill(f64::NAN);
            }
            let written = if is_observed {
                &mut observed
            } else {
                &mut effects
            };
            for (left, &value) in statement.left().iter().zip(&new) {
                self.write(left, value, &mut values, written);
            }
            for left in statement.left().iter().filter(|_| !is_observed) {
                for (input, value) in self.inputs_behind(left, &values) {
                    values[input.index()] = value;
                    effects.push(input);
                }
            }
        }
        // A total may have scaled cells that were drawn before it.
        let with_values = |nodes: Vec<Node>| {
            nodes
                .iter()
                .map(|&node| (node, values[node.index()]))
                .collect()
        };
        Draw {
            observed: with_values(observed),
            effects: with_values(effects),
        }
    }

    /// The inputs that give a drawn effect its value. The graph may read them in its place, as when
    /// the log of a positive effect is its coordinate.
    fn inputs_behind(&self, left: &Node, values: &[f64]) -> Vec<(Node, f64)> {
        let found = self.effects.get(left).map(|&(unknown, cell)| {
            unknown.coordinates_of(cell, |cell| values[unknown.quantity.nodes[cell].index()])
        });
        let inputs = found
            .into_iter()
            .flatten()
            .map(|(at, value)| (self.model.coordinates[at].node, value));
        inputs.filter(|input| input.0 != *left).collect()
    }

    /// Gives a left side its draw, by way of its data cells if they can hold that.
    fn write(&self, left: &Node, value: f64, values: &mut [f64], written: &mut Vec<Node>) {
        let graph = &self.model.graph;
        if graph.stage(*left) == Stage::Constant {
            return;
        }
        let response = self.responses.derived.get(left);
        let solved = response.filter(|response| response.solve(graph, values, value));
        values[left.index()] = value;
        for cell in solved.map_or(std::slice::from_ref(left), |response| &response.cells) {
            let twins = self.twins.get(cell).map_or(&[][..], Vec::as_slice);
            twins
                .iter()
                .for_each(|twin| values[twin.index()] = values[cell.index()]);
            written.push(*cell);
            written.extend(twins);
        }
    }

    /// Every node's value in the world that made this draw.
    pub fn truth(&self, draw: &Draw) -> Vec<f64> {
        let mut values = self.values.clone();
        let given: Vec<_> = draw.effects.iter().chain(&draw.observed).copied().collect();
        self.model
            .graph
            .update(&mut values, &given, Stage::Parameter);
        values
    }
}
