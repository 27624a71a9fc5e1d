//! Named dimensions and CSV files for the arrays that a template read or computed.

use std::collections::BTreeMap;
use std::fmt::Write;

use super::text::{Names, Text, number};
use crate::admb::run::Shape;
use crate::admb::syntax::Comments;
use crate::diagnostic::Span;

pub const BINDERS: [&str; 7] = ["i", "j", "k", "l", "m", "n", "o"];

/// What is known of an array's place in the template.
#[derive(Clone, Copy)]
pub struct Described<'a> {
    pub comments: &'a Comments,
    pub span: &'a Span,
    /// The text of the first and last index of each dimension, as declared.
    pub ranges: &'a [(String, String)],
}

struct Dimension {
    name: String,
    range: (i64, i64),
    declared: (String, String),
    span: Span,
}

struct Column {
    name: String,
    cells: Vec<(Vec<i64>, f64)>,
    comments: Comments,
    span: Span,
}

/// How an array's subscripts are declared.
pub struct Extent {
    /// For each level, the dimension that covers it. Short if the array has no cells.
    dimensions: Vec<usize>,
    /// For each level, what its binder runs over.
    sets: Vec<String>,
    pub is_ragged: bool,
}

impl Extent {
    /// `[year, age]`, or with binders `[i in year, j in age]`.
    pub fn heading(&self, binders: bool) -> String {
        let bound =
            self.sets
                .iter()
                .zip(BINDERS)
                .map(|(set, binder)| match binders || self.is_ragged {
                    true => format!("{binder} in {set}"),
                    false => set.clone(),
                });
        bracketed(bound)
    }

    pub fn subscripts(&self) -> String {
        bracketed(
            BINDERS[..self.sets.len()]
                .iter()
                .map(|binder| binder.to_string()),
        )
    }
}

pub fn bracketed(items: impl Iterator<Item = String>) -> String {
    let items: Vec<_> = items.collect();
    if items.is_empty() {
        String::new()
    } else {
        format!("[{}]", items.join(", "))
    }
}

#[derive(Default)]
pub struct Tables {
    dimensions: Vec<Dimension>,
    /// Arrays over the same dimensions share a file.
    files: Vec<(Vec<usize>, Vec<Column>)>,
    /// Names that a dimension leaves for the procedure's variables.
    pub avoid: Names,
}

impl Tables {
    /// The dimensions of a shape. Where rows differ, tables of their first and last indices are added.
    pub fn extent(
        &mut self,
        name: &str,
        shape: &Shape,
        described: Described,
        names: &mut Names,
    ) -> Extent {
        let mut extent = Extent {
            dimensions: Vec::new(),
            sets: Vec::new(),
            is_ragged: false,
        };
        let mut level = vec![(Vec::new(), shape)];
        while level.iter().any(|(_, shape)| **shape != Shape::Scalar)
            && extent.sets.len() < BINDERS.len()
        {
            let ranges: Vec<_> = level.iter().map(|(_, shape)| range(shape)).collect();
            let filled = || ranges.iter().filter(|(first, last)| first <= last);
            let Some(cover) = filled()
                .map(|range| range.0)
                .min()
                .zip(filled().map(|range| range.1).max())
            else {
                extent
                    .sets
                    .push(format!("{}..{}", ranges[0].0, ranges[0].0 - 1));
                extent.is_ragged = true;
                break;
            };
            let declared = described
                .ranges
                .get(extent.sets.len())
                .cloned()
                .unwrap_or_default();
            let dimension = self.dimension(cover, declared, described.span, names);
            let mut end = |word: &str, pick: fn(&(i64, i64)) -> i64| {
                let values: Vec<_> = ranges.iter().map(pick).collect();
                if values.iter().all(|value| *value == values[0]) {
                    return values[0].to_string();
                }
                let cells = level
                    .iter()
                    .zip(values)
                    .map(|((at, _), value)| (at.clone(), value as f64));
                let table = names.take(&format!("{name}_{word}"));
                self.add(
                    &table,
                    &extent,
                    cells.collect(),
                    &Comments::default(),
                    described.span,
                );
                table + &extent.subscripts()
            };
            let even = ranges.iter().all(|range| *range == cover);
            let set = match even {
                true => self.dimensions[dimension].name.clone(),
                false => format!(
                    "{}..{}",
                    end("first", |range| range.0),
                    end("last", |range| range.1)
                ),
            };
            extent.is_ragged |= !even;
            extent.sets.push(set);
            extent.dimensions.push(dimension);
            let inner = level.into_iter().flat_map(|(at, shape)| {
                let (first, rows) = match shape {
                    Shape::Rows { first, rows } => (*first, &rows[..]),
                    _ => (0, &[][..]),
                };
                (first..)
                    .zip(rows)
                    .map(move |(index, row)| ([&at[..], &[index]].concat(), row))
            });
            level = inner.collect();
        }
        extent
    }

