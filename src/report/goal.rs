//! The section on escapement goals: the spawner-recruit curve, yield, and the profiles.

use std::collections::BTreeMap;

use serde_json::Value;

use super::basis::{Basis, cell_name, number, rows};
use super::page::{Page, figure};
use super::plot::{BLUE, COLOURS, GREY, INK, Mark, Plot, Point, Scale};
use crate::diagnostic::Diagnostic;
use crate::model::Quantity;
use crate::sample::goal::{LEVELS, RANGE_MULTIPLES};
use crate::store::saved::Saved;
use crate::words::{count, fixed, row};

const PROFILES: [(&str, &str); 3] = [
    ("optimal_yield", "Optimal yield"),
    ("overfishing", "Overfishing"),
    ("optimal_recruitment", "Optimal recruitment"),
];
/// A goal is found from parameters alone, so the points to plot with it are known only by name.
const SPAWNERS: [&str; 4] = ["spawners", "escapement", "spawning_escapement", "s"];
const RECRUITS: [&str; 6] = [
    "recruits",
    "recruitment",
    "returns",
    "total_return",
    "brood_return",
    "r",
];

pub fn add(page: &mut Page, basis: &Basis, goal: &Saved) -> Result<(), Diagnostic> {
    let json = &goal.json;
    page.section("Escapement goal");
    let noun = match json["source"] == "bootstrap" {
        true => "bootstrap replicate",
        false => "posterior draw",
    };
    let method = match json["method"] == "hilborn" {
        true => "Hilborn's approximation",
        false => "exact",
    };
    let curve = match json["correction"] == "lognormal" {
        true => "mean recruitment, with the lognormal correction",
        false => "median recruitment, with no lognormal correction",
    };
    let draws = count(number(&json["draws"]) as usize, noun);
    let basics = format!("From {draws}. S_MSY is {method}. The curve is that of {curve}.");
    page.paragraph(&basics);
    let point = |row: &Value| row![cell_name(row); median_and_ends(row).map(|x| figure(x, 4))];
    let points = rows(&json["estimates"]);
    page.table(&POINT_HEADERS, points.iter().map(point));
    let is_shared = |report: &Quantity| points.iter().any(|row| row["name"] == report.name);
    if basis.model.reports.iter().any(is_shared) {
        page.remark("The spec's own reports of these names differ from these if they are defined another way.");
    }

    let (customary, proposed) = (rows(&json["s_msy_range"]), rows(&json["proposed_range"]));
    let ends = range_ends("S_MSY", customary, proposed);
    let end = |(name, row): (String, &Value)| {
        let [median, ..] = median_and_ends(&row["expected_yield"]);
        let fish = [number(&row["escapement"]), median].map(|x| figure(x, 4));
        let chances = PROFILES.map(|(field, _)| {
            let percent = |level| fixed(100.0 * chance(row, field, level), 0);
            LEVELS.map(percent).join(" / ")
        });
        row![name; fish.into_iter().chain(chances)]
    };
    page.table(&RANGE_HEADERS, ends.map(end));
    page.remark("Probabilities are percentages, for 70 / 80 / 90% of the maximum.");

    let profile = rows(&json["profile"]);
    let (ends, range_name) = match proposed {
        [] => (customary, "0.8 to 1.6 × S_MSY"),
        proposed => (proposed, "the proposed goal"),
    };
    let with_range = |plot: Plot| {
        ends.iter().fold(plot, |plot, end| {
            plot.with(Mark::Upright(number(&end["escapement"])), GREY)
        })
    };
    add_curves(page, basis, profile, &with_range, range_name);
    let plots = PROFILES.map(|(field, title)| {
        let y = Scale::number("probability").including([0.0, 1.0]);
        let mut plot = with_range(Plot::new(title, Scale::number("escapement"), y));
        for (level, colour) in LEVELS.into_iter().zip(COLOURS) {
            let point = |row: &Value| (number(&row["escapement"]), chance(row, field, level));
            plot = plot
                .with(Mark::Line(profile.iter().map(point).collect()), colour)
                .named(format!("{:.0}%", 100.0 * level));
        }
        plot
    });
    let caption = "The probability that an escapement gives at least that share of the maximum sustained yield; \
                   that it is too low to do so; and that it gives at least that share of the maximum recruitment.";
    page.figure("goal", &plots, 3, caption);
    Ok(())
}

/// With the ends of the 90% interval.
fn median_and_ends(spread: &Value) -> [f64; 3] {
    ["0.5", "0.05", "0.95"].map(|at| number(&spread["quantiles"][at]))
}

fn chance(row: &Value, profile: &str, level: f64) -> f64 {
    number(&row[profile][level.to_string()])
}

