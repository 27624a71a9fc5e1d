//! Expressions that are there for what they change: assignments, increments, shifts and methods.

use super::builder::{Builder, Value, codes, describe, refused, unsupported};
use super::expression::in_redd;
use super::object::{construct, listed, shares_storage};
use crate::admb::syntax::{Binary, Element, Expression, ExpressionKind, Unary};
use crate::admb::tree::{Head, Kind, Refusal, Step, Term};
use crate::diagnostic::Span;
use crate::syntax::BinaryOp::{self, *};

const NOT_A_VARIABLE: &str = "changing what is not a variable";

/// Whether a call changes no number of the model.
fn is_harmless(name: &str) -> bool {
    match name {
        "RETURN_ARRAYS_INCREMENT" | "RETURN_ARRAYS_DECREMENT" | "save_gradients" => true,
        "ad_begin_funnel" | "ad_end_funnel" | "begin_df1b2_funnel" | "end_df1b2_funnel" => true,
        "printf" | "fprintf" | "ad_printf" | "puts" | "flush" | "fflush" | "fclose" => true,
        "setw" | "setprecision" | "setfixed" | "setscientific" | "setfill" => true,
        "time" | "clock" | "ctime" | "sleep" => true,
        "system" | "remove" | "assert" | "getchar" | "srand" => true,
        _ => name.starts_with("gradient_structure::"),
    }
}

