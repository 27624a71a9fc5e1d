//! Finding which cell of an array a table's row stands for.

use super::TableBinding;
use super::opened::{plus_group, written};
use crate::data::Dates;
use crate::diagnostic::{Diagnostic, nearest};
use crate::lower::lint::misreading::JOIN_LABELS;
use crate::lower::stop::Lowered;
use crate::lower::value::{Index, KeyList, Layout, Value};
use crate::model::Units;
use crate::syntax::DataArray;

/// Where one subscript of an array is found in a table.
#[derive(Clone)]
pub enum KeySource {
    /// With what the column holds, if the members are dates.
    Column(usize, Dates),
    /// The member that each row of the table is.
    Row(Vec<Option<i64>>),
    /// Each column of values, with its member. Two such subscripts list the same columns.
    Headers(Vec<(i64, usize)>),
}

impl KeySource {
    pub fn column(&self) -> Option<usize> {
        match self {
            KeySource::Column(column, _) => Some(*column),
            _ => None,
        }
    }
}

impl TableBinding<'_> {
    /// The source of each subscript, and the columns of the values.
    pub fn sources(
        &self,
        array: &DataArray,
        layout: &Layout,
    ) -> Lowered<(Vec<KeySource>, Vec<usize>)> {
        let table = &self.opened.table;
        let mut sources: Vec<Option<KeySource>> = Vec::new();
        for (key, extent) in array.keys.iter().zip(&layout.extents) {
            let dimension = &self.dimensions[extent.dimension.unwrap_or_default()];
            let taken = |column: &usize| {
                sources
                    .iter()
                    .flatten()
                    .any(|each| each.column() == Some(*column))
            };
            let named = [&dimension.axis.name].into_iter().chain(&dimension.column);
            let column = named
                .filter_map(|name| table.column(name))
                .find(|column| !taken(column));
            let own_rows = dimension
                .rows
                .as_ref()
                .filter(|(path, name, _)| *path == self.opened.path && *name == table.name());
            sources.push(match (&key.column, own_rows) {
                (Some(renamed), _) => Some(self.in_column(self.opened.require(renamed)?, extent)),
                (_, Some((.., rows))) => Some(self.by_row(rows.iter().copied().zip(1..))),
                _ => column.map(|column| self.in_column(column, extent)),
            });
        }
        let open: Vec<usize> = (0..sources.len())
            .filter(|&at| sources[at].is_none())
            .collect();
        let header = array.column.as_ref().unwrap_or(&array.name);
        let columns = match &open[..] {
            _ if table.is_bare() => self.by_position(array, layout, &mut sources)?,
            [] => vec![
                table
                    .require_values(&header.text)
                    .map_err(|error| error.at(&header.span, ""))?,
            ],
            _ => match self.by_headers(array, layout, &open, &mut sources)? {
                Some(columns) => columns,
                None => return Err(self.no_key_column(array, layout, &open).into()),
            },
        };
        Ok((sources.into_iter().flatten().collect(), columns))
    }

    pub(super) fn in_column(&self, column: usize, extent: &Index) -> KeySource {
        let table = &self.opened.table;
        match self
            .dimensions
            .units(extent.dimension)
            .and_then(|units| units.calendar)
        {
            Some(_) => KeySource::Column(column, table.dates(column)),
            None if self.dimensions.is_whole_numbers(extent.dimension) => {
                KeySource::Column(table.numbering(column), Dates::None)
            }
            None => KeySource::Column(column, Dates::None),
        }
    }

    pub(super) fn by_row(&self, rows: impl Iterator<Item = (usize, i64)>) -> KeySource {
        let mut members = vec![None; self.opened.table.rows()];
        for (row, key) in rows.filter(|each| each.0 < self.opened.table.rows()) {
            members[row] = Some(key);
        }
        KeySource::Row(members)
    }

    /// `None` if the row lies outside a dimension.
    pub fn row_keys(
        &self,
        row: usize,
        sources: &[KeySource],
        layout: &Layout,
    ) -> Lowered<Option<KeyList>> {
        let mut keys = KeyList::new();
        for (source, extent) in sources.iter().zip(&layout.extents) {
            let key = match source {
                KeySource::Headers(columns) => Some(columns[0].0),
                KeySource::Row(members) => members[row],
                KeySource::Column(column, dates) => {
                    self.key_in_cell(row, *column, dates, extent)?
                }
            };
            match key.filter(|&key| extent.position(key).is_some()) {
                Some(key) => keys.push(key),
                None => return Ok(None),
            }
        }
        Ok(Some(keys))
    }

    pub(super) fn key_in_cell(
        &self,
        row: usize,
        column: usize,
        dates: &Dates,
        extent: &Index,
    ) -> Lowered<Option<i64>> {
        let (opened, dimension) = (
            self.opened,
            &self.dimensions[extent.dimension.unwrap_or_default()],
        );
        let label = opened.label(row, column)?;
        let units = dimension.axis.units.unwrap_or(Units::WHOLE);
        if dimension.axis.labels.is_some() {
            return Ok(dimension.key_of(label).or_else(|| {
                let key = dimension.key_of_alike(label)?;
                if !opened.table.options().joins_labels {
                    self.doubt(label, || {
                        let meant = dimension.axis.subscript(key);
                        let cause = format!("`{label}` is read as {meant}, from which it differs only in case or spacing");
                        opened.remark(Diagnostic::warning, "label_spelling", (row, column), &cause, JOIN_LABELS)
                    });
                }
                Some(key)
            }));
        }
        if let Some(group) = plus_group(label) {
            if units.key(group) == Some(extent.key(extent.len().saturating_sub(1))) {
                return Ok(units.key(group));
            }
            let extent = self.dimensions.describe_index(extent);
            let cause = format!("`{label}` is a plus group, but {group} does not end {extent}");
            return Err(opened.fault(
                "bad_key",
                row,
                column,
                &cause,
                "end the dimension at the plus group",
            ));
        }
        let Some(units) = dimension.axis.units else {
            return opened.integer(row, column).map(Some);
        };
        let value = match (units.calendar, dates) {
            (Some(calendar), Dates::Read(..)) => {
                let date = opened.table.date(row, column, dates).ok().flatten();
                let days = date.map(|date| {
                    calendar.days(date).ok_or_else(|| {
                        opened.stray_key(row, column, "a date with a year, as the members are")
                    })
                });
                days.transpose()?
            }
            (Some(_), _) if let Some(key) = dimension.key_of(label) => return Ok(Some(key)),
            (Some(_), _) => opened.date(row, column, dates)?.and(None),
            (None, _) => opened.table.number(row, column).ok().flatten(),
        };
        let Some(value) = value else {
            self.doubt(label, || {
                let cause = format!(
                    "`{label}` is left out, as it is no {}",
                    if units.calendar.is_some() {
                        "date"
                    } else {
                        "number"
                    }
                );
                opened.remark(
                    Diagnostic::warning,
                    "near_member",
                    (row, column),
                    &cause,
                    &opened.how_to_drop(row, column),
                )
            });
            return Ok(None);
        };
        match units.key(value) {
            // A time of day falls within its day.
            None if units.calendar.is_some()
                && units.keys_per_unit == 1.0
                && opened
                    .table
                    .date(row, column, dates)
                    .is_ok_and(|date| date.is_some_and(|date| date.seconds > 0)) =>
            {
                Ok(units.key(value.floor()))
            }
            key => Ok(key),
        }
    }

    /// Warns once of each label.
    pub(super) fn doubt(&self, label: &str, warning: impl FnOnce() -> Diagnostic) {
        const MOST_DOUBTS: usize = 20;
        let mut doubts = self.doubts.borrow_mut();
        if doubts.len() < MOST_DOUBTS && !doubts.contains_key(label) {
            doubts.insert(label.to_owned(), warning());
        }
    }

    pub fn member_in_cell(
        &self,
        row: usize,
        source: &KeySource,
        set: &Index,
    ) -> Lowered<Option<Value>> {
        let KeySource::Column(column, dates) = source else {
            return Ok(None);
        };
        let is_label = |text: &str| {
            set.dimension
                .is_some_and(|id| self.dimensions[id].key_of(text).is_some())
        };
        let (table, column) = (&self.opened.table, *column);
        let label = table.label(row, column).filter(|text| is_label(text));
        let Some(text) = table.text(row, column).or(label) else {
            return Ok(None);
        };
        let key = self.key_in_cell(row, column, dates, set)?;
        if let Some(position) = key.and_then(|key| set.position(key)) {
            return Ok(Some(self.dimensions.member(set, position)));
        }
        let set = self.dimensions.describe_index(set);
        let cause = format!("`{text}` is not a member of {set}");
        let fix = "correct the cell, widen the dimension, or leave the row out with `where`";
        Err(self.opened.fault("not_a_member", row, column, &cause, fix))
    }

    /// For the subscripts that have no column.
    fn no_key_column(&self, array: &DataArray, layout: &Layout, open: &[usize]) -> Diagnostic {
        let table = &self.opened.table;
        // Of two, one may well be in the headers.
        let is_wide = |at: &&usize| !self.prefixes(&layout.extents[**at]).is_empty();
        let at = *open.iter().find(|at| !is_wide(at)).unwrap_or(&open[0]);
        let key = &array.keys[at].dimension.span;
        let name = key.text();
        if let Err(error) = table.require(name)
            && error.code != "missing_column"
        {
            return error.at(key, "");
        }
        if let Some(error) = self
            .which_family(array, &layout.extents[at])
            .filter(|_| open.len() == 1)
        {
            return error;
        }
        let message = format!(
            "{} has no column `{name}`, and no header is a member of `{name}`",
            table.name()
        );
        let naming = |column: &str| {
            format!(
                "in the subscripts of `{}`, write `{name} = {}`",
                array.name,
                written(column)
            )
        };
        let holds_keys = |column: &usize| self.holds_keys(*column, &layout.extents[at]);
        let holder = (0..table.unnamed().end).take(50).find(holds_keys);
        let help = match (
            nearest(name, table.headers().iter().map(String::as_str)),
            table.elsewhere(name),
            holder,
        ) {
            (Some(found), ..) => {
                format!("did you mean its column `{found}`? Then {}", naming(found))
            }
            (_, Some(fix), _) => fix,
            (.., Some(column)) => format!(
                "if they are in `{}`, then {}",
                table.header_of(column),
                naming(table.header_of(column))
            ),
            _ => format!(
                "name the key column, as in `{}[{name} = column]`; the columns are {}",
                array.name,
                table.listed(0..table.unnamed().end)
            ),
        };
        Diagnostic::error("missing_column", message)
            .at(key, "")
            .help(help)
    }
}
