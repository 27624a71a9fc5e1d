//! Messages for text that does not parse.

use std::ops::Range;
use std::sync::Arc;

use pest::Parser as _;

use super::comments::comment_start;
use super::{DEEPEST_NESTING, Grammar, Rule, is_letter};
use crate::diagnostic::{Diagnostic, Diagnostics, Source, Span};

/// An example of each kind of declaration, which starts with its keyword.
const FORMS: [&str; 15] = [
    "dim year = 1976..2017` or `dim age from \"catch.csv\"",
    "const share = 0.1",
    "data \"catch.csv\" { catch[year] }` or `data maturity[age] = [0, 0.5, 1]",
    "param sigma in (0, inf) = 0.5",
    "random x[year] = 0",
    "let escapement[y in year] = run[y] - harvest[y]",
    "report depletion = biomass[last(year)] / k",
    "fn ricker(s, a, b) = s * exp(a - b * s)",
    "observe counts[y in year]: count[y] ~ poisson(mean = n[y])",
    "process drift[y in year]: x[y] ~ normal(mean = 0, sd = tau)",
    "prior lnalpha ~ normal(mean = 0, sd = 10)",
    "penalty smooth = 10 * (s[2] - s[1])^2",
    "constraint floor[y in year]: spawners[y] >= 10_000",
    "use \"dynamics.redd\"",
    "procedure { var total = 0  for y in year { total += catch[y] } }",
];

/// Habits from other languages, each with what Redd writes.
const HABITS: [(&str, &str); 15] = [
    ("**", "a power is written `^`"),
    ("%*%", "a product of matrices is written `@`"),
    ("<-", "a name is defined with `=`"),
    ("&", "write `and`"),
    ("|", "write `or`"),
    ("!", "write `not`, or `!=` for \"differs from\""),
    (";", "declarations need no semicolon: remove it"),
    ("//", "a comment starts with `#`"),
    ("/*", "a comment starts with `#`"),
    (
        "%",
        "write a share as a fraction, and a remainder as `mod(a, b)`",
    ),
    ("'", "text goes in double quotes"),
    ("\u{201c}", "text goes in straight double quotes: \""),
    ("\u{2212}", "write the plain minus sign: -"),
    ("\u{2013}", "write the plain minus sign: -"),
    ("\"", "text must end with a double quote on the same line"),
];

fn first_word(text: &str) -> &str {
    &text[..text.len() - text.trim_start_matches(is_letter).len()]
}

/// The brackets and the words outside comments and quotes, with their offsets.
fn tokens(text: &str) -> impl Iterator<Item = (usize, &str)> {
    let mut at = 0;
    std::iter::from_fn(move || {
        loop {
            let (start, rest) = (at, &text[at..]);
            let first = rest.chars().next()?;
            at += match first {
                '#' => rest.find('\n').unwrap_or(rest.len()),
                '"' => rest[1..]
                    .find(['"', '\n'])
                    .map_or(rest.len(), |end| end + 2),
                _ => first_word(rest).len().max(first.len_utf8()),
            };
            if is_letter(first) || "()[]{}".contains(first) {
                return Some((start, &text[start..at]));
            }
        }
    })
}

/// The parser recurses once for each level, so depth is limited before it runs.
pub(super) fn verify_nesting(source: &Arc<Source>) -> Result<(), Diagnostic> {
    // For each open bracket: the `if`s inside it that await their `else`, and those past it.
    let (mut levels, mut depth, mut previous) = (vec![0], 0, "");
    for (at, token) in tokens(&source.text) {
        let innermost = levels.len() - 1;
        match token {
            "(" | "[" | "{" => {
                if token == "{" {
                    depth -= std::mem::take(&mut levels[innermost]);
                }
                levels.push(0);
                depth += 1;
            }
            ")" | "]" | "}" if innermost > 0 => depth -= 1 + levels.pop().unwrap_or(0),
            "if" if previous != "else" || !source.text[..at].trim_end().ends_with("else") => {
                levels[innermost] += 1;
                depth += 1;
            }
            // Two words in a row, neither of them an operator, end an expression.
            _ if starts_line(&source.text, at)
                && !["then", "else", "and", "or", "in", "if"].contains(&token)
                && ends_operand(&source.text[..at]) =>
            {
                depth -= std::mem::take(&mut levels[innermost]);
            }
            _ => {}
        }
        if depth > DEEPEST_NESTING {
            let message = format!("brackets and `if`s nest more than {DEEPEST_NESTING} deep here");
            let error = Diagnostic::error("nested_too_deeply", message);
            let error = error.at(&Span::new(source, at..at + token.len()), "");
            return Err(error.help("name the inner parts with `let` or `fn`"));
        }
        previous = token;
    }
    Ok(())
}

fn starts_line(text: &str, at: usize) -> bool {
    text[..at].trim_end_matches([' ', '\t']).ends_with('\n')
}

/// `text` without the space and comments at its end.
fn trim_to_code(mut text: &str) -> &str {
    loop {
        text = text.trim_end();
        let line = text.rfind('\n').map_or(0, |at| at + 1);
        match comment_start(&text[line..]) {
            Some(comment) => text = &text[..line + comment],
            None => return text,
        }
    }
}

fn ends_operand(text: &str) -> bool {
    let text = trim_to_code(text);
    let word = &text[text.trim_end_matches(is_letter).len()..];
    let operator = ["if", "then", "else", "and", "or", "not", "in"].contains(&word);
    text.ends_with([')', ']', '"']) || !(word.is_empty() || operator)
}

