//! The results of `redd jitter`.

use super::Present;
use super::terminal::Table;
use crate::command::{Check, Conclusion};
use crate::estimate::label;
use crate::refit::jitter::Jitter;
use crate::report::jitter::tally;
use crate::store::csv::Csv;
use crate::store::document::Document;
use crate::store::folder::Folder;
use crate::store::output_table::OutputTable;
use crate::verdict::Verdict;
use crate::words::{count, fixed, joined, only_if, row, significant};

const MOST_SHOWN: usize = 10;

fn failed(jitter: &Jitter) -> usize {
    jitter.runs.iter().filter_map(|run| run.failure).count()
}

impl Present for Check<Jitter> {
    fn fields(&self, document: Document) -> Document {
        document
            .field("objective", self.fit.objective)
            .field("starts", self.found.runs.len())
            .field("failed", failed(&self.found))
            .rows("optima", &self.found.optima)
    }

    fn add_files(&self, conclusion: &Conclusion, folder: &mut Folder) {
        let (fit, jitter) = (&self.fit, &self.found);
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
        let outputs = fit.engine().outputs().zip(&best.values);
        let estimates = outputs.map(|(output, &value)| output.estimate(value));
        let verdict = match conclusion.verdict() {
            Verdict::Unconfirmed => Verdict::Unconfirmed,
            _ => Verdict::Converged,
        };
        let document = Document::new("jitter", verdict)
            .field("objective", best.objective)
            .rows("estimates", estimates);
        folder.add("best.json", document.finish(&[], &conclusion.provenance));
    }

    fn summary(&self, _: &Conclusion, _: bool) -> String {
        let jitter = &self.found;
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
            let above = optimum.objective - jitter.optima[0].objective;
            let [objective, above] = [optimum.objective, above].map(|x| fixed(x, 4));
            let first = only_if(optimum.from_spec, "and the first fit");
            let differences = joined(differences, "; ");
            table.row(row![objective, above, optimum.starts, first, differences]);
        }
        let starts = count(jitter.runs.len(), "start");
        let tally = tally(&starts, jitter.optima.len(), failed(jitter));
        format!("{tally}\n\n{table}")
    }
}
