//! Methods of arrays, parameters, texts and streams.

use std::iter::{repeat, repeat_with};

use super::arithmetic::{assign, total};
use super::array::Array;
use super::expression::subscript;
use super::input::Input;
use super::machine::Machine;
use super::object::listed_numbers;
use super::output::{Manipulator, Output};
use super::random::Generator;
use super::stop::{Outcome, Stop, carry, stop_at, unsupported};
use super::value::{Shared, Value};
use crate::admb::syntax::{Element, Type};

fn no_method(name: &str) -> Stop {
    unsupported(format_args!("the method `{name}` with these arguments"))
}

impl Machine<'_> {
    pub fn method(&mut self, object: &Value, name: &str, arguments: &[Value]) -> Outcome<Value> {
        match (object, name, arguments) {
            (Value::Unknown(poison), ..) => return Err(Stop::Poisoned(*poison)),
            // These steer ADMB's minimiser and profiles, and leave the objective alone.
            (_, "set_stepnumber" | "set_stepsize" | "set_scalefactor", _) => {}
            (_, "get_phase_start", []) => return Ok(Value::integer(self.phase_of(object)?)),
            (_, "set_phase_start" | "get_minb" | "get_maxb", _) => {
                return self.parameter_method(object, name, arguments);
            }
            (Value::Place(_) | Value::Array(_), "initialize", []) => {
                self.spend(object.count())?;
                object.fill(repeat(0.0));
            }
            (Value::Array(array), ..) => return self.array_method(array, name, arguments),
            (Value::Text(text), "erase" | "clear", []) => text.borrow_mut().clear(),
            (Value::Text(text), ..) => return text_method(&text.borrow(), name, arguments),
            (Value::Input(input), ..) => return self.input_method(input, name, arguments),
            (Value::Output(output), ..) => return self.output_method(output, name, arguments),
            (Value::Texts(_), "allocate", [_, _]) => {
                let fresh = self.construct(&Type::new(Element::Text, 1), arguments)?;
                assign(object, &fresh)?;
            }
            (Value::Texts(texts), "size" | "indexmin" | "indexmax", []) => {
                let (first, size) = (texts.borrow().first, texts.borrow().items.len() as i64);
                return Ok(Value::integer(match name {
                    "size" => size,
                    "indexmin" => first,
                    _ => first + size - 1,
                }));
            }
            (Value::Generator(generator), "reinitialize", [seed]) => {
                self.spend(1000)?;
                generator.replace(Generator::new(seed.index()? as u32));
            }
            _ => return Err(no_method(name)),
        }
        Ok(Value::Void)
    }

    fn parameter_method(
        &mut self,
        object: &Value,
        name: &str,
        arguments: &[Value],
    ) -> Outcome<Value> {
        let (variable, cells) = self.parameter_cells(object)?;
        let unknown = self.variables[variable].unknown.as_mut();
        let unknown = unknown.filter(|unknown| cells.end <= unknown.phase.len());
        let unknown = unknown.ok_or_else(|| no_method(name))?;
        match (name, arguments) {
            ("get_minb", []) => Ok(Value::real(unknown.lower[cells.start])),
            ("get_maxb", []) => Ok(Value::real(unknown.upper[cells.start])),
            (_, [phase]) => {
                unknown.phase[cells].fill(phase.index()?);
                Ok(Value::Void)
            }
            _ => Err(no_method(name)),
        }
    }

    fn array_method(&mut self, array: &Array, name: &str, arguments: &[Value]) -> Outcome<Value> {
        if arguments.is_empty()
            && let Some(extent) = extent(array, name)
        {
            return Ok(Value::integer(extent));
        }
        self.spend(array.count())?;
        let sequence = |start: &Value, step: &Value| -> Outcome<_> {
            let [start, step] = [start.number()?, step.number()?].map(|x| array.kind().cast(x));
            let at = move |k: u32| total([start, carry(step, k.into(), |a, b| a * b)]);
            Ok((0..).map(at))
        };
        match (name, arguments) {
            ("sub", [first, last]) => {
                return Ok(Value::Array(array.view(first.index()?, last.index()?)?));
            }
            ("elem" | "elem_value", _) => return subscript(Value::Array(array.clone()), arguments),
            ("shift" | "rowshift", [first]) => array.shift(first.index()?),
            ("colshift", [first]) => {
                let first = first.index()?;
                array.rows().iter().for_each(|row| row.shift(first));
            }
            ("allocate", [Value::Array(pattern)]) if pattern.rank() == array.rank() => {
                self.spend(pattern.count())?;
                array.adopt(&pattern.map(array.kind(), &mut |_| 0.0));
            }
            ("allocate" | "deallocate", _) => {
                array.adopt(&self.allocate(array.kind(), array.rank(), arguments)?);
            }
            ("fill", [Value::Text(list)]) => array.fill(listed_numbers(&list.borrow())?),
            ("fill_seqadd", [start, step]) => array.fill(sequence(start, step)?),
            ("rowfill", [index, row]) => assign(&array.element(index.index()?)?, row)?,
            ("rowfill_seqadd", [index, start, step]) => {
                array.element(index.index()?)?.fill(sequence(start, step)?);
            }
            ("colfill", [index, column]) => {
                let column = column.of_rank(1)?.view(array.first(), array.last())?;
                fill_column(array, index.index()?, column.values())?;
            }
            ("colfill_seqadd", [index, start, step]) => {
                fill_column(array, index.index()?, sequence(start, step)?)?;
            }
            ("fill_randn", [Value::Generator(generator)]) => {
                array.fill(repeat_with(|| generator.borrow_mut().normal()));
            }
            ("fill_randu", [Value::Generator(generator)]) => {
                array.fill(repeat_with(|| generator.borrow_mut().uniform()));
            }
            ("fill_randbi", [p, Value::Generator(generator)]) => {
                let p = p.known()?;
                array.fill(repeat_with(|| {
                    (generator.borrow_mut().uniform() <= p).into()
                }));
            }
            (_, [.., Value::Unknown(poison)]) => return Err(Stop::Poisoned(*poison)),
            _ => return Err(no_method(name)),
        }
        Ok(Value::Array(array.clone()))
    }

    fn input_method(
        &mut self,
        input: &Shared<Input>,
        name: &str,
        arguments: &[Value],
    ) -> Outcome<Value> {
        let input = &mut *input.borrow_mut();
        stop_at(input.poison)?;
        match (name, arguments) {
            ("eof", []) => return Ok(Value::truth(input.at_end())),
            ("fail" | "bad", []) => return Ok(Value::truth(input.failed)),
            ("good", []) => return Ok(Value::truth(!input.failed && !input.at_end())),
            ("is_open", []) => return Ok(Value::truth(input.is_open())),
            ("tellg", []) => return Ok(Value::integer(input.position as i64)),
            ("seekg", [position]) => input.position = position.index()?.max(0) as usize,
            ("open", [file, ..]) => *input = self.open(&file.text()?, input.role())?,
            ("getline", [Value::Text(line), ..]) => drop(line.replace(input.line())),
            ("clear", []) => input.failed = !input.is_open(),
            ("close", []) => {}
            _ => return Err(no_method(name)),
        }
        Ok(Value::Void)
    }

    fn output_method(
        &mut self,
        output: &Shared<Output>,
        name: &str,
        arguments: &[Value],
    ) -> Outcome<Value> {
        let output = &mut *output.borrow_mut();
        match (name, arguments) {
            ("open", _) => output.file = self.create(arguments)?,
            ("close", []) => output.file = None,
            ("is_open" | "good", []) => return Ok(Value::truth(output.file.is_some())),
            ("fail", []) => return Ok(Value::truth(output.file.is_none())),
            ("precision", [digits]) => output.apply(Manipulator::Precision(digits.index()?)),
            ("width", [width]) => output.apply(Manipulator::Width(width.index()?)),
            ("setf", [Value::Manipulator(flag), ..]) => output.apply(*flag),
            ("flush" | "clear" | "unsetf", _) => {}
            _ => return Err(no_method(name)),
        }
        Ok(Value::Void)
    }
}

