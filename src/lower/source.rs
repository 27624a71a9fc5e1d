//! Opening a table, and choosing its rows with `where`.

use std::path::PathBuf;
use std::sync::Arc;

use rustc_hash::FxHashSet;

use super::value::{Index, Value, as_integer};
use super::{Lowered, Lowerer};
use crate::check::{Purpose, SymbolKind};
use crate::data::{Table, TableOptions};
use crate::diagnostic::{Diagnostic, Span};
use crate::syntax::{
    BinaryOp, DeclarationKind, Expr, ExprKind, Filter, Members, Name, TableSource,
};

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
        Ok(self
            .table
            .require(&column.text)
            .map_err(|error| error.at(&column.span, ""))?)
    }

    pub fn number(&self, row: usize, column: usize) -> Lowered<Option<f64>> {
        Ok(self
            .table
            .number(row, column)
            .map_err(|error| error.at(&self.span, ""))?)
    }

    pub fn label(&self, row: usize, column: usize) -> Lowered<&str> {
        self.table.label(row, column).ok_or_else(|| {
            self.fault(
                "missing_key",
                row,
                column,
                "this key is blank",
                "fill it in on every row",
            )
            .into()
        })
    }

    /// A key of a dimension of whole numbers.
    pub fn integer(&self, row: usize, column: usize) -> Lowered<i64> {
        let label = self.label(row, column)?;
        let number = self.table.number(row, column).ok().flatten();
        number.and_then(as_integer).ok_or_else(|| {
            let cause = format!("`{label}` is not a whole number, as this key must be");
            self.fault(
                "bad_key",
                row,
                column,
                &cause,
                "correct the cell, or remove the row",
            )
            .into()
        })
    }

    pub fn fault(
        &self,
        code: &'static str,
        row: usize,
        column: usize,
        cause: &str,
        fix: &str,
    ) -> Diagnostic {
        Diagnostic::error(code, format!("{}: {cause}", self.table.place(row, column)))
            .at(&self.span, "")
            .help(fix)
    }
}

impl<'a> Lowerer<'a> {
    /// The texts that an option's value lists.
    pub(super) fn texts(&mut self, expr: &Expr) -> Lowered<Vec<String>> {
        let values = match self.evaluate(expr)? {
            Value::Array(array) => array.values(),
            single => vec![single],
        };
        let text = |value: &Value| match self.text_of(value) {
            Some(text) => Ok(text.to_owned()),
            None => Ok(self.number(value, &expr.span, Purpose::Data)?.to_string()),
        };
        values.iter().map(text).collect()
    }

