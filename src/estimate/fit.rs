//! From an optimum to a [`Fit`], with its standard errors, verdict and residuals.

use super::uncertainty::Covariance;
use super::verdict::Judgement;
use super::{
    ActiveConstraint, Criteria, Engine, Estimate, Fit, Optimum, ResidualCheck, Start, Status,
    TermValue, Worker, residuals,
};
use crate::diagnostic::Diagnostics;
use crate::lower::Options;
use crate::minimise::{BoundStatus, Minimum};
use crate::model::{Coordinate, Model};
use crate::spec::Spec;

/// Estimates with standard errors. A fit that does not converge is still returned, and says so.
pub fn fit(spec: &Spec, options: &Options, start: &Start) -> Result<Fit, Diagnostics> {
    let engine = Engine::new(spec, options)?;
    let gap = start.gap_warning(&engine.model);
    let mut fit = engine.optimise(start)?.into_best_fit();
    fit.problems.extend(gap);
    Ok(fit)
}

impl Worker {
    /// The verdict and the estimates with their standard errors, on this worker's data.
    pub fn assess(&mut self, minimum: &Minimum) -> (Status, Vec<Estimate>) {
        let covariance = Covariance::new(self, minimum);
        let values = self.values(&minimum.x);
        let each = self.engine.outputs().zip(values);
        let mut estimates: Vec<_> = each.map(|(output, value)| output.estimate(value)).collect();
        let verdict = Judgement::new(self, minimum, &covariance, &mut estimates);
        self.add_standard_errors(minimum, &covariance, &mut estimates);
        (verdict.status, estimates)
    }
}

impl Optimum {
    /// As [`Self::into_fit`], but parameters that end undetermined get a second search from their
    /// starts, as they may only have strayed onto a plateau, such as a knife-edge selectivity.
    pub fn into_best_fit(self) -> Fit {
        let fit = self.into_fit();
        let (model, mut x) = (fit.model(), fit.optimum.x.clone());
        let lost = |&(i, _): &(usize, &Coordinate)| match fit.optimum.statuses[i] {
            BoundStatus::Falling | BoundStatus::Rising | BoundStatus::Flat => true,
            status => {
                status == BoundStatus::Interior
                    && fit.level.iter().any(|direction| moves(direction, i))
            }
        };
        for (i, coordinate) in model.coordinates.iter().enumerate().filter(lost) {
            x[i] = coordinate.start;
        }
        if fit.status != Status::Singular || x == fit.optimum.x {
            return fit;
        }
        let engine = fit.engine().clone();
        let mut minimum = engine.worker().optimise(&[], x);
        if !(minimum.outcome.is_minimum() && minimum.value < fit.objective - 1e-4) {
            return fit;
        }
        minimum.counts += fit.optimum.counts;
        Self { engine, minimum }.into_fit()
    }

    /// Adds the standard errors, the verdict and the residuals.
    pub fn into_fit(self) -> Fit {
        let mut worker = self.engine.worker();
        let covariance = Covariance::new(&mut worker, &self.minimum);
        let model = &self.engine.model;
        let values = model.values_at(&self.x, &[]);
        let outputs = self.engine.outputs();
        let mut estimates: Vec<_> = outputs
            .map(|output| output.estimate(values[output.node().index()]))
            .collect();
        let Judgement {
            status,
            mut problems,
        } = Judgement::new(&mut worker, &self.minimum, &covariance, &mut estimates);
        worker.add_standard_errors(&self.minimum, &covariance, &mut estimates);
        let criteria = Criteria::new(model, &self.minimum, &values);
        for each in &mut estimates {
            each.regression_se = each.se.zip(criteria.se_factor).map(|(se, by)| se * by);
        }
        problems.extend(criteria.least_squares_warning(model));
        let residuals = residuals::all(model, &values);
        let moving = self
            .gradient
            .iter()
            .zip(&self.statuses)
            .filter(|(_, status)| !status.is_active());
        let max_gradient = moving.fold(0.0, |most, (slope, _)| slope.abs().max(most));
        Fit {
            status,
            objective: self.value,
            max_gradient,
            terms: TermValue::all(model, &values),
            estimates,
            active_constraints: active_constraints(model, &self.multipliers),
            problems,
            criteria,
            residual_checks: ResidualCheck::at_modes(model, &residuals),
            residuals,
            level: covariance.level(&self.minimum),
            root: covariance.root,
            optimum: self,
        }
    }
}

fn moves(direction: &[f64], coordinate: usize) -> bool {
    direction
        .iter()
        .all(|other| direction[coordinate].abs() > 1e-4 * other.abs())
}

fn active_constraints(model: &Model, multipliers: &[f64]) -> Vec<ActiveConstraint> {
    let cells = model.constraints.iter().flat_map(|constraint| {
        (0..constraint.quantity.nodes.len()).map(move |cell| (constraint, cell))
    });
    let active = cells
        .zip(multipliers)
        .filter(|((each, _), multiplier)| each.equality || **multiplier != 0.0);
    active
        .map(|((constraint, cell), &multiplier)| ActiveConstraint {
            name: constraint.quantity.name.clone(),
            index: constraint.quantity.cells.index(cell),
            multiplier,
        })
        .collect()
}
