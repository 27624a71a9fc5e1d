//! Builds expressions, with the precedence of C++.

use std::iter::Peekable;

use pest::iterators::Pairs;

use super::declaration::known_type;
use super::parser::{Builder, Pair, Rule, join, name, next};
use super::{Binary, Expression, ExpressionKind, Type, Unary};
use crate::diagnostic::Span;

type Parts<'a> = Peekable<Pairs<'a, Rule>>;

/// Assignment and `?:`, which group to the right.
const LOOSEST: u8 = 0;

fn binary(symbol: &str) -> Option<(Binary, u8)> {
    Some(match symbol {
        "*" => (Binary::Multiply, 10),
        "/" => (Binary::Divide, 10),
        "%" => (Binary::Remainder, 10),
        "+" => (Binary::Add, 9),
        "-" => (Binary::Subtract, 9),
        "<<" => (Binary::ShiftLeft, 8),
        ">>" => (Binary::ShiftRight, 8),
        "<" => (Binary::Less, 7),
        "<=" => (Binary::LessOrEqual, 7),
        ">" => (Binary::Greater, 7),
        ">=" => (Binary::GreaterOrEqual, 7),
        "==" => (Binary::Equal, 6),
        "!=" => (Binary::NotEqual, 6),
        "&" => (Binary::BitAnd, 5),
        "^" => (Binary::BitXor, 4),
        "|" => (Binary::BitOr, 3),
        "&&" => (Binary::And, 2),
        "||" => (Binary::Or, 1),
        _ => return None,
    })
}

impl Builder<'_> {
    /// From an `expression` or a `value`.
    pub fn expression(&self, pair: Pair) -> Expression {
        let is_list = pair.as_rule() == Rule::expression;
        let mut parts = pair.into_inner();
        if !is_list {
            return self.operations(&mut parts.peekable(), LOOSEST);
        }
        let first = self.expression(next(&mut parts));
        parts.fold(first, |left, right| {
            let right = self.expression(right);
            let span = join(&left.span, &right.span);
            ExpressionKind::Binary(Binary::Comma, left.into(), right.into()).at(span)
        })
    }

    pub fn arguments(&self, pair: Pair) -> Vec<Expression> {
        pair.into_inner()
            .map(|value| self.expression(value))
            .collect()
    }

    fn operations(&self, parts: &mut Parts, loosest: u8) -> Expression {
        let mut left = self.operand(parts);
        let strength = |pair: &Pair| {
            binary(pair.as_str().trim_end()).map_or(LOOSEST, |(_, strength)| strength)
        };
        while let Some(infix) = parts.next_if(|infix| strength(infix) >= loosest) {
            let symbol = infix.as_str().trim_end();
            let right = self.operations(
                parts,
                binary(symbol).map_or(LOOSEST, |(_, strength)| strength + 1),
            );
            let span = join(&left.span, &right.span);
            let (first, right) = (Box::new(left), Box::new(right));
            let kind = if infix.as_rule() == Rule::choice {
                let middle = self.expression(next(&mut infix.into_inner()));
                ExpressionKind::Conditional(first, middle.into(), right)
            } else if let Some((operator, _)) = binary(symbol) {
                ExpressionKind::Binary(operator, first, right)
            } else {
                let operator = binary(&symbol[..symbol.len() - 1]);
                ExpressionKind::Assign(operator.map(|(operator, _)| operator), first, right)
            };
            left = Expression { kind, span };
        }
        left
    }

    fn operand(&self, parts: &mut Parts) -> Expression {
        let first = parts.next().expect("the grammar requires an operand");
        let start = self.span(&first);
        if matches!(first.as_rule(), Rule::prefix | Rule::cast) {
            let operand = Box::new(self.operand(parts));
            let span = join(&start, &operand.span);
            let operator = match first.as_str() {
                "- " => Unary::Negate,
                "+ " => Unary::Plus,
                "! " => Unary::Not,
                "~ " => Unary::Complement,
                "++ " => Unary::PreIncrement,
                "-- " => Unary::PreDecrement,
                "* " => Unary::Dereference,
                "& " => Unary::Address,
                _ => {
                    let mut parts = first.into_inner();
                    let of = self.type_of(&next(&mut parts), parts.next().as_ref());
                    return ExpressionKind::Cast(of, operand).at(span);
                }
            };
            return ExpressionKind::Unary(operator, operand).at(span);
        }
        let mut result = self.primary(first, start.clone());
        let postfixes = [Rule::arguments, Rule::subscript, Rule::member, Rule::step];
        while let Some(postfix) = parts.next_if(|pair| postfixes.contains(&pair.as_rule())) {
            let span = join(&start, &self.span(&postfix));
            result = self.postfix(result, postfix).at(span);
        }
        result
    }

    fn postfix(&self, mut object: Expression, pair: Pair) -> ExpressionKind {
        match pair.as_rule() {
            Rule::arguments => {
                let arguments = self.arguments(pair);
                match object.name().and_then(known_type) {
                    Some(of) => construction(of, arguments),
                    None => ExpressionKind::Call(object.into(), arguments),
                }
            }
            Rule::subscript => {
                let index = self.expression(next(&mut pair.into_inner()));
                ExpressionKind::Index(object.into(), index.into())
            }
            Rule::member => {
                if pair.as_str().starts_with("->") {
                    let span = object.span.clone();
                    object = ExpressionKind::Unary(Unary::Dereference, object.into()).at(span);
                }
                let mut parts = pair.into_inner();
                let (object, name) = (Box::new(object), name(&next(&mut parts)));
                match parts.next().map(|arguments| self.arguments(arguments)) {
                    Some(arguments) => ExpressionKind::Method {
                        object,
                        name,
                        arguments,
                    },
                    None => ExpressionKind::Field(object, name),
                }
            }
            _ if pair.as_str() == "++ " => {
                ExpressionKind::Unary(Unary::PostIncrement, object.into())
            }
            _ => ExpressionKind::Unary(Unary::PostDecrement, object.into()),
        }
    }

    fn primary(&self, pair: Pair, span: Span) -> Expression {
        let spelling = pair.as_str().trim_end();
        let kind = match pair.as_rule() {
            Rule::name => ExpressionKind::Name(name(&pair)),
            Rule::integer => integer(spelling),
            Rule::real => real(spelling),
            Rule::character => {
                ExpressionKind::Integer(unquote(spelling).chars().next().map_or(0, |c| c as i64))
            }
            Rule::text => ExpressionKind::Text(
                pair.into_inner()
                    .map(|part| unquote(part.as_str().trim_end()))
                    .collect(),
            ),
            Rule::conversion | Rule::new_object => {
                let pointer = pair.as_rule() == Rule::new_object;
                let mut parts = pair.into_inner();
                let of = self.type_of(&next(&mut parts), None);
                let arguments = parts
                    .last()
                    .map(|list| self.arguments(list))
                    .unwrap_or_default();
                construction(Type { pointer, ..of }, arguments)
            }
            _ => self.expression(pair).kind,
        };
        Expression { kind, span }
    }
}

