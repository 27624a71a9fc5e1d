//! The members of a dimension, from a column or from the headers of a table.

use rustc_hash::{FxHashMap, FxHashSet};

use super::opened::{Opened, plus_group};
use super::source::key_column;
use crate::check::Checked;
use crate::data::{Calendar, Dates, loosened};
use crate::diagnostic::Diagnostic;
use crate::lower::lint::misreading::JOIN_LABELS;
use crate::lower::stop::Lowered;
use crate::lower::value::as_integer;
use crate::model::{Axis, Units};
use crate::syntax::{DeclarationKind, Members, TableSource};

/// The members that were found, and what is doubtful in them.
#[derive(Default)]
pub struct Listing {
    pub axis: Axis,
    /// Why they are labels, if they look like dates.
    pub doubt: Option<Diagnostic>,
    pub is_reordered: bool,
    pub warnings: Vec<Diagnostic>,
}

impl Listing {
    pub fn of(axis: Axis) -> Self {
        Self {
            axis,
            ..Self::default()
        }
    }

    /// Of dates or bins, each as written and with its value.
    fn ordered(members: Vec<(String, f64)>, calendar: Option<Calendar>) -> Option<Self> {
        let is_reordered = !members.is_sorted_by(|a, b| a.1 <= b.1);
        Some(Self {
            is_reordered,
            ..Self::of(ordered(members, calendar)?)
        })
    }

    /// Dates that cannot be read as such still serve as labels.
    fn doubted(mut self, doubt: Diagnostic, opened: &Opened) -> Self {
        let message = format!(
            "{}; so these are labels, in the order of the file",
            doubt.message
        );
        let warning = Diagnostic::warning(doubt.code, message).at(&opened.span, "");
        self.warnings
            .push(warning.help(doubt.help.clone().unwrap_or_default()));
        Self {
            doubt: Some(doubt.at(&opened.span, "")),
            ..self
        }
    }

    pub fn noted(mut self, opened: &Opened, source: &TableSource) -> Self {
        let season = match self.axis.units.and_then(|units| units.calendar) {
            Some(Calendar::Season { start: 2.., .. }) => self.axis.spellings.first(),
            _ => None,
        };
        let season = season.map(|first| {
            format!(
                "the days were read as a season that starts on {first} and runs across New Year"
            )
        });
        let notes = opened
            .table
            .notes()
            .iter()
            .cloned()
            .chain(opened.filter_notes())
            .chain(season);
        self.axis.notes = notes
            .map(|note| format!("{}: {note}", source.file))
            .collect();
        self
    }
}

pub fn integers(keys: Vec<i64>) -> Axis {
    Axis {
        keys,
        ..Axis::default()
    }
}

pub fn labelled(labels: Vec<String>) -> Axis {
    Axis {
        keys: (0..labels.len() as i64).collect(),
        labels: Some(labels),
        ..Axis::default()
    }
}

/// Dates or bins, each as written and with its value. Of equal ones, the first spelling is kept.
pub fn ordered(mut members: Vec<(String, f64)>, calendar: Option<Calendar>) -> Option<Axis> {
    members.sort_by(|a, b| a.1.total_cmp(&b.1));
    let units = Units::of(
        &members.iter().map(|each| each.1).collect::<Vec<_>>(),
        calendar,
    )?;
    members.dedup_by_key(|each| units.key(each.1));
    Some(Axis {
        keys: members
            .iter()
            .filter_map(|each| units.key(each.1))
            .collect(),
        spellings: members.into_iter().map(|each| each.0).collect(),
        units: Some(units),
        ..Axis::default()
    })
}

/// Labels that a spec lists. They keep its order, so they are dates only if they rise.
pub fn from_labels(labels: &[String]) -> Axis {
    let texts: Vec<&str> = labels.iter().map(String::as_str).collect();
    let dated = as_dates(&texts, &Dates::of(&texts, None));
    let dated = dated.filter(|dated| dated.axis.spellings == labels);
    dated.map_or_else(|| labelled(labels.to_vec()), |dated| dated.axis)
}

