//! The making of objects, and the converting of values to declared types.

use std::rc::Rc;

use super::array::Array;
use super::expression::subscript;
use super::input::{Role, numeric_prefix};
use super::machine::Machine;
use super::output::Output;
use super::random::Generator;
use super::spline::Spline;
use super::stop::{Outcome, unsupported};
use super::value::{Kind, Place, Texts, Value, shared};
use crate::admb::syntax::{Element, Initialiser, Local, Type};

impl<'t> Machine<'t> {
    pub fn initialise(&mut self, local: &'t Local) -> Outcome<Value> {
        match &local.initialiser {
            Initialiser::None => self.construct(&local.of, &[]),
            Initialiser::Value(value) => {
                let value = self.evaluate(value)?;
                self.convert(value, &local.of)
            }
            Initialiser::Arguments(arguments) => {
                let arguments = self.arguments(arguments)?;
                self.construct(&local.of, &arguments)
            }
            Initialiser::CArray { sizes, values } => {
                let mut ranges = Vec::new();
                for size in self.arguments(sizes)? {
                    ranges.extend([Value::integer(0), Value::integer(size.index()? - 1)]);
                }
                let array = self.construct(&local.of, &ranges)?;
                let values = self.arguments(values)?;
                if let Value::Texts(texts) = &array {
                    for (item, value) in texts.borrow().items.iter().zip(&values) {
                        item.replace(value.text()?);
                    }
                } else {
                    let numbers = values
                        .iter()
                        .map(Value::number)
                        .collect::<Outcome<Vec<_>>>()?;
                    // The list is flat, so which row was short is lost.
                    if sizes.len() > 1
                        && numbers.len() < array.count()
                        && numbers.iter().any(|x| *x != 0.0)
                    {
                        return Err(unsupported(
                            "a C array of several dimensions with values left out",
                        ));
                    }
                    array.fill(numbers);
                }
                Ok(array)
            }
        }
    }

    /// Initialises an object of a type from one value, as for an argument, a result or `T x = value`.
    pub fn convert(&mut self, value: Value, to: &Type) -> Outcome<Value> {
        let kind = match to.element {
            Element::Inferred => value.kind(),
            _ => Kind::of(to),
        };
        let inferred = to.element == Element::Inferred;
        Ok(match (value, &to.element) {
            (Value::Pointer(target), _) => Value::Pointer(shared(target.borrow().clone())),
            (Value::Array(array), _) if to.pointer => Value::Array(array),
            (value, _) if to.pointer && value.known()? == 0.0 => {
                Value::Pointer(shared(Value::Void))
            }
            (value, Element::Void) => value,
            (Value::Text(text), Element::Text) if to.reference => Value::Text(text),
            (Value::Texts(texts), _) => Value::Texts(texts),
            (value, Element::Text) => Value::string(value.text()?),
            (Value::Text(text), Element::Real | Element::Integer) if to.rank == 1 => {
                Value::Array(Array::vector(kind, 1, listed_numbers(&text.borrow())?))
            }
            (value, Element::Class(_)) if value.is_number() || matches!(value, Value::Text(_)) => {
                self.construct(to, &[value])?
            }
            (value, Element::Class(_)) => value,
            (value, Element::Bool) if to.rank == 0 && !to.reference => {
                Value::Place(Place::truth(value.holds()?))
            }
            (Value::Place(place), _) if to.reference && place.kind == kind => Value::Place(place),
            (value, _) if value.is_number() && (to.rank == 0 || inferred) => {
                Value::Place(Place::new(kind, value.number()?))
            }
            (Value::Array(array), _) if array.rank() == to.rank || inferred => {
                Value::Array(match (array.kind() == kind, to.reference) {
                    (true, true) => array,
                    (true, false) => array.share(),
                    (false, _) => {
                        self.spend(array.count())?;
                        array.map(kind, &mut |x| x)
                    }
                })
            }
            (value, Element::Inferred) => value,
            (value, _) => return Err(value.is_not("a value of the declared type")),
        })
    }

    /// `T(arguments)`
    pub fn construct(&mut self, of: &Type, arguments: &[Value]) -> Outcome<Value> {
        Ok(match (&of.element, arguments) {
            (_, []) if of.pointer => Value::Pointer(shared(Value::Void)),
            (Element::Class(class), _) if of.rank == 0 => return self.object(class, arguments),
            (Element::Class(class), _) => {
                return Err(unsupported(format_args!("an array of `{class}`")));
            }
            (_, [value]) => self.convert(value.clone(), of)?,
            (Element::Text, _) if of.rank == 0 => Value::string(""),
            (Element::Text, _) => {
                let range = self.allocate(Kind::Integer, 1, arguments)?;
                self.spend(range.length() * 16)?;
                let items = (0..range.length()).map(|_| shared(String::new())).collect();
                let first = range.first();
                Value::Texts(shared(Texts { first, items }))
            }
            (Element::Bool, _) if of.rank == 0 => Value::Place(Place::truth(false)),
            _ if of.rank == 0 => Value::Place(Place::new(Kind::of(of), 0.0)),
            _ => Value::Array(self.allocate(Kind::of(of), of.rank, arguments)?),
        })
    }

