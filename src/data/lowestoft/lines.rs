//! The lines of a Lowestoft file, and their words.

use std::ops::Range;

#[derive(Clone)]
pub struct Line<'t> {
    pub number: usize,
    pub text: &'t str,
    /// Where it starts in the file.
    start: usize,
}

#[derive(Clone)]
pub struct Word<'t> {
    pub text: &'t str,
    pub span: Range<usize>,
    pub line: usize,
}

impl<'t> Line<'t> {
    /// Up to any comment. Commas separate them too, unless `keeps_commas`.
    pub fn words(&self, keeps_commas: bool) -> Vec<Word<'t>> {
        let code = self
            .text
            .split(['#', '!', '\u{1a}'])
            .next()
            .unwrap_or_default();
        let word = |text: &'t str| {
            let start = self.start + (text.as_ptr().addr() - self.text.as_ptr().addr());
            Word {
                text,
                span: start..start + text.len(),
                line: self.number,
            }
        };
        let code = code.trim_end_matches(|c: char| c.is_whitespace() || ",;".contains(c));
        let fields = code.split(|c| c == ';' || (c == ',' && !keeps_commas));
        let words = fields.flat_map(|field| {
            let blank = field.trim().is_empty().then_some(&field[..0]);
            field.split_whitespace().chain(blank)
        });
        words
            .filter(|_| !code.trim().is_empty())
            .map(word)
            .collect()
    }

    /// Those that open it. Text may follow them.
    pub fn numbers(&self) -> Vec<f64> {
        let numbers = self.words(false).into_iter();
        numbers
            .map_while(|word| {
                word.text
                    .parse()
                    .ok()
                    .filter(|number: &f64| number.is_finite())
            })
            .collect()
    }

    /// Commas within numbers that spaces or semicolons set apart are not separators.
    pub fn has_inner_commas(&self) -> bool {
        let words = self.words(true);
        let is_inner = |word: &Word| word.text.trim_matches(',').contains(',');
        let figures = words
            .iter()
            .filter(|word| word.text.starts_with(|c: char| c.is_ascii_digit()));
        figures.count() > 1 && words.iter().any(is_inner)
    }
}

/// After the title, those that hold anything.
pub fn lines(text: &str) -> impl Iterator<Item = Line<'_>> {
    let all = text.split('\n').zip(1..).scan(0, |start, (text, number)| {
        let start = std::mem::replace(start, *start + text.len() + 1);
        Some(Line {
            number,
            text,
            start,
        })
    });
    all.skip(1).filter(|line| {
        !line
            .text
            .trim_matches(|c: char| c.is_whitespace() || ",;\u{1a}".contains(c))
            .is_empty()
    })
}
