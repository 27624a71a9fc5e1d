//! What a statement might have changed, had it run.

use rustc_hash::{FxHashMap, FxHashSet};

use super::machine::Machine;
use super::value::Value;
use crate::admb::syntax::{
    Binary, DeclarationKind, Expression, ExpressionKind, Function, Loop, Statement, StatementKind,
    Unary,
};

const READING_METHODS: [&str; 14] = [
    "sd", "indexmin", "indexmax", "rowmin", "rowmax", "colmin", "colmax", "slicemin", "slicemax",
    "rowsize", "colsize", "size", "sub", "c_str",
];

#[derive(Default)]
pub struct Effects<'t> {
    pub written: FxHashSet<&'t str>,
    /// Names written inside functions, where the statement's locals cannot be seen.
    pub written_by_calls: FxHashSet<&'t str>,
    pub moves_data_file: bool,
    /// It may leave by `break`, `continue` or `return`.
    pub jumps: bool,
    /// How many statements were looked at.
    pub size: usize,
}

struct Search<'m, 't> {
    machine: &'m mut Machine<'t>,
    effects: Effects<'t>,
    /// The locals of the code being searched, each with the name whose storage it may share.
    locals: Vec<(&'t str, Option<&'t str>)>,
    /// For each function reached, by address: the parameters that it writes.
    searched: FxHashMap<usize, Vec<bool>>,
    loops: usize,
    switches: usize,
}

impl<'t> Effects<'t> {
    pub fn of(machine: &mut Machine<'t>, statement: &'t Statement) -> Self {
        let mut search = Search {
            machine,
            effects: Self::default(),
            locals: Vec::new(),
            searched: FxHashMap::default(),
            loops: 0,
            switches: 0,
        };
        search.statement(statement);
        search.effects
    }

    /// The positions of the machine's variables among what is written.
    pub fn variables(&self, machine: &Machine) -> impl Iterator<Item = usize> {
        let names = self.written.iter().chain(&self.written_by_calls);
        names.filter_map(|name| machine.position(name))
    }
}

/// The variable that an expression such as `m(i)(1, n)` is part of.
pub fn root(expression: &Expression) -> Option<&str> {
    match &expression.kind {
        ExpressionKind::Name(name) => Some(name),
        ExpressionKind::Call(inner, _)
        | ExpressionKind::Index(inner, _)
        | ExpressionKind::Method { object: inner, .. }
        | ExpressionKind::Field(inner, _)
        | ExpressionKind::Cast(_, inner)
        | ExpressionKind::Binary(Binary::ShiftRight, inner, _)
        | ExpressionKind::Unary(Unary::Dereference | Unary::Address, inner) => root(inner),
        _ => None,
    }
}

