//! Terms of the objective, and constraints. Their sides are evaluated here; `statement` makes the
//! densities of a `~`, with `gaussian` for the multivariate normal, `mixture` for choices among members, and `series` for walks and autoregressions.
//! `support` holds a left side to the distribution's support.

mod brackets;
mod gaussian;
mod mixture;
mod series;
mod statement;
mod support;

use smallvec::SmallVec;

use super::Lowerer;
use super::stop::{Lowered, Stop, refuse};
use super::value::{KeyList, Value};
use crate::check::Binding;
use crate::diagnostic::{Diagnostic, Span};
use crate::distribution::Family;
use crate::model::{Cells, Constraint, Quantity, Statement, Term, TermKind};
use crate::syntax::{self, Argument, BinaryOp, Expr, ExprId, ExprKind, Heading, Role, description};
use brackets::{RoundBracket, round_brackets};
use gaussian::Gaussians;
use statement::{Form, Input, Statements, all_missing, weight_of};

type VisitCell<'v, 'a> = dyn FnMut(&mut Lowerer<'a>, &mut Term, &mut KeyList) -> Lowered<()> + 'v;

/// The argument of a distribution that has this name.
fn argument<'e>(call: &'e Expr, name: &str) -> Option<&'e Expr> {
    let ExprKind::Call(_, arguments) = &call.kind else {
        return None;
    };
    let is_named =
        |argument: &&Argument| argument.name.as_ref().is_some_and(|each| each.text == name);
    arguments
        .iter()
        .find(is_named)
        .map(|argument| &argument.value)
}

impl<'a> Lowerer<'a> {
    pub fn term(&mut self, declared: &syntax::Term, span: &Span) -> Lowered<()> {
        let term = self.with_brackets(declared, span)?;
        self.finish_term(term, declared.distribution.id);
        Ok(())
    }

    /// The sum over the cells that are present. It is missing if they all are.
    pub fn log_density(&mut self, declared: &syntax::Term, span: &Span) -> Lowered<Value> {
        let term = self.with_brackets(declared, span)?;
        if term.statements.is_empty() && term.skipped > 0 {
            let mut left = self.evaluate(&declared.left)?;
            while let Value::Array(array) = left {
                left = array.get(0);
            }
            return Ok(left);
        }
        let builder = &self.values.builder;
        let total = -builder.sum(term.statements.iter().map(|each| builder.expr(each.value)));
        Ok(self.values.value_of(total.node))
    }

    /// A count's round brackets are known to exclude a limit only once its statements are seen.
    fn with_brackets(&mut self, declared: &syntax::Term, span: &Span) -> Lowered<Term> {
        let mut form = self.form(declared)?;
        let mut term = self.statements(&form, span)?;
        if let Some(written) = &declared.truncation {
            let brackets = round_brackets(self.values.graph(), &term, written);
            let warning = brackets::warning(written, brackets);
            self.assembly.warnings.extend(warning);
            form.excluded = brackets.map(|each| each == Some(RoundBracket::Excludes));
            if form.excluded.contains(&true) {
                term = self.statements(&form, span)?;
            }
        }
        Ok(term)
    }

    fn statements(&mut self, form: &Form, span: &Span) -> Lowered<Term> {
        let declared = form.declared;
        let kind = match declared.role {
            Role::Observe => TermKind::Observe,
            Role::Process => TermKind::Process,
            Role::Prior => TermKind::Prior,
            Role::Density => TermKind::Penalty,
        };
        let mut term = self.new_term(&declared.heading, kind, span);
        term.family = Some(form.family);
        let mut gaussians = Gaussians::default();
        if !declared.named && self.checked.has_named_term(&term.name) {
            term.name = format!("{}_{}", kind.keyword(), term.name);
        }
        self.each_cell(&declared.heading, &mut term, &mut |this, term, keys| {
            let mut left = this.evaluate(&declared.left)?;
            // The right side of a missing observation need not make sense.
            if let Some(count) = all_missing(&left, form.family.rank()) {
                term.skipped += count;
                return Ok(());
            }
            let mut inputs = SmallVec::<[Value; 4]>::new();
            if let Binding::Series(series) = this.checked.binding(&declared.distribution) {
                inputs.extend(this.conditionals(series, declared, &left)?);
            }
            for input in &form.inputs[inputs.len()..] {
                inputs.push(if input.rank == 2 && form.family.is_gaussian_vector() {
                    this.evaluate_sparse(input.expr)?
                } else {
                    this.evaluate(input.expr)?
                });
            }
            if let Some((cell, offset)) = this.offset(declared)?
                && form.family.has_location()
                && declared.truncation.is_none()
            {
                inputs[0] = this.values.binary(
                    BinaryOp::Subtract,
                    &inputs[0],
                    &offset,
                    [&form.inputs[0].expr.span, &declared.left.span],
                )?;
                left = cell;
            }
            let mut statements = Statements {
                form,
                term,
                options: this.options,
                values: &mut this.values,
                unknowns: &mut this.unknowns,
                gaussians: &mut gaussians,
            };
            statements.add(keys, &left, &inputs)
        })?;
        Ok(term)
    }

