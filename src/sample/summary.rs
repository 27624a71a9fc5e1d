//! What the draws say of each quantity, and whether they can be trusted.

use rayon::prelude::*;
use serde::Serialize;

use super::convergence::{Convergence, Diagnostician};
use super::gathering::Gathering;
use super::{Chain, Posterior, TailShape, warnings};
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
/// Fewer divergences can come from one visit to a far tail, which is then judged as a bend.
const FEWEST_GATHERED: usize = 5;
/// Chains enter a tail that bends sharply seldom, and stay long, so a short run overrates its effective draws.
const LEAST_EFFECTIVE_DRAWS_PER_CHAIN_AT_A_BEND: f64 = 400.0;
/// Early estimates of the effective size can be too low by this factor.
const DOUBT_IN_EFFECTIVE_DRAWS: f64 = 4.0;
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
    #[serde(flatten)]
    pub tails: TailShape,
    /// It depends on no unknown that is sampled.
    #[serde(skip_serializing_if = "std::ops::Not::not")]
    pub fixed: bool,
    /// Draws in which it is not a number, which its summary leaves out.
    #[serde(skip)]
    undefined: usize,
    #[serde(skip)]
    divergences: Gathering,
    #[serde(skip)]
    bends: Gathering,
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
    /// How many times as many draws would give enough effective ones. Infinite if more cannot help.
    shortfall: f64,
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
            shortfall: 1.0,
        };
        summary.judge_mixing(posterior);
        summary.judge_bends(posterior);
        summary.judge_trajectories(posterior);
        summary
    }

    /// Whether the run fails, but might pass with this many times the draws.
    pub(super) fn may_pass_with(&self, times: f64) -> bool {
        !self.trusted && self.shortfall <= DOUBT_IN_EFFECTIVE_DRAWS * times
    }

    fn note(&mut self, problem: Diagnostic, fails: bool) {
        self.problems.push(problem);
        self.trusted &= !fails;
    }

    fn note_shortfall(&mut self, problem: Diagnostic, shortfall: f64, posterior: &Posterior) {
        self.shortfall = self.shortfall.max(shortfall);
        let enough = (1.5 * self.shortfall * posterior.planned as f64 / 500.0).ceil() * 500.0;
        self.note(problem.help(format!("try `--draws {enough}`")), true);
    }

    /// The unknown in whose tail these draws gather most surely, if they do in any.
    fn gathered(&self, draws: fn(&Row) -> Gathering) -> Option<usize> {
        let unknowns = (0..self.rows.len()).filter(|&at| self.rows[at].is_sampled());
        let (count, of) = (unknowns.clone().count(), |at: usize| draws(&self.rows[at]));
        unknowns
            .filter(|&at| of(at).is_beyond_chance(count))
            .min_by(|&a, &b| of(a).log_chance.total_cmp(&of(b).log_chance))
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
            self.note_shortfall(problem, least / -fewest, posterior);
        }
        if self
            .rows
            .iter()
            .filter(|row| row.is_sampled())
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

    fn judge_bends(&mut self, posterior: &Posterior) {
        let Some(at) = self.gathered(|row| row.bends) else {
            return;
        };
        let (row, column) = (&self.rows[at], posterior.columns()[at]);
        let least = LEAST_EFFECTIVE_DRAWS_PER_CHAIN_AT_A_BEND * posterior.chains.len() as f64;
        let size = row.convergence.ess_tail;
        if size < least {
            let message = format!(
                "the posterior bends sharply where `{}` is {}, so that tail needs {least} effective \
                draws, and it has {size:.0}",
                column.label(),
                row.bends.side()
            );
            let problem = Diagnostic::warning("sharp_tail", message).at(&column.quantity.span, "");
            self.note_shortfall(problem, least / size, posterior);
        }
    }

    fn judge_trajectories(&mut self, posterior: &Posterior) {
        let iterations: usize = posterior.chains.iter().map(|chain| chain.iterations).sum();
        if self.divergences > 0 {
            // A rate that is tolerable says nothing of the mass in a region that the chains cannot enter.
            let gathered = self.divergences >= FEWEST_GATHERED
                && self.gathered(|row| row.divergences).is_some();
            let fails =
                gathered || self.divergences as f64 > FAILING_SHARE_DIVERGENT * iterations as f64;
            let problem = self.implicate(posterior, iterations, gathered);
            self.note(problem, fails);
            if fails {
                self.shortfall = f64::INFINITY;
            }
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

    fn implicate(
        &mut self,
        posterior: &Posterior,
        iterations: usize,
        gathered: bool,
    ) -> Diagnostic {
        let strength = |row: &Row| match row.is_sampled() {
            true => row.divergences.rank.abs(),
            false => 0.0,
        };
        let columns = posterior.columns();
        let suspects = self.worst(0.0, strength);
        let notable = suspects
            .iter()
            .take_while(|each| each.1 >= 0.7 * suspects[0].1);
        let mut places = Vec::new();
        for &(at, _) in notable.take(MOST_IMPLICATED) {
            let (row, column) = (&self.rows[at], &columns[at]);
            let side = row.divergences.side();
            places.push(format!("`{}` is {side}", column.label()));
            self.implicated.push(Implicated {
                name: row.name.clone(),
                index: row.index.clone(),
                percentile: 50.0 * (row.divergences.rank + 1.0),
            });
        }
        let mut message = format!("{} of {iterations} trajectories diverged", self.divergences);
        if !places.is_empty() {
            let how = if gathered { "gathered" } else { "typically" };
            message += &format!(", {how} where {}", list(places));
        }
        let problem = Diagnostic::warning("divergences", message).help(
            "the draws may miss that region; try `--target-accept 0.95`, or a prior that keeps those \
            unknowns from their extremes",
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
        let gathering = |picked: fn(&Chain) -> &Vec<Vec<f64>>| {
            let picked = posterior.chains.iter().flat_map(picked);
            Gathering::of(picked.map(|values| values[at]), &draws)
        };
        Self {
            name: column.quantity.name.clone(),
            index: column.quantity.cells.index(column.cell),
            kind: column.kind,
            spread,
            convergence,
            tails: TailShape::of_sorted(&draws),
            fixed: !posterior.model.graph.varies(column.node()),
            undefined: posterior.draws() - draws.len(),
            divergences: gathering(|chain| &chain.at_divergences),
            bends: gathering(|chain| &chain.at_bends),
        }
    }

    fn is_sampled(&self) -> bool {
        self.kind != Kind::Report && !self.fixed
    }
}
