//! One thread's means of refitting a model, on its own data or on other data.

use std::sync::Arc;

use crate::derive::Evaluator;
use crate::estimate::Engine;
use crate::estimate::objective::Surface;
use crate::graph::{Node, Stage};
use crate::minimise::{self, Coordinate, Limits, Minimum, Precision, WarmStart};

/// Refits one model. What it returns depends on its data, but not on its earlier searches.
pub struct Worker {
    pub engine: Engine,
    pub surface: Box<dyn Surface>,
    outputs: Option<Evaluator>,
    data: Data,
    pub limits: Limits,
}

/// The data as last replaced. Replicates replace the same nodes, so what follows from them is kept.
#[derive(Default)]
struct Data {
    values: Vec<f64>,
    replaced: Vec<Node>,
    stale: Vec<Node>,
    /// Whether the evaluator of the outputs has yet to load them.
    unloaded: bool,
}

impl Worker {
    pub(in crate::estimate) fn new(engine: Engine, surface: Box<dyn Surface>) -> Self {
        Self {
            limits: Limits {
                most_steps: None,
                cancel: engine.spec.cancel.clone(),
            },
            engine,
            surface,
            outputs: None,
            data: Data::default(),
        }
    }

    /// Replaces these data nodes, undoing any earlier replacement.
    pub fn replace_data(&mut self, replaced: &[(Node, f64)]) {
        let (model, data) = (&self.engine.model, &mut self.data);
        let nodes = || replaced.iter().map(|each| each.0);
        if data.values.is_empty() || !nodes().eq(data.replaced.iter().copied()) {
            data.values = model.data_with(replaced);
            data.replaced = nodes().collect();
            data.stale = model.graph.dependents(nodes(), Stage::Data).collect();
        } else {
            model
                .graph
                .recompute(&mut data.values, replaced, data.stale.iter().copied());
        }
        self.surface.load_data(&data.values);
        data.unloaded = true;
    }

    /// For an engine from [`Engine::pinning`].
    pub fn pin(&mut self, value: f64) {
        self.surface.pin(value);
    }

    /// The minimum holds the modes of any random effects.
    pub fn search(
        &mut self,
        coordinates: &[Coordinate],
        start: &[f64],
        precision: Precision,
        warm: Option<&WarmStart>,
    ) -> Minimum {
        let minimum = self.descend(coordinates, start, precision, warm);
        self.within_floors(coordinates, minimum, precision)
    }

    /// One run of the minimiser.
    pub(super) fn descend(
        &mut self,
        coordinates: &[Coordinate],
        start: &[f64],
        precision: Precision,
        warm: Option<&WarmStart>,
    ) -> Minimum {
        self.surface.restart(start);
        let mut minimum = minimise::minimise_within(
            &self.limits,
            &mut *self.surface,
            coordinates,
            start,
            precision,
            warm,
        );
        self.surface.complete(&mut minimum.x);
        minimum
    }

    /// Searches from an earlier minimum, as after the data have changed.
    pub fn refit(&mut self, from: &Minimum) -> Minimum {
        let coordinates = Arc::clone(&self.engine.coordinates);
        self.search(&coordinates, &from.x, Precision::Refit, Some(&from.warm))
    }

    /// The evaluator of [`Engine::outputs`], run at `x`.
    pub(in crate::estimate) fn outputs_at(
        &mut self,
        x: &[f64],
    ) -> (&mut Evaluator, &mut dyn Surface) {
        let outputs = self
            .outputs
            .get_or_insert_with(|| self.engine.output_evaluator());
        if std::mem::take(&mut self.data.unloaded) {
            outputs.load_data(&self.data.values);
        }
        outputs.run(x);
        (outputs, &mut *self.surface)
    }

    /// The value of each of [`Engine::outputs`].
    pub fn values(&mut self, x: &[f64]) -> Vec<f64> {
        let count = self.engine.outputs().count();
        let (outputs, _) = self.outputs_at(x);
        (0..count).map(|at| outputs.output(at)).collect()
    }

    /// The gradient of the objective on this worker's data, if it is finite.
    pub fn score(&mut self, x: &[f64]) -> Option<Vec<f64>> {
        let mut gradient = vec![0.0; x.len()];
        self.surface.restart(x);
        let value = self.surface.gradient(x, &mut gradient);
        (value.is_finite() && gradient.iter().all(|slope| slope.is_finite())).then_some(gradient)
    }

    /// The gradient of one output in the search coordinates.
    pub(in crate::estimate) fn output_gradient(&mut self, x: &[f64], output: usize) -> Vec<f64> {
        let mut gradient = vec![0.0; x.len()];
        self.outputs_at(x)
            .0
            .gradient(&[(output, 1.0)], &mut gradient);
        gradient
    }
}
