//! The members of a dimension, from a column or from the headers of a table.

use rustc_hash::FxHashMap;

use super::source::{Opened, key_column, plus_group};
use crate::check::Checked;
use crate::lower::stop::Lowered;
use crate::lower::value::as_integer;
use crate::model::Axis;
use crate::syntax::{DeclarationKind, Members, TableSource};

pub fn integers(keys: Vec<i64>) -> Axis {
    Axis {
        keys,
        ..Axis::default()
    }
}

pub fn labelled(labels: Vec<String>) -> Axis {
    Axis {
        labels: Some(labels),
        ..Axis::default()
    }
}

/// Whole numbers in order, or else labels as they first appear.
pub fn from_column(opened: &Opened, column: usize, time: bool) -> Lowered<Axis> {
    let key = |&row: &usize| {
        let label = opened.table.label(row, column).unwrap_or("");
        (label, opened.integer(row, column).ok())
    };
    if let Some(axis) = numbered(opened.rows.iter().map(key)) {
        return Ok(axis);
    }
    for &row in opened.rows.iter().filter(|_| time) {
        opened.integer(row, column)?;
    }
    let (mut firsts, mut seen) = (Vec::new(), FxHashMap::default());
    for &row in &opened.rows {
        let label = opened.label(row, column)?;
        let first = *seen.entry(label.to_lowercase()).or_insert_with(|| {
            firsts.push(row);
            label
        });
        if first != label {
            let cause = format!("`{label}` differs from `{first}` only in case");
            return Err(opened.fault("bad_key", row, column, &cause, "spell each label one way"));
        }
    }
    // One or two words among many numbers are slips, though a plus group or a decimal is not.
    let is_number = |row: &usize| {
        let label = opened.table.label(*row, column);
        label.is_some_and(|label| label.trim_end_matches('+').parse::<f64>().is_ok())
    };
    let (numbers, words): (Vec<usize>, Vec<usize>) = firsts.iter().copied().partition(is_number);
    // Nor is a year with a footnote mark a label, however few the other years.
    let is_marked_year = |&row: &usize| {
        let label = opened.table.label(row, column).unwrap_or("");
        let mark = label.trim_start_matches(|each: char| each.is_ascii_digit());
        label.len() - mark.len() == 4 && !mark.contains(|each: char| each.is_ascii_digit())
    };
    let is_whole = |&row: &usize| opened.integer(row, column).is_ok();
    let marked_years =
        !numbers.is_empty() && words.iter().all(is_marked_year) && numbers.iter().all(is_whole);
    let are_slips = marked_years || (words.len() <= 2 && numbers.len() >= 4);
    if let Some(row) = words.first().filter(|_| are_slips) {
        let label = opened.label(*row, column)?;
        let cause = format!("`{label}` is not a number, as the other keys are");
        let fix = "correct the cell or remove the row; if these are labels, list them: `dim site = [\"1\", \"2\", \"2b\"]`";
        return Err(opened.fault("bad_key", *row, column, &cause, fix));
    }
    let labels = firsts
        .iter()
        .map(|&row| Ok(opened.label(row, column)?.to_owned()));
    Ok(labelled(labels.collect::<Lowered<_>>()?))
}

/// The headers that are not dimensions, and not among the columns `left_out`.
pub fn from_headers(
    opened: &Opened,
    mut left_out: Vec<usize>,
    checked: &Checked,
    source: &TableSource,
) -> Lowered<Axis> {
    for declaration in &checked.declarations {
        let mut keys: Vec<&str> = Vec::new();
        match &declaration.kind {
            DeclarationKind::Dimension(dimension) => {
                keys.push(&dimension.name.text);
                if let Members::Values(table) = &dimension.members {
                    keys.extend(key_column(table));
                }
            }
            DeclarationKind::DataFile(table, arrays) if table.file.text == source.file.text => {
                let all = arrays.iter().flat_map(|array| &array.keys);
                let renamed = all.filter_map(|key| key.column.as_ref());
                keys.extend(renamed.map(|column| column.text.as_str()));
            }
            _ => {}
        }
        left_out.extend(keys.into_iter().filter_map(|key| opened.table.column(key)));
    }
    let headers = opened.table.headers().iter().enumerate();
    let headers: Vec<String> = headers
        .filter(|(at, _)| !left_out.contains(at))
        .map(|(_, header)| header.clone())
        .collect();
    for header in &headers {
        opened.require_header(header, &opened.span)?;
    }
    // R puts an X before a header that is a number.
    let whole = |header: &String| {
        let bare = header.strip_prefix('X').unwrap_or(header);
        as_integer(bare.parse().ok()?)
    };
    let keys = headers.iter().map(|each| (each.as_str(), whole(each)));
    Ok(numbered(keys).unwrap_or_else(|| labelled(headers)))
}

/// From texts, each with its value if it is a whole number. `None` unless all are, but for a plus
/// group that lies above the rest.
fn numbered<'t>(members: impl Iterator<Item = (&'t str, Option<i64>)>) -> Option<Axis> {
    let (mut keys, mut plus) = (Vec::new(), None);
    for (text, whole) in members {
        match whole {
            Some(key) => keys.push(key),
            None => {
                let group = plus_group(text)?;
                if *plus.get_or_insert(group) != group {
                    return None;
                }
            }
        }
    }
    keys.sort_unstable();
    keys.dedup();
    keys.extend(plus);
    keys.is_sorted_by(|a, b| a < b).then(|| integers(keys))
}
