//! The iteration: choose a direction within the bounds, step, and decide when to renew the Hessian.

use std::sync::Arc;

use argmin::core::{Error, Executor, IterState, KV, Problem, Solver, State, TerminationReason};
use nalgebra::DMatrix;

use super::curvature::{Curvature, Factor};
use super::dense::dot;
use super::memory::Memory;
use super::merit::Merit;
use super::{Coordinate, Effort, Outcome, Precision, Rest};

/// The longest first trial of a step, in strides, unless the last step was longer.
pub const RADIUS: f64 = 3.0;
/// A decrement that still counts as a minimum when rounding allows no further step.
pub const TOLERABLE: f64 = 1e-6;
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

/// What has happened since the Hessian was last renewed.
#[derive(Default)]
struct Cycle {
    steps: usize,
    /// In gradients.
    spent: f64,
    first_value: f64,

    least_decrement: f64,
    /// Steps in a row that lowered neither the value nor the decrement.
    idle: usize,
    /// Recent fall of the log decrement, a step.
    pace: f64,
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
    pub held: Vec<bool>,
    pub drifts: Vec<Option<Rest>>,
    pub curvature: Option<Curvature>,
    pub radius: f64,
    pub work: Vec<f64>,
    pub effort: Effort,
    memory: Memory,
    pub precision: Precision,
    /// The Hessian is that of the present point.
    pub fresh: bool,
    pub renew: bool,
    /// Take a step however little it promises, as a small change of multiplier needs.
    pub eager: bool,
    cycle: Cycle,
    pub idle_cycles: usize,
    /// From any Hessian since the value last fell.
    least_decrement: f64,
    /// Lengthens the cycles while Newton steps disappoint, as they do beside a crease.
    patience: f64,
    steps_since_factor: usize,
    pub escapes: usize,
    pub most_steps: u64,
    largest_value: f64,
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
            held: vec![false; size],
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

    /// Asks for a new Hessian before the next step.
    pub fn forget(&mut self) {
        self.renew = true;
    }

    pub fn rest(&self, i: usize) -> Rest {
        let (x, coordinate) = (self.point.x[i], &self.coordinates[i]);
        if self.drifts[i] == Some(Rest::Flat) {
            Rest::Flat
        } else if x <= coordinate.lower {
            Rest::Lower
        } else if x >= coordinate.upper {
            Rest::Upper
        } else {
            self.drifts[i].unwrap_or(Rest::Interior)
        }
    }

    pub fn final_hessian(&self) -> Option<Arc<DMatrix<f64>>> {
        let curvature = self.curvature.as_ref().filter(|_| self.fresh)?;
        Some(Arc::clone(&curvature.hessian))
    }

    pub fn factor(&self) -> Option<Arc<Factor>> {
        self.curvature.as_ref()?.factor.clone()
    }

    /// The unit of the tolerances: 1 for a log likelihood, but less for a tiny sum of squares.
    pub fn magnitude(&self) -> f64 {
        let size = self.point.value.abs();
        let least = 1e-12 * self.largest_value.min(1.0);
        size.clamp(least, 1.0).max(1e-6 * size)
    }

    /// A change in the value that may be no more than rounding.
    pub fn noise(&self) -> f64 {
        1e-12 * self.point.value.abs() + 1e-9 * self.magnitude()
    }

    /// The decrement to aim for, and the one to accept from an exact Hessian.
    pub fn tolerances(&self) -> (f64, f64) {
        let exact = self.effort.accuracy < 1e-10;
        let (aim, accept) = match self.precision {
            Precision::Rough => (1e-4, 1e-3),
            Precision::Refit => (1e-10, 1e-8),
            Precision::Full if exact => (1e-17, 1e-11),
            Precision::Full => (1e-12, 1e-9),
        };
        (aim * self.magnitude(), accept * self.magnitude())
    }

    /// The decrement that the last few bits of the coordinates account for. It is capped, as a
    /// spread that shrinks to zero would make it any size.
    pub fn rounding(&self) -> f64 {
        self.factor().map_or(0.0, |factor| {
            let each = self.point.x.iter().zip(&factor.scale).zip(&self.held);
            each.filter(|(_, held)| !**held)
                .map(|((x, scale), _)| (4.0 * f64::EPSILON * x / scale).powi(2))
                .sum::<f64>()
                .min(1e-6 * self.magnitude().max(1.0))
        })
    }

