//! Top-level declarations.

use pest::iterators::Pair;

use super::comments::without_layout;
use super::{
    BinaryOp, Body, DataArray, DataKey, Declaration, DeclarationKind, Dimension, Equation, Expr,
    Filter, Function, Heading, Interval, Members, Name, Parameter, Parts, Reader, Role, Rule,
    TableSource, Term, Unknown,
};

impl Reader<'_> {
    pub(super) fn declaration(&mut self, pair: Pair<Rule>) -> Declaration {
        let (span, rule) = (self.span(&pair), pair.as_rule());
        let mut parts = Parts::of(pair);
        let keyword = parts.any().as_str();
        let parts = &mut parts;
        let kind = match rule {
            Rule::use_file => DeclarationKind::Use(self.name(parts.any())),
            Rule::dimension => DeclarationKind::Dimension(self.dimension(parts)),
            Rule::constant => {
                DeclarationKind::Constant(self.name(parts.any()), self.expression(parts.any()))
            }
            Rule::data_file => {
                let table = self.table(parts.any());
                let arrays = parts.0.by_ref().map(|item| self.data_item(item));
                DeclarationKind::DataFile(table, arrays.collect())
            }
            Rule::data_inline => {
                let array = DataArray {
                    span: span.clone(),
                    ..self.data_array(parts.any())
                };
                DeclarationKind::DataInline(array, self.expression(parts.any()))
            }
            Rule::unknown => {
                DeclarationKind::Unknown(Box::new(self.unknown(keyword == "random", parts)))
            }
            Rule::equation => DeclarationKind::Equation(Equation {
                heading: self.heading(parts),
                reported: keyword == "report",
                value: self.expression(parts.any()),
            }),
            Rule::report_name => DeclarationKind::Report(self.primary(parts.any())),
            Rule::function => DeclarationKind::Function(self.function(parts)),
            Rule::term => DeclarationKind::Term(Box::new(self.term(keyword, parts))),
            Rule::penalty => DeclarationKind::Penalty(
                self.heading(parts),
                self.expression(parts.any()),
                parts
                    .optional(Rule::weight)
                    .map(|weight| self.clause(weight)),
            ),
            Rule::constraint => {
                let heading = self.heading(&mut Parts::of(parts.any()));
                DeclarationKind::Constraint(heading, self.expression(parts.any()))
            }
            _ => DeclarationKind::Procedure(self.block(parts.any())),
        };
        Declaration { span, kind }
    }

    pub(super) fn heading(&mut self, parts: &mut Parts) -> Heading {
        let name = self.name(parts.required(Rule::name));
        let binders = parts.optional(Rule::binders);
        let binders = binders.into_iter().flat_map(Pair::into_inner);
        Heading {
            name,
            binders: binders.map(|each| self.binder(each)).collect(),
        }
    }

    fn dimension(&mut self, parts: &mut Parts) -> Dimension {
        let name = self.name(parts.any());
        let members = match parts.optional(Rule::expression) {
            Some(listed) => Members::Listed(self.expression(listed)),
            None => {
                parts.required(Rule::word_from);
                let part = parts.optional(Rule::table_part).map(|part| part.as_str());
                let table = self.table(parts.required(Rule::table));
                match part {
                    None => Members::Values(table),
                    Some("rows") => Members::Rows(table),
                    Some(_) => Members::Columns(table),
                }
            }
        };
        Dimension {
            name,
            members,
            time: parts.optional(Rule::time).is_some(),
        }
    }

    fn table(&mut self, pair: Pair<Rule>) -> TableSource {
        let mut parts = Parts::of(pair);
        let mut table = TableSource {
            file: self.name(parts.any()),
            options: Vec::new(),
            filters: Vec::new(),
        };
        for part in parts.0 {
            let rule = part.as_rule();
            let mut parts = Parts::of(part);
            match rule {
                Rule::table_option => {
                    let name = self.name(parts.any());
                    let value = self.operand(parts.any(), &mut parts.0.peekable());
                    table.options.push((name, value));
                }
                Rule::filter => table.filters.push(Filter {
                    column: self.name(parts.any()),
                    test: BinaryOp::from_symbol(parts.any().as_str()).unwrap_or(BinaryOp::Equal),
                    value: self.expression(parts.any()),
                }),
                _ => {}
            }
        }
        table
    }

    fn data_item(&mut self, pair: Pair<Rule>) -> DataArray {
        let span = self.span(&pair);
        let mut parts = Parts::of(pair);
        let mut array = DataArray {
            span,
            ..self.data_array(parts.any())
        };
        for part in parts.0 {
            match part.as_rule() {
                Rule::default => {
                    array.default = Some(self.primary(Parts::of(part).required(Rule::number)))
                }
                _ => array.column = Some(self.name(part)),
            }
        }
        array
    }

    fn data_array(&mut self, pair: Pair<Rule>) -> DataArray {
        let span = self.span(&pair);
        let mut parts = Parts::of(pair);
        let name = self.name(parts.any());
        let mut keys = Vec::new();
        while let Some(mut key) = parts.optional(Rule::data_key).map(Parts::of) {
            let dimension = self.primary(key.any());
            keys.push(DataKey {
                dimension,
                column: key.0.next().map(|column| self.name(column)),
            });
        }
        let optional = parts.optional(Rule::optional).is_some();
        let member_of = parts.optional(Rule::member_of);
        let member_of =
            member_of.map(|clause| self.primary(Parts::of(clause).required(Rule::name)));
        DataArray {
            name,
            span,
            keys,
            optional,
            member_of,
            default: None,
            column: None,
        }
    }

    fn unknown(&mut self, random: bool, parts: &mut Parts) -> Unknown {
        let mut unknown = Unknown {
            heading: self.heading(parts),
            random,
            bounds: None,
            start: None,
            phase: None,
            fixed: false,
            fixed_where: None,
            shape: None,
        };
        for clause in parts.0.by_ref() {
            let whole = clause.clone();
            let repeated = match (clause.as_rule(), clause.as_str()) {
                (Rule::bounds, _) => unknown.bounds.replace(self.interval(clause)).is_some(),
                (Rule::start, _) => unknown.start.replace(self.clause(clause)).is_some(),
                (Rule::phase, _) => unknown.phase.replace(self.clause(clause)).is_some(),
                (Rule::fixed_where, _) => {
                    unknown.fixed_where.replace(self.clause(clause)).is_some() || unknown.fixed
                }
                (_, "fixed") => {
                    std::mem::replace(&mut unknown.fixed, true) || unknown.fixed_where.is_some()
                }
                (_, shape) => unknown.shape.replace(shape.to_owned()).is_some(),
            };
            self.verify_once(repeated, &whole);
        }
        unknown
    }

    fn verify_once(&mut self, repeated: bool, clause: &Pair<Rule>) {
        if repeated {
            let message = "this repeats or contradicts an earlier clause";
            let span = self.span(clause);
            self.reject("repeated_clause", &span, message, "keep one of them");
        }
    }

    /// The expression after a keyword.
    fn clause(&mut self, pair: Pair<Rule>) -> Expr {
        self.expression(Parts::of(pair).required(Rule::expression))
    }

    /// The interval after a keyword.
    fn interval(&mut self, pair: Pair<Rule>) -> Interval {
        let pair = Parts::of(pair).required(Rule::interval);
        let span = self.span(&pair);
        let mut parts = Parts::of(pair);
        Interval {
            lower_closed: parts.any().as_str() == "[",
            lower: self.expression(parts.any()),
            upper: self.expression(parts.any()),
            upper_closed: parts.any().as_str() == "]",
            span,
        }
    }

    fn function(&mut self, parts: &mut Parts) -> Function {
        let name = self.name(parts.any());
        let mut parameters = Vec::new();
        while let Some(mut parameter) = parts.optional(Rule::parameter).map(Parts::of) {
            let by_reference = parameter.optional(Rule::by_reference).is_some();
            parameters.push(Parameter {
                name: self.name(parameter.any()),
                by_reference,
            });
        }
        let body = match parts.optional(Rule::block) {
            Some(block) => Body::Block(self.block(block)),
            None => Body::Expression(self.expression(parts.any())),
        };
        Function {
            name,
            parameters,
            body,
        }
    }

    fn term(&mut self, keyword: &str, parts: &mut Parts) -> Term {
        let heading = parts
            .optional(Rule::heading)
            .map(|pair| self.heading(&mut Parts::of(pair)));
        let left = self.expression(parts.any());
        let role = match keyword {
            "observe" => Role::Observe,
            "process" => Role::Process,
            _ => Role::Prior,
        };
        self.statement(role, heading, left, parts)
    }

    /// `parts` are what follows the `~`.
    pub(super) fn statement(
        &mut self,
        role: Role,
        heading: Option<Heading>,
        left: Expr,
        parts: &mut Parts,
    ) -> Term {
        let unnamed = || Heading {
            name: Name {
                text: without_layout(left.span.text()),
                span: left.span.clone(),
            },
            binders: Vec::new(),
        };
        let mut term = Term {
            role,
            named: heading.is_some(),
            heading: heading.unwrap_or_else(unnamed),
            distribution: self.primary(parts.any()),
            left,
            weight: None,
            truncation: None,
            censoring: None,
        };
        for clause in parts.0.by_ref() {
            let whole = clause.clone();
            let repeated = match clause.as_rule() {
                Rule::weight => term.weight.replace(self.clause(clause)).is_some(),
                Rule::censoring => term.censoring.replace(self.interval(clause)).is_some(),
                _ => term.truncation.replace(self.interval(clause)).is_some(),
            };
            self.verify_once(repeated, &whole);
        }
        term
    }
}