fn add_curves(
    page: &mut Page,
    basis: &Basis,
    profile: &[Value],
    with_range: &dyn Fn(Plot) -> Plot,
    range_name: &str,
) {
    let spread = |row: &Value| {
        let [median, lower, upper] = median_and_ends(&row["expected_yield"]);
        (number(&row["escapement"]), median, lower, upper)
    };
    let broods = broods(basis);
    let points = broods.as_ref().map_or(&[][..], |broods| &broods.0);
    let mut yields: Vec<_> = profile.iter().map(spread).collect();
    // Far past replacement and the data there is nothing to see but the posterior's tail.
    let replaced = yields.iter().rfind(|each| each.1 > 0.0);
    if let Some(end) = replaced.map(|each| 1.25 * each.0) {
        let end = points.iter().map(|point| point.0).fold(end, f64::max);
        yields.truncate(1 + yields.partition_point(|each| each.0 < end));
    }
    // Recruits are the yield and the spawners that replace themselves.
    let curve = |title: &str, y: &str, replaced: f64| {
        let (mut band, mut line) = (Vec::new(), Vec::new());
        for &(s, median, lower, upper) in &yields {
            band.push((s, lower + replaced * s, upper + replaced * s));
            line.push((s, median + replaced * s));
        }
        line.retain(|point| point.1 >= 0.0);
        let y = Scale::number(y).within(0.0, f64::INFINITY);
        with_range(Plot::new(title, Scale::number("escapement"), y))
            .with(Mark::Band(band), BLUE)
            .with(Mark::Line(line), BLUE)
    };
    let tops = yields.iter().map(|each| each.0 + each.3);
    let most = tops.fold(0.0, f64::max);
    let diagonal = yields.iter().map(|each| (each.0, each.0));
    let replacement = Mark::Dashed(diagonal.filter(|point| point.1 <= most).collect());
    let mut recruitment = curve("Spawners and recruits", "recruits", 1.0).with(replacement, INK);
    let mut caption = format!(
        "Median and 90% interval. The sloping dashed line is replacement, and the upright ones mark {range_name}."
    );
    if let Some((points, [spawners, recruits])) = broods {
        recruitment = recruitment.with(Mark::Points(points), INK);
        caption += &format!(" Points pair `{spawners}` and `{recruits}` of the same year.");
    }
    let plots = [recruitment, curve("Expected yield", "yield", 0.0)];
    page.figure("goal", &plots, 2, &caption);
}

/// The spawners and the recruits of each brood, and the names of those arrays.
fn broods(basis: &Basis) -> Option<(Vec<Point>, [&str; 2])> {
    let (spawners, recruits) = (series(basis, &SPAWNERS)?, series(basis, &RECRUITS)?);
    let by_year = |quantity: &Quantity| -> BTreeMap<i64, f64> {
        let nodes = quantity.nodes.iter().enumerate();
        nodes
            .map(|(cell, node)| (quantity.cells.keys(cell)[0], basis.values[node.index()]))
            .collect()
    };
    let returned = by_year(recruits);
    let pair = |(year, fish)| Some((fish, *returned.get(&year)?));
    let points = by_year(spawners).into_iter().filter_map(pair);
    Some((points.collect(), [&spawners.name, &recruits.name]))
}

/// The first of these names that is an array over one dimension of numbers.
fn series<'a>(basis: &'a Basis, names: &[&str]) -> Option<&'a Quantity> {
    let model = &basis.model;
    let data = model.data.iter().map(|each| &each.quantity);
    let all = data.chain(model.quantities()).chain(&model.equations);
    let annual =
        all.filter(|each| matches!(&each.cells.axes[..], [axis] if axis.is_whole_numbers()));
    names.iter().find_map(|name| {
        let is_named = |each: &&Quantity| each.name.eq_ignore_ascii_case(name);
        annual.clone().find(is_named)
    })
}

pub const POINT_HEADERS: [&str; 4] = ["", ">Median", ">5%", ">95%"];
pub const RANGE_HEADERS: [&str; 6] = [
    "",
    ">Escapement",
    ">Median yield",
    ">Optimal yield",
    ">Overfishing",
    ">Optimal recruitment",
];

/// The ends of the customary range and of any proposed one, each with its name.
pub fn range_ends<'a, T>(
    s_msy: &str,
    customary: &'a [T],
    proposed: &'a [T],
) -> impl Iterator<Item = (String, &'a T)> {
    let multiples = RANGE_MULTIPLES.map(|multiple| format!("{multiple} × {s_msy}"));
    let sides = ["Proposed lower", "Proposed upper"].map(String::from);
    (multiples.into_iter().zip(customary)).chain(sides.into_iter().zip(proposed))
}
