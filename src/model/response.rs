//! Which data cells each observation stands for, however its left side is written.
//!
//! A new value of `log(r / s)` must go somewhere. It goes in `r`, so that whatever else reads `r` sees it.

use std::collections::{BTreeMap, BTreeSet};

use rustc_hash::{FxHashMap, FxHashSet};

use super::{Model, Statement, TermKind};
use crate::distribution::Family;
use crate::graph::{Graph, Node, Op, Stage};

/// A data cell: one of [`Model::data`], and a cell of it.
pub type Place = (usize, usize);

/// A left side that is computed from the data, such as a catch rate.
pub struct Response {
    /// Cells of one array, which are scaled together to give it a new value.
    pub cells: Vec<Node>,
    /// The nodes from those cells to the left side, oldest first.
    path: Vec<Node>,
    /// The other data that the path reads.
    pub inputs: Vec<Node>,
    /// Totals of its own array, as in `x / sum(x)`. They keep their first values while it is solved.
    totals: Vec<Node>,
    /// Whether other statements draw its cells first, as shares of it.
    pub rescales: bool,
}

pub struct Responses {
    pub places: FxHashMap<Node, Place>,
    /// A left side that is not here is a datum itself, or has no cell of its own.
    pub derived: FxHashMap<Node, Response>,
}

impl Response {
    /// Gives the cells in `values` what makes the left side `wanted`. False, with no change, if nothing does.
    pub fn solve(&self, graph: &Graph, values: &mut [f64], wanted: f64) -> bool {
        let before: Vec<f64> = self.cells.iter().map(|cell| values[cell.index()]).collect();
        let all_zero = before.iter().all(|&value| value == 0.0);
        let mut miss = |factor: f64| {
            for (cell, &value) in self.cells.iter().zip(&before) {
                values[cell.index()] = factor * if all_zero { 1.0 } else { value };
            }
            self.left(graph, values) - wanted
        };
        let tolerance = 1e-12 * wanted.abs().max((miss(1.0) + wanted).abs());
        // Most left sides are linear in the cells or in their logs, and then one step is exact.
        let found = miss(0.0) == 0.0
            || secant(&mut miss, 1.0, tolerance, 3)
            || secant(&mut |log| miss(log.exp()), 0.0, tolerance, 60)
            || secant(&mut miss, 1.0, tolerance, 200);
        if !found {
            miss(f64::from(!all_zero));
        }
        found
    }

    fn left(&self, graph: &Graph, values: &mut [f64]) -> f64 {
        for &node in &self.path {
            let value = |each: Node| match self.totals.contains(&each) {
                true => graph.value(each),
                false => values[each.index()],
            };
            values[node.index()] = graph.compute(node, value);
        }
        self.path
            .last()
            .map_or(f64::NAN, |left| values[left.index()])
    }
}

/// Whether it finds a root, at which `miss` was then last called. A step is halved where `miss` does not exist.
fn secant(miss: &mut dyn FnMut(f64) -> f64, mut x: f64, tolerance: f64, most: usize) -> bool {
    let (mut missed, mut step) = (miss(x), 0.25);
    for _ in 0..most {
        if missed.abs() <= tolerance || !f64::is_finite(step) {
            break;
        }
        match miss(x + step) {
            next if next.is_finite() => {
                (x, missed, step) = (x + step, next, next * step / (missed - next))
            }
            _ => step /= 2.0,
        }
    }
    missed.abs() <= tolerance
}

/// None, one, or several of something.
#[derive(Clone, Copy, PartialEq)]
enum Count {
    None,
    One(Node),
    Several,
}

impl Count {
    fn and(self, other: Self) -> Self {
        match (self, other) {
            (Self::None, only) | (only, Self::None) => only,
            (a, b) if a == b => a,
            _ => Self::Several,
        }
    }
}

/// Finds the cells of each left side in turn.
struct Chooser<'a> {
    model: &'a Model,
    places: &'a FxHashMap<Node, Place>,
    /// The left sides that each node is part of.
    lefts: Vec<Count>,
    /// The data cells that each node is made from, and a bit for the array of each.
    sources: Vec<(Count, u64)>,
    /// By anything in the objective but a left side.
    is_read: Vec<bool>,
    /// The cells that have been chosen, each with whether only its share of a total matters.
    taken: FxHashMap<Node, bool>,
    values: Vec<f64>,
}

