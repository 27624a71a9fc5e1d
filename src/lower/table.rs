//! Filling data arrays from long and wide tables, and from lists in the spec.

use std::rc::Rc;

use super::cell::Global;
use super::keys::KeySource;
use super::layout::Layout;
use super::misreading::Filled;
use super::source::Opened;
use super::value::{Index, Value};
use super::{Lowered, Lowerer};
use crate::check::{Purpose, SymbolId};
use crate::diagnostic::Diagnostic;
use crate::model::Reading;
use crate::syntax::{DataArray, Expr, TableSource};

pub const NO_ROW: u32 = u32::MAX;

impl Lowerer<'_> {
    fn data_layout(&mut self, array: &DataArray) -> Lowered<(Rc<Layout>, Option<Index>)> {
        let extents = array
            .keys
            .iter()
            .map(|key| self.set(&key.dimension))
            .collect::<Lowered<_>>()?;
        let member_of = array
            .member_of
            .as_ref()
            .map(|dimension| self.set(dimension))
            .transpose()?;
        Ok((self.full_layout(extents, &array.name.span)?, member_of))
    }

    pub(super) fn data_inline(
        &mut self,
        symbol: SymbolId,
        array: &DataArray,
        expr: &Expr,
    ) -> Lowered<()> {
        let (layout, member_of) = self.data_layout(array)?;
        let (given, span) = (self.evaluate(expr)?, &expr.span);
        let mut values = Vec::with_capacity(layout.count);
        for cell in 0..layout.count {
            let value = self.pick(given.clone(), &layout, cell, span)?;
            values.push(match (&value, &member_of) {
                (Value::Missing(..), _) if array.optional => {
                    Value::Missing(symbol as u32, cell as u32)
                }
                (Value::Missing(..), _) => {
                    let error = Diagnostic::error(
                        "missing_cell",
                        format!("{} is missing", layout.cells.name(&array.name.text, cell)),
                    );
                    return Err(error.at(span, "").help(allow_missing(array)).into());
                }
                (_, Some(set)) => {
                    let key = self.key(&value, set, span)?;
                    let outside = || {
                        Diagnostic::error(
                            "not_a_member",
                            format!("{key} is not a member of {}", self.describe_index(set)),
                        )
                    };
                    self.member(
                        set,
                        set.position(key).ok_or_else(|| {
                            outside()
                                .at(span, "")
                                .help("correct it, or widen the dimension")
                        })?,
                    )
                }
                (_, None) => Value::Number(self.number(&value, span, Purpose::Data)?),
            });
        }
        self.globals[symbol] = Global::data(layout, values, member_of.is_none(), None);
        Ok(())
    }

    pub(super) fn data_file(
        &mut self,
        declaration: usize,
        source: &TableSource,
        arrays: &[DataArray],
    ) -> Lowered<()> {
        let opened = self.open(declaration, source)?;
        let (mut used, mut missing_cells, mut failed) =
            (vec![false; opened.table.rows()], 0, false);
        let mut filled = Vec::new();
        for (symbol, array) in self.checked.defined[declaration].clone().zip(arrays) {
            match self.fill(&opened, symbol, array, &mut used) {
                Ok(global) => filled.push((symbol, global)),
                // The other arrays may have mistakes of their own.
                Err(stop) => {
                    self.record(Err(stop), declaration);
                    failed = true;
                }
            }
        }
        if failed {
            return Err(super::Stop::Reported);
        }
        for (symbol, mut global) in filled {
            missing_cells += global
                .values
                .iter()
                .filter(|value| matches!(value, Value::Missing(..)))
                .count();
            global
                .source
                .iter_mut()
                .for_each(|source| source.0 = self.parts.readings.len());
            self.globals[symbol] = global;
        }
        let rows_used = used.iter().filter(|&&used| used).count();
        self.parts.readings.push(Reading {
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

    fn fill(
        &mut self,
        opened: &Opened,
        symbol: SymbolId,
        array: &DataArray,
        used: &mut [bool],
    ) -> Lowered<Global> {
        let (layout, member_of) = self.data_layout(array)?;
        let sources = self.key_sources(opened, array, &layout)?;
        let wide = sources
            .iter()
            .position(|source| matches!(source, KeySource::Headers(_)));
        let columns = match wide.map(|at| &sources[at]) {
            Some(KeySource::Headers(columns)) => columns.clone(),
            _ => vec![(
                0,
                opened.require(array.column.as_ref().unwrap_or(&array.name))?,
            )],
        };
        let mut values: Vec<_> = (0..layout.count)
            .map(|cell| Value::Missing(symbol as u32, cell as u32))
            .collect();
        let mut places = vec![(NO_ROW, 0); layout.count];
        for &row in &opened.rows {
            let Some(mut keys) = self.row_keys(opened, row, &sources, &layout)? else {
                continue;
            };
            used[row] = true;
            for &(key, column) in &columns {
                wide.into_iter().for_each(|at| keys[at] = key);
                let Some(cell) = layout.cell(&keys) else {
                    continue;
                };
                let name = || layout.cells.name(&array.name.text, cell);
                let (first, _) = std::mem::replace(&mut places[cell], (row as u32, column as u32));
                if first != NO_ROW {
                    let cause = format!(
                        "{} is given twice; it is also at {}",
                        name(),
                        opened.table.place(first as usize, column)
                    );
                    let fix = "remove one row, add the dimension that tells them apart, or choose rows with `where column = value`";
                    return Err(opened
                        .fault("duplicate_key", row, column, &cause, fix)
                        .into());
                }
                let value = match &member_of {
                    None => opened.number(row, column)?.map(Value::Number),
                    Some(set) => self.member_in_cell(opened, row, column, set)?,
                };
                match value {
                    Some(value) => values[cell] = value,
                    None if array.optional => {}
                    None => {
                        return Err(opened
                            .fault(
                                "missing_cell",
                                row,
                                column,
                                &format!("{} is missing", name()),
                                &allow_missing(array),
                            )
                            .into());
                    }
                }
            }
        }
        let absent = places.iter().filter(|place| place.0 == NO_ROW).count();
        if let Some(cell) = places
            .iter()
            .position(|place| place.0 == NO_ROW)
            .filter(|_| !array.optional)
        {
            let more = if absent > 1 {
                format!(", nor for {} more of its cells", absent - 1)
            } else {
                String::new()
            };
            let message = format!(
                "{} has no row for {}{more}",
                opened.table.name(),
                layout.cells.name(&array.name.text, cell)
            );
            return Err(Diagnostic::error("missing_cell", message)
                .at(&array.span, "")
                .help(allow_missing(array))
                .into());
        }
        if absent == layout.count && self.options.last_time.is_none() {
            let message = format!(
                "no row of {} falls within the dimensions of `{}`",
                opened.table.name(),
                array.name.text
            );
            self.parts.warnings.push(
                Diagnostic::warning("no_rows", message)
                    .at(&array.span, "")
                    .help("compare its key columns with the dimensions"),
            );
        }
        self.lint_reading(&Filled {
            opened,
            array,
            layout: &layout,
            sources: &sources,
            values: &values,
            places: &places,
        });
        Ok(Global::data(
            layout,
            values,
            member_of.is_none(),
            Some((0, places)),
        ))
    }
}

fn allow_missing(array: &DataArray) -> String {
    let keys: Vec<_> = array
        .keys
        .iter()
        .map(|key| key.dimension.span.text())
        .collect();
    let keys = if keys.is_empty() {
        String::new()
    } else {
        format!("[{}]", keys.join(", "))
    };
    format!(
        "fill it in, or allow missing cells with `{}{keys}?`",
        array.name.text
    )
}