    fn dimension(
        &mut self,
        range: (i64, i64),
        declared: (String, String),
        span: &Span,
        names: &mut Names,
    ) -> usize {
        if let Some(known) = self
            .dimensions
            .iter()
            .position(|dimension| dimension.range == range)
        {
            return known;
        }
        let is_word = |text: &str| {
            text.starts_with(char::is_alphabetic)
                && text.chars().all(|c| c.is_alphanumeric() || c == '_')
        };
        let spelt = |text: &str, value: i64| {
            if is_word(text) {
                text.to_owned()
            } else {
                value.to_string().replace('-', "minus")
            }
        };
        let counted = declared
            .1
            .strip_prefix(['n', 'N'])
            .map(|rest| rest.trim_start_matches('_'));
        let counted = counted.filter(|rest| {
            range.0 == 1
                && rest.len() > 2
                && is_word(rest)
                && self.avoid.is_free(rest)
                && names.is_free(rest)
        });
        let wanted = match (counted, is_word(&declared.0)) {
            (Some(counted), _) => counted.to_owned(),
            (None, true) => format!("{}_to_{}", declared.0, spelt(&declared.1, range.1)),
            (None, false) => format!(
                "from_{}_to_{}",
                spelt("", range.0),
                spelt(&declared.1, range.1)
            ),
        };
        self.dimensions.push(Dimension {
            name: names.take(&wanted),
            range,
            declared,
            span: span.clone(),
        });
        self.dimensions.len() - 1
    }

    pub fn add(
        &mut self,
        name: &str,
        extent: &Extent,
        cells: Vec<(Vec<i64>, f64)>,
        comments: &Comments,
        span: &Span,
    ) {
        let column = Column {
            name: name.to_owned(),
            cells,
            comments: comments.clone(),
            span: span.clone(),
        };
        match self
            .files
            .iter_mut()
            .find(|(dimensions, _)| *dimensions == extent.dimensions)
        {
            Some((_, columns)) => columns.push(column),
            None => self.files.push((extent.dimensions.clone(), vec![column])),
        }
    }

    /// Declares the dimensions and the data, and gives each file's name and text.
    /// `constant` gives the value of a name that the spec has as a constant.
    pub fn write(
        &self,
        text: &mut Text,
        constant: impl Fn(&str) -> Option<f64>,
    ) -> Vec<(String, String)> {
        for Dimension {
            name,
            range,
            declared,
            span,
        } in &self.dimensions
        {
            let end = |word: &str, value: i64| {
                if constant(word) == Some(value as f64) {
                    word.to_owned()
                } else {
                    value.to_string()
                }
            };
            text.line(
                &format!(
                    "dim {name} = {}..{}",
                    end(&declared.0, range.0),
                    end(&declared.1, range.1)
                ),
                Some(span),
            );
        }
        let mut stems = Distinct::default();
        let files = self.files.iter().map(|(dimensions, columns)| {
            let dimensions: Vec<_> = dimensions
                .iter()
                .map(|dimension| &self.dimensions[*dimension])
                .collect();
            let by = dimensions
                .iter()
                .map(|dimension| &*dimension.name)
                .collect::<Vec<_>>()
                .join("_by_");
            let stem = if let [only] = &columns[..] {
                &only.name
            } else {
                &by
            };
            let name = format!(
                "{}.csv",
                stems.take(&stem.chars().take(100).collect::<String>())
            );
            let table = file(&name, &dimensions, columns, text);
            (name, table)
        });
        files.collect()
    }
}

fn range(shape: &Shape) -> (i64, i64) {
    match shape {
        Shape::Scalar => (1, 0),
        Shape::Vector { first, last } => (*first, *last),
        Shape::Rows { first, rows } => (*first, first + rows.len() as i64 - 1),
    }
}

fn file(name: &str, dimensions: &[&Dimension], columns: &[Column], text: &mut Text) -> String {
    let mut distinct = Distinct::default();
    let mut headers = Vec::new();
    let mut renamed = |name: &str| {
        let header = distinct.take(name);
        let suffix = if header == name {
            String::new()
        } else {
            format!(" = {header}")
        };
        headers.push(header);
        suffix
    };
    let keys = bracketed(
        dimensions
            .iter()
            .map(|dimension| format!("{}{}", dimension.name, renamed(&dimension.name))),
    );
    let size: f64 = dimensions
        .iter()
        .map(|dimension| (dimension.range.1 - dimension.range.0 + 1) as f64)
        .product();
    let mut rows: BTreeMap<&[i64], Vec<Option<f64>>> = BTreeMap::new();
    text.gap();
    text.line(&format!("data \"{name}\" {{"), Some(&columns[0].span));
    text.depth += 1;
    for (at, column) in columns.iter().enumerate() {
        let optional = if (column.cells.len() as f64) < size {
            "?"
        } else {
            ""
        };
        let line = format!("{}{keys}{optional}{},", column.name, renamed(&column.name));
        text.commented(&line, &column.comments, &column.span);
        for (subscripts, value) in &column.cells {
            rows.entry(subscripts)
                .or_insert_with(|| vec![None; columns.len()])[at] = Some(*value);
        }
    }
    text.depth -= 1;
    text.line("}", Some(&columns[0].span));
    let mut table = headers.join(",");
    for (subscripts, values) in rows {
        let cells = subscripts.iter().map(i64::to_string).chain(
            values
                .into_iter()
                .map(|value| value.map_or("NA".into(), number)),
        );
        for (at, cell) in cells.enumerate() {
            let _ = write!(table, "{}{cell}", if at == 0 { '\n' } else { ',' });
        }
    }
    table + "\n"
}

/// Names that differ even to a reader or a file system that ignores case and underscores.
#[derive(Default)]
struct Distinct(Names);

impl Distinct {
    fn take(&mut self, wanted: &str) -> String {
        let plain = |name: &str| format!("_{}", name.to_lowercase().replace('_', ""));
        let candidates = std::iter::once(wanted.to_owned())
            .chain((2..).map(|count| format!("{wanted}_{count}")));
        let name = candidates
            .into_iter()
            .find(|name| self.0.is_free(&plain(name)))
            .unwrap_or_default();
        self.0.take(&plain(&name));
        name
    }
}
