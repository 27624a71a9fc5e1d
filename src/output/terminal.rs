//! Styles and tables for a terminal. The console strips the styles where they are not wanted.

use std::fmt;

use crate::words::{count, joined, only_if, significant};

#[derive(Clone, Copy)]
pub enum Style {
    Bold = 1,
    Faint = 2,
    Red = 31,
    Green = 32,
    Yellow = 33,
}

impl Style {
    pub fn on(self, text: impl fmt::Display) -> String {
        format!("\x1b[{}m{text}\x1b[0m", self as u8)
    }
}

pub fn duration(seconds: f64) -> String {
    let (size, unit) = match seconds {
        ..1e-3 => (seconds * 1e6, "µs"),
        ..1.0 => (seconds * 1e3, "ms"),
        _ => (seconds, "s"),
    };
    format!("{} {unit}", significant(size, 3))
}

/// Blocks of lines, with an empty line between those that have any.
pub fn paragraphs(blocks: impl IntoIterator<Item = String>) -> String {
    joined(blocks.into_iter().filter(|each| !each.is_empty()), "\n")
}

/// The line under a table that has left so many out, if it has.
pub fn and_more(left_out: usize, noun: &str, remark: &str) -> String {
    let line = format!("  … and {}{remark}\n", count(left_out, noun));
    only_if(left_out > 0, line)
}

/// Aligned columns under a bold header. A column that is blank throughout is left out.
pub struct Table {
    right: Vec<bool>,
    /// The header, then the rows.
    rows: Vec<Vec<String>>,
}

impl Table {
    /// A header that starts with `>` aligns its column to the right.
    pub fn new(headers: &[impl AsRef<str>]) -> Self {
        let headers = || headers.iter().map(AsRef::as_ref);
        let names = headers().map(|name| name.trim_start_matches('>').into());
        Self {
            right: headers().map(|name| name.starts_with('>')).collect(),
            rows: vec![names.collect()],
        }
    }

    /// Cells left off the end are blank.
    pub fn row(&mut self, cells: impl IntoIterator<Item = impl fmt::Display>) {
        let cells = cells.into_iter().map(|cell| cell.to_string());
        let mut row = Vec::from_iter(cells.map(|cell| cell.replace(char::is_control, " ")));
        row.resize(self.right.len(), String::new());
        self.rows.push(row);
    }
}

impl fmt::Display for Table {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let width = |column: usize| {
            let widths = || self.rows.iter().map(|row| row[column].chars().count());
            let used = widths().skip(1).any(|width| width > 0);
            widths().max().filter(|_| used)
        };
        let widths: Vec<_> = (0..self.right.len()).map(width).collect();
        if widths.iter().all(Option::is_none) {
            return Ok(());
        }
        for (number, row) in self.rows.iter().enumerate() {
            let mut line = String::new();
            for ((cell, width), right) in row.iter().zip(&widths).zip(&self.right) {
                match (width, right) {
                    (Some(width), true) => line += &format!("  {cell:>width$}"),
                    (Some(width), false) => line += &format!("  {cell:<width$}"),
                    (None, _) => {}
                }
            }
            match number {
                0 => writeln!(f, "{}", Style::Bold.on(line.trim_end()))?,
                _ => writeln!(f, "{}", line.trim_end())?,
            }
        }
        Ok(())
    }
}
