//! `~` statements.

use smallvec::SmallVec;

use super::layout::KeyList;
use super::limits::Work;
use super::value::{Array, Value};
use super::{Lowered, Lowerer, Stop};
use crate::check::Binding;
use crate::diagnostic::{Diagnostic, Span};
use crate::distribution::{Exprs, Family, Violation};
use crate::graph::{Node, Stage};
use crate::model::{Cells, Statement, Term, TermKind};
use crate::syntax::{self, Argument, Expr, ExprKind, Role};
use crate::words::brief;

pub type Nodes = SmallVec<[Node; 4]>;

/// What is the same for every statement of a term.
pub struct Form<'a> {
    pub declared: &'a syntax::Term,
    pub family: Family,
    form: usize,
    /// In the order of the form, then the limits of any truncation, then any weight.
    pub inputs: Vec<Input<'a>>,
}

pub struct Input<'a> {
    pub name: &'static str,
    expr: &'a Expr,
    rank: usize,
}

impl<'a> Lowerer<'a> {
    pub(super) fn term(&mut self, declared: &'a syntax::Term, span: &Span) -> Lowered<()> {
        let form = self.form(declared)?;
        let kind = match declared.role {
            Role::Observe => TermKind::Observe,
            Role::Process => TermKind::Process,
            Role::Prior => TermKind::Prior,
        };
        let mut term = self.new_term(&declared.heading, kind, span);
        term.family = Some(form.family);
        if !declared.named && self.checked.has_named_term(&term.name) {
            term.name = format!("{}_{}", kind.keyword(), term.name);
        }
        self.each_cell(&declared.heading, &mut term, &mut |this, term, keys| {
            let left = this.evaluate(&declared.left)?;
            // The right side of a missing observation need not make sense.
            if let Some(count) = all_missing(&left, form.family.rank()) {
                term.skipped += count;
                return Ok(());
            }
            let inputs = form.inputs.iter().map(|input| this.evaluate(input.expr));
            let inputs: SmallVec<[Value; 4]> = inputs.collect::<Lowered<_>>()?;
            this.statements(&form, term, keys, &left, &inputs)
        })?;
        self.finish_term(term, declared.distribution.id);
        Ok(())
    }

    fn form(&mut self, declared: &'a syntax::Term) -> Lowered<Form<'a>> {
        let (Binding::Distribution(mut family, form), ExprKind::Call(_, arguments)) = (
            self.checked.binding(&declared.distribution),
            &declared.distribution.kind,
        ) else {
            return Err(Stop::Reported);
        };
        let given = |name: &str| {
            let named = |argument: &&Argument| {
                argument
                    .name
                    .as_ref()
                    .is_some_and(|label| label.text == name)
            };
            arguments.iter().find(named).map(|argument| &argument.value)
        };
        if let Some((option, choices)) = family.option()
            && let Some(expr) = given(option)
        {
            let value = self.evaluate(expr)?;
            let text = self.text_of(&value).unwrap_or("");
            let choice = choices
                .iter()
                .position(|choice| *choice == text)
                .ok_or_else(|| {
                    let error = Diagnostic::error(
                        "bad_option",
                        format!("`{option}` cannot be {}", self.describe(&value)),
                    );
                    error.at(&expr.span, "").suggest(
                        text,
                        choices.iter().copied(),
                        format!("it is one of \"{}\"", choices.join("\", \"")),
                    )
                })?;
            family = family.with_option(choice);
        }
        let argument = |&name: &&'static str| {
            Some(Input {
                name,
                expr: given(name)?,
                rank: family.argument_rank(name),
            })
        };
        let limits = declared
            .truncation
            .iter()
            .flat_map(|limits| [&limits.lower, &limits.upper]);
        let others = limits.chain(&declared.weight).map(|expr| Input {
            name: "",
            expr,
            rank: 0,
        });
        let inputs = family.forms()[form]
            .iter()
            .filter_map(argument)
            .chain(others)
            .collect();
        Ok(Form {
            declared,
            family,
            form,
            inputs,
        })
    }

    /// A left side with more subscripts than the family takes makes a statement for each cell or row.
    fn statements(
        &mut self,
        form: &Form,
        term: &mut Term,
        keys: &mut KeyList,
        left: &Value,
        inputs: &[Value],
    ) -> Lowered<()> {
        let spare = left.rank().saturating_sub(form.family.rank());
        let (Value::Array(rows), 1..) = (left, spare) else {
            return self.statement(form, term, keys, left, inputs);
        };
        if term.cells.axes.len() == keys.len() {
            term.cells
                .axes
                .push(self.axis(rows.index.dimension, "index"));
        }
        self.run_cells(
            &[rows.len()],
            0,
            &form.declared.left.span,
            &mut |this, at| {
                let row = rows.get(at);
                if let Some(count) = all_missing(&row, form.family.rank()) {
                    term.skipped += count;
                    return Ok(true);
                }
                let share = |(value, input): (&Value, &Input)| match value {
                    Value::Array(array)
                        if value.rank() == input.rank + spare
                            && array.index.matches(&rows.index) =>
                    {
                        Ok(array.get(at))
                    }
                    Value::Array(array) if value.rank() == input.rank + spare => Err(this
                        .mismatch(&array.index, &rows.index, &input.expr.span)
                        .into()),
                    _ => Ok(value.clone()),
                };
                let shares: SmallVec<[Value; 4]> = inputs
                    .iter()
                    .zip(&form.inputs)
                    .map(share)
                    .collect::<Lowered<_>>()?;
                keys.push(rows.index.key(at));
                let lowered = this.statements(form, term, keys, &row, &shares);
                lowered.map_err(|stop| {
                    stop.within(&term.span, || {
                        format!("at {}", this.describe(&this.member(&rows.index, at)))
                    })
                })?;
                keys.pop();
                Ok(true)
            },
        )?;
        Ok(())
    }

