//! Folds the assignments to one array into one expression for its cell.

use super::shape::Shapes;
use crate::admb::tree::{Head, Id, Term};
use crate::syntax::BinaryOp::{self, *};

/// Arrays with more cells keep conditions that could have been dropped.
const MOST_CELLS: usize = 50_000;
/// A longer expression is easier to read as a procedure.
const MOST_TERMS: usize = 1500;

/// A loop or a condition around an assignment.
#[derive(Clone)]
pub enum Frame {
    Loop(Term),
    Condition { holds: Term, on_data: bool },
}

impl Frame {
    fn on_data(holds: Term) -> Self {
        let on_data = true;
        Self::Condition { holds, on_data }
    }

    fn binder(&self) -> Option<&Term> {
        match self {
            Self::Loop(binder) => Some(binder),
            Self::Condition { .. } => None,
        }
    }
}

pub struct Assignment {
    pub frames: Vec<Frame>,
    pub subscripts: Vec<Term>,
    pub operator: Option<BinaryOp>,
    pub value: Term,
}

/// The values of the binders at one cell.
type Cell = Vec<(Id, f64)>;

pub struct Folder<'s> {
    shapes: &'s Shapes<'s>,
    /// The array's own subscripts, which follow any that it has for the loops around its declaration.
    own: Vec<Term>,
    /// Empty if they cannot be listed.
    cells: Vec<Cell>,
}

impl<'s> Folder<'s> {
    pub fn new(shapes: &'s Shapes<'s>, around: &[Term], own: &[Term]) -> Self {
        let extend = |cells: Vec<Cell>, binder: &Term| {
            let ((first, last), id) = (shapes.ends(&binder.parts[0])?, binder.id()?);
            let mut longer = Vec::new();
            for cell in cells {
                let members =
                    shapes.value(&first, &cell)? as i64..=shapes.value(&last, &cell)? as i64;
                let members = members.take(MOST_CELLS + 1 - longer.len());
                longer.extend(members.map(|member| [&cell[..], &[(id, member as f64)]].concat()));
            }
            (longer.len() <= MOST_CELLS).then_some(longer)
        };
        let list = |around: &[Term]| around.iter().chain(own).try_fold(vec![Vec::new()], extend);
        let cells = list(around).or_else(|| list(&[])).unwrap_or_default();
        Self {
            shapes,
            own: own.to_vec(),
            cells,
        }
    }

    /// The value of a cell after an assignment, from its value before.
    pub fn fold(&self, before: Term, assignment: Assignment) -> Option<Term> {
        let operator = assignment.operator;
        let (frames, value) = self.solve(assignment)?;
        let (guards, value) = reduce(frames, operator, value)?;
        let all: Vec<_> = self.cells.iter().collect();
        let (mut known, rest): (Vec<_>, Vec<_>) = guards
            .into_iter()
            .partition(|guard| self.split(guard, &all).is_some());
        let mut inside = all.clone();
        known.retain(|guard| {
            let (holds, fails) = self.split(guard, &inside).unwrap_or_default();
            inside = holds;
            !fails.is_empty()
        });
        let changed = update(self.prune(&before, &inside), &rest, operator, value);
        let after = match Term::all_of(known) {
            Some(condition) => self.prune(&Term::choice(condition, changed, before), &all),
            None => changed,
        };
        (after.walk().count() <= MOST_TERMS).then_some(after)
    }

