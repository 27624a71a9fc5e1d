//! Finds the header below any titles, and matches names to it.

mod stacked;

use std::ops::{Range, RangeInclusive};

use super::aligned::{is_value, opens_comment};
use super::date::looks_like_date;
use super::grid::{Grid, Origin, commonest};
use super::label::composed;
use super::number::looks_numeric;
use super::options::{HeaderOption, TableOptions};
use crate::diagnostic::Diagnostic;
use crate::words::count;

/// How far down a header is looked for.
const SEARCHED_ROWS: usize = 200;

/// A name without its case, spaces and punctuation. The marks that tell numbers apart stay, so
/// that the age class `1.2` is not the age `12`.
pub fn simplify(name: &str) -> String {
    // R puts an X before a header that is a number.
    let bare = name.strip_prefix('X').unwrap_or(name);
    if looks_numeric(bare)
        && let Ok(number) = bare.parse::<f64>()
    {
        return number.to_string();
    }
    let mut simple = String::with_capacity(name.len());
    let mut gap = false;
    for c in composed(name).chars() {
        if c.is_alphanumeric() || matches!(c, '%' | '<' | '>') {
            if gap && c.is_ascii_digit() && simple.ends_with(|c: char| c.is_ascii_digit()) {
                simple.push('.');
            }
            simple.extend(c.to_lowercase());
        }
        gap = !c.is_alphanumeric();
    }
    simple
}

/// The names that a spec hopes to find in the header.
pub struct Expected(Vec<String>);

impl Expected {
    pub fn new(names: &[String]) -> Self {
        let mut names: Vec<_> = names.iter().map(|name| simplify(name)).collect();
        names.sort_unstable();
        Self(names)
    }

    /// How many different ones a row holds.
    pub fn found_in(&self, grid: &Grid, row: usize) -> usize {
        let mut found: Vec<_> = grid
            .filled(row)
            .filter(|cell| !looks_numeric(cell))
            .filter_map(|cell| self.0.binary_search(&simplify(cell)).ok())
            .collect();
        found.sort_unstable();
        found.dedup();
        found.len()
    }
}

/// The rows that name the columns, and those names.
pub struct Header {
    /// Of the grid. Empty if the file has no header, and then placed where the table starts.
    pub rows: Range<usize>,
    /// For each column; blank if it has none.
    pub names: Vec<String>,
    /// For each column, its parts in a header of several rows, from the top.
    pub parts: Vec<Vec<String>>,
}

pub fn find(grid: &Grid, options: &TableOptions) -> Result<Header, Diagnostic> {
    if grid.rows() == 0 {
        let (message, fix) = match &options.range {
            Some(range) => (
                format!("{} has nothing in {range}", grid.title()),
                "check the `range`",
            ),
            None => (
                format!("{} is empty", grid.title()),
                "a table needs a header and at least one row; save or export it again",
            ),
        };
        return Err(Diagnostic::error("empty_table", message).help(fix));
    }
    let rows = |lines: &RangeInclusive<usize>| {
        let count = |is_before: &dyn Fn(usize) -> bool| {
            (0..grid.rows())
                .take_while(|&row| is_before(grid.line(row)))
                .count()
        };
        let rows = count(&|line| line < *lines.start())..count(&|line| line <= *lines.end());
        Some(rows).filter(|rows| !rows.is_empty()).ok_or_else(|| {
            let message = format!("{} has nothing in row {}", grid.title(), lines.start());
            Diagnostic::error("bad_header_row", message)
                .help("`header` counts from the top of the file, from 1, and counts empty rows too")
        })
    };
    let (rows, main) = match &options.header {
        HeaderOption::Names(names) => return absent(grid, names),
        HeaderOption::Rows(lines) if lines.start() < lines.end() => {
            let rows = rows(lines)?;
            (rows.clone(), rows.end - 1)
        }
        HeaderOption::Rows(lines) => {
            let main = rows(lines)?.start;
            (main..stacked::extent(grid, main).end, main)
        }
        HeaderOption::Find => {
            let main = main_row(grid, options)?;
            (stacked::extent(grid, main), main)
        }
    };
    let (mut names, mut parts) = stacked::names(grid, rows.clone(), main);
    if let Some(below) = (rows.end..grid.rows()).find(|&row| is_figures(grid, row)) {
        // The marks of a header that is written as a comment, or ends in one.
        let width = grid.width(below);
        if names.len() == width + 1 && matches!(&*names[0], "#" | ";" | "%" | "//") {
            names.remove(0);
            parts.remove(0);
        } else if names.get(width).is_some_and(|name| opens_comment(name))
            && grid.origin == Origin::Spaces
        {
            names.truncate(width);
            parts.truncate(width);
        }
    }
    Ok(Header { rows, names, parts })
}

