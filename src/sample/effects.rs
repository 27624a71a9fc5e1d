//! Finds the coordinates whose prior has a location or a scale that depends on other unknowns.

use std::sync::Arc;

use petgraph::algo::kosaraju_scc;
use petgraph::graph::{DiGraph, NodeIndex};
use rustc_hash::FxHashMap;

use super::prior::Prior;
use crate::derive::Compiled;
use crate::graph::{Builder, Expr, Formula, Graph, Node, Op, Stage};
use crate::jit::Compiler;
use crate::model::{Coordinate, Model, Shape, TermKind, Transform};

/// A coordinate's prior, as a normal that is near it. Only the sampler's efficiency rests on how near.
#[derive(Clone, Copy)]
pub struct Effect {
    pub coordinate: usize,
    pub unknown: usize,
    pub location: Node,
    pub scale: Node,
    /// The prior's pull at the current value, over that normal's. Heavy tails and a `weight` change it from 1.
    pub stiffness: Node,
}

/// No effect's location or scale depends on itself, even through others.
pub struct Effects {
    /// The part of the model that the priors read.
    pub graph: Graph,
    /// One for each coordinate.
    pub inputs: Vec<Node>,
    pub all: Vec<Effect>,
    /// Every node, after its arguments, and each effect's input after its location and scale.
    pub order: Vec<Node>,
    /// The location, scale and stiffness of each effect in turn.
    pub priors: Compiled,
    pub compiler: Arc<Compiler>,
}

impl Effects {
    /// `None` if the model has none.
    pub fn of(model: &Model, compiler: &Arc<Compiler>) -> Option<Self> {
        let terms = model.terms.iter();
        let statements = terms
            .filter(|term| matches!(term.kind, TermKind::Prior | TermKind::Process))
            .filter_map(|term| Some((term.family?, term)))
            .flat_map(|(family, term)| term.statements.iter().map(move |each| (family, each)))
            .filter(|(_, each)| each.is_counted());
        let nodes = (statements.clone()).flat_map(|(_, each)| each.nodes.iter().copied());
        let reached = model.graph.reached_from(nodes.chain(model.inputs()));
        let (mut builder, mut copies) = (Builder::default(), Copies::of(&model.graph));
        for node in model.graph.nodes().filter(|node| reached[node.index()]) {
            copies.add(node, builder.graph());
        }
        let inputs: Vec<_> = model.inputs().into_iter().map(|x| copies.get(x)).collect();

        let (mut all, mut cells) = (Vec::new(), free_cells(model));
        for (family, statement) in statements {
            builder.graph().origin = model.graph.origin_of(statement.value);
            let copy = |&node: &Node| builder.expr(copies.get(node));
            let nodes: Vec<_> = statement.nodes.iter().map(copy).collect();
            let priors = Prior::of_each_cell(family, statement, &nodes);
            for (left, prior) in statement.left().iter().zip(priors) {
                let varies = |expr: Expr| builder.view().varies(expr.node);
                if (varies(prior.location) || varies(prior.scale))
                    && let Some((coordinate, transform)) = cells.remove(left)
                {
                    let (location, scale) = prior.on_coordinate(transform);
                    all.push(Effect {
                        coordinate,
                        unknown: model.coordinates[coordinate].unknown,
                        location: location.node,
                        scale: scale.node,
                        stiffness: (statement.weight * prior.stiffness).node,
                    });
                }
            }
        }
        let graph = builder.into_graph();
        let order = drop_cycles(&graph, &inputs, &mut all);
        let outputs = (all.iter()).flat_map(|each| [each.location, each.scale, each.stiffness]);
        let outputs: Vec<_> = outputs.collect();
        (!all.is_empty()).then(|| Self {
            priors: Compiled::new(&graph, &inputs, &outputs, compiler),
            compiler: Arc::clone(compiler),
            graph,
            inputs,
            all,
            order,
        })
    }
}

/// Where the nodes of one graph are in another.
pub struct Copies<'g> {
    original: &'g Graph,
    places: FxHashMap<Node, Node>,
}

impl<'g> Copies<'g> {
    pub fn of(original: &'g Graph) -> Self {
        let places = FxHashMap::default();
        Self { original, places }
    }

    pub fn get(&self, node: Node) -> Node {
        self.places[&node]
    }

    pub fn set(&mut self, node: Node, copy: Node) {
        self.places.insert(node, copy);
    }

    /// Its arguments must have their copies. What does not vary becomes a leaf.
    pub fn add(&mut self, node: Node, to: &mut Graph) {
        let (from, arguments) = (self.original, self.original.arguments(node));
        to.origin = from.origin_of(node);
        let operands = || {
            arguments
                .iter()
                .map(|&each| self.get(each))
                .collect::<Vec<_>>()
        };
        let is_block = matches!(from.op(node), Op::Matrix | Op::Block | Op::Part);
        let copy = match from.stage(node) {
            _ if is_block && let Some(copy) = to.copy_of_block(from, node, operands()) => copy,
            Stage::Constant => to.constant(from.value(node)),
            Stage::Parameter if !arguments.is_empty() => {
                Formula::cut(from, arguments, &[node]).instantiate(to, &operands())
            }
            stage => to.leaf(stage, from.value(node)),
        };
        self.set(node, copy);
    }
}

/// The coordinate of each cell's node. A cell of a sum to zero has no transform.
fn free_cells(model: &Model) -> FxHashMap<Node, (usize, Option<Transform>)> {
    let cell = |(at, coordinate): (usize, &Coordinate)| {
        let (unknown, cell) = (&model.unknowns[coordinate.unknown], coordinate.cell);
        let transform = match unknown.shape {
            Shape::Simplex => Some(Transform::Between(0.0, 1.0)),
            _ => unknown.cells[cell].coordinate.map(|each| each.1),
        };
        (unknown.quantity.nodes[cell], (at, transform))
    };
    let coordinates = model.coordinates.iter().enumerate();
    let is_plain = |shape| matches!(shape, Shape::Free | Shape::Simplex | Shape::SumToZero);
    coordinates
        .filter(|(_, each)| is_plain(model.unknowns[each.unknown].shape))
        .map(cell)
        .collect()
}

/// Drops the effects that depend on themselves, and gives the [`Effects::order`] of what remains.
fn drop_cycles(graph: &Graph, inputs: &[Node], effects: &mut Vec<Effect>) -> Vec<Node> {
    let arguments =
        (graph.nodes()).flat_map(|node| graph.arguments(node).iter().map(move |&to| (node, to)));
    let priors = effects
        .iter()
        .flat_map(|each| [each.location, each.scale].map(|to| (inputs[each.coordinate], to)));
    let mut reads = DiGraph::<(), ()>::new();
    for _ in graph.nodes() {
        reads.add_node(());
    }
    for (from, to) in arguments.chain(priors) {
        reads.add_edge(NodeIndex::new(from.index()), NodeIndex::new(to.index()), ());
    }
    let (mut order, mut cyclic) = (Vec::new(), vec![false; graph.len()]);
    for mut component in kosaraju_scc(&reads) {
        component.sort_unstable();
        for node in &component {
            cyclic[node.index()] = component.len() > 1;
            order.push(Node::at(node.index()));
        }
    }
    effects.retain(|each| {
        let input = inputs[each.coordinate];
        !cyclic[input.index()] && input != each.location && input != each.scale
    });
    order
}
