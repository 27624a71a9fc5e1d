//! Reads dates as spreadsheets, R and people write them, and counts their days.

use chrono::{Datelike, NaiveDate};

use crate::diagnostic::Diagnostic;
use crate::words::joined;

pub const SECONDS_A_DAY: f64 = 86_400.0;
/// Each in English and in French. Three letters or more stand for the whole.
const MONTHS: [[&str; 2]; 12] = [
    ["january", "janvier"],
    ["february", "février"],
    ["march", "mars"],
    ["april", "avril"],
    ["may", "mai"],
    ["june", "juin"],
    ["july", "juillet"],
    ["august", "août"],
    ["september", "septembre"],
    ["october", "octobre"],
    ["november", "novembre"],
    ["december", "décembre"],
];
const WEEKDAYS: [&str; 7] = [
    "monday",
    "tuesday",
    "wednesday",
    "thursday",
    "friday",
    "saturday",
    "sunday",
];
/// A year of two digits below this is in the 2000s.
const PIVOT_YEAR: u32 = 40;
const LONGEST_DATE: usize = 48;

/// The order of the parts where all three are numbers.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Order {
    MonthDayYear,
    DayMonthYear,
    YearMonthDay,
}

impl Order {
    pub const ALL: [Self; 3] = [Self::MonthDayYear, Self::DayMonthYear, Self::YearMonthDay];

    /// As the option `dates` names it.
    pub fn name(self) -> &'static str {
        ["mdy", "dmy", "ymd"][self as usize]
    }
}

#[derive(Clone, Copy, Debug, PartialEq, PartialOrd)]
pub struct Date {
    /// `None` for a day of any year, such as `1-Jul`.
    pub year: Option<i32>,
    pub month: u32,
    pub day: u32,
    pub seconds: u32,
}

impl Date {
    /// `is_stated` if the user has given the order, so that unusual forms are dates too.
    pub fn parse(text: &str, order: Order, is_stated: bool) -> Option<Self> {
        if text.len() > LONGEST_DATE || !text.contains(|c: char| c.is_ascii_digit()) {
            return None;
        }
        // R puts an X before a header that starts with a digit.
        let text = text.strip_prefix('X').unwrap_or(text);
        let (text, seconds) = split_time(text)?;
        let (mut numbers, mut named, mut marks) = (Vec::new(), None, String::new());
        for word in runs(text) {
            if word.starts_with(|c: char| c.is_ascii_digit()) {
                numbers.push(word);
            } else if !word.starts_with(char::is_alphabetic) {
                marks.push_str(word);
            } else if let Some(month) = month_named(word) {
                named
                    .replace((month, numbers.len()))
                    .is_none()
                    .then_some(())?;
            } else {
                is_filler(word).then_some(())?;
            }
        }
        marks.chars().all(|c| " -/.,'".contains(c)).then_some(())?;
        let (year, month, day) = match named {
            Some((month, place)) => {
                let year_first = is_stated && order == Order::YearMonthDay && place == 1;
                match numbers[..] {
                    [day] => (None, month, day),
                    [year, day] if year.len() == 4 || year_first => (Some(year), month, day),
                    [day, year] => (Some(year), month, day),
                    _ => return None,
                }
            }
            None => {
                let (year, month, day) =
                    in_figures(&numbers, marks.trim_matches([' ', ',']), order, is_stated)?;
                (year, month.parse().ok().filter(|_| month.len() <= 2)?, day)
            }
        };
        let year = match year.map(|year| (year.len(), year.parse::<u32>())) {
            None => None,
            Some((2, Ok(year))) => Some(year + if year < PIVOT_YEAR { 2000 } else { 1900 }),
            Some((4, Ok(year @ 1500..2500))) => Some(year),
            _ => return None,
        };
        let date = Self {
            year: year.map(|year| year as i32),
            month,
            day: day.parse().ok().filter(|_| day.len() <= 2)?,
            seconds,
        };
        date.in_year(date.year.unwrap_or(LEAP_YEAR)).map(|_| date)
    }

    /// Each different date that a text could be.
    pub fn readings(text: &str) -> Vec<(Order, Self)> {
        let read = |order| Some((order, Self::parse(text, order, false)?));
        let mut readings: Vec<_> = Order::ALL.into_iter().filter_map(read).collect();
        readings.dedup_by_key(|each| each.1);
        readings
    }

    fn in_year(self, year: i32) -> Option<NaiveDate> {
        NaiveDate::from_ymd_opt(year, self.month, self.day)
    }

