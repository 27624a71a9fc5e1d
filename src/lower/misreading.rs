//! Warnings that a table was read as written, but probably not as meant.

use std::collections::BTreeMap;

use super::Lowerer;
use super::keys::KeySource;
use super::layout::Layout;
use super::source::Opened;
use super::table::NO_ROW;
use super::value::{Index, Value};
use crate::diagnostic::{Diagnostic, Span, nearest};
use crate::syntax::DataArray;

const TOTALS: [&str; 5] = ["total", "totals", "subtotal", "sum", "grand total"];
const MISSING_CODES: [f64; 3] = [-99.0, -999.0, -9999.0];
/// Each is compared with every member. A file with more has rows that are left out on purpose.
const MOST_STRAY_LABELS: usize = 100;

/// An array as it was read from a table.
pub struct Filled<'f> {
    pub opened: &'f Opened,
    pub array: &'f DataArray,
    pub layout: &'f Layout,
    pub sources: &'f [KeySource],
    pub values: &'f [Value],
    pub places: &'f [(u32, u32)],
}

impl Filled<'_> {
    fn cell_name(&self, cell: usize) -> String {
        self.layout.cells.name(&self.array.name.text, cell)
    }

    /// A code for missing data, among values that are otherwise never negative.
    fn missing_code(&self) -> Option<Diagnostic> {
        let mut negative = self
            .values
            .iter()
            .enumerate()
            .filter_map(|(cell, value)| match value {
                Value::Number(number) if *number < 0.0 => Some((cell, *number)),
                _ => None,
            });
        let (cell, code) = negative.clone().next()?;
        negative.all(|each| MISSING_CODES.contains(&each.1)).then(|| {
            let (row, column) = self.places[cell];
            let place = self.opened.table.place(row as usize, column as usize);
            let message = format!("{place}: {} is {code}, which looks like a code for missing data", self.cell_name(cell));
            let fix = format!("if it is one, write `missing [{code}]` after the file name, and `?` after the array");
            Diagnostic::warning("missing_code", message).at(&self.array.span, "").help(fix)
        })
    }

    /// A header such as `1987a`, where 1987 has no column.
    fn marked_header(&self, extent: &Index, columns: &[(i64, usize)]) -> Option<Diagnostic> {
        let table = &self.opened.table;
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
                let fix = format!("if it is that of {key}, head it `{key}`");
                Diagnostic::warning("near_member", message)
                    .at(&self.array.span, "")
                    .help(fix)
            })
        })
    }
}

impl Lowerer<'_> {
    /// `leave_out` gives the clause that would leave a member out.
    pub(super) fn lint_totals(
        &mut self,
        labels: Option<&[String]>,
        span: &Span,
        leave_out: impl Fn(&str) -> String,
    ) {
        let is_total =
            |label: &&String| TOTALS.contains(&label.to_lowercase().replace('_', " ").as_str());
        for label in labels.into_iter().flatten().filter(is_total) {
            let message = format!(
                "`{label}` is read as one more member of `{}`, so its figures may count twice",
                span.text()
            );
            let fix = format!(
                "leave it out with `{}` after the file name; to keep it, list the members",
                leave_out(label)
            );
            self.parts.warnings.push(
                Diagnostic::warning("total_as_member", message)
                    .at(span, "")
                    .help(fix),
            );
        }
    }

    pub(super) fn lint_reading(&mut self, filled: &Filled) {
        let mut warnings = Vec::from_iter(filled.missing_code());
        let has_gaps = filled.places.iter().any(|place| place.0 == NO_ROW);
        for (at, extent) in filled
            .layout
            .extents
            .iter()
            .enumerate()
            .filter(|_| has_gaps)
        {
            match (&filled.sources[at], self.labels(extent.dimension)) {
                (KeySource::Headers(columns), None) => {
                    warnings.extend(filled.marked_header(extent, columns))
                }
                (&KeySource::Column(column), Some(labels)) => {
                    warnings.extend(self.misspelt_labels(filled, at, column, labels))
                }
                _ => {}
            }
        }
        self.parts.warnings.extend(warnings);
    }

    /// Labels of subscript `at` that are nearly a member, and whose rows would all fill gaps of that member.
    fn misspelt_labels(
        &self,
        filled: &Filled,
        at: usize,
        column: usize,
        labels: &[String],
    ) -> Vec<Diagnostic> {
        let Filled { opened, layout, .. } = filled;
        let dimension = &self.dimensions[layout.extents[at].dimension.unwrap_or_default() as usize];
        let mut strays: BTreeMap<&str, Vec<usize>> = BTreeMap::new();
        for &row in &opened.rows {
            if let Some(label) = opened
                .table
                .label(row, column)
                .filter(|label| dimension.key_of(label).is_none())
            {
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
            let mut sources = filled.sources.to_vec();
            sources[at] = KeySource::Headers(vec![(dimension.key_of(meant)?, column)]);
            let mut cells = rows.into_iter().filter_map(|row| {
                Some((
                    row,
                    layout.cell(&self.row_keys(opened, row, &sources, layout).ok()??)?,
                ))
            });
            let (row, cell) = cells.clone().next()?;
            cells.all(|(_, cell)| filled.places[cell].0 == NO_ROW).then(|| {
                let place = opened.table.place(row, column);
                let message = format!("{place}: `{label}` is left out, and {} has no row", filled.cell_name(cell));
                let fix = format!("if it means \"{meant}\", correct the cell; if not, leave it out with `where`");
                Diagnostic::warning("near_member", message).at(&filled.array.span, "").help(fix)
            })
        };
        strays.into_iter().filter_map(misspelt).collect()
    }
}
