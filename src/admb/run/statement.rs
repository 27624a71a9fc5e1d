//! Runs statements, and skips those that cannot be run.

use super::effects::Effects;
use super::limits::STEP;
use super::machine::Machine;
use super::stop::{Outcome, Poison, Stop, unsupported};
use super::value::Value;
use crate::admb::syntax::{
    Case, Expression, ExpressionKind, Local, Loop, Statement, StatementKind,
};

pub enum Flow {
    Next,
    Break,
    Continue,
    Return(Value),
}

impl<'t> Machine<'t> {
    /// Runs statements in a scope of their own.
    pub fn block(&mut self, statements: &'t [Statement]) -> Outcome<Flow> {
        self.scoped(|machine| machine.sequence(statements))
    }

    fn scoped(&mut self, run: impl FnOnce(&mut Self) -> Outcome<Flow>) -> Outcome<Flow> {
        let outer = self.locals.len();
        let flow = self.nested(run);
        self.locals.truncate(outer);
        flow
    }

    fn sequence(&mut self, statements: &'t [Statement]) -> Outcome<Flow> {
        for statement in statements {
            match self.execute(statement)? {
                Flow::Next => {}
                jump => return Ok(jump),
            }
        }
        Ok(Flow::Next)
    }

    pub fn execute(&mut self, statement: &'t Statement) -> Outcome<Flow> {
        let outcome = self.spend(STEP).and_then(|()| self.attempt(statement));
        outcome.or_else(|stop| self.skip(statement, stop.at(&statement.span)))
    }

    fn attempt(&mut self, statement: &'t Statement) -> Outcome<Flow> {
        match &statement.kind {
            StatementKind::Expression(expression) => drop(self.evaluate(expression)?),
            StatementKind::Declare(locals) => {
                for local in locals {
                    let value = self.local(local)?;
                    self.locals.push((&local.name, value));
                }
            }
            StatementKind::Block(statements) => return self.block(statements),
            StatementKind::If {
                condition,
                then,
                otherwise,
            } => {
                let asked = self.phase_use.questions;
                let holds = self.operand(condition)?.holds()?;
                let (then, otherwise) = (Some(&**then), otherwise.as_deref());
                let (taken, untaken) = if holds {
                    (then, otherwise)
                } else {
                    (otherwise, then)
                };
                let used = &mut self.phase_use;
                if used.questions > asked {
                    used.in_conditions += used.questions - asked;
                    let new = |other: &&Statement| {
                        !used.untaken.iter().any(|seen| std::ptr::eq(*seen, *other))
                    };
                    used.untaken.extend(untaken.filter(new));
                }
                if let Some(branch) = taken {
                    return self.body(branch);
                }
            }
            StatementKind::For(start, repeated) => {
                return self.scoped(|machine| {
                    if let Some(start) = start {
                        machine.execute(start)?;
                    }
                    machine.repeat(repeated, true)
                });
            }
            StatementKind::While(repeated) => return self.repeat(repeated, true),
            StatementKind::DoWhile(repeated) => return self.repeat(repeated, false),
            StatementKind::Switch { value, cases } => return self.switch(value, cases),
            StatementKind::Break => return Ok(Flow::Break),
            StatementKind::Continue => return Ok(Flow::Continue),
            StatementKind::Return(None) => return Ok(Flow::Return(Value::Void)),
            StatementKind::Return(Some(value)) => return Ok(Flow::Return(self.evaluate(value)?)),
            StatementKind::Allocate(declaration) => self.declare(declaration)?,
            StatementKind::Unsupported { .. } => return Err(unsupported("this C++")),
        }
        Ok(Flow::Next)
    }

    fn body(&mut self, statement: &'t Statement) -> Outcome<Flow> {
        self.block(std::slice::from_ref(statement))
    }

    fn repeat(&mut self, repeated: &'t Loop, mut test: bool) -> Outcome<Flow> {
        let (condition, body) = (repeated.condition.as_ref(), &repeated.body);
        let mut passes = 0;
        loop {
            passes += 1;
            if let Some(condition) = condition.filter(|_| test)
                && !self.operand(condition)?.holds()?
            {
                return Ok(Flow::Next);
            }
            test = true;
            let span = condition.map_or(&body.span, |condition| &condition.span);
            match self.body(body).map_err(|stop| stop.in_loop(span, passes))? {
                Flow::Break => return Ok(Flow::Next),
                Flow::Next | Flow::Continue => {}
                returned => return Ok(returned),
            }
            if let Some(step) = &repeated.step {
                self.evaluate(step)?;
            }
        }
    }

