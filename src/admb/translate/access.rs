//! Which variables each step and function can read and write, through aliases and arguments too.

use fixedbitset::FixedBitSet;

use super::code::{Code, FunctionId, Head, Program, Role, Step, StepKind, VariableId, walk_steps};

/// A set of variables, which grows as needed.
#[derive(Clone, Default)]
pub struct Set(FixedBitSet);

impl Set {
    pub fn of(variables: impl IntoIterator<Item = VariableId>) -> Self {
        Self(variables.into_iter().collect())
    }

    pub fn contains(&self, variable: VariableId) -> bool {
        self.0.contains(variable)
    }

    pub fn insert(&mut self, variable: VariableId) {
        self.0.grow_and_insert(variable);
    }

    pub fn remove(&mut self, variable: VariableId) {
        if self.contains(variable) {
            self.0.remove(variable);
        }
    }

    /// Adds the other's members, and says whether any was new.
    pub fn add(&mut self, other: &Set) -> bool {
        let grew = !other.0.is_subset(&self.0);
        self.0.union_with(&other.0);
        grew
    }

    pub fn subtract(&mut self, other: &Set) {
        self.0.difference_with(&other.0);
    }

    pub fn common(&self, other: &Set) -> Set {
        Set(&self.0 & &other.0)
    }

    pub fn meets(&self, other: &Set) -> bool {
        !self.0.is_disjoint(&other.0)
    }

    pub fn members(&self) -> impl Iterator<Item = VariableId> {
        self.0.ones()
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
        let reached = reached(program);
        let mut steps = Vec::new();
        for (body, _) in program
            .bodies()
            .zip(reached.iter().chain([&true]))
            .filter(|(_, reached)| **reached)
        {
            walk_steps(body, &mut |step| steps.push(step));
        }
        let links = links(program, &steps);
        let mut access = Self {
            shares: closure(program, &links),
            written: Set::default(),
            function_writes: Vec::new(),
            moved: Set::default(),
        };
        for step in &steps {
            if let StepKind::Repoint(..) = step.kind {
                access.moved.add(&access.touched(step).writes);
            }
            if !matches!(step.kind, StepKind::Declare(..) | StepKind::Alias(..))
                || step.codes()[0].has_effects()
            {
                access.written.add(&access.touched(step).writes);
            }
        }
        // An argument that is only read is as good as a copy, and the call itself reads it.
        let changed = |(variable, _): &&(VariableId, VariableId)| {
            program.variables[*variable].role != Role::Argument
                || access.written.contains(*variable)
        };
        let links: Vec<_> = links.iter().filter(changed).copied().collect();
        access.shares = closure(program, &links);
        access.find_function_writes(program);
        access
    }

    fn find_function_writes(&mut self, program: &Program) {
        let mut calls = Vec::new();
        for (caller, function) in program.functions.iter().enumerate() {
            let (mut writes, mut own) =
                (Set::default(), Set::of(function.arguments.iter().copied()));
            walk_steps(&function.body, &mut |step| {
                let touched = self.touched(step);
                writes.add(&touched.writes);
                calls.extend(touched.calls.into_iter().map(|callee| (caller, callee)));
                if let StepKind::Declare(local, _) | StepKind::Alias(local, _) = step.kind {
                    own.insert(local);
                }
            });
            writes.subtract(&own);
            self.function_writes.push(writes);
        }
        while calls.iter().rev().fold(false, |grew, (caller, callee)| {
            let inner = self.function_writes[*callee].clone();
            self.function_writes[*caller].add(&inner) | grew
        }) {}
    }

    pub fn touched(&self, step: &Step) -> Touched {
        let mut touched = Touched::default();
        let mut codes = step.codes();
        match &step.kind {
            StepKind::Declare(variable, _) | StepKind::Alias(variable, _) => {
                touched.writes.insert(*variable)
            }
            StepKind::For(counter, ..) => _ = touched.writes.add(&self.shares[*counter]),
            StepKind::Assign(target, operator, _) => {
                self.write(target, &mut touched);
                if *operator == "=" && target.as_variable().is_some() {
                    codes.remove(0);
                }
            }
            StepKind::Repoint(target, _) => self.write(target, &mut touched),
            _ => {}
        }
        codes
            .into_iter()
            .for_each(|code| self.visit(code, &mut touched));
        touched
    }

