//! The cells of a file or a sheet, before anything is known of the table among them.

use std::ops::Range;

use super::label::composed;
use super::number::looks_numeric;
use super::range::{CellRange, letters};
use crate::diagnostic::Diagnostic;

/// How the cells were separated, which bears on what a comma or a point in a number means.
#[derive(Clone, Debug, PartialEq)]
pub enum Origin {
    Delimited(u8),
    Spaces,
    /// With the sheet's own number for each column, from 0.
    Sheet {
        name: String,
        columns: Vec<u32>,
    },
}

/// Rows of trimmed cells in one buffer. Rows may differ in width, and none is wholly blank.
#[derive(Debug)]
pub struct Grid {
    pub name: String,
    pub origin: Origin,
    pub notes: Vec<String>,
    pub warnings: Vec<Diagnostic>,
    /// How many rows open with a quoted cell, as R's row names do.
    pub quoted_rows: usize,
    /// Of a text file's columns, how many a range has cut off on the left.
    columns_cut: usize,
    text: String,
    /// Cell `i` is `text[cell_edges[i]..cell_edges[i + 1]]`; rows divide cells in the same way.
    cell_edges: Vec<u32>,
    row_edges: Vec<u32>,
    /// Each row's number as the user sees it.
    lines: Vec<u32>,
    /// Which cells a workbook held as numbers, so that no decimal mark applies, or as formulas
    /// with no result. Empty for text.
    native: Vec<bool>,
}

impl Grid {
    pub fn new(name: String, origin: Origin, bytes: usize) -> Self {
        Self {
            name,
            origin,
            notes: Vec::new(),
            warnings: Vec::new(),
            quoted_rows: 0,
            columns_cut: 0,
            text: String::with_capacity(bytes),
            cell_edges: vec![0],
            row_edges: vec![0],
            lines: Vec::new(),
            native: Vec::new(),
        }
    }

    pub fn push(&mut self, cell: &str) {
        if cell.bytes().all(|byte| (b'('..=b'~').contains(&byte)) {
            self.text.push_str(cell);
        } else {
            // `Bear  Creek` must not pass for a second stream.
            for (at, word) in clean(&composed(cell)).split_whitespace().enumerate() {
                self.text.extend((at > 0).then_some(' '));
                self.text.push_str(word);
            }
        }
        self.cell_edges.push(self.text.len() as u32);
    }

    pub fn push_native(&mut self, number: &str) {
        self.native.resize(self.cell_edges.len() - 1, false);
        self.native.push(true);
        self.push(number);
    }

    pub fn end_row(&mut self, line: usize) {
        let first = self.row_edges[self.rows()] as usize;
        if self.cell_edges[first] as usize == self.text.len() {
            self.cell_edges.truncate(first + 1);
            self.native.truncate(first);
        } else {
            self.row_edges.push(self.cell_edges.len() as u32 - 1);
            self.lines.push(line as u32);
        }
    }

    /// The cells within a range.
    pub fn cropped(&self, range: &CellRange) -> Self {
        let is_inside = |column: &usize| range.columns.contains(&self.source_column(*column));
        let mut grid = Self::new(self.name.clone(), self.origin.clone(), 0);
        if let Origin::Sheet { columns, .. } = &mut grid.origin {
            columns.retain(|&column| range.columns.contains(&(column as usize)));
        }
        (grid.notes, grid.warnings) = (self.notes.clone(), self.warnings.clone());
        grid.columns_cut = *range.columns.start();
        for row in (0..self.rows()).filter(|&row| range.lines.contains(&self.line(row))) {
            for column in (0..self.width(row)).filter(is_inside) {
                match self.is_native(row, column) {
                    true => grid.push_native(self.cell(row, column)),
                    false => grid.push(self.cell(row, column)),
                }
            }
            grid.end_row(self.line(row));
        }
        grid
    }

    pub fn rows(&self) -> usize {
        self.lines.len()
    }

