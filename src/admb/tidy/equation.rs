//! Folds the assignments to one array into one expression for its cell.

use super::shape::Shapes;
use super::tree::{Head, Id, Term};
use crate::syntax::BinaryOp;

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
        let mut size = 0;
        after.walk(&mut |_| size += 1);
        (size <= MOST_TERMS).then_some(after)
    }

    /// Restates an assignment for one cell: a loop that gives a subscript becomes a condition on it.
    fn solve(&self, assignment: Assignment) -> Option<(Vec<Frame>, Term)> {
        let Assignment {
            mut frames,
            subscripts,
            value,
            ..
        } = assignment;
        let (mut solved, mut sliced, mut matches) = (Vec::new(), Vec::new(), Vec::new());
        let condition = |holds| Frame::Condition {
            holds,
            on_data: true,
        };
        let within = |member: &Term, set: &Term, own: &Term| {
            let ((first, last), whole) = (self.shapes.ends(set)?, self.shapes.ends(own));
            let tests = [
                (BinaryOp::GreaterOrEqual, first),
                (BinaryOp::LessOrEqual, last),
            ];
            let ends = whole
                .filter(|_| member.id().is_some())
                .map_or([None, None], |(a, b)| [Some(a), Some(b)]);
            let needed = tests
                .into_iter()
                .zip(ends)
                .filter(|((_, end), own)| Some(end) != own.as_ref());
            Some(Vec::from_iter(needed.map(|((test, end), _)| {
                condition(compare(member, test, end))
            })))
        };
        for (position, binder) in self.own.iter().enumerate() {
            let (member, own) = (Term::variable(binder.id()?), &binder.parts[0]);
            let Some(subscript) = subscripts
                .get(position)
                .filter(|each| each.head != Head::All)
            else {
                sliced.push(member);
                continue;
            };
            if !subscript.is_single() {
                matches.extend(within(&member, subscript, own)?);
                sliced.push(member);
                continue;
            }
            let counter = frames
                .iter()
                .enumerate()
                .rev()
                .find_map(|(at, frame)| match frame {
                    Frame::Loop(binder) => Some((
                        at,
                        binder.clone(),
                        invert(subscript, binder.id()?, &member)?,
                    )),
                    Frame::Condition { .. } => None,
                });
            match counter {
                Some((at, binder, counter)) => {
                    frames.splice(at..=at, within(&counter, &binder.parts[0], own)?);
                    solved.push((binder.id()?, counter));
                }
                None => matches.push(condition(member.with(BinaryOp::Equal, subscript.clone()))),
            }
        }
        frames.extend(matches);
        let value = self.shapes.cell(&value, &sliced)?;
        // One counter may be given in terms of another that is solved later.
        let restate = |term: &Term| {
            let term = solved
                .iter()
                .fold(term.clone(), |term, _| term.substitute(&solved));
            self.shapes.simplify(&term)
        };
        let frames = frames.iter().map(|frame| match frame {
            Frame::Loop(binder) => Frame::Loop(restate(binder)),
            Frame::Condition { holds, on_data } => Frame::Condition {
                holds: restate(holds),
                on_data: *on_data,
            },
        });
        Some((frames.collect(), restate(&value)))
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
        let Some((holds, fails)) = self.split(condition, cells) else {
            return Term::choice(
                condition.clone(),
                self.prune(then, cells),
                self.prune(otherwise, cells),
            );
        };
        match (holds.is_empty(), fails.is_empty()) {
            (true, _) => self.prune(otherwise, cells),
            (_, true) => self.prune(then, cells),
            _ => {
                let mut condition = condition;
                let always = |part: &Term| {
                    self.split(part, cells)
                        .is_some_and(|(_, fails)| fails.is_empty())
                };
                while let Some(at) = condition
                    .parts
                    .iter()
                    .position(always)
                    .filter(|_| condition.is(BinaryOp::And))
                {
                    condition = &condition.parts[1 - at];
                }
                Term::choice(
                    condition.clone(),
                    self.prune(then, &holds),
                    self.prune(otherwise, &fails),
                )
            }
        }
    }
}

/// `i - 1 >= first` is written `i >= first + 1`.
fn compare(member: &Term, test: BinaryOp, end: Term) -> Term {
    match member.parts.get(1).and_then(Term::as_number) {
        Some(offset) if member.is(BinaryOp::Subtract) => {
            member.parts[0].clone().with(test, end.plus(offset))
        }
        Some(offset) if member.is(BinaryOp::Add) => {
            member.parts[0].clone().with(test, end.plus(-offset))
        }
        _ => member.clone().with(test, end),
    }
}

/// The value of a counter at which a subscript is `member`.
fn invert(subscript: &Term, counter: Id, member: &Term) -> Option<Term> {
    use BinaryOp::{Add, Subtract};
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
    let counters: Vec<_> = frames
        .iter()
        .filter_map(|frame| match frame {
            Frame::Loop(binder) => binder.id(),
            Frame::Condition { .. } => None,
        })
        .collect();
    let varies = |term: &Term| counters.iter().any(|counter| term.mentions(*counter));
    let (name, neutral) = match operator {
        Some(BinaryOp::Add | BinaryOp::Subtract) => ("sum", 0.0),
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
            Frame::Condition {
                holds,
                on_data: true,
            } => filters.insert(0, holds),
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
            let neutral =
                Term::number(matches!(operator, BinaryOp::Multiply | BinaryOp::Divide).into());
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