fn construction(of: Type, mut arguments: Vec<Expression>) -> ExpressionKind {
    if arguments.len() == 1 && !of.pointer {
        ExpressionKind::Cast(of, arguments.remove(0).into())
    } else {
        ExpressionKind::Construct(of, arguments)
    }
}

fn integer(spelling: &str) -> ExpressionKind {
    let digits = spelling.trim_end_matches(['u', 'U', 'l', 'L']);
    let value = match digits.strip_prefix("0x") {
        Some(digits) => i64::from_str_radix(digits, 16),
        None if digits.starts_with('0') => i64::from_str_radix(digits, 8),
        None => digits.parse(),
    };
    value.map_or_else(|_| real(digits), ExpressionKind::Integer)
}

fn real(spelling: &str) -> ExpressionKind {
    let value: f64 = spelling
        .trim_end_matches(['f', 'F', 'l', 'L'])
        .parse()
        .unwrap_or(f64::INFINITY);
    let single = spelling.ends_with(['f', 'F']);
    ExpressionKind::Real(if single {
        f64::from(value as f32)
    } else {
        value
    })
}

fn unquote(quoted: &str) -> String {
    let mut text = String::new();
    let mut characters = quoted[1..quoted.len() - 1].chars();
    while let Some(character) = characters.next() {
        match (character == '\\').then(|| characters.next()) {
            None => text.push(character),
            Some(Some('n')) => text.push('\n'),
            Some(Some('t')) => text.push('\t'),
            Some(Some('r')) => text.push('\r'),
            Some(Some('0')) => text.push('\0'),
            Some(Some('\n') | None) => {}
            Some(Some(other)) => text.push(other),
        }
    }
    text
}
