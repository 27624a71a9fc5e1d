//! One Markov chain, from its start to its last draw.

use std::cell::RefCell;

use nuts_rs::{Chain as _, CpuMath, DiagNutsSettings, Progress};

use super::metric::Metric;
use super::target::{Target, Transformed};
use super::{SampleOptions, Sampler, start};
use crate::diagnostic::Diagnostic;
use crate::estimate::Output;
use crate::math;
use crate::progress::Monitor;

/// Enough to see where divergences gather, without storing a whole failed run twice.
const MOST_DIVERGENCES_LOCATED: usize = 500;

/// Of the warm-up, the share that runs before the metric is learnt. Its first third is ignored.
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
    /// Each column's value in the draw from each trajectory that diverged.
    pub(super) at_divergences: Vec<Vec<f64>>,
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
        settings: &SampleOptions,
        seed: u64,
        number: usize,
        monitor: Monitor,
    ) -> Result<Self, Diagnostic> {
        let columns = Output::all(sampler.model).count();
        let walker = Walker {
            target: &RefCell::new(Target::new(sampler)),
            settings,
            number,
            monitor,
        };
        let mut random = math::random(seed, number as u64);
        let mut x = start::scatter(sampler, &mut walker.target.borrow_mut(), &mut random);
        let early = (EARLY_SHARE * settings.warmup as f64) as usize;
        let metric = walker.explore(&mut x, early, &mut random)?;

        let (mut outputs, mut density) = (sampler.outputs.evaluator(), sampler.density.evaluator());
        let mut values_at = |x: &[f64]| -> Vec<f64> {
            outputs.run(x);
            (0..columns).map(|at| outputs.output(at)).collect()
        };
        let mut chain = Self {
            number,
            ..Self::default()
        };
        let (target, tuning) = (walker.target, settings.warmup - early);
        let lengths = (tuning, settings.iterations() - early);
        walker.walk(
            &metric,
            &mut x,
            lengths,
            &mut random,
            &mut |iteration, x, progress| {
                if iteration < tuning {
                    return;
                }
                let divergent = progress.diverging && !target.borrow().infeasible;
                chain.iterations += 1;
                chain.divergences += usize::from(divergent);
                chain.saturated += usize::from(progress.num_steps + 1 >= 1 << settings.max_depth);
                chain.gradients += progress.num_gradients;
                if divergent && chain.divergences <= MOST_DIVERGENCES_LOCATED {
                    chain.at_divergences.push(values_at(x));
                }
                if chain.iterations.is_multiple_of(settings.thin) {
                    density.run(x);
                    chain.draws.push(Draw {
                        values: values_at(x),
                        log_density: -density.output(0),
                        step_size: progress.step_size,
                        steps: progress.num_steps,
                        divergent,
                    });
                }
            },
        )?;
        Ok(chain)
    }
}

/// What every stage of a chain shares.
struct Walker<'w> {
    target: &'w RefCell<Target>,
    settings: &'w SampleOptions,
    number: usize,
    monitor: Monitor<'w>,
}

impl Walker<'_> {
    /// Moves `x` through the early warm-up, and learns a metric on the way.
    fn explore(
        &self,
        x: &mut [f64],
        iterations: usize,
        random: &mut math::Random,
    ) -> Result<Metric, Diagnostic> {
        let (plain, ignored) = (Metric::identity(x.len()), iterations / 3);
        let most = MOST_EARLY.0.min(MOST_EARLY.1 / x.len()).max(1);
        let spacing = (iterations - ignored).div_ceil(most);
        let (mut draws, mut gradients) = (Vec::new(), Vec::new());
        self.walk(
            &plain,
            x,
            (iterations, iterations),
            random,
            &mut |iteration, x, _| {
                let mut gradient = x.to_vec();
                let wanted = iteration >= ignored && iteration.is_multiple_of(spacing);
                if wanted
                    && self
                        .target
                        .borrow_mut()
                        .log_density(x, &mut gradient)
                        .is_ok()
                {
                    draws.push(x.to_vec());
                    gradients.push(gradient);
                }
            },
        )?;
        Ok(Metric::learn(draws, gradients).unwrap_or(plain))
    }

    /// Moves `x` by NUTS, tuning its step and scales for the first of the iterations.
    fn walk(
        &self,
        metric: &Metric,
        x: &mut [f64],
        (tuning, iterations): (usize, usize),
        random: &mut math::Random,
        visit: &mut dyn FnMut(usize, &[f64], &Progress),
    ) -> Result<(), Diagnostic> {
        let mut nuts = DiagNutsSettings {
            num_tune: tuning as u64,
            maxdepth: self.settings.max_depth.into(),
            ..Default::default()
        };
        nuts.adapt_options.step_size_settings.target_accept = self.settings.target_accept;
        let density = CpuMath::new(Transformed {
            target: self.target,
            metric,
            point: x.to_vec(),
        });
        let chain = nuts_rs::Settings::new_chain(&nuts, 0, density, random);
        let mut chain = chain.map_err(|error| self.failure(&error))?;
        let mut start = x.to_vec();
        metric.to_sampler(&mut start);
        chain
            .set_position(&start)
            .map_err(|_| self.failure(&"the density or its slope is not finite where it stands"))?;
        for iteration in (0..iterations).take_while(|_| !self.monitor.is_cancelled()) {
            let (position, progress) = chain.draw().map_err(|error| self.failure(&error))?;
            x.copy_from_slice(&position);
            metric.to_model(x);
            self.monitor.advance();
            visit(iteration, x, &progress);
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
        let walker = Walker {
            target: &RefCell::new(Target::new(&sampler)),
            settings: &SampleOptions::default(),
            number: 2,
            monitor: Monitor {
                progress: &(),
                cancel: &spec.cancel,
            },
        };
        let outside = walker.explore(&mut [-1.0], 10, &mut math::random(1, 1));
        let error = outside.err().unwrap();
        insta::assert_snapshot!(format!(
            "{}: {}\n  help: {}",
            error.code,
            error.message,
            error.help.as_ref().unwrap()
        ));
    }
}
