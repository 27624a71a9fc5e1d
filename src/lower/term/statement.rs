//! `~` statements.

use smallvec::SmallVec;

use super::gaussian::Gaussians;
use crate::check::Purpose;
use crate::diagnostic::{Diagnostic, Span};
use crate::distribution::{Exprs, Family};
use crate::graph::{Node, Stage};
use crate::lower::Options;

use crate::lower::stop::{Lowered, refuse};
use crate::lower::unknown::Unknowns;
use crate::lower::value::{Array, KeyList, Value, Values};
use crate::model::{Statement, Term};
use crate::syntax::{self, Expr, Interval, Role};
use crate::words::brief;

pub type Nodes = SmallVec<[Node; 4]>;

/// What is the same for every statement of a term.
pub struct Form<'a> {
    pub declared: &'a syntax::Term,
    pub family: Family,
    pub form: usize,
    /// In the order of the form, then the limits of any truncation, then any weight.
    pub inputs: Vec<Input<'a>>,
    /// Whether a count's truncation excludes its lower limit, and its upper one.
    pub excluded: [bool; 2],
}

pub struct Input<'a> {
    pub name: &'static str,
    pub expr: &'a Expr,
    pub rank: usize,
}

/// Adds statements to a term, from the values of their two sides.
pub struct Statements<'s, 'a> {
    pub form: &'s Form<'s>,
    pub term: &'s mut Term,
    pub options: &'s Options,
    pub values: &'s mut Values<'a>,
    pub unknowns: &'s mut Unknowns<'a>,
    pub gaussians: &'s mut Gaussians,
}

impl Statements<'_, '_> {
    /// A left side with more subscripts than the family takes makes a statement for each cell or row.
    pub fn add(&mut self, keys: &mut KeyList, left: &Value, inputs: &[Value]) -> Lowered<()> {
        let spare = left.rank().saturating_sub(self.form.family.rank());
        let (Value::Array(rows), 1..) = (left, spare) else {
            return self.statement(keys, left, inputs);
        };
        if self.term.cells.axes.len() == keys.len() {
            let axis = self.values.dimensions.axis(rows.index.dimension, "index");
            self.term.cells.axes.push(axis);
        }
        for at in 0..rows.len() {
            self.values.count_member(&self.form.declared.left.span)?;
            let row = rows.get(at);
            if let Some(count) = all_missing(&row, self.form.family.rank()) {
                self.term.skipped += count;
                continue;
            }
            let dimensions = &self.values.dimensions;
            let share = |(value, input): (&Value, &Input)| match value {
                Value::Array(array) if value.rank() == input.rank + spare => {
                    if array.index.matches(&rows.index) {
                        return Ok(array.get(at));
                    }
                    Err(dimensions.mismatch(&array.index, &rows.index, &input.expr.span))
                }
                _ => Ok(value.clone()),
            };
            let shares = inputs.iter().zip(&self.form.inputs).map(share);
            let shares: SmallVec<[Value; 4]> = shares.collect::<Result<_, _>>()?;
            keys.push(rows.index.key(at));
            let lowered = self.add(keys, &row, &shares);
            let member = || self.values.dimensions.describe_member(&rows.index, at);
            lowered.map_err(|stop| stop.within(&self.term.span, || format!("at {}", member())))?;
            keys.pop();
        }
        Ok(())
    }

    fn statement(&mut self, keys: &[i64], left: &Value, inputs: &[Value]) -> Lowered<()> {
        let (declared, family) = (self.form.declared, self.form.family);
        // The first cell of a walk has no density.
        if matches!(inputs[1.min(inputs.len() - 1)], Value::Nothing) {
            return Ok(());
        }
        if family.is_gaussian_vector() {
            return self.gaussian_statement(keys, left, inputs);
        }
        let along = self.along(left)?;
        let x = self.left_side(left)?;
        let count = family.forms()[self.form.form].len();
        let arguments = inputs
            .iter()
            .zip(&self.form.inputs[..count])
            .map(|(value, input)| self.argument(family, input, value, along));
        let arguments: SmallVec<[Nodes; 3]> = arguments.collect::<Lowered<_>>()?;
        let limits = match &declared.truncation {
            Some(written) => Some(self.limits(written, &inputs[count..])?),
            None => None,
        };
        let written = declared.weight.as_ref().zip(inputs.last());
        let weight = weight_of(self.values, self.options, self.term, written)?;

        self.values.graph().origin = declared.distribution.id;
        let (mut value, canonical) = self.density(&x, &arguments, limits);
        if declared.role == Role::Observe {
            self.verify_observation(left, &x, &canonical, limits)?;
        }
        if let Some((written, limits)) = declared.truncation.as_ref().zip(limits) {
            self.verify_truncation(written, &canonical, limits)?;
        }
        let bounded = declared.role != Role::Observe
            && weight > 0.0
            && self.narrow_bounds(&x, &arguments, limits);
        let graph = self.values.graph();
        if let Some([lower, upper]) = limits
            && !bounded
            && [lower, upper]
                .iter()
                .chain(&x)
                .any(|&node| graph.varies(node))
        {
            let [x, lower, upper, density] =
                [x[0], lower, upper, value].map(|node| self.values.builder.expr(node));
            value = (lower.less_or_equal(x) * x.less_or_equal(upper))
                .select(density, f64::INFINITY)
                .node;
        }
        self.push(keys, x, canonical, limits, value, weight);
        Ok(())
    }

