//! When each observation was made, whether or not its term has a subscript of time.

use std::cell::LazyCell;
use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use rustc_hash::FxHashMap;

use super::response::{Place, Responses};
use super::{Axis, Cells, Member, Model, Term, TermKind, Units};
use crate::graph::{Node, Stage};

/// A data array whose cells are members of a dimension, as in `when[haul] in year`.
pub struct Factor {
    pub cells: Cells,
    pub of: Arc<Axis>,
    /// `None` where it is missing.
    pub keys: Vec<Option<i64>>,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum When {
    At(i64),
    /// Neither its data nor its distribution have anything to do with time.
    Timeless,
    /// Its data have no time, and its distribution reads several, of which this is the latest.
    Unclear(i64),
}

/// The statements of one `observe`. Empty for any other term.
#[derive(Default)]
pub struct Timing {
    pub when: Vec<When>,
    /// The subscript, other than time, each of whose members has one time: the rows of a file, say.
    own_axis: Option<usize>,
}

pub struct Timeline<'a> {
    model: &'a Model,
    /// For each term.
    pub terms: Vec<Timing>,
    /// Those with one subscript, by its dimension. Each gives the factor's key for a member's key.
    factors: BTreeMap<&'a str, Vec<(&'a Axis, Column)>>,
    /// For each table that was read and has a column of times, that of each row.
    row_times: Vec<Option<Vec<Option<i64>>>>,
}

/// The first and the last time that a node reads.
type Reach = Option<(i64, i64)>;

fn join(a: Reach, b: Reach) -> Reach {
    a.zip(b)
        .map(|(a, b)| (a.0.min(b.0), a.1.max(b.1)))
        .or(a)
        .or(b)
}

impl<'a> Timeline<'a> {
    /// `None` if the spec marks no dimension as time.
    pub fn new(model: &'a Model) -> Option<Self> {
        let time = model.time()?;
        let mut factors = BTreeMap::<_, Vec<_>>::new();
        for factor in &model.factors {
            if let [axis] = &factor.cells.axes[..] {
                let key = |(cell, key): (usize, &Option<i64>)| {
                    Some((factor.cells.keys(cell)[0], (*key)?))
                };
                let column = factor.keys.iter().enumerate().filter_map(key).collect();
                factors
                    .entry(axis.name.as_str())
                    .or_default()
                    .push((&*factor.of, column));
            }
        }
        let row_times = model
            .readings
            .iter()
            .map(|each| row_times(&each.table, time));
        let mut timeline = Self {
            model,
            terms: Vec::new(),
            factors,
            row_times: row_times.collect(),
        };
        let (responses, reaches) = (
            Responses::new(model),
            LazyCell::new(|| reach_of_nodes(model)),
        );
        for term in &model.terms {
            let rows = (0..term.statements.len()).filter(|_| term.kind == TermKind::Observe);
            let declared: Vec<_> = rows
                .map(|row| timeline.declared(&responses, term, row))
                .collect();
            let when: Vec<When> = match declared.contains(&None) {
                true => inferred(model, term, time, &declared, &reaches),
                false => declared.into_iter().flatten().map(When::At).collect(),
            };
            let own_axis =
                (0..term.cells.axes.len()).find(|&at| decides_time(&term.cells, at, &when));
            timeline.terms.push(Timing { when, own_axis });
        }
        Some(timeline)
    }

    /// The time of a statement's data, or else of its own subscripts.
    fn declared(&self, responses: &Responses, term: &Term, row: usize) -> Option<i64> {
        let lefts = term.statements[row].left().iter();
        let cells = lefts.flat_map(|left| responses.cells(left));
        let of_data = cells.filter_map(|cell| self.of_datum(responses.places[cell]));
        (of_data.max())
            .or_else(|| term.cells.time(row))
            .or_else(|| self.of_factors(&term.cells, row))
    }

    fn of_datum(&self, (array, cell): Place) -> Option<i64> {
        let data = &self.model.data[array];
        let of_row = || self.row_times[data.reading?].as_ref()?[data.places[cell].0 as usize];
        let cells = &data.quantity.cells;
        cells
            .time(cell)
            .or_else(|| self.of_factors(cells, cell).max(of_row()))
    }

    fn factors_of(&self, axis: &Axis) -> impl Iterator<Item = &(&'a Axis, Column)> {
        self.factors.get(axis.name.as_str()).into_iter().flatten()
    }

    /// Of several, such as a tag's release and its recapture, the latest is when it was seen.
    fn of_factors(&self, cells: &Cells, cell: usize) -> Option<i64> {
        let times = cells
            .axes
            .iter()
            .zip(cells.keys(cell))
            .flat_map(|(axis, key)| {
                let times = self.factors_of(axis).filter(|each| each.0.time);
                times.filter_map(|each| each.1.get(key))
            });
        times.max().copied()
    }

