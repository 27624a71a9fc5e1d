//! A clean table: named columns over rows of data.

mod rewrite;

use std::sync::OnceLock;

use rustc_hash::FxHashMap;

use crate::data::body;
use crate::data::grid::{Grid, Origin, shorten};
use crate::data::header::{self, simplify};
use crate::data::number::{
    Evidence, Mark, is_missing, looks_numeric, parse, parse_digits, parse_logical,
};
use crate::diagnostic::Diagnostic;
use crate::words::joined;

/// What a spec says about a file, after its name.
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
pub struct TableOptions {
    pub sheet: Option<String>,
    /// More ways to write a missing value. A number matches however it is written.
    pub missing: Vec<String>,
    pub decimal: Option<char>,
    /// A space stands for any run of spaces and tabs.
    pub delimiter: Option<char>,
    pub encoding: Option<String>,
    /// Counted from 1, as the user sees it.
    pub header_row: Option<usize>,
    /// Names that the spec expects, any of which marks the header.
    pub columns: Vec<String>,
}

#[derive(Debug)]
pub struct Table {
    grid: Grid,
    headers: Vec<String>,
    /// The columns that go by each simplified name.
    named: FxHashMap<String, Vec<usize>>,
    /// Where each column and row is in the grid.
    columns: Vec<usize>,
    rows: Vec<u32>,
    missing_words: Vec<String>,
    missing_numbers: Vec<f64>,
    decimal: Option<Mark>,
    options: TableOptions,
    /// For each column, and then for the whole table.
    evidence: OnceLock<(Vec<Evidence>, Evidence)>,
    /// Which columns hold nothing but `TRUE` and `FALSE`.
    logical: OnceLock<Vec<bool>>,
}

impl Table {
    pub(super) fn new(mut grid: Grid, options: &TableOptions) -> Result<Self, Diagnostic> {
        let decimal = options.decimal.map(decimal_mark).transpose()?;
        let missing_words: Vec<_> = options.missing.iter().map(|m| m.trim().into()).collect();
        let header = header::find(&grid, options)?;
        let body = body::find(&grid, header, &missing_words)?;
        let (mut headers, mut columns, mut notes) = (Vec::new(), Vec::new(), body.notes);
        let mut named = FxHashMap::<_, Vec<_>>::default();
        for (column, name) in (body.shift..).zip(grid.cells(header)) {
            let filled = |&row: &u32| !grid.cell(row as usize, column).is_empty();
            if !name.is_empty() {
                named.entry(simplify(name)).or_default().push(headers.len());
                headers.push(name.to_owned());
                columns.push(column);
            } else if body.rows.iter().any(filled) {
                let column = grid.column_name(column);
                notes.push(format!("column {column} set aside (it has no name)"));
            }
        }
        grid.notes.extend(notes);
        let as_number = |word: &String| parse(word, Mark::Point);
        Ok(Self {
            grid,
            headers,
            named,
            columns,
            rows: body.rows,
            missing_numbers: missing_words.iter().filter_map(as_number).collect(),
            missing_words,
            decimal,
            options: options.clone(),
            evidence: OnceLock::new(),
            logical: OnceLock::new(),
        })
    }

    /// The file, with the sheet if there is one.
    pub fn name(&self) -> String {
        self.grid.title()
    }

    /// What was set aside or inferred.
    pub fn notes(&self) -> &[String] {
        &self.grid.notes
    }

    pub fn headers(&self) -> &[String] {
        &self.headers
    }

    pub fn rows(&self) -> usize {
        self.rows.len()
    }

    /// The one column of exactly this name, or else of this name but for case, spaces and
    /// punctuation. `None` if there are several.
    pub fn column(&self, name: &str) -> Option<usize> {
        match self.matches(name)[..] {
            [column] => Some(column),
            _ => None,
        }
    }

