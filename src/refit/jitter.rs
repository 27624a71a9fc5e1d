//! Fits from scattered starts, to find every optimum and how readily each is reached.

use rand::RngExt;
use rand_distr::StandardNormal;
use serde::Serialize;

use crate::diagnostic::{Diagnostic, Diagnostics};
use crate::estimate::{Engine, Estimate, Fit, Kind, TermValue, Worker};
use crate::math::{self, Random, inv_logit};
use crate::minimise::{Coordinate, Outcome};
use crate::model::Member;
use crate::progress::Monitor;
use crate::tasks;

const MOST_DIFFERENCES: usize = 10;

#[derive(Clone, Debug, Serialize)]
pub struct Run {
    /// Counted from 1.
    pub start: u64,
    pub objective: f64,
    /// Which of the optima it reached, counted from 1.
    pub optimum: Option<usize>,
    pub failure: Option<&'static str>,
    #[serde(skip)]
    x: Vec<f64>,
    #[serde(skip)]
    values: Vec<f64>,
}

#[derive(Clone, Debug, Serialize)]
pub struct Optimum {
    pub objective: f64,
    /// How many of the scattered starts reached it.
    pub starts: usize,
    /// Whether the spec's own start values reach it.
    pub from_spec: bool,
    pub terms: Vec<TermValue>,
    /// What differs most from the best optimum.
    pub differences: Vec<Difference>,
    /// One for each of the fit's estimates.
    #[serde(skip)]
    pub values: Vec<f64>,
}

#[derive(Clone, Debug, Serialize)]
pub struct Difference {
    pub name: String,
    pub index: Vec<Member>,
    pub value: f64,
    pub best: f64,
}

pub struct Jitter {
    /// Best first.
    pub optima: Vec<Optimum>,
    pub runs: Vec<Run>,
    pub problems: Vec<Diagnostic>,
}

/// Scatters the spec's start values and the fit's estimates in turn by about `spread`, on a log or
/// logit scale where there is one.
pub fn jitter(
    fit: &Fit,
    starts: u64,
    spread: f64,
    seed: u64,
    monitor: Monitor,
) -> Result<Jitter, Diagnostics> {
    let engine = fit.engine();
    let (phases, far) = (engine.early_phases()?, engine.model.start());
    let numbers: Vec<u64> = (1..=starts).collect();
    let mut runs = tasks::run(
        monitor,
        &numbers,
        || engine.worker(),
        |worker, number| {
            // Far starts try the search, and may all fall the same way; near ones find the fit's neighbours.
            let (centre, phases) = if number % 2 == 1 {
                (&far, &phases[..])
            } else {
                (&fit.optimum.x, &[][..])
            };
            run(
                worker,
                phases,
                centre,
                spread,
                number,
                &mut math::random(seed, number),
            )
        },
    );
    let own = Run {
        start: 0,
        objective: fit.objective,
        optimum: None,
        failure: tasks::failure(fit.optimum.outcome),
        x: fit.optimum.x.clone(),
        values: fit
            .estimates
            .iter()
            .map(|estimate| estimate.value)
            .collect(),
    };
    runs.insert(0, own);
    let optima = group(fit, &mut runs);
    runs.remove(0);
    let causes = runs.iter().filter_map(|run| run.failure);
    let advice = "jitter.csv lists them; a smaller `--spread` keeps nearer to the start values";
    let mut problems: Vec<_> = tasks::failures_warning(causes, runs.len(), advice)
        .into_iter()
        .collect();
    if let Some(best) = optima
        .first()
        .filter(|best| fit.objective - best.objective > tolerance(best.objective))
    {
        let message = format!(
            "the spec's start values reach {:.4}, but other starts reach {:.4}",
            fit.objective, best.objective
        );
        let advice = "fit from the best with `--start`, naming best.json in the results folder";
        problems.push(Diagnostic::warning("better_optimum", message).help(advice));
    }
    Ok(Jitter {
        optima,
        runs,
        problems,
    })
}

