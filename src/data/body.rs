//! Tells the rows of data from the units, totals and notes around them.
//!
//! A row is set aside only when it cannot be data, and always with a note. A doubtful row stays,
//! so that its text is an error where a number is wanted.

use std::cell::OnceCell;

use super::aligned::is_rule;
use super::grid::{Grid, Origin, commonest};
use super::number::{Mark, is_missing, looks_numeric, parse};
use crate::diagnostic::Diagnostic;

pub const SAMPLE_ROWS: usize = 50;
const MOST_NOTES: usize = 12;
/// These three keep the work linear in the size of the file.
const LONGEST_FOOTER: usize = 200;
const MOST_LEFT_OFF: usize = 256;
const MOST_SUMS_CHECKED: usize = 100;
const SUMS: [&str; 6] = ["total", "totals", "subtotal", "sum", "all", "overall"];
const MEANS: [&str; 4] = ["mean", "average", "avg", "ave"];
const OTHER_SUMMARIES: [&str; 6] = ["median", "min", "minimum", "max", "maximum", "sd"];

pub struct Body {
    pub rows: Vec<u32>,
    /// 1 when each row opens with a name that has no cell in the header, as R writes them.
    pub shift: usize,
    pub notes: Vec<String>,
}

pub fn find(grid: &Grid, header: usize, missing: &[String]) -> Result<Body, Diagnostic> {
    let reader = Reader {
        grid,
        header,
        missing,
        numeric: OnceCell::new(),
    };
    reader.verify_one_header()?;
    let mut aside: Vec<_> = (0..header).map(|row| (row, "above the header")).collect();
    let mut rows = Vec::with_capacity(grid.rows() - header);
    for row in header + 1..grid.rows() {
        match reader.interruption(row, rows.is_empty()) {
            Some(reason) => aside.push((row, reason)),
            None => rows.push(row as u32),
        }
    }
    let fewest = rows.len().saturating_sub(LONGEST_FOOTER);
    while let Some((&last, above)) = rows.split_last()
        && rows.len() > fewest
        && let Some(reason) = reader.footer(last as usize, above)
    {
        aside.push((last as usize, reason));
        rows.pop();
    }
    let Some(&last) = rows.last() else {
        let message = format!("{} has no rows below its header", grid.title());
        let (line, excerpt) = (grid.line(header), grid.excerpt(header));
        let fix = format!("row {line} was taken as the header: {excerpt}");
        return Err(Diagnostic::error("empty_table", message).help(fix));
    };
    let shift = usize::from(reader.has_row_names(&rows));
    reader.verify_widths(&rows, shift)?;
    aside.sort_unstable();
    let mut notes = describe(grid, &aside);
    if shift == 1 {
        notes.push("the first cell of each row was set aside as a row name".into());
    }
    let last = last as usize;
    if mentions(reader.lead(last).1, &SUMS[..3]) {
        notes.push(format!(
            "row {} was kept as data, since it is not the sum of the rows above: {}",
            grid.line(last),
            grid.excerpt(last)
        ));
    }
    Ok(Body { rows, shift, notes })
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

struct Reader<'a> {
    grid: &'a Grid,
    header: usize,
    missing: &'a [String],
    /// Which columns hold mostly numbers. A clean file never asks.
    numeric: OnceCell<Vec<bool>>,
}

