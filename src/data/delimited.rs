//! Cuts text into cells, finding the delimiter if need be.
//!
//! The `csv` crate does not serve here: it accepts a quote that never closes, swallowing the rows
//! after it, and it does not see a quote that follows a space.

use super::grid::{Grid, Origin, commonest};
use super::header::Expected;
use super::number::looks_numeric;
use super::options::HeaderOption;
use super::{TableOptions, aligned};
use crate::diagnostic::Diagnostic;

/// In order of preference, since a comma may also be a mark within numbers.
const DELIMITERS: [u8; 4] = *b"\t;,|";
const SAMPLE_LINES: usize = 60;

pub fn read(name: String, text: &str, options: &TableOptions) -> Result<Grid, Diagnostic> {
    // Other tables in the file may be laid out differently.
    let own = options
        .range
        .as_ref()
        .map_or(text, |range| range.lines_of(text));
    let origin = match options.delimiter.or_else(|| declared(text)) {
        None => sniff(own, options),
        Some(' ') => Origin::Spaces,
        Some(mark) if mark == '\t' || (mark.is_ascii_punctuation() && mark != '"') => {
            Origin::Delimited(mark as u8)
        }
        Some(mark) => {
            let message = format!("{mark:?} cannot separate the cells of {name}");
            return Err(Diagnostic::error("bad_delimiter", message)
                .help("a delimiter is a punctuation mark, a tab or a space"));
        }
    };
    let mut grid = Grid::new(name, origin, text.len());
    // No error, so that a CSV file can stand in for a workbook in a scenario or a simulation.
    if options.sheet.is_some() {
        grid.notes
            .push("`sheet` has no effect on a text file".into());
    }
    fill(&mut grid, text, own)?;
    Ok(grid)
}

/// Excel reads the delimiter from a first line such as `sep=;`.
fn declared(text: &str) -> Option<char> {
    let mut rest = text.strip_prefix("sep=")?.chars();
    rest.next().filter(|_| rest.next() == Some('\n'))
}

/// Takes the delimiter that reveals the most expected columns, and then the steadiest width.
fn sniff(text: &str, options: &TableOptions) -> Origin {
    let lines = match &options.header {
        HeaderOption::Rows(rows) => SAMPLE_LINES.saturating_add(*rows.end()),
        _ => SAMPLE_LINES,
    };
    let end = text.match_indices('\n').nth(lines);
    let sample = end.map_or(text, |(at, _)| &text[..at]);
    let mut candidates: Vec<_> = DELIMITERS
        .into_iter()
        .filter(|mark| sample.as_bytes().contains(mark))
        .map(Origin::Delimited)
        .collect();
    if candidates.is_empty() {
        candidates.push(Origin::Delimited(b','));
    }
    if sample.contains(' ') || sample.contains("\t\t") {
        candidates.push(Origin::Spaces);
    }
    if candidates.len() == 1 {
        return candidates.remove(0);
    }
    let expected = Expected::new(&options.columns);
    let score = |origin: &Origin| {
        let mut grid = Grid::new(String::new(), origin.clone(), sample.len());
        // The sample may end inside a quoted cell; the rows before it still count.
        fill(&mut grid, sample, sample).ok();
        let rows = || 0..grid.rows();
        let (width, steady) = commonest(rows().map(|row| grid.width(row)));
        let spaces = *origin == Origin::Spaces;
        let cut_at_padding = |row| grid.cells(row).any(|cell| cell.ends_with([',', ';', '|']));
        if spaces && (width < 2 || 2 * rows().filter(|&row| cut_at_padding(row)).count() > steady) {
            return (0, 0);
        }
        let found = rows()
            .filter(|&row| !spaces || grid.width(row).abs_diff(width) <= 1)
            .map(|row| expected.found_in(&grid, row));
        // Without figures, spaces are more likely to lie within the labels of one column.
        let plausible = !spaces || rows().any(|row| grid.cells(row).any(looks_numeric));
        let steady = if width > 1 && plausible { steady } else { 0 };
        (found.max().unwrap_or(0), steady)
    };
    let best = candidates.into_iter().rev().max_by_key(score);
    best.unwrap_or(Origin::Delimited(b','))
}

/// `table` is the part of the text that is wanted.
fn fill(grid: &mut Grid, text: &str, table: &str) -> Result<(), Diagnostic> {
    match grid.origin {
        Origin::Delimited(delimiter) => split(grid, text, delimiter),
        _ => {
            aligned::split(grid, text, table);
            Ok(())
        }
    }
}

fn split(grid: &mut Grid, text: &str, delimiter: u8) -> Result<(), Diagnostic> {
    let bytes = text.as_bytes();
    let ends_cell = |byte: &u8| *byte == delimiter || *byte == b'\n';
    let cell_end = |from: usize| {
        let length = bytes[from..].iter().position(ends_cell);
        length.map_or(bytes.len(), |length| from + length)
    };
    let (mut at, mut line, mut opens_row) = (0, 1, true);
    while at <= bytes.len() {
        let mut end = cell_end(at);
        let padding = bytes[at..end].iter().take_while(|&&b| b == b' ').count();
        if bytes.get(at + padding) == Some(&b'"') {
            let inside = at + padding + 1;
            let close = closing_quote(bytes, inside).ok_or_else(|| unclosed(grid, line))?;
            let quoted = &text[inside..close];
            end = cell_end(close + 1);
            if text[close + 1..end].trim().is_empty() {
                grid.push(&quoted.replace("\"\"", "\""));
            } else if quoted.contains('\n') {
                return Err(unclosed(grid, line));
            } else {
                grid.push(&text[at..end]);
            }
            grid.quoted_rows += usize::from(opens_row);
        } else if let Some(number) = before_comment(&text[at..end]) {
            grid.push(number);
            end = text[end..]
                .find('\n')
                .map_or(text.len(), |length| end + length);
        } else {
            grid.push(&text[at..end]);
        }
        opens_row = bytes.get(end) != Some(&delimiter);
        if opens_row {
            grid.end_row(line);
            line += 1;
        }
        at = end + 1;
    }
    Ok(())
}

/// The number in a cell such as `0.38 # a remark`.
fn before_comment(cell: &str) -> Option<&str> {
    let (number, _) = cell.split_at(cell.bytes().position(|byte| byte == b'#')?);
    let is_apart = number.ends_with([' ', '\t']) && aligned::opens_comment(&cell[number.len()..]);
    (is_apart && aligned::is_value(number.trim())).then_some(number)
}

fn closing_quote(bytes: &[u8], mut at: usize) -> Option<usize> {
    loop {
        at += bytes[at..].iter().position(|&byte| byte == b'"')?;
        if bytes.get(at + 1) != Some(&b'"') {
            return Some(at);
        }
        at += 2;
    }
}

fn unclosed(grid: &Grid, line: usize) -> Diagnostic {
    let message = format!("{}, row {line}: a quote is never closed", grid.name);
    Diagnostic::error("unclosed_quote", message).help("close the quote, or remove it")
}
