//! Opening a table, and choosing its rows with `where`.

use std::path::PathBuf;
use std::sync::Arc;

use rustc_hash::FxHashSet;

use crate::check::{Checked, Purpose};
use crate::data::{Table, TableOptions};
use crate::diagnostic::{Diagnostic, Span};
use crate::lower::stop::{Lowered, Stop, refuse};
use crate::lower::value::{Value, Values, as_integer};
use crate::syntax::{BinaryOp, DeclarationKind, Expr, Filter, Members, Name, TableSource};

pub struct Opened {
    pub table: Arc<Table>,
    pub path: PathBuf,
    /// The rows that pass the filters.
    pub rows: Vec<usize>,
    /// The columns that the filters test.
    pub filtered: Vec<usize>,
    pub span: Span,
}

impl Opened {
    pub fn require(&self, column: &Name) -> Lowered<usize> {
        self.require_header(&column.text, &column.span)
    }

    /// The column with a header that is written, or implied, at `span`.
    pub fn require_header(&self, header: &str, span: &Span) -> Lowered<usize> {
        let found = self.table.require(header);
        Ok(found.map_err(|error| error.at(span, ""))?)
    }

    pub fn number(&self, row: usize, column: usize) -> Lowered<Option<f64>> {
        let number = self.table.number(row, column);
        Ok(number.map_err(|error| error.at(&self.span, ""))?)
    }

    pub fn label(&self, row: usize, column: usize) -> Lowered<&str> {
        let (cause, fix) = ("this key is blank", "fill it in on every row");
        let blank = || self.fault("missing_key", row, column, cause, fix);
        self.table.label(row, column).ok_or_else(blank)
    }

    /// A key of a dimension of whole numbers.
    pub fn integer(&self, row: usize, column: usize) -> Lowered<i64> {
        let label = self.label(row, column)?;
        let number = self.table.number(row, column).ok().flatten();
        number.and_then(as_integer).ok_or_else(|| {
            let cause = format!("`{label}` is not a whole number, as this key must be");
            let fix = "correct the cell, or remove the row";
            self.fault("bad_key", row, column, &cause, fix)
        })
    }

    pub fn fault(
        &self,
        code: &'static str,
        row: usize,
        column: usize,
        cause: &str,
        fix: &str,
    ) -> Stop {
        let message = format!("{}: {cause}", self.table.place(row, column));
        let error = Diagnostic::error(code, message);
        error.at(&self.span, "").help(fix).into()
    }

    /// Keeps the rows that pass a `where`, whose right side lists `wanted`.
    pub fn filter(
        &mut self,
        filter: &Filter,
        column: usize,
        wanted: &[Value],
        values: &mut Values,
    ) -> Lowered<()> {
        let span = &filter.value.span;
        let text = |each| Some(values.dimensions.text_of(each)?.to_lowercase());
        let texts: Option<Vec<String>> = wanted.iter().map(text).collect();
        let mut kept = Vec::new();
        if let Some(texts) = &texts {
            if ![BinaryOp::Equal, BinaryOp::NotEqual, BinaryOp::In].contains(&filter.test) {
                let fix = "use `=`, `!=` or `in`";
                return refuse("bad_comparison", "text has no order", span, fix);
            }
            let texts: FxHashSet<&String> = texts.iter().collect();
            for &row in &self.rows {
                let listed = texts.contains(&self.label(row, column)?.to_lowercase());
                kept.extend((listed != (filter.test == BinaryOp::NotEqual)).then_some(row));
            }
        } else {
            let number = |each| values.number(each, span, Purpose::Filter);
            let mut numbers = wanted.iter().map(number).collect::<Lowered<Vec<_>>>()?;
            numbers.sort_unstable_by(f64::total_cmp);
            for &row in &self.rows {
                let cause = "this is missing, so `where` cannot test it";
                let fix = "fill it in, or remove the row";
                let fault = || self.fault("missing_key", row, column, cause, fix);
                let cell = self.number(row, column)?.ok_or_else(fault)?;
                // Only its two neighbours in a list can equal it.
                let above = numbers.partition_point(|&number| number < cell);
                let mut near = numbers[above.saturating_sub(1)..].iter().take(2);
                kept.extend(
                    near.any(|&each| holds(filter.test, cell, each))
                        .then_some(row),
                );
            }
        }
        if kept.is_empty() && !self.rows.is_empty() {
            let label = |&row: &usize| self.table.label(row, column);
            let mut found: Vec<&str> = self.rows.iter().filter_map(label).collect();
            found.sort_unstable();
            found.dedup();
            let describe = |each| values.dimensions.describe(each);
            let wanted: Vec<_> = wanted.iter().take(5).map(describe).collect();
            let message = format!(
                "no row of {} has {} {} {}",
                self.table.name(),
                filter.column.text,
                filter.test.symbol(),
                wanted.join(", ")
            );
            let held = found[..found.len().min(12)].join(", ");
            let listed = format!("the column holds {held}");
            let error = Diagnostic::error("no_rows", message).at(span, "");
            return Err(match texts.as_deref() {
                Some([text]) => error.suggest(text, found, listed),
                _ => error.help(listed),
            }
            .into());
        }
        self.rows = kept;
        self.filtered.push(column);
        Ok(())
    }

