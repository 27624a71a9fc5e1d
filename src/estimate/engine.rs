//! A model with its compiled code, which any number of threads can refit.

use std::sync::{Arc, OnceLock};

use super::marginal::Integrated;
use super::surface::{Joint, Surface};
use super::{Estimate, Kind};
use crate::derive::{Compiled, Evaluator};
use crate::diagnostic::Diagnostics;
use crate::graph::{Node, Stage};
use crate::laplace::Laplace;
use crate::lower::Options;
use crate::minimise::{self, Coordinate, Minimum, Precision, Relation, Warm};
use crate::model::{Model, Quantity, Transform};
use crate::spec::Spec;

/// Cheap to clone.
#[derive(Clone)]
pub struct Engine {
    pub spec: Spec,
    pub options: Options,
    pub model: Arc<Model>,
    /// For the last phase. Random effects are not searched, and so count as fixed.
    pub coordinates: Arc<[Coordinate]>,
    /// The target, then each cell of each constraint, then what is pinned.
    pub(super) compiled: Compiled,
    relations: Arc<[Relation]>,
    outputs: Arc<OnceLock<Compiled>>,
    /// The coordinates that are integrated out.
    random: Arc<[usize]>,
    laplace: Arc<OnceLock<Laplace>>,
}

/// One cell of an unknown or of a report.
#[derive(Clone, Copy)]
pub struct Output<'a> {
    pub quantity: &'a Quantity,
    pub cell: usize,
    pub kind: Kind,
    pub fixed: bool,
}

impl<'a> Output<'a> {
    /// Every cell of the unknowns, then of the reports.
    pub fn all(model: &'a Model) -> impl Iterator<Item = Self> {
        let unknowns = model.unknowns.iter().flat_map(|unknown| {
            unknown
                .cells
                .iter()
                .enumerate()
                .map(|(cell, declared)| Self {
                    quantity: &unknown.quantity,
                    cell,
                    kind: if unknown.random {
                        Kind::Random
                    } else {
                        Kind::Param
                    },
                    fixed: declared.fixed,
                })
        });
        let reports = model.reports.iter().flat_map(|quantity| {
            (0..quantity.nodes.len()).map(move |cell| Self {
                quantity,
                cell,
                kind: Kind::Report,
                fixed: false,
            })
        });
        unknowns.chain(reports)
    }

    pub fn node(&self) -> Node {
        self.quantity.nodes[self.cell]
    }

    /// As a spec would write it.
    pub fn name(&self) -> String {
        self.quantity.cell_name(self.cell)
    }

    pub fn estimate(&self, value: f64) -> Estimate {
        Estimate {
            name: self.quantity.name.clone(),
            index: self.quantity.cells.index(self.cell),
            kind: self.kind,
            value,
            se: None,
            at_bound: false,
            fixed: self.fixed,
            gradient: None,
            corrected: None,
        }
    }
}

impl Engine {
    pub fn new(spec: &Spec, options: &Options) -> Result<Self, Diagnostics> {
        Ok(Self::of(
            spec,
            options,
            Arc::new(spec.lower(options)?),
            None,
        ))
    }

    pub(super) fn of(
        spec: &Spec,
        options: &Options,
        model: Arc<Model>,
        pinned: Option<Node>,
    ) -> Self {
        let (mut nodes, mut relations) = (vec![model.target], Vec::new());
        for constraint in &model.constraints {
            nodes.extend(&constraint.quantity.nodes);
            let relation = if constraint.equality {
                Relation::Zero
            } else {
                Relation::AtLeastZero
            };
            relations.resize(nodes.len() - 1, relation);
        }
        nodes.extend(pinned);
        relations.extend(pinned.map(|_| Relation::Zero));
        let coordinates = model.coordinates.iter().map(|coordinate| {
            let cell = &model.unknowns[coordinate.unknown].cells[coordinate.cell];
            let transformed = match cell.coordinate {
                Some((_, transform)) => transform != Transform::Identity,
                None => model.unknowns[coordinate.unknown].shape == crate::model::Shape::Simplex,
            };
            match coordinate.random {
                true => Coordinate::FIXED,
                false => Coordinate {
                    lower: coordinate.lower,
                    upper: coordinate.upper,
                    transformed,
                    fixed: false,
                },
            }
        });
        Self {
            compiled: Compiled::new(&model.graph, &model.inputs(), &nodes, &spec.compiler),
            coordinates: coordinates.collect(),
            relations: relations.into(),
            outputs: Arc::default(),
            random: (0..model.coordinates.len())
                .filter(|&i| model.coordinates[i].random)
                .collect(),
            laplace: Arc::default(),
            spec: spec.clone(),
            options: options.clone(),
            model,
        }
    }

