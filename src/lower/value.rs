//! What an expression is worth while a spec is lowered.

use std::cell::{Cell, RefCell};
use std::rc::Rc;

use super::guard::Place;
use super::{Lowered, Lowerer};
use crate::check::Purpose;
use crate::diagnostic::{Diagnostic, Span};
use crate::graph::{Node, Stage};

pub type DimensionId = u32;

#[derive(Clone, Default)]
pub enum Value {
    /// A cell not yet computed, or the result of a function that returns nothing.
    #[default]
    Nothing,
    /// Fixed by the text of the spec and its dimensions.
    Number(f64),
    /// Depends on data or on a parameter.
    Node(Node),
    Label(DimensionId, u32),
    Text(Rc<String>),
    /// The symbol and the cell that it comes from, or [`Value::WRITTEN`] for `NA`.
    Missing(u32, u32),
    Array(Rc<Array>),
    /// A `var` argument.
    Reference(Rc<Place>),
}

impl Value {
    pub const WRITTEN: u32 = u32::MAX;

    pub fn truth(holds: bool) -> Self {
        Value::Number(f64::from(holds))
    }

    /// The number of subscripts that it takes, going by its first cells.
    pub fn rank(&self) -> usize {
        match self {
            Value::Array(array) if array.len() > 0 => 1 + array.get(0).rank(),
            Value::Array(_) => 1,
            _ => 0,
        }
    }

    /// Forbids any later assignment to its cells.
    pub fn freeze(&self) {
        if let Value::Array(array) = self
            && array.store.born.replace(Store::FROZEN) != Store::FROZEN
        {
            array.store.cells.borrow().iter().for_each(Value::freeze);
        }
    }
}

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
    /// When it was made, on the clock that [`super::guard::Guards`] keeps.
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

impl Lowerer<'_> {
    pub(super) fn array(&mut self, index: Index, cells: Vec<Value>) -> Value {
        self.count_evaluations(cells.len());
        let store = Store {
            cells: RefCell::new(cells),
            born: Cell::new(self.guards.now()),
        };
        Value::Array(Rc::new(Array {
            store: Rc::new(store),
            offset: 0,
            index,
        }))
    }

    /// The same value, sharing no cells with the original.
    pub(super) fn copy(&mut self, value: Value) -> Value {
        let Value::Array(array) = value else {
            return value;
        };
        let cells = array
            .values()
            .into_iter()
            .map(|cell| self.copy(cell))
            .collect();
        self.array(array.index.clone(), cells)
    }

    #[inline]
    pub(super) fn value_of(&mut self, node: Node) -> Value {
        match self.graph().as_constant(node) {
            Some(number) => Value::Number(number),
            None => Value::Node(node),
        }
    }

    #[inline]
    pub(super) fn node(&mut self, value: &Value, span: &Span) -> Lowered<Node> {
        match *value {
            Value::Node(node) => Ok(node),
            Value::Number(number) => Ok(self.graph().constant(number)),
            _ => Err(self.not_a_number(value, span).into()),
        }
    }

    /// The value of a number that does not depend on a parameter.
    #[inline]
    pub(super) fn known(&mut self, value: &Value) -> Option<f64> {
        match *value {
            Value::Number(number) => Some(number),
            Value::Node(node) if self.graph().stage(node) != Stage::Parameter => {
                Some(self.graph().value(node))
            }
            _ => None,
        }
    }

    #[inline]
    pub(super) fn number(&mut self, value: &Value, span: &Span, purpose: Purpose) -> Lowered<f64> {
        self.known(value).ok_or_else(|| match value {
            Value::Node(_) => purpose.depends_on_parameter(span).into(),
            _ => self.not_a_number(value, span).into(),
        })
    }

    #[inline]
    pub(super) fn integer(&mut self, value: &Value, span: &Span, purpose: Purpose) -> Lowered<i64> {
        let number = self.number(value, span, purpose)?;
        as_integer(number).ok_or_else(|| {
            let error = Diagnostic::error(
                "not_an_integer",
                format!("a whole number is needed, but this is {number}"),
            );
            error
                .at(span, "")
                .help("`/` is real division: use `floor` or `round`")
                .into()
        })
    }

    #[cold]
    pub(super) fn not_a_number(&self, value: &Value, span: &Span) -> Diagnostic {
        let (what, fix) = match value {
            Value::Missing(symbol, cell) => return self.missing(*symbol, *cell, span),
            Value::Label(..) | Value::Text(_) => (
                format!("the text {}", self.describe(value)),
                "a label can be a subscript, or be compared with `==`",
            ),
            Value::Array(array) => (
                format!("a slice over {}", self.describe_index(&array.index)),
                "give it subscripts, or reduce it with `sum`",
            ),
            _ => (
                "no value".to_owned(),
                "the function must end with `return value`",
            ),
        };
        Diagnostic::error(
            "not_a_number",
            format!("a number is needed, but this is {what}"),
        )
        .at(span, "")
        .help(fix)
    }

    /// As a spec would write a member.
    pub(super) fn describe(&self, value: &Value) -> String {
        match value {
            Value::Number(number) => number.to_string(),
            Value::Label(dimension, key) => self.dimensions[*dimension as usize]
                .axis
                .subscript((*key).into()),
            Value::Text(text) => format!("\"{text}\""),
            _ => "a value".to_owned(),
        }
    }

    /// Such as "`year` (1976..2017)".
    pub(super) fn describe_index(&self, index: &Index) -> String {
        let member = |position: usize| self.describe(&self.member(index, position));
        let labelled = self.labels(index.dimension).is_some();
        let members = match (index.len(), &index.keys) {
            (0, _) => "no members".to_owned(),
            (len, _) if index.positional => format!("a list of {len}"),
            (len, Keys::Run(..)) if !labelled && len > 1 => {
                format!("{}..{}", member(0), member(len - 1))
            }
            (len @ ..=12, _) => (0..len).map(member).collect::<Vec<_>>().join(", "),
            (len, _) => format!("{}, {}, ... {}", member(0), member(1), member(len - 1)),
        };
        match index.dimension.map(|id| &self.dimensions[id as usize]) {
            Some(dimension) if dimension.declared => {
                format!("`{}` ({members})", dimension.axis.name)
            }
            _ => members,
        }
    }
}

/// Whole numbers small enough that sums and differences of them stay exact.
#[inline]
pub fn as_integer(number: f64) -> Option<i64> {
    let whole = number as i64;
    (whole as f64 == number && number.abs() < 1e15).then_some(whole)
}
