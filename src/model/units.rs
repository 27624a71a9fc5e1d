//! Dates and bins such as 12.5, which are kept as whole numbers of a smaller unit.

use crate::data::{Calendar, Dates, SECONDS_A_DAY, Table};

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Units {
    /// The keys to one day, or to 1: 2 for half-centimetre bins, 24 for hourly counts.
    pub keys_per_unit: f64,
    pub calendar: Option<Calendar>,
}

impl Units {
    pub const WHOLE: Self = Self {
        keys_per_unit: 1.0,
        calendar: None,
    };

    /// The coarsest in which all these values are whole.
    pub fn of(values: &[f64], calendar: Option<Calendar>) -> Option<Self> {
        let finest = match calendar {
            Some(_) => &[SECONDS_A_DAY][..],
            None => &[1e3, 1e6, SECONDS_A_DAY, 1e9, 1e12],
        };
        finest.iter().find_map(|&keys_per_unit| {
            let (fine, mut divisor) = (
                Self {
                    keys_per_unit,
                    calendar,
                },
                keys_per_unit as i64,
            );
            for &value in values {
                let mut rest = fine.key(value)?.abs();
                while rest > 0 {
                    (divisor, rest) = (rest, divisor % rest);
                }
            }
            Some(Self {
                keys_per_unit: keys_per_unit / divisor as f64,
                calendar,
            })
        })
    }

    pub fn value(self, key: i64) -> f64 {
        key as f64 / self.keys_per_unit
    }

    /// `None` if the value is no whole number of these units. `12.1 + 0.1` is off only by rounding.
    pub fn key(self, value: f64) -> Option<i64> {
        let key = (value * self.keys_per_unit).round();
        let is_near = (key / self.keys_per_unit - value).abs() <= 1e-12 * value.abs().max(1.0);
        (is_near && key.abs() < 1e15).then_some(key as i64)
    }

    pub fn spell(self, key: i64) -> String {
        let date = self
            .calendar
            .and_then(|calendar| calendar.date(self.value(key)));
        date.map_or_else(|| self.value(key).to_string(), |date| date.to_string())
    }

    /// Reads the cells of a column as the values of keys, where they are any.
    pub fn reader(self, table: &Table, column: usize) -> impl Fn(usize) -> Option<f64> {
        let dates = self.calendar.map_or(Dates::None, |_| table.dates(column));
        move |row| match (self.calendar, &dates) {
            (Some(calendar), Dates::Read(..)) => {
                calendar.days(table.date(row, column, &dates).ok()??)
            }
            _ => table.number(row, column).ok()?,
        }
    }
}
