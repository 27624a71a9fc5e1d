//! A distribution's support: observations must lie in it, and it bounds an unknown.

use smallvec::SmallVec;

use super::statement::Statements;
use crate::diagnostic::Diagnostic;
use crate::distribution::{Family, Violation};
use crate::graph::Node;
use crate::lower::lint::repetition::datum_behind;
use crate::lower::stop::{Lowered, refuse};
use crate::lower::unknown::{UNBOUNDED, intersect};
use crate::lower::value::Value;
use crate::model::Bound;
use crate::syntax::Interval;
use crate::words::brief;

impl Statements<'_, '_> {
    pub fn verify_observation(
        &mut self,
        left: &Value,
        x: &[Node],
        canonical: &[Node],
        limits: Option<[Node; 2]>,
    ) -> Lowered<()> {
        let graph = self.values.builder.graph();
        let known = |&node: &Node| (!graph.varies(node)).then(|| graph.value(node));
        let values: SmallVec<[f64; 4]> = x.iter().map(|&node| graph.value(node)).collect();
        let canonical: SmallVec<[Option<f64>; 4]> = canonical.iter().map(known).collect();
        let [lower, upper] = limits.map_or([None; 2], |limits| limits.each_ref().map(known));
        let violated = |cell, requirement: &str, fix: &str| Violation {
            requirement: requirement.into(),
            fix: fix.into(),
            cell,
        };
        let violation = if let Some(cell) = values.iter().position(|value| !value.is_finite()) {
            let fix =
                "look for a division by 0 or the log of 0, and leave such cells out with `where`";
            violated(cell, "an observation must be finite", fix)
        } else if lower.is_some_and(|lower| values[0] < lower)
            || upper.is_some_and(|upper| values[0] > upper)
        {
            let side = usize::from(upper.is_some_and(|upper| values[0] > upper));
            let fix = match self.form.excluded[side] {
                true => {
                    "the round bracket excludes it: write a square one to include it, or leave it out with `where`"
                }
                false => "widen the limits, or leave it out with `where`",
            };
            violated(0, "that is outside the truncation", fix)
        } else if let Err(violation) = self.form.family.check_value(&values, &canonical) {
            violation
        } else {
            return Ok(());
        };
        let (span, cell) = (&self.form.declared.left.span, violation.cell);
        let (globals, dimensions) = (&self.values.globals, &self.values.dimensions);
        let subject = globals.cell_of_node(x[cell]).unwrap_or_else(|| match left {
            Value::Array(slice) => {
                let member = dimensions.describe_member(&slice.index, cell);
                format!("`{}` at {member}", span.text())
            }
            _ => format!("`{}`", span.text()),
        });
        let datum = Some(datum_behind(graph, x[cell])).filter(|&datum| datum != x[cell]);
        let label = datum.and_then(|datum| {
            let name = globals.cell_of_node(datum)?;
            Some(format!("{name} is {}", graph.value(datum)))
        });
        let (value, requirement) = (values[cell], violation.requirement);
        let message = format!("{subject} is {value}, but {requirement}");
        let error = Diagnostic::error("outside_support", message).help(violation.fix);
        Err(error.at(span, label.unwrap_or_default()).into())
    }

    /// Refuses limits that leave no probability, whatever the parameters.
    pub fn verify_truncation(
        &mut self,
        written: &Interval,
        canonical: &[Node],
        limits: [Node; 2],
    ) -> Lowered<()> {
        let (graph, family) = (self.values.builder.graph(), self.form.family);
        let known = |node: Node| (!graph.varies(node)).then(|| graph.value(node));
        let [lower, upper] = limits.map(known);
        let (least, most) = match family {
            Family::Uniform => (known(canonical[0]), known(canonical[1])),
            _ => (Some(family.support().0), Some(family.support().1)),
        };
        if [lower, upper].into_iter().flatten().any(f64::is_nan) {
            let fix = "look for 0 / 0, or the log or root of a negative number";
            return refuse(
                "bad_truncation",
                "a limit is not a number",
                &written.span,
                fix,
            );
        }
        let low = [lower, least]
            .into_iter()
            .flatten()
            .fold(f64::MIN, f64::max);
        let high = [upper, most].into_iter().flatten().fold(f64::MAX, f64::min);
        if low < high || (low == high && family.is_discrete()) {
            return Ok(());
        }
        let [lower, upper] = limits.map(|node| brief(graph.value(node)));
        let message = format!("this distribution has no probability between {lower} and {upper}");
        let fix =
            "put the lower limit first, and leave room between the two for values that it can take";
        refuse("bad_truncation", message, &written.span, fix)
    }

    /// Notes where a density confines its unknown, so that the next pass can bound it there.
    /// True if those bounds do all that the truncation asks.
    pub fn narrow_bounds(
        &mut self,
        x: &[Node],
        canonical: &[Node],
        limits: Option<[Node; 2]>,
    ) -> bool {
        let graph = self.values.builder.graph();
        let closed = |node: Node, side: usize| match graph.varies(node) {
            true => UNBOUNDED[side],
            false => Bound {
                value: graph.value(node),
                closed: graph.value(node).is_finite(),
            },
        };
        let mut bounds = <[f64; 2]>::from(self.form.family.support()).map(|value| Bound {
            value,
            closed: false,
        });
        let own = (self.form.family == Family::Uniform).then(|| [canonical[0], canonical[1]]);
        for [lower, upper] in own.into_iter().chain(limits) {
            bounds = intersect(bounds, [closed(lower, 0), closed(upper, 1)]);
        }
        let is_bounded = bounds != UNBOUNDED && x.len() == 1 && self.unknowns.narrow(x[0], bounds);
        is_bounded && limits.is_some_and(|limits| limits.iter().all(|&limit| !graph.varies(limit)))
    }
}
