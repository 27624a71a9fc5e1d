//! Reads the Lowestoft (VPA suite) files of ICES assessments as long tables.
//!
//! A file of one quantity becomes the columns `year`, `age` and `value`. The survey file adds
//! those of its fleets.

mod lines;

use std::ops::{Range, RangeInclusive};

use super::TableOptions;
use super::grid::{Grid, Origin, shorten};
use super::number::{Mark, is_missing, parse};
use crate::diagnostic::Diagnostic;
use crate::words::count;
use lines::{Line, Word, lines};

const QUANTITY: [&str; 3] = ["year", "age", "value"];
const SURVEY: [&str; 10] = [
    "fleet",
    "fleet_number",
    "year",
    "age",
    "index",
    "catch",
    "effort",
    "start",
    "end",
    "timing",
];
const MOST_CELLS: usize = 2_000_000;
const NO_SOURCE: Range<usize> = 0..0;

/// How the cells of the long table come from the file.
#[derive(Debug)]
pub struct Lowestoft {
    pub text: String,
    /// For each row and column: where its number stands in the text, and what that was divided by.
    pub sources: Vec<Vec<(Range<usize>, f64)>>,
    /// The column that an array of any other name reads, unless that would be a guess.
    pub default: Option<usize>,
}

/// Whether a text opens as only such a file does.
pub fn is_lowestoft(text: &str) -> bool {
    let head: Vec<_> = lines(text)
        .take(5)
        .filter(|line| line.text.len() < 1000)
        .map(|line| line.numbers())
        .collect();
    let head: Vec<&[f64]> = head.iter().map(|numbers| &numbers[..]).collect();
    let are_years = |first: f64, last: f64| 1800.0 < first && first <= last && last < 2200.0;
    match head[..] {
        [[_, _], &[first, last], [_, _], [1.0 | 2.0 | 3.0 | 5.0], ..] => are_years(first, last),
        [[101.0..200.0], _, &[first, last], [_, _, _, _], [_, _]] => are_years(first, last),
        [[1.0], [], [], [], []] => lines(text)
            .skip(1)
            .take(4)
            .all(|line| line.text.contains('.')),
        _ => false,
    }
}

pub fn read(
    name: String,
    text: &str,
    options: &TableOptions,
) -> Result<(Grid, Lowestoft), Diagnostic> {
    let mut reader = Reader {
        grid: Grid::new(name, Origin::Spaces, text.len()),
        options,
        lines: lines(text).collect(),
        at: 0,
        sources: Vec::new(),
        negatives: 0,
        has_effort: false,
    };
    let opening = |at: usize| reader.lines.get(at).map_or(Vec::new(), Line::numbers);
    let default = match (&opening(0)[..], &opening(1)[..], &opening(2)[..]) {
        (&[code @ 100.0..1000.0], ..) => reader.survey(code as usize - 100)?,
        ([1.0], [], []) => {
            let message = format!(
                "{} is an index, which only lists other files",
                reader.grid.name
            );
            let fix = "name the file that holds the figures, in a `data` statement of its own";
            return Err(Diagnostic::error("bad_lowestoft", message).help(fix));
        }
        _ => reader.quantity()?,
    };
    if reader.negatives > 0 {
        let note = format!(
            "{} read as missing",
            count(reader.negatives, "negative number")
        );
        reader.grid.notes.push(note);
    }
    let (text, sources) = (text.to_owned(), reader.sources);
    Ok((
        reader.grid,
        Lowestoft {
            text,
            sources,
            default,
        },
    ))
}

struct Reader<'t> {
    grid: Grid,
    options: &'t TableOptions,
    lines: Vec<Line<'t>>,
    /// The next of the lines.
    at: usize,
    sources: Vec<Vec<(Range<usize>, f64)>>,
    negatives: usize,
    /// Whether any effort is other than 1.
    has_effort: bool,
}

impl<'t> Reader<'t> {
    fn fault(&self, line: usize, cause: &str, fix: &str) -> Diagnostic {
        let message = format!("{}, row {line}: {cause}", self.grid.name);
        Diagnostic::error("bad_lowestoft", message).help(fix)
    }

