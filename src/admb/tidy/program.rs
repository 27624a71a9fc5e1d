//! Reads the text of a translation: its procedure and functions as trees, and the rest as it stands.

use std::collections::BTreeMap;

use rustc_hash::{FxHashMap, FxHashSet};

use crate::admb::tree::{Head, Id, Kind, Step, Term};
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

#[derive(PartialEq)]
pub enum Role {
    Procedure,
    Function(String),
    Report(Id),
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
    /// The parameters that are estimated, and the random effects.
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
}

/// The id of a new name.
pub fn fresh(names: &mut Vec<String>, name: &str) -> Id {
    names.push(name.to_owned());
    names.len() - 1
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
        let id = fresh(&mut self.program.names, name);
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
        match kind {
            DeclarationKind::Procedure(steps) => {
                let steps = steps.iter().map(|step| self.step(step, true));
                self.program.main = steps.collect::<Option<_>>()?;
                return Some(Role::Procedure);
            }
            DeclarationKind::Function(source) => {
                let (name, function) = (&source.name.text, self.function(source, span)?);
                self.program.functions.insert(name.clone(), function);
                return Some(Role::Function(name.clone()));
            }
            DeclarationKind::Report(value) => {
                let value = self.term(value)?;
                self.program.uses.push(value.clone());
                return Some(value.id().map_or(Role::Other, Role::Report));
            }
            DeclarationKind::Constant(name, value)
            | DeclarationKind::Dimension(syntax::Dimension {
                name,
                members: Members::Listed(value),
                ..
            }) => {
                let value = self.term(value)?;
                self.program.definitions.insert(name.text.clone(), value);
                self.program.headings.insert(name.text.clone(), Vec::new());
            }
            DeclarationKind::DataFile(_, arrays) => {
                for syntax::DataArray { name, keys, .. } in arrays {
                    let sets = self.terms(keys.iter().map(|key| &key.dimension))?;
                    let binders = sets.into_iter().map(|set| Term::binder(self.bind(""), set));
                    let binders = binders.collect();
                    self.program.headings.insert(name.text.clone(), binders);
                }
            }
            DeclarationKind::Unknown(unknown) => {
                let (name, binders) = (
                    &unknown.heading.name.text,
                    self.binders(&unknown.heading.binders)?,
                );
                self.program.headings.insert(name.clone(), binders);
                self.program
                    .uncertain
                    .extend((!unknown.fixed).then(|| name.clone()));
            }
            DeclarationKind::Penalty(heading, value, None) => {
                let value = self.term(value)?;
                self.program.uses.push(value);
                self.program
                    .headings
                    .insert(heading.name.text.clone(), Vec::new());
            }
            _ => return None,
        }
        Some(Role::Other)
    }

    fn function(&mut self, source: &syntax::Function, span: &Span) -> Option<Function> {
        let parameters = source.parameters.iter();
        Some(Function {
            arguments: parameters.map(|each| self.bind(&each.name.text)).collect(),
            body: match &source.body {
                Body::Expression(value) => vec![Step::new(Kind::Return, [self.term(value)?], span)],
                Body::Block(steps) => self.block(steps)?,
            },
            comments: comments(span),
        })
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
        let head = match &expression.kind {
            ExprKind::Number(value) => Head::Number(*value),
            ExprKind::Name(name) if let Some(id) = self.find(name) => Head::Variable(id),
            ExprKind::Name(name) => Head::Name(name.clone()),
            ExprKind::All => Head::All,
            ExprKind::Negate(_) => Head::Negate,
            ExprKind::Not(_) => Head::Not,
            ExprKind::Binary(operator, _) => Head::Binary(*operator),
            ExprKind::Index(..) => Head::Index,
            ExprKind::List(_) => Head::List,
            ExprKind::Call(name, arguments) if arguments.iter().all(|each| each.name.is_none()) => {
                Head::Call(name.text.clone())
            }
            ExprKind::If(branches, otherwise) => {
                let mut chain = self.term(otherwise)?;
                for (condition, value) in branches.iter().rev() {
                    chain = Term::new(Head::If, [self.term(condition)?, self.term(value)?, chain]);
                }
                return Some(chain);
            }
            ExprKind::Reduce(name, binders, body) => {
                let head = Head::Over(Some(name.text.clone()));
                return Some(Term::new(head, self.over(binders, body)?));
            }
            ExprKind::Build(binders, body) => {
                return Some(Term::new(Head::Over(None), self.over(binders, body)?));
            }
            _ => return None,
        };
        let mut children = Vec::new();
        expression.kind.for_each_child(|child| children.push(child));
        Some(Term::new(head, self.terms(children)?))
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
                let id = if at_top {
                    self.find(name)?
                } else {
                    self.bind(name)
                };
                (Kind::Declare(id), terms)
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
                let terms = self.terms([condition].into_iter().chain(limit))?;
                (Kind::While, terms)
            }
            StepKind::If(branches, otherwise) => {
                let mut chain = self.block(otherwise)?;
                for (condition, body) in branches.iter().rev() {
                    let blocks = [self.block(body)?, chain];
                    chain = vec![Step::branch(self.term(condition)?, blocks, &step.span)];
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
        let mut read = Step::new(kind, terms, &step.span);
        (read.blocks, read.comments.above) = (blocks, comments(&step.span));
        Some(read)
    }
}
