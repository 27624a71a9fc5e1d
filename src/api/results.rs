//! What each method of a spec returns.

use std::fmt;
use std::path::Path;

use super::{Error, guard};
use crate::command::{self, Check, Conclusion, Outcome, Staged};
use crate::estimate::label;
use crate::math::Spread;
use crate::model::Member;
use crate::output::Present;
use crate::{refit, verdict};

/// Whether a result can be trusted, and if not, why not. It is the `status` of the JSON.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Verdict {
    /// It can be trusted.
    Converged,
    /// The data do not determine every parameter.
    Singular,
    /// The search, too many of the refits, or the chains did not converge.
    NotConverged,
    /// An ADMB template's own code and data do not bear out its translation.
    Unconfirmed,
    /// It was cancelled, and holds what had finished.
    Interrupted,
}

pub(super) fn problems(conclusion: &Conclusion) -> Vec<String> {
    conclusion
        .problems
        .iter()
        .map(ToString::to_string)
        .collect()
}

/// The methods that every result has.
macro_rules! results {
    ($($name:ident),*) => {$(
        impl $name {
            /// How it came out.
            pub fn verdict(&self) -> Verdict {
                match self.outcome.conclusion.verdict() {
                    verdict::Verdict::Converged => Verdict::Converged,
                    verdict::Verdict::Singular => Verdict::Singular,
                    verdict::Verdict::Unconfirmed => Verdict::Unconfirmed,
                    verdict::Verdict::Interrupted => Verdict::Interrupted,
                    _ => Verdict::NotConverged,
                }
            }

            /// Whether the verdict is [`Verdict::Converged`].
            pub fn is_trusted(&self) -> bool {
                self.verdict() == Verdict::Converged
            }

            /// Why it is not trusted, and any other warnings, in words.
            pub fn problems(&self) -> Vec<String> {
                problems(&self.outcome.conclusion)
            }

            /// All of it, as the command prints it with `--json`.
            pub fn to_json(&self) -> String {
                self.outcome.result.to_json(&self.outcome.conclusion)
            }

            /// Saves the files that the command saves in its `--out` folder.
            pub fn save(&self, folder: impl AsRef<Path>) -> Result<(), Error> {
                let Outcome { result, conclusion } = &self.outcome;
                guard(|| Ok(result.folder(conclusion, folder.as_ref()).save()?))
            }
        }

        impl fmt::Debug for $name {
            fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                f.debug_struct(stringify!($name))
                    .field("verdict", &self.verdict())
                    .finish_non_exhaustive()
            }
        }
    )*};
}

results!(Fit, Posterior, Bootstrap, Jitter, Retro, Profile);

fn words(index: &[Member]) -> Vec<String> {
    index.iter().map(ToString::to_string).collect()
}

fn is_cell(name: &str, index: &[Member], cell: &str) -> bool {
    cell.starts_with(name) && label(name, index) == cell
}

/// Estimates with their standard errors.
pub struct Fit {
    outcome: Outcome<command::fit::Fit>,
    estimates: Vec<Estimate>,
}

/// One cell of a parameter, a random effect or a report, on the scale declared.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Estimate {
    /// The name in the spec.
    pub name: String,
    /// The subscripts, such as a year and a gear. Empty for a single number.
    pub index: Vec<String>,
    /// The estimate.
    pub value: f64,
    /// Its standard error, unless it is fixed, on a bound, or not determined by the data.
    pub se: Option<f64>,
    /// For least squares, the standard error of a regression, which is the one to use.
    pub regression_se: Option<f64>,
}

impl Fit {
    pub(super) fn new(outcome: Outcome<command::fit::Fit>) -> Self {
        let estimates = outcome.result.fit.estimates.iter().map(|each| Estimate {
            name: each.name.clone(),
            index: words(&each.index),
            value: each.value,
            se: each.se,
            regression_se: each.regression_se,
        });
        Self {
            estimates: estimates.collect(),
            outcome,
        }
    }

    /// The minimum. With random effects, it is the Laplace approximation to the marginal.
    pub fn objective(&self) -> f64 {
        self.outcome.result.fit.objective
    }

    /// Every cell of the parameters and random effects, then of the reports.
    pub fn estimates(&self) -> &[Estimate] {
        &self.estimates
    }

    /// One cell, named as `beta`, `run[1976]` or `catch[1976,seine]`.
    pub fn estimate(&self, cell: &str) -> Option<&Estimate> {
        let mut all = self.outcome.result.fit.estimates.iter();
        self.estimates
            .get(all.position(|each| is_cell(&each.name, &each.index, cell))?)
    }
}

