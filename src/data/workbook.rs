//! Reads one sheet of an xlsx, xls, xlsb or ods workbook.

use std::io::Cursor;
use std::panic::{AssertUnwindSafe, catch_unwind};

use calamine::{Data, Range, Reader, Sheets};

use super::TableOptions;
use super::grid::{Grid, Origin};
use crate::diagnostic::Diagnostic;

type Workbook<'a> = Sheets<Cursor<&'a [u8]>>;

/// Shared strings can make a sheet far larger than its file.
const LARGEST_SHEET: usize = 1 << 30;

/// Told by content, since exports often carry the wrong extension.
pub fn is_workbook(bytes: &[u8]) -> bool {
    bytes.starts_with(b"PK\x03\x04") || bytes.starts_with(b"\xD0\xCF\x11\xE0")
}

pub fn read(name: String, bytes: &[u8], options: &TableOptions) -> Result<Grid, Diagnostic> {
    let attempt = || {
        let mut workbook =
            calamine::open_workbook_auto_from_rs(Cursor::new(bytes)).map_err(|_| damaged(&name))?;
        let (sheet, values) = choose(&name, &mut workbook, options.sheet.as_deref())?;
        let formulas = workbook.worksheet_formula(&sheet).unwrap_or_default();
        to_grid(&name, sheet, &values, &formulas)
    };
    // calamine indexes by offsets that it finds in the file, and panics on some damaged ones.
    catch_unwind(AssertUnwindSafe(attempt)).unwrap_or_else(|_| Err(damaged(&name)))
}

fn damaged(name: &str) -> Diagnostic {
    Diagnostic::error(
        "bad_workbook",
        format!("{name} cannot be read as a workbook"),
    )
    .help("it may be damaged or have a password; open it and save it again as xlsx or CSV")
}

fn choose(
    name: &str,
    workbook: &mut Workbook,
    wanted: Option<&str>,
) -> Result<(String, Range<Data>), Diagnostic> {
    let sheets = workbook.sheet_names();
    let listed = format!("\"{}\"", sheets.join("\", \""));
    let mut open = |sheet: &String| match workbook.worksheet_range(sheet) {
        Ok(values) => Ok((sheet.clone(), values)),
        Err(_) => Err(damaged(name)),
    };
    if let Some(wanted) = wanted {
        let alike = |sheet: &&String| sheet.trim().eq_ignore_ascii_case(wanted.trim());
        let exact = sheets.iter().find(|sheet| *sheet == wanted);
        return match exact.or_else(|| sheets.iter().find(alike)) {
            Some(sheet) => open(sheet),
            None => {
                let message = format!("{name} has no sheet \"{wanted}\"");
                Err(Diagnostic::error("unknown_sheet", message).suggest(
                    wanted,
                    sheets.iter().map(String::as_str),
                    format!("its sheets are {listed}"),
                ))
            }
        };
    }
    let mut filled = None;
    for sheet in &sheets {
        let (sheet, values) = open(sheet)?;
        if values.is_empty() {
            continue;
        }
        if let Some((first, _)) = filled.replace((sheet, values)) {
            let message = format!("{name} has several sheets: {listed}");
            return Err(Diagnostic::error("ambiguous_sheet", message).help(format!(
                "name one after the file name, as in `sheet \"{first}\"`"
            )));
        }
    }
    Ok(filled.unwrap_or_else(|| (sheets.first().cloned().unwrap_or_default(), Range::empty())))
}

fn to_grid(
    name: &str,
    sheet: String,
    values: &Range<Data>,
    formulas: &Range<String>,
) -> Result<Grid, Diagnostic> {
    let (top, left) = values.start().unwrap_or_default();
    let origin = Origin::Sheet {
        name: sheet,
        first_column: left as usize,
    };
    let mut grid = Grid::new(name.to_owned(), origin, 0);
    for (row, cells) in (top..).zip(values.rows()) {
        for (column, cell) in (left..).zip(cells) {
            match cell {
                Data::Int(_) | Data::Float(_) => grid.push_native(&cell.to_string()),
                Data::String(text) => grid.push(text),
                // A date is not its serial number: a year typed into a date cell would be wrong.
                Data::DateTime(date) => {
                    let (year, month, day, hour, minute, ..) = date.to_ymd_hms_milli();
                    let day = format!("{year}-{month:02}-{day:02} {hour:02}:{minute:02}");
                    grid.push(day.trim_end_matches(" 00:00"));
                }
                // A formula that was never calculated is not a missing value.
                Data::Empty => match formulas.get_value((row, column)) {
                    Some(formula) if !formula.is_empty() => grid.push(&format!("={formula}")),
                    _ => grid.push(""),
                },
                _ => grid.push(&cell.to_string()),
            }
            if grid.bytes() > LARGEST_SHEET {
                let message = format!("{} holds more than 1 GB of text", grid.title());
                return Err(Diagnostic::error("file_too_large", message)
                    .help("keep only what the model uses"));
            }
        }
        grid.end_row(row as usize + 1);
    }
    Ok(grid)
}
