//! The one layout of a spec. Only spaces, line breaks and last commas change, so the meaning cannot.

#[cfg(test)]
mod tests;
mod tokens;

use std::sync::Arc;

use pest::Parser as _;

use super::{BinaryOp, Grammar, Rule, mistakes};
use crate::diagnostic::{Diagnostics, Source};
use crate::words::only_if;
use tokens::{Group, Token, Word};

const WIDTH: usize = 100;
const INDENT: usize = 2;
/// What parts the head of a statement from its body.
const DIVIDERS: [&str; 7] = ["=", "+=", "-=", "*=", "/=", ":=", ":"];

/// Needs a deep stack, as parsing does.
pub fn format(source: &Arc<Source>) -> Result<String, Diagnostics> {
    super::parse(source, &mut Vec::new())?;
    let pairs = Grammar::parse(Rule::spec, &source.text).map_err(|_| mistakes::explain(source))?;
    let (tokens, end) = tokens::read(&source.text, pairs);
    let mut page = Page::default();
    page.statements(&tokens, 0);
    page.end_line();
    page.lines_above(&end.above, 0, true);
    // A user's file is about to be overwritten.
    let substance = |text: &str| text.replace(|each: char| each.is_whitespace() || each == ',', "");
    assert!(
        substance(&page.text) == substance(&source.text),
        "formatting would change the text"
    );
    let text = page.text.trim_end();
    Ok(only_if(!text.is_empty(), format!("{text}\n")))
}

#[derive(Default)]
struct Page {
    text: String,
    column: usize,
    /// The next word starts a line, at this indent.
    pending: Option<usize>,
    /// A comment that waits for the end of the line, so that a comma can come first.
    comment: Option<String>,
}

fn has_comments(word: &Word) -> bool {
    word.above.iter().any(|line| !line.is_empty())
}

/// The width of tokens on one line, or `None` if they cannot be on one or exceed `room`.
/// Comments above the first word and after the last do not prevent it.
fn width(tokens: &[Token], room: usize) -> Option<usize> {
    fn add(tokens: &[Token], room: usize, total: &mut usize, ended: &mut bool) -> Option<()> {
        let word = |word: &Word, total: &mut usize, ended: &mut bool| {
            let first = *total == 0;
            *total += usize::from(word.spaced && !first) + word.text.chars().count();
            let broken =
                std::mem::replace(ended, word.after.is_some()) || (!first && has_comments(word));
            (!broken && *total <= room).then_some(())
        };
        tokens.iter().try_for_each(|token| match token {
            Token::Word(single) => word(single, total, ended),
            Token::Group(group) if group.is_block && !group.inside.is_empty() => None,
            Token::Group(group) => {
                word(&group.open, total, ended)?;
                add(&group.inside, room, total, ended)?;
                word(&group.close, total, ended)
            }
        })
    }
    let mut total = 0;
    add(tokens, room, &mut total, &mut false).map(|()| total)
}

/// Cuts the tokens before each one that `starts` a piece.
fn split<'t, 'a>(
    tokens: &'t [Token<'a>],
    mut starts: impl FnMut(&Token) -> bool,
) -> Vec<&'t [Token<'a>]> {
    let inner = (0..tokens.len()).filter(|&at| starts(&tokens[at]) && at > 0);
    let cuts: Vec<usize> = [0].into_iter().chain(inner).chain([tokens.len()]).collect();
    cuts.windows(2)
        .map(|cut| &tokens[cut[0]..cut[1]])
        .filter(|piece| !piece.is_empty())
        .collect()
}

impl Page {
    fn end_line(&mut self) {
        if let Some(comment) = self.comment.take() {
            self.text += &format!(" {comment}");
        }
        if std::mem::take(&mut self.column) > 0 {
            self.text.push('\n');
        }
    }

    fn lines_above(&mut self, lines: &[&str], indent: usize, keep_blank: bool) {
        for line in lines.iter().filter(|line| keep_blank || !line.is_empty()) {
            self.end_line();
            let opens =
                |text: &str| text.is_empty() || text.ends_with("\n\n") || text.ends_with("{\n");
            if !line.is_empty() {
                self.text += &format!("{:indent$}{line}\n", "");
            } else if !opens(&self.text) {
                self.text.push('\n');
            }
        }
    }

