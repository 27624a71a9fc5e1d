//! Finds the minimum of a function within bounds and constraints. It knows nothing of models.
//!
//! The search is limited-memory BFGS, preconditioned by a Hessian that is renewed whenever the
//! steps since the last one have cost as much as a new one. Constraints wrap it in an augmented
//! Lagrangian. Effort is counted and never timed, so a result does not depend on the machine's load.
//!
//! `search` iterates on the function in `merit`. Each step takes a `direction`, from `memory` and
//! `curvature`, and searches along that `line`; `renewal` says when the Hessian is due, and
//! `tolerance` when to stop. `finish` first tries the ways out in `escape` and `kink`.
//! `constrained` repeats the whole search until the constraints are met.

mod constrained;
mod curvature;
mod direction;
mod escape;
mod finish;
mod kink;
mod line;
mod memory;
mod merit;
mod renewal;
mod search;
#[cfg(test)]
mod tests;
mod tolerance;

use std::sync::Arc;

use nalgebra::DMatrix;

use curvature::Curvature;
use merit::Merit;
use search::Search;

use crate::progress::Cancel;

/// A function to minimise. It may return NaN or infinity wherever it is not defined.
pub trait Objective {
    /// The value at `x`. The gradient overwrites `gradient`.
    fn gradient(&mut self, x: &[f64], gradient: &mut [f64]) -> f64;

    /// The rows and columns `coordinates` of the Hessian of the objective plus
    /// Σ `weights[k]` × constraint k. Both triangles are filled.
    fn hessian(&mut self, x: &[f64], weights: &[f64], coordinates: &[usize]) -> DMatrix<f64>;

    /// What derivatives cost when this many coordinates are searched.
    fn effort(&self, coordinates: usize) -> Effort {
        Effort::exact(coordinates)
    }

    /// How each constraint compares with zero.
    fn relations(&self) -> &[Relation] {
        &[]
    }

    fn constraints(&mut self, _x: &[f64], _values: &mut [f64]) {}

    /// Overwrites `gradient` with that of Σ `weights[k]` × constraint k.
    fn constraint_gradient(&mut self, _x: &[f64], _weights: &[f64], _gradient: &mut [f64]) {}
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Relation {
    AtLeastZero,
    Zero,
}

/// Rough costs, which decide how often the Hessian is renewed.
#[derive(Clone, Copy, Debug)]
pub struct Effort {
    /// One gradient, in the floating-point operations that dense algebra does in the same time.
    pub gradient: f64,
    /// One Hessian, in gradients.
    pub hessian: f64,
    /// The relative error of the Hessian.
    pub accuracy: f64,
}

impl Effort {
    /// For compiled derivatives.
    pub fn exact(coordinates: usize) -> Self {
        Self {
            gradient: 2000.0 * coordinates.max(10) as f64,
            hessian: 1.0 + coordinates as f64 / 2.0,
            accuracy: 1e-13,
        }
    }

    /// For a costly gradient, and a Hessian from its central differences.
    pub fn differences(coordinates: usize) -> Self {
        Self {
            gradient: 1e8,
            hessian: 2.0 * coordinates as f64,
            accuracy: 1e-7,
        }
    }
}

/// One direction of the search.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Coordinate {
    /// Closed bounds, or infinite.
    pub lower: f64,
    pub upper: f64,
    /// A logarithm or a logit: a step of a few units is long, and the far ends are flat.
    pub transformed: bool,
    /// Held where it starts.
    pub fixed: bool,
}

impl Coordinate {
    pub const FREE: Self = Self {
        lower: f64::NEG_INFINITY,
        upper: f64::INFINITY,
        transformed: false,
        fixed: false,
    };
    pub const FIXED: Self = Self {
        fixed: true,
        ..Self::FREE
    };

    pub fn is_fixed(&self) -> bool {
        self.fixed || self.lower >= self.upper
    }

    /// The length of an ordinary step from `x`, for want of better knowledge.
    pub fn stride(&self, x: f64) -> f64 {
        if self.transformed {
            1.0
        } else {
            (x.abs() / 4.0).max(1.0)
        }
    }

    fn clamp(&self, x: f64) -> f64 {
        x.max(self.lower).min(self.upper)
    }
}

/// How hard to work.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Precision {
    /// Near enough for the next phase to start from.
    Rough,
    /// To about 1e-5 of a standard error. After a warm start this may need no Hessian.
    Refit,
    /// To the limit of the arithmetic, and proved by the Hessian at the optimum.
    Full,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Outcome {
    Converged,
    /// A minimum on a crease, where the gradient jumps and so is not zero.
    Kink,
    /// No step goes downhill, though the gradient says that one should.
    Stalled,
    /// The value falls without limit.
    Unbounded,
    IterationLimit,
    /// No point was found that meets the constraints.
    Infeasible,
    /// The value or the gradient is not finite at the start.
    BadStart,
    Cancelled,
}

