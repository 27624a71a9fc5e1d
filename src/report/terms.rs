//! Observed against fitted, and the residuals, term by term.

use std::collections::BTreeMap;

use super::basis::Basis;
use super::page::{Page, across, of_total};
use super::plot::{BLUE, GREY, INK, Mark, Plot, Scale};
use super::series::{Series, Split, line, scale};
use crate::distribution::Family;
use crate::estimate::{Residual, ResidualCheck, TermValue};
use crate::math::normal_quantile;
use crate::model::{Axis, Term};
use crate::words::{chance, fixed, if_any, objective, only_if, row, significant, whole};

const MOST_PANELS: usize = 18;
const MOST_COMPOSITIONS: usize = 6;
/// A longer dimension that is not time numbers records, and its order means nothing.
const LONGEST_ORDERED: usize = 120;
const MOST_BUBBLE_COLUMNS: usize = 100;
const MOST_BUBBLE_ROWS: usize = 60;
const NEGLIGIBLE: f64 = 1e-9;
const RESIDUAL: &str = "standardised residual";

pub fn add(page: &mut Page, basis: &Basis) {
    page.section("Fit to the data");
    let headers = [
        "Term",
        "Kind",
        "Distribution",
        ">Count",
        ">Missing",
        ">Value",
        ">RMSE",
        ">Lag-1 correlation",
        ">Runs test p",
    ];
    let terms = basis.terms.iter().zip(&basis.model.terms);
    let rows = terms.map(|(row, term)| {
        let check = basis.checks.iter().find(|check| check.term == row.name);
        let [count, skipped, value, rmse, runs] = term_figures(row, check);
        let lag1 = check.and_then(|check| check.lag1);
        let lag1 = lag1.map_or(String::new(), |r| fixed(r, 2));
        let family = term.family.map_or("", Family::name);
        row![row.name, row.kind, family; [count, skipped, value, rmse, lag1, runs]]
    });
    let mut rows: Vec<_> = rows.collect();
    let kinds = ["observe", "process", "prior", "penalty"];
    rows.sort_by_key(|row| kinds.iter().position(|kind| *kind == row[1]));
    page.table(&headers, rows);
    page.remark(match &basis.fit {
        _ if basis.residuals.is_empty() => {
            "This model has no `observe` statement, so there are no fitted values to plot."
        }
        None => "Values, fitted values and residuals are at the posterior median of each unknown.",
        Some(_) => {
            "Value is the term's part of the objective. RMSE is on the term's own scale, which for a \
             lognormal is logs. A runs test below 0.05 means that residuals of one sign come in streaks."
        }
    });
    if basis.model.terms.iter().any(Term::is_least_squares) {
        page.remark("Least squares states no variance, so its residuals are divided by their root mean square.");
    }
    if basis.model.has_random_effects() && !basis.residuals.is_empty() {
        page.remark(
            "Fitted values are taken with the random effects at their estimates. Those follow the data, so a term \
             that holds them shows only one-step-ahead residuals, once `redd residuals` has saved some.",
        );
    }
    for residuals in basis.residuals.chunk_by(|a, b| a.term == b.term) {
        let term = &basis.model.terms[residuals[0].term as usize];
        page.heading(&term.name);
        page.paragraph(&term.description);
        let mut residuals = residuals.to_vec();
        if term.is_least_squares() {
            let squares: f64 = residuals.iter().map(|each| each.standardised.powi(2)).sum();
            let size = (squares / residuals.len() as f64).sqrt();
            for each in &mut residuals {
                each.standardised /= size.max(f64::MIN_POSITIVE);
            }
        }
        let plots = TermPlots {
            term,
            residuals: &residuals,
            axes: Residual::axes(term).collect(),
        };
        match term.along.is_some() && !term.family.is_some_and(Family::is_gaussian_vector) {
            true => plots.add_compositions(page),
            false => plots.add_series(page),
        }
    }
}

struct TermPlots<'a> {
    term: &'a Term,
    residuals: &'a [Residual],
    axes: Vec<&'a Axis>,
}

