//! The outer rounds of the augmented Lagrangian: search, update the multipliers, stiffen if slow.

use nalgebra::DMatrix;

use super::merit::{Merit, Penalty};
use super::search::Search;
use super::{Coordinate, Objective, Outcome, Precision, Relation, minimise};
use crate::math::dense::{add_scaled, column_mut};

/// The first stiffness of a penalty over the objective's own, and the greatest.
const FIRST_STIFFNESS: f64 = 30.0;
const GREATEST_STIFFNESS: f64 = 1e20;
/// The first weight of a barrier, and the last.
const FIRST_BARRIER: f64 = 1e-1;
const LAST_BARRIER: f64 = 2e-9;
const MOST_ROUNDS: usize = 60;

pub fn solve(
    merit: &mut Merit,
    search: &mut Search,
    coordinates: &[Coordinate],
    precision: Precision,
    earlier: &[Penalty],
) -> Outcome {
    let started = search.start(merit) || restore(merit, search, coordinates);
    if !started {
        return Outcome::BadStart;
    }
    if earlier.len() == merit.penalties.len() && search.curvature.is_some() {
        for (penalty, earlier) in merit.penalties.iter_mut().zip(earlier) {
            let stiffness = earlier
                .stiffness
                .min(1e3 * FIRST_STIFFNESS * earlier.natural);
            *penalty = Penalty {
                barrier: 0.0,
                stiffness,
                ..*earlier
            };
        }
    } else {
        calibrate(merit, search);
        search.curvature = None;
    }
    let wanted = match precision {
        Precision::Rough => 1e-3,
        Precision::Refit => 1e-7,
        Precision::Full => 1e-10,
    };
    let mut errors = vec![f64::INFINITY; merit.penalties.len()];
    let (mut worst, mut failures, mut stuck) = (f64::INFINITY, 0, 0);
    for round in 0..MOST_ROUNDS {
        let origin = search.point.x.clone();
        // Until the multipliers are nearly right, a precise search would be wasted.
        let inner = match precision {
            _ if worst > 1e-2 => Precision::Rough,
            Precision::Full if worst > 1e-5 => Precision::Refit,
            _ => precision,
        };
        merit.walls.fill(false);
        search.eager = true;
        let outcome = search.run(merit, inner);
        if outcome == Outcome::Cancelled {
            return outcome;
        }
        if !outcome.is_minimum() && raise_barriers(merit, search) {
            search.point.x = origin;
            if !(search.start(merit) || restore(merit, search, coordinates)) {
                return outcome;
            }
            continue;
        }
        merit.settle(&search.point.x);
        let unit = search.magnitude().max(1e-6);
        let previous = std::mem::replace(&mut errors, violations(merit, unit));
        let before = std::mem::replace(&mut worst, errors.iter().copied().fold(0.0, f64::max));
        let lowered =
            (merit.penalties.iter()).all(|penalty| penalty.barrier <= LAST_BARRIER * unit);
        // Rounding, or a crease, sets a floor under the violations.
        let floor = if outcome == Outcome::Kink { 1e-3 } else { 1e-5 };
        stuck = if worst > 0.5 * before { stuck + 1 } else { 0 };
        let met = worst <= wanted || (worst <= floor && stuck >= 2);
        if met && lowered && inner == precision {
            return outcome;
        }
        if stuck >= 20 {
            break;
        }
        if !outcome.is_minimum() {
            failures += 1;
            if failures > 5 || outcome == Outcome::BadStart {
                return if worst > 1e-3 {
                    Outcome::Infeasible
                } else {
                    outcome
                };
            }
            // The search may have run away through a penalty too soft to hold it.
            if worst > 1e-3 {
                search.point.x = origin;
                (merit.penalties.iter_mut()).for_each(|penalty| penalty.stiffness *= 100.0);
                search.ask_for_hessian();
                continue;
            }
        }
        for (k, penalty) in merit.penalties.iter_mut().enumerate() {
            if penalty.barrier > LAST_BARRIER * unit {
                penalty.barrier /= 10.0;
                search.ask_for_hessian();
            } else if penalty.barrier == 0.0 {
                penalty.multiplier = -penalty.at(merit.values[k])[1];
                let slow = round > 0 && errors[k] > floor && errors[k] > 0.1 * previous[k];
                let room = penalty.stiffness < GREATEST_STIFFNESS * penalty.natural;
                if slow && room && errors[k] > 0.01 * worst {
                    penalty.stiffness *= 10.0;
                    errors[k] *= 10f64.sqrt();
                    search.ask_for_hessian();
                }
            }
        }
    }
    if worst > 1e-3 {
        Outcome::Infeasible
    } else {
        Outcome::IterationLimit
    }
}