    /// `indent` is where the word goes if a comment forces it onto a new line.
    fn word(&mut self, word: &Word, indent: usize) {
        let indent = self.pending.unwrap_or(indent);
        self.lines_above(&word.above, indent, word.starts_statement);
        if self.pending.take().is_some() || self.comment.is_some() {
            self.end_line();
        }
        let gap = if self.column == 0 {
            indent
        } else {
            usize::from(word.spaced)
        };
        self.text += &format!("{:gap$}{}", "", word.text);
        self.column += gap + word.text.chars().count();
        self.comment = word.after.map(str::to_owned);
    }

    /// Whether the tokens fit on the current line, with a column to spare for a comma or a bracket.
    fn fits(&self, tokens: &[Token]) -> bool {
        let spaced = tokens.first().is_some_and(|token| token.first().spaced);
        let start = self.pending.unwrap_or(self.column + usize::from(spaced));
        width(tokens, (WIDTH - 1).saturating_sub(start)).is_some()
    }

    fn flat(&mut self, tokens: &[Token], indent: usize) {
        for token in tokens {
            self.word(token.first(), indent);
            if let Token::Group(group) = token {
                self.flat(&group.inside, indent);
                self.word(&group.close, indent);
            }
        }
    }

    fn statements(&mut self, tokens: &[Token], indent: usize) {
        for statement in split(tokens, |token| token.first().starts_statement) {
            self.pending = Some(indent);
            self.statement(statement, indent);
        }
    }

    fn statement(&mut self, tokens: &[Token], indent: usize) {
        let is_block = |token: &Token| matches!(token, Token::Group(group) if group.is_block);
        if tokens.iter().any(is_block) {
            for piece in tokens.split_inclusive(is_block) {
                let (block, head) = (&piece[piece.len() - 1], &piece[..piece.len() - 1]);
                self.expression(head, indent + 2 * INDENT);
                self.walk(std::slice::from_ref(block), indent);
            }
            return;
        }
        let divides = |token: &Token| DIVIDERS.contains(&token.first().text);
        if self.fits(tokens) {
            return self.flat(tokens, indent);
        }
        let reads_file = tokens.iter().any(|token| token.is("{"));
        let Some(at) = tokens.iter().position(divides).filter(|_| !reads_file) else {
            self.clauses(tokens, indent, indent + INDENT, Self::walk);
            return;
        };
        let (head, body) = tokens.split_at(at + 1);
        let head_broke = self.clauses(head, indent, indent + INDENT, Self::walk);
        if head_broke && self.fits(body) {
            return self.flat(body, indent + INDENT);
        }
        // A long list or call opens on the line of its name.
        let opens_here = matches!(body, [Token::Group(_)] | [Token::Word(_), Token::Group(_)])
            && width(body, WIDTH - 1 - (indent + INDENT).min(WIDTH - 1)).is_none();
        if opens_here {
            return self.walk(body, indent);
        }
        let inner = indent + INDENT;
        self.pending = Some(inner);
        self.clauses(body, inner, inner, Self::formula);
    }

    /// Writes what precedes the clauses with `lead`. A clause that does not fit then starts a line
    /// at `hanging`, so that it is not cut in the middle. Returns whether any did.
    fn clauses(
        &mut self,
        tokens: &[Token],
        indent: usize,
        hanging: usize,
        lead: fn(&mut Self, &[Token], usize),
    ) -> bool {
        let pieces = split(tokens, |token| token.first().starts_clause);
        let Some((first, clauses)) = pieces.split_first() else {
            return false;
        };
        lead(self, first, indent);
        let mut broke = false;
        for clause in clauses {
            if !self.fits(clause) {
                (self.pending, broke) = (Some(hanging), true);
            }
            self.flat(&clause[..1], hanging);
            self.expression(&clause[1..], hanging);
        }
        broke
    }

    /// An expression, or two sides of a `~`, of which the distribution is the one to open up.
    fn formula(&mut self, tokens: &[Token], indent: usize) {
        let sides = split(tokens, |token| token.is("~"));
        let [left, right] = sides[..] else {
            return self.expression(tokens, indent);
        };
        self.expression(left, indent);
        if !self.fits(&right[..right.len() - 1]) {
            self.pending = Some(indent);
        }
        self.walk(right, indent);
    }

