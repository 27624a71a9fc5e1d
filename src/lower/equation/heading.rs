//! The cells that the binders of a heading give.

use std::ops::Range;
use std::rc::Rc;
use std::sync::Arc;

use crate::check::Binding;
use crate::diagnostic::Span;
use crate::lower::Lowerer;
use crate::lower::budget::verify_cells;
use crate::lower::lint::misreading::list_order;
use crate::lower::stop::{Lowered, refuse};
use crate::lower::value::{Found, Index, Layout, Value};
use crate::model::Axis;
use crate::syntax::{Binder, Expr, Heading};

impl Lowerer<'_> {
    pub fn layout(&mut self, heading: &Heading) -> Lowered<Rc<Layout>> {
        let (binders, span) = (&heading.binders, &heading.name.span);
        if let Some(extents) = self.plain_extents(binders) {
            let axes = self.axes(binders, &extents);
            return Layout::full(extents, axes, span);
        }
        let mut found = Found {
            sets: vec![None; binders.len()],
            keys: Vec::new(),
            count: 0,
            regular: true,
        };
        self.find_cells(binders, &mut found, span, 1.0)?;
        Layout::of(found, |extents| self.axes(binders, extents), span)
    }

    pub fn axes(&self, binders: &[Binder], extents: &[Index]) -> Vec<Arc<Axis>> {
        let axis = |(binder, extent): (&Binder, &Index)| {
            let name = binder.name.as_ref().map_or("index", |name| &name.text);
            self.values.dimensions.axis(extent.dimension, name)
        };
        binders.iter().zip(extents).map(axis).collect()
    }

    fn find_cells(
        &mut self,
        binders: &[Binder],
        found: &mut Found,
        span: &Span,
        outer_cells: f64,
    ) -> Lowered<bool> {
        let rank = found.sets.len();
        let Some((binder, inner)) = binders.split_first() else {
            let keys = (1..=rank).rev().map(|back| self.frames.bound_key(back));
            found.keys.extend(keys);
            found.count += 1;
            return verify_cells(found.count as f64, span).map(|()| true);
        };
        let set = self.set(&binder.set)?;
        let cells = outer_cells * set.len() as f64;
        verify_cells(cells, span)?;
        let first = found.sets[rank - binders.len()].get_or_insert_with(|| set.clone());
        if first.dimension != set.dimension {
            let fix = "run over a dimension, and choose its members with `where`";
            let message = "these labels differ from row to row";
            return refuse("bad_members", message, &binder.set.span, fix);
        }
        found.regular &= first.matches(&set);
        self.each_member(binder, &set, &mut |this| {
            this.find_cells(inner, found, span, cells)
        })
    }

    /// Whether an expression mentions any of these binders of its heading.
    pub fn mentions_binder(&self, expr: &Expr, binders: Range<usize>) -> bool {
        let mut found = matches!(self.checked.binding(expr), Binding::Local(place) if binders.contains(&(place as usize)));
        expr.kind
            .for_each_child(|child| found |= self.mentions_binder(child, binders.clone()));
        found
    }

    /// Puts the subscripts of a cell in scope.
    pub fn bind_cell(&mut self, layout: &Layout, cell: usize) {
        for (extent, &key) in layout.extents.iter().zip(layout.cells.keys(cell)) {
            let member = self.values.dimensions.member_at(extent.dimension, key);
            self.frames.locals.push(member);
        }
    }

    /// A cell's share of a value given for the whole array.
    pub fn share_of(
        &mut self,
        value: Value,
        layout: &Layout,
        cell: usize,
        span: &Span,
    ) -> Lowered<Value> {
        if cell == 0 {
            self.assembly.warnings.extend(list_order(
                &value,
                layout,
                &self.values.dimensions,
                span,
            ));
        }
        let is_peel = self.options.last_time.is_some();
        self.values.pick(value, layout, cell, is_peel, span)
    }
}