    /// Each statement that counts, as its term, its place in that, and its time.
    pub fn counted(&self) -> impl Iterator<Item = (&'a Term, usize, When)> {
        self.model
            .terms
            .iter()
            .zip(&self.terms)
            .flat_map(|(term, timing)| {
                let rows = timing.when.iter().enumerate();
                let rows = rows.filter(|(row, _)| term.statements[*row].is_counted());
                rows.map(move |(row, when)| (term, row, *when))
            })
    }

    /// What tells a statement's series from the others of its term. For rows of a file, that is their factors.
    pub fn series(&self, term: usize, row: usize) -> Vec<Member> {
        let (cells, mut series) = (&self.model.terms[term].cells, Vec::new());
        for (at, (axis, key)) in cells.axes.iter().zip(cells.keys(row)).enumerate() {
            if self.terms[term].own_axis == Some(at) {
                let others = self.factors_of(axis).filter(|each| !each.0.time);
                series.extend(others.filter_map(|(of, keys)| Some(of.member(*keys.get(key)?))));
            } else if !axis.time {
                series.push(axis.member(*key));
            }
        }
        series
    }

    fn is_crossed_with_time(&self, axis: &Arc<Axis>) -> bool {
        let data = self.model.data.iter().map(|each| &each.quantity);
        let mut arrays = self
            .model
            .quantities()
            .chain(&self.model.equations)
            .chain(data);
        arrays.any(|array| {
            array.cells.time_position().is_some()
                && array.cells.axes.iter().any(|each| Arc::ptr_eq(each, axis))
        })
    }

    /// The members of other dimensions that files cut at `last` would not have, by dimension.
    pub fn members_after(&self, last: i64) -> Vec<(String, BTreeSet<Member>)> {
        let mut earliest = BTreeMap::<(&str, i64), i64>::new();
        for (term, timing) in self.model.terms.iter().zip(&self.terms) {
            // Ages that were each seen once, along a cohort, are still ages of every year.
            let Some(at) = timing
                .own_axis
                .filter(|&at| !self.is_crossed_with_time(&term.cells.axes[at]))
            else {
                continue;
            };
            let axis = &term.cells.axes[at];
            let seen: FxHashMap<_, _> = times_by_key(&term.cells, at, &timing.when).collect();
            // A column that holds those times also has them where the observation is missing.
            let agrees =
                |column: &Column| seen.iter().all(|(key, time)| column.get(key) == Some(time));
            let times = columns(self.model, axis).find(agrees).unwrap_or(seen);
            for (key, time) in times {
                let known = earliest.entry((&axis.name, key)).or_insert(time);
                *known = time.min(*known);
            }
        }
        let others = self.model.dimensions.iter().filter(|axis| !axis.time);
        let late = others.map(|axis| {
            let is_late = |key: &&i64| {
                let factors = self.factors_of(axis).filter(|each| each.0.time);
                let times = factors.filter_map(|each| each.1.get(key));
                times
                    .chain(earliest.get(&(axis.name.as_str(), **key)))
                    .any(|&time| time > last)
            };
            (
                axis.name.clone(),
                axis.keys
                    .iter()
                    .filter(is_late)
                    .map(|&key| axis.member(key))
                    .collect(),
            )
        });
        late.filter(|each: &(_, BTreeSet<_>)| !each.1.is_empty())
            .collect()
    }
}

/// A whole number for each member of a dimension, by its key.
type Column = FxHashMap<i64, i64>;

/// The members themselves, and each array of whole numbers over that dimension alone.
fn columns(model: &Model, axis: &Arc<Axis>) -> impl Iterator<Item = Column> {
    let own = axis
        .is_whole_numbers()
        .then(|| axis.keys.iter().map(|&key| (key, key)).collect());
    let arrays = model.data.iter().map(|data| &data.quantity);
    let arrays =
        arrays.filter(|each| matches!(&each.cells.axes[..], [only] if Arc::ptr_eq(only, axis)));
    own.into_iter().chain(arrays.filter_map(|array| {
        let values = array
            .nodes
            .iter()
            .map(|&node| model.graph.value(node))
            .enumerate();
        values
            .map(|(cell, value)| {
                (value.fract() == 0.0).then(|| (array.cells.keys(cell)[0], value as i64))
            })
            .collect()
    }))
}

