//! Tells the rows of data from the units, totals and notes around them.
//!
//! A row is set aside only when it cannot be data, and always with a note. A doubtful row stays,
//! so that its text is an error where a number is wanted.

mod footer;

use std::cell::OnceCell;

use super::aligned::{is_rule, opens_comment};
use super::date::looks_like_date;
use super::grid::{Grid, Origin, commonest};
use super::header::Header;
use super::number::{is_missing, looks_numeric};
use super::range::CellRange;
use crate::diagnostic::Diagnostic;

pub const SAMPLE_ROWS: usize = 50;
const MOST_NOTES: usize = 12;
/// Keeps the work linear in the size of the file.
const MOST_LEFT_OFF: usize = 256;
const SUMS: [&str; 6] = ["total", "totals", "subtotal", "sum", "all", "overall"];
const MEANS: [&str; 6] = ["mean", "means", "average", "averages", "avg", "ave"];
const OTHER_SUMMARIES: [&str; 6] = ["median", "min", "minimum", "max", "maximum", "sd"];

#[derive(Debug, Default)]
pub struct Body {
    pub rows: Vec<u32>,
    /// 1 when each row opens with a name that has no cell in the header, as R writes them.
    pub shift: usize,
    /// The first of the last rows, if they were kept but may be totals or averages.
    pub doubtful: Option<usize>,
    pub notes: Vec<String>,
}

pub fn find(grid: &Grid, header: &Header, missing: &[String]) -> Result<Body, Diagnostic> {
    let reader = Reader {
        grid,
        header,
        key: header
            .names
            .iter()
            .position(|name| !name.is_empty())
            .unwrap_or(0),
        missing,
        numeric: OnceCell::new(),
    };
    let above = if header.rows.is_empty() {
        "above the table"
    } else {
        "above the header"
    };
    let mut aside: Vec<_> = (0..header.rows.start).map(|row| (row, above)).collect();
    let mut rows = Vec::with_capacity(grid.rows() - header.rows.end);
    for row in header.rows.end..grid.rows() {
        match reader.interruption(row, rows.is_empty()) {
            Some(reason) => aside.push((row, reason)),
            None => rows.push(row as u32),
        }
    }
    aside.extend(reader.take_footer(&mut rows));
    if rows.is_empty() {
        let message = format!("{} has no rows below its header", grid.title());
        let (line, excerpt) = (
            grid.line(header.rows.start),
            grid.excerpt(header.rows.start),
        );
        let fix = format!(
            "row {line} was taken as the header: {excerpt}; if it is data, write `header \"none\"` after the file name"
        );
        return Err(Diagnostic::error("empty_table", message).help(fix));
    }
    let shift = usize::from(reader.has_row_names(&rows));
    reader.verify_widths(&rows, shift)?;
    aside.sort_unstable();
    let mut notes = describe(grid, &aside);
    if header.rows.len() > 1 {
        let (first, last) = (grid.line(header.rows.start), grid.line(header.rows.end - 1));
        notes.push(format!("rows {first} to {last} were read as one header"));
    }
    let doubtful = reader.doubtful(&rows);
    notes.extend(doubtful.map(|at| {
        let (line, excerpt) = (
            grid.line(rows[at] as usize),
            grid.excerpt(rows[at] as usize),
        );
        format!("row {line} was kept as data, though it may be a summary: {excerpt}")
    }));
    Ok(Body {
        rows,
        shift,
        doubtful,
        notes,
    })
}

fn describe(grid: &Grid, aside: &[(usize, &str)]) -> Vec<String> {
    let note = |&(row, reason): &(usize, &str)| {
        let (line, excerpt) = (grid.line(row), grid.excerpt(row));
        format!("row {line} set aside ({reason}): {excerpt}")
    };
    let mut notes: Vec<_> = aside.iter().take(MOST_NOTES).map(note).collect();
    if let Some(more @ [.., (last, _)]) = aside.get(MOST_NOTES..) {
        let (count, line) = (more.len(), grid.line(*last));
        notes.push(format!("{count} more set aside, down to row {line}"));
    }
    notes
}

fn mentions(cell: &str, words: &[&str]) -> bool {
    cell.split(|c: char| !c.is_alphabetic())
        .any(|word| words.iter().any(|known| word.eq_ignore_ascii_case(known)))
}

