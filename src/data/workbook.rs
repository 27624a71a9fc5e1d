//! Reads one sheet of an xlsx, xls, xlsb or ods workbook.

use std::io::{Cursor, Read};
use std::panic::{AssertUnwindSafe, catch_unwind};

use calamine::{Data, DataType, Reader, SheetVisible, Sheets};
use rustc_hash::FxHashSet;

use super::TableOptions;
use super::date::SECONDS_A_DAY;
use super::grid::{Grid, Origin};
use super::label::composed;
use crate::diagnostic::Diagnostic;

type Workbook<'a> = Sheets<Cursor<&'a [u8]>>;

/// A cell that holds something.
struct Cell {
    /// Its row and column.
    place: (u32, u32),
    value: Data,
    /// If its result is blank or 0, which is what programs save that do not calculate.
    formula: Option<String>,
}

type Filled = Vec<Cell>;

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
        let (sheet, mut cells) = choose(&name, &mut workbook, options.sheet.as_deref())?;
        if cells.iter().any(|cell| cell.formula.is_some()) && !awaits_calculation(bytes) {
            let has_result = |cell: &&mut Cell| cell.value != Data::Empty;
            cells
                .iter_mut()
                .filter(has_result)
                .for_each(|cell| cell.formula = None);
        }
        to_grid(&name, sheet, cells)
    };
    // calamine indexes by offsets that it finds in the file, and panics on some damaged ones.
    catch_unwind(AssertUnwindSafe(attempt)).unwrap_or_else(|_| Err(damaged(&name)))
}

/// Whether the program that saved it asks for every formula to be calculated on opening.
fn awaits_calculation(bytes: &[u8]) -> bool {
    let settings = || {
        let mut archive = zip::ZipArchive::new(Cursor::new(bytes)).ok()?;
        let (part, mut text) = (archive.by_name("xl/workbook.xml").ok()?, String::new());
        part.take(1 << 26).read_to_string(&mut text).ok()?;
        Some(text.replace('\'', "\""))
    };
    let asks = |text: String| {
        ["1", "true"]
            .iter()
            .any(|yes| text.contains(&format!("fullCalcOnLoad=\"{yes}\"")))
    };
    settings().is_some_and(asks)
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
    let all = workbook.sheets_metadata().iter();
    let visible = all.filter(|sheet| sheet.visible == SheetVisible::Visible);
    let visible: Vec<_> = visible.map(|sheet| sheet.name.clone()).collect();
    let listed = format!("\"{}\"", visible.join("\", \""));
    let mut open =
        |sheet: &String| filled(name, workbook, sheet).map(|cells| (sheet.clone(), cells));
    if let Some(wanted) = wanted {
        let alike = |sheet: &&String| composed(sheet.trim()).eq_ignore_ascii_case(wanted.trim());
        let exact = sheets.iter().find(|sheet| *sheet == wanted);
        if let Some(sheet) = exact.or_else(|| sheets.iter().find(alike)) {
            return open(sheet);
        }
        let error = Diagnostic::error("unknown_sheet", format!("{name} has no sheet \"{wanted}\""));
        let names = visible.iter().map(String::as_str);
        return Err(error.suggest(wanted, names, format!("its sheets are {listed}")));
    }
    let mut found = None;
    let hidden = sheets.iter().filter(|sheet| !visible.contains(sheet));
    for (at, sheet) in visible.iter().chain(hidden).enumerate() {
        if at == visible.len() && found.is_some() {
            break;
        }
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
    // The columns in which some formula has a result, and so the others have too.
    let mut calculated = FxHashSet::default();
    let mut keep = |place: (u32, u32), value: Data, mut formula: Option<String>| {
        if value != Data::Empty && value.get_float() != Some(0.0) && formula.take().is_some() {
            calculated.insert(place.1);
        }
        let is_blank = value
            .get_string()
            .map_or(value == Data::Empty, |text| text.trim().is_empty());
        if is_blank && formula.is_none() {
            return Ok(());
        }
        bytes += size_of::<Cell>()
            + value
                .get_string()
                .or(formula.as_deref())
                .map_or(0, str::len);
        cells.push(Cell {
            place,
            value,
            formula,
        });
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
            keep(cell.pos, cell.value.into(), cell.formula)?;
        }
        let is_zero =
            |cell: &&mut Cell| cell.value != Data::Empty && calculated.contains(&cell.place.1);
        cells
            .iter_mut()
            .filter(is_zero)
            .for_each(|cell| cell.formula = None);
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
    cells.sort_by_key(|cell| cell.place);
    let mut columns: Vec<u32> = cells.iter().map(|cell| cell.place.1).collect();
    columns.sort_unstable();
    columns.dedup();
    let rows = || cells.chunk_by(|a, b| a.place.0 == b.place.0);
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
            let here = std::iter::from_fn(|| rest.next_if(|cell| cell.place.1 == *column));
            match here.last() {
                None => grid.push(""),
                Some(Cell {
                    formula: Some(formula),
                    ..
                }) => grid.push_native(&format!("={formula}")),
                Some(cell) => push(&mut grid, &cell.value),
            }
        }
        grid.end_row(row[0].place.0 as usize + 1);
    }
    Ok(grid)
}

fn push(grid: &mut Grid, value: &Data) {
    if let Some(days) = duration(value) {
        let note = "durations and times of day were read as days".to_owned();
        if !grid.notes.contains(&note) {
            grid.notes.push(note);
        }
        return grid.push_native(&days.to_string());
    }
    match value {
        Data::Int(_) | Data::Float(_) => grid.push_native(&value.to_string()),
        // A date is not its serial number: a year typed into a date cell would be wrong.
        Data::DateTime(date) => {
            let (year, month, day, hour, minute, ..) = date.to_ymd_hms_milli();
            let day = format!("{year}-{month:02}-{day:02} {hour:02}:{minute:02}");
            grid.push(day.trim_end_matches(" 00:00"));
        }
        _ => grid.push(&value.to_string()),
    }
}

/// In days.
fn duration(value: &Data) -> Option<f64> {
    match value {
        Data::DateTime(time) => {
            Some(time.as_f64()).filter(|&days| time.is_duration() || days < 1.0)
        }
        Data::DurationIso(text) => {
            let (hours, rest) = text.strip_prefix("PT")?.split_once('H')?;
            let (minutes, seconds) = rest.strip_suffix('S')?.split_once('M')?;
            let [hours, minutes, seconds] =
                [hours, minutes, seconds].map(|part| part.parse::<f64>().ok());
            Some((hours? * 3600.0 + minutes? * 60.0 + seconds?) / SECONDS_A_DAY)
        }
        _ => None,
    }
}
