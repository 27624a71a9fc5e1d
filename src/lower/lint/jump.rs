//! The warning that a condition on a parameter makes the objective jump.

use std::collections::BTreeMap;

use rustc_hash::FxHashSet;
use smallvec::SmallVec;

use crate::diagnostic::Diagnostic;
use crate::graph::{Formula, Graph, Node, Op, Origin};
use crate::model::{Coordinate, Model};

/// A smaller change in a negative log likelihood moves no estimate that matters.
const LEAST_JUMP: f64 = 1e-4;
/// A trial interprets the whole graph twice. Large graphs get the fewest.
const NODES_FOR_TRIALS: usize = 2_000_000;
const FEWEST_TRIALS: usize = 2;
/// The most operations behind a comparison, and inputs among them, that are searched.
const LARGEST_SEARCH: usize = 2000;
const MOST_INPUTS: usize = 4;

/// Finds where each comparison turns, and compares the objective just either side of that.
pub fn jumps(model: &Model, inequalities: &[Node]) -> Vec<Diagnostic> {
    let mut warnings = Vec::new();
    if inequalities.is_empty() {
        return warnings;
    }
    let (graph, spans, objective) = (&model.graph, &model.origins, model.objective);
    let reached = graph.reached_from([objective]);
    let mut written: BTreeMap<Origin, Vec<Node>> = BTreeMap::new();
    for &node in inequalities.iter().filter(|node| reached[node.index()]) {
        written.entry(graph.origin_of(node)).or_default().push(node);
    }
    // The first cell of every comparison, and then the last of each.
    let firsts = written.values().map(|cells| cells[0]);
    let lasts = written
        .values()
        .filter_map(|cells| cells.last().filter(|&&last| last != cells[0]).copied());
    let mut trials = (NODES_FOR_TRIALS / graph.len()).max(FEWEST_TRIALS);
    let mut warned = FxHashSet::default();
    for node in firsts.chain(lasts) {
        let origin = graph.origin_of(node);
        let span = &spans[origin as usize];
        if trials == 0 || warned.contains(&origin) {
            continue;
        }
        let Some((input, sides)) = turning_point(graph, node, &model.coordinates) else {
            continue;
        };
        // What an importer adds to a translation is not the user's to mend.
        if !span.original().source.line_origins.is_empty() {
            continue;
        }
        trials -= 1;
        let [near, far] = sides.map(|x| graph.interpret(&[(input, x)])[objective.index()]);
        if (near - far).abs() > LEAST_JUMP.max(1e-9 * near.abs()) && (near - far).is_finite() {
            warned.insert(origin);
            let message = "the objective jumps where this condition on a parameter changes";
            let label = format!("it goes from {near:.6} to {far:.6} there");
            let fix = "the gradient cannot see a jump, so the fit may stop at it or miss a better optimum; make the branches meet, or check with `redd jitter`";
            let warning = Diagnostic::warning("jump", message);
            warnings.push(warning.at(span, label).help(fix));
        }
    }
    warnings
}

/// An input, and two very close values of it within its bounds between which the comparison turns.
/// The first is on the side of the start values.
fn turning_point(
    graph: &Graph,
    comparison: Node,
    coordinates: &[Coordinate],
) -> Option<(Node, [f64; 2])> {
    let &[left, right] = graph.arguments(comparison) else {
        return None;
    };
    let (mut seen, mut pending) = (FxHashSet::default(), vec![comparison]);
    while let Some(node) = pending.pop() {
        if seen.insert(node) && graph.varies(node) {
            pending.extend(graph.arguments(node));
        }
        if seen.len() > LARGEST_SEARCH || (graph.op(node) == Op::Part && graph.varies(node)) {
            return None;
        }
    }
    let mut nodes: Vec<Node> = seen.into_iter().collect();
    let computed = |node: &Node| graph.varies(*node) && graph.op(*node) != Op::Leaf;
    nodes.sort_by_key(|node| (computed(node), *node));
    let (operands, interior) = nodes.split_at(nodes.partition_point(|node| !computed(node)));
    let formula = Formula::cut(graph, operands, interior);
    let place = |node: Node| nodes.iter().position(|&each| each == node);
    let (left, right) = (place(left)?, place(right)?);
    let inputs = operands.iter().enumerate().filter_map(|(at, node)| {
        let found = coordinates.binary_search_by_key(node, |each| each.node);
        Some((at, &coordinates[found.ok()?]))
    });
    inputs.take(MOST_INPUTS).find_map(|(at, coordinate)| {
        let mut values: SmallVec<_> = operands.iter().map(|&node| graph.value(node)).collect();
        let sides = bisect(coordinate, |x| {
            values[at] = x;
            let holds = formula.evaluate(&mut values) != 0.0;
            (holds, values[left] - values[right])
        })?;
        Some((coordinate.node, sides))
    })
}

/// `compare` gives whether the comparison holds, and the difference between its sides.
fn bisect(
    coordinate: &Coordinate,
    mut compare: impl FnMut(f64) -> (bool, f64),
) -> Option<[f64; 2]> {
    let start = coordinate.start;
    let (held, first_gap) = compare(start);
    let outward = (-6..12).flat_map(|power| {
        [1.0, -1.0].map(|sign| start + sign * start.abs().max(1.0) * 2f64.powi(power))
    });
    // Sides that only touch, as when a positive parameter underflows to 0, have not crossed.
    let (mut far, (_, far_gap)) = outward
        .map(|x| x.clamp(coordinate.lower, coordinate.upper))
        .map(|x| (x, compare(x)))
        .find(|&(_, (holds, gap))| holds != held && gap.is_finite() && gap != 0.0)?;
    let mut near = start;
    for _ in 0..80 {
        let middle = 0.5 * (near + far);
        match compare(middle).0 == held {
            true => near = middle,
            false => far = middle,
        }
    }
    // A pole also turns the comparison, but its sides do not meet there.
    let meets = compare(far).1.abs() <= 1e-6 * first_gap.abs().max(far_gap.abs());
    // A step further apart, as exactly at a tie neither of `a < b` and `a > b` holds.
    let margin = (1e-12 * near.abs().max(1e-3)).copysign(far - start);
    let sides = [near - margin, far + margin];
    meets.then_some(sides.map(|x| x.clamp(coordinate.lower, coordinate.upper)))
}
