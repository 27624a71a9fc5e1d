//! ADMB's mathematical functions of numbers and arrays.

use std::f64::consts::{PI, SQRT_2};

use super::arithmetic::{binary, cellwise, each, total};
use super::array::Array;
use super::matrix;
use super::stop::{Outcome, Poison, carry, unsupported};
use super::value::{Kind, Place, Value};
use crate::admb::syntax::Binary;
use crate::math::gamma_cdf;

/// None if the library has no such function.
pub fn call(name: &str, arguments: &[Value]) -> Outcome<Option<Value>> {
    let own = arguments
        .iter()
        .map(Value::kind)
        .max()
        .unwrap_or(Kind::Real);
    let kind = own.max(Kind::Real);
    // On an integer vector these stay in integers.
    let counting = match arguments.first() {
        Some(Value::Array(array)) if array.kind() == Kind::Integer && own != Kind::Variable => {
            Kind::Integer
        }
        _ => kind,
    };
    if let ("square", [x]) = (name, arguments) {
        return each(x, counting, |x| x * x).map(Some);
    }
    if let ([x], Some(function)) = (arguments, elementary(name)) {
        return each(x, kind, function).map(Some);
    }
    let value = match (name, arguments) {
        ("value", [x]) => match x {
            Value::Array(array) if own != Kind::Variable => Ok(Value::Array(array.share())),
            Value::Place(place) if own == Kind::Variable => Ok(Value::Place(Place {
                kind: Kind::Real,
                ..place.clone()
            })),
            _ => each(x, Kind::Real, |x| x),
        },
        ("mfexp", [x]) => {
            let lowest = if x.is_number() {
                -60.0
            } else {
                f64::NEG_INFINITY
            };
            each(x, kind, |x| limited_exp(x, lowest, 60.0))
        }
        ("mfexp", [x, limit]) => cellwise(x, limit, kind, |cell, at| match x.kind() {
            _ if x.is_number() => limited_exp(cell, -at, at),
            Kind::Variable => cell.min(at).exp(),
            _ => limited_exp(cell, f64::NEG_INFINITY, at),
        }),
        ("sgn", [x]) => each(x, Kind::Integer, |x| if x > 0.0 { 1.0 } else { -1.0 }),
        ("cumd_gamma", [x, shape]) | ("gammp", [shape, x]) => {
            cellwise(x, shape, kind, |x, shape| gamma_cdf(shape, x))
        }
        ("betaln", [a, b]) => cellwise(a, b, kind, |a, b| {
            libm::lgamma(a) + libm::lgamma(b) - libm::lgamma(a + b)
        }),
        ("dfposfun", [x, floor]) => cellwise(x, floor, kind, |x, floor| {
            (2.0 - (x / floor).min(1.0)).powi(-2)
        }),
        ("pow", [a, b]) if counting == Kind::Integer && b.is_number() => {
            cellwise(a, b, counting, |a, b| a.powf(b.trunc()))
        }
        ("max", [a, b, c]) => cellwise(&cellwise(a, b, own, f64::max)?, c, own, f64::max),
        ("abs", [x]) => each(x, own, f64::abs),
        ("isnan", [x]) => each(x, Kind::Integer, |x| x.is_nan().into()),
        ("isinf", [x]) => each(x, Kind::Integer, |x| x.is_infinite().into()),
        ("isfinite", [x]) => each(x, Kind::Integer, |x| x.is_finite().into()),
        ("gammln", [x]) => each(x, kind, |x| log_gamma(x, kind)),
        ("factln", [x]) => each(x, kind, |x| log_gamma(x + 1.0, kind)),
        ("log_comb", [n, k]) => cellwise(n, k, kind, |a, b| log_choose(a, b, [n.kind(), k.kind()])),
        ("pow", [a, b]) => cellwise(a, b, kind, f64::powf),
        ("atan2", [a, b]) => cellwise(a, b, kind, f64::atan2),
        ("fmod", [a, b]) => cellwise(a, b, kind, |a, b| a % b),
        ("elem_prod", [a, b]) => cellwise(a, b, kind, |a, b| a * b),
        ("elem_div", [a, b]) => cellwise(a, b, kind, |a, b| a / b),
        ("max" | "fmax" | "dmax", [a, b]) => cellwise(a, b, own, f64::max),
        ("min" | "fmin" | "dmin", [a, b]) => cellwise(a, b, own, f64::min),
        ("max" | "min", [x]) => {
            let better = |a: f64, b: f64| if (b > a) == (name == "max") { b } else { a };
            let best = x.values()?.into_iter().reduce(|a, b| carry(a, b, better));
            let best = best.ok_or_else(|| unsupported("the extreme of an empty array"))?;
            Ok(Value::Number(best, own))
        }
        ("sum", [x]) => Ok(Value::Number(total(x.values()?), own)),
        ("norm2" | "sumsq", [x]) => Ok(Value::Number(sum_of_squares(x)?, counting)),
        ("norm", [x]) => each(&Value::Number(sum_of_squares(x)?, kind), kind, f64::sqrt),
        ("mean", [x]) => mean(x, kind),
        ("var", [x]) => variance(x, kind),
        ("std_dev", [x]) => each(&variance(x, kind)?, kind, f64::sqrt),
        ("size_count", [x]) => Ok(Value::integer(x.count() as i64)),
        ("allocated", [x]) => Ok(Value::truth(x.holds()?)),
        ("first_difference", [x]) => difference(x, kind),
        ("second_difference", [x]) => difference(&difference(x, kind)?, kind),
        ("third_difference", [x]) => difference(&difference(&difference(x, kind)?, kind)?, kind),
        ("sort", [Value::Array(x)]) if x.rank() == 1 => {
            let mut values = x.values();
            values.sort_by(f64::total_cmp);
            x.poison().inspect(|poison| values.fill(poison.number()));
            Ok(Value::Array(Array::vector(own, x.first(), values)))
        }
        ("posfun" | "posfun2", [x, floor, penalty]) => {
            let (floor, penalty) = (floor.number()?, penalty.place()?);
            for x in x.values()? {
                let cost = carry(x, floor, |x, floor| keep_positive(name, x, floor).1);
                penalty.set(total([penalty.get(), cost]));
            }
            each(x, kind, |x| {
                carry(x, floor, |x, floor| keep_positive(name, x, floor).0)
            })
        }
        _ => return matrix::call(name, arguments, own),
    };
    value.map(Some)
}

