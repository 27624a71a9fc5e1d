//! Built-in functions that are built from several operations.

use super::function::slice;
use super::{Value, Values};
use crate::check::Compound;
use crate::diagnostic::Span;
use crate::graph::{Expr, Function, Node, Op, Stage};
use crate::lower::stop::{Lowered, refuse};
use crate::math::{Law, Special};

type Rule<'r> = dyn for<'g> Fn(&[Expr<'g>]) -> Expr<'g> + 'r;

pub fn apply(
    values: &mut Values,
    function: Compound,
    given: &[Value],
    spans: &[&Span],
) -> Lowered<Value> {
    if !matches!(function, Compound::Interpolate | Compound::Spline) {
        return cell_by_cell(values, given, spans, &|arguments| {
            formula(function, arguments)
        });
    }
    let (knots, heights) = (slice(&given[1], spans[1])?, slice(&given[2], spans[2])?);
    if !values.go_together(&knots.index, &heights.index) {
        return Err(values
            .dimensions
            .mismatch(&heights.index, &knots.index, spans[2])
            .into());
    }
    let mut nodes = |cells: Vec<Value>, span| {
        cells
            .iter()
            .map(|cell| values.node(cell, span))
            .collect::<Lowered<Vec<_>>>()
    };
    let (knots, heights) = (
        nodes(knots.values(), spans[1])?,
        nodes(heights.values(), spans[2])?,
    );
    let graph = values.builder.graph();
    if knots.len() < 2 || !knots.is_sorted_by(|&a, &b| graph.value(a) < graph.value(b)) {
        let fix = "give two or more, each greater than the last; the arguments are x, the knots, and the values there";
        return refuse("bad_knots", "these knots do not rise", spans[1], fix);
    }
    values.count_evaluations(knots.len());
    cell_by_cell(values, &given[..1], spans, &|x| {
        through(x[0], &knots, &heights, function == Compound::Spline)
    })
}

/// A number goes with every cell of a slice, and a missing value stays missing.
fn cell_by_cell(
    values: &mut Values,
    given: &[Value],
    spans: &[&Span],
    rule: &Rule,
) -> Lowered<Value> {
    let Some(Value::Array(first)) = given.iter().max_by_key(|each| each.rank()) else {
        if let Some(missing) = given.iter().find(|each| matches!(each, Value::Missing(..))) {
            return Ok(missing.clone());
        }
        let nodes = given
            .iter()
            .zip(spans)
            .map(|(value, span)| values.node(value, span))
            .collect::<Lowered<Vec<_>>>()?;
        let node = rule(
            &nodes
                .iter()
                .map(|&node| values.builder.expr(node))
                .collect::<Vec<_>>(),
        )
        .node;
        return Ok(values.value_of(node));
    };
    for (value, span) in given.iter().zip(spans) {
        values.zip(&Value::Array(first.clone()), value, span, &|_, _, _| {
            Ok(Value::Nothing)
        })?;
    }
    let part = |value: &Value, at: usize| match value {
        Value::Array(array) => array.get(at),
        _ => value.clone(),
    };
    let cell = |at: usize| {
        cell_by_cell(
            values,
            &given.iter().map(|each| part(each, at)).collect::<Vec<_>>(),
            spans,
            rule,
        )
    };
    let cells = (0..first.len()).map(cell).collect::<Lowered<_>>()?;
    Ok(values.array(first.index.clone(), cells))
}

fn formula<'g>(function: Compound, arguments: &[Expr<'g>]) -> Expr<'g> {
    let (x, builder) = (arguments[0], arguments[0].builder);
    let [zero, one, infinity] = [0.0, 1.0, f64::INFINITY].map(|value| builder.constant(value));
    let [second, third] = [1, 2].map(|at| arguments.get(at).copied().unwrap_or(one));
    let log_mass = |law, rate, lower, upper| {
        Expr::special(Special::LogMass(law), &[second, rate, one, lower, upper])
    };
    let asinh = |x: Expr<'g>| {
        x.less(1e100).select(
            (x + x * (x / (1.0 + (1.0 + x.square()).sqrt()))).log1p(),
            (2.0 * x).log(),
        )
    };
    match function {
        Compound::Sinh => 0.5 * (x.expm1() - (-x).expm1()),
        Compound::Cosh => 0.5 * (x.exp() + (-x).exp()),
        Compound::Asinh => x.less(0.0).select(-asinh(-x), asinh(x)),
        Compound::Acosh => ((x - 1.0) + (x - 1.0).sqrt() * (x + 1.0).sqrt()).log1p(),
        Compound::Atanh => 0.5 * (x.log1p() - (-x).log1p()),
        Compound::Acos => 2.0 * (0.5 * (1.0 - x)).sqrt().function(Function::Asin),
        Compound::GammaCdf => x
            .less_or_equal(0.0)
            .select(0.0, log_mass(Law::Gamma, third, zero, x).exp()),
        Compound::BetaCdf => x
            .less_or_equal(0.0)
            .select(0.0, log_mass(Law::Beta, third, zero, x).exp()),
        Compound::BesselK => Expr::special(Special::LogBesselK, &[x, second]).exp(),
        // In logs and log odds, the equation is nearly straight in both tails.
        _ => {
            let unknown = builder.edit().leaf(Stage::Parameter, f64::NAN);
            let trial = builder.expr(unknown).exp();
            let log_odds =
                log_mass(Law::Gamma, one, zero, trial) - log_mass(Law::Gamma, one, trial, infinity);
            let (residual, least) = (log_odds - x.logit(), -infinity);
            let root = builder
                .edit()
                .solve(unknown, residual.node, least.node, infinity.node);
            let quantile = root.map_or(builder.constant(f64::NAN), |root| {
                builder.expr(root).exp() / third
            });
            // So near 0, where a trial could underflow, the lower tail is a power.
            let log_small = (x.log() + (second + 1.0).lgamma()) / second;
            let is_small = zero.less(second) * log_small.less(-100.0);
            let quantile = is_small.select(log_small.exp() / third, quantile);
            x.equal(0.0)
                .select(0.0, x.equal(1.0).select(infinity, quantile))
        }
    }
}

