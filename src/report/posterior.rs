//! The section on a posterior: its table, and trace and rank plots.

use nalgebra::DMatrix;

use super::basis::{Basis, Spreads, number, rows};
use super::correlations;
use super::draws::{add_report_plots, columns, leading};
use super::page::{Page, figure};
use super::plot::{COLOURS, GREY, Mark, Plot, Scale};
use crate::diagnostic::Diagnostic;
use crate::estimate::{Estimate, Kind};
use crate::math::mean_and_variance;
use crate::sample::HEAVY_TAIL_NOTE;
use crate::store::draws::{DRAWS_FILE, SavedDraws};
use crate::store::saved::Saved;
use crate::words::{count, fixed};

const MOST_TRACED: usize = 8;
const MOST_CHAINS: usize = 12;
const MOST_CORRELATED: usize = 40;
const RANK_BINS: usize = 20;

pub fn add(page: &mut Page, basis: &Basis, sample: &Saved) -> Result<(), Diagnostic> {
    let spreads = Spreads::read(sample)?;
    let mut cells = leading(basis);
    let rhat = |each: &Estimate| spreads.of(each).and_then(|row| row.rhat).unwrap_or(0.0);
    let worst = basis
        .estimates
        .iter()
        .max_by(|a, b| rhat(a).total_cmp(&rhat(b)));
    let parameters = cells.iter().filter(|each| each.kind == Kind::Param);
    let saved = SavedDraws::at(&sample.path.with_file_name(DRAWS_FILE))?.headers()?;
    let mut names: Vec<_> = parameters
        .map(|each| each.label())
        .filter(|label| saved.contains(label))
        .take(MOST_CORRELATED)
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
        correlations::add(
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
        let mark = if row.heavy_tailed { "*" } else { "" };
        let moments =
            [row.mean, row.sd].map(|x| format!("{mark}{}", figure(x.unwrap_or(f64::NAN), 4)));
        let figures = [lower, row.quantile("0.5"), upper];
        let mixing = [(row.rhat, 3), (row.ess_bulk, 0)]
            .map(|(x, digits)| x.map_or(String::new(), |x| fixed(x, digits)));
        Some(
            [each.label()]
                .into_iter()
                .chain(moments)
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
    if cells
        .iter()
        .filter_map(|each| spreads.of(each))
        .any(|row| row.heavy_tailed)
    {
        page.remark(HEAVY_TAIL_NOTE);
    }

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
                   line on the right. The quantity with the largest R-hat is among those shown, if it was saved.";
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
        .take(MOST_CHAINS)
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
