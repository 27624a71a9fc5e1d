//! Filling data arrays from long and wide tables.

use std::cell::RefCell;
use std::collections::BTreeMap;
use std::rc::Rc;
use std::sync::Arc;

use rustc_hash::FxHashMap;

use super::KeySource;
use super::opened::Opened;
use crate::check::SymbolId;
use crate::data::{Calendar, Dates};
use crate::diagnostic::Diagnostic;
use crate::lower::lint::misreading::Filled;
use crate::lower::stop::{Lowered, Stop, refuse};
use crate::lower::value::{Dimensions, Global, Index, KeyList, Layout, NO_ROW, Provenance, Value};
use crate::model::Cells;
use crate::syntax::{DataArray, ExprKind};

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
    pub notes: &'t mut Vec<String>,
    /// The warning about each key that is doubtful.
    pub doubts: RefCell<BTreeMap<String, Diagnostic>>,
}

impl TableBinding<'_> {
    /// Reads one array, and gives the columns of its cells. These are members of `member_of` if that is
    /// given, and else numbers or dates.
    pub fn fill(
        &mut self,
        symbol: SymbolId,
        array: &DataArray,
        mut layout: Rc<Layout>,
        member_of: Option<Index>,
    ) -> Lowered<(Global, Vec<usize>)> {
        let (sources, columns) = self.sources(array, &layout)?;
        let contents = |&column: &usize| match &member_of {
            Some(set) => self.in_column(column, set),
            None => KeySource::Column(column, self.opened.table.dates(column)),
        };
        let contents: Vec<_> = columns.iter().map(contents).collect();
        let calendar = member_of
            .is_none()
            .then(|| self.calendar(array, &contents))
            .flatten();
        let mut values: Vec<_> = (0..layout.count)
            .map(|cell| Value::Missing(symbol as u32, cell as u32))
            .collect();
        let mut places = vec![(NO_ROW, 0); layout.count];
        let (default, mut sparse) = (
            default_of(array),
            is_sparse(array).then(FxHashMap::<KeyList, usize>::default),
        );
        let mut listed = Cells::new(layout.cells.axes.clone());
        for &row in &self.opened.rows {
            let Some(mut keys) = self.row_keys(row, &sources, &layout)? else {
                continue;
            };
            self.used[row] = true;
            for (nth, (&column, content)) in columns.iter().zip(&contents).enumerate() {
                for (key, source) in keys.iter_mut().zip(&sources) {
                    if let KeySource::Headers(members) = source {
                        *key = members[nth].0;
                    }
                }
                let is_blank = default.is_some() && self.opened.table.is_blank(row, column);
                let cell = match &mut sparse {
                    _ if is_blank => None,
                    Some(cells) => Some(*cells.entry(keys.clone()).or_insert_with(|| {
                        listed.push(&keys);
                        values.push(Value::Nothing);
                        places.push((NO_ROW, 0));
                        places.len() - 1
                    })),
                    None => layout.cell(&keys),
                };
                let Some(cell) = cell else {
                    continue;
                };
                let name = || Cells::name_at(&array.name.text, &layout.cells.axes, &keys);
                let first = places[cell].0;
                if first != NO_ROW && self.opened.table.is_repeated([first as usize, row], column) {
                    continue;
                } else if first != NO_ROW {
                    return Err(self.given_twice(&name(), [first as usize, row], column, &sources));
                }
                places[cell] = (row as u32, column as u32);
                let value = match (&member_of, content) {
                    (Some(set), _) => self.member_in_cell(row, content, set)?,
                    (_, KeySource::Column(_, Dates::None)) if calendar.is_none() => {
                        self.number(row, column, &sources)?.map(Value::Number)
                    }
                    _ => self.days(row, content, calendar)?.map(Value::Number),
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
        if sparse.is_some() {
            layout = Layout::sparse(layout.extents.clone(), listed, places.len());
        } else if let Some(default) = default {
            let absent = values
                .iter_mut()
                .zip(&places)
                .filter(|each| each.1.0 == NO_ROW);
            absent.for_each(|(value, _)| *value = Value::Number(default));
        }
        let absent = places.iter().filter(|place| place.0 == NO_ROW).count();
        let first_absent = places.iter().position(|place| place.0 == NO_ROW);
        if let Some(cell) = first_absent.filter(|_| !array.optional && default.is_none()) {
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
        self.warnings.extend(self.doubts.take().into_values());
        let (reading, table) = (self.reading, Arc::clone(&self.opened.table));
        let global = Global {
            calendar,
            replaceable: member_of.is_none(),
            member_of: member_of.and_then(|set| set.dimension),
            source: Some(Provenance {
                reading,
                table,
                places,
            }),
            ..Global::new(layout, values)
        };
        Ok((global, columns))
    }

    /// That of an array whose columns hold dates.
    fn calendar(&mut self, array: &DataArray, contents: &[KeySource]) -> Option<Calendar> {
        let calendar = contents.iter().find_map(|content| match content {
            KeySource::Column(_, Dates::Read(_, calendar)) => Some(*calendar),
            _ => None,
        });
        self.notes.push(match calendar? {
            Calendar::Years => format!("`{}` was read as dates", array.name),
            Calendar::Season { start: 1, .. } => {
                format!("`{}` was read as days of the year", array.name)
            }
            Calendar::Season { .. } => format!(
                "`{}` was read as days of a season, which are counted on past New Year",
                array.name
            ),
        });
        calendar
    }

    fn days(
        &self,
        row: usize,
        content: &KeySource,
        calendar: Option<Calendar>,
    ) -> Lowered<Option<f64>> {
        let KeySource::Column(column, dates) = content else {
            return Ok(None);
        };
        let days = |date| {
            calendar
                .and_then(|calendar| calendar.days(date))
                .ok_or_else(|| {
                    self.opened.fault(
                        "not_a_date",
                        row,
                        *column,
                        "this has no year, as the array's other dates have",
                        "write them all one way",
                    )
                })
        };
        self.opened.date(row, *column, dates)?.map(days).transpose()
    }

    fn number(&self, row: usize, column: usize, sources: &[KeySource]) -> Lowered<Option<f64>> {
        let table = &self.opened.table;
        table.number(row, column).map_err(|error| {
            let is_wide = sources.iter().any(|source| matches!(source, KeySource::Headers(_)));
            let usual = error.help.clone().unwrap_or_default();
            let fix = match (table.is_all_text(column) && error.code == "not_a_number" && !usual.contains("footnotes"), is_wide) {
                (true, true) => format!("if the column holds remarks, leave it out of `columns of` with `except \"{}\"`; or else {usual}", table.header_of(column)),
                (true, false) => format!("if the column holds labels, put `in` and their dimension after the array; or else {usual}"),
                _ => usual,
            };
            error.at(&self.opened.span, "").help(fix).into()
        })
    }

    fn given_twice(
        &self,
        cell: &str,
        [first, row]: [usize; 2],
        column: usize,
        sources: &[KeySource],
    ) -> Stop {
        let table = &self.opened.table;
        let cause = format!(
            "{cell} is given twice; it is also at {}",
            table.place(first, column)
        );
        let is_key = |other: usize| sources.iter().any(|source| source.column() == Some(other));
        // A column that tells the rows apart, and has few values, is likely another key.
        let sample = || self.opened.rows.iter().take(1000);
        let variety = |other: usize| {
            sample()
                .map(|&row| table.label(row, other))
                .collect::<std::collections::BTreeSet<_>>()
                .len()
        };
        let differing = (0..table.headers().len()).filter(|&other| {
            other != column
                && !is_key(other)
                && table.label(first, other) != table.label(row, other)
        });
        let apart = differing
            .take(50)
            .min_by_key(|&other| variety(other))
            .filter(|&other| 2 * variety(other) <= sample().count());
        let choice =
            apart.and_then(|other| Some((self.opened.written(other), table.label(first, other)?)));
        let mut fix = match choice {
            Some((header, label)) => format!("add the dimension that tells them apart, or choose rows after the file name, as with `where {header} = \"{label}\"`"),
            None => "remove one row, add the dimension that tells them apart, or choose rows with `where`".to_owned(),
        };
        if let Some(start) = (first + 1..=row).find(|&row| table.is_after_break(row)) {
            fix += &table.may_end_above(start).replace("this row", "the second");
        }
        self.opened
            .fault("duplicate_key", row, column, &cause, &fix)
    }
}

fn default_of(array: &DataArray) -> Option<f64> {
    match array.default.as_ref()?.kind {
        ExprKind::Number(number) => Some(number),
        _ => None,
    }
}

/// Whether only the cells that have a row are kept.
pub fn is_sparse(array: &DataArray) -> bool {
    array.keys.len() == 2 && !array.optional && default_of(array) == Some(0.0)
}

pub fn allow_missing(array: &DataArray) -> String {
    let keys = array.keys.iter().map(|key| key.dimension.span.text());
    let (name, keys) = (&array.name.text, keys.collect::<Vec<_>>().join(", "));
    match array.keys.is_empty() {
        true => format!("fill it in, or allow missing cells with `{name}?`"),
        false => format!("fill it in, or allow missing cells with `{name}[{keys}]?`"),
    }
}
