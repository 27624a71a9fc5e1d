//! AIC and AICc, for objectives that are likelihoods.

use std::f64::consts::TAU;

use serde::Serialize;

use crate::diagnostic::Diagnostic;
use crate::distribution::{Family, Scale};
use crate::minimise::{BoundStatus, Minimum};
use crate::model::{Model, Statement, Term, TermKind};
use crate::words::rounded;

#[derive(Clone, Debug, Serialize)]
pub struct Criteria {
    /// Those estimated, less one for each equality constraint. Random effects are not counted.
    pub parameters: usize,
    /// The observed cells in the objective; a composition counts one fewer than it has.
    pub observations: usize,
    pub aic: Option<f64>,
    /// Also `None` with too few observations.
    pub aicc: Option<f64>,
    /// Why there is no AIC.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub no_aic_because: Option<String>,
    /// If every term is least squares, or a penalty beside it: what turns the standard errors into those of a regression.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub se_factor: Option<f64>,
}

impl Criteria {
    /// `values` holds every node's value at the minimum.
    pub fn new(model: &Model, minimum: &Minimum, values: &[f64]) -> Self {
        let equalities = model
            .constraints
            .iter()
            .filter(|constraint| constraint.equality);
        let parameters = (minimum
            .statuses
            .iter()
            .filter(|status| **status != BoundStatus::Fixed)
            .count())
        .saturating_sub(
            equalities
                .map(|constraint| constraint.quantity.nodes.len())
                .sum(),
        );
        let observations = model.observed_terms().map(observations).sum();
        let likelihood = likelihood(model, minimum.value, observations, values);
        let (aic, aicc) = likelihood.as_ref().map_or((None, None), |&(value, extra)| {
            let (k, n) = ((parameters + extra) as f64, observations as f64);
            let aic = 2.0 * (value + k);
            (
                Some(aic),
                (n > k + 1.0).then(|| aic + 2.0 * k * (k + 1.0) / (n - k - 1.0)),
            )
        });
        Self {
            se_factor: se_factor(
                model,
                minimum.value,
                observations.saturating_sub(parameters),
                values,
            ),
            parameters,
            observations,
            aic,
            aicc,
            no_aic_because: likelihood.err(),
        }
    }

    /// A warning if the objective holds a sum of squares, whose curvature is not a precision.
    pub(in crate::estimate) fn least_squares_warning(&self, model: &Model) -> Option<Diagnostic> {
        let term = model.terms.iter().find(|term| term.is_least_squares())?;
        let (message, advice) = match self.se_factor {
            Some(factor) => (
                format!(
                    "least squares states no variance, so use the errors of a regression: \
                     `regression_se`, which is {} times `se`",
                    rounded(factor)
                ),
                "they are rough unless the weights are in proportion to 1 / variance; \
                 `redd bootstrap` gives errors that follow the residuals",
            ),
            None => (
                "standard errors read the sum of squares as a negative log likelihood, \
                 which is right only if each weight is 1 / (2 × variance)"
                    .to_owned(),
                "use `redd bootstrap` for errors that follow the residuals",
            ),
        };
        Some(
            Diagnostic::warning("least_squares_errors", message)
                .at(&term.span, "")
                .help(advice),
        )
    }
}

/// The curvature of a sum of squares is no precision until it is scaled by the residuals.
fn se_factor(model: &Model, objective: f64, freedom: usize, values: &[f64]) -> Option<f64> {
    let (mut squares, mut has_squares) = (objective, false);
    for term in model.terms.iter().filter(|term| is_counted(term)) {
        match term.kind {
            TermKind::Penalty => squares -= values[term.value.index()],
            _ if term.is_least_squares() => has_squares = true,
            // Beside a likelihood, the weights must already be on its scale.
            _ => return None,
        }
    }
    (has_squares && !model.has_random_effects() && freedom > 0 && squares > 0.0)
        .then(|| (2.0 * squares / freedom as f64).sqrt())
}

fn is_counted(term: &Term) -> bool {
    term.statements.iter().any(|each| each.is_counted())
}

fn observations(term: &Term) -> usize {
    let cells = |statement: &Statement| match term.family {
        Some(Family::Custom) => 1,
        family => (statement.width as usize)
            .saturating_sub(family.is_some_and(Family::is_composition).into()),
    };
    term.statements
        .iter()
        .filter(|each| each.is_counted())
        .map(cells)
        .sum()
}

/// The negative log likelihood, and how many variances were estimated along the way.
fn likelihood(
    model: &Model,
    objective: f64,
    count: usize,
    values: &[f64],
) -> Result<(f64, usize), String> {
    if model.unknowns.iter().any(|unknown| unknown.is_fixed_effect) {
        return Err("REML cannot compare models whose fixed effects differ".to_owned());
    }
    let random = model.unknowns.iter().filter(|unknown| unknown.random);
    let random: rustc_hash::FxHashSet<_> = random.flat_map(|each| &each.quantity.nodes).collect();
    let terms: Vec<&Term> = model.terms.iter().filter(|term| is_counted(term)).collect();
    for term in &terms {
        let name = &term.name;
        let lefts = || term.statements.iter().flat_map(|each| each.left());
        let reweighted = term
            .statements
            .iter()
            .any(|each| ![0.0, 1.0].contains(&each.weight));
        match term.kind {
            TermKind::Penalty => return Err(format!("`{name}` is a penalty")),
            TermKind::Process | TermKind::Prior if !lefts().any(|node| random.contains(node)) => {
                return Err(format!("`{name}` penalises parameters"));
            }
            _ if reweighted && !term.is_least_squares() => {
                return Err(format!("`{name}` is weighted"));
            }
            _ => {}
        }
    }
    if count == 0 {
        return Err("nothing is observed".to_owned());
    }
    if !terms.iter().any(|term| term.is_least_squares()) {
        return Ok((objective, 0));
    }
    if !terms.iter().all(|term| term.is_least_squares()) || objective <= 0.0 {
        return Err("least squares is mixed with likelihoods, or fits exactly".to_owned());
    }
    // Normal errors on each term's scale, with one variance divided by the weights.
    let mut value = 0.5 * count as f64 * ((TAU * objective / count as f64).ln() + 1.0);
    for term in terms {
        for statement in term.statements.iter().filter(|each| each.is_counted()) {
            value -= 0.5 * statement.weight.ln();
            // With its Jacobian the density is that of the observation, so that scales can be compared.
            let observed = values[statement.left()[0].index()];
            value += match term.family {
                Some(Family::LeastSquares(Scale::Log)) => observed.ln(),
                Some(Family::LeastSquares(Scale::Sqrt)) if observed > 0.0 => {
                    (2.0 * observed.sqrt()).ln()
                }
                _ => 0.0,
            };
        }
    }
    Ok((value, 1))
}
