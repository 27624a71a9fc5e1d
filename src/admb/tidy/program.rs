//! Reads the text of a translation: its procedure and functions as trees, and the rest as it stands.

use std::collections::BTreeMap;

use rustc_hash::{FxHashMap, FxHashSet};

use super::tree::{Head, Id, Kind, Step, Term};
use crate::diagnostic::{Source, Span};
use crate::syntax::{self, Binder, Body, DeclarationKind, Expr, ExprKind, Members, StepKind};

pub struct Function {
    pub arguments: Vec<Id>,
    /// A function of one expression has one `return`.
    pub body: Vec<Step>,
    pub comments: Vec<String>,
}

/// A declaration with the comments around it.
pub struct Piece {
    pub text: String,
    pub role: Role,
}

pub enum Role {
    Procedure,
    Function(String),
    Report(Term),
    Other,
}

#[derive(Default)]
pub struct Program {
    pub pieces: Vec<Piece>,
    pub main: Vec<Step>,
    pub functions: BTreeMap<String, Function>,
    /// For each id, the name that it had.
    pub names: Vec<String>,
    /// The variables at the top of the procedure, which the rest of the spec can see.
    pub visible: Vec<Id>,
    /// Variables that were scratch space in some loop, and so may end with another value than they did.
    pub scratch: Vec<Id>,
    /// What the rest of the spec computes from them.
    pub uses: Vec<Term>,
    /// The binders of each name declared outside the procedure.
    pub headings: FxHashMap<String, Vec<Term>>,
    /// The values of constants and the ranges of dimensions.
    pub definitions: BTreeMap<String, Term>,
    /// Names whose values depend on parameters.
    pub uncertain: FxHashSet<String>,
}

impl Program {
    /// None if the text has something that tidying does not know.
    pub fn read(text: &str) -> Option<Self> {
        let declarations = syntax::parse(&Source::new("", text), &mut Vec::new()).ok()?;
        let mut reader = Reader::default();
        for declaration in &declarations {
            if let DeclarationKind::Procedure(steps) = &declaration.kind {
                for step in steps {
                    if let StepKind::Variable(heading, _) = &step.kind {
                        let id = reader.bind(&heading.name.text);
                        reader.program.visible.push(id);
                    }
                }
            }
        }
        let mut start = 0;
        for declaration in &declarations {
            let outer = reader.scope.len();
            let role = reader.declaration(&declaration.kind, &declaration.span)?;
            reader.scope.truncate(outer);
            let rest = &text[declaration.span.end..];
            let end = declaration.span.end + rest.find('\n').map_or(rest.len(), |at| at + 1);
            let text = text.get(start..end)?.to_owned();
            reader.program.pieces.push(Piece { text, role });
            start = end;
        }
        Some(reader.program)
    }

    pub fn fresh(&mut self, name: &str) -> Id {
        self.names.push(name.to_owned());
        self.names.len() - 1
    }
}

#[derive(Default)]
struct Reader {
    program: Program,
    scope: Vec<Id>,
}

/// The comment lines above a piece of code, and the comment at the end of its first line.
fn comments(span: &Span) -> Vec<String> {
    let (before, after) = span.source.text.split_at(span.start);
    let above = before
        .rsplit('\n')
        .skip(1)
        .map_while(|line| line.trim().strip_prefix('#'));
    let mut comments: Vec<_> = above.collect();
    comments.reverse();
    let line = after.lines().next().unwrap_or_default();
    comments.extend(
        line.split_once('#')
            .filter(|(code, _)| !code.contains('"'))
            .map(|(_, comment)| comment),
    );
    comments.into_iter().map(str::to_owned).collect()
}

impl Reader {
    fn bind(&mut self, name: &str) -> Id {
        let id = self.program.fresh(name);
        self.scope.push(id);
        id
    }

    fn find(&self, name: &str) -> Option<Id> {
        self.scope
            .iter()
            .copied()
            .rfind(|&id| self.program.names[id] == name)
    }

