//! A table that a statement has opened, and the faults in its cells.

use std::path::PathBuf;
use std::sync::Arc;

use crate::data::{Date, Dates, Table};
use crate::diagnostic::{Diagnostic, Span};
use crate::lower::stop::{Lowered, Stop};
use crate::lower::value::as_integer;
use crate::syntax::Name;

pub struct Opened {
    pub table: Arc<Table>,
    pub path: PathBuf,
    /// The rows that pass the filters.
    pub rows: Vec<usize>,
    /// The columns that the filters test, each with the number of rows left out for being blank in it.
    pub filtered: Vec<(usize, usize)>,
    pub span: Span,
}

impl Opened {
    pub fn require(&self, column: &Name) -> Lowered<usize> {
        self.require_header(&column.text, &column.span)
    }

    /// The column with a header that is written, or implied, at `span`.
    pub fn require_header(&self, header: &str, span: &Span) -> Lowered<usize> {
        let found = self.table.require(header);
        Ok(found.map_err(|error| error.at(span, ""))?)
    }

    pub fn number(&self, row: usize, column: usize) -> Lowered<Option<f64>> {
        let number = self.table.number(row, column);
        Ok(number.map_err(|error| error.at(&self.span, ""))?)
    }

    pub fn date(&self, row: usize, column: usize, dates: &Dates) -> Lowered<Option<Date>> {
        let date = self.table.date(row, column, dates);
        Ok(date.map_err(|error| error.at(&self.span, ""))?)
    }

    /// `None` if the cell is blank.
    pub fn text(&self, row: usize, column: usize) -> Lowered<Option<&str>> {
        let calculated = self.table.verify_calculated(row, column);
        calculated.map_err(|error| error.at(&self.span, ""))?;
        Ok(self.table.label(row, column))
    }

    pub fn label(&self, row: usize, column: usize) -> Lowered<&str> {
        self.text(row, column)?.ok_or_else(|| {
            let (header, tested) = (self.table.header_of(column), self.written(column));
            let fix = format!(
                "after the file name, write `fill_down \"{header}\"` if it repeats the one above, or `where {tested} != NA` to leave such rows out"
            );
            self.fault("missing_key", row, column, "this key is blank", &fix)
        })
    }

    /// A key of a dimension of whole numbers.
    pub fn integer(&self, row: usize, column: usize) -> Lowered<i64> {
        let number = self.table.number(row, column).ok().flatten();
        match number.and_then(as_integer) {
            Some(key) => Ok(key),
            None => Err(self.stray_key(row, column, "a whole number, as this key must be")),
        }
    }

    /// The fault of a key that is not what the others are.
    pub fn stray_key(&self, row: usize, column: usize, wanted: &str) -> Stop {
        match self.label(row, column) {
            Ok(label) => self.fault(
                "bad_key",
                row,
                column,
                &format!("`{label}` is not {wanted}"),
                &self.how_to_drop(row, column),
            ),
            Err(blank) => blank,
        }
    }

    /// The fix for a key that does not belong.
    pub fn how_to_drop(&self, row: usize, column: usize) -> String {
        let (label, may_end) = (
            self.table.label(row, column).unwrap_or(""),
            self.table.may_end_above(row),
        );
        self.table.as_footnote(row, column).unwrap_or_else(|| match label.contains('"') {
            true => format!("correct the cell{may_end}"),
            false => format!("correct the cell, or leave the row out with `where {} != \"{label}\"`{may_end}", self.written(column)),
        })
    }

    /// A column as `where` would name it.
    pub fn written(&self, column: usize) -> String {
        written(self.table.header_of(column))
    }

    pub fn fault(
        &self,
        code: &'static str,
        row: usize,
        column: usize,
        cause: &str,
        fix: &str,
    ) -> Stop {
        self.remark(Diagnostic::error, code, (row, column), cause, fix)
            .into()
    }

    /// An error or a warning about a cell.
    pub fn remark(
        &self,
        kind: fn(&'static str, String) -> Diagnostic,
        code: &'static str,
        (row, column): (usize, usize),
        cause: &str,
        fix: &str,
    ) -> Diagnostic {
        let message = format!("{}: {cause}", self.table.place(row, column));
        kind(code, message).at(&self.span, "").help(fix)
    }
}

/// In quotes, unless it is a name.
pub fn written(header: &str) -> String {
    let is_name = header.starts_with(|c: char| c.is_ascii_alphabetic())
        && header
            .chars()
            .all(|c| c.is_ascii_alphanumeric() || c == '_')
        && !["if", "then", "else", "and", "or", "not", "in", "where"].contains(&header);
    if is_name {
        header.to_owned()
    } else {
        format!("\"{header}\"")
    }
}

/// The first age or length of a key such as `8+`.
pub fn plus_group(key: &str) -> Option<f64> {
    let first = key.strip_suffix('+')?.trim_end();
    first.parse().ok().filter(|_| {
        first
            .bytes()
            .all(|byte| byte.is_ascii_digit() || byte == b'.')
    })
}
