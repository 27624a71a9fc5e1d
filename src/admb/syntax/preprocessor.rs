//! `#define`, `#if` and `#include`, and `typedef` as a kind of macro.

use std::rc::Rc;
use std::sync::Arc;

use rustc_hash::FxHashMap;

use super::token::{self, Token};
use super::{Binary, Expression, ExpressionKind, Unary, parser};
use crate::diagnostic::{Diagnostic, Source, Span};

/// Finds a source file of the template's own by the name in an `#include`.
pub type Includes<'a> = &'a dyn Fn(&str) -> Option<Arc<Source>>;

const DEEPEST_INCLUDE: usize = 16;
const DEEPEST_MACRO: usize = 64;
const MOST_TOKENS: usize = 3_000_000;

/// What the C library and ADMB's headers define.
const PREDEFINED: &str = "
#define __cplusplus 201703
#define __GNUC__ 12
#define __ADMODEL__
#define ADMB_VERSION 13
#define PI 3.14159265358979323846
#define M_PI 3.14159265358979323846
#define M_PI_2 1.57079632679489661923
#define M_E 2.7182818284590452354
#define M_LN2 0.69314718055994530942
#define M_LN10 2.30258509299404568402
#define M_SQRT2 1.41421356237309504880
#define DBL_EPSILON 2.220446049250313e-16
#define DBL_MIN 2.2250738585072014e-308
#define DBL_MAX 1.7976931348623157e308
#define INT_MAX 2147483647
#define NULL 0
#define EXIT_SUCCESS 0
#define EXIT_FAILURE 1
#define _CONST const
#define BOR_CONST const
#define ADUNCONST(type, name) type& name = _##name;
#define __FILE__ \"\"
#define __LINE__ 0
#define true 1
#define false 0
";

struct Macro {
    parameters: Option<Vec<Rc<str>>>,
    body: Vec<Token>,
}

#[derive(Clone, Copy, PartialEq)]
enum Branch {
    Taken,
    Waiting,
    Finished,
}

pub struct Preprocessor<'a> {
    includes: Includes<'a>,
    macros: FxHashMap<Rc<str>, Rc<Macro>>,
    branches: Vec<Branch>,
    included: Vec<String>,
    tokens_made: usize,
}

impl<'a> Preprocessor<'a> {
    pub fn new(includes: Includes<'a>) -> Result<Self, Diagnostic> {
        let mut preprocessor = Self {
            includes,
            macros: FxHashMap::default(),
            branches: Vec::new(),
            included: Vec::new(),
            tokens_made: 0,
        };
        preprocessor.run(token::lines(&Source::new("ADMB", PREDEFINED)))?;
        Ok(preprocessor)
    }

    /// The tokens that the compiler would see. Definitions carry over to later calls.
    pub fn run(&mut self, lines: Vec<Vec<Token>>) -> Result<Vec<Token>, Diagnostic> {
        let (mut output, mut pending) = (Vec::new(), Vec::new());
        for line in lines {
            let directive = line.first().is_some_and(|first| first.is("#"));
            let alias = self.is_live() && line.first().is_some_and(|first| first.is("typedef"));
            if directive || alias {
                self.expand(&std::mem::take(&mut pending), &mut Vec::new(), &mut output)?;
            }
            if directive {
                self.directive(&line, &mut output)?;
            } else if self.is_live() && !(alias && self.typedef(&line)) {
                pending.extend(line);
            }
        }
        self.expand(&pending, &mut Vec::new(), &mut output)?;
        Ok(output)
    }

    pub fn is_live(&self) -> bool {
        self.branches
            .last()
            .is_none_or(|last| *last == Branch::Taken)
    }

    fn typedef(&mut self, line: &[Token]) -> bool {
        let [_, body @ .., name, end] = line else {
            return false;
        };
        let plain = end.is(";") && name.is_name() && body.iter().all(Token::is_name);
        if plain {
            let (parameters, body) = (None, body.to_vec());
            let alias = Rc::new(Macro { parameters, body });
            self.macros.insert(name.text.clone(), alias);
        }
        plain
    }