    fn declaration(&mut self, kind: &DeclarationKind, span: &Span) -> Option<Role> {
        let (name, binders) = match kind {
            DeclarationKind::Procedure(steps) if self.program.main.is_empty() => {
                self.program.main = steps
                    .iter()
                    .map(|step| self.step(step, true))
                    .collect::<Option<_>>()?;
                return Some(Role::Procedure);
            }
            DeclarationKind::Function(function) => {
                let arguments = function
                    .parameters
                    .iter()
                    .map(|each| self.bind(&each.name.text))
                    .collect();
                let body = match &function.body {
                    Body::Expression(value) => vec![Step::new(Kind::Return, [self.term(value)?])],
                    Body::Block(steps) => self.block(steps)?,
                };
                let (name, comments) = (function.name.text.clone(), comments(span));
                self.program.functions.insert(
                    name.clone(),
                    Function {
                        arguments,
                        body,
                        comments,
                    },
                );
                return Some(Role::Function(name));
            }
            DeclarationKind::Report(value) => {
                let value = self.term(value)?;
                self.program.uses.push(value.clone());
                return Some(Role::Report(value));
            }
            DeclarationKind::Constant(name, value)
            | DeclarationKind::Dimension(syntax::Dimension {
                name,
                members: Members::Listed(value),
                ..
            }) => {
                let value = self.term(value)?;
                self.program.definitions.insert(name.text.clone(), value);
                (name, Vec::new())
            }
            DeclarationKind::DataFile(_, arrays) => {
                arrays.iter().try_for_each(|array| self.data(array))?;
                return Some(Role::Other);
            }
            DeclarationKind::DataInline(array, _) => return self.data(array).map(|()| Role::Other),
            DeclarationKind::Unknown(unknown) => {
                if !unknown.fixed {
                    self.program
                        .uncertain
                        .insert(unknown.heading.name.text.clone());
                }
                (
                    &unknown.heading.name,
                    self.binders(&unknown.heading.binders)?,
                )
            }
            DeclarationKind::Equation(syntax::Equation { heading, value, .. })
            | DeclarationKind::Penalty(heading, value, None) => {
                let binders = self.binders(&heading.binders)?;
                let value = self.term(value)?;
                let uncertain = &mut self.program.uncertain;
                if value
                    .any(&|part| matches!(&part.head, Head::Name(name) if uncertain.contains(name)))
                {
                    uncertain.insert(heading.name.text.clone());
                }
                self.program.uses.push(value);
                (&heading.name, binders)
            }
            _ => return None,
        };
        self.program.headings.insert(name.text.clone(), binders);
        Some(Role::Other)
    }

    fn data(&mut self, array: &syntax::DataArray) -> Option<()> {
        let keys = array.keys.iter().map(|key| {
            Some(Term::binder(
                self.program.fresh(""),
                self.term(&key.dimension)?,
            ))
        });
        let binders = keys.collect::<Option<_>>()?;
        self.program
            .headings
            .insert(array.name.text.clone(), binders);
        Some(())
    }

    /// Leaves the binders' names in scope.
    fn binders(&mut self, binders: &[Binder]) -> Option<Vec<Term>> {
        let binder = |binder: &Binder| {
            let set = self.term(&binder.set)?;
            let name = binder.name.as_ref().map_or("", |name| &name.text);
            let id = self.bind(name);
            if binder.set.as_name() == Some(name) {
                // A bare dimension, whose members the translator never names.
                self.program.names[id].clear();
            }
            let mut term = Term::binder(id, set);
            term.parts.extend(self.terms(&binder.filter)?);
            Some(term)
        };
        binders.iter().map(binder).collect()
    }

    fn over(&mut self, binders: &[Binder], body: &Expr) -> Option<Vec<Term>> {
        let outer = self.scope.len();
        let mut parts = self.binders(binders)?;
        parts.push(self.term(body)?);
        self.scope.truncate(outer);
        Some(parts)
    }