impl Reader<'_> {
    fn is_text(&self, cell: &str) -> bool {
        !looks_numeric(cell) && !is_missing(cell, self.missing)
    }

    fn is_numeric(&self, column: usize) -> bool {
        let survey = || {
            let grid = self.grid;
            let mut balance = vec![0; grid.width(self.header) + 1];
            let sample = (self.header + 1..grid.rows()).take(SAMPLE_ROWS);
            // Notes have no numbers, and would outvote a short table.
            for row in sample.filter(|&row| grid.cells(row).any(looks_numeric)) {
                for (votes, cell) in balance.iter_mut().zip(grid.cells(row)) {
                    *votes += i32::from(looks_numeric(cell)) - i32::from(self.is_text(cell));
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

    /// Under a merged heading the names are in a second row, and their columns would seem unnamed.
    fn verify_one_header(&self) -> Result<(), Diagnostic> {
        let (grid, below) = (self.grid, self.header + 1);
        let names = || grid.cells(below).enumerate().skip(1);
        let is_name = |(column, cell): (usize, &str)| {
            grid.cell(self.header, column).is_empty() && !cell.is_empty() && self.is_numeric(column)
        };
        let lacks_key = || grid.cell(below, self.lead(self.header).0).is_empty();
        if below < grid.rows() && lacks_key() && names().any(is_name) {
            let (place, line) = (grid.row_place(self.header), grid.line(below));
            let message = format!("{place}: the header seems to go on in row {line}");
            let error = Diagnostic::error("ambiguous_header", message);
            return Err(error.help("put the name of every column in one row"));
        }
        Ok(())
    }

    /// Why a row anywhere in the table is not data.
    fn interruption(&self, row: usize, is_first: bool) -> Option<&'static str> {
        let grid = self.grid;
        let (column, lead) = self.lead(row);
        if looks_numeric(lead) {
            None
        } else if grid.filled(row).all(is_rule) {
            Some("a ruled line")
        } else if grid.cells(row).eq(grid.cells(self.header)) {
            Some("the header again")
        } else if self.is_comment(row) {
            Some("a comment")
        } else if is_first && self.is_units(row) {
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
        let key = rest.starts_with(|c: char| c.is_ascii_digit()) && self.is_numeric(0);
        let alone = self.grid.width(row) == 1 && self.grid.width(self.header) > 1;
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
        let (first, key) = (self.lead(self.header).0, self.lead(row));
        let keyless = (key.0 > first || self.is_numeric(first)) && cells().any(|c| c != key.1);
        let mut columns = grid.cells(row).enumerate();
        let over_numbers = columns.any(|(at, cell)| self.is_numeric(at) && self.is_text(cell));
        let dashes = key.0 > first && cells().all(|cell| matches!(cell, "-" | "–" | "—"));
        cells().all(bracketed) || dashes || (keyless && over_numbers)
    }

    /// Why the last row is not data.
    fn footer(&self, row: usize, above: &[u32]) -> Option<&'static str> {
        if self.is_note(row) {
            Some("a note")
        } else {
            self.is_summary(row, above).then_some("a summary")
        }
    }

    fn is_note(&self, row: usize) -> bool {
        let grid = self.grid;
        let (column, lead) = self.lead(row);
        let width = grid.width(self.header);
        if !self.is_text(lead) {
            return false;
        }
        let opening = lead.split([' ', ':']).next().unwrap_or_default();
        let cites = ["note", "notes", "source", "sources"]
            .iter()
            .any(|word| opening.eq_ignore_ascii_case(word));
        let spaced = grid.origin == Origin::Spaces;
        let has_numbers = grid.cells(row).any(looks_numeric);
        if cites && (lead.contains(':') || !has_numbers) {
            return true;
        }
        let words = |cell: &str| cell.split_whitespace().count();
        let prose: usize = grid.cells(row).filter(|c| self.is_text(c)).map(words).sum();
        let misfit = grid.width(row) != width;
        let sentence = words(lead) >= 4 || lead.contains(": ") || (misfit && spaced && prose >= 4);
        if has_numbers {
            return misfit && sentence;
        }
        let after_gap = grid.line(row) > grid.line(row - 1) + 1;
        let marked_key = lead.starts_with(|c: char| c.is_ascii_digit()) && words(lead) == 1;
        let alone = grid.filled(row).count() == 1;
        if self.is_numeric(column) {
            return !marked_key && (words(lead) > 1 || misfit || after_gap || sentence);
        }
        let has_figures = (0..width).any(|column| self.is_numeric(column));
        (alone && misfit && (words(lead) > 1 || after_gap))
            || (has_figures && (sentence || (alone && after_gap && words(lead) > 1)))
    }

    fn is_summary(&self, row: usize, above: &[u32]) -> bool {
        let grid = self.grid;
        let mut cells = grid.cells(row).enumerate();
        let label = cells.find(|(_, cell)| !looks_numeric(cell) && names_summary(cell));
        let Some((column, label)) = label else {
            // Unlabelled, or in another language, a total still lacks the key that other rows have.
            let key = self.lead(self.header).0;
            let keyed = |&row: &u32| !grid.cell(row as usize, key).is_empty();
            let cell = grid.cell(row, key);
            let wordy = || !cell.contains(|c: char| c.is_ascii_digit()) && self.is_numeric(key);
            return (cell.is_empty() || wordy())
                && above.len() > 2
                && above.iter().all(keyed)
                && self.adds_up(row, above, 1.0);
        };
        let same_label = |&other: &u32| grid.cell(other as usize, column) == label;
        if above.iter().any(same_label) {
            return false;
        }
        let leads = !grid.cells(row).take(column).any(looks_numeric);
        if self.is_numeric(column) && (leads || mentions(label, &SUMS[..3])) {
            return true;
        }
        // Among labels, "Total" or "mean" may be one more of them: believe the arithmetic.
        let is_data = |&&other: &&u32| !names_summary(grid.cell(other as usize, column));
        let data: Vec<u32> = above.iter().filter(is_data).copied().collect();
        data.len() > 1
            && ((mentions(label, &SUMS) && self.adds_up(row, &data, 1.0))
                || (mentions(label, &MEANS) && self.adds_up(row, &data, data.len() as f64)))
    }

    /// Whether most numbers in a row are the sums above them over `divisor`, give or take rounding.
    fn adds_up(&self, row: usize, above: &[u32], divisor: f64) -> bool {
        let agrees = |column: usize, mark: Mark| {
            let value = |row: usize| parse(self.grid.cell(row, column), mark);
            let sum: f64 = above.iter().filter_map(|&row| value(row as usize)).sum();
            let slack = 0.1 / above.len().max(50) as f64;
            value(row).is_some_and(|total| (total - sum / divisor).abs() < slack * total.abs())
        };
        let cells = self.grid.cells(row).enumerate();
        let (right, wrong): (Vec<_>, Vec<_>) = cells
            .filter(|(_, cell)| looks_numeric(cell) && *cell != "0")
            .take(MOST_SUMS_CHECKED)
            .partition(|&(column, _)| agrees(column, Mark::Point) || agrees(column, Mark::Comma));
        !right.is_empty() && right.len() >= wrong.len()
    }

    fn has_row_names(&self, rows: &[u32]) -> bool {
        let grid = self.grid;
        let width = grid.width(self.header);
        let rows = || rows.iter().map(|&row| row as usize);
        let numbered = |(index, row): (usize, usize)| grid.cell(row, 0).parse() == Ok(index + 1);
        // Unquoted decimal commas also make every row one cell too long.
        let counted = || grid.origin != Origin::Delimited(b',') && rows().enumerate().all(numbered);
        rows().all(|row| grid.width(row) == width + 1)
            && rows().any(|row| !grid.cell(row, width).is_empty())
            && !grid.cell(self.header, 0).is_empty()
            && (grid.quoted_rows >= rows().len() || counted())
    }

    /// A row of the wrong width may have its numbers under the wrong names.
    fn verify_widths(&self, rows: &[u32], shift: usize) -> Result<(), Diagnostic> {
        let grid = self.grid;
        let width = grid.width(self.header) + shift;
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
                grid.cells(row).skip(width).all(str::is_empty)
                    && !(commas && found != usual() && has_split_thousands(grid, row))
            } else {
                // Remarks are often left off the end of a row. Numbers may not be.
                let unnamed = |column| grid.cell(self.header, column).is_empty();
                let remark = |column| !spaces && found > 1 && !self.is_numeric(column);
                width - found <= MOST_LEFT_OFF
                    && (found..width).all(|column| unnamed(column) || remark(column))
            }
        };
        let Some(row) = rows.iter().map(|&row| row as usize).find(|&r| !is_sound(r)) else {
            return Ok(());
        };
        let found = grid.width(row);
        let message = format!(
            "{} has {found} {}, but the header in row {} has {width}: {}",
            grid.row_place(row),
            if found == 1 { "cell" } else { "cells" },
            grid.line(self.header),
            grid.excerpt(row)
        );
        let fix = match (found > width, spaces) {
            (true, false) if commas => {
                "put quotes around a cell that holds a comma, such as \"8,905\"; if commas do not \
                 separate the cells, write `delimiter \";\"` after the file name"
            }
            (true, false) => "give every column a name, and quote a cell that holds the delimiter",
            (true, true) => "put quotes around a label that holds a space",
            (false, true) => "write NA for a missing value, and quote a name that holds a space",
            (false, false) => {
                "give every row all its cells, blank where missing, and start a comment with `# `"
            }
        };
        Err(Diagnostic::error("ragged_row", message).help(fix))
    }
}

/// Whether two neighbouring cells could be one number, as `8` and `905` could.
fn has_split_thousands(grid: &Grid, row: usize) -> bool {
    let digits = |cell: &str| cell.bytes().take_while(u8::is_ascii_digit).count();
    let mut pairs = grid.cells(row).zip(grid.cells(row).skip(1));
    pairs.any(|(left, right)| looks_numeric(left) && left.len() <= 4 && digits(right) == 3)
}