    /// If the left side of a `process` adds something to its unknown: the two of them.
    fn offset(&mut self, declared: &syntax::Term) -> Lowered<Option<(Value, Value)>> {
        let left = &declared.left;
        let is_sum = declared.role == Role::Process
            && matches!(left.kind, ExprKind::Binary(..) | ExprKind::Negate(_));
        let Some((subject, _)) = is_sum.then(|| self.checked.subject(left)).flatten() else {
            return Ok(None);
        };
        let (cell, mut offset) = (self.evaluate(subject)?, Value::Number(0.0));
        for (is_added, summand) in left
            .summands()
            .into_iter()
            .filter(|each| each.1.id != subject.id)
        {
            let (value, op) = (
                self.evaluate(summand)?,
                if is_added {
                    BinaryOp::Add
                } else {
                    BinaryOp::Subtract
                },
            );
            offset = self
                .values
                .binary(op, &offset, &value, [&left.span, &summand.span])?;
        }
        let verified = self.values.zip(&cell, &offset, &left.span, &|values, cell, offset| {
            const LONGEST_SEARCH: usize = 2000;
            let (cell, offset) = (values.node(cell, &left.span)?, values.node(offset, &left.span)?);
            if values.graph().depends_on(&[offset], &[cell], LONGEST_SEARCH) == Some(true) {
                let message = format!("what is added to `{}` depends on it, so this density would lack a Jacobian", subject.span.text());
                return refuse("not_an_unknown", message, &left.span, "put that cell alone on the left, and the rest in the distribution");
            }
            Ok(Value::Nothing)
        })?;
        if verified.rank() > cell.rank() {
            let message = format!(
                "`{}` is one value, but a slice is added to it",
                subject.span.text()
            );
            return refuse(
                "slice_mismatch",
                message,
                &left.span,
                "give each cell one density",
            );
        }
        Ok(Some((cell, offset)))
    }

