//! The layouts of ADMB's .par, .std, .cor and .psv files.

use std::fmt::Write;

use nalgebra::DMatrix;

use crate::admb::run::{Global, Notation, Shape, State, format_number};

/// A line of a .std file.
pub struct Row {
    pub name: String,
    pub value: f64,
    pub error: f64,
}

/// The parts of an array that ADMB names separately: `theta[1]`, `theta[2]`, ... for a container, or else all of it.
pub fn entries(global: &Global) -> Vec<(String, &Shape)> {
    let mut entries = Vec::from_iter(global.shape.iter().map(|all| (global.name.clone(), all)));
    for _ in global
        .unknown
        .iter()
        .flat_map(|unknown| 0..unknown.container_rank)
    {
        let members = entries.iter().flat_map(|(name, shape)| {
            shape
                .members()
                .map(move |(index, member)| (format!("{name}[{index}]"), member))
        });
        entries = members.collect();
    }
    entries
}

pub fn par(
    state: &State,
    point: &[Vec<f64>],
    count: usize,
    objective: f64,
    gradient: f64,
) -> String {
    let [objective, gradient] =
        [objective, gradient].map(|x| format_number(x, Notation::Padded, 15));
    let mut text = format!(
        "# Number of parameters = {count} Objective function value = {objective}  Maximum gradient component = {gradient}\n"
    );
    for ((global, _), values) in state.unknowns().zip(point) {
        let mut values = values
            .iter()
            .map(|&x| format_number(x, Notation::Padded, 12));
        for (name, shape) in entries(global) {
            if !shape.subscripts().is_empty() {
                text += &format!("# {name}:\n");
                lines(shape, &mut values, &mut text);
            }
        }
    }
    text
}

/// The objective in the first line of a .par file, and how far rounding may have moved it.
pub fn stated_objective(par: &str) -> Option<(f64, f64)> {
    let after = par
        .lines()
        .next()?
        .split_once("Objective function value =")?
        .1;
    let word = after.split_whitespace().next()?;
    let (digits, exponent) = word.split_once('e').unwrap_or((word, "0"));
    let decimals = digits
        .split_once('.')
        .map_or(0, |(_, decimals)| decimals.len());
    let rounding = 10f64.powf(exponent.parse::<f64>().ok()? - decimals as f64);
    Some((word.parse().ok().filter(|x: &f64| x.is_finite())?, rounding))
}

fn lines(shape: &Shape, values: &mut impl Iterator<Item = String>, text: &mut String) {
    match shape {
        Shape::Scalar => text.extend(values.next()),
        Shape::Vector { .. } => {
            text.extend(shape.members().zip(values).map(|(_, x)| format!(" {x}")))
        }
        Shape::Rows { rows, .. } => return rows.iter().for_each(|row| lines(row, values, text)),
    }
    text.push('\n');
}

fn name_width(rows: &[Row]) -> usize {
    rows.iter().map(|row| row.name.len()).max().unwrap_or(0)
}

fn line(index: usize, row: &Row, width: usize) -> String {
    let [value, error] = [row.value, row.error].map(|x| format_number(x, Notation::Scientific, 4));
    format!("  {index:4}   {:width$} {value:>11} {error:>10}", row.name)
}

pub fn std(rows: &[Row]) -> String {
    let width = name_width(rows);
    let mut text = format!(" index   {:1$}  value      std.dev\n", "name", width.max(5));
    for (index, row) in (1..).zip(rows) {
        text += &line(index, row, width);
        text.push('\n');
    }
    text
}

pub fn cor(rows: &[Row], correlation: &DMatrix<f64>, log_determinant: f64) -> String {
    let width = name_width(rows);
    let log_determinant = format_number(log_determinant, Notation::General, 6);
    let mut text =
        format!(" The logarithm of the determinant of the hessian = {log_determinant}\n");
    text += &format!(
        " index   {:1$}   value      std.dev   ",
        "name",
        width.max(5)
    );
    for index in 1..=rows.len() {
        // Writing to a string cannot fail.
        let _ = write!(text, " {index:4}   ");
    }
    for (at, row) in rows.iter().enumerate() {
        text.push('\n');
        text += &line(at + 1, row, width);
        text.push(' ');
        // There can be millions of these, so the digits are placed by hand. NaN, for no standard error, gives 0.
        for entry in &correlation.column(at).as_slice()[..=at] {
            let units = (entry.abs() * 1e4).round() as u32;
            let digit = |place: u32| char::from(b'0' + (units / place % 10) as u8);
            let sign = if *entry < 0.0 { '-' } else { ' ' };
            text.extend([
                ' ',
                sign,
                digit(10_000),
                '.',
                digit(1000),
                digit(100),
                digit(10),
                digit(1),
            ]);
        }
    }
    text + "\n"
}

/// The number of parameters, and then their values in each draw.
pub fn psv(count: usize, values: impl Iterator<Item = f64>) -> Vec<u8> {
    let count = (count as i32).to_ne_bytes().into_iter();
    count.chain(values.flat_map(f64::to_ne_bytes)).collect()
}
