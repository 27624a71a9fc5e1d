//! Which cells a declared array has, and where each is kept.

use std::rc::Rc;
use std::sync::Arc;

use smallvec::SmallVec;

use super::{Index, Value, Values};
use crate::data::Calendar;
use crate::diagnostic::Span;
use crate::lower::budget::verify_cells;
use crate::lower::stop::{Lowered, refuse};
use crate::model::{Axis, Cells, Quantity};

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

    pub fn full(extents: Vec<Index>, axes: Vec<Arc<Axis>>, span: &Span) -> Lowered<Rc<Self>> {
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

    /// Of a sparse array, whose cells are added as they are read and cannot be looked up.
    pub fn sparse(extents: Vec<Index>, cells: Cells, count: usize) -> Rc<Self> {
        Rc::new(Self {
            extents,
            cells,
            count,
            places: Vec::new(),
        })
    }

    /// Of the cells that binders gave, which may not fill a box.
    pub fn of(
        found: Found,
        axes: impl FnOnce(&[Index]) -> Vec<Arc<Axis>>,
        span: &Span,
    ) -> Lowered<Rc<Self>> {
        let rank = found.sets.len();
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
        let cells = Cells::with_keys(axes(&extents), found.keys);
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

    pub fn place(&self, keys: &[i64]) -> Option<usize> {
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

    pub fn is_full(&self) -> bool {
        self.places.is_empty()
    }
}

/// The cells that a heading's binders give.
pub struct Found {
    /// The first set that each binder ran over.
    pub sets: Vec<Option<Index>>,
    pub keys: Vec<i64>,
    pub count: usize,
    /// Whether every binder ran over the same set each time.
    pub regular: bool,
}

impl Values<'_> {
    /// A cell's share of a value given for the whole array. A slice or a list stands for the last subscripts.
    pub fn pick(
        &self,
        mut value: Value,
        layout: &Layout,
        cell: usize,
        is_peel: bool,
        span: &Span,
    ) -> Lowered<Value> {
        let Some(first) = layout.extents.len().checked_sub(value.rank()) else {
            return Err(self.not_a_number(&value, span).into());
        };
        let keys = layout.extents.iter().zip(layout.cells.keys(cell));
        for (extent, &key) in keys.skip(first) {
            let Value::Array(array) = &value else {
                let fix = format!(
                    "give each row a value for each of {}",
                    self.dimensions.describe_index(extent)
                );
                let message = "a row of this list is a single number";
                return refuse("slice_mismatch", message, span, fix);
            };
            // A retrospective shortens dimensions, but not the lists written for them.
            let whole = array.len() == extent.len() || (is_peel && array.len() > extent.len());
            let dimensions = array.index.dimension.zip(extent.dimension);
            let position = match array.index.positional {
                true if layout.extents.len() == 1 && array.len() == layout.count => Some(cell),
                true => extent.position(key).filter(|_| whole).map(|at| {
                    let unpeeled = extent.dimension.map(|id| &self.dimensions[id].positions);
                    let applies =
                        |all: &&Vec<usize>| all.len() == extent.len() && all[at] < array.len();
                    unpeeled.filter(applies).map_or(at, |all| all[at])
                }),
                false if dimensions.is_some_and(|(a, b)| a != b) => None,
                false => array.index.position(key),
            };
            value = array
                .get(position.ok_or_else(|| self.dimensions.mismatch(&array.index, extent, span))?);
        }
        Ok(value)
    }

    /// Adds the cells of a number or of a nested array.
    pub fn list_cells(
        &mut self,
        value: &Value,
        keys: &mut KeyList,
        quantity: &mut Quantity,
        strict: bool,
    ) -> Lowered<()> {
        let rank = quantity.cells.axes.len();
        match value {
            Value::Matrix(_) if strict => {
                let array = self.plain(value.clone(), &quantity.span)?;
                return self.list_cells(&array, keys, quantity, strict);
            }
            Value::Array(array) if keys.len() < rank || quantity.nodes.is_empty() => {
                if keys.len() == rank {
                    let axis = self.dimensions.axis(array.index.dimension, "index");
                    quantity.cells.axes.push(axis);
                }
                for position in 0..array.len() {
                    keys.push(array.index.key(position));
                    self.list_cells(&array.get(position), keys, quantity, strict)?;
                    keys.pop();
                }
            }
            _ if strict && self.calendar_of(value) == Some(Calendar::Years) => {
                let message = format!(
                    "`{}` is a date, and a report must be a number",
                    quantity.name
                );
                let fix = "take `day_of_year(d)` of each date, or count from one, as in `d - date(\"2024-06-01\")`";
                return refuse("date_as_number", message, &quantity.span, fix);
            }
            _ if self.is_number(value) && keys.len() == rank => {
                quantity.nodes.push(self.node(value, &quantity.span)?);
                quantity.cells.push(keys);
            }
            _ if self.is_number(value) && strict => {
                let message = "the cells of this array differ in their number of subscripts";
                let fix = "give every row the same depth";
                return refuse("slice_mismatch", message, &quantity.span, fix);
            }
            _ if strict => return Err(self.not_a_number(value, &quantity.span).into()),
            _ => {}
        }
        Ok(())
    }
}
