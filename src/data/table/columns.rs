//! Finding a column by its name.

use std::ops::Range;

use rustc_hash::FxHashMap;

use super::Table;
use super::cells::{CALCULATE, UNCALCULATED, unmarked};
use crate::data::body::Body;
use crate::data::grid::{Grid, Origin, shorten};
use crate::data::header::{Header, is_figures, simplify};
use crate::data::number::{Mark, looks_numeric, parse};
use crate::diagnostic::Diagnostic;
use crate::words::joined;

const MOST_LISTED: usize = 30;
/// How far down another table's header is looked for.
const SEARCHED_ROWS: usize = 2000;

/// Those with a name come first. The rest go by their letters, as `column F`.
pub struct Columns {
    headers: Vec<String>,
    named: usize,
    /// Where each is in the grid.
    places: Vec<usize>,
    /// The columns that go by each simplified name: by their own, and then by any other.
    by_name: [FxHashMap<String, Vec<usize>>; 2],
}

impl Columns {
    pub fn new(
        grid: &Grid,
        header: &Header,
        body: &mut Body,
        footnotes: &[String],
    ) -> Result<Self, Diagnostic> {
        let mut columns = Self {
            headers: Vec::new(),
            named: 0,
            places: Vec::new(),
            by_name: Default::default(),
        };
        let mut unnamed: Vec<usize> = (0..body.shift).collect();
        for ((place, name), parts) in (body.shift..).zip(&header.names).zip(&header.parts) {
            if let Some(row) = header
                .rows
                .clone()
                .find(|&row| grid.is_uncalculated(row, place))
            {
                let message = format!(
                    "{}, cell {}{}: {UNCALCULATED}",
                    grid.title(),
                    grid.letters(place),
                    grid.line(row)
                );
                return Err(Diagnostic::error("not_calculated", message).help(CALCULATE));
            }
            let is_filled = |&row: &u32| !grid.cell(row as usize, place).is_empty();
            if !name.is_empty() {
                let bare = Some(unmarked(name, footnotes))
                    .filter(|bare| looks_numeric(bare.trim_start_matches('X')));
                columns.add(grid, bare.unwrap_or(name).to_owned(), place, parts);
            } else if header.rows.is_empty() || body.rows.iter().any(is_filled) {
                unnamed.push(place);
            }
        }
        columns.named = columns.len();
        for place in unnamed {
            let name = format!("column {}", grid.letters(place));
            body.notes
                .extend((!header.rows.is_empty()).then(|| format!("{name} has no name")));
            columns.add(grid, name, place, &[]);
        }
        Ok(columns)
    }

    fn add(&mut self, grid: &Grid, name: String, place: usize, parts: &[String]) {
        let column = self.len();
        self.by_name[0]
            .entry(simplify(&name))
            .or_default()
            .push(column);
        let plain = |part: &String| {
            part.parse::<f64>()
                .ok()
                .filter(|_| looks_numeric(part))
                .map_or(part.clone(), |number| number.to_string())
        };
        let parts: Vec<String> = parts.iter().map(plain).collect();
        // Any of the parts of a header of several rows, in their order.
        let chosen = |mask: usize| {
            joined(
                parts
                    .iter()
                    .zip(0..)
                    .filter(|each| mask >> each.1 & 1 == 1)
                    .map(|each| each.0),
                " ",
            )
        };
        let others = (1..1 << parts.len())
            .map(chosen)
            .chain([format!("column {}", grid.letters(place))]);
        for other in others {
            let columns = self.by_name[1].entry(simplify(&other)).or_default();
            columns.extend((columns.last() != Some(&column)).then_some(column));
        }
        self.headers.push(name);
        self.places.push(place);
    }

    pub fn len(&self) -> usize {
        self.headers.len()
    }

    pub fn place(&self, column: usize) -> usize {
        self.places[column]
    }
}

impl Table {
    /// Of the columns that have a name.
    pub fn headers(&self) -> &[String] {
        &self.columns.headers[..self.columns.named]
    }

    pub fn header_of(&self, column: usize) -> &str {
        &self.columns.headers[column]
    }

    /// A header as a number. R puts an X before one.
    pub fn header_number(&self, header: &str) -> Option<f64> {
        let bare = header.strip_prefix('X').unwrap_or(header);
        let has_commas = self.grid.origin != Origin::Delimited(b',')
            && bare.rsplit_once(',').is_some_and(|parts| parts.1.len() < 3);
        let number = if has_commas {
            parse(bare, Mark::Comma)
        } else {
            bare.parse().ok()
        };
        number.filter(|number| number.is_finite())
    }

    /// What stands over a column in the top row of a header of several.
    pub fn heading_of(&self, column: usize) -> Option<&str> {
        let parts = self
            .header
            .parts
            .get(self.columns.place(column).checked_sub(self.body.shift)?)?;
        parts
            .first()
            .filter(|_| parts.len() > 1)
            .map(String::as_str)
    }

    pub fn unnamed(&self) -> Range<usize> {
        self.columns.named..self.columns.len()
    }

    pub(super) fn is_unnamed(&self, column: usize) -> bool {
        self.unnamed().contains(&column)
    }

    /// Whether the spec says that the file has no header, and gives it none.
    pub fn is_bare(&self) -> bool {
        self.header.rows.is_empty() && self.headers().is_empty()
    }

