//! Writes steps and terms as the text of a spec.

use rustc_hash::FxHashMap;

use super::text::{Names, Text, number, numbered};
use super::{Head, Id, Kind, Step, Term};
use crate::syntax::BinaryOp;

const COUNTERS: [&str; 6] = ["i", "j", "k", "l", "m", "n"];
const ATOM: u8 = u8::MAX;

pub struct Printer<'a> {
    /// For each id, the name that it gets if that is free.
    wanted: &'a [String],
    names: FxHashMap<Id, String>,
    pub scope: Names,
    pub text: &'a mut Text,
}

impl<'a> Printer<'a> {
    pub fn new(wanted: &'a [String], text: &'a mut Text) -> Self {
        Self {
            wanted,
            names: FxHashMap::default(),
            scope: Names::default(),
            text,
        }
    }

    /// The name of a variable, which is chosen the first time.
    pub fn declare(&mut self, id: Id) -> String {
        let known = self.names.get(&id).cloned();
        known.unwrap_or_else(|| self.introduce(id))
    }

    fn introduce(&mut self, id: Id) -> String {
        let wanted = self.wanted.get(id).filter(|name| !name.is_empty());
        let wanted = wanted.map_or(COUNTERS[0], String::as_str);
        let others = COUNTERS.into_iter().filter(|_| COUNTERS.contains(&wanted));
        let usual = [wanted].into_iter().chain(others).map(str::to_owned);
        let name = self.scope.take_first(usual.chain(numbered(wanted)));
        self.names.insert(id, name.clone());
        name
    }

    /// `[i in year] = value`. A binder whose name is not used is written as its set.
    pub fn definition(&mut self, binders: &[Term], value: &Term) -> String {
        let outer = self.scope.mark();
        let used = |id: Id| binders.iter().chain([value]).any(|term| term.mentions(id));
        let binder = |binder: &Term| match (&binder.head, &binder.parts[..]) {
            (Head::Binder(id), [set]) if !used(*id) => self.term(set, 0),
            _ => self.term(binder, 0),
        };
        let mut heading: Vec<_> = binders.iter().map(binder).collect();
        // A bare dimension binds its own name, which it can do only once.
        for at in 1..heading.len() {
            if heading[..at].contains(&heading[at]) {
                heading[at] = self.term(&binders[at], 0);
            }
        }
        let text = format!("{} = {}", bracketed(heading), self.term(value, 0));
        self.scope.release(outer);
        text
    }

    pub fn block(&mut self, steps: &[Step]) {
        let outer = self.scope.mark();
        self.text.depth += 1;
        steps.iter().for_each(|step| self.step(step, ""));
        self.text.depth -= 1;
        self.scope.release(outer);
    }

    fn step(&mut self, step: &Step, opening: &str) {
        let (outer, span) = (self.scope.mark(), &step.span);
        let line = self.line(&step.kind, &step.terms);
        let [body, rest @ ..] = &step.blocks[..] else {
            return self.text.commented(line.trim_end(), &step.comments, span);
        };
        let heading = format!("{opening}{line} {{");
        self.text.commented(&heading, &step.comments, span);
        self.block(body);
        self.scope.release(outer);
        match rest.first().map_or(&[][..], Vec::as_slice) {
            [] => {}
            [only] if only.kind == Kind::If && only.comments.above.is_empty() => {
                return self.step(only, "} else ");
            }
            otherwise => {
                self.text.line("} else {", Some(span));
                self.block(otherwise);
            }
        }
        self.text.line("}", Some(span));
    }

