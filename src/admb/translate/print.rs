//! Prints the steps that are kept.

use std::collections::BTreeSet;

use rustc_hash::FxHashMap;

use super::access::Access;
use super::code::{
    Code, FunctionId, Head, Program, Step, StepKind, VariableId, has_own, walk_steps,
};
use super::library;
use super::slice::Slice;
use super::text::{Names, Text, number};
use crate::admb::syntax::{Comments, Element};
use crate::check::Builtin;
use crate::diagnostic::Diagnostic;

/// The most passes of a loop whose end depends on a parameter: just over the 100 at which templates tend to give up.
const MOST_PASSES: usize = 105;

// How tightly each kind of expression binds.
const CHOICE: u8 = 0;
const NOT: u8 = 3;
const COMPARISON: u8 = 4;
const SUM: u8 = 5;
const NEGATION: u8 = 7;
const POWER: u8 = 8;
const ATOM: u8 = 9;

pub struct Printer<'a> {
    program: &'a Program,
    access: &'a Access,
    slice: &'a Slice,
    pub text: Text,
    pub names: Names,
    pub variable_names: FxHashMap<VariableId, String>,
    pub parameter_names: FxHashMap<VariableId, String>,
    /// What each `fail` stands for.
    pub refusals: Vec<Diagnostic>,
    function_names: Vec<String>,
    library: BTreeSet<String>,
    /// For each loop around, the step that a pass must end with.
    pass_endings: Vec<Option<String>>,
    gives_result: bool,
}

impl<'a> Printer<'a> {
    pub fn new(program: &'a Program, access: &'a Access, slice: &'a Slice, names: Names) -> Self {
        let mut library = BTreeSet::new();
        for code in slice
            .kept_steps(program)
            .into_iter()
            .filter(|step| step.refusal().is_none())
            .flat_map(Step::codes)
        {
            code.walk(&mut |part| {
                if let Head::Library(name) = &part.head {
                    require(name, &mut library);
                }
            });
        }
        let mut taken = Names::default();
        let reserved = Builtin::ALL
            .iter()
            .map(|each| each.0)
            .chain(library.iter().map(String::as_str));
        reserved.for_each(|name| drop(taken.take(name)));
        let used = program.functions.iter().zip(&slice.functions);
        let function_names = used
            .map(|(function, used)| {
                if used.called {
                    taken.take(&function.name)
                } else {
                    String::new()
                }
            })
            .collect();
        Self {
            program,
            access,
            slice,
            text: Text::default(),
            names,
            variable_names: FxHashMap::default(),
            parameter_names: FxHashMap::default(),
            refusals: Vec::new(),
            function_names,
            library,
            pass_endings: Vec::new(),
            gives_result: false,
        }
    }

    pub fn function(&mut self, id: FunctionId) {
        let (function, mark) = (&self.program.functions[id], self.names.mark());
        let mut moved = Vec::new();
        walk_steps(&function.body, &mut |step| {
            if let StepKind::Repoint(target, _) = &step.kind {
                moved.extend(target.as_variable());
            }
        });
        let arguments = function.arguments.iter().map(|argument| {
            let of = &self.program.variables[*argument].of;
            let changed = if of.rank == 0 {
                self.access.written.contains(*argument) && !of.constant
            } else {
                moved.contains(argument)
            };
            format!(
                "{}{}",
                if of.reference && changed { "var " } else { "" },
                self.introduce(*argument)
            )
        });
        let arguments = arguments.collect::<Vec<_>>().join(", ");
        self.text.gap();
        self.text.commented(
            &format!("fn {}({arguments}) {{", self.function_names[id]),
            &function.comments,
            &function.span,
        );
        self.gives_result = self.slice.functions[id].result_used;
        self.block(&function.body);
        self.text.line("}", Some(&function.span));
        self.names.release(mark);
    }

