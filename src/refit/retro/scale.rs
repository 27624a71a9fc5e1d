//! Whether a quantity is a logarithm, which its place in the graph shows better than its name.

use crate::distribution::{Family, Scale};
use crate::graph::{Function, Graph, Node, Op};
use crate::model::Model;

/// Whether data are logs, or a sum or multiple of logs.
pub fn is_logged(graph: &Graph, mut node: Node) -> bool {
    loop {
        let mut data = graph
            .arguments(node)
            .iter()
            .filter(|&&each| graph.as_constant(each).is_none());
        node = match (graph.op(node), data.next()) {
            (Op::Function(Function::Log | Function::Log10 | Function::Log1p), _) => return true,
            (Op::Add | Op::Subtract | Op::Negate | Op::Multiply | Op::Divide, Some(&first)) => {
                first
            }
            _ => return false,
        };
    }
}

/// Marks the nodes that are added into an exponent, or into the centre of a distribution of logs.
/// A rate in `exp(-f)` is subtracted, and so is not marked.
pub fn logarithms(model: &Model) -> Vec<bool> {
    let graph = &model.graph;
    let mut marked = vec![false; graph.len()];
    for term in &model.terms {
        let is_of_logs =
            |left: Node| term.family == Some(Family::Lognormal) || is_logged(graph, left);
        let is_plain = term.family != Some(Family::LeastSquares(Scale::Log));
        let statements = term
            .statements
            .iter()
            .filter(|each| each.width == 1 && is_plain);
        for statement in statements.filter(|each| is_of_logs(each.left()[0])) {
            marked[statement.arguments()[0].index()] = true;
        }
    }
    for node in graph.nodes().rev() {
        let passed = match (graph.op(node), graph.arguments(node)) {
            (Op::Function(Function::Exp | Function::InvLogit), arguments) => arguments,
            (Op::Add, arguments) if marked[node.index()] => arguments,
            (Op::Subtract, arguments) if marked[node.index()] => &arguments[..1],
            _ => &[],
        };
        passed.iter().for_each(|each| marked[each.index()] = true);
    }
    marked
}
