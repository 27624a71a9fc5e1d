//! Finding the members of dimensions.

use std::path::PathBuf;
use std::sync::Arc;

use rustc_hash::FxHashMap;

use super::limits::verify_cells;
use super::source::{Opened, plus_group};
use super::value::{DimensionId, Index, as_integer};
use super::{Lowered, Lowerer, Stop};
use crate::check::SymbolId;
use crate::diagnostic::Diagnostic;
use crate::model::Axis;
use crate::syntax::{self, Members, Name, TableSource, description};

pub struct Dimension {
    pub axis: Arc<Axis>,
    pub index: Index,
    /// False for one that a list of labels stands for.
    pub declared: bool,
    keys_by_label: FxHashMap<String, i64>,
    /// The column that its members were read from, if not named as it is.
    pub column: Option<String>,
    /// The file and table whose rows are its members, and those rows.
    pub rows: Option<(PathBuf, String, Vec<usize>)>,
}

impl Dimension {
    pub fn key_of(&self, label: &str) -> Option<i64> {
        self.keys_by_label.get(label).copied()
    }
}

fn integers(keys: Vec<i64>) -> Axis {
    Axis {
        keys,
        ..Axis::default()
    }
}

fn labelled(labels: Vec<String>) -> Axis {
    Axis {
        labels: Some(labels),
        ..Axis::default()
    }
}

