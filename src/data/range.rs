//! Rectangles of cells, as a spreadsheet names them.

use std::fmt;
use std::ops::RangeInclusive;

use super::grid::Grid;

const OPEN: usize = usize::MAX;

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct CellRange {
    /// From 1.
    pub lines: RangeInclusive<usize>,
    /// From 0.
    pub columns: RangeInclusive<usize>,
}

impl CellRange {
    /// `E4:H60`, or with parts left open: `E4:H`, `E:H`, `4:60`.
    pub fn parse(text: &str) -> Option<Self> {
        let text = text.replace(['$', ' '], "").to_ascii_uppercase();
        let (first, last) = text.split_once(':')?;
        let corner = |text: &str| {
            let digits = text.trim_start_matches(|c: char| c.is_ascii_uppercase());
            let letters = &text[..text.len() - digits.len()];
            (!text.is_empty() && letters.len() <= 3).then_some(())?;
            let value = |sum, letter| sum * 26 + usize::from(letter - b'A') + 1;
            let line = match digits {
                "" => None,
                _ => Some(digits.parse::<u32>().ok().filter(|&line| line > 0)? as usize),
            };
            Some((line, letters.bytes().fold(0usize, value).checked_sub(1)))
        };
        let ((top, left), (bottom, right)) = (corner(first)?, corner(last)?);
        let lines = top.unwrap_or(1)..=bottom.unwrap_or(OPEN);
        let columns = left.unwrap_or(0)..=right.unwrap_or(OPEN);
        (!lines.is_empty() && !columns.is_empty()).then_some(Self { lines, columns })
    }

    /// The cells around this one that empty rows and columns, or `top`, cut off from the rest.
    pub fn around(grid: &Grid, row: usize, column: usize, top: usize) -> Self {
        let (mut rows, mut columns) = (row..=row, column..=column);
        let is_filled = |row: usize, column: usize| !grid.cell(row, column).is_empty();
        loop {
            let before = (rows.clone(), columns.clone());
            let joins_column = |left: usize, new: usize| {
                rows.clone().any(|row| is_filled(row, new))
                    && grid.source_column(left) + 1 == grid.source_column(left + 1)
            };
            let (mut left, mut right) = columns.into_inner();
            while left > 0 && joins_column(left - 1, left - 1) {
                left -= 1;
            }
            while joins_column(right, right + 1) {
                right += 1;
            }
            columns = left..=right;
            let joins_row = |upper: usize, new: usize| {
                grid.line(upper) + 1 == grid.line(upper + 1)
                    && (left..=right).any(|column| is_filled(new, column))
            };
            let (mut first, mut last) = rows.into_inner();
            while first > top && joins_row(first - 1, first - 1) {
                first -= 1;
            }
            while last + 1 < grid.rows() && joins_row(last, last + 1) {
                last += 1;
            }
            rows = first..=last;
            if before == (rows.clone(), columns.clone()) {
                return Self::of(grid, rows, columns);
            }
        }
    }

    /// Of rows and columns of a grid.
    pub fn of(grid: &Grid, rows: RangeInclusive<usize>, columns: RangeInclusive<usize>) -> Self {
        Self {
            lines: grid.line(*rows.start())..=grid.line(*rows.end()),
            columns: grid.source_column(*columns.start())..=grid.source_column(*columns.end()),
        }
    }

    /// The lines of a text that it covers.
    pub fn lines_of<'t>(&self, text: &'t str) -> &'t str {
        let mut ends = text.match_indices('\n').map(|(at, _)| at + 1);
        let start = match self.lines.start() - 1 {
            0 => 0,
            above => ends.nth(above - 1).unwrap_or(text.len()),
        };
        let end = ends.nth(self.lines.end() - self.lines.start());
        &text[start..end.unwrap_or(text.len())]
    }
}

impl fmt::Display for CellRange {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let ((top, bottom), (left, right)) = (
            self.lines.clone().into_inner(),
            self.columns.clone().into_inner(),
        );
        let left = if left == 0 && right == OPEN {
            String::new()
        } else {
            letters(left)
        };
        let right = if right == OPEN {
            String::new()
        } else {
            letters(right)
        };
        let bottom = if bottom == OPEN {
            String::new()
        } else {
            bottom.to_string()
        };
        write!(f, "{left}{top}:{right}{bottom}")
    }
}

/// Of a column counted from 0.
pub fn letters(column: usize) -> String {
    let (mut letters, mut left) = (String::new(), column + 1);
    while left > 0 {
        letters.insert(0, char::from(b'A' + ((left - 1) % 26) as u8));
        left = (left - 1) / 26;
    }
    letters
}
