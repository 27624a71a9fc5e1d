//! The functions of C and ADMB that are an operator or a function of Redd's.

use super::builder::{Value, codes};
use super::code::{Code, Head};
use crate::admb::syntax::{Element, Type};

/// Those applied to each cell, with Redd's names for them.
const CELLWISE: [(&str, &str); 17] = [
    ("exp", "exp"),
    ("log", "log"),
    ("log10", "log10"),
    ("log1p", "log1p"),
    ("expm1", "expm1"),
    ("sqrt", "sqrt"),
    ("fabs", "abs"),
    ("sin", "sin"),
    ("cos", "cos"),
    ("tan", "tan"),
    ("asin", "asin"),
    ("atan", "atan"),
    ("tanh", "tanh"),
    ("gammln", "lgamma"),
    ("lgamma", "lgamma"),
    ("erf", "erf"),
    ("logit", "logit"),
];

pub fn call(name: &str, arguments: &[Value]) -> Option<Value> {
    arguments.iter().all(Value::is_numeric).then_some(())?;
    let code = |at: usize| arguments[at].code.clone();
    let real = |code, rank| Value::computed(code, rank, arguments);
    let like = |code, rank| match arguments.iter().all(Value::is_whole) {
        true => Value::new(code, Element::Integer, rank),
        false => real(code, rank),
    };
    let power = |exponent| code(0).with("^", Code::number(exponent));
    let all = || Code::new(Head::All, []);
    let ranks: Vec<_> = arguments.iter().map(|argument| argument.of.rank).collect();
    Some(match (name, &ranks[..]) {
        (_, &[rank]) if let Some((_, own)) = CELLWISE.iter().find(|each| each.0 == name) => {
            real(Code::builtin(own, [code(0)]), rank)
        }
        ("value", &[rank]) if arguments[0].of.differentiable => {
            Value::new(Code::builtin("detach", [code(0)]), Element::Real, rank)
        }
        ("value", [_]) => arguments[0].clone(),
        ("abs", &[rank]) => like(Code::builtin("abs", [code(0)]), rank),
        ("floor", &[rank]) => real(Code::builtin("floor", [code(0)]), rank),
        ("ceil", &[rank]) => real(Code::builtin("ceil", [code(0)]), rank),
        ("trunc", &[rank]) => real(Code::builtin("trunc", [code(0)]), rank),
        ("invlogit" | "cumd_logistic", &[rank]) => {
            real(Code::builtin("inv_logit", [code(0)]), rank)
        }
        ("square" | "sqr", &[rank]) => real(power(2.0), rank),
        ("cube", &[rank]) => real(power(3.0), rank),
        ("fourth", &[rank]) => real(power(4.0), rank),
        ("pow", &[1, 0]) if arguments[0].is_whole() && !arguments[1].of.differentiable => {
            Value::new(
                Code::builtin("trunc", [code(0).with("^", arguments[1].clone().whole())]),
                Element::Integer,
                1,
            )
        }
        ("pow", &[left, right]) if left == right || left.min(right) == 0 => {
            real(code(0).with("^", code(1)), left.max(right))
        }
        ("sum", [(1..)]) => like(Code::builtin("sum", [code(0)]), 0),
        ("mean", [(1..)]) => real(Code::builtin("mean", [code(0)]), 0),
        ("norm2" | "sumsq", [(1..)]) => real(Code::builtin("sum", [power(2.0)]), 0),
        ("norm", [(1..)]) => real(
            Code::builtin("sqrt", [Code::builtin("sum", [power(2.0)])]),
            0,
        ),
        ("min" | "fmin" | "dmin", [(1..)] | [0, 0]) => {
            like(Code::builtin("min", codes(arguments.to_vec())), 0)
        }
        ("max", [0, 0, 0]) => like(
            Code::builtin("max", [Code::builtin("max", [code(0), code(1)]), code(2)]),
            0,
        ),
        ("max" | "fmax" | "dmax", [(1..)] | [0, 0]) => {
            like(Code::builtin("max", codes(arguments.to_vec())), 0)
        }
        ("size_count", [0]) => Value::integer(Code::number(1.0)),
        ("size_count", [1]) => Value::integer(Code::builtin("size", [code(0)])),
        ("allocated", [(1..)]) => {
            Value::truth(Code::builtin("size", [code(0)]).with(">", Code::number(0.0)))
        }
        ("column" | "extract_column", [2, 0]) => copy(
            &arguments[0],
            code(0).index(all()).index(arguments[1].clone().whole()),
        ),
        ("row" | "extract_row", [2, 0]) => {
            copy(&arguments[0], code(0).index(arguments[1].clone().whole()))
        }
        _ => return None,
    })
}

/// The result of a library function, as an integer where ADMB's is one.
pub fn with_element(name: &str, arguments: &[Value], result: Value) -> Value {
    let keeps_integers = ["square", "norm2", "rowsum", "colsum", "sort"].contains(&name);
    match arguments.first() {
        Some(array) if name == "sgn" || keeps_integers && array.is_whole() && array.of.rank > 0 => {
            Value::new(result.code, Element::Integer, result.of.rank)
        }
        _ => result,
    }
}

fn copy(matrix: &Value, view: Code) -> Value {
    Value {
        code: Code::new(Head::Copy, [view]),
        of: Type {
            rank: 1,
            ..matrix.of.clone()
        },
    }
}
