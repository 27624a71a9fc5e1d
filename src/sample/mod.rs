//! Draws from a model's posterior by the no-U-turn sampler, and what follows from them.
//!
//! Each `chain` moves from a `start` over the `target` density, in coordinates that it learns: a
//! `centring` of the model's `effects` on their `prior`, and a `metric`. The `summary` judges the draws'
//! `convergence`, their `tails` and any `gathering` of divergences. `warnings` judges the model, and
//! `goal` turns draws of a Ricker curve into escapement goals.

mod centring;
mod chain;
mod convergence;
mod effects;
mod gathering;
pub mod goal;
mod metric;
mod prior;
mod start;
mod summary;
mod tails;
mod target;
mod warnings;

use std::ops::RangeInclusive;
use std::sync::Arc;

use rayon::prelude::*;

pub use chain::Chain;
pub use summary::{Row, Summary};
pub use tails::{HEAVY_TAIL_NOTE, TailShape};

use crate::derive::Compiled;
use crate::diagnostic::Diagnostic;
use crate::estimate::Output;
use crate::graph::Node;
use crate::jit::Compiler;
use crate::model::Model;
use crate::progress::{Monitor, interrupted};
use chain::Walker;
use effects::Effects;

/// How to sample. Start from `default()`, and change what you need.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct SampleOptions {
    /// Chains to run: 4.
    pub chains: usize,
    /// Draws to keep from each chain. `None` takes 1,000, and more until the diagnostics pass.
    pub draws: Option<usize>,
    /// The draws are doubled until the diagnostics pass, up to this many. `None` is `draws` if that
    /// is given, and otherwise 32,000, or fewer in a large model.
    pub max_draws: Option<usize>,
    /// Iterations in which each chain tunes itself first: 1,000.
    pub warmup: usize,
    /// Iterations for each draw that is kept: 1.
    pub thin: usize,
    /// Nearer 1 takes shorter steps, which diverge less: 0.8.
    pub target_accept: f64,
    /// An iteration takes at most 2 to this power of steps: 10.
    pub max_depth: u32,
    /// The unknowns and reports whose draws are written to draws.csv. Empty, the default, is all of them.
    pub save: Vec<String>,
}

impl Default for SampleOptions {
    fn default() -> Self {
        Self {
            chains: 4,
            draws: None,
            max_draws: None,
            warmup: 1000,
            thin: 1,
            target_accept: 0.8,
            max_depth: 10,
            save: Vec::new(),
        }
    }
}

/// A model, lowered for sampling, with its compiled code.
pub struct Sampler<'m> {
    model: &'m Arc<Model>,
    /// The target, then each constraint.
    density: Compiled,
    /// Each of [`Output::all`].
    outputs: Compiled,
    constraints: usize,
    effects: Option<Effects>,
    /// The chains start scattered about this.
    centre: Vec<f64>,
}

/// Each draw has a column for each of [`Output::all`].
pub struct Posterior {
    pub model: Arc<Model>,
    /// If sampling was stopped, these differ in length, and those with no draw are left out.
    pub chains: Vec<Chain>,
    pub settings: SampleOptions,
    /// The draws that each chain has, unless it was stopped.
    pub planned: usize,
}

impl<'m> Sampler<'m> {
    pub fn new(model: &'m Arc<Model>, compiler: &Arc<Compiler>) -> Result<Self, Diagnostic> {
        warnings::verify_can_sample(model)?;
        let compile =
            |outputs: &[Node]| Compiled::new(&model.graph, &model.inputs(), outputs, compiler);
        let constraints = model
            .constraints
            .iter()
            .flat_map(|each| &each.quantity.nodes);
        let density: Vec<Node> = [&model.target]
            .into_iter()
            .chain(constraints)
            .copied()
            .collect();
        let outputs: Vec<Node> = Output::all(model).map(|output| output.node()).collect();
        let mut sampler = Self {
            model,
            density: compile(&density),
            outputs: compile(&outputs),
            constraints: density.len() - 1,
            effects: Effects::of(model, compiler),
            centre: Vec::new(),
        };
        sampler.centre = start::centre(&sampler)?;
        Ok(sampler)
    }

    /// Takes the least of the `draws` from each chain, and doubles them while that is what the
    /// diagnostics want. Fails if it is stopped before any draw.
    pub fn run(
        &self,
        settings: &SampleOptions,
        draws: RangeInclusive<usize>,
        seed: u64,
        monitor: Monitor,
    ) -> Result<(Posterior, Summary), Diagnostic> {
        let start = |number| Walker::new(self, settings, seed, number, monitor);
        let mut walkers: Vec<_> = (1..settings.chains + 1)
            .into_par_iter()
            .map(start)
            .collect();
        let mut posterior = Posterior {
            model: Arc::clone(self.model),
            chains: walkers.iter().map(|_| Chain::default()).collect(),
            settings: settings.clone(),
            planned: *draws.start(),
        };
        let mut job = ("Sampling", settings.warmup, posterior.planned);
        loop {
            let (name, tuning, added) = job;
            let steps = settings.chains * (tuning + added * settings.thin);
            let pairs = walkers.par_iter_mut().zip(&mut posterior.chains);
            let extended = pairs
                .with_max_len(1)
                .map(|(walker, chain)| walker.extend(chain, posterior.planned));
            let ends: Vec<_> = monitor.track(name, steps, || extended.collect());
            ends.into_iter().collect::<Result<(), _>>()?;
            posterior.chains.retain(|chain| !chain.draws.is_empty());
            if posterior.chains.is_empty() {
                let error =
                    interrupted("stopped during the warm-up, so there are no draws to save");
                return Err(error
                    .help("nothing saved earlier was changed; a shorter `--warmup` ends sooner"));
            }
            let summary = Summary::new(&posterior);
            let added = posterior.planned.min(draws.end() - posterior.planned);
            let room = *draws.end() as f64 / posterior.planned as f64;
            if added == 0 || monitor.is_cancelled() || !summary.may_pass_with(room) {
                return Ok((posterior, summary));
            }
            posterior.planned += added;
            job = ("Sampling further", chain::stages(settings).1, added);
        }
    }
}

impl Posterior {
    pub fn columns(&self) -> Vec<Output<'_>> {
        Output::all(&self.model).collect()
    }

    pub fn draws(&self) -> usize {
        self.chains.iter().map(|chain| chain.draws.len()).sum()
    }

    /// Every draw of one column, chain after chain.
    pub fn column(&self, column: usize) -> Vec<f64> {
        let draws = self.chains.iter().flat_map(|chain| &chain.draws);
        draws.map(|draw| draw.values[column]).collect()
    }
}
