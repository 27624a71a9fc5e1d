//! Dimensions and data. Arrays are declared here, and dimensions in `dimension`, with the `members`
//! that a table has. `source` opens a table and `filter` chooses its rows. `table` binds its cells to
//! an array, by `keys` in its columns, by the headers of a `wide` table, or by `position`.

mod dimension;
mod filter;
mod keys;
mod members;
mod opened;
mod position;
mod source;
mod table;
mod wide;

use std::rc::Rc;

use super::Lowerer;
use super::stop::{Lowered, Stop, refuse};
use super::value::{Global, Index, IndexedMatrix, Layout, Value};
use crate::check::{Purpose, SymbolId, SymbolKind};
use crate::graph::Matrix;
use crate::model::{self, Cells, Reading};
use crate::syntax::{DataArray, Expr, TableSource};
use table::{allow_missing, is_sparse};

pub use keys::KeySource;
pub use members::{labelled, ordered};
pub use table::TableBinding;

impl Lowerer<'_> {
    /// The cells of an array, and the set that they are members of, if any.
    fn data_layout(&mut self, array: &DataArray) -> Lowered<(Rc<Layout>, Option<Index>)> {
        let extents = array.keys.iter().map(|key| self.set(&key.dimension));
        let extents: Vec<_> = extents.collect::<Lowered<_>>()?;
        let member_of = array.member_of.as_ref().map(|set| self.set(set));
        let member_of = member_of.transpose()?;
        let axis = |each: &Index| self.values.dimensions.axis(each.dimension, "index");
        let axes = extents.iter().map(axis).collect();
        if is_sparse(array) {
            return Ok((Layout::sparse(extents, Cells::new(axes), 0), member_of));
        }
        Ok((Layout::full(extents, axes, &array.name.span)?, member_of))
    }

    pub fn data_inline(&mut self, symbol: SymbolId, array: &DataArray, expr: &Expr) -> Lowered<()> {
        let (layout, member_of) = self.data_layout(array)?;
        let (given, span) = (self.evaluate(expr)?, &expr.span);
        let (mut values, mut calendar) = (Vec::with_capacity(layout.count), None);
        for cell in 0..layout.count {
            let value = self.share_of(given.clone(), &layout, cell, span)?;
            values.push(match (&value, &member_of) {
                (Value::Missing(..), _) if array.optional => {
                    Value::Missing(symbol as u32, cell as u32)
                }
                (Value::Missing(..), _) => {
                    let message =
                        format!("{} is missing", layout.cells.name(&array.name.text, cell));
                    return refuse("missing_cell", message, span, allow_missing(array));
                }
                (_, Some(set)) => {
                    let key = self.values.key(&value, set, span)?;
                    let Some(position) = set.position(key) else {
                        let set = self.values.dimensions.describe_index(set);
                        let message = format!("{key} is not a member of {set}");
                        let fix = "correct it, or widen the dimension";
                        return refuse("not_a_member", message, span, fix);
                    };
                    self.values.dimensions.member(set, position)
                }
                (_, None) => {
                    calendar = calendar.or(self.values.calendar_of(&value));
                    let days = calendar.map(|calendar| self.values.days_in(&value, calendar, span));
                    let value = days.unwrap_or(Ok(value))?;
                    Value::Number(self.values.number(&value, span, Purpose::Data)?)
                }
            });
        }
        self.values.globals[symbol] = Global::new(layout, values);
        self.values.globals[symbol].calendar = calendar;
        self.values.globals[symbol].replaceable = member_of.is_none();
        self.values.globals[symbol].member_of = member_of.and_then(|set| set.dimension);
        Ok(())
    }

    pub fn data_file(
        &mut self,
        declaration: usize,
        source: &TableSource,
        arrays: &[DataArray],
    ) -> Lowered<()> {
        let opened = self.open(declaration, source)?;
        let (mut used, mut filled) = (vec![false; opened.table.rows()], Vec::new());
        let (mut columns, mut notes) = (Vec::new(), Vec::from_iter(opened.filter_notes()));
        for (symbol, array) in self.checked.defined[declaration].clone().zip(arrays) {
            let global = self.data_layout(array).and_then(|(layout, member_of)| {
                let mut binding = TableBinding {
                    opened: &opened,
                    dimensions: &self.values.dimensions,
                    reading: self.assembly.readings.len(),
                    is_peel: self.options.last_time.is_some(),
                    used: &mut used,
                    warnings: &mut self.assembly.warnings,
                    notes: &mut notes,
                    doubts: Default::default(),
                };
                binding.fill(symbol, array, layout, member_of)
            });
            // The other arrays may have mistakes of their own.
            let read = global.map(|(global, own)| {
                columns.push((array.name.text.clone(), own));
                filled.push((symbol, global));
            });
            self.schedule.record(read, declaration);
        }
        if filled.len() < arrays.len() {
            return Err(Stop::Reported);
        }
        let cells = filled.iter().flat_map(|each| &each.1.values);
        let missing_cells = cells
            .filter(|value| matches!(value, Value::Missing(..)))
            .count();
        for (symbol, global) in filled {
            self.values.globals[symbol] = global;
            if is_sparse(&arrays[self.checked.symbols[symbol].item]) {
                self.gather_sparse(symbol)?;
            }
        }
        let rows_used = used.iter().filter(|&&used| used).count();
        self.assembly.readings.push(Reading {
            file: source.file.text.clone(),
            rows_used,
            rows_filtered: opened.table.rows() - opened.rows.len(),
            rows_outside: opened.rows.len() - rows_used,
            rows_blank: opened.filtered.iter().map(|each| each.1).sum(),
            missing_cells,
            columns,
            notes,
            path: opened.path,
            table: opened.table,
            span: opened.span,
        });
        Ok(())
    }

    fn gather_sparse(&mut self, symbol: SymbolId) -> Lowered<()> {
        let (layout, mut entries) = (Rc::clone(&self.values.globals[symbol].layout), Vec::new());
        let (rows, columns) = (&layout.extents[0], &layout.extents[1]);
        for cell in 0..layout.count {
            let keys = layout.cells.keys(cell);
            if let (Some(row), Some(column), Value::Node(node)) = (
                rows.position(keys[0]),
                columns.position(keys[1]),
                self.cell(symbol, cell)?,
            ) {
                entries.push((row, column, node));
            }
        }
        let entries = Matrix::of_entries(self.values.graph(), [rows.len(), columns.len()], entries);
        self.values.globals[symbol].whole =
            Some(Value::Matrix(IndexedMatrix::new(rows, columns, entries)));
        Ok(())
    }

    pub fn list_data(&mut self, symbol: SymbolId) {
        debug_assert_eq!(self.checked.symbols[symbol].kind, SymbolKind::Data);
        let global = &self.values.globals[symbol];
        if let Some(dimension) = global.member_of {
            let key = |value: &Value| match *value {
                Value::Number(key) => Some(key as i64),
                Value::Label(_, key) => Some(key),
                _ => None,
            };
            self.assembly.factors.push(model::Factor {
                cells: global.layout.cells.clone(),
                of: self.values.dimensions[dimension].axis.clone(),
                keys: global.values.iter().map(key).collect(),
            });
        }
        let Ok(quantity) = self.quantity(symbol, false) else {
            return;
        };
        let global = std::mem::take(&mut self.values.globals[symbol]);
        let (reading, places) = global
            .source
            .map(|each| (each.reading, each.places))
            .unzip();
        let numbers = places.into_iter().flatten().zip(&global.values);
        let numbers =
            numbers.filter(|(_, value)| matches!(value, Value::Number(_) | Value::Node(_)));
        self.assembly.data.push(model::DataArray {
            quantity,
            reading,
            places: numbers.map(|(place, _)| place).collect(),
        });
    }
}