    /// The next line that is not a comment.
    fn peek(&mut self) -> Option<Line<'t>> {
        let comments = self.lines[self.at..]
            .iter()
            .take_while(|line| line.words(false).is_empty());
        self.at += comments.count();
        self.lines.get(self.at).cloned()
    }

    fn last_line(&self) -> usize {
        self.lines[..self.at].last().map_or(1, |line| line.number)
    }

    /// A line of the heading, which opens with at least this many numbers.
    fn heading(&mut self, wanted: usize, what: &str) -> Result<Vec<f64>, Diagnostic> {
        let fix = "a Lowestoft file has a title, a line of codes, the years, the ages and a layout code; \
                   if this is an ordinary table, remove `format`";
        let Some(line) = self.peek() else {
            return Err(self.fault(
                self.last_line(),
                &format!("the file ends before {what}"),
                fix,
            ));
        };
        self.at += 1;
        Some(line.numbers())
            .filter(|numbers| numbers.len() >= wanted)
            .ok_or_else(|| {
                let cause = format!(
                    "this should be {what}, but is `{}`",
                    shorten(line.text.trim())
                );
                self.fault(line.number, &cause, fix)
            })
    }

    fn members(&mut self, noun: &str) -> Result<RangeInclusive<i64>, Diagnostic> {
        let ends = self.heading(2, &format!("the first and the last {noun}"))?;
        let is_sound = |end: &f64| end.fract() == 0.0 && end.abs() < 10_000.0;
        if ends[..2].iter().all(is_sound) && ends[0] <= ends[1] {
            return Ok(ends[0] as i64..=ends[1] as i64);
        }
        let cause = format!(
            "{} and {} are not a first and a last {noun}",
            ends[0], ends[1]
        );
        Err(self.fault(
            self.last_line(),
            &cause,
            "they are whole numbers, the smaller first",
        ))
    }

    fn words(&self, line: &Line<'t>, wanted: usize) -> Vec<Word<'t>> {
        let is_lone = wanted == 1 && line.text.matches(',').count() == 1;
        line.words(self.options.decimal == Some(',') || is_lone || line.has_inner_commas())
    }

    fn is_value(&self, word: &Word) -> bool {
        let opens_number = |c: char| c.is_ascii_digit() || "+-.".contains(c);
        is_missing(word.text, &self.options.missing)
            || word
                .text
                .trim_matches(|c| opens_number(c) || ",eEdD".contains(c))
                .is_empty()
                && word.text.starts_with(opens_number)
    }

    /// Whether the next line is a row of numbers, and no name or remark.
    fn has_row(&mut self) -> bool {
        self.peek().is_some_and(|line| {
            let words = self.words(&line, 0);
            words.iter().take(2).all(|word| self.is_value(word))
        })
    }

    /// A row for each of `years`, of `width` numbers. `what` names the table in messages.
    fn rows(
        &mut self,
        years: RangeInclusive<i64>,
        width: usize,
        what: &str,
    ) -> Result<Vec<Vec<Word<'t>>>, Diagnostic> {
        let (wanted, mut rows) = (years.clone().count(), Vec::<Vec<Word>>::new());
        while rows.len() < wanted {
            let first = self
                .peek()
                .filter(|line| self.is_value(&self.words(line, width)[0]));
            let Some(first) = first else {
                let cause = format!(
                    "{what} ends after {} of its {}",
                    rows.len(),
                    count(wanted, "row")
                );
                let fix = "its heading and its rows must agree on the years";
                return Err(self.fault(self.last_line(), &cause, fix));
            };
            self.at += 1;
            let mut row = self.words(&first, width);
            let found = row.len();
            // A row may go on over several lines, but then it ends where one of them does.
            while row.len() < width
                && let Some(line) = self.peek()
            {
                row.extend(self.words(&line, 0));
                self.at += 1;
            }
            if found < width && row.len() != width {
                let cause = format!(
                    "this has {}, but {what} needs {width} in each row",
                    count(found, "number")
                );
                return Err(self.fault(
                    first.number,
                    &cause,
                    "its heading and its rows must agree on the ages; a missing value is -1",
                ));
            }
            rows.push(row);
        }
        let is_dated =
            |(row, year): (&Vec<Word>, i64)| row.len() > width && row[0].text.parse() == Ok(year);
        if rows.iter().zip(years).all(is_dated) {
            rows.iter_mut().for_each(|row| drop(row.drain(..1)));
        }
        self.set_aside_surplus(&rows, width, what);
        Ok(rows)
    }

    /// A heading may leave out the last ages or years, and other programs read it so.
    fn set_aside_surplus(&mut self, rows: &[Vec<Word<'t>>], width: usize, what: &str) {
        let length = |row: &&Vec<Word>| {
            row.iter()
                .take_while(|word| self.is_value(word))
                .count()
                .max(width)
        };
        let longer: Vec<_> = rows.iter().filter(|row| length(row) > width).collect();
        let mut doubts = Vec::new();
        match longer.first() {
            Some(row) if 2 * longer.len() <= rows.len() => {
                doubts.push((row[0].line, format!("this row of {what} is longer than most, and only its first {width} numbers are read")));
            }
            Some(_) => self.grid.notes.push(format!(
                "in {what}, numbers past the first {width} of each row were set aside"
            )),
            None => {}
        }
        let (first, mut extra, mut differs) = (self.last_line() + 1, 0, false);
        while self.has_row() {
            let (row, last) = (
                self.words(&self.lines[self.at], width),
                &rows[rows.len() - 1],
            );
            differs |= row
                .iter()
                .zip(last)
                .take(width)
                .any(|(a, b)| a.text != b.text);
            (extra, self.at) = (extra + 1, self.at + 1);
        }
        let surplus = format!(
            "{what} has {} more than its heading says, set aside",
            count(extra, "row")
        );
        match (extra, differs) {
            (0, _) => {}
            (_, true) => doubts.push((first, surplus)),
            _ => self.grid.notes.push(surplus),
        }
        for (line, cause) in doubts {
            let warning = Diagnostic::warning(
                "lowestoft_surplus",
                format!("{}, row {line}: {cause}", self.grid.name),
            );
            self.grid
                .warnings
                .push(warning.help("check that each number falls under its own year and age"));
        }
    }

    /// Nothing in these files can be negative, so that marks a missing value.
    fn value(&mut self, word: &Word) -> Result<Option<f64>, Diagnostic> {
        let missing = &self.options.missing;
        if is_missing(word.text, missing) {
            return Ok(None);
        }
        let mark = if self.options.decimal == Some(',') {
            Mark::Comma
        } else {
            Mark::Point
        };
        let is_clear = self.options.decimal.is_some() || !word.text.contains(',');
        let Some(value) = parse(&word.text.replace(['d', 'D'], "e"), mark).filter(|_| is_clear)
        else {
            let text = shorten(word.text);
            let fix = match is_clear {
                true => format!(
                    "correct it or, if it means missing, write `missing [\"{text}\"]` after the file name"
                ),
                false => {
                    "if its comma is a decimal mark, write `decimal \",\"` after the file name"
                        .to_owned()
                }
            };
            return Err(self.fault(word.line, &format!("`{text}` is not a number"), &fix));
        };
        self.negatives += usize::from(value < 0.0);
        let is_code = missing
            .iter()
            .any(|code| parse(code, Mark::Point) == Some(value));
        Ok((value >= 0.0 && !is_code).then_some(value))
    }

    fn values(&mut self, row: &[Word], width: usize) -> Result<Vec<Option<f64>>, Diagnostic> {
        row[..width].iter().map(|word| self.value(word)).collect()
    }

    fn push(
        &mut self,
        numbers: &[Option<f64>],
        line: usize,
        sources: Vec<(Range<usize>, f64)>,
    ) -> Result<(), Diagnostic> {
        for number in numbers {
            self.grid
                .push_native(&number.map_or(String::new(), |number| number.to_string()));
        }
        self.grid.end_row(line);
        self.sources.push(sources);
        match self.sources.len() > MOST_CELLS {
            true => Err(self.fault(
                line,
                &format!("the file stands for more than {MOST_CELLS} cells"),
                "check its years and ages",
            )),
            false => Ok(()),
        }
    }

    fn begin(&mut self, columns: &[&str]) {
        columns.iter().for_each(|name| self.grid.push(name));
        self.grid.end_row(1);
    }

    fn quantity(&mut self) -> Result<Option<usize>, Diagnostic> {
        self.heading(1, "the codes of the sex and the quantity")?;
        let (years, ages) = (self.members("year")?, self.members("age")?);
        let (by_year, by_age, layout) = match self.heading(1, "the layout code")?[0] {
            1.0 => (true, true, "a row for each year"),
            2.0 => (false, true, "one row for all years"),
            3.0 => (false, false, "one number for all years and ages"),
            5.0 => (true, false, "one number for each year"),
            code => {
                let fix = "it is 1 for a full table, 2 for one row, 3 for one number, or 5 for one column";
                return Err(self.fault(
                    self.last_line(),
                    &format!("{code} is not a layout code"),
                    fix,
                ));
            }
        };
        self.grid.notes.push(format!(
            "a Lowestoft file of the years {} to {} and the ages {} to {}, with {layout}",
            years.start(),
            years.end(),
            ages.start(),
            ages.end()
        ));
        let width = if by_age { ages.clone().count() } else { 1 };
        let last = if by_year { years.end() } else { years.start() };
        let rows = self.rows(*years.start()..=*last, width, "the table")?;
        let values = rows
            .iter()
            .map(|row| self.values(row, width))
            .collect::<Result<Vec<_>, _>>()?;
        self.begin(&QUANTITY);
        for (row, year) in years.enumerate() {
            for (column, age) in ages.clone().enumerate() {
                let (row, column) = (row * usize::from(by_year), column * usize::from(by_age));
                let word = &rows[row][column];
                let sources = vec![(NO_SOURCE, 1.0), (NO_SOURCE, 1.0), (word.span.clone(), 1.0)];
                self.push(
                    &[Some(year as f64), Some(age as f64), values[row][column]],
                    word.line,
                    sources,
                )?;
            }
        }
        Ok(Some(QUANTITY.len() - 1))
    }

    fn survey(&mut self, declared: usize) -> Result<Option<usize>, Diagnostic> {
        self.at += 1;
        self.begin(&SURVEY);
        let mut names: Vec<String> = Vec::new();
        loop {
            // A name is the last line before the years, and may be written as a comment.
            let is_remark =
                |pair: &&[Line]| pair[0].words(false).is_empty() && pair[1].numbers().len() < 2;
            self.at += self.lines[self.at..]
                .windows(2)
                .take_while(is_remark)
                .count();
            let has_years = self
                .lines
                .get(self.at + 1)
                .is_some_and(|line| line.numbers().len() >= 2);
            let Some(line) = self
                .lines
                .get(self.at)
                .filter(|_| has_years || names.len() < declared)
            else {
                break;
            };
            let name = line
                .text
                .trim_matches(|c: char| c.is_whitespace() || ",;#\"".contains(c));
            let name = name
                .split_whitespace()
                .collect::<Vec<_>>()
                .join(" ")
                .replace('"', "'");
            let is_taken = name.is_empty() || names.contains(&name);
            names.push(if is_taken {
                format!("{name} ({})", names.len() + 1)
            } else {
                name
            });
            self.at += 1;
            self.fleet(&names[names.len() - 1], names.len())?;
        }
        if names.len() < declared.max(1) {
            let cause = format!(
                "the file ends after {} of its {}",
                names.len(),
                count(declared, "fleet")
            );
            let warning =
                Diagnostic::warning("lowestoft_short", format!("{}: {cause}", self.grid.name));
            let fix = "its second line is 100 plus the number of fleets";
            if names.is_empty() {
                return Err(self.fault(self.last_line(), &cause, fix));
            }
            self.grid.warnings.push(warning.help(fix));
        }
        let listed = names
            .iter()
            .zip(1..)
            .map(|(name, number)| format!("{number} \"{name}\""));
        let note = format!(
            "a Lowestoft survey file of the fleets {}",
            listed.collect::<Vec<_>>().join(", ")
        );
        self.grid.notes.insert(0, note);
        Ok(SURVEY
            .iter()
            .position(|name| *name == "index")
            .filter(|_| !self.has_effort))
    }

    fn fleet(&mut self, name: &str, number: usize) -> Result<(), Diagnostic> {
        let years = self.members("year")?;
        let codes = self.heading(4, "two codes, and the start and the end of the survey")?;
        let (start, end, timing) = (codes[2], codes[3], self.lines[self.at - 1].words(false));
        if !(0.0..=1.0).contains(&start) || !(start..=1.0).contains(&end) {
            let cause = format!("a survey cannot run from {start} to {end}");
            return Err(self.fault(
                timing[0].line,
                &cause,
                "its start and end are fractions of the year, in that order",
            ));
        }
        let ages = self.members("age")?;
        let width = ages.clone().count() + 1;
        let rows = self.rows(
            years.clone(),
            width,
            &format!("the fleet \"{}\"", shorten(name)),
        )?;
        for (row, year) in rows.iter().zip(years) {
            let values = self.values(row, width)?;
            let effort = values[0];
            self.has_effort |= effort.is_some_and(|effort| effort != 1.0 && effort != 0.0);
            for (column, age) in (1..).zip(ages.clone()) {
                let (catch, source) = (values[column], |word: &Word| (word.span.clone(), 1.0));
                let index = catch
                    .zip(effort)
                    .map(|(catch, effort)| catch / effort)
                    .filter(|index| index.is_finite());
                let mut sources = vec![(NO_SOURCE, 1.0); 4];
                sources.push((row[column].span.clone(), effort.unwrap_or(1.0)));
                sources.extend(
                    [&row[column], &row[0], &timing[2], &timing[3], &timing[2]].map(source),
                );
                self.grid.push(name);
                let keys = [number as f64, year as f64, age as f64].map(Some);
                let times = [start, end, start.midpoint(end)].map(Some);
                self.push(
                    &[keys, [index, catch, effort], times].concat(),
                    row[column].line,
                    sources,
                )?;
            }
        }
        Ok(())
    }
}
