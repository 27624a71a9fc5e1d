//! Numbers, lists and paths as messages and results give them.

use std::ops::Range;
use std::path::Path;

/// Cells of any types as a row of text. Those of an iterator may follow a `;`.
macro_rules! row {
    ($($cell:expr),+ $(,)? $(; $more:expr)?) => {
        Vec::from_iter([$($cell.to_string()),+].into_iter()$(.chain($more))?)
    };
}
pub(crate) use row;

/// The most names that one message lists, and the most messages of one kind.
pub const MOST_LISTED: usize = 6;

/// "a, b and 3 more".
pub fn list(items: impl IntoIterator<Item = String>) -> String {
    let mut items: Vec<String> = items.into_iter().collect();
    if items.len() > MOST_LISTED {
        let more = items.len() - MOST_LISTED + 1;
        items.truncate(MOST_LISTED - 1);
        items.push(format!("{more} more"));
    }
    match items.split_last() {
        Some((last, rest)) if !rest.is_empty() => format!("{} and {last}", rest.join(", ")),
        _ => items.concat(),
    }
}

pub fn joined(items: impl IntoIterator<Item = impl ToString>, separator: &str) -> String {
    let items: Vec<String> = items.into_iter().map(|item| item.to_string()).collect();
    items.join(separator)
}

/// The text where it applies, and otherwise a blank.
pub fn only_if<T: Default>(applies: bool, text: T) -> T {
    if applies { text } else { T::default() }
}

/// Three significant digits, without an exponent where that is as short.
pub fn rounded(value: f64) -> String {
    short(value, 3, 1e-3..1e7)
}

/// The same with six, for a value that a user will look for in the data.
pub fn brief(value: f64) -> String {
    short(value, 6, 1e-4..1e9)
}

fn short(value: f64, digits: usize, plain: Range<f64>) -> String {
    let rounded: f64 = format!("{value:.*e}", digits - 1).parse().unwrap_or(value);
    if rounded == 0.0 || plain.contains(&rounded.abs()) {
        format!("{}", rounded + 0.0)
    } else {
        format!("{rounded:e}")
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
    only_if(share.is_finite(), format!("{}%", fixed(100.0 * share, 1)))
}

pub fn whole(number: usize) -> String {
    fixed(number as f64, 0)
}

/// Blank for 0.
pub fn if_any(number: usize) -> String {
    only_if(number > 0, whole(number))
}

/// `1 row`, `12,000 rows`. Only for nouns that take an s.
pub fn count(number: usize, noun: &str) -> String {
    format!("{} {noun}{}", whole(number), only_if(number != 1, "s"))
}

/// The last part of a path.
pub fn file_name(path: impl AsRef<Path>) -> String {
    let name = path.as_ref().file_name().unwrap_or_default();
    name.to_string_lossy().into_owned()
}

/// A path with `/` between folders on every system.
pub fn portable(path: &Path) -> String {
    path.to_string_lossy()
        .replace(std::path::MAIN_SEPARATOR, "/")
}

/// A p-value.
pub fn chance(p: f64) -> String {
    if p < 0.001 {
        "<0.001".into()
    } else {
        fixed(p, 3)
    }
}

/// Objectives are compared by difference, so they keep their decimals.
pub fn objective(value: f64) -> String {
    match value.abs() < 0.1 {
        true => significant(value, 4),
        false => fixed(value, 4),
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
