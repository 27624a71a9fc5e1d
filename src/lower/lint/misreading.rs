//! Warnings that a table was read as written, but probably not as meant.

use std::collections::BTreeMap;

use crate::data::is_total;
use crate::diagnostic::{Diagnostic, Span, nearest};
use crate::lower::data::{KeySource, TableBinding};
use crate::lower::value::{Dimensions, Index, Layout, NO_ROW, Value};
use crate::model::Axis;
use crate::syntax::DataArray;

pub const JOIN_LABELS: &str = "if they are one label, write `labels \"loose\"` after the file name";
const MISSING_CODES: [f64; 3] = [-99.0, -999.0, -9999.0];
/// Each is compared with every member. A file with more has rows that are left out on purpose.
const MOST_STRAY_LABELS: usize = 100;

/// An array as it was read from a table.
pub struct Filled<'f> {
    pub binding: &'f TableBinding<'f>,
    pub array: &'f DataArray,
    pub layout: &'f Layout,
    pub sources: &'f [KeySource],
    pub values: &'f [Value],
    pub places: &'f [(u32, u32)],
}

impl Filled<'_> {
    pub fn warnings(&self) -> Vec<Diagnostic> {
        let mut warnings = Vec::from_iter(self.missing_code());
        if self.places.iter().all(|place| place.0 != NO_ROW) {
            return warnings;
        }
        for (at, extent) in self.layout.extents.iter().enumerate() {
            let labels = self.binding.dimensions.labels(extent.dimension);
            match (&self.sources[at], labels) {
                (KeySource::Headers(columns), None)
                    if self.binding.dimensions.is_whole_numbers(extent.dimension) =>
                {
                    warnings.extend(self.marked_header(extent, columns))
                }
                (&KeySource::Column(column, _), Some(labels)) => {
                    warnings.extend(self.misspelt_labels(at, column, labels))
                }
                _ => {}
            }
        }
        warnings
    }

    pub fn cell_name(&self, cell: usize) -> String {
        self.layout.cells.name(&self.array.name.text, cell)
    }

    /// A code for missing data, among values that are otherwise never negative.
    fn missing_code(&self) -> Option<Diagnostic> {
        let cells = self.values.iter().enumerate();
        let mut negative = cells.filter_map(|(cell, value)| match value {
            Value::Number(number) if *number < 0.0 => Some((cell, *number)),
            _ => None,
        });
        let (cell, code) = negative.clone().next()?;
        negative.all(|each| MISSING_CODES.contains(&each.1)).then(|| {
            let (row, column) = self.places[cell];
            let place = self.binding.opened.table.place(row as usize, column as usize);
            let message = format!("{place}: {} is {code}, which looks like a code for missing data", self.cell_name(cell));
            let fix = format!("if it is one, write `missing [{code}]` after the file name, and `?` after the array");
            Diagnostic::warning("missing_code", message).at(&self.array.span, "").help(fix)
        })
    }

    /// A header such as `1987a`, where 1987 has no column.
    fn marked_header(&self, extent: &Index, columns: &[(i64, usize)]) -> Option<Diagnostic> {
        let table = &self.binding.opened.table;
        table.headers().iter().find_map(|header| {
            let bare = header.strip_prefix('X').unwrap_or(header);
            let key: i64 = bare[..bare.find(|each: char| !each.is_ascii_digit())?]
                .parse()
                .ok()?;
            extent.position(key)?;
            let is_own = |&(member, column): &(i64, usize)| {
                member == key || table.headers()[column] == *header
            };
            (!columns.iter().any(is_own)).then(|| {
                let message = format!(
                    "{}: the column `{header}` is left out, and {key} has no column",
                    table.name()
                );
                let mark = bare
                    .trim_start_matches(|each: char| each.is_ascii_digit())
                    .trim();
                let fix = format!(
                    "if it is that of {key}, write `footnotes [\"{mark}\"]` after the file name"
                );
                Diagnostic::warning("near_member", message)
                    .at(&self.array.span, "")
                    .help(fix)
            })
        })
    }

    /// Labels of subscript `at` that are nearly a member, and whose rows would all fill gaps of that member.
    fn misspelt_labels(&self, at: usize, column: usize, labels: &[String]) -> Vec<Diagnostic> {
        let (opened, layout) = (self.binding.opened, self.layout);
        let dimension = &self.binding.dimensions[layout.extents[at].dimension.unwrap_or_default()];
        let mut strays: BTreeMap<&str, Vec<usize>> = BTreeMap::new();
        for &row in &opened.rows {
            let label = opened.table.label(row, column);
            if let Some(label) = label.filter(|label| {
                dimension
                    .key_of(label)
                    .or_else(|| dimension.key_of_alike(label))
                    .is_none()
            }) {
                strays.entry(label).or_default().push(row);
            }
        }
        if strays.len() > MOST_STRAY_LABELS {
            return Vec::new();
        }
        let letters = |text: &str| text.replace(|each: char| each.is_ascii_digit(), "");
        let misspelt = |(label, rows): (&str, Vec<usize>)| {
            // `site 3` is no slip for `site 2`.
            let meant = nearest(label, labels.iter().map(String::as_str))
                .filter(|meant| letters(meant) != letters(label))?;
            let mut sources = self.sources.to_vec();
            sources[at] = KeySource::Headers(vec![(dimension.key_of(meant)?, column)]);
            let mut cells = rows.into_iter().filter_map(|row| {
                let keys = self.binding.row_keys(row, &sources, layout).ok()??;
                Some((row, layout.cell(&keys)?))
            });
            let (row, cell) = cells.clone().next()?;
            cells.all(|(_, cell)| self.places[cell].0 == NO_ROW).then(|| {
                let place = opened.table.place(row, column);
                let message = format!("{place}: `{label}` is left out, and {} has no row", self.cell_name(cell));
                let fix = format!("if it means \"{meant}\", correct the cell; if not, leave it out with `where`");
                Diagnostic::warning("near_member", message).at(&self.array.span, "").help(fix)
            })
        };
        strays.into_iter().filter_map(misspelt).collect()
    }
}

/// `leave_out` gives the clause that would leave a member out.
pub fn totals(axis: &Axis, span: &Span, leave_out: impl Fn(&str) -> String) -> Vec<Diagnostic> {
    let warning = |label: &String| {
        let message = format!(
            "`{label}` is read as one more member of `{}`, so its figures may count twice",
            span.text()
        );
        let fix = format!(
            "leave it out with `{}` after the file name; to keep it, list the members",
            leave_out(label)
        );
        Diagnostic::warning("total_as_member", message)
            .at(span, "")
            .help(fix)
    };
    let labels = axis.labels.iter().flatten();
    labels
        .filter(|label| is_total(label))
        .map(warning)
        .collect()
}

/// A list is matched to dates or bins once they are sorted, but may have been written in the order of their file.
pub fn list_order(
    value: &Value,
    layout: &Layout,
    dimensions: &Dimensions,
    span: &Span,
) -> Option<Diagnostic> {
    matches!(value, Value::Array(array) if array.index.positional).then_some(())?;
    let mut listed = layout.extents.iter().rev().take(value.rank());
    let extent = listed.find(|extent| {
        extent
            .dimension
            .is_some_and(|id| dimensions[id].is_reordered)
    })?;
    let message = format!(
        "this list follows {} in rising order, which is not the order of its file",
        dimensions.describe_index(extent)
    );
    let fix = "check the list; to have no doubt, read these values from a file, beside their keys";
    Some(
        Diagnostic::warning("list_order", message)
            .at(span, "")
            .help(fix),
    )
}
