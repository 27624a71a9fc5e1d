//! One Markov chain, from its start to its last draw.

use std::cell::RefCell;
use std::sync::atomic::{AtomicBool, Ordering};

use nuts_rs::{Chain as _, CpuMath, DiagNutsSettings, LowRankNutsSettings, Progress};

use super::target::{Shared, Target};
use super::{Sampler, Settings, start};
use crate::diagnostic::Diagnostic;
use crate::math;

/// Enough to see where divergences gather, without storing a whole failed run twice.
const MOST_DIVERGENCES_LOCATED: usize = 500;

/// With more coordinates than this, learning their correlations costs more than it saves.
const MOST_WITH_CORRELATIONS: usize = 100;

/// The counts leave out the warm-up, and include iterations that were thinned away.
#[derive(Default)]
pub struct Chain {
    /// Counted from 1.
    pub number: usize,
    pub draws: Vec<Draw>,
    pub iterations: usize,
    pub divergences: usize,
    /// Trajectories that the greatest depth cut short.
    pub saturated: usize,
    pub gradients: u64,
    /// Each column's value where a divergence set out.
    pub(super) before_divergences: Vec<Vec<f64>>,
}

pub struct Draw {
    /// One for each column.
    pub values: Vec<f64>,
    /// With the Jacobians.
    pub log_density: f64,
    pub step_size: f64,
    pub steps: u64,
    pub divergent: bool,
}

impl Chain {
    pub(super) fn run(
        sampler: &Sampler,
        columns: usize,
        settings: &Settings,
        number: usize,
        tick: &(dyn Fn() + Sync),
        stop: &AtomicBool,
    ) -> Result<Self, Diagnostic> {
        let mut random = math::random(settings.seed, number as u64);
        let target = RefCell::new(Target::new(sampler));
        let start = start::scatter(sampler, &mut target.borrow_mut(), &mut random);
        let failed = |cause: String| {
            Diagnostic::error("sampler_failed", format!("chain {number} failed: {cause}"))
                .help("give every unknown a proper prior, and start values near its estimate")
        };
        let mut next = transitions(&target, &start, settings, &mut random).map_err(failed)?;

        let (mut outputs, mut density) = (sampler.outputs.evaluator(), sampler.density.evaluator());
        let mut values_at = |x: &[f64]| -> Vec<f64> {
            outputs.run(x);
            (0..columns).map(|at| outputs.output(at)).collect()
        };
        let mut chain = Self {
            number,
            ..Self::default()
        };
        for iteration in 0..settings.iterations() {
            if stop.load(Ordering::Relaxed) {
                break;
            }
            let (x, progress) = next().map_err(failed)?;
            tick();
            if iteration < settings.warmup {
                continue;
            }
            let divergent = progress.diverging && !target.borrow().infeasible;
            chain.iterations += 1;
            chain.divergences += usize::from(divergent);
            chain.saturated += usize::from(progress.num_steps + 1 >= 1 << settings.max_depth);
            chain.gradients += progress.num_gradients;
            if divergent && chain.divergences <= MOST_DIVERGENCES_LOCATED {
                chain
                    .before_divergences
                    .push(values_at(&target.borrow().previous));
            }
            if chain.iterations.is_multiple_of(settings.thin) {
                density.run(&x);
                chain.draws.push(Draw {
                    values: values_at(&x),
                    log_density: -density.output(0),
                    step_size: progress.step_size,
                    steps: progress.num_steps,
                    divergent,
                });
            }
        }
        Ok(chain)
    }
}

type Transitions<'t> = Box<dyn FnMut() -> Result<(Box<[f64]>, Progress), String> + 't>;

/// A function that takes the chain one iteration further.
fn transitions<'t>(
    target: &'t RefCell<Target>,
    start: &[f64],
    settings: &Settings,
    random: &mut math::Random,
) -> Result<Transitions<'t>, String> {
    // The two kinds of settings are different types with the same fields.
    macro_rules! begin {
        ($nuts:ident) => {{
            $nuts.num_tune = settings.warmup as u64;
            $nuts.maxdepth = settings.max_depth.into();
            $nuts.adapt_options.step_size_settings.target_accept = settings.target_accept;
            let math = CpuMath::new(Shared(target));
            let chain = nuts_rs::Settings::new_chain(&$nuts, 0, math, random);
            let mut chain = chain.map_err(|error| error.to_string())?;
            chain
                .set_position(start)
                .map_err(|error| error.to_string())?;
            Ok(Box::new(move || {
                chain.draw().map_err(|error| error.to_string())
            }))
        }};
    }
    if start.len() > MOST_WITH_CORRELATIONS {
        let mut nuts = DiagNutsSettings::default();
        return begin!(nuts);
    }
    let mut nuts = LowRankNutsSettings::default();
    begin!(nuts)
}
