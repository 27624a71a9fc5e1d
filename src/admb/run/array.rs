//! ADMB's arrays: each has its own index range, and may share its cells with others.

use std::cell::{Cell, RefCell};
use std::ops::Range;
use std::rc::Rc;

use super::state::Shape;
use super::stop::{Outcome, Poison, Stop, invalid, unsupported};
use super::value::{Kind, Place, Store, Value};

/// A clone is the same C++ object; `share` makes another object on the same cells.
#[derive(Clone)]
pub struct Array(Rc<Header>);

struct Header {
    kind: Kind,
    rank: usize,
    first: Cell<i64>,
    body: RefCell<Body>,
}

#[derive(Clone)]
enum Body {
    Cells(Store, Range<usize>),
    Rows(Rc<[Array]>),
}

impl Array {
    fn new(kind: Kind, rank: usize, first: i64, body: Body) -> Self {
        Self(Rc::new(Header {
            kind,
            rank,
            first: Cell::new(first),
            body: RefCell::new(body),
        }))
    }

    pub fn vector(kind: Kind, first: i64, values: impl IntoIterator<Item = f64>) -> Self {
        let cells = values.into_iter().map(|value| Cell::new(kind.cast(value)));
        let store: Store = cells.collect();
        let length = store.len();
        let first = if length == 0 { 1 } else { first };
        Self::new(kind, 1, first, Body::Cells(store, 0..length))
    }

    pub fn from_rows(kind: Kind, rank: usize, first: i64, rows: Vec<Array>) -> Self {
        let first = if rows.is_empty() { 1 } else { first };
        Self::new(kind, rank, first, Body::Rows(rows.into()))
    }

    pub fn unallocated(kind: Kind, rank: usize) -> Self {
        match rank {
            1 => Self::vector(kind, 1, []),
            _ => Self::from_rows(kind, rank, 1, Vec::new()),
        }
    }

    pub fn kind(&self) -> Kind {
        self.0.kind
    }

    pub fn rank(&self) -> usize {
        self.0.rank
    }

    pub fn first(&self) -> i64 {
        self.0.first.get()
    }

    pub fn last(&self) -> i64 {
        self.first() + self.length() as i64 - 1
    }

    /// The length of the outermost dimension.
    pub fn length(&self) -> usize {
        match &*self.0.body.borrow() {
            Body::Cells(_, cells) => cells.len(),
            Body::Rows(rows) => rows.len(),
        }
    }

    pub fn count(&self) -> usize {
        match &*self.0.body.borrow() {
            Body::Cells(_, cells) => cells.len(),
            Body::Rows(rows) => rows.iter().map(Self::count).sum(),
        }
    }

    /// None for a vector.
    pub fn rows(&self) -> Rc<[Array]> {
        match &*self.0.body.borrow() {
            Body::Cells(..) => Rc::default(),
            Body::Rows(rows) => Rc::clone(rows),
        }
    }

    pub fn shift(&self, first: i64) {
        self.0.first.set(first);
    }

    /// What C++'s copy constructor makes.
    pub fn share(&self) -> Self {
        let body = self.0.body.borrow().clone();
        Self::new(self.kind(), self.rank(), self.first(), body)
    }

    /// Makes this object refer to the cells of another.
    pub fn adopt(&self, other: &Array) {
        let body = other.0.body.borrow().clone();
        self.0.body.replace(body);
        self.shift(other.first());
    }

    fn position(&self, index: i64) -> Outcome<usize> {
        let position = usize::try_from(index - self.first()).ok();
        let inside = position.filter(|&position| position < self.length());
        inside.ok_or_else(|| out_of_range(index, self.first(), self.last()))
    }

    /// A cell of a vector, or a row of anything larger.
    pub fn element(&self, index: i64) -> Outcome<Value> {
        let position = self.position(index)?;
        Ok(match &*self.0.body.borrow() {
            Body::Cells(store, cells) => Value::Place(Place {
                store: Rc::clone(store),
                index: cells.start + position,
                kind: self.kind(),
                is_truth: false,
            }),
            Body::Rows(rows) => Value::Array(rows[position].clone()),
        })
    }

    /// The number at these indices, if they are in range and there is one for each dimension.
    pub fn get(&self, indices: &[i64]) -> Option<f64> {
        let (index, inner) = indices.split_first()?;
        let position = usize::try_from(index - self.first()).ok()?;
        match &*self.0.body.borrow() {
            Body::Cells(store, cells) => (inner.is_empty() && position < cells.len())
                .then(|| store[cells.start + position].get()),
            Body::Rows(rows) => rows.get(position)?.get(inner),
        }
    }

