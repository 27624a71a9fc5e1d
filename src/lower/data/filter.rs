//! Choosing the rows of a table with `where`.

use std::cmp::Ordering;

use rustc_hash::FxHashSet;

use super::opened::Opened;
use crate::check::Purpose;
use crate::data::{Calendar, Date, Dates, loosened};
use crate::diagnostic::{Diagnostic, Span};
use crate::lower::lint::misreading::JOIN_LABELS;
use crate::lower::stop::{Lowered, refuse};
use crate::lower::value::{Value, Values};
use crate::syntax::{BinaryOp, Filter};
use crate::words::count;

/// What the cells of a column are compared with.
enum Wanted {
    Missing,
    Texts(FxHashSet<String>),
    /// In rising order.
    Numbers(Vec<f64>),
    /// The same as days. A cell's time of day is ignored unless one of these has a time too.
    Days(Vec<f64>, Calendar, Dates),
}

impl Opened {
    /// Keeps the rows that pass a `where`, whose right side lists `listed`. One whose cell is blank passes none.
    pub fn filter(
        &mut self,
        filter: &Filter,
        listed: &[Value],
        values: &mut Values,
    ) -> Lowered<Option<Diagnostic>> {
        let (mut column, test) = (self.require(&filter.column)?, filter.test);
        let wanted = self.wanted(filter, column, listed, values)?;
        if let Wanted::Numbers(_) = wanted {
            column = self.table.numbering(column);
        }
        let (mut kept, mut blank) = (Vec::new(), 0);
        for &row in &self.rows {
            let listed = |is_listed: bool| is_listed != (test == BinaryOp::NotEqual);
            let passes = match &wanted {
                Wanted::Missing => Some(listed(self.table.text(row, column).is_none())),
                Wanted::Texts(texts) => self
                    .text(row, column)?
                    .map(|text| listed(texts.contains(&self.folded(text)))),
                Wanted::Numbers(numbers) => self
                    .number(row, column)?
                    .map(|cell| holds(test, cell, numbers)),
                Wanted::Days(days, calendar, dates) => {
                    self.date(row, column, dates)?.and_then(|date| {
                        let is_timed = days.len() < 8 && days.iter().any(|day| day.fract() != 0.0);
                        let date = Date {
                            seconds: if is_timed { date.seconds } else { 0 },
                            ..date
                        };
                        Some(holds(test, calendar.days(date)?, days))
                    })
                }
            };
            blank += usize::from(passes.is_none());
            kept.extend((passes == Some(true)).then_some(row));
        }
        if kept.is_empty() && !self.rows.is_empty() {
            return Err(self.no_rows(filter, column, listed, values).into());
        }
        let warning = match &wanted {
            Wanted::Texts(texts) => self.spaced_otherwise(column, texts),
            _ => None,
        };
        self.rows = kept;
        self.filtered.push((column, blank));
        Ok(warning)
    }

    pub fn filter_notes(&self) -> impl Iterator<Item = String> {
        let blanks = self.filtered.iter().filter(|each| each.1 > 0);
        blanks.map(|&(column, rows)| {
            let (rows, header) = (count(rows, "row"), self.table.header_of(column));
            format!("`where` left out {rows} in which `{header}` is missing")
        })
    }

    fn folded(&self, text: &str) -> String {
        match self.table.options().joins_labels {
            true => loosened(text),
            false => text.to_lowercase(),
        }
    }

    fn wanted(
        &self,
        filter: &Filter,
        column: usize,
        listed: &[Value],
        values: &mut Values,
    ) -> Lowered<Wanted> {
        let span = &filter.value.span;
        let is_ordering =
            ![BinaryOp::Equal, BinaryOp::NotEqual, BinaryOp::In].contains(&filter.test);
        if let ([Value::Missing(Value::WRITTEN, _)], false) = (listed, is_ordering) {
            return Ok(Wanted::Missing);
        }
        let text = |each| Some(self.folded(&values.dimensions.text_of(each)?));
        let texts: Option<FxHashSet<String>> = listed.iter().map(text).collect();
        let is_dated = |each: &Value| {
            values.calendar_of(each).is_some()
                || values
                    .dimensions
                    .text_of(each)
                    .is_some_and(|text| !Date::readings(&text).is_empty())
        };
        let (are_dated, dates) = (listed.iter().all(is_dated), self.table.dates(column));
        let all_are = |reads: &dyn Fn(usize) -> bool| self.rows.iter().all(|&row| reads(row));
        let are_numbers = listed.iter().all(|each| values.is_number(each));
        // Equality can always be tested on the text, and is unless both sides are sound values.
        let is_sound = match are_dated {
            true => {
                matches!(dates, Dates::Read(..))
                    && all_are(&|row| self.table.date(row, column, &dates).is_ok())
            }
            false => {
                are_numbers
                    && (texts.is_none() || all_are(&|row| self.table.number(row, column).is_ok()))
            }
        };
        match (texts, &dates) {
            (Some(texts), _) if !is_ordering && !is_sound => Ok(Wanted::Texts(texts)),
            (_, Dates::Read(_, Calendar::Season { .. })) if are_numbers => {
                self.days(listed, dates, values, span)
            }
            _ if are_dated => self.days(listed, dates, values, span),
            (_, Dates::Read(..)) if are_numbers => {
                let message = format!("`{}` holds dates, and this is a number", filter.column);
                refuse(
                    "bad_comparison",
                    message,
                    span,
                    "write a date in quotes, as in \"2024-07-01\", or \"1-Jul\" for that day of every year",
                )
            }
            (Some(_), _) if !are_numbers => refuse(
                "bad_comparison",
                "text has no order",
                span,
                "use `=`, `!=` or `in`; a date is written \"2024-07-01\"",
            ),
            _ => {
                let numbers = listed
                    .iter()
                    .map(|each| values.number(each, span, Purpose::Filter));
                Ok(Wanted::Numbers(sorted(numbers.collect::<Lowered<_>>()?)))
            }
        }
    }