    /// Drops the rows past the end of a retrospective peel, as cutting the file would.
    pub fn cut_at(&mut self, last: i64, checked: &Checked) {
        let time = checked
            .declarations
            .iter()
            .find_map(|each| match &each.kind {
                DeclarationKind::Dimension(dimension) if dimension.time => {
                    Some(&dimension.name.text)
                }
                _ => None,
            });
        if let Some(column) = time.and_then(|time| self.table.column(time)) {
            let year = |row| self.table.number(row, column);
            self.rows
                .retain(|&row| !matches!(year(row), Ok(Some(year)) if year > last as f64));
        }
    }
}

pub fn option_of<'t>(source: &'t TableSource, name: &str) -> Option<&'t Expr> {
    let mut options = source.options.iter();
    options.find(|each| each.0.text == name).map(|each| &each.1)
}

/// Every mention of one file and sheet in the spec, so that all of them read it alike, and the
/// columns that they name.
pub fn mentions<'a>(
    checked: &'a Checked,
    source: &'a TableSource,
) -> (Vec<&'a TableSource>, Vec<String>) {
    let sheet = |source| option_of(source, "sheet").map(|sheet| sheet.span.text());
    let (mut tables, mut columns) = (Vec::new(), Vec::new());
    for declaration in &checked.declarations {
        let (table, arrays, key) = match &declaration.kind {
            DeclarationKind::DataFile(table, arrays) => (table, &arrays[..], None),
            DeclarationKind::Dimension(dimension) => match &dimension.members {
                Members::Values(table) => (table, &[][..], Some(&dimension.name.text)),
                Members::Columns(table) | Members::Rows(table) => (table, &[][..], None),
                Members::Listed(_) => continue,
            },
            _ => continue,
        };
        if table.file.text != source.file.text || sheet(table) != sheet(source) {
            continue;
        }
        tables.push(table);
        columns.extend(table.filters.iter().map(|each| each.column.text.as_str()));
        columns.extend(key.map(|name| key_column(table).unwrap_or(name)));
        for array in arrays {
            columns.push(&array.column.as_ref().unwrap_or(&array.name).text);
            for key in &array.keys {
                let renamed = key.column.as_ref();
                columns.push(renamed.map_or(key.dimension.span.text(), |name| &name.text));
            }
        }
    }
    (tables, columns.into_iter().map(str::to_owned).collect())
}

/// The `column` that a dimension is read from, as written.
pub fn key_column(source: &TableSource) -> Option<&str> {
    option_of(source, "column").map(|column| column.span.text().trim_matches('"'))
}

/// Sets one option from the texts that its value, at `span`, lists.
pub fn set_option(
    options: &mut TableOptions,
    name: &str,
    texts: Vec<String>,
    span: &Span,
) -> Lowered<()> {
    let single = texts.first().filter(|_| texts.len() == 1);
    let character = single.and_then(|text| match text.as_str() {
        "tab" | "\\t" => Some('\t'),
        _ => text.parse().ok(),
    });
    let bad = |example: &str| {
        let error = Diagnostic::error("bad_option", format!("this is not a valid `{name}`"));
        let fix = format!("write it like `{name} {example}`");
        error.at(span, "").help(fix)
    };
    let text = |example| single.cloned().ok_or_else(|| bad(example));
    let row = single.and_then(|text| text.parse().ok());
    match name {
        "sheet" => options.sheet = Some(text("\"Returns\"")?),
        "encoding" => options.encoding = Some(text("\"windows-1252\"")?),
        "decimal" => options.decimal = Some(character.ok_or_else(|| bad("\",\""))?),
        "delimiter" => options.delimiter = Some(character.ok_or_else(|| bad("\";\""))?),
        "header" => options.header_row = Some(row.ok_or_else(|| bad("3"))?),
        _ => options.missing.extend(texts),
    }
    Ok(())
}

/// Numbers that differ only by rounding, such as 0.15 and 0.1 + 0.05, count as equal.
fn holds(test: BinaryOp, cell: f64, number: f64) -> bool {
    let equal = (cell - number).abs() <= 4.0 * f64::EPSILON * cell.abs();
    match test {
        BinaryOp::NotEqual => !equal,
        BinaryOp::Less => cell < number && !equal,
        BinaryOp::Greater => cell > number && !equal,
        BinaryOp::LessOrEqual => cell < number || equal,
        BinaryOp::GreaterOrEqual => cell > number || equal,
        _ => equal,
    }
}

/// The first age of a key such as `8+`.
pub fn plus_group(key: &str) -> Option<i64> {
    let age: u32 = key.strip_suffix('+')?.trim_end().parse().ok()?;
    Some(age.into())
}
