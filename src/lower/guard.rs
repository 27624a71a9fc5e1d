//! Assignment under conditions that depend on a parameter.
//!
//! Both ways are lowered. While one is, a guard notes what each assigned place held before, so
//! that the place can end up as a `select` between its two values.

use std::rc::Rc;

use rustc_hash::FxHashMap;

use super::value::{Index, Store, Value};
use super::{Lowered, Lowerer};
use crate::check::SymbolId;
use crate::diagnostic::{Diagnostic, Span};
use crate::graph::{Node, Op};
use crate::syntax::{Expr, ExprId};

/// The state of control, kept as values so that it merges like any variable.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub enum Register {
    Returned,
    Broke,
    Continued,
    Result,
}

/// Where a value is kept.
#[derive(Clone)]
pub enum Place {
    /// Among all the locals, not just those of the frame.
    Local(usize),
    Global(SymbolId),
    Register(Register),
    Cell(Rc<Store>, usize),
    /// One place in each row of a matrix.
    Column(Index, Vec<Place>),
    /// The one whose condition holds, where a subscript depends on a parameter. Never empty.
    Chosen(Vec<(Node, Place)>),
    /// Not a place in itself, though the cells of an array are.
    Value(Value),
}

impl Place {
    fn identity(&self) -> (usize, usize) {
        match self {
            Place::Local(slot) => (0, *slot),
            Place::Global(symbol) => (1, *symbol),
            Place::Register(register) => (2, *register as usize),
            Place::Cell(store, at) => (Rc::as_ptr(store).addr(), *at),
            Place::Column(..) | Place::Chosen(_) | Place::Value(_) => (3, 0),
        }
    }
}

/// Places in the order first assigned, each with a value.
#[derive(Default)]
struct Journal {
    entries: Vec<(Place, Value)>,
    positions: FxHashMap<(usize, usize), usize>,
}

impl Journal {
    fn get(&self, place: &Place) -> Option<Value> {
        self.positions
            .get(&place.identity())
            .map(|&at| self.entries[at].1.clone())
    }

    fn note(&mut self, place: &Place, value: Value) {
        if *self
            .positions
            .entry(place.identity())
            .or_insert(self.entries.len())
            == self.entries.len()
        {
            self.entries.push((place.clone(), value));
        }
    }
}

struct Guard {
    condition: Node,
    /// Its condition and those of the guards outside it, once a failure has needed that.
    reached: Option<Node>,
    origin: ExprId,
    /// Locals from here on, and stores born from this time on, are its own and need no merging.
    locals: usize,
    opened: u64,
    /// The register whose being 0 it stands for.
    register: Option<Register>,
    before: Journal,
}

pub struct Guards {
    open: Vec<Guard>,
    clock: u64,
    registers: [Value; 4],
}

impl Default for Guards {
    fn default() -> Self {
        let registers = [
            Value::Number(0.0),
            Value::Number(0.0),
            Value::Number(0.0),
            Value::Nothing,
        ];
        Self {
            open: Vec::new(),
            clock: Store::FROZEN + 1,
            registers,
        }
    }
}

impl Guards {
    pub fn now(&self) -> u64 {
        self.clock
    }

    pub fn count(&self) -> usize {
        self.open.len()
    }

    /// Whether this is a turn of a loop that a condition on a parameter may already have ended.
    pub fn in_search(&self) -> bool {
        self.open.iter().any(|guard| guard.register.is_some())
    }

    #[inline]
    pub fn set_aside(&mut self) -> Guards {
        std::mem::replace(
            self,
            Guards {
                clock: self.clock,
                ..Guards::default()
            },
        )
    }

    #[inline]
    pub fn take_back(&mut self, outer: Guards) {
        *self = Guards {
            clock: self.clock,
            ..outer
        };
    }

    /// The first guard from `base` on that stands for this register.
    pub fn first_for(&self, register: Register, base: usize) -> Option<usize> {
        (base..self.open.len()).find(|&at| self.open[at].register == Some(register))
    }
}