pub fn elementary(name: &str) -> Option<fn(f64) -> f64> {
    Some(match name {
        "exp" => f64::exp,
        "log" => f64::ln,
        "log10" => f64::log10,
        "log2" => f64::log2,
        "log1p" => f64::ln_1p,
        "expm1" => f64::exp_m1,
        "sqrt" => f64::sqrt,
        "square" | "sqr" => |x| x * x,
        "cube" => |x| x * x * x,
        "fourth" => |x| x.powi(4),
        "fabs" => f64::abs,
        "sfabs" => |x| match x.abs() {
            size if size > 0.001 => size,
            size => x * x * (2000.0 - 1e6 * size),
        },
        "sin" => f64::sin,
        "cos" => f64::cos,
        "tan" => f64::tan,
        "asin" => f64::asin,
        "acos" => f64::acos,
        "atan" => f64::atan,
        "sinh" => f64::sinh,
        "cosh" => f64::cosh,
        "tanh" => f64::tanh,
        "floor" => f64::floor,
        "ceil" => f64::ceil,
        "round" => f64::round,
        "trunc" => f64::trunc,
        "erf" => libm::erf,
        "erfc" => libm::erfc,
        "lgamma" => libm::lgamma,
        "tgamma" => libm::tgamma,
        "logit" => |p| (p / (1.0 - p)).ln(),
        "invlogit" | "cumd_logistic" => |x| 1.0 / (1.0 + (-x).exp()),
        "cumd_norm" => normal_cdf,
        "inv_cumd_norm" => normal_quantile,
        "cumd_cauchy" => |x| (x / SQRT_2).atan() / PI + 0.5,
        _ => return None,
    })
}

