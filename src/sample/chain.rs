//! One Markov chain, from its start to its last draw.

use std::cell::RefCell;

use nuts_rs::{Chain as _, CpuMath, DiagNutsSettings, Progress, WalnutsOptions};

use super::centring::{Centring, PRICE_OF_EFFECT};
use super::metric::{Metric, Visit};
use super::target::{Space, Target, Transformed};
use super::{SampleOptions, Sampler, start};
use crate::diagnostic::Diagnostic;
use crate::math;
use crate::progress::Monitor;

/// Enough to see where divergences gather, without storing a whole failed run twice.
const MOST_LOCATED: usize = 500;

/// A step that changes the energy by more than this is taken again in halves, then in quarters and
/// so on, and diverges only if that fails too. This is WALNUTS, of Bou-Rabee, Carpenter, Kleppe and Liu.
const TOLERABLE_ENERGY_ERROR: f64 = 5.0;
/// With more, a funnel whose neck the chains seldom enter could give no divergence to show it.
const MOST_HALVINGS: u64 = 3;
/// A trajectory that spends this many gradients on such steps has met a sharp bend.
const GRADIENTS_OF_A_BEND: u64 = 12;

/// Of the warm-up, the share that runs before the metric is learnt. Its first third only gives
/// the effects a first centring.
const EARLY_SHARE: f64 = 0.6;
/// The metric is learnt from at most this many draws, holding at most this many numbers.
const MOST_EARLY: (usize, usize) = (1000, 10_000_000);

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
    /// Effects that it did not leave centred.
    pub non_centred: usize,
    /// Each column's value in the draw from each trajectory that diverged.
    pub(super) at_divergences: Vec<Vec<f64>>,
    /// The same for each that met a sharp bend, whether or not it diverged.
    pub(super) at_bends: Vec<Vec<f64>>,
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

/// Is told each iteration's number, its draw in the model's coordinates, and how that was reached.
type Visitor<'v> = dyn FnMut(usize, &[f64], &mut Target, &Progress) + 'v;

/// Where a chain stands, and what it has learnt.
pub struct Walker<'w> {
    sampler: &'w Sampler<'w>,
    settings: &'w SampleOptions,
    monitor: Monitor<'w>,
    number: usize,
    space: RefCell<Space>,
    /// In the model's coordinates.
    position: Vec<f64>,
    random: math::Random,
}

/// The iterations of the warm-up in which a chain explores, and those in which it tunes its step.
pub fn stages(settings: &SampleOptions) -> (usize, usize) {
    let early = (EARLY_SHARE * settings.warmup as f64) as usize;
    (early, settings.warmup - early)
}

impl<'w> Walker<'w> {
    pub fn new(
        sampler: &'w Sampler,
        settings: &'w SampleOptions,
        seed: u64,
        number: usize,
        monitor: Monitor<'w>,
    ) -> Self {
        let (mut target, mut random) = (Target::new(sampler), math::random(seed, number as u64));
        let position = start::scatter(sampler, &mut target, &mut random);
        Self {
            sampler,
            settings,
            monitor,
            number,
            space: RefCell::new(Space {
                target,
                centring: Centring::default(),
                metric: Metric::identity(position.len()),
            }),
            position,
            random,
        }
    }

    /// Adds draws to the chain until it has this many. The first call begins with the warm-up.
    /// nuts-rs cannot pause, so each later one tunes the step again, with draws that are not kept.
    pub fn extend(&mut self, chain: &mut Chain, draws: usize) -> Result<(), Diagnostic> {
        let (settings, (early, tuning)) = (self.settings, stages(self.settings));
        if chain.draws.is_empty() {
            self.learn(early)?;
            chain.number = self.number;
            chain.non_centred = self.space.get_mut().centring.moved();
        }
        let mut outputs = self.sampler.outputs.evaluator();
        let mut values_at = |x: &[f64]| -> Vec<f64> {
            outputs.run(x);
            (0..outputs.outputs())
                .map(|at| outputs.output(at))
                .collect()
        };
        let mut density = self.sampler.density.evaluator();
        let iterations = tuning + (draws - chain.draws.len()) * settings.thin;
        self.walk(tuning, iterations, &mut |iteration, x, target, progress| {
            if iteration < tuning {
                return;
            }
            let divergent = progress.diverging && !target.infeasible;
            chain.iterations += 1;
            chain.divergences += usize::from(divergent);
            chain.saturated += usize::from(progress.num_steps + 1 >= 1 << settings.max_depth);
            chain.gradients += progress.num_gradients;
            if divergent && chain.at_divergences.len() < MOST_LOCATED {
                chain.at_divergences.push(values_at(x));
            }
            let bent = progress.num_gradients >= progress.num_steps + GRADIENTS_OF_A_BEND;
            if bent && chain.at_bends.len() < MOST_LOCATED {
                chain.at_bends.push(values_at(x));
            }
            if chain.iterations.is_multiple_of(settings.thin) {
                density.run(x);
                chain.draws.push(Draw {
                    values: values_at(x),
                    log_density: -density.output(0),
                    step_size: progress.step_size,
                    steps: progress.num_gradients,
                    divergent,
                });
            }
        })
    }

