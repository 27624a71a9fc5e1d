//! The cells of every symbol, and how messages name them.

use std::rc::Rc;
use std::sync::Arc;

use rustc_hash::FxHashMap;

use super::{DimensionId, Layout, Value};
use crate::check::{Checked, SymbolId};
use crate::data::{Calendar, Table};
use crate::diagnostic::{Diagnostic, Span};
use crate::graph::{Graph, Node};
use crate::model::Point;
use crate::words::brief;

pub const NO_ROW: u32 = u32::MAX;

/// Where data were read.
pub struct Provenance {
    /// Its place among the model's readings.
    pub reading: usize,
    pub table: Arc<Table>,
    /// The row, or [`NO_ROW`], and the column of each cell.
    pub places: Vec<(u32, u32)>,
}

/// What lowering knows of a symbol. A constant or a `var` is an array of no subscripts.
#[derive(Default)]
pub struct Global {
    pub layout: Rc<Layout>,
    pub values: Vec<Value>,
    /// Which cells of an equation are on the chain.
    pub busy: Vec<bool>,
    /// Its numbers are data, which become nodes when first read.
    pub replaceable: bool,
    /// For data whose cells are dates.
    pub calendar: Option<Calendar>,
    /// For data whose cells are members of a dimension.
    pub member_of: Option<DimensionId>,
    pub source: Option<Provenance>,
    /// All of it as one array, once that has been needed.
    pub whole: Option<Value>,

    pub dimension: Option<DimensionId>,
}

impl Global {
    pub fn new(layout: Rc<Layout>, values: Vec<Value>) -> Self {
        Self {
            layout,
            values,
            ..Self::default()
        }
    }

    pub fn single(value: Value) -> Self {
        Self::new(Rc::default(), vec![value])
    }
}

pub struct Globals<'a> {
    pub checked: &'a Checked,
    all: Vec<Global>,
    /// The procedure whose variables may be assigned.
    pub running: Option<usize>,
}

impl std::ops::Index<SymbolId> for Globals<'_> {
    type Output = Global;

    #[inline]
    fn index(&self, symbol: SymbolId) -> &Global {
        &self.all[symbol]
    }
}

impl std::ops::IndexMut<SymbolId> for Globals<'_> {
    #[inline]
    fn index_mut(&mut self, symbol: SymbolId) -> &mut Global {
        &mut self.all[symbol]
    }
}

impl<'a> Globals<'a> {
    pub fn new(checked: &'a Checked) -> Self {
        let all = checked.symbols.iter().map(|_| Global::default()).collect();
        Self {
            checked,
            all,
            running: None,
        }
    }

    pub fn cell_name(&self, symbol: SymbolId, cell: usize) -> String {
        let name = &self.checked.symbols[symbol].name.text;
        self[symbol].layout.cells.name(name, cell)
    }

    /// Where a cell of data was read, in brackets; nothing if it is written in the spec.
    fn place_in_file(&self, symbol: SymbolId, cell: usize) -> String {
        let Some(Provenance { table, places, .. }) = &self[symbol].source else {
            return String::new();
        };
        match places[cell] {
            (NO_ROW, _) => format!(" ({} has no cell for it)", table.name()),
            (row, column) => format!(" ({})", table.place(row as usize, column as usize)),
        }
    }

    pub fn missing(&self, symbol: u32, cell: u32, span: &Span) -> Diagnostic {
        let (name, from) = match (symbol, symbol as usize, cell as usize) {
            (Value::WRITTEN, ..) => ("`NA`".to_owned(), String::new()),
            (_, symbol, cell) => (
                self.cell_name(symbol, cell),
                self.place_in_file(symbol, cell),
            ),
        };
        Diagnostic::error("missing_value", format!("{name} is missing{from}, but is needed"))
            .at(span, "needed here")
            .help("fill it in, or pass over it with `where present(...)` or `if present(...) then ... else ...`")
    }

    /// The cell that each node is, data before others.
    fn cells_by_node(&self) -> FxHashMap<Node, (SymbolId, usize)> {
        let mut symbols: Vec<_> = (0..self.all.len()).collect();
        symbols.sort_by_key(|&symbol| !self[symbol].replaceable);
        let mut cells = FxHashMap::default();
        for symbol in symbols {
            for (cell, value) in self[symbol].values.iter().enumerate() {
                if let Value::Node(node) = value {
                    cells.entry(*node).or_insert((symbol, cell));
                }
            }
        }
        cells
    }

    fn name_and_place(&self, &(symbol, cell): &(SymbolId, usize)) -> String {
        self.cell_name(symbol, cell) + &self.place_in_file(symbol, cell)
    }

    /// The cell that a node is, with its place in its file.
    pub fn cell_of_node(&self, node: Node) -> Option<String> {
        Some(self.name_and_place(self.cells_by_node().get(&node)?))
    }

    /// Why a node has a bad value, as a clause of a message, and a label of what that comes from.
    pub fn causes(&self, graph: &Graph, node: Node) -> (String, String) {
        let cells = self.cells_by_node();
        let name = |node| cells.get(&node).map(|at| self.cell_name(at.0, at.1));
        let point = Point {
            graph,
            values: None,
        };
        let trail = point.trail(node);
        let earliest = trail.iter().rfind(|each| cells.contains_key(each));
        let source = earliest.copied().unwrap_or(node);
        let stated = cells.get(&source).map(|at| self.name_and_place(at));
        let stated = stated.map(|cell| format!("{cell} is {}", brief(point.value(source))));
        let inputs = point.inputs(source, &name);
        let label: Vec<_> = stated.into_iter().chain(inputs).collect();
        let causes = point.causes(&trail, &name);
        let clause = causes.map(|causes| format!("; here {causes}"));
        (clause.unwrap_or_default(), label.join(", "))
    }
}
