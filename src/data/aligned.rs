//! Cuts text whose columns are separated by runs of spaces.

use std::ops::Range;

use super::grid::Grid;
use super::number::{is_missing, looks_numeric};

const MOST_COLUMNS: usize = 500;

/// A word or a quoted phrase, and the screen columns that it covers.
struct Word<'a> {
    text: &'a str,
    covers: Range<usize>,
}

/// `table` is the part of the text whose columns are wanted.
pub fn split(grid: &mut Grid, text: &str, table: &str) {
    // Aligned text has a character for each cell; other text could make a vast grid of blanks.
    let is_aligned = |columns: &Vec<_>| columns.len() * text.lines().count() <= 2 * text.len();
    let columns = columns_by_position(table).filter(is_aligned);
    if columns.is_some() {
        grid.notes
            .push("rows differ in their number of words, so cells were told by position".into());
    }
    for (index, line) in text.split('\n').map(without_comment).enumerate() {
        let placed = columns.as_ref().and_then(|columns| place(line, columns));
        match placed {
            Some(cells) => cells.iter().for_each(|cell| grid.push(cell)),
            None => words(line).for_each(|word| grid.push(word.text)),
        }
        grid.quoted_rows += usize::from(line.starts_with('"'));
        grid.end_row(index + 1);
    }
}

/// `#N/A` and `#VALUE!` are cells, and `#3` may be a label.
pub fn opens_comment(text: &str) -> bool {
    let word = text.split_whitespace().next().unwrap_or_default();
    let is_error = word.ends_with(['!', '?']) || word.eq_ignore_ascii_case("#N/A");
    let is_numbered = (2..=4).contains(&word.len()) && word[1..].parse::<u32>().is_ok();
    word.starts_with('#') && !is_error && !is_numbered
}

pub fn is_value(cell: &str) -> bool {
    looks_numeric(cell) || (!cell.is_empty() && is_missing(cell, &[]))
}

/// A comment can follow a number. After a word, as in `weir # 2`, the mark may mean "number".
fn without_comment(line: &str) -> &str {
    let is_start = |&at: &usize| {
        let last = line[..at].split_whitespace().next_back();
        line[..at].ends_with([' ', '\t'])
            && last.is_some_and(is_value)
            && opens_comment(&line[at..])
    };
    let start = line
        .match_indices('#')
        .map(|(at, _)| at)
        .take(8)
        .find(is_start);
    &line[..start.unwrap_or(line.len())]
}

fn words(line: &str) -> impl Iterator<Item = Word<'_>> {
    let (mut rest, mut position) = (line, 0);
    std::iter::from_fn(move || {
        let start = rest.trim_start_matches([' ', '\t']);
        position += rest.len() - start.len();
        let quoted = start.strip_prefix('"').and_then(|s| s.split_once('"'));
        let plain = || start.split_at(start.find([' ', '\t']).unwrap_or(start.len()));
        let (text, after) = quoted.unwrap_or_else(plain);
        let from = position;
        position += start[..start.len() - after.len()].chars().count();
        rest = after;
        (position > from).then_some(Word {
            text,
            covers: from..position,
        })
    })
}

/// A line of figures: it ends in a number, or is at least half numbers.
fn is_figures(line: &str) -> bool {
    let (mut count, mut numbers, mut last) = (0, 0, false);
    for word in words(line) {
        last = looks_numeric(word.text);
        count += 1;
        numbers += usize::from(last);
    }
    numbers > 0 && (2 * numbers >= count || (last && line.contains("  ")))
}

/// Where the columns lie, if blank cells or labels with spaces mean that counting words will not
/// do, and the lines are aligned well enough to tell.
fn columns_by_position(text: &str) -> Option<Vec<Range<usize>>> {
    // Single spaces show no sign of alignment, and the width of a tab is unknown.
    if !text.contains("  ") || text.contains('\t') {
        return None;
    }
    let lines = || {
        let lines = text.lines().map(without_comment);
        // A lone number above a table is no row of it.
        let lines = lines.skip_while(|line| words(line).nth(1).is_none());
        lines.filter(|line| !line.trim().is_empty())
    };
    let figures = || lines().filter(|line| is_figures(line));
    let first = figures().next()?;
    let above = lines().take_while(|line| !is_figures(line));
    let header = above.filter(|line| !is_rule(line)).last();
    let width = words(first).count();
    let mut table = figures().chain(header);
    if table.all(|line| words(line).count() == width) {
        return None;
    }
    let with_header = header.and_then(|header| columns_under(header, figures()));
    // A header of ages or years is itself a line of figures.
    with_header.or_else(|| columns_under(first, figures().skip(1)))
}

fn columns_under<'a>(
    header: &str,
    rows: impl Iterator<Item = &'a str> + Clone,
) -> Option<Vec<Range<usize>>> {
    let mut inked = Vec::new();
    let ink = |inked: &mut Vec<bool>, line: &str| {
        for word in words(line) {
            inked.resize(inked.len().max(word.covers.end), false);
            inked[word.covers].fill(true);
        }
    };
    rows.clone().for_each(|line| ink(&mut inked, line));
    let in_rows = inked.clone();
    ink(&mut inked, header);
    let has_data = |run: &Range<usize>| run.clone().any(|at| in_rows.get(at) == Some(&true));
    let mut columns: Vec<Range<usize>> = Vec::new();
    let mut start = 0;
    for stretch in inked.chunk_by(|a, b| a == b) {
        let run = start..start + stretch.len();
        start = run.end;
        match columns.last_mut() {
            _ if !stretch[0] => {}
            // A word of the header with nothing under it belongs to the word one space away.
            Some(last) if last.end + 1 == run.start && !(has_data(last) && has_data(&run)) => {
                last.end = run.end;
            }
            _ => columns.push(run),
        }
    }
    let names = place(header, &columns).filter(|names| names.len() <= MOST_COLUMNS)?;
    let named = names.iter().skip(1).all(|name| !name.is_empty());
    let mut rows = rows;
    (columns.len() > 1 && named && rows.all(|line| place(line, &columns).is_some()))
        .then_some(columns)
}

/// A line's cells, unless a word strays from the columns or two numbers share one.
fn place(line: &str, columns: &[Range<usize>]) -> Option<Vec<String>> {
    let mut cells = vec![String::new(); columns.len()];
    for word in words(line) {
        let at = columns.partition_point(|column| column.end < word.covers.end);
        columns.get(at).filter(|c| c.start <= word.covers.start)?;
        let cell = &mut cells[at];
        if !cell.is_empty() {
            if looks_numeric(word.text) && cell.rsplit(' ').next().is_some_and(looks_numeric) {
                return None;
            }
            cell.push(' ');
        }
        cell.push_str(word.text);
    }
    Some(cells)
}

/// A line drawn under a header or above a total, or the fence around pasted text.
pub fn is_rule(text: &str) -> bool {
    let drawn = |c: char| matches!(c, '-' | '=' | '_' | ':' | '+' | ' ' | '─');
    text.starts_with("```") || (text.chars().all(drawn) && text.chars().nth(2).is_some())
}