    /// Runs the early warm-up, and learns the sampler's coordinates from it.
    fn learn(&mut self, iterations: usize) -> Result<(), Diagnostic> {
        let first = iterations / 3;
        let visits = match &self.sampler.effects {
            None => self.explore(iterations, first)?,
            Some(effects) => {
                // A first centring lets the chain into any funnel, so that the second has seen it.
                let visits = self.explore(first, first / 2)?;
                self.space.get_mut().centring = Centring::learn(effects, &visits, 0.0);
                let visits = self.explore(iterations - first, 0)?;
                self.space.get_mut().centring = Centring::learn(effects, &visits, PRICE_OF_EFFECT);
                visits
            }
        };
        let space = self.space.get_mut();
        let visits = space.centring.visits_to_sampler(visits);
        let parts = visits
            .into_iter()
            .map(|each| (each.position, each.gradient));
        let (draws, gradients) = parts.unzip();
        if let Some(metric) = Metric::learn(draws, gradients) {
            space.metric = metric;
        }
        Ok(())
    }

    /// Walks while tuning, and gives draws from all but the first of the iterations.
    fn explore(&mut self, iterations: usize, ignored: usize) -> Result<Vec<Visit>, Diagnostic> {
        let most = MOST_EARLY.0.min(MOST_EARLY.1 / self.position.len()).max(1);
        let spacing = (iterations - ignored).div_ceil(most);
        let mut visits = Vec::new();
        self.walk(iterations, iterations, &mut |iteration, x, target, _| {
            let mut gradient = x.to_vec();
            let wanted = iteration >= ignored && iteration.is_multiple_of(spacing);
            if wanted && target.log_density(x, &mut gradient).is_ok() {
                let position = x.to_vec();
                visits.push(Visit { position, gradient });
            }
        })?;
        Ok(visits)
    }

    /// Moves by NUTS, tuning its step and scales for the first of the iterations.
    fn walk(
        &mut self,
        tuning: usize,
        iterations: usize,
        visit: &mut Visitor,
    ) -> Result<(), Diagnostic> {
        // Halving is wasted while the step is being sought, and at a constraint, which no step can pass.
        let may_halve = tuning < iterations && self.sampler.constraints == 0;
        let mut nuts = DiagNutsSettings {
            num_tune: tuning as u64,
            maxdepth: self.settings.max_depth.into(),
            walnuts: may_halve.then(|| WalnutsOptions {
                max_error: TOLERABLE_ENERGY_ERROR,
                max_step_halvings: MOST_HALVINGS,
                ..Default::default()
            }),
            ..Default::default()
        };
        nuts.adapt_options.step_size_settings.target_accept = self.settings.target_accept;
        let density = CpuMath::new(Transformed {
            space: &self.space,
            point: self.position.clone(),
        });
        let chain = nuts_rs::Settings::new_chain(&nuts, 0, density, &mut self.random);
        let mut chain = chain.map_err(|error| self.failure(&error))?;
        let mut start = self.position.clone();
        self.space.borrow_mut().position_to_sampler(&mut start);
        chain
            .set_position(&start)
            .map_err(|_| self.failure(&"the density or its slope is not finite where it stands"))?;
        for iteration in (0..iterations).take_while(|_| !self.monitor.is_cancelled()) {
            let (position, progress) = chain.draw().map_err(|error| self.failure(&error))?;
            let mut space = self.space.borrow_mut();
            self.position.copy_from_slice(&position);
            space.position_to_model(&mut self.position);
            self.monitor.advance();
            visit(iteration, &self.position, &mut space.target, &progress);
        }
        Ok(())
    }

    fn failure(&self, cause: &dyn std::fmt::Display) -> Diagnostic {
        Diagnostic::error(
            "sampler_failed",
            format!("chain {} failed: {cause}", self.number),
        )
        .help("give every unknown a proper prior, and start values near its estimate")
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_chain_that_cannot_go_on_says_so() {
        let (spec, model) = crate::testing::lower("param x = 1\npenalty p = x - log(x)");
        let model = model.into();
        let sampler = Sampler::new(&model, &spec.compiler).unwrap();
        let settings = SampleOptions::default();
        let monitor = Monitor {
            progress: &(),
            cancel: &spec.cancel,
        };
        let mut walker = Walker::new(&sampler, &settings, 1, 2, monitor);
        walker.position = vec![-1.0];
        let outside = walker.explore(10, 0);
        let error = outside.err().unwrap();
        insta::assert_snapshot!(format!(
            "{}: {}\n  help: {}",
            error.code,
            error.message,
            error.help.as_ref().unwrap()
        ));
    }
}
