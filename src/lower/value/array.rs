//! Arrays, and the keys of their cells.

use std::cell::{Cell, RefCell};
use std::rc::Rc;

use super::{DimensionId, Value};

/// The members that a binder runs over, or the subscripts of an array's cells.
#[derive(Clone)]
pub struct Index {
    pub dimension: Option<DimensionId>,
    pub keys: Keys,
    /// A list written out, which takes the subscripts of whatever it is combined with.
    pub positional: bool,
}

#[derive(Clone)]
pub enum Keys {
    /// The first key, and how many.
    Run(i64, usize),
    List(Rc<KeyOrder>),
}

/// Keys with gaps, or out of order.
pub struct KeyOrder {
    keys: Vec<i64>,
    /// The positions, by rising key.
    sorted: Vec<u32>,
}

impl Index {
    pub fn run(dimension: Option<DimensionId>, first: i64, len: usize) -> Self {
        Self {
            dimension,
            keys: Keys::Run(first, len),
            positional: false,
        }
    }

    pub fn of(dimension: Option<DimensionId>, keys: &[i64]) -> Self {
        if keys.windows(2).all(|pair| pair[0] + 1 == pair[1]) {
            return Self::run(dimension, keys.first().copied().unwrap_or(1), keys.len());
        }
        let mut sorted: Vec<u32> = (0..keys.len() as u32).collect();
        sorted.sort_unstable_by_key(|&position| keys[position as usize]);
        let keys = keys.to_vec();
        Self {
            dimension,
            keys: Keys::List(Rc::new(KeyOrder { keys, sorted })),
            positional: false,
        }
    }

    pub fn len(&self) -> usize {
        match &self.keys {
            Keys::Run(_, len) => *len,
            Keys::List(list) => list.keys.len(),
        }
    }

    #[inline]
    pub fn key(&self, position: usize) -> i64 {
        match &self.keys {
            Keys::Run(first, _) => first + position as i64,
            Keys::List(list) => list.keys[position],
        }
    }

    pub fn iter(&self) -> impl Iterator<Item = i64> {
        (0..self.len()).map(|position| self.key(position))
    }

    #[inline]
    pub fn position(&self, key: i64) -> Option<usize> {
        match &self.keys {
            Keys::Run(first, len) => usize::try_from(key - first).ok().filter(|at| at < len),
            Keys::List(list) => {
                let found = list
                    .sorted
                    .binary_search_by_key(&key, |&at| list.keys[at as usize]);
                Some(list.sorted[found.ok()?] as usize)
            }
        }
    }

    /// Whether the two can be combined cell by cell.
    pub fn matches(&self, other: &Index) -> bool {
        let same_keys = || match (&self.keys, &other.keys) {
            (Keys::Run(first, len), Keys::Run(other, _)) => first == other || *len == 0,
            (Keys::List(own), Keys::List(other)) if Rc::ptr_eq(own, other) => true,
            _ => self.iter().eq(other.iter()),
        };
        let same_dimension = self
            .dimension
            .zip(other.dimension)
            .is_none_or(|(a, b)| a == b);
        self.len() == other.len()
            && (self.positional || other.positional || (same_dimension && same_keys()))
    }
}

/// Cells that several views may share.
pub struct Store {
    pub cells: RefCell<Vec<Value>>,
    /// When it was made, on the clock that [`super::Values`] keeps.
    pub born: Cell<u64>,
}

impl Store {
    pub const FROZEN: u64 = 0;
}

/// A view of consecutive cells. A matrix is an array of arrays, so its rows may differ in length.
#[derive(Clone)]
pub struct Array {
    pub store: Rc<Store>,
    pub offset: usize,
    pub index: Index,
}

impl Array {
    pub fn len(&self) -> usize {
        self.index.len()
    }

    #[inline]
    pub fn get(&self, position: usize) -> Value {
        self.store.cells.borrow()[self.offset + position].clone()
    }

    pub fn values(&self) -> Vec<Value> {
        self.store.cells.borrow()[self.offset..][..self.len()].to_vec()
    }

    pub fn is_same_view(&self, other: &Array) -> bool {
        Rc::ptr_eq(&self.store, &other.store)
            && self.offset == other.offset
            && self.index.matches(&other.index)
    }
}