    /// The same model with one more constraint: that `node` equals what [`Worker::pin`] says.
    pub fn pinning(&self, node: Node) -> Self {
        Self {
            outputs: Arc::clone(&self.outputs),
            ..Self::of(
                &self.spec,
                &self.options,
                Arc::clone(&self.model),
                Some(node),
            )
        }
    }

    /// Holds the unknowns of later phases at their starts.
    pub(super) fn until_phase(mut self, phase: u32) -> Self {
        let is_later = |i: usize| self.model.coordinates[i].phase > phase;
        let each = self.coordinates.iter().enumerate();
        self.coordinates = each
            .map(|(i, each)| Coordinate {
                fixed: each.fixed || is_later(i),
                ..*each
            })
            .collect();
        if self.random.iter().any(|&i| is_later(i)) {
            self.random = self
                .random
                .iter()
                .copied()
                .filter(|&i| !is_later(i))
                .collect();
            self.laplace = Arc::default();
        }
        self
    }

    /// Whether a worker of one can search for the other.
    pub(super) fn has_objective_of(&self, other: &Self) -> bool {
        Arc::ptr_eq(&self.laplace, &other.laplace)
    }

    pub fn outputs(&self) -> impl Iterator<Item = Output<'_>> {
        Output::all(&self.model)
    }

    pub fn output_evaluator(&self) -> Evaluator {
        let compile = || {
            let nodes: Vec<Node> = self.outputs().map(|output| output.node()).collect();
            Compiled::new(
                &self.model.graph,
                &self.model.inputs(),
                &nodes,
                &self.spec.compiler,
            )
        };
        self.outputs.get_or_init(compile).evaluator()
    }

    /// The joint objective, whether or not there are random effects.
    pub(super) fn joint(&self) -> Joint {
        Joint::new(
            &self.compiled,
            Arc::clone(&self.relations),
            self.coordinates.len(),
        )
    }

    /// Working memory for one thread.
    pub fn worker(&self) -> Worker {
        let surface: Box<dyn Surface> = if self.random.is_empty() {
            Box::new(self.joint())
        } else {
            let laplace = self
                .laplace
                .get_or_init(|| Laplace::new(&self.compiled, &self.random));
            Box::new(Integrated::new(
                laplace.marginal(&self.model.start()),
                self.joint(),
                &self.coordinates,
            ))
        };
        Worker {
            surface,
            outputs: None,
            data: Data::default(),
            most_steps: None,
            engine: self.clone(),
        }
    }
}

/// Refits one model. What it returns depends on its data, but not on its earlier searches.
pub struct Worker {
    pub engine: Engine,
    pub(super) surface: Box<dyn Surface>,
    outputs: Option<Evaluator>,
    data: Data,
    /// The most steps that a search may take, if fewer than usual.
    pub most_steps: Option<u64>,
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
        warm: Option<&Warm>,
    ) -> Minimum {
        self.surface.restart(start);
        let mut minimum = minimise::minimise_within(
            self.most_steps,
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
    pub(super) fn outputs_at(&mut self, x: &[f64]) -> (&mut Evaluator, &mut dyn Surface) {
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

    /// The gradient of one output in the search coordinates.
    pub(super) fn output_gradient(&mut self, x: &[f64], output: usize) -> Vec<f64> {
        let mut gradient = vec![0.0; x.len()];
        self.outputs_at(x)
            .0
            .gradient(&[(output, 1.0)], &mut gradient);
        gradient
    }
}
