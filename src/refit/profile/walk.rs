//! Follows one side of a profile outwards, to where the objective has risen enough.

use super::Point;
use crate::diagnostic::Diagnostic;
use crate::estimate::{Engine, Fit, TermValue, Worker};
use crate::math::Z_95;
use crate::minimise::{Coordinate, Minimum, Outcome, Precision};
use crate::model::{Bound, Transform, UnknownCell};
use crate::progress::Monitor;
use crate::words::rounded;

/// How far each side is followed, in the units of `Z_95`: the root of twice the rise in the objective.
pub(super) const FURTHEST: f64 = 2.5;

#[derive(Clone, Copy)]
pub(super) enum Limit {
    Found(f64),
    /// The objective had not risen enough by this bound.
    Bound(f64),
    /// Nor by this, the furthest value tried.
    Open(f64),
    /// No refit succeeded beyond this.
    Failed(f64),
    Stopped,
}

impl Limit {
    pub(super) fn value(self) -> Option<f64> {
        match self {
            Self::Found(value) | Self::Bound(value) => Some(value),
            _ => None,
        }
    }

    pub(super) fn warning(self, name: &str, side: &str) -> Option<Diagnostic> {
        let (message, advice) = match self {
            Self::Found(_) | Self::Stopped => return None,
            Self::Bound(value) => (
                format!(
                    "the {side} limit of `{name}` is its bound, {}",
                    rounded(value)
                ),
                "the bound sets this limit, not the data",
            ),
            Self::Open(value) => (
                format!(
                    "`{name}` has no {side} limit: the objective has not risen by 1.92 at {}",
                    rounded(value)
                ),
                "the data do not rule out more extreme values",
            ),
            Self::Failed(value) => (
                format!(
                    "the {side} limit of `{name}` was not found: no refit succeeds beyond {}",
                    rounded(value)
                ),
                "look for an edge there, beyond which the model does not exist",
            ),
        };
        Some(Diagnostic::warning("open_interval", message).help(advice))
    }
}

/// A refit with the quantity held at a value.
#[derive(Clone)]
struct Refit {
    value: f64,
    /// The root of twice the rise in the objective, which is nearly linear in the value.
    root: f64,
    minimum: Minimum,
}

/// One side of a profile.
pub(super) struct Walk<'a> {
    fit: &'a Fit,
    worker: Worker,
    /// Of the quantity among the fit's estimates.
    position: usize,
    coordinates: Vec<Coordinate>,
    /// The coordinate to fix, or `None` to use a constraint.
    coordinate: Option<(usize, Transform)>,
    bound: Bound,
    sign: f64,
    first_step: f64,
    /// The fit, and then each refit.
    found: Vec<Refit>,
    pub failures: Vec<Outcome>,
    monitor: Monitor<'a>,
}

impl<'a> Walk<'a> {
    pub(super) fn new(
        fit: &'a Fit,
        engine: &Engine,
        position: usize,
        cell: Option<&UnknownCell>,
        coordinate: Option<(usize, Transform)>,
        sign: f64,
        monitor: Monitor<'a>,
    ) -> Self {
        let mut coordinates = engine.coordinates.to_vec();
        coordinate
            .into_iter()
            .for_each(|(at, _)| coordinates[at].fixed = true);
        let estimate = &fit.estimates[position];
        let unbounded = Bound {
            value: sign * f64::INFINITY,
            closed: false,
        };
        let guess = 0.01
            * if estimate.at_bound {
                estimate.value.abs().max(1.0)
            } else {
                estimate.value.abs().max(1e-4)
            };
        Self {
            fit,
            worker: engine.worker(),
            position,
            coordinates,
            coordinate,
            bound: cell.map_or(
                unbounded,
                |cell| if sign < 0.0 { cell.lower } else { cell.upper },
            ),
            sign,
            first_step: estimate
                .se
                .filter(|se| *se > 1e-10 * estimate.value.abs())
                .unwrap_or(guess),
            found: vec![Refit {
                value: estimate.value,
                root: 0.0,
                minimum: fit.optimum.minimum.clone(),
            }],
            failures: Vec::new(),
            monitor,
        }
    }