    fn directive(&mut self, line: &[Token], output: &mut Vec<Token>) -> Result<(), Diagnostic> {
        let [_, word, rest @ ..] = line else {
            return Ok(());
        };
        let branch = |holds| {
            if holds {
                Branch::Taken
            } else {
                Branch::Waiting
            }
        };
        match &*word.text {
            "if" | "ifdef" | "ifndef" if !self.is_live() => self.branches.push(Branch::Finished),
            "if" => {
                let holds = self.holds(word, rest)?;
                self.branches.push(branch(holds));
            }
            "ifdef" | "ifndef" => {
                let defined = rest.first().is_some_and(|name| self.is_defined(name));
                self.branches.push(branch(defined == word.is("ifdef")));
            }
            "elif" | "else" => {
                let next = match self.branches.pop() {
                    Some(Branch::Waiting) => branch(word.is("else") || self.holds(word, rest)?),
                    _ => Branch::Finished,
                };
                self.branches.push(next);
            }
            "endif" => drop(self.branches.pop()),
            _ if !self.is_live() => {}
            "define" => self.define(rest),
            "undef" => drop(rest.first().map(|name| self.macros.remove(&name.text))),
            "include" => self.include(word, rest, output)?,
            _ => {}
        }
        Ok(())
    }

    fn is_defined(&self, name: &Token) -> bool {
        self.macros.contains_key(&name.text)
    }

    fn define(&mut self, line: &[Token]) {
        let [name, rest @ ..] = line else { return };
        let touches = |next: &&Token| next.is("(") && next.span.start == name.span.end;
        let close = rest
            .first()
            .filter(touches)
            .and_then(|_| token::closing(rest, 0));
        let parameters = close.map(|close| {
            let names = rest[..close].iter().filter(|token| token.is_name());
            names.map(|token| token.text.clone()).collect()
        });
        let body = rest[close.map_or(0, |close| close + 1)..].to_vec();
        let definition = Rc::new(Macro { parameters, body });
        self.macros.insert(name.text.clone(), definition);
    }

    fn include(
        &mut self,
        word: &Token,
        rest: &[Token],
        output: &mut Vec<Token>,
    ) -> Result<(), Diagnostic> {
        let spelt: String = rest.iter().map(|token| &*token.text).collect();
        let name = spelt.trim_matches(['"', '<', '>']).to_owned();
        let Some(source) = (self.includes)(&name) else {
            // A header that is not here is a library's. Missing code is not, and must not vanish.
            let lower = name.to_lowercase();
            if [".cpp", ".cxx", ".cc", ".c", ".tpl", ".inc", ".txt"]
                .iter()
                .any(|end| lower.ends_with(end))
            {
                let place = Token {
                    span: word.span.to(&rest[rest.len() - 1].span),
                    ..word.respelt("#")
                };
                output.extend([place.clone(), place.respelt(";")]);
            }
            return Ok(());
        };
        if self.included.contains(&name) {
            return Ok(());
        }
        if self.included.len() >= DEEPEST_INCLUDE {
            return Err(too_much("files include one another too deeply", &word.span));
        }
        self.spend(source.text.len() / 8 + 100, &word.span)?;
        self.included.push(name);
        output.extend(self.run(token::lines(&source))?);
        self.included.pop();
        Ok(())
    }

    fn holds(&mut self, word: &Token, condition: &[Token]) -> Result<bool, Diagnostic> {
        let mut tokens = Vec::new();
        let mut rest = condition;
        while let [first, after @ ..] = rest {
            rest = after;
            let (name, length) = match after {
                [open, name, _, ..] if first.is("defined") && open.is("(") => (name, 3),
                [name, ..] if first.is("defined") => (name, 1),
                _ => {
                    tokens.push(first.clone());
                    continue;
                }
            };
            tokens.push(first.respelt(if self.is_defined(name) { "1" } else { "0" }));
            rest = &after[length..];
        }
        let mut expanded = Vec::new();
        self.expand(&tokens, &mut Vec::new(), &mut expanded)?;
        let value = parser::expression(&expanded)?.as_ref().and_then(constant);
        value.map(|value| value != 0).ok_or_else(|| {
            Diagnostic::error("admb_syntax", "cannot work out this preprocessor condition")
                .at(&word.span, "")
                .help("use only integers, `defined` and macros in it")
        })
    }

    fn spend(&mut self, tokens: usize, span: &Span) -> Result<(), Diagnostic> {
        self.tokens_made += tokens;
        if self.tokens_made > MOST_TOKENS {
            let message = format!("macros and included files grow past {MOST_TOKENS} tokens");
            return Err(too_much(&message, span));
        }
        Ok(())
    }

