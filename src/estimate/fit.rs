//! From a spec to its optimum, phase by phase, and from there to a [`Fit`].

use std::ops::Range;

use rustc_hash::FxHashMap;

use super::covariance::Covariance;
use super::verdict::Verdict;
use super::{
    ActiveConstraint, Criteria, Engine, Estimate, Fit, ResidualCheck, Status, TermValue, Worker,
    residuals,
};
use crate::diagnostic::{Diagnostic, Diagnostics};
use crate::laplace::Failure;
use crate::lower::Options;
use crate::minimise::{Counts, Minimum, Outcome, Precision, Rest};
use crate::model::{Coordinate, Member, Model, Shape};
use crate::spec::Spec;

/// A share of a simplex below this has run to its bound of zero.
pub const VANISHED: f64 = 1e-8;

/// Values for cells of the unknowns, by name and subscripts. Other cells keep the spec's starts.
#[derive(Clone, Debug, Default)]
pub struct Start(FxHashMap<(String, Vec<Member>), f64>);

impl FromIterator<(String, Vec<Member>, f64)> for Start {
    fn from_iter<I: IntoIterator<Item = (String, Vec<Member>, f64)>>(cells: I) -> Self {
        let finite = cells.into_iter().filter(|cell| cell.2.is_finite());
        Self(
            finite
                .map(|(name, index, value)| ((name, index), value))
                .collect(),
        )
    }
}

impl Start {
    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    /// The unknowns of a model at these coordinates.
    pub fn at(model: &Model, x: &[f64]) -> Self {
        let values = model.values_at(x, &[]);
        let quantities = model.unknowns.iter().map(|unknown| &unknown.quantity);
        let cells = quantities.flat_map(|quantity| {
            let value = |(cell, node): (usize, &crate::graph::Node)| {
                (
                    quantity.name.clone(),
                    quantity.cells.index(cell),
                    values[node.index()],
                )
            };
            quantity.nodes.iter().enumerate().map(value)
        });
        cells.collect()
    }

    pub fn coordinates(&self, model: &Model) -> Vec<f64> {
        if self.is_empty() {
            return model.start();
        }
        model.coordinates_for(|unknown, cell| {
            let quantity = &unknown.quantity;
            self.0
                .get(&(quantity.name.clone(), quantity.cells.index(cell)))
                .copied()
        })
    }

    /// The first cell that is estimated and has no value here.
    fn first_gap(&self, model: &Model) -> Option<String> {
        let mut estimated = super::Output::all(model)
            .filter(|output| output.kind == super::Kind::Param && !output.fixed);
        let gap = estimated.find(|output| {
            let quantity = output.quantity;
            !(self.0).contains_key(&(quantity.name.clone(), quantity.cells.index(output.cell)))
        });
        gap.map(|output| output.name())
    }

    /// A warning if values were given, but not for every parameter.
    pub(super) fn gap_warning(&self, model: &Model) -> Option<Diagnostic> {
        let gap = self.first_gap(model).filter(|_| !self.is_empty())?;
        let message = format!("the saved values leave out some parameters, `{gap}` among them");
        Some(
            Diagnostic::warning("partial_start", message)
                .help("those take the spec's start values"),
        )
    }
}

/// Where a search ended. It dereferences to the [`Minimum`].
#[derive(Clone)]
pub struct Optimum {
    pub engine: Engine,
    pub minimum: Minimum,
}

impl std::ops::Deref for Optimum {
    type Target = Minimum;
    fn deref(&self) -> &Minimum {
        &self.minimum
    }
}

/// Estimates with standard errors. A fit that does not converge is still returned, and says so.
pub fn fit(spec: &Spec, options: &Options, start: &Start) -> Result<Fit, Diagnostics> {
    let engine = Engine::new(spec, options)?;
    let gap = start.gap_warning(&engine.model);
    let mut fit = engine.optimise(start)?.into_best_fit();
    fit.problems.extend(gap);
    Ok(fit)
}

