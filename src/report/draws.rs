//! What the sections on a posterior and on a bootstrap share.

use super::basis::{Basis, Spread, Spreads};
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
    let places: Vec<_> = names
        .iter()
        .map(|name| headers.iter().position(|each| each == name))
        .collect();
    let present: Vec<_> = places.iter().flatten().copied().collect();
    let mut found = draws.columns(&present)?.into_iter();
    Ok(places
        .iter()
        .map(|place| place.and_then(|_| found.next()).unwrap_or_default())
        .collect())
}

/// The cells that vary, from the shortest arrays, since single numbers are what readers look for.
pub fn leading(basis: &Basis) -> Vec<&Estimate> {
    let mut arrays: Vec<_> = arrays(&basis.model, &basis.estimates)
        .map(|array| array.1)
        .collect();
    arrays.sort_by_key(|cells| cells.len());
    let short = arrays
        .into_iter()
        .enumerate()
        .filter(|(at, cells)| *at == 0 || cells.len() <= LONGEST_LISTED);
    short
        .flat_map(|(_, cells)| cells)
        .filter(|each| !each.fixed)
        .collect()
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
    for (quantity, cells) in arrays(&basis.model, &basis.estimates)
        .filter(is_series)
        .take(MOST_ARRAYS)
    {
        let interval = |row: &Spread| (row.quantile("0.5"), row.interval().0, row.interval().1);
        let intervals: Vec<_> = cells
            .iter()
            .map(|each| {
                spreads
                    .of(each)
                    .map_or((f64::NAN, f64::NAN, f64::NAN), interval)
            })
            .collect();
        add_plots(page, name, quantity, &intervals, caption);
    }
}
