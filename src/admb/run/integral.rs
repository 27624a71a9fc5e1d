//! ADMB's Romberg integration of one of the template's functions.

use super::arithmetic::total;
use super::effects::root;
use super::machine::Machine;
use super::stop::{Outcome, carry, unsupported};
use super::value::{Kind, Value};
use crate::admb::syntax::Expression;

/// A million points.
const MOST_HALVINGS: i64 = 20;

impl<'t> Machine<'t> {
    /// `adromb(&function, from, to, halvings)`
    pub fn romberg(&mut self, integrand: &Expression, rest: &'t [Expression]) -> Outcome<Value> {
        let point = |x| [Value::Number(x, Kind::Variable)];
        let function = root(integrand).and_then(|name| self.overload(name, &point(0.0)));
        let (Some(function), [from, to, halvings]) = (function, &self.arguments(rest)?[..]) else {
            return Err(unsupported("`adromb` with these arguments"));
        };
        let (from, to, halvings) = (from.known()?, to.known()?, halvings.index()?);
        if !(0..=MOST_HALVINGS).contains(&halvings) {
            return Err(unsupported("`adromb` with this many points"));
        }
        let mut height = |share: f64| {
            self.enter(function, &point(from + share * (to - from)))?
                .number()
        };
        // The mean height by the trapezium rule, and then each extrapolation of it.
        let mut means = vec![carry(height(0.0)?, height(1.0)?, |a, b| (a + b) / 2.0)];
        for level in 1..=halvings {
            let intervals = 1_u32 << level;
            let heights = (1..intervals)
                .step_by(2)
                .map(|at| height(f64::from(at) / f64::from(intervals)));
            let added = total(heights.collect::<Outcome<Vec<_>>>()?);
            let mut finer = vec![carry(means[0], added, |coarse, added| {
                coarse / 2.0 + added / f64::from(intervals)
            })];
            for (order, &coarse) in means.iter().enumerate() {
                let gain = 4_f64.powi(order as i32 + 1) - 1.0;
                finer.push(carry(finer[order], coarse, |fine, coarse| {
                    fine + (fine - coarse) / gain
                }));
            }
            means = finer;
        }
        let area = carry(means[means.len() - 1], to - from, |mean, width| {
            mean * width
        });
        Ok(Value::Number(area, Kind::Variable))
    }
}
