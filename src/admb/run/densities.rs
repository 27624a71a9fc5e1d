//! The likelihoods and curves of ADMB and its statsLib, quirks included.

use std::f64::consts::{PI, TAU};

use super::arithmetic::{cellwise, each};
use super::array::Array;
use super::library::{limited_exp, log_choose, log_gamma, normal_cdf};
use super::spline::Spline;
use super::stop::{Outcome, Stop};
use super::value::{Kind, Value};

/// None if the library has no such function.
pub fn call(name: &str, arguments: &[Value]) -> Outcome<Option<Value>> {
    let value = match curve(name, arguments)? {
        Some(value) => value,
        None => match likelihood(name, arguments)? {
            Some(number) => Value::Number(number, Kind::Variable),
            None => return Ok(None),
        },
    };
    match arguments.iter().take(3).find_map(Value::poison) {
        Some(poison) if value.values()?.iter().any(|x| x.is_nan()) => Err(Stop::Poisoned(poison)),
        _ => Ok(Some(value)),
    }
}

fn curve(name: &str, arguments: &[Value]) -> Outcome<Option<Value>> {
    let kind = arguments
        .iter()
        .map(Value::kind)
        .fold(Kind::Real, Kind::max);
    Ok(Some(match (name, arguments) {
        ("plogis", [x, location, scale]) => {
            let scale = scale.number()?;
            let logistic = |x, at| 1.0 / (1.0 + limited_exp((at - x) / scale, -60.0, 60.0));
            cellwise(x, location, kind, logistic)?
        }
        ("eplogis", [x, slope, centre, dome]) => {
            let (slope, centre, dome) = (slope.number()?, centre.number()?, dome.number()?);
            let height = ((1.0 - dome) / dome).powf(dome) / (1.0 - dome);
            each(x, kind, |x| {
                let distance = slope * (centre - x);
                height * (dome * distance).exp() / (1.0 + distance.exp())
            })?
        }
        ("cubic_spline", [nodes, at]) => {
            let (count, places) = (nodes.count(), at.values()?);
            let knots = (0..count).map(|knot| knot as f64 / (count as f64 - 1.0));
            let spline = Spline::new(&[
                Value::Array(Array::vector(Kind::Real, 1, knots)),
                nodes.clone(),
            ])?;
            let [least, most] =
                [f64::min, f64::max].map(|pick| places.iter().copied().fold(f64::NAN, pick));
            each(at, kind, |x| spline.at((x - least) / (most - least)))?
        }
        ("ageLengthKey" | "ALK", [mean, sd, lengths]) => {
            let (lengths, at_middles) = (lengths.of_rank(1)?, name == "ALK");
            let mut edges = lengths.values();
            if let (true, &[first, second, ..]) = (at_middles, &edges[..]) {
                edges.push(edges[edges.len() - 1] + second - first);
                edges
                    .iter_mut()
                    .for_each(|edge| *edge -= (second - first) / 2.0);
            }
            let row = |[mean, sd]: [f64; 2]| {
                let below: Vec<_> = edges
                    .iter()
                    .map(|edge| normal_cdf((edge - mean) / sd))
                    .collect();
                let shares = below
                    .windows(2)
                    .map(|pair| (pair[1] - pair[0]) / (below[below.len() - 1] - below[0]));
                Array::vector(kind, lengths.first(), shares)
            };
            let rows = cells([mean, sd])?.into_iter().map(row).collect();
            Value::Array(Array::from_rows(kind, 2, mean.of_rank(1)?.first(), rows))
        }
        _ => return Ok(None),
    }))
}

/// Sums over the cells of the array arguments, with a number standing for each cell.
fn summed<const N: usize>(arguments: [&Value; N], term: impl Fn([f64; N]) -> f64) -> Outcome<f64> {
    Ok(cells(arguments)?.into_iter().map(term).sum())
}

fn cells<const N: usize>(arguments: [&Value; N]) -> Outcome<Vec<[f64; N]>> {
    let pattern = arguments.iter().find_map(|value| value.array().ok());
    let count = pattern.map_or(1, Array::count);
    let mut columns = Vec::new();
    for argument in arguments {
        columns.push(match (argument, pattern) {
            (Value::Array(array), Some(pattern)) => array.values_matching(pattern)?,
            _ => vec![argument.number()?; count],
        });
    }
    let row = |cell: usize| std::array::from_fn(|column| columns[column][cell]);
    Ok((0..count).map(row).collect())
}

/// statsLib answers 0 when an argument is not positive.
fn unless_any_not_positive(checked: &[&Value], sum: f64) -> Outcome<f64> {
    for value in checked {
        if value.values()?.iter().any(|&x| x <= 0.0) {
            return Ok(0.0);
        }
    }
    Ok(sum)
}

