//! Roots of equations, and their implicit derivatives.

use std::sync::Arc;

use rustc_hash::FxHashSet;
use smallvec::SmallVec;

use super::{Formula, Graph, Node, Op};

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
        let arguments = [lower, upper]
            .into_iter()
            .chain(operands[1..].iter().copied());
        let mut x = self.root(Arc::clone(&equation), arguments.collect());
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

/// Where `equation` changes sign in its first operand; NaN if it does not.
/// `arguments` holds the ends of the interval, then the other operands.
pub fn find_root(equation: &Formula, arguments: &[f64]) -> f64 {
    let mut values = SmallVec::from_slice(&arguments[1..]);
    let mut residual = |x: f64| {
        values[0] = x;
        (x, equation.evaluate(&mut values))
    };
    match bracket(&mut residual, arguments[0], arguments[1]) {
        Some((low, high)) => narrow(&mut residual, low, high),
        None => f64::NAN,
    }
}

/// A place and the residual there.
type Point = (f64, f64);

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
