//! Filling data arrays from long and wide tables.

use std::rc::Rc;
use std::sync::Arc;

use super::KeySource;
use super::source::Opened;
use crate::check::SymbolId;
use crate::diagnostic::Diagnostic;
use crate::lower::lint::misreading::Filled;
use crate::lower::stop::{Lowered, refuse};
use crate::lower::value::{Dimensions, Global, Index, Layout, NO_ROW, Provenance, Value};
use crate::syntax::DataArray;

/// Binds the cells of one table to those of arrays.
pub struct TableBinding<'t> {
    pub opened: &'t Opened,
    pub dimensions: &'t Dimensions,
    /// The table's place among the model's readings.
    pub reading: usize,
    /// A retrospective peel may leave an array with no rows.
    pub is_peel: bool,
    /// For each row, whether an array has read it.
    pub used: &'t mut [bool],
    pub warnings: &'t mut Vec<Diagnostic>,
}

impl TableBinding<'_> {
    /// Reads one array. Its cells are members of `member_of` if that is given, and else numbers.
    pub fn fill(
        &mut self,
        symbol: SymbolId,
        array: &DataArray,
        layout: Rc<Layout>,
        member_of: Option<Index>,
    ) -> Lowered<Global> {
        let sources = self.key_sources(array, &layout)?;
        let wide = sources.iter().position(KeySource::is_wide);
        let header = array.column.as_ref().unwrap_or(&array.name);
        let columns = match wide.map(|at| &sources[at]) {
            Some(KeySource::Headers(columns)) => columns.clone(),
            _ => vec![(0, self.opened.require(header)?)],
        };
        let mut values: Vec<_> = (0..layout.count)
            .map(|cell| Value::Missing(symbol as u32, cell as u32))
            .collect();
        let mut places = vec![(NO_ROW, 0); layout.count];
        for &row in &self.opened.rows {
            let Some(mut keys) = self.row_keys(row, &sources, &layout)? else {
                continue;
            };
            self.used[row] = true;
            for &(key, column) in &columns {
                wide.into_iter().for_each(|at| keys[at] = key);
                let Some(cell) = layout.cell(&keys) else {
                    continue;
                };
                let name = || layout.cells.name(&array.name.text, cell);
                let (first, _) = std::mem::replace(&mut places[cell], (row as u32, column as u32));
                if first != NO_ROW {
                    let also = self.opened.table.place(first as usize, column);
                    let cause = format!("{} is given twice; it is also at {also}", name());
                    let fix = "remove one row, add the dimension that tells them apart, or choose rows with `where column = value`";
                    return Err(self.opened.fault("duplicate_key", row, column, &cause, fix));
                }
                let value = match &member_of {
                    None => self.opened.number(row, column)?.map(Value::Number),
                    Some(set) => self.member_in_cell(row, column, set)?,
                };
                match value {
                    Some(value) => values[cell] = value,
                    None if array.optional => {}
                    None => {
                        let (cause, fix) = (format!("{} is missing", name()), allow_missing(array));
                        return Err(self.opened.fault("missing_cell", row, column, &cause, &fix));
                    }
                }
            }
        }
        let absent = places.iter().filter(|place| place.0 == NO_ROW).count();
        let first_absent = places.iter().position(|place| place.0 == NO_ROW);
        if let Some(cell) = first_absent.filter(|_| !array.optional) {
            let more = match absent {
                1 => String::new(),
                _ => format!(", nor for {} more of its cells", absent - 1),
            };
            let message = format!(
                "{} has no row for {}{more}",
                self.opened.table.name(),
                layout.cells.name(&array.name.text, cell)
            );
            return refuse("missing_cell", message, &array.span, allow_missing(array));
        }
        if absent == layout.count && !self.is_peel {
            let message = format!(
                "no row of {} falls within the dimensions of `{}`",
                self.opened.table.name(),
                array.name.text
            );
            let warning = Diagnostic::warning("no_rows", message).at(&array.span, "");
            let fix = "compare its key columns with the dimensions";
            self.warnings.push(warning.help(fix));
        }
        let filled = Filled {
            binding: self,
            array,
            layout: &layout,
            sources: &sources,
            values: &values,
            places: &places,
        };
        let warnings = filled.warnings();
        self.warnings.extend(warnings);
        let (reading, table) = (self.reading, Arc::clone(&self.opened.table));
        Ok(Global {
            replaceable: member_of.is_none(),
            member_of: member_of.and_then(|set| set.dimension),
            source: Some(Provenance {
                reading,
                table,
                places,
            }),
            ..Global::new(layout, values)
        })
    }
}

pub fn allow_missing(array: &DataArray) -> String {
    let keys = array.keys.iter().map(|key| key.dimension.span.text());
    let (name, keys) = (&array.name.text, keys.collect::<Vec<_>>().join(", "));
    match array.keys.is_empty() {
        true => format!("fill it in, or allow missing cells with `{name}?`"),
        false => format!("fill it in, or allow missing cells with `{name}[{keys}]?`"),
    }
}
