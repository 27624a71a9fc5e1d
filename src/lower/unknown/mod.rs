//! Parameters and random effects. Their settings are evaluated here, and checked in `bounds` and `starts`;
//! `coordinates` makes each cell a function of the graph's inputs, by `stick_breaking` for a
//! simplex that is sampled.

mod bounds;
mod coordinates;
mod starts;
mod stick_breaking;

use std::ops::Range;
use std::rc::Rc;

use rustc_hash::FxHashMap;

use super::Lowerer;
use super::stop::{Lowered, refuse};
use super::value::{Global, Layout, Value};
use crate::check::{Purpose, SymbolId};
use crate::graph::Node;
use crate::model::{Bound, Parameterisation, Shape, UnknownCell};
use crate::syntax::{self, Expr, description};
use bounds::as_constraints;

pub use bounds::{ImpliedBounds, UNBOUNDED, intersect};
pub use coordinates::Unknowns;

/// An unknown while it is lowered.
pub struct Draft<'a> {
    pub declared: &'a syntax::Unknown,
    pub layout: Rc<Layout>,
    pub shape: Shape,
    /// As declared, or for REML.
    pub random: bool,
    pub cells: Vec<UnknownCell>,
    pub phases: Vec<u32>,
    pub nodes: Vec<Node>,
    pub groups: Vec<(Range<usize>, usize)>,
}

impl Draft<'_> {
    pub fn name(&self, cell: usize) -> String {
        let name = &self.declared.heading.name.text;
        self.layout.cells.name(name, cell)
    }
}

impl Lowerer<'_> {
    pub fn unknown(&mut self, symbol: SymbolId, declared: &syntax::Unknown) -> Lowered<()> {
        let (layout, name) = (self.layout(&declared.heading)?, &declared.heading.name);
        let shape = Shape::named(declared.shape.as_deref());
        let mut draft = Draft {
            declared,
            layout: Rc::clone(&layout),
            shape,
            random: declared.random || self.options.fixed_effects.contains(&name.text),
            cells: Vec::new(),
            phases: Vec::new(),
            nodes: Vec::new(),
            groups: Vec::new(),
        };
        let frame = self.frames.locals.len();
        // Whatever does not mention a binder is the same for every cell.
        let mut shared = FxHashMap::default();
        for cell in 0..layout.count {
            self.bind_cell(&layout, cell);
            let described = self.describe_cell(&mut draft, cell, &mut shared);
            described.map_err(|stop| match layout.count {
                1 => stop,
                _ => stop.in_cell(name, &layout.cells, cell),
            })?;
            self.frames.locals.truncate(frame);
        }
        let sets = declared.heading.binders.iter().map(|each| &each.set);
        let origin = declared.start.iter().chain(sets).next();
        self.values.graph().origin = origin.map_or(0, |expr| expr.id);
        let description = description(&self.checked.symbols[symbol].span);
        let unknown = self
            .unknowns
            .add(&mut self.values.builder, draft, description)?;
        if shape != Shape::Free && self.options.parameterisation != Parameterisation::Declared {
            let constraints = as_constraints(&self.values.builder, unknown);
            self.assembly.constraints.extend(constraints);
        }
        let nodes = unknown.quantity.nodes.iter();
        let values = nodes.map(|&node| self.values.value_of(node)).collect();
        self.values.globals[symbol] = Global::new(layout, values);
        Ok(())
    }

    fn setting(
        &mut self,
        expr: &Expr,
        draft: &Draft,
        cell: usize,
        purpose: Purpose,
        shared: &mut FxHashMap<u32, Value>,
    ) -> Lowered<f64> {
        let value = match shared.get(&expr.id) {
            Some(value) => value.clone(),
            None => self.evaluate(expr)?,
        };
        if cell == 0 && !self.mentions_binder(expr, 0..draft.layout.extents.len()) {
            shared.insert(expr.id, value.clone());
        }
        let value = self.share_of(value, &draft.layout, cell, &expr.span)?;
        let number = self.values.number(&value, &expr.span, purpose)?;
        if number.is_nan() {
            let fix = "look for 0 / 0, or the log or root of a negative number";
            return refuse("not_finite", "this is not a number (NaN)", &expr.span, fix);
        }
        Ok(number)
    }

    fn describe_cell(
        &mut self,
        draft: &mut Draft,
        cell: usize,
        shared: &mut FxHashMap<u32, Value>,
    ) -> Lowered<()> {
        let declared = draft.declared;
        let mut setting = |expr: &Expr, purpose| self.setting(expr, draft, cell, purpose, shared);
        let mut bounds = UNBOUNDED;
        if let Some(interval) = &declared.bounds {
            let ends = [
                (&interval.lower, interval.lower_closed),
                (&interval.upper, interval.upper_closed),
            ];
            for (bound, (end, closed)) in bounds.iter_mut().zip(ends) {
                let value = setting(end, Purpose::Bound)?;
                *bound = Bound {
                    value,
                    closed: closed && value.is_finite(),
                };
            }
        }
        let mut optional = |expr: &Option<Expr>, purpose| {
            expr.as_ref().map(|expr| setting(expr, purpose)).transpose()
        };
        let start = optional(&declared.start, Purpose::Start)?;
        let phase = optional(&declared.phase, Purpose::Phase)?.unwrap_or(1.0);
        let is_fixed = declared.fixed
            || optional(&declared.fixed_where, Purpose::Filter)?.is_some_and(|holds| holds != 0.0);
        let bounds = self
            .unknowns
            .with_implied(bounds, &declared.heading.name.text, cell);
        draft.add_cell(bounds, start, phase, is_fixed, self.options)
    }
}
