//! The results of `redd compare`.

use super::Present;
use super::terminal::Table;
use crate::command::Conclusion;
use crate::command::compare::{Comparison, Row, SavedFit, Test};
use crate::estimate::label;
use crate::store::csv::Csv;
use crate::store::document::Document;
use crate::store::folder::Folder;
use crate::words::{fixed, percent, significant};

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
                csv.text(&fit.path)
                    .text(&label(&row.name, &row.index))
                    .text(&row.kind);
                csv.number(row.values[at])
                    .number(row.se[at])
                    .number(row.changes[at]);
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
            let numbers = [result.base_mse, result.mse, result.correlation, result.p]
                .map(|each| significant(each, 3));
            table.row(
                [
                    self.fits[*fit].path.clone(),
                    term.clone(),
                    result.count.to_string(),
                ]
                .into_iter()
                .chain(numbers),
            );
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
        let headers: Vec<String> = self
            .fits
            .iter()
            .map(|fit| format!(">{}", fit.path))
            .collect();
        Table::new(
            &std::iter::once("")
                .chain(headers.iter().map(String::as_str))
                .collect::<Vec<_>>(),
        )
    }

    fn objectives(&self) -> Table {
        let mut table = self.side_by_side();
        let mut add = |name: &str, decimals: usize, value: &dyn Fn(&SavedFit) -> Option<f64>| {
            if self.fits.iter().any(|fit| value(fit).is_some()) {
                let cells = self
                    .fits
                    .iter()
                    .map(|fit| value(fit).map_or(String::new(), |each| fixed(each, decimals)));
                table.row(std::iter::once(name.to_owned()).chain(cells));
            }
        };
        add("Objective", 3, &|fit| fit.objective);
        let mut seen = std::collections::BTreeSet::new();
        for term in self
            .fits
            .iter()
            .flat_map(|fit| &fit.terms)
            .filter(|term| seen.insert(&term.name))
        {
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
            row.changes[1..]
                .iter()
                .flatten()
                .map(|each| each.abs())
                .filter(|each| each.is_finite())
                .fold(0.0, f64::max)
        };
        let shared: Vec<&Row> = self
            .rows
            .iter()
            .filter(|row| row.changes[1..].iter().any(Option::is_some))
            .collect();
        let arrays = shared.chunk_by(|a, b| a.name == b.name);
        let mut shown: Vec<&Row> = arrays
            .filter_map(|array| {
                array
                    .iter()
                    .copied()
                    .max_by(|a, b| largest(a).total_cmp(&largest(b)))
            })
            .collect();
        shown.sort_by_key(|row| row.kind != "report");
        let mut table = self.side_by_side();
        for row in shown.into_iter().take(MOST_SHOWN) {
            let cells =
                row.values
                    .iter()
                    .zip(&row.changes)
                    .enumerate()
                    .map(|(at, (value, change))| {
                        let value = value.map_or(String::new(), |value| significant(value, 4));
                        match change.filter(|change| at > 0 && change.is_finite()) {
                            Some(change) => format!(
                                "{value} ({}{})",
                                if change > 0.0 { "+" } else { "" },
                                percent(change)
                            ),
                            None => value,
                        }
                    });
            table.row(std::iter::once(label(&row.name, &row.index)).chain(cells));
        }
        table
    }
}
