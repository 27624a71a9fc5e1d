//! A procedure in Redd's terms, before it is trimmed and printed.

use crate::admb::syntax::{Comments, Type};
use crate::diagnostic::{Diagnostic, Span};

pub type VariableId = usize;
pub type FunctionId = usize;

#[derive(Clone, Default)]
pub struct Program {
    /// The template's globals come first, in the order of its state.
    pub variables: Vec<Variable>,
    pub functions: Vec<Function>,
    pub main: Vec<Step>,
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
    pub arguments: Vec<VariableId>,
    pub returns: Type,
    pub body: Vec<Step>,
    pub comments: Comments,
    pub span: Span,
}

#[derive(Clone)]
pub struct Step {
    pub kind: StepKind,
    pub comments: Comments,
    pub span: Span,
}

#[derive(Clone)]
pub enum StepKind {
    Declare(VariableId, Code),
    Alias(VariableId, Code),
    Repoint(Code, Code),
    /// The operator is `=`, `+=` or one of their kin.
    Assign(Code, &'static str, Code),
    Evaluate(Code),
    /// As in C++, the counter is an ordinary variable, left one past the end.
    For(VariableId, [Code; 2], Vec<Step>),
    While(Code, Vec<Step>),
    If(Code, Vec<Step>, Vec<Step>),
    Break,
    Continue,
    Return(Option<Code>),
    /// The template's own `exit`.
    Exit,
    /// Unsupported code that could change anything.
    Refuse(Diagnostic),
}

#[derive(Clone)]
pub struct Code {
    pub head: Head,
    pub parts: Vec<Code>,
}

#[derive(Clone)]
pub enum Head {
    Number(f64),
    Variable(VariableId),
    /// The parameter itself, where the procedure works on a copy of it.
    Parameter(VariableId),
    /// An array, then its subscripts.
    Index,
    Range,
    All,
    /// An array of zeros, from the first and last index of each dimension.
    Zeros,
    /// Within `Zeros`, the subscript of one of the dimensions before.
    Row(usize),
    /// A vector that starts at 1.
    List,
    /// With one part or two.
    Operator(&'static str),
    Choice,
    Builtin(&'static str),
    Library(String),
    Call(FunctionId),
    /// A view whose cells must not be shared with a new variable.
    Copy,
    /// Marks an argument that the enclosing code may change.
    Written,
    /// A value that Redd cannot compute, with whatever it would have used.
    Refused(Diagnostic),
}

impl Code {
    pub fn new(head: Head, parts: impl Into<Vec<Code>>) -> Self {
        Self {
            head,
            parts: parts.into(),
        }
    }

    pub fn number(value: f64) -> Self {
        Self::new(Head::Number(value), [])
    }

    pub fn variable(variable: VariableId) -> Self {
        Self::new(Head::Variable(variable), [])
    }

    pub fn builtin(name: &'static str, parts: impl Into<Vec<Code>>) -> Self {
        Self::new(Head::Builtin(name), parts)
    }

    pub fn library(name: &str, parts: impl Into<Vec<Code>>) -> Self {
        Self::new(Head::Library(name.to_owned()), parts)
    }

    pub fn with(self, operator: &'static str, right: Code) -> Self {
        Self::new(Head::Operator(operator), [self, right])
    }

    pub fn prefixed(self, operator: &'static str) -> Self {
        match (operator, self.as_number()) {
            ("-", Some(value)) => Self::number(-value),
            _ => Self::new(Head::Operator(operator), [self]),
        }
    }

    pub fn plus(self, amount: f64) -> Self {
        match self.as_number() {
            Some(value) => Self::number(value + amount),
            None => self.with(
                if amount < 0.0 { "-" } else { "+" },
                Self::number(amount.abs()),
            ),
        }
    }

    pub fn written(self) -> Self {
        Self::new(Head::Written, [self])
    }

    pub fn index(mut self, subscript: Code) -> Self {
        let plain = |part: &Code| !matches!(part.head, Head::Range | Head::All);
        let makes_column = self
            .parts
            .last()
            .is_some_and(|last| matches!(last.head, Head::All));
        if matches!(self.head, Head::Index) && (makes_column || self.parts.iter().all(plain)) {
            self.parts.push(subscript);
            return self;
        }
        Self::new(Head::Index, [self, subscript])
    }

    pub fn as_number(&self) -> Option<f64> {
        match self.head {
            Head::Number(value) => Some(value),
            _ => None,
        }
    }

    pub fn as_variable(&self) -> Option<VariableId> {
        match self.head {
            Head::Variable(variable) => Some(variable),
            _ => None,
        }
    }

    /// The variable whose storage this is a part of.
    pub fn base(&self) -> Option<VariableId> {
        match self.head {
            Head::Index | Head::Written | Head::Builtin("reindex") => self.parts[0].base(),
            _ => self.as_variable(),
        }
    }

    /// Whether this is a variable or one of its rows, which has a range of its own, and not a view.
    pub fn is_whole_array(&self) -> bool {
        let plain = |part: &Code| !matches!(part.head, Head::Range | Head::All);
        match self.head {
            Head::Index => self.parts[0].is_whole_array() && self.parts.iter().all(plain),
            _ => self.as_variable().is_some(),
        }
    }

    pub fn walk<'a>(&'a self, visit: &mut impl FnMut(&'a Code)) {
        visit(self);
        self.parts.iter().for_each(|part| part.walk(visit));
    }

    pub fn any(&self, test: &impl Fn(&Code) -> bool) -> bool {
        test(self) || self.parts.iter().any(|part| part.any(test))
    }

    pub fn has_effects(&self) -> bool {
        self.any(&|part| matches!(part.head, Head::Call(_) | Head::Written))
    }

    /// The innermost reason why this cannot be computed.
    pub fn refusal(&self) -> Option<&Diagnostic> {
        let own = match &self.head {
            Head::Refused(error) => Some(error),
            _ => None,
        };
        self.parts.iter().find_map(Code::refusal).or(own)
    }
}

impl Step {
    pub fn new(kind: StepKind, span: &Span) -> Self {
        Self {
            kind,
            comments: Comments::default(),
            span: span.clone(),
        }
    }

    /// The step's own expressions, without those of the steps inside it.
    pub fn codes(&self) -> Vec<&Code> {
        use StepKind::*;
        match &self.kind {
            Declare(_, code)
            | Alias(_, code)
            | Evaluate(code)
            | While(code, _)
            | If(code, ..)
            | Return(Some(code)) => vec![code],
            Repoint(first, second) | Assign(first, _, second) | For(_, [first, second], _) => {
                vec![first, second]
            }
            Break | Continue | Return(None) | Exit | Refuse(_) => Vec::new(),
        }
    }

    pub fn blocks(&self) -> [&[Step]; 2] {
        match &self.kind {
            StepKind::For(.., body) | StepKind::While(_, body) => [body, &[]],
            StepKind::If(_, then, otherwise) => [then, otherwise],
            _ => [&[], &[]],
        }
    }

    pub fn parts_mut(&mut self) -> (Vec<&mut Code>, Vec<&mut Vec<Step>>) {
        use StepKind::*;
        match &mut self.kind {
            Declare(_, code) | Alias(_, code) | Evaluate(code) | Return(Some(code)) => {
                (vec![code], Vec::new())
            }
            Repoint(first, second) | Assign(first, _, second) => (vec![first, second], Vec::new()),
            For(_, [first, last], body) => (vec![first, last], vec![body]),
            While(condition, body) => (vec![condition], vec![body]),
            If(condition, then, otherwise) => (vec![condition], vec![then, otherwise]),
            Break | Continue | Return(None) | Exit | Refuse(_) => (Vec::new(), Vec::new()),
        }
    }

    pub fn refusal(&self) -> Option<&Diagnostic> {
        match &self.kind {
            StepKind::Refuse(error) => Some(error),
            _ => self.codes().into_iter().find_map(Code::refusal),
        }
    }

    /// Whether the steps after this one in its block are never run.
    pub fn leaves(&self) -> bool {
        matches!(
            self.kind,
            StepKind::Break | StepKind::Continue | StepKind::Return(_)
        )
    }
}

pub fn walk_steps<'a>(steps: &'a [Step], visit: &mut impl FnMut(&'a Step)) {
    for step in steps {
        visit(step);
        step.blocks()
            .into_iter()
            .for_each(|block| walk_steps(block, visit));
    }
}

/// Whether a step that passes the test belongs to this loop body and not to a loop within it.
pub fn has_own(steps: &[Step], test: &impl Fn(&StepKind) -> bool) -> bool {
    steps.iter().any(|step| match &step.kind {
        StepKind::If(_, then, otherwise) => has_own(then, test) || has_own(otherwise, test),
        other => test(other),
    })
}

/// Makes a loop body do `extra` at the end of each pass, those cut short by `continue` included.
pub fn end_passes_with(body: &mut Vec<Step>, extra: &[Step]) {
    fn before_continues(steps: &mut Vec<Step>, extra: &[Step]) {
        for step in steps.iter_mut() {
            if let StepKind::If(_, then, otherwise) = &mut step.kind {
                before_continues(then, extra);
                before_continues(otherwise, extra);
            }
        }
        if let Some(at) = steps
            .iter()
            .position(|step| matches!(step.kind, StepKind::Continue))
        {
            steps.splice(at..at, extra.iter().cloned());
        }
    }
    before_continues(body, extra);
    if !body.last().is_some_and(Step::leaves) {
        body.extend_from_slice(extra);
    }
}

impl Program {
    /// The body of each function, then the main one.
    pub fn bodies(&self) -> impl Iterator<Item = &Vec<Step>> {
        self.functions
            .iter()
            .map(|function| &function.body)
            .chain([&self.main])
    }

    pub fn bodies_mut(&mut self) -> impl Iterator<Item = &mut Vec<Step>> {
        self.functions
            .iter_mut()
            .map(|function| &mut function.body)
            .chain([&mut self.main])
    }

    pub fn add_variable(&mut self, name: &str, of: Type, role: Role) -> VariableId {
        let name = name.to_owned();
        self.variables.push(Variable {
            name,
            of,
            role,
            unallocated: false,
        });
        self.variables.len() - 1
    }
}
