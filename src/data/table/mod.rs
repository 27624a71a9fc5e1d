//! A clean table: named `columns` over rows of `cells`, which `rewrite` can save again.

mod cells;
mod columns;
mod rewrite;

use std::sync::OnceLock;

use super::body::{self, Body};
use super::date::Dates;
use super::grid::{Grid, Origin, shorten};
use super::header::{self, Header};
use super::lowestoft::{self, Lowestoft};
use super::number::{Evidence, Mark, parse};
use super::range::CellRange;
use super::{TableOptions, delimited, encoding, workbook};
use crate::diagnostic::Diagnostic;
use columns::Columns;

pub use rewrite::Change;

pub struct Table {
    grid: Grid,
    /// The whole file or sheet, if the table is in a range of it.
    whole: Option<Grid>,
    lowestoft: Option<Lowestoft>,
    header: Header,
    columns: Columns,
    body: Body,
    /// For each column that is filled down, the row that each of its cells repeats.
    filled_from: Vec<Option<Vec<u32>>>,
    missing_numbers: Vec<f64>,
    decimal: Option<Mark>,
    options: TableOptions,
    /// For each column, and then for the whole table.
    evidence: OnceLock<(Vec<Evidence>, Evidence)>,
    /// Which columns hold nothing but `TRUE` and `FALSE`.
    logical: OnceLock<Vec<bool>>,
    dates: Vec<OnceLock<Dates>>,
}

impl std::fmt::Debug for Table {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.write_str(&self.name())
    }
}

impl Table {
    pub(super) fn read(
        name: String,
        bytes: &[u8],
        options: &TableOptions,
    ) -> Result<Self, Diagnostic> {
        if workbook::is_workbook(bytes) {
            return Self::new(workbook::read(name, bytes, options)?, None, options);
        }
        let decoded = encoding::decode(&name, bytes, options.encoding.as_deref())?;
        let text = &*decoded.text;
        let is_bare = options.range.is_none() && options.header == Default::default();
        let (mut grid, lowestoft) =
            match options.is_lowestoft || (is_bare && lowestoft::is_lowestoft(text)) {
                true => lowestoft::read(name, text, options)
                    .map(|(grid, source)| (grid, Some(source)))?,
                false => (delimited::read(name, text, options)?, None),
            };
        if decoded.assumed {
            let note = "not UTF-8, so read as Windows-1252; `encoding` names another";
            grid.notes.insert(0, note.into());
            let fix = "save it as UTF-8, or name its `encoding` after the file name";
            grid.warnings.extend(encoding::doubt(&grid.name, text, fix));
        }
        Self::new(grid, lowestoft, options)
    }

    fn new(
        grid: Grid,
        lowestoft: Option<Lowestoft>,
        options: &TableOptions,
    ) -> Result<Self, Diagnostic> {
        let is_text = !matches!(grid.origin, Origin::Sheet { .. });
        let is_cut = options.range.is_some() || options.header != Default::default();
        if options.is_lowestoft && (is_cut || !is_text) {
            let message = format!(
                "{} cannot be read as a Lowestoft file with a sheet, a range or a header",
                grid.name
            );
            let fix = "a Lowestoft file is text, and states its own layout: remove `format`, or the other option";
            return Err(Diagnostic::error("bad_option", message).help(fix));
        }
        let (mut grid, whole) = match &options.range {
            Some(range) => (grid.cropped(range), Some(grid)),
            None => (grid, None),
        };
        let mut options = options.clone();
        options
            .missing
            .iter_mut()
            .for_each(|word| *word = word.trim().into());
        let (header, mut body);
        if lowestoft.is_some() {
            let names: Vec<_> = grid.cells(0).map(str::to_owned).collect();
            header = Header {
                rows: 0..1,
                parts: vec![Vec::new(); names.len()],
                names,
            };
            body = Body {
                rows: (1..grid.rows() as u32).collect(),
                ..Body::default()
            };
        } else {
            header = header::find(&grid, &options)?;
            body = body::find(&grid, &header, &options.missing)?;
        }
        let columns = Columns::new(&grid, &header, &mut body, &options.footnotes)?;
        grid.notes.append(&mut body.notes);
        let mut table = Self {
            missing_numbers: options
                .missing
                .iter()
                .filter_map(|word| parse(word, Mark::Point))
                .collect(),
            decimal: options.decimal.map(decimal_mark).transpose()?,
            filled_from: vec![None; columns.len()],
            dates: vec![OnceLock::new(); columns.len()],
            evidence: OnceLock::new(),
            logical: OnceLock::new(),
            grid,
            whole,
            lowestoft,
            header,
            columns,
            body,
            options,
        };
        for name in table.options.fill_down.clone() {
            let (column, mut last) = (table.require(&name)?, 0);
            let source = |row: usize| {
                last = table.label(row, column).map_or(last, |_| row as u32);
                last
            };
            table.filled_from[column] = Some((0..table.rows()).map(source).collect());
        }
        Ok(table)
    }

