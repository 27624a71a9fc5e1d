//! Penalties, constraints, and the sum of the terms.

use super::layout::KeyList;
use super::value::Value;
use super::{Lowered, Lowerer, Stop};
use crate::check::Purpose;
use crate::diagnostic::{Diagnostic, Span};
use crate::graph::{Node, Op};
use crate::model::{Cells, Constraint, Quantity, Statement, Term, TermKind};
use crate::syntax::{BinaryOp, Expr, ExprId, ExprKind, Heading, description};

type VisitCell<'v, 'a> = dyn FnMut(&mut Lowerer<'a>, &mut Term, &mut KeyList) -> Lowered<()> + 'v;

impl<'a> Lowerer<'a> {
    pub(super) fn new_term(&mut self, heading: &Heading, kind: TermKind, span: &Span) -> Term {
        Term {
            name: heading.name.text.clone(),
            description: description(span),
            span: heading.name.span.clone(),
            kind,
            family: None,
            value: self.graph().constant(0.0),
            cells: Cells::default(),
            statements: Vec::new(),
            along: None,
            skipped: 0,
        }
    }

    /// Visits each cell of a term's heading, with its subscripts in scope.
    pub(super) fn each_cell(
        &mut self,
        heading: &Heading,
        term: &mut Term,
        visit: &mut VisitCell<'_, 'a>,
    ) -> Lowered<()> {
        let layout = self.layout(heading)?;
        let (frame, span) = (self.locals.len(), &heading.name.span);
        term.cells = Cells::new(layout.cells.axes.clone());
        // Under a cap on memory, a term that is too large should live to be refused.
        term.statements.try_reserve_exact(layout.count).ok();
        self.run_cells(&layout.shape(), 0, span, &mut |this, cell| {
            this.bind_cell(&layout, cell);
            let visited = visit(
                this,
                term,
                &mut KeyList::from_slice(layout.cells.keys(cell)),
            );
            let name = || format!("in {}", layout.cells.name(&heading.name.text, cell));
            visited.map_err(|stop| {
                if layout.extents.is_empty() {
                    stop
                } else {
                    stop.within(span, name)
                }
            })?;
            this.locals.truncate(frame);
            Ok(true)
        })?;
        Ok(())
    }

    pub(super) fn weight(&mut self, term: &Term, written: Option<(&Expr, &Value)>) -> Lowered<f64> {
        if let Some((_, weight)) = self
            .options
            .weights
            .iter()
            .rfind(|each| each.0 == term.name)
        {
            return Ok(*weight);
        }
        let Some((expr, value)) = written else {
            return Ok(1.0);
        };
        let weight = self.number(value, &expr.span, Purpose::Weight)?;
        if !(0.0..f64::INFINITY).contains(&weight) {
            let error = Diagnostic::error("bad_weight", format!("this weight is {weight}"));
            return Err(error
                .at(&expr.span, "")
                .help("a weight is finite and not negative; 0 leaves the statement out")
                .into());
        }
        Ok(weight)
    }

    pub(super) fn finish_term(&mut self, mut term: Term, origin: ExprId) {
        self.graph().origin = origin;
        let counted = || term.statements.iter().filter(|each| !each.omitted);
        let common = counted()
            .next()
            .map(|first| first.weight)
            .filter(|&weight| counted().all(|each| each.weight == weight));
        let weighted = counted().map(|each| {
            self.builder.expr(each.value) * if common.is_some() { 1.0 } else { each.weight }
        });
        term.value = (self.builder.sum(weighted) * common.unwrap_or(1.0)).node;
        if term.statements.is_empty() && self.options.last_time.is_none() {
            let warning = Diagnostic::warning(
                "empty_term",
                format!("`{}` adds nothing to the objective", term.name),
            );
            let fix = if term.skipped > 0 {
                "all its data are missing"
            } else {
                "its ranges or its `where` leave nothing"
            };
            self.parts
                .warnings
                .push(warning.at(&term.span, "").help(fix));
        }
        self.parts.terms.push(term);
    }

    pub(super) fn penalty(
        &mut self,
        heading: &Heading,
        expr: &Expr,
        weight: Option<&Expr>,
        span: &Span,
    ) -> Lowered<()> {
        let mut term = self.new_term(heading, TermKind::Penalty, span);
        self.each_cell(heading, &mut term, &mut |this, term, keys| {
            let value = this.evaluate(expr)?;
            let value = this.node(&value, &expr.span)?;
            let written = weight.map(|weight| this.evaluate(weight)).transpose()?;
            let weight = this.weight(term, weight.zip(written.as_ref()))?;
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

    pub(super) fn constraint(
        &mut self,
        heading: &Heading,
        comparison: &Expr,
        span: &Span,
    ) -> Lowered<()> {
        let ExprKind::Binary(op, sides) = &comparison.kind else {
            return Err(Stop::Reported);
        };
        let [larger, smaller] = match op {
            BinaryOp::Less | BinaryOp::LessOrEqual => [&sides[1], &sides[0]],
            _ => [&sides[0], &sides[1]],
        };
        let mut term = self.new_term(heading, TermKind::Penalty, span);
        let (name, description, span) = (
            term.name.clone(),
            term.description.clone(),
            term.span.clone(),
        );
        let mut quantity = Quantity {
            name,
            description,
            span,
            cells: Cells::default(),
            nodes: Vec::new(),
        };
        self.each_cell(heading, &mut term, &mut |this, term, keys| {
            let (a, b) = (this.evaluate(larger)?, this.evaluate(smaller)?);
            this.graph().origin = comparison.id;
            let slack = this.binary(BinaryOp::Subtract, &a, &b, [&larger.span, &smaller.span])?;
            match this.known(&slack) {
                Some(slack) if slack == 0.0 || (slack > 0.0 && *op != BinaryOp::Equal) => Ok(()),
                Some(_) => {
                    let error = Diagnostic::error("impossible_constraint", "this constraint fails, and no free parameter can mend it");
                    Err(error.at(&comparison.span, "").help("check the data and the fixed values, or leave this cell out with `where`").into())
                }
                None => {
                    if quantity.nodes.is_empty() {
                        quantity.cells = Cells::new(term.cells.axes.clone());
                    }
                    this.list_cells(&slack, keys, &mut quantity, true)
                }
            }
        })?;
        self.parts.constraints.push(Constraint {
            quantity,
            equality: *op == BinaryOp::Equal,
        });
        Ok(())
    }

    /// The objective, and the target that allows for Jacobians.
    pub(super) fn objective(&mut self) -> (Node, Node) {
        let graph = self.builder.graph();
        let objective = graph.sum(
            self.parts
                .terms
                .iter()
                .map(|term| term.value)
                .chain(self.parts.failures.iter().copied()),
        );
        let log_jacobian = graph.sum(self.parts.log_jacobians.iter().copied());
        (
            objective,
            graph.binary(Op::Subtract, objective, log_jacobian),
        )
    }
}