/// Straight lines that are level beyond the knots, or a natural cubic spline, which is straight there.
fn through<'g>(x: Expr<'g>, knots: &[Node], heights: &[Node], is_cubic: bool) -> Expr<'g> {
    let (builder, last) = (x.builder, knots.len() - 1);
    let [knots, heights] = [knots, heights].map(|nodes| {
        nodes
            .iter()
            .map(|&node| builder.expr(node))
            .collect::<Vec<_>>()
    });
    let widths: Vec<_> = knots.windows(2).map(|pair| pair[1] - pair[0]).collect();
    let slopes: Vec<_> = heights
        .windows(2)
        .zip(&widths)
        .map(|(pair, &width)| (pair[1] - pair[0]) / width)
        .collect();
    // A sixth of the second derivative at each knot, from their tridiagonal equations.
    let (mut bends, mut ratios) = (
        vec![builder.constant(0.0); last + 1],
        vec![builder.constant(0.0); last + 1],
    );
    let inner = if is_cubic { 1..last } else { 0..0 };
    for at in inner.clone() {
        let pivot = 2.0 * (widths[at - 1] + widths[at]) - widths[at - 1] * ratios[at - 1];
        ratios[at] = widths[at] / pivot;
        bends[at] = (slopes[at] - slopes[at - 1] - widths[at - 1] * bends[at - 1]) / pivot;
    }
    inner
        .rev()
        .for_each(|at| bends[at] = bends[at] - ratios[at] * bends[at + 1]);
    // The piece that follows so many knots.
    let piece = |passed: usize| match passed {
        0 if is_cubic => heights[0] + (x - knots[0]) * (slopes[0] - widths[0] * bends[1]),
        0 => heights[0],
        _ if passed <= last => {
            let (at, past) = (passed - 1, x - knots[passed - 1]);
            let straight = heights[at] + past * slopes[at];
            let (rest, share) = (widths[at] - past, past / widths[at]);
            if is_cubic {
                straight - past * rest * ((2.0 - share) * bends[at] + (1.0 + share) * bends[passed])
            } else {
                straight
            }
        }
        _ if is_cubic => {
            heights[last]
                + (x - knots[last]) * (slopes[last - 1] + widths[last - 1] * bends[last - 1])
        }
        _ => heights[last],
    };
    let known = |expr: &Expr| {
        Some(builder.view().value(expr.node)).filter(|_| !builder.view().varies(expr.node))
    };
    match known(&x).filter(|x| !x.is_nan() && knots.iter().all(|knot| known(knot).is_some())) {
        Some(x) => piece(knots.partition_point(|knot| known(knot) <= Some(x))),
        None => {
            let chosen = (0..=last).fold(piece(0), |before, at| {
                x.less(knots[at]).select(before, piece(at + 1))
            });
            x.binary(Op::Equal, x).select(chosen, f64::NAN)
        }
    }
}
