//! The results of `redd sample`.

use rayon::prelude::*;
use serde_json::json;

use super::Present;
use super::terminal::{Style, Table, paragraphs};
use crate::command::Conclusion;
use crate::command::sample::Sample;
use crate::estimate::{Output, subscripts};
use crate::sample::{Chain, HEAVY_TAIL_NOTE, Posterior, Row, Summary};
use crate::store::csv::{Csv, Subscripts, dimensions};
use crate::store::document::Document;
use crate::store::draws::DRAWS_FILE;
use crate::store::folder::Folder;
use crate::verdict::Verdict;
use crate::words::{count, fixed, significant};

pub const QUANTILE_HEADERS: [&str; 7] = ["q2.5", "q5", "q25", "q50", "q75", "q95", "q97.5"];
pub const TAIL_HEADERS: [&str; 2] = ["pareto_k", "heavy_tailed"];
const MOST_SHOWN: usize = 24;

impl Present for Sample {
    fn fields(&self, document: Document) -> Document {
        let (posterior, summary) = (&self.posterior, &self.summary);
        let chains = posterior.chains.iter().map(|chain| {
            json!({
                "chain": chain.number,
                "draws": chain.draws.len(),
                "divergences": chain.divergences,
                "at_max_depth": chain.saturated,
                "gradients": chain.gradients,
                "non_centred": chain.non_centred,
            })
        });
        document
            .field("draws", posterior.draws())
            .field("divergences", summary.divergences)
            .rows("implicated", &summary.implicated)
            .rows("chains", chains)
            .rows("estimates", &summary.rows)
    }

    fn add_files(&self, _: &Conclusion, folder: &mut Folder) {
        let (posterior, summary) = (&self.posterior, &self.summary);
        folder.add("sample.csv", estimates(posterior, summary));
        let (columns, save) = (posterior.columns(), &posterior.settings.save);
        let is_saved = |&at: &usize| save.is_empty() || save.contains(&columns[at].quantity.name);
        let saved: Vec<_> = (0..columns.len()).filter(is_saved).collect();
        let labels: Vec<_> = saved.iter().map(|&at| columns[at].label()).collect();
        folder.add(
            DRAWS_FILE,
            by_draw(posterior, &labels, |csv, chain, at| {
                for &column in &saved {
                    csv.number(chain.draws[at].values[column]);
                }
            }),
        );
        let headers = ["lp__", "stepsize__", "n_leapfrog__", "divergent__"].map(String::from);
        folder.add(
            "sampler.csv",
            by_draw(posterior, &headers, |csv, chain, at| {
                let draw = &chain.draws[at];
                csv.number(draw.log_density).number(draw.step_size);
                csv.integer(draw.steps as i64)
                    .integer(draw.divergent.into());
            }),
        );
        if let Some((name, bytes)) = &self.psv {
            folder.add(name, bytes.as_slice());
        }
    }

    fn summary(&self, conclusion: &Conclusion, _: bool) -> String {
        let (posterior, summary) = (&self.posterior, &self.summary);
        let verdict = match conclusion.verdict() {
            Verdict::Converged => Style::Green.on("Converged"),
            Verdict::Interrupted => Style::Yellow.on("Interrupted"),
            Verdict::Unconfirmed => {
                Style::Red.on("Not to be trusted (the template does not confirm it)")
            }
            _ => Style::Red.on("Not converged"),
        };
        let each = || summary.rows.iter().map(|row| row.convergence);
        let heading = format!(
            "{verdict}: {} from {}, {}\nLargest R-hat {}; fewest effective draws {} (bulk), {} (tail)\n",
            count(posterior.draws(), "draw"),
            count(posterior.chains.len(), "chain"),
            count(summary.divergences, "divergence"),
            fixed(each().map(|each| each.rhat).fold(f64::NAN, f64::max), 3),
            fixed(each().map(|each| each.ess_bulk).fold(f64::NAN, f64::min), 0),
            fixed(each().map(|each| each.ess_tail).fold(f64::NAN, f64::min), 0),
        );
        paragraphs([heading, main_rows(posterior, summary)])
    }
}