impl<'t> Search<'_, 't> {
    fn write_name(&mut self, mut name: &'t str) {
        for &(local, shared) in self.locals.iter().rev() {
            match shared {
                _ if local != name => {}
                Some(shared) => name = shared,
                None => return,
            }
        }
        self.effects.moves_data_file |= name.ends_with("global_datafile");
        self.effects.written.insert(name);
    }

    fn write(&mut self, target: &'t Expression) {
        if let Some(name) = root(target) {
            self.write_name(name);
        }
    }

    fn statements(&mut self, statements: &'t [Statement]) {
        let outer = self.locals.len();
        statements.iter().for_each(|each| self.statement(each));
        self.locals.truncate(outer);
    }

    fn repeated(&mut self, repeated: &'t Loop) {
        self.expressions(repeated.heading());
        self.loops += 1;
        self.statement(&repeated.body);
        self.loops -= 1;
    }

    fn statement(&mut self, statement: &'t Statement) {
        self.effects.size += 1;
        match &statement.kind {
            StatementKind::Expression(expression) => {
                self.expression(expression);
                // A function called for no result is called for what it does to its arguments.
                if let ExpressionKind::Call(callee, arguments) = &expression.kind
                    && let Some(name) = root(callee)
                    && !self.machine.functions.contains_key(name)
                    && !super::system::leaves_arguments(name)
                {
                    arguments.iter().for_each(|each| self.write(each));
                }
            }
            StatementKind::Declare(locals) => {
                for local in locals {
                    let [_, values] = local.initialiser.parts();
                    self.expressions(values);
                    let shares = (local.of.reference || local.of.rank > 0) && values.len() == 1;
                    let shared = values.first().filter(|_| shares).and_then(root);
                    self.locals.push((&local.name, shared));
                }
            }
            StatementKind::Allocate(declaration) => {
                self.write_name(&declaration.name);
                match declaration.kind {
                    DeclarationKind::Read => self.effects.moves_data_file = true,
                    DeclarationKind::Variable | DeclarationKind::Class => {}
                    // Nothing can go on without knowing which parameters there are.
                    _ => self.effects.jumps = true,
                }
            }
            StatementKind::Block(statements) => self.statements(statements),
            StatementKind::If { .. } => {
                let (condition, branches) = statement.children();
                self.expressions(condition);
                branches.into_iter().for_each(|each| self.statement(each));
            }
            StatementKind::For(start, repeated) => {
                let outer = self.locals.len();
                start.iter().for_each(|each| self.statement(each));
                self.repeated(repeated);
                self.locals.truncate(outer);
            }
            StatementKind::While(each) | StatementKind::DoWhile(each) => self.repeated(each),
            StatementKind::Switch { value, cases } => {
                self.expression(value);
                self.switches += 1;
                cases.iter().for_each(|case| self.statements(&case.body));
                self.switches -= 1;
            }
            StatementKind::Break => self.effects.jumps |= self.loops + self.switches == 0,
            StatementKind::Continue => self.effects.jumps |= self.loops == 0,
            StatementKind::Return(value) => {
                self.expressions(value);
                self.effects.jumps = true;
            }
            StatementKind::Unsupported { names } => self.unreadable(names),
        }
    }

    fn unreadable(&mut self, names: &'t [String]) {
        let first = names.first().and_then(|name| self.machine.lookup(name));
        if matches!(first, Some(Value::Output(_))) {
            return;
        }
        for name in names {
            self.effects.jumps |= matches!(name.as_str(), "goto" | "return");
            self.write_name(name);
            self.call(name, &[]);
        }
    }

    fn expressions(&mut self, expressions: impl IntoIterator<Item = &'t Expression>) {
        expressions.into_iter().for_each(|e| self.expression(e));
    }

    fn expression(&mut self, expression: &'t Expression) {
        self.expressions(expression.children());
        match &expression.kind {
            ExpressionKind::Call(callee, arguments) if let Some(name) = callee.name() => {
                self.call(name, arguments)
            }
            ExpressionKind::Method { name, .. } if READING_METHODS.contains(&name.as_str()) => {}
            ExpressionKind::Method { object, .. } => self.write(object),
            // `++v(1, n)` moves only a temporary view.
            ExpressionKind::Unary(Unary::PreIncrement | Unary::PreDecrement, operand) if matches!(&operand.kind, ExpressionKind::Call(_, range) if range.len() == 2) =>
                {}
            ExpressionKind::Unary(operator, operand) if operator.step().is_some() => {
                self.write(operand)
            }
            ExpressionKind::Binary(Binary::ShiftRight, stream, target) => {
                self.write(stream);
                self.write(target);
            }
            ExpressionKind::Assign(_, target, _) => self.write(target),
            _ => {}
        }
    }

    fn call(&mut self, name: &str, arguments: &'t [Expression]) {
        self.effects.moves_data_file |= name.ends_with("change_datafile_name");
        if let ("posfun" | "posfun2", [.., penalty]) = (name, arguments) {
            self.write(penalty);
        }
        let overloads = self.machine.functions.get(name).cloned();
        for function in overloads.unwrap_or_default() {
            for (argument, written) in arguments.iter().zip(self.function(function)) {
                if written {
                    self.write(argument);
                }
            }
        }
    }

    /// Adds what a function writes, and says which of its arguments are among that.
    fn function(&mut self, function: &'t Function) -> Vec<bool> {
        let address = std::ptr::from_ref(function).addr();
        if let Some(written) = self.searched.get(&address) {
            return written.clone();
        }
        let recursive = vec![true; function.parameters.len()];
        self.searched.insert(address, recursive);
        let outer = std::mem::take(&mut self.effects.written);
        let (locals, jumps) = (std::mem::take(&mut self.locals), self.effects.jumps);
        self.statements(&function.body);
        (self.locals, self.effects.jumps) = (locals, jumps);
        let mut inner = std::mem::replace(&mut self.effects.written, outer);
        let written: Vec<_> = (function.parameters.iter())
            .map(|each| {
                let shared = each.of.reference || each.of.pointer || each.of.rank > 0;
                inner.remove(each.name.as_str()) && shared
            })
            .collect();
        self.effects.written_by_calls.extend(inner);
        self.searched.insert(address, written.clone());
        written
    }
}