    pub(super) fn left_side(&mut self, left: &Value) -> Lowered<Nodes> {
        let declared = self.form.declared;
        let mut x = self.cells_of(left, &declared.left.span)?;
        for node in &mut x {
            // So that a replicate can replace it.
            if let Some(number) = self.values.graph().as_constant(*node) {
                *node = self.values.graph().leaf(Stage::Data, number);
            }
            if declared.role == Role::Observe && self.values.graph().varies(*node) {
                let error = Purpose::Observation.depends_on_parameter(&declared.left.span);
                return Err(error.into());
            }
        }
        Ok(x)
    }

    pub(super) fn push(
        &mut self,
        keys: &[i64],
        mut x: Nodes,
        canonical: Nodes,
        limits: Option<[Node; 2]>,
        value: Node,
        weight: f64,
    ) {
        let width = x.len() as u32;
        x.extend(canonical.into_iter().chain(limits.into_iter().flatten()));
        let omitted = weight == 0.0
            || (self.form.declared.role == Role::Observe && self.options.omits(self.term, keys));
        self.term.statements.push(Statement {
            nodes: x,
            width,
            value,
            weight,
            truncated: limits.is_some(),
            omitted,
        });
        self.term.cells.push(keys);
    }

    /// The limits of a truncation, both included.
    fn limits(&mut self, written: &Interval, inputs: &[Value]) -> Lowered<[Node; 2]> {
        let lower = self.values.node(&inputs[0], &written.lower.span)?;
        let upper = self.values.node(&inputs[1], &written.upper.span)?;
        let [mut lower, mut upper] = [lower, upper].map(|node| self.values.builder.expr(node));
        if self.form.excluded[0] {
            lower = lower.floor() + 1.0;
        }
        if self.form.excluded[1] {
            upper = -(-upper).floor() - 1.0;
        }
        Ok([lower.node, upper.node])
    }

    /// The negative log density, and the family's canonical arguments.
    fn density(&self, x: &Nodes, arguments: &[Nodes], limits: Option<[Node; 2]>) -> (Node, Nodes) {
        let exprs = |nodes: &Nodes| -> Exprs {
            nodes
                .iter()
                .map(|&node| self.values.builder.expr(node))
                .collect()
        };
        let given: SmallVec<[Exprs; 3]> = arguments.iter().map(exprs).collect();
        let given: SmallVec<[&[_]; 3]> = given.iter().map(|each| &each[..]).collect();
        let canonical = self.form.family.canonical(self.form.form, &given);
        let mut value = self.form.family.negative_log_density(&exprs(x), &canonical);
        if let Some(limits) = limits {
            let finite = |node| {
                Some(self.values.builder.expr(node))
                    .filter(|limit| !limit.as_constant().is_some_and(f64::is_infinite))
            };
            let [lower, upper] = limits.map(finite);
            value = value + self.form.family.log_mass_between(&canonical, lower, upper);
        }
        (value.node, canonical.iter().map(|each| each.node).collect())
    }