/// Whether a label says that it is a total, as `all` and `overall` need not.
pub fn is_total(label: &str) -> bool {
    let label = label.to_lowercase().replace('_', " ");
    SUMS[..4].contains(&label.as_str()) || label == "grand total"
}

fn names_summary(cell: &str) -> bool {
    mentions(cell, &SUMS) || mentions(cell, &MEANS) || mentions(cell, &OTHER_SUMMARIES)
}

fn is_figure(cell: &str) -> bool {
    looks_numeric(cell) || looks_like_date(cell)
}

struct Reader<'a> {
    grid: &'a Grid,
    header: &'a Header,
    /// The first column that has a name.
    key: usize,
    missing: &'a [String],
    /// Which columns hold mostly numbers or dates. A clean file never asks.
    numeric: OnceCell<Vec<bool>>,
}

impl Reader<'_> {
    fn is_text(&self, cell: &str) -> bool {
        !is_figure(cell) && !is_missing(cell, self.missing)
    }

    fn width(&self) -> usize {
        self.header.names.len()
    }

    fn is_numeric(&self, column: usize) -> bool {
        let survey = || {
            let grid = self.grid;
            let mut balance = vec![0; self.width() + 1];
            let sample = (self.header.rows.end..grid.rows()).take(SAMPLE_ROWS);
            // Notes have no numbers, and would outvote a short table.
            for row in sample.filter(|&row| grid.cells(row).any(looks_numeric)) {
                for (votes, cell) in balance.iter_mut().zip(grid.cells(row)) {
                    *votes += i32::from(is_figure(cell)) - i32::from(self.is_text(cell));
                }
            }
            balance.iter().map(|&votes| votes > 0).collect()
        };
        self.numeric.get_or_init(survey).get(column) == Some(&true)
    }

    /// The first cell of a row that is not blank, with its column.
    fn lead(&self, row: usize) -> (usize, &str) {
        let mut cells = self.grid.cells(row).enumerate();
        cells.find(|(_, cell)| !cell.is_empty()).unwrap_or((0, ""))
    }

    /// Why a row anywhere in the table is not data.
    fn interruption(&self, row: usize, is_first: bool) -> Option<&'static str> {
        let grid = self.grid;
        let (column, lead) = self.lead(row);
        if is_figure(lead) {
            None
        } else if grid.filled(row).all(is_rule) {
            Some("a ruled line")
        } else if self
            .header
            .rows
            .clone()
            .any(|own| grid.cells(row).eq(grid.cells(own)))
        {
            Some("the header again")
        } else if self.is_comment(row) {
            Some("a comment")
        } else if is_first && !self.header.rows.is_empty() && self.is_units(row) {
            Some("units")
        } else if column == 0 && self.is_numeric(0) && names_summary(lead) {
            let has_numbers = grid.cells(row).any(looks_numeric);
            Some(if has_numbers { "a summary" } else { "a note" })
        } else {
            None
        }
    }

    /// `#N/A` and `#VALUE!` are cells, and `#3` may be a label.
    fn is_comment(&self, row: usize) -> bool {
        let Some(rest) = self.grid.cell(row, 0).strip_prefix('#') else {
            return false;
        };
        let is_numbered = rest.starts_with(|c: char| c.is_ascii_digit());
        let key = (is_numbered || opens_comment(self.grid.cell(row, 0))) && self.is_numeric(0);
        let alone = self.grid.width(row) == 1 && self.width() > 1;
        key || alone || rest.is_empty() || rest.starts_with(' ')
    }

    fn is_units(&self, row: usize) -> bool {
        let grid = self.grid;
        let cells = || grid.filled(row);
        let bracketed = |cell: &str| cell.starts_with(['(', '[']) && cell.ends_with([')', ']']);
        let has_figure = |cell: &str| {
            let inner = cell.trim_matches(['(', '[', ')', ']']);
            looks_numeric(inner) || cell.starts_with(|c: char| c.is_ascii_digit())
        };
        if cells().any(has_figure) {
            return false;
        }
        // One word all along a row may be a code for missing; several, with no key, are not data.
        let (first, key) = (self.key, self.lead(row));
        let keyless = (key.0 > first || self.is_numeric(first)) && cells().any(|c| c != key.1);
        let mut columns = grid.cells(row).enumerate();
        let over_numbers = columns.any(|(at, cell)| self.is_numeric(at) && self.is_text(cell));
        let dashes = key.0 > first && cells().all(|cell| matches!(cell, "-" | "–" | "—"));
        cells().all(bracketed) || dashes || (keyless && over_numbers)
    }

    fn has_row_names(&self, rows: &[u32]) -> bool {
        let grid = self.grid;
        let width = self.width();
        let rows = || rows.iter().map(|&row| row as usize);
        let numbered = |(index, row): (usize, usize)| grid.cell(row, 0).parse() == Ok(index + 1);
        // Unquoted decimal commas also make every row one cell too long.
        let counted = || grid.origin != Origin::Delimited(b',') && rows().enumerate().all(numbered);
        rows().all(|row| grid.width(row) == width + 1)
            && rows().any(|row| !grid.cell(row, width).is_empty())
            && self.key == 0
            && !self.header.rows.is_empty()
            && !rows().any(|row| opens_comment(grid.cell(row, width)))
            && (grid.quoted_rows >= rows().len() || counted())
    }

    /// A row of the wrong width may have its numbers under the wrong names.
    fn verify_widths(&self, rows: &[u32], shift: usize) -> Result<(), Diagnostic> {
        let grid = self.grid;
        let width = self.width() + shift;
        let usual = OnceCell::new();
        let usual = || {
            let widths = rows.iter().map(|&row| grid.width(row as usize));
            *usual.get_or_init(|| commonest(widths.take(SAMPLE_ROWS)).0)
        };
        let commas = grid.origin == Origin::Delimited(b',');
        let spaces = grid.origin == Origin::Spaces;
        let is_sound = |row: usize| {
            let found = grid.width(row);
            if found > width {
                let beyond = grid.cells(row).skip(width).find(|cell| !cell.is_empty());
                beyond.is_none_or(|cell| {
                    cell.starts_with('#') && (opens_comment(cell) || self.is_numeric(width - 1))
                }) && !(commas && found != usual() && has_split_thousands(grid, row))
            } else {
                // Remarks are often left off the end of a row. Numbers may not be.
                let unnamed = |column: usize| {
                    !self.header.rows.is_empty()
                        && self.header.names[column.saturating_sub(shift)].is_empty()
                };
                let remark = |column| !spaces && found > 1 && !self.is_numeric(column);
                width - found <= MOST_LEFT_OFF
                    && (found..width).all(|column| unnamed(column) || remark(column))
            }
        };
        let Some(row) = rows.iter().map(|&row| row as usize).find(|&r| !is_sound(r)) else {
            return Ok(());
        };
        let found = grid.width(row);
        let top = self.header.rows.start;
        let message = format!(
            "{} has {found} {}, but {}row {} has {width}: {}",
            grid.row_place(row),
            if found == 1 { "cell" } else { "cells" },
            if self.header.rows.is_empty() {
                ""
            } else {
                "the header in "
            },
            grid.line(top),
            grid.excerpt(row)
        );
        let fix = match (found > width, spaces) {
            (true, false) if commas && grid.cells(top).any(|cell| cell.contains(';')) => {
                "if commas do not separate the cells, write `delimiter \";\"` after the file name"
            }
            (true, false) if commas => {
                "put quotes around a cell that holds a comma, such as \"8,905\""
            }
            (true, false) => "give every column a name, and quote a cell that holds the delimiter",
            (true, true) => "put quotes around a label that holds a space",
            (false, true) => "write NA for a missing value, and quote a name that holds a space",
            (false, false) => {
                "give every row all its cells, blank where missing, and start a comment with `# `"
            }
        };
        let ending = (row > rows[0] as usize).then(|| ends_above(grid, self.header, row));
        Err(Diagnostic::error("ragged_row", message)
            .help(fix.to_owned() + &ending.unwrap_or_default()))
    }
}

/// The end of a help line, for a row that may belong to another table or to the notes.
pub fn ends_above(grid: &Grid, header: &Header, row: usize) -> String {
    let range = CellRange::of(
        grid,
        header.rows.start..=row - 1,
        0..=header.names.len().max(1) - 1,
    );
    format!(
        "; if the table ends above this row, write `range \"{range}\"` after the file name, wherever it is read"
    )
}

/// Whether two neighbouring cells could be one number, as `8` and `905` could.
fn has_split_thousands(grid: &Grid, row: usize) -> bool {
    let digits = |cell: &str| cell.bytes().take_while(u8::is_ascii_digit).count();
    let mut pairs = grid.cells(row).zip(grid.cells(row).skip(1));
    pairs.any(|(left, right)| looks_numeric(left) && left.len() <= 4 && digits(right) == 3)
}
