//! What an expression is worth, and all that can be done with values without evaluating more.
//!
//! A [`Value`] is a number, a node, a label, an `array` or a `place`. [`Values`] holds what they
//! refer to: the graph, the `dimensions`, and the `globals`, each with a `layout`. It does
//! `arithmetic` and finds a `member`. The built-in functions are in `function`, `date`, `matrix`, `reduction` and
//! `principal_component`.

mod arithmetic;
mod array;
mod compound;
pub mod date;
mod dimensions;
pub mod function;
mod globals;
mod layout;
pub mod matrix;
mod member;
mod place;
mod principal_component;
pub mod reduction;

use std::cell::{Cell, RefCell};
use std::rc::Rc;

use rustc_hash::FxHashMap;

use super::budget::{Budget, Work};
use super::stop::{Lowered, refuse};
use crate::check::{Checked, Purpose};
use crate::data::Calendar;
use crate::diagnostic::{Diagnostic, Span};
use crate::graph::{Builder, Graph, Node, Stage};

pub use array::{Array, Index, Keys, Store};
pub use dimensions::{DimensionId, Dimensions};
pub use globals::{Global, Globals, NO_ROW, Provenance};
pub use layout::{Found, KeyList, Layout};
pub use matrix::IndexedMatrix;
pub use place::{Place, Register};

#[derive(Clone, Default)]
pub enum Value {
    /// A cell not yet computed, or the result of a function that returns nothing.
    #[default]
    Nothing,
    /// Fixed by the text of the spec and its dimensions.
    Number(f64),
    /// Depends on data or on a parameter.
    Node(Node),
    /// A label, a date or a bin, by its key. A date need not be a member, as the day after the last is not.
    Label(DimensionId, i64),
    Text(Rc<String>),
    /// The symbol and the cell that it comes from, or [`Value::WRITTEN`] for `NA`.
    Missing(u32, u32),
    Array(Rc<Array>),
    /// Only what works on matrices sees one. To all else it is an array.
    Matrix(Rc<IndexedMatrix>),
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
            Value::Matrix(_) => 2,
            _ => 0,
        }
    }

    pub fn is_frozen(&self) -> bool {
        !matches!(self, Value::Array(array) if array.store.born.get() != Store::FROZEN)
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

pub struct Values<'a> {
    pub builder: Builder,
    pub dimensions: Dimensions,
    pub globals: Globals<'a>,
    pub budget: Budget,
    /// The comparisons by `<` and its kin that depend on a parameter.
    pub inequalities: Vec<Node>,
    /// The nodes of data that are dates.
    pub dates: FxHashMap<Node, Calendar>,
    /// The arrays last used as matrices, which are often used again.
    matrices: Vec<(Rc<Array>, Rc<IndexedMatrix>)>,
    /// Stamped on new arrays. Each guard advances it, and so knows which arrays are its own.
    pub clock: u64,
}

impl<'a> Values<'a> {
    pub fn new(checked: &'a Checked, budget: Budget) -> Self {
        Self {
            builder: Builder::default(),
            dimensions: Dimensions::default(),
            globals: Globals::new(checked),
            budget,
            inequalities: Vec::new(),
            dates: FxHashMap::default(),
            matrices: Vec::new(),
            clock: Store::FROZEN + 1,
        }
    }

    #[inline]
    pub fn graph(&mut self) -> &mut Graph {
        self.builder.graph()
    }

    #[inline]
    pub fn count_evaluations(&mut self, count: usize) {
        self.budget.spend(Work::Evaluations, count);
    }

    /// Before each member that a loop runs over.
    #[inline]
    pub fn count_member(&mut self, span: &Span) -> Lowered<()> {
        self.count_evaluations(1);
        self.verify_work(span)
    }

    #[inline]
    pub fn count_step(&mut self, span: &Span) -> Lowered<()> {
        self.budget.spend(Work::Steps, 1);
        self.verify_work(span)
    }

    #[inline]
    pub fn verify_work(&mut self, span: &Span) -> Lowered<()> {
        self.budget.verify(self.builder.graph().len(), span)
    }

    pub fn array(&mut self, index: Index, cells: Vec<Value>) -> Value {
        self.count_evaluations(cells.len());
        let store = Store {
            cells: RefCell::new(cells),
            born: Cell::new(self.clock),
        };
        Value::Array(Rc::new(Array {
            store: Rc::new(store),
            offset: 0,
            index,
        }))
    }

