//! What the draws say of each quantity, and whether they can be trusted.

use rayon::prelude::*;
use serde::Serialize;

use super::convergence::{Convergence, Diagnostician};
use super::{Posterior, warnings};
use crate::diagnostic::Diagnostic;
use crate::estimate::{Kind, Output};
use crate::math::Spread;
use crate::model::Member;
use crate::words::list;

/// Among hundreds of quantities chance alone can pass the first, so only the second is a failure.
const DOUBTFUL_RHAT: f64 = 1.01;
const FAILING_RHAT: f64 = 1.05;
/// With fewer, R-hat and the effective size are themselves unreliable.
const LEAST_EFFECTIVE_DRAWS_PER_CHAIN: f64 = 100.0;
const FAILING_SHARE_DIVERGENT: f64 = 0.002;
const NOTABLE_SHARE_SATURATED: f64 = 0.05;
const MOST_IMPLICATED: usize = 4;

#[derive(Clone, Debug, Serialize)]
pub struct Row {
    pub name: String,
    pub index: Vec<Member>,
    pub kind: Kind,
    #[serde(flatten)]
    pub spread: Spread,
    #[serde(flatten)]
    pub convergence: Convergence,
    /// It depends on no unknown that is sampled.
    #[serde(skip_serializing_if = "std::ops::Not::not")]
    pub fixed: bool,
    /// Draws in which it is not a number, which its summary leaves out.
    #[serde(skip)]
    undefined: usize,
    /// Where divergent draws lie, on average: from -1, below every draw, to 1, above them all.
    #[serde(skip)]
    divergence_rank: f64,
}

/// An unknown that is unusually high or low where trajectories diverge.
#[derive(Clone, Debug, Serialize)]
pub struct Implicated {
    pub name: String,
    pub index: Vec<Member>,
    /// Its average place among the draws there, from 0 to 100.
    pub percentile: f64,
}

pub struct Summary {
    /// One for each column.
    pub rows: Vec<Row>,
    pub divergences: usize,
    pub implicated: Vec<Implicated>,
    pub problems: Vec<Diagnostic>,
    pub trusted: bool,
}

impl Summary {
    pub fn new(posterior: &Posterior) -> Self {
        let lengths: Vec<_> = posterior
            .chains
            .iter()
            .map(|chain| chain.draws.len())
            .collect();
        let diagnostician = Diagnostician::new(&lengths);
        let columns = posterior.columns().into_par_iter().enumerate();
        let mut summary = Self {
            rows: columns
                .map(|(at, column)| Row::new(posterior, &diagnostician, column, at))
                .collect(),
            divergences: posterior.chains.iter().map(|chain| chain.divergences).sum(),
            implicated: Vec::new(),
            problems: warnings::of_model(&posterior.model),
            trusted: true,
        };
        summary.judge_mixing(posterior);
        summary.judge_trajectories(posterior);
        summary
    }

    fn note(&mut self, problem: Diagnostic, fails: bool) {
        self.problems.push(problem);
        self.trusted &= !fails;
    }

    /// The rows whose badness is above the limit, worst first.
    fn worst(&self, limit: f64, badness: impl Fn(&Row) -> f64) -> Vec<(usize, f64)> {
        let scored = self.rows.iter().map(badness).enumerate();
        let mut found: Vec<_> = scored.filter(|(_, badness)| *badness > limit).collect();
        found.sort_by(|a, b| b.1.total_cmp(&a.1));
        found
    }

    fn judge_mixing(&mut self, posterior: &Posterior) {
        let columns = posterior.columns();
        let warning = |code, message: &str, rows: &[(usize, f64)], figure: fn(f64) -> String| {
            let named = |&(at, value): &(usize, f64)| {
                format!("`{}` ({})", columns[at].label(), figure(value))
            };
            let message = format!("{message} for {}", list(rows.iter().map(named)));
            Diagnostic::warning(code, message).at(&columns[rows[0].0].quantity.span, "")
        };
        let unmixed = self.worst(DOUBTFUL_RHAT, |row| row.convergence.rhat);
        if let Some(&(_, rhat)) = unmixed.first() {
            let message = format!("the chains disagree: R-hat is above {DOUBTFUL_RHAT}");
            let problem = warning("high_rhat", &message, &unmixed, |rhat| format!("{rhat:.3}"));
            let help = "raise --draws and --warmup; if that does not cure it, look for several modes, \
                or for unknowns that neither data nor priors determine";
            self.note(problem.help(help), rhat > FAILING_RHAT);
        }
        let least = LEAST_EFFECTIVE_DRAWS_PER_CHAIN * posterior.chains.len() as f64;
        let scarce = self.worst(-least, |row| {
            -row.convergence.ess_bulk.min(row.convergence.ess_tail)
        });
        if let Some(&(_, fewest)) = scarce.first() {
            let message = format!("there are fewer than {least} effective draws");
            let problem = warning("low_ess", &message, &scarce, |size| format!("{:.0}", -size));
            let enough =
                (1.5 * least / -fewest * posterior.settings.draws as f64 / 500.0).ceil() * 500.0;
            self.note(problem.help(format!("try `--draws {enough}`")), true);
        }
        let is_sampled = |row: &&Row| row.kind != Kind::Report && !row.fixed;
        if self
            .rows
            .iter()
            .filter(is_sampled)
            .any(|row| row.convergence.rhat.is_nan())
        {
            let message = "the chains are too short to judge, or did not move";
            let problem = Diagnostic::warning("no_diagnostics", message);
            self.note(problem.help("raise --draws and --warmup"), true);
        }
        let undefined = self.worst(0.0, |row| row.undefined as f64);
        if !undefined.is_empty() {
            let message = "some draws are not numbers";
            let problem = warning("non_finite_report", message, &undefined, |count| {
                count.to_string()
            });
            self.note(
                problem.help("each is summarised over its other draws"),
                false,
            );
        }
    }