impl Responses {
    pub fn new(model: &Model) -> Self {
        let (graph, mut places) = (&model.graph, FxHashMap::default());
        for (array, data) in model.data.iter().enumerate() {
            let cells = data.quantity.nodes.iter().enumerate();
            let cells = cells.filter(|(_, node)| graph.stage(**node) == Stage::Data);
            places.extend(cells.map(|(cell, &node)| (node, (array, cell))));
        }
        let (mut taken, mut computed) = (FxHashMap::default(), Vec::new());
        for term in model.observed_terms() {
            let is_share = term.family.is_some_and(Family::is_composition);
            for statement in &term.statements {
                for &left in statement.left() {
                    match graph.op(left) {
                        Op::Leaf => drop(taken.insert(left, is_share)),
                        _ => computed.push((left, statement, is_share)),
                    }
                }
            }
        }
        let mut derived = FxHashMap::default();
        if !computed.is_empty() {
            let lefts: FxHashSet<Node> = computed.iter().map(|each| each.0).collect();
            let mut chooser = Chooser::new(model, &places, &lefts, taken);
            // Shares come first. A total can then scale their cells together, and leave the shares as drawn.
            for opens_totals in [false, true] {
                for &(left, statement, is_share) in &computed {
                    let is_closed = |chooser: &Chooser, node: Node| match opens_totals {
                        false => chooser.is_shared_total(node),
                        true => {
                            node != left && lefts.contains(&node) && chooser.is_shared_total(node)
                        }
                    };
                    if !derived.contains_key(&left) {
                        let ancestors = chooser.ancestors(left, |node| is_closed(&chooser, node));
                        let found = chooser.choose(ancestors, statement, is_share, opens_totals);
                        derived.extend(found.map(|response| (left, response)));
                    }
                }
            }
        }
        Self { places, derived }
    }

    /// For each cell that is observed, the cells of other arrays that were read from the same place in a file.
    /// One that its own distribution reads is left out: that is the truth of which it is a measurement.
    pub fn twins(&self, model: &Model) -> FxHashMap<Node, Vec<Node>> {
        let observed = model
            .observed_terms()
            .flat_map(|term| &term.statements)
            .flat_map(|statement| {
                let cells = statement.left().iter().flat_map(|left| self.cells(left));
                cells.map(move |&cell| (cell, statement))
            });
        let observed: FxHashMap<Node, &Statement> = observed.collect();
        let tables: Vec<_> = model
            .readings
            .iter()
            .map(|each| (&each.path, each.table.name()))
            .collect();
        let cells = || {
            let read = model
                .data
                .iter()
                .filter_map(|data| Some((&tables[data.reading?], data)));
            read.flat_map(|(table, data)| {
                data.places
                    .iter()
                    .map(move |place| (table, place))
                    .zip(&data.quantity.nodes)
            })
        };
        let mut others = FxHashMap::<_, Vec<Node>>::default();
        for (place, &node) in cells()
            .filter(|(_, node)| !observed.contains_key(node) && self.places.contains_key(node))
        {
            others.entry(place).or_default().push(node);
        }
        let twins = cells().filter_map(|(place, node)| {
            let (right, mut twins) = (observed.get(node)?.right(), others.remove(&place)?);
            twins.retain(|&twin| depends_on(&model.graph, right, &[twin]) != Some(true));
            Some((*node, twins))
        });
        twins.collect()
    }

    /// The data cells that a left side stands for.
    pub fn cells<'a>(&'a self, left: &'a Node) -> &'a [Node] {
        match self.derived.get(left) {
            Some(response) => &response.cells,
            None if self.places.contains_key(left) => std::slice::from_ref(left),
            None => &[],
        }
    }
}

/// What a left side is computed through, oldest first, and the nodes at which that search stopped.
type Ancestors = (Vec<Node>, Vec<Node>);

impl<'a> Chooser<'a> {
    fn new(
        model: &'a Model,
        places: &'a FxHashMap<Node, Place>,
        computed: &FxHashSet<Node>,
        taken: FxHashMap<Node, bool>,
    ) -> Self {
        let graph = &model.graph;
        let data = || {
            graph
                .nodes()
                .filter(|&node| graph.stage(node) == Stage::Data)
        };
        let (mut lefts, mut sources) = (
            vec![Count::None; graph.len()],
            vec![(Count::None, 0); graph.len()],
        );
        computed
            .iter()
            .for_each(|&left| lefts[left.index()] = Count::One(left));
        for node in data().rev() {
            for each in graph.arguments(node) {
                lefts[each.index()] = lefts[each.index()].and(lefts[node.index()]);
            }
        }
        for node in data() {
            let own = places
                .get(&node)
                .map(|place| (Count::One(node), 1 << (place.0 % 64)));
            let arguments = graph
                .arguments(node)
                .iter()
                .map(|each| sources[each.index()]);
            sources[node.index()] = arguments.fold(own.unwrap_or((Count::None, 0)), |a, b| {
                (a.0.and(b.0), a.1 | b.1)
            });
        }
        let read = model.terms.iter().flat_map(|term| {
            term.statements
                .iter()
                .flat_map(|statement| match term.kind {
                    TermKind::Observe => statement.right(),
                    _ => std::slice::from_ref(&statement.value),
                })
        });
        Self {
            model,
            places,
            lefts,
            sources,
            is_read: graph.reached_from(read.copied()),
            taken,
            values: graph.values(Stage::Data).into_owned(),
        }
    }

    fn is_shared_total(&self, node: Node) -> bool {
        self.lefts[node.index()] == Count::Several && self.sources[node.index()].0 == Count::Several
    }

    fn ancestors(&self, left: Node, is_closed: impl Fn(Node) -> bool) -> Ancestors {
        let graph = &self.model.graph;
        let (mut open, mut closed, mut work) = (BTreeSet::new(), BTreeSet::new(), vec![left]);
        while let Some(node) = work.pop() {
            if is_closed(node) {
                closed.insert(node);
            } else if graph.stage(node) == Stage::Data && open.insert(node) {
                work.extend(graph.arguments(node));
            }
        }
        (open.into_iter().collect(), closed.into_iter().collect())
    }