impl TermPlots<'_> {
    fn has_residuals(&self) -> bool {
        self.residuals
            .iter()
            .any(|each| !each.standardised.is_nan())
    }

    fn add_series(&self, page: &mut Page) {
        let name = &self.term.name;
        let ordered = |axis: &&Axis| {
            axis.time || (axis.labels.is_none() && axis.keys.len() <= LONGEST_ORDERED)
        };
        let keys = |each: &Residual| each.keys(self.term).collect();
        let has_order = self.axes.iter().any(ordered);
        let split = has_order.then(|| Split::new(&self.axes, self.residuals.iter().map(keys)));
        let Some(split) = split.flatten().filter(|split| ordered(&split.along)) else {
            let plots = [self.scatter(), self.against_fitted(), self.quantiles()];
            let caption = "If the model is right, points lie evenly about each dashed line.";
            return page.figure(
                "fit",
                &plots[..if self.has_residuals() { 3 } else { 1 }],
                3,
                caption,
            );
        };
        let panel = |series: &Series| {
            let observed = series.points(|cell| self.residuals[cell].observed);
            let fitted = series.points(|cell| self.residuals[cell].fitted);
            let positive = observed.iter().all(|point| point.1 >= 0.0);
            let amount = positive && self.term.family != Some(Family::Normal);
            // Rounding error about a row of zeros must not fill the plot.
            let nil = fitted.iter().all(|point| point.1.abs() < NEGLIGIBLE)
                && observed.iter().all(|point| point.1 == 0.0);
            let y = Scale::number("observed and fitted")
                .including(amount.then_some(0.0))
                .including(nil.then_some(1.0));
            Plot::new(series.title(name), split.scale(), y)
                .with(line(&fitted, split.along), BLUE)
                .with(Mark::Points(observed), INK)
        };
        let mut panels: Vec<_> = split.series.iter().take(MOST_PANELS).map(panel).collect();
        let shown = of_total(panels.len(), split.series.len());
        let caption = format!("Observed (black points) and fitted (blue).{shown}");
        if !self.has_residuals() {
            return page.figure("fit", &panels, across(panels.len()), &caption);
        }
        let scattered = "Residuals should lie evenly about the dashed lines, and mostly within ±2.";
        if let [series] = &split.series[..] {
            let points = series.points(|cell| self.residuals[cell].standardised);
            let title = format!("{name}: residuals by {}", split.along.name);
            panels.push(residual_plot(title, split.scale(), points));
            panels.push(self.quantiles());
            return page.figure("fit", &panels, 3, &format!("{caption} {scattered}"));
        }
        page.figure("fit", &panels, across(panels.len()), &caption);
        let rows = &split.series[..split.series.len().min(MOST_BUBBLE_ROWS)];
        let labels = Scale::labels("", rows.iter().map(|row| row.label.clone()).collect());
        let cells = rows.iter().enumerate().flat_map(|(row, series)| {
            let points = series.points(|cell| self.residuals[cell].standardised);
            let bubble = move |(x, residual)| (x, row as f64, residual);
            points.into_iter().map(bubble)
        });
        add_bubbles(page, name, [scale(split.along), labels], cells.collect());
        page.remark(of_total(rows.len(), split.series.len()).trim());
        let plots = [self.against_fitted(), self.quantiles()];
        page.figure("fit", &plots, 2, scattered);
    }

    fn add_compositions(&self, page: &mut Page) {
        let Some((&bins, outer)) = self.axes.split_last() else {
            return;
        };
        let is_one_sample = |a: &Residual, b: &Residual| a.statement == b.statement;
        let samples: Vec<_> = self.residuals.chunk_by(is_one_sample).collect();
        let keys = |cells: &&[Residual]| cells[0].keys(self.term).take(outer.len()).collect();
        let Some(split) = Split::new(outer, samples.iter().map(keys)) else {
            let plot = self.pooled(self.term.name.clone(), bins, &samples);
            let caption = "Observed (grey) and fitted (blue) proportions.";
            return page.figure("fit", &[plot], 2, caption);
        };
        for series in split.series.iter().take(MOST_COMPOSITIONS) {
            let title = series.title(&self.term.name);
            let own: Vec<_> = series.cells.iter().map(|cell| samples[cell.1]).collect();
            let mut plots = vec![self.pooled(format!("{title}, pooled"), bins, &own)];
            if bins.labels.is_none() && split.along.labels.is_none() {
                let mean = |amount: fn(&Residual) -> f64| {
                    series.points(|sample| {
                        let cells = samples[sample].iter();
                        let moments = cells.clone().map(|each| self.bin(each) * amount(each));
                        let keys_per_unit = bins.units.map_or(1.0, |units| units.keys_per_unit);
                        moments.sum::<f64>() / cells.map(amount).sum::<f64>() / keys_per_unit
                    })
                };
                let y = Scale::number(&format!("mean {}", bins.name));
                let plot = Plot::new(format!("{title}, mean {}", bins.name), split.scale(), y)
                    .with(line(&mean(|each| each.fitted), split.along), BLUE)
                    .with(Mark::Points(mean(|each| each.observed)), INK);
                plots.push(plot);
            }
            let caption = "Observed (grey bars, black points) and fitted (blue).";
            page.figure("fit", &plots, 2, caption);
            let cells = series.cells.iter().flat_map(|&(key, sample)| {
                let cells = samples[sample].iter();
                cells.map(move |each| (key as f64, self.bin(each), each.standardised))
            });
            let scales = [scale(split.along), scale(bins)];
            add_bubbles(page, &title, scales, cells.collect());
        }
        page.remark(of_total(MOST_COMPOSITIONS, split.series.len()).trim());
    }

    fn bin(&self, residual: &Residual) -> f64 {
        residual.keys(self.term).last().unwrap_or(0) as f64
    }

    /// The proportions in each bin, over all these samples.
    fn pooled(&self, title: String, bins: &Axis, samples: &[&[Residual]]) -> Plot {
        let (mut sums, mut total) = (BTreeMap::<i64, (f64, f64)>::new(), 0.0);
        for each in samples.iter().copied().flatten() {
            let sum = sums.entry(self.bin(each) as i64).or_default();
            *sum = (sum.0 + each.observed, sum.1 + each.fitted);
            total += each.observed;
        }
        let share = |(&bin, sum): (&i64, &(f64, f64))| (bin as f64, sum.0 / total, sum.1 / total);
        let shares = || sums.iter().map(share);
        let steps = shares().zip(shares().skip(1)).map(|(a, b)| b.0 - a.0);
        let half = 0.42 * steps.reduce(f64::min).unwrap_or(1.0);
        let observed = shares().map(|(bin, share, _)| (bin - half, bin + half, share));
        let fitted: Vec<_> = shares().map(|(bin, _, share)| (bin, share)).collect();
        let line = only_if(bins.labels.is_none(), fitted.clone());
        Plot::new(title, scale(bins), Scale::number("proportion"))
            .with(Mark::Columns(observed.collect()), GREY)
            .with(Mark::Line(line), BLUE)
            .with(Mark::Points(fitted), BLUE)
    }

    fn scatter(&self) -> Plot {
        let point = |each: &Residual| (each.fitted, each.observed);
        let points = self.residuals.iter().map(point).collect();
        let title = format!("{}: observed and fitted", self.term.name);
        diagonal_plot(title, ["fitted", "observed"], points)
    }

    fn against_fitted(&self) -> Plot {
        let point = |each: &Residual| (each.fitted, each.standardised);
        let points = self.residuals.iter().map(point).collect();
        let title = format!("{}: residuals by fitted value", self.term.name);
        residual_plot(title, Scale::number("fitted"), points)
    }

    fn quantiles(&self) -> Plot {
        let residuals = self.residuals.iter().map(|each| each.standardised);
        let mut sorted: Vec<_> = residuals.filter(|each| each.is_finite()).collect();
        sorted.sort_unstable_by(f64::total_cmp);
        let expected = |rank: usize| normal_quantile((rank as f64 + 0.5) / sorted.len() as f64);
        let points = (0..sorted.len()).map(|rank| (expected(rank), sorted[rank]));
        let title = format!("{}: normal quantiles", self.term.name);
        diagonal_plot(title, ["expected if normal", RESIDUAL], points.collect())
    }
}