fn as_dates(texts: &[&str], dates: &Dates) -> Option<Listing> {
    let &Dates::Read(spelling, calendar) = dates else {
        return None;
    };
    let member = |text: &&str| Some((text.to_string(), calendar.days(spelling.read(text)?)?));
    Listing::ordered(
        texts.iter().map(member).collect::<Option<_>>()?,
        Some(calendar),
    )
}

/// From texts, each with its value if it is a number. `None` unless all are, but for a plus group
/// that lies above the rest.
fn as_numbers(members: &[(&str, Option<f64>)]) -> Option<Listing> {
    let value = |&(text, number): &(&str, Option<f64>)| number.or_else(|| plus_group(text));
    let values: Vec<f64> = members.iter().map(value).collect::<Option<_>>()?;
    let greatest = members
        .iter()
        .filter_map(|each| each.1)
        .fold(f64::NEG_INFINITY, f64::max);
    let mut groups = members
        .iter()
        .zip(&values)
        .filter(|each| each.0.1.is_none())
        .map(|each| *each.1);
    if groups
        .next()
        .is_some_and(|group| group <= greatest || groups.any(|other| other != group))
    {
        return None;
    }
    if let Some(mut keys) = values
        .iter()
        .map(|&value| as_integer(value))
        .collect::<Option<Vec<_>>>()
    {
        keys.sort_unstable();
        keys.dedup();
        return Some(Listing::of(integers(keys)));
    }
    let bins = members
        .iter()
        .map(|each| each.0.to_owned())
        .zip(values.iter().copied());
    // Codes that run 1.1, ... 1.9, 1.10 are not numbers, and nor are those too long to keep.
    let has = |ending: &str| members.iter().any(|each| each.0.ends_with(ending));
    let are_codes = (has(".9") && has(".10")) || values.iter().all(|value| value.fract() == 0.0);
    Listing::ordered(bins.collect(), None).filter(|_| !are_codes)
}

/// Numbers or dates in order, or else labels as they first appear.
pub fn from_column(opened: &Opened, column: usize, time: bool) -> Lowered<Listing> {
    let (mut firsts, mut texts, mut seen) = (Vec::new(), Vec::new(), FxHashSet::default());
    for &row in &opened.rows {
        let label = opened.label(row, column)?;
        if seen.insert(label) {
            firsts.push(row);
            texts.push(label);
        }
    }
    let (table, dates) = (&opened.table, opened.table.dates(column));
    let as_labels = || labels(opened, column, &firsts, &texts);
    match &dates {
        Dates::None => {}
        Dates::Ambiguous(cell) => {
            return Ok(as_labels().doubted(table.ambiguous_date(column, cell), opened));
        }
        &Dates::Read(_, calendar) => {
            let days = |&row: &usize| calendar.days(table.date(row, column, &dates).ok()??);
            if let Some(&row) = firsts.iter().find(|row| days(row).is_none()) {
                let message = format!(
                    "{}: `{}` is not a date, as the other keys are",
                    table.place(row, column),
                    opened.label(row, column)?
                );
                let doubt =
                    Diagnostic::error("bad_key", message).help(opened.how_to_drop(row, column));
                return Ok(as_labels().doubted(doubt, opened));
            }
            let members = texts
                .iter()
                .map(|text| text.to_string())
                .zip(firsts.iter().filter_map(days));
            return Ok(
                Listing::ordered(members.collect(), Some(calendar)).unwrap_or_else(as_labels)
            );
        }
    }
    let number = |row: usize| table.number(row, column).ok().flatten();
    let members: Vec<_> = texts
        .iter()
        .zip(&firsts)
        .map(|(text, &row)| (*text, number(row)))
        .collect();
    if let Some(listing) = as_numbers(&members) {
        return Ok(listing);
    }
    // One or two words among many numbers are slips, though a plus group or a decimal is not.
    let is_number = |at: &usize| texts[*at].trim_end_matches('+').parse::<f64>().is_ok();
    let (numbers, words): (Vec<usize>, Vec<usize>) = (0..texts.len()).partition(is_number);
    // Nor is a year with a footnote mark a label, however few the other years.
    let is_marked_year = |&at: &usize| {
        let mark = texts[at].trim_start_matches(|each: char| each.is_ascii_digit());
        texts[at].len() - mark.len() == 4 && !mark.contains(|each: char| each.is_ascii_digit())
    };
    let is_whole = |&at: &usize| members[at].1.and_then(as_integer).is_some();
    let marked_years =
        !numbers.is_empty() && words.iter().all(is_marked_year) && numbers.iter().all(is_whole);
    match words.first() {
        Some(&at) if time => {
            Err(opened.stray_key(firsts[at], column, "a number or a date, as a time must be"))
        }
        Some(&at) if marked_years || (words.len() <= 2 && numbers.len() >= 4) => {
            let cause = format!("`{}` is not a number, as the other keys are", texts[at]);
            let fix = opened.how_to_drop(firsts[at], column)
                + "; if these are labels, list them in the `dim`, in quotes";
            Err(opened.fault("bad_key", firsts[at], column, &cause, &fix))
        }
        Some(&at) if numbers.len() >= words.len() && !numbers.iter().all(is_whole) => {
            let message = format!(
                "{}: `{}` is not a number, as most of the keys are",
                table.place(firsts[at], column),
                texts[at]
            );
            let doubt =
                Diagnostic::error("bad_key", message).help(opened.how_to_drop(firsts[at], column));
            let mut listing = as_labels().doubted(doubt, opened);
            // In rising order, they do no harm as labels.
            if numbers.iter().map(|&at| members[at].1).is_sorted() {
                listing.warnings.pop();
            }
            Ok(listing)
        }
        _ => Ok(as_labels()),
    }
}

