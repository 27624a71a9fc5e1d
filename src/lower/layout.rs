//! Which cells a declared array has, and where each is kept.

use std::rc::Rc;
use std::sync::Arc;

use smallvec::SmallVec;

use super::foresight::Turns;
use super::limits::verify_cells;
use super::value::{Index, Value};
use super::{Lowered, Lowerer};
use crate::check::{Binding, SymbolKind};
use crate::diagnostic::{Diagnostic, Span};
use crate::model::{Axis, Cells};
use crate::syntax::{Binder, Expr, Heading};

pub type KeyList = SmallVec<[i64; 4]>;

#[derive(Default)]
pub struct Layout {
    /// For each subscript, every key that it takes in any cell.
    pub extents: Vec<Index>,
    pub cells: Cells,
    pub count: usize,
    /// The cell at each place in the box of the extents. Empty if the cells fill the box.
    places: Vec<u32>,
}

impl Layout {
    const ABSENT: u32 = u32::MAX;

    fn full(extents: Vec<Index>, axes: Vec<Arc<Axis>>, span: &Span) -> Lowered<Rc<Self>> {
        verify_cells(extents.iter().map(|each| each.len() as f64).product(), span)?;
        let count = extents.iter().map(Index::len).product();
        let mut keys = vec![0; count * extents.len()];
        let mut run = count;
        for (at, extent) in extents.iter().enumerate().filter(|_| count > 0) {
            run /= extent.len();
            let members = (0..extent.len())
                .cycle()
                .map(|position| extent.key(position));
            for (cells, key) in keys.chunks_mut(run * extents.len()).zip(members) {
                cells[at..]
                    .iter_mut()
                    .step_by(extents.len())
                    .for_each(|each| *each = key);
            }
        }
        Ok(Rc::new(Self {
            extents,
            cells: Cells::with_keys(axes, keys),
            count,
            places: Vec::new(),
        }))
    }

    fn place(&self, keys: &[i64]) -> Option<usize> {
        let mut extents = self.extents.iter().zip(keys);
        extents.try_fold(0, |place, (extent, &key)| {
            Some(place * extent.len() + extent.position(key)?)
        })
    }

    #[inline]
    pub fn cell(&self, keys: &[i64]) -> Option<usize> {
        self.cell_at(self.place(keys)?)
    }

    /// The cell at a place in the box of the extents.
    #[inline]
    pub fn cell_at(&self, place: usize) -> Option<usize> {
        match self.places.get(place) {
            None => Some(place),
            Some(&Self::ABSENT) => None,
            Some(&cell) => Some(cell as usize),
        }
    }

    /// The lengths of loops, one within another, that run over the cells in order.
    pub fn shape(&self) -> SmallVec<[usize; 4]> {
        match self.is_full() && self.count > 0 {
            true => self.extents.iter().map(Index::len).collect(),
            false => SmallVec::from_elem(self.count, 1),
        }
    }

    pub fn is_full(&self) -> bool {
        self.places.is_empty()
    }
}

