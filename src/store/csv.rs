//! Tidy CSV that R reads with no options, and that a spreadsheet will not run.

use std::borrow::Cow;

use crate::data::formula_guard;
use crate::model::{Cells, Member};

/// A file built a cell at a time. A row ends by itself when it is as wide as the header.
pub struct Csv {
    text: Vec<u8>,
    width: usize,
    column: usize,
}

impl Csv {
    pub fn new(headers: impl IntoIterator<Item = impl AsRef<str>>) -> Self {
        let headers: Vec<_> = headers.into_iter().collect();
        let mut csv = Self::continuation(headers.len());
        for header in headers {
            csv.text(header.as_ref());
        }
        csv
    }

    /// Rows with no header, to follow another part of the same file.
    pub fn continuation(width: usize) -> Self {
        Self {
            text: Vec::new(),
            width,
            column: 0,
        }
    }

    pub fn text(&mut self, text: &str) -> &mut Self {
        self.cell(&escape(text))
    }

    /// Text made ready once, to be written in many rows.
    pub fn prepare(text: &str) -> Prepared {
        Prepared(escape(text).into_owned())
    }

    pub fn prepared(&mut self, text: &Prepared) -> &mut Self {
        self.cell(&text.0)
    }

    /// In the fewest digits that read back exactly. `None` and NaN are missing.
    pub fn number(&mut self, number: impl Into<Option<f64>>) -> &mut Self {
        match number.into().filter(|number| !number.is_nan()) {
            None => self.missing(),
            Some(f64::INFINITY) => self.cell("Inf"),
            Some(f64::NEG_INFINITY) => self.cell("-Inf"),
            Some(whole) if whole.abs() < 1e15 && whole as i64 as f64 == whole => {
                self.integer(whole as i64)
            }
            Some(number) => self.figure(number),
        }
    }

    pub fn numbers(&mut self, numbers: impl IntoIterator<Item = impl Into<Option<f64>>>) {
        for number in numbers {
            self.number(number);
        }
    }

    pub fn integer(&mut self, integer: i64) -> &mut Self {
        self.figure(integer)
    }

    pub fn flag(&mut self, flag: bool) -> &mut Self {
        self.cell(if flag { "TRUE" } else { "FALSE" })
    }

    pub fn missing(&mut self) -> &mut Self {
        self.cell("NA")
    }

    pub fn member(&mut self, member: &Member) -> &mut Self {
        match member {
            Member::Integer(integer) => self.integer(*integer),
            Member::Label(label) => self.text(label),
        }
    }

    pub fn finish(self) -> String {
        debug_assert_eq!(self.column, 0, "the last row is incomplete");
        String::from_utf8(self.text).expect("only text was written")
    }

    /// JSON spells numbers as CSV does, and several times faster than the standard library.
    fn figure(&mut self, number: impl serde::Serialize) -> &mut Self {
        serde_json::to_writer(&mut self.text, &number).ok();
        self.cell("")
    }

    fn cell(&mut self, content: &str) -> &mut Self {
        self.text.extend(content.as_bytes());
        self.column += 1;
        if self.column >= self.width {
            self.column = 0;
        }
        self.text.push(if self.column == 0 { b'\n' } else { b',' });
        self
    }
}

pub struct Prepared(String);

fn escape(text: &str) -> Cow<'_, str> {
    let guard = formula_guard(text);
    // Semicolons and tabs are quoted too, since some spreadsheets cut cells there.
    let is_special = |byte| matches!(byte, b',' | b'"' | b'\n' | b'\r' | b';' | b'\t');
    if text.bytes().any(is_special) {
        format!("\"{guard}{}\"", text.replace('"', "\"\"")).into()
    } else if guard.is_empty() {
        text.into()
    } else {
        format!("{guard}{text}").into()
    }
}

/// The subscript columns of a file that holds several arrays: one for each dimension in use, so
/// that results join to data by name.
pub struct Subscripts {
    /// A dimension, and which use of it within one array.
    columns: Vec<(String, usize)>,
}

