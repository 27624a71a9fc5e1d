//! The cells of declared arrays, computed when first needed.

use std::rc::Rc;

use super::layout::{KeyList, Layout};
use super::value::{DimensionId, Value};
use super::{Lowered, Lowerer, Progress, Stop};
use crate::check::{Purpose, SymbolId, SymbolKind};
use crate::diagnostic::{Diagnostic, Span};
use crate::graph::Stage;
use crate::model::{Cells, DataArray, Quantity};
use crate::syntax::{DeclarationKind, Equation, Expr, Name, description};

/// Longer chains of cells go on a work list, so that a recurrence of any length fits the stack.
const MOST_NESTED_CELLS: usize = 24;

/// The depth of expressions beyond which no more work lists are begun within others.
const DEEPEST_WORK_LIST: usize = 500;

/// What lowering knows of a symbol. A constant or a `var` is an array of no subscripts.
#[derive(Default)]
pub struct Global {
    pub layout: Rc<Layout>,
    pub values: Vec<Value>,
    /// Which cells of an equation are on the chain.
    busy: Vec<bool>,
    /// The cell of an equation that was computed last.
    latest: usize,
    /// Its numbers are data, which become nodes when first read.
    pub replaceable: bool,
    /// The reading that data came from, and the row and column of each cell.
    pub source: Option<(usize, Vec<(u32, u32)>)>,
    /// All of it as one array, once that has been needed.
    pub whole: Option<Value>,
    /// The right side of its equation, if that is one slice for all its cells.
    shared: Option<Value>,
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

    pub fn data(
        layout: Rc<Layout>,
        values: Vec<Value>,
        replaceable: bool,
        source: Option<(usize, Vec<(u32, u32)>)>,
    ) -> Self {
        Self {
            replaceable,
            source,
            ..Self::new(layout, values)
        }
    }

    /// Gives the cells that a skim left out the latest value, so that nothing computes them after all.
    pub fn fill_skipped(&mut self) {
        let latest = self.values.get(self.latest).cloned().unwrap_or_default();
        let skipped = self
            .values
            .iter_mut()
            .filter(|value| matches!(value, Value::Nothing));
        skipped.for_each(|value| *value = latest.clone());
    }

    pub fn single(value: Value) -> Self {
        Self::new(Rc::default(), vec![value])
    }
}

impl<'a> Lowerer<'a> {
    pub(super) fn constant(&mut self, symbol: SymbolId, name: &Name, expr: &Expr) -> Lowered<()> {
        let mut value = self.evaluate(expr)?;
        if matches!(value, Value::Node(_)) {
            self.number(&value, &expr.span, Purpose::Constant)?;
        }
        if let Some((_, text)) = self.options.set.iter().rfind(|each| each.0 == name.text) {
            let number = match text.as_str() {
                "true" | "false" => Some(f64::from(text == "true")),
                _ => text
                    .replace('_', "")
                    .parse::<f64>()
                    .ok()
                    .filter(|number| !number.is_nan()),
            };
            value = match (&value, number) {
                (Value::Text(_) | Value::Label(..), _) => {
                    Value::Text(Rc::new(text.trim_matches('"').to_owned()))
                }
                (Value::Number(_) | Value::Node(_), Some(number)) => Value::Number(number),
                _ => {
                    let error = Diagnostic::error(
                        "bad_set",
                        format!("`{}` cannot be set to `{text}`", name.text),
                    );
                    return Err(error
                        .at(&expr.span, "its value in the spec")
                        .help("a number replaces a number, and text replaces text")
                        .into());
                }
            };
        }
        value.freeze();
        self.globals[symbol] = Global::single(value);
        Ok(())
    }

    pub(super) fn lay_out_equation(
        &mut self,
        symbol: SymbolId,
        equation: &Equation,
    ) -> Lowered<()> {
        let layout = self.layout(&equation.heading)?;
        let (values, busy) = (
            vec![Value::Nothing; layout.count],
            vec![false; layout.count],
        );
        self.globals[symbol] = Global {
            busy,
            ..Global::new(layout, values)
        };
        Ok(())
    }

