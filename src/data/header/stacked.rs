//! Headers of several rows, in which a heading stands over a group of columns.

use std::ops::Range;

use rustc_hash::FxHashMap;

use super::simplify;
use crate::data::aligned::is_rule;
use crate::data::date::looks_like_date;
use crate::data::grid::{Grid, Origin};
use crate::data::number::{is_missing, looks_numeric};

const MOST_ROWS: usize = 4;
const SAMPLE_ROWS: usize = 20;

/// The rows of a header, from the one that holds the wanted names.
pub fn extent(grid: &Grid, main: usize) -> Range<usize> {
    let mut rows = main..main + 1;
    while rows.len() < MOST_ROWS && rows.end + 1 < grid.rows() && goes_on(grid, &rows) {
        rows.end += 1;
    }
    while rows.len() < MOST_ROWS && rows.start > 0 && has_headings_above(grid, &rows) {
        rows.start -= 1;
    }
    rows
}

/// Whether a column holds mostly numbers or dates from this row on.
fn holds_figures(grid: &Grid, column: usize, from: usize) -> bool {
    let cells = (from..grid.rows())
        .take(SAMPLE_ROWS)
        .map(|row| grid.cell(row, column));
    let vote = |cell: &str| match looks_numeric(cell) || looks_like_date(cell) {
        true => 1,
        false => -i32::from(!is_missing(cell, &[])),
    };
    cells.map(vote).sum::<i32>() > 0
}

/// The columns whose cell in a row is blank, or is that of another column too.
fn unclear(grid: &Grid, row: usize, width: usize) -> Vec<bool> {
    let cells: Vec<_> = (0..width).map(|column| grid.cell(row, column)).collect();
    let unique = are_unique(cells.iter().copied());
    unique.into_iter().map(|is_unique| !is_unique).collect()
}

fn are_unique<'c>(cells: impl Iterator<Item = &'c str> + Clone) -> Vec<bool> {
    let mut counts = FxHashMap::<_, usize>::default();
    cells
        .clone()
        .for_each(|cell| *counts.entry(cell).or_default() += 1);
    cells
        .map(|cell| !cell.is_empty() && counts[cell] == 1)
        .collect()
}

/// Whether the next row has no key, and tells apart columns of figures that the header does not.
fn goes_on(grid: &Grid, rows: &Range<usize>) -> bool {
    let (last, next) = (rows.end - 1, rows.end);
    let width = grid.width(next);
    let Some(key) = (0..width).find(|&at| rows.clone().any(|row| !grid.cell(row, at).is_empty()))
    else {
        return false;
    };
    let is_word =
        |cell: &str| !looks_numeric(cell) && !looks_like_date(cell) && !is_missing(cell, &[]);
    let over_figures = |column: usize| holds_figures(grid, column, next + 1);
    let key_cell = grid.cell(next, key);
    let is_wordy = grid.filled(next).all(is_word);
    let lacks_key = key_cell.is_empty()
        || (is_word(key_cell)
            && (is_wordy || !key_cell.contains(|c: char| c.is_ascii_digit()))
            && over_figures(key));
    let unclear = unclear(grid, last, width);
    let is_name = |column: usize| {
        unclear[column] && !grid.cell(next, column).is_empty() && over_figures(column)
    };
    // Figures over a repeated name may be a row of data that lacks its key.
    let has_gap = |column: usize| {
        is_wordy
            || grid.cell(last, column).is_empty()
            || grid.cell(last, column) == grid.cell(last, column - 1)
    };
    let is_grouped = |column: usize| {
        let (own, after) = (grid.cell(last, column), grid.cell(last, column + 1));
        let is_merged = after.is_empty() && !grid.cell(next, column + 1).is_empty();
        own.is_empty() || own == after || is_merged || own == grid.cell(last, column - 1)
    };
    lacks_key
        && (key + 1..width)
            .all(|column| !looks_numeric(grid.cell(next, column)) || is_grouped(column))
        && !grid.filled(next).all(is_rule)
        && (key + 1..width).any(|column| is_name(column) && has_gap(column))
}

