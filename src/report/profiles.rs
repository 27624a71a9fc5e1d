//! The section on likelihood profiles.

use serde_json::Value;

use super::basis::{cell_name, number, rows};
use super::page::{Page, figure};
use super::plot::{COLOURS, GREY, INK, Mark, Plot, Scale};
use crate::store::saved::Saved;

/// Half the 95% point of chi-squared on one degree of freedom.
const PROFILE_CUTOFF: f64 = 1.9207;

pub fn add(page: &mut Page, profiles: &[&Saved]) {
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
                   crosses the dashed line. If terms are shown, those whose minima lie apart disagree about the value.";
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