fn normal(residual: f64, sd: f64) -> f64 {
    0.5 * TAU.ln() + sd.ln() + 0.5 * (residual / sd).powi(2)
}

fn log_gamma_density([x, shape, rate]: [f64; 3], kind: Kind) -> f64 {
    shape * rate.ln() + (shape - 1.0) * x.ln() - rate * x - log_gamma(shape, kind)
}

fn log_negative_binomial(x: f64, mean: f64, size: f64) -> f64 {
    libm::lgamma(size + x) - libm::lgamma(size) - log_gamma(x + 1.0, Kind::Real)
        + size * (size / (mean + size)).ln()
        + x * (mean / (mean + size)).ln()
}

fn likelihood(name: &str, arguments: &[Value]) -> Outcome<Option<f64>> {
    let count = arguments.first().map_or(0, Value::count) as f64;
    let sign = if name.starts_with("log_") { 1.0 } else { -1.0 };
    Ok(Some(match (name, arguments) {
        ("dnorm", [residual]) => 0.5 * count * summed([residual], |[r]| r * r)?.ln(),
        ("dnorm", [observed, fitted]) if observed.of_rank(2).is_ok() => {
            let squares = summed([observed, fitted], |[o, p]| (o - p).powi(2) / (0.01 + p))?;
            0.5 * count * squares.ln()
        }
        ("dnorm", [residual, sd]) => summed([residual, sd], |[r, sd]| normal(r, sd))?,
        ("dnorm", [x, mean, sd, logged @ ..]) => {
            let sum = summed([x, mean, sd], |[x, mean, sd]| normal(x - mean, sd))?;
            let logged = logged.first().map_or(Ok(true), Value::holds)?;
            let sum = if logged {
                sum
            } else {
                limited_exp(-sum, -60.0, 60.0)
            };
            unless_any_not_positive(&[sd], sum)?
        }
        ("dlnorm", [x, mean, sd]) => {
            let sum = summed([x, mean, sd], |[x, mean, sd]| {
                normal(x.ln() - mean, sd) + x.ln()
            })?;
            unless_any_not_positive(&[x, sd], sum)?
        }
        ("dgamma", [x, shape, rate]) => {
            let sum = summed([x, shape, rate], |cell| {
                -log_gamma_density(cell, shape.kind())
            })?;
            unless_any_not_positive(&[x, shape, rate], sum)?
        }
        ("log_gamma_density" | "gamma_density", [x, shape, rate]) => {
            let sum = summed([x, shape, rate], |cell| {
                log_gamma_density(cell, shape.kind())
            })?;
            if sign > 0.0 { sum } else { sum.exp() }
        }
        ("dinvgamma", [x, shape, scale]) => summed([x, shape, scale], |[x, shape, scale]| {
            2.0 * x.ln() - log_gamma_density([1.0 / x, shape, scale], Kind::Real)
        })?,
        ("dbeta", [x, a, b]) => {
            let gamma = |x| log_gamma(x, a.kind());
            let sum = summed([x, a, b], |[x, a, b]| {
                gamma(a) + gamma(b) - gamma(a + b) - (a - 1.0) * x.ln() - (b - 1.0) * (1.0 - x).ln()
            })?;
            unless_any_not_positive(&[x, &each(x, Kind::Real, |x| 1.0 - x)?, a, b], sum)?
        }
        ("dunif", [_, lower, upper]) => (upper.number()? - lower.number()?).ln(),
        ("dpois" | "log_density_poisson", [x, mean]) => summed([x, mean], |[k, mean]| {
            sign * (k * mean.ln() - mean - log_gamma(k + 1.0, x.kind()))
        })?,
        ("dnbinom", [x, mean, size]) => -summed([x, mean, size], |[x, mean, size]| {
            log_negative_binomial(x, mean, size)
        })?,
        ("dnbinom_tau" | "log_negbinomial_density", [x, mean, ratio]) => {
            summed([x, mean, ratio], |[x, mean, ratio]| {
                sign * log_negative_binomial(x, mean, mean / (1e-120 + (ratio - 1.0)))
            })?
        }
        ("dbinom", [x, size, p]) => {
            let kinds = [size.kind(), x.kind()];
            // statsLib's vector forms have the wrong sign on the coefficient.
            let sign = if arguments.iter().all(Value::is_number) {
                -1.0
            } else {
                1.0
            };
            summed([x, size, p], |[x, n, p]| {
                sign * log_choose(n, x, kinds) - x * p.ln() - (n - x) * (1.0 - p).ln()
            })?
        }
        ("dmultinom", [x, p]) => {
            let (size, whole) = (summed([x], |[x]| x)?, summed([p], |[p]| p)?);
            let factorial = |x| log_gamma(x + 1.0, Kind::Real);
            summed([x, p], |[x, p]| factorial(x) - x * (p / whole).ln())? - factorial(size)
        }
        ("dstudent_t", [residual, df]) => summed([residual, df], |[r, df]| {
            let power = 0.5 * (df + 1.0);
            // statsLib rounds pi to six decimals.
            let constant = 0.5 * (df * (PI * 1e6).round() / 1e6).ln() + libm::lgamma(0.5 * df);
            constant - libm::lgamma(power) + power * (r * r / df).ln_1p()
        })?,
        ("multifan", [observed, fitted, size]) => {
            summed([observed, fitted, size], |[o, p, size]| {
                let variance = p * (1.0 - p) + 0.1 / 14.0;
                0.5 * variance.ln() - ((-0.5 * size * (o - p).powi(2) / variance).exp() + 0.01).ln()
            })?
        }
        ("neff", [observed, p]) => {
            summed([p], |[p]| p * (1.0 - p))? / summed([observed, p], |[o, p]| (o - p).powi(2))?
        }
        ("regression", [observed, fitted]) => {
            0.5 * count * (summed([observed, fitted], |[o, p]| (o - p).powi(2))? / count).ln()
        }
        ("robust_regression", [observed, fitted, cut @ ..]) => {
            let width = cut.first().map_or(Ok(0.7), Value::number)?;
            let spread = if cut.iter().any(|a| a.kind() == Kind::Variable) {
                9.0
            } else {
                1.0
            };
            let squares = summed([observed, fitted], |[o, p]| (o - p).powi(2))?;
            let variance = width * width * (squares / count + 1e-80);
            summed([observed, fitted], |[o, p]| {
                let q = (o - p).powi(2) / variance;
                let outlier = 0.1 / (3.0 * PI.sqrt()) / (1.0 + (q / spread).powi(2));
                0.5 * variance.ln() - (0.95 * (-0.5 * q).exp() + outlier).ln()
            })?
        }
        ("dmvlogistic", [observed, fitted, variance]) => {
            multivariate_logistic(observed, fitted, variance, None)?
        }
        ("dmvlogistic", [observed, fitted, residuals, variance, least]) => {
            let pooling = (residuals.of_rank(2)?, least.known()?);
            multivariate_logistic(observed, fitted, variance, Some(pooling))?
        }
        _ => return Ok(None),
    }))
}