/// One cell over the draws of a posterior, or the replicates of a bootstrap.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct Summary {
    /// The mean.
    pub mean: f64,
    /// The standard deviation.
    pub sd: f64,
    /// The median.
    pub median: f64,
    /// The 2.5% and 97.5% quantiles.
    pub interval: (f64, f64),
    /// Whether a few extreme draws of a posterior decide the mean and the standard deviation. If so, quote the median.
    pub heavy_tailed: bool,
}

impl Summary {
    fn of(spread: &Spread, heavy_tailed: bool) -> Self {
        Self {
            mean: spread.mean,
            sd: spread.sd,
            median: spread.quantile(0.5),
            interval: (spread.quantile(0.025), spread.quantile(0.975)),
            heavy_tailed,
        }
    }
}

/// Draws from a posterior. Cells are named as for [`Fit::estimate`].
pub struct Posterior {
    pub(super) outcome: Outcome<command::sample::Sample>,
}

impl Posterior {
    fn position(&self, cell: &str) -> Option<usize> {
        let mut rows = self.outcome.result.summary.rows.iter();
        rows.position(|row| is_cell(&row.name, &row.index, cell))
    }

    /// Every draw of one cell, chain after chain.
    pub fn draws(&self, cell: &str) -> Option<Vec<f64>> {
        Some(self.outcome.result.posterior.column(self.position(cell)?))
    }

    /// The mean, the spread and the 95% credible interval of one cell.
    pub fn summary(&self, cell: &str) -> Option<Summary> {
        let row = &self.outcome.result.summary.rows[self.position(cell)?];
        Some(Summary::of(&row.spread, row.tails.heavy_tailed))
    }
}

/// Refits to data drawn from a fit. Cells are named as for [`Fit::estimate`].
pub struct Bootstrap {
    pub(super) outcome: Outcome<Staged<command::bootstrap::Bootstrap>>,
}

impl Bootstrap {
    fn find(&self, cell: &str) -> Option<(&command::bootstrap::Bootstrap, usize)> {
        let Staged::Finished(found) = &self.outcome.result else {
            return None;
        };
        let mut all = found.fit.estimates.iter();
        Some((
            found,
            all.position(|each| is_cell(&each.name, &each.index, cell))?,
        ))
    }

    /// One cell's estimate in each replicate that did not fail.
    pub fn replicates(&self, cell: &str) -> Option<Vec<f64>> {
        let (found, at) = self.find(cell)?;
        let each = found
            .replicates
            .iter()
            .filter_map(|each| each.values.get(at));
        Some(each.copied().collect())
    }

    /// The mean, the spread and the 95% percentile interval of one cell.
    pub fn summary(&self, cell: &str) -> Option<Summary> {
        let (found, at) = self.find(cell)?;
        Some(Summary::of(&found.summary.rows[at].spread, false))
    }
}

/// Fits from scattered starts.
pub struct Jitter {
    pub(super) outcome: Outcome<Check<refit::jitter::Jitter>>,
}

/// One of the optima that a jitter found.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct Optimum {
    /// The objective there.
    pub objective: f64,
    /// How many of the starts reached it.
    pub starts: usize,
}

impl Jitter {
    /// The distinct optima, best first.
    pub fn optima(&self) -> Vec<Optimum> {
        let each = self.outcome.result.found.optima.iter();
        each.map(|each| Optimum {
            objective: each.objective,
            starts: each.starts,
        })
        .collect()
    }
}

/// Refits without the latest years. A series is named without its year: `run`, or `catch[seine]`.
pub struct Retro {
    pub(super) outcome: Outcome<Check<refit::retro::Retro>>,
}

impl Retro {
    /// Mohn's rho of an estimated series.
    pub fn rho(&self, series: &str) -> Option<f64> {
        let found = &self.outcome.result.found;
        let mut all = found.rho.iter().chain(&found.rho_unknowns);
        Some(
            all.find(|rho| is_cell(&rho.name, &rho.index, series))?
                .value,
        )
    }

    /// The mean absolute scaled error of the hindcast of an `observe` term.
    pub fn mase(&self, series: &str) -> Option<f64> {
        let mut all = self.outcome.result.found.mase.iter();
        Some(
            all.find(|mase| is_cell(&mase.name, &mase.index, series))?
                .value,
        )
    }
}

/// A likelihood profile.
pub struct Profile {
    pub(super) outcome: Outcome<Check<refit::profile::Profile>>,
}

impl Profile {
    /// The 95% interval. An end is `None` where no limit was found.
    pub fn interval(&self) -> (Option<f64>, Option<f64>) {
        let found = &self.outcome.result.found;
        (found.lower, found.upper)
    }

    /// Each value tried, in order, with the least objective there.
    pub fn points(&self) -> Vec<(f64, f64)> {
        let points = self.outcome.result.found.points.iter();
        points.map(|point| (point.value, point.objective)).collect()
    }
}