impl Engine {
    /// The optimum without its standard errors. A start that gives every parameter skips the phases.
    pub fn optimise(&self, start: &Start) -> Result<Optimum, Diagnostics> {
        let x = start.coordinates(&self.model);
        let complete = !start.is_empty() && start.first_gap(&self.model).is_none();
        let phases = if complete {
            Vec::new()
        } else {
            self.early_phases()?
        };
        let minimum = self.worker().optimise(&phases, x);
        if minimum.outcome == Outcome::BadStart {
            return Err(self.explain_search(&minimum.x).into());
        }
        Ok(Optimum {
            engine: self.clone(),
            minimum,
        })
    }

    /// An engine for each phase before the last, with the coordinates of later phases fixed.
    pub fn early_phases(&self) -> Result<Vec<Engine>, Diagnostics> {
        let coordinates = &self.model.coordinates;
        let mut phases: Vec<u32> = coordinates.iter().map(|each| each.phase).collect();
        phases.sort_unstable();
        phases.dedup();
        let last = phases.pop().unwrap_or(1);
        if self.model.reads_phase {
            phases = (phases.first().copied().unwrap_or(last)..last).collect();
        }
        let engine = |phase: u32| {
            let options = Options {
                phase: Some(phase),
                ..self.options.clone()
            };
            let engine = if self.model.reads_phase {
                Engine::new(&self.spec, &options)?
            } else {
                self.clone()
            };
            Ok(engine.until_phase(phase))
        };
        phases.into_iter().map(engine).collect()
    }

    /// Why the joint objective or its gradient is not finite at `x`.
    pub fn explain_start(&self, x: &[f64]) -> Diagnostic {
        let model = &self.model;
        let values = model.values_at(x, &[]);
        let constraints = model
            .constraints
            .iter()
            .flat_map(|each| &each.quantity.nodes);
        let mut outputs = std::iter::once(&model.target).chain(constraints);
        outputs
            .find_map(|&node| model.explain(&values, node))
            .unwrap_or_else(|| {
                let message =
                    "the objective or one of its derivatives is not finite at the start values";
                Diagnostic::error("bad_start", message)
                    .help("give start values nearer to what you expect")
            })
    }

    /// The same for the objective that is searched, which may have no modes to integrate about.
    fn explain_search(&self, x: &[f64]) -> Diagnostic {
        let mut surface = self.worker().surface;
        surface.restart(x);
        surface.gradient(x, &mut vec![0.0; x.len()]);
        let (input, trouble) = match surface.failure() {
            Some((Failure::Flat(input), _)) => {
                (input, "the objective is level, or curves down, along")
            }
            Some((Failure::Moving(input), _)) => {
                (input, "the search for their mode does not settle in")
            }
            Some((Failure::NotFinite, reached)) => return self.explain_start(reached),
            None => return self.explain_start(x),
        };
        let coordinate = &self.model.coordinates[input];
        let quantity = &self.model.unknowns[coordinate.unknown].quantity;
        let name = quantity.cell_name(coordinate.cell);
        let message = format!(
            "the random effects cannot be integrated out at the start values: {trouble} `{name}`"
        );
        Diagnostic::error("no_mode", message).at(&quantity.span, "").help("give every cell a `process` or an observation, the first of a series too, or try other start values")
    }
}

impl Worker {
    /// A cold search, through `phases` and then with every parameter free.
    pub fn optimise(&mut self, phases: &[Engine], x: Vec<f64>) -> Minimum {
        let mut minimum = self.through(phases, x.clone());
        // A variance that collapses while the others are held can be trapped at its bound.
        let has_random = self.engine.model.coordinates.iter().any(|each| each.random);
        let is_bound = |rest: &Rest| !matches!(rest, Rest::Interior | Rest::Fixed);
        if has_random && !phases.is_empty() && minimum.rests.iter().any(is_bound) {
            let mut other = self.through(&[], x);
            if other.outcome.is_minimum() && other.value < minimum.value - 1e-6 {
                std::mem::swap(&mut minimum, &mut other);
            }
            minimum.counts += other.counts;
        }
        minimum
    }

