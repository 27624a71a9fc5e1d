//! Terms and estimates, as `fit` and `eval` both show them.

use std::collections::BTreeMap;

use serde::Serialize;

use super::terminal::{Table, and_more};
use crate::estimate::{Estimate, Kind, Output, ResidualCheck, TermValue, arrays};
use crate::model::Model;
use crate::report::term_figures;
use crate::store::csv::dimensions;
use crate::store::document::Document;
use crate::words::{joined, only_if, row, whole};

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
    let outputs = estimates.iter().zip(Output::all(model));
    let rows = outputs.map(|(row, output)| Described {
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
        table.row(row![term.name, only_if(mixed, term.kind); term_figures(term, check)]);
    }
    let more = terms.len().saturating_sub(MOST_TERMS);
    format!("{table}{}", and_more(more, "more term", ""))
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
    let mut arrays: Vec<_> = arrays(model, estimates).collect();
    arrays.retain(|(_, cells)| !cells.is_empty());
    let rows = if all { usize::MAX } else { SCREEN_ROWS };
    let hidden = arrays.len().saturating_sub(rows);
    arrays.drain(..hidden);
    let height =
        |each: usize| -> usize { arrays.iter().map(|array| array.1.len().min(each)).sum() };
    let fitting = (1..=SCREEN_ROWS).rev().find(|&each| height(each) <= rows);
    let each = if all { rows } else { fitting.unwrap_or(1) };

    let mut table = Table::new(&[&["Name"], headers, &[""]].concat());
    let mut was_report = true;
    for (quantity, cells) in arrays {
        let is_report = cells[0].kind == Kind::Report;
        if is_report && !was_report {
            table.row([""]);
        }
        was_report = is_report;
        let mut remark = brief(&quantity.description);
        let mut show = |table: &mut Table, estimates: &[Estimate], aside: &str| {
            for estimate in estimates {
                let flag = match estimate.fixed {
                    true => "fixed",
                    false => only_if(estimate.at_bound, "on its bound"),
                };
                let remarks = [flag, aside, &std::mem::take(&mut remark)];
                let remarks = joined(remarks.iter().filter(|each| !each.is_empty()), "; ");
                table.row([vec![estimate.label()], figures(estimate), vec![remarks]].concat());
            }
        };
        let length = cells.len();
        if length <= each {
            show(&mut table, cells, "");
        } else if each < 3 {
            let aside = format!("last of {length}");
            show(&mut table, &cells[length - 1..], &aside);
        } else {
            // The latest years are the ones that people look for.
            let (head, tail) = ((each - 1) / 2, each / 2);
            show(&mut table, &cells[..head], "");
            table.row([format!("  … {} more", whole(length - head - tail))]);
            show(&mut table, &cells[length - tail..], "");
        }
    }
    table.to_string() + &and_more(hidden, "more name", ", which --all shows")
}

/// The first sentence, cut at a word if it is long.
fn brief(description: &str) -> String {
    let sentence = description.split(". ").next().unwrap_or_default();
    let sentence = sentence.trim_end_matches('.');
    let Some((end, _)) = sentence.char_indices().nth(LONGEST_REMARK) else {
        return sentence.to_owned();
    };
    let end = sentence[..end].rfind(' ').unwrap_or(end);
    format!("{}…", &sentence[..end])
}
