//! Grouping: `i in fish where year_of[i] == y` visits only the fish of that year.
//!
//! The second time that a binder is run over a long set, its members are grouped by the parts of its
//! condition that depend on nothing else. This only narrows the search: the members that are
//! left still go through the whole condition, so a doubtful one is kept.

use std::rc::Rc;

use rustc_hash::{FxHashMap, FxHashSet};
use smallvec::SmallVec;

use crate::check::{Binding, Checked, SymbolKind};
use crate::data::Calendar;
use crate::lower::Lowerer;
use crate::lower::stop::{Lowered, Stop};
use crate::lower::value::{DimensionId, Index, Value};
use crate::syntax::{BinaryOp, Binder, Body, DeclarationKind, Expr, ExprId, ExprKind};

/// A shorter set is quicker to search.
const FEWEST_MEMBERS: usize = 32;

/// By the set of each binder.
#[derive(Default)]
pub struct Groupings {
    states: FxHashMap<ExprId, State>,
    /// The conditions without which the body of a sum is 0.
    summed: FxHashMap<ExprId, Expr>,
}

enum State {
    Seen,
    Grouped(Rc<Grouping>),
    Never,
}

impl Groupings {
    /// For a loop whose steps may change what its condition reads.
    pub fn exclude(&mut self, binder: &Binder) {
        if binder.filter.is_some() {
            self.states.insert(binder.set.id, State::Never);
        }
    }

    /// Notes the body of a sum, in case it is a condition or `if condition then ... else 0`.
    pub fn summed(&mut self, binder: &Binder, body: &Expr) {
        let condition = match &body.kind {
            ExprKind::If(branches, otherwise)
                if matches!(
                    (&branches[..], &otherwise.kind),
                    ([_], ExprKind::Number(0.0))
                ) =>
            {
                &branches[0].0
            }
            ExprKind::Binary(BinaryOp::And | BinaryOp::Equal, _) => body,
            _ => return,
        };
        self.summed
            .entry(binder.set.id)
            .or_insert_with(|| condition.clone());
    }
}

/// One of the conditions that `and` joins.
enum Test {
    /// Of the member alone.
    Own(Expr),
    /// `own` is of the member alone, and `outer` is not of it at all.
    Compared {
        own: Expr,
        op: BinaryOp,
        outer: Expr,
    },
}

/// What two sides must share to be compared by their numbers.
#[derive(Clone, Copy, PartialEq)]
enum Kind {
    Number,
    Date(Calendar),
    Label(DimensionId),
}

type Key = SmallVec<[u64; 4]>;

struct Grouping {
    set: Index,
    tests: Vec<Test>,
    /// That of the own side of each test.
    kinds: Vec<Option<Kind>>,
    /// The members that have each value of the equalities, by rising value in the inequalities.
    groups: FxHashMap<Key, Vec<(f64, u32)>>,
    /// Those for which a test is missing, faulty or of another kind.
    doubtful: Vec<u32>,
}

