//! Orders units into long batches of one group each.
//!
//! Groups run one after another. In a recurrence, the oldest unit that is ready runs together with
//! every other ready unit of its group. Large groups go a tile at a time, and the furthest downstream
//! that can fill a tile goes first, so that results are read while they are still in cache.

use std::cmp::Reverse;
use std::collections::{BinaryHeap, VecDeque};

use petgraph::algo::kosaraju_scc;
use petgraph::graph::DiGraph;
use rustc_hash::FxHashSet;

use super::fuse::Units;
use crate::graph::Graph;

/// Lists of numbers, stored end to end.
pub struct Lists {
    items: Vec<u32>,
    /// Where each list starts, and where the last ends.
    starts: Vec<u32>,
}

impl Lists {
    fn get(&self, list: usize) -> &[u32] {
        &self.items[self.starts[list] as usize..self.starts[list + 1] as usize]
    }

    pub fn iter(&self) -> impl Iterator<Item = &[u32]> {
        (0..self.starts.len() - 1).map(|list| self.get(list))
    }
}

/// Who waits for whom. A result is known by the last unit that writes it.
struct Dependencies {
    /// For each unit: the result that it writes.
    results: Vec<u32>,
    /// For each result: the units that read it, and how many have yet to write it.
    readers: Lists,
    unwritten: Vec<u32>,
    /// For each unit: the operands that it still waits for.
    awaited: Vec<u32>,
}

impl Dependencies {
    fn new(graph: &Graph, units: &Units) -> Self {
        const GIVEN: u32 = u32::MAX;
        let count = units.list.len();
        let mut writers = vec![GIVEN; graph.len()];
        for (at, unit) in units.list.iter().enumerate() {
            writers[unit.result.index()] = at as u32;
        }
        let computed = |at: usize| {
            let operands = units.operands_of(at).iter();
            let whole =
                operands.map(|&operand| graph.part_of(operand).map_or(operand, |part| part.0));
            let results = whole.map(|operand| writers[operand.index()]);
            results.filter_map(|result| (result != GIVEN).then_some(result as usize))
        };
        let (mut starts, mut awaited, mut unwritten) =
            (vec![0u32; count + 1], vec![0; count], vec![0; count]);
        let results = Vec::from_iter(units.list.iter().map(|unit| writers[unit.result.index()]));
        for at in 0..count {
            unwritten[results[at] as usize] += 1;
            for result in computed(at) {
                starts[result] += 1;
                awaited[at] += 1;
            }
        }
        for at in 1..=count {
            starts[at] += starts[at - 1];
        }
        let mut items = vec![0; starts[count] as usize];
        for at in (0..count).rev() {
            for result in computed(at) {
                starts[result] -= 1;
                items[starts[result] as usize] = at as u32;
            }
        }
        Self {
            results,
            readers: Lists { items, starts },
            unwritten,
            awaited,
        }
    }

    /// The place of each group in an order of running. The groups of one recurrence share a place.
    fn ranks(&self, units: &Units) -> Vec<u32> {
        let mut edges = FxHashSet::default();
        let (mut previous, mut latest) = (None, vec![[u32::MAX; 2]; units.kernels.len()]);
        for (unit, &result) in units.list.iter().zip(&self.results) {
            if previous.replace((unit.group, result)) == Some((unit.group, result)) {
                continue;
            }
            for &reader in self.readers.get(result as usize) {
                let to = units.list[reader as usize].group;
                let latest = &mut latest[unit.group as usize];
                if !latest.contains(&to) {
                    *latest = [to, latest[0]];
                    edges.insert((unit.group, to));
                }
            }
        }
        let mut groups = DiGraph::<(), ()>::from_edges(edges);
        while groups.node_count() < units.kernels.len() {
            groups.add_node(());
        }
        let mut ranks = vec![0; units.kernels.len()];
        for (rank, component) in kosaraju_scc(&groups).iter().rev().enumerate() {
            component
                .iter()
                .for_each(|group| ranks[group.index()] = rank as u32);
        }
        ranks
    }
}

/// The most units in a batch.
const TILE: usize = 2048;

