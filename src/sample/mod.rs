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
use std::sync::atomic::AtomicBool;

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

#[derive(Clone, Copy, Debug, Serialize)]
pub struct Settings {
    pub chains: usize,
    /// Kept from each chain.
    pub draws: usize,
    pub warmup: usize,
    /// Iterations for each draw that is kept.
    pub thin: usize,
    pub target_accept: f64,
    pub max_depth: u32,
    #[serde(skip)]
    pub seed: u64,
}

impl Settings {
    /// Of one chain, with its warm-up.
    pub fn iterations(&self) -> usize {
        self.warmup + self.draws * self.thin
    }
}

/// A model, lowered for sampling, with its compiled code.
pub struct Sampler<'m> {
    model: &'m Model,
    /// The target, then each constraint.
    density: Compiled,
    /// Each of [`Output::all`].
    outputs: Compiled,
    constraints: usize,
    /// The chains start scattered about this.
    centre: Vec<f64>,
}

pub struct Posterior<'m> {
    pub model: &'m Model,
    /// What each draw holds.
    pub columns: Vec<Output<'m>>,
    /// If sampling was stopped, these differ in length, and those with no draw are left out.
    pub chains: Vec<Chain>,
    pub settings: Settings,
}

impl<'m> Sampler<'m> {
    pub fn new(model: &'m Model, compiler: &Arc<Compiler>) -> Result<Self, Diagnostic> {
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

    /// Calls `tick` at each iteration of each chain, and ends early once `stop` is set.
    pub fn run(
        &self,
        settings: Settings,
        tick: &(dyn Fn() + Sync),
        stop: &AtomicBool,
    ) -> Result<Posterior<'m>, Diagnostic> {
        let columns: Vec<_> = Output::all(self.model).collect();
        let numbers = (1..settings.chains + 1).into_par_iter().with_max_len(1);
        let run = |number| Chain::run(self, columns.len(), &settings, number, tick, stop);
        let chains: Vec<_> = numbers.map(run).collect();
        let mut chains = chains.into_iter().collect::<Result<Vec<_>, _>>()?;
        chains.retain(|chain| !chain.draws.is_empty());
        Ok(Posterior {
            model: self.model,
            columns,
            chains,
            settings,
        })
    }
}

impl Posterior<'_> {
    pub fn draws(&self) -> usize {
        self.chains.iter().map(|chain| chain.draws.len()).sum()
    }

    /// Every draw of one column, chain after chain.
    pub fn column(&self, column: usize) -> Vec<f64> {
        let draws = self.chains.iter().flat_map(|chain| &chain.draws);
        draws.map(|draw| draw.values[column]).collect()
    }
}
