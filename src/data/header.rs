//! Finds the header below any titles, and matches names to it.

use super::TableOptions;
use super::grid::Grid;
use super::number::looks_numeric;
use crate::diagnostic::Diagnostic;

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
    for c in name.chars() {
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

/// The row of the grid that holds the header.
pub fn find(grid: &Grid, options: &TableOptions) -> Result<usize, Diagnostic> {
    if grid.rows() == 0 {
        let message = format!("{} is empty", grid.title());
        return Err(Diagnostic::error("empty_table", message)
            .help("a table needs a header and at least one row; save or export it again"));
    }
    if let Some(line) = options.header_row {
        let row = (0..grid.rows()).find(|&row| grid.line(row) == line);
        return row.ok_or_else(|| {
            let message = format!("{} has nothing in row {line}", grid.title());
            Diagnostic::error("bad_header_row", message)
                .help("`header` counts from 1, and counts empty rows too")
        });
    }
    let searched = grid.rows().min(SEARCHED_ROWS);
    // A header of ages or years looks like figures, so the first such row is a candidate too.
    let figures = (0..searched).find(|&row| is_figures(grid, row));
    let candidates = 0..figures.map_or(searched, |row| row + 1);
    let expected = Expected::new(&options.columns);
    let filled = |row| grid.filled(row).count();
    let rank = |&row: &usize| (expected.found_in(grid, row), filled(row));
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

fn is_figures(grid: &Grid, row: usize) -> bool {
    let numbers = grid.filled(row).filter(|cell| looks_numeric(cell)).count();
    numbers >= 2 && 2 * numbers >= grid.filled(row).count()
}