#[derive(Clone, Default)]
struct Group {
    rank: u32,
    /// Its units that could run now, the oldest of them, and how many have not yet run.
    ready: VecDeque<u32>,
    oldest: u32,
    left: usize,
}

/// Chooses the group to run next. An entry that is out of date is passed over.
#[derive(Default)]
struct Agenda {
    groups: Vec<Group>,
    /// Groups that one batch would finish.
    last: Vec<u32>,
    /// Those that can fill a tile, by rank; and all that have a unit ready, by rank and age.
    full: BinaryHeap<(u32, u32)>,
    waiting: BinaryHeap<Reverse<(u32, u32, u32)>>,
}

impl Agenda {
    fn add(&mut self, unit: u32, id: u32) {
        let group = &mut self.groups[id as usize];
        if group.ready.is_empty() || unit < group.oldest {
            group.oldest = unit;
            self.waiting.push(Reverse((group.rank, unit, id)));
        }
        group.ready.push_back(unit);
        match group.ready.len() {
            TILE => self.full.push((group.rank, id)),
            ready if ready == group.left && ready < TILE => self.last.push(id),
            _ => {}
        }
    }

    fn next(&mut self) -> Option<u32> {
        let ready = |id: u32| self.groups[id as usize].ready.len();
        let is_current = |&Reverse((_, unit, id)): &Reverse<(u32, u32, u32)>| {
            ready(id) > 0 && self.groups[id as usize].oldest == unit
        };
        let mut last = std::iter::from_fn(|| self.last.pop());
        let mut full = std::iter::from_fn(|| self.full.pop()).map(|(_, id)| id);
        let mut waiting = std::iter::from_fn(|| self.waiting.pop());
        last.find(|&id| ready(id) > 0)
            .or_else(|| full.find(|&id| ready(id) >= TILE))
            .or_else(|| waiting.find(is_current).map(|Reverse((_, _, id))| id))
    }

    /// Moves a group's oldest ready units to the end of `batch`.
    fn take(&mut self, id: u32, batch: &mut Vec<u32>) {
        let (group, start) = (&mut self.groups[id as usize], batch.len());
        // Sorting a long queue for every tile would take quadratic time.
        if group.ready.len() <= 4 * TILE {
            group.ready.make_contiguous().sort();
        }
        batch.extend(group.ready.drain(..group.ready.len().min(TILE)));
        batch[start..].sort();
        group.left -= batch.len() - start;
        let Some(&oldest) = group.ready.front() else {
            return;
        };
        group.oldest = oldest;
        self.waiting.push(Reverse((group.rank, oldest, id)));
        match group.ready.len() {
            TILE.. => self.full.push((group.rank, id)),
            ready if ready == group.left => self.last.push(id),
            _ => {}
        }
    }
}

/// The batches in order, each a list of units.
pub fn schedule(graph: &Graph, units: &Units) -> Lists {
    let mut dependencies = Dependencies::new(graph, units);
    let groups = dependencies.ranks(units).into_iter().map(|rank| Group {
        rank,
        ..Group::default()
    });
    let mut agenda = Agenda {
        groups: groups.collect(),
        ..Agenda::default()
    };
    for unit in &units.list {
        agenda.groups[unit.group as usize].left += 1;
    }
    for (at, unit) in units.list.iter().enumerate() {
        if dependencies.awaited[at] == 0 {
            agenda.add(at as u32, unit.group);
        }
    }
    let mut batches = Lists {
        items: Vec::with_capacity(units.list.len()),
        starts: vec![0],
    };
    while let Some(group) = agenda.next() {
        let start = batches.items.len();
        agenda.take(group, &mut batches.items);
        batches.starts.push(batches.items.len() as u32);
        for &unit in &batches.items[start..] {
            let result = dependencies.results[unit as usize] as usize;
            dependencies.unwritten[result] -= 1;
            if dependencies.unwritten[result] > 0 {
                continue;
            }
            for &reader in dependencies.readers.get(result) {
                dependencies.awaited[reader as usize] -= 1;
                if dependencies.awaited[reader as usize] == 0 {
                    agenda.add(reader, units.list[reader as usize].group);
                }
            }
        }
    }
    assert_eq!(batches.items.len(), units.list.len(), "every unit runs");
    batches
}