    fn form<'d>(&mut self, declared: &'d syntax::Term) -> Lowered<Form<'d>> {
        let given = |name: &str| argument(&declared.distribution, name);
        let (mut family, form) = match self.checked.binding(&declared.distribution) {
            Binding::Distribution(family, form) => (family, form),
            Binding::Series(_) => (Family::Normal, 0),
            _ => return Err(Stop::Reported),
        };
        if let Some((option, choices)) = family.option()
            && let Some(expr) = given(option)
        {
            let value = self.evaluate(expr)?;
            let dimensions = &self.values.dimensions;
            let text = dimensions.text_of(&value).unwrap_or_default();
            let Some(choice) = choices.iter().position(|choice| *choice == text) else {
                let message = format!("`{option}` cannot be {}", dimensions.describe(&value));
                let error = Diagnostic::error("bad_option", message).at(&expr.span, "");
                let fix = format!("it is one of \"{}\"", choices.join("\", \""));
                return Err(error.suggest(&text, choices.iter().copied(), fix).into());
            };
            family = family.with_option(choice);
        }
        let argument = |&name: &&'static str| Input {
            name,
            // A series has its mean and sd worked out, whatever it was given.
            expr: given(name).unwrap_or(&declared.distribution),
            rank: family.argument_rank(name),
        };
        let mut inputs: Vec<_> = family.forms()[form].iter().map(argument).collect();
        let components = self.components(family, &declared.distribution, &mut inputs);
        let arguments = inputs.len();
        inputs.extend(declared.limits().chain(&declared.weight).map(|expr| Input {
            name: "",
            expr,
            rank: 0,
        }));
        Ok(Form {
            declared,
            family,
            form,
            components,
            inputs,
            arguments,
            excluded: [false; 2],
        })
    }

    pub fn penalty(
        &mut self,
        heading: &Heading,
        expr: &Expr,
        weight: Option<&Expr>,
        span: &Span,
    ) -> Lowered<()> {
        let mut term = self.new_term(heading, TermKind::Penalty, span);
        self.each_cell(heading, &mut term, &mut |this, term, keys| {
            let value = this.evaluate(expr)?;
            let value = this.values.node(&value, &expr.span)?;
            let written = weight.map(|weight| this.evaluate(weight)).transpose()?;
            let written = weight.zip(written.as_ref());
            let weight = weight_of(&mut this.values, this.options, term, written)?;
            let (nodes, omitted) = (Default::default(), weight == 0.0);
            term.statements.push(Statement {
                nodes,
                width: 0,
                value,
                weight,
                truncated: false,
                censored: false,
                omitted,
            });
            term.cells.push(keys);
            Ok(())
        })?;
        self.finish_term(term, expr.id);
        Ok(())
    }

    pub fn constraint(&mut self, heading: &Heading, comparison: &Expr, span: &Span) -> Lowered<()> {
        let ExprKind::Binary(op, sides) = &comparison.kind else {
            return Err(Stop::Reported);
        };
        let [larger, smaller] = match op {
            BinaryOp::Less | BinaryOp::LessOrEqual => [&sides[1], &sides[0]],
            _ => [&sides[0], &sides[1]],
        };
        let mut term = self.new_term(heading, TermKind::Penalty, span);
        let mut quantity = Quantity {
            name: term.name.clone(),
            description: term.description.clone(),
            span: term.span.clone(),
            cells: Cells::default(),
            nodes: Vec::new(),
        };
        self.each_cell(heading, &mut term, &mut |this, term, keys| {
            let (a, b) = (this.evaluate(larger)?, this.evaluate(smaller)?);
            this.values.graph().origin = comparison.id;
            let spans = [&larger.span, &smaller.span];
            let slack = this.values.binary(BinaryOp::Subtract, &a, &b, spans)?;
            match this.values.known(&slack) {
                Some(slack) if slack == 0.0 || (slack > 0.0 && *op != BinaryOp::Equal) => Ok(()),
                Some(_) => {
                    let fix =
                        "check the data and the fixed values, or leave this cell out with `where`";
                    let message = "this constraint fails, and no free parameter can mend it";
                    refuse("impossible_constraint", message, &comparison.span, fix)
                }
                None => {
                    if quantity.nodes.is_empty() {
                        quantity.cells = Cells::new(term.cells.axes.clone());
                    }
                    this.values.list_cells(&slack, keys, &mut quantity, true)
                }
            }
        })?;
        self.assembly.constraints.push(Constraint {
            quantity,
            equality: *op == BinaryOp::Equal,
        });
        Ok(())
    }

    fn new_term(&mut self, heading: &Heading, kind: TermKind, span: &Span) -> Term {
        Term {
            name: heading.name.text.clone(),
            description: description(span),
            span: heading.name.span.clone(),
            kind,
            family: None,
            value: self.values.graph().constant(0.0),
            cells: Cells::default(),
            statements: Vec::new(),
            along: None,
            other_members: Default::default(),
            skipped: 0,
        }
    }

    /// Visits each cell of a term's heading, with its subscripts in scope.
    fn each_cell(
        &mut self,
        heading: &Heading,
        term: &mut Term,
        visit: &mut VisitCell<'_, 'a>,
    ) -> Lowered<()> {
        let layout = self.layout(heading)?;
        let (frame, span) = (self.frames.locals.len(), &heading.name.span);
        term.cells = Cells::new(layout.cells.axes.clone());
        // Under a cap on memory, a term that is too large should live to be refused.
        term.statements.try_reserve_exact(layout.count).ok();
        for cell in 0..layout.count {
            self.values.count_member(span)?;
            self.bind_cell(&layout, cell);
            let mut keys = KeyList::from_slice(layout.cells.keys(cell));
            let visited = visit(self, term, &mut keys);
            visited.map_err(|stop| stop.in_cell(&heading.name, &layout.cells, cell))?;
            self.frames.locals.truncate(frame);
        }
        Ok(())
    }

    fn finish_term(&mut self, mut term: Term, origin: ExprId) {
        self.values.graph().origin = origin;
        let counted = || term.statements.iter().filter(|each| !each.omitted);
        let common = counted()
            .next()
            .map(|first| first.weight)
            .filter(|&weight| counted().all(|each| each.weight == weight));
        let weighted = counted().map(|each| {
            self.values.builder.expr(each.value) * if common.is_some() { 1.0 } else { each.weight }
        });
        term.value = (self.values.builder.sum(weighted) * common.unwrap_or(1.0)).node;
        if term.statements.is_empty() && self.options.last_time.is_none() {
            let message = format!("`{}` adds nothing to the objective", term.name);
            let fix = match term.skipped {
                0 => "its ranges or its `where` leave nothing",
                _ => "all its data are missing",
            };
            let warning = Diagnostic::warning("empty_term", message).at(&term.span, "");
            self.assembly.warnings.push(warning.help(fix));
        }
        self.assembly.terms.push(term);
    }
}
