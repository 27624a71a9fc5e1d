//! The draft of a procedure, before it is trimmed and resolved.
//!
//! As in C++, the counter of a draft's `for` is an ordinary variable, left one past the end.

use crate::admb::syntax::{Comments, Type};
use crate::admb::tree::{Head, Id, Kind, Refusal, Step, Term, walk_steps};
use crate::diagnostic::{Diagnostic, Span};
use crate::syntax::BinaryOp::{Add, Equal, Range, Subtract};

pub type FunctionId = usize;

#[derive(Clone, Default)]
pub struct Program {
    /// The template's globals come first, in the order of its state.
    pub variables: Vec<Variable>,
    pub functions: Vec<Function>,
    pub main: Vec<Step>,
    /// The variables that stand for ADMB's own state.
    pub phase: Id,
    pub sd_phase: Id,
    /// For each container of parameters asked about by `active`, the array of its members' phases.
    pub phase_tables: Vec<(Id, Id)>,
}

#[derive(Clone)]
pub struct Variable {
    pub name: String,
    pub of: Type,
    pub role: Role,
    /// An array declared without ranges, which takes those of the first value assigned.
    pub unallocated: bool,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Role {
    Global,
    /// Stands for part of ADMB itself, such as the current phase.
    Setting,
    Local,
    Argument,
}

#[derive(Clone)]
pub struct Function {
    pub name: String,
    pub arguments: Vec<Id>,
    pub returns: Type,
    pub body: Vec<Step>,
    pub comments: Comments,
    pub span: Span,
}

impl Term {
    pub fn negative(self) -> Self {
        let number = self.as_number().map(|value| Self::number(-value));
        number.unwrap_or_else(|| Self::new(Head::Negate, [self]))
    }

    /// Adds a number, leaving the template's own arithmetic as it was written.
    pub fn offset(self, amount: f64) -> Self {
        let operator = if amount < 0.0 { Subtract } else { Add };
        match self.as_number() {
            Some(value) => Self::number(value + amount),
            None => self.join(operator, Self::number(amount.abs())),
        }
    }

    pub fn written(self) -> Self {
        Self::new(Head::Written, [self])
    }

    pub fn at(self, subscript: Term) -> Self {
        self.index([subscript])
    }

    pub fn column(self, subscript: Term) -> Self {
        self.index([Self::new(Head::All, []), subscript])
    }

    /// The test of whether this array has no cells.
    pub fn lacks_cells(self) -> Self {
        Self::call("size", [self]).join(Equal, Self::number(0.0))
    }

    /// The variable whose storage this is a part of.
    pub fn storage(&self) -> Option<Id> {
        let is_view = matches!(self.head, Head::Index | Head::Written);
        match is_view || self.callee() == Some("reindex") {
            true => self.parts[0].storage(),
            false => self.id(),
        }
    }

    /// Whether this is a variable or one of its rows, which has a range of its own, and not a view.
    pub fn is_whole_array(&self) -> bool {
        match self.head {
            Head::Index => self.parts[0].is_whole_array() && self.parts.iter().all(Self::is_single),
            _ => self.id().is_some(),
        }
    }

    pub fn function(&self) -> Option<FunctionId> {
        match self.head {
            Head::Function(function) => Some(function),
            _ => None,
        }
    }

    pub fn has_effects(&self) -> bool {
        self.any(&|part| matches!(part.head, Head::Function(_) | Head::Written))
    }

    /// The innermost reason why this cannot be computed.
    pub fn refusal(&self) -> Option<&Diagnostic> {
        let own = match &self.head {
            Head::Refused(Refusal(error)) => Some(error),
            _ => None,
        };
        self.parts.iter().find_map(Term::refusal).or(own)
    }
}

impl Step {
    pub fn count(counter: Id, [first, last]: [Term; 2], body: Vec<Step>, span: &Span) -> Self {
        let binder = Term::binder(counter, first.join(Range, last));
        Self::new(Kind::For, [binder], span).around([body])
    }

    /// The counter of a `for`, with its first value and its last.
    pub fn counted(&self) -> Option<(Id, &Term, &Term)> {
        let binder = self.terms.first().filter(|_| self.kind == Kind::For)?;
        let ends = &binder.parts[0].parts;
        Some((binder.id()?, &ends[0], &ends[1]))
    }

    /// The function of a step that is only a call of it.
    pub fn function(&self) -> Option<FunctionId> {
        self.terms
            .first()?
            .function()
            .filter(|_| self.kind == Kind::Call)
    }

    pub fn refusal(&self) -> Option<&Diagnostic> {
        match &self.kind {
            Kind::Refuse(Refusal(error)) => Some(error),
            _ => self.terms.iter().find_map(Term::refusal),
        }
    }

    /// Whether the steps after this one in its block are never run.
    pub fn leaves(&self) -> bool {
        matches!(self.kind, Kind::Break | Kind::Continue | Kind::Return)
    }
}

/// Whether a step of one of these kinds belongs to this loop body and not to a loop within it.
pub fn has_own(steps: &[Step], kinds: &[Kind]) -> bool {
    steps.iter().any(|step| match step.kind {
        Kind::If => step.blocks.iter().any(|block| has_own(block, kinds)),
        _ => kinds.contains(&step.kind),
    })
}

/// Makes a loop body do `extra` at the end of each pass, those cut short by `continue` included.
pub fn end_passes_with(body: &mut Vec<Step>, extra: &[Step]) {
    fn before_continues(steps: &mut Vec<Step>, extra: &[Step]) {
        let branches = steps.iter_mut().filter(|step| step.kind == Kind::If);
        for block in branches.flat_map(|step| &mut step.blocks) {
            before_continues(block, extra);
        }
        if let Some(at) = steps.iter().position(|step| step.kind == Kind::Continue) {
            steps.splice(at..at, extra.iter().cloned());
        }
    }
    before_continues(body, extra);
    if !body.last().is_some_and(Step::leaves) {
        body.extend_from_slice(extra);
    }
}

impl Program {
    /// The steps of each function, then of the main body.
    pub fn steps(&self) -> impl Iterator<Item = &Step> {
        let bodies = self.functions.iter().map(|function| &function.body[..]);
        bodies.chain([&self.main[..]]).flat_map(walk_steps)
    }

    pub fn bodies_mut(&mut self) -> impl Iterator<Item = &mut Vec<Step>> {
        let bodies = self.functions.iter_mut().map(|function| &mut function.body);
        bodies.chain([&mut self.main])
    }

    pub fn add_variable(&mut self, name: &str, of: Type, role: Role) -> Id {
        self.variables.push(Variable {
            name: name.to_owned(),
            of,
            role,
            unallocated: false,
        });
        self.variables.len() - 1
    }

    /// A function that has no arguments or steps yet.
    pub fn add_function(&mut self, name: &str, returns: Type, span: &Span) -> FunctionId {
        self.functions.push(Function {
            name: name.to_owned(),
            arguments: Vec::new(),
            returns,
            body: Vec::new(),
            comments: Comments::default(),
            span: span.clone(),
        });
        self.functions.len() - 1
    }
}
