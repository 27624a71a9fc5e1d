//! The code of a spec as translation builds it and tidying rewrites it: every local name is a number.

mod print;
mod text;

use smallvec::SmallVec;

pub use self::print::{Printer, bracketed};
pub use self::text::{Names, Text, number};
use super::syntax::Comments;
use crate::diagnostic::{Diagnostic, Span};
use crate::syntax::BinaryOp::{self, *};

pub type Id = usize;

#[derive(Clone, Debug, PartialEq)]
pub struct Term {
    pub head: Head,
    pub parts: Vec<Term>,
}

#[derive(Clone, Debug, PartialEq)]
pub enum Head {
    Number(f64),
    /// A constant, a dimension, data, a parameter, or anything else whose name is settled.
    Name(String),
    /// A `var`, an argument or the name of a binder.
    Variable(Id),
    All,
    Negate,
    Not,
    Binary(BinaryOp),
    If,
    /// An array, then its subscripts.
    Index,
    Call(String),
    /// Binders, then a body: the reduction of this name, or an array if there is none.
    Over(Option<String>),
    /// A set, and perhaps a filter.
    Binder(Id),
    List,
    /// Brackets that precedence does not ask for.
    Brackets,

    // The rest are only in a draft of a translation, and are resolved before it is printed.
    /// A call of one of the draft's own functions.
    Function(usize),
    /// The parameter itself, where the procedure works on a copy of it.
    Parameter(Id),
    /// An array of zeros, from the first and last index of each dimension.
    Zeros,
    /// A view whose cells must not be shared with a new variable.
    Copy,
    /// Marks an argument that the enclosing code may change.
    Written,
    /// A value that Redd cannot compute, with whatever it would have used.
    Refused(Refusal),
}

/// Why code cannot be translated. No two pieces of such code are known to be equal.
#[derive(Clone, Debug)]
pub struct Refusal(pub Diagnostic);

impl PartialEq for Refusal {
    fn eq(&self, _: &Self) -> bool {
        false
    }
}

#[derive(Clone, Debug)]
pub struct Step {
    pub kind: Kind,
    /// The expressions that the kind lists.
    pub terms: Vec<Term>,
    pub blocks: Vec<Vec<Step>>,
    pub comments: Comments,
    pub span: Span,
}

#[derive(Clone, Debug, PartialEq)]
pub enum Kind {
    /// Binders, then the value.
    Declare(Id),
    /// The view.
    Alias(Id),
    /// The name, then the view.
    Repoint,
    /// The target, then the value.
    Assign(Option<BinaryOp>),
    Call,
    /// One binder.
    For,
    /// The condition, and perhaps a limit.
    While,
    /// The condition. There are always two blocks.
    If,
    Break,
    Continue,
    /// Perhaps a value.
    Return,
    Fail(String),
    /// Only in a draft: unsupported code that could change anything.
    Refuse(Refusal),
}

impl Term {
    pub fn new(head: Head, parts: impl IntoIterator<Item = Term>) -> Self {
        let parts = parts.into_iter().collect();
        Self { head, parts }
    }

    pub fn number(value: f64) -> Self {
        Self::new(Head::Number(value), [])
    }

    pub fn variable(id: Id) -> Self {
        Self::new(Head::Variable(id), [])
    }

    pub fn binder(id: Id, set: Term) -> Self {
        Self::new(Head::Binder(id), [set])
    }

    pub fn name(name: &str) -> Self {
        Self::new(Head::Name(name.into()), [])
    }

    pub fn call(name: &str, arguments: impl IntoIterator<Item = Term>) -> Self {
        Self::new(Head::Call(name.into()), arguments)
    }

    /// The first and last index of this array.
    pub fn ends(&self) -> [Self; 2] {
        ["first", "last"].map(|end| Self::call(end, [self.clone()]))
    }

    pub fn join(self, operator: BinaryOp, right: Term) -> Self {
        Self::new(Head::Binary(operator), [self, right])
    }

    /// The name of the function that this calls.
    pub fn callee(&self) -> Option<&str> {
        match &self.head {
            Head::Call(name) => Some(name),
            _ => None,
        }
    }

    pub fn choice(condition: Term, then: Term, otherwise: Term) -> Self {
        match then == otherwise {
            true => then,
            false => Self::new(Head::If, [condition, then, otherwise]),
        }
    }