impl Lowerer<'_> {
    /// Every combination of these members.
    pub(super) fn full_layout(&self, extents: Vec<Index>, span: &Span) -> Lowered<Rc<Layout>> {
        let axes = extents
            .iter()
            .map(|each| self.axis(each.dimension, "index"))
            .collect();
        Layout::full(extents, axes, span)
    }

    pub(super) fn layout(&mut self, heading: &Heading) -> Lowered<Rc<Layout>> {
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
        let rank = binders.len();
        let extent = |(at, set): (usize, &Option<Index>)| match set {
            Some(set) if set.dimension.is_some() || found.regular => set.clone(),
            _ => {
                let mut keys: Vec<i64> =
                    found.keys.iter().skip(at).step_by(rank).copied().collect();
                keys.sort_unstable();
                keys.dedup();
                Index::of(None, &keys)
            }
        };
        let extents: Vec<_> = found.sets.iter().enumerate().map(extent).collect();
        let cells = Cells::with_keys(self.axes(binders, &extents), found.keys);
        let size: f64 = extents.iter().map(|each| each.len() as f64).product();
        let mut layout = Layout {
            extents,
            cells,
            count: found.count,
            places: Vec::new(),
        };
        if !found.regular || size > found.count as f64 {
            verify_cells(size, span)?;
            let mut places = vec![Layout::ABSENT; size as usize];
            for cell in 0..layout.count {
                if let Some(place) = layout.place(layout.cells.keys(cell)) {
                    places[place] = cell as u32;
                }
            }
            layout.places = places;
        }
        Ok(Rc::new(layout))
    }

    fn axes(&self, binders: &[Binder], extents: &[Index]) -> Vec<Arc<Axis>> {
        let axis = |(binder, extent): (&Binder, &Index)| {
            let name = binder.name.as_ref().map_or("index", |name| &name.text);
            self.axis(extent.dimension, name)
        };
        binders.iter().zip(extents).map(axis).collect()
    }

    /// The sets of binders that have no `where` and need only dimensions and constants, if all are such and none is empty.
    pub(super) fn plain_extents(&mut self, binders: &[Binder]) -> Option<Vec<Index>> {
        let extent = |binder: &Binder| {
            let plain = binder.filter.is_none() && self.needs_only_constants(&binder.set);
            plain
                .then(|| self.set(&binder.set).ok())?
                .filter(|set| set.len() > 0)
        };
        binders.iter().map(extent).collect()
    }

    /// How many combinations of members such binders have.
    pub(super) fn plain_count(&mut self, binders: &[Binder]) -> Option<f64> {
        let extents = self.plain_extents(binders)?;
        Some(extents.iter().map(|each| each.len() as f64).product())
    }

    fn needs_only_constants(&self, expr: &Expr) -> bool {
        let mut plain = match self.checked.binding(expr) {
            Binding::Global(symbol) => matches!(
                self.checked.symbols[symbol].kind,
                SymbolKind::Dimension | SymbolKind::Constant
            ),
            Binding::Local(_) | Binding::Function(_) => false,
            _ => true,
        };
        expr.kind
            .for_each_child(|child| plain &= self.needs_only_constants(child));
        plain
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
            found
                .keys
                .extend((1..=rank).rev().map(|back| self.bound_key(back)));
            found.count += 1;
            return verify_cells(found.count as f64, span).map(|()| true);
        };
        let set = self.set(&binder.set)?;
        let cells = outer_cells * set.len() as f64;
        verify_cells(cells, span)?;
        let first = found.sets[rank - binders.len()].get_or_insert_with(|| set.clone());
        if first.dimension != set.dimension {
            let error = Diagnostic::error("bad_members", "these labels differ from row to row");
            return Err(error
                .at(&binder.set.span, "")
                .help("run over a dimension, and choose its members with `where`")
                .into());
        }
        found.regular &= first.matches(&set);
        self.each_member(binder, &set, Turns::Unbroken, &mut |this| {
            this.find_cells(inner, found, span, cells)
        })
    }

    /// Whether an expression mentions any of the `count` binders of its heading.
    pub(super) fn mentions_binder(&self, expr: &Expr, count: usize) -> bool {
        let mut found =
            matches!(self.checked.binding(expr), Binding::Local(place) if (place as usize) < count);
        expr.kind
            .for_each_child(|child| found |= self.mentions_binder(child, count));
        found
    }

    /// Puts the subscripts of a cell in scope.
    pub(super) fn bind_cell(&mut self, layout: &Layout, cell: usize) {
        for (extent, &key) in layout.extents.iter().zip(layout.cells.keys(cell)) {
            self.locals.push(self.member_at(extent.dimension, key));
        }
    }

    /// A cell's share of a value given for the whole array. A slice or a list stands for the last subscripts.
    pub(super) fn pick(
        &mut self,
        mut value: Value,
        layout: &Layout,
        cell: usize,
        span: &Span,
    ) -> Lowered<Value> {
        let Some(first) = layout.extents.len().checked_sub(value.rank()) else {
            return Err(self.not_a_number(&value, span).into());
        };
        for (extent, &key) in layout
            .extents
            .iter()
            .zip(layout.cells.keys(cell))
            .skip(first)
        {
            let Value::Array(array) = &value else {
                let error =
                    Diagnostic::error("slice_mismatch", "a row of this list is a single number");
                return Err(error
                    .at(span, "")
                    .help(format!(
                        "give each row a value for each of {}",
                        self.describe_index(extent)
                    ))
                    .into());
            };
            // A retrospective shortens dimensions, but not the lists written for them.
            let whole = array.len() == extent.len()
                || (self.options.last_time.is_some() && array.len() > extent.len());
            let position = match array.index.positional {
                true if layout.extents.len() == 1 && array.len() == layout.count => Some(cell),
                true => extent.position(key).filter(|_| whole),
                false
                    if array
                        .index
                        .dimension
                        .zip(extent.dimension)
                        .is_some_and(|(a, b)| a != b) =>
                {
                    None
                }
                false => array.index.position(key),
            };
            value = array.get(position.ok_or_else(|| self.mismatch(&array.index, extent, span))?);
        }
        Ok(value)
    }
}

/// The cells that a heading's binders give.
struct Found {
    /// The first set that each binder ran over.
    sets: Vec<Option<Index>>,
    keys: Vec<i64>,
    count: usize,
    /// Whether every binder ran over the same set each time.
    regular: bool,
}
