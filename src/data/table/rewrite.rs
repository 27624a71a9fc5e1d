//! Writes a table again with some numbers changed.

use std::collections::BTreeMap;

use super::{Mark, Origin, Table};
use crate::data::Dates;
use crate::data::formula_guard;

/// A row, a column and its new number.
pub type Change = (u32, u32, f64);

/// The cells of each line of a file.
type Lines = BTreeMap<usize, Vec<String>>;

impl Table {
    pub fn is_workbook(&self) -> bool {
        matches!(self.grid.origin, Origin::Sheet { .. })
    }

    /// The file, with the sheet if there is one. Tables in different ranges may share it.
    pub fn sheet_name(&self) -> String {
        self.grid.title()
    }

    /// The file or sheet that holds these tables, as text that the same options read, with new numbers.
    /// A sheet becomes CSV. What was set aside is left out, since totals would no longer be true.
    pub fn rewritten(tables: &[(&Self, &[Change])]) -> String {
        let first = tables[0].0;
        let mut text = match &first.lowestoft {
            Some(file) => {
                let mut changes = BTreeMap::new();
                for &(table, own) in tables {
                    for &(row, column, value) in own {
                        let (span, divisor) = &table.lowestoft.as_ref().unwrap_or(file).sources
                            [row as usize][column as usize];
                        changes.insert((span.start, span.end), first.spell(value * divisor, ' '));
                    }
                }
                let (mut text, mut done) = (String::new(), 0);
                for ((start, end), number) in changes.into_iter().filter(|each| each.0.0 < each.0.1)
                {
                    text.extend([
                        &file.text[std::mem::replace(&mut done, end)..start],
                        &number,
                    ]);
                }
                text + &file.text[done..]
            }
            None => first.delimited(tables),
        };
        if first.options.encoding.is_some() || !text.is_ascii() {
            text.insert(0, '\u{feff}');
        }
        text
    }

    fn delimited(&self, tables: &[(&Self, &[Change])]) -> String {
        let delimiter = match self.grid.origin {
            Origin::Delimited(delimiter) => char::from(delimiter),
            Origin::Spaces => ' ',
            Origin::Sheet { .. } => self.options.delimiter.unwrap_or(','),
        };
        let (whole, mut lines) = (self.whole.as_ref().unwrap_or(&self.grid), Lines::new());
        for row in 0..whole.rows() {
            for (column, cell) in whole.cells(row).enumerate() {
                put(
                    &mut lines,
                    whole.line(row),
                    whole.source_column(column),
                    quote(cell, delimiter),
                );
            }
        }
        tables
            .iter()
            .for_each(|(table, _)| table.settle(&mut lines, delimiter));
        for &(table, changes) in tables {
            for &(row, column, value) in changes {
                let (row, column) = (row as usize, column as usize);
                let date = match table.dates(column) {
                    Dates::Read(_, calendar) => calendar.date(value),
                    _ => None,
                };
                let text = date.map_or_else(
                    || table.spell(value, delimiter),
                    |date| quote(&date.to_string(), delimiter),
                );
                table.put(&mut lines, row, column, text);
            }
        }
        let (mut text, mut done) = (String::new(), 0);
        let filled = lines
            .values()
            .filter_map(|cells| cells.iter().rposition(|cell| !cell.is_empty()));
        let width = filled.max().map_or(0, |last| last + 1);
        for (line, mut cells) in lines {
            cells.truncate(width);
            text += &"\n".repeat(line - std::mem::replace(&mut done, line) - 1);
            if cells.iter().any(|cell| !matches!(&**cell, "" | "\"\"")) {
                text += &cells.join(delimiter.encode_utf8(&mut [0; 4]));
            }
            text.push('\n');
        }
        text
    }

    /// Clears the rows that were set aside, and writes plainly what was read by evidence that the new text may lack.
    fn settle(&self, lines: &mut Lines, delimiter: char) {
        let grid = &self.grid;
        let is_aside = |row: &usize| self.body.rows.binary_search(&(*row as u32)).is_err();
        for row in (0..self.header.rows.start)
            .chain(self.header.rows.end..grid.rows())
            .filter(is_aside)
        {
            for column in 0..grid.width(row) {
                put(
                    lines,
                    grid.line(row),
                    grid.source_column(column),
                    quote("", delimiter),
                );
            }
        }
        for column in 0..self.columns.len() {
            for row in 0..self.rows() {
                let cell = self.cell(row, column);
                // Other cells may be labels.
                let settled =
                    self.is_native(row, column) || cell.contains(',') || self.is_logical(column);
                if self.columns.place(column) < self.body.shift {
                    self.put(lines, row, column, format!("\"{cell}\""));
                } else if let Some(value) =
                    settled.then(|| self.number(row, column).ok()?).flatten()
                {
                    self.put(lines, row, column, self.spell(value, delimiter));
                }
            }
        }
    }

    fn put(&self, lines: &mut Lines, row: usize, column: usize, text: String) {
        let line = self.grid.line(self.body.rows[row] as usize);
        put(
            lines,
            line,
            self.grid.source_column(self.columns.place(column)),
            text,
        );
    }

    fn spell(&self, value: f64, delimiter: char) -> String {
        if !value.is_finite() {
            return "NA".into();
        }
        let mut text = match value == 0.0 || (1e-5..1e15).contains(&value.abs()) {
            true => value.to_string(),
            false => format!("{value:e}"),
        };
        let decimals = text.split_once('.').map(|(_, decimals)| decimals);
        // Exactly three decimals could be taken for a group of thousands.
        if delimiter != ',' && decimals.is_some_and(|d| d.len() == 3 && !d.contains('e')) {
            text.push('0');
        }
        let commas = self.decimal.map_or_else(
            || delimiter != ',' && self.evidence().1.comma,
            |mark| mark == Mark::Comma,
        );
        match (commas && text.contains('.'), delimiter) {
            (true, ',') => format!("\"{}\"", text.replace('.', ",")),
            (true, _) => text.replace('.', ","),
            _ => text,
        }
    }
}

fn put(lines: &mut Lines, line: usize, column: usize, text: String) {
    let cells = lines.entry(line).or_default();
    cells.resize(cells.len().max(column + 1), String::new());
    cells[column] = text;
}

fn quote(cell: &str, delimiter: char) -> String {
    let guard = formula_guard(cell);
    if cell.contains([delimiter, '"', '\n', '\t']) || (cell.is_empty() && delimiter == ' ') {
        format!("\"{guard}{}\"", cell.replace('"', "\"\""))
    } else {
        format!("{guard}{cell}")
    }
}
