//! Searches as ADMB's optimiser does, so that a model with several optima reaches the same one.
//!
//! Each phase is searched by the method in `fletcher`, on the `sine_scale`. This only chooses where
//! Redd's own search starts: the estimates, the objective and the verdict all come from that.
//! `deviations` then pass their bounds as far as ADMB lets them.

mod deviations;
mod fletcher;
mod sine_scale;

use super::Loaded;
use crate::diagnostic::Diagnostics;
use crate::estimate::{Engine, Optimum, Start};
use sine_scale::SineScale;

/// Beyond this the dense matrix costs more than the whole of an ordinary fit.
const MOST_PARAMETERS: usize = 1500;
const MOST_EVALUATIONS: f64 = 10_000.0;
/// Evaluations times operations: about a twentieth of a second.
const CHEAP_WORK: usize = 20_000_000;

impl Loaded {
    /// As [`Engine::optimise`] from the template's start values.
    pub fn optimise(&self, engine: &Engine) -> Result<Optimum, Diagnostics> {
        let model = &engine.model;
        let fixed_effects = model.coordinates.iter().filter(|each| !each.random);
        if fixed_effects.count() > MOST_PARAMETERS {
            return engine.optimise(&Start::default());
        }
        let (mut x, mut worker) = (model.start(), engine.worker());
        let mut evaluations = 0;
        for (at, phase) in engine.early_phases()?.iter().chain([engine]).enumerate() {
            // RUNTIME_SECTION has an entry for each phase, and the last serves for any later ones.
            let entry =
                |entries: &[f64], default| *entries.get(at).or(entries.last()).unwrap_or(&default);
            let most = entry(&self.template.maximum_function_evaluations, 1000.0);
            // Newton steps finish the last phase sooner.
            let floor = if std::ptr::eq(phase, engine) {
                1e-2
            } else {
                1e-6
            };
            let mut own = (!phase.has_objective_of(engine)).then(|| phase.worker());
            let mut scale = SineScale::new(phase, own.as_mut().unwrap_or(&mut worker), x);
            let start = scale.start();
            let (found, used) = fletcher::search(
                // A value that is not finite ends the search.
                &mut |z| match engine.spec.cancel.is_cancelled() {
                    true => (f64::NAN, z.clone()),
                    false => scale.gradient(z),
                },
                start,
                most.min(MOST_EVALUATIONS) as usize,
                entry(&self.template.convergence_criteria, 1e-4).max(floor),
            );
            evaluations += used;
            x = scale.finish(&found);
        }
        let mut minimum = worker.optimise(&[], x);
        minimum.counts.gradients += evaluations;
        // A last digit can decide the way, so Redd's own search has its say too where that costs little.
        let is_cheap = evaluations.saturating_mul(model.graph.len()) < CHEAP_WORK;
        if is_cheap || !minimum.outcome.is_minimum() {
            match engine.optimise(&Start::default()) {
                direct if !minimum.value.is_finite() => return direct,
                Ok(direct)
                    if direct.outcome.is_minimum() && direct.value < minimum.value - 1e-6 =>
                {
                    return Ok(direct);
                }
                _ => {}
            }
        }
        let engine = engine.clone();
        Ok(Optimum { engine, minimum })
    }
}
