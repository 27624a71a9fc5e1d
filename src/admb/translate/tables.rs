//! Named dimensions and CSV files for the arrays that a template read or computed.

use std::collections::BTreeMap;

use rustc_hash::{FxHashMap, FxHashSet};

use crate::admb::run::{Global, Shape};
use crate::admb::syntax::{Comments, Expression};
use crate::admb::tree::{Names, Text, bracketed, number};
use crate::diagnostic::Span;

const BINDERS: [&str; 7] = ["i", "j", "k", "l", "m", "n", "o"];

struct Dimension {
    name: String,
    range: (i64, i64),
    /// The text of its first and last index, as declared.
    declared: [String; 2],
    span: Span,
}

/// Values with their subscripts.
type Cells = Vec<(Vec<i64>, f64)>;

struct Column {
    name: String,
    cells: Cells,
    comments: Comments,
    span: Span,
}

/// How an array's subscripts are declared.
pub struct Extent<'a> {
    pub global: &'a Global,
    /// For each level, the dimension that covers it. Short if the array has no cells.
    dimensions: Vec<usize>,
    /// For each level, what its binder runs over.
    sets: Vec<String>,
    pub is_ragged: bool,
}

impl Extent<'_> {
    /// `[year, age]`, or with binders `[i in year, j in age]`.
    pub fn heading(&self, binders: bool) -> String {
        let bound = |(set, binder): (&String, _)| match binders || self.is_ragged {
            true => format!("{binder} in {set}"),
            false => set.clone(),
        };
        bracketed(self.sets.iter().zip(BINDERS).map(bound))
    }

    /// `name[i, j]`
    pub fn cell(&self, name: &str) -> String {
        let binders = BINDERS.map(str::to_owned).into_iter().take(self.sets.len());
        format!("{name}{}", bracketed(binders))
    }
}

#[derive(Default)]
pub struct Tables {
    dimensions: Vec<Dimension>,
    /// Arrays over the same dimensions share a file.
    files: Vec<(Vec<usize>, Vec<Column>)>,
    /// Names that a dimension leaves for the procedure's variables.
    pub avoid: FxHashSet<String>,
}