    /// Whether its columns are only those that a Lowestoft file stands for.
    pub fn is_lowestoft(&self) -> bool {
        self.lowestoft.is_some()
    }

    /// The one column of exactly this name, or else of this name but for case, spaces and
    /// punctuation. `None` if there are several.
    pub fn column(&self, name: &str) -> Option<usize> {
        match self.matches(name)[..] {
            [column] => Some(column),
            _ => None,
        }
    }

    /// Whether any column goes by a name.
    pub fn has_column(&self, name: &str) -> bool {
        !self.matches(name).is_empty()
    }

    /// The column of an array of this name. A Lowestoft file does not name its quantity.
    pub fn require_values(&self, name: &str) -> Result<usize, Diagnostic> {
        match self.lowestoft.as_ref().filter(|_| !self.has_column(name)) {
            None => self.require(name),
            Some(file) => file.default.ok_or_else(|| {
                let message = format!("{} has efforts other than 1, so `{name}` could be the catch or the catch over the effort", self.name());
                let fix = "after the array, write `= index` for the catch over the effort, or `= catch` for the numbers as they stand";
                Diagnostic::error("ambiguous_column", message).help(fix)
            }),
        }
    }

    /// The column to read where a number is wanted for one of this column's labels.
    pub fn numbering(&self, column: usize) -> usize {
        let numbers = self
            .lowestoft
            .as_ref()
            .and_then(|_| self.column(&format!("{}_number", self.header_of(column))));
        numbers.unwrap_or(column)
    }

    /// As `column`, with an error that says whether there was none or several.
    pub fn require(&self, name: &str) -> Result<usize, Diagnostic> {
        match &self.matches(name)[..] {
            [column] => Ok(*column),
            [] => {
                let message = format!("{} has no column `{name}`", self.name());
                let error = Diagnostic::error("missing_column", message);
                let headers = self.headers().iter().map(String::as_str);
                let all = self.listed(0..self.columns.len());
                Err(match self.elsewhere(name) {
                    Some(fix) => error.help(fix),
                    None => error.suggest(name, headers, format!("its columns are {all}")),
                })
            }
            several => {
                let listed = self.listed(several.iter().copied());
                let message = format!("`{name}` could be any of {listed} in {}", self.name());
                Err(Diagnostic::error("ambiguous_column", message)
                    .help(self.how_to_choose(several)))
            }
        }
    }

    pub fn listed(&self, columns: impl Iterator<Item = usize>) -> String {
        let quoted = columns.map(|column| format!("`{}`", shorten(self.header_of(column))));
        joined(quoted.take(MOST_LISTED), ", ")
    }

    fn matches(&self, name: &str) -> Vec<usize> {
        let simple = simplify(name);
        let alike = self
            .columns
            .by_name
            .iter()
            .find_map(|names| names.get(&simple));
        let alike = alike.cloned().unwrap_or_default();
        let is_exact = |column: &usize| self.header_of(*column) == name;
        let exact: Vec<_> = alike.iter().copied().filter(is_exact).collect();
        if exact.is_empty() { alike } else { exact }
    }

    fn how_to_choose(&self, several: &[usize]) -> String {
        let (row, top) = (self.header.rows.end.max(1) - 1, self.header.rows.start);
        let range = |&column: &usize| {
            format!(
                "`range \"{}\"`",
                self.range_around(row, self.columns.place(column), top)
            )
        };
        let mut ranges: Vec<_> = several.iter().take(4).map(range).collect();
        ranges.dedup();
        match ranges.len() {
            1 => format!(
                "name the one you mean as its header is written, or by its letter, as in `= \"column {}\"`",
                self.grid.letters(self.columns.place(several[0]))
            ),
            _ => format!(
                "these are in tables side by side: after the file name, write {}",
                joined(ranges, " or ")
            ),
        }
    }

    /// The fix if a name is not in the header because another table has it, or there is no header.
    pub fn elsewhere(&self, name: &str) -> Option<String> {
        let (grid, simple) = (&self.grid, simplify(name));
        let rows =
            (0..grid.rows().min(SEARCHED_ROWS)).filter(|row| !self.header.rows.contains(row));
        let mut cells = rows
            .filter(|&row| row + 1 < grid.rows() && !is_figures(grid, row))
            .flat_map(|row| {
                let columns = grid
                    .cells(row)
                    .position(|cell| !looks_numeric(cell) && simplify(cell) == simple);
                columns
                    .filter(|&column| looks_numeric(grid.cell(row + 1, column)))
                    .map(|column| (row, column))
            });
        if let Some((row, column)) = cells.next() {
            let (line, range) = (grid.line(row), self.range_around(row, column, row));
            return Some(format!(
                "row {line} has that name; if it heads another table, write `range \"{range}\"` after the file name"
            ));
        }
        let is_data = !self.header.rows.is_empty()
            && self
                .headers()
                .first()
                .is_some_and(|first| looks_numeric(first))
            && self.headers().iter().all(|header| looks_numeric(header))
            && self.unnamed().is_empty();
        is_data.then(|| {
            let line = grid.line(self.header.rows.start);
            format!("row {line} was taken as the header; if the file has none, write `header \"none\"` after the file name, or list the columns' names after `header`")
        })
    }
}
