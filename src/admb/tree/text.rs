//! Generated text that remembers where each line came from, and the names that it may use.

use rustc_hash::FxHashSet;

use crate::admb::syntax::Comments;
use crate::diagnostic::Span;

#[derive(Default)]
pub struct Text {
    pub text: String,
    pub origins: Vec<Option<Span>>,
    pub depth: usize,
}

impl Text {
    pub fn line(&mut self, line: &str, origin: Option<&Span>) {
        let depth = if line.is_empty() { 0 } else { self.depth };
        self.text.extend(std::iter::repeat_n("    ", depth));
        self.text.push_str(line);
        self.text.push('\n');
        self.origins.push(origin.cloned());
    }

    pub fn commented(&mut self, line: &str, comments: &Comments, origin: &Span) {
        self.comments(&comments.above);
        match comments.after.as_deref().filter(|after| has_words(after)) {
            Some(after) => self.line(&format!("{line}  # {}", comment_text(after)), Some(origin)),
            None => self.line(line, Some(origin)),
        }
    }

    pub fn comments(&mut self, lines: &[String]) {
        for line in lines.iter().filter(|line| has_words(line)) {
            self.line(&format!("# {}", comment_text(line)), None);
        }
    }

    /// Ends a paragraph.
    pub fn gap(&mut self) {
        if !self.text.is_empty() && !self.text.ends_with("\n\n") {
            self.line("", None);
        }
    }

    pub fn append(&mut self, other: Text) {
        self.text.push_str(&other.text);
        self.origins.extend(other.origins);
    }
}

fn has_words(comment: &str) -> bool {
    comment.contains(char::is_alphanumeric)
}

fn comment_text(comment: &str) -> String {
    let words = comment
        .trim_matches(['=', '-', '*', '/', ' '])
        .split_whitespace();
    words.collect::<Vec<_>>().join(" ")
}

/// A number as Redd reads it back, exactly.
pub fn number(value: f64) -> String {
    if value.is_nan() {
        "(inf - inf)".into()
    } else if value == 0.0 || (1e-4..1e15).contains(&value.abs()) {
        (value + 0.0).to_string()
    } else {
        format!("{value:e}")
    }
}

/// Words that start a step or a declaration, or continue one.
const RESERVED: [&str; 32] = [
    "if",
    "then",
    "else",
    "and",
    "or",
    "not",
    "in",
    "where",
    "var",
    "alias",
    "for",
    "while",
    "limit",
    "break",
    "continue",
    "return",
    "fail",
    "inf",
    "NA",
    "true",
    "false",
    "phase",
    "fixed",
    "simplex",
    "sum_to_zero",
    "solve",
    "dim",
    "const",
    "fn",
    "let",
    "param",
    "procedure",
];

/// The names in use, innermost last.
#[derive(Clone, Default)]
pub struct Names {
    taken: FxHashSet<String>,
    order: Vec<String>,
}

impl Names {
    pub fn is_free(&self, name: &str) -> bool {
        !self.taken.contains(name) && !RESERVED.contains(&name)
    }

    /// The name wanted, or the nearest that is free.
    pub fn take(&mut self, wanted: &str) -> String {
        let wanted = match wanted {
            "" => "unnamed".into(),
            _ => wanted.replace("::", "_"),
        };
        let plain = [wanted.clone(), format!("{wanted}_")];
        self.take_first(plain.into_iter().chain(numbered(&wanted)))
    }

    pub fn take_first(&mut self, mut candidates: impl Iterator<Item = String>) -> String {
        let name = candidates.find(|name| self.is_free(name));
        self.taken.extend(name.clone());
        self.order.extend(name.clone());
        name.unwrap_or_default()
    }

    /// As `take`, among names that must differ even to a reader or a file system that ignores case and underscores.
    pub fn take_distinct(&mut self, wanted: &str) -> String {
        let plain = |name: &String| name.to_lowercase().replace('_', "");
        let mut candidates = [wanted.to_owned()].into_iter().chain(numbered(wanted));
        let name = candidates.find(|name| self.taken.insert(plain(name)));
        name.unwrap_or_default()
    }

    pub fn mark(&self) -> usize {
        self.order.len()
    }

    /// Frees the names taken since the mark.
    pub fn release(&mut self, mark: usize) {
        self.order
            .drain(mark..)
            .for_each(|name| _ = self.taken.remove(&name));
    }
}

/// `name_2`, `name_3`, ...
pub fn numbered(name: &str) -> impl Iterator<Item = String> {
    (2..).map(move |count| format!("{name}_{count}"))
}
