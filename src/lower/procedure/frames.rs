//! Local variables, and assignment under conditions that depend on a parameter.
//!
//! Both ways are lowered. While one is, a guard notes what each assigned place held before, so
//! that the place can end up as a `select` between its two values.

use rustc_hash::FxHashMap;

use crate::diagnostic::Span;
use crate::graph::{Graph, Node, Op};
use crate::lower::stop::{Lowered, refuse};
use crate::lower::value::{Globals, Place, Register, Value, Values};
use crate::syntax::ExprId;

/// Places in the order first assigned, each with a value.
#[derive(Default)]
pub struct Journal {
    entries: Vec<(Place, Value)>,
    positions: FxHashMap<(usize, usize), usize>,
}

impl Journal {
    fn get(&self, place: &Place) -> Option<Value> {
        let at = self.positions.get(&place.identity())?;
        Some(self.entries[*at].1.clone())
    }

    fn note(&mut self, place: &Place, value: Value) {
        let next = self.entries.len();
        if *self.positions.entry(place.identity()).or_insert(next) == next {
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

/// What is set aside while another declaration or cell is lowered.
pub struct Frame {
    /// Where the innermost call starts among the locals.
    pub base: usize,
    /// The cells of the chain that are on the call stack.
    pub nested_cells: usize,
    /// Within the equation of a `solve`, which is tried at values that it never takes.
    pub is_trial: bool,
    guards: Vec<Guard>,
    registers: [Value; 4],
}

impl Frame {
    #[inline]
    fn new(base: usize, nested_cells: usize) -> Self {
        const CLEAR: Value = Value::Number(0.0);
        Self {
            base,
            nested_cells,
            is_trial: false,
            guards: Vec::new(),
            registers: [CLEAR, CLEAR, CLEAR, Value::Nothing],
        }
    }
}

pub struct Frames {
    pub locals: Vec<Value>,
    pub current: Frame,
    /// For each declaration, its calls that are in progress.
    calls: Vec<usize>,
}

impl Frames {
    pub fn new(declarations: usize) -> Self {
        Self {
            locals: Vec::new(),
            current: Frame::new(0, 0),
            calls: vec![0; declarations],
        }
    }

    /// Begins a frame. Gives the one set aside, and the number of locals, for [`Self::leave`].
    #[inline]
    pub fn enter(&mut self, nested_cells: usize) -> (Frame, usize) {
        let base = self.locals.len();
        let frame = Frame::new(base, nested_cells);
        (std::mem::replace(&mut self.current, frame), base)
    }

    #[inline]
    pub fn leave(&mut self, (outer, locals): (Frame, usize)) {
        self.locals.truncate(locals);
        self.current = outer;
    }

    /// Begins a call, under the caller's guards. Gives the caller's base, for [`Self::end_call`].
    pub fn call(&mut self, function: usize, arguments: impl IntoIterator<Item = Value>) -> usize {
        let caller = std::mem::replace(&mut self.current.base, self.locals.len());
        self.locals.extend(arguments);
        self.calls[function] += 1;
        caller
    }

    /// True if another call of the function is still in progress.
    pub fn end_call(&mut self, function: usize, caller: usize) -> bool {
        self.pop_locals(self.current.base);
        self.current.base = caller;
        self.calls[function] -= 1;
        self.calls[function] > 0
    }

    #[inline]
    pub fn local(&self, place: u32) -> &Value {
        &self.locals[self.current.base + place as usize]
    }

    /// The key of the binder that is `back` places from the top of the locals.
    pub fn bound_key(&self, back: usize) -> i64 {
        match self.locals[self.locals.len() - back] {
            Value::Label(_, key) => key,
            Value::Number(number) => number as i64,
            _ => 0,
        }
    }

    /// The value in a single place.
    #[inline]
    pub fn read(&self, place: &Place, globals: &Globals) -> Value {
        match place {
            Place::Local(slot) => self.locals[*slot].clone(),
            Place::Global(symbol) => globals[*symbol].values[0].clone(),
            Place::Register(register) => self.current.registers[*register as usize].clone(),
            Place::Cell(store, at) => store.cells.borrow()[*at].clone(),
            Place::Value(value) => value.clone(),
            Place::Column(..) | Place::Chosen(_) => Value::Nothing,
        }
    }

    /// The value in any place. A column is copied.
    #[inline]
    pub fn take(&self, place: Place, span: &Span, values: &mut Values) -> Lowered<Value> {
        Ok(match place {
            Place::Value(value) => value,
            Place::Column(index, places) => {
                let cells = places.into_iter().map(|each| self.take(each, span, values));
                let cells = cells.collect::<Lowered<_>>()?;
                values.array(index, cells)
            }
            Place::Chosen(ways) => {
                let mut chosen = Value::Nothing;
                for (condition, place) in ways {
                    let value = self.take(place, span, values)?;
                    chosen = values.select(condition, &value, &chosen, span)?;
                }
                chosen
            }
            _ => self.read(&place, &values.globals),
        })
    }

    #[inline]
    fn replace(&mut self, place: &Place, value: Value, globals: &mut Globals) -> Value {
        match place {
            Place::Local(slot) => std::mem::replace(&mut self.locals[*slot], value),
            Place::Global(symbol) => std::mem::replace(&mut globals[*symbol].values[0], value),
            Place::Register(register) => {
                std::mem::replace(&mut self.current.registers[*register as usize], value)
            }
            Place::Cell(store, at) => std::mem::replace(&mut store.cells.borrow_mut()[*at], value),
            Place::Value(_) | Place::Column(..) | Place::Chosen(_) => value,
        }
    }

    #[inline]
    pub fn write(&mut self, place: &Place, value: Value, globals: &mut Globals) {
        let before = self.replace(place, value, globals);
        let Some(guard) = self.current.guards.last_mut() else {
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
    pub fn pop_locals(&mut self, len: usize) {
        self.locals.truncate(len);
        let guards = self.current.guards.iter_mut().rev();
        for guard in guards.take_while(|guard| guard.locals > len) {
            guard.locals = len;
            for (place, value) in std::mem::take(&mut guard.before).entries {
                if !matches!(place, Place::Local(slot) if slot >= len) {
                    guard.before.note(&place, value);
                }
            }
        }
    }

    /// How many guards are open.
    pub fn guards(&self) -> usize {
        self.current.guards.len()
    }

    /// Whether this is a turn of a loop that a condition on a parameter may already have ended.
    pub fn in_search(&self) -> bool {
        self.current
            .guards
            .iter()
            .any(|guard| guard.register.is_some())
    }

    /// The first guard from `base` on that stands for this register.
    pub fn first_for(&self, register: Register, base: usize) -> Option<usize> {
        (base..self.current.guards.len())
            .find(|&at| self.current.guards[at].register == Some(register))
    }

    /// What follows takes effect only where `condition` is not 0.
    pub fn open_guard(
        &mut self,
        condition: Node,
        origin: ExprId,
        register: Option<Register>,
        values: &mut Values,
    ) {
        values.clock += 1;
        let (locals, opened) = (self.locals.len(), values.clock);
        self.current.guards.push(Guard {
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
    pub fn close_guards(&mut self, base: usize, values: &mut Values) -> Lowered<()> {
        let undone: Vec<_> = (base..self.current.guards.len())
            .map(|_| self.undo(&mut values.globals))
            .collect();
        let mut reached = None;
        for (condition, origin, assigned) in undone.into_iter().rev() {
            let graph = values.graph();
            graph.origin = origin;
            let zero = graph.constant(0.0);
            let all = reached.map_or(condition, |outer| graph.select(outer, condition, zero));
            self.merge(all, origin, &assigned, &Journal::default(), values)?;
            reached = Some(all);
        }
        Ok(())
    }

    /// Ends the innermost guard and takes back its assignments, which it returns.
    pub fn undo(&mut self, globals: &mut Globals) -> (Node, ExprId, Journal) {
        let mut guard = self.current.guards.pop().expect("a guard is open");
        for (place, value) in &mut guard.before.entries {
            *value = self.replace(place, std::mem::take(value), globals);
        }
        (guard.condition, guard.origin, guard.before)
    }

    pub fn merge(
        &mut self,
        condition: Node,
        origin: ExprId,
        then: &Journal,
        otherwise: &Journal,
        values: &mut Values,
    ) -> Lowered<()> {
        let span = &values.globals.checked.spans[origin as usize];
        let others = otherwise.entries.iter();
        let only_otherwise = others.filter(|(place, _)| then.get(place).is_none());
        for (place, _) in then.entries.iter().chain(only_otherwise) {
            let held = || self.read(place, &values.globals);
            let [a, b] = [then, otherwise].map(|journal| journal.get(place).unwrap_or_else(held));
            values.graph().origin = origin;
            let merged = match (&a, &b) {
                (Value::Array(first), Value::Array(second))
                    if !matches!(place, Place::Register(_)) =>
                {
                    if !first.is_same_view(second) {
                        let message = "an `alias` cannot be moved under a condition on a parameter";
                        let fix = "assign the cells instead";
                        return refuse("depends_on_parameter", message, span, fix);
                    }
                    a
                }
                _ => values.select(condition, &a, &b, span)?,
            };
            self.write(place, merged, &mut values.globals);
        }
        Ok(())
    }

    /// A node that is NaN wherever the open guards all hold, and 0 elsewhere.
    pub fn failure(&mut self, graph: &mut Graph) -> Node {
        let open = &mut self.current.guards;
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
        graph.unary(Op::Detach, failure)
    }
}