/// With `pooling`, a bin no larger than the threshold joins the next, and residuals are written to the matrix.
fn multivariate_logistic(
    observed: &Value,
    fitted: &Value,
    variance: &Value,
    pooling: Option<(&Array, f64)>,
) -> Outcome<f64> {
    let matrix = observed.of_rank(2)?;
    let (mut squares, mut freedom) = (0.0, 0.0);
    pooling.inspect(|(residuals, _)| residuals.fill(std::iter::repeat(0.0)));
    for index in matrix.first()..=matrix.last() {
        let (o, p) = (matrix.element(index)?, fitted.of_rank(2)?.element(index)?);
        let totals = (summed([&o], |[x]| x)?, summed([&p], |[x]| x)?);
        let tiny = pooling.map_or(0.001 / o.count() as f64, |_| 0.0);
        let (mut bins, mut waiting) = (Vec::new(), (0.0, 0.0));
        for (column, [a, b]) in (o.array()?.first()..).zip(cells([&o, &p])?) {
            waiting = (waiting.0 + a / totals.0, waiting.1 + b / totals.1);
            if pooling.is_none_or(|(_, least)| a / totals.0 > least) {
                bins.push((column, std::mem::take(&mut waiting)));
            }
        }
        if let Some((_, last)) = bins.last_mut() {
            *last = (last.0 + waiting.0, last.1 + waiting.1);
        }
        let ratio = |(o, p): (f64, f64)| ((o + tiny) / (p + tiny)).ln();
        let centre = bins.iter().map(|bin| ratio(bin.1)).sum::<f64>() / bins.len() as f64;
        freedom += bins.len() as f64 - 1.0;
        for (column, shares) in bins {
            let residual = ratio(shares) - centre;
            squares += residual * residual;
            if let Some((residuals, _)) = pooling {
                residuals
                    .element(index)?
                    .array()?
                    .element(column)?
                    .fill([residual]);
            }
        }
    }
    variance.fill([squares / freedom]);
    Ok(freedom * (squares / freedom).ln())
}
