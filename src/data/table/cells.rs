//! A table's cells as labels, numbers and dates.

use rustc_hash::FxHashSet;

use super::Table;
use crate::data::body::SAMPLE_ROWS;
use crate::data::date::{Date, Dates, SECONDS_A_DAY, clock_seconds, looks_like_date};
use crate::data::grid::{Origin, shorten};
use crate::data::number::{
    Evidence, Mark, is_missing, looks_numeric, parse, parse_digits, parse_logical,
};
use crate::diagnostic::Diagnostic;
use crate::words::joined;

pub const UNCALCULATED: &str =
    "this formula was never calculated: the program that wrote the workbook saved no result";
pub const CALCULATE: &str =
    "open the workbook in Excel and save it; in LibreOffice, recalculate it first (Ctrl+Shift+F9)";

impl Table {
    /// A cell as a key, for which `NA` is a label like any other. `None` if it is blank.
    pub fn label(&self, row: usize, column: usize) -> Option<&str> {
        Some(self.cell(row, column)).filter(|cell| !cell.is_empty())
    }

    /// Whether a cell is empty or a dash, as spreadsheets show a count of none.
    pub fn is_blank(&self, row: usize, column: usize) -> bool {
        matches!(self.cell(row, column), "" | "-" | "--" | "–" | "—")
    }

    /// A cell as a value. `None` if it is missing.
    pub fn text(&self, row: usize, column: usize) -> Option<&str> {
        let cell = self.cell(row, column);
        let missing = is_missing(cell, &self.options.missing)
            || (!(self.missing_numbers.is_empty() && self.options.footnotes.is_empty())
                && matches!(self.number(row, column), Ok(None)));
        (!missing).then_some(cell)
    }

    /// A cell as a finite number. `None` if it is missing.
    pub fn number(&self, row: usize, column: usize) -> Result<Option<f64>, Diagnostic> {
        let cell = self.cell(row, column);
        let value = match parse_digits(cell) {
            Some(whole) => whole,
            None if is_missing(cell, &self.options.missing) => return Ok(None),
            None => match parse_logical(cell).filter(|_| self.is_logical(column)) {
                Some(truth) => truth,
                None => match (self.unmarked(cell), clock_seconds(cell)) {
                    ("", _) => return Ok(None),
                    (_, Some(seconds)) => seconds / SECONDS_A_DAY,
                    (cell, _) if is_missing(cell, &self.options.missing) => return Ok(None),
                    (cell, _) => self.read_number(cell, row, column)?,
                },
            },
        };
        Ok(Some(value).filter(|value| !self.missing_numbers.contains(value)))
    }