    /// Makes a symbol ready to read.
    #[inline]
    pub(super) fn require(&mut self, symbol: SymbolId, span: &Span) -> Lowered<()> {
        let declared = &self.checked.symbols[symbol];
        if self.context.running != Some(declared.declaration) {
            return self.prepare(declared.declaration);
        }
        if self.globals[symbol].values.is_empty() {
            let error = Diagnostic::error(
                "used_before_declared",
                format!("`{}` is used before its `var`", declared.name.text),
            );
            return Err(error
                .at(span, "used here")
                .at(&declared.name.span, "declared here")
                .help("steps run in order: move the `var` up")
                .into());
        }
        Ok(())
    }

    #[inline]
    pub(super) fn cell(&mut self, symbol: SymbolId, cell: usize) -> Lowered<Value> {
        let global = &mut self.globals[symbol];
        match global.values[cell] {
            Value::Number(number) if global.replaceable => {
                global.values[cell] = Value::Node(self.builder.graph().leaf(Stage::Data, number));
            }
            Value::Nothing if !global.busy.is_empty() => self.compute(symbol, cell)?,
            _ => {}
        }
        Ok(self.globals[symbol].values[cell].clone())
    }

    fn compute(&mut self, symbol: SymbolId, cell: usize) -> Lowered<()> {
        if self.progress[self.checked.symbols[symbol].declaration] == Progress::Failed {
            return Err(Stop::Reported);
        }
        if self.foresight.is_skimming() && self.stand_in(symbol, cell) {
            return Ok(());
        }
        if std::mem::replace(&mut self.globals[symbol].busy[cell], true) {
            self.errors.push(self.cell_cycle(symbol, cell));
            return Err(Stop::Reported);
        }
        let base = self.chain.len();
        self.chain.push((symbol, cell));
        match self.context.nested_cells {
            0 => {}
            MOST_NESTED_CELLS => return Err(Stop::Deferred),
            nested => return self.compute_last(nested + 1),
        }
        let mut length = base;
        while self.chain.len() > base {
            // A sum over many long chains would start again for each. So a cell that has been put
            // off once gives each cell that it needs a work list of its own, while the stack allows.
            let again = std::mem::replace(&mut length, self.chain.len()) > self.chain.len();
            let own_lists = again && self.budget.depth < DEEPEST_WORK_LIST;
            if let Err(Stop::Reported) = self.compute_last(usize::from(!own_lists)) {
                for (symbol, _) in self.chain.drain(base..) {
                    self.progress[self.checked.symbols[symbol].declaration] = Progress::Failed;
                }
                return Err(Stop::Reported);
            }
        }
        Ok(())
    }

    /// A skim does not follow a recurrence back through the cells that it left out: one like the
    /// latest computed stands in. False if this is no such cell.
    #[cold]
    fn stand_in(&mut self, symbol: SymbolId, cell: usize) -> bool {
        if !self.chain.iter().any(|link| link.0 == symbol) {
            return false;
        }
        let (global, graph) = (&mut self.globals[symbol], self.builder.graph());
        global.values[cell] = match &global.values[global.latest] {
            Value::Nothing => return false,
            Value::Node(node) => Value::Node(graph.leaf(graph.stage(*node), graph.value(*node))),
            value => value.clone(),
        };
        true
    }

