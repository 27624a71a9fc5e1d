//! A spec as words and bracketed groups, each word with the comments around it.

use pest::iterators::Pairs;
use rustc_hash::FxHashSet;

use crate::syntax::{Rule, is_letter};

#[derive(Clone, Default)]
pub struct Word<'a> {
    pub text: &'a str,
    /// Whole lines before it: comments, and "" for a blank one.
    pub above: Vec<&'a str>,
    pub after: Option<&'a str>,
    /// On one line, a space comes before it.
    pub spaced: bool,
    pub starts_statement: bool,
    /// It opens the bounds, phase, weight or truncation of a declaration.
    pub starts_clause: bool,
    pub is_infix: bool,
}

pub enum Token<'a> {
    Word(Word<'a>),
    Group(Group<'a>),
}

pub struct Group<'a> {
    pub open: Word<'a>,
    pub inside: Vec<Token<'a>>,
    pub close: Word<'a>,
    /// It holds steps.
    pub is_block: bool,
}

impl<'a> Token<'a> {
    pub fn first(&self) -> &Word<'a> {
        match self {
            Token::Word(word) => word,
            Token::Group(group) => &group.open,
        }
    }

    pub fn is(&self, text: &str) -> bool {
        self.first().text == text
    }
}

/// The offsets at which the parser found each kind of thing.
#[derive(Default)]
struct Roles {
    statements: FxHashSet<usize>,
    clauses: FxHashSet<usize>,
    blocks: FxHashSet<usize>,
    prefixes: FxHashSet<usize>,
    infixes: FxHashSet<usize>,
    /// Brackets and colons that do not cling to what is before them, and ranges with spaces.
    apart: FxHashSet<usize>,
}

impl Roles {
    fn of(pairs: Pairs<Rule>) -> Self {
        let start = |pair: pest::iterators::Pair<Rule>| pair.as_span().start();
        let mut roles = Self {
            statements: pairs.clone().map(start).collect(),
            ..Self::default()
        };
        for pair in pairs.flatten() {
            let (at, inner) = (pair.as_span().start(), pair.clone().into_inner());
            match pair.as_rule() {
                Rule::block => {
                    roles.blocks.insert(at);
                    roles.statements.extend(inner.map(start));
                }
                Rule::bounds | Rule::phase | Rule::weight | Rule::truncation | Rule::censoring => {
                    roles.clauses.insert(at);
                }
                Rule::prefix => _ = roles.prefixes.insert(at),
                Rule::infix => _ = roles.infixes.insert(at),
                Rule::group | Rule::list | Rule::interval | Rule::all => _ = roles.apart.insert(at),
                Rule::expression | Rule::arithmetic => {
                    let signs = || inner.clone().filter(|each| each.as_rule() == Rule::infix);
                    if signs().any(|sign| matches!(sign.as_str(), "+" | "-" | "*" | "/" | "@")) {
                        let ranges = signs().filter(|sign| sign.as_str() == "..");
                        roles.apart.extend(ranges.map(start));
                    }
                }
                _ => {}
            }
        }
        roles
    }
}

/// The length of the word that `text` starts with.
fn word_length(text: &str) -> usize {
    let letters = |from: usize| text.len() - text[from..].trim_start_matches(is_letter).len();
    if let Some(quoted) = text.strip_prefix('"') {
        return quoted.find('"').map_or(text.len(), |at| at + 2);
    }
    let pairs = ["==", "!=", "<=", ">=", "..", "+=", "-=", "*=", "/=", ":="];
    if pairs.iter().any(|sign| text.starts_with(sign)) {
        return 2;
    }
    let mut end = letters(0);
    if text.starts_with(|first: char| first.is_ascii_digit() || first == '.') {
        if text[end..].starts_with('.') && !text[end..].starts_with("..") {
            end = letters(end + 1);
        }
        if text[..end].ends_with(['e', 'E']) {
            end = letters(end + 1);
        }
    }
    end.max(text.chars().next().map_or(0, char::len_utf8))
}