    /// Refits from the nearest value so far.
    fn refit_at(&mut self, value: f64) -> Result<Refit, Outcome> {
        let distance = |refit: &&Refit| (refit.value - value).abs();
        let from = self
            .found
            .iter()
            .min_by(|a, b| distance(a).total_cmp(&distance(b)));
        let from = &from.unwrap_or(&self.found[0]).minimum;
        let mut start = from.x.clone();
        match self.coordinate {
            Some((at, transform)) => start[at] = transform.coordinate(value),
            None => self.worker.pin(value),
        }
        let mut minimum = self.worker.search(
            &self.coordinates,
            &start,
            Precision::Refit,
            Some(&from.warm),
        );
        if !minimum.outcome.is_minimum() {
            // The neighbour may lie on a plateau, as an estimate at an open bound does.
            let mut afresh = self.fit.model().start();
            self.coordinate
                .into_iter()
                .for_each(|(at, _)| afresh[at] = start[at]);
            minimum = self
                .worker
                .search(&self.coordinates, &afresh, Precision::Refit, None);
        }
        self.monitor.advance();
        minimum.hessian = None;
        let root = (2.0 * (minimum.value - self.fit.objective)).max(0.0).sqrt();
        match minimum.outcome.is_minimum() {
            true => Ok(Refit {
                value,
                root,
                minimum,
            }),
            false => Err(minimum.outcome),
        }
    }

    /// The way in which a coordinate of the fit ran off without limit, if it did.
    fn drift(&self, i: usize) -> Option<f64> {
        let status = self.fit.optimum.statuses[i];
        status.side().filter(|_| !status.is_active())
    }

    /// About the rounding error of a refit at `value`. It grows as a spread of random effects shrinks.
    fn rounding_at(&mut self, value: f64) -> f64 {
        let Some((at, transform)) = self.coordinate else {
            return 0.0;
        };
        let mut x = self.found[self.found.len() - 1].minimum.x.clone();
        self.worker.surface.restart(&x);
        self.worker.rounding(&x);
        x[at] = transform.coordinate(value);
        (self.worker.surface.marginal()).map_or(0.0, |marginal| marginal.rounding(&x))
    }

    /// Where the objective stays level for good, the limit is the bound, or there is none.
    fn level_beyond(&self, value: f64) -> Limit {
        match self.bound.value.is_finite() {
            true => Limit::Bound(self.bound.value),
            false => Limit::Open(value),
        }
    }

    /// An estimate that ran off without limit says nothing of the scale of its profile. This brings
    /// the runaway coordinate back to where the objective starts to rise, and walks on from there.
    fn cross_plateau(&mut self) {
        let (fit, estimate) = (self.fit, &self.fit.estimates[self.position]);
        for i in 0..fit.optimum.x.len() {
            let Some(drift) = self.drift(i) else { continue };
            let mut worker = fit.engine().worker();
            let [edge, beyond] = worker.plateau_edge(&fit.optimum, i, drift);
            let [value, next] = [&edge, &beyond].map(|x| worker.values(x)[self.position]);
            let step = self.sign * (next - value);
            if step > 0.0 && self.sign * (value - estimate.value) > estimate.se.unwrap_or(0.0) {
                let kept = std::mem::replace(&mut self.found[0].minimum.x, edge);
                let refit = self.refit_at(value);
                self.found[0].minimum.x = kept;
                if let Ok(refit) = refit {
                    self.found.push(refit);
                    self.first_step = step;
                    return;
                }
            }
        }
    }

