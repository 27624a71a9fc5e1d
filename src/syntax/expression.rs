//! Expressions: precedence, and the forms that the grammar reads as ordinary arguments.

use std::iter::Peekable;

use pest::iterators::{Pair, Pairs};
use unicode_normalization::UnicodeNormalization;

use super::Role;
use super::{
    Argument, BinaryOp, Binder, DEEPEST_EXPRESSION, Expr, ExprKind, Name, Parts, Reader, Rule,
};
use crate::diagnostic::{Diagnostic, Span};

type Tokens<'a> = Peekable<Pairs<'a, Rule>>;

/// An argument, a list element or a binder, before it is known which.
struct Item {
    label: Option<Name>,
    value: Expr,
    filter: Option<Expr>,
}

impl Reader<'_> {
    pub(super) fn expression(&mut self, pair: Pair<Rule>) -> Expr {
        self.operation(&mut pair.into_inner().peekable(), 0, 0)
    }

    /// Precedence climbing: reads operators that bind at least as tightly as `weakest`.
    fn operation(&mut self, tokens: &mut Tokens, weakest: u8, depth: u32) -> Expr {
        let first = tokens.next().expect("the grammar requires an operand");
        if depth > DEEPEST_EXPRESSION {
            tokens.for_each(drop);
            return self.too_deep(self.span(&first));
        }
        let mut left = match first.as_rule() {
            Rule::prefix => self.prefixed(first, tokens, depth),
            _ => self.operand(first, tokens),
        };
        let mut compared = false;
        while let Some(op) = tokens
            .peek()
            .and_then(|next| BinaryOp::from_symbol(next.as_str()))
            && op.precedence() >= weakest
        {
            tokens.next();
            let tighter = op.precedence() + u8::from(op != BinaryOp::Power);
            let right = self.operation(tokens, tighter, depth + 1);
            let span = left.span.to(&right.span);
            let comparison = op.precedence() == BinaryOp::COMPARISON;
            if compared && comparison {
                let message = "comparisons cannot be chained";
                let fix = "join two comparisons with `and`: `a < b and b < c`";
                self.reject("chained_comparison", &span, message, fix);
            }
            compared = comparison;
            left = self.node(span, ExprKind::Binary(op, Box::new([left, right])));
        }
        left
    }

    fn prefixed(&mut self, sign: Pair<Rule>, tokens: &mut Tokens, depth: u32) -> Expr {
        let precedence = match sign.as_str() {
            "not" => BinaryOp::NOT,
            _ => BinaryOp::NEGATION,
        };
        let inner = self.operation(tokens, precedence, depth + 1);
        let span = self.span(&sign).to(&inner.span);
        match sign.as_str() {
            "+" => Expr { span, ..inner },
            "-" => self.node(span, ExprKind::Negate(Box::new(inner))),
            _ => self.node(span, ExprKind::Not(Box::new(inner))),
        }
    }

    /// A primary expression and the subscripts after it.
    pub(super) fn operand(&mut self, first: Pair<Rule>, tokens: &mut Tokens) -> Expr {
        let mut operand = self.primary(first);
        while let Some(pair) = tokens.next_if(|next| next.as_rule() == Rule::subscripts) {
            let span = Span::new(self.source, operand.span.start..pair.as_span().end());
            let subscripts = pair.into_inner().map(|each| self.primary(each)).collect();
            operand = self.node(span, ExprKind::Index(Box::new(operand), subscripts));
        }
        operand
    }

    pub(super) fn primary(&mut self, pair: Pair<Rule>) -> Expr {
        let span = Span::new(self.source, pair.as_span().start()..pair.as_span().end());
        let kind = match pair.as_rule() {
            Rule::number => ExprKind::Number(self.number(&span)),
            Rule::name => ExprKind::Name(pair.as_str().to_owned()),
            Rule::text => ExprKind::Text(self.name(pair).text.nfc().collect()),
            Rule::all => ExprKind::All,
            Rule::choice => return self.choice(pair),
            Rule::call => self.call(pair),
            Rule::list => self.list(pair),
            Rule::group => {
                let mut parts = pair.into_inner().map(|each| self.expression(each));
                let first = parts.next().expect("the grammar requires an expression");
                match parts.next() {
                    Some(second) => ExprKind::Pair(Box::new([first, second])),
                    None => return Expr { span, ..first },
                }
            }
            _ => return self.expression(pair),
        };
        self.node(span, kind)
    }

    fn number(&mut self, span: &Span) -> f64 {
        let digits = span.text().replace('_', "");
        let value = digits.parse().unwrap_or(f64::INFINITY);
        if value.is_infinite() {
            let message = "this number is too large to hold";
            let fix = "the largest is about 1.8e308; write `inf` for infinity";
            self.reject("number_too_large", span, message, fix);
        }
        value
    }

    fn choice(&mut self, pair: Pair<Rule>) -> Expr {
        let start = pair.as_span().start();
        let parts = pair
            .into_inner()
            .filter(|each| each.as_rule() == Rule::expression);
        let mut parts = parts.map(|each| self.expression(each));
        let mut branches = Vec::new();
        let otherwise = loop {
            let first = parts.next().expect("the grammar requires an `else`");
            match parts.next() {
                Some(value) => branches.push((first, value)),
                None => break first,
            }
        };
        let span = Span::new(self.source, start..otherwise.span.end);
        self.node(span, ExprKind::If(branches, Box::new(otherwise)))
    }

    fn call(&mut self, pair: Pair<Rule>) -> ExprKind {
        let mut parts = Parts::of(pair);
        let function = self.name(parts.any());
        let (mut items, body) = self.items(&mut parts);
        if let Some(density) = parts.optional(Rule::density) {
            let is_plain = |item: &Item| item.label.is_none() && item.filter.is_none();
            let left = items
                .pop()
                .filter(|item| is_plain(item) && items.is_empty() && body.is_none());
            let Some(left) = left.filter(|_| function.text == "log_density") else {
                let (span, fix) = (
                    self.span(&density),
                    "for a number, write `log_density(x ~ normal(mean = m, sd = s))`",
                );
                self.reject(
                    "misplaced_density",
                    &span,
                    "`~` belongs in a term, or in `log_density`",
                    fix,
                );
                return ExprKind::All;
            };
            return ExprKind::Density(Box::new(self.statement(
                Role::Density,
                None,
                left.value,
                &mut Parts::of(density),
            )));
        }
        let Some(body) = body else {
            let arguments = items.into_iter().map(|each| self.argument(each));
            return ExprKind::Call(function, arguments.collect());
        };
        let binders: Vec<_> = items.into_iter().map(|each| self.as_binder(each)).collect();
        match function.text.as_str() {
            "solve" | "argmax" => self.search(&function, binders, body),
            _ => ExprKind::Reduce(function, binders, Box::new(body)),
        }
    }

    /// `solve` and `argmax`.
    fn search(&mut self, word: &Name, binders: Vec<Binder>, body: Expr) -> ExprKind {
        let is_root = word.text == "solve";
        if let Ok([Binder { name, set, filter }]) = <[Binder; 1]>::try_from(binders)
            && let (Some(variable), None) = (name, filter)
            && let Some(([lower, upper], is_closed)) = match set.kind {
                ExprKind::Pair(limits) => Some((*limits, false)),
                ExprKind::List(limits) => limits.try_into().ok().map(|limits| (limits, true)),
                _ => None,
            }
        {
            if !is_root {
                return ExprKind::Argmax(variable, Box::new([lower, upper, body]), is_closed);
            }
            if let ExprKind::Binary(BinaryOp::Equal, sides) = body.kind {
                let [left, right] = *sides;
                return ExprKind::Solve(variable, Box::new([lower, upper, left, right]));
            }
        }
        let (code, last, example) = match is_root {
            true => ("bad_solve", "an equation", "left == right"),
            false => ("bad_argmax", "what is to be greatest", "height(x)"),
        };
        let message = format!("`{word}` takes one variable, its interval and {last}");
        self.reject(
            code,
            &word.span,
            &message,
            &format!("write `{word}(x in (0, 5): {example})`"),
        );
        ExprKind::All
    }

    fn list(&mut self, pair: Pair<Rule>) -> ExprKind {
        let (items, body) = self.items(&mut Parts::of(pair));
        let items = items.into_iter();
        match body {
            Some(body) => ExprKind::Build(
                items.map(|each| self.as_binder(each)).collect(),
                Box::new(body),
            ),
            None => ExprKind::List(items.map(|each| self.element(each)).collect()),
        }
    }

    fn items(&mut self, parts: &mut Parts) -> (Vec<Item>, Option<Expr>) {
        let items = std::iter::from_fn(|| parts.optional(Rule::item));
        let items = items.map(|each| self.item(each)).collect();
        let body = parts.optional(Rule::body).map(Parts::of);
        (items, body.map(|mut body| self.expression(body.any())))
    }

    fn item(&mut self, pair: Pair<Rule>) -> Item {
        let mut parts = Parts::of(pair);
        let label = parts.optional(Rule::label).map(Parts::of);
        let label = label.map(|mut label| self.name(label.any()));
        let value = self.expression(parts.any());
        let filter = self.after(Rule::word_where, &mut parts);
        Item {
            label,
            value,
            filter,
        }
    }

    /// The expression after a keyword, if that comes next.
    pub(super) fn after(&mut self, keyword: Rule, parts: &mut Parts) -> Option<Expr> {
        parts.optional(keyword)?;
        Some(self.expression(parts.any()))
    }

    fn argument(&mut self, item: Item) -> Argument {
        if let Some(filter) = &item.filter {
            let message = "`where` belongs after a binder, before its `:`";
            let fix = "write `sum(a in age where a > 3: n[a])`";
            self.reject("misplaced_where", &filter.span, message, fix);
        }
        Argument {
            name: item.label,
            value: item.value,
        }
    }

    fn element(&mut self, item: Item) -> Expr {
        self.verify_no_label(&item);
        self.argument(item).value
    }

    fn verify_no_label(&mut self, item: &Item) {
        if let Some(label) = &item.label {
            let message = "only the arguments of a call can be named";
            let fix = "a binder is written `y in year`, and a comparison `a == b`";
            self.reject("misplaced_name", &label.span, message, fix);
        }
    }

    pub(super) fn binder(&mut self, pair: Pair<Rule>) -> Binder {
        let item = self.item(pair);
        self.as_binder(item)
    }

    fn as_binder(&mut self, item: Item) -> Binder {
        self.verify_no_label(&item);
        let Item { value, filter, .. } = item;
        let (name, set) = match value.kind {
            ExprKind::Binary(BinaryOp::In, sides) if sides[0].as_name().is_some() => {
                let [variable, set] = *sides;
                let text = variable.as_name().unwrap_or_default().to_owned();
                let span = variable.span;
                (Some(Name { text, span }), set)
            }
            _ => (None, value),
        };
        Binder { name, set, filter }
    }

    fn node(&mut self, span: Span, kind: ExprKind) -> Expr {
        let mut depth = 0;
        kind.for_each_child(|child| depth = depth.max(child.depth + 1));
        if depth > DEEPEST_EXPRESSION {
            return self.too_deep(span);
        }
        let id = self.spans.len() as u32;
        self.spans.push(span.clone());
        Expr {
            id,
            span,
            kind,
            depth,
        }
    }

    fn too_deep(&mut self, span: Span) -> Expr {
        const CODE: &str = "expression_too_long";
        if self.errors.iter().all(|error| error.code != CODE) {
            let message =
                format!("this expression chains more than {DEEPEST_EXPRESSION} operations");
            let start = Span::new(self.source, span.start..span.start);
            let error = Diagnostic::error(CODE, message).at(&start, "it starts here");
            self.errors
                .push(error.help("use `sum` over a dimension, or name its parts with `let`"));
        }
        self.node(span, ExprKind::All)
    }
}
