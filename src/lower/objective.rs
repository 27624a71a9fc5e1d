//! Penalties, constraints, and the sum of the terms.

use std::sync::Arc;

use rustc_hash::FxHashMap;

use super::layout::KeyList;
use super::unknown::names_cell;
use super::value::Value;
use super::{Lowered, Lowerer, Stop};
use crate::check::{Purpose, SymbolKind};
use crate::diagnostic::{Diagnostic, Span};
use crate::graph::{Node, Op};
use crate::model::{Axis, Cells, Constraint, Quantity, Statement, Term, TermKind};
use crate::syntax::{BinaryOp, DeclarationKind, Expr, ExprId, ExprKind, Heading, description};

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
        term.statements.reserve_exact(layout.count);
        self.repeat(layout.count, span)?;
        for cell in 0..layout.count {
            self.verify_size(span)?;
            self.bind_cell(&layout, cell);
            let visited = visit(
                self,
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
            self.locals.truncate(frame);
        }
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

    pub(super) fn lint_observed_twice(&mut self) {
        let observing = || {
            self.parts
                .terms
                .iter()
                .filter(|term| term.kind == TermKind::Observe)
        };
        let mut seen = vec![false; self.builder.graph().len()];
        let lefts = |term: &'_ Term| -> Vec<(usize, Node)> {
            let counted = term
                .statements
                .iter()
                .enumerate()
                .filter(|(_, statement)| !statement.omitted);
            counted
                .flat_map(|(at, statement)| statement.left().iter().map(move |&node| (at, node)))
                .collect()
        };
        for term in observing() {
            let repeated = lefts(term)
                .into_iter()
                .filter(|(_, node)| std::mem::replace(&mut seen[node.index()], true));
            let Some((at, node)) = repeated.collect::<Vec<_>>().first().copied() else {
                continue;
            };
            let earlier = observing().find_map(|other| {
                Some(other.cells.name(
                    &other.name,
                    lefts(other).iter().find(|each| each.1 == node)?.0,
                ))
            });
            let message = format!(
                "{} observes the same datum as {}",
                term.cells.name(&term.name, at),
                earlier.unwrap_or_default()
            );
            let warning = Diagnostic::warning("observed_twice", message).at(&term.span, "");
            self.parts.warnings.push(warning.help(
                "data that count twice make the standard errors too small; check the subscripts",
            ));
        }
    }

    /// A setting that matches nothing would leave a scenario equal to its base case.
    pub(super) fn verify_options(&mut self) {
        let (options, symbols) = (self.options, &self.checked.symbols);
        let named = |kind: SymbolKind| {
            symbols
                .iter()
                .filter(move |symbol| symbol.kind == kind)
                .map(|symbol| symbol.name.text.as_str())
        };
        let mut unknown = |what: &str, name: &str, known: Vec<&str>| {
            let error = Diagnostic::error(
                if what == "parameter" {
                    "bad_fix"
                } else {
                    "bad_set"
                },
                format!("the spec has no {what} `{name}`"),
            );
            let listed = if known.is_empty() {
                "it has none".to_owned()
            } else {
                format!("it has {}", known[..known.len().min(30)].join(", "))
            };
            self.errors.push(error.suggest(name, known, listed));
        };
        for (name, _) in options
            .set
            .iter()
            .filter(|(name, _)| named(SymbolKind::Constant).all(|each| each != name))
        {
            unknown("constant", name, named(SymbolKind::Constant).collect());
        }
        let files = self
            .checked
            .declarations
            .iter()
            .filter_map(|each| match &each.kind {
                DeclarationKind::DataFile(table, _) => Some(table.file.text.as_str()),
                _ => None,
            });
        for (name, _) in options
            .files
            .iter()
            .filter(|(name, _)| files.clone().all(|each| each != name))
        {
            unknown("data file", name, files.clone().collect());
        }
        if self.progress.contains(&super::Progress::Failed) {
            return;
        }
        let quantities = || self.parts.unknowns.iter().map(|each| &each.quantity);
        for (target, _) in &options.fix {
            if !quantities().any(|each| {
                (0..each.nodes.len()).any(|cell| names_cell(target, &each.name, &each.cells, cell))
            }) {
                let mut cells: Vec<String> = quantities().map(|each| each.name.clone()).collect();
                if let Some(array) =
                    quantities().find(|each| target.split('[').next() == Some(&each.name))
                {
                    cells = (0..array.nodes.len())
                        .map(|cell| array.cell_name(cell).replace('"', ""))
                        .collect();
                }
                unknown(
                    "parameter",
                    target,
                    cells.iter().map(String::as_str).collect(),
                );
            }
        }
        let terms = || self.parts.terms.iter().map(|term| term.name.as_str());
        let wanted = options
            .weights
            .iter()
            .map(|each| &each.0)
            .chain(options.omit.iter().flat_map(|each| &each.term));
        for name in wanted.filter(|name| terms().all(|each| each != *name)) {
            unknown("term", name, terms().collect());
        }
        for omission in &options.omit {
            let chosen = self
                .parts
                .terms
                .iter()
                .filter(|term| omission.term.as_ref().is_none_or(|name| *name == term.name));
            let axes: FxHashMap<&str, &Arc<Axis>> = chosen
                .flat_map(|term| &term.cells.axes)
                .map(|axis| (axis.name.as_str(), axis))
                .collect();
            for (dimension, members) in &omission.at {
                match axes.get(dimension.as_str()) {
                    None => unknown(
                        "observation over",
                        dimension,
                        axes.keys().copied().collect(),
                    ),
                    Some(axis) if !axis.keys.is_empty() && options.last_time.is_none() => {
                        let absent = members.iter().filter(|&member| {
                            axis.keys.iter().all(|&key| axis.member(key) != *member)
                        });
                        absent.for_each(|member| {
                            unknown(
                                dimension,
                                &member.to_string(),
                                axis.labels.iter().flatten().map(String::as_str).collect(),
                            )
                        });
                    }
                    Some(_) => {}
                }
            }
        }
    }
}