    pub fn library(&mut self) {
        for definition in self
            .library
            .iter()
            .filter_map(|name| library::definition(name))
        {
            self.text.gap();
            definition
                .lines()
                .for_each(|line| self.text.line(line, None));
        }
    }

    fn introduce(&mut self, variable: VariableId) -> String {
        let name = self.names.take(&self.program.variables[variable].name);
        self.variable_names.insert(variable, name.clone());
        name
    }

    pub fn block(&mut self, steps: &[Step]) {
        let mark = self.names.mark();
        self.text.depth += 1;
        self.steps(steps);
        self.text.depth -= 1;
        self.names.release(mark);
    }

    pub fn steps(&mut self, steps: &[Step]) {
        // A heading over steps that are left out still describes those that follow.
        let mut waiting: &[String] = &[];
        for step in steps {
            if !self.slice.keeps(step) {
                let is_counter = matches!(step.kind, StepKind::Declare(..));
                waiting = if is_counter {
                    &step.comments.above
                } else {
                    &[]
                };
                continue;
            }
            self.text.comments(std::mem::take(&mut waiting));
            match step.refusal() {
                Some(error) => self.refuse(step, error),
                None => self.step(step),
            }
        }
    }

    fn refuse(&mut self, step: &Step, error: &Diagnostic) {
        let span = error.labels.first().map_or(&step.span, |(span, _)| span);
        self.text.line(
            &format!("fail \"{}\"", error.message.replace(['"', '\n'], "'")),
            Some(span),
        );
        self.refusals.push(error.clone());
        if let StepKind::Declare(variable, _) | StepKind::Alias(variable, _) = step.kind {
            let name = self.introduce(variable);
            self.text.line(&format!("var {name} = 0"), Some(span));
        }
    }

    fn step(&mut self, step: &Step) {
        let line = match &step.kind {
            StepKind::Declare(variable, value) => {
                let (heading, value) = match value.head {
                    Head::Zeros => (
                        format!("[{}]", self.binders(value, false).join(", ")),
                        "0".into(),
                    ),
                    _ => (String::new(), self.code(value, CHOICE)),
                };
                format!("var {}{heading} = {value}", self.introduce(*variable))
            }
            StepKind::Alias(variable, view) => {
                let view = self.code(view, CHOICE);
                format!("alias {} = {view}", self.introduce(*variable))
            }
            StepKind::Repoint(target, view) if target.as_variable().is_some() => format!(
                "alias {} := {}",
                self.code(target, CHOICE),
                self.code(view, CHOICE)
            ),
            StepKind::Repoint(target, view) => {
                require("repoint", &mut self.library);
                format!(
                    "repoint({}, {})",
                    self.code(target, CHOICE),
                    self.code(view, CHOICE)
                )
            }
            StepKind::Assign(target, operator, value) => format!(
                "{} {operator} {}",
                self.code(target, CHOICE),
                self.code(value, CHOICE)
            ),
            StepKind::Evaluate(call) => self.code(call, CHOICE),
            StepKind::For(counter, ends, body) => return self.for_loop(step, *counter, ends, body),
            StepKind::While(condition, body) => {
                let limit = if self.may_depend_on_parameters(condition, body) {
                    format!(" limit {MOST_PASSES}")
                } else {
                    String::new()
                };
                let heading = format!("while {}{limit} {{", self.code(condition, CHOICE));
                self.text.commented(&heading, &step.comments, &step.span);
                self.loop_body(body, None);
                return self.text.line("}", Some(&step.span));
            }
            StepKind::If(..) => return self.branches(step),
            StepKind::Break => "break".into(),
            StepKind::Continue => {
                if let Some(Some(ending)) = self.pass_endings.last() {
                    self.text.line(ending, Some(&step.span));
                }
                "continue".into()
            }
            StepKind::Return(Some(value)) if self.gives_result || value.has_effects() => {
                format!("return {}", self.code(value, CHOICE))
            }
            StepKind::Return(_) => "return".into(),
            StepKind::Exit | StepKind::Refuse(_) => "fail \"the template calls `exit`\"".into(),
        };
        self.text.commented(&line, &step.comments, &step.span);
    }

