//! Reports and parameters: plots over their dimensions, tables, and correlations.

use nalgebra::DMatrix;

use super::basis::{Basis, Spread, Spreads};
use super::page::{Page, across, of_total};
use super::series::{Series, Split};
use crate::distribution::Family;
use crate::estimate::{Estimate, Fit, Kind};
use crate::math::Z_95;
use crate::model::{Quantity, Term};
use crate::output::estimates::arrays;
use crate::output::plot::{BLUE, Mark, Plot, Scale};
use crate::output::text::{count, fixed, significant};

const MOST_PANELS: usize = 12;
const MOST_LABELS: usize = 60;
/// An array of up to this many cells stands in the main table, not one of its own.
const SHORT: usize = 3;
const MOST_CORRELATED: usize = 500;
const LARGEST_MATRIX: usize = 8;
const MOST_PAIRS: usize = 15;

/// A value, and the ends of its interval. NaN where there is none.
pub type Interval = (f64, f64, f64);

/// An array's estimates with their 95% intervals, and how those were found.
struct Array<'a> {
    quantity: &'a Quantity,
    estimates: &'a [Estimate],
    intervals: Vec<Interval>,
    on_log_scale: bool,
}

impl<'a> Array<'a> {
    fn new(
        basis: &Basis,
        quantity: &'a Quantity,
        estimates: &'a [Estimate],
        posterior: Option<&Spreads>,
    ) -> Self {
        let mut unknowns = basis.model.unknowns.iter();
        let unknown = unknowns.find(|each| std::ptr::eq(&each.quantity, quantity));
        let reach = |each: &Estimate| {
            let known = (each.fixed || each.at_bound).then_some(0.0);
            Z_95 * each.se.or(known).unwrap_or(f64::NAN)
        };
        // A series that is positive throughout is an amount, whose interval should be positive too.
        let positive = match unknown {
            Some(unknown) => unknown.cells.iter().all(|cell| cell.lower.value >= 0.0),
            None => estimates.len() > SHORT,
        };
        let on_log_scale = posterior.is_none()
            && positive
            && estimates.iter().all(|each| each.value > 0.0)
            && estimates.iter().any(|each| reach(each) > each.value);
        let interval = |(cell, each): (usize, &Estimate)| {
            let (value, factor) = (each.value, (reach(each) / each.value).exp());
            let (lower, upper) = match posterior {
                Some(spreads) => spreads
                    .of(each)
                    .map_or((f64::NAN, f64::NAN), Spread::interval),
                None if on_log_scale => (value / factor, value * factor),
                None => (value - reach(each), value + reach(each)),
            };
            let bounded = |end: f64| match unknown.map(|unknown| &unknown.cells[cell]) {
                Some(cell) if !end.is_nan() => end.max(cell.lower.value).min(cell.upper.value),
                _ => end,
            };
            (value, bounded(lower), bounded(upper))
        };
        Self {
            quantity,
            estimates,
            intervals: estimates.iter().enumerate().map(interval).collect(),
            on_log_scale,
        }
    }

    fn rows(&self, described: bool) -> impl Iterator<Item = Vec<String>> {
        let cells = self.estimates.iter().zip(&self.intervals).enumerate();
        cells.map(move |(cell, (estimate, &(value, lower, upper)))| {
            let flags = [
                (estimate.fixed, "Fixed"),
                (estimate.at_bound, "On its bound"),
                (self.on_log_scale && described, "Interval on the log scale"),
            ];
            let flag = flags.iter().find(|flag| flag.0).map_or("", |flag| flag.1);
            let description = if described && cell == 0 {
                &self.quantity.description[..]
            } else {
                ""
            };
            let [lower, upper] =
                [lower, upper].map(|end| if estimate.se.is_none() { f64::NAN } else { end });
            vec![
                estimate.label(),
                significant(value, 4),
                figure(estimate.se.unwrap_or(f64::NAN), 3),
                figure(lower, 4),
                figure(upper, 4),
                // A long description beside it would otherwise squeeze it to a word a line.
                flag.replace(' ', "\u{a0}"),
                description.into(),
            ]
        })
    }
}

/// Blank for NaN.
pub fn figure(value: f64, digits: usize) -> String {
    if value.is_nan() {
        String::new()
    } else {
        significant(value, digits)
    }
}