fn run(
    worker: &mut Worker,
    phases: &[Engine],
    centre: &[f64],
    mut spread: f64,
    start: u64,
    random: &mut Random,
) -> Run {
    const MOST_DRAWS: usize = 20;
    let engine = worker.engine.clone();
    let mut draws = 0;
    let minimum = loop {
        let each = engine.coordinates.iter().zip(centre);
        let x = each.map(|(coordinate, &x)| {
            scatter(
                coordinate,
                x,
                spread * random.sample::<f64, _>(StandardNormal),
            )
        });
        let minimum = worker.optimise(phases, x.collect());
        // A start where the model does not exist says nothing of its optima.
        (draws, spread) = (draws + 1, 0.85 * spread);
        if minimum.outcome != Outcome::BadStart || draws == MOST_DRAWS {
            break minimum;
        }
    };
    Run {
        start,
        objective: minimum.value,
        optimum: None,
        failure: tasks::failure(minimum.outcome),
        values: worker.values(&minimum.x),
        x: minimum.x,
    }
}

fn scatter(coordinate: &Coordinate, x: f64, shift: f64) -> f64 {
    let Coordinate { lower, upper, .. } = *coordinate;
    if coordinate.is_fixed() {
        return x;
    }
    // A start that is very large or very small is in natural units, not logs.
    let natural = !coordinate.transformed && x != 0.0 && !(0.01..=30.0).contains(&x.abs());
    let width = upper - lower;
    let moved = if natural {
        x * shift.exp()
    } else if width <= 4.0 {
        let place = ((x - lower) / width).clamp(0.05, 0.95);
        lower + width * inv_logit((place / (1.0 - place)).ln() + 2.0 * shift)
    } else {
        x + shift
    };
    // Reflected, so that starts do not pile up on a bound.
    let reflected = moved.max(2.0 * lower - moved).min(2.0 * upper - moved);
    reflected.clamp(lower, upper)
}

/// Objectives nearer than this are the same.
fn tolerance(objective: f64) -> f64 {
    1e-5 * objective.abs().clamp(1e-3, 1.0) + 1e-8 * objective.abs()
}

/// Sorts the runs that converged into optima. The first run is from the spec's own start.
fn group(fit: &Fit, runs: &mut [Run]) -> Vec<Optimum> {
    let mut order: Vec<usize> = (0..runs.len())
        .filter(|&at| runs[at].failure.is_none())
        .collect();
    order.sort_by(|&a, &b| runs[a].objective.total_cmp(&runs[b].objective));
    let mut optima: Vec<Optimum> = Vec::new();
    for at in order {
        let run = &mut runs[at];
        // Mirror images share an objective, and differ only in their parameters.
        let apart = |((estimate, a), b): ((&Estimate, &f64), &f64)| {
            let error = estimate.se.filter(|_| estimate.kind == Kind::Param);
            error.is_some_and(|se| (a - b).abs() > 0.5 * se + 1e-3 * a.abs())
        };
        let same = |optimum: &Optimum| {
            run.objective - optimum.objective <= tolerance(optimum.objective)
                && !fit
                    .estimates
                    .iter()
                    .zip(&optimum.values)
                    .zip(&run.values)
                    .any(apart)
        };
        let place = optima.iter().position(same).unwrap_or_else(|| {
            let differences = optima
                .first()
                .map(|best| differences(fit, &best.values, &run.values));
            optima.push(Optimum {
                objective: run.objective,
                starts: 0,
                from_spec: false,
                terms: TermValue::all(fit.model(), &fit.model().values_at(&run.x, &[])),
                differences: differences.unwrap_or_default(),
                values: run.values.clone(),
            });
            optima.len() - 1
        });
        optima[place].starts += usize::from(at > 0);
        optima[place].from_spec |= at == 0;
        run.optimum = Some(place + 1);
    }
    optima
}

/// The estimates that moved most, in standard errors where they have them.
fn differences(fit: &Fit, best: &[f64], values: &[f64]) -> Vec<Difference> {
    let distance = |at: usize| {
        let unit = fit.estimates[at].se.filter(|se| *se > 0.0);
        (values[at] - best[at]).abs() / unit.unwrap_or(best[at].abs().max(values[at].abs()))
    };
    let mut moved: Vec<usize> = (0..values.len())
        .filter(|&at| distance(at) > 1e-2)
        .collect();
    moved.sort_by(|&a, &b| distance(b).total_cmp(&distance(a)));
    let each = moved
        .into_iter()
        .take(MOST_DIFFERENCES)
        .map(|at| Difference {
            name: fit.estimates[at].name.clone(),
            index: fit.estimates[at].index.clone(),
            value: values[at],
            best: best[at],
        });
    each.collect()
}