    /// Computes the cell at the end of the chain and takes it off. Errors are recorded here.
    fn compute_last(&mut self, nested_cells: usize) -> Lowered<()> {
        let (symbol, cell) = self.chain[self.chain.len() - 1];
        let declared = &self.checked.symbols[symbol];
        let DeclarationKind::Equation(equation) =
            &self.checked.declarations[declared.declaration].kind
        else {
            return Err(Stop::Reported);
        };
        let layout = Rc::clone(&self.globals[symbol].layout);
        let computed = self.apart(nested_cells, |this| {
            this.verify_work(&declared.name.span)?;
            this.verify_depth(&declared.name.span)?;
            this.bind_cell(&layout, cell);
            this.equation(symbol, equation, &layout, cell)
        });
        let name = || format!("in {}", self.cell_name(symbol, cell));
        let computed = computed.map_err(|stop| {
            if layout.extents.is_empty() {
                stop
            } else {
                stop.within(&declared.name.span, name)
            }
        });
        match computed {
            Ok(value) => {
                let global = &mut self.globals[symbol];
                (global.values[cell], global.latest) = (value, cell);
            }
            Err(Stop::Error(error)) => {
                self.errors.push(error);
                return Err(Stop::Reported);
            }
            Err(stop) => return Err(stop),
        }
        self.chain.pop();
        Ok(())
    }

    fn equation(
        &mut self,
        symbol: SymbolId,
        equation: &Equation,
        layout: &Layout,
        cell: usize,
    ) -> Lowered<Value> {
        let (binders, span) = (&equation.heading.binders, &equation.value.span);
        let shared = self.globals[symbol].shared.clone();
        let value = shared.map_or_else(|| self.evaluate(&equation.value), Ok)?;
        if cell == 0 && value.rank() > 0 && !self.mentions_binder(&equation.value, binders.len()) {
            self.globals[symbol].shared = Some(value.clone());
        }
        match &value {
            Value::Array(_) if binders.is_empty() => value.freeze(),
            Value::Array(array)
                if array.index.positional || binders.iter().all(|each| each.name.is_none()) =>
            {
                return self.pick(value, layout, cell, span);
            }
            Value::Array(_) | Value::Nothing => return Err(self.not_a_number(&value, span).into()),
            _ => {}
        }
        Ok(value)
    }

    pub(super) fn cell_name(&self, symbol: SymbolId, cell: usize) -> String {
        self.globals[symbol]
            .layout
            .cells
            .name(&self.checked.symbols[symbol].name.text, cell)
    }

    fn cell_cycle(&self, symbol: SymbolId, cell: usize) -> Diagnostic {
        let start = self
            .chain
            .iter()
            .rposition(|&link| link == (symbol, cell))
            .unwrap_or(0);
        let links = self.chain[start..]
            .iter()
            .map(|&(symbol, cell)| self.cell_name(symbol, cell));
        cycle(links.collect(), &self.checked.symbols[symbol].name.span)
            .help("a recurrence must refer to an earlier cell, such as `[y - 1]`, and start from one that refers to none; for an implicit equation use `solve`")
    }

    pub(super) fn declaration_cycle(&self, declaration: usize) -> Diagnostic {
        let start = self
            .preparing
            .iter()
            .rposition(|&each| each == declaration)
            .unwrap_or(0);
        let name = |&at: &usize| {
            self.checked.defined[at]
                .clone()
                .next()
                .map(|symbol| &self.checked.symbols[symbol].name)
        };
        let names: Vec<_> = self.preparing[start..].iter().filter_map(name).collect();
        let span = names
            .first()
            .map_or(&self.checked.declarations[declaration].span, |name| {
                &name.span
            });
        cycle(names.iter().map(|name| name.text.clone()).collect(), span).help(
            "a dimension, a constant, data or a procedure cannot be defined from its own results",
        )
    }

    /// Where a cell of data was read, in brackets; nothing if it is written in the spec.
    pub(super) fn place_in_file(&self, symbol: SymbolId, cell: usize) -> String {
        let Some((reading, places)) = &self.globals[symbol].source else {
            return String::new();
        };
        let table = &self.parts.readings[*reading].table;
        match places[cell] {
            (u32::MAX, _) => format!(" ({} has no cell for it)", table.name()),
            (row, column) => format!(" ({})", table.place(row as usize, column as usize)),
        }
    }

