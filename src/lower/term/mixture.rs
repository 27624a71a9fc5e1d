//! Distributions whose `p` runs over members of its own: mixtures and the categorical.

use super::argument;
use super::statement::{Input, Nodes, Statements};
use crate::check::Binding;
use crate::distribution::{Component, Exprs, Family};
use crate::lower::Lowerer;
use crate::lower::stop::{Lowered, refuse};
use crate::lower::value::Value;
use crate::lower::value::function::slice;
use crate::syntax::{Expr, ExprKind};
use crate::words::count;

impl Lowerer<'_> {
    /// Each component's family and form. Their arguments are added to `inputs`.
    pub(super) fn components<'d>(
        &self,
        family: Family,
        call: &'d Expr,
        inputs: &mut Vec<Input<'d>>,
    ) -> Vec<(Family, usize)> {
        let ExprKind::Call(_, arguments) = &call.kind else {
            return Vec::new();
        };
        let calls = arguments
            .iter()
            .filter(|each| each.name.is_none())
            .map(|each| &each.value);
        // A mixture with one component has a copy of it for each cell of `p`.
        let rank =
            usize::from(matches!(family, Family::Mixture { .. }) && calls.clone().count() == 1);
        let component = |call: &'d Expr| {
            let Binding::Distribution(family, form) = self.checked.binding(call) else {
                return None;
            };
            let given = |&name: &&'static str| {
                Some(Input {
                    name,
                    expr: argument(call, name)?,
                    rank,
                })
            };
            inputs.extend(family.forms()[form].iter().filter_map(given));
            Some((family, form))
        };
        calls.filter_map(component).collect()
    }
}

impl Statements<'_, '_> {
    /// The canonical arguments.
    pub(super) fn mixture(&mut self, inputs: &[Value]) -> Lowered<Nodes> {
        let (form, span) = (self.form, &self.form.inputs[0].expr.span);
        let along = (form.inputs[0].rank == 1)
            .then(|| slice(&inputs[0], span))
            .transpose()?;
        let mut shares =
            self.argument(form.family, &form.inputs[0], &inputs[0], along.as_deref())?;
        let mut parts = Vec::new();
        match (&along, &form.components[..]) {
            (None, _) => {
                shares.push((1.0 - self.values.builder.expr(shares[0])).node);
                parts.extend([
                    (None, Nodes::new()),
                    (
                        Some(form.components[0].0),
                        self.canonical(form.components[0], 1, inputs, None)?,
                    ),
                ]);
            }
            (Some(along), &[component]) => {
                // Each argument is checked against `p` whole, and then taken a cell at a time.
                let arguments = (1..form.arguments).map(|at| {
                    self.argument(component.0, &form.inputs[at], &inputs[at], Some(along))
                });
                let arguments = arguments.collect::<Lowered<Vec<_>>>()?;
                for at in 0..shares.len() {
                    let own: Vec<_> = arguments
                        .iter()
                        .map(|cells| self.exprs(&cells[at..=at]))
                        .collect();
                    let canonical = component.0.canonical(
                        component.1,
                        &own.iter().map(|each| &each[..]).collect::<Vec<_>>(),
                    );
                    parts.push((
                        Some(component.0),
                        canonical.iter().map(|each| each.node).collect(),
                    ));
                }
            }
            (_, components) if components.len() != shares.len() => {
                let message = format!(
                    "`p` has {}, but the mixture has {}",
                    count(shares.len(), "value"),
                    count(components.len(), "part")
                );
                return refuse(
                    "bad_mixture",
                    message,
                    span,
                    "give a share for each, as in `p = [w, 1 - w]`",
                );
            }
            (_, components) => {
                let mut first = 1;
                for &(family, own) in components {
                    parts.push((
                        Some(family),
                        self.canonical((family, own), first, inputs, None)?,
                    ));
                    first += family.forms()[own].len();
                }
            }
        }
        let mut canonical = Exprs::new();
        for (share, (family, arguments)) in self.exprs(&shares).into_iter().zip(parts) {
            Component {
                share,
                family,
                arguments: &self.exprs(&arguments),
            }
            .append_to(&mut canonical);
        }
        Ok(canonical.iter().map(|each| each.node).collect())
    }

    /// The left side and the canonical arguments. A label stands as its key.
    pub(super) fn categorical(&mut self, left: &Value, p: &Value) -> Lowered<(Nodes, Nodes)> {
        let (form, span) = (self.form, &self.form.declared.left.span);
        let along = slice(p, &form.inputs[0].expr.span)?;
        let mut canonical = self.argument(form.family, &form.inputs[0], p, Some(&along))?;
        let mut is_numbered = true;
        for at in 0..along.len() {
            let number = self
                .values
                .known(&self.values.dimensions.member(&along.index, at));
            is_numbered &= number.is_some();
            canonical.push(
                self.values
                    .graph()
                    .constant(number.unwrap_or(along.index.key(at) as f64)),
            );
        }
        if is_numbered {
            return Ok((self.left_side(left)?, canonical));
        }
        let Some(key) = self.values.key_in(left, &along.index, span)? else {
            let dimensions = &self.values.dimensions;
            let message = format!(
                "this is {}, but `p` runs over {}",
                dimensions.describe(left),
                dimensions.describe_index(&along.index)
            );
            return refuse(
                "outside_support",
                message,
                span,
                "correct the value, or mark it missing",
            );
        };
        Ok((self.left_side(&Value::Number(key as f64))?, canonical))
    }
}