/// Whether the row above has headings. A title has only its first cell.
fn has_headings_above(grid: &Grid, rows: &Range<usize>) -> bool {
    let (above, top) = (rows.start - 1, rows.start);
    let width = grid.width(top);
    let is_aligned = grid.origin != Origin::Spaces || grid.width(above) == width;
    let heads = |column: usize| {
        !grid.cell(above, column).is_empty() && holds_figures(grid, column, rows.end)
    };
    grid.line(above) + 1 == grid.line(top)
        && is_aligned
        && !grid.cell(above, 0).starts_with('#')
        && !grid.filled(above).all(is_rule)
        && (1..width).any(heads)
}

/// Each column's name, and its parts. The name is its lowest part if no other column has that one,
/// and its cell in the `main` row wins unless that heads a group.
pub fn names(grid: &Grid, rows: Range<usize>, main: usize) -> (Vec<String>, Vec<Vec<String>>) {
    if rows.len() == 1 {
        let names: Vec<_> = grid.cells(main).map(str::to_owned).collect();
        let parts = vec![Vec::new(); names.len()];
        return (names, parts);
    }
    let width = (main..rows.end)
        .map(|row| grid.width(row))
        .max()
        .unwrap_or(0);
    let cells = |row: usize| {
        (0..width)
            .map(|column| grid.cell(row, column))
            .collect::<Vec<_>>()
    };
    let mut levels: Vec<Vec<&str>> = rows.clone().map(cells).collect();
    for level in (0..levels.len() - 1).rev() {
        let (upper, lower) = levels.split_at_mut(level + 1);
        let (higher, own) = upper.split_at_mut(level);
        spread(&mut own[0], higher, lower, |column| {
            grid.source_column(column)
        });
    }
    let own = |column: usize| {
        levels
            .iter()
            .map(move |level| level[column])
            .filter(|part| !part.is_empty())
    };
    let lowest: Vec<&str> = (0..width)
        .map(|column| own(column).next_back().unwrap_or(""))
        .collect();
    let main_cells = &levels[main - rows.start];
    let (main_is_unique, lowest_is_unique) = (
        are_unique(main_cells.iter().copied()),
        are_unique(lowest.iter().copied()),
    );
    let parts: Vec<Vec<String>> = (0..width)
        .map(|column| own(column).map(str::to_owned).collect())
        .collect();
    let name = |column: usize| match () {
        _ if main_is_unique[column] => main_cells[column].to_owned(),
        _ if lowest_is_unique[column] => lowest[column].to_owned(),
        _ => parts[column].join(" "),
    };
    ((0..width).map(name).collect(), parts)
}

/// Carries each heading to the right, as a merged cell would be, until another heading or a gap.
fn spread(
    headings: &mut [&str],
    higher: &[Vec<&str>],
    lower: &[Vec<&str>],
    place: impl Fn(usize) -> usize,
) {
    let below = |column: usize| {
        lower
            .iter()
            .map(|level| level[column])
            .find(|cell| !cell.is_empty())
    };
    let starts: Vec<usize> = (0..headings.len())
        .filter(|&at| !headings[at].is_empty() && below(at).is_some())
        .collect();
    // Headings that are centred, and not merged, leave the first columns of their groups bare.
    if let [first, second, ..] = starts[..] {
        let recurs = |&column: &usize| {
            let name = below(column)
                .filter(|_| headings[column].is_empty())
                .map(simplify);
            name.is_some() && below(column + second - first).map(simplify) == name
        };
        let shift = (0..first)
            .rev()
            .take(second - first - 1)
            .take_while(recurs)
            .count();
        for &start in starts.iter().filter(|_| shift > 0) {
            headings.swap(start - shift, start);
        }
    }
    for column in 1..headings.len() {
        let is_new_group = higher.iter().any(|level| !level[column].is_empty());
        let is_beside = place(column - 1) + 1 == place(column) && below(column - 1).is_some();
        if headings[column].is_empty() && below(column).is_some() && is_beside && !is_new_group {
            headings[column] = headings[column - 1];
        }
    }
}
