//! A model with its compiled code, which any number of threads can refit.

use std::sync::{Arc, OnceLock};

use rustc_hash::FxHashSet;

use super::objective::{Joint, MarginalObjective, ProfileObjective, Surface};
use super::{Output, Worker};
use crate::derive::{Compiled, Evaluator};
use crate::diagnostic::Diagnostics;
use crate::graph::Node;
use crate::laplace::Laplace;
use crate::lower::Options;
use crate::minimise::{Coordinate, Relation};
use crate::model::{Model, Shape, Transform};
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
    pub compiled: Compiled,
    relations: Arc<[Relation]>,
    outputs: Arc<OnceLock<Compiled>>,
    /// The coordinates that are integrated out.
    random: Arc<[usize]>,
    laplace: Arc<OnceLock<Laplace>>,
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

    pub fn of(spec: &Spec, options: &Options, model: Arc<Model>, pinned: Option<Node>) -> Self {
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
        let searches_effects = pinned.is_some_and(|node| {
            let reached = model.graph.reached_from([node]);
            (model.coordinates.iter()).any(|each| each.random && reached[each.node.index()])
        });
        let coordinates = model.coordinates.iter().map(|coordinate| {
            let unknown = &model.unknowns[coordinate.unknown];
            let transformed = match unknown.cells[coordinate.cell].coordinate {
                Some((_, transform)) => transform != Transform::Identity,
                None if unknown.shape == Shape::Ordered => unknown
                    .groups
                    .iter()
                    .all(|group| group.0.start != coordinate.cell),
                None => unknown.shape != Shape::SumToZero,
            };
            match coordinate.random && !searches_effects {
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
            random: model.random_coordinates().into(),
            laplace: Arc::default(),
            spec: spec.clone(),
            options: options.clone(),
            model,
        }
    }

    /// The same model with one more constraint: that `node` equals what [`Worker::pin`] says.
    /// If it depends on random effects, they are [`ProfileObjective`] and searched with the parameters.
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

    /// Holds the unknowns of later phases at their starts. The parameters of a `process` wait for its
    /// random effects, as effects that are held at their mean would take its sd to 0.
    pub(super) fn until_phase(mut self, phase: u32) -> Self {
        let model = &self.model;
        let is_later = |i: usize| model.coordinates[i].phase > phase;
        let held = self.random.iter().filter(|&&i| is_later(i));
        let held: FxHashSet<Node> = held
            .map(|&i| &model.coordinates[i])
            .map(|each| model.unknowns[each.unknown].quantity.nodes[each.cell])
            .collect();
        let waiting = (!held.is_empty()).then(|| {
            let statements = model.terms.iter().flat_map(|term| &term.statements);
            let processes =
                statements.filter(|each| each.left().iter().any(|node| held.contains(node)));
            (model.graph).reached_from(processes.flat_map(|each| each.arguments()).copied())
        });
        let waits = |i: usize| {
            let each = &model.coordinates[i];
            !each.random
                && waiting
                    .as_ref()
                    .is_some_and(|nodes| nodes[each.node.index()])
        };
        let each = self.coordinates.iter().enumerate();
        self.coordinates = each
            .map(|(i, each)| Coordinate {
                fixed: each.fixed || is_later(i) || waits(i),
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
    pub fn has_objective_of(&self, other: &Self) -> bool {
        Arc::ptr_eq(&self.laplace, &other.laplace)
    }

    /// How many coordinates the last phase searches, which is the size of its dense Hessian.
    pub fn searched(&self) -> usize {
        self.coordinates
            .iter()
            .filter(|each| !each.is_fixed())
            .count()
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
    pub fn joint(&self) -> Joint {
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
            let marginal = laplace.marginal(&self.model.start());
            let marginal = MarginalObjective::new(marginal, self.joint(), &self.coordinates);
            if self.coordinates[self.random[0]].fixed {
                Box::new(marginal)
            } else {
                let is_random = self.model.coordinates.iter().map(|each| each.random);
                Box::new(ProfileObjective::new(
                    marginal,
                    self.joint(),
                    is_random.collect(),
                ))
            }
        };
        Worker::new(self.clone(), surface)
    }
}