    /// A step without its blocks.
    fn line(&mut self, kind: &Kind, terms: &[Term]) -> String {
        let (keyword, between) = match (kind, terms) {
            (Kind::Declare(id), [binders @ .., value]) => {
                let definition = self.definition(binders, value);
                return format!("var {}{definition}", self.declare(*id));
            }
            (Kind::Alias(id), [view]) => {
                let view = self.term(view, 0);
                return format!("alias {} = {view}", self.declare(*id));
            }
            (Kind::Fail(message), _) => return format!("fail \"{message}\""),
            (Kind::Assign(Some(operator)), _) => ("", &*format!(" {}= ", operator.symbol())),
            (Kind::Assign(None), _) => ("", " = "),
            (Kind::Repoint, _) => ("alias ", " := "),
            (Kind::While, _) => ("while ", " limit "),
            (Kind::For, _) => ("for ", ""),
            (Kind::If, _) => ("if ", ""),
            (Kind::Break, _) => ("break", ""),
            (Kind::Continue, _) => ("continue", ""),
            (Kind::Return, _) => ("return ", ""),
            _ => ("", ""),
        };
        format!("{keyword}{}", self.list(terms, between))
    }

    fn list(&mut self, terms: &[Term], between: &str) -> String {
        let items: Vec<_> = terms.iter().map(|term| self.term(term, 0)).collect();
        items.join(between)
    }

    /// In brackets if it binds less tightly than `needed`.
    fn term(&mut self, term: &Term, needed: u8) -> String {
        let strength = match term.head {
            Head::Number(value) if value < 0.0 => BinaryOp::NEGATION,
            Head::Negate => BinaryOp::NEGATION,
            Head::Not => BinaryOp::NOT,
            Head::Binary(operator) => operator.precedence(),
            Head::If => 0,
            _ => ATOM,
        };
        let text = match (&term.head, &term.parts[..]) {
            (Head::Number(value), _) => number(*value),
            (Head::Name(name), _) => name.clone(),
            (Head::Variable(id), _) => {
                let name = self.names.get(id).or(self.wanted.get(*id));
                name.cloned().unwrap_or_default()
            }
            (Head::All, _) => ":".into(),
            (Head::Negate, [inner]) => format!("-{}", self.term(inner, strength + 1)),
            (Head::Not, [inner]) => format!("not {}", self.term(inner, ATOM)),
            (Head::Binary(operator), [left, right]) => {
                let chains = *operator != BinaryOp::Power && strength != BinaryOp::COMPARISON;
                let left = self.term(left, strength + u8::from(!chains));
                let (symbol, right) = (operator.symbol(), self.term(right, strength + 1));
                match operator {
                    BinaryOp::Power | BinaryOp::Range => format!("{left}{symbol}{right}"),
                    _ => format!("{left} {symbol} {right}"),
                }
            }
            (Head::If, [condition, then, otherwise]) => {
                let (condition, then) = (self.term(condition, 1), self.term(then, 1));
                let otherwise = self.term(otherwise, 0);
                format!("if {condition} then {then} else {otherwise}")
            }
            (Head::Index, [array, subscripts @ ..]) => {
                let array = self.term(array, ATOM);
                format!("{array}[{}]", self.list(subscripts, ", "))
            }
            (Head::Call(name), arguments) => format!("{name}({})", self.list(arguments, ", ")),
            (Head::Over(name), [binders @ .., body]) => {
                let (outer, names) = (self.scope.mark(), self.names.clone());
                let inside = format!("{}: {}", self.list(binders, ", "), self.term(body, 0));
                self.scope.release(outer);
                self.names = names;
                match name {
                    Some(name) => format!("{name}({inside})"),
                    None => format!("[{inside}]"),
                }
            }
            (Head::Binder(id), [set, filter @ ..]) => {
                let set = self.term(set, BinaryOp::COMPARISON + 1);
                let binder = format!("{} in {set}", self.introduce(*id));
                match filter {
                    [] => binder,
                    [filter, ..] => format!("{binder} where {}", self.term(filter, 1)),
                }
            }
            (Head::Brackets, [inner]) => format!("({})", self.term(inner, 0)),
            (Head::List, items) => format!("[{}]", self.list(items, ", ")),
            (head, _) => unreachable!("{head:?} is resolved before printing"),
        };
        match strength < needed {
            true => format!("({text})"),
            false => text,
        }
    }
}

/// `[a, b]`, or nothing if there are none.
pub fn bracketed(items: impl IntoIterator<Item = String>) -> String {
    match &Vec::from_iter(items)[..] {
        [] => String::new(),
        items => format!("[{}]", items.join(", ")),
    }
}