    fn may_depend_on_parameters(&self, condition: &Code, body: &[Step]) -> bool {
        let is_real = |part: &Code| match part.head {
            Head::Variable(variable) => {
                self.program.variables[variable].of.element != Element::Integer
                    || self.access.written.contains(variable)
            }
            Head::Call(_) => true,
            _ => false,
        };
        condition.any(&is_real)
            || has_own(body, &|kind| {
                matches!(kind, StepKind::Break | StepKind::Return(_))
            })
    }

    fn loop_body(&mut self, body: &[Step], ending: Option<String>) {
        self.pass_endings.push(ending);
        self.block(body);
        self.pass_endings.pop();
    }

    fn for_loop(
        &mut self,
        step: &Step,
        counter: VariableId,
        [first, last]: &[Code; 2],
        body: &[Step],
    ) {
        let (span, mark) = (Some(&step.span), self.names.mark());
        let (mut first, last) = (self.code(first, SUM), self.code(last, SUM));
        let outer = self
            .variable_names
            .get(&counter)
            .filter(|_| self.slice.mentioned.contains(counter))
            .cloned();
        let seen = outer.clone().filter(|_| self.slice.escapes(step));
        let binder = match (&outer, &seen) {
            (Some(name), None) => name.clone(),
            _ => self.introduce(counter),
        };
        if let Some(name) = &seen {
            self.text.line(&format!("{name} = {first}"), span);
            first = name.clone();
        }
        self.text.commented(
            &format!("for {binder} in {first}..{last} {{"),
            &step.comments,
            &step.span,
        );
        let ending = seen.as_ref().map(|name| format!("{name} = {binder} + 1"));
        seen.iter()
            .for_each(|name| self.text.line(&format!("    {name} = {binder}"), span));
        self.loop_body(body, ending.clone());
        if let Some(ending) = ending.filter(|_| !body.last().is_some_and(Step::leaves)) {
            self.text.line(&format!("    {ending}"), span);
        }
        self.text.line("}", span);
        self.variable_names
            .extend(outer.map(|name| (counter, name)));
        self.names.release(mark);
    }

    fn branches(&mut self, first: &Step) {
        let (mut step, mut opening) = (first, "if");
        while let StepKind::If(condition, then, otherwise) = &step.kind {
            let heading = format!("{opening} {} {{", self.code(condition, CHOICE));
            let above = if opening == "if" {
                step.comments.above.clone()
            } else {
                Vec::new()
            };
            self.text.commented(
                &heading,
                &Comments {
                    above,
                    after: step.comments.after.clone(),
                },
                &step.span,
            );
            self.block(then);
            match otherwise
                .iter()
                .filter(|step| self.slice.keeps(step))
                .collect::<Vec<_>>()[..]
            {
                [] => break,
                [only] if matches!(only.kind, StepKind::If(..)) && only.refusal().is_none() => {
                    (step, opening) = (only, "} else if")
                }
                _ => {
                    self.text.line("} else {", Some(&step.span));
                    self.block(otherwise);
                    break;
                }
            }
        }
        self.text.line("}", Some(&first.span));
    }

    /// The ranges of an array of zeros.
    fn binders(&mut self, zeros: &Code, named: bool) -> Vec<String> {
        let by_row = |end: &Code| end.any(&|part| matches!(part.head, Head::Row(_)));
        let named = named || zeros.parts.iter().any(by_row);
        let binders = zeros.parts.chunks(2).enumerate().map(|(level, ends)| {
            let range = format!("{}..{}", self.code(&ends[0], SUM), self.code(&ends[1], SUM));
            if named {
                format!("{} in {range}", row_name(level))
            } else {
                range
            }
        });
        binders.collect()
    }

    fn list(&mut self, parts: &[Code]) -> String {
        parts
            .iter()
            .map(|part| self.code(part, CHOICE))
            .collect::<Vec<_>>()
            .join(", ")
    }