    fn through(&mut self, phases: &[Engine], mut x: Vec<f64>) -> Minimum {
        let mut counts = Counts::default();
        for phase in phases {
            let found = if phase.has_objective_of(&self.engine) {
                self.search(&phase.coordinates, &x, Precision::Rough, None)
            } else {
                phase
                    .worker()
                    .search(&phase.coordinates, &x, Precision::Rough, None)
            };
            counts += found.counts;
            x = found.x;
        }
        let coordinates = self.engine.coordinates.clone();
        let mut minimum = self.search(&coordinates, &x, Precision::Full, None);
        if let Some(revived) = self.revive_shares(&minimum) {
            counts += minimum.counts;
            minimum = self.search(&coordinates, &revived, Precision::Full, None);
        }
        minimum.counts += counts;
        minimum
    }

    /// The verdict and the estimates with their standard errors, on this worker's data.
    pub fn assess(&mut self, minimum: &Minimum) -> (Status, Vec<Estimate>) {
        let covariance = Covariance::new(self, minimum);
        let values = self.values(&minimum.x);
        let each = self.engine.outputs().zip(values);
        let mut estimates: Vec<_> = each.map(|(output, value)| output.estimate(value)).collect();
        (
            Verdict::new(self, minimum, &covariance, &mut estimates).status,
            estimates,
        )
    }

    /// Each simplex, as a range of outputs, with its first coordinate.
    pub(super) fn simplexes(&self) -> Vec<(Range<usize>, usize)> {
        let (mut first, mut found) = (0, Vec::new());
        for unknown in &self.engine.model.unknowns {
            if unknown.shape == Shape::Simplex && !unknown.random {
                let groups = unknown.groups.iter();
                found.extend(
                    groups.map(|(cells, at)| (first + cells.start..first + cells.end, *at)),
                );
            }
            first += unknown.cells.len();
        }
        found
    }

    /// A share near zero has no gradient even where it should grow. Gives a lower point if one does.
    fn revive_shares(&mut self, minimum: &Minimum) -> Option<Vec<f64>> {
        let simplexes = self.simplexes();
        if simplexes.is_empty() || !minimum.outcome.is_minimum() {
            return None;
        }
        let values = self.values(&minimum.x);
        let mut gradient = vec![0.0; minimum.x.len()];
        let (mut best, mut lowest) = (minimum.x.clone(), minimum.value - 1e-8);
        for (cells, first) in simplexes {
            let mut shares = values[cells].to_vec();
            for cell in 0..shares.len() {
                if shares[cell] >= VANISHED {
                    continue;
                }
                let share = std::mem::replace(&mut shares[cell], 1e-5);
                let mut x = best.clone();
                x[first..][..shares.len() - 1]
                    .copy_from_slice(&Shape::Simplex.coordinates(&shares));
                let value = self.surface.gradient(&x, &mut gradient);
                if value < lowest {
                    (best, lowest) = (x, value);
                } else {
                    shares[cell] = share;
                }
            }
        }
        (best != minimum.x).then_some(best)
    }
}

impl Optimum {
    /// As [`Self::into_fit`], but parameters that end undetermined get a second search from their
    /// starts, as they may only have strayed onto a plateau, such as a knife-edge selectivity.
    pub fn into_best_fit(self) -> Fit {
        let fit = self.into_fit();
        let (model, mut x) = (fit.model(), fit.optimum.x.clone());
        let lost = |&(i, _): &(usize, &Coordinate)| match fit.optimum.rests[i] {
            Rest::Falling | Rest::Rising | Rest::Flat => true,
            rest => rest == Rest::Interior && fit.level.iter().any(|direction| moves(direction, i)),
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
        let Verdict {
            status,
            mut problems,
        } = Verdict::new(&mut worker, &self.minimum, &covariance, &mut estimates);
        let criteria = Criteria::new(model, &self.minimum, &values);
        problems.extend(criteria.least_squares_warning(model));
        let residuals = residuals::all(model, &values);
        let moving = self
            .gradient
            .iter()
            .zip(&self.rests)
            .filter(|(_, rest)| !rest.is_held());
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
            residual_checks: ResidualCheck::all(model, &residuals),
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
        .filter(|((each, _), push)| each.equality || **push != 0.0);
    active
        .map(|((constraint, cell), &multiplier)| ActiveConstraint {
            name: constraint.quantity.name.clone(),
            index: constraint.quantity.cells.index(cell),
            multiplier,
        })
        .collect()
}