/// `posterior` is given when the report is built on one.
pub fn add(page: &mut Page, basis: &Basis, posterior: Option<&Spreads>) {
    let filled = arrays(&basis.model, &basis.estimates).filter(|(_, cells)| !cells.is_empty());
    let all: Vec<_> = filled
        .map(|(quantity, cells)| Array::new(basis, quantity, cells, posterior))
        .collect();
    let (headers, method) = match posterior {
        Some(_) => (
            ["", ">Median", ">Std. deviation", ">2.5%", ">97.5%", "", ""],
            "Posterior medians, with 95% credible intervals.",
        ),
        None => (
            [
                "",
                ">Estimate",
                ">Std. error",
                ">Lower 95%",
                ">Upper 95%",
                "",
                "",
            ],
            "Intervals are the estimate ± 1.96 standard errors, cut at any bound, unless marked otherwise.",
        ),
    };
    let sections = [
        (Kind::Report, "Reported quantities"),
        (Kind::Param, "Parameters"),
        (Kind::Random, "Random effects"),
    ];
    for (kind, title) in sections {
        let own = all.iter().filter(|array| array.estimates[0].kind == kind);
        let (short, long): (Vec<_>, Vec<_>) = own.partition(|array| array.estimates.len() <= SHORT);
        if short.is_empty() && long.is_empty() {
            continue;
        }
        page.section(title);
        page.remark(method);
        let is_squares = |term: &Term| matches!(term.family, Some(Family::LeastSquares(_)));
        if posterior.is_none() && basis.model.terms.iter().any(is_squares) {
            page.remark("With least squares these can be far too narrow or too wide; a bootstrap's are better.");
        }
        page.table(&headers, short.iter().flat_map(|array| array.rows(true)));
        for array in long {
            let quantity = array.quantity;
            page.heading(&quantity.name);
            page.paragraph(&quantity.description);
            let caption = if array.on_log_scale {
                "Intervals are taken on the log scale."
            } else {
                ""
            };
            add_plots(page, kind.keyword(), quantity, &array.intervals, caption);
            let summary = format!("Table of {}", count(array.estimates.len(), "value"));
            page.folded(&summary, |page| page.table(&headers, array.rows(false)));
        }
    }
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
        let ranges = series
            .cells
            .iter()
            .map(|&(key, cell)| (key as f64, intervals[cell].1, intervals[cell].2));
        let values = series.points(|cell| intervals[cell].0);
        let measure = value_scale(&quantity.name, values.iter().map(|point| point.1));
        let Some(labels) = &split.along.labels else {
            return Plot::new(title, split.scale(), measure)
                .with(Mark::Band(ranges.collect()), BLUE)
                .with(Mark::Line(values), BLUE);
        };
        let shown = |key: f64| key < MOST_LABELS as f64;
        let labels = labels.iter().take(MOST_LABELS).cloned().collect();
        let turned = values
            .iter()
            .filter(|point| shown(point.0))
            .map(|&(key, value)| (value, key));
        Plot::new(title, measure, Scale::labels(&split.along.name, labels))
            .with(
                Mark::Whiskers(ranges.filter(|range| shown(range.0)).collect()),
                BLUE,
            )
            .with(Mark::Points(turned.collect()), BLUE)
    };
    let panels: Vec<_> = split.series.iter().take(MOST_PANELS).map(panel).collect();
    let labels = split.along.labels.as_ref().map_or(0, Vec::len);
    let left_out = of_total(panels.len(), split.series.len()) + &of_total(MOST_LABELS, labels);
    let wide = panels.len() == 1 && labels == 0 && intervals.len() >= 10;
    let across = if wide { 1 } else { across(panels.len()) };
    page.figure(name, &panels, across, format!("{caption}{left_out}").trim());
}

/// Starts at zero for an amount that varies much, and does not let one vast interval flatten the rest.
pub fn value_scale(title: &str, values: impl Iterator<Item = f64> + Clone) -> Scale {
    let least = values.clone().fold(f64::INFINITY, f64::min);
    let most = values.fold(f64::NEG_INFINITY, f64::max);
    let reach = 5.0 * least.abs().max(most.abs());
    let scale = Scale::number(title).including((least >= 0.0 && least < 0.6 * most).then_some(0.0));
    if least > 0.0 && reach.is_finite() {
        scale.within(-reach, reach)
    } else {
        scale
    }
}

pub fn add_fit_correlations(page: &mut Page, fit: &Fit) {
    let mut among = fit.estimated_parameters();
    let total = among.len();
    if total > MOST_CORRELATED {
        let sizes = arrays(fit.model(), &fit.estimates)
            .flat_map(|(_, cells)| cells.iter().map(|_| cells.len()));
        let sizes: Vec<_> = sizes.collect();
        among.sort_by_key(|&at| sizes[at]);
        among.truncate(MOST_CORRELATED);
    }
    let names: Vec<_> = among.iter().map(|&at| fit.estimates[at].label()).collect();
    let scope = match total > MOST_CORRELATED {
        true => format!(
            "Among {MOST_CORRELATED} of the {total} parameters, taken from the shortest arrays."
        ),
        false => String::new(),
    };
    add_correlations(page, &names, &fit.correlation(&among), &scope);
}

/// The whole matrix if it is small, and otherwise the strongest pairs.
pub fn add_correlations(
    page: &mut Page,
    names: &[String],
    correlation: &DMatrix<f64>,
    scope: &str,
) {
    if names.len() < 2 {
        return;
    }
    page.section("Correlations");
    page.remark(scope);
    if names.len() <= LARGEST_MATRIX {
        let headers: Vec<_> = names.iter().map(|name| format!(">{name}")).collect();
        let headers: Vec<_> = [""]
            .into_iter()
            .chain(headers.iter().map(String::as_str))
            .collect();
        let row = |row: usize| {
            let cell = |column| {
                if column < row {
                    fixed(correlation[(row, column)], 2)
                } else {
                    String::new()
                }
            };
            [names[row].clone()]
                .into_iter()
                .chain((0..names.len()).map(cell))
                .collect()
        };
        return page.table(&headers, (1..names.len()).map(row));
    }
    let pairs = (0..names.len())
        .flat_map(|first| (first + 1..names.len()).map(move |second| (first, second)));
    let mut pairs: Vec<_> = pairs
        .filter(|&pair| correlation[pair].is_finite())
        .collect();
    pairs.sort_by(|&a, &b| correlation[b].abs().total_cmp(&correlation[a].abs()));
    page.paragraph(&format!("The strongest of {}.", count(pairs.len(), "pair")));
    let row = |&pair: &(usize, usize)| {
        vec![
            names[pair.0].clone(),
            names[pair.1].clone(),
            fixed(correlation[pair], 3),
        ]
    };
    page.table(
        &["Parameter", "With", ">Correlation"],
        pairs.iter().take(MOST_PAIRS).map(row),
    );
}
