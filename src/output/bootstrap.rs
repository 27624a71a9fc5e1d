//! The results of `redd bootstrap`.

use rayon::prelude::*;
use rustc_hash::FxHashMap;
use serde_json::json;

use super::Present;
use super::estimates::estimates_table;
use super::sample::QUANTILE_HEADERS;
use crate::command::Conclusion;
use crate::command::bootstrap::Bootstrap;
use crate::estimate::Estimate;
use crate::refit::bootstrap::{Row, failure};
use crate::store::csv::Csv;
use crate::store::document::Document;
use crate::store::folder::Folder;
use crate::store::output_table::OutputTable;
use crate::words::{count, percent, significant};

impl Present for Bootstrap {
    fn fields(&self, document: Document) -> Document {
        let Self {
            summary,
            replicates,
            ..
        } = self;
        let failures = replicates
            .iter()
            .filter_map(|each| Some(json!({"replicate": each.number, "cause": failure(each)?})));
        document
            .field("objective", self.fit.objective)
            .field("method", self.method)
            .field("replicates", summary.replicates)
            .field("failed", summary.failed)
            .field("no_finite_estimate", summary.infinite)
            .rows("failures", failures)
            .rows("estimates", &summary.rows)
    }

    fn add_files(&self, _: &Conclusion, folder: &mut Folder) {
        let fit = &self.fit;
        let columns = [
            &["value", "mean", "sd", "bias", "cv"][..],
            &QUANTILE_HEADERS,
        ]
        .concat();
        let mut table = OutputTable::new(fit.model(), &[], &columns);
        for row in &self.summary.rows {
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
        let parts = self.replicates.par_chunks(100).map(|chunk| {
            let mut csv = Csv::continuation(labels.len());
            for replicate in chunk.iter().filter(|each| failure(each).is_none()) {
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

    fn summary(&self, _: &Conclusion, all: bool) -> String {
        let (fit, summary) = (&self.fit, &self.summary);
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
        let infinite = match summary.infinite {
            0 => String::new(),
            some => format!(", {some} with no finite estimate"),
        };
        let replicates = count(summary.replicates, "replicate");
        format!(
            "{:?} bootstrap: {replicates}, {} failed{infinite}\n\n{table}",
            self.method, summary.failed
        )
    }
}