    /// Restates an assignment for one cell: a loop that gives a subscript becomes a condition on it.
    fn solve(&self, assignment: Assignment) -> Option<(Vec<Frame>, Term)> {
        let (mut frames, subscripts) = (assignment.frames, assignment.subscripts);
        let (mut solved, mut sliced, mut matches) = (Vec::new(), Vec::new(), Vec::new());
        // The tests that put a member in a set, less those that its own range already passes.
        let within = |member: &Term, set: &Term, own: &Term| {
            let (first, last) = self.shapes.ends(set)?;
            let (least, most) = member.id().and(self.shapes.ends(own)).unzip();
            let tests = [(GreaterOrEqual, first, least), (LessOrEqual, last, most)];
            let needed = tests
                .into_iter()
                .filter(|(_, end, own)| Some(end) != own.as_ref());
            let condition = |(test, end, _)| Frame::on_data(compare(member, test, end));
            Some(Vec::from_iter(needed.map(condition)))
        };
        for (position, binder) in self.own.iter().enumerate() {
            let (member, own) = (Term::variable(binder.id()?), &binder.parts[0]);
            let subscript = subscripts.get(position);
            let Some(subscript) = subscript.filter(|each| each.is_single()) else {
                if let Some(range) = subscript.filter(|each| each.head != Head::All) {
                    matches.extend(within(&member, range, own)?);
                }
                sliced.push(member);
                continue;
            };
            let gives_subscript = |at: usize| {
                let binder = frames[at].binder()?;
                let counter = invert(subscript, binder.id()?, &member)?;
                Some((at, binder.clone(), counter))
            };
            match (0..frames.len()).rev().find_map(gives_subscript) {
                Some((at, binder, counter)) => {
                    frames.splice(at..=at, within(&counter, &binder.parts[0], own)?);
                    solved.push((binder.id()?, counter));
                }
                None => matches.push(Frame::on_data(member.with(Equal, subscript.clone()))),
            }
        }
        frames.extend(matches);
        let value = self.shapes.cell(&assignment.value, &sliced)?;
        // One counter may be given in terms of another that is solved later.
        let restate = |term: &Term| {
            let term = solved
                .iter()
                .fold(term.clone(), |term, _| term.substitute(&solved));
            self.shapes.simplify(&term)
        };
        for Frame::Loop(term) | Frame::Condition { holds: term, .. } in &mut frames {
            *term = restate(term);
        }
        Some((frames, restate(&value)))
    }

    /// The cells at which a condition holds and those at which it fails, if constants decide it.
    fn split<'c>(
        &self,
        condition: &Term,
        cells: &[&'c Cell],
    ) -> Option<(Vec<&'c Cell>, Vec<&'c Cell>)> {
        self.shapes.value(condition, self.cells.first()?)?;
        Some(
            cells
                .iter()
                .partition(|cell| self.shapes.value(condition, cell) != Some(0.0)),
        )
    }

    /// Drops the branches that none of these cells takes.
    fn prune(&self, term: &Term, cells: &[&Cell]) -> Term {
        let (Head::If, [condition, then, otherwise]) = (&term.head, &term.parts[..]) else {
            return term.clone();
        };
        let choice = |condition: &Term, holds: &[&Cell], fails: &[&Cell]| {
            let (then, otherwise) = (self.prune(then, holds), self.prune(otherwise, fails));
            Term::choice(condition.clone(), then, otherwise)
        };
        let always = |part: &Term| {
            self.split(part, cells)
                .is_some_and(|split| split.1.is_empty())
        };
        match self.split(condition, cells) {
            None => choice(condition, cells, cells),
            Some((holds, _)) if holds.is_empty() => self.prune(otherwise, cells),
            Some((_, fails)) if fails.is_empty() => self.prune(then, cells),
            Some((holds, fails)) => {
                let mut condition = condition;
                while condition.is(And)
                    && let Some(at) = condition.parts.iter().position(always)
                {
                    condition = &condition.parts[1 - at];
                }
                choice(condition, &holds, &fails)
            }
        }
    }
}

/// `i - 1 >= first` is written `i >= first + 1`.
fn compare(member: &Term, test: BinaryOp, end: Term) -> Term {
    match member.less_offset() {
        Some((counter, offset)) => counter.clone().with(test, end.plus(-offset)),
        None => member.clone().with(test, end),
    }
}

