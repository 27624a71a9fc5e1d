//! What the sections on a posterior and on a bootstrap share.

use super::basis::{Basis, Spreads};
use super::page::Page;
use super::quantities::add_plots;
use crate::diagnostic::Diagnostic;
use crate::estimate::{Estimate, Kind, arrays};
use crate::store::draws::SavedDraws;
use crate::store::saved::Saved;

/// The longest array whose cells are listed one by one.
const LONGEST_LISTED: usize = 6;
const MOST_ARRAYS: usize = 4;

/// The values of these columns in a file beside a saved result. One that it lacks is empty.
pub fn columns(saved: &Saved, file: &str, names: &[String]) -> Result<Vec<Vec<f64>>, Diagnostic> {
    let draws = SavedDraws::at(&saved.path.with_file_name(file))?;
    let headers = draws.headers()?;
    let place = |name: &String| headers.iter().position(|each| each == name);
    let present: Vec<_> = names.iter().filter_map(place).collect();
    let mut found = draws.columns(&present)?.into_iter();
    let column = |name| place(name).and_then(|_| found.next()).unwrap_or_default();
    Ok(names.iter().map(column).collect())
}

/// The cells that vary, from the shortest arrays, since single numbers are what readers look for.
pub fn leading(basis: &Basis) -> Vec<&Estimate> {
    let mut arrays: Vec<_> = arrays(&basis.model, &basis.estimates).collect();
    arrays.sort_by_key(|(_, cells)| cells.len());
    let short = arrays.partition_point(|(_, cells)| cells.len() <= LONGEST_LISTED);
    let cells = arrays.iter().take(short.max(1)).flat_map(|array| array.1);
    cells.filter(|each| !each.fixed).collect()
}

/// The reports that are arrays, with the spread of the draws about each cell.
pub fn add_report_plots(
    page: &mut Page,
    name: &str,
    basis: &Basis,
    spreads: &Spreads,
    caption: &str,
) {
    let is_series =
        |(_, cells): &(_, &[Estimate])| cells.len() > 3 && cells[0].kind == Kind::Report;
    let interval = |cell: &Estimate| match spreads.of(cell) {
        Some(row) => (row.quantile("0.5"), row.interval().0, row.interval().1),
        None => (f64::NAN, f64::NAN, f64::NAN),
    };
    let series = arrays(&basis.model, &basis.estimates).filter(is_series);
    for (quantity, cells) in series.take(MOST_ARRAYS) {
        let intervals: Vec<_> = cells.iter().map(interval).collect();
        add_plots(page, name, quantity, &intervals, caption);
    }
}
