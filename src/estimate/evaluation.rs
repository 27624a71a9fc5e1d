//! The objective at one point, and the time that each stage takes.

use std::time::Duration;

use cpu_time::ProcessTime;
use serde::Serialize;

use super::{Engine, Estimate, Kind, Start, Status, TermValue};
use crate::diagnostic::{Diagnostic, Diagnostics};
use crate::lower::Options;
use crate::minimise::Objective;
use crate::model::Parameterisation;
use crate::spec::Spec;

pub struct Evaluation {
    /// The joint objective: random effects stay at their given values.
    pub objective: f64,
    /// Over the cells that are not fixed, on the declared scale.
    pub max_gradient: f64,
    pub terms: Vec<TermValue>,
    /// With a `gradient` for each cell of an unknown.
    pub estimates: Vec<Estimate>,
    /// Holds an error if the objective or its gradient is not finite.
    pub problems: Vec<Diagnostic>,
    pub engine: Engine,
    /// The value of every node of the model's graph.
    pub values: Vec<f64>,
}

/// Evaluates at `at`, or at the spec's start values for cells that it lacks.
pub fn evaluate(spec: &Spec, options: &Options, at: &Start) -> Result<Evaluation, Diagnostics> {
    let parameterisation = Parameterisation::Declared;
    let engine = Engine::new(
        spec,
        &Options {
            parameterisation,
            ..options.clone()
        },
    )?;
    let model = &engine.model;
    let mut x = at.coordinates(model);
    for (value, coordinate) in x.iter_mut().zip(&model.coordinates) {
        if model.unknowns[coordinate.unknown].cells[coordinate.cell].fixed {
            *value = coordinate.start;
        }
    }
    let mut gradient = vec![0.0; x.len()];
    let objective = engine.joint().gradient(&x, &mut gradient);
    let values = model.values_at(&x, &[]);
    let outputs = engine.outputs();
    let mut estimates: Vec<_> = outputs
        .map(|output| output.estimate(values[output.node().index()]))
        .collect();
    let cells = model.unknowns.iter().flat_map(|unknown| &unknown.cells);
    for (estimate, cell) in estimates.iter_mut().zip(cells) {
        estimate.gradient = cell.coordinate.map(|(coordinate, _)| gradient[coordinate]);
        estimate.at_bound =
            !cell.fixed && [cell.lower.value, cell.upper.value].contains(&estimate.value);
    }
    let free = estimates
        .iter()
        .filter(|each| each.kind != Kind::Report && !each.fixed);
    let slopes = free.filter_map(|estimate| estimate.gradient.map(f64::abs));
    let max_gradient = slopes.max_by(f64::total_cmp).unwrap_or(0.0);
    let mut problems: Vec<_> = at.gap_warning(model).into_iter().collect();
    if !(objective.is_finite() && max_gradient.is_finite()) {
        problems.push(engine.explain_start(&x));
    }
    Ok(Evaluation {
        objective,
        max_gradient,
        terms: TermValue::all(model, &values),
        estimates,
        problems,
        values,
        engine,
    })
}

/// CPU seconds.
#[derive(Clone, Debug, Serialize)]
pub struct Timings {
    /// From text and data to a first gradient.
    pub compile_s: f64,
    /// One value and gradient of the joint objective, at the estimates.
    pub gradient_s: f64,
    /// The search, which ends on a Hessian and compiles the code for it.
    pub fit_s: f64,
    /// Standard errors and residuals.
    pub errors_s: f64,
    pub status: Status,
    pub objective: f64,
    pub parameters: usize,
    pub random_effects: usize,
    pub gradients: usize,
    pub hessians: usize,
}

/// `load` reads and checks the spec, and is timed with the compiler.
pub fn bench(
    load: impl FnOnce() -> Result<Spec, Diagnostics>,
    options: &Options,
) -> Result<(Timings, super::Fit), Diagnostics> {
    const ENOUGH: Duration = Duration::from_millis(200);
    let mut clock = ProcessTime::now();
    let mut lap = || std::mem::replace(&mut clock, ProcessTime::now()).elapsed();

    let engine = Engine::new(&load()?, options)?;
    let (mut joint, start) = (engine.joint(), engine.model.start());
    let mut gradient = vec![0.0; start.len()];
    joint.gradient(&start, &mut gradient);
    let compile = lap();
    let optimum = engine.optimise(&Start::default())?;
    let search = lap();
    let fit = optimum.into_fit();
    let errors = lap();

    // Two points in turn, as the objective remembers the last one.
    let points = [
        &fit.optimum.x,
        &fit.optimum.x.iter().map(|x| x.next_up()).collect(),
    ];
    let (mut calls, mut spent) = (0, Duration::ZERO);
    while spent < ENOUGH {
        let batch = calls.max(2);
        for call in 0..batch {
            std::hint::black_box(joint.gradient(points[call % 2], &mut gradient));
        }
        (calls, spent) = (calls + batch, spent + lap());
    }
    let random_effects = engine
        .model
        .coordinates
        .iter()
        .filter(|each| each.random)
        .count();
    let timings = Timings {
        compile_s: compile.as_secs_f64(),
        gradient_s: spent.as_secs_f64() / calls as f64,
        fit_s: search.as_secs_f64(),
        errors_s: errors.as_secs_f64(),
        status: fit.status,
        objective: fit.objective,
        parameters: start.len() - random_effects,
        random_effects,
        gradients: fit.optimum.counts.gradients,
        hessians: fit.optimum.counts.hessians,
    };
    Ok((timings, fit))
}
