//! What a spec read, and how large its model is.

use std::path::Path;

use serde::Serialize;
use serde_json::json;

use super::document::Document;
use super::terminal::{Style, Table, paragraphs};
use crate::model::{Axis, Member, Model, Term, TermKind, Unknown};
use crate::words::{count, fixed};

#[derive(Serialize)]
pub struct Sizes {
    /// Those estimated, less one for each simplex or sum to zero.
    pub parameters: usize,
    pub fixed: usize,
    pub random_effects: usize,
    pub observations: usize,
    pub reports: usize,
    pub constraints: usize,
}

impl Sizes {
    pub fn of(model: &Model) -> Self {
        let random_effects = model.coordinates.iter().filter(|each| each.random).count();
        let cells = model.unknowns.iter().flat_map(|unknown| &unknown.cells);
        let observed = |term: &&Term| term.kind == TermKind::Observe;
        let constraints = model.constraints.iter();
        Self {
            parameters: model.coordinates.len() - random_effects,
            fixed: cells.filter(|cell| cell.fixed).count(),
            random_effects,
            observations: model.terms.iter().filter(observed).map(Term::count).sum(),
            reports: model.reports.iter().map(|each| each.nodes.len()).sum(),
            constraints: constraints.map(|each| each.quantity.nodes.len()).sum(),
        }
    }

    /// `67 parameters, 456 observations`, with the rest where there are any.
    pub fn describe(&self) -> String {
        let mut parts = vec![count(self.parameters, "parameter")];
        if self.fixed > 0 {
            parts[0] += &format!(" (and {} fixed)", self.fixed);
        }
        let others = [
            (self.random_effects, "random effect"),
            (self.observations, "observation"),
            (self.constraints, "constraint"),
        ];
        let present = others.into_iter().filter(|(number, _)| *number > 0);
        parts.extend(present.map(|(number, noun)| count(number, noun)));
        parts.join(", ")
    }
}

pub fn kind(unknown: &Unknown) -> &'static str {
    if unknown.random { "random" } else { "param" }
}

fn members(axis: &Axis) -> Vec<Member> {
    axis.keys.iter().map(|&key| axis.member(key)).collect()
}

pub fn document(model: &Model) -> Document {
    let dimensions = model.dimensions.iter().map(|axis| {
        json!({"name": axis.name, "size": axis.keys.len(), "time": axis.time, "members": members(axis)})
    });
    let files = model.readings.iter().map(|reading| {
        json!({
            "file": reading.file,
            "line": reading.span.original().position().0,
            "rows": reading.table.rows(),
            "rows_used": reading.rows_used,
            "rows_filtered": reading.rows_filtered,
            "rows_outside": reading.rows_outside,
            "missing": reading.missing_cells,
            "notes": reading.table.notes(),
        })
    });
    let unknowns = model.unknowns.iter().map(|unknown| {
        json!({"name": unknown.quantity.name, "kind": kind(unknown), "size": unknown.cells.len()})
    });
    let terms = model.terms.iter().map(|term| {
        json!({"name": term.name, "kind": term.kind.keyword(), "count": term.count(), "skipped": term.skipped})
    });
    Document::new("check", "ok")
        .field("sizes", Sizes::of(model))
        .rows("dimensions", dimensions)
        .rows("files", files)
        .rows("unknowns", unknowns)
        .rows("terms", terms)
        .problems(&model.warnings)
}

pub fn summary(path: &Path, model: &Model, other_warnings: usize) -> String {
    let verdict = match model.warnings.len() + other_warnings {
        0 => Style::Green.on("No errors"),
        warnings => Style::Yellow.on(format!("No errors, {}", count(warnings, "warning"))),
    };
    let sizes = Sizes::of(model).describe();
    let heading = format!("{verdict} in {}: {sizes}\n", path.display());
    let whole = |number: usize| fixed(number as f64, 0);
    let if_any = |number: usize| {
        if number > 0 {
            whole(number)
        } else {
            String::new()
        }
    };

    let mut dimensions = Table::new(&["Dimension", ">Size", "Members"]);
    for axis in &model.dimensions {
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
    for reading in &model.readings {
        let others = [
            reading.rows_filtered,
            reading.rows_outside,
            reading.missing_cells,
        ];
        let first = [reading.file.clone(), whole(reading.rows_used)];
        files.row(first.into_iter().chain(others.map(if_any)));
    }
    let mut unknowns = Table::new(&["Unknown", "Kind", ">Cells", ">Fixed"]);
    for unknown in &model.unknowns {
        let held = unknown.cells.iter().filter(|cell| cell.fixed).count();
        let name = unknown.quantity.name.clone();
        unknowns.row([
            name,
            kind(unknown).into(),
            whole(unknown.cells.len()),
            if_any(held),
        ]);
    }
    let mut terms = Table::new(&["Term", "Kind", ">Count", ">Skipped"]);
    for term in &model.terms {
        let (name, kind) = (term.name.clone(), term.kind.keyword().into());
        terms.row([name, kind, whole(term.count()), if_any(term.skipped)]);
    }
    paragraphs([
        heading,
        dimensions.to_string(),
        files.to_string(),
        notes(model).concat(),
        unknowns.to_string(),
        terms.to_string(),
    ])
}

/// A line for each thing that was set aside or inferred in a file.
pub fn notes(model: &Model) -> Vec<String> {
    let mut lines = Vec::new();
    for reading in &model.readings {
        for note in reading.table.notes() {
            let line = format!("  {}: {note}\n", reading.file);
            if !lines.contains(&line) {
                lines.push(line);
            }
        }
    }
    lines
}

/// `1976..1980, 1983..2017`, so that a gap shows; or the first few labels.
fn outline(axis: &Axis) -> String {
    const LONGEST: usize = 56;
    let runs = axis
        .keys
        .chunk_by(|a, b| axis.labels.is_none() && a + 1 == *b);
    let mut text = String::new();
    for run in runs {
        let part = match run {
            [first, .., last] => format!("{first}..{last}"),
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