impl Lowerer<'_> {
    /// The positions of the members that may pass a binder's condition; `None` for all.
    #[inline]
    pub fn candidates(&mut self, binder: &Binder, set: &Index) -> Lowered<Option<Vec<u32>>> {
        let id = binder.set.id;
        if set.len() < FEWEST_MEMBERS
            || (binder.filter.is_none() && !self.groupings.summed.contains_key(&id))
        {
            return Ok(None);
        }
        if let Some(State::Seen) = self.groupings.states.get(&id) {
            let grouping = self.group(binder, set)?;
            let state = grouping.map_or(State::Never, |grouping| State::Grouped(Rc::new(grouping)));
            self.groupings.states.insert(id, state);
        }
        match self.groupings.states.entry(id).or_insert(State::Seen) {
            State::Grouped(grouping) if grouping.set.matches(set) => {
                let grouping = Rc::clone(grouping);
                self.look_up(&grouping)
            }
            _ => Ok(None),
        }
    }

    fn group(&mut self, binder: &Binder, set: &Index) -> Lowered<Option<Grouping>> {
        let place = self.frames.locals.len() - self.frames.current.base;
        let summed = self.groupings.summed.get(&binder.set.id);
        let mut tests = Vec::new();
        let sorter = Sorter {
            checked: self.checked,
            place: place as u32,
            set: binder.set.id,
        };
        binder
            .filter
            .iter()
            .chain(summed)
            .for_each(|condition| sorter.sort(condition, &mut tests));
        let mut grouping = Grouping {
            set: set.clone(),
            kinds: vec![None; tests.len()],
            tests,
            groups: FxHashMap::default(),
            doubtful: Vec::new(),
        };
        if grouping.tests.is_empty() {
            return Ok(None);
        }
        'members: for position in 0..set.len() {
            self.values.count_member(&binder.set.span)?;
            let (member, mut key, mut rank) = (
                self.values.dimensions.member(set, position),
                Key::new(),
                0.0,
            );
            for (test, kind) in grouping.tests.iter().zip(&mut grouping.kinds) {
                let (Test::Own(own) | Test::Compared { own, .. }) = test;
                let value = self.try_with(&member, own)?;
                let number = self
                    .comparable(&value)
                    .filter(|(own, _)| *kind.get_or_insert(*own) == *own);
                match (test, number) {
                    (_, None) => {
                        grouping.doubtful.push(position as u32);
                        continue 'members;
                    }
                    (Test::Own(_), Some((_, 0.0))) => continue 'members,
                    (Test::Own(_), _) => {}
                    (
                        Test::Compared {
                            op: BinaryOp::Equal,
                            ..
                        },
                        Some((_, number)),
                    ) => key.push(number.to_bits()),
                    (_, Some((_, number))) => rank = number,
                }
            }
            grouping
                .groups
                .entry(key)
                .or_default()
                .push((rank, position as u32));
        }
        grouping
            .groups
            .values_mut()
            .for_each(|group| group.sort_by(|a, b| a.0.total_cmp(&b.0)));
        Ok(Some(grouping))
    }

    fn look_up(&mut self, grouping: &Grouping) -> Lowered<Option<Vec<u32>>> {
        let (mut key, mut least, mut most) = (Key::new(), f64::NEG_INFINITY, f64::INFINITY);
        for (test, kind) in grouping.tests.iter().zip(&grouping.kinds) {
            let (Test::Compared { op, outer, .. }, Some(kind)) = (test, *kind) else {
                continue;
            };
            let mut value = self.try_with(&Value::Nothing, outer)?;
            // Text, or a label of another dimension, can only be equal to the label that is spelt so.
            if let (Kind::Label(own), Some(text), BinaryOp::Equal) =
                (kind, self.values.dimensions.text_of(&value), op)
                && let Some(member) = self.values.dimensions[own].key_of(&text)
            {
                value = Value::Label(own, member);
            }
            let Some((_, number)) = self.comparable(&value).filter(|each| each.0 == kind) else {
                return Ok(None);
            };
            match op {
                BinaryOp::Equal => key.push(number.to_bits()),
                BinaryOp::Less | BinaryOp::LessOrEqual => most = most.min(number),
                _ => least = least.max(number),
            }
        }
        let group = grouping.groups.get(&key).map_or(&[][..], |group| group);
        let group = &group[group.partition_point(|each| each.0 < least)..];
        let within = group
            .iter()
            .take_while(|each| each.0 <= most)
            .map(|each| each.1);
        let mut positions: Vec<u32> = within.chain(grouping.doubtful.iter().copied()).collect();
        positions.sort_unstable();
        Ok(Some(positions))
    }

    /// With the binder at this member. A fault is no value here: the whole condition may guard against it.
    fn try_with(&mut self, member: &Value, expr: &Expr) -> Lowered<Value> {
        let slot = self.frames.locals.len();
        self.frames.locals.push(member.clone());
        let value = self.evaluate(expr);
        self.frames.pop_locals(slot);
        match value {
            Err(Stop::Error(_)) if !self.values.budget.exhausted => Ok(Value::Nothing),
            other => other,
        }
    }

    fn comparable(&mut self, value: &Value) -> Option<(Kind, f64)> {
        match (self.values.known(value), value) {
            (Some(number), _) if number.is_nan() => None,
            // Adding 0 makes -0 the same as 0.
            (Some(number), _) => Some((
                self.values
                    .calendar_of(value)
                    .map_or(Kind::Number, Kind::Date),
                number + 0.0,
            )),
            (None, &Value::Label(dimension, key)) => Some((Kind::Label(dimension), key as f64)),
            _ => None,
        }
    }
}