    /// Breaks before the weakest operators, if it must.
    fn expression(&mut self, tokens: &[Token], indent: usize) {
        if self.fits(tokens) {
            return self.flat(tokens, indent);
        }
        let choice = tokens.iter().position(|token| token.is("if"));
        if let Some(0) = choice {
            return self.choice(tokens, indent);
        }
        let strength = |token: &Token| match token.first().text {
            "where" => Some(0),
            "^" | ".." | "in" => None,
            _ if !token.first().is_infix => None,
            sign => BinaryOp::from_symbol(sign).map(BinaryOp::precedence),
        };
        // An `if` takes in everything after it.
        let mut open = choice.unwrap_or(tokens.len());
        let Some(weakest) = tokens[..open].iter().filter_map(strength).min() else {
            return self.walk(tokens, indent);
        };
        let is_cut = |token: &Token| {
            let before_choice = open > 0;
            open = open.saturating_sub(1);
            before_choice && strength(token) == Some(weakest)
        };
        for (at, piece) in split(tokens, is_cut).into_iter().enumerate() {
            let (sign, operand) = piece.split_at(usize::from(at > 0));
            if at > 0 && !self.fits(piece) {
                self.pending = Some(indent);
            }
            self.flat(sign, indent);
            self.expression(operand, indent + if at > 0 { INDENT } else { 0 });
        }
    }

    fn choice(&mut self, tokens: &[Token], indent: usize) {
        let mut open = 0usize;
        let is_own_else = |token: &Token| {
            open += usize::from(token.is("if"));
            open -= usize::from(token.is("else") && open > 0);
            token.is("else") && open == 0
        };
        for (at, branch) in split(tokens, is_own_else).into_iter().enumerate() {
            self.pending = self.pending.or((at > 0).then_some(indent));
            let elses = usize::from(at > 0);
            let keyword = elses + usize::from(branch.get(elses).is_some_and(|next| next.is("if")));
            let then = branch.iter().position(|token| token.is("then"));
            let then = then.filter(|_| branch[keyword - 1].is("if"));
            if self.fits(branch) {
                self.flat(branch, indent);
                continue;
            }
            let value = then.map_or(keyword, |then| then + 1);
            self.flat(&branch[..keyword], indent);
            if let Some(then) = then {
                self.expression(&branch[keyword..then], indent + 2 * INDENT);
                self.flat(&branch[then..value], indent);
            }
            self.pending = Some(indent + INDENT);
            self.expression(&branch[value..], indent + INDENT);
        }
    }

    /// Writes tokens in a row, opening up each group that does not fit.
    fn walk(&mut self, tokens: &[Token], indent: usize) {
        for (at, token) in tokens.iter().enumerate() {
            match token {
                Token::Word(word) if word.text == "if" && !word.starts_statement => {
                    return self.expression(&tokens[at..], indent + INDENT);
                }
                Token::Group(group) if !self.fits(&tokens[at..=at]) => self.group(group, indent),
                _ => self.flat(&tokens[at..=at], indent + INDENT),
            }
        }
    }

    fn group(&mut self, group: &Group, indent: usize) {
        self.word(&group.open, indent);
        let (inside, inner) = (&group.inside[..], indent + INDENT);
        let is_colon = |token: &Token| token.is(":") && !token.first().spaced;
        let colon = inside.iter().position(is_colon);
        let body = colon.filter(|&at| at > 0 && at + 1 < inside.len());
        if group.is_block {
            self.statements(inside, inner);
        } else if let Some(colon) = body {
            inside[..=colon]
                .split_inclusive(|token| token.is(","))
                .for_each(|binder| self.expression(binder, inner + INDENT));
            self.pending = Some(inner);
            self.expression(&inside[colon + 1..], inner);
        } else {
            self.items(inside, inner);
        }
        self.lines_above(&group.close.above, inner, false);
        self.pending = Some(indent);
        let mut close = group.close.clone();
        close.above.clear();
        self.word(&close, indent);
    }

    /// One to a line, unless they are all single numbers or labels.
    fn items(&mut self, tokens: &[Token], indent: usize) {
        let items: Vec<_> = tokens.split_inclusive(|token| token.is(",")).collect();
        let opens_plain = |first: char| first.is_ascii_digit() || "\"-.,".contains(first);
        let is_plain =
            |token: &Token| token.first().text.starts_with(opens_plain) || token.is("NA");
        let packed = tokens.iter().all(is_plain);
        for (at, item) in items.iter().enumerate() {
            let (value, comma) = item.split_at(item.len() - usize::from(at + 1 < items.len()));
            if at == 0 || !packed || !self.fits(value) {
                self.pending = Some(indent);
            }
            self.expression(value, indent);
            self.flat(comma, indent);
        }
        if items.len() > 1 {
            self.text.push(',');
        }
    }
}
