//! Opening the table that a statement names, with its options and its `where`.

use super::opened::Opened;
use crate::check::{Checked, Purpose};
use crate::data::TableOptions;
use crate::lower::Lowerer;
use crate::lower::budget::verify_cells;
use crate::lower::stop::{Lowered, refuse};
use crate::lower::value::Value;
use crate::model::Units;
use crate::syntax::{BinaryOp, DeclarationKind, Expr, ExprKind, Filter, Members, TableSource};

impl Lowerer<'_> {
    /// The texts that an option's value lists.
    pub(super) fn texts(&mut self, expr: &Expr) -> Lowered<Vec<String>> {
        const LONGEST_RANGE: usize = 10_000;
        if let ExprKind::Binary(BinaryOp::Range, _) = expr.kind {
            return Ok(self
                .set(expr)?
                .iter()
                .take(LONGEST_RANGE)
                .map(|key| key.to_string())
                .collect());
        }
        let values = match self.evaluate(expr)? {
            Value::Array(array) => array.values(),
            single => vec![single],
        };
        let span = &expr.span;
        let text = |value: &Value| match self.values.dimensions.text_of(value) {
            Some(text) => Ok(text.into_owned()),
            None => Ok(self.values.number(value, span, Purpose::Data)?.to_string()),
        };
        values.iter().map(text).collect()
    }

    fn table_options(&mut self, source: &TableSource) -> Lowered<TableOptions> {
        let (tables, columns) = mentions(self.checked, source);
        let mut options = TableOptions {
            columns,
            ..TableOptions::default()
        };
        // A statement's own options come last, and so prevail.
        let tables = tables.into_iter().chain([source]);
        for (name, value) in tables.flat_map(|table| &table.options) {
            if !matches!(name.text.as_str(), "column" | "except")
                && let Err(example) = options.set(&name.text, self.texts(value)?)
            {
                let fix = format!("write it like `{name} {example}`");
                return refuse(
                    "bad_option",
                    format!("this is not a valid `{name}`"),
                    &value.span,
                    fix,
                );
            }
        }
        for list in [
            &mut options.columns,
            &mut options.missing,
            &mut options.footnotes,
            &mut options.fill_down,
        ] {
            list.sort_unstable();
            list.dedup();
        }
        Ok(options)
    }

    pub(super) fn open(&mut self, declaration: usize, source: &TableSource) -> Lowered<Opened> {
        let (options, span) = (self.table_options(source)?, source.file.span.clone());
        let mut replacements = self.options.files.iter();
        let path = match replacements.find(|each| each.0 == source.file.text) {
            Some((_, replacement)) => replacement.to_path_buf(),
            None => self.inputs.folders[declaration].join(&source.file.text),
        };
        let table = self.inputs.files.table(&path, &options);
        let table = table.map_err(|error| error.at(&span, ""))?;
        let mut opened = Opened {
            rows: (0..table.rows()).collect(),
            table,
            path,
            filtered: Vec::new(),
            span,
        };
        for filter in &source.filters {
            let wanted = self.wanted(filter)?;
            self.assembly
                .warnings
                .extend(opened.filter(filter, &wanted, &mut self.values)?);
        }
        Ok(opened)
    }

    /// Drops the rows past the end of a retrospective peel, as cutting the file would.
    pub(super) fn cut(&self, opened: &mut Opened) {
        let time = self
            .checked
            .declarations
            .iter()
            .find_map(|each| match &each.kind {
                DeclarationKind::Dimension(dimension) if dimension.time => {
                    Some(&dimension.name.text)
                }
                _ => None,
            });
        let column = time.and_then(|time| opened.table.column(time));
        if let Some((last, column)) = self.options.last_time.zip(column) {
            let units = self.options.time_units.unwrap_or(Units::WHOLE);
            let time = units.reader(&opened.table, column);
            opened
                .rows
                .retain(|&row| time(row).is_none_or(|time| time <= units.value(last)));
        }
    }

    /// The values on the right side of a `where`.
    fn wanted(&mut self, filter: &Filter) -> Lowered<Vec<Value>> {
        match (filter.test, &filter.value.kind) {
            (BinaryOp::In, ExprKind::List(items)) => {
                items.iter().map(|item| self.evaluate(item)).collect()
            }
            (BinaryOp::In, _) => {
                let set = self.set(&filter.value)?;
                verify_cells(set.len() as f64, &filter.value.span)?;
                let member = |at| self.values.dimensions.member(&set, at);
                Ok((0..set.len()).map(member).collect())
            }
            _ => Ok(vec![self.evaluate(&filter.value)?]),
        }
    }
}

pub fn option_of<'t>(source: &'t TableSource, name: &str) -> Option<&'t Expr> {
    let mut options = source.options.iter();
    options.find(|each| each.0.text == name).map(|each| &each.1)
}

/// Every mention of one table in the spec, so that all of them read it alike, and the columns that they name.
fn mentions<'a>(
    checked: &'a Checked,
    source: &'a TableSource,
) -> (Vec<&'a TableSource>, Vec<String>) {
    let text = |source, option| option_of(source, option).map(|value| value.span.text());
    let all = checked
        .declarations
        .iter()
        .filter_map(|declaration| match &declaration.kind {
            DeclarationKind::DataFile(table, arrays) => Some((table, &arrays[..], None)),
            DeclarationKind::Dimension(dimension) => match &dimension.members {
                Members::Values(table) => Some((table, &[][..], Some(&dimension.name.text))),
                Members::Columns(table) | Members::Rows(table) => Some((table, &[][..], None)),
                Members::Listed(_) => None,
            },
            _ => None,
        });
    let of_sheet: Vec<_> = all
        .filter(|each| {
            each.0.file.text == source.file.text && text(each.0, "sheet") == text(source, "sheet")
        })
        .collect();
    // Where the data of a sheet come from one range, its dimensions do too.
    let mut ranges = of_sheet
        .iter()
        .filter(|each| !each.1.is_empty())
        .map(|each| text(each.0, "range"));
    let only = ranges
        .next()
        .filter(|first| ranges.all(|other| other == *first))
        .flatten();
    let range = |table| text(table, "range").or(only);
    let (mut tables, mut columns) = (Vec::new(), Vec::new());
    for &(table, arrays, key) in of_sheet
        .iter()
        .filter(|each| range(each.0) == range(source))
    {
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
