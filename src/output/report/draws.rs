//! The sections made from draws: the posterior's, and the bootstrap's.

use nalgebra::DMatrix;

use super::basis::{Basis, Spread, Spreads, number, rows};
use super::page::{Page, across};
use super::quantities::{add_correlations, add_plots, figure};
use crate::diagnostic::Diagnostic;
use crate::estimate::{Estimate, Kind};
use crate::math::{mean_and_variance, quantile};
use crate::output::bootstrap::percent;
use crate::output::draws::SavedDraws;
use crate::output::estimates::arrays;
use crate::output::plot::{BLUE, COLOURS, GREY, INK, Mark, Plot, Scale};
use crate::output::sample::DRAWS_FILE;
use crate::output::saved::Saved;
use crate::output::text::{count, fixed};

const MOST_TRACED: usize = 8;
const MOST_HISTOGRAMS: usize = 9;
const MOST_CORRELATED: usize = 40;
const MOST_ARRAYS: usize = 4;
const RANK_BINS: usize = 20;
const HISTOGRAM_BINS: usize = 30;
const NAN: f64 = f64::NAN;

/// The values of these columns in a file beside a saved result. One that it lacks is empty.
fn columns(saved: &Saved, file: &str, names: &[String]) -> Result<Vec<Vec<f64>>, Diagnostic> {
    let draws = SavedDraws::at(&saved.path.with_file_name(file))?;
    let headers = draws.headers()?;
    let places: Vec<_> = names
        .iter()
        .map(|name| headers.iter().position(|each| each == name))
        .collect();
    let present: Vec<_> = places.iter().flatten().copied().collect();
    let mut found = draws.columns(&present)?.into_iter();
    Ok(places
        .iter()
        .map(|place| place.and_then(|_| found.next()).unwrap_or_default())
        .collect())
}

/// The cells that vary, from the shortest arrays, since single numbers are what readers look for.
fn leading(basis: &Basis, longest: usize) -> Vec<&Estimate> {
    let mut arrays: Vec<_> = arrays(&basis.model, &basis.estimates)
        .map(|array| array.1)
        .collect();
    arrays.sort_by_key(|cells| cells.len());
    let short = arrays
        .into_iter()
        .enumerate()
        .filter(|(at, cells)| *at == 0 || cells.len() <= longest);
    short
        .flat_map(|(_, cells)| cells)
        .filter(|each| !each.fixed)
        .collect()
}

/// The reports that are arrays, with the spread of the draws about each cell.
fn add_report_plots(page: &mut Page, name: &str, basis: &Basis, spreads: &Spreads, caption: &str) {
    let is_series =
        |(_, cells): &(_, &[Estimate])| cells.len() > 3 && cells[0].kind == Kind::Report;
    for (quantity, cells) in arrays(&basis.model, &basis.estimates)
        .filter(is_series)
        .take(MOST_ARRAYS)
    {
        let interval = |row: &Spread| (row.quantile("0.5"), row.interval().0, row.interval().1);
        let intervals: Vec<_> = cells
            .iter()
            .map(|each| spreads.of(each).map_or((NAN, NAN, NAN), interval))
            .collect();
        add_plots(page, name, quantity, &intervals, caption);
    }
}

pub fn add_posterior(page: &mut Page, basis: &Basis, sample: &Saved) -> Result<(), Diagnostic> {
    let spreads = Spreads::read(sample)?;
    let mut cells = leading(basis, 6);
    let rhat = |each: &Estimate| spreads.of(each).and_then(|row| row.rhat).unwrap_or(0.0);
    let worst = basis
        .estimates
        .iter()
        .max_by(|a, b| rhat(a).total_cmp(&rhat(b)));
    let parameters = cells.iter().filter(|each| each.kind == Kind::Param);
    let mut names: Vec<_> = parameters
        .take(MOST_CORRELATED)
        .map(|each| each.label())
        .collect();
    let correlated = names.len();
    if let Some(worst) = worst.filter(|worst| cells.iter().all(|each| !std::ptr::eq(*each, *worst)))
    {
        cells.push(worst);
    }
    names.extend([
        worst.map_or(String::new(), Estimate::label),
        ".chain".into(),
    ]);
    let values = columns(sample, DRAWS_FILE, &names)?;

    if basis.fit.is_none() {
        let scope = "Among the draws of the parameters that are single numbers or short arrays.";
        add_correlations(
            page,
            &names[..correlated],
            &correlation(&values[..correlated]),
            scope,
        );
    }
    page.section("Posterior");
    page.paragraph(&format!("{}.", sample_sizes(sample)));
    let row = |each: &&Estimate| {
        let row = spreads.of(each)?;
        let (lower, upper) = row.interval();
        let figures = [
            row.mean.unwrap_or(NAN),
            row.sd.unwrap_or(NAN),
            lower,
            row.quantile("0.5"),
            upper,
        ];
        let mixing = [(row.rhat, 3), (row.ess_bulk, 0)]
            .map(|(x, digits)| x.map_or(String::new(), |x| fixed(x, digits)));
        Some(
            [each.label()]
                .into_iter()
                .chain(figures.map(|x| figure(x, 4)))
                .chain(mixing)
                .collect(),
        )
    };
    let headers = [
        "",
        ">Mean",
        ">Std. deviation",
        ">2.5%",
        ">Median",
        ">97.5%",
        ">R-hat",
        ">Effective draws",
    ];
    page.table(&headers, cells.iter().filter_map(row));

    let mut traced: Vec<_> = (0..correlated.min(MOST_TRACED - 1)).collect();
    if traced.iter().all(|&at| names[at] != names[correlated]) {
        traced.push(correlated);
    }
    let chains = &values[correlated + 1];
    let complete = traced
        .into_iter()
        .filter(|&at| !chains.is_empty() && values[at].len() == chains.len());
    let plots: Vec<_> = complete
        .flat_map(|at| trace_and_ranks(&names[at], &values[at], chains))
        .collect();
    let caption = "A colour for each chain. Chains that mix overlap on the left, and stay near the dashed \
                   line on the right. The quantity with the largest R-hat is among those shown.";
    page.figure("posterior", &plots, 2, caption);
    if basis.fit.is_some() {
        add_report_plots(
            page,
            "posterior",
            basis,
            &spreads,
            "Posterior median and 95% credible interval.",
        );
    }
    Ok(())
}

