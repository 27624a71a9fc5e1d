//! The results of `redd bootstrap`.

use rayon::prelude::*;
use rustc_hash::FxHashMap;
use serde_json::json;

use super::csv::Csv;
use super::document::Document;
use super::estimates::estimates_table;
use super::folder::Folder;
use super::outputs::OutputTable;
use super::sample::QUANTILE_HEADERS;
use crate::estimate::{Estimate, Fit};
use crate::study::bootstrap::{Row, Summary};
use crate::study::tasks::Record;
use crate::words::{count, percent, significant};

pub fn document(document: Document, summary: &Summary, replicates: &[Record]) -> Document {
    let failures = replicates.iter().filter_map(|each| {
        Some(json!({"replicate": each.number, "cause": each.failure.as_ref()?}))
    });
    document
        .field("replicates", summary.replicates)
        .field("failed", summary.failed)
        .rows("failures", failures)
        .rows("estimates", &summary.rows)
        .problems(&summary.problems)
}

pub fn add_tables(folder: &mut Folder, fit: &Fit, summary: &Summary, replicates: &[Record]) {
    let columns = [
        &["value", "mean", "sd", "bias", "cv"][..],
        &QUANTILE_HEADERS,
    ]
    .concat();
    let mut table = OutputTable::new(fit.model(), &[], &columns);
    for row in &summary.rows {
        let csv = table.cell(&row.estimate);
        let moments = [
            row.estimate.value,
            row.spread.mean,
            row.spread.sd,
            row.bias,
            row.cv,
        ];
        for &number in moments.iter().chain(row.spread.quantiles.values()) {
            csv.number(number);
        }
    }
    folder.add("bootstrap.csv", table.csv.finish());

    let labels = fit.estimates.iter().map(|estimate| estimate.label());
    let labels: Vec<String> = std::iter::once(".draw".to_owned()).chain(labels).collect();
    let header = Csv::new(&labels).finish();
    // Writing out the numbers takes as long as many refits, so the threads share that too.
    let parts = replicates.par_chunks(100).map(|chunk| {
        let mut csv = Csv::continuation(labels.len());
        for replicate in chunk.iter().filter(|each| each.failure.is_none()) {
            csv.integer(replicate.number as i64);
            for &value in &replicate.values {
                csv.number(value);
            }
        }
        csv.finish()
    });
    let rows: String = parts.collect();
    folder.add("replicates.csv", header + &rows);
}

pub fn summary(method: &str, fit: &Fit, summary: &Summary, all: bool) -> String {
    let rows: FxHashMap<_, _> = summary
        .rows
        .iter()
        .map(|row| (row.estimate.label(), row))
        .collect();
    let figures = |estimate: &Estimate| {
        let Row {
            spread,
            relative_bias,
            cv,
            ..
        } = rows[&estimate.label()];
        let [value, mean, lower, upper] = [
            estimate.value,
            spread.mean,
            spread.quantile(0.025),
            spread.quantile(0.975),
        ]
        .map(|each| significant(each, 4));
        vec![
            value,
            mean,
            percent(*relative_bias),
            percent(*cv),
            lower,
            upper,
        ]
    };
    let headers = [">Estimate", ">Mean", ">Bias", ">CV", ">2.5%", ">97.5%"];
    let table = estimates_table(fit.model(), &fit.estimates, all, &headers, figures);
    let replicates = count(summary.replicates, "replicate");
    format!(
        "{method} bootstrap: {replicates}, {} failed\n\n{table}",
        summary.failed
    )
}