    /// The part from `first` to `last`, which keeps its subscripts and its cells.
    pub fn view(&self, first: i64, last: i64) -> Outcome<Self> {
        if last < first {
            return Ok(Self::unallocated(self.kind(), self.rank()));
        }
        let (from, to) = (self.position(first)?, self.position(last)?);
        let body = match &*self.0.body.borrow() {
            Body::Cells(store, cells) => {
                Body::Cells(Rc::clone(store), cells.start + from..cells.start + to + 1)
            }
            Body::Rows(rows) => Body::Rows(rows[from..=to].iter().map(Self::share).collect()),
        };
        Ok(Self::new(self.kind(), self.rank(), first, body))
    }

    /// Visits each innermost vector, as its storage and the cells of it that are used.
    pub fn each_vector(&self, visit: &mut dyn FnMut(&Store, &[Cell<f64>])) {
        match &*self.0.body.borrow() {
            Body::Cells(store, cells) => visit(store, &store[cells.clone()]),
            Body::Rows(rows) => rows.iter().for_each(|row| row.each_vector(visit)),
        }
    }

    pub fn values(&self) -> Vec<f64> {
        let mut values = Vec::with_capacity(self.length());
        self.each_vector(&mut |_, cells| values.extend(cells.iter().map(Cell::get)));
        values
    }

    /// Sets the cells in order, for as long as there are values.
    pub fn fill(&self, values: impl IntoIterator<Item = f64>) {
        let (kind, mut values) = (self.kind(), values.into_iter());
        self.each_vector(&mut |_, cells| {
            for (cell, value) in cells.iter().zip(&mut values) {
                cell.set(kind.cast(value));
            }
        });
    }

    pub fn poison(&self) -> Option<Poison> {
        let mut found = None;
        self.each_vector(&mut |_, cells| {
            found = found.or_else(|| cells.iter().find_map(|cell| Poison::of(cell.get())));
        });
        found
    }

    /// A new array of the same shape.
    pub fn map(&self, kind: Kind, change: &mut dyn FnMut(f64) -> f64) -> Self {
        match &*self.0.body.borrow() {
            Body::Cells(store, cells) => {
                let cells = &store[cells.clone()];
                Self::vector(kind, self.first(), cells.iter().map(|x| change(x.get())))
            }
            Body::Rows(rows) => {
                let rows = rows.iter().map(|row| row.map(kind, change)).collect();
                Self::from_rows(kind, self.rank(), self.first(), rows)
            }
        }
    }

    /// The values at the subscripts of `other`. ADMB's unchecked build pairs arrays in this way, and its
    /// checked build demands equal ranges, so this agrees with both wherever they give an answer.
    pub fn values_matching(&self, other: &Array) -> Outcome<Vec<f64>> {
        if self.rank() != other.rank() {
            return Err(unsupported("this mixture of vectors and matrices"));
        }
        if other.length() == 0 {
            return Ok(Vec::new());
        }
        let part = if (self.first(), self.length()) == (other.first(), other.length()) {
            self.clone()
        } else {
            let part = self.view(other.first(), other.last());
            part.map_err(|_| ranges_differ(other, self))?
        };
        if self.rank() == 1 {
            return Ok(part.values());
        }
        let mut values = Vec::new();
        for (row, pattern) in part.rows().iter().zip(other.rows().iter()) {
            values.extend(row.values_matching(pattern)?);
        }
        Ok(values)
    }

    pub fn shape(&self) -> Shape {
        let first = self.first();
        match self.rank() {
            1 => Shape::Vector {
                first,
                last: self.last(),
            },
            _ => Shape::Rows {
                first,
                rows: self.rows().iter().map(Self::shape).collect(),
            },
        }
    }
}

pub fn out_of_range(index: i64, first: i64, last: i64) -> Stop {
    let message = if last < first {
        format!("index {index} is used on an array that has no cells")
    } else {
        format!("index {index} is outside the range {first} to {last}")
    };
    let fix =
        "correct the index or the declared range; `admb -f` uses whatever lies in memory there";
    invalid("admb_index_range", message, fix)
}

fn ranges_differ(left: &Array, right: &Array) -> Stop {
    let range = |array: &Array| format!("{} to {}", array.first(), array.last());
    let (left, right) = (range(left), range(right));
    let message = format!("an array indexed {left} is paired with one indexed {right}");
    let fix = "give both the same range, with `shift`, `++` or a sub-vector";
    invalid("admb_index_range", message, fix)
}
