//! Finding which cell of an array a table's row or header stands for.

use super::TableBinding;
use super::source::{Opened, plus_group};
use crate::diagnostic::{Diagnostic, Span, nearest};
use crate::lower::stop::Lowered;
use crate::lower::value::{Index, KeyList, Layout, Value};
use crate::syntax::DataArray;

/// Where one subscript of an array is found in a table.
#[derive(Clone, PartialEq)]
pub enum KeySource {
    Column(usize),
    /// The member that each row of the table is, or 0.
    Row(Vec<i64>),
    /// The column of each member that has one.
    Headers(Vec<(i64, usize)>),
}

impl KeySource {
    pub fn is_wide(&self) -> bool {
        matches!(self, KeySource::Headers(_))
    }
}

impl TableBinding<'_> {
    pub fn key_sources(&self, array: &DataArray, layout: &Layout) -> Lowered<Vec<KeySource>> {
        let mut sources: Vec<KeySource> = Vec::new();
        for (key, extent) in array.keys.iter().zip(&layout.extents) {
            let dimension = &self.dimensions[extent.dimension.unwrap_or_default()];
            let name = &dimension.axis.name;
            let taken = |column: &usize| sources.contains(&KeySource::Column(*column));
            let named = [name].into_iter().chain(&dimension.column);
            let mut columns = named.filter_map(|name| self.opened.table.column(name));
            let column = columns.find(|column| !taken(column));
            let own_rows = dimension.rows.as_ref().filter(|(path, table, _)| {
                *path == self.opened.path && *table == self.opened.table.name()
            });
            let can_be_wide = array.column.is_none() && !sources.iter().any(KeySource::is_wide);
            sources.push(match (&key.column, own_rows, column) {
                (Some(renamed), ..) => KeySource::Column(self.opened.require(renamed)?),
                (_, Some((.., rows)), _) => {
                    let mut members = vec![0; self.opened.table.rows()];
                    for (member, &row) in (1..).zip(rows) {
                        if let Some(each) = members.get_mut(row) {
                            *each = member;
                        }
                    }
                    KeySource::Row(members)
                }
                (_, _, Some(column)) => KeySource::Column(column),
                _ => match self.headers(array, extent)? {
                    Some(columns) if can_be_wide => KeySource::Headers(columns),
                    _ => {
                        return Err(
                            no_key_column(self.opened, array, name, &key.dimension.span).into()
                        );
                    }
                },
            });
        }
        Ok(sources)
    }

    /// The columns of a wide table, if any header is a member. An age of 4 may be headed `4` or `age4`.
    pub fn headers(&self, array: &DataArray, extent: &Index) -> Lowered<Option<Vec<(i64, usize)>>> {
        let axis = self.dimensions.axis(extent.dimension, "");
        let header = |key: i64| {
            let member = axis.member(key);
            let prefixed =
                [&axis.name, &array.name.text].map(|prefix| format!("{prefix}_{member}"));
            let mut headers = [member.to_string()].into_iter().chain(prefixed);
            headers.find_map(|header| self.opened.table.column(&header))
        };
        let columns: Vec<_> = extent
            .iter()
            .filter_map(|key| Some((key, header(key)?)))
            .collect();
        if columns.is_empty() {
            return Ok(None);
        }
        // A misspelt header must not pass for a column of missing values.
        for key in extent.iter().filter(|&key| header(key).is_none()) {
            let text = axis.member(key).to_string();
            let headers = self.opened.table.headers().iter().enumerate();
            let spare = headers.filter(|(at, _)| columns.iter().all(|each| each.1 != *at));
            let misspelt = axis.labels.is_some()
                && nearest(&text, spare.map(|(_, header)| header.as_str())).is_some();
            let found = self.opened.table.require(&text);
            let doubled = found.is_err_and(|error| error.code == "ambiguous_column");
            if misspelt || doubled || !array.optional {
                self.opened.require_header(&text, &array.span)?;
            }
        }
        Ok(Some(columns))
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
                KeySource::Row(members) => Some(members[row]),
                KeySource::Column(column) => self.key_in_cell(row, *column, extent)?,
            };
            match key.filter(|&key| extent.position(key).is_some()) {
                Some(key) => keys.push(key),
                None => return Ok(None),
            }
        }
        Ok(Some(keys))
    }

    fn key_in_cell(&self, row: usize, column: usize, extent: &Index) -> Lowered<Option<i64>> {
        let labels = self.dimensions.labels(extent.dimension);
        let Some((dimension, labels)) = extent.dimension.zip(labels) else {
            let last = || extent.key(extent.len().saturating_sub(1));
            return match self.opened.table.label(row, column).and_then(plus_group) {
                None => self.opened.integer(row, column).map(Some),
                Some(key) if key == last() => Ok(Some(key)),
                Some(key) => {
                    let extent = self.dimensions.describe_index(extent);
                    let cause =
                        format!("`{key}+` is a plus group, but {key} does not end {extent}");
                    let fix = "end the dimension at the plus group";
                    Err(self.opened.fault("bad_key", row, column, &cause, fix))
                }
            };
        };
        let label = self.opened.label(row, column)?;
        let key = self.dimensions[dimension].key_of(label);
        // Leaving such a row out would be a guess, and most likely a wrong one.
        const MOST_LABELS_COMPARED: usize = 1000;
        let mut compared = labels.iter().take(MOST_LABELS_COMPARED);
        let alike = || compared.find(|each| each.eq_ignore_ascii_case(label));
        match key.is_none().then(alike).flatten() {
            Some(meant) => {
                let cause = format!("`{label}` differs from the label \"{meant}\" only in case");
                let fix = "spell it the same way in the file and in the dimension";
                Err(self.opened.fault("bad_key", row, column, &cause, fix))
            }
            None => Ok(key),
        }
    }

    pub fn member_in_cell(&self, row: usize, column: usize, set: &Index) -> Lowered<Option<Value>> {
        let is_label = |text: &str| {
            set.dimension
                .is_some_and(|id| self.dimensions[id].key_of(text).is_some())
        };
        let table = &self.opened.table;
        let label = table.label(row, column).filter(|text| is_label(text));
        let Some(text) = table.text(row, column).or(label) else {
            return Ok(None);
        };
        let key = self.key_in_cell(row, column, set)?;
        if let Some(position) = key.and_then(|key| set.position(key)) {
            return Ok(Some(self.dimensions.member(set, position)));
        }
        let set = self.dimensions.describe_index(set);
        let cause = format!("`{text}` is not a member of {set}");
        let fix = "correct the cell, widen the dimension, or leave the row out with `where`";
        Err(self.opened.fault("not_a_member", row, column, &cause, fix))
    }
}

fn no_key_column(opened: &Opened, array: &DataArray, name: &str, span: &Span) -> Diagnostic {
    let headers = opened.table.headers();
    if let Err(error) = opened.table.require(name)
        && error.code != "missing_column"
    {
        return error.at(span, "");
    }
    let message = format!(
        "{} has no column `{name}`, and no header is a member of `{name}`",
        opened.table.name()
    );
    let near = nearest(name, headers.iter().map(String::as_str));
    let help = match near {
        Some(found) => format!(
            "did you mean its column `{found}`? Write `{}[{name} = \"{found}\"]`",
            array.name.text
        ),
        None => format!(
            "name the key column, as in `{}[{name} = column]`; the columns are {}",
            array.name.text,
            headers[..headers.len().min(30)].join(", ")
        ),
    };
    Diagnostic::error("missing_column", message)
        .at(span, "")
        .help(help)
}
