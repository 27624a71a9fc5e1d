//! Sets, and running over them.

use std::sync::Arc;

use super::foresight::Turns;
use super::limits::verify_cells;
use super::value::{DimensionId, Index, Value};
use super::{Lowered, Lowerer, Stop};
use crate::check::{Purpose, SymbolKind};
use crate::diagnostic::Diagnostic;
use crate::model::Axis;
use crate::syntax::{BinaryOp, Binder, Expr, ExprKind};

/// Whether to go on to the next member.
pub type Visit<'v, 'a> = dyn FnMut(&mut Lowerer<'a>) -> Lowered<bool> + 'v;

impl<'a> Lowerer<'a> {
    pub(super) fn set(&mut self, set: &Expr) -> Lowered<Index> {
        if let Some(symbol) = self.checked.symbol(set, SymbolKind::Dimension) {
            let dimension = self.dimension_of(symbol)?;
            return Ok(self.dimensions[dimension as usize].index.clone());
        }
        match &set.kind {
            ExprKind::Binary(BinaryOp::Range, ends) => {
                let (first, last) = (
                    self.whole(&ends[0], Purpose::Range)?,
                    self.whole(&ends[1], Purpose::Range)?,
                );
                self.foresight.steer((last - first) as u64);
                Ok(Index::run(None, first, (last - first + 1).max(0) as usize))
            }
            ExprKind::List(members) => self.listed_set(set, members),
            _ => Err(Stop::Reported),
        }
    }

    pub(super) fn whole(&mut self, expr: &Expr, purpose: Purpose) -> Lowered<i64> {
        let value = self.evaluate(expr)?;
        self.integer(&value, &expr.span, purpose)
    }

    fn listed_set(&mut self, set: &Expr, members: &[Expr]) -> Lowered<Index> {
        let (mut keys, mut labels) = (Vec::new(), Vec::new());
        let mut seen = rustc_hash::FxHashSet::default();
        for member in members {
            let value = self.evaluate(member)?;
            let new = match self.text_of(&value) {
                Some(label) => {
                    labels.push(label.to_owned());
                    seen.insert(label.to_owned())
                }
                None => {
                    keys.push(self.integer(&value, &member.span, Purpose::Range)?);
                    seen.insert(keys[keys.len() - 1].to_string())
                }
            };
            let (message, fix) = match (new, keys.is_empty() || labels.is_empty()) {
                (true, true) => continue,
                (false, _) => ("this member is listed twice", "remove one"),
                (_, false) => (
                    "this list mixes numbers and labels",
                    "put every member in quotes, or none",
                ),
            };
            return Err(Diagnostic::error("bad_members", message)
                .at(&member.span, "")
                .help(fix)
                .into());
        }
        if labels.is_empty() {
            return Ok(Index::of(None, &keys));
        }
        let key = (set.id, labels);
        let dimension = match self.listed.get(&key) {
            Some(&dimension) => dimension,
            None => {
                let axis = Axis {
                    labels: Some(key.1.clone()),
                    ..Axis::default()
                };
                let dimension = self.add_dimension(axis, false);
                *self.listed.entry(key).or_insert(dimension)
            }
        };
        Ok(self.dimensions[dimension as usize].index.clone())
    }

    pub(super) fn labels(&self, dimension: Option<DimensionId>) -> Option<&[String]> {
        self.dimensions[dimension? as usize].axis.labels.as_deref()
    }

    pub(super) fn text_of<'v>(&'v self, value: &'v Value) -> Option<&'v str> {
        match value {
            Value::Label(dimension, key) => Some(&self.labels(Some(*dimension))?[*key as usize]),
            Value::Text(text) => Some(text),
            _ => None,
        }
    }

    #[inline]
    pub(super) fn member(&self, index: &Index, position: usize) -> Value {
        self.member_at(index.dimension, index.key(position))
    }

    #[inline]
    pub(super) fn member_at(&self, dimension: Option<DimensionId>, key: i64) -> Value {
        match dimension.filter(|_| self.labels(dimension).is_some()) {
            Some(dimension) => Value::Label(dimension, key as u32),
            None => Value::Number(key as f64),
        }
    }

    /// What results call a subscript: its dimension, or else `name`.
    pub(super) fn axis(&self, dimension: Option<DimensionId>, name: &str) -> Arc<Axis> {
        match dimension.map(|id| &self.dimensions[id as usize]) {
            Some(dimension) if dimension.declared => Arc::clone(&dimension.axis),
            _ => Arc::new(Axis {
                name: name.to_owned(),
                labels: self.labels(dimension).map(<[_]>::to_vec),
                ..Axis::default()
            }),
        }
    }

    /// Visits each combination of members, with the binders in scope. False if a visit ended it early.
    pub(super) fn each(
        &mut self,
        binders: &[Binder],
        turns: Turns,
        visit: &mut Visit<'_, 'a>,
    ) -> Lowered<bool> {
        let Some((binder, inner)) = binders.split_first() else {
            return visit(self);
        };
        let set = self.set(&binder.set)?;
        self.each_member(binder, &set, turns, &mut |this| {
            this.each(inner, turns, visit)
        })
    }

    pub(super) fn each_member(
        &mut self,
        binder: &Binder,
        set: &Index,
        turns: Turns,
        visit: &mut Visit<'_, 'a>,
    ) -> Lowered<bool> {
        let slot = self.locals.len();
        self.run_turns(set.len(), turns, &binder.set.span, &mut |this, position| {
            this.locals.push(this.member(set, position));
            let visited = this.passes(binder).and_then(|passes| match passes {
                true => visit(this),
                false => Ok(true),
            });
            this.pop_locals(slot);
            visited.map_err(|stop| {
                let span = binder
                    .name
                    .as_ref()
                    .map_or(&binder.set.span, |name| &name.span);
                stop.within(span, || {
                    format!("at {}", this.describe(&this.member(set, position)))
                })
            })
        })
    }

    #[inline]
    fn passes(&mut self, binder: &Binder) -> Lowered<bool> {
        let Some(filter) = &binder.filter else {
            return Ok(true);
        };
        let value = self.evaluate(filter)?;
        self.decide(&value, &filter.span)?
            .ok_or_else(|| Purpose::Filter.depends_on_parameter(&filter.span).into())
    }

    /// The key of the binder that is `back` places from the top of the locals.
    pub(super) fn bound_key(&self, back: usize) -> i64 {
        match self.locals[self.locals.len() - back] {
            Value::Label(_, key) => key.into(),
            Value::Number(number) => number as i64,
            _ => 0,
        }
    }

    /// Makes up the cells of a slice that a skim left out, so that it has its full length.
    pub(super) fn fill_skipped(&self, cells: &mut Vec<Value>, index: &Index) {
        if self.foresight.is_skimming() {
            cells.resize(index.len(), cells.last().cloned().unwrap_or_default());
        }
    }

    /// The array with a cell for each combination of members.
    pub(super) fn build(
        &mut self,
        binders: &[Binder],
        body: &Expr,
        outer_cells: f64,
    ) -> Lowered<Value> {
        let Some((binder, inner)) = binders.split_first() else {
            let value = self.evaluate(body)?;
            return Ok(self.copy(value));
        };
        let mut index = self.set(&binder.set)?;
        let cells_so_far = outer_cells * index.len() as f64;
        verify_cells(cells_so_far, &binder.set.span)?;
        let (mut keys, mut cells) = (Vec::new(), Vec::with_capacity(index.len()));
        self.each_member(binder, &index, Turns::Independent, &mut |this| {
            keys.extend(binder.filter.as_ref().map(|_| this.bound_key(1)));
            cells.push(this.build(inner, body, cells_so_far)?);
            Ok(true)
        })?;
        if binder.filter.is_none() {
            self.fill_skipped(&mut cells, &index);
        }
        if cells.len() < index.len() {
            index = Index::of(index.dimension, &keys);
        }
        Ok(self.array(index, cells))
    }
}
