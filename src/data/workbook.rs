//! Reads one sheet of an xlsx, xls, xlsb or ods workbook.

use std::io::Cursor;
use std::panic::{AssertUnwindSafe, catch_unwind};

use calamine::{Data, DataType, Reader, Sheets};

use super::TableOptions;
use super::grid::{Grid, Origin};
use crate::diagnostic::Diagnostic;

type Workbook<'a> = Sheets<Cursor<&'a [u8]>>;

/// The cells that hold something, by row and column.
type Filled = Vec<((u32, u32), Data)>;

/// In bytes once read. Compression and shared strings can make a sheet far larger than its file.
const LARGEST_SHEET: usize = 1 << 30;

/// Told by content, since exports often carry the wrong extension.
pub fn is_workbook(bytes: &[u8]) -> bool {
    bytes.starts_with(b"PK\x03\x04") || bytes.starts_with(b"\xD0\xCF\x11\xE0")
}

pub fn read(name: String, bytes: &[u8], options: &TableOptions) -> Result<Grid, Diagnostic> {
    let attempt = || {
        let mut workbook =
            calamine::open_workbook_auto_from_rs(Cursor::new(bytes)).map_err(|_| damaged(&name))?;
        let (sheet, cells) = choose(&name, &mut workbook, options.sheet.as_deref())?;
        to_grid(&name, sheet, cells)
    };
    // calamine indexes by offsets that it finds in the file, and panics on some damaged ones.
    catch_unwind(AssertUnwindSafe(attempt)).unwrap_or_else(|_| Err(damaged(&name)))
}

fn damaged(name: &str) -> Diagnostic {
    let message = format!("{name} cannot be read as a workbook");
    Diagnostic::error("bad_workbook", message)
        .help("it may be damaged or have a password; open it and save it again as xlsx or CSV")
}

fn choose(
    name: &str,
    workbook: &mut Workbook,
    wanted: Option<&str>,
) -> Result<(String, Filled), Diagnostic> {
    let sheets = workbook.sheet_names();
    let listed = format!("\"{}\"", sheets.join("\", \""));
    let mut open =
        |sheet: &String| filled(name, workbook, sheet).map(|cells| (sheet.clone(), cells));
    if let Some(wanted) = wanted {
        let alike = |sheet: &&String| sheet.trim().eq_ignore_ascii_case(wanted.trim());
        let exact = sheets.iter().find(|sheet| *sheet == wanted);
        if let Some(sheet) = exact.or_else(|| sheets.iter().find(alike)) {
            return open(sheet);
        }
        let error = Diagnostic::error("unknown_sheet", format!("{name} has no sheet \"{wanted}\""));
        let names = sheets.iter().map(String::as_str);
        return Err(error.suggest(wanted, names, format!("its sheets are {listed}")));
    }
    let mut found = None;
    for sheet in &sheets {
        let (sheet, values) = open(sheet)?;
        if values.is_empty() {
            continue;
        }
        if let Some((first, _)) = found.replace((sheet, values)) {
            let message = format!("{name} has several sheets: {listed}");
            let fix = format!("name one after the file name, as in `sheet \"{first}\"`");
            return Err(Diagnostic::error("ambiguous_sheet", message).help(fix));
        }
    }
    Ok(found.unwrap_or_else(|| (sheets.first().cloned().unwrap_or_default(), Vec::new())))
}

fn too_large(name: &str) -> Diagnostic {
    let message = format!("{name} has a sheet of more than 1 GB");
    Diagnostic::error("file_too_large", message).help("keep only what the model uses")
}

fn filled(name: &str, workbook: &mut Workbook, sheet: &str) -> Result<Filled, Diagnostic> {
    let (mut cells, mut bytes) = (Filled::new(), 0);
    let mut keep = |place, value: Data, formula: Option<&String>| {
        let value = match (value, formula) {
            // Scripts write xlsx formulas without calculating them, and those are not missing values.
            (Data::Empty, Some(formula)) if !formula.is_empty() => {
                Data::String(format!("={formula}"))
            }
            (Data::Empty, _) => return Ok(()),
            (Data::String(text), _) if text.trim().is_empty() => return Ok(()),
            (value, _) => value,
        };
        bytes += size_of::<Data>() + value.get_string().map_or(0, str::len);
        cells.push((place, value));
        match bytes > LARGEST_SHEET {
            true => Err(too_large(name)),
            false => Ok(()),
        }
    };
    // Read whole, a sheet takes memory for every cell up to the furthest stray one.
    if let Sheets::Xlsx(workbook) = workbook
        && let Ok(mut reader) = workbook.worksheet_cells_reader(sheet)
    {
        while let Some(cell) = reader.next_cell_with_formula().map_err(|_| damaged(name))? {
            keep(cell.pos, cell.value.into(), cell.formula.as_ref())?;
        }
        return Ok(cells);
    }
    let values = workbook.worksheet_range(sheet).map_err(|_| damaged(name))?;
    let (top, left) = values.start().unwrap_or_default();
    for (row, column, value) in values.cells() {
        let place = (top + row as u32, left + column as u32);
        keep(place, value.clone(), None)?;
    }
    Ok(cells)
}

/// Columns with nothing in them are left out.
fn to_grid(name: &str, sheet: String, mut cells: Filled) -> Result<Grid, Diagnostic> {
    cells.sort_by_key(|cell| cell.0);
    let mut columns: Vec<u32> = cells.iter().map(|((_, column), _)| *column).collect();
    columns.sort_unstable();
    columns.dedup();
    let rows = || cells.chunk_by(|a, b| a.0.0 == b.0.0);
    if rows().count().saturating_mul(columns.len()) > LARGEST_SHEET / size_of::<u32>() {
        return Err(too_large(name));
    }
    let origin = Origin::Sheet {
        name: sheet,
        columns: columns.clone(),
    };
    let mut grid = Grid::new(name.to_owned(), origin, 0);
    for row in rows() {
        let mut rest = row.iter().peekable();
        for column in &columns {
            let here = std::iter::from_fn(|| rest.next_if(|cell| cell.0.1 == *column));
            match here.last().map(|cell| &cell.1) {
                None => grid.push(""),
                Some(number @ (Data::Int(_) | Data::Float(_))) => {
                    grid.push_native(&number.to_string())
                }
                // A date is not its serial number: a year typed into a date cell would be wrong.
                Some(Data::DateTime(date)) => {
                    let (year, month, day, hour, minute, ..) = date.to_ymd_hms_milli();
                    let day = format!("{year}-{month:02}-{day:02} {hour:02}:{minute:02}");
                    grid.push(day.trim_end_matches(" 00:00"));
                }
                Some(other) => grid.push(&other.to_string()),
            }
        }
        grid.end_row(row[0].0.0 as usize + 1);
    }
    Ok(grid)
}