impl Builder<'_> {
    /// An expression whose value is not used.
    pub fn effect(&mut self, expression: &Expression) {
        let span = &expression.span;
        match &expression.kind {
            ExpressionKind::Binary(Binary::Comma | Binary::ShiftLeft, first, second) => {
                self.effect(first);
                self.effect(second);
            }
            ExpressionKind::Conditional(condition, then, otherwise) => {
                let condition = self.scalar(condition).condition();
                let blocks =
                    [then, otherwise].map(|branch| self.collect(|this| this.effect(branch)).0);
                self.push(Step::branch(condition, blocks, span));
            }
            ExpressionKind::Assign(operator, target, value) => {
                drop(self.assign(*operator, target, value, span))
            }
            ExpressionKind::Unary(operator, target) if operator.step().is_some() => {
                drop(self.increment(*operator, target, false, span))
            }
            ExpressionKind::Method {
                object,
                name,
                arguments,
            } if self.changes(object, name, arguments, span) => {}
            ExpressionKind::Call(callee, arguments)
                if let Some(name) = callee.name()
                    && self.lookup(name).is_none()
                    && !self.is_function(name) =>
            {
                self.outside_call(name, arguments, expression);
            }
            _ => {
                let code = self.expression(expression).code;
                self.keep_effects(code, span);
            }
        }
    }

    /// The parts of an unused value that change something.
    fn keep_effects(&mut self, code: Term, span: &Span) {
        let changes = code.parts.iter().any(|part| part.head == Head::Written);
        let conditional = matches!(code.head, Head::If | Head::Binary(And | Or));
        if changes || code.function().is_some() {
            self.emit(Kind::Call, [code], span);
        } else if conditional && code.has_effects() {
            let unused = self.temporary("unused", Element::Real);
            self.emit(Kind::Declare(unused), [code], span);
        } else {
            for part in code.parts {
                self.keep_effects(part, span);
            }
        }
    }

    fn outside_call(&mut self, name: &str, arguments: &[Expression], call: &Expression) {
        let span = &call.span;
        if name == "exit" || name == "ad_exit" || name == "abort" {
            self.emit(Kind::Fail("the template calls `exit`".into()), [], span);
        } else if is_harmless(name) {
            arguments.iter().for_each(|argument| self.effect(argument));
        } else {
            let code = self.expression(call).code;
            match code.head {
                Head::Refused(Refusal(error)) if arguments.is_empty() => self.refuse(error, span),
                _ => self.keep_effects(code, span),
            }
        }
    }

    /// Emits the assignment, and gives the target as its value.
    pub fn assign(
        &mut self,
        operator: Option<Binary>,
        target: &Expression,
        value: &Expression,
        span: &Span,
    ) -> Value {
        let value = self.expression(value);
        let place = self.expression(target);
        // `value(x) = number` sets a variable and leaves it without a derivative.
        if let (Some("detach"), [inner], 0) =
            (place.code.callee(), &place.code.parts[..], place.of.rank)
            && inner.storage().is_some()
        {
            let value = match operator {
                None => value,
                Some(_) => refused("changing `value(...)` in this way", &target.span, []),
            };
            self.push(Step::assign(inner.clone(), value.code, span));
            return place;
        }
        if place.code.storage().is_none() {
            // One of ADMB's own names may be set freely, and so may a computed array, which is then lost.
            let is_setting = target.name().is_some() && operator.is_none();
            let is_computed = place.of.rank > 0 && place.code.refusal().is_none();
            match is_setting || is_computed && !place.code.has_effects() {
                true => self.keep_effects(value.code, span),
                false => self.refuse_change(&place, NOT_A_VARIABLE, span),
            }
            return place;
        }
        let fits = place.is_numeric() && (value.of.rank == 0 || value.of.rank == place.of.rank);
        // An update that Redd does not have is written out as an assignment.
        let update = operator.and_then(in_redd).filter(|update| match update {
            _ if place.is_whole() && !value.is_whole() => false,
            Multiply => value.of.rank == 0,
            Divide => !place.is_whole(),
            _ => matches!(update, Add | Subtract),
        });
        let value = match operator.filter(|_| update.is_none()) {
            _ if !fits => {
                let (from, to) = (describe(&value.of), describe(&place.of));
                refused(format!("assigning {from} to {to}"), span, [value.code])
            }
            Some(operator) if !place.code.has_effects() && value.of.rank == 0 => {
                self.binary(operator, place.clone(), value, span)
            }
            Some(_) => refused("this kind of assignment", span, [value.code]),
            None => value,
        };
        if update.is_some_and(|update| self.update_in_order(&place, update, &value, span)) {
            return place;
        }
        let unallocated = |id: usize| self.program.variables[id].unallocated;
        let may_adopt = value.of.rank > 0
            && operator.is_none()
            && place.code.is_whole_array()
            && place.code.storage().is_some_and(unallocated);
        let shares = shares_storage(&place.of, &value);
        let pairing = self.pairing("=", value.of.rank);
        let (target, value) = (place.code.clone(), value.converted(&place.of));
        let paired = match pairing.filter(|_| !target.has_effects()) {
            Some(name) => Term::call(&name, [target.clone(), value.clone()]),
            None => value.clone(),
        };
        let mut step = Step::new(Kind::Assign(update), [target.clone(), paired], span);
        if may_adopt {
            let view = if shares {
                value
            } else {
                Term::number(1.0).join(Multiply, value)
            };
            let adopt = Step::new(Kind::Repoint, [target.clone(), view], span);
            step = Step::branch(target.lacks_cells(), [vec![adopt], vec![step]], span);
        }
        self.push(step);
        place
    }

    /// Emits `v *= v(1)`, `v(2, n) += ++v(1, n - 1)` and their kin as loops, if this is one of them.
    /// ADMB changes the value as it goes, where Redd would read all of it first.
    fn update_in_order(
        &mut self,
        place: &Value,
        update: BinaryOp,
        value: &Value,
        span: &Span,
    ) -> bool {
        let levels = match (update, value.of.rank) {
            (Multiply, 0) if value.of.differentiable => place.of.rank,
            (Divide, 0) if value.of.differentiable => place.of.rank.saturating_sub(1),
            (Add | Subtract, 1) if value.code.callee() == Some("reindex") => 1,
            _ => 0,
        };
        if levels == 0
            || value.code.storage() != place.code.storage()
            || place.code.has_effects()
            || value.code.has_effects()
        {
            return false;
        }
        let (mut target, mut loops) = (place.code.clone(), Vec::new());
        let mut part = value.code.clone();
        for _ in 0..levels {
            let counter = self.temporary("cell", Element::Integer);
            self.emit(Kind::Declare(counter), [Term::number(0.0)], span);
            loops.push((counter, target.ends()));
            target = target.at(Term::variable(counter));
            if value.of.rank > 0 {
                part = part.at(Term::variable(counter));
            }
        }
        let nest = |inner, (counter, ends)| Step::count(counter, ends, vec![inner], span);
        let innermost = Step::new(Kind::Assign(Some(update)), [target, part], span);
        self.push(loops.into_iter().rfold(innermost, nest));
        true
    }

    /// A change to what is not a variable. Through a pointer or a function's result, it could reach anything.
    fn refuse_change(&mut self, target: &Value, what: &str, span: &Span) {
        let error = target.code.refusal().cloned();
        self.refuse(error.unwrap_or_else(|| unsupported(what, span)), span);
    }

    /// `++` and `--`, which count on a number and move the index range of an array.
    pub fn increment(
        &mut self,
        operator: Unary,
        target: &Expression,
        used: bool,
        span: &Span,
    ) -> Value {
        let target = self.expression(target);
        let step = operator.step().unwrap_or(1.0);
        let (sign, shifted) = if step > 0.0 {
            (Add, "shifted_up")
        } else {
            (Subtract, "shifted_down")
        };
        if target.of.rank > 0 {
            let (array, [first, _]) = (target.code.clone(), target.code.ends());
            let code = match array.storage() {
                Some(_) => Term::call("reindex", [array, first.offset(step)]),
                None => Term::call(shifted, [array]),
            };
            return self.shift(target, code, span);
        }
        if target.code.storage().is_none() {
            self.refuse_change(&target, NOT_A_VARIABLE, span);
            return target;
        }
        if !used {
            let terms = [target.code.clone(), Term::number(1.0)];
            self.emit(Kind::Assign(Some(sign)), terms, span);
            return target;
        }
        let after = matches!(operator, Unary::PostIncrement | Unary::PostDecrement);
        let before = Term::call("read_then_add", [target.code.written(), Term::number(step)]);
        Value::typed(if after { before } else { before.offset(step) }, target.of)
    }

    /// A named array or a row keeps its new range; a slice or a computed array is only seen through it.
    pub fn shift(&mut self, array: Value, shifted: Term, span: &Span) -> Value {
        if array.code.is_whole_array() {
            self.emit(Kind::Repoint, [array.code.clone(), shifted], span);
            return array;
        }
        Value::typed(shifted, array.of)
    }

    /// Translates a method that changes its object, if this is one.
    fn changes(
        &mut self,
        object: &Expression,
        name: &str,
        arguments: &[Expression],
        span: &Span,
    ) -> bool {
        match name {
            // These only steer ADMB's optimiser.
            "set_scalefactor" | "set_stepnumber" | "set_stepsize" => return true,
            "initialize" | "allocate" | "deallocate" | "fill" | "fill_seqadd" => {}
            "rowfill" | "rowfill_seqadd" | "colfill" | "colfill_seqadd" => {}
            _ => return false,
        }
        let (object, mut arguments) = (self.expression(object), self.expressions(arguments));
        let mut target = object.code.clone();
        let Some(variable) = target.storage() else {
            self.refuse_change(&object, &format!("`{name}` on this object"), span);
            return true;
        };
        if object.of.rank == 2 && !arguments.is_empty() {
            if name.starts_with("rowfill") {
                target = target.at(arguments.remove(0).whole());
            } else if name.starts_with("colfill") {
                target = target.column(arguments.remove(0).whole());
            }
        }
        let ranks: Vec<_> = arguments.iter().map(|argument| argument.of.rank).collect();
        let value = match (name, &ranks[..]) {
            ("initialize", []) => Term::number(0.0),
            ("allocate" | "deallocate", _) => {
                let code = match &arguments[..] {
                    [model] if model.of.rank == 1 => Term::new(Head::Zeros, model.code.ends()),
                    [model] if model.of.rank > 1 => {
                        Term::number(0.0).join(Multiply, model.code.clone())
                    }
                    _ => construct(&object.of, arguments, span).code,
                };
                self.program.variables[variable].unallocated = true;
                self.emit(Kind::Repoint, [target, code], span);
                return true;
            }
            (_, [0, 0])
                if name.ends_with("fill_seqadd")
                    && (object.of.rank == 1 || name != "fill_seqadd") =>
            {
                let given = arguments.into_iter().map(|each| each.converted(&object.of));
                Term::call("sequence", target.ends().into_iter().chain(given))
            }
            ("colfill" | "rowfill", [1]) => arguments.remove(0).code,
            ("fill", [0]) if let Some(list) = listed(span.text()) => {
                Term::call("reindex", [list, Term::call("first", [target.clone()])])
            }
            _ => {
                let what = format!("`{name}` with these arguments");
                refused(what, span, codes(arguments)).code
            }
        };
        self.push(Step::assign(target, value, span));
        true
    }
}
