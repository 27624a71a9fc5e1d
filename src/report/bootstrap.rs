//! The section on a bootstrap.

use super::basis::{Basis, Spreads, number};
use super::draws::{add_report_plots, columns, leading};
use super::page::{Page, across, figure};
use super::plot::{BLUE, INK, Mark, Plot, Scale};
use crate::diagnostic::Diagnostic;
use crate::estimate::{Estimate, Kind};
use crate::math::quantile;
use crate::store::saved::Saved;
use crate::words::{count, percent};

const MOST_HISTOGRAMS: usize = 9;
const HISTOGRAM_BINS: usize = 30;

pub fn add(page: &mut Page, basis: &Basis, bootstrap: &Saved) -> Result<(), Diagnostic> {
    let spreads = Spreads::read(bootstrap)?;
    let cells = leading(basis);
    let mut drawn = cells.clone();
    drawn.sort_by_key(|each| (!each.index.is_empty(), each.kind != Kind::Report));
    drawn.truncate(MOST_HISTOGRAMS);
    let names: Vec<_> = drawn.iter().map(|each| each.label()).collect();
    let values = columns(bootstrap, "replicates.csv", &names)?;

    page.section("Bootstrap");
    let json = &bootstrap.json;
    page.paragraph(&format!(
        "{} of the {} bootstrap, of which {} failed.",
        count(number(&json["replicates"]) as usize, "replicate"),
        json["options"]["method"].as_str().unwrap_or("saved"),
        json["failed"]
    ));
    let row = |each: &&Estimate| {
        let row = spreads.of(each)?;
        let ((lower, upper), mean) = (row.interval(), row.mean?);
        let estimate = row.value?;
        let [value, average, lower, upper] = [estimate, mean, lower, upper].map(|x| figure(x, 4));
        let [bias, cv] = [mean / estimate - 1.0, row.sd? / mean.abs()].map(percent);
        Some(vec![each.label(), value, average, bias, cv, lower, upper])
    };
    let headers = ["", ">Estimate", ">Mean", ">Bias", ">CV", ">2.5%", ">97.5%"];
    page.table(&headers, cells.iter().filter_map(row));
    let plots: Vec<_> = drawn
        .iter()
        .zip(values)
        .filter_map(|(each, values)| histogram(&each.label(), spreads.of(each)?.value?, values))
        .collect();
    let caption = "The central 99% of the replicates. The dashed line is the estimate.";
    page.figure("bootstrap", &plots, across(plots.len()), caption);
    let caption = "Median and central 95% of the replicates.";
    add_report_plots(page, "bootstrap", basis, &spreads, caption);
    Ok(())
}

fn histogram(name: &str, estimate: f64, mut values: Vec<f64>) -> Option<Plot> {
    values.retain(|value| value.is_finite());
    values.sort_unstable_by(f64::total_cmp);
    values.first()?;
    let (lower, upper) = (quantile(&values, 0.005), quantile(&values, 0.995));
    let width = Some((upper - lower) / HISTOGRAM_BINS as f64).filter(|width| *width > 0.0)?;
    let mut counts = [0.0; HISTOGRAM_BINS];
    values.retain(|value| (lower..=upper).contains(value));
    for value in values {
        counts[(((value - lower) / width) as usize).min(HISTOGRAM_BINS - 1)] += 1.0;
    }
    let edge = |bin: usize| lower + width * bin as f64;
    let bars = (0..HISTOGRAM_BINS).map(|bin| (edge(bin), edge(bin + 1), counts[bin]));

    let plot = Plot::new(name, Scale::number(name), Scale::number("replicates"))
        .with(Mark::Columns(bars.collect()), BLUE);
    Some(plot.with(Mark::Upright(estimate), INK))
}
