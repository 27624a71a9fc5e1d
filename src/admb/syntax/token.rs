//! Text to lines of C++ tokens, with the comments set aside.

use std::rc::Rc;
use std::sync::Arc;

use super::Comments;
use crate::diagnostic::{Source, Span};

#[derive(Clone)]
pub struct Token {
    pub text: Rc<str>,
    /// For a token out of a macro, the macro's use.
    pub span: Span,
    /// On the first token of a line: the comments above and after that line.
    pub comments: Option<Rc<Comments>>,
}

impl Token {
    pub fn is(&self, text: &str) -> bool {
        &*self.text == text
    }

    pub fn is_name(&self) -> bool {
        let starts_name = |first: char| first.is_ascii_alphabetic() || first == '_';
        self.text.starts_with(starts_name)
    }

    pub fn comments(&self) -> Comments {
        self.comments.as_deref().cloned().unwrap_or_default()
    }

    /// Other text, standing at the place of this token.
    pub fn respelt(&self, text: &str) -> Self {
        Self {
            text: text.into(),
            span: self.span.clone(),
            comments: None,
        }
    }
}

/// Longest first.
const OPERATORS: [&str; 22] = [
    "<<=", ">>=", "::", "->", "++", "--", "<<", ">>", "<=", ">=", "==", "!=", "&&", "||", "+=",
    "-=", "*=", "/=", "%=", "&=", "|=", "##",
];

/// The lines that hold tokens. A backslash at the end of a line joins it to the next.
pub fn lines(source: &Arc<Source>) -> Vec<Vec<Token>> {
    let text = source.text.as_str();
    let (mut lines, mut line) = (Vec::new(), Vec::<Token>::new());
    let mut comments = Comments::default();
    let mut at = 0;
    while at <= text.len() {
        let rest = &text[at..];
        let first = rest.chars().next().unwrap_or('\n');
        if first == '\n' {
            if let Some(token) = line.first_mut() {
                let comments = std::mem::take(&mut comments);
                if !comments.above.is_empty() || comments.after.is_some() {
                    token.comments = Some(Rc::new(comments));
                }
                lines.push(std::mem::take(&mut line));
            }
            at += 1;
        } else if first.is_whitespace() || first.is_control() {
            at += first.len_utf8();
        } else if first == '\\' && rest[1..line_length(rest)].trim().is_empty() {
            at = text.len().min(at + line_length(rest) + 1);
        } else if rest.starts_with("//") || rest.starts_with("/*") {
            let length = comment_length(rest);
            let marker = |c: char| c.is_whitespace() || matches!(c, '/' | '*' | '!' | '<');
            let words = rest[..length].lines().map(|line| {
                let line = line.trim_start_matches(marker).trim_end();
                line.trim_end_matches("*/").trim_end().to_owned()
            });
            let mut words = words.filter(|line| !line.is_empty());
            if line.is_empty() {
                comments.above.extend(words);
            } else {
                comments.after = words.next();
            }
            at += length;
        } else {
            let length = token_length(rest, first);
            let spelling = match &rest[..length] {
                "and" => "&&",
                "or" => "||",
                "not" => "!",
                "\"" | "'" => "`",
                other => other,
            };
            line.push(Token {
                text: spelling.into(),
                span: Span::new(source, at..at + length),
                comments: None,
            });
            at += length;
        }
    }
    lines
}

fn line_length(text: &str) -> usize {
    text.find('\n').unwrap_or(text.len())
}

fn comment_length(text: &str) -> usize {
    if text.starts_with("//") {
        return line_length(text);
    }
    text[2..].find("*/").map_or(text.len(), |end| end + 4)
}

fn token_length(text: &str, first: char) -> usize {
    let bytes = text.as_bytes();
    let in_word = |byte: u8| byte.is_ascii_alphanumeric() || byte == b'_';
    let digit_follows = bytes.get(1).is_some_and(u8::is_ascii_digit);
    if first.is_ascii_digit() || first == '.' && digit_follows {
        let in_number = |at: usize| {
            let sign = matches!(bytes[at], b'+' | b'-') && matches!(bytes[at - 1], b'e' | b'E');
            in_word(bytes[at]) || bytes[at] == b'.' || sign
        };
        return (1..bytes.len())
            .find(|at| !in_number(*at))
            .unwrap_or(bytes.len());
    }
    if in_word(bytes[0]) {
        return bytes.iter().take_while(|byte| in_word(**byte)).count();
    }
    if first == '"' || first == '\'' {
        let mut at = 1;
        while at < bytes.len() && bytes[at] != b'\n' {
            if bytes[at] == bytes[0] {
                return at + 1;
            }
            at += if bytes[at] == b'\\' { 2 } else { 1 };
        }
        return 1;
    }
    let operator = OPERATORS.iter().find(|each| text.starts_with(**each));
    operator.map_or(first.len_utf8(), |operator| operator.len())
}

/// The position of the bracket that closes the one at `open`.
pub fn closing(tokens: &[Token], open: usize) -> Option<usize> {
    let mut depth = 0;
    (open..tokens.len()).find(|at| {
        match &*tokens[*at].text {
            "(" | "[" | "{" => depth += 1,
            ")" | "]" | "}" => depth -= 1,
            _ => {}
        }
        depth == 0
    })
}
