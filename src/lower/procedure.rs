//! Running procedures and block functions. Each assignment names a new node; no node ever changes.

use super::cell::Global;
use super::endless::Watch;
use super::foresight::Turns;
use super::guard::{Place, Register};
use super::limits::{Work, too_large};
use super::value::{Store, Value};
use super::{Lowered, Lowerer};
use crate::check::{Binding, Purpose, SymbolKind};
use crate::diagnostic::{Diagnostic, Span};
use crate::syntax::{Binder, Expr, ExprId, ExprKind, Heading, Step, StepKind};

const EXITS: [Register; 3] = [Register::Returned, Register::Broke, Register::Continued];

impl Lowerer<'_> {
    pub(super) fn procedure(&mut self, declaration: usize, steps: &[Step]) -> Lowered<()> {
        self.context.running = Some(declaration);
        let mut symbols = self.checked.defined[declaration].clone();
        for step in steps {
            if let StepKind::Variable(heading, value) = &step.kind
                && let Some(symbol) = symbols.next()
            {
                self.globals[symbol] = Global::single(self.variable(heading, value)?);
            } else {
                self.step(step)?;
            }
        }
        for symbol in self.checked.defined[declaration].clone() {
            self.globals[symbol].values.iter().for_each(Value::freeze);
        }
        Ok(())
    }

    pub(super) fn function_block(&mut self, call: &Expr, steps: &[Step]) -> Lowered<Value> {
        let (result, base) = (Place::Register(Register::Result), self.guards.count());
        let outer = self.read(&result);
        self.write(&result, Value::Nothing);
        self.graph().origin = call.id;
        self.block(steps)?;
        self.close_guards(base)?;
        self.clear(Register::Returned);
        let value = self.read(&result);
        self.write(&result, outer);
        Ok(value)
    }

    /// False if control has left the block for certain.
    fn block(&mut self, steps: &[Step]) -> Lowered<bool> {
        let (outer, mut going) = (self.locals.len(), Ok(true));
        self.budget.depth += 1;
        for step in steps {
            going = self.step(step);
            if !matches!(going, Ok(true)) {
                break;
            }
        }
        self.budget.depth -= 1;
        self.pop_locals(outer);
        going
    }

    fn step(&mut self, step: &Step) -> Lowered<bool> {
        self.count_step(&step.span)?;
        match &step.kind {
            StepKind::Assign(target, op, value) => {
                let mut new = self.evaluate(value)?;
                let place = self.target(target)?;
                if let Some(op) = op {
                    let old = self.take(place.clone(), &target.span)?;
                    self.graph().origin = target.id;
                    new = self.binary(*op, &old, &new, [&target.span, &value.span])?;
                } else {
                    // The two sides may share cells.
                    new = self.copy(new);
                }
                self.assign(&place, new, [&target.span, &value.span])?;
            }
            StepKind::Variable(heading, value) => {
                let value = self.variable(heading, value)?;
                self.locals.push(value);
            }
            StepKind::Alias(_, view) => {
                let value = match self.target(view)? {
                    place @ (Place::Value(_) | Place::Column(..)) => {
                        self.take(place, &view.span)?
                    }
                    Place::Chosen(_) => {
                        return Err(Purpose::Subscript.depends_on_parameter(&view.span).into());
                    }
                    place => match self.read(&place) {
                        array @ Value::Array(_) => array,
                        _ => Value::Reference(place.into()),
                    },
                };
                self.locals.push(value);
            }
            StepKind::Repoint(name, view) => {
                let (value, place) = (self.evaluate(view)?, self.target(name)?);
                self.verify_assignable(&place, &name.span)?;
                self.write(&place, value);
            }
            StepKind::Call(call) => drop(self.evaluate(call)?),
            StepKind::For(binders, body) => return self.for_loop(binders, body),
            StepKind::While(condition, limit, body) => {
                return self.while_loop(condition, limit.as_ref(), body);
            }
            StepKind::If(branches, otherwise) => return self.branch(branches, otherwise),
            StepKind::Break => return Ok(self.leave(Register::Broke)),
            StepKind::Continue => return Ok(self.leave(Register::Continued)),
            StepKind::Return(value) => {
                let value = value
                    .as_ref()
                    .map(|value| self.evaluate(value))
                    .transpose()?
                    .unwrap_or_default();
                let value = if self.guards.count() > 0 {
                    self.copy(value)
                } else {
                    value
                };
                self.write(&Place::Register(Register::Result), value);
                return Ok(self.leave(Register::Returned));
            }
            StepKind::Fail(_) if self.guards.count() > 0 => self.fail_under_guards(),
            StepKind::Fail(message) => {
                let error = Diagnostic::error("failed", message.clone())
                    .at(&step.span, "the model stops here");
                return Err(error
                    .help("change the data or the settings that lead to this step")
                    .into());
            }
        }
        Ok(true)
    }

    fn variable(&mut self, heading: &Heading, value: &Expr) -> Lowered<Value> {
        match self.build(&heading.binders, value, 1.0)? {
            Value::Nothing => Err(self.not_a_number(&Value::Nothing, &value.span).into()),
            value => Ok(value),
        }
    }

    /// The place that an expression names, or else its value.
    pub(super) fn target(&mut self, expr: &Expr) -> Lowered<Place> {
        let variable = |this: &Self, name: &Expr| this.checked.symbol(name, SymbolKind::Variable);
        if let Some(symbol) = variable(self, expr) {
            self.require(symbol, &expr.span)?;
            return Ok(Place::Global(symbol));
        }
        match (&expr.kind, self.checked.binding(expr)) {
            (_, Binding::Local(place)) => {
                let slot = self.context.frame + place as usize;
                Ok(match &self.locals[slot] {
                    Value::Reference(place) => Place::clone(place),
                    _ => Place::Local(slot),
                })
            }
            (ExprKind::Index(array, subscripts), _)
                if !matches!(self.checked.binding(array), Binding::Global(_))
                    || variable(self, array).is_some() =>
            {
                let value = self.evaluate(array)?;
                self.locate(value, array, subscripts)
            }
            _ => Ok(Place::Value(self.evaluate(expr)?)),
        }
    }

    fn verify_assignable(&self, place: &Place, span: &Span) -> Lowered<()> {
        let assignable = match place {
            Place::Global(symbol) => {
                self.context.running == Some(self.checked.symbols[*symbol].declaration)
            }
            Place::Cell(store, _) => store.born.get() != Store::FROZEN,
            Place::Value(_) | Place::Chosen(_) => false,
            _ => true,
        };
        if assignable {
            return Ok(());
        }
        Err(Diagnostic::error(
            "not_assignable",
            format!("`{}` cannot be assigned to here", span.text()),
        )
        .at(
            span,
            "it is data, a parameter, an equation or the result of a procedure",
        )
        .help("work on a copy, made with `var`")
        .into())
    }

    /// An array is assigned cell by cell, so that its views see the change. A number fills it.
    fn assign(&mut self, place: &Place, value: Value, spans: [&Span; 2]) -> Lowered<()> {
        if let Place::Chosen(ways) = place {
            return ways.iter().try_for_each(|(condition, place)| {
                let old = self.take(place.clone(), spans[0])?;
                let new = self.select(*condition, &value, &old, spans[1])?;
                self.assign(place, new, spans)
            });
        }
        let target = self.read(place);
        let index = match (place, &target, &value) {
            (Place::Column(index, _), ..) => index,
            (_, Value::Array(array), _) => &array.index,
            (_, _, Value::Array(_) | Value::Nothing) => {
                return Err(self.not_a_number(&value, spans[1]).into());
            }
            _ => {
                self.verify_assignable(place, spans[0])?;
                self.write(place, value);
                return Ok(());
            }
        };
        if let Value::Array(source) = &value
            && !self.go_together(&source.index, index)
        {
            return Err(self.mismatch(&source.index, index, spans[1]).into());
        }
        self.count_evaluations(index.len());
        for at in 0..index.len() {
            let cell = if let Value::Array(source) = &value {
                source.get(at)
            } else {
                value.clone()
            };
            match (place, &target) {
                (Place::Column(_, places), _) => self.assign(&places[at], cell, spans)?,
                (_, Value::Array(array)) => self.assign(
                    &Place::Cell(array.store.clone(), array.offset + at),
                    cell,
                    spans,
                )?,
                _ => {}
            }
        }
        Ok(())
    }

    fn leave(&mut self, register: Register) -> bool {
        self.write(&Place::Register(register), Value::Number(1.0));
        false
    }

    fn clear(&mut self, register: Register) {
        let place = Place::Register(register);
        if !matches!(self.read(&place), Value::Number(0.0)) {
            self.write(&place, Value::Number(0.0));
        }
    }

    /// Whether control may still be here. If that depends on a parameter, what follows is guarded.
    fn resume(&mut self, origin: ExprId) -> bool {
        let left = EXITS.map(|register| self.read(&Place::Register(register)));
        if left.iter().any(|flag| matches!(flag, Value::Number(1.0))) {
            return false;
        }
        for (register, flag) in EXITS.into_iter().zip(left) {
            if let Value::Node(flag) = flag {
                self.graph().origin = origin;
                let stayed = self.builder.expr(flag).equal(0.0).node;
                self.open_guard(stayed, origin, Some(register));
                self.clear(register);
            }
        }
        true
    }

    fn branch(&mut self, branches: &[(Expr, Vec<Step>)], otherwise: &[Step]) -> Lowered<bool> {
        for (at, (condition, body)) in branches.iter().enumerate() {
            let test = self.evaluate(condition)?;
            match self.decide(&test, &condition.span)? {
                Some(true) => return self.block(body),
                Some(false) => {}
                None => {
                    self.verify_depth(&condition.span)?;
                    let then = |this: &mut Self| this.block(body).map(|_| Value::Nothing);
                    let rest = |this: &mut Self| {
                        this.branch(&branches[at + 1..], otherwise)
                            .map(|_| Value::Nothing)
                    };
                    self.both_ways(&test, condition, then, rest)?;
                    return Ok(self.resume(condition.id));
                }
            }
        }
        self.block(otherwise)
    }

    /// One turn of a loop. Guards for `break` stay open after it, so that counters remain data.
    fn turn(&mut self, body: &[Step], origin: ExprId) -> Lowered<bool> {
        let base = self.guards.count();
        let going = self.block(body)?;
        match self.guards.first_for(Register::Continued, base) {
            Some(guard) => self.close_guards(guard)?,
            None if going => return Ok(true),
            None => {}
        }
        self.clear(Register::Continued);
        Ok(self.resume(origin))
    }

    fn end_loop(&mut self, base: usize, origin: ExprId) -> Lowered<bool> {
        self.close_guards(base)?;
        self.clear(Register::Broke);
        Ok(self.resume(origin))
    }

    fn for_loop(&mut self, binders: &[Binder], body: &[Step]) -> Lowered<bool> {
        let (base, set) = (self.guards.count(), &binders[0].set);
        let may_end = may_end_early(body, true);
        if !self.foresight.is_in_loop() {
            let steps = self.fewest_steps(binders, body);
            self.verify_room(Work::steps(steps), &set.span)?;
        }
        let turns = if may_end {
            Turns::Unbroken
        } else {
            Turns::Stepwise
        };
        let mut watch = Watch::default();
        self.each(binders, turns, &mut |this| {
            this.count_step(&set.span)?;
            let going = this.turn(body, set.id)?;
            // It is a `while` in all but name if it can never run to its end, or a parameter ends it.
            let left = this.foresight.turns_left();
            if going && may_end && (left as u64 > Work::MOST.steps || this.guards.count() > base) {
                this.verify_ending(&mut watch, left as f64, &set.span)?;
            }
            Ok(going)
        })?;
        self.end_loop(base, set.id)
    }

    /// The steps that a `for` is sure to take, counting only the loops whose ranges are constant.
    fn fewest_steps(&mut self, binders: &[Binder], body: &[Step]) -> f64 {
        let turns = self
            .plain_count(binders)
            .filter(|_| !may_end_early(body, true));
        let Some(turns) = turns else {
            return 0.0;
        };
        let mut steps = 1.0;
        for step in body {
            steps += 1.0;
            match &step.kind {
                StepKind::For(binders, body) => steps += self.fewest_steps(binders, body),
                // What follows may be passed over.
                StepKind::If(..) | StepKind::Continue => break,
                _ => {}
            }
        }
        turns * steps
    }

    fn while_loop(
        &mut self,
        condition: &Expr,
        limit: Option<&Expr>,
        body: &[Step],
    ) -> Lowered<bool> {
        let (base, span) = (self.guards.count(), &condition.span);
        let limit = limit
            .map(|limit| self.whole(limit, Purpose::Range))
            .transpose()?;
        let mut watch = Watch::default();
        self.run_turns(usize::MAX, Turns::Unbroken, span, &mut |this, turns| {
            this.count_step(span)?;
            let test = this.evaluate(condition)?;
            match this.decide(&test, span)? {
                Some(false) => return Ok(false),
                Some(true) => {}
                None => {
                    let holds = this.node(&test, span)?;
                    this.open_guard(holds, condition.id, Some(Register::Broke));
                }
            }
            let turns = turns as i64;
            // A loop whose end depends on a parameter is laid out to its limit.
            const MOST_TURNS_WITHOUT_LIMIT: i64 = 10_000;
            const MOST_UNDECIDED_TURNS: i64 = 100_000;
            let guarded = this.guards.count() > base;
            if guarded && limit.is_some_and(|limit| turns >= limit) {
                this.fail_under_guards();
                return Ok(false);
            }
            if guarded && turns >= MOST_UNDECIDED_TURNS {
                let message = format!(
                    "when this loop ends depends on a parameter, so it may have at most {MOST_UNDECIDED_TURNS} turns"
                );
                let fix = "lower its `limit`: every evaluation takes that many turns";
                return Err(too_large(span, message, fix).into());
            }
            let unbounded = matches!(test, Value::Node(_)) && this.known(&test).is_none()
                || turns >= MOST_TURNS_WITHOUT_LIMIT;
            if guarded && limit.is_none() && unbounded {
                let error = Diagnostic::error(
                    "unlimited_loop",
                    "when this loop ends depends on a parameter",
                );
                return Err(error
                    .at(span, "")
                    .help("give the most turns that it can need: `while ... limit 50 { ... }`")
                    .into());
            }
            let left = limit.filter(|&limit| limit > turns);
            let left = left.map_or(f64::INFINITY, |limit| (limit - turns) as f64);
            this.verify_ending(&mut watch, left, span)?;
            this.turn(body, condition.id)
        })?;
        self.end_loop(base, condition.id)
    }
}

/// Whether the steps hold a `return`, or, if `by_break`, a `break` that is not an inner loop's.
fn may_end_early(steps: &[Step], by_break: bool) -> bool {
    steps.iter().any(|step| match &step.kind {
        StepKind::Return(_) => true,
        StepKind::Break => by_break,
        StepKind::For(_, body) | StepKind::While(_, _, body) => may_end_early(body, false),
        StepKind::If(branches, otherwise) => {
            let mut blocks = branches.iter().map(|branch| &branch.1).chain([otherwise]);
            blocks.any(|block| may_end_early(block, by_break))
        }
        _ => false,
    })
}
