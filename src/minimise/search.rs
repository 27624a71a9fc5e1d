//! The state of a search, and its iteration: choose a direction, step, and see whether to stop.

use std::sync::Arc;

use argmin::core::{Error, Executor, IterState, KV, Problem, Solver, State, TerminationReason};
use nalgebra::DMatrix;

use super::curvature::{Curvature, Factor};
use super::memory::Memory;
use super::merit::Merit;
use super::renewal::Cycle;
use super::{BoundStatus, Coordinate, Effort, Outcome, Precision};
use crate::progress::Cancel;

/// The longest first trial of a step, in strides, unless the last step was longer.
pub const RADIUS: f64 = 3.0;
/// A value that only an objective with no minimum reaches.
const BOTTOMLESS: f64 = -1e60;

#[derive(Clone)]
pub struct Point {
    pub x: Vec<f64>,
    pub gradient: Vec<f64>,
    pub value: f64,
}

impl Point {
    /// Whether the value and the gradient are finite.
    pub fn evaluate(&mut self, merit: &mut Merit) -> bool {
        self.value = merit.evaluate(&self.x, &mut self.gradient);
        self.value.is_finite() && self.gradient.iter().all(|entry| entry.is_finite())
    }
}

pub struct Search {
    pub coordinates: Vec<Coordinate>,
    pub point: Point,
    /// After a step, the point before it.
    pub trial: Point,
    pub spare: Point,
    pub direction: Vec<f64>,
    /// Twice the fall that a whole step predicts.
    pub decrement: f64,
    /// The coordinates that stay on their bounds for this step.
    pub active: Vec<bool>,
    pub drifts: Vec<Option<BoundStatus>>,
    pub curvature: Option<Curvature>,
    pub radius: f64,
    pub work: Vec<f64>,
    pub effort: Effort,
    pub memory: Memory,
    pub precision: Precision,
    /// The Hessian is that of the present point.
    pub fresh: bool,
    pub renew: bool,
    /// Take a step however little it promises, as a small change of multiplier needs.
    pub eager: bool,
    pub cycle: Cycle,
    pub idle_cycles: usize,
    /// From any Hessian since the value last fell.
    pub least_decrement: f64,
    /// Lengthens the cycles while Newton steps disappoint, as they do beside a crease.
    pub patience: f64,
    pub steps_since_factor: usize,
    pub escapes: usize,
    pub most_steps: u64,
    pub cancel: Cancel,
    pub largest_value: f64,
    outcome: Option<Outcome>,
}

impl Search {
    pub fn new(merit: &Merit, coordinates: &[Coordinate]) -> Self {
        let size = merit.searched.len();
        let coordinates: Vec<_> = merit.searched.iter().map(|&i| coordinates[i]).collect();
        let point = Point {
            x: merit.searched.iter().map(|&i| merit.x[i]).collect(),
            gradient: vec![0.0; size],
            value: f64::NAN,
        };
        let guesses = coordinates.iter().zip(&point.x);
        let diagonal = guesses.map(|(coordinate, &x)| first_scale(coordinate, x).powi(2));
        let capacity = merit.effort.gradient / (60.0 * size.max(1) as f64);
        Self {
            memory: Memory::new(capacity.clamp(10.0, 200.0) as usize, diagonal.collect()),
            coordinates,
            trial: point.clone(),
            spare: point.clone(),
            point,
            direction: vec![0.0; size],
            decrement: f64::INFINITY,
            active: vec![false; size],
            drifts: vec![None; size],
            curvature: None,
            radius: RADIUS,
            work: Vec::with_capacity(size),
            effort: merit.effort,
            precision: Precision::Full,
            fresh: false,
            renew: false,
            eager: false,
            cycle: Cycle::default(),
            idle_cycles: 0,
            least_decrement: f64::INFINITY,
            patience: 1.0,
            steps_since_factor: usize::MAX / 2,
            escapes: 0,
            most_steps: 5000 + 100 * size as u64,
            cancel: Cancel::default(),
            largest_value: 0.0,
            outcome: None,
        }
    }

    /// Searches from the present point, keeping what earlier runs learnt of the curvature.
    pub fn run(&mut self, merit: &mut Merit, precision: Precision) -> Outcome {
        if !self.start(merit) {
            return Outcome::BadStart;
        }
        self.largest_value = self.largest_value.max(self.point.value.abs());
        (self.precision, self.outcome, self.fresh) = (precision, None, false);
        (self.idle_cycles, self.escapes) = (0, 0);
        (self.decrement, self.least_decrement) = (f64::INFINITY, f64::INFINITY);
        self.begin_cycle();
        let limit = self.most_steps;
        let finished = Executor::new(merit, &mut *self)
            .configure(|state| state.max_iters(limit))
            .ctrlc(false)
            .run()
            .is_ok();
        (self.outcome.filter(|_| finished)).unwrap_or(Outcome::IterationLimit)
    }

