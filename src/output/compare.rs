//! The results of `redd compare`.

use super::Present;
use super::terminal::Table;
use crate::command::Conclusion;
use crate::command::compare::{Comparison, Row, SavedFit, Test};
use crate::estimate::label;
use crate::store::csv::Csv;
use crate::store::document::Document;
use crate::store::folder::Folder;
use crate::words::{fixed, percent, row, significant};

const MOST_SHOWN: usize = 15;

impl Present for Comparison {
    fn fields(&self, document: Document) -> Document {
        document
            .rows("fits", &self.fits)
            .rows("estimates", &self.rows)
            .rows("lehmann", &self.tests)
    }

    fn add_files(&self, _: &Conclusion, folder: &mut Folder) {
        let mut csv = Csv::new(["fit", "variable", "kind", "value", "se", "change"]);
        for (at, fit) in self.fits.iter().enumerate() {
            for row in self.rows.iter().filter(|row| row.values[at].is_some()) {
                let (name, kind) = (label(&row.name, &row.index), &row.kind);
                csv.text(&fit.path).text(&name).text(kind);
                csv.numbers([row.values[at], row.se[at], row.changes[at]]);
            }
        }
        folder.add("compare.csv", csv.finish());
    }

    fn summary(&self, _: &Conclusion, _: bool) -> String {
        let mut text = self.objectives().to_string();
        let changes = self.changes().to_string();
        if !changes.is_empty() {
            text += &format!(
                "\nEstimates, and their changes from the first fit; for an array, the cell that changes most\n{changes}"
            );
        }
        let mut table = Table::new(&[
            "Fit",
            "Term",
            ">Pairs",
            ">First MSE",
            ">MSE",
            ">Correlation",
            ">p",
        ]);
        for Test { fit, term, result } in &self.tests {
            let numbers = [result.base_mse, result.mse, result.correlation, result.p];
            let numbers = numbers.map(|each| significant(each, 3));
            table.row(row![self.fits[*fit].path, term, result.count; numbers]);
        }
        if !self.tests.is_empty() {
            text += &format!(
                "\nLehmann's test of equal mean squared errors, against the first fit\n{table}"
            );
        }
        text
    }
}

impl Comparison {
    fn side_by_side(&self) -> Table {
        Table::new(&row![""; self.fits.iter().map(|fit| format!(">{}", fit.path))])
    }

    fn objectives(&self) -> Table {
        let mut table = self.side_by_side();
        let mut add = |name: &str, decimals: usize, value: &dyn Fn(&SavedFit) -> Option<f64>| {
            let values = || self.fits.iter().map(value);
            let cell = |value: Option<f64>| value.map_or(String::new(), |x| fixed(x, decimals));
            if values().any(|value| value.is_some()) {
                table.row(row![name; values().map(cell)]);
            }
        };
        add("Objective", 3, &|fit| fit.objective);
        let mut seen = rustc_hash::FxHashSet::default();
        let terms = self.fits.iter().flat_map(|fit| &fit.terms);
        for term in terms.filter(|term| seen.insert(&term.name)) {
            add(&format!("  {}", term.name), 3, &|fit| {
                fit.terms.iter().find(|each| each.name == term.name)?.value
            });
        }
        add("Parameters", 0, &|fit| Some(fit.parameters as f64));
        add("Observations", 0, &|fit| Some(fit.observations as f64));
        add("AICc", 2, &|fit| fit.aicc);
        add("  above the best", 2, &|fit| fit.delta_aicc);
        table
    }

    fn changes(&self) -> Table {
        let largest = |row: &Row| {
            let sizes = row.changes[1..].iter().flatten().map(|each| each.abs());
            sizes.filter(|size| size.is_finite()).fold(0.0, f64::max)
        };
        let is_shared = |row: &&Row| row.changes[1..].iter().any(Option::is_some);
        let shared: Vec<&Row> = self.rows.iter().filter(is_shared).collect();
        let by_change = |a: &&&Row, b: &&&Row| largest(a).total_cmp(&largest(b));
        let arrays = shared.chunk_by(|a, b| a.name == b.name);
        let mut shown = Vec::from_iter(arrays.filter_map(|array| array.iter().max_by(by_change)));
        shown.sort_by_key(|row| row.kind != "report");
        let mut table = self.side_by_side();
        for row in shown.into_iter().take(MOST_SHOWN) {
            let cell = |at: usize| {
                let value = row.values[at].map_or(String::new(), |value| significant(value, 4));
                match row.changes[at].filter(|change| at > 0 && change.is_finite()) {
                    Some(change) if change > 0.0 => format!("{value} (+{})", percent(change)),
                    Some(change) => format!("{value} ({})", percent(change)),
                    None => value,
                }
            };
            table.row(row![label(&row.name, &row.index); (0..self.fits.len()).map(cell)]);
        }
        table
    }
}
