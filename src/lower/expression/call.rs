//! Calls of the spec's functions, and of built-in ones.

use std::rc::Rc;

use smallvec::SmallVec;

use crate::check::{Builtin, Reduction, SymbolKind};
use crate::lower::Lowerer;
use crate::lower::stop::{Lowered, Stop};
use crate::lower::value::function::{apply, slice};
use crate::lower::value::{Index, Place, Value, matrix};
use crate::syntax::{Argument, Body, DeclarationKind, Expr};

impl Lowerer<'_> {
    pub fn call(
        &mut self,
        call: &Expr,
        declaration: usize,
        arguments: &[Argument],
    ) -> Lowered<Value> {
        self.prepare(declaration)?;
        let DeclarationKind::Function(function) = &self.checked.declarations[declaration].kind
        else {
            return Err(Stop::Reported);
        };
        let mut values: SmallVec<[Value; 6]> = SmallVec::new();
        for (parameter, Argument { value, .. }) in function.parameters.iter().zip(arguments) {
            values.push(match parameter.by_reference {
                true => match self.target(value)? {
                    Place::Value(value) => value,
                    place => Value::Reference(Rc::new(place)),
                },
                false if matches!(function.body, Body::Expression(_)) => {
                    self.evaluate_sparse(value)?
                }
                false => self.evaluate(value)?,
            });
        }
        self.values.count_step(&call.span)?;
        self.values.budget.verify_depth(&call.span)?;
        let caller = self.frames.call(declaration, values);
        let value = match &function.body {
            Body::Expression(body) => self.evaluate_sparse(body),
            Body::Block(steps) => self.function_block(call, steps),
        };
        let is_recursive = self.frames.end_call(declaration, caller);
        value.map_err(|stop| match is_recursive {
            true => stop,
            false => stop.within(&call.span, || "called here".into()),
        })
    }

    pub fn builtin(
        &mut self,
        call: &Expr,
        builtin: Builtin,
        arguments: &[Argument],
    ) -> Lowered<Value> {
        let Some(Argument { value: first, .. }) = arguments.first() else {
            return Ok(Value::Number(self.unknowns.current_phase().into()));
        };
        if matches!(builtin, Builtin::First | Builtin::Last | Builtin::Size) {
            return self.about_index(builtin, first);
        }
        if let Builtin::Matrix(function) = builtin {
            let given = arguments
                .iter()
                .map(|each| self.evaluate_sparse(&each.value))
                .collect::<Lowered<Vec<_>>>()?;
            let spans: Vec<_> = arguments.iter().map(|each| &each.value.span).collect();
            self.values.graph().origin = call.id;
            return matrix::apply(&mut self.values, function, &given, &spans);
        }
        let value = match self.evaluate_sparse(first)? {
            Value::Matrix(matrix)
                if builtin == Builtin::Reduce(Reduction::Sum) && arguments.len() == 1 =>
            {
                let entries: Vec<_> = matrix
                    .entries
                    .entries()
                    .map(|each| Value::Node(each.2))
                    .collect();
                self.values
                    .array(Index::run(None, 1, entries.len()), entries)
            }
            value => self.values.plain(value, &first.span)?,
        };
        let rest = arguments[1..].iter().map(|each| self.evaluate(&each.value));
        let rest = rest.collect::<Lowered<_>>()?;
        apply(&mut self.values, call, builtin, arguments, value, rest)
    }

    fn about_index(&mut self, builtin: Builtin, argument: &Expr) -> Lowered<Value> {
        let dimension = self.checked.symbol(argument, SymbolKind::Dimension);
        let index = if dimension.is_some() {
            self.set(argument)?
        } else {
            let value = self.evaluate(argument)?;
            slice(&value, &argument.span)?.index.clone()
        };
        Ok(match (builtin, index.len()) {
            (Builtin::Size, len) => Value::Number(len as f64),
            // So that a loop from the first to the last of an empty array does not run.
            (_, 0) => Value::Number((index.key(0) - i64::from(builtin == Builtin::Last)) as f64),
            (Builtin::First, _) => self.values.dimensions.member(&index, 0),
            (_, len) => self.values.dimensions.member(&index, len - 1),
        })
    }
}