    fn judge_trajectories(&mut self, posterior: &Posterior) {
        let iterations: usize = posterior.chains.iter().map(|chain| chain.iterations).sum();
        if self.divergences > 0 {
            let problem = self.implicate(posterior, iterations);
            self.note(
                problem,
                self.divergences as f64 > FAILING_SHARE_DIVERGENT * iterations as f64,
            );
        }
        let saturated: usize = posterior.chains.iter().map(|chain| chain.saturated).sum();
        if saturated as f64 > NOTABLE_SHARE_SATURATED * iterations as f64 {
            let depth = posterior.settings.max_depth;
            let message = format!(
                "{saturated} of {iterations} trajectories reached the greatest depth, {depth}"
            );
            let help = "this costs time but adds no bias; it often means that some unknowns are nearly confounded";
            self.note(Diagnostic::warning("max_depth", message).help(help), false);
        }
    }

    fn implicate(&mut self, posterior: &Posterior, iterations: usize) -> Diagnostic {
        let strength = |row: &Row| {
            if row.kind == Kind::Report || row.fixed {
                0.0
            } else {
                row.divergence_rank.abs()
            }
        };
        let columns = posterior.columns();
        let suspects = self.worst(0.0, strength);
        let notable = suspects
            .iter()
            .take_while(|each| each.1 >= 0.7 * suspects[0].1);
        let mut places = Vec::new();
        for &(at, _) in notable.take(MOST_IMPLICATED) {
            let (row, column) = (&self.rows[at], &columns[at]);
            let side = if row.divergence_rank < 0.0 {
                "low"
            } else {
                "high"
            };
            places.push(format!("`{}` is {side}", column.label()));
            self.implicated.push(Implicated {
                name: row.name.clone(),
                index: row.index.clone(),
                percentile: 50.0 * (row.divergence_rank + 1.0),
            });
        }
        let mut message = format!("{} of {iterations} trajectories diverged", self.divergences);
        if !places.is_empty() {
            message += &format!(", typically where {}", list(places));
        }
        let problem = Diagnostic::warning("divergences", message).help(
            "the draws may miss that region; try `--target-accept 0.95`, and if a standard deviation \
            is low there, write its effects as that standard deviation times standard normal ones",
        );
        match suspects.first() {
            Some(&(at, _)) => problem.at(&columns[at].quantity.span, ""),
            None => problem,
        }
    }
}

impl Row {
    fn new(
        posterior: &Posterior,
        diagnostician: &Diagnostician,
        column: Output,
        at: usize,
    ) -> Self {
        let mut draws = posterior.column(at);
        let mut convergence = diagnostician.diagnose(&mut draws);
        draws.retain(|draw| !draw.is_nan());
        let spread = Spread::of_sorted(&draws);
        // A total of shares, say, varies only by rounding, and that need not mix.
        if column.kind == Kind::Report && spread.sd <= 1e-14 * spread.mean.abs() {
            convergence = Convergence::UNKNOWN;
        }
        let places = posterior
            .chains
            .iter()
            .flat_map(|chain| &chain.at_divergences);
        let rank = |values: &Vec<f64>| draws.partition_point(|&draw| draw < values[at]) as f64;
        let mean_rank = places.clone().map(rank).sum::<f64>() / places.count() as f64;
        Self {
            name: column.quantity.name.clone(),
            index: column.quantity.cells.index(column.cell),
            kind: column.kind,
            spread,
            convergence,
            fixed: !posterior.model.graph.varies(column.node()),
            undefined: posterior.draws() - draws.len(),
            divergence_rank: 2.0 * mean_rank / draws.len() as f64 - 1.0,
        }
    }
}