    /// The slice that a multivariate left side runs along.
    pub(super) fn along<'v>(&mut self, left: &'v Value) -> Lowered<Option<&'v Array>> {
        if self.form.family.rank() == 0 {
            return Ok(None);
        }
        let span = &self.form.declared.left.span;
        let Value::Array(slice) = left else {
            let message = "this distribution is of a slice, but the left side is one value";
            let fix = "take a whole dimension with `:`, as in `aged[y, :]`";
            return refuse("not_a_slice", message, span, fix);
        };
        if slice.len() == 0 {
            let fix = "leave this statement out with `where`";
            return refuse("not_a_slice", "the left side has no cells", span, fix);
        }
        let (_, usual) = self.term.along.get_or_insert_with(|| {
            let axis = self.values.dimensions.axis(slice.index.dimension, "index");
            (axis, slice.index.iter().collect())
        });
        if !slice.index.iter().eq(usual.iter().copied()) {
            self.term.other_members.insert(
                self.term.statements.len() as u32,
                slice.index.iter().collect(),
            );
        }
        Ok(Some(slice))
    }

    fn cells_of(&mut self, value: &Value, span: &Span) -> Lowered<Nodes> {
        let Value::Array(array) = value else {
            return Ok(Nodes::from_elem(self.values.node(value, span)?, 1));
        };
        self.values.count_evaluations(array.len());
        let mut nodes = Nodes::new();
        for at in 0..array.len() {
            nodes.extend(self.cells_of(&array.get(at), span)?);
        }
        Ok(nodes)
    }

    pub(super) fn argument(
        &mut self,
        family: Family,
        input: &Input,
        value: &Value,
        along: Option<&Array>,
    ) -> Lowered<Nodes> {
        let span = &input.expr.span;
        let nodes = match (along.filter(|_| input.rank > 0), value) {
            (None, _) => Nodes::from_elem(self.values.node(value, span)?, 1),
            (Some(along), Value::Array(array)) if value.rank() == input.rank => {
                if !array.index.matches(&along.index) {
                    return Err(self
                        .values
                        .dimensions
                        .mismatch(&array.index, &along.index, span)
                        .into());
                }
                self.cells_of(value, span)?
            }
            (Some(along), _) if input.rank == 1 && value.rank() == 0 => {
                Nodes::from_elem(self.values.node(value, span)?, along.len())
            }
            (Some(along), _) => {
                let index = self.values.dimensions.describe_index(&along.index);
                let message = format!("`{}` must be a slice over {index}", input.name);
                let fix = "write a slice as `p[y, :]`";
                return refuse("slice_mismatch", message, span, fix);
            }
        };
        let graph = self.values.builder.graph();
        let values: SmallVec<[f64; 4]> = nodes.iter().map(|&node| graph.value(node)).collect();
        let varies = nodes.iter().any(|&node| graph.varies(node));
        // A NaN that comes from the start values is traced to its cause later, by the model.
        if varies && values.iter().any(|value| !value.is_finite()) {
            return Ok(nodes);
        }
        let Err(violation) = family.check_argument(input.name, &values) else {
            return Ok(nodes);
        };
        let (name, cell, requirement) = (input.name, violation.cell, violation.requirement);
        let subject = if values.len() > 1 { "a cell of " } else { "" };
        let when = if varies { " at the start values" } else { "" };
        let (causes, label) = self.values.globals.causes(graph, nodes[cell]);
        // Rounded, 1.0000001 would seem to meet a requirement of at most 1.
        let shown = Some(brief(values[cell]))
            .filter(|shown| shown.contains(['.', 'e']))
            .unwrap_or_else(|| values[cell].to_string());
        let message = format!("{subject}`{name}` is {shown}{when}, but {requirement}{causes}");
        let error = Diagnostic::error("bad_argument", message).at(span, label);
        Err(error.help(violation.fix).into())
    }
}

pub fn weight_of(
    values: &mut Values,
    options: &Options,
    term: &Term,
    written: Option<(&Expr, &Value)>,
) -> Lowered<f64> {
    if let Some((_, weight)) = options.weights.iter().rfind(|each| each.0 == term.name) {
        return Ok(*weight);
    }
    let Some((expr, value)) = written else {
        return Ok(1.0);
    };
    let weight = values.number(value, &expr.span, Purpose::Weight)?;
    if !(0.0..f64::INFINITY).contains(&weight) {
        let fix = "a weight is finite and not negative; 0 leaves the statement out";
        let message = format!("this weight is {weight}");
        return refuse("bad_weight", message, &expr.span, fix);
    }
    Ok(weight)
}

/// If every cell is missing: how many statements of this rank that makes.
pub fn all_missing(value: &Value, rank: usize) -> Option<usize> {
    match value {
        Value::Missing(..) => Some(1),
        Value::Array(array) if array.len() > 0 => {
            let count: Option<usize> = (0..array.len())
                .map(|at| all_missing(&array.get(at), rank))
                .sum();
            count.map(|count| if value.rank() > rank { count } else { 1 })
        }
        _ => None,
    }
}
