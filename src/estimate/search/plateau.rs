//! The plateau on which a coordinate ends when it runs off without limit, or when it is an sd of 0.

use rustc_hash::FxHashSet;

use crate::estimate::Worker;
use crate::graph::{Node, Op};
use crate::minimise::{Minimum, Precision};
use crate::model::{Model, Statement, TermKind};

impl Worker {
    /// Brings coordinate `i` back from where it ran, on this `side`. Gives the last point at which the
    /// objective has hardly risen, and the next one.
    pub fn plateau_edge(&mut self, minimum: &Minimum, i: usize, side: f64) -> [Vec<f64>; 2] {
        let within = self.engine.coordinates[i];
        let bound = if side < 0.0 {
            within.lower
        } else {
            within.upper
        };
        let (mut edge, mut beyond) = (minimum.x.clone(), minimum.x.clone());
        let mut gradient = vec![0.0; edge.len()];
        self.surface.restart(&edge);
        for _ in 0..1000 {
            edge.clone_from(&beyond);
            // Near a bound, the distance from it is the only known scale.
            let step = within
                .stride(edge[i])
                .min(2.0 * (edge[i] - bound).abs() + 1e-9);
            beyond[i] = (edge[i] - side * step).clamp(within.lower, within.upper);
            let rise = self.surface.gradient(&beyond, &mut gradient) - minimum.value;
            self.surface.complete(&mut beyond);
            if rise.is_nan() || rise > 0.01 || beyond[i] == edge[i] {
                break;
            }
        }
        [edge, beyond]
    }

    /// Whether a spread of the random effects vanishes as coordinate `i` moves on to this `side`.
    pub fn ends_spread(&mut self, x: &[f64], i: usize, side: f64) -> bool {
        let step = self.engine.coordinates[i].stride(x[i]).copysign(side);
        let Some(marginal) = self.surface.marginal() else {
            return false;
        };
        marginal.value_and_gradient(x, &mut vec![0.0; x.len()]);
        let mut before = x.to_vec();
        before[i] -= step;
        // The determinant gains 1 from each effect whose sd falls by a factor of e.
        marginal.determinant_slope(i) * step > 0.1
            || shrinks_effects(&self.engine.model, &before, x)
    }

    /// An sd of 0 is no estimate if other parameters can make up for a larger one, as when two
    /// variances count only as their sum. This moves to such a point, where the Hessian shows that.
    pub(super) fn widen_spreads(&mut self, mut minimum: Minimum) -> Minimum {
        let coordinates = self.engine.coordinates.clone();
        for i in 0..coordinates.len() {
            let side = (minimum.statuses[i].side()).filter(|_| minimum.outcome.is_minimum());
            let Some(side) = side.filter(|&side| self.ends_spread(&minimum.x, i, side)) else {
                continue;
            };
            let [_, wider] = self.plateau_edge(&minimum, i, side);
            let mut held = coordinates.to_vec();
            held[i].fixed = true;
            let refit = self.search(&held, &wider, Precision::Refit, None);
            minimum.counts += refit.counts;
            if refit.outcome.is_minimum() && refit.value < minimum.value + 1e-6 {
                let mut free = self.search(&coordinates, &refit.x, Precision::Full, None);
                if free.outcome.is_minimum() {
                    std::mem::swap(&mut minimum, &mut free);
                }
                minimum.counts += free.counts;
            }
        }
        minimum
    }
}

/// Whether a factor of standardised random effects, such as `exp(log_sd)` in `exp(log_sd) * z[y]`,
/// shrinks on the way from the point `before` to the point `after`.
fn shrinks_effects(model: &Model, before: &[f64], after: &[f64]) -> bool {
    let graph = &model.graph;
    let processes = (model.terms.iter())
        .filter(|term| matches!(term.kind, TermKind::Process | TermKind::Prior));
    let standardised = processes
        .flat_map(|term| &term.statements)
        .filter(|each| !each.arguments().iter().any(|&node| graph.varies(node)));
    let standardised: FxHashSet<_> = standardised.flat_map(Statement::left).collect();
    // Whether each node is computed from data and standardised effects alone.
    let mut is_effect = vec![false; graph.len()];
    for each in &model.coordinates {
        is_effect[each.node.index()] = each.random && standardised.contains(&each.node);
    }
    let [before, after] = [before, after].map(|x| model.values_at(x, &[]));
    let ratio = |node: Node| (after[node.index()] / before[node.index()]).abs();
    graph
        .nodes()
        .filter(|&node| graph.varies(node))
        .any(|node| {
            let arguments = graph.arguments(node);
            let plain = |each: &Node| is_effect[each.index()] || !graph.varies(*each);
            is_effect[node.index()] |= !arguments.is_empty() && arguments.iter().all(plain);
            match (graph.op(node), arguments) {
                (Op::Multiply, &[a, b]) if is_effect[b.index()] => ratio(a) < 0.9,
                (Op::Multiply, &[a, b]) if is_effect[a.index()] => ratio(b) < 0.9,
                (Op::Divide, &[a, b]) if is_effect[a.index()] => ratio(b) > 1.1,
                _ => false,
            }
        })
}
