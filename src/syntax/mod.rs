//! From the text of a spec to its syntax tree.
//!
//! `declaration`, `procedure` and `expression` turn what the grammar matched into the `tree`.
//! `mistakes` explains text that does not match, and `format` lays out text that does.

mod comments;
mod declaration;
mod expression;
mod format;
mod mistakes;
mod procedure;
mod tree;

use std::sync::Arc;

use pest::Parser as _;
use pest::iterators::{Pair, Pairs};

pub use comments::description;
pub use format::format;
pub use tree::*;

use crate::diagnostic::{Diagnostic, Diagnostics, Source, Span};

#[derive(pest_derive::Parser)]
#[grammar = "../grammar/redd.pest"]
struct Grammar;

/// How deeply brackets, blocks and `if`s may nest.
pub const DEEPEST_NESTING: usize = 200;
/// How many operations may lie between the top of an expression and one of its leaves.
pub const DEEPEST_EXPRESSION: u32 = 2000;

/// Parses one file. Each expression takes its id from its place in `spans`, which it extends.
pub fn parse(source: &Arc<Source>, spans: &mut Vec<Span>) -> Result<Vec<Declaration>, Diagnostics> {
    mistakes::verify_nesting(source)?;
    let Ok(pairs) = Grammar::parse(Rule::spec, &source.text) else {
        return Err(mistakes::explain(source));
    };
    let mut reader = Reader {
        source,
        spans,
        errors: Vec::new(),
    };
    let declarations = pairs.filter(|pair| pair.as_rule() != Rule::EOI);
    let declarations = declarations.map(|pair| reader.declaration(pair)).collect();
    match reader.errors.is_empty() {
        true => Ok(declarations),
        false => Err(Diagnostics(reader.errors)),
    }
}

fn is_letter(character: char) -> bool {
    character.is_alphanumeric() || character == '_'
}

/// Turns pest's pairs into the tree.
struct Reader<'a> {
    source: &'a Arc<Source>,
    spans: &'a mut Vec<Span>,
    errors: Vec<Diagnostic>,
}

impl Reader<'_> {
    fn reject(&mut self, code: &'static str, span: &Span, message: &str, fix: &str) {
        let error = Diagnostic::error(code, message).at(span, "");
        self.errors.push(error.help(fix));
    }

    /// Without the space and comments that pest takes in while looking for an optional ending.
    fn span(&self, pair: &Pair<Rule>) -> Span {
        let span = pair.as_span();
        let last_part = pair.clone().into_inner().next_back();
        let from = last_part.map_or(span.end(), |last| self.span(&last).end);
        let end = from + comments::code_length(&self.source.text[from..span.end()]);
        Span::new(self.source, span.start()..end)
    }

    fn name(&self, pair: Pair<Rule>) -> Name {
        let span = pair.as_span();
        Name {
            text: pair.as_str().trim_matches('"').to_owned(),
            span: Span::new(self.source, span.start()..span.end()),
        }
    }
}

/// The parts of a pair, taken in order.
struct Parts<'a>(Pairs<'a, Rule>);

impl<'a> Parts<'a> {
    fn of(pair: Pair<'a, Rule>) -> Self {
        Self(pair.into_inner())
    }

    /// The next part, if it is of this rule.
    fn optional(&mut self, rule: Rule) -> Option<Pair<'a, Rule>> {
        self.0.peek().filter(|next| next.as_rule() == rule)?;
        self.0.next()
    }

    /// The next part of this rule, passing over keywords.
    fn required(&mut self, rule: Rule) -> Pair<'a, Rule> {
        self.0
            .find(|next| next.as_rule() == rule)
            .expect("the grammar requires this part")
    }

    fn any(&mut self) -> Pair<'a, Rule> {
        self.0.next().expect("the grammar requires this part")
    }
}
