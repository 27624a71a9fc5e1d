//! Newton's method for the modes of the random effects.
//!
//! A factor is kept for as long as its steps converge quickly, since a step costs far less than
//! a new Hessian. The search ends only on a fresh one, which the determinant needs.

use super::{Failure, Marginal};

pub const MOST_HESSIANS: usize = 300;
/// Newton decrements: the modes are then known to about 1e-11 of their standard errors.
pub const CONVERGED: f64 = 1e-22;
/// Below this, a decrement that stops falling is rounding error.
const NEARLY: f64 = 1e-13;
/// An old factor must cut the decrement by this much at each step.
const QUICK: f64 = 0.05;

impl Marginal {
    /// Leaves the modes for the parameters in `wanted` in `self.x`, with their Hessian factored.
    pub(super) fn find_modes(&mut self, wanted: &[f64]) -> Result<(), Failure> {
        let found = self.descend(wanted, self.current);
        // Modes left by a wild trial can be a worse start than the first one.
        if found.is_ok()
            || self
                .structure
                .random
                .iter()
                .all(|&input| self.origin[input] == wanted[input])
        {
            return found;
        }
        let mut again = wanted.to_vec();
        self.structure
            .random
            .iter()
            .for_each(|&input| again[input] = self.origin[input]);
        self.descend(&again, false)
    }

    pub(super) fn value_at(&mut self, x: &[f64]) -> f64 {
        self.run(x);
        Some(self.evaluator.output(0))
            .filter(|value| value.is_finite())
            .unwrap_or(f64::INFINITY)
    }

    /// Takes the gradient at the last run. False if it is not finite.
    pub(super) fn accept(&mut self, x: &[f64]) -> bool {
        self.x.copy_from_slice(x);
        self.gradient
            .copy_from_slice(self.evaluator.inner_gradient());
        self.structure
            .random
            .iter()
            .all(|&input| self.gradient[input].is_finite())
    }

    fn descend(&mut self, start: &[f64], mut factored: bool) -> Result<(), Failure> {
        let mut value = self.value_at(start);
        if !self.accept(start) || value.is_infinite() {
            return Err(Failure::NotFinite);
        }
        let (mut damping, mut last, mut failure) = (0.0, f64::INFINITY, Failure::NotFinite);
        for _ in 0..self.most_hessians {
            if factored {
                value = self.reuse_factor(value, last)?;
            }
            self.compute_hessian();
            let flat = self.factor_damped(&mut damping)?;
            let (step, decrement) = self.newton_step();
            let stalled = decrement < NEARLY && decrement > 0.25 * last;
            let arrived = |tolerance: f64| match flat {
                _ if decrement >= tolerance && !stalled => None,
                None => Some(Ok(())),
                Some(input) => Some(Err(Failure::Flat(input))),
            };
            if let Some(result) = arrived(100.0 * self.tolerance * step.len() as f64) {
                return result;
            }
            let fastest = (0..step.len()).max_by(|&a, &b| step[a].abs().total_cmp(&step[b].abs()));
            failure = flat.map_or(
                Failure::Moving(self.structure.random[fastest.unwrap_or(0)]),
                Failure::Flat,
            );
            let Some((lower, length)) = self.search_line(value, &step, decrement, 40)? else {
                // At a kink no step helps, and the modes are as good as they can be.
                return arrived(1e-9).unwrap_or(Err(failure));
            };
            (value, last, factored) = (lower, decrement, flat.is_none() && length == 1.0);
            damping *= if length == 1.0 { 0.2 } else { 2.0 };
        }
        Err(failure)
    }

    fn reuse_factor(&mut self, mut value: f64, mut last: f64) -> Result<f64, Failure> {
        loop {
            let (step, decrement) = self.newton_step();
            if decrement.is_nan()
                || decrement < self.tolerance * step.len() as f64
                || decrement > QUICK * last
            {
                return Ok(value);
            }
            match self.search_line(value, &step, decrement, 1)? {
                Some((lower, _)) => (value, last) = (lower, decrement),
                None => return Ok(value),
            }
        }
    }

    /// The step to subtract, and the Newton decrement.
    fn newton_step(&self) -> (Vec<f64>, f64) {
        let mut step = self.random_part(|input| self.gradient[input]);
        let decrement = self.factor.solve(&mut step);
        (step, decrement)
    }

    /// Factors the Hessian, swelling its diagonal if it must. Gives the input that made it do so.
    fn factor_damped(&mut self, damping: &mut f64) -> Result<Option<usize>, Failure> {
        if self.hessian.iter().any(|entry| !entry.is_finite()) {
            return Err(Failure::NotFinite);
        }
        // Where the objective is quadratic in the random effects, their Hessian does not move with them.
        if self.factored == self.hessian {
            return Ok(None);
        }
        self.factored.clear();
        let Err(column) = self.factor.compute(&self.hessian) else {
            self.factored.extend(&self.hessian);
            return Ok(None);
        };
        let (sparsity, flat) = (&self.structure.sparsity, self.structure.random[column]);
        // Where the curvature is slight, the gradient sets the scale, which limits the step.
        let scale = |(at, &input): (usize, &usize)| {
            self.hessian[at]
                .abs()
                .max(self.gradient[input].abs())
                .max(1e-8)
        };
        let scales: Vec<f64> = sparsity
            .diagonal()
            .zip(&self.structure.random)
            .map(scale)
            .collect();
        let mut damped = self.hessian.clone();
        *damping = damping.clamp(1e-6, 1e6);
        while *damping < 1e30 {
            sparsity
                .diagonal()
                .zip(&scales)
                .for_each(|(at, scale)| damped[at] = self.hessian[at] + *damping * scale);
            if self.factor.compute(&damped).is_ok() {
                return Ok(Some(flat));
            }
            *damping *= 6.0;
        }
        Err(Failure::Flat(flat))
    }

    /// Halves the step until the objective falls. Gives the new value and the length taken.
    fn search_line(
        &mut self,
        value: f64,
        step: &[f64],
        decrement: f64,
        trials: i32,
    ) -> Result<Option<(f64, f64)>, Failure> {
        let (mut trial, rounding) = (self.x.clone(), 1e-13 * (value.abs() + step.len() as f64));
        for length in (0..trials).map(|halvings| 0.5f64.powi(halvings)) {
            for (&input, step) in self.structure.random.iter().zip(step) {
                trial[input] = self.x[input] - length * step;
            }
            let lower = self.value_at(&trial);
            if lower
                <= value - 1e-4 * length * decrement + if length == 1.0 { rounding } else { 0.0 }
            {
                return if self.accept(&trial) {
                    Ok(Some((lower, length)))
                } else {
                    Err(Failure::NotFinite)
                };
            }
        }
        self.run(&self.x.clone());
        Ok(None)
    }
}