/// The table starts at the first row that is neither a comment nor words alone.
fn absent(grid: &Grid, given: &[String]) -> Result<Header, Diagnostic> {
    let is_data = |&row: &usize| {
        let mut cells = grid.filled(row);
        !grid.cell(row, 0).starts_with(['#', ';'])
            && (cells.clone().all(is_value)
                || cells.any(|cell| looks_numeric(cell) || looks_like_date(cell)))
    };
    let first = (0..grid.rows()).find(is_data).unwrap_or(0);
    let sample = (first..grid.rows()).take(SEARCHED_ROWS);
    let last_filled =
        |row| (0..grid.width(row)).rfind(|&column| !grid.cell(row, column).is_empty());
    let width = match grid.origin {
        Origin::Spaces => commonest(sample.map(|row| grid.width(row))).0,
        _ => sample
            .filter(is_data)
            .filter_map(last_filled)
            .max()
            .map_or(grid.width(first), |last| last + 1),
    };
    if !given.is_empty() && given.len() != width {
        let message = format!(
            "`header` names {}, but {} has {width}: {}",
            count(given.len(), "column"),
            grid.row_place(first),
            grid.excerpt(first)
        );
        let fix = "give a name for each column, or \"\" for one that is not wanted";
        return Err(Diagnostic::error("bad_header_row", message).help(fix));
    }
    let mut names = given.to_vec();
    names.resize(width, String::new());
    Ok(Header {
        rows: first..first,
        names,
        parts: vec![Vec::new(); width],
    })
}

/// The row of the header that holds the most of the names that are wanted.
fn main_row(grid: &Grid, options: &TableOptions) -> Result<usize, Diagnostic> {
    let searched = grid.rows().min(SEARCHED_ROWS);
    // A header of ages or years looks like figures, so the first such row is a candidate too.
    let figures = (0..searched).find(|&row| is_figures(grid, row));
    let candidates = 0..figures.map_or(searched, |row| row + 1);
    let expected = Expected::new(&options.columns);
    let filled = |row| grid.filled(row).count();
    // A comment may well mention the columns, but has not a word for each.
    let is_prose = |row: usize| {
        let width = figures.map_or(grid.width(row), |figures| grid.width(figures));
        grid.cell(row, 0).starts_with('#') && !(width..=width + 1).contains(&grid.width(row))
    };
    let rank = |&row: &usize| {
        let found = expected.found_in(grid, row);
        (found > 0 && !is_prose(row), found, filled(row))
    };
    let best = candidates.clone().rev().max_by_key(rank).unwrap_or(0);
    if expected.found_in(grid, best) > 0 {
        return Ok(best);
    }
    let names_only = |row| !grid.filled(row).any(looks_numeric);
    let later =
        (candidates.end..searched).find(|&row| names_only(row) && expected.found_in(grid, row) > 0);
    if let (Some(later), Some(figures)) = (later, figures) {
        let message = format!(
            "{} looks like the header, but row {} above it looks like data",
            grid.row_place(later),
            grid.line(figures)
        );
        let line = grid.line(later);
        let fix = format!("if the table starts there, write `header {line}` after the file name");
        return Err(Diagnostic::error("ambiguous_header", message).help(fix));
    }
    // Above row names, the header is one cell short.
    let enough = (filled(best) - 1).max(2).min(filled(best));
    Ok((0..best).find(|&row| filled(row) >= enough).unwrap_or(best))
}

pub fn is_figures(grid: &Grid, row: usize) -> bool {
    let numbers = grid.filled(row).filter(|cell| looks_numeric(cell)).count();
    numbers >= 2 && 2 * numbers >= grid.filled(row).count()
}
