//! Names the variables of the steps that are kept, and restates what only a draft may hold.

use std::collections::BTreeSet;

use rustc_hash::FxHashMap;

use super::access::Access;
use super::library;
use super::program::{FunctionId, Program, end_passes_with, has_own};
use super::slice::Slice;
use crate::admb::syntax::Element;
use crate::admb::tree::{Head, Id, Kind, Names, Printer, Step, Term, Text, walk_steps};
use crate::check::Builtin;
use crate::diagnostic::Diagnostic;
use crate::syntax::BinaryOp::{Add, In, Multiply, Range};

/// The most passes of a loop whose end depends on a parameter: just over the 100 at which templates tend to give up.
const MOST_PASSES: f64 = 105.0;

pub struct Resolver<'a> {
    program: &'a Program,
    access: &'a Access,
    slice: &'a Slice,
    names: Names,
    pub variable_names: FxHashMap<Id, String>,
    pub parameter_names: FxHashMap<Id, String>,
    /// What each `fail` stands for.
    pub refusals: Vec<Diagnostic>,
    function_names: FxHashMap<FunctionId, String>,
    /// The name of each `var` and `alias`, by its id in the resolved steps.
    declared: Vec<String>,
    pub library: BTreeSet<String>,
    gives_result: bool,
}

impl<'a> Resolver<'a> {
    pub fn new(program: &'a Program, access: &'a Access, slice: &'a Slice, names: Names) -> Self {
        let mut library = BTreeSet::new();
        let is_printed = |step: &&Step| slice.keeps(step) && step.refusal().is_none();
        let terms = program.steps().filter(is_printed).flat_map(Step::walk);
        for name in terms.filter_map(Term::callee) {
            library::require(name, &mut library);
        }
        let mut taken = Names::default();
        let reserved = Builtin::ALL.iter().map(|each| each.0);
        for name in reserved.chain(library.iter().map(String::as_str)) {
            taken.take(name);
        }
        let named = |id: FunctionId| (id, taken.take(&program.functions[id].name));
        Self {
            program,
            access,
            slice,
            names,
            variable_names: FxHashMap::default(),
            parameter_names: FxHashMap::default(),
            refusals: Vec::new(),
            function_names: slice.called().map(named).collect(),
            declared: Vec::new(),
            library,
            gives_result: false,
        }
    }

    pub fn write_function(&mut self, id: FunctionId, text: &mut Text) {
        let (function, mark) = (&self.program.functions[id], self.names.mark());
        let arguments = function.arguments.iter().map(|&argument| {
            let of = &self.program.variables[argument].of;
            let moves =
                |step: &Step| step.kind == Kind::Repoint && step.terms[0].id() == Some(argument);
            let changed = match of.rank {
                0 => self.access.written.contains(argument) && !of.constant,
                _ => walk_steps(&function.body).any(moves),
            };
            let keyword = if of.reference && changed { "var " } else { "" };
            format!("{keyword}{}", self.introduce(argument))
        });
        let arguments = arguments.collect::<Vec<_>>().join(", ");
        let heading = format!("fn {}({arguments}) {{", self.function_names[&id]);
        text.gap();
        text.commented(&heading, &function.comments, &function.span);
        self.gives_result = self.slice.functions[id].result_used;
        self.write_block(&function.body, text);
        text.line("}", Some(&function.span));
        self.names.release(mark);
    }

    pub fn write_block(&mut self, steps: &[Step], text: &mut Text) {
        let steps = self.block(steps);
        Printer::new(&self.declared, text).block(&steps);
    }

    fn introduce(&mut self, variable: Id) -> String {
        let name = self.names.take(&self.program.variables[variable].name);
        self.variable_names.insert(variable, name.clone());
        name
    }

    fn declare(&mut self, variable: Id) -> Id {
        let name = self.introduce(variable);
        self.declared.push(name);
        self.declared.len() - 1
    }

    fn block(&mut self, steps: &[Step]) -> Vec<Step> {
        let (mut resolved, mark) = (Vec::new(), self.names.mark());
        // A heading over steps that are left out still describes those that follow.
        let mut waiting: &[String] = &[];
        for step in steps {
            if !self.slice.keeps(step) {
                let is_counter = matches!(step.kind, Kind::Declare(_));
                waiting = if is_counter {
                    &step.comments.above
                } else {
                    &[]
                };
                continue;
            }
            let mut own = match (step.refusal(), step.counted()) {
                (Some(error), _) => self.refuse(step, error),
                (_, Some(heading)) => self.for_loop(step, heading),
                _ => vec![self.step(step)],
            };
            let heading = std::mem::take(&mut waiting).iter().cloned();
            own[0].comments.above.splice(0..0, heading);
            resolved.extend(own);
        }
        self.names.release(mark);
        resolved
    }

    fn refuse(&mut self, step: &Step, error: &Diagnostic) -> Vec<Step> {
        let span = error.labels.first().map_or(&step.span, |(span, _)| span);
        let fail = Kind::Fail(error.message.replace(['"', '\n'], "'"));
        self.refusals.push(error.clone());
        let mut steps = vec![Step::new(fail, [], span)];
        if let Some(variable) = step.declared() {
            let kind = Kind::Declare(self.declare(variable));
            steps.push(Step::new(kind, [Term::number(0.0)], span));
        }
        steps
    }