    /// As `1 July 2024`, which no one can misread.
    pub fn in_words(self) -> String {
        let month = MONTHS[self.month as usize - 1][0];
        let year = self.year.map_or(String::new(), |year| format!(" {year}"));
        format!(
            "{} {}{}{year}",
            self.day,
            month[..1].to_uppercase(),
            &month[1..]
        )
    }
}

/// `2024-07-01` or `1-Jul`, with any time of day.
impl std::fmt::Display for Date {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        let (month, day) = (MONTHS[self.month as usize - 1][0], self.day);
        match self.year {
            Some(year) => write!(f, "{year}-{:02}-{day:02}", self.month)?,
            None => write!(f, "{day}-{}{}", month[..1].to_uppercase(), &month[1..3])?,
        }
        let (hour, minute) = (self.seconds / 3600, self.seconds / 60 % 60);
        match (self.seconds, self.seconds % 60) {
            (0, _) => Ok(()),
            (_, 0) => write!(f, " {hour:02}:{minute:02}"),
            (_, second) => write!(f, " {hour:02}:{minute:02}:{second:02}"),
        }
    }
}

pub fn looks_like_date(cell: &str) -> bool {
    let reads = |order| Date::parse(cell, order, false).is_some();
    cell.parse::<f64>().is_err() && Order::ALL.into_iter().any(reads)
}

/// Runs of digits, of letters, and of anything else.
fn runs(mut text: &str) -> impl Iterator<Item = &str> {
    let kind = |c: char| (c.is_ascii_digit(), c.is_alphabetic());
    std::iter::from_fn(move || {
        let first = kind(text.chars().next()?);
        let run;
        (run, text) = text.split_at(text.find(|c| kind(c) != first).unwrap_or(text.len()));
        Some(run)
    })
}

fn month_named(word: &str) -> Option<u32> {
    let word = (word.len() >= 3).then(|| word.to_lowercase())?;
    let is_named = |names: &[&str; 2]| names.iter().any(|name| name.starts_with(&word));
    let mut months = (1..).zip(&MONTHS).filter(|each| is_named(each.1));
    Some(months.next().filter(|_| months.next().is_none())?.0)
}

fn is_filler(word: &str) -> bool {
    let word = word.to_lowercase();
    ["st", "nd", "rd", "th", "of"].contains(&&*word)
        || (word.len() >= 3 && WEEKDAYS.iter().any(|day| day.starts_with(&word)))
}

/// The year, the month and the day of a date that has only numbers, between these `marks`.
fn in_figures<'t>(
    numbers: &[&'t str],
    marks: &str,
    order: Order,
    is_stated: bool,
) -> Option<(Option<&'t str>, &'t str, &'t str)> {
    let padded = numbers.iter().all(|number| number.len() >= 2);
    let (a, b, year) = match (numbers, marks) {
        (&[all], "") if is_stated && matches!(all.len(), 6 | 8) => {
            let cut = if order == Order::YearMonthDay {
                all.len() - 4
            } else {
                2
            };
            let parts = [&all[..cut], &all[cut..cut + 2], &all[cut + 2..]];
            return in_figures(&parts, "//", order, true);
        }
        (&[year, month, day], "--" | "//" | "..") if year.len() == 4 => {
            return Some((Some(year), month, day));
        }
        (&[year, month, day], "--" | "//" | "..") if order == Order::YearMonthDay => {
            let is_usual = marks == "--" && padded;
            return (is_usual || is_stated).then_some((Some(year), month, day));
        }
        // `27.4.10` is more likely the code of an area.
        (&[a, b, year], "..") if is_stated || padded || year.len() == 4 => (a, b, Some(year)),
        (&[a, b, year], "--" | "//") => (a, b, Some(year)),
        (&[a, b], "/") => (a, b, None),
        // `10-12` is more likely a range of lengths.
        (&[a, b], "-" | ".") if is_stated => (a, b, None),
        _ => return None,
    };
    match order {
        Order::DayMonthYear => Some((year, b, a)),
        Order::MonthDayYear => Some((year, a, b)),
        Order::YearMonthDay => is_stated.then_some((year, a, b)).filter(|_| year.is_none()),
    }
}

