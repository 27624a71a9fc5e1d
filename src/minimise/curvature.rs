//! A Hessian, and a positive definite factor near it that preconditions the search.

use std::sync::{Arc, OnceLock};

use nalgebra::DMatrix;

use crate::math::dense::{self, column, column_mut};

/// Always added to the unit diagonal, so that rounding cannot make a flat direction look steep.
const LEAST_SHIFT: f64 = 1e-14;

#[derive(Clone, Debug)]
pub struct Curvature {
    pub hessian: Arc<DMatrix<f64>>,
    /// Absent until the search says which coordinates are free.
    pub factor: Option<Arc<Factor>>,
}

impl Curvature {
    /// The part for `wanted`, if those coordinates are all among `known`. Both lists are sorted.
    pub fn restricted(&self, known: &[usize], wanted: &[usize]) -> Option<Self> {
        if known == wanted {
            return Some(self.clone());
        }
        let places = wanted.iter().map(|each| known.binary_search(each).ok());
        let places: Vec<usize> = places.collect::<Option<_>>()?;
        let entry = |i: usize, j: usize| self.hessian[(places[i], places[j])];
        Some(Self {
            hessian: Arc::new(DMatrix::from_fn(places.len(), places.len(), entry)),
            factor: None,
        })
    }
}

#[derive(Debug)]
pub struct Factor {
    /// The coordinates that were left out. Each is treated as independent of the rest.
    pub active: Vec<bool>,
    free: Vec<usize>,
    /// For every coordinate, one over the root of its (repaired) diagonal entry.
    pub scale: Vec<f64>,
    lower: DMatrix<f64>,
    /// For a factor that many refits share, if it is small and well conditioned.
    inverse: OnceLock<Option<DMatrix<f64>>>,
    /// What was added to the unit diagonal.
    pub shift: f64,
    /// Whether the Hessian needed more than rounding to be positive definite.
    pub repaired: bool,
}

impl Factor {
    /// No diagonal entry is taken as less than its `floor`. `hint` is the shift that served last.
    pub fn new(hessian: &DMatrix<f64>, active: &[bool], floor: &[f64], hint: f64) -> Self {
        let free: Vec<usize> = (0..active.len()).filter(|&i| !active[i]).collect();
        let scale = floor.iter().enumerate().map(|(i, floor)| {
            let diagonal = finite(hessian[(i, i)]).abs().max(*floor);
            if diagonal > 1e-290 {
                diagonal.sqrt().recip()
            } else {
                1.0
            }
        });
        let mut factor = Self {
            active: active.to_vec(),
            scale: scale.collect(),
            lower: DMatrix::zeros(free.len(), free.len()),
            inverse: OnceLock::new(),
            shift: LEAST_SHIFT,
            repaired: free.iter().any(|&i| finite(hessian[(i, i)]) <= 0.0),
            free,
        };
        if !factor.attempt(hessian) {
            factor.repaired = true;
            factor.damp(hessian, (hint / 100.0).max(1e-10));
        }
        factor
    }

    /// Factorises again with a shift of at least `shift`.
    pub fn damp(&mut self, hessian: &DMatrix<f64>, shift: f64) {
        self.shift = shift;
        while !self.attempt(hessian) {
            self.shift *= if self.shift < 1e-4 { 100.0 } else { 5.0 };
        }
    }

    fn attempt(&mut self, hessian: &DMatrix<f64>) -> bool {
        self.fill(hessian);
        self.lower.fill_diagonal(1.0 + self.shift);
        dense::factorise(&mut self.lower)
    }

    /// Entries beyond ±1 already prove indefiniteness; limiting them bounds the shift that is needed.
    fn fill(&mut self, hessian: &DMatrix<f64>) {
        for (at, &j) in self.free.iter().enumerate() {
            let (source, target) = (column(hessian, j), column_mut(&mut self.lower, at));
            for (target, &i) in target[at..].iter_mut().zip(&self.free[at..]) {
                *target = finite(source[i] * self.scale[i] * self.scale[j]).clamp(-2.0, 2.0);
            }
        }
    }

    /// Multiplies by the inverse. `work` is scratch space.
    pub fn solve(&self, vector: &mut [f64], work: &mut Vec<f64>) {
        work.clear();
        work.extend(self.free.iter().map(|&i| vector[i] * self.scale[i]));
        let inverse = self.inverse.get().and_then(Option::as_ref);
        if inverse.is_none() {
            dense::solve(&self.lower, work);
        }
        for (entry, scale) in vector.iter_mut().zip(&self.scale) {
            *entry *= scale * scale;
        }
        for (at, &i) in self.free.iter().enumerate() {
            let solved = inverse.map_or(work[at], |inverse| dense::dot(column(inverse, at), work));
            vector[i] = solved * self.scale[i];
        }
    }

    /// A product with the inverse takes a quarter of the time of two short triangular solves.
    pub fn prepare_for_reuse(&self) {
        const LARGEST: usize = 300;
        self.inverse.get_or_init(|| {
            let root = (self.free.len() <= LARGEST).then(|| dense::inverse_root(&self.lower))?;
            let inverse = dense::product(&root, &root.transpose());
            inverse
                .iter()
                .all(|entry| entry.abs() < 1e6)
                .then_some(inverse)
        });
    }

    /// The direction in which the Hessian curves down most, if it does by more than `tolerance`.
    pub fn downward(&self, hessian: &DMatrix<f64>, tolerance: f64) -> Option<Vec<f64>> {
        let scaled = |at: usize, other: usize| {
            let (i, j) = (self.free[at], self.free[other]);
            let shift = if at == other { tolerance } else { 0.0 };
            finite(hessian[(i, j)] * self.scale[i] * self.scale[j]) + shift
        };
        let matrix = DMatrix::from_fn(self.free.len(), self.free.len(), scaled);
        if dense::factorise(&mut matrix.clone()) {
            return None;
        }
        let (_, vectors) = dense::eigen(&matrix)?;
        let mut direction = vec![0.0; self.active.len()];
        for (&i, entry) in self.free.iter().zip(column(&vectors, 0)) {
            direction[i] = entry * self.scale[i];
        }
        Some(direction)
    }
}

fn finite(entry: f64) -> f64 {
    if entry.is_finite() { entry } else { 0.0 }
}