impl Tables {
    /// The dimensions of a shape. Where rows differ, tables of their first and last indices are added.
    pub fn extent<'a>(
        &mut self,
        name: &str,
        global: &'a Global,
        declared: &[(Expression, Expression)],
        names: &mut Names,
    ) -> Extent<'a> {
        let mut extent = Extent {
            global,
            dimensions: Vec::new(),
            sets: Vec::new(),
            is_ragged: false,
        };
        let mut level = Vec::from_iter(global.shape.iter().map(|shape| (Vec::new(), shape)));
        while level.iter().any(|(_, shape)| **shape != Shape::Scalar)
            && extent.sets.len() < BINDERS.len()
        {
            let ranges: Vec<_> = level.iter().map(|(_, shape)| shape.range()).collect();
            let filled = ranges.iter().copied().filter(|(first, last)| first <= last);
            let Some(cover) = filled.reduce(|a, b| (a.0.min(b.0), a.1.max(b.1))) else {
                let first = ranges[0].0;
                extent.sets.push(format!("{first}..{}", first - 1));
                extent.is_ragged = true;
                break;
            };
            let ends = declared.get(extent.sets.len());
            let ends = ends.map(|(first, last)| [first, last].map(|end| end.span.text().into()));
            let dimension = self.dimension(cover, ends.unwrap_or_default(), &global.span, names);
            let mut set = self.dimensions[dimension].name.clone();
            if ranges.iter().any(|range| *range != cover) {
                let mut end = |word: &str, values: Vec<i64>| {
                    if values.iter().all(|value| *value == values[0]) {
                        return values[0].to_string();
                    }
                    let cells = level.iter().zip(values);
                    let cells = cells.map(|((at, _), value)| (at.clone(), value as f64));
                    let table = names.take(&format!("{name}_{word}"));
                    self.add(&table, &extent, cells.collect(), &Comments::default());
                    extent.cell(&table)
                };
                let (firsts, lasts) = ranges.into_iter().unzip();
                set = format!("{}..{}", end("first", firsts), end("last", lasts));
                extent.is_ragged = true;
            }
            extent.sets.push(set);
            extent.dimensions.push(dimension);
            level.retain(|(_, shape)| matches!(shape, Shape::Rows { .. }));
            let inner = level.iter().flat_map(|(at, shape)| {
                shape
                    .members()
                    .map(move |(index, row)| ([at, &[index][..]].concat(), row))
            });
            level = inner.collect();
        }
        extent
    }

    fn dimension(
        &mut self,
        range: (i64, i64),
        declared: [String; 2],
        span: &Span,
        names: &mut Names,
    ) -> usize {
        if let Some(known) = self.dimensions.iter().position(|each| each.range == range) {
            return known;
        }
        let is_word = |text: &str| {
            text.starts_with(char::is_alphabetic)
                && text.chars().all(|c| c.is_alphanumeric() || c == '_')
        };
        let spelt = |value: i64| value.to_string().replace('-', "minus");
        let [first, last] = &declared;
        let counted = last.strip_prefix(['n', 'N']).unwrap_or_default();
        let counted = counted.trim_start_matches('_');
        let is_free = !self.avoid.contains(counted) && names.is_free(counted);
        let last = if is_word(last) { last } else { &spelt(range.1) };
        let wanted = if range.0 == 1 && counted.len() > 2 && is_word(counted) && is_free {
            counted.to_owned()
        } else if is_word(first) {
            format!("{first}_to_{last}")
        } else {
            format!("from_{}_to_{last}", spelt(range.0))
        };
        self.dimensions.push(Dimension {
            name: names.take(&wanted),
            range,
            declared,
            span: span.clone(),
        });
        self.dimensions.len() - 1
    }

    pub fn add(&mut self, name: &str, extent: &Extent, cells: Cells, comments: &Comments) {
        let column = Column {
            name: name.to_owned(),
            cells,
            comments: comments.clone(),
            span: extent.global.span.clone(),
        };
        let mut files = self.files.iter_mut();
        match files.find(|(dimensions, _)| *dimensions == extent.dimensions) {
            Some((_, columns)) => columns.push(column),
            None => self.files.push((extent.dimensions.clone(), vec![column])),
        }
    }

    /// Declares the dimensions and the data, and gives each file's name and text.
    pub fn write(
        &self,
        text: &mut Text,
        constants: &FxHashMap<String, f64>,
    ) -> Vec<(String, String)> {
        for each in &self.dimensions {
            let end = |word: &String, value: i64| match constants.get(word) == Some(&(value as f64))
            {
                true => word.clone(),
                false => value.to_string(),
            };
            let (first, last) = (
                end(&each.declared[0], each.range.0),
                end(&each.declared[1], each.range.1),
            );
            let line = format!("dim {} = {first}..{last}", each.name);
            text.line(&line, Some(&each.span));
        }
        let mut stems = Names::default();
        let files = self.files.iter().map(|(dimensions, columns)| {
            let dimensions = Vec::from_iter(dimensions.iter().map(|at| &self.dimensions[*at]));
            let stem = match &columns[..] {
                [only] => &only.name,
                _ => &Vec::from_iter(dimensions.iter().map(|each| &*each.name)).join("_by_"),
            };
            let name = stems.take_distinct(&stem.chars().take(100).collect::<String>()) + ".csv";
            let table = file(&name, &dimensions, columns, text);
            (name, table)
        });
        files.collect()
    }
}

fn file(name: &str, dimensions: &[&Dimension], columns: &[Column], text: &mut Text) -> String {
    let (mut distinct, mut headers) = (Names::default(), Vec::new());
    let mut entry = |name: &str, marks: &str| {
        let header = distinct.take_distinct(name);
        headers.push(header.clone());
        match header == name {
            true => format!("{name}{marks}"),
            false => format!("{name}{marks} = {header}"),
        }
    };
    let keys = bracketed(dimensions.iter().map(|each| entry(&each.name, "")));
    let length = |each: &&Dimension| (each.range.1 - each.range.0 + 1) as f64;
    let size: f64 = dimensions.iter().map(length).product();
    let mut rows: BTreeMap<&[i64], Vec<Option<f64>>> = BTreeMap::new();
    text.gap();
    text.line(&format!("data \"{name}\" {{"), Some(&columns[0].span));
    text.depth += 1;
    for (at, column) in columns.iter().enumerate() {
        let has_gaps = (column.cells.len() as f64) < size;
        let marks = format!("{keys}{}", if has_gaps { "?" } else { "" });
        let line = entry(&column.name, &marks) + ",";
        text.commented(&line, &column.comments, &column.span);
        for (subscripts, value) in &column.cells {
            rows.entry(subscripts)
                .or_insert_with(|| vec![None; columns.len()])[at] = Some(*value);
        }
    }
    text.depth -= 1;
    text.line("}", Some(&columns[0].span));
    let mut table = headers.join(",") + "\n";
    for (subscripts, values) in rows {
        let mut cells: Vec<_> = subscripts.iter().map(i64::to_string).collect();
        cells.extend(values.iter().map(|each| each.map_or("NA".into(), number)));
        table += &(cells.join(",") + "\n");
    }
    table
}
