//! Calls: the template's own functions, ADMB's questions about the run, and its library.

use rustc_hash::FxHashMap;

use super::builder::{Builder, Frame, Value, codes, describe, refused};
use super::code::{self, Code, FunctionId, Head, Role, Step, StepKind};
use super::object::{is_spline, shares_storage};
use super::{builtin, library};
use crate::admb::syntax::{
    Comments, DeclarationKind, Element, Expression, ExpressionKind, Function, FunctionKind, Type,
    Unary,
};
use crate::diagnostic::Span;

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
            let symbol = if name == "elem_prod" { "*" } else { "/" };
            let code = self.paired(left.code.clone(), symbol, right.code.clone(), left.of.rank);
            return Value::computed(code, left.of.rank, &arguments);
        }
        let class = Type::new(Element::Class(name.to_owned()), 0);
        if is_spline(&class) {
            return self.construct(&class, arguments, span);
        }
        let known = self.run_question(name, &arguments);
        known
            .or_else(|| builtin::call(name, &arguments))
            .or_else(|| library::call(name, &arguments))
            .map(|value| builtin::with_element(name, &arguments, value))
            .unwrap_or_else(|| {
                let types: Vec<_> = arguments
                    .iter()
                    .map(|argument| describe(&argument.of))
                    .collect();
                let what = match types.is_empty() {
                    true => format!("the function `{name}`"),
                    false => format!("the function `{name}` of {}", types.join(", ")),
                };
                let changes = !library::only_reads(name);
                let parts = codes(arguments)
                    .into_iter()
                    .map(|code| if changes { code.written() } else { code });
                refused(what, span, parts.collect::<Vec<_>>())
            })
    }

    /// The template's function that C++ would choose. A member hides every outside function of its name.
    fn overload(&self, name: &str, arguments: &[Value]) -> Option<usize> {
        let cost = |function: &Function| {
            let (given, rest) = function.parameters.split_at_checked(arguments.len())?;
            rest.iter()
                .all(|parameter| parameter.default.is_some())
                .then_some(())?;
            let costs = given
                .iter()
                .zip(arguments)
                .map(|(parameter, argument)| conversion_cost(argument, &parameter.of));
            Some((
                function.kind == FunctionKind::Free,
                costs.sum::<Option<usize>>()?,
            ))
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
        for default in parameters[arguments.len()..]
            .iter()
            .flat_map(|parameter| &parameter.default)
        {
            arguments.push(self.expression(default));
        }
        let concrete =
            |(parameter, argument): (&crate::admb::syntax::Parameter, &Value)| match parameter
                .of
                .element
            {
                Element::Inferred => Type {
                    reference: parameter.of.reference,
                    constant: parameter.of.constant,
                    ..argument.of.clone()
                },
                _ => parameter.of.clone(),
            };
        let types: Vec<_> = parameters.iter().zip(&arguments).map(concrete).collect();
        let function = self.instance(place, &types);
        let passed = arguments.into_iter().zip(&types).map(|(argument, of)| {
            match of.rank == 0 || argument.code.base().is_none() || shares_storage(of, &argument) {
                true => argument.converted(of),
                false => Code::new(Head::Copy, [argument.converted(of)]),
            }
        });
        let mut of = self.program.functions[function].returns.clone();
        if of.element == Element::Inferred {
            of = Type::new(Element::Real, 0);
        }
        Value {
            code: Code::new(Head::Call(function), passed.collect::<Vec<_>>()),
            of,
        }
    }

    fn instance(&mut self, place: usize, types: &[Type]) -> FunctionId {
        let (source, id) = (
            &self.template.functions[place],
            self.program.functions.len(),
        );
        let known = *self.instances.entry((place, types.to_vec())).or_insert(id);
        if known != id {
            return known;
        }
        let frame = Frame {
            scopes: vec![FxHashMap::default()],
            function: Some(id),
            is_free: source.kind == FunctionKind::Free,
            steps: Vec::new(),
        };
        let outer = std::mem::replace(&mut self.frame, frame);
        let named = source.parameters.iter().zip(types);
        let arguments = named
            .map(|(parameter, of)| self.declare(&parameter.name, of.clone(), Role::Argument))
            .collect();
        self.program.functions.push(code::Function {
            name: source.name.clone(),
            arguments,
            returns: source.returns.clone(),
            body: Vec::new(),
            comments: source.comments.clone(),
            span: source.span.clone(),
        });
        self.program.functions[id].body = self.block(&source.body);
        self.frame = outer;
        id
    }

    /// `active`, `last_phase` and their kin.
    fn run_question(&mut self, name: &str, arguments: &[Value]) -> Option<Value> {
        let phase = Code::variable(self.settings.phase);
        let from_phase = |first: i64| match first {
            ..0 => Code::number(0.0),
            0 | 1 => Code::number(1.0),
            _ => phase.clone().with(">=", Code::number(first as f64)),
        };
        Some(match (name, arguments) {
            ("current_phase", []) if self.state.last_phase == 1 => {
                Value::integer(Code::number(1.0))
            }
            ("current_phase", []) => Value::integer(phase),
            ("last_phase", []) => Value::truth(from_phase(self.state.last_phase)),
            ("sd_phase", []) => self.read(self.settings.sd_phase),
            ("mceval_phase" | "mc_phase", []) => Value::truth(Code::number(0.0)),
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
                    .map(|(first, count)| Code::number(count).with("*", from_phase(first)));
                Value::integer(active.fold(Code::number(0.0), |total, more| total.with("+", more)))
            }
            ("active", [parameter]) => {
                let variable = parameter.code.base()?;
                let unknown = self.state.globals.get(variable)?.unknown.as_ref()?;
                let subscripts = parameter.code.parts.get(1..).unwrap_or_default();
                if unknown.container_rank == 0 || subscripts.len() < unknown.container_rank {
                    let estimated = unknown.phase.iter().filter(|phase| **phase >= 0);
                    return Some(Value::truth(from_phase(
                        estimated.min().copied().unwrap_or(-1),
                    )));
                }
                if unknown.phase.iter().all(|phase| *phase < 0) {
                    return Some(Value::truth(Code::number(0.0)));
                }
                let subscripts = subscripts[..unknown.container_rank].iter().cloned();
                let first = subscripts.fold(
                    Code::variable(self.phase_table(variable, unknown.container_rank)),
                    Code::index,
                );
                Value::truth(Code::library("has_started", [first, phase]))
            }
            _ => return None,
        })
    }

    fn phase_table(&mut self, parameter: usize, rank: usize) -> usize {
        if let Some((_, table)) = self.phase_tables.iter().find(|(of, _)| *of == parameter) {
            return *table;
        }
        let name = format!("{}_phases", self.program.variables[parameter].name);
        let table =
            self.program
                .add_variable(&name, Type::new(Element::Integer, rank), Role::Global);
        self.phase_tables.push((parameter, table));
        table
    }

    /// Romberg integration: the integrand at evenly spaced points, then a weighted sum.
    fn romberg(&mut self, integrand: &Expression, rest: &[Expression], span: &Span) -> Value {
        let name = match &integrand.kind {
            ExpressionKind::Unary(Unary::Address, function) => function.name(),
            _ => None,
        };
        let real = Type {
            differentiable: true,
            ..Type::new(Element::Real, 0)
        };
        let sample = [Value {
            code: Code::number(0.0),
            of: real.clone(),
        }];
        let (Some(place), [_, _, _]) = (name.and_then(|name| self.overload(name, &sample)), rest)
        else {
            return refused("`adromb` with these arguments", span, []);
        };
        let mut local = |name, rank, role| {
            self.program.add_variable(
                name,
                Type {
                    rank,
                    ..real.clone()
                },
                role,
            )
        };
        let arguments = ["from", "to", "halvings"].map(|name| local(name, 0, Role::Argument));
        let (heights, point) = (
            local("heights", 1, Role::Local),
            local("point", 0, Role::Local),
        );
        let [from, to, halvings] = arguments.map(Code::variable);
        let intervals = Code::number(2.0).with("^", halvings.clone());
        let width = to.with("-", from.clone());
        let at = from.with(
            "+",
            width
                .clone()
                .with("*", Code::variable(point))
                .with("/", intervals.clone()),
        );
        let height = self
            .own_call(
                place,
                vec![Value {
                    code: at,
                    of: real.clone(),
                }],
            )
            .code;
        let fill = StepKind::Assign(
            Code::variable(heights).index(Code::variable(point)),
            "=",
            height,
        );
        let ends = [Code::number(0.0), intervals];
        let body = [
            StepKind::Declare(heights, Code::new(Head::Zeros, ends.clone())),
            StepKind::For(point, ends, vec![Step::new(fill, span)]),
            StepKind::Return(Some(width.with(
                "*",
                Code::library("romberg_mean", [Code::variable(heights), halvings]),
            ))),
        ];
        self.program.functions.push(code::Function {
            name: format!("integral_of_{}", self.template.functions[place].name),
            arguments: arguments.into(),
            returns: real.clone(),
            body: body.map(|kind| Step::new(kind, span)).into(),
            comments: Comments::default(),
            span: span.clone(),
        });
        let head = Head::Call(self.program.functions.len() - 1);
        Value {
            code: Code::new(head, codes(self.expressions(rest))),
            of: real,
        }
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