    /// The next step begins with a new one.
    pub fn ask_for_hessian(&mut self) {
        self.renew = true;
    }

    pub fn status(&self, i: usize) -> BoundStatus {
        let (x, coordinate) = (self.point.x[i], &self.coordinates[i]);
        if self.drifts[i] == Some(BoundStatus::Flat) {
            BoundStatus::Flat
        } else if x <= coordinate.lower {
            BoundStatus::Lower
        } else if x >= coordinate.upper {
            BoundStatus::Upper
        } else {
            self.drifts[i].unwrap_or(BoundStatus::Interior)
        }
    }

    pub fn final_hessian(&self) -> Option<Arc<DMatrix<f64>>> {
        let curvature = self.curvature.as_ref().filter(|_| self.fresh)?;
        Some(Arc::clone(&curvature.hessian))
    }

    pub fn factor(&self) -> Option<Arc<Factor>> {
        self.curvature.as_ref()?.factor.clone()
    }

    fn iterate(&mut self, merit: &mut Merit) -> Option<Outcome> {
        if self.cancel.is_cancelled() {
            return Some(Outcome::Cancelled);
        }
        merit.counts.iterations += 1;
        if self.point.value < BOTTOMLESS {
            return Some(Outcome::Unbounded);
        }
        self.update_active_set();
        if self.renew || self.is_due() {
            self.renew_hessian(merit);
        } else {
            let before = self.decrement;
            self.decrement = self.choose_direction();
            self.note_decrement(before);
        }
        let (aim, accept) = self.tolerances();
        if std::mem::take(&mut self.eager) && !self.fresh && self.decrement > 0.0 {
            return self.step(merit);
        }
        if self.fresh {
            if self.decrement <= accept + self.rounding() {
                return self.finish(merit);
            }
            if self.is_beyond_resolution() {
                return Some(Outcome::Stalled);
            }
            if self.idle_cycles >= 2 {
                return self.rescue(merit);
            }
        } else if self.decrement <= aim
            || self.cycle.idle as f64 >= 4.0 + 0.05 * self.effort.hessian
        {
            if self.decrement <= aim && self.needs_no_proof(accept) {
                return self.finish(merit);
            }
            self.renew = true;
            return None;
        }
        self.step(merit)
    }

    fn step(&mut self, merit: &mut Merit) -> Option<Outcome> {
        let (before, gradients) = (self.point.value, merit.counts.gradients);
        if !self.line_search(merit) {
            if self.fresh {
                return self.rescue(merit);
            }
            self.renew = true;
            return None;
        }
        let fall = before - self.point.value;
        if self.fresh {
            let poor = fall < 0.01 * self.decrement && self.decrement > 100.0 * self.noise();
            self.patience = if poor {
                (2.0 * self.patience).min(16.0)
            } else {
                1.0
            };
        }
        if fall > self.noise() {
            self.cycle.idle = 0;
        }
        self.remember();
        self.fresh = false;
        self.steps_since_factor += 1;
        self.cycle.steps += 1;
        self.cycle.spent += (merit.counts.gradients - gradients) as f64 + self.solve_cost();
        None
    }

    fn remember(&mut self) {
        let (new, old) = (&self.point, &self.trial);
        let moves = self.active.iter().enumerate().map(|(i, &active)| {
            let change = if active {
                0.0
            } else {
                new.gradient[i] - old.gradient[i]
            };
            (new.x[i] - old.x[i], change)
        });
        if self.memory.push(moves) && self.curvature.is_none() {
            self.memory.learn_diagonal();
        }
    }
}

/// A guess at a coordinate's scale from its start, which users tend to give in the right units.
fn first_scale(coordinate: &Coordinate, x: f64) -> f64 {
    let scale = match x.abs() {
        _ if coordinate.transformed => 1.0,
        size if size > 30.0 => size / 4.0,
        size if size > 1e-30 && size < 1e-3 => 10.0 * size,
        _ => 1.0,
    };
    scale.min(coordinate.upper - coordinate.lower)
}

type IterationState = IterState<(), (), (), (), (), f64>;

impl<'a, 'b> Solver<&'a mut Merit<'b>, IterationState> for &mut Search {
    fn name(&self) -> &str {
        "Hessian-preconditioned bounded L-BFGS"
    }

    fn next_iter(
        &mut self,
        problem: &mut Problem<&'a mut Merit<'b>>,
        state: IterationState,
    ) -> Result<(IterationState, Option<KV>), Error> {
        let merit = problem.problem.as_mut();
        self.outcome = self.iterate(merit.ok_or_else(|| Error::msg("no objective"))?);
        let state = state.cost(self.point.value);
        Ok(match self.outcome {
            Some(_) => (
                state.terminate_with(TerminationReason::SolverConverged),
                None,
            ),
            None => (state, None),
        })
    }
}