/// Scales each penalty by the objective's curvature across its constraint.
fn calibrate(merit: &mut Merit, search: &Search) {
    let Search {
        point, coordinates, ..
    } = search;
    merit.settle(&point.x);
    let hessian = merit.lagrangian_hessian(&vec![0.0; merit.penalties.len()]);
    let slopes = merit.objective_gradient();
    let strides: Vec<f64> = coordinates
        .iter()
        .zip(&point.x)
        .map(|(c, &x)| c.stride(x))
        .collect();
    let changes = strides.iter().enumerate().map(|(i, stride)| {
        let change = (hessian[(i, i)].abs() * stride).max(slopes[i].abs()) * stride;
        if change.is_finite() { change } else { 0.0 }
    });
    let changes: Vec<f64> = changes.collect();
    // A coordinate that the objective ignores would otherwise make its constraints look free.
    let least = (1e-4 * changes.iter().copied().fold(0.0, f64::max)).clamp(1e-12, 1.0);
    for k in 0..merit.penalties.len() {
        let normal = merit.normal(k);
        let each = normal.iter().zip(&strides).zip(&changes);
        let variance: f64 = each
            .map(|((slope, stride), change)| (slope * stride).powi(2) / change.max(least))
            .sum();
        let natural = if variance.is_normal() {
            variance.recip()
        } else {
            1.0
        };
        merit.penalties[k].natural = natural;
        merit.penalties[k].stiffness = FIRST_STIFFNESS * natural;
    }
}

/// How far each constraint is from being met, or from being inactive, in rough standard errors.
fn violations(merit: &Merit, unit: f64) -> Vec<f64> {
    let each = merit.penalties.iter().zip(&merit.values);
    each.map(|(penalty, &value)| {
        let distance = match penalty.relation {
            _ if penalty.barrier > 0.0 => 0.0,
            Relation::Zero => value,
            Relation::AtLeastZero => value.min(penalty.multiplier / penalty.stiffness),
        };
        distance.abs() * (penalty.stiffness / FIRST_STIFFNESS / unit).sqrt()
    })
    .collect()
}

/// Turns the inequalities that the search could not cross into barriers. False if there are none.
fn raise_barriers(merit: &mut Merit, search: &mut Search) -> bool {
    let mut raised = false;
    for (penalty, &wall) in merit.penalties.iter_mut().zip(&merit.walls) {
        if wall && penalty.relation == Relation::AtLeastZero && penalty.barrier == 0.0 {
            penalty.barrier = FIRST_BARRIER * search.magnitude().max(1e-6);
            search.ask_for_hessian();
            raised = true;
        }
    }
    raised
}

/// Moves a start where the objective does not exist to one inside the constraints.
fn restore(merit: &mut Merit, search: &mut Search, coordinates: &[Coordinate]) -> bool {
    let original = search.point.x.clone();
    merit.settle(&original);
    let start = merit.x.clone();
    let scales = (0..merit.penalties.len()).map(|k| {
        let each = merit
            .normal(k)
            .into_iter()
            .zip(&search.coordinates)
            .zip(&original);
        let squares = each.map(|((slope, coordinate), &x)| (slope * coordinate.stride(x)).powi(2));
        Some(squares.sum::<f64>().sqrt())
            .filter(|norm| norm.is_normal())
            .unwrap_or(1.0)
    });
    let scales: Vec<f64> = scales.collect();
    for margin in [1e-2, 1e-5, 0.3] {
        let mut violation = Violation {
            weights: vec![0.0; scales.len()],
            objective: &mut *merit.objective,
            scales: &scales,
            margin,
        };
        let found = minimise(&mut violation, coordinates, &start, Precision::Refit, None);
        merit.counts += found.counts;
        search.point.x = merit.searched.iter().map(|&i| found.x[i]).collect();
        if search.start(merit) {
            return true;
        }
    }
    search.point.x = original;
    false
}

/// Half the sum of the squared distances from being `margin` strides inside each constraint.
struct Violation<'a> {
    objective: &'a mut dyn Objective,
    scales: &'a [f64],
    margin: f64,
    weights: Vec<f64>,
}

impl Violation<'_> {
    fn weigh(&mut self, x: &[f64]) -> f64 {
        self.objective.constraints(x, &mut self.weights);
        let mut total = 0.0;
        let each = self.weights.iter_mut().zip(self.scales);
        for ((weight, scale), relation) in each.zip(self.objective.relations()) {
            let distance = match relation {
                Relation::Zero => *weight / scale,
                Relation::AtLeastZero if *weight / scale > self.margin => 0.0,
                Relation::AtLeastZero => *weight / scale - self.margin,
            };
            total += 0.5 * distance * distance;
            *weight = distance / scale;
        }
        total
    }
}

impl Objective for Violation<'_> {
    fn gradient(&mut self, x: &[f64], gradient: &mut [f64]) -> f64 {
        let total = self.weigh(x);
        self.objective
            .constraint_gradient(x, &self.weights, gradient);
        total
    }

    /// Gauss-Newton, as the objective's own Hessian does not exist here.
    fn hessian(&mut self, x: &[f64], _: &[f64], coordinates: &[usize]) -> DMatrix<f64> {
        self.weigh(x);
        let mut hessian = DMatrix::zeros(coordinates.len(), coordinates.len());
        let (mut unit, mut gradient) = (vec![0.0; self.weights.len()], vec![0.0; x.len()]);
        for k in (0..unit.len()).filter(|&k| self.weights[k] != 0.0) {
            unit[k] = 1.0 / self.scales[k];
            self.objective.constraint_gradient(x, &unit, &mut gradient);
            unit[k] = 0.0;
            let normal: Vec<f64> = coordinates.iter().map(|&i| gradient[i]).collect();
            for (j, &entry) in normal.iter().enumerate() {
                add_scaled(column_mut(&mut hessian, j), entry, &normal);
            }
        }
        hessian
    }
}
