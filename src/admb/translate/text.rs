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
        self.text.extend(std::iter::repeat_n(
            "    ",
            self.depth * usize::from(!line.is_empty()),
        ));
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
        self.gap();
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
    } else if value == value.trunc() && value.abs() < 1e15 {
        format!("{}", value as i64)
    } else {
        format!("{value:?}")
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
        let wanted = if wanted.is_empty() {
            "unnamed".into()
        } else {
            wanted.replace("::", "_")
        };
        let candidates = [wanted.clone(), format!("{wanted}_")]
            .into_iter()
            .chain((2..).map(|count| format!("{wanted}_{count}")));
        let name = candidates
            .into_iter()
            .find(|name| self.is_free(name))
            .unwrap_or(wanted);
        self.taken.insert(name.clone());
        self.order.push(name.clone());
        name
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