    pub(super) fn option<'t>(source: &'t TableSource, name: &str) -> Option<&'t Expr> {
        source
            .options
            .iter()
            .find(|each| each.0.text == name)
            .map(|each| &each.1)
    }

    /// Every mention of one file and sheet in the spec, so that all of them read it alike.
    fn mentions(&self, source: &TableSource) -> Vec<(&'a TableSource, &'a DeclarationKind)> {
        let sheet = |source| Self::option(source, "sheet").map(|sheet| sheet.span.text());
        let sources = self
            .checked
            .declarations
            .iter()
            .filter_map(|declaration| match &declaration.kind {
                DeclarationKind::DataFile(table, _) => Some((table, &declaration.kind)),
                DeclarationKind::Dimension(dimension) => match &dimension.members {
                    Members::Values(table) | Members::Columns(table) | Members::Rows(table) => {
                        Some((table, &declaration.kind))
                    }
                    Members::Listed(_) => None,
                },
                _ => None,
            });
        sources
            .filter(|(other, _)| {
                other.file.text == source.file.text && sheet(other) == sheet(source)
            })
            .collect()
    }

    fn table_options(&mut self, source: &TableSource) -> Lowered<TableOptions> {
        let mentions = self.mentions(source);
        let mut options = TableOptions::default();
        for (table, declaration) in &mentions {
            options.columns.extend(
                table
                    .filters
                    .iter()
                    .map(|filter| filter.column.text.clone()),
            );
            match declaration {
                DeclarationKind::DataFile(_, arrays) => {
                    for array in arrays {
                        options
                            .columns
                            .push(array.column.as_ref().unwrap_or(&array.name).text.clone());
                        let keys = array.keys.iter().map(|key| {
                            key.column
                                .as_ref()
                                .map_or(key.dimension.span.text(), |name| &name.text)
                        });
                        options.columns.extend(keys.map(str::to_owned));
                    }
                }
                DeclarationKind::Dimension(dimension)
                    if matches!(dimension.members, Members::Values(_)) =>
                {
                    let column = Self::option(table, "column")
                        .map(|column| column.span.text().trim_matches('"'));
                    options
                        .columns
                        .push(column.unwrap_or(&dimension.name.text).to_owned());
                }
                _ => {}
            }
        }
        // A statement's own options come last, and so prevail.
        let all = mentions
            .iter()
            .map(|each| each.0)
            .chain([source])
            .flat_map(|table| &table.options);
        for (name, value) in all.filter(|each| !matches!(each.0.text.as_str(), "column" | "except"))
        {
            let texts = self.texts(value)?;
            let single = texts.first().filter(|_| texts.len() == 1);
            let character = single.and_then(|text| match text.as_str() {
                "tab" | "\\t" => Some('\t'),
                _ => text.parse().ok(),
            });
            let bad = |example: &str| {
                let error =
                    Diagnostic::error("bad_option", format!("this is not a valid `{}`", name.text));
                error
                    .at(&value.span, "")
                    .help(format!("write it like `{} {example}`", name.text))
            };
            match name.text.as_str() {
                "sheet" => options.sheet = Some(single.cloned().ok_or_else(|| bad("\"Returns\""))?),
                "encoding" => {
                    options.encoding = Some(single.cloned().ok_or_else(|| bad("\"windows-1252\""))?)
                }
                "decimal" => options.decimal = Some(character.ok_or_else(|| bad("\",\""))?),
                "delimiter" => options.delimiter = Some(character.ok_or_else(|| bad("\";\""))?),
                "header" => {
                    options.header_row = Some(
                        single
                            .and_then(|text| text.parse().ok())
                            .ok_or_else(|| bad("3"))?,
                    )
                }
                _ => options.missing.extend(texts),
            }
        }
        for list in [&mut options.columns, &mut options.missing] {
            list.sort_unstable();
            list.dedup();
        }
        Ok(options)
    }

    pub(super) fn open(&mut self, declaration: usize, source: &TableSource) -> Lowered<Opened> {
        let (options, span) = (self.table_options(source)?, source.file.span.clone());
        let path = self.path_of(declaration, &source.file.text);
        let table = self
            .inputs
            .files
            .table(&path, &options)
            .map_err(|error| error.at(&span, ""))?;
        let mut opened = Opened {
            rows: (0..table.rows()).collect(),
            table,
            path,
            filtered: Vec::new(),
            span,
        };
        for filter in &source.filters {
            self.filter(&mut opened, filter)?;
        }
        Ok(opened)
    }

    fn filter(&mut self, opened: &mut Opened, filter: &Filter) -> Lowered<()> {
        let (column, span) = (opened.require(&filter.column)?, &filter.value.span);
        let wanted: Vec<Value> = match (filter.test, &filter.value.kind) {
            (BinaryOp::In, ExprKind::List(items)) => items
                .iter()
                .map(|item| self.evaluate(item))
                .collect::<Lowered<_>>()?,
            (BinaryOp::In, _) => {
                let set: Index = self.set(&filter.value)?;
                super::limits::verify_cells(set.len() as f64, span)?;
                (0..set.len()).map(|at| self.member(&set, at)).collect()
            }
            _ => vec![self.evaluate(&filter.value)?],
        };
        let texts: Option<Vec<String>> = wanted
            .iter()
            .map(|each| self.text_of(each).map(str::to_lowercase))
            .collect();
        let mut kept = Vec::new();
        if let Some(texts) = &texts {
            if !matches!(
                filter.test,
                BinaryOp::Equal | BinaryOp::NotEqual | BinaryOp::In
            ) {
                return Err(Diagnostic::error("bad_comparison", "text has no order")
                    .at(span, "")
                    .help("use `=`, `!=` or `in`")
                    .into());
            }
            let texts: FxHashSet<&String> = texts.iter().collect();
            for &row in &opened.rows {
                let listed = texts.contains(&opened.label(row, column)?.to_lowercase());
                kept.extend((listed != (filter.test == BinaryOp::NotEqual)).then_some(row));
            }
        } else {
            let mut numbers = wanted
                .iter()
                .map(|each| self.number(each, span, Purpose::Filter))
                .collect::<Lowered<Vec<_>>>()?;
            numbers.sort_unstable_by(f64::total_cmp);
            for &row in &opened.rows {
                let fault = || {
                    opened.fault(
                        "missing_key",
                        row,
                        column,
                        "this is missing, so `where` cannot test it",
                        "fill it in, or remove the row",
                    )
                };
                let cell = opened.number(row, column)?.ok_or_else(fault)?;
                // Only its two neighbours in a list can equal it.
                let below = numbers
                    .partition_point(|&number| number < cell)
                    .saturating_sub(1);
                kept.extend(
                    numbers[below..numbers.len().min(below + 2)]
                        .iter()
                        .any(|&number| holds(filter.test, cell, number))
                        .then_some(row),
                );
            }
        }
        if kept.is_empty() && !opened.rows.is_empty() {
            let mut found: Vec<&str> = opened
                .rows
                .iter()
                .filter_map(|&row| opened.table.label(row, column))
                .collect();
            found.sort_unstable();
            found.dedup();
            let wanted: Vec<_> = wanted
                .iter()
                .take(5)
                .map(|each| self.describe(each))
                .collect();
            let message = format!(
                "no row of {} has {} {} {}",
                opened.table.name(),
                filter.column.text,
                filter.test.symbol(),
                wanted.join(", ")
            );
            let listed = format!(
                "the column holds {}",
                found[..found.len().min(12)].join(", ")
            );
            let error = Diagnostic::error("no_rows", message).at(span, "");
            return Err(match texts.as_deref() {
                Some([text]) => error.suggest(text, found, listed),
                _ => error.help(listed),
            }
            .into());
        }
        opened.rows = kept;
        opened.filtered.push(column);
        Ok(())
    }

    /// Drops the rows past the end of a retrospective peel, as cutting the file would.
    pub(super) fn cut_rows(&mut self, opened: &mut Opened) {
        let Some(last) = self.options.last_time else {
            return;
        };
        let is_time = |symbol: &&crate::check::Symbol| {
            symbol.kind == SymbolKind::Dimension
                && matches!(&self.checked.declarations[symbol.declaration].kind, DeclarationKind::Dimension(dimension) if dimension.time)
        };
        let time = self.checked.symbols.iter().find(is_time);
        if let Some(column) = time.and_then(|time| opened.table.column(&time.name.text)) {
            let table = &opened.table;
            opened.rows.retain(
                |&row| !matches!(table.number(row, column), Ok(Some(year)) if year > last as f64),
            );
        }
    }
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
