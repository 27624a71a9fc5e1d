//! Terms and estimates, as `fit` and `eval` both show them.

use std::collections::BTreeMap;

use serde::Serialize;

use super::terminal::Table;
use crate::estimate::arrays;
use crate::estimate::{Estimate, Kind, Output, ResidualCheck, TermValue};
use crate::model::Model;
use crate::report::term_figures;
use crate::store::csv::dimensions;
use crate::store::document::Document;
use crate::words::{count, fixed};

/// With the heading, the terms and the last line, this fills a window of about 40 lines.
const SCREEN_ROWS: usize = 24;
const LONGEST_REMARK: usize = 54;

#[derive(Serialize)]
struct Described<'a, T> {
    #[serde(flatten)]
    row: &'a T,
    #[serde(skip_serializing_if = "str::is_empty")]
    description: &'a str,
}

/// Adds `terms`, `estimates`, and the `dimensions` that each name's `index` runs over.
pub fn add_rows(
    document: Document,
    model: &Model,
    terms: &[TermValue],
    estimates: &[Estimate],
) -> Document {
    let terms = terms.iter().zip(&model.terms).map(|(row, term)| Described {
        row,
        description: &term.description,
    });
    let rows = estimates
        .iter()
        .zip(Output::all(model))
        .map(|(row, output)| Described {
            row,
            description: &output.quantity.description,
        });
    let names: BTreeMap<_, Vec<_>> = arrays(model, estimates)
        .map(|(quantity, _)| (&quantity.name, dimensions(&quantity.cells).collect()))
        .collect();
    document
        .rows("terms", terms)
        .rows("estimates", rows)
        .field("dimensions", names)
}

pub fn terms_table(terms: &[TermValue], checks: &[ResidualCheck]) -> String {
    const MOST_TERMS: usize = 16;
    let headers = [
        "Term",
        "",
        ">Count",
        ">Skipped",
        ">Value",
        ">RMSE",
        ">Runs test p",
    ];
    let mut table = Table::new(&headers);
    let mixed = terms.iter().any(|term| term.kind != "observe");
    for term in terms.iter().take(MOST_TERMS) {
        let check = checks.iter().find(|check| check.term == term.name);
        let [count, skipped, value, rmse, runs] = term_figures(term, check);
        table.row([
            term.name.clone(),
            if mixed {
                term.kind.into()
            } else {
                String::new()
            },
            count,
            skipped,
            value,
            rmse,
            runs,
        ]);
    }
    match terms.len().saturating_sub(MOST_TERMS) {
        0 => table.to_string(),
        more => format!("{table}  … and {}\n", count(more, "more term")),
    }
}

/// The estimates, with `figures` giving the cells under `headers` for each. Unless `all`, long
/// arrays lose their middles and, if need be, the first parameters give way, so as to fit a screen.
pub fn estimates_table(
    model: &Model,
    estimates: &[Estimate],
    all: bool,
    headers: &[&str],
    figures: impl Fn(&Estimate) -> Vec<String>,
) -> String {
    let mut arrays: Vec<_> = arrays(model, estimates)
        .filter(|(_, cells)| !cells.is_empty())
        .collect();
    let rows = if all { usize::MAX } else { SCREEN_ROWS };
    let hidden = arrays.len().saturating_sub(rows);
    arrays.drain(..hidden);
    let height = |each: usize| {
        arrays
            .iter()
            .map(|(_, cells)| cells.len().min(each))
            .sum::<usize>()
    };
    let fitting = (1..=SCREEN_ROWS).rev().find(|&each| height(each) <= rows);
    let each = if all {
        usize::MAX
    } else {
        fitting.unwrap_or(1)
    };

    let mut table = Table::new(&[&["Name"], headers, &[""]].concat());
    let mut kind = None;
    for (quantity, cells) in arrays {
        if kind
            .replace(cells[0].kind)
            .is_some_and(|kind| kind != Kind::Report)
            && cells[0].kind == Kind::Report
        {
            table.row([""]);
        }
        let mut remark = brief(&quantity.description);
        let mut show = |table: &mut Table, estimate: &Estimate, aside: String| {
            let flag = match (estimate.fixed, estimate.at_bound) {
                (true, _) => "fixed",
                (_, true) => "on its bound",
                _ => "",
            };
            let remarks = [flag.to_owned(), aside, std::mem::take(&mut remark)];
            let remarks: Vec<_> = remarks
                .into_iter()
                .filter(|each| !each.is_empty())
                .collect();
            let name = estimate.label();
            table.row([vec![name], figures(estimate), vec![remarks.join("; ")]].concat());
        };
        let length = cells.len();
        if length <= each {
            cells
                .iter()
                .for_each(|cell| show(&mut table, cell, String::new()));
        } else if each < 3 {
            show(&mut table, &cells[length - 1], format!("last of {length}"));
        } else {
            // The latest years are the ones that people look for.
            let (head, tail) = ((each - 1) / 2, each / 2);
            cells[..head]
                .iter()
                .for_each(|cell| show(&mut table, cell, String::new()));
            table.row([format!(
                "  … {} more",
                fixed((length - head - tail) as f64, 0)
            )]);
            cells[length - tail..]
                .iter()
                .for_each(|cell| show(&mut table, cell, String::new()));
        }
    }
    match hidden {
        0 => table.to_string(),
        more => format!(
            "{table}  … and {}, which --all shows\n",
            count(more, "more name")
        ),
    }
}

/// The first sentence, cut at a word if it is long.
fn brief(description: &str) -> String {
    let sentence = description.split(". ").next().unwrap_or_default();
    let sentence = sentence.trim_end_matches('.');
    match sentence.char_indices().nth(LONGEST_REMARK) {
        None => sentence.to_owned(),
        Some((end, _)) => format!(
            "{}…",
            &sentence[..sentence[..end].rfind(' ').unwrap_or(end)]
        ),
    }
}
