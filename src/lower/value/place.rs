//! The places that a procedure can assign to.

use std::rc::Rc;

use super::{Index, Store, Value};
use crate::check::SymbolId;
use crate::graph::Node;

/// The state of control, kept as values so that it merges like any variable.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub enum Register {
    Returned,
    Broke,
    Continued,
    Result,
}

/// Where a value is kept.
#[derive(Clone)]
pub enum Place {
    /// Among all the locals, not just those of the frame.
    Local(usize),
    Global(SymbolId),
    Register(Register),
    Cell(Rc<Store>, usize),
    /// One place in each row of a matrix.
    Column(Index, Vec<Place>),
    /// The one whose condition holds, where a subscript depends on a parameter. Never empty.
    Chosen(Vec<(Node, Place)>),
    /// Not a place in itself, though the cells of an array are.
    Value(Value),
}

impl Place {
    pub fn identity(&self) -> (usize, usize) {
        match self {
            Place::Local(slot) => (0, *slot),
            Place::Global(symbol) => (1, *symbol),
            Place::Register(register) => (2, *register as usize),
            Place::Cell(store, at) => (Rc::as_ptr(store).addr(), *at),
            Place::Column(..) | Place::Chosen(_) | Place::Value(_) => (3, 0),
        }
    }
}
