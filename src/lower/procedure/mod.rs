//! Running procedures and block functions. Each assignment names a new node; no node ever changes.
//!
//! Steps are run here, conditions and loops in `control`, and variables are kept in `frames`.

mod control;
mod frames;

use super::Lowerer;
use super::stop::Lowered;
use super::value::{Global, Place, Register, Store, Value};
use crate::check::{Binding, Purpose, SymbolKind};
use crate::diagnostic::{Diagnostic, Span};
use crate::syntax::{Expr, ExprKind, Heading, Step, StepKind};

pub use frames::Frames;

impl Lowerer<'_> {
    pub fn procedure(&mut self, declaration: usize, steps: &[Step]) -> Lowered<()> {
        self.values.globals.running = Some(declaration);
        let mut symbols = self.checked.defined[declaration].clone();
        for step in steps {
            if let StepKind::Variable(heading, value) = &step.kind
                && let Some(symbol) = symbols.next()
            {
                self.values.globals[symbol] = Global::single(self.variable(heading, value)?);
            } else {
                self.step(step)?;
            }
        }
        for symbol in self.checked.defined[declaration].clone() {
            self.values.globals[symbol]
                .values
                .iter()
                .for_each(Value::freeze);
        }
        Ok(())
    }

    pub fn function_block(&mut self, call: &Expr, steps: &[Step]) -> Lowered<Value> {
        let (result, base) = (Place::Register(Register::Result), self.frames.guards());
        let outer = self.read(&result);
        self.write(&result, Value::Nothing);
        self.values.graph().origin = call.id;
        self.block(steps)?;
        self.close_guards(base)?;
        self.clear(Register::Returned);
        let value = self.read(&result);
        self.write(&result, outer);
        Ok(value)
    }

    /// False if control has left the block for certain.
    pub fn block(&mut self, steps: &[Step]) -> Lowered<bool> {
        let (outer, mut going) = (self.frames.locals.len(), Ok(true));
        self.values.budget.depth += 1;
        for step in steps {
            going = self.step(step);
            if !matches!(going, Ok(true)) {
                break;
            }
        }
        self.values.budget.depth -= 1;
        self.frames.pop_locals(outer);
        going
    }

    fn step(&mut self, step: &Step) -> Lowered<bool> {
        self.values.count_step(&step.span)?;
        match &step.kind {
            StepKind::Assign(target, op, value) => {
                let mut new = self.evaluate(value)?;
                let place = self.target(target)?;
                if let Some(op) = op {
                    let old = self.take(place.clone(), &target.span)?;
                    self.values.graph().origin = target.id;
                    new = self
                        .values
                        .binary(*op, &old, &new, [&target.span, &value.span])?;
                } else {
                    // The two sides may share cells.
                    new = self.values.copy(new);
                }
                self.assign(&place, new, [&target.span, &value.span])?;
            }
            StepKind::Variable(heading, value) => {
                let value = self.variable(heading, value)?;
                self.frames.locals.push(value);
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
                self.frames.locals.push(value);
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
            StepKind::Break => return Ok(self.exit(Register::Broke)),
            StepKind::Continue => return Ok(self.exit(Register::Continued)),
            StepKind::Return(value) => {
                let mut value = match value {
                    Some(value) => self.evaluate(value)?,
                    None => Value::Nothing,
                };
                if self.frames.guards() > 0 {
                    value = self.values.copy(value);
                }
                self.write(&Place::Register(Register::Result), value);
                return Ok(self.exit(Register::Returned));
            }
            StepKind::Fail(_) if self.frames.guards() > 0 => self.fail_under_guards(),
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
            Value::Nothing => Err(self
                .values
                .not_a_number(&Value::Nothing, &value.span)
                .into()),
            value => Ok(value),
        }
    }

    /// The place that an expression names, or else its value.
    pub fn target(&mut self, expr: &Expr) -> Lowered<Place> {
        let variable = |this: &Self, name: &Expr| this.checked.symbol(name, SymbolKind::Variable);
        if let Some(symbol) = variable(self, expr) {
            self.require(symbol, &expr.span)?;
            return Ok(Place::Global(symbol));
        }
        match (&expr.kind, self.checked.binding(expr)) {
            (_, Binding::Local(place)) => {
                let slot = self.frames.current.base + place as usize;
                Ok(match &self.frames.locals[slot] {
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
                self.values.globals.running == Some(self.checked.symbols[*symbol].declaration)
            }
            Place::Cell(store, _) => store.born.get() != Store::FROZEN,
            Place::Value(_) | Place::Chosen(_) => false,
            _ => true,
        };
        if assignable {
            return Ok(());
        }
        let message = format!("`{}` cannot be assigned to here", span.text());
        let label = "it is data, a parameter, an equation or the result of a procedure";
        let error = Diagnostic::error("not_assignable", message).at(span, label);
        Err(error.help("work on a copy, made with `var`").into())
    }

    /// An array is assigned cell by cell, so that its views see the change. A number fills it.
    fn assign(&mut self, place: &Place, value: Value, spans: [&Span; 2]) -> Lowered<()> {
        if let Place::Chosen(ways) = place {
            return ways.iter().try_for_each(|(condition, place)| {
                let old = self.take(place.clone(), spans[0])?;
                let new = self.values.select(*condition, &value, &old, spans[1])?;
                self.assign(place, new, spans)
            });
        }
        let target = self.read(place);
        let index = match (place, &target, &value) {
            (Place::Column(index, _), ..) => index,
            (_, Value::Array(array), _) => &array.index,
            (_, _, Value::Array(_) | Value::Nothing) => {
                return Err(self.values.not_a_number(&value, spans[1]).into());
            }
            _ => {
                self.verify_assignable(place, spans[0])?;
                self.write(place, value);
                return Ok(());
            }
        };
        if let Value::Array(source) = &value
            && !self.values.go_together(&source.index, index)
        {
            let error = self
                .values
                .dimensions
                .mismatch(&source.index, index, spans[1]);
            return Err(error.into());
        }
        self.values.count_evaluations(index.len());
        for at in 0..index.len() {
            let cell = match &value {
                Value::Array(source) => source.get(at),
                _ => value.clone(),
            };
            match (place, &target) {
                (Place::Column(_, places), _) => self.assign(&places[at], cell, spans)?,
                (_, Value::Array(array)) => {
                    let place = Place::Cell(array.store.clone(), array.offset + at);
                    self.assign(&place, cell, spans)?
                }
                _ => {}
            }
        }
        Ok(())
    }

    #[inline]
    pub fn read(&self, place: &Place) -> Value {
        self.frames.read(place, &self.values.globals)
    }

    #[inline]
    pub fn take(&mut self, place: Place, span: &Span) -> Lowered<Value> {
        self.frames.take(place, span, &mut self.values)
    }

    #[inline]
    pub fn write(&mut self, place: &Place, value: Value) {
        self.frames.write(place, value, &mut self.values.globals);
    }
}
