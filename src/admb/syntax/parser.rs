//! From preprocessed tokens, through the grammar, to statements and functions.

use std::cell::RefCell;
use std::sync::Arc;

use pest::Parser;
use pest::iterators::Pairs;

use super::declaration::{declaration, known_type};
use super::token::Token;
use super::{
    Case, Comments, DeclarationKind, Element, Expression, ExpressionKind, Function, FunctionKind,
    Initialiser, Local, Loop, Parameter, Statement, StatementKind, Type,
};
use crate::diagnostic::{Diagnostic, Span};

#[derive(pest_derive::Parser)]
#[grammar = "../grammar/admb.pest"]
struct Grammar;

pub type Pair<'a> = pest::iterators::Pair<'a, Rule>;

const DEEPEST_BRACKETS: usize = 100;
/// Operators and `else if`s in one statement: each is a level of the tree.
const LONGEST_CHAIN: usize = 2000;

pub fn body(tokens: &[Token], differentiable: bool) -> Result<Vec<Statement>, Diagnostic> {
    let builder = Builder::new(tokens, differentiable)?;
    Ok(match builder.parse(Rule::body) {
        Some(pairs) => builder.statements(pairs),
        None => vec![builder.unbalanced()],
    })
}

pub fn source_file(tokens: &[Token]) -> Result<(Vec<Statement>, Vec<Function>), Diagnostic> {
    let builder = Builder::new(tokens, false)?;
    let Some(pairs) = builder.parse(Rule::source_file) else {
        return Ok((vec![builder.unbalanced()], Vec::new()));
    };
    let (functions, statements): (Vec<_>, Vec<_>) =
        pairs.partition(|pair| pair.as_rule() == Rule::function);
    let functions = functions.into_iter().map(|pair| builder.function(pair));
    Ok((
        builder.statements(statements.into_iter()),
        functions.collect(),
    ))
}

pub fn expression(tokens: &[Token]) -> Result<Option<Expression>, Diagnostic> {
    let builder = Builder::new(tokens, false)?;
    let pair = builder
        .parse(Rule::one_expression)
        .and_then(|mut pairs| pairs.next());
    Ok(pair.map(|pair| builder.expression(pair)))
}

pub struct Builder<'a> {
    tokens: &'a [Token],
    text: String,
    /// Where each token starts in `text`.
    starts: Vec<usize>,
    /// Whether declarations are those of the parameter section.
    differentiable: bool,
    /// The type parameters of the C++ template being read.
    generics: RefCell<Vec<String>>,
}

/// The next child, where the grammar guarantees one.
pub fn next<'a>(pairs: &mut Pairs<'a, Rule>) -> Pair<'a> {
    pairs.next().expect("the grammar requires this part")
}

pub fn next_if<'a>(pairs: &mut Pairs<'a, Rule>, rule: Rule) -> Option<Pair<'a>> {
    pairs
        .peek()
        .filter(|pair| pair.as_rule() == rule)
        .and_then(|_| pairs.next())
}

pub fn name(pair: &Pair) -> String {
    let name = pair.as_str().replace(' ', "");
    let prefixes = ["::", "std::", "model_parameters::", "model_data::"];
    prefixes
        .iter()
        .fold(&*name, |name, prefix| name.trim_start_matches(prefix))
        .to_owned()
}

fn check_nesting(tokens: &[Token]) -> Result<(), Diagnostic> {
    let (mut outer, mut chain) = (Vec::new(), 0);
    for (at, token) in tokens.iter().enumerate() {
        let ends = !tokens.get(at + 1).is_some_and(|next| next.is("else"));
        match &*token.text {
            "(" | "[" | "{" => {
                chain += 1;
                outer.push((chain, token.is("{")));
            }
            ")" | "]" | "}" => chain = outer.pop().map_or(0, |(chain, _)| chain),
            "," => chain += usize::from(outer.last().is_none_or(|(_, braces)| !braces)),
            "if" | "for" | "while" | "do" | "switch" => chain += 1,
            ";" => {}
            text => {
                chain += usize::from(!text.starts_with(|c: char| c.is_alphanumeric() || c == '"'))
            }
        }
        if ends
            && (token.is(";")
                || token.is("}")
                || token.is(",")
                    && outer.last().is_some_and(|(_, braces)| *braces)
                    && tokens[at - 1].text.ends_with(|c: char| c.is_ascii_digit()))
        {
            chain = outer.last().map_or(0, |(chain, _)| *chain);
        }
        if outer.len() > DEEPEST_BRACKETS || chain > LONGEST_CHAIN {
            let message = format!(
                "this code nests more than {DEEPEST_BRACKETS} brackets or chains more than {LONGEST_CHAIN} operations"
            );
            return Err(Diagnostic::error("admb_too_large", message)
                .at(&token.span, "")
                .help("split it into several statements"));
        }
    }
    Ok(())
}

