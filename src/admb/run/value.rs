//! The values of C++ expressions.

use std::cell::{Cell, RefCell};
use std::rc::Rc;

use super::array::Array;
use super::input::Input;
use super::output::{Manipulator, Output};
use super::random::Generator;
use super::spline::Spline;
use super::stop::{Outcome, Poison, Stop, stop_at, unsupported};
use crate::admb::syntax::{Element, Type};

/// The type of a number. Arithmetic gives the greater of its operands' kinds.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Kind {
    Integer,
    Real,
    /// One of ADMB's differentiable types, for which some of its functions differ.
    Variable,
}

impl Kind {
    pub fn of(declared: &Type) -> Self {
        match declared.element {
            Element::Integer | Element::Bool => Self::Integer,
            _ if declared.differentiable => Self::Variable,
            _ => Self::Real,
        }
    }

    pub fn cast(self, number: f64) -> f64 {
        if self == Self::Integer && number.is_finite() {
            number as i64 as f64
        } else {
            number
        }
    }
}

pub type Store = Rc<[Cell<f64>]>;
pub type Shared<T> = Rc<RefCell<T>>;

pub fn shared<T>(value: T) -> Shared<T> {
    Rc::new(RefCell::new(value))
}

/// A number that can be assigned to.
#[derive(Clone)]
pub struct Place {
    pub store: Store,
    pub index: usize,
    pub kind: Kind,
    /// A `bool`, which holds only 0 or 1.
    pub is_truth: bool,
}

impl Place {
    pub fn new(kind: Kind, number: f64) -> Self {
        Self {
            store: Rc::new([Cell::new(kind.cast(number))]),
            index: 0,
            kind,
            is_truth: false,
        }
    }

    pub fn truth(holds: bool) -> Self {
        Self {
            is_truth: true,
            ..Self::new(Kind::Integer, holds.into())
        }
    }

    pub fn get(&self) -> f64 {
        self.store[self.index].get()
    }

    pub fn set(&self, number: f64) {
        self.store[self.index].set(match self.is_truth && Poison::of(number).is_none() {
            true => f64::from(number != 0.0),
            false => self.kind.cast(number),
        });
    }
}

/// An `adstring_array`.
#[derive(Clone)]
pub struct Texts {
    pub first: i64,
    pub items: Vec<Shared<String>>,
}

#[derive(Clone)]
pub enum Value {
    Void,
    Number(f64, Kind),
    Place(Place),
    Array(Array),
    Text(Shared<String>),
    Texts(Shared<Texts>),
    Input(Shared<Input>),
    Output(Shared<Output>),
    Manipulator(Manipulator),
    Generator(Shared<Generator>),
    Spline(Rc<Spline>),
    /// Null when it holds `Void`.
    Pointer(Shared<Value>),
    /// An object that could not be built.
    Unknown(Poison),
}

impl Value {
    pub fn integer(number: i64) -> Self {
        Self::Number(number as f64, Kind::Integer)
    }

    pub fn real(number: f64) -> Self {
        Self::Number(number, Kind::Real)
    }

    pub fn truth(holds: bool) -> Self {
        Self::integer(holds.into())
    }

    pub fn string(text: impl Into<String>) -> Self {
        Self::Text(shared(text.into()))
    }

    /// Reads a number now, so that a later assignment does not change it.
    pub fn loaded(self) -> Self {
        match self {
            Self::Place(place) => Self::Number(place.get(), place.kind),
            other => other,
        }
    }

    pub fn kind(&self) -> Kind {
        match self {
            Self::Number(_, kind) => *kind,
            Self::Place(place) => place.kind,
            Self::Array(array) => array.kind(),
            _ => Kind::Integer,
        }
    }

    pub fn is_number(&self) -> bool {
        matches!(self, Self::Number(..) | Self::Place(_))
    }

    /// The stop for a value that is not what its use needs.
    pub fn is_not(&self, wanted: &str) -> Stop {
        match self {
            Self::Unknown(poison) => Stop::Poisoned(*poison),
            _ => unsupported(format_args!("this, as it expects {wanted} here")),
        }
    }

    /// A number, perhaps poisoned.
    pub fn number(&self) -> Outcome<f64> {
        match self {
            Self::Number(number, _) => Ok(*number),
            Self::Place(place) => Ok(place.get()),
            other => Err(other.is_not("a number")),
        }
    }

    /// A number on which a decision can rest.
    pub fn known(&self) -> Outcome<f64> {
        let number = self.number()?;
        stop_at(Poison::of(number)).map(|()| number)
    }

    /// As a C++ `int`, which keeps sums of indices far from overflow.
    pub fn index(&self) -> Outcome<i64> {
        Ok(i64::from(self.known()? as i32))
    }

    pub fn holds(&self) -> Outcome<bool> {
        match self {
            Self::Input(input) => Ok(!input.borrow().failed),
            Self::Output(_) => Ok(true),
            Self::Pointer(target) => match &*target.borrow() {
                Self::Unknown(poison) => Err(Stop::Poisoned(*poison)),
                target => Ok(!matches!(target, Self::Void)),
            },
            // `!v` asks whether an array is unallocated.
            Self::Array(array) => Ok(array.length() > 0),
            other => Ok(other.known()? != 0.0),
        }
    }

    pub fn array(&self) -> Outcome<&Array> {
        match self {
            Self::Array(array) => Ok(array),
            other => Err(other.is_not("an array")),
        }
    }

    pub fn of_rank(&self, rank: usize) -> Outcome<&Array> {
        let array = self.array().ok().filter(|array| array.rank() == rank);
        array.ok_or_else(|| self.is_not(if rank == 1 { "a vector" } else { "a matrix" }))
    }

    pub fn place(&self) -> Outcome<&Place> {
        match self {
            Self::Place(place) => Ok(place),
            other => Err(other.is_not("a variable")),
        }
    }

    /// Text, or a character by its code.
    pub fn text(&self) -> Outcome<String> {
        match self {
            Self::Text(text) => Ok(text.borrow().clone()),
            code if code.is_number() && code.kind() == Kind::Integer => {
                Ok(char::from(code.index()? as u8).to_string())
            }
            other => Err(other.is_not("text")),
        }
    }

    /// Every number in a scalar or an array.
    pub fn values(&self) -> Outcome<Vec<f64>> {
        match self {
            Self::Array(array) => Ok(array.values()),
            other => Ok(vec![other.number()?]),
        }
    }

    /// Sets the numbers of a variable or an array in order.
    pub fn fill(&self, values: impl IntoIterator<Item = f64>) {
        match self {
            Self::Array(array) => array.fill(values),
            Self::Place(place) => values.into_iter().take(1).for_each(|x| place.set(x)),
            _ => {}
        }
    }

    pub fn count(&self) -> usize {
        match self {
            Self::Array(array) => array.count(),
            _ => 1,
        }
    }

    pub fn poison(&self) -> Option<Poison> {
        match self {
            Self::Unknown(poison) => Some(*poison),
            Self::Array(array) => array.poison(),
            other => Poison::of(other.number().ok()?),
        }
    }
}
