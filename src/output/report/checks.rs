//! The sections for a retrospective, a jitter and likelihood profiles.

use std::collections::BTreeMap;

use rustc_hash::FxHashMap;
use serde::Deserialize;
use serde::de::DeserializeOwned;
use serde_json::Value;

use super::basis::{Basis, cell_name, number, rows};
use super::page::{Page, of_total};
use super::quantities::{figure, value_scale};
use super::series::Split;
use crate::data::formula_guard;
use crate::diagnostic::Diagnostic;
use crate::estimate::label;
use crate::output::estimates::{arrays, objective};
use crate::output::plot::{BLUE, COLOURS, GREY, INK, Mark, Plot, Scale};
use crate::output::saved::{Saved, unreadable};
use crate::output::text::{count, fixed, subscripts};

const MOST_PANELS: usize = 8;
/// Peels differ only near their ends, which a long series would squeeze out of sight.
const MOST_YEARS: usize = 30;
/// Half the 95% point of chi-squared on one degree of freedom.
const PROFILE_CUTOFF: f64 = 1.9207;

/// The rows of a CSV file beside a saved result.
fn table<T: DeserializeOwned>(saved: &Saved, file: &str) -> Result<Vec<T>, Diagnostic> {
    let path = saved.path.with_file_name(file);
    let read = csv::Reader::from_path(&path).and_then(|mut reader| reader.deserialize().collect());
    read.map_err(|error| unreadable(&path, error))
}

fn years(json: &Value) -> String {
    let years: Vec<_> = rows(json).iter().rev().map(Value::to_string).collect();
    years.join(", ")
}

#[derive(Deserialize)]
struct Peeled {
    last: i64,
    name: String,
    index: String,
    #[serde(deserialize_with = "csv::invalid_option")]
    value: Option<f64>,
}

pub fn add_retrospective(page: &mut Page, basis: &Basis, retro: &Saved) -> Result<(), Diagnostic> {
    let mut peels = BTreeMap::<_, FxHashMap<_, _>>::new();
    for row in table::<Peeled>(retro, "retro.csv")? {
        peels
            .entry(row.last)
            .or_default()
            .insert((row.name, row.index), row.value);
    }
    page.section("Retrospective");
    let rho: Vec<_> = ["rho", "rho_unknowns"]
        .iter()
        .flat_map(|field| rows(&retro.json[field]))
        .collect();
    let row = |row: &&Value| {
        vec![
            cell_name(row),
            fixed(number(&row["value"]), 3),
            years(&row["years"]),
        ]
    };
    page.table(&["", ">Mohn's rho", "Years compared"], rho.iter().map(row));
    page.remark(
        "Each peel is a fit without the latest years. Mohn's rho is the mean of (peel − full) / full, \
         each at the peel's last year; a common bar for a long-lived stock is −0.15 to 0.20.",
    );
    let mut plots = Vec::new();
    let mut arrays: Vec<_> = arrays(&basis.model, &basis.estimates).collect();
    arrays.rotate_left(basis.model.unknowns.len());
    for (quantity, cells) in arrays {
        let split = Split::of(&quantity.cells, cells.len()).filter(|split| split.along.time);
        for series in split.iter().flat_map(|split| &split.series) {
            let name = label(&quantity.name, &series.index);
            if plots.len() == MOST_PANELS || rho.iter().all(|row| cell_name(row) != name) {
                continue;
            }
            let line = |values: &FxHashMap<(String, String), Option<f64>>| {
                let mut points = series.points(|cell| {
                    let index = subscripts(&cells[cell].index);
                    let key = (
                        quantity.name.clone(),
                        format!("{}{index}", formula_guard(&index)),
                    );
                    values.get(&key).copied().flatten().unwrap_or(f64::NAN)
                });
                points.drain(..points.len().saturating_sub(MOST_YEARS.max(2 * peels.len())));
                points
            };
            let lines: Vec<_> = peels
                .iter()
                .map(|(last, values)| (last, line(values)))
                .collect();
            let values = lines.iter().flat_map(|line| &line.1).map(|point| point.1);
            let time = Scale::whole(split.as_ref().map_or("", |split| &split.along.name));
            let mut plot = Plot::new(
                series.title(&quantity.name),
                time,
                value_scale(&quantity.name, values),
            );
            for (at, (last, points)) in lines.iter().enumerate() {
                let colour = if at + 1 == lines.len() {
                    INK
                } else {
                    COLOURS[at % COLOURS.len()]
                };
                let end = points.iter().rfind(|point| point.1.is_finite()).copied();
                plot = plot
                    .with(Mark::Points(end.into_iter().collect()), colour)
                    .with(Mark::Line(points.clone()), colour)
                    .named(last.to_string());
            }
            plots.push(plot);
        }
    }
    let caption = format!(
        "Each peel, by its last year; the full fit is black.{}",
        of_total(plots.len(), rho.len())
    );
    page.figure("retro", &plots, 2, &caption);
    let mase = rows(&retro.json["mase"]);
    if !mase.is_empty() {
        page.heading("Hindcast");
        let row = |row: &Value| {
            let [mase, adjusted] = ["value", "adjusted"].map(|field| fixed(number(&row[field]), 2));
            let aided = row["uses_other_terms"] == true;
            let caveat = if aided {
                "Given that year's other terms"
            } else {
                ""
            };
            vec![
                cell_name(row),
                mase,
                adjusted,
                years(&row["years"]),
                caveat.into(),
            ]
        };
        page.table(
            &["Index", ">MASE", ">Adjusted", "Years predicted", ""],
            mase.iter().map(row),
        );
        page.remark("MASE below 1 means that the model predicts a year ahead better than the last observation does.");
    }
    Ok(())
}