fn residual_plot(title: String, x: Scale, points: Vec<(f64, f64)>) -> Plot {
    Plot::new(title, x, Scale::number(RESIDUAL).including([-2.0, 2.0]))
        .with(Mark::Across(0.0), GREY)
        .with(Mark::Points(points), INK)
}

/// With the line y = x, over the points' range of x.
fn diagonal_plot(title: String, [x, y]: [&str; 2], points: Vec<(f64, f64)>) -> Plot {
    let values = || points.iter().map(|point| point.0).filter(|x| x.is_finite());
    let ends = [values().reduce(f64::min), values().reduce(f64::max)];
    let diagonal = ends.into_iter().flatten().map(|x| (x, x));
    Plot::new(title, Scale::number(x), Scale::number(y))
        .with(Mark::Dashed(diagonal.collect()), GREY)
        .with(Mark::Points(points), INK)
}

fn add_bubbles(page: &mut Page, title: &str, [x, y]: [Scale; 2], mut cells: Vec<(f64, f64, f64)>) {
    cells.retain(|cell| !cell.2.is_nan());
    if cells.is_empty() {
        return;
    }
    let mut columns: Vec<_> = cells.iter().map(|cell| cell.0 as i64).collect();
    columns.sort_unstable();
    columns.dedup();
    let mut caption =
        "Standardised residuals: solid blue where more was observed than fitted, and \
                       hollow red where less. Area shows size."
            .to_owned();
    if let Some(cut @ 1..) = columns.len().checked_sub(MOST_BUBBLE_COLUMNS) {
        cells.retain(|cell| cell.0 as i64 >= columns[cut]);
        let all = columns.len();
        caption += &format!(" The last {MOST_BUBBLE_COLUMNS} of {all} columns are shown.");
    }
    let plot = Plot::new(format!("{title}, residuals"), x, y).with(Mark::Bubbles(cells), BLUE);
    page.figure("fit", &[plot], 1, &caption);
}

/// A term's count, skipped count, value, RMSE and runs test, blank where it has none.
pub fn term_figures(term: &TermValue, check: Option<&ResidualCheck>) -> [String; 5] {
    let runs = check.and_then(|check| check.runs_p);
    [
        whole(term.count),
        if_any(term.skipped),
        objective(term.value),
        check.map_or(String::new(), |check| significant(check.rmse, 3)),
        runs.map_or(String::new(), chance),
    ]
}
