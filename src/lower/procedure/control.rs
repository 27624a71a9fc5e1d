//! Conditions and loops, which a parameter may decide.

use super::frames::Journal;
use crate::check::Purpose;
use crate::graph::Node;
use crate::lower::Lowerer;
use crate::lower::budget::Work;
use crate::lower::stop::{Lowered, refuse};
use crate::lower::value::{Place, Register, Value};
use crate::syntax::{Binder, Expr, ExprId, Step, StepKind};

const EXITS: [Register; 3] = [Register::Returned, Register::Broke, Register::Continued];

impl Lowerer<'_> {
    pub fn exit(&mut self, register: Register) -> bool {
        self.write(&Place::Register(register), Value::Number(1.0));
        false
    }

    pub fn clear(&mut self, register: Register) {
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
                self.values.graph().origin = origin;
                let stayed = self.values.builder.expr(flag).equal(0.0).node;
                self.open_guard(stayed, origin, Some(register));
                self.clear(register);
            }
        }
        true
    }

    pub fn branch(&mut self, branches: &[(Expr, Vec<Step>)], otherwise: &[Step]) -> Lowered<bool> {
        for (at, (condition, body)) in branches.iter().enumerate() {
            let test = self.evaluate(condition)?;
            match self.values.decide(&test, &condition.span)? {
                Some(true) => return self.block(body),
                Some(false) => {}
                None => {
                    self.values.budget.verify_depth(&condition.span)?;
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
        let base = self.frames.guards();
        let going = self.block(body)?;
        match self.frames.first_for(Register::Continued, base) {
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

    pub fn for_loop(&mut self, binders: &[Binder], body: &[Step]) -> Lowered<bool> {
        let (base, set) = (self.frames.guards(), &binders[0].set);
        if self.values.budget.is_new_loop(set) {
            let (steps, budget) = (self.fewest_steps(binders, body), &mut self.values.budget);
            budget.verify_room(Work::Steps, steps, &set.span)?;
        }
        binders
            .iter()
            .for_each(|binder| self.groupings.exclude(binder));
        self.each(binders, &mut |this| {
            this.values.count_step(&set.span)?;
            this.turn(body, set.id)
        })?;
        self.end_loop(base, set.id)
    }

    /// The steps that a `for` is sure to take, counting only the loops whose ranges are constant.
    fn fewest_steps(&mut self, binders: &[Binder], body: &[Step]) -> f64 {
        let (Some(turns), false) = (self.plain_count(binders), may_end_early(body, true)) else {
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

    pub fn while_loop(
        &mut self,
        condition: &Expr,
        limit: Option<&Expr>,
        body: &[Step],
    ) -> Lowered<bool> {
        let (base, span) = (self.frames.guards(), &condition.span);
        let limit = limit.map(|limit| self.whole(limit, Purpose::Range));
        let limit = limit.transpose()?;
        let mut turns = 0;
        loop {
            let going = self.while_turn(condition, limit, body, base, turns);
            turns += 1;
            match going {
                Ok(true) => {}
                Ok(false) => return self.end_loop(base, condition.id),
                Err(stop) if self.values.budget.exhausted => {
                    return Err(stop.within(span, || format!("in turn {turns} of this loop")));
                }
                Err(stop) => return Err(stop),
            }
        }
    }

    /// `base` is the number of guards that were open before the loop.
    fn while_turn(
        &mut self,
        condition: &Expr,
        limit: Option<i64>,
        body: &[Step],
        base: usize,
        turns: i64,
    ) -> Lowered<bool> {
        let span = &condition.span;
        self.values.count_step(span)?;
        let test = self.evaluate(condition)?;
        match self.values.decide(&test, span)? {
            Some(false) => return Ok(false),
            Some(true) => {}
            None => {
                let holds = self.values.node(&test, span)?;
                self.open_guard(holds, condition.id, Some(Register::Broke));
            }
        }
        // A loop whose end depends on a parameter is laid out to its limit.
        const MOST_TURNS_WITHOUT_LIMIT: i64 = 10_000;
        const MOST_UNDECIDED_TURNS: i64 = 100_000;
        let guarded = self.frames.guards() > base;
        if guarded && limit.is_some_and(|limit| turns >= limit) {
            self.fail_under_guards();
            return Ok(false);
        }
        if guarded && turns >= MOST_UNDECIDED_TURNS {
            let message = format!(
                "when this loop ends depends on a parameter, so it may have at most {MOST_UNDECIDED_TURNS} turns"
            );
            let fix = "lower its `limit`: every evaluation takes that many turns";
            return refuse("too_large", message, span, fix);
        }
        let unbounded = matches!(test, Value::Node(_)) && self.values.known(&test).is_none()
            || turns >= MOST_TURNS_WITHOUT_LIMIT;
        if guarded && limit.is_none() && unbounded {
            let fix = "give the most turns that it can need: `while ... limit 50 { ... }`";
            let message = "when this loop ends depends on a parameter";
            return refuse("unlimited_loop", message, span, fix);
        }
        self.turn(body, condition.id)
    }

    /// Lowers both ways of a condition on a parameter, and merges their values and assignments.
    pub fn both_ways(
        &mut self,
        condition: &Value,
        expr: &Expr,
        then: impl FnOnce(&mut Self) -> Lowered<Value>,
        otherwise: impl FnOnce(&mut Self) -> Lowered<Value>,
    ) -> Lowered<Value> {
        let holds = self.values.node(condition, &expr.span)?;
        let fails = self.values.builder.expr(holds).equal(0.0).node;
        self.values.budget.depth += 1;
        let first = self.one_way(holds, expr, then);
        let ways = first.and_then(|first| Ok((first, self.one_way(fails, expr, otherwise)?)));
        self.values.budget.depth -= 1;
        let ((a, then), (b, otherwise)) = ways?;
        self.frames
            .merge(holds, expr.id, &then, &otherwise, &mut self.values)?;
        self.values.graph().origin = expr.id;
        self.values.select(holds, &a, &b, &expr.span)
    }

    fn one_way(
        &mut self,
        condition: Node,
        expr: &Expr,
        lower: impl FnOnce(&mut Self) -> Lowered<Value>,
    ) -> Lowered<(Value, Journal)> {
        self.open_guard(condition, expr.id, None);
        let base = self.frames.guards();
        let value = lower(self)?;
        let value = self.values.copy(value);
        self.close_guards(base)?;
        Ok((value, self.frames.undo(&mut self.values.globals).2))
    }

    /// Lowers something, and takes back its assignments and failures.
    pub fn without_effects<T>(
        &mut self,
        expr: &Expr,
        lower: impl FnOnce(&mut Self) -> Lowered<T>,
    ) -> Lowered<T> {
        let always = self.values.graph().constant(1.0);
        self.open_guard(always, expr.id, None);
        let outer = std::mem::replace(&mut self.frames.current.is_trial, true);
        let value = lower(self)?;
        self.frames.current.is_trial = outer;
        self.frames.undo(&mut self.values.globals);
        Ok(value)
    }

    pub fn open_guard(&mut self, condition: Node, origin: ExprId, register: Option<Register>) {
        self.frames
            .open_guard(condition, origin, register, &mut self.values);
    }

    pub fn close_guards(&mut self, base: usize) -> Lowered<()> {
        self.frames.close_guards(base, &mut self.values)
    }

    /// Makes the objective NaN wherever the open guards all hold.
    pub fn fail_under_guards(&mut self) {
        if !self.frames.current.is_trial {
            let failure = self.frames.failure(self.values.graph());
            self.assembly.failures.push(failure);
        }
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
