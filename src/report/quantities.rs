//! The sections on reports, parameters and random effects: plots over their dimensions, and tables.

use super::basis::Basis;
use super::intervals::{Array, Interval, Method, SHORT};
use super::page::{Page, across, figure, of_total};
use super::plot::{BLUE, Mark, Plot, Scale};
use super::series::{Series, Split, band, line};
use crate::estimate::{Kind, arrays};
use crate::model::Quantity;
use crate::words::{count, only_if, row, significant};

const MOST_PANELS: usize = 12;
const MOST_LABELS: usize = 60;
/// How many times its largest value an axis may reach, to show an interval.
const FURTHEST: f64 = 5.0;

pub fn add(page: &mut Page, basis: &Basis, method: &Method) {
    let filled = arrays(&basis.model, &basis.estimates).filter(|(_, cells)| !cells.is_empty());
    let all: Vec<_> = filled
        .map(|(quantity, cells)| Array::new(basis, quantity, cells, method))
        .collect();
    let headers = [&[""][..], &method.headers(), &["", ""]].concat();
    let mut description = method.describe();
    let sections = [
        (Kind::Report, "Reported quantities"),
        (Kind::Param, "Parameters"),
        (Kind::Random, "Random effects"),
    ];
    for (kind, title) in sections {
        let own = all.iter().filter(|array| array.estimates[0].kind == kind);
        let (short, long): (Vec<_>, Vec<_>) = own.partition(|array| is_short(array));
        if short.is_empty() && long.is_empty() {
            continue;
        }
        page.section(title);
        page.remark(&std::mem::take(&mut description));
        page.table(&headers, short.iter().flat_map(|array| rows(array, true)));
        for array in long {
            let quantity = array.quantity;
            page.heading(&quantity.name);
            page.paragraph(&quantity.description);
            let caption = only_if(array.on_log_scale, "Intervals are taken on the log scale.");
            add_plots(page, kind.keyword(), quantity, &array.intervals, caption);
            let summary = format!("Table of {}", count(array.estimates.len(), "value"));
            page.folded(&summary, |page| page.table(&headers, rows(array, false)));
        }
    }
}

/// Such an array stands in the main table, as a plot of it would show nothing.
fn is_short(array: &Array) -> bool {
    let cells = array.estimates.len();
    let is_stub = |series: &Series| series.cells.len() <= SHORT;
    cells <= SHORT * SHORT
        && Split::of(&array.quantity.cells, cells)
            .is_none_or(|split| split.series.iter().all(is_stub))
}

fn rows(array: &Array, described: bool) -> impl Iterator<Item = Vec<String>> {
    let cells = array.estimates.iter().enumerate();
    cells.map(move |(cell, estimate)| {
        let ((value, lower, upper), error) = (array.intervals[cell], array.errors[cell]);
        let flags = [
            (estimate.fixed, "Fixed"),
            (estimate.at_bound, "On its bound"),
            (array.on_log_scale && described, "Interval on the log scale"),
        ];
        let flag = flags.iter().find(|flag| flag.0).map_or("", |flag| flag.1);
        // A long description beside it would otherwise squeeze it to a word a line.
        let flag = flag.replace(' ', "\u{a0}");
        let about = only_if(described && cell == 0, &array.quantity.description[..]);
        let [lower, upper] = [lower, upper].map(|end| only_if(error.is_some(), figure(end, 4)));
        let (value, error) = (significant(value, 4), figure(error.unwrap_or(f64::NAN), 3));
        row![estimate.label(), value, error, lower, upper, flag, about]
    })
}

/// An array over its main dimension, with a panel for each combination of the others.
pub fn add_plots(
    page: &mut Page,
    name: &str,
    quantity: &Quantity,
    intervals: &[Interval],
    caption: &str,
) {
    let Some(split) = Split::of(&quantity.cells, intervals.len()) else {
        return;
    };
    let panel = |series: &Series| {
        let title = series.title(&quantity.name);
        let range =
            |&(key, cell): &(i64, usize)| (key as f64, intervals[cell].1, intervals[cell].2);
        let ranges = series.cells.iter().map(range);
        let values = series.points(|cell| intervals[cell].0);
        let measure = value_scale(&quantity.name, values.iter().map(|point| point.1));
        let Some(labels) = &split.along.labels else {
            return Plot::new(title, split.scale(), measure)
                .with(band(&Vec::from_iter(ranges), split.along), BLUE)
                .with(line(&values, split.along), BLUE);
        };
        let shown = |key: f64| key < MOST_LABELS as f64;
        let labels = labels.iter().take(MOST_LABELS).cloned().collect();
        let whiskers = ranges.filter(|range| shown(range.0));
        let points = values.iter().filter(|point| shown(point.0));
        let turned = points.map(|&(key, value)| (value, key));
        Plot::new(title, measure, Scale::labels(&split.along.name, labels))
            .with(Mark::Whiskers(whiskers.collect()), BLUE)
            .with(Mark::Points(turned.collect()), BLUE)
    };
    let panels: Vec<_> = split.series.iter().take(MOST_PANELS).map(panel).collect();
    let labels = split.along.labels.as_ref().map_or(0, Vec::len);
    let left_out = of_total(panels.len(), split.series.len()) + &of_total(MOST_LABELS, labels);
    let wide = panels.len() == 1 && labels == 0 && intervals.len() >= 10;
    let across = if wide { 1 } else { across(panels.len()) };
    let overflows = panels.iter().any(Plot::overflows);
    let cut = only_if(overflows, " Some intervals run off the plot.");
    let caption = format!("{caption}{cut}{left_out}");
    page.figure(name, &panels, across, caption.trim());
}

/// Starts at zero for an amount that varies much, and does not let one vast interval flatten the rest.
pub fn value_scale(title: &str, values: impl Iterator<Item = f64> + Clone) -> Scale {
    let least = values.clone().fold(f64::INFINITY, f64::min);
    let most = values.fold(f64::NEG_INFINITY, f64::max);
    let reach = FURTHEST * least.abs().max(most.abs());
    let scale = Scale::number(title).including((least >= 0.0 && least < 0.6 * most).then_some(0.0));
    if least > 0.0 && reach.is_finite() {
        scale.within(-reach, reach)
    } else {
        scale
    }
}