/// Parses each declaration alone, so that one run reports the mistakes in all of them.
pub(super) fn explain(source: &Arc<Source>) -> Diagnostics {
    const MOST_ERRORS: usize = 20;
    let text = &source.text;
    let opens_declaration = |&(at, word): &(usize, &str)| {
        let rest = text[at + word.len()..].trim_start_matches([' ', '\t']);
        let named = rest.starts_with(|next| is_letter(next) || next == '"' || next == '{');
        let operator = ["then", "else", "and", "or", "in", "where"].contains(&first_word(rest));
        starts_line(text, at) && named && !operator && FORMS.map(first_word).contains(&word)
    };
    let starts = tokens(text).filter(opens_declaration).map(|(at, _)| at);
    let cuts: Vec<usize> = [0].into_iter().chain(starts).chain([text.len()]).collect();
    // It only slows later parses, and a spec that fails is seldom followed by many.
    pest::set_error_detail(true);
    let errors = cuts
        .windows(2)
        .filter_map(|cut| mistake(source, cut[0]..cut[1]));
    let mut errors: Vec<_> = errors.take(MOST_ERRORS).collect();
    if errors.is_empty() {
        errors.extend(mistake(source, 0..text.len()));
    }
    Diagnostics(errors)
}

fn mistake(source: &Arc<Source>, range: Range<usize>) -> Option<Diagnostic> {
    let text = &source.text[range.clone()];
    let error = Grammar::parse(Rule::spec, text).err()?;
    let reached = error.parse_attempts().map_or(0, |each| each.max_position);
    let reached = text.floor_char_boundary(reached);
    let in_word = text[..reached].ends_with(is_letter) && text[reached..].starts_with(is_letter);
    let at = if in_word {
        text[..reached].trim_end_matches(is_letter).len()
    } else {
        reached
    };
    let line_start = text[..at].rfind('\n').map_or(0, |end| end + 1);
    let open_quote = text[line_start..at].matches('"').count() % 2 == 1;
    let at = match open_quote && comment_start(&text[line_start..at]).is_none() {
        true => text[..at].rfind('"').unwrap_or(at),
        false => at,
    };
    let span = |start: usize, length: usize| {
        Span::new(source, range.start + start..range.start + start + length)
    };

    let before = trim_to_code(&text[..at]);
    let keyword = tokens(before).map(|(_, word)| word).next();
    let form = FORMS.iter().find(|form| Some(first_word(form)) == keyword);
    let count = |word: &str| tokens(before).filter(|token| token.1 == word).count();
    let example = match count("then") > count("else") {
        true => Some("an `if` is written `if condition then value else value`".into()),
        false => form.map(|example| format!("write it like `{example}`")),
    };
    let rest = &text[at..];
    let Some(next) = rest.chars().next() else {
        let last = before.len() - before.chars().next_back().map_or(0, char::len_utf8);
        let error = match unclosed(before) {
            Some((at, bracket)) => {
                Diagnostic::error("syntax", format!("this `{bracket}` is never closed"))
                    .at(&span(at, 1), "opened here")
            }
            None => Diagnostic::error("syntax", "this declaration is not finished")
                .at(&span(last, before.len() - last), "more must follow"),
        };
        return Some(error.help(example.unwrap_or_else(|| "finish it, or remove it".into())));
    };

    let found = &rest[..first_word(rest).len().max(next.len_utf8())];
    let shown = found.escape_debug().to_string();
    let shown = shown.replace("\\\"", "\"").replace("\\'", "'");
    let error = Diagnostic::error("syntax", format!("`{shown}` is not expected here"));
    let mut error = error.at(&span(at, found.len()), "");
    let habit = HABITS.iter().find(|(sign, _)| {
        let begun =
            sign.len() == 2 && text[..at].ends_with(&sign[..1]) && rest.starts_with(&sign[1..]);
        begun || (rest.starts_with(sign) && (*sign != "\"" || open_quote))
    });
    if let Some((_, advice)) = habit {
        return Some(error.help(*advice));
    }
    let open = unclosed(before);
    if is_letter(next)
        && open.is_none()
        && (before.is_empty() || starts_line(text, at))
        && Grammar::parse(Rule::spec, before).is_ok()
    {
        let keywords = FORMS.map(first_word);
        let usual = format!("a declaration starts with one of: {}", keywords.join(", "));
        return Some(error.suggest(found, keywords, usual));
    }
    if let Some((at, bracket)) = open.filter(|_| unclosed(text).is_some() || ")]}".contains(next)) {
        error = error.at(&span(at, 1), format!("this `{bracket}` is still open"));
    }
    let advice = if next == '=' && (count("if") > count("then") || count("where") > 0) {
        "a comparison is written `==`".to_owned()
    } else if is_letter(next) && ends_operand(before) {
        "an operator such as `*`, or a comma, may be missing before it".to_owned()
    } else {
        example.unwrap_or_else(|| "remove it, or put it in a comment with `#`".into())
    };
    Some(error.help(advice))
}

/// The innermost bracket left open.
fn unclosed(text: &str) -> Option<(usize, &str)> {
    let mut open = Vec::new();
    for token in tokens(text) {
        match token.1 {
            "(" | "[" | "{" => open.push(token),
            ")" | "]" | "}" => drop(open.pop()),
            _ => {}
        }
    }
    open.pop()
}