    /// The code, in brackets if it binds less tightly than `needed`.
    fn code(&mut self, code: &Code, needed: u8) -> String {
        let parts = &code.parts[..];
        let (text, strength) = match &code.head {
            Head::Number(value) => (number(*value), if *value < 0.0 { NEGATION } else { ATOM }),
            Head::Variable(variable) => {
                let declared = self.variable_names.get(variable);
                (
                    declared
                        .unwrap_or(&self.program.variables[*variable].name)
                        .clone(),
                    ATOM,
                )
            }
            Head::Parameter(variable) => (self.parameter_names[variable].clone(), ATOM),
            Head::Row(level) => (row_name(*level), ATOM),
            Head::Index => (
                format!("{}[{}]", self.code(&parts[0], ATOM), self.list(&parts[1..])),
                ATOM,
            ),
            Head::Range => (
                format!(
                    "{}..{}",
                    self.code(&parts[0], SUM),
                    self.code(&parts[1], SUM)
                ),
                ATOM,
            ),
            Head::All => (":".into(), ATOM),
            Head::Zeros => {
                let binders = self.binders(code, true).into_iter().rev();
                (
                    binders.fold("0".into(), |inner, binder| format!("[{binder}: {inner}]")),
                    ATOM,
                )
            }
            Head::List => (format!("reindex([{}], 1)", self.list(parts)), ATOM),
            Head::Operator("not") => (format!("not {}", self.code(&parts[0], SUM)), NOT),
            Head::Operator(symbol) if parts.len() == 1 => {
                (format!("{symbol}{}", self.code(&parts[0], POWER)), NEGATION)
            }
            Head::Operator("^") => (
                format!(
                    "{}^{}",
                    self.code(&parts[0], ATOM),
                    self.code(&parts[1], ATOM)
                ),
                POWER,
            ),
            Head::Operator(symbol) => {
                let strength = match *symbol {
                    "or" => 1,
                    "and" => 2,
                    "+" | "-" => SUM,
                    "*" | "/" => SUM + 1,
                    _ => COMPARISON,
                };
                let left = self.code(&parts[0], strength + u8::from(strength == COMPARISON));
                (
                    format!("{left} {symbol} {}", self.code(&parts[1], strength + 1)),
                    strength,
                )
            }
            Head::Choice => {
                let [condition, then, otherwise] = [0, 1, 2].map(|at| self.code(&parts[at], 1));
                (
                    format!("(if {condition} then {then} else {otherwise})"),
                    ATOM,
                )
            }
            Head::Builtin(name) => (format!("{name}({})", self.list(parts)), ATOM),
            Head::Library(name) => (format!("{name}({})", self.list(parts)), ATOM),
            Head::Call(function) => {
                // Redd passes an array's own cells, so a copy that the function changes must be made here.
                let given = self.program.functions[*function]
                    .arguments
                    .iter()
                    .zip(parts);
                let passed = given.map(|(argument, part)| match part.head {
                    Head::Copy if self.access.written.contains(*argument) => {
                        Code::number(1.0).with("*", part.clone())
                    }
                    _ => part.clone(),
                });
                let arguments = self.list(&passed.collect::<Vec<_>>());
                (
                    format!("{}({arguments})", self.function_names[*function]),
                    ATOM,
                )
            }
            Head::Copy | Head::Written => return self.code(&parts[0], needed),
            Head::Refused(_) => (number(f64::NAN), ATOM),
        };
        if strength < needed {
            format!("({text})")
        } else {
            text
        }
    }
}

fn row_name(level: usize) -> String {
    format!("index_{}_", level + 1)
}

fn require(name: &str, library: &mut BTreeSet<String>) {
    if let Some(definition) = library::definition(name)
        && library.insert(name.to_owned())
    {
        library::calls(&definition).for_each(|callee| require(callee, library));
    }
}
