//! Terms of the objective, and constraints. Their sides are evaluated here; `statement` makes the
//! densities of a `~`, and `support` holds its left side to the distribution's support.

mod brackets;
mod statement;
mod support;

use smallvec::SmallVec;

use super::Lowerer;
use super::stop::{Lowered, Stop, refuse};
use super::value::{KeyList, Value};
use crate::check::Binding;
use crate::diagnostic::{Diagnostic, Span};
use crate::model::{Cells, Constraint, Quantity, Statement, Term, TermKind};
use crate::syntax::{self, Argument, BinaryOp, Expr, ExprId, ExprKind, Heading, Role, description};
use brackets::{RoundBracket, round_brackets};
use statement::{Form, Input, Statements, all_missing, weight_of};

type VisitCell<'v, 'a> = dyn FnMut(&mut Lowerer<'a>, &mut Term, &mut KeyList) -> Lowered<()> + 'v;

impl<'a> Lowerer<'a> {
    pub fn term(&mut self, declared: &'a syntax::Term, span: &Span) -> Lowered<()> {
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
        self.finish_term(term, declared.distribution.id);
        Ok(())
    }

    fn statements(&mut self, form: &Form<'a>, span: &Span) -> Lowered<Term> {
        let declared = form.declared;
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
            let mut statements = Statements {
                form,
                term,
                options: this.options,
                values: &mut this.values,
                unknowns: &mut this.unknowns,
            };
            statements.add(keys, &left, &inputs)
        })?;
        Ok(term)
    }

    fn form(&mut self, declared: &'a syntax::Term) -> Lowered<Form<'a>> {
        let (Binding::Distribution(mut family, form), ExprKind::Call(_, arguments)) = (
            self.checked.binding(&declared.distribution),
            &declared.distribution.kind,
        ) else {
            return Err(Stop::Reported);
        };
        let given = |name: &str| {
            let named =
                |argument: &&Argument| argument.name.as_ref().is_some_and(|each| each.text == name);
            arguments.iter().find(named).map(|argument| &argument.value)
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
        let argument = |&name: &&'static str| {
            Some(Input {
                name,
                expr: given(name)?,
                rank: family.argument_rank(name),
            })
        };
        let truncation = declared.truncation.iter();
        let limits = truncation.flat_map(|limits| [&limits.lower, &limits.upper]);
        let others = limits.chain(&declared.weight).map(|expr| Input {
            name: "",
            expr,
            rank: 0,
        });
        let arguments = family.forms()[form].iter().filter_map(argument);
        let inputs = arguments.chain(others).collect();
        Ok(Form {
            declared,
            family,
            form,
            inputs,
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