    fn terms<'e>(&mut self, expressions: impl IntoIterator<Item = &'e Expr>) -> Option<Vec<Term>> {
        expressions
            .into_iter()
            .map(|each| self.term(each))
            .collect()
    }

    fn term(&mut self, expression: &Expr) -> Option<Term> {
        let (head, parts) = match &expression.kind {
            ExprKind::Number(value) => (Head::Number(*value), Vec::new()),
            ExprKind::Name(name) => (
                self.find(name)
                    .map_or_else(|| Head::Name(name.clone()), Head::Variable),
                Vec::new(),
            ),
            ExprKind::All => (Head::All, Vec::new()),
            ExprKind::Negate(inner) => (Head::Negate, vec![self.term(inner)?]),
            ExprKind::Not(inner) => (Head::Not, vec![self.term(inner)?]),
            ExprKind::Binary(operator, sides) => {
                (Head::Binary(*operator), self.terms(sides.iter())?)
            }
            ExprKind::If(branches, otherwise) => {
                return branches.iter().try_rfold(
                    self.term(otherwise)?,
                    |rest, (condition, value)| {
                        Some(Term::new(
                            Head::If,
                            [self.term(condition)?, self.term(value)?, rest],
                        ))
                    },
                );
            }
            ExprKind::Index(array, subscripts) => {
                let mut parts = vec![self.term(array)?];
                parts.extend(self.terms(subscripts)?);
                (Head::Index, parts)
            }
            ExprKind::Call(name, arguments) if arguments.iter().all(|each| each.name.is_none()) => {
                (
                    Head::Call(name.text.clone()),
                    self.terms(arguments.iter().map(|each| &each.value))?,
                )
            }
            ExprKind::Reduce(name, binders, body) => (
                Head::Over(Some(name.text.clone())),
                self.over(binders, body)?,
            ),
            ExprKind::Build(binders, body) => (Head::Over(None), self.over(binders, body)?),
            ExprKind::List(items) => (Head::List, self.terms(items)?),
            _ => return None,
        };
        Some(Term::new(head, parts))
    }

    fn block(&mut self, steps: &[syntax::Step]) -> Option<Vec<Step>> {
        let outer = self.scope.len();
        let steps = steps.iter().map(|step| self.step(step, false)).collect();
        self.scope.truncate(outer);
        steps
    }

    fn step(&mut self, step: &syntax::Step, at_top: bool) -> Option<Step> {
        let mut blocks = Vec::new();
        let (kind, terms) = match &step.kind {
            StepKind::Variable(heading, value) => {
                let (terms, name) = (self.over(&heading.binders, value)?, &heading.name.text);
                (
                    Kind::Declare(if at_top {
                        self.find(name)?
                    } else {
                        self.bind(name)
                    }),
                    terms,
                )
            }
            StepKind::Alias(name, view) => {
                let view = self.term(view)?;
                (Kind::Alias(self.bind(&name.text)), vec![view])
            }
            StepKind::Repoint(name, view) => (Kind::Repoint, self.terms([name, view])?),
            StepKind::Assign(target, operator, value) => {
                (Kind::Assign(*operator), self.terms([target, value])?)
            }
            StepKind::Call(call) => (Kind::Call, vec![self.term(call)?]),
            StepKind::For(binders, body) if binders.len() == 1 && binders[0].filter.is_none() => {
                let binders = self.binders(binders)?;
                blocks.push(self.block(body)?);
                self.scope.pop();
                (Kind::For, binders)
            }
            StepKind::For(..) => return None,
            StepKind::While(condition, limit, body) => {
                blocks.push(self.block(body)?);
                (
                    Kind::While,
                    self.terms([condition].into_iter().chain(limit))?,
                )
            }
            StepKind::If(branches, otherwise) => {
                let mut chain = self.block(otherwise)?;
                for (condition, body) in branches.iter().rev() {
                    let blocks = vec![self.block(body)?, chain];
                    chain = vec![Step {
                        blocks,
                        ..Step::new(Kind::If, [self.term(condition)?])
                    }];
                }
                let first = chain.pop()?;
                blocks = first.blocks;
                (Kind::If, first.terms)
            }
            StepKind::Break => (Kind::Break, Vec::new()),
            StepKind::Continue => (Kind::Continue, Vec::new()),
            StepKind::Return(value) => (Kind::Return, self.terms(value)?),
            StepKind::Fail(message) => (Kind::Fail(message.clone()), Vec::new()),
        };
        Some(Step {
            kind,
            terms,
            blocks,
            comments: comments(&step.span),
        })
    }
}