    /// The file, with any sheet and range.
    pub fn name(&self) -> String {
        let range = self
            .options
            .range
            .iter()
            .map(|range| format!(", range {range}"));
        self.grid.title() + &range.collect::<String>()
    }

    /// What was set aside or inferred.
    pub fn notes(&self) -> &[String] {
        &self.grid.notes
    }

    pub(super) fn warnings(&self) -> &[Diagnostic] {
        &self.grid.warnings
    }

    pub fn options(&self) -> &TableOptions {
        &self.options
    }

    pub fn rows(&self) -> usize {
        self.body.rows.len()
    }

    /// The first of the last rows, if they may be totals or averages.
    pub fn doubtful_row(&self) -> Option<usize> {
        self.body.doubtful
    }

    /// Where a cell is, as the user would look for it.
    pub fn place(&self, row: usize, column: usize) -> String {
        let (row, header) = (self.grid_row(row, column), shorten(self.header_of(column)));
        match self.grid.origin {
            Origin::Sheet { .. } => {
                let letters = self.grid.letters(self.columns.place(column));
                let line = self.grid.line(row);
                format!("{}, cell {letters}{line} (`{header}`)", self.grid.title())
            }
            _ if self.is_unnamed(column) => format!("{}, {header}", self.grid.row_place(row)),
            _ => format!("{}, column `{header}`", self.grid.row_place(row)),
        }
    }

    /// Whether two cells are one number in the file, which stands for several years or ages.
    pub fn is_repeated(&self, rows: [usize; 2], column: usize) -> bool {
        let source = |file: &Lowestoft, row: usize| file.sources[row][column].0.clone();
        self.lowestoft.as_ref().is_some_and(|file| {
            !source(file, rows[0]).is_empty() && source(file, rows[0]) == source(file, rows[1])
        })
    }

    /// The end of a help line, for a row that may belong to another table or to the notes.
    pub fn may_end_above(&self, row: usize) -> String {
        if row == 0 || self.lowestoft.is_some() {
            return String::new();
        }
        // Above it may be the title or the header of the next table.
        body::ends_above(
            &self.grid,
            &self.header,
            self.body.rows[row - 1] as usize + 1,
        )
    }

    /// Whether anything was set aside, or left empty, between a row and the one before.
    pub fn is_after_break(&self, row: usize) -> bool {
        let line = |row: usize| self.grid.line(self.body.rows[row] as usize);
        row > 0 && line(row) > line(row - 1) + 1
    }

    /// The table that a cell of the grid is in, if empty rows and columns part it from others.
    fn range_around(&self, row: usize, column: usize, top: usize) -> CellRange {
        CellRange::around(&self.grid, row, column, top)
    }

    fn grid_row(&self, row: usize, column: usize) -> usize {
        let source = self.filled_from[column]
            .as_ref()
            .map_or(row, |rows| rows[row] as usize);
        self.body.rows[source] as usize
    }

    fn cell(&self, row: usize, column: usize) -> &str {
        self.grid
            .cell(self.grid_row(row, column), self.columns.place(column))
    }

    fn is_native(&self, row: usize, column: usize) -> bool {
        self.grid
            .is_native(self.grid_row(row, column), self.columns.place(column))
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