    /// Steps so that the root rises by about `pace` each time.
    pub(super) fn outwards(&mut self, pace: f64) -> Limit {
        const MOST_FAILURES: usize = 12;
        const MOST_LEVEL_STEPS: usize = 20;
        if self.coordinate.and_then(|(at, _)| self.drift(at)) == Some(self.sign) {
            return self.level_beyond(self.found[0].value);
        }
        self.cross_plateau();
        // A spread of random effects can be followed towards 0 only until rounding is this large.
        let coarse = (30.0 * self.rounding_at(self.found[0].value)).max(1e-7);
        let (mut step, mut level_steps) = (pace * self.first_step, 0);
        let mut end = Limit::Stopped;
        for _ in 0..60 + (4.0 * FURTHEST / pace) as usize {
            let last = &self.found[self.found.len() - 1];
            let (from, root) = (last.value, last.root);
            let room = self.sign * (self.bound.value - from);
            end = Limit::Open(from);
            if self.monitor.is_cancelled() {
                end = Limit::Stopped;
                break;
            } else if room <= 1e-7 * self.first_step && (!self.bound.closed || room <= 0.0) {
                end = Limit::Bound(self.bound.value);
                break;
            } else if root >= FURTHEST - 0.5 * pace && root >= Z_95
                || level_steps == MOST_LEVEL_STEPS
            {
                break;
            }
            step = step.min(if self.bound.closed { room } else { 0.8 * room });
            let value = if step == room {
                self.bound.value
            } else {
                from + self.sign * step
            };
            let rounding = self.rounding_at(value);
            if rounding > 100.0 * coarse {
                step /= 3.0;
                continue;
            }
            match self.refit_at(value) {
                Ok(refit) if refit.root - root > 3.0 * pace && step > 1e-6 * self.first_step => {
                    step /= 3.0
                }
                Ok(refit) => {
                    let rise = (refit.root - root).abs();
                    level_steps += usize::from(rise < 0.1 * pace);
                    step *= (pace / rise).clamp(0.5, 3.0);
                    // Only the newest factor is used again, and each may be large.
                    let last = self.found.len() - 1;
                    self.found[last].minimum.warm = self.fit.optimum.warm.clone();
                    self.found.push(refit);
                    if rounding > coarse && rise < 0.1 * pace {
                        end = self.level_beyond(value);
                        break;
                    }
                }
                Err(Outcome::Cancelled) => {}
                // There is no density with an sd of exactly 0, though its bound may allow that.
                Err(Outcome::BadStart) if value == self.bound.value => self.bound.closed = false,
                Err(cause) => {
                    self.failures.push(cause);
                    step /= 3.0;
                    if self.failures.len() == MOST_FAILURES {
                        let unreachable = self
                            .failures
                            .iter()
                            .all(|each| *each == Outcome::Infeasible);
                        end = if unreachable {
                            Limit::Bound(from)
                        } else {
                            Limit::Failed(from)
                        };
                        break;
                    }
                }
            }
        }
        match self.found.iter().position(|refit| refit.root >= Z_95) {
            Some(beyond) => self.crossing(beyond),
            None => end,
        }
    }

    /// The Illinois method between the points on either side of the critical rise.
    fn crossing(&mut self, beyond: usize) -> Limit {
        let ends = |refit: &Refit| (refit.value, refit.root - Z_95);
        let (mut old, mut new) = (ends(&self.found[beyond - 1]), ends(&self.found[beyond]));
        let mut last = None;
        for _ in 0..30 {
            if new.1.abs() < 1e-7 {
                break;
            }
            match self.refit_at(new.0 - new.1 * (new.0 - old.0) / (new.1 - old.1)) {
                Ok(refit) => {
                    let next = ends(&refit);
                    old = if next.1 * new.1 < 0.0 {
                        new
                    } else {
                        (old.0, 0.5 * old.1)
                    };
                    (new, last) = (next, Some(refit));
                }
                Err(cause) => {
                    self.failures.push(cause);
                    return Limit::Failed(self.found[beyond - 1].value);
                }
            }
        }
        self.found.extend(last);
        Limit::Found(new.0)
    }

    /// Refits at those of the values that lie on this side and within the bound, nearest first.
    pub(super) fn visit(&mut self, grid: &[f64]) {
        let (centre, sign, bound) = (self.found[0].value, self.sign, self.bound);
        let allowed = |value: f64| {
            sign * (bound.value - value) > 0.0 || (bound.closed && value == bound.value)
        };
        let mut values: Vec<f64> = grid
            .iter()
            .copied()
            .filter(|&value| sign * (value - centre) > 0.0 && allowed(value))
            .collect();
        values.sort_by(|a, b| (sign * a).total_cmp(&(sign * b)));
        for value in values {
            if self.monitor.is_cancelled() {
                return;
            }
            match self.refit_at(value) {
                Ok(refit) => self.found.push(refit),
                Err(cause) => self.failures.push(cause),
            }
        }
    }

    pub(super) fn points(&self) -> Vec<Point> {
        let model = self.fit.model();
        let point = |refit: &Refit| Point {
            value: refit.value,
            objective: refit.minimum.value,
            change: refit.minimum.value - self.fit.objective,
            terms: TermValue::all(model, &model.values_at(&refit.minimum.x, &[])),
        };
        self.found.iter().map(point).collect()
    }
}
