//! Dates: numbers of days that remember their calendar, until arithmetic makes something else of them.

use super::{Index, Value, Values};
use crate::check::{DatePart, Purpose};
use crate::data::{Calendar, Date, SECONDS_A_DAY};
use crate::diagnostic::{Diagnostic, Span};
use crate::lower::stop::{Lowered, refuse};
use crate::model::Units;
use crate::syntax::BinaryOp;
use crate::words::joined;

impl Values<'_> {
    #[inline]
    pub fn calendar_of(&self, value: &Value) -> Option<Calendar> {
        match value {
            Value::Label(dimension, _) => self.dimensions[*dimension].axis.units?.calendar,
            Value::Node(node) if !self.dates.is_empty() => self.dates.get(node).copied(),
            _ => None,
        }
    }

    /// A number of days as a date. One that depends on a parameter stays a number.
    pub fn dated(&mut self, days: Value, calendar: Calendar) -> Value {
        let units = Units {
            keys_per_unit: SECONDS_A_DAY,
            calendar: Some(calendar),
        };
        match days {
            Value::Number(number) => match units.key(number) {
                Some(key) => Value::Label(self.dimensions.of_units(units), key),
                None => days,
            },
            Value::Node(node) if !self.graph().varies(node) => {
                self.dates.insert(node, calendar);
                days
            }
            _ => days,
        }
    }

    pub fn of_date(&mut self, date: Date) -> Option<Value> {
        let calendar = Calendar::of(&[date])?;
        Some(self.dated(Value::Number(calendar.days(date)?), calendar))
    }

    /// A date, or the text of one.
    pub fn date(&mut self, value: &Value, span: &Span) -> Lowered<(Value, Calendar)> {
        if let Some(calendar) = self.calendar_of(value) {
            return Ok((value.clone(), calendar));
        }
        if let Some(doubt) = self
            .dimensions
            .doubt(value, span)
            .filter(|doubt| doubt.code == "ambiguous_date")
        {
            return Err(doubt.into());
        }
        let Some(text) = self.dimensions.text_of(value).map(String::from) else {
            let number = self.number(value, span, Purpose::Data)?;
            let fix = match (1e7..1e8).contains(&number) {
                true => {
                    "if it is a year, a month and a day, write `dates \"ymd\"` after the file name"
                }
                false => {
                    "a date is read from a file, or made with `date(\"2024-06-29\")` or `date(year, month, day)`"
                }
            };
            return refuse(
                "not_a_date",
                format!("a date is needed, but this is the number {number}"),
                span,
                fix,
            );
        };
        let readings = Date::readings(&text);
        match readings[..] {
            [(_, date)] if let Some(value) = self.of_date(date) => self.date(&value, span),
            [_, _, ..] => {
                let dates = joined(readings.iter().map(|each| each.1.in_words()), " or ");
                let fix = format!("write it as \"{}\", say", readings[0].1);
                refuse(
                    "ambiguous_date",
                    format!("\"{text}\" could be {dates}"),
                    span,
                    fix,
                )
            }
            _ => refuse(
                "not_a_date",
                format!("\"{text}\" is not a date"),
                span,
                "write it as \"2024-06-29\", or with no year as \"29-Jun\"",
            ),
        }
    }

    /// A date, or the text of one, as days in a calendar. A plain number is taken to be that already.
    pub fn days_in(&mut self, value: &Value, calendar: Calendar, span: &Span) -> Lowered<Value> {
        if self
            .calendar_of(value)
            .map_or(self.is_number(value), |own| own == calendar)
        {
            return Ok(value.clone());
        }
        let (value, own) = self.date(value, span)?;
        let date = own.date(self.number(&value, span, Purpose::Data)?);
        date.and_then(|date| calendar.days(date))
            .map(Value::Number)
            .ok_or_else(|| {
                let message = format!(
                    "{} has no year, and these dates have",
                    self.dimensions.describe(&value)
                );
                let fix = "give it one, as in `date(y, month_of(d), day_of_month(d))`";
                Diagnostic::error("not_a_date", message)
                    .at(span, "")
                    .help(fix)
                    .into()
            })
    }

    /// Two values in one calendar, if either is a date. Beside a day with no year, a date loses its own.
    pub fn in_one_calendar(
        &mut self,
        sides: [&Value; 2],
        spans: [&Span; 2],
    ) -> Lowered<Option<([Value; 2], Calendar)>> {
        if sides.iter().all(|side| self.calendar_of(side).is_none()) {
            return Ok(None);
        }
        let mut sides = sides.map(Value::clone);
        for at in 0..2 {
            // A member as its file spells it, which might otherwise be read either way round.
            if let (Value::Text(text), &Value::Label(dimension, _)) = (&sides[at], &sides[1 - at])
                && let Some(key) = self.dimensions[dimension].key_of(text)
            {
                sides[at] = Value::Label(dimension, key);
            } else if !self.is_number(&sides[at]) {
                sides[at] = self.date(&sides[at], spans[at])?.0;
            }
        }
        let merit = |calendar: &Calendar| match *calendar {
            Calendar::Years => None,
            Calendar::Season { leap, start } => Some((start, leap)),
        };
        let calendars = sides.iter().filter_map(|side| self.calendar_of(side));
        let calendar = calendars.max_by_key(merit).unwrap_or(Calendar::Years);
        let left = self.days_in(&sides[0], calendar, spans[0])?;
        Ok(Some((
            [left, self.days_in(&sides[1], calendar, spans[1])?],
            calendar,
        )))
    }

    /// A sum or a difference in which either side is a date. Moved by a constant, a date stays one.
    pub(super) fn date_arithmetic(
        &mut self,
        op: BinaryOp,
        sides: [&Value; 2],
        spans: [&Span; 2],
    ) -> Lowered<Option<Value>> {
        let Some(([left, right], calendar)) = self.in_one_calendar(sides, spans)? else {
            return Ok(None);
        };
        let days = self.arithmetic(op, &left, &right, spans)?;
        Ok(Some(match (sides, op) {
            ([_, Value::Number(_)], _) | ([Value::Number(_), _], BinaryOp::Add) => {
                self.dated(days, calendar)
            }
            _ => days,
        }))
    }

    /// Every day from one date to another. `None` if neither end is a date.
    pub fn days_between(&mut self, ends: [&Value; 2], spans: [&Span; 2]) -> Lowered<Option<Index>> {
        let mut first = ends[0].clone();
        if ends.iter().all(|end| matches!(end, Value::Text(_))) {
            first = self.date(&first, spans[0])?.0;
        }
        let Some((days, mut calendar)) = self.in_one_calendar([&first, ends[1]], spans)? else {
            return Ok(None);
        };
        let start = self.integer(&days[0], spans[0], Purpose::Range)?;
        let mut end = self.integer(&days[1], spans[1], Purpose::Range)?;
        // Written out, November to March is a winter. Worked out, it is an empty range.
        let is_written = |span: &&Span| span.text().trim_end_matches(')').ends_with('"');
        if let Calendar::Season { leap, start: 1 } = calendar
            && end < start
            && spans.iter().all(is_written)
        {
            calendar = Calendar::Season {
                leap,
                start: start.midpoint(end + 1) as u32,
            };
            end += 365 + i64::from(leap);
        }
        let dimension = self.dimensions.of_units(Units {
            keys_per_unit: 1.0,
            calendar: Some(calendar),
        });
        Ok(Some(Index::run(
            Some(dimension),
            start,
            (end - start + 1).max(0) as usize,
        )))
    }
}

