//! The results of `redd residuals`, and residuals as CSV.

use serde_json::json;

use super::Present;
use super::terminal::Table;
use crate::command::{Check, Conclusion};
use crate::estimate::{Residual, subscripts};
use crate::model::{Model, Term};
use crate::refit::one_step::OneStep;
use crate::store::csv::Subscripts;
use crate::store::document::Document;
use crate::store::folder::Folder;
use crate::words::{chance, count, fixed, row, whole};

impl Present for Check<OneStep> {
    fn fields(&self, document: Document) -> Document {
        let row = |each: &Residual| {
            let term = &self.fit.model().terms[each.term as usize];
            json!({ "term": term.name, "index": each.index(term), "residual": each.standardised })
        };
        document
            .rows("residuals", self.found.residuals.iter().map(row))
            .rows("residual_checks", &self.found.checks)
    }

    fn add_files(&self, _: &Conclusion, folder: &mut Folder) {
        let figures = |each: &Residual| [each.observed, each.standardised];
        folder.add(
            "one_step.csv",
            csv(
                self.fit.model(),
                &self.found.residuals,
                ["observed", "residual"],
                figures,
            ),
        );
    }

    fn summary(&self, _: &Conclusion, _: bool) -> String {
        let mut table = Table::new(&[
            "Term",
            ">Count",
            ">RMSE",
            ">Lag-1 correlation",
            ">Runs test p",
        ]);
        for check in &self.found.checks {
            let (lag1, runs) = (check.lag1.map(|r| fixed(r, 2)), check.runs_p.map(chance));
            table.row(row![
                check.term,
                whole(check.count),
                fixed(check.standardised_rmse, 2),
                lag1.unwrap_or_default(),
                runs.unwrap_or_default()
            ]);
        }
        let undefined = self
            .found
            .residuals
            .iter()
            .filter(|each| each.standardised.is_nan())
            .count();
        let mut text = format!(
            "{}, one step ahead\n",
            count(self.found.residuals.len() - undefined, "residual")
        );
        if undefined > 0 {
            text += &format!(
                "  {} could not be predicted from the earlier ones\n",
                count(undefined, "observation")
            );
        }
        format!(
            "{text}\n{table}\nIf the model is right they are independent and standard normal, so each RMSE is near 1.\n"
        )
    }
}

/// A row for each that is in the objective.
pub fn csv<const N: usize>(
    model: &Model,
    residuals: &[Residual],
    headers: [&str; N],
    figures: impl Fn(&Residual) -> [f64; N],
) -> String {
    fn axes(term: &Term) -> impl Iterator<Item = &str> {
        Residual::axes(term).map(|axis| axis.name.as_str())
    }
    let columns = Subscripts::new(model.observed_terms().map(axes));
    let positions: Vec<_> = model
        .terms
        .iter()
        .map(|term| columns.positions(axes(term)))
        .collect();
    let mut csv = columns.csv(&["term", "index"], &headers);
    for each in residuals.iter().filter(|each| !each.omitted) {
        let term = &model.terms[each.term as usize];
        let index = each.index(term);
        csv.text(&term.name).text(&subscripts(&index));
        positions[each.term as usize].write(&mut csv, &index);
        csv.numbers(figures(each));
    }
    csv.finish()
}
