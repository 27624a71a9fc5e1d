//! The functions of C and ADMB that are an operator or a function of Redd's.

use super::builder::{Value, codes};
use crate::admb::syntax::Element;
use crate::admb::tree::{Head, Term};
use crate::syntax::BinaryOp::{Greater, Power};

/// Redd's name for a function that is applied to each cell.
fn cellwise(name: &str) -> Option<&str> {
    Some(match name {
        "exp" | "log" | "log10" | "log1p" | "expm1" | "sqrt" | "lgamma" | "erf" | "logit" => name,
        "sin" | "cos" | "tan" | "asin" | "atan" | "tanh" | "floor" | "ceil" | "trunc" => name,
        "fabs" => "abs",
        "gammln" => "lgamma",
        "invlogit" | "cumd_logistic" => "inv_logit",
        _ => return None,
    })
}

pub fn call(name: &str, arguments: &[Value]) -> Option<Value> {
    arguments.iter().all(Value::is_numeric).then_some(())?;
    let code = |at: usize| arguments[at].code.clone();
    let real = |code, rank| Value::computed(code, rank, arguments);
    let like = |code, rank| match arguments.iter().all(Value::is_whole) {
        true => Value::new(code, Element::Integer, rank),
        false => real(code, rank),
    };
    let power = |exponent| code(0).join(Power, Term::number(exponent));
    let apply = |own: &str| Term::call(own, codes(arguments.to_vec()));
    let whole = |at: usize| arguments[at].clone().whole();
    let copy = |view| {
        Value::typed(
            Term::new(Head::Copy, [view]),
            arguments[0].of.clone().with_rank(1),
        )
    };
    let ranks: Vec<_> = arguments.iter().map(|argument| argument.of.rank).collect();
    Some(match (name, &ranks[..]) {
        (_, &[rank]) if let Some(own) = cellwise(name) => real(apply(own), rank),
        ("value", &[rank]) if arguments[0].of.differentiable => {
            Value::new(apply("detach"), Element::Real, rank)
        }
        ("value", [_]) => arguments[0].clone(),
        ("abs", &[rank]) => like(apply("abs"), rank),
        ("square" | "sqr", &[rank]) => real(power(2.0), rank),
        ("cube", &[rank]) => real(power(3.0), rank),
        ("fourth", &[rank]) => real(power(4.0), rank),
        ("pow", &[1, 0]) if arguments[0].is_whole() && !arguments[1].of.differentiable => {
            let powers = Term::call("trunc", [code(0).join(Power, whole(1))]);
            Value::new(powers, Element::Integer, 1)
        }
        ("pow", &[left, right]) if left == right || left.min(right) == 0 => {
            real(code(0).join(Power, code(1)), left.max(right))
        }
        ("sum", [(1..)]) => like(apply("sum"), 0),
        ("mean", [(1..)]) => real(apply("mean"), 0),
        ("norm2" | "sumsq", [(1..)]) => real(Term::call("sum", [power(2.0)]), 0),
        ("norm", [(1..)]) => real(Term::call("sqrt", [Term::call("sum", [power(2.0)])]), 0),
        ("min" | "fmin" | "dmin", [(1..)] | [0, 0]) => like(apply("min"), 0),
        ("max" | "fmax" | "dmax", [(1..)] | [0, 0]) => like(apply("max"), 0),
        ("max", [0, 0, 0]) => {
            let larger = Term::call("max", [code(0), code(1)]);
            like(Term::call("max", [larger, code(2)]), 0)
        }
        ("size_count", [0]) => Value::integer(Term::number(1.0)),
        ("size_count", [1]) => Value::integer(apply("size")),
        ("allocated", [(1..)]) => Value::truth(apply("size").join(Greater, Term::number(0.0))),
        ("column" | "extract_column", [2, 0]) => copy(code(0).column(whole(1))),
        ("row" | "extract_row", [2, 0]) => copy(code(0).at(whole(1))),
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
