//! Finding which cell of an array a table's row or header stands for.

use super::layout::{KeyList, Layout};
use super::source::{Opened, plus_group};
use super::value::{Index, Value};
use super::{Lowered, Lowerer};
use crate::diagnostic::{Diagnostic, nearest};
use crate::syntax::{DataArray, Name};

/// Where one subscript of an array is found in a table.
#[derive(Clone)]
pub enum KeySource {
    Column(usize),
    /// The member that each row of the table is, or 0.
    Row(Vec<i64>),
    /// The column of each member that has one.
    Headers(Vec<(i64, usize)>),
}

impl Lowerer<'_> {
    pub(super) fn key_sources(
        &self,
        opened: &Opened,
        array: &DataArray,
        layout: &Layout,
    ) -> Lowered<Vec<KeySource>> {
        let mut sources: Vec<KeySource> = Vec::new();
        for (key, extent) in array.keys.iter().zip(&layout.extents) {
            let dimension = &self.dimensions[extent.dimension.unwrap_or_default() as usize];
            let name = Name {
                text: dimension.axis.name.clone(),
                span: key.dimension.span.clone(),
            };
            let taken = |column: &usize| {
                sources
                    .iter()
                    .any(|source| matches!(source, KeySource::Column(other) if other == column))
            };
            let named = [Some(&name.text), dimension.column.as_ref()]
                .into_iter()
                .flatten();
            let column = named
                .filter_map(|name| opened.table.column(name))
                .find(|column| !taken(column));
            let own_rows = dimension
                .rows
                .as_ref()
                .filter(|(path, table, _)| *path == opened.path && *table == opened.table.name());
            let can_be_wide = array.column.is_none()
                && !sources
                    .iter()
                    .any(|source| matches!(source, KeySource::Headers(_)));
            sources.push(match (&key.column, own_rows, column) {
                (Some(renamed), ..) => KeySource::Column(opened.require(renamed)?),
                (_, Some((.., rows)), _) => {
                    let mut members = vec![0; opened.table.rows()];
                    for (member, &row) in (1..).zip(rows) {
                        members
                            .get_mut(row)
                            .into_iter()
                            .for_each(|each| *each = member);
                    }
                    KeySource::Row(members)
                }
                (_, _, Some(column)) => KeySource::Column(column),
                _ => match self.headers(opened, array, extent)? {
                    Some(columns) if can_be_wide => KeySource::Headers(columns),
                    _ => return Err(no_key_column(opened, array, &name).into()),
                },
            });
        }
        Ok(sources)
    }

    /// The columns of a wide table, if any header is a member. An age of 4 may be headed `4` or `age4`.
    fn headers(
        &self,
        opened: &Opened,
        array: &DataArray,
        extent: &Index,
    ) -> Lowered<Option<Vec<(i64, usize)>>> {
        let axis = self.axis(extent.dimension, "");
        let header = |key: i64| {
            let member = axis.member(key);
            let prefixed =
                [&axis.name, &array.name.text].map(|prefix| format!("{prefix}_{member}"));
            let mut headers = [member.to_string()].into_iter().chain(prefixed);
            headers.find_map(|header| opened.table.column(&header))
        };
        let columns: Vec<_> = extent
            .iter()
            .filter_map(|key| Some((key, header(key)?)))
            .collect();
        // A misspelt header must not pass for a column of missing values.
        for key in extent
            .iter()
            .filter(|&key| !columns.is_empty() && header(key).is_none())
        {
            let text = axis.member(key).to_string();
            let spare = opened
                .table
                .headers()
                .iter()
                .enumerate()
                .filter(|(at, _)| columns.iter().all(|each| each.1 != *at));
            let misspelt = axis.labels.is_some()
                && nearest(&text, spare.map(|(_, header)| header.as_str())).is_some();
            let doubled = opened
                .table
                .require(&text)
                .is_err_and(|error| error.code == "ambiguous_column");
            if misspelt || doubled || !array.optional {
                opened.require(&Name {
                    text,
                    span: array.span.clone(),
                })?;
            }
        }
        Ok(Some(columns).filter(|columns| !columns.is_empty()))
    }

    /// `None` if the row lies outside a dimension.
    pub(super) fn row_keys(
        &self,
        opened: &Opened,
        row: usize,
        sources: &[KeySource],
        layout: &Layout,
    ) -> Lowered<Option<KeyList>> {
        let mut keys = KeyList::new();
        for (source, extent) in sources.iter().zip(&layout.extents) {
            let key = match source {
                KeySource::Headers(columns) => Some(columns[0].0),
                KeySource::Row(members) => Some(members[row]),
                KeySource::Column(column) => self.key_in_cell(opened, row, *column, extent)?,
            };
            match key.filter(|&key| extent.position(key).is_some()) {
                Some(key) => keys.push(key),
                None => return Ok(None),
            }
        }
        Ok(Some(keys))
    }

    fn key_in_cell(
        &self,
        opened: &Opened,
        row: usize,
        column: usize,
        extent: &Index,
    ) -> Lowered<Option<i64>> {
        let Some((dimension, labels)) = extent.dimension.zip(self.labels(extent.dimension)) else {
            let last = || extent.key(extent.len().saturating_sub(1));
            return match opened.table.label(row, column).and_then(plus_group) {
                None => opened.integer(row, column).map(Some),
                Some(key) if key == last() => Ok(Some(key)),
                Some(key) => {
                    let cause = format!(
                        "`{key}+` is a plus group, but {key} does not end {}",
                        self.describe_index(extent)
                    );
                    let fix = "end the dimension at the plus group";
                    Err(opened.fault("bad_key", row, column, &cause, fix).into())
                }
            };
        };
        let label = opened.label(row, column)?;
        let key = self.dimensions[dimension as usize].key_of(label);
        // Leaving such a row out would be a guess, and most likely a wrong one.
        const MOST_LABELS_COMPARED: usize = 1000;
        let alike = || {
            labels
                .iter()
                .take(MOST_LABELS_COMPARED)
                .find(|each| each.eq_ignore_ascii_case(label))
        };
        match key.is_none().then(alike).flatten() {
            Some(meant) => {
                let cause = format!("`{label}` differs from the label \"{meant}\" only in case");
                Err(opened
                    .fault(
                        "bad_key",
                        row,
                        column,
                        &cause,
                        "spell it the same way in the file and in the dimension",
                    )
                    .into())
            }
            None => Ok(key),
        }
    }

    pub(super) fn member_in_cell(
        &self,
        opened: &Opened,
        row: usize,
        column: usize,
        set: &Index,
    ) -> Lowered<Option<Value>> {
        let is_label = |text: &str| {
            set.dimension
                .is_some_and(|id| self.dimensions[id as usize].key_of(text).is_some())
        };
        let Some(text) = opened.table.text(row, column).or(opened
            .table
            .label(row, column)
            .filter(|text| is_label(text)))
        else {
            return Ok(None);
        };
        match self
            .key_in_cell(opened, row, column, set)?
            .and_then(|key| set.position(key))
        {
            Some(position) => Ok(Some(self.member(set, position))),
            None => {
                let cause = format!("`{text}` is not a member of {}", self.describe_index(set));
                Err(opened
                    .fault(
                        "not_a_member",
                        row,
                        column,
                        &cause,
                        "correct the cell, widen the dimension, or leave the row out with `where`",
                    )
                    .into())
            }
        }
    }
}

fn no_key_column(opened: &Opened, array: &DataArray, dimension: &Name) -> Diagnostic {
    let (name, headers) = (&dimension.text, opened.table.headers());
    if let Err(error) = opened.table.require(name)
        && error.code != "missing_column"
    {
        return error.at(&dimension.span, "");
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
        .at(&dimension.span, "")
        .help(help)
}
