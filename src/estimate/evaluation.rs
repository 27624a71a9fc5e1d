//! The objective at one point.

use super::{Engine, Estimate, Kind, Start, TermValue};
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
    /// The coordinates of the point.
    pub x: Vec<f64>,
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
        x,
        values,
        engine,
    })
}