    pub fn object(&mut self, class: &str, arguments: &[Value]) -> Outcome<Value> {
        Ok(match (class, arguments) {
            ("ofstream", _) => Value::Output(shared(Output::new(self.create(arguments)?))),
            ("ifstream" | "cifstream", _) => {
                let name = arguments.first().map_or(Ok(String::new()), Value::text)?;
                let comments = class == "cifstream";
                Value::Input(shared(self.open(&name, Role::Own { comments })?))
            }
            ("random_number_generator", [seed]) => {
                self.spend(1000)?;
                Value::Generator(shared(Generator::new(seed.index()? as u32)))
            }
            ("cubic_spline_function" | "vcubic_spline_function", [knots, ..]) => {
                self.spend(knots.count().saturating_pow(3) / 8)?;
                Value::Spline(Rc::new(Spline::new(arguments)?))
            }
            ("streampos", []) => Value::Place(Place::new(Kind::Integer, 0.0)),
            ("streampos", [at]) => Value::Place(Place::new(Kind::Integer, at.number()?)),
            _ => return Err(unsupported(format_args!("the class `{class}`"))),
        })
    }

    /// An array of zeros, from the first and last index of each dimension. Those of inner dimensions may be
    /// arrays over the outer ones, and dimensions left out stay unallocated.
    pub fn allocate(&mut self, kind: Kind, rank: usize, ranges: &[Value]) -> Outcome<Array> {
        let (cells, rows) = size(rank, ranges)?;
        self.spend_on_array(cells, rows)?;
        zeros(kind, rank, ranges)
    }
}

/// The cells and the rows that an array would have.
pub fn size(rank: usize, ranges: &[Value]) -> Outcome<(f64, f64)> {
    let [first, last, inner @ ..] = ranges else {
        return Ok((0.0, 0.0));
    };
    let (first, last) = (first.index()?, last.index()?);
    let length = (last - first + 1).max(0) as f64;
    if rank == 1 || length == 0.0 {
        return Ok((length, 0.0));
    }
    if inner.iter().all(Value::is_number) {
        let (cells, rows) = size(rank - 1, inner)?;
        return Ok((length * cells, length * (1.0 + rows)));
    }
    (first..=last).try_fold((0.0, length), |(cells, rows), index| {
        let row = size(rank - 1, &ranges_within(inner, index)?)?;
        Ok((cells + row.0, rows + row.1))
    })
}

fn zeros(kind: Kind, rank: usize, ranges: &[Value]) -> Outcome<Array> {
    let [first, last, inner @ ..] = ranges else {
        return Ok(Array::unallocated(kind, rank));
    };
    let (first, last) = (first.index()?, last.index()?);
    if rank == 1 {
        return Ok(Array::vector(kind, first, (first..last + 1).map(|_| 0.0)));
    }
    let rows = (first..=last).map(|index| zeros(kind, rank - 1, &ranges_within(inner, index)?));
    Ok(Array::from_rows(
        kind,
        rank,
        first,
        rows.collect::<Outcome<_>>()?,
    ))
}

fn ranges_within(ranges: &[Value], index: i64) -> Outcome<Vec<Value>> {
    ranges.iter().map(|end| within(end, index)).collect()
}

/// What applies to one row, of something given either for each row or once for all.
pub fn within(value: &Value, index: i64) -> Outcome<Value> {
    match value {
        Value::Array(_) => subscript(value.clone(), &[Value::integer(index)]),
        other => Ok(other.clone()),
    }
}

/// The numbers of ADMB's `"{1, 2, 3}"`.
pub fn listed_numbers(text: &str) -> Outcome<Vec<f64>> {
    let items = text.split(|c: char| c.is_whitespace() || "{},".contains(c));
    let numbers = items.filter(|item| !item.is_empty());
    let numbers: Option<Vec<_>> = numbers
        .map(|item| numeric_prefix(item, Kind::Real))
        .collect();
    let listed = numbers.filter(|_| text.contains('{'));
    listed.ok_or_else(|| unsupported("the filling of an array from this text"))
}
