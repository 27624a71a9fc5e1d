//! What a model is made of, so that a verdict speaks only of what the spec has.

use rustc_hash::FxHashSet;

use crate::graph::{Node, Op};
use crate::model::{Model, Statement};

/// The nodes of the objective that vary with a parameter.
fn varying(model: &Model) -> impl Iterator<Item = Node> {
    let reached = model.graph.reached_from([model.objective]);
    let nodes = model.graph.nodes();
    nodes.filter(move |&node| reached[node.index()] && model.graph.varies(node))
}

/// Which of `abs`, `if`, `max`, `median` and `min` the spec applies to a parameter.
pub fn branching_words(model: &Model) -> Vec<&'static str> {
    let graph = &model.graph;
    // Densities have branches of their own, which are smooth or only refuse a bad argument.
    let densities = model.terms.iter().filter(|term| term.family.is_some());
    let statements = densities.flat_map(|term| &term.statements);
    let of_densities: FxHashSet<_> = statements.map(|each| graph.origin_of(each.value)).collect();
    let word = |node: Node| {
        let (op, origin) = (graph.op(node), graph.origin_of(node));
        let selects = op == Op::Select && graph.varies(graph.arguments(node)[0]);
        if !(selects || matches!(op, Op::Abs | Op::Min | Op::Max)) || of_densities.contains(&origin)
        {
            return None;
        }
        let text = model.origins[origin as usize].text();
        let called = text.split('(').next().unwrap_or_default().trim_end();
        let mut functions = ["abs", "max", "median", "min"].into_iter();
        let function = functions.find(|name| *name == called);
        function.or((selects && called != "log_sum_exp").then_some("if"))
    };
    let words: std::collections::BTreeSet<_> = varying(model).filter_map(word).collect();
    words.into_iter().collect()
}

/// Whether the objective takes a root or a power of something that varies.
pub fn has_root(model: &Model) -> bool {
    let graph = &model.graph;
    varying(model).any(|node| {
        matches!(graph.op(node), Op::Sqrt | Op::Power) && graph.varies(graph.arguments(node)[0])
    })
}

/// Whether some density of a measurement or an unknown has a spread that is estimated.
pub fn has_estimated_spread(model: &Model) -> bool {
    model.terms.iter().any(|term| {
        let estimated = |each: &Statement| {
            let mut beyond_the_mean = each.arguments().iter().skip(each.left().len());
            beyond_the_mean.any(|&node| model.graph.varies(node))
        };
        term.family.is_some_and(|family| !family.is_discrete())
            && term.statements.iter().any(estimated)
    })
}
