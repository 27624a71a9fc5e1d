//! The recent steps and gradient changes of limited-memory BFGS.

use crate::math::dense::{add_scaled, dot};

struct Pair {
    step: Vec<f64>,
    change: Vec<f64>,
    /// step · change, always positive.
    curvature: f64,
    share: f64,
}

pub struct Memory {
    /// Oldest first. Those past `used` are spare buffers.
    pairs: Vec<Pair>,
    used: usize,
    capacity: usize,
    /// An estimate of the inverse Hessian's diagonal, which serves until there is a Hessian.
    pub diagonal: Vec<f64>,
}

impl Memory {
    pub fn new(capacity: usize, diagonal: Vec<f64>) -> Self {
        Self {
            pairs: Vec::new(),
            used: 0,
            capacity,
            diagonal,
        }
    }

    pub fn clear(&mut self) {
        self.used = 0;
    }

    pub fn is_empty(&self) -> bool {
        self.used == 0
    }

    /// Records a step and the change in the gradient, unless they show no upward curvature.
    pub fn push(&mut self, moves: impl Iterator<Item = (f64, f64)>) -> bool {
        if self.used == self.pairs.len() {
            self.pairs.push(Pair {
                step: vec![0.0; self.diagonal.len()],
                change: vec![0.0; self.diagonal.len()],
                curvature: 0.0,
                share: 0.0,
            });
        }
        let pair = &mut self.pairs[self.used];
        let mut gross = 0.0;
        for ((step, change), new) in pair.step.iter_mut().zip(&mut pair.change).zip(moves) {
            (*step, *change) = new;
            gross += (new.0 * new.1).abs();
        }
        pair.curvature = dot(&pair.step, &pair.change);
        let curved = pair.curvature > 1e-12 * gross && pair.curvature.is_normal();
        if curved && self.used == self.capacity {
            self.pairs.rotate_left(1);
        } else if curved {
            self.used += 1;
        }
        curved
    }

    /// The scaled diagonal update of Gilbert and Lemaréchal (1989), from the newest pair.
    pub fn learn_diagonal(&mut self) {
        let pair = &self.pairs[self.used - 1];
        let (mut changes, mut steps) = (0.0, 0.0);
        for ((step, change), inverse) in pair.step.iter().zip(&pair.change).zip(&self.diagonal) {
            changes += change * change * inverse;
            steps += step * step / inverse;
        }
        let scale = changes / pair.curvature;
        for ((step, change), inverse) in pair.step.iter().zip(&pair.change).zip(&mut self.diagonal)
        {
            let kept = (1.0 - step * step / (*inverse * steps)).max(1e-8);
            let updated = 1.0 / (scale / *inverse * kept + change * change / pair.curvature);
            if updated.is_normal() {
                *inverse = updated;
            }
        }
    }

    /// Multiplies by the inverse Hessian estimate, given the product with its first guess.
    pub fn apply(&mut self, vector: &mut [f64], first_guess: impl FnOnce(&mut [f64], &[f64])) {
        for pair in self.pairs[..self.used].iter_mut().rev() {
            pair.share = dot(&pair.step, vector) / pair.curvature;
            add_scaled(vector, -pair.share, &pair.change);
        }
        first_guess(vector, &self.diagonal);
        for pair in &self.pairs[..self.used] {
            let back = dot(&pair.change, vector) / pair.curvature;
            add_scaled(vector, pair.share - back, &pair.step);
        }
    }
}