/// From the column of the time dimension's name, if that holds any of its members.
fn row_times(table: &crate::data::Table, time: &Axis) -> Option<Vec<Option<i64>>> {
    let units = time.units.unwrap_or(Units::WHOLE);
    let read = units.reader(table, table.column(&time.name)?);
    let key = |value: f64| {
        units
            .key(value)
            .unwrap_or((value * units.keys_per_unit) as i64)
    };
    let times: Vec<_> = (0..table.rows()).map(|row| read(row).map(key)).collect();
    let is_member = |key: &i64| time.keys.binary_search(key).is_ok();
    times.iter().flatten().any(is_member).then_some(times)
}

fn times_by_key(cells: &Cells, axis: usize, when: &[When]) -> impl Iterator<Item = (i64, i64)> {
    when.iter()
        .enumerate()
        .filter_map(move |(row, when)| match when {
            When::At(time) => Some((cells.keys(row)[axis], *time)),
            _ => None,
        })
}

fn decides_time(cells: &Cells, axis: usize, when: &[When]) -> bool {
    let mut times = FxHashMap::default();
    !cells.axes[axis].time
        && times_by_key(cells, axis, when)
            .all(|(key, time)| *times.entry(key).or_insert(time) == time)
        && times.values().min() < times.values().max()
}

/// Fills in the times that the data do not declare: from a column that holds times, or else from those
/// that each right side reads.
fn inferred(
    model: &Model,
    term: &Term,
    time: &Axis,
    known: &[Option<i64>],
    nodes: &[Reach],
) -> Vec<When> {
    /// Numbers this large that are all members of time are years, and no mere count of rows.
    const LEAST_YEAR: i64 = 1000;
    let reach = |statement: &super::Statement| {
        statement
            .right()
            .iter()
            .map(|node| nodes[node.index()])
            .fold(None, join)
    };
    let reaches: Vec<Reach> = term.statements.iter().map(reach).collect();
    let by_statement = term.cells.axes.iter().enumerate().flat_map(|(at, axis)| {
        let keys = move || (0..known.len()).map(move |row| term.cells.keys(row)[at]);
        // A plain range has no members but those of the term.
        let own = axis.keys.is_empty().then(|| keys().collect());
        let others = columns(model, axis)
            .filter_map(move |column| keys().map(|key| column.get(&key).copied()).collect());
        own.into_iter().chain(others)
    });
    let holds_times = |values: &Vec<i64>| {
        let is_year = |value: &i64| *value >= LEAST_YEAR && time.keys.binary_search(value).is_ok();
        let is_read = |(value, reach): (&i64, &Reach)| {
            reach.is_some_and(|(first, last)| [first, last].contains(value))
        };
        let varies = values.iter().any(|value| *value != values[0]);
        (varies && values.iter().all(is_year)) || values.iter().zip(&reaches).all(is_read)
    };
    let own = by_statement
        .filter(holds_times)
        .max_by_key(|values| values.iter().sum::<i64>());
    let when = |(row, known): (usize, &Option<i64>)| match (
        known.or(own.as_ref().map(|times| times[row])),
        reaches[row],
    ) {
        (Some(time), _) => When::At(time),
        (None, Some((first, last))) if first == last => When::At(last),
        (None, Some((_, last))) => When::Unclear(last),
        (None, None) => When::Timeless,
    };
    known.iter().enumerate().map(when).collect()
}

/// A cell of an array over time reads its own time, whatever it is computed from.
fn reach_of_nodes(model: &Model) -> Vec<Reach> {
    let graph = &model.graph;
    let mut reaches: Vec<Reach> = vec![None; graph.len()];
    let unknowns = model.unknowns.iter().map(|each| &each.quantity);
    let data = model.data.iter().map(|each| &each.quantity);
    for quantity in unknowns.chain(data).chain(&model.equations) {
        let Some(at) = quantity.cells.time_position() else {
            continue;
        };
        let mut own = FxHashMap::<Node, Reach>::default();
        for (cell, &node) in quantity.nodes.iter().enumerate() {
            let (time, reach) = (quantity.cells.keys(cell)[at], own.entry(node).or_default());
            *reach = join(*reach, Some((time, time)));
        }
        // One node may be the cell of every year, and then says nothing of which.
        for (node, reach) in own
            .into_iter()
            .filter(|(node, _)| graph.stage(*node) != Stage::Constant)
        {
            reaches[node.index()] =
                reaches[node.index()].or(reach.filter(|(first, last)| first == last));
        }
    }
    for node in graph.nodes() {
        let read = || {
            graph
                .arguments(node)
                .iter()
                .map(|each| reaches[each.index()])
                .fold(None, join)
        };
        reaches[node.index()] = reaches[node.index()].or_else(read);
    }
    reaches
}