impl<'a> Builder<'a> {
    fn new(tokens: &'a [Token], differentiable: bool) -> Result<Self, Diagnostic> {
        check_nesting(tokens)?;
        let (mut text, mut starts) = (String::new(), Vec::new());
        for token in tokens {
            starts.push(text.len());
            text.push_str(&token.text);
            text.push(' ');
        }
        Ok(Self {
            tokens,
            text,
            starts,
            differentiable,
            generics: RefCell::default(),
        })
    }

    fn parse(&self, rule: Rule) -> Option<Pairs<'_, Rule>> {
        self.first_unbalanced().is_none().then_some(())?;
        Some(Grammar::parse(rule, &self.text).ok()?.next()?.into_inner())
    }

    fn first_unbalanced(&self) -> Option<&Token> {
        let mut open = Vec::new();
        for token in self.tokens {
            let opener = match &*token.text {
                "(" | "[" | "{" => {
                    open.push(token);
                    continue;
                }
                ")" => "(",
                "]" => "[",
                "}" => "{",
                _ => continue,
            };
            match open.pop() {
                Some(last) if last.is(opener) => {}
                last => return Some(last.unwrap_or(token)),
            }
        }
        open.pop()
    }

    /// All the text as one statement, placed at the bracket that has no partner.
    fn unbalanced(&self) -> Statement {
        Statement {
            kind: unsupported(self.tokens),
            comments: Comments::default(),
            span: self
                .first_unbalanced()
                .unwrap_or(&self.tokens[0])
                .span
                .clone(),
        }
    }

    /// The tokens of a pair; for an empty one, the token before it.
    fn tokens_of(&self, pair: &Pair) -> &[Token] {
        let span = pair.as_span();
        let end = self
            .starts
            .partition_point(|start| *start < span.end())
            .max(1);
        let start = self.starts.partition_point(|start| *start < span.start());
        &self.tokens[start.min(end - 1)..end]
    }

    pub fn span(&self, pair: &Pair) -> Span {
        let tokens = self.tokens_of(pair);
        join(&tokens[0].span, &tokens[tokens.len() - 1].span)
    }

    fn comments(&self, pair: &Pair) -> Comments {
        self.tokens_of(pair)[0].comments()
    }

    fn statements<'p>(&self, pairs: impl Iterator<Item = Pair<'p>>) -> Vec<Statement> {
        let silent = [Rule::EOI, Rule::empty, Rule::ignored, Rule::prototype];
        let pairs = pairs.filter(|pair| !silent.contains(&pair.as_rule()));
        pairs.map(|pair| self.statement(pair)).collect()
    }

    fn statement(&self, pair: Pair) -> Statement {
        let kind = self.statement_kind(pair.clone());
        Statement {
            kind: kind.unwrap_or_else(|| unsupported(self.tokens_of(&pair))),
            comments: self.comments(&pair),
            span: self.span(&pair),
        }
    }

    fn statement_kind(&self, pair: Pair) -> Option<StatementKind> {
        let mut parts = pair.clone().into_inner();
        let condition =
            |parts: &mut Pairs<Rule>| Some(self.expression(next_if(parts, Rule::expression)?));
        let branch = |parts: &mut Pairs<Rule>| Some(Box::new(self.statement(parts.next()?)));
        Some(match pair.as_rule() {
            Rule::block | Rule::empty => StatementKind::Block(self.statements(parts)),
            Rule::ignored | Rule::prototype => StatementKind::Block(Vec::new()),
            Rule::evaluation => StatementKind::Expression(condition(&mut parts)?),
            Rule::locals => self.locals(parts)?,
            Rule::allocation => self.allocation(&pair),
            Rule::if_else => StatementKind::If {
                condition: condition(&mut parts)?,
                then: branch(&mut parts)?,
                otherwise: branch(&mut parts),
            },
            Rule::for_loop => {
                let mut heading = next_if(&mut parts, Rule::for_heading)?.into_inner();
                let start = Some(next(&mut heading)).filter(|start| start.as_rule() != Rule::empty);
                let start = start.map(|start| Box::new(self.statement(start)));
                let repeated = Loop {
                    condition: condition(&mut next(&mut heading).into_inner()),
                    step: condition(&mut next(&mut heading).into_inner()),
                    body: branch(&mut parts)?,
                };
                StatementKind::For(start, repeated)
            }
            Rule::while_loop => StatementKind::While(Loop {
                condition: Some(condition(&mut parts)?),
                step: None,
                body: branch(&mut parts)?,
            }),
            Rule::do_while => StatementKind::DoWhile(Loop {
                body: branch(&mut parts)?,
                condition: Some(condition(&mut parts)?),
                step: None,
            }),
            Rule::switch => StatementKind::Switch {
                value: condition(&mut parts)?,
                cases: self.cases(next_if(&mut parts, Rule::block)?),
            },
            Rule::break_out => StatementKind::Break,
            Rule::continue_on => StatementKind::Continue,
            Rule::return_value => StatementKind::Return(condition(&mut parts)),
            _ => return None,
        })
    }

    fn cases(&self, block: Pair) -> Vec<Case> {
        let mut cases: Vec<Case> = Vec::new();
        for pair in block.into_inner() {
            if matches!(pair.as_rule(), Rule::case_label | Rule::default_label) {
                let label = pair.into_inner().next().map(|label| self.expression(label));
                cases.push(Case {
                    label,
                    body: Vec::new(),
                });
            } else if let Some(case) = cases.last_mut() {
                case.body.extend(self.statements(std::iter::once(pair)));
            }
        }
        cases
    }

    fn allocation(&self, pair: &Pair) -> StatementKind {
        let mut parts = pair.clone().into_inner();
        let class = next_if(&mut parts, Rule::class_marker).is_some();
        let (keyword, declared) = (name(&next(&mut parts)), name(&next(&mut parts)));
        let arguments = match parts.next() {
            Some(arguments) if arguments.as_rule() == Rule::arguments => {
                Some(self.arguments(arguments))
            }
            Some(_) => None,
            None => Some(Vec::new()),
        };
        let span = self.span(pair);
        let mut result = declaration(
            &keyword,
            &declared,
            arguments.clone(),
            self.differentiable,
            span,
        );
        result.comments = self.comments(pair);
        if let (true, Some(arguments)) = (class, arguments) {
            result.kind = DeclarationKind::Class;
            result.of = known_type(&keyword).unwrap_or(Type::new(Element::Class(keyword), 0));
            result.arguments = arguments;
        }
        StatementKind::Allocate(Box::new(result))
    }

    fn locals(&self, mut parts: Pairs<Rule>) -> Option<StatementKind> {
        let type_name = next(&mut parts);
        let specifiers = type_name.clone().into_inner();
        let is_static = specifiers
            .into_iter()
            .any(|word| word.as_str() == "static ");
        let mut locals = Vec::new();
        for local in parts {
            let span = self.span(&local);
            let mut parts = local.into_inner();
            let mut of = self.type_of(&type_name, Some(&next(&mut parts)));
            let name = name(&next(&mut parts));
            let sizes: Vec<_> =
                std::iter::from_fn(|| next_if(&mut parts, Rule::array_size)).collect();
            let given = parts.next();
            let is_text = !sizes.is_empty()
                && type_name.as_str().contains("char ")
                && of.element != Element::Text;
            if is_text {
                of = Type::new(Element::Text, sizes.len() - 1);
            }
            let initialiser = match given {
                given if sizes.len() > usize::from(is_text) => {
                    of.rank += sizes.len() * usize::from(!is_text);
                    self.c_array(&sizes[..sizes.len() - usize::from(is_text)], given, &span)?
                }
                None => Initialiser::None,
                Some(list) if list.as_rule() == Rule::value_list => return None,
                Some(value) if value.as_rule() == Rule::value => {
                    Initialiser::Value(self.expression(value))
                }
                Some(arguments) => {
                    let arguments = self.arguments(arguments);
                    let is_type =
                        |argument: &Expression| argument.name().and_then(known_type).is_some();
                    if arguments.iter().all(is_type) {
                        continue; // A function's prototype.
                    }
                    Initialiser::Arguments(arguments)
                }
            };
            locals.push(Local {
                name,
                of,
                is_static,
                initialiser,
                span,
            });
        }
        Some(StatementKind::Declare(locals))
    }

    fn c_array(&self, sizes: &[Pair], given: Option<Pair>, span: &Span) -> Option<Initialiser> {
        let mut values = Vec::new();
        let mut lists = Vec::from_iter(given.map(|list| list.into_inner()));
        let outer_count = lists.first().map_or(0, |list| list.len());
        while let Some(list) = lists.last_mut() {
            match list.next() {
                Some(inner) if inner.as_rule() == Rule::value_list => {
                    lists.push(inner.into_inner())
                }
                Some(value) if value.as_rule() == Rule::value => {
                    values.push(self.expression(value))
                }
                Some(_) => return None,
                None => drop(lists.pop()),
            }
        }
        let size = |size: &Pair| match size.clone().into_inner().next() {
            Some(size) => self.expression(size),
            None => ExpressionKind::Integer(outer_count as i64).at(span.clone()),
        };
        Some(Initialiser::CArray {
            sizes: sizes.iter().map(size).collect(),
            values,
        })
    }

    pub fn type_of(&self, type_name: &Pair, indirection: Option<&Pair>) -> Type {
        let words = type_name.clone().into_inner();
        let (specifiers, words): (Vec<_>, Vec<_>) =
            words.partition(|word| word.as_rule() == Rule::specifier);
        let main = words
            .iter()
            .rfind(|word| word.as_rule() != Rule::type_arguments)
            .map(name)
            .unwrap_or_default();
        let marks = indirection.map_or("", Pair::as_str);
        let mut stars = marks.matches('*').count();
        let mut of = if self.generics.borrow().contains(&main) {
            Type::new(Element::Inferred, 0)
        } else if main == "char" && stars > 0 {
            stars -= 1;
            Type::new(Element::Text, 0)
        } else {
            known_type(&main).unwrap_or(Type::new(Element::Class(main), 0))
        };
        of.constant = specifiers
            .iter()
            .any(|word| word.as_str().starts_with("const"))
            || marks.starts_with("const");
        of.reference |= marks.contains('&');
        of.pointer = stars > 0;
        of
    }

    fn function(&self, pair: Pair) -> Function {
        let mut parts = pair.clone().into_inner();
        let generics = next_if(&mut parts, Rule::generics)
            .into_iter()
            .flat_map(Pair::into_inner);
        self.generics
            .replace(generics.map(|generic| name(&generic)).collect());
        let returns = self.type_of(&next(&mut parts), Some(&next(&mut parts)));
        let (named, parameters) = (next(&mut parts), next(&mut parts));
        let member = named.as_str().starts_with("model_");
        let function = Function {
            kind: if member && named.as_str().contains("::") {
                FunctionKind::Member
            } else {
                FunctionKind::Free
            },
            name: name(&named),
            returns,
            span: join(&self.span(&named), &self.span(&parameters)),
            parameters: parameters
                .into_inner()
                .map(|pair| self.parameter(pair))
                .collect(),
            body: self.statements(next(&mut parts).into_inner()),
            comments: self.comments(&pair),
        };
        self.generics.take();
        function
    }

    fn parameter(&self, pair: Pair) -> Parameter {
        let mut parts = pair.into_inner();
        let mut of = self.type_of(&next(&mut parts), Some(&next(&mut parts)));
        let name = next_if(&mut parts, Rule::name)
            .as_ref()
            .map(name)
            .unwrap_or_default();
        of.rank += std::iter::from_fn(|| next_if(&mut parts, Rule::array_size)).count();
        let default = parts.next().map(|value| self.expression(value));
        Parameter { name, of, default }
    }
}

fn unsupported(tokens: &[Token]) -> StatementKind {
    let names = tokens.iter().filter(|token| token.is_name());
    StatementKind::Unsupported {
        names: names.map(|token| token.text.to_string()).collect(),
    }
}

/// Both spans, or the first alone where a macro or an included file has put them out of order.
pub fn join(first: &Span, last: &Span) -> Span {
    if Arc::ptr_eq(&first.source, &last.source) && first.start <= last.start {
        first.to(last)
    } else {
        first.clone()
    }
}