    fn choose(
        &mut self,
        ancestors: Ancestors,
        statement: &Statement,
        is_share: bool,
        may_rescale: bool,
    ) -> Option<Response> {
        let mut arrays = BTreeMap::<usize, Vec<Node>>::new();
        for node in &ancestors.0 {
            let is_free = |&of_shares: &bool| of_shares && may_rescale && !is_share;
            if let Some(place) = self
                .places
                .get(node)
                .filter(|_| self.taken.get(node).is_none_or(is_free))
            {
                arrays.entry(place.0).or_default().push(*node);
            }
        }
        let is_only = arrays.len() == 1;
        let candidates = arrays.into_iter().map(|(array, cells)| {
            let cells = self.narrow(array, cells, &ancestors, may_rescale);
            let response = self.response(array, cells, &ancestors);
            let any =
                |test: &dyn Fn(usize) -> bool| response.cells.iter().any(|cell| test(cell.index()));
            let is_read = any(&|cell| self.is_read[cell]);
            // Not what the statement is conditional on; then what is its alone; then catch rather than effort.
            let rank = (
                is_read
                    && !is_only
                    && depends_on(&self.model.graph, statement.right(), &response.cells)
                        == Some(true),
                any(&|cell| self.lefts[cell] == Count::Several),
                is_read,
                self.model.data[array].reading.is_none(),
            );
            ((rank, !self.grows(&response)), response)
        });
        let (_, response) = candidates.min_by_key(|each| each.0)?;
        let is_share = is_share || !response.totals.is_empty();
        self.taken
            .extend(response.cells.iter().map(|&cell| (cell, is_share)));
        Some(response)
    }

    /// Of one array's cells: a difference belongs to the latest, or else to those that it grows with.
    fn narrow(
        &mut self,
        array: usize,
        mut cells: Vec<Node>,
        ancestors: &Ancestors,
        keeps_shares: bool,
    ) -> Vec<Node> {
        const MOST_TRIED_ALONE: usize = 64;
        let layout = &self.model.data[array].quantity.cells;
        let time = |cell: &Node| layout.time(self.places[cell].1);
        // But the base year of an index is in every left side, and is none of them.
        let is_own = |cell: &&Node| self.lefts[cell.index()] != Count::Several;
        let own: Vec<Node> = cells.iter().filter(is_own).copied().collect();
        let (latest, latest_own) = (cells.iter().map(time).max(), own.iter().map(time).max());
        match latest.flatten().zip(latest_own.flatten()) {
            Some((latest, latest_own)) if latest > latest_own + 1 => cells = own,
            _ => cells.retain(|cell| Some(time(cell)) == latest),
        }
        if keeps_shares || !(2..=MOST_TRIED_ALONE).contains(&cells.len()) {
            return cells;
        }
        let mut rising = cells.clone();
        rising.retain(|&cell| self.grows(&self.response(array, vec![cell], ancestors)));
        if rising.is_empty() { cells } else { rising }
    }

    fn response(&self, array: usize, cells: Vec<Node>, (open, closed): &Ancestors) -> Response {
        let graph = &self.model.graph;
        let (mut moved, mut path) = (FxHashSet::from_iter(cells.iter().copied()), Vec::new());
        for &node in open {
            if graph
                .arguments(node)
                .iter()
                .any(|each| moved.contains(each))
            {
                moved.insert(node);
                path.push(node);
            }
        }
        let read = path.iter().flat_map(|&node| graph.arguments(node)).copied();
        let read = read.filter(|node| !moved.contains(node) && graph.stage(*node) == Stage::Data);
        // A running total, as in `before + x`, holds only other cells, and is an input.
        let is_total = |node: &Node| {
            let has_array = self.sources[node.index()].1 & (1 << (array % 64)) != 0;
            closed.contains(node) && depends_on(graph, &[*node], &cells).unwrap_or(has_array)
        };
        let (totals, inputs) = read
            .collect::<BTreeSet<_>>()
            .into_iter()
            .partition(is_total);
        let rescales = cells.iter().any(|cell| self.taken.contains_key(cell));
        Response {
            cells,
            path,
            inputs,
            totals,
            rescales,
        }
    }

    fn grows(&mut self, response: &Response) -> bool {
        let graph = &self.model.graph;
        let [higher, first] = [1e-3, 0.0].map(|share| {
            for &cell in &response.cells {
                let value = graph.value(cell);
                self.values[cell.index()] =
                    value + share * if value == 0.0 { 1.0 } else { value.abs() };
            }
            response.left(graph, &mut self.values)
        });
        higher > first
    }
}

/// `cells` are in order, and nothing older can depend on them. `None` if the search grows long.
fn depends_on(graph: &Graph, nodes: &[Node], cells: &[Node]) -> Option<bool> {
    const LONGEST_SEARCH: usize = 500;
    graph.depends_on(nodes, cells, LONGEST_SEARCH)
}