pub fn sample_sizes(sample: &Saved) -> String {
    let tally = |field: &str, noun| count(number(&sample.json[field]) as usize, noun);
    let chains = count(rows(&sample.json["chains"]).len(), "chain");
    format!(
        "{} from {chains}, with {}",
        tally("draws", "draw"),
        tally("divergences", "divergence")
    )
}

fn correlation(columns: &[Vec<f64>]) -> DMatrix<f64> {
    let standardise = |values: &Vec<f64>| {
        let (mean, variance) = mean_and_variance(values);
        let size = (variance * (values.len() as f64 - 1.0)).sqrt();
        values
            .iter()
            .map(|value| (value - mean) / size)
            .collect::<Vec<_>>()
    };
    let scores: Vec<_> = columns.iter().map(standardise).collect();
    let product = |a: usize, b: usize| scores[a].iter().zip(&scores[b]).map(|(x, y)| x * y).sum();
    DMatrix::from_fn(columns.len(), columns.len(), product)
}

fn trace_and_ranks(name: &str, values: &[f64], chains: &[f64]) -> [Plot; 2] {
    let mut order: Vec<_> = (0..values.len()).collect();
    order.sort_by(|&a, &b| values[a].total_cmp(&values[b]));
    let mut bins = vec![0; values.len()];
    for (rank, &draw) in order.iter().enumerate() {
        bins[draw] = rank * RANK_BINS / values.len();
    }
    let mut trace = Plot::new(
        format!("{name}: trace"),
        Scale::whole("iteration"),
        Scale::number(name),
    );
    let share = Scale::number("share of the chain (%)").including([0.0, 10.0]);
    let mut ranks = Plot::new(
        format!("{name}: ranks"),
        Scale::number("rank among all draws (%)"),
        share,
    )
    .with(Mark::Across(100.0 / RANK_BINS as f64), GREY);
    let mut first = 0;
    for (chain, colour) in chains
        .chunk_by(|a, b| a == b)
        .zip(COLOURS.into_iter().cycle())
        .take(12)
    {
        let own = first..first + chain.len();
        first = own.end;
        let points = values[own.clone()]
            .iter()
            .enumerate()
            .map(|(at, &value)| (at as f64 + 1.0, value));
        trace = trace.with(Mark::Hairline(points.collect()), colour);
        let mut counts = [0.0; RANK_BINS];
        bins[own]
            .iter()
            .for_each(|&bin| counts[bin] += 100.0 / chain.len() as f64);
        let edge = |bin: usize| (100 * bin / RANK_BINS) as f64;
        let steps =
            (0..RANK_BINS).flat_map(|bin| [(edge(bin), counts[bin]), (edge(bin + 1), counts[bin])]);
        ranks = ranks.with(Mark::Line(steps.collect()), colour);
    }
    [trace, ranks]
}

pub fn add_bootstrap(page: &mut Page, basis: &Basis, bootstrap: &Saved) -> Result<(), Diagnostic> {
    let spreads = Spreads::read(bootstrap)?;
    let cells = leading(basis, 6);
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
        let [value, lower, upper] = [estimate, lower, upper].map(|x| figure(x, 4));
        let (bias, cv) = (
            percent(mean / estimate - 1.0),
            percent(row.sd? / mean.abs()),
        );
        Some(vec![
            each.label(),
            value,
            figure(mean, 4),
            bias,
            cv,
            lower,
            upper,
        ])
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
    add_report_plots(
        page,
        "bootstrap",
        basis,
        &spreads,
        "Median and central 95% of the replicates.",
    );
    Ok(())
}

fn histogram(name: &str, estimate: f64, mut values: Vec<f64>) -> Option<Plot> {
    values.retain(|value| value.is_finite());
    values.sort_unstable_by(f64::total_cmp);
    values.first()?;
    let (lower, upper) = (quantile(&values, 0.005), quantile(&values, 0.995));
    let width = Some((upper - lower) / HISTOGRAM_BINS as f64).filter(|width| *width > 0.0)?;
    let mut counts = [0.0; HISTOGRAM_BINS];
    for value in values
        .iter()
        .filter(|value| (lower..=upper).contains(*value))
    {
        counts[(((value - lower) / width) as usize).min(HISTOGRAM_BINS - 1)] += 1.0;
    }
    let edge = |bin: usize| lower + width * bin as f64;
    let bars = (0..HISTOGRAM_BINS).map(|bin| (edge(bin), edge(bin + 1), counts[bin]));

    let plot = Plot::new(name, Scale::number(name), Scale::number("replicates"));
    Some(
        plot.with(Mark::Columns(bars.collect()), BLUE)
            .with(Mark::Upright(estimate), INK),
    )
}
