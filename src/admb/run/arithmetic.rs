//! C++'s operators on numbers, and ADMB's on arrays.

use super::array::Array;
use super::stop::{Outcome, beyond_limit, carry, invalid, unsupported};
use super::value::{Kind, Value};
use crate::admb::syntax::Binary;

const LONGEST_TEXT: usize = 1 << 16;

pub fn binary(operator: Binary, left: &Value, right: &Value) -> Outcome<Value> {
    let kind = left.kind().max(right.kind());
    if left.is_number() && right.is_number() {
        let (number, kind) = scalar(operator, left.number()?, right.number()?, kind)?;
        return Ok(Value::Number(number, kind));
    }
    let arrays = matches!((left, right), (Value::Array(_), Value::Array(_)));
    match (operator, left, right) {
        (_, Value::Text(_), _) | (_, _, Value::Text(_)) => {
            on_text(operator, &left.text()?, &right.text()?)
        }
        (Binary::Equal | Binary::NotEqual, Value::Pointer(_), null) if null.is_number() => Ok(
            Value::truth(left.holds()? == (operator == Binary::NotEqual)),
        ),
        (Binary::Multiply, Value::Array(a), Value::Array(b)) => product(a, b, kind),
        (Binary::BitAnd, ..) if arrays => {
            let (a, b) = (left.of_rank(1)?, right.of_rank(1)?);
            let joined = [a.values(), b.values()].concat();
            Ok(Value::Array(Array::vector(kind, a.first(), joined)))
        }
        // An integer vector makes an integer of a number added to it, but not of one that scales it.
        (Binary::Add | Binary::Subtract, Value::Array(whole), real)
        | (Binary::Add | Binary::Subtract, real, Value::Array(whole))
            if whole.kind() == Kind::Integer && real.is_number() && real.kind() == Kind::Real =>
        {
            let [left, right] = [left, right].map(|side| each(side, Kind::Integer, |x| x));
            binary(operator, &left?, &right?)
        }
        (Binary::Add, ..) => cellwise(left, right, kind, |a, b| a + b),
        (Binary::Subtract, ..) => cellwise(left, right, kind, |a, b| a - b),
        (Binary::Multiply, ..) => cellwise(left, right, kind.max(Kind::Real), |a, b| a * b),
        (Binary::Divide, ..) => cellwise(left, right, kind.max(Kind::Real), |a, b| a / b),
        _ => Err(if left.is_number() { right } else { left }.is_not("a number")),
    }
}

pub fn scalar(operator: Binary, a: f64, b: f64, kind: Kind) -> Outcome<(f64, Kind)> {
    let whole = kind == Kind::Integer;
    if whole && b == 0.0 && matches!(operator, Binary::Divide | Binary::Remainder) {
        let message = "an integer is divided by 0".to_owned();
        return Err(invalid("admb_division", message, "check the divisor"));
    }
    let arithmetic = |operation: fn(f64, f64) -> f64| (carry(a, b, operation), kind);
    let test = |holds: bool| (carry(a, b, |_, _| f64::from(holds)), Kind::Integer);
    let bits = |bits: i64| (carry(a, b, |_, _| bits as f64), Kind::Integer);
    let (number, kind) = match operator {
        Binary::Add => arithmetic(|a, b| a + b),
        Binary::Subtract => arithmetic(|a, b| a - b),
        Binary::Multiply => arithmetic(|a, b| a * b),
        Binary::Divide => arithmetic(|a, b| a / b),
        Binary::Remainder => arithmetic(|a, b| a % b),
        Binary::Equal => test(a == b),
        Binary::NotEqual => test(a != b),
        Binary::Less => test(a < b),
        Binary::LessOrEqual => test(a <= b),
        Binary::Greater => test(a > b),
        Binary::GreaterOrEqual => test(a >= b),
        Binary::And => test(a != 0.0 && b != 0.0),
        Binary::Or => test(a != 0.0 || b != 0.0),
        Binary::BitAnd => bits(a as i64 & b as i64),
        Binary::BitOr => bits(a as i64 | b as i64),
        Binary::BitXor => bits(a as i64 ^ b as i64),
        Binary::ShiftLeft => bits((a as i64).wrapping_shl(b as u32)),
        Binary::ShiftRight => bits((a as i64).wrapping_shr(b as u32)),
        Binary::Comma => (b, kind),
    };
    Ok((kind.cast(number), kind))
}

fn on_text(operator: Binary, left: &str, right: &str) -> Outcome<Value> {
    match operator {
        Binary::Add if left.len() + right.len() > LONGEST_TEXT => Err(beyond_limit(&format!(
            "builds a text of more than {LONGEST_TEXT} characters"
        ))),
        Binary::Add => Ok(Value::string([left, right].concat())),
        Binary::Equal => Ok(Value::truth(left == right)),
        Binary::NotEqual => Ok(Value::truth(left != right)),
        _ => Err(unsupported("this operator on text")),
    }
}

/// Applies a function to a number, or to each cell of an array.
pub fn each(value: &Value, kind: Kind, function: impl Fn(f64) -> f64) -> Outcome<Value> {
    let mut apply = |x| carry(x, 0.0, |x, _| function(x));
    match value {
        Value::Array(array) => Ok(Value::Array(array.map(kind, &mut apply))),
        other => Ok(Value::Number(kind.cast(apply(other.number()?)), kind)),
    }
}

