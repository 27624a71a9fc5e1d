//! Calls: the template's own functions, ADMB's questions about the run, and its library.

use rustc_hash::FxHashMap;

use super::builder::{Builder, Frame, Value, codes, describe, refused};
use super::object::{construct, is_spline, shares_storage};
use super::program::{FunctionId, Role};
use super::{builtin, library};
use crate::admb::syntax::{
    DeclarationKind, Element, Expression, ExpressionKind, Function, FunctionKind, Type, Unary,
};
use crate::admb::tree::{Head, Kind, Step, Term};
use crate::diagnostic::Span;
use crate::syntax::BinaryOp::*;

impl Builder<'_> {
    pub fn call(&mut self, name: &str, arguments: &[Expression], span: &Span) -> Value {
        if let ("adromb", [integrand, rest @ ..]) = (name, arguments) {
            return self.romberg(integrand, rest, span);
        }
        let arguments = self.expressions(arguments);
        if let Some(place) = self.overload(name, &arguments) {
            return self.own_call(place, arguments);
        }
        if let ("elem_prod" | "elem_div", [left, right]) = (name, &arguments[..])
            && left.of.rank == right.of.rank
        {
            let operator = if name == "elem_prod" {
                Multiply
            } else {
                Divide
            };
            let code = self.paired(
                left.code.clone(),
                operator,
                right.code.clone(),
                left.of.rank,
            );
            return Value::computed(code, left.of.rank, &arguments);
        }
        let class = Type::new(Element::Class(name.to_owned()), 0);
        if is_spline(&class) {
            return construct(&class, arguments, span);
        }
        let known = (self.run_question(name, &arguments))
            .or_else(|| builtin::call(name, &arguments))
            .or_else(|| library::call(name, &arguments));
        if let Some(value) = known {
            return builtin::with_element(name, &arguments, value);
        }
        let types: Vec<_> = arguments.iter().map(|each| describe(&each.of)).collect();
        let what = match types.is_empty() {
            true => format!("the function `{name}`"),
            false => format!("the function `{name}` of {}", types.join(", ")),
        };
        match library::only_reads(name) {
            true => refused(what, span, codes(arguments)),
            false => refused(what, span, codes(arguments).map(Term::written)),
        }
    }

    /// The template's function that C++ would choose. A member hides every outside function of its name.
    fn overload(&self, name: &str, arguments: &[Value]) -> Option<usize> {
        let cost = |function: &Function| {
            let (given, rest) = function.parameters.split_at_checked(arguments.len())?;
            let costs = given.iter().zip(arguments);
            let costs = costs.map(|(parameter, argument)| conversion_cost(argument, &parameter.of));
            let cost = (
                function.kind == FunctionKind::Free,
                costs.sum::<Option<usize>>()?,
            );
            rest.iter()
                .all(|each| each.default.is_some())
                .then_some(cost)
        };
        let functions = self.template.functions.iter().enumerate();
        let visible = functions.filter(|(_, function)| {
            function.name == name && (!self.frame.is_free || function.kind == FunctionKind::Free)
        });
        visible
            .filter_map(|(place, function)| Some((cost(function)?, place)))
            .min()
            .map(|(_, place)| place)
    }

    fn own_call(&mut self, place: usize, mut arguments: Vec<Value>) -> Value {
        let parameters = &self.template.functions[place].parameters;
        let omitted = parameters[arguments.len()..].iter();
        arguments.extend(
            omitted
                .flat_map(|each| &each.default)
                .map(|default| self.expression(default)),
        );
        let concrete = |(declared, given): (&Type, &Value)| match declared.element {
            Element::Inferred => Type {
                reference: declared.reference,
                constant: declared.constant,
                ..given.of.clone()
            },
            _ => declared.clone(),
        };
        let declared = parameters.iter().map(|parameter| &parameter.of);
        let types: Vec<_> = declared.zip(&arguments).map(concrete).collect();
        let function = self.instance(place, &types);
        let passed = arguments.into_iter().zip(&types).map(|(argument, of)| {
            match of.rank == 0 || argument.code.storage().is_none() || shares_storage(of, &argument)
            {
                true => argument.converted(of),
                false => Term::new(Head::Copy, [argument.converted(of)]),
            }
        });
        let mut of = self.program.functions[function].returns.clone();
        if of.element == Element::Inferred {
            of = Type::new(Element::Real, 0);
        }
        Value::typed(Term::new(Head::Function(function), passed), of)
    }

    fn instance(&mut self, place: usize, types: &[Type]) -> FunctionId {
        let (source, key) = (&self.template.functions[place], (place, types.to_vec()));
        if let Some(known) = self.instances.get(&key) {
            return *known;
        }
        let id = self
            .program
            .add_function(&source.name, source.returns.clone(), &source.span);
        self.instances.insert(key, id);
        let frame = Frame {
            scopes: vec![FxHashMap::default()],
            function: Some(id),
            is_free: source.kind == FunctionKind::Free,
            steps: Vec::new(),
        };
        let outer = std::mem::replace(&mut self.frame, frame);
        let named = source.parameters.iter().zip(types);
        self.program.functions[id].arguments = named
            .map(|(parameter, of)| self.declare(&parameter.name, of.clone(), Role::Argument))
            .collect();
        self.program.functions[id].comments = source.comments.clone();
        self.program.functions[id].body = self.block(&source.body);
        self.frame = outer;
        id
    }

    /// `active`, `last_phase` and their kin.
    fn run_question(&mut self, name: &str, arguments: &[Value]) -> Option<Value> {
        let phase = Term::variable(self.program.phase);
        let from_phase = |first: i64| match first {
            ..0 => Term::number(0.0),
            0 | 1 => Term::number(1.0),
            _ => phase
                .clone()
                .join(GreaterOrEqual, Term::number(first as f64)),
        };
        Some(match (name, arguments) {
            ("current_phase", []) if self.state.last_phase == 1 => {
                Value::integer(Term::number(1.0))
            }
            ("current_phase", []) => Value::integer(phase),
            ("last_phase", []) => Value::truth(from_phase(self.state.last_phase)),
            ("sd_phase", []) => self.read(self.program.sd_phase),
            ("mceval_phase" | "mc_phase", []) => Value::truth(Term::number(0.0)),
            ("initial_params::nvarcalc", []) => {
                let mut counts = std::collections::BTreeMap::new();
                let parameters = self
                    .state
                    .unknowns()
                    .filter(|(global, _)| global.kind == DeclarationKind::Parameter);
                for first in parameters.flat_map(|(_, unknown)| &unknown.phase) {
                    *counts.entry(*first).or_insert(0.0) += 1.0;
                }
                let active = counts
                    .into_iter()
                    .map(|(first, count)| Term::number(count).join(Multiply, from_phase(first)));
                Value::integer(active.fold(Term::number(0.0), |total, more| total.join(Add, more)))
            }
            ("active", [parameter]) => {
                let variable = parameter.code.storage()?;
                let unknown = self.state.unknown(variable)?;
                let subscripts = parameter.code.parts.get(1..).unwrap_or_default();
                if unknown.container_rank == 0 || subscripts.len() < unknown.container_rank {
                    let first = unknown.phase.iter().filter(|phase| **phase >= 0).min();
                    return Some(Value::truth(from_phase(*first.unwrap_or(&-1))));
                }
                if unknown.phase.iter().all(|phase| *phase < 0) {
                    return Some(Value::truth(Term::number(0.0)));
                }
                let table = Term::variable(self.phase_table(variable, unknown.container_rank));
                let first = table.index(subscripts[..unknown.container_rank].to_vec());
                Value::truth(Term::call("has_started", [first, phase]))
            }
            _ => return None,
        })
    }

    fn phase_table(&mut self, parameter: usize, rank: usize) -> usize {
        let program = &mut self.program;
        if let Some((_, table)) = program.phase_tables.iter().find(|(of, _)| *of == parameter) {
            return *table;
        }
        let name = format!("{}_phases", program.variables[parameter].name);
        let table = program.add_variable(&name, Type::new(Element::Integer, rank), Role::Global);
        program.phase_tables.push((parameter, table));
        table
    }

    /// Romberg integration: the integrand at evenly spaced points, then a weighted sum.
    fn romberg(&mut self, integrand: &Expression, rest: &[Expression], span: &Span) -> Value {
        let name = match &integrand.kind {
            ExpressionKind::Unary(Unary::Address, function) => function.name(),
            _ => None,
        };
        let real = Type::new(Element::Real, 0).with_derivatives(true);
        let sample = [Value::typed(Term::number(0.0), real.clone())];
        let (Some(place), [_, _, _]) = (name.and_then(|name| self.overload(name, &sample)), rest)
        else {
            return refused("`adromb` with these arguments", span, []);
        };
        let mut local = |name, rank, role| {
            self.program
                .add_variable(name, real.clone().with_rank(rank), role)
        };
        let arguments = ["from", "to", "halvings"].map(|name| local(name, 0, Role::Argument));
        let heights = local("heights", 1, Role::Local);
        let point = local("point", 0, Role::Local);
        let [from, to, halvings] = arguments.map(Term::variable);
        let intervals = Term::number(2.0).join(Power, halvings.clone());
        let width = to.join(Subtract, from.clone());
        let distance = width.clone().join(Multiply, Term::variable(point));
        let at = from.join(Add, distance.join(Divide, intervals.clone()));
        let height = self.own_call(place, vec![Value::typed(at, real.clone())]);
        let cell = Term::variable(heights).at(Term::variable(point));
        let ends = [Term::number(0.0), intervals];
        let zeros = Term::new(Head::Zeros, ends.clone());
        let mean = Term::call("romberg_mean", [Term::variable(heights), halvings]);

        let name = format!("integral_of_{}", self.template.functions[place].name);
        let id = self.program.add_function(&name, real.clone(), span);
        self.program.functions[id].arguments = arguments.into();
        self.program.functions[id].body = vec![
            Step::new(Kind::Declare(heights), [zeros], span),
            Step::count(
                point,
                ends,
                vec![Step::assign(cell, height.code, span)],
                span,
            ),
            Step::new(Kind::Return, [width.join(Multiply, mean)], span),
        ];
        let call = Term::new(Head::Function(id), codes(self.expressions(rest)));
        Value::typed(call, real)
    }
}

/// How poor a match an argument is, or None if C++ would not convert it.
fn conversion_cost(argument: &Value, to: &Type) -> Option<usize> {
    let from = &argument.of;
    if to.element == Element::Inferred || argument.code.refusal().is_some() && argument.is_numeric()
    {
        return Some(1);
    }
    let numeric = matches!(to.element, Element::Real | Element::Integer | Element::Bool);
    if from.rank != to.rank
        || numeric != argument.is_numeric() && !to.pointer
        || from.differentiable && !to.differentiable
    {
        return None;
    }
    Some(
        2 * usize::from(from.element != to.element)
            + 4 * usize::from(from.differentiable != to.differentiable),
    )
}
