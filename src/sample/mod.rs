//! Draws from a model's posterior by the no-U-turn sampler, and what follows from them.
//!
//! Each `chain` moves from a `start` over the `target` density, in the coordinates of a `metric` that
//! it learns. The `summary` judges their `convergence`, `warnings` judges the model, and `goal` turns
//! draws of a Ricker curve into escapement goals.

mod chain;
mod convergence;
pub mod goal;
mod metric;
mod start;
mod summary;
mod target;
mod warnings;

use std::sync::Arc;

use rayon::prelude::*;
use serde::Serialize;

pub use chain::Chain;
pub use summary::{Row, Summary};

use crate::derive::Compiled;
use crate::diagnostic::Diagnostic;
use crate::estimate::Output;
use crate::graph::Node;
use crate::jit::Compiler;
use crate::model::Model;
use crate::progress::Monitor;

/// How to sample. Start from `default()`, and change what you need.
#[derive(Clone, Copy, Debug, PartialEq, Serialize)]
#[non_exhaustive]
pub struct SampleOptions {
    /// Chains to run: 4.
    pub chains: usize,
    /// Draws to keep from each chain: 1,000.
    pub draws: usize,
    /// Iterations in which each chain tunes itself first: 1,000.
    pub warmup: usize,
    /// Iterations for each draw that is kept: 1.
    pub thin: usize,
    /// Nearer 1 takes shorter steps, which diverge less: 0.8.
    pub target_accept: f64,
    /// An iteration takes at most 2 to this power of steps: 10.
    pub max_depth: u32,
}

impl Default for SampleOptions {
    fn default() -> Self {
        Self {
            chains: 4,
            draws: 1000,
            warmup: 1000,
            thin: 1,
            target_accept: 0.8,
            max_depth: 10,
        }
    }
}

impl SampleOptions {
    /// Of one chain, with its warm-up.
    pub(crate) fn iterations(&self) -> usize {
        self.warmup + self.draws * self.thin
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
    /// The chains start scattered about this.
    centre: Vec<f64>,
}

/// Each draw has a column for each of [`Output::all`].
pub struct Posterior {
    pub model: Arc<Model>,
    /// If sampling was stopped, these differ in length, and those with no draw are left out.
    pub chains: Vec<Chain>,
    pub settings: SampleOptions,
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
            centre: Vec::new(),
        };
        sampler.centre = start::centre(&sampler)?;
        Ok(sampler)
    }

    /// The monitor advances at each iteration of each chain.
    pub fn run(
        &self,
        settings: SampleOptions,
        seed: u64,
        monitor: Monitor,
    ) -> Result<Posterior, Diagnostic> {
        let numbers = (1..settings.chains + 1).into_par_iter().with_max_len(1);
        let run = |number| Chain::run(self, &settings, seed, number, monitor);
        let chains: Vec<_> = numbers.map(run).collect();
        let mut chains = chains.into_iter().collect::<Result<Vec<_>, _>>()?;
        chains.retain(|chain| !chain.draws.is_empty());
        Ok(Posterior {
            model: Arc::clone(self.model),
            chains,
            settings,
        })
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