    pub fn as_number(&self) -> Option<f64> {
        match self.head {
            Head::Number(value) => Some(value),
            _ => None,
        }
    }

    /// The name that a variable reads or a binder binds.
    pub fn id(&self) -> Option<Id> {
        match self.head {
            Head::Variable(id) | Head::Binder(id) => Some(id),
            _ => None,
        }
    }

    /// The counter in a subscript such as `i` or `i + 1`.
    pub fn counter(&self) -> Option<Id> {
        match self.head {
            Head::Binary(Add | Subtract) => self.parts[0].counter(),
            _ => self.id(),
        }
    }

    /// `i` and -1, from `i - 1`.
    pub fn less_offset(&self) -> Option<(&Term, f64)> {
        let offset = self.parts.get(1)?.as_number()?;
        match self.head {
            Head::Binary(Add) => Some((&self.parts[0], offset)),
            Head::Binary(Subtract) => Some((&self.parts[0], -offset)),
            _ => None,
        }
    }

    pub fn is(&self, operator: BinaryOp) -> bool {
        self.head == Head::Binary(operator)
    }

    /// Whether a subscript picks one member, and not a slice.
    pub fn is_single(&self) -> bool {
        self.head != Head::All && !self.is(Range)
    }

    /// As `join`, but leaving out zeros and ones and folding whole offsets such as `(i - 1) + 1`.
    pub fn with(self, operator: BinaryOp, right: Term) -> Self {
        let sign = if operator == Subtract { -1.0 } else { 1.0 };
        let is_offset = |number: &f64| matches!(operator, Add | Subtract) && number.fract() == 0.0;
        let offset = right.as_number().filter(is_offset).map(|size| sign * size);
        let inner = self.less_offset().filter(|(_, inner)| inner.fract() == 0.0);
        match (operator, self.as_number(), offset) {
            (_, _, Some(0.0)) => self,
            (_, Some(number), Some(offset)) if number.fract() == 0.0 => {
                Self::number(number + offset)
            }
            (Add, Some(0.0), _) | (Multiply, Some(1.0), _) => right,
            (Subtract, Some(0.0), _) => Self::new(Head::Negate, [right]),
            (_, _, Some(offset)) if let Some((rest, inner)) = inner => {
                rest.clone().plus(inner + offset)
            }
            _ => self.join(operator, right),
        }
    }

    pub fn plus(self, amount: f64) -> Self {
        let operator = if amount < 0.0 { Subtract } else { Add };
        self.with(operator, Self::number(amount.abs()))
    }

    pub fn negated(&self) -> Self {
        let opposites = [
            (Equal, NotEqual),
            (Less, GreaterOrEqual),
            (Greater, LessOrEqual),
        ];
        // With NaN, `not (a < b)` is not `a >= b`; a phase is never NaN.
        let is_phase = |part: &Term| part.callee() == Some("current_phase");
        let ordered = self.parts.iter().any(is_phase);
        let sound = &opposites[..if ordered { 3 } else { 1 }];
        let mut pairs = sound.iter().flat_map(|&(a, b)| [(a, b), (b, a)]);
        match pairs.find(|(test, _)| self.is(*test)) {
            Some((_, opposite)) => Self::new(Head::Binary(opposite), self.parts.clone()),
            None if self.head == Head::Not => self.parts[0].clone(),
            None => Self::new(Head::Not, [self.clone()]),
        }
    }

    pub fn all_of(conditions: impl IntoIterator<Item = Term>) -> Option<Self> {
        conditions
            .into_iter()
            .reduce(|all, next| all.with(And, next))
    }

    pub fn index(mut self, subscripts: impl IntoIterator<Item = Term>) -> Self {
        let mut subscripts = subscripts.into_iter().peekable();
        let extends = self.head == Head::Index && self.parts[1..].iter().all(Term::is_single);
        if subscripts.peek().is_some() && !extends {
            self = Self::new(Head::Index, [self]);
        }
        self.parts.extend(subscripts);
        self
    }

    /// The array under one set of subscripts, and those subscripts.
    pub fn split(&self) -> (&Term, &[Term]) {
        match self.head {
            Head::Index => (&self.parts[0], &self.parts[1..]),
            _ => (self, &[]),
        }
    }

    /// The variable whose cells this may share.
    pub fn base(&self) -> Option<Id> {
        match self.head {
            Head::Index | Head::Call(_) => self.parts.first()?.base(),
            _ => self.id(),
        }
    }

