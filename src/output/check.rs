//! What a spec read, and how large its model is.

use serde_json::{Map, json};

use super::Present;
use super::terminal::{Style, Table, paragraphs};
use crate::command::Conclusion;
use crate::model::{Axis, Member, Model, Reading, Sizes, Unknown, notes};
use crate::store::document::Document;
use crate::words::{count, if_any, row, whole};

const MOST_HEADERS: usize = 12;

fn kind(unknown: &Unknown) -> &'static str {
    if unknown.random { "random" } else { "param" }
}

fn members(axis: &Axis) -> Vec<Member> {
    axis.keys.iter().map(|&key| axis.member(key)).collect()
}

/// Each array of a `data` statement, with the headers of its columns.
fn columns(reading: &Reading) -> impl Iterator<Item = (&str, Vec<&str>)> {
    let headers = |columns: &[usize]| {
        columns
            .iter()
            .map(|&column| reading.table.header_of(column))
            .collect()
    };
    reading
        .columns
        .iter()
        .map(move |(array, columns)| (array.as_str(), headers(columns)))
}

impl Present for Model {
    fn fields(&self, document: Document) -> Document {
        let dimensions = self.dimensions.iter().map(|axis| {
        json!({"name": axis.name, "size": axis.keys.len(), "time": axis.time, "members": members(axis), "notes": axis.notes})
    });
        let files = self.readings.iter().map(|reading| {
            json!({
                "file": reading.file,
                "line": reading.span.original().position().0,
                "rows": reading.table.rows(),
                "rows_used": reading.rows_used,
                "rows_filtered": reading.rows_filtered,
                "rows_blank": reading.rows_blank,
                "rows_outside": reading.rows_outside,
                "missing": reading.missing_cells,
                "columns": columns(reading).map(|(array, headers)| (array.to_owned(), json!(headers))).collect::<Map<_, _>>(),
                "notes": ([reading.table.notes(), &reading.notes].concat()),
            })
        });
        let unknowns = self.unknowns.iter().map(|unknown| {
        json!({"name": unknown.quantity.name, "kind": kind(unknown), "size": unknown.cells.len()})
    });
        let terms = self.terms.iter().map(|term| {
        json!({"name": term.name, "kind": term.kind.keyword(), "count": term.count(), "skipped": term.skipped})
    });
        document
            .field("sizes", Sizes::of(self))
            .rows("dimensions", dimensions)
            .rows("files", files)
            .rows("unknowns", unknowns)
            .rows("terms", terms)
    }

    fn summary(&self, conclusion: &Conclusion, _: bool) -> String {
        let path = conclusion.provenance.spec.as_deref().unwrap_or_default();
        let verdict = match conclusion.problems.len() {
            _ if !conclusion.verdict().is_trusted() => Style::Red.on("A reason for distrust"),
            0 => Style::Green.on("No errors"),
            warnings => Style::Yellow.on(format!("No errors, {}", count(warnings, "warning"))),
        };
        let sizes = Sizes::of(self).describe();
        let heading = format!("{verdict} in {path}: {sizes}\n");

        let mut dimensions = Table::new(&["Dimension", ">Size", "Members"]);
        for axis in &self.dimensions {
            dimensions.row([axis.name.clone(), whole(axis.keys.len()), outline(axis)]);
        }
        let headers = [
            "File",
            ">Rows used",
            ">Left out by where",
            ">Outside a dimension",
            ">Missing cells",
        ];
        let mut files = Table::new(&headers);
        for reading in &self.readings {
            let (filtered, outside) = (reading.rows_filtered, reading.rows_outside);
            let others = [filtered, outside, reading.missing_cells].map(if_any);
            files.row(row![reading.file, whole(reading.rows_used); others]);
        }
        let mut arrays = Table::new(&["Data", "From the columns"]);
        for (array, headers) in self.readings.iter().flat_map(columns) {
            let listed = match headers[..] {
                [first, second, .., last] if headers.len() > MOST_HEADERS => {
                    format!("{first}, {second}, … {last} ({} in all)", headers.len())
                }
                _ => headers.join(", "),
            };
            arrays.row([array.to_owned(), listed]);
        }
        let mut unknowns = Table::new(&["Unknown", "Kind", ">Cells", ">Fixed"]);
        for unknown in &self.unknowns {
            let held = unknown.cells.iter().filter(|cell| cell.fixed).count();
            let (name, cells) = (&unknown.quantity.name, whole(unknown.cells.len()));
            unknowns.row(row![name, kind(unknown), cells, if_any(held)]);
        }
        let mut terms = Table::new(&["Term", "Kind", ">Count", ">Skipped"]);
        for term in &self.terms {
            let (name, kind) = (term.name.clone(), term.kind.keyword().into());
            terms.row([name, kind, whole(term.count()), if_any(term.skipped)]);
        }
        paragraphs([
            heading,
            dimensions.to_string(),
            files.to_string(),
            notes(self).concat(),
            arrays.to_string(),
            unknowns.to_string(),
            terms.to_string(),
        ])
    }
}

/// `1976..1980, 1983..2017`, so that a gap shows; or the first few labels.
fn outline(axis: &Axis) -> String {
    const LONGEST: usize = 56;
    let is_stepped =
        axis.labels.is_none() && axis.units.is_none_or(|units| units.calendar.is_some());
    let follows = |a: &i64, b: &i64| is_stepped && a + 1 == *b;
    let mut text = String::new();
    for run in axis.keys.chunk_by(follows) {
        let part = match run {
            [first, .., last] => format!("{}..{}", axis.member(*first), axis.member(*last)),
            _ => axis.member(run[0]).to_string(),
        };
        if !text.is_empty() {
            text += ", ";
            if text.len() + part.len() > LONGEST {
                text += "…";
                break;
            }
        }
        text += &part;
    }
    text + if axis.time { " (time)" } else { "" }
}