impl Outcome {
    pub fn is_minimum(self) -> bool {
        matches!(self, Self::Converged | Self::Kink)
    }
}

/// Where a coordinate ended.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum BoundStatus {
    Interior,
    Fixed,
    Lower,
    Upper,
    /// The objective levels off as the coordinate falls without limit.
    Falling,
    Rising,
    /// The objective is level on both sides.
    Flat,
}

impl BoundStatus {
    /// Whether a gradient here is no sign of failure.
    pub fn is_active(self) -> bool {
        matches!(self, Self::Fixed | Self::Lower | Self::Upper)
    }

    /// The sign of the way in which the coordinate went as far as it could, if it did.
    pub fn side(self) -> Option<f64> {
        match self {
            Self::Lower | Self::Falling => Some(-1.0),
            Self::Upper | Self::Rising => Some(1.0),
            _ => None,
        }
    }
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Counts {
    pub iterations: usize,
    pub gradients: usize,
    pub hessians: usize,
}

impl std::ops::AddAssign for Counts {
    fn add_assign(&mut self, more: Self) {
        self.iterations += more.iterations;
        self.gradients += more.gradients;
        self.hessians += more.hessians;
    }
}

/// The end of a search. Vectors have an entry for every coordinate, fixed ones included.
#[derive(Clone, Debug)]
pub struct Minimum {
    pub outcome: Outcome,
    pub x: Vec<f64>,
    pub value: f64,
    /// Of the Lagrangian: the objective less Σ multiplier × constraint.
    pub gradient: Vec<f64>,
    /// The step that the search would try next.
    pub step: Vec<f64>,
    pub statuses: Vec<BoundStatus>,
    /// For each constraint. An inequality that does not bind has zero.
    pub multipliers: Vec<f64>,
    /// Over the coordinates that are not fixed, if the search ended on one and had no constraints.
    pub hessian: Option<Arc<DMatrix<f64>>>,
    pub counts: Counts,
    pub warm: WarmStart,
}

/// What one search learnt that speeds another on a similar objective. Cheap to clone.
#[derive(Clone, Debug, Default)]
pub struct WarmStart {
    searched: Arc<[usize]>,
    curvature: Option<Curvature>,
    penalties: Vec<merit::Penalty>,
}

/// Searches from `start`, which is first moved within the bounds.
pub fn minimise(
    objective: &mut dyn Objective,
    coordinates: &[Coordinate],
    start: &[f64],
    precision: Precision,
    warm: Option<&WarmStart>,
) -> Minimum {
    let limits = Limits::default();
    minimise_within(&limits, objective, coordinates, start, precision, warm)
}

/// What ends a search early.
#[derive(Default)]
pub struct Limits {
    /// If fewer than usual.
    pub most_steps: Option<u64>,
    pub cancel: Cancel,
}

pub fn minimise_within(
    limits: &Limits,
    objective: &mut dyn Objective,
    coordinates: &[Coordinate],
    start: &[f64],
    precision: Precision,
    warm: Option<&WarmStart>,
) -> Minimum {
    let mut merit = Merit::new(objective, coordinates, start);
    let mut search = Search::new(&merit, coordinates);
    search.most_steps = search.most_steps.min(limits.most_steps.unwrap_or(u64::MAX));
    search.cancel = limits.cancel.clone();
    if let Some(warm) = warm {
        search.curvature = (warm.curvature.as_ref())
            .and_then(|curvature| curvature.restricted(&warm.searched, &merit.searched));
        search.factor().inspect(|factor| factor.prepare_for_reuse());
    }
    let outcome = if merit.is_constrained() {
        let penalties = warm.map_or(&[][..], |warm| &warm.penalties);
        constrained::solve(&mut merit, &mut search, coordinates, precision, penalties)
    } else {
        search.run(&mut merit, precision)
    };
    conclude(merit, search, outcome)
}

fn conclude(mut merit: Merit, search: Search, outcome: Outcome) -> Minimum {
    let size = merit.x.len();
    let (mut gradient, mut step) = (vec![0.0; size], vec![0.0; size]);
    let mut statuses = vec![BoundStatus::Fixed; size];
    for (at, &coordinate) in merit.searched.iter().enumerate() {
        gradient[coordinate] = search.point.gradient[at];
        step[coordinate] = search.direction[at];
        statuses[coordinate] = search.status(at);
    }
    merit.place(&search.point.x);
    let (value, hessian) = if merit.is_constrained() {
        (merit.settle(&search.point.x), None)
    } else {
        (search.point.value, search.final_hessian())
    };
    Minimum {
        outcome,
        value,
        gradient,
        step,
        statuses,
        multipliers: merit.multipliers(),
        hessian,
        counts: merit.counts,
        x: merit.x,
        warm: WarmStart {
            searched: merit.searched,
            curvature: search.curvature,
            penalties: merit.penalties,
        },
    }
}