    /// This term and all within it, in the order written.
    pub fn walk(&self) -> impl Iterator<Item = &Term> {
        preorder(std::slice::from_ref(self), |term| term.parts.iter())
    }

    pub fn any(&self, test: &impl Fn(&Term) -> bool) -> bool {
        test(self) || self.parts.iter().any(|part| part.any(test))
    }

    pub fn mentions(&self, id: Id) -> bool {
        self.any(&|part| part.head == Head::Variable(id))
    }

    /// Replaces the terms for which `replace` has something, and does not look inside them.
    pub fn rewrite(&self, replace: &impl Fn(&Term) -> Option<Term>) -> Self {
        if let Some(replaced) = replace(self) {
            return replaced;
        }
        let mut parts = self.parts.iter().map(|part| part.rewrite(replace));
        match (&self.head, parts.next()) {
            (Head::Index, Some(array)) => array.index(parts),
            (Head::Binary(operator), Some(left)) => {
                parts.fold(left, |left, right| left.with(*operator, right))
            }
            (head, first) => Self::new(head.clone(), first.into_iter().chain(parts)),
        }
    }

    pub fn substitute(&self, values: &[(Id, Term)]) -> Self {
        self.rewrite(&|part| {
            let found = values
                .iter()
                .find(|(id, _)| part.head == Head::Variable(*id));
            found.map(|(_, value)| value.clone())
        })
    }
}

impl Step {
    pub fn new(kind: Kind, terms: impl IntoIterator<Item = Term>, span: &Span) -> Self {
        Self {
            kind,
            terms: terms.into_iter().collect(),
            blocks: Vec::new(),
            comments: Comments::default(),
            span: span.clone(),
        }
    }

    /// This step with these blocks inside it.
    pub fn around<const N: usize>(mut self, blocks: [Vec<Step>; N]) -> Self {
        self.blocks = blocks.into();
        self
    }

    pub fn assign(target: Term, value: Term, span: &Span) -> Self {
        Self::new(Kind::Assign(None), [target, value], span)
    }

    pub fn branch(condition: Term, blocks: [Vec<Step>; 2], span: &Span) -> Self {
        Self::new(Kind::If, [condition], span).around(blocks)
    }

    /// The name that a `var` or an `alias` introduces.
    pub fn declared(&self) -> Option<Id> {
        match self.kind {
            Kind::Declare(id) | Kind::Alias(id) => Some(id),
            _ => None,
        }
    }

    /// The step's own terms and all within them, without those of the steps inside it.
    pub fn walk(&self) -> impl Iterator<Item = &Term> {
        self.terms.iter().flat_map(Term::walk)
    }

    /// Changes every expression in this step and those inside it.
    pub fn rewrite(&mut self, change: &impl Fn(&Term) -> Term) {
        self.terms.iter_mut().for_each(|term| *term = change(term));
        self.blocks
            .iter_mut()
            .flatten()
            .for_each(|step| step.rewrite(change));
    }
}

/// These steps and all inside them, in the order written.
pub fn walk_steps(steps: &[Step]) -> impl Iterator<Item = &Step> {
    preorder(steps, |step| step.blocks.iter().flatten())
}

pub fn walk_terms(steps: &[Step]) -> impl Iterator<Item = &Term> {
    walk_steps(steps).flat_map(Step::walk)
}

fn preorder<'a, T, Children: DoubleEndedIterator<Item = &'a T>>(
    roots: &'a [T],
    children: fn(&'a T) -> Children,
) -> impl Iterator<Item = &'a T> {
    let mut waiting: SmallVec<[&T; 16]> = roots.iter().rev().collect();
    std::iter::from_fn(move || {
        let next = waiting.pop()?;
        waiting.extend(children(next).rev());
        Some(next)
    })
}

/// The value of a sum, a product or a test of two constants.
pub fn fold(operator: BinaryOp, a: f64, b: f64) -> Option<f64> {
    Some(match operator {
        Add => a + b,
        Subtract => a - b,
        Multiply => a * b,
        Equal => f64::from(a == b),
        NotEqual => f64::from(a != b),
        Less => f64::from(a < b),
        LessOrEqual => f64::from(a <= b),
        Greater => f64::from(a > b),
        GreaterOrEqual => f64::from(a >= b),
        And => f64::from(a != 0.0 && b != 0.0),
        Or => f64::from(a != 0.0 || b != 0.0),
        _ => return None,
    })
}
