//! The results of `redd study`.

use serde_json::Value;

use super::Present;
use super::terminal::Table;
use crate::command::Conclusion;
use crate::command::study::Study;
use crate::store::csv::Csv;
use crate::store::document::Document;
use crate::store::folder::Folder;
use crate::store::saved::Saved;
use crate::study::{Findings, ResultTable};
use crate::words::{count, significant};

const MOST_SHOWN: usize = 16;
/// Every table that a study may write, so that none is left from another kind of study.
const TABLES: [&str; 11] = [
    "scenarios",
    "terms",
    "changes",
    "estimates",
    "arrays",
    "performance",
    "replicates",
    "screen",
    "models",
    "stepwise",
    "forecasts",
];

/// `fit` and `bootstrap` may share the folder, and have tables of these names.
fn file_name(table: &str) -> String {
    let prefix = if ["estimates", "replicates"].contains(&table) {
        "study_"
    } else {
        ""
    };
    format!("{prefix}{table}.csv")
}

impl Present for Study {
    fn fields(&self, document: Document) -> Document {
        let findings = &self.findings;
        let document = document
            .field("kind", findings.kind)
            .field("tasks", self.tasks)
            .field("failed", findings.failed);
        let tables = findings
            .tables
            .iter()
            .filter(|table| table.name != "replicates");
        tables.fold(document, |document, table| {
            document.rows(table.name, &table.rows)
        })
    }

    fn add_files(&self, _: &Conclusion, folder: &mut Folder) {
        if self.has_journal {
            folder.remove("study.journal");
        }
        // A file with so plain a name as models.csv may be the user's, unless the last study lists it.
        let earlier = Saved::read(folder.path(), "study").ok();
        let is_ours = |name: &str| {
            earlier
                .as_ref()
                .is_some_and(|saved| name == "replicates" || saved.json[name].is_array())
        };
        for name in TABLES {
            match self
                .findings
                .tables
                .iter()
                .find(|table| table.name == name && !table.rows.is_empty())
            {
                Some(table) => folder.add(file_name(name), csv(table)),
                None if is_ours(name) => folder.remove(file_name(name)),
                None => {}
            }
        }
    }

    fn summary(&self, _: &Conclusion, _: bool) -> String {
        summary(self.tasks, &self.findings)
    }
}

fn text(value: &Value) -> String {
    match value {
        Value::Null => String::new(),
        Value::String(text) => text.clone(),
        Value::Array(members) => members.iter().map(text).collect::<Vec<_>>().join(","),
        other => other.to_string(),
    }
}

fn csv(table: &ResultTable) -> String {
    // The base case lacks the grid's columns, and a failed fit its figures.
    let widest = table.rows.iter().max_by_key(|row| row.len());
    let mut columns: Vec<&String> = Vec::new();
    for column in widest
        .into_iter()
        .chain(&table.rows)
        .flat_map(|row| row.keys())
    {
        if !columns.contains(&column) {
            columns.push(column);
        }
    }
    let mut csv = Csv::new(&columns);
    for value in table
        .rows
        .iter()
        .flat_map(|row| columns.iter().map(|column| row.get(*column)))
    {
        match value {
            None | Some(Value::Null) => csv.missing(),
            Some(Value::Number(number)) => csv.number(number.as_f64()),
            Some(Value::Bool(flag)) => csv.flag(*flag),
            Some(other) => csv.text(&text(other)),
        };
    }
    csv.finish()
}

fn summary(tasks: u64, findings: &Findings) -> String {
    let mut summary = format!(
        "{}; {} failed\n",
        count(tasks as usize, "fit"),
        findings.failed
    );
    for results in findings
        .tables
        .iter()
        .filter(|table| !table.shown.is_empty() && !table.rows.is_empty())
    {
        let is_number = |column: &str| {
            results
                .rows
                .iter()
                .any(|row| row.get(column).is_some_and(Value::is_number))
        };
        let headers: Vec<String> = results
            .shown
            .iter()
            .map(|column| format!("{}{column}", if is_number(column) { ">" } else { "" }))
            .collect();
        let mut table = Table::new(&headers.iter().map(String::as_str).collect::<Vec<_>>());
        for row in results.rows.iter().take(MOST_SHOWN) {
            table.row(results.shown.iter().map(|&column| {
                let value = row.get(column).unwrap_or(&Value::Null);
                let digits = if column == "objective" || column.starts_with("aic") {
                    7
                } else {
                    4
                };
                match value.as_f64() {
                    Some(number) => {
                        significant(number, if number.fract() == 0.0 { 1 } else { digits })
                    }
                    None => text(value),
                }
            }));
        }
        summary += &format!("\n{}\n{table}", results.title);
        if results.rows.len() > MOST_SHOWN {
            summary += &format!(
                "  … and {} more in {}\n",
                results.rows.len() - MOST_SHOWN,
                file_name(results.name)
            );
        }
    }
    summary
}