/// Those that differ only in case or spacing are one if the spec says so, and otherwise get a warning.
fn labels(opened: &Opened, column: usize, firsts: &[usize], texts: &[&str]) -> Listing {
    let (mut seen, mut labels, mut warnings) = (FxHashMap::default(), Vec::new(), Vec::new());
    for (&row, &label) in firsts.iter().zip(texts) {
        let first = *seen.entry(loosened(label)).or_insert(label);
        if first != label && opened.table.options().joins_labels {
            continue;
        } else if first != label {
            let cause = format!(
                "`{label}` differs from `{first}` only in case or spacing, and is read as another label"
            );
            warnings.push(opened.remark(
                Diagnostic::warning,
                "label_spelling",
                (row, column),
                &cause,
                JOIN_LABELS,
            ));
        }
        labels.push(label.to_owned());
    }
    Listing {
        warnings,
        ..Listing::of(labelled(labels))
    }
}

/// The headers that are not dimensions, and not among the columns `left_out`.
pub fn from_headers(
    opened: &Opened,
    mut left_out: Vec<usize>,
    checked: &Checked,
    source: &TableSource,
) -> Lowered<Listing> {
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
    let table = &opened.table;
    if table.is_bare() {
        let columns = table.unnamed().filter(|column| !left_out.contains(column));
        return Ok(Listing::of(integers(
            (1..=columns.count() as i64).collect(),
        )));
    }
    let headers = table
        .headers()
        .iter()
        .enumerate()
        .filter(|(at, _)| !left_out.contains(at));
    let headers: Vec<&str> = headers.map(|(_, header)| header.as_str()).collect();
    for header in &headers {
        opened.require_header(header, &opened.span)?;
    }
    let as_labels = || {
        Listing::of(labelled(
            headers.iter().map(|each| each.to_string()).collect(),
        ))
    };
    let dates = Dates::of(&headers, table.options().dates);
    if let Dates::Ambiguous(header) = &dates {
        return Ok(as_labels().doubted(Dates::question(&table.name(), header), opened));
    }
    let members: Vec<_> = headers
        .iter()
        .map(|&header| (header, table.header_number(header)))
        .collect();
    Ok(as_dates(&headers, &dates)
        .or_else(|| as_numbers(&members))
        .unwrap_or_else(as_labels))
}
