//! Calls of the template's own functions, and the making and converting of objects.

use std::rc::Rc;

use super::array::Array;
use super::expression::subscript;
use super::input::{Role, numeric_prefix};
use super::machine::{Frame, Machine};
use super::output::Output;
use super::random::Generator;
use super::spline::Spline;
use super::statement::Flow;
use super::stop::{Outcome, beyond_limit, unsupported};
use super::value::{Kind, Place, Texts, Value, shared};
use super::{densities, library};
use crate::admb::syntax::{Element, Expression, Function, FunctionKind, Initialiser, Local, Type};
use crate::diagnostic::Span;

const MOST_CELLS: f64 = 2e7;

impl<'t> Machine<'t> {
    pub fn call(&mut self, name: &str, arguments: &'t [Expression], span: &Span) -> Outcome<Value> {
        let arguments = self.arguments(arguments)?;
        let overloads = self.functions.get(name).into_iter().flatten();
        let fitting = overloads.filter_map(|&each| Some((mismatch(each, &arguments)?, each)));
        if let Some((_, function)) = fitting.min_by_key(|(mismatch, _)| *mismatch) {
            return self.enter(function, &arguments);
        }
        if name.ends_with("cubic_spline_function") {
            return self.object(name, &arguments);
        }
        let mut cells = arguments.iter().map(Value::count);
        self.spend(match name {
            "outer_prod" => cells.fold(1, usize::saturating_mul),
            "inv" | "det" | "ln_det" | "solve" | "choleski_decomp" | "eigenvalues" => {
                (cells.next().unwrap_or(0) as f64).powf(1.5) as usize
            }
            _ => cells.sum(),
        })?;
        if let Some(value) = library::call(name, &arguments)? {
            return Ok(value);
        }
        if let Some(value) = densities::call(name, &arguments)? {
            return Ok(value);
        }
        self.system_call(name, &arguments, span)
    }

    fn enter(&mut self, function: &'t Function, arguments: &[Value]) -> Outcome<Value> {
        let mut bound = Vec::with_capacity(function.parameters.len());
        for (position, parameter) in function.parameters.iter().enumerate() {
            let argument = match (arguments.get(position), &parameter.default) {
                (Some(argument), _) => argument.clone(),
                (None, Some(default)) => self.evaluate(default)?,
                (None, None) => Value::Void,
            };
            let value = self.convert(argument, &parameter.of)?;
            bound.push((parameter.name.as_str(), value));
        }
        let caller = self.frame;
        self.frame = Frame {
            first_local: self.locals.len(),
            sees_members: function.kind != FunctionKind::Free,
        };
        self.locals.extend(bound);
        let flow = self.block(&function.body);
        self.locals.truncate(self.frame.first_local);
        self.frame = caller;
        match flow? {
            Flow::Return(value) if function.returns.element != Element::Void => {
                self.convert(value, &function.returns)
            }
            _ => Ok(Value::Void),
        }
    }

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
                    array.fill(
                        values
                            .iter()
                            .map(Value::number)
                            .collect::<Outcome<Vec<_>>>()?,
                    );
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
                Value::Place(Place::new(kind, value.holds()?.into()))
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
            _ if of.rank == 0 => Value::Place(Place::new(Kind::of(of), 0.0)),
            _ => Value::Array(self.allocate(Kind::of(of), of.rank, arguments)?),
        })
    }

    fn object(&mut self, class: &str, arguments: &[Value]) -> Outcome<Value> {
        Ok(match (class, arguments) {
            ("ofstream", _) => Value::Output(shared(Output::new(self.create(arguments)?))),
            ("ifstream" | "cifstream", _) => {
                let name = arguments.first().map_or(Ok(String::new()), Value::text)?;
                let comments = class == "cifstream";
                Value::Input(shared(self.open(&name, Role::Own { comments })))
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
        let [first, last, inner @ ..] = ranges else {
            return Ok(Array::unallocated(kind, rank));
        };
        let (first, last) = (first.index()?, last.index()?);
        let extent = |ends: &[Value]| {
            Some((ends.get(1)?.index().ok()? - ends[0].index().ok()? + 1).max(1) as f64)
        };
        let cells: f64 = ranges.chunks(2).filter_map(extent).product();
        if cells > MOST_CELLS {
            return Err(beyond_limit(&format!("asks for an array of {cells} cells")));
        }
        let length = (last - first + 1).max(0) as usize;
        self.spend(length * if rank == 1 { 4 } else { 64 })?;
        if rank == 1 {
            return Ok(Array::vector(kind, first, std::iter::repeat_n(0.0, length)));
        }
        let mut rows = Vec::with_capacity(length);
        for index in first..=last {
            let ranges: Outcome<Vec<_>> = inner.iter().map(|end| within(end, index)).collect();
            rows.push(self.allocate(kind, rank - 1, &ranges?)?);
        }
        Ok(Array::from_rows(kind, rank, first, rows))
    }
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

/// How much converting a call would take, if the function can take these arguments at all.
fn mismatch(function: &Function, arguments: &[Value]) -> Option<usize> {
    let omitted = function.parameters.get(arguments.len()..)?;
    if omitted.iter().any(|parameter| parameter.default.is_none()) {
        return None;
    }
    let pairs = function.parameters.iter().zip(arguments);
    pairs
        .map(|(parameter, argument)| {
            let of = &parameter.of;
            let rank = argument.array().map_or(0, Array::rank);
            let numeric = argument.is_number() || rank > 0;
            match (&of.element, argument) {
                (Element::Inferred, _) | (_, Value::Unknown(_)) => Some(1),
                _ if of.pointer => Some(2),
                (Element::Text, Value::Text(_) | Value::Texts(_)) => Some(0),
                (Element::Text, _) => None,
                (Element::Class(_), _) => Some(if numeric { 16 } else { 0 }),
                _ if !numeric || rank != of.rank => None,
                _ => match (argument.kind(), Kind::of(of)) {
                    (given, wanted) if given == wanted => Some(0),
                    (Kind::Variable, _) => None,
                    (_, Kind::Variable) => Some(4),
                    _ => Some(2),
                },
            }
        })
        .sum()
}
