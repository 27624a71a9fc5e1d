//! Goes the way that ADMB's optimiser goes, so that a model with several optima reaches the same one.
//!
//! Each phase is searched by the method in `fletcher`, on the `sine_scale`. This only chooses where
//! Redd's own search starts: the estimates, the objective and the verdict all come from that.

mod fletcher;
mod sine_scale;

use super::{Engine, Fit, Optimum, Start};
use crate::diagnostic::Diagnostics;
use crate::lower::Options;
use crate::spec::Spec;
use sine_scale::SineScale;

/// Beyond this the dense matrix costs more than the whole of an ordinary fit.
const MOST_PARAMETERS: usize = 1500;
const MOST_EVALUATIONS: f64 = 10_000.0;
/// Evaluations times operations: about a twentieth of a second.
const CHEAP_WORK: usize = 20_000_000;

/// From RUNTIME_SECTION, an entry for each phase. The last serves for any later ones.
#[derive(Clone, Copy)]
pub struct PhaseLimits<'a> {
    pub evaluations: &'a [f64],
    pub gradients: &'a [f64],
}

/// As [`super::fit`] from the spec's start values, by way of ADMB's search.
pub fn fit_as_admb(
    spec: &Spec,
    options: &Options,
    limits: PhaseLimits,
) -> Result<Fit, Diagnostics> {
    let engine = Engine::new(spec, options)?;
    let model = &engine.model;
    let fixed_effects = model.coordinates.iter().filter(|each| !each.random);
    if fixed_effects.count() > MOST_PARAMETERS {
        return Ok(engine.optimise(&Start::default())?.into_fit());
    }
    let (mut x, mut worker) = (model.start(), engine.worker());
    let mut evaluations = 0;
    for (at, phase) in engine.early_phases()?.iter().chain([&engine]).enumerate() {
        let entry =
            |entries: &[f64], default| *entries.get(at).or(entries.last()).unwrap_or(&default);
        let most = entry(limits.evaluations, 1000.0).min(MOST_EVALUATIONS) as usize;
        // Newton steps finish the last phase sooner.
        let floor = if std::ptr::eq(phase, &engine) {
            1e-2
        } else {
            1e-6
        };
        let mut own = (!phase.has_objective_of(&engine)).then(|| phase.worker());
        let mut scale = SineScale::new(phase, own.as_mut().unwrap_or(&mut worker), x);
        let start = scale.start();
        let (found, used) = fletcher::search(
            &mut |z| scale.gradient(z),
            start,
            most,
            entry(limits.gradients, 1e-4).max(floor),
        );
        evaluations += used;
        x = scale.finish(&found);
    }
    let mut minimum = worker.optimise(&[], x);
    minimum.counts.gradients += evaluations;
    let routed = Optimum {
        engine: engine.clone(),
        minimum,
    };
    // A last digit can decide the way, so Redd's own search has its say too where that costs little.
    let is_cheap = evaluations.saturating_mul(model.graph.len()) < CHEAP_WORK;
    if is_cheap || !routed.outcome.is_minimum() {
        match engine.optimise(&Start::default()) {
            direct if !routed.value.is_finite() => return Ok(direct?.into_fit()),
            Ok(direct) if direct.outcome.is_minimum() && direct.value < routed.value - 1e-6 => {
                return Ok(direct.into_fit());
            }
            _ => {}
        }
    }
    Ok(routed.into_fit())
}
