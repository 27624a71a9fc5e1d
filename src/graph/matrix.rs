//! A matrix of nodes. It keeps only the entries that are not the constant 0, so it is as sparse as it can be.

use std::cell::OnceCell;

use super::{Graph, Node, Op};

pub struct Matrix {
    pub rows: usize,
    pub columns: usize,
    /// Where each row starts among the entries, and where the last ends.
    starts: Vec<usize>,
    /// Each with its column, in order.
    entries: Vec<(u32, Node)>,
    /// As an operand of a block, once it has been one.
    packed: OnceCell<Node>,
    pub(super) is_random: bool,
    pub(super) newest: Option<Node>,
}

impl Matrix {
    /// From the entries of each row, with their columns in order.
    pub fn of_rows<Row: IntoIterator<Item = (usize, Node)>>(
        graph: &Graph,
        columns: usize,
        rows: impl IntoIterator<Item = Row>,
    ) -> Self {
        let (mut starts, mut entries) = (vec![0], Vec::new());
        for row in rows {
            let kept = row
                .into_iter()
                .filter(|each| graph.as_constant(each.1) != Some(0.0));
            entries.extend(kept.map(|(column, node)| (column as u32, node)));
            starts.push(entries.len());
        }
        Self {
            rows: starts.len() - 1,
            columns,
            is_random: entries.iter().any(|each| graph.is_random(each.1)),
            newest: entries.iter().map(|each| each.1).max(),
            starts,
            entries,
            packed: OnceCell::new(),
        }
    }

    /// From every entry, row by row.
    pub fn dense(graph: &Graph, columns: usize, entries: &[Node]) -> Self {
        Self::of_rows(
            graph,
            columns,
            entries
                .chunks(columns.max(1))
                .map(|row| row.iter().copied().enumerate()),
        )
    }

    /// From entries in any order, each with its row and column.
    pub fn of_entries(
        graph: &Graph,
        [rows, columns]: [usize; 2],
        entries: impl IntoIterator<Item = (usize, usize, Node)>,
    ) -> Self {
        let mut all = vec![Vec::new(); rows];
        entries
            .into_iter()
            .for_each(|(row, column, node)| all[row].push((column, node)));
        all.iter_mut().for_each(|row| row.sort_unstable());
        Self::of_rows(graph, columns, all)
    }

    /// How many entries it keeps.
    pub fn count(&self) -> usize {
        self.entries.len()
    }

    pub fn row(&self, row: usize) -> impl ExactSizeIterator<Item = (usize, Node)> + Clone {
        let entries = self.entries[self.starts[row]..self.starts[row + 1]].iter();
        entries.map(|&(column, node)| (column as usize, node))
    }

    pub fn entries(&self) -> impl Iterator<Item = (usize, usize, Node)> {
        (0..self.rows).flat_map(|row| self.row(row).map(move |(column, node)| (row, column, node)))
    }

    /// `None` if it is 0.
    pub fn get(&self, row: usize, column: usize) -> Option<Node> {
        let entries = &self.entries[self.starts[row]..self.starts[row + 1]];
        Some(
            entries[entries
                .binary_search_by_key(&(column as u32), |each| each.0)
                .ok()?]
            .1,
        )
    }

    /// Every entry, row by row.
    pub fn to_dense(&self, graph: &mut Graph) -> Vec<Node> {
        let mut all = vec![graph.constant(0.0); self.rows * self.columns];
        self.entries()
            .for_each(|(row, column, node)| all[row * self.columns + column] = node);
        all
    }

    pub(super) fn packed(&self, graph: &mut Graph) -> Node {
        *self.packed.get_or_init(|| {
            let entries = self.to_dense(graph);
            graph.matrix(entries)
        })
    }

    pub fn transposed(&self, graph: &Graph) -> Self {
        Self::of_entries(
            graph,
            [self.columns, self.rows],
            self.entries()
                .map(|(row, column, node)| (column, row, node)),
        )
    }

    /// The symmetric matrix that has its lower triangle.
    pub fn mirrored(&self, graph: &Graph) -> Self {
        let lower = || self.entries().filter(|each| each.1 <= each.0);
        let upper = lower()
            .filter(|each| each.1 < each.0)
            .map(|(row, column, node)| (column, row, node));
        Self::of_entries(graph, [self.rows; 2], lower().chain(upper))
    }

    /// Only these of its rows, and the same of its columns. They are in order.
    pub fn among(&self, graph: &Graph, kept: &[usize]) -> Self {
        let row = |&row: &usize| {
            self.row(row)
                .filter_map(|(column, node)| Some((kept.binary_search(&column).ok()?, node)))
        };
        Self::of_rows(graph, kept.len(), kept.iter().map(row))
    }

    /// Without the entries that the data make 0, whatever the parameters.
    pub fn pruned(&self, graph: &Graph) -> Self {
        fn is_zero(graph: &Graph, node: Node, depth: u32) -> bool {
            let within = |&each: &Node| is_zero(graph, each, depth - 1);
            match (graph.op(node), graph.arguments(node)) {
                _ if !graph.varies(node) => graph.value(node) == 0.0,
                _ if depth == 0 => false,
                (Op::Multiply, factors) => factors.iter().any(within),
                (Op::Add | Op::Subtract | Op::Negate, terms) => terms.iter().all(within),
                (Op::Divide, [dividend, _]) => within(dividend),
                _ => false,
            }
        }
        const DEEPEST: u32 = 6;
        let row = |row| {
            self.row(row)
                .filter(|each| !is_zero(graph, each.1, DEEPEST))
        };
        Self::of_rows(graph, self.columns, (0..self.rows).map(row))
    }

    /// An entry that differs from the one across the diagonal, at the start values.
    pub fn asymmetry(&self, graph: &Graph) -> Option<(usize, usize)> {
        let value = |row, column| self.get(row, column).map_or(0.0, |node| graph.value(node));
        let mut places = self.entries().map(|(row, column, _)| (row, column));
        places.find(|&(i, j)| {
            (value(i, j) - value(j, i)).abs() > 1e-8 * (value(i, i) * value(j, j)).abs().sqrt()
        })
    }

    pub fn is_finite(&self, graph: &Graph) -> bool {
        self.entries
            .iter()
            .all(|each| graph.value(each.1).is_finite())
    }

    pub fn varies(&self, graph: &Graph) -> bool {
        self.entries.iter().any(|each| graph.varies(each.1))
    }
}