    fn days(
        &self,
        listed: &[Value],
        dates: Dates,
        values: &mut Values,
        span: &Span,
    ) -> Lowered<Wanted> {
        let Dates::Read(spelling, mut calendar) = dates else {
            return Ok(Wanted::Days(Vec::new(), Calendar::Years, dates));
        };
        let mut days = Vec::new();
        for value in listed {
            // Text that could be either way round is read as the column is.
            let text = values
                .dimensions
                .text_of(value)
                .filter(|_| !values.is_number(value) && spelling.is_settled);
            let own = text
                .and_then(|text| spelling.read(&text))
                .and_then(|date| values.of_date(date));
            let date = match own {
                None if !values.is_number(value) => values.date(value, span)?.0,
                own => own.unwrap_or_else(|| value.clone()),
            };
            if let (Calendar::Years, Some(season), []) =
                (calendar, values.calendar_of(&date), &days[..])
            {
                calendar = season;
            }
            let number = values.days_in(&date, calendar, span)?;
            days.push(values.number(&number, span, Purpose::Filter)?);
        }
        Ok(Wanted::Days(sorted(days), calendar, dates))
    }

    fn no_rows(
        &self,
        filter: &Filter,
        column: usize,
        listed: &[Value],
        values: &Values,
    ) -> Diagnostic {
        let label = |&row: &usize| self.table.label(row, column);
        let mut found: Vec<&str> = self.rows.iter().filter_map(label).collect();
        found.sort_unstable();
        found.dedup();
        let describe = |each| values.dimensions.describe(each);
        let wanted: Vec<_> = listed.iter().take(5).map(describe).collect();
        let message = format!(
            "no row of {} has {} {} {}",
            self.table.name(),
            filter.column.text,
            filter.test.symbol(),
            wanted.join(", ")
        );
        let held = format!(
            "the column holds {}",
            found[..found.len().min(12)].join(", ")
        );
        let error = Diagnostic::error("no_rows", message).at(&filter.value.span, "");
        match listed {
            [only]
                if !values.is_number(only)
                    && let Some(text) = values.dimensions.text_of(only) =>
            {
                error.suggest(&text.to_lowercase(), found, held)
            }
            _ => error.help(held),
        }
    }

    /// A warning of a cell that is one of the texts but for its spacing.
    fn spaced_otherwise(&self, column: usize, texts: &FxHashSet<String>) -> Option<Diagnostic> {
        let (loose, mut seen): (FxHashSet<_>, FxHashSet<_>) = (
            texts.iter().map(|text| loosened(text)).collect(),
            FxHashSet::default(),
        );
        self.rows.iter().find_map(|&row| {
            let label = self.table.label(row, column).filter(|label| seen.insert(*label))?;
            (loose.contains(&loosened(label)) && !texts.contains(&self.folded(label))).then(|| {
                let cause = format!("`{label}` differs only in spacing from what `where` looks for, and does not match it");
                self.remark(Diagnostic::warning, "label_spelling", (row, column), &cause, JOIN_LABELS)
            })
        })
    }
}

fn sorted(mut numbers: Vec<f64>) -> Vec<f64> {
    numbers.sort_unstable_by(f64::total_cmp);
    numbers
}

/// Whether the test holds against any of the numbers, which rise. Those that differ only by rounding,
/// such as 0.15 and 0.1 + 0.05, count as equal.
fn holds(test: BinaryOp, cell: f64, numbers: &[f64]) -> bool {
    // Only its two neighbours in a list can equal it.
    let above = numbers.partition_point(|&number| number < cell);
    numbers[above.saturating_sub(1)..]
        .iter()
        .take(2)
        .any(|&number| {
            let is_equal = (cell - number).abs() <= 4.0 * f64::EPSILON * cell.abs();
            let order = if is_equal {
                Some(Ordering::Equal)
            } else {
                cell.partial_cmp(&number)
            };
            order.is_some_and(match test {
                BinaryOp::NotEqual => Ordering::is_ne,
                BinaryOp::Less => Ordering::is_lt,
                BinaryOp::Greater => Ordering::is_gt,
                BinaryOp::LessOrEqual => Ordering::is_le,
                BinaryOp::GreaterOrEqual => Ordering::is_ge,
                _ => Ordering::is_eq,
            })
        })
}