    fn unmarked<'c>(&self, cell: &'c str) -> &'c str {
        unmarked(cell, &self.options.footnotes)
    }

    /// An error if a cell is a formula with no result, which must not pass for a label.
    pub fn verify_calculated(&self, row: usize, column: usize) -> Result<(), Diagnostic> {
        if !self
            .grid
            .is_uncalculated(self.grid_row(row, column), self.columns.place(column))
        {
            return Ok(());
        }
        let message = format!("{}: {UNCALCULATED}", self.place(row, column));
        Err(Diagnostic::error("not_calculated", message).help(CALCULATE))
    }

    /// Whether a column holds dates. Where it does not show their order, another column may.
    pub fn dates(&self, column: usize) -> Dates {
        let settled = |other: usize| match self.own_dates(other) {
            Dates::Read(spelling, _) if spelling.is_settled => Some(spelling.order),
            _ => None,
        };
        let own = self.own_dates(column);
        let Dates::Ambiguous(_) = own else {
            return own.clone();
        };
        let mut orders: Vec<_> = (0..self.columns.len()).filter_map(settled).collect();
        orders.dedup();
        match orders[..] {
            [order] => Dates::of(&self.distinct(column), Some(order)),
            _ => own.clone(),
        }
    }

    fn own_dates(&self, column: usize) -> &Dates {
        self.dates[column].get_or_init(|| {
            let texts = (0..self.rows()).filter_map(|row| self.text(row, column));
            // `20240701` is a date only if the spec says that dates are written so.
            let is_compact = |cell: &str| {
                self.options.dates.is_some() && cell.len() == 8 && parse_digits(cell).is_some()
            };
            let is_plain =
                |cell: &str| looks_numeric(cell) && !is_compact(cell) && !looks_like_date(cell);
            match texts.take(SAMPLE_ROWS).all(is_plain) {
                true => Dates::None,
                false => Dates::of(&self.distinct(column), self.options.dates),
            }
        })
    }

    /// The texts of a column, each once, in the order written.
    fn distinct(&self, column: usize) -> Vec<&str> {
        let mut seen = FxHashSet::default();
        let texts = (0..self.rows()).filter_map(|row| self.text(row, column));
        texts
            .map(|text| self.unmarked(text))
            .filter(|text| seen.insert(*text))
            .collect()
    }

    /// A cell as one of these dates. `None` if it is missing.
    pub fn date(
        &self,
        row: usize,
        column: usize,
        dates: &Dates,
    ) -> Result<Option<Date>, Diagnostic> {
        let Some(cell) = self.text(row, column) else {
            return Ok(None);
        };
        let read = match dates {
            Dates::Ambiguous(example) => return Err(self.ambiguous_date(column, example)),
            Dates::Read(spelling, calendar) => spelling
                .read(self.unmarked(cell))
                .filter(|&date| calendar.days(date).is_some()),
            Dates::None => None,
        };
        self.verify_calculated(row, column)?;
        read.map(Some).ok_or_else(|| {
            let (place, cell) = (self.place(row, column), shorten(cell));
            let message = match dates {
                Dates::None => format!("{place}: `{cell}` is not a date"),
                _ => format!(
                    "{place}: `{cell}` is not a date, as the rest of its column are written"
                ),
            };
            let fix = match self.options.dates.is_none()
                && Date::parse(&cell, crate::data::date::Order::YearMonthDay, true).is_some()
                && looks_numeric(&cell)
            {
                true => {
                    "if it is a year, a month and a day, write `dates \"ymd\"` after the file name"
                        .to_owned()
                }
                false => self.as_missing(row, column),
            };
            Diagnostic::error("not_a_date", message).help(fix)
        })
    }

    /// The question to ask of a column in which this cell could be either of two dates.
    pub fn ambiguous_date(&self, column: usize, cell: &str) -> Diagnostic {
        let row = (0..self.rows()).find(|&row| self.unmarked(self.cell(row, column)) == cell);
        Dates::question(&self.place(row.unwrap_or(0), column), cell)
    }

    fn read_number(&self, cell: &str, row: usize, column: usize) -> Result<f64, Diagnostic> {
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
    pub(super) fn is_logical(&self, column: usize) -> bool {
        let survey = |column| {
            let mut cells = (0..self.rows()).map(|row| self.cell(row, column));
            cells.all(|cell| {
                parse_logical(cell).is_some() || is_missing(cell, &self.options.missing)
            })
        };
        let columns = || (0..self.columns.len()).map(survey).collect();
        self.logical.get_or_init(columns)[column]
    }

    pub(super) fn evidence(&self) -> &(Vec<Evidence>, Evidence) {
        self.evidence.get_or_init(|| {
            let survey = |column| {
                let written = (0..self.rows()).filter(|&row| !self.is_native(row, column));
                Evidence::of(written.map(|row| self.unmarked(self.cell(row, column))))
            };
            let columns: Vec<_> = (0..self.columns.len()).map(survey).collect();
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

    /// The fix for a cell that may mean missing.
    fn as_missing(&self, row: usize, column: usize) -> String {
        let cell = self.cell(row, column);
        let may_end = self.may_end_above(row);
        // The option would have to spell the cell whole.
        match shorten(cell) == cell && !cell.contains('"') {
            true => format!(
                "correct the cell or, if it means missing, write `missing [\"{cell}\"]` after the file name"
            ),
            false => format!("correct the cell{may_end}"),
        }
    }

    /// The fix for a number followed by something, which lists all that follow those of its column.
    pub fn as_footnote(&self, row: usize, column: usize) -> Option<String> {
        let mark = |row: usize| {
            let cell = self.unmarked(self.cell(row, column));
            let number = cell.trim_end_matches(|c: char| !c.is_ascii_digit());
            let mark = cell[number.len()..].trim();
            let is_marked = looks_numeric(number) && !looks_numeric(cell) && !mark.is_empty();
            (is_marked && shorten(mark) == mark && !mark.contains('"') && !looks_like_date(cell))
                .then_some(mark)
        };
        let own = mark(row)?;
        let mut marks: Vec<_> = (0..self.rows())
            .filter_map(mark)
            .take(SAMPLE_ROWS)
            .chain([own])
            .collect();
        marks.sort_unstable();
        marks.dedup();
        let listed = joined(marks.iter().map(|mark| format!("\"{mark}\"")), ", ");
        Some(format!(
            "if `{own}` marks a footnote or is a unit, write `footnotes [{listed}]` after the file name"
        ))
    }

    fn not_a_number(&self, row: usize, column: usize) -> Diagnostic {
        if let Err(error) = self.verify_calculated(row, column) {
            return error;
        }
        let cell = self.cell(row, column);
        let fix = if parse(cell, Mark::Comma).is_some() {
            "if its comma is a decimal mark, write `decimal \",\"` after the file name".into()
        } else if parse(cell, Mark::Point).is_some() {
            "the spec says `decimal \",\"`, but this cell has a decimal point".into()
        } else if cell.starts_with('#') {
            format!(
                "this is a spreadsheet's error: {}",
                self.as_missing(row, column)
            )
        } else if looks_like_date(cell) {
            format!(
                "it is a date, which a spreadsheet may have made of a number: {}",
                self.as_missing(row, column)
            )
        } else {
            self.as_footnote(row, column)
                .unwrap_or_else(|| self.as_missing(row, column))
        };
        let message = format!(
            "{}: `{}` is not a number",
            self.place(row, column),
            shorten(cell)
        );
        Diagnostic::error("not_a_number", message).help(fix)
    }

    /// Judged by its first rows.
    pub fn is_all_text(&self, column: usize) -> bool {
        let mut rows = 0..self.rows().min(SAMPLE_ROWS);
        self.rows() > 1 && !rows.any(|row| looks_numeric(self.cell(row, column)))
    }
}

/// Without any of these marks at either end.
pub fn unmarked<'c>(mut cell: &'c str, marks: &[String]) -> &'c str {
    let shorter = |cell: &'c str| {
        let marks = marks
            .iter()
            .map(String::as_str)
            .filter(|mark| !mark.is_empty());
        let rests = marks.filter_map(|mark| cell.strip_suffix(mark).or(cell.strip_prefix(mark)));
        rests.min_by_key(|rest| rest.len())
    };
    while let Some(rest) = shorter(cell) {
        cell = rest.trim_matches([' ', ',']);
    }
    cell
}