    pub(super) fn missing(&self, symbol: u32, cell: u32, span: &Span) -> Diagnostic {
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

    /// A symbol's cells and their nodes. Unless `strict`, cells that are not numbers are left out.
    pub(super) fn quantity(&mut self, symbol: SymbolId, strict: bool) -> Lowered<Quantity> {
        let declared = &self.checked.symbols[symbol];
        let layout = Rc::clone(&self.globals[symbol].layout);
        let mut quantity = Quantity {
            name: declared.name.text.clone(),
            description: description(&declared.span),
            span: declared.name.span.clone(),
            cells: Cells::new(layout.cells.axes.clone()),
            nodes: Vec::with_capacity(self.globals[symbol].values.len()),
        };
        for cell in 0..self.globals[symbol].values.len() {
            let value = self.cell(symbol, cell)?;
            let mut keys = KeyList::from_slice(layout.cells.keys(cell));
            let listed = self.list_cells(&value, &mut keys, &mut quantity, strict);
            listed.map_err(|stop| match keys.is_empty() {
                true => stop,
                false => stop.within(&declared.name.span, || {
                    format!(
                        "in {}",
                        Cells::name_at(&quantity.name, &quantity.cells.axes, &keys)
                    )
                }),
            })?;
        }
        Ok(quantity)
    }

    /// Adds the cells of a number or of a nested array.
    pub(super) fn list_cells(
        &mut self,
        value: &Value,
        keys: &mut KeyList,
        quantity: &mut Quantity,
        strict: bool,
    ) -> Lowered<()> {
        let rank = quantity.cells.axes.len();
        match value {
            Value::Array(array) if keys.len() < rank || quantity.nodes.is_empty() => {
                if keys.len() == rank {
                    quantity
                        .cells
                        .axes
                        .push(self.axis(array.index.dimension, "index"));
                }
                for position in 0..array.len() {
                    keys.push(array.index.key(position));
                    self.list_cells(&array.get(position), keys, quantity, strict)?;
                    keys.pop();
                }
            }
            Value::Number(_) | Value::Node(_) if keys.len() == rank => {
                quantity.nodes.push(self.node(value, &quantity.span)?);
                quantity.cells.push(keys);
            }
            Value::Number(_) | Value::Node(_) if strict => {
                let error = Diagnostic::error(
                    "slice_mismatch",
                    "the cells of this array differ in their number of subscripts",
                );
                return Err(error
                    .at(&quantity.span, "")
                    .help("give every row the same depth")
                    .into());
            }
            _ if strict => return Err(self.not_a_number(value, &quantity.span).into()),
            _ => {}
        }
        Ok(())
    }

    pub(super) fn list_data(&mut self, symbol: SymbolId) {
        debug_assert_eq!(self.checked.symbols[symbol].kind, SymbolKind::Data);
        let Ok(quantity) = self.quantity(symbol, false) else {
            return;
        };
        let global = std::mem::take(&mut self.globals[symbol]);
        let (reading, places) = global.source.unzip();
        let numbers = places.into_iter().flatten().zip(&global.values);
        let numbers =
            numbers.filter(|(_, value)| matches!(value, Value::Number(_) | Value::Node(_)));
        self.parts.data.push(DataArray {
            quantity,
            reading,
            places: numbers.map(|(place, _)| place).collect(),
        });
    }
}

fn cycle(mut links: Vec<String>, span: &Span) -> Diagnostic {
    let first = links.first().cloned().unwrap_or_default();
    if links.len() > 12 {
        let left_out = links.len() - 10;
        links.splice(6..6 + left_out, [format!("({left_out} more)")]);
    }
    links.push(first.clone());
    Diagnostic::error(
        "cycle",
        format!("{first} depends on itself: {}", links.join(" → ")),
    )
    .at(span, "")
}
