//! Reads numbers as spreadsheets and people write them.

/// The decimal mark. The other of the two, a space or an apostrophe may group thousands.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Mark {
    Point,
    Comma,
}

const MISSING: [&str; 11] = [
    "NA", "N/A", "#N/A", "NaN", "<NA>", ".", "-", "--", "–", "—", "−",
];
const MINUS_SIGNS: [char; 3] = ['-', '−', '–'];
const GROUPING: [char; 6] = [' ', '\u{a0}', '\u{202f}', '\u{2009}', '\'', '’'];

/// Whether a cell is blank, a usual word for missing, or one that the spec names.
pub fn is_missing(cell: &str, named: &[String]) -> bool {
    let is = |word: &str| cell.eq_ignore_ascii_case(word);
    cell.is_empty()
        || (!cell.as_bytes()[0].is_ascii_digit() && MISSING.into_iter().any(is))
        || named.iter().any(|word| is(word))
}

/// A quick test, for telling rows and columns of figures from text.
pub fn looks_numeric(cell: &str) -> bool {
    let simple = |byte: u8| byte.is_ascii_digit() || byte == b'.';
    if cell.bytes().all(simple) {
        return cell.bytes().any(|byte| byte != b'.');
    }
    !cell.starts_with(char::is_alphabetic)
        && (parse(cell, Mark::Point).is_some() || parse(cell, Mark::Comma).is_some())
}

/// A whole number of plain digits, which most cells are.
pub fn parse_digits(cell: &str) -> Option<f64> {
    let value = (1..=15).contains(&cell.len()).then_some(0u64)?;
    let digit = |byte: u8| byte.is_ascii_digit().then(|| u64::from(byte - b'0'));
    let whole = cell
        .bytes()
        .try_fold(value, |value, byte| Some(value * 10 + digit(byte)?));
    whole.map(|whole| whole as f64)
}

/// `TRUE` or `FALSE`, as R and spreadsheets write them.
pub fn parse_logical(cell: &str) -> Option<f64> {
    let is = |word: &str| cell.eq_ignore_ascii_case(word);
    is("true").then_some(1.0).or(is("false").then_some(0.0))
}

/// The finite number in a cell, if it is one under this decimal mark. `12%` is 0.12.
pub fn parse(cell: &str, mark: Mark) -> Option<f64> {
    let plain = (mark == Mark::Point).then(|| cell.parse().ok()).flatten();
    plain
        .or_else(|| parse_formatted(cell, mark))
        .filter(|value| value.is_finite())
}

fn parse_formatted(cell: &str, mark: Mark) -> Option<f64> {
    let (decimal, grouping) = match mark {
        Mark::Point => ('.', ','),
        Mark::Comma => (',', '.'),
    };
    let (cell, scale) = match cell.strip_suffix('%') {
        Some(rest) => (rest.trim_end(), -2),
        None => (cell, 0),
    };
    let (sign, cell) = split_sign(cell);
    let (digits, exponent) = match cell.split_once(['e', 'E']) {
        Some((digits, exponent)) => {
            let (sign, size) = split_sign(exponent);
            (digits, sign * parse_digits(size)?)
        }
        None => (cell, 0.0),
    };
    let (whole, fraction) = digits.split_once(decimal).unwrap_or((digits, ""));
    let is_digits = |text: &str| text.bytes().all(|byte| byte.is_ascii_digit());
    let mut text = String::with_capacity(cell.len() + 4);
    match whole.chars().find(|c| !c.is_ascii_digit()) {
        None => text.push_str(whole),
        Some(separator) if separator == grouping || GROUPING.contains(&separator) => {
            let mut groups = whole.split(separator);
            let first = groups.next()?;
            let sound = (1..=3).contains(&first.len())
                && !first.starts_with('0')
                && groups.all(|group| group.len() == 3 && is_digits(group));
            text.extend(sound.then(|| whole.split(separator))?);
        }
        Some(_) => return None,
    }
    if !is_digits(fraction) {
        return None;
    }
    text.extend([".", fraction]);
    // Moving the exponent, unlike dividing by 100, gives exactly the number that was meant.
    let exponent = exponent as i64 + scale;
    if exponent != 0 {
        text.extend(["e", &exponent.to_string()]);
    }
    text.parse().ok().map(|size: f64| sign * size)
}

fn split_sign(text: &str) -> (f64, &str) {
    match text.strip_prefix(MINUS_SIGNS) {
        Some(rest) => (-1.0, rest),
        None => (1.0, text.strip_prefix('+').unwrap_or(text)),
    }
}

/// Which decimal marks some cells prove to be in use, by making sense under only one.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Evidence {
    pub point: bool,
    pub comma: bool,
}

impl Evidence {
    pub fn of<'a>(cells: impl Iterator<Item = &'a str>) -> Self {
        let mut evidence = Self::default();
        for cell in cells.filter(|cell| cell.bytes().any(|byte| matches!(byte, b'.' | b','))) {
            // A cell with one kind of mark can prove nothing new once that kind is proven.
            let once = |mark: char| cell.matches(mark).count() == 1;
            let settled = (evidence.point && once('.') && !cell.contains(','))
                || (evidence.comma && once(',') && !cell.contains('.'));
            if !settled {
                let (point, comma) = (parse(cell, Mark::Point), parse(cell, Mark::Comma));
                evidence.point |= point.is_some() && comma.is_none();
                evidence.comma |= comma.is_some() && point.is_none();
            }
        }
        evidence
    }

    pub fn and(self, other: Self) -> Self {
        Self {
            point: self.point || other.point,
            comma: self.comma || other.comma,
        }
    }
}