    fn iterate(&mut self, merit: &mut Merit) -> Option<Outcome> {
        merit.counts.iterations += 1;
        if self.point.value < BOTTOMLESS {
            return Some(Outcome::Stalled);
        }
        self.hold();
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
        let moves = self.held.iter().enumerate().map(|(i, &held)| {
            let change = if held {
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

    fn note_decrement(&mut self, before: f64) {
        let cycle = &mut self.cycle;
        let fall = (before / self.decrement).ln();
        if fall.is_finite() {
            cycle.pace += 0.25 * (fall - cycle.pace);
        }
        if self.decrement < 0.5 * cycle.least_decrement {
            (cycle.least_decrement, cycle.idle) = (self.decrement, 0);
        } else {
            cycle.idle += 1;
        }
    }

    /// A refit may stop on the word of an earlier Hessian, where that agrees with the recent steps.
    fn needs_no_proof(&mut self, accept: f64) -> bool {
        let Some(factor) = self.factor().filter(|_| self.precision != Precision::Full) else {
            // A few steps have not yet learnt the scale of every coordinate.
            return self.precision == Precision::Rough && self.cycle.steps >= 10;
        };
        let mut solved = std::mem::take(&mut self.spare.gradient);
        self.free_gradient(&mut solved);
        factor.solve(&mut solved, &mut self.work);
        self.mask(&mut solved);
        let agrees = dot(&solved, &self.point.gradient) <= accept;
        self.spare.gradient = solved;
        agrees && (factor.shift < 1e-5 || self.precision == Precision::Rough)
    }

    /// In gradients. Triangular solves run at a fraction of the speed of a factorisation.
    fn solve_cost(&self) -> f64 {
        let size = self.point.x.len() as f64;
        let solves = if self.curvature.is_some() { 1.0 } else { 0.0 };
        solves * 6.0 * size * size / self.effort.gradient
    }

    fn factor_cost(&self) -> f64 {
        let size = self.point.x.len() as f64;
        size * size * (size / 3.0 + 30.0) / self.effort.gradient
    }

    fn is_due(&self) -> bool {
        let cost = self.effort.hessian + 2.0 * self.factor_cost();
        let allowance = if self.patience > 1.0 {
            self.patience * cost.max(15.0)
        } else {
            cost.max(3.0)
        };
        if self.fresh || self.cycle.spent < allowance {
            return false;
        }
        let steps_left = (self.decrement / self.tolerances().0).ln() / self.cycle.pace;
        let nearly_there = self.cycle.pace > 0.0 && steps_left * (1.0 + self.solve_cost()) < cost;
        !nearly_there || self.cycle.spent > 3.0 * allowance
    }

    fn begin_cycle(&mut self) {
        self.cycle = Cycle {
            first_value: self.point.value,

            least_decrement: self.decrement,
            ..Cycle::default()
        };
    }

    fn renew_hessian(&mut self, merit: &mut Merit) {
        let hint = self.factor().map_or(0.0, |factor| factor.shift);
        // The old matrices go first, so that two sets are never held at once.
        self.curvature = None;
        let hessian = Arc::new(merit.hessian(&self.point.x));
        let mut factor = Factor::new(&hessian, &self.held, &self.floors(), hint);
        let mut step = vec![0.0; self.held.len()];
        let mut decrement = None;
        loop {
            self.free_gradient(&mut step);
            factor.solve(&mut step, &mut self.work);
            // Damping would hide what is left to gain, so the first decrement is the one to judge.
            let judged = *decrement.get_or_insert(dot(&step, &self.point.gradient));
            let near = self.length(&step) <= 3.0 * self.radius;
            if near || factor.shift >= 1e-2 || judged <= self.tolerances().1 {
                self.decrement = judged;
                break;
            }
            factor.damp(&hessian, (30.0 * factor.shift).max(1e-7));
        }
        self.curvature = Some(Curvature {
            hessian,
            factor: Some(Arc::new(factor)),
        });
        self.memory.clear();
        (self.fresh, self.renew, self.steps_since_factor) = (true, false, 0);
        self.choose_direction();

        let fall = self.cycle.first_value - self.point.value;
        // Beside a crease the decrement swings from side to side, so only a new low is progress.
        if fall > 10.0 * self.noise() || self.decrement < 0.5 * self.least_decrement {
            (self.idle_cycles, self.least_decrement) = (0, self.decrement);
        } else {
            self.idle_cycles += 1;
        }
        self.begin_cycle();
    }

    /// The least curvature that keeps each coordinate's own Newton step within the radius.
    fn floors(&self) -> Vec<f64> {
        let each = self.coordinates.iter().zip(&self.point.x);
        (each.zip(&self.point.gradient))
            .map(|((coordinate, &x), slope)| slope.abs() / (self.radius * coordinate.stride(x)))
            .collect()
    }

    /// The largest move in a step, in strides.
    pub fn length(&self, step: &[f64]) -> f64 {
        let each = self.coordinates.iter().zip(&self.point.x).zip(step);
        each.map(|((coordinate, &x), step)| step.abs() / coordinate.stride(x))
            .fold(0.0, f64::max)
    }

    /// Whether coordinate `i` is on a bound that a move of this sign would cross.
    pub fn is_blocked(&self, i: usize, movement: f64) -> bool {
        let (x, coordinate) = (self.point.x[i], &self.coordinates[i]);
        (x <= coordinate.lower && movement < 0.0) || (x >= coordinate.upper && movement > 0.0)
    }

    pub fn hold(&mut self) {
        for i in 0..self.held.len() {
            self.held[i] = self.is_blocked(i, -self.point.gradient[i]);
        }
    }

    pub fn mask(&self, vector: &mut [f64]) {
        for (entry, &held) in vector.iter_mut().zip(&self.held) {
            *entry = if held { 0.0 } else { *entry };
        }
    }

    fn free_gradient(&self, vector: &mut [f64]) {
        vector.copy_from_slice(&self.point.gradient);
        self.mask(vector);
    }

    /// Sets the direction, and returns the decrement before any further coordinate was held.
    pub fn choose_direction(&mut self) -> f64 {
        let mut decrement = None;
        loop {
            self.match_factor();
            let mut direction = std::mem::take(&mut self.direction);
            self.free_gradient(&mut direction);
            let (factor, work) = (self.factor(), &mut self.work);
            self.memory
                .apply(&mut direction, |vector, diagonal| match factor {
                    Some(factor) => factor.solve(vector, work),
                    None => vector.iter_mut().zip(diagonal).for_each(|(v, d)| *v *= d),
                });
            self.mask(&mut direction);
            let first = *decrement.get_or_insert(dot(&direction, &self.point.gradient));
            let mut length = -1.0;
            if self.curvature.is_none() && self.memory.is_empty() && first > 0.0 {
                // With no curvature known, the gradient's size says nothing of the step's.
                length = -0.2 / self.length(&direction);
            }
            direction.iter_mut().for_each(|entry| *entry *= length);
            self.direction = direction;
            let mut settled = true;
            for i in 0..self.held.len() {
                if self.is_blocked(i, self.direction[i]) {
                    (self.held[i], settled) = (true, false);
                }
            }
            if settled {
                return first;
            }
        }
    }

    /// Factorises for the coordinates now free, unless that has lately cost more than the steps.
    fn match_factor(&mut self) {
        let Some(curvature) = &self.curvature else {
            return;
        };
        let affordable = self.fresh || self.factor_cost() <= 8.0 + self.steps_since_factor as f64;
        let hint = match &curvature.factor {
            Some(factor) if factor.held == self.held || !affordable => return,
            Some(factor) => factor.shift,
            None => 0.0,
        };
        let mut factor = Factor::new(&curvature.hessian, &self.held, &self.floors(), hint);
        if factor.shift < hint {
            factor.damp(&curvature.hessian, hint);
        }
        self.curvature = Some(Curvature {
            hessian: Arc::clone(&curvature.hessian),
            factor: Some(Arc::new(factor)),
        });
        self.steps_since_factor = 0;
        self.cycle.spent += self.factor_cost();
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

type Progress = IterState<(), (), (), (), (), f64>;

impl<'a, 'b> Solver<&'a mut Merit<'b>, Progress> for &mut Search {
    fn name(&self) -> &str {
        "Hessian-preconditioned bounded L-BFGS"
    }

    fn next_iter(
        &mut self,
        problem: &mut Problem<&'a mut Merit<'b>>,
        state: Progress,
    ) -> Result<(Progress, Option<KV>), Error> {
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