impl Lowerer<'_> {
    /// The value in a single place.
    #[inline]
    pub(super) fn read(&self, place: &Place) -> Value {
        match place {
            Place::Local(slot) => self.locals[*slot].clone(),
            Place::Global(symbol) => self.globals[*symbol].values[0].clone(),
            Place::Register(register) => self.guards.registers[*register as usize].clone(),
            Place::Cell(store, at) => store.cells.borrow()[*at].clone(),
            Place::Value(value) => value.clone(),
            Place::Column(..) | Place::Chosen(_) => Value::Nothing,
        }
    }

    /// The value in any place. A column is copied.
    #[inline]
    pub(super) fn take(&mut self, place: Place, span: &Span) -> Lowered<Value> {
        Ok(match place {
            Place::Value(value) => value,
            Place::Column(index, places) => {
                let cells = places
                    .into_iter()
                    .map(|each| self.take(each, span))
                    .collect::<Lowered<_>>()?;
                self.array(index, cells)
            }
            Place::Chosen(ways) => {
                let mut chosen = Value::Nothing;
                for (condition, place) in ways {
                    let value = self.take(place, span)?;
                    chosen = self.select(condition, &value, &chosen, span)?;
                }
                chosen
            }
            _ => self.read(&place),
        })
    }

    #[inline]
    fn replace(&mut self, place: &Place, value: Value) -> Value {
        match place {
            Place::Local(slot) => std::mem::replace(&mut self.locals[*slot], value),
            Place::Global(symbol) => std::mem::replace(&mut self.globals[*symbol].values[0], value),
            Place::Register(register) => {
                std::mem::replace(&mut self.guards.registers[*register as usize], value)
            }
            Place::Cell(store, at) => std::mem::replace(&mut store.cells.borrow_mut()[*at], value),
            Place::Value(_) | Place::Column(..) | Place::Chosen(_) => value,
        }
    }

    #[inline]
    pub(super) fn write(&mut self, place: &Place, value: Value) {
        let before = self.replace(place, value);
        let Some(guard) = self.guards.open.last_mut() else {
            return;
        };
        let outside = match place {
            Place::Local(slot) => *slot < guard.locals,
            Place::Cell(store, _) => store.born.get() < guard.opened,
            _ => true,
        };
        if outside {
            guard.before.note(place, before);
        }
    }

    /// Ends the locals from `len` on. Guards that outlive them forget them.
    #[inline]
    pub(super) fn pop_locals(&mut self, len: usize) {
        self.locals.truncate(len);
        for guard in self
            .guards
            .open
            .iter_mut()
            .rev()
            .take_while(|guard| guard.locals > len)
        {
            guard.locals = len;
            for (place, value) in std::mem::take(&mut guard.before).entries {
                if !matches!(place, Place::Local(slot) if slot >= len) {
                    guard.before.note(&place, value);
                }
            }
        }
    }

    /// What follows takes effect only where `condition` is not 0.
    pub(super) fn open_guard(
        &mut self,
        condition: Node,
        origin: ExprId,
        register: Option<Register>,
    ) {
        self.guards.clock += 1;
        let (locals, opened) = (self.locals.len(), self.guards.clock);
        self.guards.open.push(Guard {
            condition,
            reached: None,
            origin,
            locals,
            opened,
            register,
            before: Journal::default(),
        });
    }

    /// Closes every guard from `base` on. A loop can leave thousands open, so each one's assignments
    /// are merged just once, under its condition and those of the guards outside it.
    pub(super) fn close_guards(&mut self, base: usize) -> Lowered<()> {
        let undone: Vec<_> = (base..self.guards.open.len())
            .map(|_| self.undo())
            .collect();
        let mut reached = None;
        for (condition, origin, assigned) in undone.into_iter().rev() {
            let graph = self.graph();
            graph.origin = origin;
            let zero = graph.constant(0.0);
            let all = reached.map_or(condition, |outer| graph.select(outer, condition, zero));
            self.merge(all, origin, &assigned, &Journal::default())?;
            reached = Some(all);
        }
        Ok(())
    }

    /// Ends the innermost guard and takes back its assignments, which it returns.
    fn undo(&mut self) -> (Node, ExprId, Journal) {
        let mut guard = self.guards.open.pop().expect("a guard is open");
        for (place, value) in &mut guard.before.entries {
            *value = self.replace(place, std::mem::take(value));
        }
        (guard.condition, guard.origin, guard.before)
    }

    fn merge(
        &mut self,
        condition: Node,
        origin: ExprId,
        then: &Journal,
        otherwise: &Journal,
    ) -> Lowered<()> {
        let span = &self.checked.spans[origin as usize];
        let only_otherwise = otherwise
            .entries
            .iter()
            .filter(|(place, _)| then.get(place).is_none());
        for (place, _) in then.entries.iter().chain(only_otherwise) {
            let [a, b] = [then, otherwise]
                .map(|journal| journal.get(place).unwrap_or_else(|| self.read(place)));
            self.graph().origin = origin;
            let merged = match (&a, &b) {
                (Value::Array(first), Value::Array(second))
                    if !matches!(place, Place::Register(_)) =>
                {
                    if !first.is_same_view(second) {
                        let error = Diagnostic::error(
                            "depends_on_parameter",
                            "an `alias` cannot be moved under a condition on a parameter",
                        );
                        return Err(error.at(span, "").help("assign the cells instead").into());
                    }
                    a
                }
                _ => self.select(condition, &a, &b, span)?,
            };
            self.write(place, merged);
        }
        Ok(())
    }

    pub(super) fn select(
        &mut self,
        condition: Node,
        then: &Value,
        otherwise: &Value,
        span: &Span,
    ) -> Lowered<Value> {
        self.zip(then, otherwise, span, &|this, a, b| match (a, b) {
            (Value::Nothing, only) | (only, Value::Nothing) => Ok(only.clone()),
            (missing @ Value::Missing(..), _) | (_, missing @ Value::Missing(..)) => {
                Ok(missing.clone())
            }
            _ => {
                let (a, b) = (this.node(a, span)?, this.node(b, span)?);
                let chosen = this.graph().select(condition, a, b);
                Ok(this.value_of(chosen))
            }
        })
    }

    /// Lowers both ways of a condition on a parameter, and merges their values and assignments.
    pub(super) fn both_ways(
        &mut self,
        condition: &Value,
        expr: &Expr,
        then: impl FnOnce(&mut Self) -> Lowered<Value>,
        otherwise: impl FnOnce(&mut Self) -> Lowered<Value>,
    ) -> Lowered<Value> {
        let holds = self.node(condition, &expr.span)?;
        let fails = self.builder.expr(holds).equal(0.0).node;
        self.budget.depth += 1;
        let ways = self
            .one_way(holds, expr, then)
            .and_then(|first| Ok((first, self.one_way(fails, expr, otherwise)?)));
        self.budget.depth -= 1;
        let ((a, then), (b, otherwise)) = ways?;
        self.merge(holds, expr.id, &then, &otherwise)?;
        self.graph().origin = expr.id;
        self.select(holds, &a, &b, &expr.span)
    }

    fn one_way(
        &mut self,
        condition: Node,
        expr: &Expr,
        lower: impl FnOnce(&mut Self) -> Lowered<Value>,
    ) -> Lowered<(Value, Journal)> {
        self.open_guard(condition, expr.id, None);
        let base = self.guards.count();
        let value = lower(self)?;
        let value = self.copy(value);
        self.close_guards(base)?;
        Ok((value, self.undo().2))
    }

    /// Lowers something, and takes back its assignments and failures.
    pub(super) fn without_effects<T>(
        &mut self,
        expr: &Expr,
        lower: impl FnOnce(&mut Self) -> Lowered<T>,
    ) -> Lowered<T> {
        let always = self.graph().constant(1.0);
        self.open_guard(always, expr.id, None);
        let outer = std::mem::replace(&mut self.context.is_trial, true);
        let value = lower(self)?;
        self.context.is_trial = outer;
        self.undo();
        Ok(value)
    }

    /// Makes the objective NaN wherever the open guards all hold.
    pub(super) fn fail_under_guards(&mut self) {
        if self.context.is_trial {
            return;
        }
        let (graph, open) = (self.builder.graph(), &mut self.guards.open);
        let (zero, nan) = (graph.constant(0.0), graph.constant(f64::NAN));
        let known = open.iter().rposition(|guard| guard.reached.is_some());
        let mut reached = None;
        for guard in &mut open[known.unwrap_or(0)..] {
            graph.origin = guard.origin;
            let own = || {
                reached.map_or(guard.condition, |outer| {
                    graph.select(outer, guard.condition, zero)
                })
            };
            guard.reached = Some(guard.reached.unwrap_or_else(own));
            reached = guard.reached;
        }
        let failure = reached.map_or(nan, |reached| graph.select(reached, nan, zero));
        self.parts.failures.push(graph.unary(Op::Detach, failure));
    }
}