/// The date, and the seconds since its midnight. A time zone is ignored: the day is that written.
fn split_time(text: &str) -> Option<(&str, u32)> {
    let Some(colon) = text.find(':') else {
        return Some((text, 0));
    };
    let start = text[..colon]
        .trim_end_matches(|c: char| c.is_ascii_digit())
        .len();
    // SAS joins the two with a colon.
    let (date, time) = match colon - start > 2 {
        true => (&text[..colon], &text[colon + 1..]),
        false => text.split_at(start),
    };
    let end = time.find(|c: char| !c.is_ascii_digit() && !":.".contains(c));
    let (clock, rest) = time.split_at(end.unwrap_or(time.len()));
    let (seconds, rest) = (clock_seconds(clock)? as u32, rest.trim().to_lowercase());
    const NOON: u32 = 12 * 3600;
    let seconds = match &*rest {
        "am" => seconds % NOON,
        "pm" => seconds % NOON + NOON,
        zone if zone.len() <= 6 => seconds,
        _ => return None,
    };
    (seconds < 2 * NOON).then_some((date.trim_end_matches(['T', ' ']), seconds))
}

/// `36:00` or `8:15:30`: hours first, as a spreadsheet reads them.
pub fn clock_seconds(text: &str) -> Option<f64> {
    let parts: Vec<&str> = text.splitn(3, ':').collect();
    let mut seconds = 0.0;
    for (at, (part, size)) in parts.iter().zip([3600.0, 60.0, 1.0]).enumerate() {
        let is_plain = part
            .bytes()
            .all(|c| c.is_ascii_digit() || (at == 2 && c == b'.'));
        let value: f64 = part.parse().ok().filter(|_| is_plain && part.len() < 12)?;
        (at == 0 || (part.len() >= 2 && value < 60.0)).then_some(())?;
        seconds += value * size;
    }
    (parts.len() > 1).then_some(seconds)
}

const LEAP_YEAR: i32 = 2000;
const COMMON_YEAR: i32 = 2001;

/// How dates are counted.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Calendar {
    /// Days since 1970-01-01, as in R.
    Years,
    /// Days with no year, from 1 January as 1. Those before `start` come after New Year.
    Season { leap: bool, start: u32 },
}

impl Calendar {
    /// That of dates in the order written. `None` if only some have a year.
    pub fn of(dates: &[Date]) -> Option<Self> {
        if dates.iter().any(|date| date.year.is_some()) {
            return dates
                .iter()
                .all(|date| date.year.is_some())
                .then_some(Self::Years);
        }
        let leap = dates.iter().any(|date| (date.month, date.day) == (2, 29));
        let (plain, mut days) = (Self::Season { leap, start: 1 }, Vec::new());
        for day in dates.iter().filter_map(|&date| plain.days(date)) {
            days.extend(Some(day as u32).filter(|day| !days.contains(day)));
        }
        let start = season_start(&days).unwrap_or(1);
        Some(Self::Season { leap, start })
    }

    fn year(leap: bool) -> (i32, f64) {
        (
            if leap { LEAP_YEAR } else { COMMON_YEAR },
            365.0 + f64::from(leap),
        )
    }

    /// `None` if a year is needed and the date has none.
    pub fn days(self, date: Date) -> Option<f64> {
        let whole = match self {
            Self::Years => f64::from(date.in_year(date.year?)?.to_epoch_days()),
            Self::Season { leap, start } => {
                let (year, length) = Self::year(leap);
                // A common year still has a place in its order for 29 February.
                let day = date.in_year(year).map_or(59.5, |day| day.ordinal().into());
                day + if day < start.into() { length } else { 0.0 }
            }
        };
        Some(whole + f64::from(date.seconds) / SECONDS_A_DAY)
    }

    fn day(self, days: f64) -> Option<NaiveDate> {
        match self {
            Self::Years => NaiveDate::from_epoch_days(days.is_finite().then_some(days as i32)?),
            Self::Season { leap, .. } => {
                let (year, length) = Self::year(leap);
                NaiveDate::from_yo_opt(year, (days - 1.0).rem_euclid(length) as u32 + 1)
            }
        }
    }

    pub fn date(self, days: f64) -> Option<Date> {
        let seconds = (days * SECONDS_A_DAY).round();
        let day = self.day((seconds / SECONDS_A_DAY).floor())?;
        Some(Date {
            year: (self == Self::Years).then(|| day.year()),
            month: day.month(),
            day: day.day(),
            seconds: seconds.rem_euclid(SECONDS_A_DAY) as u32,
        })
    }

    pub fn day_of_year(self, days: f64) -> Option<u32> {
        Some(self.day(days.floor())?.ordinal())
    }
}

