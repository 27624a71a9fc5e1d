//! Roots of equations and places of maxima, with their implicit derivatives.

use std::sync::Arc;

use rustc_hash::FxHashSet;
use smallvec::SmallVec;

use super::{Builder, Formula, Graph, Node, Op};

impl Graph {
    /// The value of the leaf `unknown`, between `lower` and `upper`, that makes `residual` 0.
    /// `None` if the residual does not depend on it.
    ///
    /// The search itself has no derivative. Each Newton step from the root doubles the number of
    /// Taylor terms that are exact, so two give the third order that Laplace's method needs.
    pub fn solve(
        &mut self,
        unknown: Node,
        residual: Node,
        lower: Node,
        upper: Node,
    ) -> Option<Node> {
        let (equation, mut operands) = self.as_function_of(unknown, residual)?;
        let equation = Arc::new(equation);
        let mut x = self.root(
            Arc::clone(&equation),
            [&[lower, upper], &operands[1..]].concat(),
        );
        if !self.varies(x) {
            return Some(x);
        }
        let one = self.constant(1.0);
        for _ in 0..2 {
            operands[0] = x;
            let value = equation.instantiate(self, &operands);
            let slope = self.gradient(value, one, &[x], false)[0]?;
            let step = self.binary(Op::Divide, value, slope);
            x = self.binary(Op::Subtract, x, step);
        }
        Some(x)
    }

    /// The value of the leaf `unknown`, from `lower` to `upper`, at which `height` is greatest. It is
    /// NaN at a corner, which has no such derivatives, and at an end unless `is_closed`.
    pub fn argmax(
        &mut self,
        unknown: Node,
        height: Node,
        [lower, upper]: [Node; 2],
        is_closed: bool,
    ) -> Option<Node> {
        let (mut function, operands) = self.as_function_of(unknown, height)?;
        function.is_maximised = true;
        let found = self.root(
            Arc::new(function),
            [&[lower, upper], &operands[1..]].concat(),
        );
        let [one, nan] = [1.0, f64::NAN].map(|value| self.constant(value));
        let slope = self.gradient(height, one, &[unknown], false)[0]?;
        let bend = self.gradient(slope, one, &[unknown], false)[0].unwrap_or(nan);
        let step = self.binary(Op::Divide, slope, bend);
        let next = self.binary(Op::Subtract, unknown, step);
        let polished = self
            .as_function_of(unknown, next)
            .map_or(next, |(newton, mut operands)| {
                (0..2).fold(found, |x, _| {
                    operands[0] = x;
                    newton.instantiate(self, &operands)
                })
            });
        let builder = Builder::from(std::mem::take(self));
        let [found, polished, lower, upper] =
            [found, polished, lower, upper].map(|node| builder.expr(node));
        let is_smooth = (polished - found).abs().less(1e-5 * (upper - lower));
        // As a factor, NaN spoils the derivatives too.
        let inside =
            polished * (is_smooth * lower.less(found) * found.less(upper)).select(1.0, f64::NAN);
        let ends = [lower, upper].into_iter().filter(|_| is_closed);
        let place = ends
            .fold(inside, |place, end| found.equal(end).select(end, place))
            .node;
        *self = builder.into_graph();
        Some(place)
    }

    /// The part of `output` that depends on `variable`, and its operands, `variable` first.
    fn as_function_of(&self, variable: Node, output: Node) -> Option<(Formula, Vec<Node>)> {
        let mut depends = FxHashSet::from_iter([variable]);
        for node in (variable.index()..=output.index()).map(Node::at) {
            if self
                .arguments(node)
                .iter()
                .any(|each| depends.contains(each))
            {
                depends.insert(node);
            }
        }
        if !depends.contains(&output) {
            return None;
        }
        let (mut operands, mut interior) = (vec![variable], Vec::new());
        let (mut seen, mut pending) = (FxHashSet::from_iter([variable]), vec![output]);
        while let Some(node) = pending.pop() {
            if !seen.insert(node) {
                continue;
            }
            if depends.contains(&node) {
                interior.push(node);
                pending.extend(self.arguments(node));
            } else {
                operands.push(node);
            }
        }
        interior.sort_unstable();
        Some((Formula::cut(self, &operands, &interior), operands))
    }
}

/// Where `equation` changes sign in its first operand, or is highest; NaN if it does not.
/// `arguments` holds the ends of the interval, then the other operands.
pub fn find_root(equation: &Formula, arguments: &[f64]) -> f64 {
    let mut values = SmallVec::from_slice(&arguments[1..]);
    let mut residual = |x: f64| {
        values[0] = x;
        (x, equation.evaluate(&mut values))
    };
    if equation.is_maximised {
        return highest(&mut residual, arguments[0], arguments[1]);
    }
    match bracket(&mut residual, arguments[0], arguments[1]) {
        Some((low, high)) => narrow(&mut residual, low, high),
        None => f64::NAN,
    }
}