    fn statement(
        &mut self,
        form: &Form,
        term: &mut Term,
        keys: &[i64],
        left: &Value,
        inputs: &[Value],
    ) -> Lowered<()> {
        let (declared, family) = (form.declared, form.family);
        let along = self.along(form, term, left)?;
        let mut x = self.cells_of(left, &declared.left.span)?;
        for node in &mut x {
            // So that a replicate can replace it.
            if let Some(number) = self.graph().as_constant(*node) {
                *node = self.graph().leaf(Stage::Data, number);
            }
            if declared.role == Role::Observe && self.graph().varies(*node) {
                return Err(crate::check::Purpose::Observation
                    .depends_on_parameter(&declared.left.span)
                    .into());
            }
        }
        let count = family.forms()[form.form].len();
        let arguments = inputs
            .iter()
            .zip(&form.inputs[..count])
            .map(|(value, input)| self.argument(family, input, value, along));
        let arguments: SmallVec<[Nodes; 3]> = arguments.collect::<Lowered<_>>()?;
        let limits = match &declared.truncation {
            Some(limits) => Some([
                self.node(&inputs[count], &limits.lower.span)?,
                self.node(&inputs[count + 1], &limits.upper.span)?,
            ]),
            None => None,
        };
        let weight = self.weight(term, declared.weight.as_ref().zip(inputs.last()))?;

        if form.inputs.iter().any(|input| input.rank == 2) {
            // The matrix is factorised.
            self.verify_room(
                Work::operations((x.len() as f64).powi(3) / 3.0),
                &declared.left.span,
            )?;
        }
        self.graph().origin = declared.distribution.id;
        let (mut value, canonical) = self.density(form, &x, &arguments, limits);
        if declared.role == Role::Observe {
            self.verify_observation(form, left, &x, &canonical, limits)?;
        }
        let bounded = declared.role != Role::Observe
            && weight > 0.0
            && self.narrow_bounds(form, &x, &arguments, limits);
        if let Some([lower, upper]) = limits.filter(|limits| {
            !bounded
                && limits
                    .iter()
                    .chain(&x)
                    .any(|&node| self.graph().varies(node))
        }) {
            let [x, lower, upper, density] =
                [x[0], lower, upper, value].map(|node| self.builder.expr(node));
            value = (lower.less_or_equal(x) * x.less_or_equal(upper))
                .select(density, f64::INFINITY)
                .node;
        }
        let width = x.len() as u32;
        x.extend(canonical.into_iter().chain(limits.into_iter().flatten()));
        let omitted =
            weight == 0.0 || (declared.role == Role::Observe && self.is_omitted(term, keys));
        term.statements.push(Statement {
            nodes: x,
            width,
            value,
            weight,
            truncated: limits.is_some(),
            omitted,
        });
        term.cells.push(keys);
        Ok(())
    }

    /// The negative log density, and the family's canonical arguments.
    fn density(
        &self,
        form: &Form,
        x: &Nodes,
        arguments: &[Nodes],
        limits: Option<[Node; 2]>,
    ) -> (Node, Nodes) {
        let exprs = |nodes: &Nodes| -> Exprs {
            nodes.iter().map(|&node| self.builder.expr(node)).collect()
        };
        let given: SmallVec<[Exprs; 3]> = arguments.iter().map(exprs).collect();
        let given: SmallVec<[&[_]; 3]> = given.iter().map(|each| &each[..]).collect();
        let canonical = form.family.canonical(form.form, &given);
        let mut value = form.family.negative_log_density(&exprs(x), &canonical);
        if let Some(limits) = limits {
            let finite = |node| {
                Some(self.builder.expr(node))
                    .filter(|limit| !limit.as_constant().is_some_and(f64::is_infinite))
            };
            let [lower, upper] = limits.map(finite);
            value = value + form.family.log_mass_between(&canonical, lower, upper);
        }
        (value.node, canonical.iter().map(|each| each.node).collect())
    }

