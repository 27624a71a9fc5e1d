//! The section on likelihood profiles.

use serde_json::Value;

use super::basis::{cell_name, number, rows};
use super::page::{Page, figure};
use super::plot::{COLOURS, GREY, INK, Mark, Plot, Scale};
use crate::diagnostic::Diagnostic;
use crate::store::saved::Saved;
use crate::words::row;

/// Half the 95% point of chi-squared on one degree of freedom.
const PROFILE_CUTOFF: f64 = 1.9207;

pub fn add(page: &mut Page, profiles: &[&Saved]) -> Result<(), Diagnostic> {
    page.section("Likelihood profiles");
    let profiles = || profiles.iter().map(|profile| &profile.json);
    let end = |end: &Value| end.as_f64().map_or("none".into(), |end| figure(end, 5));
    let row =
        |row: &Value| row![cell_name(row); ["value", "lower", "upper"].map(|at| end(&row[at]))];
    let headers = ["", ">Estimate", ">Lower 95%", ">Upper 95%"];
    page.table(&headers, profiles().map(row));
    let plots: Vec<_> = profiles().map(profile_plot).collect();
    let caption = "The objective above its least value, with all else refitted. The interval ends where the total \
                   crosses the dashed line. If terms are shown, those whose minima lie apart disagree about the value.";
    page.figure("profile", &plots, 2, caption);
    Ok(())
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
    let shown = terms.iter().enumerate().filter(|_| terms.len() > 1);
    let mut parts: Vec<_> = shown.map(named).collect();
    let height = |curve: &[(f64, f64)]| curve.iter().map(|point| point.1).fold(0.0, f64::max);
    parts.sort_by(|a, b| height(&b.1).total_cmp(&height(&a.1)));
    let change = Scale::number("change in objective");
    let mut plot = Plot::new(&name, Scale::number(&name), change)
        .with(Mark::Across(PROFILE_CUTOFF), GREY)
        .with(Mark::Line(curve(&|point| number(&point["objective"]))), INK)
        .named("total");
    for ((name, curve), colour) in parts.into_iter().zip(COLOURS) {
        plot = plot.with(Mark::Line(curve), colour).named(name);
    }
    plot
}
