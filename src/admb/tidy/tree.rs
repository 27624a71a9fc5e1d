//! A spec's procedure in a form that is easy to rewrite: every local name is a number.

use crate::syntax::BinaryOp;

pub type Id = usize;

#[derive(Clone, Debug, PartialEq)]
pub struct Term {
    pub head: Head,
    pub parts: Vec<Term>,
}

#[derive(Clone, Debug, PartialEq)]
pub enum Head {
    Number(f64),
    /// A constant, a dimension, data, a parameter or an equation.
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
}

#[derive(Clone, Debug)]
pub struct Step {
    pub kind: Kind,
    /// The expressions that the kind lists.
    pub terms: Vec<Term>,
    pub blocks: Vec<Vec<Step>>,
    pub comments: Vec<String>,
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
}

impl Term {
    pub fn new(head: Head, parts: impl Into<Vec<Term>>) -> Self {
        Self {
            head,
            parts: parts.into(),
        }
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

    pub fn call(name: &str, argument: Term) -> Self {
        Self::new(Head::Call(name.into()), [argument])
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
            Head::Binary(BinaryOp::Add | BinaryOp::Subtract) => self.parts[0].counter(),
            _ => self.id(),
        }
    }

    pub fn is(&self, operator: BinaryOp) -> bool {
        self.head == Head::Binary(operator)
    }

    /// Whether a subscript picks one member, and not a slice.
    pub fn is_single(&self) -> bool {
        self.head != Head::All && !self.is(BinaryOp::Range)
    }

    /// Joins two terms, leaving out zeros and ones and folding whole offsets such as `(i - 1) + 1`.
    pub fn with(self, operator: BinaryOp, right: Term) -> Self {
        use BinaryOp::{Add, Multiply, Subtract};
        let signed = |term: &Term, negative: bool| {
            let whole = term.as_number().filter(|number| number.fract() == 0.0);
            whole.map(|number| if negative { -number } else { number })
        };
        let offset =
            signed(&right, operator == Subtract).filter(|_| matches!(operator, Add | Subtract));
        match (operator, self.as_number(), offset) {
            (_, _, Some(0.0)) => self,
            (_, Some(number), Some(offset)) if number.fract() == 0.0 => {
                Self::number(number + offset)
            }
            (Add, Some(0.0), _) | (Multiply, Some(1.0), _) => right,
            (Subtract, Some(0.0), _) => Self::new(Head::Negate, [right]),
            (_, _, Some(offset)) if self.is(Add) || self.is(Subtract) => {
                match signed(&self.parts[1], self.is(Subtract)) {
                    Some(inner) => self.parts[0].clone().plus(inner + offset),
                    None => Self::new(Head::Binary(operator), [self, right]),
                }
            }
            _ => Self::new(Head::Binary(operator), [self, right]),
        }
    }

    pub fn plus(self, amount: f64) -> Self {
        let operator = if amount < 0.0 {
            BinaryOp::Subtract
        } else {
            BinaryOp::Add
        };
        self.with(operator, Self::number(amount.abs()))
    }

    pub fn negated(&self) -> Self {
        use BinaryOp::{Equal, Greater, GreaterOrEqual, Less, LessOrEqual, NotEqual};
        let opposites = [
            (Equal, NotEqual),
            (Less, GreaterOrEqual),
            (Greater, LessOrEqual),
        ];
        // With NaN, `not (a < b)` is not `a >= b`; a phase is never NaN.
        let is_phase =
            |part: &Term| matches!(&part.head, Head::Call(name) if name == "current_phase");
        let sound = &opposites[..if self.parts.iter().any(is_phase) {
            3
        } else {
            1
        }];
        let mut pairs = sound.iter().flat_map(|&(a, b)| [(a, b), (b, a)]);
        match pairs.find(|(test, _)| self.is(*test)) {
            Some((_, opposite)) => Self::new(Head::Binary(opposite), &*self.parts),
            None if self.head == Head::Not => self.parts[0].clone(),
            None => Self::new(Head::Not, [self.clone()]),
        }
    }

    pub fn all_of(conditions: impl IntoIterator<Item = Term>) -> Option<Self> {
        conditions
            .into_iter()
            .reduce(|all, next| all.with(BinaryOp::And, next))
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

    pub fn walk<'a>(&'a self, visit: &mut impl FnMut(&'a Term)) {
        visit(self);
        self.parts.iter().for_each(|part| part.walk(visit));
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
            (head, first) => {
                Self::new(head.clone(), Vec::from_iter(first.into_iter().chain(parts)))
            }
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
    pub fn new(kind: Kind, terms: impl Into<Vec<Term>>) -> Self {
        Self {
            kind,
            terms: terms.into(),
            blocks: Vec::new(),
            comments: Vec::new(),
        }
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

pub fn walk_steps<'a>(steps: &'a [Step], visit: &mut impl FnMut(&'a Step)) {
    for step in steps {
        visit(step);
        step.blocks
            .iter()
            .for_each(|block| walk_steps(block, visit));
    }
}

pub fn walk_terms<'a>(steps: &'a [Step], visit: &mut impl FnMut(&'a Term)) {
    walk_steps(steps, &mut |step| {
        step.terms.iter().for_each(|term| term.walk(visit))
    });
}