/// Where a season that runs across New Year starts, from its days in the order first written.
fn season_start(days: &[u32]) -> Option<u32> {
    const MONTH: u32 = 31;
    let mut sorted = days.to_vec();
    sorted.sort_unstable();
    let at_new_year = sorted.first()? + 366 - sorted.last()?;
    let falls = days.windows(2).filter(|pair| pair[1] < pair[0]).count();
    let widest = sorted.windows(2).max_by_key(|pair| pair[1] - pair[0])?;
    match widest[1] - widest[0] {
        _ if falls == 0 || at_new_year > MONTH + 1 => None,
        gap if gap > MONTH.max(2 * at_new_year) => Some(widest[0].midpoint(widest[1])),
        _ => (falls == 1 && days.last()? < days.first()?).then(|| days[0]),
    }
}

/// What a column, or a row of headers, holds.
#[derive(Clone, Debug)]
pub enum Dates {
    None,
    /// With a cell that could be read either way.
    Ambiguous(String),
    Read(Spelling, Calendar),
}

#[derive(Clone, Copy, Debug)]
pub struct Spelling {
    pub order: Order,
    /// Whether the user gave the order.
    pub is_stated: bool,
    /// Whether the cells or the user ruled out the other orders.
    pub is_settled: bool,
}

impl Spelling {
    pub fn read(self, text: &str) -> Option<Date> {
        Date::parse(text, self.order, self.is_stated)
    }
}

impl Dates {
    /// Of different cells, none missing, in the order written. They are dates if most of them are.
    pub fn of(cells: &[&str], stated: Option<Order>) -> Self {
        let read = |order| {
            let spelling = Spelling {
                order,
                is_stated: stated.is_some(),
                is_settled: true,
            };
            let read = cells
                .iter()
                .filter_map(|cell| Some((*cell, spelling.read(cell)?)));
            (spelling, read.collect::<Vec<_>>())
        };
        let orders = Order::ALL
            .into_iter()
            .filter(|order| stated.is_none_or(|own| own == *order));
        let mut best: Vec<_> = orders.map(read).collect();
        let most = best.iter().map(|each| each.1.len()).max().unwrap_or(0);
        best.retain(|each| each.1.len() == most);
        let (mut spelling, read) = best.remove(0);
        if 2 * most <= cells.len() || are_months(&read) {
            return Self::None;
        }
        let mut rivals = best.iter().flat_map(|rival| read.iter().zip(&rival.1));
        if let Some(((cell, _), _)) = rivals.find(|(own, other)| own != other) {
            return Self::Ambiguous((*cell).to_owned());
        }
        spelling.is_settled = best.is_empty();
        let mut dates: Vec<Date> = read.iter().map(|each| each.1).collect();
        if dates.iter().any(|date| date.year.is_some()) {
            dates.retain(|date| date.year.is_some());
        }
        Calendar::of(&dates).map_or(Self::None, |calendar| Self::Read(spelling, calendar))
    }

    /// What to ask about a text at this place that could be either of two dates.
    pub fn question(place: &str, text: &str) -> Diagnostic {
        let readings = Date::readings(text);
        let dates = joined(readings.iter().map(|each| each.1.in_words()), " or ");
        let option = |(order, date): &(Order, Date)| {
            format!("`dates \"{}\"` for {}", order.name(), date.in_words())
        };
        let fix = format!(
            "after the file name, write {}",
            joined(readings.iter().map(option), " or ")
        );
        match readings.len() {
            1 => Diagnostic::error(
                "ambiguous_date",
                format!("{place}: some dates here have the day first, and some the month"),
            )
            .help(format!("{fix}; then correct the others")),
            _ => Diagnostic::error(
                "ambiguous_date",
                format!("{place}: `{text}` could be {dates}"),
            )
            .help(fix),
        }
    }
}

/// `Jan-19, Feb-19, ...` is how a spreadsheet writes the months of 2019.
fn are_months(read: &[(&str, Date)]) -> bool {
    let could_be = |(cell, date): &(&str, Date)| {
        date.year.is_none() && cell.len() == 6 && cell.starts_with(char::is_alphabetic)
    };
    let steps = |same: fn(&Date) -> u32| {
        let pairs = read.windows(2);
        pairs
            .filter(|pair| same(&pair[0].1) == same(&pair[1].1))
            .count()
    };
    read.len() > 2 && read.iter().all(could_be) && steps(|date| date.day) > steps(|date| date.month)
}