    /// As `column`, with an error that says whether there was none or several.
    pub fn require(&self, name: &str) -> Result<usize, Diagnostic> {
        let listed = |columns: &mut dyn Iterator<Item = usize>| {
            let quoted = columns.map(|column| format!("`{}`", shorten(&self.headers[column])));
            joined(quoted.take(30), ", ")
        };
        match &self.matches(name)[..] {
            [column] => Ok(*column),
            [] => {
                let message = format!("{} has no column `{name}`", self.name());
                let all = listed(&mut (0..self.headers.len()));
                let headers = self.headers.iter().map(String::as_str);
                let error = Diagnostic::error("missing_column", message);
                Err(error.suggest(name, headers, format!("its columns are {all}")))
            }
            several => {
                let several = listed(&mut several.iter().copied());
                let message = format!("`{name}` could be any of {several} in {}", self.name());
                Err(Diagnostic::error("ambiguous_column", message)
                    .help("give the columns different names, and write the one you mean exactly"))
            }
        }
    }

    fn matches(&self, name: &str) -> Vec<usize> {
        let alike = self.named.get(&simplify(name)).cloned().unwrap_or_default();
        let is_exact = |column: &usize| self.headers[*column] == name;
        let exact: Vec<_> = alike.iter().copied().filter(is_exact).collect();
        if exact.is_empty() { alike } else { exact }
    }

    /// A cell as a key, for which `NA` is a label like any other. `None` if it is blank.
    pub fn label(&self, row: usize, column: usize) -> Option<&str> {
        Some(self.cell(row, column)).filter(|cell| !cell.is_empty())
    }

    /// A cell as a value. `None` if it is missing.
    pub fn text(&self, row: usize, column: usize) -> Option<&str> {
        let cell = self.cell(row, column);
        let missing = is_missing(cell, &self.missing_words)
            || (!self.missing_numbers.is_empty() && matches!(self.number(row, column), Ok(None)));
        (!missing).then_some(cell)
    }

    /// A cell as a finite number. `None` if it is missing.
    pub fn number(&self, row: usize, column: usize) -> Result<Option<f64>, Diagnostic> {
        let cell = self.cell(row, column);
        let value = match parse_digits(cell) {
            Some(whole) => whole,
            None if is_missing(cell, &self.missing_words) => return Ok(None),
            None => match parse_logical(cell).filter(|_| self.is_logical(column)) {
                Some(truth) => truth,
                None => self.read(cell, row, column)?,
            },
        };
        Ok(Some(value).filter(|value| !self.missing_numbers.contains(value)))
    }

    /// Where a cell is, as the user would look for it.
    pub fn place(&self, row: usize, column: usize) -> String {
        let (row, header) = (self.rows[row] as usize, shorten(&self.headers[column]));
        match self.grid.origin {
            Origin::Sheet { .. } => {
                let letters = self.grid.column_name(self.columns[column]);
                let line = self.grid.line(row);
                format!("{}, cell {letters}{line} (`{header}`)", self.name())
            }
            _ => format!("{}, column `{header}`", self.grid.row_place(row)),
        }
    }

    fn cell(&self, row: usize, column: usize) -> &str {
        self.grid
            .cell(self.rows[row] as usize, self.columns[column])
    }

    fn is_native(&self, row: usize, column: usize) -> bool {
        self.grid
            .is_native(self.rows[row] as usize, self.columns[column])
    }

    fn read(&self, cell: &str, row: usize, column: usize) -> Result<f64, Diagnostic> {
        let commas = self.grid.origin == Origin::Delimited(b',');
        let plain = self.is_native(row, column) || (commas && self.decimal.is_none());
        let stated = match self.decimal {
            _ if plain && !cell.contains(',') => Some(Mark::Point),
            stated => stated,
        };
        if let Some(mark) = stated {
            return parse(cell, mark).ok_or_else(|| self.not_a_number(row, column));
        }
        let mark = match (parse(cell, Mark::Point), parse(cell, Mark::Comma)) {
            (None, None) => None,
            // Between commas, "12,34" is as likely a slip as a decimal.
            (None, Some(_)) if commas => None,
            (Some(only), None) | (None, Some(only)) => return Ok(only),
            (Some(point), Some(comma)) if point == comma => return Ok(point),
            (Some(point), Some(comma)) => {
                let ambiguous = || self.ambiguous(row, column, point, comma);
                Some(self.infer_mark(cell, column).ok_or_else(ambiguous)?)
            }
        };
        mark.and_then(|mark| parse(cell, mark))
            .ok_or_else(|| self.not_a_number(row, column))
    }