    fn step(&mut self, step: &Step) -> Step {
        let mut own = Step::new(step.kind.clone(), self.terms(&step.terms), &step.span);
        own.blocks = step.blocks.iter().map(|block| self.block(block)).collect();
        own.comments = step.comments.clone();
        match (&step.kind, &step.terms[..]) {
            (Kind::Declare(variable), [value]) => {
                if value.head == Head::Zeros {
                    let by_row = value.any(&|part| matches!(part.head, Head::Name(_)));
                    own.terms = self.ranges(value, by_row);
                    own.terms.push(Term::number(0.0));
                }
                own.kind = Kind::Declare(self.declare(*variable));
            }
            (Kind::Alias(variable), _) => own.kind = Kind::Alias(self.declare(*variable)),
            (Kind::Repoint, [target, _]) if target.id().is_none() => {
                library::require("repoint", &mut self.library);
                (own.kind, own.terms) = (Kind::Call, vec![Term::call("repoint", own.terms)]);
            }
            (Kind::While, [condition]) if self.may_depend_on_parameters(condition, step) => {
                own.terms.push(Term::number(MOST_PASSES));
            }
            // No comment can stand above an `else if`.
            (Kind::If, _)
                if let [only] = &mut own.blocks[1][..]
                    && only.kind == Kind::If =>
            {
                only.comments.above.clear();
            }
            (Kind::Return, [value]) if !self.gives_result && !value.has_effects() => {
                own.terms.clear()
            }
            _ => {}
        }
        own
    }

    fn may_depend_on_parameters(&self, condition: &Term, step: &Step) -> bool {
        let is_real = |variable: Id| {
            self.program.variables[variable].of.element != Element::Integer
                || self.access.written.contains(variable)
        };
        condition.any(&|part| part.function().is_some() || part.id().is_some_and(is_real))
            || has_own(&step.blocks[0], &[Kind::Break, Kind::Return])
    }

    /// A loop over a binder of its own, which keeps the counter in step wherever other code sees that.
    fn for_loop(&mut self, step: &Step, (counter, first, last): (Id, &Term, &Term)) -> Vec<Step> {
        let (span, mark) = (&step.span, self.names.mark());
        let (mut first, last) = (self.term(first), self.term(last));
        let outer = self.variable_names.get(&counter).cloned();
        let outer = outer.filter(|_| self.slice.mentioned.contains(counter));
        let seen = outer.as_deref().filter(|_| self.slice.escapes(step));
        let binder = Term::name(&match (&outer, seen) {
            (Some(name), None) => name.clone(),
            _ => self.introduce(counter),
        });
        let (mut steps, mut body) = (Vec::new(), self.block(&step.blocks[0]));
        if let Some(name) = seen {
            let set = |value| Step::assign(Term::name(name), value, span);
            steps.push(set(std::mem::replace(&mut first, Term::name(name))));
            body.insert(0, set(binder.clone()));
            let next = binder.clone().join(Add, Term::number(1.0));
            end_passes_with(&mut body, &[set(next)]);
        }
        let mut own = Step::new(Kind::For, [binder.join(In, first.join(Range, last))], span);
        own.comments = step.comments.clone();
        steps.push(own.around([body]));
        self.variable_names
            .extend(outer.map(|name| (counter, name)));
        self.names.release(mark);
        steps
    }

    /// The ranges of an array of zeros.
    fn ranges(&self, zeros: &Term, named: bool) -> Vec<Term> {
        let ranges = zeros.parts.chunks(2).enumerate().map(|(level, ends)| {
            let range = self.term(&ends[0]).join(Range, self.term(&ends[1]));
            if named {
                row(level).join(In, range)
            } else {
                range
            }
        });
        ranges.collect()
    }

    fn terms(&self, terms: &[Term]) -> Vec<Term> {
        terms.iter().map(|term| self.term(term)).collect()
    }

    fn term(&self, term: &Term) -> Term {
        let plain = || Term::new(term.head.clone(), self.terms(&term.parts));
        match &term.head {
            Head::Variable(variable) => {
                let declared = self.variable_names.get(variable);
                Term::name(declared.unwrap_or(&self.program.variables[*variable].name))
            }
            Head::Parameter(variable) => Term::name(&self.parameter_names[variable]),
            Head::Zeros => {
                let build = |inner, binder| Term::new(Head::Over(None), [binder, inner]);
                self.ranges(term, true)
                    .into_iter()
                    .rfold(Term::number(0.0), build)
            }
            Head::If => Term::new(Head::Brackets, [plain()]),
            Head::Function(function) => {
                // Redd passes an array's own cells, so a copy that the function changes must be made here.
                let given = self.program.functions[*function]
                    .arguments
                    .iter()
                    .zip(&term.parts);
                let passed = given.map(|(argument, part)| match part.head {
                    Head::Copy if self.access.written.contains(*argument) => {
                        Term::number(1.0).join(Multiply, self.term(part))
                    }
                    _ => self.term(part),
                });
                Term::call(&self.function_names[function], passed)
            }
            Head::Copy | Head::Written => self.term(&term.parts[0]),
            _ => plain(),
        }
    }
}

/// Within the ranges of an array of zeros, the subscript of one of the dimensions before.
pub fn row(level: usize) -> Term {
    Term::name(&format!("index_{}_", level + 1))
}