fn estimates(posterior: &Posterior, summary: &Summary) -> String {
    let outputs = posterior.columns();
    let arrays = outputs.iter().filter(|column| column.cell == 0);
    let columns = Subscripts::of(arrays.map(|column| &column.quantity.cells));
    let after = [
        &["kind", "mean", "sd"][..],
        &QUANTILE_HEADERS,
        &["rhat", "ess_bulk", "ess_tail"],
        &TAIL_HEADERS,
    ];
    let mut csv = columns.csv(&["name", "index"], &after.concat());
    for (column, row) in outputs.iter().zip(&summary.rows) {
        csv.text(&row.name).text(&subscripts(&row.index));
        columns
            .positions(dimensions(&column.quantity.cells))
            .write(&mut csv, &row.index);
        csv.text(row.kind.keyword())
            .number(row.spread.mean)
            .number(row.spread.sd);
        let mixing = [
            row.convergence.rhat,
            row.convergence.ess_bulk,
            row.convergence.ess_tail,
        ];
        for &number in row.spread.quantiles.values().chain(&mixing) {
            csv.number(number);
        }
        csv.number(row.tails.pareto_k).flag(row.tails.heavy_tailed);
    }
    csv.finish()
}

/// A table with a row for each draw, numbered as R's posterior package expects.
fn by_draw(
    posterior: &Posterior,
    headers: &[String],
    write: impl Fn(&mut Csv, &Chain, usize) + Sync,
) -> String {
    const NUMBERS: [&str; 3] = [".chain", ".iteration", ".draw"];
    let part = |(place, chain): (usize, &Chain)| {
        let earlier: usize = posterior.chains[..place]
            .iter()
            .map(|each| each.draws.len())
            .sum();
        let mut rows = Csv::continuation(NUMBERS.len() + headers.len());
        for at in 0..chain.draws.len() {
            for number in [chain.number, at + 1, earlier + at + 1] {
                rows.integer(number as i64);
            }
            write(&mut rows, chain, at);
        }
        rows.finish()
    };
    let parts: Vec<String> = posterior.chains.par_iter().enumerate().map(part).collect();
    let header = Csv::new(
        NUMBERS
            .into_iter()
            .chain(headers.iter().map(String::as_str)),
    );
    parts
        .into_iter()
        .fold(header.finish(), |all, part| all + &part)
}

/// Everything if it fits, and otherwise single numbers before short arrays.
fn main_rows(posterior: &Posterior, summary: &Summary) -> String {
    let outputs = posterior.columns();
    let all = outputs.iter().zip(&summary.rows);
    let varying: Vec<(&Output, &Row)> = all.filter(|(_, row)| !row.fixed).collect();
    let size = |column: &Output| column.quantity.nodes.len();
    let mut sizes: Vec<_> = varying.iter().map(|(column, _)| size(column)).collect();
    sizes.sort_unstable();
    let too_long = sizes
        .get(MOST_SHOWN)
        .map_or(usize::MAX, |&size| size.max(sizes[0] + 1));
    let shown = varying
        .iter()
        .filter(|(column, _)| size(column) < too_long)
        .take(MOST_SHOWN);
    let mut table = Table::new(&[
        "", ">Mean", ">SD", ">2.5%", ">Median", ">97.5%", ">R-hat", ">ESS",
    ]);
    for (
        column,
        Row {
            spread,
            convergence,
            tails,
            ..
        },
    ) in shown.clone()
    {
        let [lower, median, upper] = [0.025, 0.5, 0.975].map(|p| spread.quantile(p));
        let mark = if tails.heavy_tailed { "*" } else { "" };
        let moments =
            [spread.mean, spread.sd].map(|each| format!("{mark}{}", significant(each, 4)));
        let figures = moments
            .into_iter()
            .chain([lower, median, upper].map(|each| significant(each, 4)));
        let mixing = [fixed(convergence.rhat, 3), fixed(convergence.ess_bulk, 0)];
        table.row([column.label()].into_iter().chain(figures).chain(mixing));
    }
    let mut text = table.to_string();
    if let more @ 1.. = varying.len() - shown.clone().count() {
        text += &format!("  and {more} more in sample.csv\n");
    }
    if { shown }.any(|(_, row)| row.tails.heavy_tailed) {
        text += &format!("  {HEAVY_TAIL_NOTE}\n");
    }
    text
}
