//! Which variables each step and function can read and write, through aliases and arguments too.

use fixedbitset::FixedBitSet;

use super::program::{FunctionId, Program, Role};
use crate::admb::tree::{Head, Id, Kind, Step, Term, walk_steps, walk_terms};

/// A set of variables.
pub type Set = FixedBitSet;

/// Adds the other's members, and says whether any was new.
pub fn absorb(set: &mut Set, other: &Set) -> bool {
    let grew = !other.is_subset(set);
    set.union_with(other);
    grew
}

pub fn discard(set: &mut Set, variable: Id) {
    if set.contains(variable) {
        set.remove(variable);
    }
}

/// What a step's own expressions touch, apart from what the functions that they call do.
#[derive(Default)]
pub struct Touched {
    pub reads: Set,
    pub writes: Set,
    pub calls: Vec<FunctionId>,
}

pub struct Access {
    /// For each variable, itself and every variable whose cells it can stand for.
    shares: Vec<Set>,
    /// Variables that some step changes, other than by declaring them.
    pub written: Set,
    /// For each function, what a call of it can change.
    pub function_writes: Vec<Set>,
    /// Arrays whose ranges some step changes.
    moved: Set,
}

impl Access {
    pub fn new(program: &Program) -> Self {
        let steps = reached(program);
        let links = links(program, &steps);
        let mut access = Self {
            shares: closure(program, &links),
            written: Set::default(),
            function_writes: Vec::new(),
            moved: Set::default(),
        };
        for step in &steps {
            let writes = access.touched(step).writes;
            if step.kind == Kind::Repoint {
                access.moved |= &writes;
            }
            if step.declared().is_none() || step.terms[0].has_effects() {
                access.written |= &writes;
            }
        }
        // An argument that is only read is as good as a copy, and the call itself reads it.
        let changed = |(variable, _): &&(Id, Id)| {
            program.variables[*variable].role != Role::Argument
                || access.written.contains(*variable)
        };
        let links: Vec<_> = links.iter().filter(changed).copied().collect();
        access.shares = closure(program, &links);
        access.find_function_writes(program);
        access
    }

    fn find_function_writes(&mut self, program: &Program) {
        let (mut writes, mut calls) = (Vec::new(), Vec::new());
        for (caller, function) in program.functions.iter().enumerate() {
            let mut outer = Set::new();
            for touched in walk_steps(&function.body).map(|step| self.touched(step)) {
                outer |= &touched.writes;
                calls.extend(touched.calls.into_iter().map(|callee| (caller, callee)));
            }
            let locals = walk_steps(&function.body).filter_map(Step::declared);
            outer.difference_with(&locals.chain(function.arguments.clone()).collect());
            writes.push(outer);
        }
        calls.reverse();
        self.function_writes = spread(writes, &calls);
    }

    pub fn touched(&self, step: &Step) -> Touched {
        let (mut touched, mut read) = (Touched::default(), &step.terms[..]);
        match (&step.kind, read) {
            (Kind::Assign(None), [target, rest @ ..]) if target.id().is_some() => {
                self.write(target, &mut touched);
                read = rest;
            }
            (Kind::Assign(_) | Kind::Repoint | Kind::For, [target, ..]) => {
                self.write(target, &mut touched)
            }
            _ => touched.writes.extend(step.declared()),
        }
        read.iter().for_each(|term| self.visit(term, &mut touched));
        touched
    }

    pub fn visit(&self, term: &Term, touched: &mut Touched) {
        for part in term.walk() {
            match part.head {
                Head::Variable(variable) => touched.reads |= &self.shares[variable],
                Head::Written => self.write(part, touched),
                Head::Function(function) => touched.calls.push(function),
                _ => {}
            }
        }
    }

    /// As `visit`, but the cells of an array do not matter where only its range is asked for.
    pub fn visit_values(&self, term: &Term, touched: &mut Touched) {
        let is_steady = |array: Id| self.shares[array].is_disjoint(&self.moved);
        let measures = matches!(term.callee(), Some("first" | "last" | "size"));
        match term.head {
            _ if measures && term.parts[0].id().is_some_and(is_steady) => {}
            Head::Binary(_) | Head::Negate | Head::Not => term
                .parts
                .iter()
                .for_each(|part| self.visit_values(part, touched)),
            _ => self.visit(term, touched),
        }
    }

    fn write(&self, target: &Term, touched: &mut Touched) {
        if let Some(variable) = target.storage() {
            touched.writes |= &self.shares[variable];
        }
    }

    /// Whether running these steps can change any of these variables.
    pub fn changes(&self, steps: &[Step], variables: &Set) -> bool {
        walk_steps(steps).any(|step| {
            let touched = self.touched(step);
            let inner = touched
                .calls
                .iter()
                .map(|callee| &self.function_writes[*callee]);
            inner
                .chain([&touched.writes])
                .any(|writes| !writes.is_disjoint(variables))
        })
    }

    pub fn is_alone(&self, variable: Id) -> bool {
        self.shares[variable].count_ones(..) == 1
    }
}

/// The steps of the main body, and of each function that it leads to.
fn reached(program: &Program) -> Vec<&Step> {
    let (mut called, mut steps) = (vec![false; program.functions.len()], Vec::new());
    let mut pending = vec![&program.main];
    while let Some(body) = pending.pop() {
        steps.extend(walk_steps(body));
        for function in walk_terms(body).filter_map(Term::function) {
            if !std::mem::replace(&mut called[function], true) {
                pending.push(&program.functions[function].body);
            }
        }
    }
    steps
}

/// Each alias or argument, with a variable whose cells it is given.
fn links(program: &Program, steps: &[&Step]) -> Vec<(Id, Id)> {
    let mut links = Vec::new();
    for step in steps {
        match (&step.kind, &step.terms[..]) {
            (Kind::Alias(alias), [view]) => links.extend(Some(*alias).zip(view.storage())),
            (Kind::Repoint, [target, view]) => links.extend(target.storage().zip(view.storage())),
            _ => {}
        }
        for (function, call) in step
            .walk()
            .filter_map(|part| Some((part.function()?, part)))
        {
            for (argument, given) in program.functions[function]
                .arguments
                .iter()
                .zip(&call.parts)
            {
                let of = &program.variables[*argument].of;
                let shared = of.rank > 0 || of.reference && !of.constant;
                links.extend(shared.then_some(*argument).zip(given.storage()));
            }
        }
    }
    links
}

fn closure(program: &Program, links: &[(Id, Id)]) -> Vec<Set> {
    let alone = (0..program.variables.len()).map(|variable| Set::from_iter([variable]));
    spread(alone.collect(), links)
}

/// Grows the sets until the first of each link holds all of the second.
fn spread(mut sets: Vec<Set>, links: &[(usize, usize)]) -> Vec<Set> {
    while links.iter().fold(false, |grew, (from, to)| {
        let further = sets[*to].clone();
        absorb(&mut sets[*from], &further) | grew
    }) {}
    sets
}
