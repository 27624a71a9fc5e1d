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
    /// Of a mixture, each with its form.
    pub components: Vec<(Family, usize)>,
    /// The arguments of the form and of any components, then any limits, then any weight.
    pub inputs: Vec<Input<'a>>,
    /// How many of those are arguments.
    pub arguments: usize,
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
        // One custom density may be that of a whole slice.
        let spare = match self.form.family {
            Family::Custom => inputs[0].rank().min(left.rank()),
            family => left.rank().saturating_sub(family.rank()),
        };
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
        let (x, canonical) = match family {
            Family::Categorical => self.categorical(left, &inputs[0])?,
            _ if family.is_mixture() => (self.left_side(left)?, self.mixture(inputs)?),
            _ => {
                let along = self.along(left)?;
                (
                    self.left_side(left)?,
                    self.canonical((family, self.form.form), 0, inputs, along)?,
                )
            }
        };
        let count = self.form.arguments;
        let limits = declared
            .truncation
            .as_ref()
            .map(|written| self.limits(written, &inputs[count..]))
            .transpose()?;
        let censoring = declared
            .censoring
            .as_ref()
            .map(|written| {
                self.censoring(
                    written,
                    &inputs[count + 2 * usize::from(limits.is_some())..],
                )
            })
            .transpose()?;
        let written = declared.weight.as_ref().zip(inputs.last());
        let weight = weight_of(self.values, self.options, self.term, written)?;

        self.values.graph().origin = declared.distribution.id;
        let mut value = self.density(&x, &canonical, limits, censoring);
        // A censored value stands only for being past its limit.
        let seen = self.values.graph().value(x[0]);
        let is_censored = censoring
            .is_some_and(|[lower, upper]| seen.is_finite() && (seen <= lower || seen >= upper));
        if declared.role == Role::Observe && !is_censored {
            self.verify_observation(left, &x, &canonical, limits)?;
        }
        if let Some((written, limits)) = declared.truncation.as_ref().zip(limits) {
            self.verify_truncation(written, &canonical, limits)?;
        }
        let bounded = matches!(declared.role, Role::Process | Role::Prior)
            && weight > 0.0
            && self.narrow_bounds(&x, &canonical, limits);
        let graph = self.values.graph();
        if let Some([lower, upper]) = limits
            && !bounded
            && (declared.role == Role::Density
                || [lower, upper]
                    .iter()
                    .chain(&x)
                    .any(|&node| graph.varies(node)))
        {
            let [x, lower, upper, density] =
                [x[0], lower, upper, value].map(|node| self.values.builder.expr(node));
            value = (lower.less_or_equal(x) * x.less_or_equal(upper))
                .select(density, f64::INFINITY)
                .node;
        }
        let censoring =
            censoring.map(|limits| limits.map(|limit| self.values.graph().constant(limit)));
        self.push(keys, x, canonical, [censoring, limits], value, weight);
        Ok(())
    }

    pub(super) fn left_side(&mut self, left: &Value) -> Lowered<Nodes> {
        let declared = self.form.declared;
        let mut x = match self.form.family {
            Family::Custom => self.present_cells(left),
            _ => self.cells_of(left, &declared.left.span)?,
        };
        for node in x.iter_mut().filter(|_| declared.role != Role::Density) {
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
        [censoring, limits]: [Option<[Node; 2]>; 2],
        value: Node,
        weight: f64,
    ) {
        let width = x.len() as u32;
        x.extend(
            canonical
                .into_iter()
                .chain(censoring.into_iter().chain(limits).flatten()),
        );
        let omitted = weight == 0.0
            || (self.form.declared.role == Role::Observe && self.options.omits(self.term, keys));
        self.term.statements.push(Statement {
            nodes: x,
            width,
            value,
            weight,
            truncated: limits.is_some(),
            censored: censoring.is_some(),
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

    /// They are kept as numbers, as a replicate must not move a limit that is the observation itself.
    fn censoring(&mut self, written: &Interval, inputs: &[Value]) -> Lowered<[f64; 2]> {
        let lower = self
            .values
            .number(&inputs[0], &written.lower.span, Purpose::Censoring)?;
        let upper = self
            .values
            .number(&inputs[1], &written.upper.span, Purpose::Censoring)?;
        if lower < upper {
            return Ok([lower, upper]);
        }
        let message = format!(
            "nothing lies between the limits {} and {}",
            brief(lower),
            brief(upper)
        );
        refuse(
            "bad_censoring",
            message,
            &written.span,
            "put the lower limit first, and write `-inf` or `inf` where there is none",
        )
    }

    /// The canonical arguments of a family in one of its forms, whose inputs begin at `first`.
    pub(super) fn canonical(
        &mut self,
        (family, form): (Family, usize),
        first: usize,
        inputs: &[Value],
        along: Option<&Array>,
    ) -> Lowered<Nodes> {
        let own = first..first + family.forms()[form].len();
        let arguments =
            own.map(|at| self.argument(family, &self.form.inputs[at], &inputs[at], along));
        let arguments: SmallVec<[Nodes; 3]> = arguments.collect::<Lowered<_>>()?;
        self.values.graph().origin = self.form.declared.distribution.id;
        let given: SmallVec<[Exprs; 3]> = arguments.iter().map(|nodes| self.exprs(nodes)).collect();
        let given: SmallVec<[&[_]; 3]> = given.iter().map(|each| &each[..]).collect();
        Ok(family
            .canonical(form, &given)
            .iter()
            .map(|each| each.node)
            .collect())
    }

    pub(super) fn exprs(&self, nodes: &[Node]) -> Exprs<'_> {
        nodes
            .iter()
            .map(|&node| self.values.builder.expr(node))
            .collect()
    }

    /// The negative log density.
    fn density(
        &self,
        x: &Nodes,
        canonical: &Nodes,
        limits: Option<[Node; 2]>,
        censoring: Option<[f64; 2]>,
    ) -> Node {
        let (family, x, canonical) = (self.form.family, self.exprs(x), self.exprs(canonical));
        let finite = |node| {
            Some(self.values.builder.expr(node))
                .filter(|limit| !limit.as_constant().is_some_and(f64::is_infinite))
        };
        let ends = limits.map_or([None; 2], |limits| limits.map(finite));
        let mut value = family.negative_log_density(&x, &canonical);
        if let Some(censoring) = censoring {
            value = family.censored(x[0], value, &canonical, censoring, ends);
        }
        if limits.is_some() {
            value = value + family.log_mass_between(&canonical, ends[0], ends[1]);
        }
        value.node
    }

    /// Of a left side that no density reads. A label stands as 0.
    fn present_cells(&mut self, value: &Value) -> Nodes {
        match value {
            Value::Missing(..) => Nodes::new(),
            Value::Array(array) if array.len() > 0 => array
                .values()
                .iter()
                .flat_map(|cell| self.present_cells(cell))
                .collect(),
            _ => {
                let node = self.values.node(value, &self.form.declared.left.span);
                Nodes::from_elem(
                    node.unwrap_or_else(|_| self.values.graph().constant(0.0)),
                    1,
                )
            }
        }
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
        if self.form.family.rank() == 2
            && !matches!(slice.values().first(), Some(Value::Array(row)) if self.values.have_same_members(&row.index, &slice.index))
        {
            let message = "this distribution is of a square matrix, but the left side is not one";
            return refuse(
                "not_square",
                message,
                span,
                "take its rows and its columns whole, as in `r[:, :]`",
            );
        }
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
                if input.rank == 2 {
                    self.verify_positive_definite(value, span)?;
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
        let rows = along.map_or(1, |along| along.len());
        let checked = family.check_argument(input.name, &values);
        let Err(violation) =
            checked.and_then(|()| family.check_for_size(input.name, &values, rows))
        else {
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
