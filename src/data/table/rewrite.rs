//! Writes a table again with some numbers changed.

use rustc_hash::FxHashMap;

use super::{Mark, Origin, Table};
use crate::data::formula_guard;

impl Table {
    pub fn is_workbook(&self) -> bool {
        matches!(self.grid.origin, Origin::Sheet { .. })
    }

    /// The table as text that the same options read, with new numbers at these rows and columns.
    /// A sheet becomes CSV. What was set aside is left out, since totals would no longer be true.
    pub fn rewritten(&self, changes: &[(u32, u32, f64)]) -> String {
        let changes: FxHashMap<_, _> = changes
            .iter()
            .map(|&(row, column, value)| ((row as usize, column as usize), value))
            .collect();
        let delimiter = match self.grid.origin {
            Origin::Delimited(delimiter) => char::from(delimiter),
            Origin::Spaces => ' ',
            Origin::Sheet { .. } => self.options.delimiter.unwrap_or(','),
        };
        let line = |cells: &mut dyn Iterator<Item = String>| {
            let quoted: Vec<_> = cells.map(|cell| quote(&cell, delimiter)).collect();
            quoted.join(delimiter.encode_utf8(&mut [0; 4])) + "\n"
        };
        let mut text = "\n".repeat(self.options.header_row.map_or(0, |row| row - 1));
        text += &line(&mut self.headers.iter().cloned());
        for row in 0..self.rows() {
            let cell = |column: usize| {
                let cell = self.cell(row, column);
                // These were read by evidence that the new text may lack. Other cells may be labels.
                let settled =
                    self.is_native(row, column) || cell.contains(',') || self.is_logical(column);
                let kept = settled.then(|| self.number(row, column).ok()?).flatten();
                match changes.get(&(row, column)).copied().or(kept) {
                    Some(value) => self.spell(value, delimiter),
                    None => cell.to_owned(),
                }
            };
            text += &line(&mut (0..self.headers.len()).map(cell));
        }
        if self.options.encoding.is_some() || !text.is_ascii() {
            text.insert(0, '\u{feff}');
        }
        text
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
        if commas { text.replace('.', ",") } else { text }
    }
}

fn quote(cell: &str, delimiter: char) -> String {
    let guard = formula_guard(cell);
    if cell.contains([delimiter, '"', '\n', '\t']) || (cell.is_empty() && delimiter == ' ') {
        format!("\"{guard}{}\"", cell.replace('"', "\"\""))
    } else {
        format!("{guard}{cell}")
    }
}
