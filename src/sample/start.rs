//! Where the chains start. No mode is sought, as a hierarchical model often has none.

use rand::RngExt;

use super::Sampler;
use super::target::Target;
use crate::diagnostic::Diagnostic;
use crate::math::Random;
use crate::math::dense::{add_scaled, dot};
use crate::model::{Coordinate, Model, Transform};

/// How far a start may lower the log density, for each coordinate that it moves.
const TOLERABLE_FALL: f64 = 20.0;
const MOST_PROJECTIONS: usize = 1000;

/// The spec's start values, moved to meet the constraints if they do not.
pub fn centre(sampler: &Sampler) -> Result<Vec<f64>, Diagnostic> {
    let (model, mut target) = (sampler.model, Target::new(sampler));
    let mut x = model.start();
    let mut gradient = x.clone();
    for _ in 0..MOST_PROJECTIONS {
        let Some((constraint, value)) = target.broken_constraint(&x) else {
            break;
        };
        target.constraint_gradient(constraint, &mut gradient);
        let length = dot(&gradient, &gradient).sqrt();
        if !(value / length).is_finite() {
            break;
        }
        // Overshooting lands inside the region rather than on its edge.
        let reach = dot(&x, &x).sqrt().max(1.0);
        let step = (-1.5 * value / length + 1e-9 * reach).min(reach);
        add_scaled(&mut x, step / length, &gradient);
    }
    if let Some((constraint, _)) = target.broken_constraint(&x) {
        return Err(infeasible(model, constraint));
    }
    if target.log_density(&x, &mut gradient).is_ok() {
        return Ok(x);
    }
    let explained = model.explain(&model.values_at(&x, &[]), model.target);
    Err(explained.unwrap_or_else(|| {
        Diagnostic::error(
            "not_finite",
            "the density is not finite at the start values",
        )
        .help("choose start values nearer the estimates")
    }))
}

fn infeasible(model: &Model, constraint: usize) -> Diagnostic {
    let quantities = model.constraints.iter().map(|each| &each.quantity);
    let mut cells = quantities.flat_map(|each| (0..each.nodes.len()).map(move |cell| (each, cell)));
    let error = Diagnostic::error(
        "infeasible",
        "no start was found that meets every constraint",
    )
    .help("give start values that meet them, and see that they do not contradict each other");
    match cells.nth(constraint) {
        Some((quantity, cell)) => error.at(
            &quantity.span,
            format!("{} does not hold", quantity.cell_name(cell)),
        ),
        None => error,
    }
}

/// A random point near the centre. Each unknown moves as far as the density allows, so that chains
/// start apart, as R-hat needs, whatever the scale.
pub fn scatter(sampler: &Sampler, target: &mut Target, random: &mut Random) -> Vec<f64> {
    let (model, mut x) = (sampler.model, sampler.centre.clone());
    let mut gradient = x.clone();
    let mut height = target.log_density(&x, &mut gradient).unwrap_or(f64::NAN);
    let mut first = 0;
    for array in model.coordinates.chunk_by(|a, b| a.unknown == b.unknown) {
        let cells = &model.unknowns[array[0].unknown].cells;
        let stride = |cell: usize, start: f64| match cells[cell].coordinate {
            Some((_, Transform::Identity)) => 2.0 * start.abs().max(1.0),
            _ => 2.0,
        };
        let step =
            |each: &Coordinate| stride(each.cell, each.start) * random.random_range(-1.0..1.0);
        let steps: Vec<f64> = array.iter().map(step).collect();
        for halvings in 0..60 {
            let mut trial = x.clone();
            add_scaled(
                &mut trial[first..][..array.len()],
                0.5_f64.powi(halvings),
                &steps,
            );
            let found = target
                .log_density(&trial, &mut gradient)
                .unwrap_or(f64::NAN);
            if found >= height - TOLERABLE_FALL * array.len() as f64 {
                (x, height) = (trial, found);
                break;
            }
        }
        first += array.len();
    }
    x
}