    /// The slice that a multivariate left side runs along.
    fn along<'v>(
        &mut self,
        form: &Form,
        term: &mut Term,
        left: &'v Value,
    ) -> Lowered<Option<&'v Array>> {
        if form.family.rank() == 0 {
            return Ok(None);
        }
        let span = &form.declared.left.span;
        let Value::Array(slice) = left else {
            let error = Diagnostic::error(
                "not_a_slice",
                "this distribution is of a slice, but the left side is one value",
            );
            return Err(error
                .at(span, "")
                .help("take a whole dimension with `:`, as in `aged[y, :]`")
                .into());
        };
        if slice.len() == 0 {
            return Err(
                Diagnostic::error("not_a_slice", "the left side has no cells")
                    .at(span, "")
                    .help("leave this statement out with `where`")
                    .into(),
            );
        }
        term.along.get_or_insert_with(|| {
            (
                self.axis(slice.index.dimension, "index"),
                slice.index.iter().collect(),
            )
        });
        Ok(Some(slice))
    }

    fn cells_of(&mut self, value: &Value, span: &Span) -> Lowered<Nodes> {
        let Value::Array(array) = value else {
            return Ok(Nodes::from_elem(self.node(value, span)?, 1));
        };
        self.count_evaluations(array.len());
        let mut nodes = Nodes::new();
        for at in 0..array.len() {
            nodes.extend(self.cells_of(&array.get(at), span)?);
        }
        Ok(nodes)
    }

    fn argument(
        &mut self,
        family: Family,
        input: &Input,
        value: &Value,
        along: Option<&Array>,
    ) -> Lowered<Nodes> {
        let span = &input.expr.span;
        let nodes = match (along.filter(|_| input.rank > 0), value) {
            (None, _) => Nodes::from_elem(self.node(value, span)?, 1),
            (Some(along), Value::Array(array)) if value.rank() == input.rank => {
                // The rows and columns of a matrix may be two dimensions with the same members.
                let fits = |index: &super::value::Index| {
                    index.matches(&along.index)
                        || (input.rank == 2 && index.iter().eq(along.index.iter()))
                };
                let rows = array.values().into_iter().filter_map(|row| {
                    if let Value::Array(row) = row {
                        Some(row.index.clone())
                    } else {
                        None
                    }
                });
                if let Some(index) = [array.index.clone()]
                    .into_iter()
                    .chain(rows)
                    .find(|index| !fits(index))
                {
                    return Err(self.mismatch(&index, &along.index, span).into());
                }
                self.cells_of(value, span)?
            }
            (Some(along), _) if input.rank == 1 && value.rank() == 0 => {
                Nodes::from_elem(self.node(value, span)?, along.len())
            }
            (Some(along), _) => {
                let wanted = if input.rank == 1 {
                    "a slice"
                } else {
                    "a matrix"
                };
                let message = format!(
                    "`{}` must be {wanted} over {}",
                    input.name,
                    self.describe_index(&along.index)
                );
                return Err(Diagnostic::error("slice_mismatch", message)
                    .at(span, "")
                    .help("write a slice as `p[y, :]` and a matrix as `v[:, :]`")
                    .into());
            }
        };
        let graph = self.builder.graph();
        let values: SmallVec<[f64; 4]> = nodes.iter().map(|&node| graph.value(node)).collect();
        let varies = nodes.iter().any(|&node| graph.varies(node));
        // A NaN that comes from the start values is traced to its cause later, by the model.
        if varies && values.iter().any(|value| !value.is_finite()) {
            return Ok(nodes);
        }
        family.check_argument(input.name, &values).map_err(
            |Violation {
                 requirement,
                 fix,
                 cell,
             }| {
                let (subject, when) = (
                    if values.len() > 1 { "a cell of " } else { "" },
                    if varies { " at the start values" } else { "" },
                );
                let (causes, label) = self.causes(nodes[cell]);
                // Rounded, 1.0000001 would seem to meet a requirement of at most 1.
                let shown = Some(brief(values[cell]))
                    .filter(|shown| shown.contains(['.', 'e']))
                    .unwrap_or_else(|| values[cell].to_string());
                let message = format!(
                    "{subject}`{}` is {shown}{when}, but {requirement}{causes}",
                    input.name
                );
                Diagnostic::error("bad_argument", message)
                    .at(span, label)
                    .help(fix)
            },
        )?;
        Ok(nodes)
    }

    fn is_omitted(&self, term: &Term, keys: &[i64]) -> bool {
        let at_member =
            |cells: &Cells, (dimension, members): &(String, Vec<_>)| {
                cells.axes.iter().zip(keys).any(|(axis, &key)| {
                    axis.name == *dimension && members.contains(&axis.member(key))
                })
            };
        let mut omissions = self
            .options
            .omit
            .iter()
            .filter(|each| each.term.as_ref().is_none_or(|name| *name == term.name));
        omissions.any(|omission| omission.at.iter().all(|at| at_member(&term.cells, at)))
    }
}

/// If every cell is missing: how many statements of this rank that makes.
fn all_missing(value: &Value, rank: usize) -> Option<usize> {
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
