//! The likelihood profile of a parameter or a report, and the interval that it gives.
//!
//! Each side is a `walk` of its own.

mod walk;

use serde::Serialize;

use crate::diagnostic::Diagnostic;
use crate::estimate::{Estimate, Fit, Kind, Output, TermValue};
use crate::model::Model;
use crate::progress::Monitor;
use crate::tasks;
use crate::words::{list, rounded};
use walk::{FURTHEST, Limit, Walk};

/// A profile that depends on them searches them all, with a dense Hessian at each point.
const MOST_RANDOM_EFFECTS: usize = 3000;

#[derive(Clone, Debug, Serialize)]
pub struct Point {
    pub value: f64,
    pub objective: f64,
    /// The objective less that of the fit.
    pub change: f64,
    pub terms: Vec<TermValue>,
}

pub struct Profile {
    /// What is profiled.
    pub estimate: Estimate,
    /// In order of value.
    pub points: Vec<Point>,
    /// `None` where the objective never rises enough.
    pub lower: Option<f64>,
    pub upper: Option<f64>,
    pub failed: usize,
    /// False if a point is lower than the fit, or a failure hides a limit.
    pub is_trusted: bool,
    pub problems: Vec<Diagnostic>,
}

/// The position among the outputs of a cell written as `beta`, `run[1976]` or `q[gillnet]`.
pub fn find(model: &Model, written: &str) -> Result<usize, Diagnostic> {
    let plain = |name: &str| name.replace([' ', '"', '\''], "");
    let (wanted, array) = (
        plain(written),
        written.split('[').next().unwrap_or_default().trim(),
    );
    let own = || {
        Output::all(model)
            .enumerate()
            .filter(|(_, output)| output.quantity.name == array)
    };
    let error = |message: String| Diagnostic::error("bad_name", message);
    match (
        own().find(|(_, output)| plain(&output.name()) == wanted),
        own().last(),
    ) {
        (Some((_, output)), _) if output.fixed || !model.graph.varies(output.node()) => Err(error(
            format!("`{written}` is not estimated, so it has no profile"),
        )
        .help("name a parameter that is not fixed, or a report that depends on one")),
        (Some((position, _)), _) => Ok(position),
        (None, Some((_, last))) => Err(error(format!("`{written}` names no single cell"))
            .help(format!("name a cell, such as '{}'", last.name()))),
        (None, None) => {
            let names = model.quantities();
            Err(
                error(format!("the spec has no parameter or report `{array}`")).suggest(
                    array,
                    names.map(|quantity| quantity.name.as_str()),
                    "to profile a `let`, make it a `report`",
                ),
            )
        }
    }
}

/// Follows the profile outwards with about `points` points, and also visits each value of `grid`.
pub fn profile(
    fit: &Fit,
    position: usize,
    points: usize,
    grid: &[f64],
    monitor: Monitor,
) -> Result<Profile, Diagnostic> {
    let cell = fit
        .model()
        .unknowns
        .iter()
        .flat_map(|unknown| &unknown.cells)
        .nth(position);
    let estimate = &fit.estimates[position];
    let coordinate = cell
        .and_then(|cell| cell.coordinate)
        .filter(|_| estimate.kind == Kind::Param);
    let node = fit
        .engine()
        .outputs()
        .nth(position)
        .map(|output| output.node());
    let engine = match (coordinate, node) {
        (None, Some(node)) => fit.engine().pinning(node),
        _ => fit.engine().clone(),
    };
    let name = estimate.label();
    let effects = engine.searched() - fit.engine().searched();
    if effects > MOST_RANDOM_EFFECTS {
        let message = format!(
            "`{name}` depends on random effects, and the model has {effects} of them: too many to profile it"
        );
        let advice =
            format!("the limit is {MOST_RANDOM_EFFECTS}; use its standard error, or `redd sample`");
        return Err(Diagnostic::error("too_many_effects", message).help(advice));
    }
    let side = |sign: f64| {
        let mut walk = Walk::new(fit, &engine, position, cell, coordinate, sign, monitor);
        let limit = walk.outwards(2.0 * FURTHEST / points.max(2) as f64);
        walk.visit(grid);
        (limit, walk.points(), walk.failures)
    };
    let ((lower, mut found, mut failures), (upper, above, more)) =
        rayon::join(|| side(-1.0), || side(1.0));
    found.extend(above.into_iter().skip(1));
    found.sort_by(|a, b| a.value.total_cmp(&b.value));
    failures.extend(more);

    let total = found.len() - 1 + failures.len();
    let advice = "the profile steps around them where it can";
    let mut problems: Vec<_> = tasks::failures_warning(
        failures.iter().copied().filter_map(tasks::failure),
        total,
        advice,
    )
    .into_iter()
    .collect();
    problems.extend(
        [("lower", lower), ("upper", upper)]
            .iter()
            .filter_map(|(side, limit)| limit.warning(&name, side)),
    );
    if let Some(term) = fit
        .model()
        .terms
        .iter()
        .find(|term| term.is_least_squares())
    {
        let message = "a rise of 1.92 marks a 95% interval only if each least-squares weight is \
                       1 / (2 × variance)";
        let advice = "use `redd bootstrap` for intervals that follow the residuals";
        problems.push(
            Diagnostic::warning("least_squares_errors", message)
                .at(&term.span, "")
                .help(advice),
        );
    }
    let visited = |value: f64| found.iter().any(|point| point.value == value);
    let missed = grid
        .iter()
        .filter(|&&value| !visited(value) && !monitor.is_cancelled());
    let missed = list(missed.map(|&value| rounded(value)));
    if !missed.is_empty() {
        let message = format!("the profile of `{name}` has no point at {missed}");
        let advice = "such a value is outside its bounds, or the refit there failed";
        problems.push(Diagnostic::warning("value_left_out", message).help(advice));
    }
    let lowest = found
        .iter()
        .min_by(|a, b| a.change.total_cmp(&b.change))
        .filter(|point| point.change < -1e-4);
    problems.extend(lowest.map(|point| {
        let (value, fall) = (rounded(point.value), rounded(-point.change));
        let message = format!("at `{name}` = {value} the objective is {fall} lower than the fit's");
        Diagnostic::warning("better_optimum", message)
            .help("the fit is not the best; run `redd jitter`")
    }));
    Ok(Profile {
        estimate: estimate.clone(),
        is_trusted: lowest.is_none()
            && ![lower, upper]
                .iter()
                .any(|limit| matches!(limit, Limit::Failed(_))),
        lower: lower.value(),
        upper: upper.value(),
        failed: failures.len(),
        points: found,
        problems,
    })
}