/// A place and the residual there.
type Point = (f64, f64);

/// The best point of a grid, and then of finer grids about it. An end is given exactly.
fn highest(height: &mut impl FnMut(f64) -> Point, lower: f64, upper: f64) -> f64 {
    const FIRST_GRID: i32 = 64;
    const ZOOMS: usize = 11;
    let mut step = (upper - lower) / f64::from(FIRST_GRID);
    let mut best = (f64::NAN, f64::NEG_INFINITY);
    let mut visit = |best: Point, x: f64| {
        let next = (lower..=upper).contains(&x).then(|| height(x));
        next.filter(|next| next.1 > best.1).unwrap_or(best)
    };
    if !(step > 0.0 && step.is_finite()) {
        return f64::NAN;
    }
    let grid = (0..FIRST_GRID).map(|at| lower + f64::from(at) * step);
    best = grid.chain([upper]).fold(best, &mut visit);
    for _ in 0..ZOOMS {
        step /= 4.0;
        let near = [-3.0, -2.0, -1.0, 1.0, 2.0, 3.0].map(|by| best.0 + by * step);
        best = near.into_iter().fold(best, &mut visit);
    }
    // An end at which the height is undefined can only be approached.
    let is_near = |end: &f64| (best.0 - end).abs() < 2.0 * step;
    [lower, upper].into_iter().find(is_near).unwrap_or(best.0)
}

fn straddle(a: Point, b: Point) -> bool {
    (a.1 <= 0.0 && b.1 >= 0.0) || (a.1 >= 0.0 && b.1 <= 0.0)
}

/// Two points of opposite sign. An end that is infinite or undefined is approached from inside.
fn bracket(
    residual: &mut impl FnMut(f64) -> Point,
    lower: f64,
    upper: f64,
) -> Option<(Point, Point)> {
    if lower.is_nan() || upper.is_nan() || lower >= upper {
        return None;
    }
    let ends = [lower, upper].map(|end| end.is_finite().then(|| residual(end)));
    let ends = ends.map(|end| end.filter(|point| point.1.is_finite()));
    if let [Some(low), Some(high)] = ends {
        return straddle(low, high).then_some((low, high));
    }
    let middle = match (lower.is_finite(), upper.is_finite()) {
        (true, true) => 0.5 * (lower + upper),
        (true, false) => lower + lower.abs().max(1.0),
        (false, true) => upper - upper.abs().max(1.0),
        (false, false) => 0.0,
    };
    let mut inner = [residual(middle); 2];
    for doubling in 0..1100 {
        for (side, end) in [lower, upper].into_iter().enumerate() {
            let next = match ends[side] {
                Some(point) => point,
                None if end.is_finite() => {
                    residual(end + (middle - end) * 0.5f64.powi(doubling + 1))
                }
                None => {
                    residual(middle + middle.abs().max(1.0).copysign(end) * 2f64.powi(doubling))
                }
            };
            if next.0.is_finite() && next.1.is_finite() {
                if straddle(inner[side], next) {
                    return Some((inner[side], next));
                }
                inner[side] = next;
            }
        }
    }
    None
}

/// Chandrupatla's method: inverse quadratic steps where they are safe, and bisection elsewhere.
fn narrow(residual: &mut impl FnMut(f64) -> Point, mut a: Point, mut b: Point) -> f64 {
    let scale = a.1.abs().max(b.1.abs());
    let mut fraction = 0.5;
    for _ in 0..2200 {
        let best = if a.1.abs() < b.1.abs() { a } else { b };
        let least = (2.0 * f64::EPSILON * best.0.abs() + f64::MIN_POSITIVE) / (b.0 - a.0).abs();
        if best.1 == 0.0 || least > 0.5 {
            // A pole or a jump also changes sign, but is no root.
            return if best.1.abs() <= 1e-6 * scale {
                best.0
            } else {
                f64::NAN
            };
        }
        let next = residual(a.0 + f64::clamp(fraction, least, 1.0 - least) * (b.0 - a.0));
        if next.1.is_nan() {
            return f64::NAN;
        }
        let c = if (next.1 < 0.0) == (a.1 < 0.0) {
            a
        } else {
            std::mem::replace(&mut b, a)
        };
        a = next;
        let (place, height) = ((a.0 - b.0) / (c.0 - b.0), (a.1 - b.1) / (c.1 - b.1));
        let quadratic = a.1 / (b.1 - a.1) * c.1 / (b.1 - c.1)
            + (c.0 - a.0) / (b.0 - a.0) * a.1 / (c.1 - a.1) * b.1 / (c.1 - b.1);
        let safe = height * height < place && (1.0 - height).powi(2) < 1.0 - place;
        fraction = if safe && quadratic.is_finite() {
            quadratic
        } else {
            0.5
        };
    }
    f64::NAN
}
