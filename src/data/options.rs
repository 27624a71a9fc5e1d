//! What a spec says about a file, after its name.

use std::ops::RangeInclusive;

use super::date::Order;
use super::range::CellRange;

#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
pub struct TableOptions {
    pub is_lowestoft: bool,
    pub sheet: Option<String>,
    pub range: Option<CellRange>,
    pub header: HeaderOption,
    /// More ways to write a missing value. A number matches however it is written.
    pub missing: Vec<String>,
    /// Marks and units that may stand beside a number.
    pub footnotes: Vec<String>,
    /// Columns in which a blank cell repeats the one above.
    pub fill_down: Vec<String>,
    pub decimal: Option<char>,
    pub dates: Option<Order>,
    /// Whether labels that differ only in case or spacing are one.
    pub joins_labels: bool,
    /// A space stands for any run of spaces and tabs.
    pub delimiter: Option<char>,
    pub encoding: Option<String>,
    /// Names that the spec expects, any of which marks the header.
    pub columns: Vec<String>,
}

#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
pub enum HeaderOption {
    #[default]
    Find,
    /// Counted from 1, as the user sees them.
    Rows(RangeInclusive<usize>),
    /// The file has none. These name its first columns.
    Names(Vec<String>),
}

impl TableOptions {
    /// Sets one option from the texts that its value lists. The error is an example of a valid value.
    pub fn set(&mut self, name: &str, texts: Vec<String>) -> Result<(), &'static str> {
        let single = texts.first().filter(|_| texts.len() == 1);
        let word = single.map(|text| text.to_lowercase());
        let character = single.and_then(|text| match text.as_str() {
            "tab" | "\\t" => Some('\t'),
            _ => text.parse().ok(),
        });
        let only = |wanted: &str, example| {
            (word.as_deref() == Some(wanted))
                .then_some(true)
                .ok_or(example)
        };
        match name {
            "format" => self.is_lowestoft = only("lowestoft", "\"lowestoft\"")?,
            "labels" => self.joins_labels = only("loose", "\"loose\"")?,
            "sheet" => self.sheet = Some(single.cloned().ok_or("\"Returns\"")?),
            "encoding" => self.encoding = Some(single.cloned().ok_or("\"windows-1252\"")?),
            "decimal" => self.decimal = Some(character.ok_or("\",\"")?),
            "delimiter" => self.delimiter = Some(character.ok_or("\";\"")?),
            "range" => {
                let range = single.and_then(|text| CellRange::parse(text));
                self.range = Some(range.ok_or("\"E4:H60\"")?);
            }
            "dates" => {
                let mut orders = Order::ALL.into_iter();
                let order = orders.find(|order| word.as_deref() == Some(order.name()));
                self.dates = Some(order.ok_or("\"dmy\"`, `dates \"mdy\"` or `dates \"ymd\"")?);
            }
            "header" => {
                let forms = "3`, `header 3..4`, `header \"none\"` or `header [\"year\", \"catch\"]";
                self.header = header(texts).ok_or(forms)?;
            }
            "footnotes" => self.footnotes.extend(texts),
            "fill_down" => self.fill_down.extend(texts),
            _ => self.missing.extend(texts),
        }
        Ok(())
    }
}

fn header(texts: Vec<String>) -> Option<HeaderOption> {
    const MOST_ROWS: usize = 6;
    if matches!(&texts[..], [only] if only == "none" || only == "0") {
        return Some(HeaderOption::Names(Vec::new()));
    }
    if texts.iter().any(|text| text.parse::<f64>().is_err()) {
        return Some(HeaderOption::Names(texts));
    }
    let rows: Vec<usize> = texts
        .iter()
        .map(|text| text.parse().ok())
        .collect::<Option<_>>()?;
    let follow = rows
        .windows(2)
        .all(|pair| pair[1].checked_sub(pair[0]) == Some(1));
    let span = *rows.first()?..=*rows.last()?;
    (follow && rows.len() <= MOST_ROWS).then_some(HeaderOption::Rows(span))
}