    pub fn line(&self, row: usize) -> usize {
        self.lines[row] as usize
    }

    pub fn width(&self, row: usize) -> usize {
        self.span(row).len()
    }

    /// Blank beyond the end of the row.
    pub fn cell(&self, row: usize, column: usize) -> &str {
        self.span(row).nth(column).map_or("", |at| self.at(at))
    }

    pub fn cells(&self, row: usize) -> impl Iterator<Item = &str> + Clone {
        self.span(row).map(|at| self.at(at))
    }

    /// The cells of a row that are not blank.
    pub fn filled(&self, row: usize) -> impl Iterator<Item = &str> + Clone {
        self.cells(row).filter(|cell| !cell.is_empty())
    }

    pub fn is_native(&self, row: usize, column: usize) -> bool {
        let at = self.span(row).nth(column);
        at.and_then(|at| self.native.get(at)) == Some(&true)
    }

    pub fn is_uncalculated(&self, row: usize, column: usize) -> bool {
        self.is_native(row, column) && self.cell(row, column).starts_with('=')
    }

    /// The file, with the sheet if there is one.
    pub fn title(&self) -> String {
        match &self.origin {
            Origin::Sheet { name, .. } => format!("{}, sheet \"{name}\"", self.name),
            _ => self.name.clone(),
        }
    }

    pub fn row_place(&self, row: usize) -> String {
        format!("{}, row {}", self.title(), self.line(row))
    }

    /// A column's place in its file or sheet, from 0.
    pub fn source_column(&self, column: usize) -> usize {
        match &self.origin {
            Origin::Sheet { columns, .. } => columns[column] as usize,
            _ => column + self.columns_cut,
        }
    }

    /// As a spreadsheet would head it.
    pub fn letters(&self, column: usize) -> String {
        letters(self.source_column(column))
    }

    /// The start of a row, to quote in a message.
    pub fn excerpt(&self, row: usize) -> String {
        shorten(&self.filled(row).take(12).collect::<Vec<_>>().join(", "))
    }

    fn span(&self, row: usize) -> Range<usize> {
        self.row_edges[row] as usize..self.row_edges[row + 1] as usize
    }

    fn at(&self, cell: usize) -> &str {
        &self.text[self.cell_edges[cell] as usize..self.cell_edges[cell + 1] as usize]
    }
}

const FORMULA_SIGNS: [char; 4] = ['=', '+', '-', '@'];

/// What to write before a label so that a spreadsheet will not run it as a formula.
pub fn formula_guard(label: &str) -> &'static str {
    let harmless = || looks_numeric(label) || matches!(label, "-" | "--");
    match label.trim_start().starts_with(FORMULA_SIGNS) && !harmless() {
        true => "'",
        false => "",
    }
}

/// Drops invisible padding, and the apostrophe that keeps a spreadsheet from running a label.
fn clean(cell: &str) -> &str {
    let invisible = |c: char| c.is_whitespace() || matches!(c, '\u{200b}' | '\u{feff}' | '\u{1a}');
    let cell = cell.trim_matches(invisible);
    cell.strip_prefix('\'')
        .filter(|rest| rest.starts_with(FORMULA_SIGNS))
        .unwrap_or(cell)
}

/// A user's text, cut to fit in a message and kept from steering the terminal.
pub fn shorten(text: &str) -> String {
    const LONGEST: usize = 50;
    let mut characters = text.chars().map(|c| if c.is_control() { ' ' } else { c });
    let mut short: String = characters.by_ref().take(LONGEST).collect();
    short.extend(characters.next().map(|_| '…'));
    short
}

/// The commonest value, the larger winning a tie, and how often it occurs.
pub fn commonest(values: impl Iterator<Item = usize>) -> (usize, usize) {
    let mut values: Vec<_> = values.collect();
    values.sort_unstable();
    let longest = values.chunk_by(|a, b| a == b).max_by_key(|run| run.len());
    longest.map_or((0, 0), |run| (run[0], run.len()))
}