#[derive(Deserialize)]
struct JitterRun {
    start: f64,
    #[serde(deserialize_with = "csv::invalid_option")]
    objective: Option<f64>,
    #[serde(deserialize_with = "csv::invalid_option")]
    optimum: Option<f64>,
}

pub fn add_jitter(page: &mut Page, jitter: &Saved) -> Result<(), Diagnostic> {
    let runs: Vec<JitterRun> = table(jitter, "jitter.csv")?;
    let optima = rows(&jitter.json["optima"]);
    let best = number(&jitter.json["optima"][0]["objective"]);
    page.section("Jitter");
    let found = if optima.len() == 1 {
        "one optimum".into()
    } else {
        format!("{} optima", optima.len())
    };
    page.paragraph(&format!(
        "{} found {found}; {} failed.",
        count(runs.len(), "start"),
        jitter.json["failed"]
    ));
    let row = |optimum: &Value| {
        let difference = |each: &Value| {
            let [value, best] = ["value", "best"].map(|field| figure(number(&each[field]), 4));
            format!("{} ({value}, not {best})", cell_name(each))
        };
        let differences: Vec<_> = rows(&optimum["differences"])
            .iter()
            .take(3)
            .map(difference)
            .collect();
        let value = number(&optimum["objective"]);
        vec![
            objective(value),
            fixed(value - best, 4),
            optimum["starts"].to_string(),
            differences.join("; "),
        ]
    };
    let headers = [
        ">Objective",
        ">Above the best",
        ">Starts",
        "Differs most from the best in",
    ];
    page.table(&headers, optima.iter().take(20).map(row));
    let point = |run: &JitterRun| Some((run.start, run.optimum.and(run.objective)? - best));
    let above = Scale::number("objective above the best").including([-0.05, 1.0]);
    let plot = Plot::new("Objective from each start", Scale::whole("start"), above)
        .with(Mark::Points(runs.iter().filter_map(point).collect()), BLUE);
    page.figure("jitter", &[plot], 2, "");
    Ok(())
}

pub fn add_profiles(page: &mut Page, profiles: &[&Saved]) {
    page.section("Likelihood profiles");
    let row = |profile: &&Saved| {
        let end = |field: &str| {
            profile.json[field]
                .as_f64()
                .map_or("none".into(), |end| figure(end, 5))
        };
        vec![
            cell_name(&profile.json),
            end("value"),
            end("lower"),
            end("upper"),
        ]
    };
    page.table(
        &["", ">Estimate", ">Lower 95%", ">Upper 95%"],
        profiles.iter().map(row),
    );
    let plots: Vec<_> = profiles
        .iter()
        .map(|profile| profile_plot(&profile.json))
        .collect();
    let caption = "The objective above its least value, with all else refitted. The interval ends where the total \
                   crosses the dashed line. Terms whose minima lie apart disagree about the value.";
    page.figure("profile", &plots, 2, caption);
}

fn profile_plot(profile: &Value) -> Plot {
    let (name, points) = (cell_name(profile), rows(&profile["points"]));
    let curve = |height: &dyn Fn(&Value) -> f64| {
        let least = points.iter().map(height).fold(f64::INFINITY, f64::min);
        let point = |point: &Value| (number(&point["value"]), height(point) - least);
        points.iter().map(point).collect::<Vec<_>>()
    };
    let terms = rows(&profile["points"][0]["terms"]);
    let named = |(at, term): (usize, &Value)| {
        let name = term["name"].as_str().unwrap_or_default().to_owned();
        (name, curve(&|point| number(&point["terms"][at]["value"])))
    };
    let mut parts: Vec<_> = terms
        .iter()
        .enumerate()
        .filter(|_| terms.len() > 1)
        .map(named)
        .collect();
    let height = |curve: &[(f64, f64)]| curve.iter().map(|point| point.1).fold(0.0, f64::max);
    parts.sort_by(|a, b| height(&b.1).total_cmp(&height(&a.1)));
    let mut plot = Plot::new(
        &name,
        Scale::number(&name),
        Scale::number("change in objective"),
    )
    .with(Mark::Across(PROFILE_CUTOFF), GREY)
    .with(Mark::Line(curve(&|point| number(&point["objective"]))), INK)
    .named("total");
    for ((name, curve), colour) in parts.into_iter().zip(COLOURS) {
        plot = plot.with(Mark::Line(curve), colour).named(name);
    }
    plot
}
