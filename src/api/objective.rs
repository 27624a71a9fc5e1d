//! The objective as a function of the unknowns.

use std::fmt;

use super::results::problems;
use super::{Error, guard};
use crate::command::{Conclusion, Outcome};
use crate::diagnostic::Diagnostic;
use crate::estimate::{Evaluation, Joint};
use crate::minimise::Objective as _;

/// The sum of the terms, as `redd eval` gives it. It is a function of every cell of the parameters and
/// random effects that is not fixed, on the scale declared. Bounds and constraints are yours to keep.
pub struct Objective {
    joint: Joint,
    names: Vec<String>,
    start: Vec<f64>,
    /// The coordinate of each of those cells.
    free: Vec<usize>,
    x: Vec<f64>,
    conclusion: Conclusion,
}

impl Objective {
    pub(super) fn new(Outcome { result, conclusion }: Outcome<Evaluation>) -> Self {
        let cells = result
            .engine
            .model
            .unknowns
            .iter()
            .flat_map(|unknown| &unknown.cells);
        let free = cells.zip(&result.estimates).filter_map(|(cell, estimate)| {
            Some((estimate.label(), cell.coordinate.filter(|_| !cell.fixed)?.0))
        });
        let (names, free): (_, Vec<_>) = free.unzip();
        Self {
            joint: result.engine.joint(),
            names,
            start: free.iter().map(|&at| result.x[at]).collect(),
            free,
            x: result.x,
            conclusion,
        }
    }

    /// The cell that each entry of a point stands for, such as `beta` or `q[seine]`.
    pub fn names(&self) -> &[String] {
        &self.names
    }

    /// The spec's start values.
    pub fn start(&self) -> &[f64] {
        &self.start
    }

    /// The value and the exact gradient at a point. They are not finite where the model does not exist.
    pub fn evaluate(&mut self, point: &[f64]) -> Result<(f64, Vec<f64>), Error> {
        guard(|| {
            if point.len() != self.free.len() {
                let message = format!(
                    "the point has {} values, and the model {} unknowns",
                    point.len(),
                    self.free.len()
                );
                let error = Diagnostic::error("bad_point", message);
                return Err(error.help("give one for each of `names`").into());
            }
            self.free
                .iter()
                .zip(point)
                .for_each(|(&at, &value)| self.x[at] = value);
            let mut gradient = vec![0.0; self.x.len()];
            let value = self.joint.gradient(&self.x, &mut gradient);
            Ok((value, self.free.iter().map(|&at| gradient[at]).collect()))
        })
    }

    /// Whether it is finite at the start, and, for a template, is what the template's own code gives there.
    pub fn is_trusted(&self) -> bool {
        self.conclusion.verdict().is_trusted()
    }

    /// Why it is not trusted, and any other warnings, in words.
    pub fn problems(&self) -> Vec<String> {
        problems(&self.conclusion)
    }
}

impl fmt::Debug for Objective {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Objective")
            .field("names", &self.names)
            .finish_non_exhaustive()
    }
}