    /// Among counts, a `TRUE` is a slip and not a 1.
    fn is_logical(&self, column: usize) -> bool {
        let survey = |column| {
            let mut cells = (0..self.rows()).map(|row| self.cell(row, column));
            cells.all(|cell| parse_logical(cell).is_some() || is_missing(cell, &self.missing_words))
        };
        let columns = || (0..self.headers.len()).map(survey).collect();
        self.logical.get_or_init(columns)[column]
    }

    fn evidence(&self) -> &(Vec<Evidence>, Evidence) {
        self.evidence.get_or_init(|| {
            let survey = |column| {
                let written = (0..self.rows()).filter(|&row| !self.is_native(row, column));
                Evidence::of(written.map(|row| self.cell(row, column)))
            };
            let columns: Vec<_> = (0..self.headers.len()).map(survey).collect();
            let table = columns.iter().fold(Evidence::default(), |a, b| a.and(*b));
            (columns, table)
        })
    }

    /// Settles `1,234` or `1.234` by the rest of its column, then of the table, then by custom.
    fn infer_mark(&self, cell: &str, column: usize) -> Option<Mark> {
        let (columns, table) = self.evidence();
        let evidence = Some(columns[column])
            .filter(|own| *own != Evidence::default())
            .unwrap_or(*table);
        match (evidence.point, evidence.comma, &self.grid.origin) {
            (_, true, Origin::Delimited(b',')) | (true, true, _) => None,
            (true, false, _) | (false, false, Origin::Delimited(b',')) => Some(Mark::Point),
            (false, true, _) => Some(Mark::Comma),
            (false, false, Origin::Delimited(b';')) => None,
            (false, false, _) => cell.contains('.').then_some(Mark::Point),
        }
    }

    fn ambiguous(&self, row: usize, column: usize, point: f64, comma: f64) -> Diagnostic {
        let (place, cell) = (self.place(row, column), self.cell(row, column));
        let message = format!("{place}: `{cell}` could be {point} or {comma}");
        Diagnostic::error("ambiguous_number", message).help(format!(
            "after the file name, write `decimal \".\"` for {point} or `decimal \",\"` for {comma}"
        ))
    }

    /// Judged by its first rows, as this may be asked for every cell.
    fn is_all_text(&self, column: usize) -> bool {
        let mut rows = 0..self.rows().min(body::SAMPLE_ROWS);
        self.rows() > 2 && !rows.any(|row| looks_numeric(self.cell(row, column)))
    }

    fn not_a_number(&self, row: usize, column: usize) -> Diagnostic {
        let cell = self.cell(row, column);
        let short = shorten(cell);
        let unmarked = cell.trim_end_matches(|c: char| !c.is_ascii_digit());
        let fix = if parse(cell, Mark::Comma).is_some() {
            "if its comma is a decimal mark, write `decimal \",\"` after the file name".into()
        } else if parse(cell, Mark::Point).is_some() {
            "the spec says `decimal \",\"`, but this cell has a decimal point".into()
        } else if cell.starts_with('#') {
            "this is a spreadsheet's error: mend the formula, or clear the cell".into()
        } else if cell.starts_with('=') {
            "this formula has no saved result: open the file in a spreadsheet and save it".into()
        } else if parse(unmarked, Mark::Point).is_some() {
            let mark = shorten(cell[unmarked.len()..].trim());
            format!("if `{mark}` is a footnote mark or a unit, move it to a column of its own")
        } else {
            let mut fix = format!(
                "correct the cell or, if it means missing, write `missing [\"{short}\"]` after \
                 the file name"
            );
            if self.is_all_text(column) {
                let header = shorten(&self.headers[column]);
                fix += &format!("; `columns of` leaves out remarks with `except \"{header}\"`");
            }
            fix
        };
        let message = format!("{}: `{short}` is not a number", self.place(row, column));
        Diagnostic::error("not_a_number", message).help(fix)
    }
}

fn decimal_mark(mark: char) -> Result<Mark, Diagnostic> {
    match mark {
        '.' => Ok(Mark::Point),
        ',' => Ok(Mark::Comma),
        _ => Err(
            Diagnostic::error("bad_decimal", format!("{mark:?} is not a decimal mark"))
                .help("write `decimal \".\"` or `decimal \",\"`"),
        ),
    }
}