    fn switch(&mut self, value: &'t Expression, cases: &'t [Case]) -> Outcome<Flow> {
        let value = self.evaluate(value)?.index()?;
        let mut entry = cases.iter().position(|case| case.label.is_none());
        for (position, case) in cases.iter().enumerate() {
            if let Some(label) = &case.label
                && self.evaluate(label)?.index()? == value
            {
                entry = Some(position);
                break;
            }
        }
        self.scoped(|machine| {
            for case in &cases[entry.unwrap_or(cases.len())..] {
                match machine.sequence(&case.body)? {
                    Flow::Next => {}
                    Flow::Break => break,
                    jump => return Ok(jump),
                }
            }
            Ok(Flow::Next)
        })
    }

    /// The value of a new local. One that cannot be built is poisoned.
    pub fn local(&mut self, local: &'t Local) -> Outcome<Value> {
        let address = std::ptr::from_ref(local).addr();
        if let Some(value) = self.statics.get(&address) {
            return Ok(value.clone());
        }
        let value = self.initialise(local).or_else(|stop| {
            let poison = self.excuse(stop.at(&local.span))?;
            let mut value = self.construct(&local.of, &[]).unwrap_or(Value::Void);
            spoil(&mut value, poison);
            Ok(value)
        })?;
        if local.is_static {
            self.statics.insert(address, value.clone());
        }
        Ok(value)
    }

    /// Turns a stop that need not end the run into poison.
    pub fn excuse(&mut self, stop: Stop) -> Outcome<Poison> {
        // Failing is slow, and a loop may fail at every turn. A limit keeps the place where it was passed.
        if !matches!(stop, Stop::Fatal(_)) {
            self.spend(100 * STEP)?;
        }
        match stop {
            Stop::Poisoned(poison) => Ok(poison),
            Stop::Skip(cause) => {
                if !self.quiet {
                    self.warn(&cause, ", so the statement is skipped");
                }
                Ok(self.poison(cause))
            }
            Stop::Exit(_) | Stop::Fatal(_) => Err(stop),
        }
    }

    fn skip(&mut self, statement: &'t Statement, stop: Stop) -> Outcome<Flow> {
        let poison = self.excuse(stop).map_err(|stop| stop.at(&statement.span))?;
        self.trace(Some(poison), &statement.span);
        let mut effects = Effects::of(self, statement);
        self.spend(effects.size * STEP)?;
        // A failed assignment spoils only its own cells, if they can be found.
        if let StatementKind::Expression(expression) = &statement.kind
            && let ExpressionKind::Assign(_, target, _) = &expression.kind
            && effects.written.len() == 1
            && let Ok(target @ (Value::Place(_) | Value::Array(_))) = self.evaluate(target)
            && target.count() > 0
        {
            target.fill(std::iter::repeat(poison.number()));
            effects.written.clear();
        }
        let mut spoiled = 0;
        for name in effects.written {
            if let Some(value) = self.variable_here(name) {
                spoiled += value.count();
                spoil(value, poison);
            }
        }
        for name in effects.written_by_calls {
            if let Some(position) = self.position(name) {
                spoil(&mut self.variables[position].value, poison);
            }
        }
        if effects.moves_data_file {
            self.data_file.replace(Value::Unknown(poison));
        }
        self.spend(spoiled)?;
        // Whether the code after it should run is unknown, so the failure passes outwards.
        match effects.jumps {
            true => Err(Stop::Poisoned(poison)),
            false => Ok(Flow::Next),
        }
    }
}

pub fn spoil(value: &mut Value, poison: Poison) {
    match value {
        Value::Place(_) | Value::Array(_) if value.count() > 0 => {
            value.fill(std::iter::repeat(poison.number()));
        }
        Value::Input(input) => input.borrow_mut().poison = Some(poison),
        Value::Pointer(target) => drop(target.replace(Value::Unknown(poison))),
        Value::Output(_) => {}
        _ => *value = Value::Unknown(poison),
    }
}