    pub fn visit(&self, code: &Code, touched: &mut Touched) {
        code.walk(&mut |part| match part.head {
            Head::Variable(variable) => _ = touched.reads.add(&self.shares[variable]),
            Head::Written => self.write(part, touched),
            Head::Call(function) => touched.calls.push(function),
            _ => {}
        });
    }

    /// As `visit`, but the cells of an array do not matter where only its range is asked for.
    pub fn visit_values(&self, code: &Code, touched: &mut Touched) {
        let is_steady = |array: &Code| {
            array
                .as_variable()
                .is_some_and(|array| !self.shares[array].meets(&self.moved))
        };
        match code.head {
            Head::Builtin("first" | "last" | "size") if is_steady(&code.parts[0]) => {}
            Head::Operator(_) => code
                .parts
                .iter()
                .for_each(|part| self.visit_values(part, touched)),
            _ => self.visit(code, touched),
        }
    }

    fn write(&self, target: &Code, touched: &mut Touched) {
        if let Some(variable) = target.base() {
            touched.writes.add(&self.shares[variable]);
        }
    }

    /// Everything that running these steps can change.
    pub fn writes(&self, steps: &[Step]) -> Set {
        let mut writes = Set::default();
        walk_steps(steps, &mut |step| {
            let touched = self.touched(step);
            writes.add(&touched.writes);
            touched
                .calls
                .iter()
                .for_each(|callee| _ = writes.add(&self.function_writes[*callee]));
        });
        writes
    }

    pub fn is_alone(&self, variable: VariableId) -> bool {
        self.shares[variable].members().count() == 1
    }
}

/// Whether the main body leads to each function.
fn reached(program: &Program) -> Vec<bool> {
    let mut reached = vec![false; program.functions.len()];
    let mut pending = vec![&program.main];
    while let Some(body) = pending.pop() {
        let mut visit = |part: &Code| {
            if let Head::Call(function) = part.head
                && !std::mem::replace(&mut reached[function], true)
            {
                pending.push(&program.functions[function].body);
            }
        };
        walk_steps(body, &mut |step| {
            step.codes()
                .into_iter()
                .for_each(|code| code.walk(&mut visit))
        });
    }
    reached
}

/// Each alias or argument, with a variable whose cells it is given.
fn links(program: &Program, steps: &[&Step]) -> Vec<(VariableId, VariableId)> {
    let mut links = Vec::new();
    for step in steps {
        if let StepKind::Alias(alias, view) = &step.kind {
            links.extend(view.base().map(|base| (*alias, base)));
        }
        if let StepKind::Repoint(target, view) = &step.kind {
            links.extend(target.base().zip(view.base()));
        }
        let mut visit = |part: &Code| {
            let Head::Call(function) = part.head else {
                return;
            };
            for (argument, given) in program.functions[function]
                .arguments
                .iter()
                .zip(&part.parts)
            {
                let of = &program.variables[*argument].of;
                let shared = of.rank > 0 || of.reference && !of.constant;
                links.extend(
                    given
                        .base()
                        .filter(|_| shared)
                        .map(|base| (*argument, base)),
                );
            }
        };
        step.codes()
            .into_iter()
            .for_each(|code| code.walk(&mut visit));
    }
    links
}

fn closure(program: &Program, links: &[(VariableId, VariableId)]) -> Vec<Set> {
    let mut shares: Vec<_> = (0..program.variables.len())
        .map(|variable| Set::of([variable]))
        .collect();
    while links.iter().fold(false, |grew, (from, to)| {
        let further = shares[*to].clone();
        shares[*from].add(&further) | grew
    }) {}
    shares
}