/// `date("2024-06-29")` or `date(2024, 6, 29)`.
pub fn make(values: &mut Values, arguments: &[Value], span: &Span) -> Lowered<Value> {
    if let Some(missing) = arguments
        .iter()
        .find(|each| matches!(each, Value::Missing(..)))
    {
        return Ok(missing.clone());
    }
    let fix = "write `date(\"2024-06-29\")` or `date(year, month, day)`";
    match arguments {
        [text] => Ok(values.date(text, span)?.0),
        [year, month, day] => {
            let [year, month, day] =
                [year, month, day].map(|part| values.integer(part, span, Purpose::Data));
            let text = format!("{}-{:02}-{:02}", year?, month?, day?);
            let date = Date::readings(&text)
                .first()
                .filter(|_| text.len() == 10)
                .and_then(|each| values.of_date(each.1));
            date.map_or_else(
                || refuse("not_a_date", format!("there is no date {text}"), span, fix),
                Ok,
            )
        }
        _ => refuse(
            "argument_count",
            "`date` takes 1 argument or 3, not 2",
            span,
            fix,
        ),
    }
}

pub fn part(values: &mut Values, wanted: DatePart, value: &Value, span: &Span) -> Lowered<Value> {
    match value {
        Value::Missing(..) => return Ok(value.clone()),
        Value::Array(array) => {
            let cells = (0..array.len()).map(|at| part(values, wanted, &array.get(at), span));
            let cells = cells.collect::<Lowered<_>>()?;
            return Ok(values.array(array.index.clone(), cells));
        }
        _ => {}
    }
    let (value, calendar) = values.date(value, span)?;
    let days = values.number(&value, span, Purpose::Data)?;
    let found = calendar.date(days).and_then(|date| match wanted {
        DatePart::Year => date.year.map(f64::from),
        DatePart::Month => Some(date.month.into()),
        DatePart::DayOfMonth => Some(date.day.into()),
        DatePart::DayOfYear => calendar.day_of_year(days).map(f64::from),
    });
    match (found, &value, wanted) {
        (None, ..) => refuse(
            "not_a_date",
            "this date has no year",
            span,
            "read the year from a column of its own",
        ),
        // It stays a function of its datum, so that it follows a simulated one.
        (Some(day), Value::Node(_), DatePart::DayOfYear) if day != days => values.arithmetic(
            BinaryOp::Subtract,
            &value,
            &Value::Number(days - day),
            [span; 2],
        ),
        (Some(_), Value::Node(_), DatePart::DayOfYear) => Ok(value),
        (Some(found), ..) => Ok(Value::Number(found)),
    }
}