/// ADMB's `mfexp`, which flattens outside the limits.
pub fn limited_exp(x: f64, lowest: f64, highest: f64) -> f64 {
    let growth = |beyond: f64| (1.0 + 2.0 * beyond) / (1.0 + beyond);
    if x > highest {
        highest.exp() * growth(x - highest)
    } else if x < lowest {
        lowest.exp() / growth(lowest - x)
    } else {
        x.exp()
    }
}

/// On data ADMB uses Lanczos's six-term series, whose error shows in the objectives of large models.
pub fn log_gamma(x: f64, kind: Kind) -> f64 {
    const SERIES: [f64; 6] = [
        76.180_091_73,
        -86.505_320_33,
        24.014_098_22,
        -1.231_739_516,
        0.001_208_580_03,
        -0.000_005_363_82,
    ];
    if kind == Kind::Variable {
        return libm::lgamma(x);
    }
    let terms = (0..).zip(SERIES).map(|(k, c)| c / (x + f64::from(k)));
    let base = x + 4.5;
    (x - 0.5) * base.ln() - base + (2.506_628_274_65 * (1.0 + terms.sum::<f64>())).ln()
}

/// `kinds` are those of `n` and `k`.
pub fn log_choose(n: f64, k: f64, kinds: [Kind; 2]) -> f64 {
    let rest = log_gamma(n - k + 1.0, kinds[0].max(kinds[1]));
    log_gamma(n + 1.0, kinds[0]) - log_gamma(k + 1.0, kinds[1]) - rest
}

fn polynomial(x: f64, rising: &[f64]) -> f64 {
    rising.iter().rev().fold(0.0, |sum, term| sum * x + term)
}

/// Abramowitz and Stegun 26.2.17, as in ADMB.
pub fn normal_cdf(x: f64) -> f64 {
    const SERIES: [f64; 6] = [
        0.0,
        0.319_381_530,
        -0.356_563_782,
        1.781_477_937,
        -1.821_255_978,
        1.330_274_429,
    ];
    let series = polynomial(1.0 / (1.0 + 0.231_641_9 * x.abs()), &SERIES);
    let tail = 0.398_942_280_4 * (-0.5 * x * x).exp() * series;
    if x >= 0.0 { 1.0 - tail } else { tail }
}

/// Abramowitz and Stegun 26.2.23, and one Newton step.
fn normal_quantile(p: f64) -> f64 {
    let t = (-2.0 * p.min(1.0 - p).ln()).sqrt();
    let above = polynomial(t, &[2.515_517, 0.802_853, 0.010_328]);
    let below = polynomial(t, &[1.0, 1.432_788, 0.189_269, 0.001_308]);
    let rough = (t - above / below) * if p <= 0.5 { -1.0 } else { 1.0 };
    rough + 2.506_628_27 * (0.5 * rough * rough).exp() * (p - normal_cdf(rough))
}

/// The value and the penalty.
fn keep_positive(name: &str, x: f64, floor: f64) -> (f64, f64) {
    let short = (floor - x) / floor;
    match name {
        _ if x >= floor => (x, 0.0),
        "posfun" => (floor / (1.0 + short), 0.01 * (x - floor).powi(2)),
        _ => (floor / polynomial(short, &[1.0; 4]), 0.01 * short.powi(9)),
    }
}

fn sum_of_squares(x: &Value) -> Outcome<f64> {
    let squares = x.values()?.into_iter().map(|x| carry(x, x, |a, b| a * b));
    Ok(total(squares))
}

fn mean(x: &Value, kind: Kind) -> Outcome<Value> {
    let sum = total(x.values()?);
    let mean = Poison::of(sum).map_or(sum / x.count() as f64, Poison::number);
    Ok(Value::Number(mean, kind))
}

fn variance(x: &Value, kind: Kind) -> Outcome<Value> {
    let deviations = binary(Binary::Subtract, x, &mean(x, kind)?)?;
    mean(&each(&deviations, kind, |x| x * x)?, kind)
}

fn difference(x: &Value, kind: Kind) -> Outcome<Value> {
    let vector = x.of_rank(1)?;
    let values = vector.values();
    let steps = values.windows(2).map(|w| carry(w[1], w[0], |a, b| a - b));
    Ok(Value::Array(Array::vector(kind, vector.first(), steps)))
}