impl Lowerer<'_> {
    pub(super) fn add_dimension(&mut self, mut axis: Axis, declared: bool) -> DimensionId {
        let id = self.dimensions.len() as DimensionId;
        let keys_by_label: FxHashMap<_, _> =
            axis.labels.iter().flatten().cloned().zip(0..).collect();
        if let Some(labels) = &axis.labels {
            axis.keys = (0..labels.len() as i64).collect();
        }
        let index = Index::of(Some(id), &axis.keys);
        self.dimensions.push(Dimension {
            axis: Arc::new(axis),
            index,
            declared,
            keys_by_label,
            column: None,
            rows: None,
        });
        id
    }

    pub(super) fn dimension_of(&mut self, symbol: SymbolId) -> Lowered<DimensionId> {
        self.prepare(self.checked.symbols[symbol].declaration)?;
        self.globals[symbol].dimension.ok_or(Stop::Reported)
    }

    pub(super) fn dimension(
        &mut self,
        symbol: SymbolId,
        dimension: &syntax::Dimension,
    ) -> Lowered<()> {
        let (declared, name) = (&self.checked.symbols[symbol], &dimension.name);
        let (mut column, mut rows) = (None, None);
        let mut axis = match &dimension.members {
            Members::Listed(set) => {
                let set = self.set(set)?;
                verify_cells(set.len() as f64, &name.span)?;
                match self.labels(set.dimension) {
                    Some(labels) => labelled(labels.to_vec()),
                    None => integers(set.iter().collect()),
                }
            }
            Members::Values(source) => {
                let mut header = name.clone();
                if let Some(option) = Self::option(source, "column") {
                    header = Name {
                        text: self.texts(option)?.concat(),
                        span: option.span.clone(),
                    };
                    column = Some(header.text.clone());
                }
                let mut opened = self.open(declared.declaration, source)?;
                self.cut_rows(&mut opened);
                let axis = values(&opened, opened.require(&header)?, dimension.time)?;
                let column = match header.text.chars().all(char::is_alphanumeric) {
                    true => header.text,
                    false => format!("\"{}\"", header.text),
                };
                self.lint_totals(axis.labels.as_deref(), &name.span, |label| {
                    format!("where {column} != \"{label}\"")
                });
                axis
            }
            Members::Columns(source) => {
                let axis = self.columns(symbol, source)?;
                self.lint_totals(axis.labels.as_deref(), &name.span, |label| {
                    format!("except \"{label}\"")
                });
                axis
            }
            Members::Rows(source) => {
                let mut opened = self.open(declared.declaration, source)?;
                self.cut_rows(&mut opened);
                let axis = integers((1..=opened.rows.len() as i64).collect());
                rows = Some((opened.path, opened.table.name(), opened.rows));
                axis
            }
        };
        if dimension.time {
            if axis.labels.is_some() || !axis.keys.is_sorted() {
                let error = Diagnostic::error(
                    "bad_time",
                    format!(
                        "`{}` is `time`, so its members must be whole numbers in rising order",
                        name.text
                    ),
                );
                return Err(error
                    .at(&name.span, "")
                    .help("number the periods, or remove `time`")
                    .into());
            }
            axis.keys
                .retain(|&key| self.options.last_time.is_none_or(|last| key <= last));
        }
        if axis.keys.is_empty() && axis.labels.as_ref().is_none_or(Vec::is_empty) {
            let error =
                Diagnostic::error("empty_dimension", format!("`{}` has no members", name.text));
            return Err(error
                .at(&declared.span, "")
                .help("a range runs upward, as in `1976..2017`; a file needs rows below its header")
                .into());
        }
        (axis.name, axis.description, axis.time) = (
            name.text.clone(),
            description(&declared.span),
            dimension.time,
        );
        let id = self.add_dimension(axis, true);
        (
            self.dimensions[id as usize].column,
            self.dimensions[id as usize].rows,
        ) = (column, rows);
        self.globals[symbol].dimension = Some(id);
        Ok(())
    }

    /// The headers that are not dimensions, not tested by `where` and not listed after `except`.
    fn columns(&mut self, symbol: SymbolId, source: &TableSource) -> Lowered<Axis> {
        let opened = self.open(self.checked.symbols[symbol].declaration, source)?;
        let mut left_out = opened.filtered.clone();
        if let Some(option) = Self::option(source, "except") {
            for text in self.texts(option)? {
                left_out.push(opened.require(&Name {
                    text,
                    span: option.span.clone(),
                })?);
            }
        }
        for declaration in &self.checked.declarations {
            let mut keys: Vec<&str> = Vec::new();
            match &declaration.kind {
                syntax::DeclarationKind::Dimension(dimension) => {
                    keys.push(&dimension.name.text);
                    if let Members::Values(table) = &dimension.members {
                        keys.extend(
                            Self::option(table, "column")
                                .map(|column| column.span.text().trim_matches('"')),
                        );
                    }
                }
                syntax::DeclarationKind::DataFile(table, arrays)
                    if table.file.text == source.file.text =>
                {
                    let renamed = arrays
                        .iter()
                        .flat_map(|array| &array.keys)
                        .filter_map(|key| key.column.as_ref());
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
            opened.require(&Name {
                text: header.clone(),
                span: opened.span.clone(),
            })?;
        }
        // R puts an X before a header that is a number.
        let whole = |header: &String| {
            header
                .strip_prefix('X')
                .unwrap_or(header)
                .parse()
                .ok()
                .and_then(as_integer)
        };
        let keys = headers
            .iter()
            .map(|header| (header.as_str(), whole(header)));
        Ok(numbered(keys).unwrap_or_else(|| labelled(headers)))
    }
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

/// Whole numbers in order, or else labels as they first appear.
fn values(opened: &Opened, column: usize, time: bool) -> Lowered<Axis> {
    let key = |&row: &usize| {
        (
            opened.table.label(row, column).unwrap_or(""),
            opened.integer(row, column).ok(),
        )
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
            return Err(opened
                .fault("bad_key", row, column, &cause, "spell each label one way")
                .into());
        }
    }
    // One or two words among many numbers are slips, though a plus group or a decimal is not.
    let is_number = |row: &usize| {
        opened
            .table
            .label(*row, column)
            .is_some_and(|label| label.trim_end_matches('+').parse::<f64>().is_ok())
    };
    let (numbers, words): (Vec<usize>, Vec<usize>) = firsts.iter().copied().partition(is_number);
    // Nor is a year with a footnote mark a label, however few the other years.
    let is_marked_year = |&row: &usize| {
        let label = opened.table.label(row, column).unwrap_or("");
        let mark = label.trim_start_matches(|each: char| each.is_ascii_digit());
        label.len() - mark.len() == 4 && !mark.contains(|each: char| each.is_ascii_digit())
    };
    let marked_years = !numbers.is_empty()
        && words.iter().all(is_marked_year)
        && numbers
            .iter()
            .all(|&row| opened.integer(row, column).is_ok());
    if let Some(row) = words
        .first()
        .filter(|_| marked_years || (words.len() <= 2 && numbers.len() >= 4))
    {
        let cause = format!(
            "`{}` is not a number, as the other keys are",
            opened.label(*row, column)?
        );
        let fix = "correct the cell or remove the row; if these are labels, list them: `dim site = [\"1\", \"2\", \"2b\"]`";
        return Err(opened.fault("bad_key", *row, column, &cause, fix).into());
    }
    let labels = firsts
        .iter()
        .map(|&row| Ok(opened.label(row, column)?.to_owned()));
    Ok(labelled(labels.collect::<Lowered<_>>()?))
}