fn fill_column(matrix: &Array, index: i64, values: impl IntoIterator<Item = f64>) -> Outcome<()> {
    for (row, value) in matrix.rows().iter().zip(values) {
        row.element(index)?.fill([value]);
    }
    Ok(())
}

/// `indexmin`, `colsize` and their kin. The named dimensions count from the innermost.
fn extent(array: &Array, name: &str) -> Option<i64> {
    let dimensions = ["col", "row", "slice", "hslice"].into_iter().zip(1..);
    let (rank, what) = (dimensions.chain([("index", array.rank()), ("", array.rank())]))
        .find_map(|(prefix, rank)| Some((rank, name.strip_prefix(prefix)?)))?;
    let mut part = array.clone();
    while part.rank() > rank {
        let row = part.rows().first().cloned();
        part = row.unwrap_or_else(|| Array::unallocated(part.kind(), rank));
    }
    match what {
        "min" => Some(part.first()),
        "max" => Some(part.last()),
        "size" => Some(part.length() as i64),
        _ => None,
    }
}

fn text_method(text: &str, name: &str, arguments: &[Value]) -> Outcome<Value> {
    let found = |at: Option<usize>| Value::integer(at.map_or(-1, |at| at as i64));
    Ok(match (name, arguments) {
        ("size" | "length", []) => Value::integer(text.len() as i64),
        ("empty", []) => Value::truth(text.is_empty()),
        ("c_str", []) => Value::string(text),
        ("find", [part]) => found(text.find(&part.text()?)),
        ("rfind", [part]) => found(text.rfind(&part.text()?)),
        ("find_last_of", [any]) => {
            let any = any.text()?;
            found(text.rfind(|c| any.contains(c)))
        }
        ("pos", [part]) => Value::integer(text.find(&part.text()?).map_or(0, |at| at as i64 + 1)),
        ("compare", [other]) => Value::integer(text.cmp(&other.text()?) as i64),
        ("substr", [from, length @ ..]) => {
            let length = length.first().map_or(Ok(-1), Value::index)? as usize;
            let part: Vec<_> = text
                .bytes()
                .skip(from.index()? as usize)
                .take(length)
                .collect();
            Value::string(String::from_utf8_lossy(&part))
        }
        _ => return Err(no_method(name)),
    })
}
