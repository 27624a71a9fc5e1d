//! Numbers and tables for a terminal. The console strips the styles where they are not wanted.

use std::fmt;

use crate::model::Member;

#[derive(Clone, Copy)]
pub enum Style {
    Bold = 1,
    Faint = 2,
    Red = 31,
    Green = 32,
    Yellow = 33,
}

impl Style {
    pub fn on(self, text: impl fmt::Display) -> String {
        format!("\x1b[{}m{text}\x1b[0m", self as u8)
    }
}

/// To so many significant digits, keeping every whole digit: `187,584`, `0.3438`, `7.252e-5`.
pub fn significant(value: f64, digits: usize) -> String {
    if value.is_nan() {
        return "NA".into();
    }
    if value == 0.0 || value.is_infinite() {
        return (value + 0.0).to_string();
    }
    let decimals = digits.saturating_sub(1);
    let scientific = format!("{value:.decimals$e}");
    let exponent = scientific.rsplit('e').next().and_then(|e| e.parse().ok());
    match exponent.unwrap_or(0i32) {
        exponent @ -3..12 => fixed(value, (decimals as i32 - exponent).max(0) as usize),
        _ => scientific,
    }
}

/// To so many decimals. Digits are grouped from 10,000 up, so that a year looks like one.
pub fn fixed(value: f64, decimals: usize) -> String {
    if !value.is_finite() || value.abs() >= 1e12 {
        return significant(value, 7);
    }
    let mut text = format!("{value:.decimals$}");
    if text.starts_with('-') && text.bytes().all(|byte| b"-0.".contains(&byte)) {
        text.remove(0);
    }
    let (sign, point) = (usize::from(text.starts_with('-')), text.find('.'));
    let point = point.unwrap_or(text.len());
    if point - sign > 4 {
        for at in (sign + 1..point - 2).rev().step_by(3) {
            text.insert(at, ',');
        }
    }
    text
}

/// `12.5%`, or nothing if it is not finite.
pub fn percent(share: f64) -> String {
    if share.is_finite() {
        format!("{}%", fixed(100.0 * share, 1))
    } else {
        String::new()
    }
}

/// `1 row`, `12,000 rows`. Only for nouns that take an s.
pub fn count(number: usize, noun: &str) -> String {
    let plural = if number == 1 { "" } else { "s" };
    format!("{} {noun}{plural}", fixed(number as f64, 0))
}

/// Subscripts in one piece of text: `1976,kwethluk`.
pub fn subscripts(index: &[Member]) -> String {
    let members: Vec<_> = index.iter().map(Member::to_string).collect();
    members.join(",")
}

pub fn duration(seconds: f64) -> String {
    let (size, unit) = match seconds {
        ..1e-3 => (seconds * 1e6, "µs"),
        ..1.0 => (seconds * 1e3, "ms"),
        _ => (seconds, "s"),
    };
    format!("{} {unit}", significant(size, 3))
}

/// Blocks of lines, with an empty line between those that have any.
pub fn paragraphs(blocks: impl IntoIterator<Item = String>) -> String {
    let blocks: Vec<_> = blocks.into_iter().filter(|each| !each.is_empty()).collect();
    blocks.join("\n")
}

/// Aligned columns under a bold header. A column that is blank throughout is left out.
pub struct Table {
    right: Vec<bool>,
    /// The header, then the rows.
    rows: Vec<Vec<String>>,
}

impl Table {
    /// A header that starts with `>` aligns its column to the right.
    pub fn new(headers: &[&str]) -> Self {
        let names = headers
            .iter()
            .map(|name| name.trim_start_matches('>').into());
        Self {
            right: headers.iter().map(|name| name.starts_with('>')).collect(),
            rows: vec![names.collect()],
        }
    }

    /// Cells left off the end are blank.
    pub fn row(&mut self, cells: impl IntoIterator<Item = impl fmt::Display>) {
        let printable = |cell: String| cell.replace(char::is_control, " ");
        let mut row: Vec<_> = cells
            .into_iter()
            .map(|c| printable(c.to_string()))
            .collect();
        row.resize(self.right.len(), String::new());
        self.rows.push(row);
    }
}

impl fmt::Display for Table {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let width = |column: usize| {
            let widths = || self.rows.iter().map(|row| row[column].chars().count());
            let used = widths().skip(1).any(|width| width > 0);
            widths().max().filter(|_| used)
        };
        let widths: Vec<_> = (0..self.right.len()).map(width).collect();
        if widths.iter().all(Option::is_none) {
            return Ok(());
        }
        for (number, row) in self.rows.iter().enumerate() {
            let mut line = String::new();
            for ((cell, width), right) in row.iter().zip(&widths).zip(&self.right) {
                match (width, right) {
                    (Some(width), true) => line += &format!("  {cell:>width$}"),
                    (Some(width), false) => line += &format!("  {cell:<width$}"),
                    (None, _) => {}
                }
            }
            match number {
                0 => writeln!(f, "{}", Style::Bold.on(line.trim_end()))?,
                _ => writeln!(f, "{}", line.trim_end())?,
            }
        }
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn numbers_keep_their_significant_digits() {
        for (value, text) in [
            (187_584.4, "187,584"),
            (-1_234_567.0, "-1,234,567"),
            (1987.0, "1987"),
            (9.99996, "10.00"),
            (0.343_76, "0.3438"),
            (0.001_234_4, "0.001234"),
            (7.2523e-5, "7.252e-5"),
            (3e15, "3.000e15"),
            (-0.0, "0"),
            (f64::NAN, "NA"),
        ] {
            assert_eq!(significant(value, 4), text);
        }
    }
}
