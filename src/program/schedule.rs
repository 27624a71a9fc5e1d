//! Orders units into long batches of one group each.
//!
//! Groups run one after another, each in a single batch, unless they form a recurrence. There,
//! the oldest unit that is ready runs together with every other ready unit of its group.

use std::cmp::Reverse;
use std::collections::BinaryHeap;

use petgraph::algo::kosaraju_scc;
use petgraph::graph::DiGraph;
use rustc_hash::FxHashSet;

use super::fuse::Units;
use crate::graph::{Graph, Node};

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
            let result =
                |operand: &Node| Some(writers[operand.index()]).filter(|&writer| writer != GIVEN);
            units
                .operands_of(&units.list[at])
                .iter()
                .filter_map(result)
                .map(|result| result as usize)
        };
        let (mut starts, mut awaited, mut unwritten) =
            (vec![0u32; count + 1], vec![0; count], vec![0; count]);
        let results: Vec<u32> = units
            .list
            .iter()
            .map(|unit| writers[unit.result.index()])
            .collect();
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
                let (to, latest) = (
                    units.list[reader as usize].group,
                    &mut latest[unit.group as usize],
                );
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

/// The units that could run now, by group.
struct Ready {
    ranks: Vec<u32>,
    units: Vec<Vec<u32>>,
    oldest: Vec<u32>,
    queue: BinaryHeap<Reverse<(u32, u32, u32)>>,
}

impl Ready {
    fn add(&mut self, unit: u32, group: u32) {
        let at = group as usize;
        if self.units[at].is_empty() || unit < self.oldest[at] {
            self.oldest[at] = unit;
            self.queue.push(Reverse((self.ranks[at], unit, group)));
        }
        self.units[at].push(unit);
    }
}

/// The batches in order, each a list of units.
pub fn schedule(graph: &Graph, units: &Units) -> Lists {
    let mut dependencies = Dependencies::new(graph, units);
    let (ranks, groups) = (dependencies.ranks(units), units.kernels.len());
    let mut ready = Ready {
        ranks,
        units: vec![Vec::new(); groups],
        oldest: vec![0; groups],
        queue: BinaryHeap::new(),
    };
    for (at, unit) in units
        .list
        .iter()
        .enumerate()
        .filter(|(at, _)| dependencies.awaited[*at] == 0)
    {
        ready.add(at as u32, unit.group);
    }
    let mut batches = Lists {
        items: Vec::with_capacity(units.list.len()),
        starts: vec![0],
    };
    while let Some(Reverse((_, oldest, group))) = ready.queue.pop() {
        let waiting = &mut ready.units[group as usize];
        if waiting.is_empty() || ready.oldest[group as usize] != oldest {
            continue;
        }
        waiting.sort_unstable();
        let start = batches.items.len();
        batches.items.append(waiting);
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
                    ready.add(reader, units.list[reader as usize].group);
                }
            }
        }
    }
    batches
}
