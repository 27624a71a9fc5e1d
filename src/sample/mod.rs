//! Draws from a model's posterior by the no-U-turn sampler, and what follows from them.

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
use crate::graph::Node;
use crate::jit::Compiler;
use crate::model::{Model, Quantity};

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

/// One number that each draw holds: a cell of an unknown or of a report.
#[derive(Clone, Copy)]
pub struct Column<'m> {
    pub quantity: &'m Quantity,
    pub cell: usize,
    pub kind: &'static str,
}

impl Column<'_> {
    pub fn all(model: &Model) -> Vec<Column<'_>> {
        let kind = |random| if random { "random" } else { "param" };
        let unknowns = model
            .unknowns
            .iter()
            .map(|each| (&each.quantity, kind(each.random)));
        let reports = model.reports.iter().map(|each| (each, "report"));
        let mut columns = Vec::new();
        for (quantity, kind) in unknowns.chain(reports) {
            columns.extend((0..quantity.nodes.len()).map(|cell| Column {
                quantity,
                cell,
                kind,
            }));
        }
        columns
    }

    pub fn label(&self) -> String {
        crate::estimate::label(&self.quantity.name, &self.quantity.cells.index(self.cell))
    }

    fn node(&self) -> Node {
        self.quantity.nodes[self.cell]
    }
}

/// A model, lowered for sampling, with its compiled code.
pub struct Sampler<'m> {
    model: &'m Model,
    /// The target, then each constraint.
    density: Compiled,
    /// Each of [`Column::all`].
    outputs: Compiled,
    constraints: usize,
    /// The chains start scattered about this.
    centre: Vec<f64>,
}

pub struct Posterior<'m> {
    pub model: &'m Model,
    pub columns: Vec<Column<'m>>,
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
        let outputs: Vec<Node> = Column::all(model).iter().map(Column::node).collect();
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
        let columns = Column::all(self.model);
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
