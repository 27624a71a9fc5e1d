//! C++'s output streams, kept in memory.

use std::fmt::Write;

use super::array::Array;
use super::machine::Machine;
use super::stop::{Outcome, beyond_limit};
use super::value::{Kind, Shared, Value, shared};

const MOST_BYTES: usize = 64 << 20;
const MOST_FILES: usize = 200;

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Notation {
    General,
    /// General, keeping trailing zeros.
    Padded,
    Fixed,
    Scientific,
}

#[derive(Clone, Copy)]
pub enum Manipulator {
    Notation(Notation),
    Precision(i64),
    Width(i64),
    AlignLeft(bool),
    /// `ios::app`
    Append,
    Nothing,
}

#[derive(Default)]
pub struct File {
    pub name: String,
    pub text: String,
}

pub struct Output {
    /// None once closed.
    pub file: Option<Shared<File>>,
    /// The console keeps only its last words, to explain an `exit`.
    console: bool,
    notation: Notation,
    precision: usize,
    width: usize,
    align_left: bool,
}

impl Output {
    pub fn new(file: Option<Shared<File>>) -> Self {
        Self {
            file,
            console: false,
            notation: Notation::General,
            precision: 6,
            width: 0,
            align_left: false,
        }
    }

    pub fn console(file: Shared<File>) -> Self {
        Self {
            console: true,
            ..Self::new(Some(file))
        }
    }

    pub fn apply(&mut self, manipulator: Manipulator) {
        match manipulator {
            Manipulator::Notation(notation) => self.notation = notation,
            Manipulator::Precision(digits) => self.precision = digits.clamp(0, 60) as usize,
            Manipulator::Width(width) => self.width = width.clamp(0, 200) as usize,
            Manipulator::AlignLeft(left) => self.align_left = left,
            Manipulator::Append | Manipulator::Nothing => {}
        }
    }

    fn pad(&self, item: &str, text: &mut String) {
        let width = self.width;
        // Writing to a string cannot fail.
        let _ = match self.align_left {
            true => write!(text, "{item:<width$}"),
            false => write!(text, "{item:>width$}"),
        };
    }

    fn number(&self, number: f64, kind: Kind, text: &mut String) {
        match kind {
            Kind::Integer if number.is_finite() => self.pad(&(number as i64).to_string(), text),
            _ => self.pad(&format_number(number, self.notation, self.precision), text),
        }
    }

    fn array(&self, array: &Array, text: &mut String) {
        if array.rank() == 1 {
            for number in array.values() {
                text.push(' ');
                self.number(number, array.kind(), text);
            }
        }
        for (position, row) in array.rows().iter().enumerate() {
            text.push_str(if position > 0 { "\n" } else { "" });
            self.array(row, text);
        }
    }

    /// C++'s `<<`. Gives the number of bytes written.
    fn write(&mut self, value: &Value) -> Outcome<usize> {
        let mut text = String::new();
        match value {
            Value::Manipulator(manipulator) => {
                self.apply(*manipulator);
                return Ok(0);
            }
            Value::Array(_) if self.console => text.push_str("..."),
            Value::Array(array) => self.array(array, &mut text),
            Value::Text(item) => self.pad(&item.borrow(), &mut text),
            Value::Texts(texts) => {
                for item in &texts.borrow().items {
                    text += &format!("{}\n", item.borrow());
                }
            }
            other => self.number(other.number()?, other.kind(), &mut text),
        }
        self.width = 0;
        let Some(file) = &self.file else { return Ok(0) };
        let kept = &mut file.borrow_mut().text;
        if self.console && kept.len() > 4096 {
            kept.drain(..kept.floor_char_boundary(2048));
        }
        kept.push_str(&text);
        Ok(if self.console { 0 } else { text.len() })
    }
}

/// A number as C's `%g`, `%#g`, `%f` or `%e` writes it.
pub fn format_number(number: f64, notation: Notation, precision: usize) -> String {
    if !number.is_finite() {
        return number.to_string().to_lowercase();
    }
    let split = |decimals: usize| {
        let text = format!("{number:.decimals$e}");
        let (digits, exponent) = text.split_once('e').unwrap_or((&text, "0"));
        (digits.to_owned(), exponent.parse::<i64>().unwrap_or(0))
    };
    let trim = |digits: String| match notation {
        Notation::General if digits.contains('.') => {
            (digits.trim_end_matches('0').trim_end_matches('.')).to_owned()
        }
        _ => digits,
    };
    let significant = precision.max(1);
    let (digits, exponent) = match notation {
        Notation::Fixed => return format!("{number:.precision$}"),
        Notation::Scientific => split(precision),
        Notation::General | Notation::Padded => split(significant - 1),
    };
    if notation == Notation::Scientific || !(-4..significant as i64).contains(&exponent) {
        return format!("{}e{exponent:+03}", trim(digits));
    }
    let decimals = (significant as i64 - 1 - exponent) as usize;
    trim(format!("{number:.decimals$}"))
}

impl Machine<'_> {
    /// Opens a file in memory, from a name and C++'s flags.
    pub fn create(&mut self, arguments: &[Value]) -> Outcome<Option<Shared<File>>> {
        let [name, flags @ ..] = arguments else {
            return Ok(None);
        };
        let name = name.text()?;
        if let Some(file) = self.written.iter().find(|file| file.borrow().name == name) {
            if !matches!(flags, [Value::Manipulator(Manipulator::Append)]) {
                file.borrow_mut().text.clear();
            }
            return Ok(Some(file.clone()));
        }
        if self.written.len() >= MOST_FILES {
            return Err(beyond_limit(&format!("opens more than {MOST_FILES} files")));
        }
        let text = String::new();
        self.written.push(shared(File { name, text }));
        Ok(self.written.last().cloned())
    }

    pub fn write(&mut self, output: &Shared<Output>, value: &Value) -> Outcome<()> {
        self.spend(value.count() * 16)?;
        self.bytes_written += output.borrow_mut().write(value)?;
        if self.bytes_written > MOST_BYTES {
            let megabytes = MOST_BYTES >> 20;
            return Err(beyond_limit(&format!("writes more than {megabytes} MB")));
        }
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn numbers_are_written_as_by_printf() {
        for (number, notation, precision, expected) in [
            (1234567.0, Notation::General, 6, "1.23457e+06"),
            (999999.5, Notation::General, 6, "1e+06"),
            (100000.0, Notation::General, 6, "100000"),
            (0.0001, Notation::General, 6, "0.0001"),
            (-0.00001234, Notation::General, 6, "-1.234e-05"),
            (0.0, Notation::General, 6, "0"),
            (2.5, Notation::Padded, 6, "2.50000"),
            (2.5, Notation::Fixed, 2, "2.50"),
            (187584.0, Notation::Scientific, 4, "1.8758e+05"),
        ] {
            assert_eq!(format_number(number, notation, precision), expected);
        }
    }
}