/// The value of a counter at which a subscript is `member`.
fn invert(subscript: &Term, counter: Id, member: &Term) -> Option<Term> {
    let less = |operator, other: &Term| member.clone().with(operator, other.clone());
    match (&subscript.head, &subscript.parts[..]) {
        (Head::Variable(id), _) if *id == counter => Some(member.clone()),
        (Head::Binary(Add), [a, b]) if !b.mentions(counter) => {
            invert(a, counter, &less(Subtract, b))
        }
        (Head::Binary(Add), [a, b]) if !a.mentions(counter) => {
            invert(b, counter, &less(Subtract, a))
        }
        (Head::Binary(Subtract), [a, b]) if !b.mentions(counter) => {
            invert(a, counter, &less(Add, b))
        }
        _ => None,
    }
}

/// Turns the loops that are left into a sum or a product. Gives it with the conditions outside it.
fn reduce(
    mut frames: Vec<Frame>,
    operator: Option<BinaryOp>,
    mut value: Term,
) -> Option<(Vec<Term>, Term)> {
    let counters = Vec::from_iter(frames.iter().filter_map(|frame| frame.binder()?.id()));
    let varies = |term: &Term| counters.iter().any(|counter| term.mentions(*counter));
    let (name, neutral) = match operator {
        Some(Add | Subtract) => ("sum", 0.0),
        _ => ("product", 1.0),
    };
    // A test of the cell's own subscripts cannot go out of range, so it can move outside the loops.
    let is_safe = |term: &Term| {
        !varies(term) && !term.any(&|part| matches!(part.head, Head::Index | Head::Call(_)))
    };
    let (mut guards, mut filters, mut inner_guards) = (Vec::new(), Vec::new(), Vec::new());
    let mut loops = counters.len();
    while let Some(frame) = frames.pop() {
        match frame {
            Frame::Condition { holds, .. } if loops == 0 => guards.insert(0, holds),
            Frame::Condition { holds, .. }
                if is_safe(&holds) || (operator.is_none() && !varies(&holds)) =>
            {
                inner_guards.insert(0, holds);
            }
            Frame::Condition { .. } if operator.is_none() => return None,
            Frame::Condition { holds, on_data } if on_data => filters.insert(0, holds),
            Frame::Condition { holds, .. } => {
                let all = Term::all_of([holds].into_iter().chain(filters.drain(..)))?;
                value = Term::choice(all, value, Term::number(neutral));
            }
            // Every pass stores the same value.
            Frame::Loop(_) if operator.is_none() && !varies(&value) => loops -= 1,
            Frame::Loop(_) if operator.is_none() => return None,
            Frame::Loop(mut binder) => {
                loops -= 1;
                binder.parts.extend(Term::all_of(filters.drain(..)));
                let head = Head::Over(Some(name.into()));
                if value.head != head {
                    value = Term::new(head, [value]);
                }
                value.parts.insert(0, binder);
            }
        }
    }
    guards.extend(inner_guards);
    Some((guards, value))
}

/// Applies an assignment under conditions, within any branches that already test them.
fn update(before: Term, guards: &[Term], operator: Option<BinaryOp>, value: Term) -> Term {
    if let (Head::If, [condition, ..], Some((first, rest))) =
        (&before.head, &before.parts[..], guards.split_first())
    {
        let branch = [condition.clone(), condition.negated()]
            .iter()
            .position(|test| test == first);
        if let Some(branch) = branch {
            let mut after = before.clone();
            after.parts[1 + branch] =
                update(before.parts[1 + branch].clone(), rest, operator, value);
            return after;
        }
    }
    match (operator, Term::all_of(guards.iter().cloned())) {
        (None, None) => value,
        (None, Some(condition)) => Term::choice(condition, value, before),
        (Some(operator), None) => before.with(operator, value),
        (Some(operator), Some(condition)) => {
            let neutral = Term::number(matches!(operator, Multiply | Divide).into());
            // The other branch of the `if` that was added last.
            if let Some(last) = before
                .parts
                .get(1)
                .filter(|last| before.is(operator) && last.head == Head::If)
                && last.parts[0].negated() == condition
                && last.parts[2] == neutral
            {
                let both = Term::choice(last.parts[0].clone(), last.parts[1].clone(), value);
                return before.parts[0].clone().with(operator, both);
            }
            before.with(operator, Term::choice(condition, value, neutral))
        }
    }
}
