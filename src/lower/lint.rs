//! Warnings that need the data.

use rustc_hash::FxHashSet;
use smallvec::SmallVec;

use super::Lowerer;
use crate::diagnostic::Diagnostic;
use crate::graph::{Formula, Graph, Node, Op};
use crate::model::{Term, TermKind};

impl Lowerer<'_> {
    pub(super) fn lint_observed_twice(&mut self) {
        let observing = || {
            self.parts
                .terms
                .iter()
                .filter(|term| term.kind == TermKind::Observe)
        };
        let mut seen = vec![false; self.builder.graph().len()];
        let lefts = |term: &'_ Term| -> Vec<(usize, Node)> {
            let counted = term
                .statements
                .iter()
                .enumerate()
                .filter(|(_, statement)| !statement.omitted);
            counted
                .flat_map(|(at, statement)| statement.left().iter().map(move |&node| (at, node)))
                .collect()
        };
        for term in observing() {
            let repeated = lefts(term)
                .into_iter()
                .filter(|(_, node)| std::mem::replace(&mut seen[node.index()], true));
            let Some((at, node)) = repeated.collect::<Vec<_>>().first().copied() else {
                continue;
            };
            let earlier = observing().find_map(|other| {
                Some(other.cells.name(
                    &other.name,
                    lefts(other).iter().find(|each| each.1 == node)?.0,
                ))
            });
            let message = format!(
                "{} observes the same datum as {}",
                term.cells.name(&term.name, at),
                earlier.unwrap_or_default()
            );
            let warning = Diagnostic::warning("observed_twice", message).at(&term.span, "");
            self.parts.warnings.push(warning.help(
                "data that count twice make the standard errors too small; check the subscripts",
            ));
        }
    }

    /// Tries the first cell of each `if` on a parameter that the objective depends on.
    pub(super) fn lint_jumps(&mut self, objective: Node) {
        let (graph, spans) = (&*self.builder.graph(), &self.checked.spans);
        let written = |node: Node| {
            let span = &spans[graph.origin_of(node) as usize];
            let is_library = !span.original().source.line_origins.is_empty();
            let is_choice = span
                .text()
                .strip_prefix("if")
                .is_some_and(|rest| rest.starts_with([' ', '\n', '(']));
            // A step's condition is also the origin of the 0s and 1s of `and`, `or` and `break`.
            let is_flag = graph.arguments(node)[1..]
                .iter()
                .any(|&each| matches!(graph.as_constant(each), Some(0.0 | 1.0)));
            let is_step = span.source.text[..span.start].trim_end().ends_with(" if") && !is_flag;
            !is_library && (is_choice || is_step)
        };
        let mut tried = FxHashSet::default();
        let branches = graph
            .nodes()
            .filter(|&node| graph.op(node) == Op::Select && graph.varies(graph.arguments(node)[0]));
        let branches: Vec<Node> = branches
            .filter(|&node| tried.insert(graph.origin_of(node)) && written(node))
            .collect();
        let reached = if branches.is_empty() {
            Vec::new()
        } else {
            graph.reached_from([objective])
        };
        for node in branches.into_iter().filter(|node| reached[node.index()]) {
            if let Some([then, otherwise]) = jump(graph, node) {
                self.parts.warnings.push(
                    Diagnostic::warning("jump", "the objective jumps where this condition on a parameter changes")
                        .at(&spans[graph.origin_of(node) as usize], format!("one branch is {then:.6} there, and the other {otherwise:.6}"))
                        .help("the gradient cannot see a jump, so the fit may stop at it or miss a better optimum; make the branches meet, or check with `redd jitter`"),
                );
            }
        }
    }
}

/// The two branches of a `select` at a point where its comparison turns, if they differ there.
fn jump(graph: &Graph, select: Node) -> Option<[f64; 2]> {
    const LARGEST: usize = 2000;
    let &[condition, then, otherwise] = graph.arguments(select) else {
        return None;
    };
    let (&[left, right], Op::Less | Op::LessOrEqual) =
        (graph.arguments(condition), graph.op(condition))
    else {
        return None;
    };
    let (mut seen, mut pending) = (FxHashSet::default(), vec![then, otherwise, left, right]);
    while let Some(node) = pending.pop() {
        if seen.insert(node) && graph.varies(node) {
            pending.extend(graph.arguments(node));
        }
        if seen.len() > LARGEST {
            return None;
        }
    }
    let mut nodes: Vec<Node> = seen.into_iter().collect();
    let computed = |node: &Node| graph.varies(*node) && graph.op(*node) != Op::Leaf;
    nodes.sort_by_key(|node| (computed(node), *node));
    let (operands, interior) = nodes.split_at(nodes.partition_point(|node| !computed(node)));
    let formula = Formula::cut(graph, operands, interior);
    let places = [left, right, then, otherwise]
        .map(|node| nodes.iter().position(|&each| each == node).unwrap_or(0));
    (0..operands.len())
        .filter(|&input| graph.varies(operands[input]))
        .take(4)
        .find_map(|input| {
            let mut values: SmallVec<_> = operands.iter().map(|&node| graph.value(node)).collect();
            let start = values[input];
            let mut at = |x: f64| {
                values[input] = x;
                formula.evaluate(&mut values);
                let [left, right, then, otherwise] = places.map(|place| values[place]);
                (left - right, [then, otherwise])
            };
            let (below, branches) = Some(at(start)).map(|(gap, branches)| (gap < 0.0, branches))?;
            let reach = (-6..12).flat_map(|power| {
                [1.0, -1.0].map(|sign| start + sign * start.abs().max(1.0) * 2f64.powi(power))
            });
            let (mut near, mut far) = (
                start,
                reach
                    .into_iter()
                    .find(|&x| at(x).0.is_finite() && (at(x).0 < 0.0) != below)?,
            );
            for _ in 0..80 {
                let middle = 0.5 * (near + far);
                *if (at(middle).0 < 0.0) == below {
                    &mut near
                } else {
                    &mut far
                } = middle;
            }
            let (gap, [a, b]) = at(far);
            let scale = [a, b]
                .iter()
                .chain(&branches)
                .filter(|each| each.is_finite())
                .fold(0.0, |most, each| each.abs().max(most));
            // A pole also turns the comparison, but says nothing of the branches.
            let turned = gap.abs() <= 1e-6 * at(start).0.abs().max(1e-300);
            Some((turned && (a - b).abs() > 1e-6 * scale).then_some([a, b]))
        })?
}