    /// `open` holds the macros being expanded, which stand for themselves.
    fn expand(
        &mut self,
        tokens: &[Token],
        open: &mut Vec<Rc<str>>,
        output: &mut Vec<Token>,
    ) -> Result<(), Diagnostic> {
        let mut at = 0;
        while let Some(token) = tokens.get(at) {
            at += 1;
            let found = self
                .macros
                .get(&token.text)
                .filter(|_| !open.contains(&token.text));
            let Some(definition) = found.cloned() else {
                output.push(token.clone());
                continue;
            };
            let mut arguments = Vec::new();
            if definition.parameters.is_some() {
                let called = tokens.get(at).is_some_and(|next| next.is("("));
                let Some(close) = called.then(|| token::closing(tokens, at)).flatten() else {
                    self.spend(usize::from(called) * (tokens.len() - at), &token.span)?;
                    output.push(token.clone());
                    continue;
                };
                arguments = split_at_commas(&tokens[at + 1..close]);
                at = close + 1;
            }
            if open.len() >= DEEPEST_MACRO {
                return Err(too_much("macros use one another too deeply", &token.span));
            }
            let mut body = self.substitute(&definition, &arguments, token, open)?;
            if let Some(first) = body.first_mut() {
                first.comments = token.comments.clone();
            }
            open.push(token.text.clone());
            self.expand(&body, open, output)?;
            open.pop();
        }
        Ok(())
    }

    fn substitute(
        &mut self,
        definition: &Macro,
        arguments: &[&[Token]],
        used: &Token,
        open: &mut Vec<Rc<str>>,
    ) -> Result<Vec<Token>, Diagnostic> {
        let argument = |token: &Token| {
            let position = definition
                .parameters
                .as_ref()?
                .iter()
                .position(|name| *name == token.text)?;
            Some(arguments.get(position).copied().unwrap_or_default())
        };
        let spelling = |token: &Token| match argument(token) {
            Some(tokens) => tokens.iter().map(|token| &*token.text).collect(),
            None => token.text.to_string(),
        };
        let mut result: Vec<Token> = Vec::new();
        let mut body = definition.body.iter().peekable();
        while let Some(token) = body.next() {
            let before = result.len();
            if let Some(next) = body.next_if(|_| token.is("#")) {
                result.push(used.respelt(&format!("{:?}", spelling(next))));
            } else if let Some(next) = body.next_if(|_| token.is("##")) {
                let left = result
                    .pop()
                    .map_or_else(String::new, |left| left.text.to_string());
                let joined = left + &spelling(next);
                self.spend(joined.len(), &used.span)?;
                result.extend((!joined.is_empty()).then(|| used.respelt(&joined)));
            } else if let Some(tokens) = argument(token) {
                open.push("".into());
                self.expand(tokens, open, &mut result)?;
                open.pop();
            } else {
                result.push(used.respelt(&token.text));
            }
            self.spend(result.len().saturating_sub(before) + 1, &used.span)?;
        }
        Ok(result)
    }
}

fn split_at_commas(tokens: &[Token]) -> Vec<&[Token]> {
    let mut depth = 0;
    let parts = tokens.split(|token| {
        depth += i32::from(token.is("(")) - i32::from(token.is(")"));
        depth == 0 && token.is(",")
    });
    parts.collect()
}

fn too_much(message: &str, span: &Span) -> Diagnostic {
    Diagnostic::error("admb_too_large", message)
        .at(span, "")
        .help("look for a macro or a file that leads back to itself")
}

/// The value of a condition, in which a name that is not a macro is 0.
fn constant(expression: &Expression) -> Option<i64> {
    Some(match &expression.kind {
        ExpressionKind::Integer(value) => *value,
        ExpressionKind::Name(_) => 0,
        ExpressionKind::Unary(Unary::Not, operand) => i64::from(constant(operand)? == 0),
        ExpressionKind::Unary(Unary::Negate, operand) => constant(operand)?.checked_neg()?,
        ExpressionKind::Binary(operator, left, right) => {
            let (left, right) = (constant(left)?, constant(right)?);
            match operator {
                Binary::Add => left.checked_add(right)?,
                Binary::Subtract => left.checked_sub(right)?,
                Binary::Multiply => left.checked_mul(right)?,
                Binary::Divide => left.checked_div(right)?,
                Binary::Equal => i64::from(left == right),
                Binary::NotEqual => i64::from(left != right),
                Binary::Less => i64::from(left < right),
                Binary::LessOrEqual => i64::from(left <= right),
                Binary::Greater => i64::from(left > right),
                Binary::GreaterOrEqual => i64::from(left >= right),
                Binary::And => i64::from(left != 0 && right != 0),
                Binary::Or => i64::from(left != 0 || right != 0),
                _ => return None,
            }
        }
        _ => return None,
    })
}
