//! Expressions that are there for what they change: assignments, increments, shifts and methods.

use super::builder::{Builder, Value, codes, describe, refused, unsupported};
use super::code::{Code, Head, Role, Step, StepKind};
use super::object::{listed, shares_storage};
use crate::admb::syntax::{Binary, Element, Expression, ExpressionKind, Type, Unary};
use crate::diagnostic::Span;

/// Calls that change no number of the model.
const HARMLESS: [&str; 22] = [
    "RETURN_ARRAYS_INCREMENT",
    "RETURN_ARRAYS_DECREMENT",
    "ad_begin_funnel",
    "ad_end_funnel",
    "printf",
    "fprintf",
    "ad_printf",
    "puts",
    "fflush",
    "fclose",
    "system",
    "time",
    "clock",
    "assert",
    "remove",
    "sleep",
    "getchar",
    "save_gradients",
    "begin_df1b2_funnel",
    "end_df1b2_funnel",
    "srand",
    "flush",
];

impl Builder<'_> {
    /// An expression whose value is not used.
    pub fn effect(&mut self, expression: &Expression) {
        let span = &expression.span;
        match &expression.kind {
            ExpressionKind::Binary(Binary::Comma, first, second) => {
                self.effect(first);
                self.effect(second);
            }
            ExpressionKind::Binary(Binary::ShiftLeft, stream, item) => {
                self.effect(stream);
                self.effect(item);
            }
            ExpressionKind::Conditional(condition, then, otherwise) => {
                let condition = self.scalar(condition).condition();
                let [then, otherwise] =
                    [then, otherwise].map(|branch| self.collect(|this| this.effect(branch)).0);
                self.emit(StepKind::If(condition, then, otherwise), span);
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
                if let Some(name) = self.unknown_function(callee) =>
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
    fn keep_effects(&mut self, code: Code, span: &Span) {
        let changes = code
            .parts
            .iter()
            .any(|part| matches!(part.head, Head::Written));
        let conditional = matches!(code.head, Head::Choice | Head::Operator("and" | "or"));
        if changes || matches!(code.head, Head::Call(_)) {
            self.emit(StepKind::Evaluate(code), span);
        } else if conditional && code.has_effects() {
            let unused =
                self.program
                    .add_variable("unused", Type::new(Element::Real, 0), Role::Local);
            self.emit(StepKind::Declare(unused, code), span);
        } else {
            code.parts
                .into_iter()
                .for_each(|part| self.keep_effects(part, span));
        }
    }

    fn unknown_function<'e>(&self, callee: &'e Expression) -> Option<&'e str> {
        let known = |name: &&str| {
            self.lookup(name).is_some()
                || self
                    .template
                    .functions
                    .iter()
                    .any(|function| function.name == **name)
        };
        callee.name().filter(|name| !known(name))
    }

    fn outside_call(&mut self, name: &str, arguments: &[Expression], call: &Expression) {
        let span = &call.span;
        let prints = [
            "setw",
            "setprecision",
            "setfixed",
            "setscientific",
            "setfill",
            "ctime",
        ]
        .contains(&name);
        if name == "exit" || name == "ad_exit" || name == "abort" {
            self.emit(StepKind::Exit, span);
        } else if prints || HARMLESS.contains(&name) || name.starts_with("gradient_structure::") {
            arguments.iter().for_each(|argument| self.effect(argument));
        } else {
            let code = self.expression(call).code;
            match &code.head {
                Head::Refused(error) if arguments.is_empty() => {
                    self.emit(StepKind::Refuse(error.clone()), span)
                }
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
        if let Some(element) = self.value_target(target, &place, &value, operator) {
            self.emit(element, span);
            return place;
        }
        if place.code.base().is_none() {
            // One of ADMB's own names may be set freely, and so may a computed array, which is then lost.
            let is_setting = target.name().is_some() && operator.is_none();
            let is_computed = place.of.rank > 0 && place.code.refusal().is_none();
            match is_setting || is_computed && !place.code.has_effects() {
                true => self.keep_effects(value.code, span),
                false => self.refuse_change(&place, span),
            }
            return place;
        }
        let fits = place.is_numeric() && (value.of.rank == 0 || value.of.rank == place.of.rank);
        let symbol = match operator {
            None => Some("="),
            Some(_) if place.is_whole() && !value.is_whole() => None,
            Some(Binary::Add) => Some("+="),
            Some(Binary::Subtract) => Some("-="),
            Some(Binary::Multiply) if value.of.rank == 0 => Some("*="),
            Some(Binary::Divide) if !place.is_whole() => Some("/="),
            Some(_) => None,
        };
        let value = match (symbol, operator) {
            _ if !fits => {
                let what = format!(
                    "assigning {} to {}",
                    describe(&value.of),
                    describe(&place.of)
                );
                refused(what, span, [value.code])
            }
            (None, Some(operator)) if !place.code.has_effects() && value.of.rank == 0 => {
                self.binary(operator, place.clone(), value, span)
            }
            (None, _) => refused("this kind of assignment", span, [value.code]),
            _ => value,
        };
        if let Some(symbol) = symbol
            && self.update_in_order(&place, symbol, &value, span)
        {
            return place;
        }
        let adopts = value.of.rank > 0 && operator.is_none();
        let shares = shares_storage(&place.of, &value);
        let rank = if place.code.has_effects() {
            0
        } else {
            value.of.rank
        };
        let value = value.converted(&place.of);
        let paired = self.paired(place.code.clone(), "=", value.clone(), rank);
        let assign = StepKind::Assign(place.code.clone(), symbol.unwrap_or("="), paired);
        match place.code.base().filter(|_| place.code.is_whole_array()) {
            Some(variable) if adopts && self.program.variables[variable].unallocated => {
                let empty =
                    Code::builtin("size", [place.code.clone()]).with("==", Code::number(0.0));
                let view = if shares {
                    value
                } else {
                    Code::number(1.0).with("*", value)
                };
                let adopt = StepKind::Repoint(place.code.clone(), view);
                self.emit(
                    StepKind::If(
                        empty,
                        vec![Step::new(adopt, span)],
                        vec![Step::new(assign, span)],
                    ),
                    span,
                );
            }
            _ => self.emit(assign, span),
        }
        place
    }

    /// Emits `v *= v(1)`, `v(2, n) += ++v(1, n - 1)` and their kin as loops, if this is one of them.
    /// ADMB changes the value as it goes, where Redd would read all of it first.
    fn update_in_order(
        &mut self,
        place: &Value,
        symbol: &'static str,
        value: &Value,
        span: &Span,
    ) -> bool {
        let levels = match (symbol, value.of.rank) {
            ("*=", 0) if value.of.differentiable => place.of.rank,
            ("/=", 0) if value.of.differentiable => place.of.rank.saturating_sub(1),
            ("+=" | "-=", 1) if matches!(value.code.head, Head::Builtin("reindex")) => 1,
            _ => 0,
        };
        if levels == 0
            || value.code.base() != place.code.base()
            || place.code.has_effects()
            || value.code.has_effects()
        {
            return false;
        }
        let (mut target, mut loops) = (place.code.clone(), Vec::new());
        let mut part = value.code.clone();
        for _ in 0..levels {
            let counter =
                self.program
                    .add_variable("cell", Type::new(Element::Integer, 0), Role::Local);
            self.emit(StepKind::Declare(counter, Code::number(0.0)), span);
            loops.push((
                counter,
                ["first", "last"].map(|end| Code::builtin(end, [target.clone()])),
            ));
            target = target.index(Code::variable(counter));
            if value.of.rank > 0 {
                part = part.index(Code::variable(counter));
            }
        }
        let nest =
            |inner, (counter, ends)| StepKind::For(counter, ends, vec![Step::new(inner, span)]);
        self.emit(
            loops
                .into_iter()
                .rev()
                .fold(StepKind::Assign(target, symbol, part), nest),
            span,
        );
        true
    }

    /// A change to what is not a variable. Through a pointer or a function's result, it could reach anything.
    fn refuse_change(&mut self, target: &Value, span: &Span) {
        let error = target.code.refusal().cloned();
        let error = error.unwrap_or_else(|| unsupported("changing what is not a variable", span));
        self.emit(StepKind::Refuse(error), span);
    }

    /// `value(x) = number` sets a variable and leaves it without a derivative.
    fn value_target(
        &self,
        target: &Expression,
        place: &Value,
        value: &Value,
        operator: Option<Binary>,
    ) -> Option<StepKind> {
        let inner = place
            .code
            .parts
            .first()
            .filter(|inner| inner.base().is_some())?;
        let sets_value = matches!(place.code.head, Head::Builtin("detach")) && place.of.rank == 0;
        let value = match operator {
            None => value.code.clone(),
            Some(_) => refused("changing `value(...)` in this way", &target.span, []).code,
        };
        sets_value.then(|| StepKind::Assign(inner.clone(), "=", value))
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
        if target.of.rank > 0 {
            let code = Code::library(
                if step > 0.0 {
                    "shifted_up"
                } else {
                    "shifted_down"
                },
                [target.code.clone()],
            );
            let first = Code::builtin("first", [target.code.clone()]).plus(step);
            let view = Code::builtin("reindex", [target.code.clone(), first]);
            let stored = target.code.base().is_some();
            return self.shift(target, if stored { view } else { code }, span);
        }
        if target.code.base().is_none() {
            self.refuse_change(&target, span);
            return target;
        }
        if !used {
            self.emit(
                StepKind::Assign(
                    target.code.clone(),
                    if step > 0.0 { "+=" } else { "-=" },
                    Code::number(1.0),
                ),
                span,
            );
            return target;
        }
        let after = matches!(operator, Unary::PostIncrement | Unary::PostDecrement);
        let before = Code::library("read_then_add", [target.code.written(), Code::number(step)]);
        Value {
            code: if after { before } else { before.plus(step) },
            of: target.of,
        }
    }

    /// A named array or a row keeps its new range; a slice or a computed array is only seen through it.
    pub fn shift(&mut self, array: Value, shifted: Code, span: &Span) -> Value {
        if array.code.is_whole_array() {
            self.emit(StepKind::Repoint(array.code.clone(), shifted), span);
            return array;
        }
        Value {
            code: shifted,
            of: array.of,
        }
    }

    /// Translates a method that changes its object, if this is one.
    fn changes(
        &mut self,
        object: &Expression,
        name: &str,
        arguments: &[Expression],
        span: &Span,
    ) -> bool {
        let known = [
            "initialize",
            "fill_seqadd",
            "fill",
            "colfill",
            "rowfill",
            "colfill_seqadd",
            "rowfill_seqadd",
            "allocate",
            "deallocate",
        ];
        let for_the_optimiser = ["set_scalefactor", "set_stepnumber", "set_stepsize"];
        if !known.contains(&name) {
            return for_the_optimiser.contains(&name);
        }
        let (object, mut arguments) = (self.expression(object), self.expressions(arguments));
        let mut target = object.code.clone();
        if target.base().is_none() {
            let error = unsupported(format_args!("`{name}` on this object"), span);
            self.emit(
                StepKind::Refuse(target.refusal().cloned().unwrap_or(error)),
                span,
            );
            return true;
        }
        if object.of.rank == 2
            && !arguments.is_empty()
            && name.contains("fill")
            && name.starts_with(['r', 'c'])
        {
            if name.starts_with('c') {
                target = target.index(Code::new(Head::All, []));
            }
            target = target.index(arguments.remove(0).whole());
        }
        let ranks: Vec<_> = arguments.iter().map(|argument| argument.of.rank).collect();
        let value = match (name, &ranks[..]) {
            ("initialize", []) => Code::number(0.0),
            ("allocate" | "deallocate", _) => {
                let code = match &arguments[..] {
                    [model] if model.of.rank == 1 => Code::new(
                        Head::Zeros,
                        ["first", "last"].map(|end| Code::builtin(end, [model.code.clone()])),
                    ),
                    [model] if model.of.rank > 1 => Code::number(0.0).with("*", model.code.clone()),
                    _ => self.construct(&object.of, arguments, span).code,
                };
                if let Some(variable) = target.base() {
                    self.program.variables[variable].unallocated = true;
                }
                self.emit(StepKind::Repoint(target, code), span);
                return true;
            }
            (_, [0, 0])
                if name.ends_with("fill_seqadd")
                    && (object.of.rank == 1 || name != "fill_seqadd") =>
            {
                let ends = ["first", "last"].map(|end| Code::builtin(end, [target.clone()]));
                let given = arguments
                    .into_iter()
                    .map(|argument| argument.converted(&object.of));
                Code::library(
                    "sequence",
                    ends.into_iter().chain(given).collect::<Vec<_>>(),
                )
            }
            ("colfill" | "rowfill", [1]) => arguments.remove(0).code,
            ("fill", [0]) if let Some(list) = listed(span.text()) => {
                Code::builtin("reindex", [list, Code::builtin("first", [target.clone()])])
            }
            _ => {
                refused(
                    format_args!("`{name}` with these arguments"),
                    span,
                    codes(arguments),
                )
                .code
            }
        };
        self.emit(StepKind::Assign(target, "=", value), span);
        true
    }
}
