//! A residual for every observed cell.

use crate::distribution::{Distribution, Family};
use crate::model::{Axis, Member, Model, Statement, Term, TermKind};

/// Small, as there may be millions: the subscripts are looked up in the term.
#[derive(Clone, Copy, Debug)]
pub struct Residual {
    /// Positions in [`Model::terms`], in that term's statements, and along the statement's left side.
    pub term: u32,
    pub statement: u32,
    pub cell: u32,
    /// Predicted, but not in the objective.
    pub omitted: bool,
    pub observed: f64,
    pub fitted: f64,
    /// Observed less fitted on the term's own scale: logs for a lognormal.
    pub raw: f64,
    /// About standard normal if the model is right. For least squares, `raw` times the root of the weight.
    pub standardised: f64,
}

impl Residual {
    /// The subscripts of the term's residuals: its own, then the one along a multivariate left side.
    pub fn axes(term: &Term) -> impl Iterator<Item = &Axis> {
        let along = term.along.iter().map(|(axis, _)| axis);
        term.cells.axes.iter().chain(along).map(|axis| &**axis)
    }

    pub fn keys<'a>(&self, term: &'a Term) -> impl Iterator<Item = i64> + use<'a> {
        let cell = self.cell as usize;
        let along = term
            .along
            .as_ref()
            .map(|(_, keys)| term.other_members.get(&self.statement).unwrap_or(keys)[cell]);
        term.cells
            .keys(self.statement as usize)
            .iter()
            .copied()
            .chain(along)
    }

    pub fn index(&self, term: &Term) -> Vec<Member> {
        let keys = Self::axes(term).zip(self.keys(term));
        keys.map(|(axis, key)| axis.member(key)).collect()
    }
}

/// The numbers in one `~` statement.
#[derive(Default)]
pub struct StatementValues {
    pub left: Vec<f64>,
    pub arguments: Vec<f64>,
    pub limits: Option<(f64, f64)>,
    pub censoring: Option<(f64, f64)>,
}

impl StatementValues {
    pub fn distribution(&self, family: Family) -> Distribution<'_> {
        Distribution {
            family,
            arguments: &self.arguments,
            limits: self.limits,
            censoring: self.censoring,
        }
    }

    /// What turns the left side of a composition into the counts of its sample.
    pub fn count_factor(&self, family: Family, statement: &Statement) -> f64 {
        let are_shares = || (self.left.iter().sum::<f64>() - 1.0).abs() < 0.02;
        match family {
            _ if statement.weight == 0.0 => 1.0,
            Family::Multinomial => statement.weight,
            Family::DirichletMultinomial if are_shares() => statement.weight,
            _ => 1.0,
        }
    }

    /// Takes them from the values of the graph's nodes.
    pub fn read(&mut self, statement: &Statement, values: &[f64]) {
        let value = |node: &crate::graph::Node| values[node.index()];
        self.left.clear();
        self.left.extend(statement.left().iter().map(value));
        self.arguments.clear();
        self.arguments
            .extend(statement.arguments().iter().map(value));
        [self.limits, self.censoring] = [statement.limits(), statement.censoring()]
            .map(|ends| ends.map(|(lower, upper)| (value(&lower), value(&upper))));
    }
}

/// In the order of the terms, from the values of the graph's nodes.
pub fn all(model: &Model, values: &[f64]) -> Vec<Residual> {
    let (mut residuals, mut numbers) = (Vec::new(), StatementValues::default());
    for (position, term) in (0..).zip(&model.terms) {
        let Some(family) = term.family.filter(|_| term.kind == TermKind::Observe) else {
            continue;
        };
        for (row, statement) in (0..).zip(&term.statements) {
            numbers.read(statement, values);
            let found = numbers.distribution(family).residuals(&numbers.left);
            let weight =
                root_weight(family, statement) * numbers.count_factor(family, statement).sqrt();
            for ((cell, found), &observed) in (0..).zip(found).zip(&numbers.left) {
                residuals.push(Residual {
                    term: position,
                    statement: row,
                    cell,
                    omitted: statement.omitted,
                    observed,
                    fitted: found.fitted,
                    raw: found.residual,
                    standardised: weight * found.standardised,
                });
            }
        }
    }
    residuals
}

/// What turns a least-squares residual into one of unit weight.
pub fn root_weight(family: Family, statement: &Statement) -> f64 {
    match family {
        Family::LeastSquares(_) if statement.weight > 0.0 => statement.weight.sqrt(),
        _ => 1.0,
    }
}
