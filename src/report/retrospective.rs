//! The section on a retrospective and its hindcast.

use std::cmp::Reverse;
use std::collections::BTreeMap;

use rustc_hash::FxHashMap;
use serde::Deserialize;
use serde_json::Value;

use super::basis::{Basis, cell_name, number, rows};
use super::page::{Page, of_total};
use super::plot::{COLOURS, INK, Mark, Plot};
use super::quantities::value_scale;
use super::series::{Series, Split, scale};
use crate::data::formula_guard;
use crate::diagnostic::Diagnostic;
use crate::estimate::{Estimate, arrays, label, subscripts};
use crate::model::{Axis, Member};
use crate::store::saved::Saved;
use crate::words::{fixed, joined};

const MOST_PANELS: usize = 8;
/// Peels differ only near their ends, which a long series would squeeze out of sight.
const MOST_YEARS: usize = 30;

#[derive(Deserialize)]
struct Peeled {
    peel: usize,
    last: String,
    name: String,
    index: String,
    #[serde(deserialize_with = "csv::invalid_option")]
    value: Option<f64>,
}

/// For each peel, from the shortest, and its last year: the value of each name and index.
type Peels = BTreeMap<(Reverse<usize>, String), FxHashMap<(String, String), Option<f64>>>;

pub fn add(page: &mut Page, basis: &Basis, retro: &Saved) -> Result<(), Diagnostic> {
    let mut peels = Peels::new();
    for row in retro.table::<Peeled>("retro.csv")? {
        let peel = peels.entry((Reverse(row.peel), row.last)).or_default();
        peel.insert((row.name, row.index), row.value);
    }
    page.section("Retrospective");
    let of_unknowns = rows(&retro.json["rho_unknowns"]);
    let rho: Vec<_> = rows(&retro.json["rho"]).iter().chain(of_unknowns).collect();
    let row = |row: &&Value| {
        let value = fixed(number(&row["value"]), 3);
        vec![cell_name(row), value, years(&row["years"])]
    };
    page.table(&["", ">Mohn's rho", "Years compared"], rho.iter().map(row));
    page.remark(match rho.is_empty() {
        true => "The model estimates no series over time, so it has no Mohn's rho.",
        false => {
            "Each peel is a fit without the latest years. Mohn's rho is the mean of (peel − full) / full, \
             each at the peel's last year; a common bar for a long-lived stock is −0.15 to 0.20."
        }
    });

    let mut plots = Vec::new();
    let mut arrays: Vec<_> = arrays(&basis.model, &basis.estimates).collect();
    // Reports matter more to a reader than the unknowns before them.
    arrays.rotate_left(basis.model.unknowns.len());
    for (quantity, cells) in arrays {
        let split = Split::of(&quantity.cells, cells.len());
        let Some(split) = split.filter(|split| split.along.time) else {
            continue;
        };
        for series in &split.series {
            let name = label(&quantity.name, &series.index);
            if plots.len() < MOST_PANELS && rho.iter().any(|row| cell_name(row) == name) {
                plots.push(plot(&peels, split.along, series, cells));
            }
        }
    }
    let caption = format!(
        "Each peel, by its last year, over the latest years; the full fit is black.{}",
        of_total(plots.len(), rho.len())
    );
    page.figure("retro", &plots, 2, &caption);
    add_hindcast(page, rows(&retro.json["mase"]));
    Ok(())
}

fn plot(peels: &Peels, time: &Axis, series: &Series, cells: &[Estimate]) -> Plot {
    let name = &cells[0].name;
    let line = |values: &FxHashMap<_, Option<f64>>| {
        let mut points = series.points(|cell| {
            let index = subscripts(&cells[cell].index);
            let key = (name.clone(), format!("{}{index}", formula_guard(&index)));
            values.get(&key).copied().flatten().unwrap_or(f64::NAN)
        });
        points.drain(..points.len().saturating_sub(MOST_YEARS.max(2 * peels.len())));
        points
    };
    let lines: Vec<_> = peels.values().map(line).collect();
    let y = value_scale(name, lines.iter().flatten().map(|point| point.1));
    let mut plot = Plot::new(series.title(name), scale(time), y);
    let colour = |at: usize| match at + 1 == lines.len() {
        true => INK,
        false => COLOURS[at % COLOURS.len()],
    };
    for (at, ((_, last), points)) in peels.keys().zip(&lines).enumerate() {
        plot = plot
            .with(Mark::Line(points.clone()), colour(at))
            .named(last.to_string());
    }
    // The ends go on top, as a good model's lines hide one another.
    for (at, points) in lines.iter().enumerate() {
        let end = points.iter().rfind(|point| point.1.is_finite());
        plot = plot.with(Mark::Points(Vec::from_iter(end.copied())), colour(at));
    }
    plot
}

fn add_hindcast(page: &mut Page, mase: &[Value]) {
    if mase.is_empty() {
        return;
    }
    page.heading("Hindcast");
    let is_aided = |row: &Value| row["uses_other_terms"] == true;
    let row = |row: &Value| {
        let [mase, adjusted] = ["value", "adjusted"].map(|field| fixed(number(&row[field]), 2));
        let mark = if is_aided(row) { " †" } else { "" };
        vec![cell_name(row) + mark, mase, adjusted, years(&row["years"])]
    };
    let headers = ["Index", ">MASE", ">Adjusted", "Years predicted"];
    page.table(&headers, mase.iter().map(row));
    page.remark(
        "MASE below 1 means that the model predicts a year ahead better than the last observation does. \
         The adjusted one takes the error of that rival to be at least 0.1.",
    );
    if mase.iter().any(is_aided) {
        page.remark("† The model cannot predict a year with no data, so it was given that year's other terms.");
    }
}

/// Years listed from the latest, as `2009, 2012–2016`.
fn years(json: &Value) -> String {
    let years: Vec<_> = rows(json)
        .iter()
        .rev()
        .filter_map(|year| Member::deserialize(year).ok())
        .collect();
    let run = |run: &[Member]| match run {
        [first, .., last] => format!("{first}–{last}"),
        _ => run[0].to_string(),
    };
    joined(years.chunk_by(|a, b| b.follows(a)).map(run), ", ")
}