    /// The same value, sharing no cells with the original.
    pub fn copy(&mut self, value: Value) -> Value {
        let Value::Array(array) = value else {
            return value;
        };
        let cells = (0..array.len()).map(|at| self.copy(array.get(at)));
        let cells = cells.collect();
        self.array(array.index.clone(), cells)
    }

    #[inline]
    pub fn value_of(&mut self, node: Node) -> Value {
        match self.graph().as_constant(node) {
            Some(number) => Value::Number(number),
            None => Value::Node(node),
        }
    }

    #[inline]
    pub fn node(&mut self, value: &Value, span: &Span) -> Lowered<Node> {
        match *value {
            Value::Node(node) => Ok(node),
            Value::Number(number) => Ok(self.graph().constant(number)),
            _ => match self.known(value) {
                Some(number) => Ok(self.graph().constant(number)),
                None => Err(self.not_a_number(value, span).into()),
            },
        }
    }

    /// Whether arithmetic can be done on it, as on a date or a bin.
    #[inline]
    pub fn is_number(&self, value: &Value) -> bool {
        match *value {
            Value::Label(dimension, _) => self.dimensions[dimension].axis.units.is_some(),
            _ => matches!(value, Value::Number(_) | Value::Node(_)),
        }
    }

    /// The value of a number that does not depend on a parameter.
    #[inline]
    pub fn known(&mut self, value: &Value) -> Option<f64> {
        match *value {
            Value::Number(number) => Some(number),
            Value::Node(node) if self.graph().stage(node) != Stage::Parameter => {
                Some(self.graph().value(node))
            }
            Value::Label(dimension, key) => Some(self.dimensions[dimension].axis.units?.value(key)),
            _ => None,
        }
    }

    #[inline]
    pub fn number(&mut self, value: &Value, span: &Span, purpose: Purpose) -> Lowered<f64> {
        self.known(value).ok_or_else(|| match value {
            Value::Node(_) => purpose.depends_on_parameter(span).into(),
            _ => self.not_a_number(value, span).into(),
        })
    }

    #[inline]
    pub fn integer(&mut self, value: &Value, span: &Span, purpose: Purpose) -> Lowered<i64> {
        let number = self.number(value, span, purpose)?;
        if let Some(whole) = as_integer(number) {
            return Ok(whole);
        }
        let message = format!("a whole number is needed, but this is {number}");
        let fix = "`/` is real division: use `floor` or `round`";
        refuse("not_an_integer", message, span, fix)
    }

    /// Whether a condition holds; `None` if that depends on a parameter.
    #[inline]
    pub fn decide(&mut self, condition: &Value, span: &Span) -> Lowered<Option<bool>> {
        match (self.known(condition), condition) {
            (Some(number), _) if number.is_nan() => {
                let fix = "look for 0 / 0, or the log or root of a negative number";
                let message = "this condition is not a number (NaN)";
                refuse("undefined_condition", message, span, fix)
            }
            (Some(number), _) => Ok(Some(number != 0.0)),
            (None, Value::Node(_)) => Ok(None),
            _ => Err(self.not_a_number(condition, span).into()),
        }
    }

    #[cold]
    pub fn not_a_number(&self, value: &Value, span: &Span) -> Diagnostic {
        if let Some(doubt) = self.dimensions.doubt(value, span) {
            return doubt;
        }
        let (what, fix) = match value {
            Value::Missing(symbol, cell) => return self.globals.missing(*symbol, *cell, span),
            Value::Label(..) | Value::Text(_) => (
                format!("the text {}", self.dimensions.describe(value)),
                "a label can be a subscript, or be compared with `==`",
            ),
            Value::Array(array) => (
                format!(
                    "a slice over {}",
                    self.dimensions.describe_index(&array.index)
                ),
                "give it subscripts, or reduce it with `sum`",
            ),
            _ => (
                "no value".to_owned(),
                "the function must end with `return value`",
            ),
        };
        let message = format!("a number is needed, but this is {what}");
        let error = Diagnostic::error("not_a_number", message);
        error.at(span, "").help(fix)
    }
}

/// Whole numbers small enough that sums and differences of them stay exact.
#[inline]
pub fn as_integer(number: f64) -> Option<i64> {
    let whole = number as i64;
    (whole as f64 == number && number.abs() < 1e15).then_some(whole)
}
