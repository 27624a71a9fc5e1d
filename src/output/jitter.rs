//! The results of `redd jitter`.

use super::csv::Csv;
use super::document::{Document, Provenance};
use super::folder::Folder;
use super::outputs::OutputTable;
use super::terminal::Table;
use crate::estimate::{Fit, label};
use crate::study::jitter::Jitter;
use crate::words::{count, fixed, significant};

const MOST_SHOWN: usize = 10;

pub fn document(document: Document, jitter: &Jitter) -> Document {
    document
        .field("starts", jitter.runs.len())
        .field("failed", failed(jitter))
        .rows("optima", &jitter.optima)
        .problems(&jitter.problems)
}

fn failed(jitter: &Jitter) -> usize {
    jitter
        .runs
        .iter()
        .filter(|run| run.failure.is_some())
        .count()
}

pub fn add_files(folder: &mut Folder, fit: &Fit, jitter: &Jitter, provenance: Provenance) {
    let mut csv = Csv::new(["start", "objective", "optimum", "failure"]);
    for run in &jitter.runs {
        csv.integer(run.start as i64)
            .number(run.objective)
            .number(run.optimum.map(|at| at as f64));
        match run.failure {
            Some(cause) => csv.text(cause),
            None => csv.missing(),
        };
    }
    folder.add("jitter.csv", csv.finish());

    let mut table = OutputTable::new(fit.model(), &["optimum"], &["value"]);
    for (number, optimum) in (1..).zip(&jitter.optima) {
        for (estimate, &value) in fit.estimates.iter().zip(&optimum.values) {
            table.csv.integer(number);
            table.cell(estimate).number(value);
        }
    }
    folder.add("optima.csv", table.csv.finish());

    let Some(best) = jitter.optima.first() else {
        return folder.remove("best.json");
    };
    let estimates = fit
        .engine()
        .outputs()
        .zip(&best.values)
        .map(|(output, &value)| output.estimate(value));
    let document = Document::new("jitter", "converged")
        .field("objective", best.objective)
        .rows("estimates", estimates);
    folder.add("best.json", document.provenance(provenance).to_json());
}

pub fn summary(jitter: &Jitter) -> String {
    let mut table = Table::new(&[
        ">Objective",
        ">Above best",
        ">Starts",
        "",
        "Differs most from the best in",
    ]);
    for optimum in jitter.optima.iter().take(MOST_SHOWN) {
        let differences = optimum.differences.iter().take(2).map(|each| {
            let (value, best) = (significant(each.value, 4), significant(each.best, 4));
            format!("{} ({value}, not {best})", label(&each.name, &each.index))
        });
        table.row([
            fixed(optimum.objective, 4),
            fixed(optimum.objective - jitter.optima[0].objective, 4),
            optimum.starts.to_string(),
            if optimum.from_spec {
                "and the first fit"
            } else {
                ""
            }
            .to_owned(),
            differences.collect::<Vec<_>>().join("; "),
        ]);
    }
    let optima = match jitter.optima.len() {
        1 => "one optimum".to_owned(),
        several => format!("{several} optima"),
    };
    format!(
        "{} found {optima}; {} failed\n\n{table}",
        count(jitter.runs.len(), "start"),
        failed(jitter)
    )
}