/// The words of the text, then an empty one that holds the last comments.
fn words<'a>(text: &'a str, roles: &Roles) -> Vec<(usize, Word<'a>)> {
    let (mut words, mut above) = (Vec::<(usize, Word)>::new(), Vec::new());
    let (mut at, mut line_breaks) = (0, 1);
    while let Some(first) = text[at..].chars().next() {
        if first.is_whitespace() {
            line_breaks += usize::from(first == '\n');
            at += first.len_utf8();
            continue;
        }
        above.extend((line_breaks > 1).then_some(""));
        let length = if first == '#' {
            text[at..].find('\n').unwrap_or(text.len() - at)
        } else {
            word_length(&text[at..])
        };
        let piece = text[at..at + length].trim_end();
        match (first, words.last_mut()) {
            ('#', Some((_, last))) if line_breaks == 0 => last.after = Some(piece),
            ('#', _) => above.push(piece),
            (_, last) => {
                let clings = |at: usize, word: &str| {
                    matches!(word, "^" | "..") && !roles.apart.contains(&at)
                };
                let follows_point = last.as_ref().is_some_and(|last| last.1.text.ends_with('.'));
                let follows_closely = last.is_some_and(|(at, last)| {
                    matches!(last.text, "(" | "[")
                        || clings(*at, last.text)
                        || (roles.prefixes.contains(at) && last.text != "not")
                });
                let attached = matches!(piece, "," | ")" | "]" | "?" | "(" | "[" | ":")
                    && !roles.apart.contains(&at);
                // `1.` and `..` would run together as `1..` and `.`.
                let spaced = !(follows_closely || attached || clings(at, piece))
                    || (piece == ".." && follows_point);
                let word = Word {
                    text: piece,
                    above: std::mem::take(&mut above),
                    after: None,
                    spaced,
                    starts_statement: roles.statements.contains(&at),
                    starts_clause: roles.clauses.contains(&at),
                    is_infix: roles.infixes.contains(&at),
                };
                words.push((at, word));
            }
        }
        (at, line_breaks) = (at + length, 0);
    }
    words.push_mut((at, Word::default())).1.above = above;
    words
}

/// The tokens of a text that has parsed, and the comments after them.
pub fn read<'a>(text: &'a str, pairs: Pairs<Rule>) -> (Vec<Token<'a>>, Word<'a>) {
    let roles = Roles::of(pairs);
    let (mut open, mut tokens) = (Vec::new(), Vec::new());
    for (at, mut word) in words(text, &roles) {
        match word.text {
            "" => return (tokens, word),
            "(" | "[" | "{" => open.push((at, word, std::mem::take(&mut tokens))),
            ")" | "]" | "}" => {
                drop_last_comma(&mut tokens, &mut word);
                let Some((at, open, outer)) = open.pop() else {
                    continue;
                };
                let inside = std::mem::replace(&mut tokens, outer);
                tokens.push(Token::Group(Group {
                    open,
                    inside,
                    close: word,
                    is_block: roles.blocks.contains(&at),
                }));
            }
            _ => tokens.push(Token::Word(word)),
        }
    }
    (tokens, Word::default())
}

/// The layout decides whether a list ends with a comma. The comments around this one stay.
fn drop_last_comma<'a>(tokens: &mut Vec<Token<'a>>, close: &mut Word<'a>) {
    let Some(Token::Word(mut comma)) = tokens.pop_if(|last| last.is(",")) else {
        return;
    };
    if let Some(Token::Word(before) | Token::Group(Group { close: before, .. })) = tokens.last_mut()
        && before.after.is_none()
        && comma.above.iter().all(|line| line.is_empty())
    {
        before.after = comma.after.take();
    }
    close
        .above
        .splice(..0, comma.above.into_iter().chain(comma.after));
}
