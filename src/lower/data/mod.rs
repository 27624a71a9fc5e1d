//! Dimensions and data. Their declarations are evaluated here; `source` chooses the rows of a
//! table, `members` finds dimensions in it, and `table` and `keys` bind its cells to arrays.

mod keys;
mod members;
mod source;
mod table;

use std::rc::Rc;

use super::Lowerer;
use super::budget::verify_cells;
use super::lint::misreading::totals;
use super::stop::{Lowered, Stop, refuse};
use super::value::{Global, Index, Layout, Value};
use crate::check::{Purpose, SymbolId, SymbolKind};
use crate::data::TableOptions;
use crate::model::{self, Member, Reading};
use crate::syntax::{
    self, BinaryOp, DataArray, Expr, ExprKind, Filter, Members, TableSource, description,
};
use members::{from_column, from_headers, integers, labelled};
use source::{Opened, mentions, option_of, set_option};
use table::allow_missing;

pub use keys::KeySource;
pub use table::TableBinding;

impl Lowerer<'_> {
    pub fn dimension(&mut self, symbol: SymbolId, dimension: &syntax::Dimension) -> Lowered<()> {
        let (declared, name) = (&self.checked.symbols[symbol], &dimension.name);
        let (mut column, mut rows, mut positions) = (None, None, Vec::new());
        let late = self
            .options
            .late_members
            .iter()
            .find(|each| each.0 == name.text);
        let is_kept = |member: &Member| late.is_none_or(|late| !late.1.contains(member));
        let mut axis = match &dimension.members {
            Members::Listed(set) => {
                let set = self.set(set)?;
                verify_cells(set.len() as f64, &name.span)?;
                match self.values.dimensions.labels(set.dimension) {
                    Some(labels) => labelled(labels.to_vec()),
                    None => integers(set.iter().collect()),
                }
            }
            Members::Values(source) => {
                let (mut header, mut span) = (name.text.clone(), &name.span);
                if let Some(option) = option_of(source, "column") {
                    (header, span) = (self.texts(option)?.concat(), &option.span);
                    column = Some(header.clone());
                }
                let opened = self.open_cut(declared.declaration, source)?;
                let keys = opened.require_header(&header, span)?;
                let axis = from_column(&opened, keys, dimension.time)?;
                if !header.chars().all(char::is_alphanumeric) {
                    header = format!("\"{header}\"");
                }
                let leave_out = |label: &str| format!("where {header} != \"{label}\"");
                let warnings = totals(&axis, &name.span, leave_out);
                self.assembly.warnings.extend(warnings);
                axis
            }
            Members::Columns(source) => {
                let opened = self.open(declared.declaration, source)?;
                let mut left_out = opened.filtered.clone();
                if let Some(option) = option_of(source, "except") {
                    for text in self.texts(option)? {
                        left_out.push(opened.require_header(&text, &option.span)?);
                    }
                }
                let axis = from_headers(&opened, left_out, self.checked, source)?;
                let warnings = totals(&axis, &name.span, |label| format!("except \"{label}\""));
                self.assembly.warnings.extend(warnings);
                axis
            }
            Members::Rows(source) => {
                let mut opened = self.open(declared.declaration, source)?;
                if let Some(last) = self.options.last_time {
                    let whole = opened.rows.clone();
                    let mut numbers = (1..).map(Member::Integer);
                    opened
                        .rows
                        .retain(|_| numbers.next().is_some_and(|number| is_kept(&number)));
                    opened.cut_at(last, self.checked);
                    positions = opened
                        .rows
                        .iter()
                        .flat_map(|row| whole.binary_search(row))
                        .collect();
                }
                let axis = integers((1..=opened.rows.len() as i64).collect());
                rows = Some((opened.path, opened.table.name(), opened.rows));
                axis
            }
        };
        if late.is_some() && rows.is_none() {
            let members: Vec<_> = match &axis.labels {
                Some(labels) => labels.iter().cloned().map(Member::Label).collect(),
                None => axis.keys.iter().copied().map(Member::Integer).collect(),
            };
            positions = (0..members.len())
                .filter(|&at| is_kept(&members[at]))
                .collect();
            axis = match &axis.labels {
                Some(labels) => labelled(positions.iter().map(|&at| labels[at].clone()).collect()),
                None => integers(positions.iter().map(|&at| axis.keys[at]).collect()),
            };
        }
        if dimension.time {
            if axis.labels.is_some() || !axis.keys.is_sorted() {
                let message = format!(
                    "`{}` is `time`, so its members must be whole numbers in rising order",
                    name.text
                );
                let fix = "number the periods, or remove `time`";
                return refuse("bad_time", message, &name.span, fix);
            }
            axis.keys
                .retain(|&key| self.options.last_time.is_none_or(|last| key <= last));
        }
        if axis.keys.is_empty() && axis.labels.as_ref().is_none_or(Vec::is_empty) {
            let fix = "a range runs upward, as in `1976..2017`; a file needs rows below its header";
            let message = format!("`{}` has no members", name.text);
            return refuse("empty_dimension", message, &declared.span, fix);
        }
        (axis.name, axis.time) = (name.text.clone(), dimension.time);
        axis.description = description(&declared.span);
        let added = self.values.dimensions.add(axis, true);
        (added.column, added.rows, added.positions) = (column, rows, positions);
        self.values.globals[symbol].dimension = added.index.dimension;
        Ok(())
    }

    /// The cells of an array, and the set that they are members of, if any.
    fn data_layout(&mut self, array: &DataArray) -> Lowered<(Rc<Layout>, Option<Index>)> {
        let extents = array.keys.iter().map(|key| self.set(&key.dimension));
        let extents: Vec<_> = extents.collect::<Lowered<_>>()?;
        let member_of = array.member_of.as_ref().map(|set| self.set(set));
        let member_of = member_of.transpose()?;
        let axis = |each: &Index| self.values.dimensions.axis(each.dimension, "index");
        let axes = extents.iter().map(axis).collect();
        Ok((Layout::full(extents, axes, &array.name.span)?, member_of))
    }

    pub fn data_inline(&mut self, symbol: SymbolId, array: &DataArray, expr: &Expr) -> Lowered<()> {
        let (layout, member_of) = self.data_layout(array)?;
        let (given, span) = (self.evaluate(expr)?, &expr.span);
        let mut values = Vec::with_capacity(layout.count);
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
                (_, None) => Value::Number(self.values.number(&value, span, Purpose::Data)?),
            });
        }
        self.values.globals[symbol] = Global::new(layout, values);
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
        for (symbol, array) in self.checked.defined[declaration].clone().zip(arrays) {
            let global = self.data_layout(array).and_then(|(layout, member_of)| {
                let mut binding = TableBinding {
                    opened: &opened,
                    dimensions: &self.values.dimensions,
                    reading: self.assembly.readings.len(),
                    is_peel: self.options.last_time.is_some(),
                    used: &mut used,
                    warnings: &mut self.assembly.warnings,
                };
                binding.fill(symbol, array, layout, member_of)
            });
            // The other arrays may have mistakes of their own.
            let read = global.map(|global| filled.push((symbol, global)));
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
        }
        let rows_used = used.iter().filter(|&&used| used).count();
        self.assembly.readings.push(Reading {
            file: source.file.text.clone(),
            rows_used,
            rows_filtered: opened.table.rows() - opened.rows.len(),
            rows_outside: opened.rows.len() - rows_used,
            missing_cells,
            path: opened.path,
            table: opened.table,
            span: opened.span,
        });
        Ok(())
    }

    /// The texts that an option's value lists.
    fn texts(&mut self, expr: &Expr) -> Lowered<Vec<String>> {
        let values = match self.evaluate(expr)? {
            Value::Array(array) => array.values(),
            single => vec![single],
        };
        let span = &expr.span;
        let text = |value: &Value| match self.values.dimensions.text_of(value) {
            Some(text) => Ok(text.to_owned()),
            None => Ok(self.values.number(value, span, Purpose::Data)?.to_string()),
        };
        values.iter().map(text).collect()
    }

    fn table_options(&mut self, source: &TableSource) -> Lowered<TableOptions> {
        let (tables, columns) = mentions(self.checked, source);
        let mut options = TableOptions {
            columns,
            ..TableOptions::default()
        };
        // A statement's own options come last, and so prevail.
        let tables = tables.into_iter().chain([source]);
        for (name, value) in tables.flat_map(|table| &table.options) {
            if !matches!(name.text.as_str(), "column" | "except") {
                set_option(&mut options, &name.text, self.texts(value)?, &value.span)?;
            }
        }
        for list in [&mut options.columns, &mut options.missing] {
            list.sort_unstable();
            list.dedup();
        }
        Ok(options)
    }

    fn open(&mut self, declaration: usize, source: &TableSource) -> Lowered<Opened> {
        let (options, span) = (self.table_options(source)?, source.file.span.clone());
        let mut replacements = self.options.files.iter();
        let path = match replacements.find(|each| each.0 == source.file.text) {
            Some((_, replacement)) => replacement.to_path_buf(),
            None => self.inputs.folders[declaration].join(&source.file.text),
        };
        let table = self.inputs.files.table(&path, &options);
        let table = table.map_err(|error| error.at(&span, ""))?;
        let mut opened = Opened {
            rows: (0..table.rows()).collect(),
            table,
            path,
            filtered: Vec::new(),
            span,
        };
        for filter in &source.filters {
            let column = opened.require(&filter.column)?;
            let wanted = self.wanted(filter)?;
            opened.filter(filter, column, &wanted, &mut self.values)?;
        }
        Ok(opened)
    }

    /// Without the rows past the end of a retrospective peel.
    fn open_cut(&mut self, declaration: usize, source: &TableSource) -> Lowered<Opened> {
        let mut opened = self.open(declaration, source)?;
        if let Some(last) = self.options.last_time {
            opened.cut_at(last, self.checked);
        }
        Ok(opened)
    }

    /// The values on the right side of a `where`.
    fn wanted(&mut self, filter: &Filter) -> Lowered<Vec<Value>> {
        match (filter.test, &filter.value.kind) {
            (BinaryOp::In, ExprKind::List(items)) => {
                items.iter().map(|item| self.evaluate(item)).collect()
            }
            (BinaryOp::In, _) => {
                let set = self.set(&filter.value)?;
                verify_cells(set.len() as f64, &filter.value.span)?;
                let member = |at| self.values.dimensions.member(&set, at);
                Ok((0..set.len()).map(member).collect())
            }
            _ => Ok(vec![self.evaluate(&filter.value)?]),
        }
    }

    pub fn list_data(&mut self, symbol: SymbolId) {
        debug_assert_eq!(self.checked.symbols[symbol].kind, SymbolKind::Data);
        let global = &self.values.globals[symbol];
        if let Some(dimension) = global.member_of {
            let key = |value: &Value| match *value {
                Value::Number(key) => Some(key as i64),
                Value::Label(_, key) => Some(key.into()),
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