/// Tells the parts of a condition apart.
struct Sorter<'a> {
    checked: &'a Checked,
    /// The binder's place among the locals, and its set.
    place: u32,
    set: ExprId,
}

impl Sorter<'_> {
    /// Conditions of any other form are passed over.
    fn sort(&self, condition: &Expr, tests: &mut Vec<Test>) {
        use BinaryOp::*;
        let is_own = |expr: &Expr| {
            !self.mentions(expr, &|place| place < self.place) && self.is_settled(expr)
        };
        let is_outer = |expr: &Expr| {
            !self.mentions(expr, &|place| place == self.place) && self.is_settled(expr)
        };
        let (own, op, outer) = match &condition.kind {
            ExprKind::Binary(And, sides) => {
                return sides.iter().for_each(|side| self.sort(side, tests));
            }
            _ if is_own(condition) => return tests.push(Test::Own(condition.clone())),
            ExprKind::Binary(
                op @ (Equal | Less | LessOrEqual | Greater | GreaterOrEqual),
                sides,
            ) => match (&**sides, op) {
                ([own, outer], _) if is_own(own) && is_outer(outer) => (own, *op, outer),
                ([outer, own], Equal) if is_own(own) && is_outer(outer) => (own, Equal, outer),
                ([outer, own], Less | LessOrEqual) if is_own(own) && is_outer(outer) => {
                    (own, Greater, outer)
                }
                ([outer, own], _) if is_own(own) && is_outer(outer) => (own, Less, outer),
                _ => return,
            },
            _ => return,
        };
        // A group has one order, so its inequalities are all of one thing.
        let is_rival = |test: &Test| matches!(test, Test::Compared { own: other, op, .. } if *op != Equal && other.span.text() != own.span.text());
        if op == Equal || !tests.iter().any(is_rival) {
            tests.push(Test::Compared {
                own: own.clone(),
                op,
                outer: outer.clone(),
            });
        }
    }

    fn mentions(&self, expr: &Expr, is_meant: &dyn Fn(u32) -> bool) -> bool {
        let mut found =
            matches!(self.checked.binding(expr), Binding::Local(place) if is_meant(place));
        expr.kind
            .for_each_child(|child| found |= self.mentions(child, is_meant));
        found
    }

    /// Whether it can be evaluated at any time: it reads no unknown or `var`, and does not lead back to the binder.
    fn is_settled(&self, expr: &Expr) -> bool {
        let (mut pending, mut seen) = (vec![expr], FxHashSet::default());
        while let Some(expr) = pending.pop() {
            expr.kind.for_each_child(|child| pending.push(child));
            let declaration = match self.checked.binding(expr) {
                _ if expr.id == self.set => return false,
                Binding::Global(symbol) => match &self.checked.symbols[symbol] {
                    symbol if matches!(symbol.kind, SymbolKind::Unknown | SymbolKind::Variable) => {
                        return false;
                    }
                    symbol => symbol.declaration,
                },
                Binding::Function(declaration) => declaration,
                _ => continue,
            };
            match &self.checked.declarations[declaration].kind {
                _ if !seen.insert(declaration) => {}
                DeclarationKind::Equation(equation) => {
                    let binders = equation.heading.binders.iter();
                    pending.extend(
                        binders.flat_map(|binder| binder.filter.iter().chain([&binder.set])),
                    );
                    pending.push(&equation.value);
                }
                DeclarationKind::Function(function) => match &function.body {
                    Body::Expression(body) => pending.push(body),
                    Body::Block(_) => return false,
                },
                _ => {}
            }
        }
        true
    }
}