/// Pairs cells by subscript. A number stands for each cell.
pub fn cellwise(
    left: &Value,
    right: &Value,
    kind: Kind,
    operation: impl Fn(f64, f64) -> f64,
) -> Outcome<Value> {
    match (left, right) {
        (Value::Array(a), Value::Array(b)) => {
            let mut others = b.values_matching(a)?.into_iter();
            let mut pair = |x| carry(x, others.next().unwrap_or(f64::NAN), &operation);
            Ok(Value::Array(a.map(kind, &mut pair)))
        }
        (Value::Array(_), _) => {
            let b = right.number()?;
            each(left, kind, |a| carry(a, b, &operation))
        }
        _ => {
            let a = left.number()?;
            each(right, kind, |b| carry(a, b, &operation))
        }
    }
}

pub fn total(values: impl IntoIterator<Item = f64>) -> f64 {
    let add = |sum, value| carry(sum, value, |sum, value| sum + value);
    values.into_iter().fold(0.0, add)
}

fn dot(a: &Array, b: &Array) -> Outcome<f64> {
    let pairs = a.values().into_iter().zip(b.values_matching(a)?);
    Ok(total(pairs.map(|(a, b)| carry(a, b, |a, b| a * b))))
}

fn vector_times_matrix(vector: &Array, matrix: &Array, kind: Kind) -> Outcome<Array> {
    let rows = matrix.view(vector.first(), vector.last())?.rows();
    let Some(pattern) = rows.first() else {
        return Ok(Array::unallocated(kind, 1));
    };
    let mut sums = vec![0.0; pattern.length()];
    for (weight, row) in vector.values().into_iter().zip(rows.iter()) {
        for (sum, cell) in sums.iter_mut().zip(row.values_matching(pattern)?) {
            *sum = total([*sum, carry(weight, cell, |a, b| a * b)]);
        }
    }
    Ok(Array::vector(kind, pattern.first(), sums))
}

fn product(a: &Array, b: &Array, kind: Kind) -> Outcome<Value> {
    let rows = a.rows();
    Ok(Value::Array(match (a.rank(), b.rank()) {
        (1, 1) => return Ok(Value::Number(dot(a, b)?, kind)),
        (1, 2) => vector_times_matrix(a, b, kind)?,
        (2, 1) => {
            let sums: Outcome<Vec<_>> = rows.iter().map(|row| dot(row, b)).collect();
            Array::vector(kind, a.first(), sums?)
        }
        (2, 2) => {
            let rows = rows.iter().map(|row| vector_times_matrix(row, b, kind));
            Array::from_rows(kind, 2, a.first(), rows.collect::<Outcome<_>>()?)
        }
        _ => return Err(unsupported("a product of arrays of three dimensions")),
    }))
}

/// Roughly how many operations on cells an operator takes, to be counted before it runs.
pub fn cost(operator: Binary, left: &Value, right: &Value) -> usize {
    match (operator, left) {
        (Binary::Multiply, Value::Array(a)) if a.rank() == 2 => {
            a.count().max(a.length().saturating_mul(right.count()))
        }
        _ => left.count().max(right.count()),
    }
}

/// `target += value` and its kin on an array. ADMB works from the first cell to the last, so a value that is
/// part of the target changes on the way.
pub fn update(operator: Binary, target: &Array, value: &Value) -> Outcome<()> {
    // These read their number once for each vector.
    let is_held =
        target.rank() == 1 && operator != Binary::Multiply || value.kind() != Kind::Variable;
    let value = if is_held {
        value.clone().loaded()
    } else {
        value.clone()
    };
    for index in target.first()..=target.last() {
        let part = match &value {
            Value::Array(array) => array.element(index)?,
            number => number.clone(),
        };
        match target.element(index)? {
            Value::Array(row) => update(operator, &row, &part)?,
            cell => assign(&cell, &binary(operator, &cell, &part)?)?,
        }
    }
    Ok(())
}

/// C++'s `=`.
pub fn assign(target: &Value, value: &Value) -> Outcome<()> {
    match (target, value) {
        (Value::Place(place), _) => place.set(value.number()?),
        (Value::Array(target), Value::Array(source)) => assign_array(target, source)?,
        (Value::Array(array), _) => array.fill(std::iter::repeat(value.number()?)),
        (Value::Text(text), _) => drop(text.replace(value.text()?)),
        (Value::Texts(texts), Value::Texts(other)) => {
            let copy = other.borrow().clone();
            texts.replace(copy);
        }
        (Value::Pointer(pointer), Value::Pointer(other)) => {
            let pointee = other.borrow().clone();
            pointer.replace(pointee);
        }
        (Value::Pointer(pointer), null) if null.known()? == 0.0 => {
            pointer.replace(Value::Void);
        }
        _ => return Err(target.is_not("a variable")),
    }
    Ok(())
}

fn assign_array(target: &Array, source: &Array) -> Outcome<()> {
    if target.length() == 0 && target.rank() == source.rank() {
        // An unallocated array takes the other's range, and shares its cells if it can.
        if target.kind() == source.kind() {
            target.adopt(source);
        } else {
            target.adopt(&source.map(target.kind(), &mut |x| x));
        }
    } else if target.rank() > 1 && target.rank() == source.rank() {
        let from = source.view(target.first(), target.last())?.rows();
        for (row, from) in target.rows().iter().zip(from.iter()) {
            assign_array(row, from)?;
        }
    } else {
        target.fill(source.values_matching(target)?);
    }
    Ok(())
}