impl Subscripts {
    /// From the names of each array's dimensions.
    pub fn new<'a, A: IntoIterator<Item = &'a str>>(arrays: impl IntoIterator<Item = A>) -> Self {
        let mut columns = Vec::new();
        for column in arrays.into_iter().flat_map(numbered) {
            if !columns.contains(&column) {
                columns.push(column);
            }
        }
        Self { columns }
    }

    pub fn of<'a>(arrays: impl IntoIterator<Item = &'a Cells>) -> Self {
        Self::new(arrays.into_iter().map(dimensions))
    }

    /// A file with these columns between `before` and `after`. A name already taken gets a number.
    pub fn csv(&self, before: &[&str], after: &[&str]) -> Csv {
        let mut headers: Vec<String> = before.iter().map(|&name| name.into()).collect();
        for (name, _) in &self.columns {
            let free = |name: &String| !headers.contains(name) && !after.contains(&name.as_str());
            let numbered = (2..).map(|number| format!("{name}_{number}"));
            let header = std::iter::once(name.clone()).chain(numbered).find(free);
            headers.extend(header);
        }
        headers.extend(after.iter().map(|&name| name.into()));
        Csv::new(headers)
    }

    /// For an array over these dimensions, which of its subscripts goes in each column.
    pub fn positions<'a>(&self, dimensions: impl IntoIterator<Item = &'a str>) -> Positions {
        let own = numbered(dimensions);
        let position = |column| own.iter().position(|each| each == column);
        Positions(self.columns.iter().map(position).collect())
    }
}

pub struct Positions(Vec<Option<usize>>);

impl Positions {
    pub fn write(&self, csv: &mut Csv, index: &[Member]) {
        for position in &self.0 {
            match position.and_then(|at| index.get(at)) {
                Some(member) => csv.member(member),
                None => csv.missing(),
            };
        }
    }
}

pub fn dimensions(cells: &Cells) -> impl Iterator<Item = &str> + Clone {
    cells.axes.iter().map(|axis| axis.name.as_str())
}

fn numbered<'a>(dimensions: impl IntoIterator<Item = &'a str>) -> Vec<(String, usize)> {
    let mut numbered: Vec<(String, usize)> = Vec::new();
    for name in dimensions {
        let name = if name.is_empty() { "index" } else { name };
        let repeat = numbered.iter().filter(|(seen, _)| seen == name).count();
        numbered.push((name.to_owned(), repeat));
    }
    numbered
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn labels_stay_text_and_numbers_stay_exact() {
        let mut csv = Csv::new(["label", "value"]);
        csv.text("=1+1").number(0.1 + 0.2);
        csv.text("@a,\"b\"").number(f64::NAN);
        csv.text("-2.5").number(-3.0);
        csv.text("a;=1").number(f64::NEG_INFINITY);
        csv.text("-inf").number(1.5e-300);
        let expected = "label,value\n'=1+1,0.30000000000000004\n\"'@a,\"\"b\"\"\",NA\n-2.5,-3\n\
                        \"a;=1\",-Inf\n'-inf,1.5e-300\n";
        assert_eq!(csv.finish(), expected);
    }

    #[test]
    fn each_dimension_has_a_column_of_its_own() {
        let arrays = [vec!["year"], vec!["age", "age"], vec!["value", "year"]];
        let subscripts = Subscripts::new(arrays.clone());
        let mut csv = subscripts.csv(&[], &["value"]);
        for array in arrays {
            let index = [1, 2].map(Member::Integer);
            subscripts.positions(array).write(&mut csv, &index);
            csv.number(0.5);
        }
        let expected =
            "year,age,age_2,value_2,value\n1,NA,NA,NA,0.5\nNA,1,2,NA,0.5\n2,NA,NA,1,0.5\n";
        assert_eq!(csv.finish(), expected);
    }
}
