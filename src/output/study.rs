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
use crate::words::{count, joined, only_if, significant};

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
    let prefix = only_if(["estimates", "replicates"].contains(&table), "study_");
    format!("{prefix}{table}.csv")
}

impl Present for Study {
    fn fields(&self, document: Document) -> Document {
        let findings = &self.findings;
        let document = document
            .field("kind", findings.kind)
            .field("tasks", self.tasks)
            .field("failed", findings.failed);
        let tables = findings.tables.iter();
        let listed = tables.filter(|table| table.name != "replicates");
        listed.fold(document, |json, table| json.rows(table.name, &table.rows))
    }

    fn add_files(&self, _: &Conclusion, folder: &mut Folder) {
        if self.has_journal {
            folder.remove("study.journal");
        }
        // A file with so plain a name as models.csv may be the user's, unless the last study lists it.
        let earlier = Saved::read(folder.path(), "study").ok();
        let lists = |saved: &Saved, name: &str| name == "replicates" || saved.json[name].is_array();
        let is_ours = |name| earlier.as_ref().is_some_and(|saved| lists(saved, name));
        for name in TABLES {
            let table = self.findings.tables.iter().find(|table| table.name == name);
            match table.filter(|table| !table.rows.is_empty()) {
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
        Value::Array(members) => joined(members.iter().map(text), ","),
        other => other.to_string(),
    }
}

fn csv(table: &ResultTable) -> String {
    // The base case lacks the grid's columns, and a failed fit its figures.
    let widest = table.rows.iter().max_by_key(|row| row.len());
    let mut columns: Vec<&String> = Vec::new();
    let rows = widest.into_iter().chain(&table.rows);
    for column in rows.flat_map(|row| row.keys()) {
        if !columns.contains(&column) {
            columns.push(column);
        }
    }
    let mut csv = Csv::new(&columns);
    let rows = table.rows.iter();
    for value in rows.flat_map(|row| columns.iter().map(|column| row.get(*column))) {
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
    let fits = count(tasks as usize, "fit");
    let mut summary = format!("{fits}; {} failed\n", findings.failed);
    for results in &findings.tables {
        let (rows, shown) = (&results.rows, results.shown);
        if shown.is_empty() || rows.is_empty() {
            continue;
        }
        let header = |&column: &&str| {
            let mut cells = rows.iter().filter_map(|row| row.get(column));
            format!("{}{column}", only_if(cells.any(Value::is_number), ">"))
        };
        let mut table = Table::new(&Vec::from_iter(shown.iter().map(header)));
        for row in rows.iter().take(MOST_SHOWN) {
            table.row(shown.iter().map(|&column| {
                let value = row.get(column).unwrap_or(&Value::Null);
                let is_fine = column == "objective" || column.starts_with("aic");
                match value.as_f64() {
                    Some(number) if number.fract() == 0.0 => significant(number, 1),
                    Some(number) => significant(number, if is_fine { 7 } else { 4 }),
                    None => text(value),
                }
            }));
        }
        summary += &format!("\n{}\n{table}", results.title);
        if let more @ 1.. = rows.len().saturating_sub(MOST_SHOWN) {
            summary += &format!("  … and {more} more in {}\n", file_name(results.name));
        }
    }
    summary
}
