//! Which variables a step reads and writes, through the functions that it calls.

use std::collections::{BTreeMap, BTreeSet};

use super::program::Program;
use crate::admb::tree::{Head, Id, Kind, Step, Term, walk_steps};

pub type Ids = BTreeSet<Id>;

#[derive(Clone, Default, PartialEq)]
pub struct Access {
    pub reads: Ids,
    pub writes: Ids,
    /// It names a parameter.
    pub uncertain: bool,
}

pub struct Calls<'p> {
    program: &'p Program,
    /// Only the visible variables and the function's own arguments.
    functions: BTreeMap<&'p str, Access>,
}

impl<'p> Calls<'p> {
    pub fn new(program: &'p Program) -> Self {
        let mut calls = Self {
            program,
            functions: BTreeMap::new(),
        };
        loop {
            let mut changed = false;
            for (name, function) in &program.functions {
                let mut access = calls.of_steps(&function.body);
                let outer =
                    |id: &Id| program.visible.contains(id) || function.arguments.contains(id);
                access.reads.retain(outer);
                access.writes.retain(outer);
                changed |= calls.functions.insert(name, access.clone()) != Some(access);
            }
            if !changed {
                return calls;
            }
        }
    }

    pub fn of_function(&self, name: &str) -> Option<&Access> {
        self.functions.get(name)
    }

    pub fn of_term(&self, term: &Term) -> Access {
        let mut access = Access::default();
        self.add_term(term, &mut access);
        access
    }

    fn add_term(&self, term: &Term, access: &mut Access) {
        for part in term.walk() {
            match &part.head {
                Head::Variable(id) => drop(access.reads.insert(*id)),
                Head::Name(name) => access.uncertain |= self.program.uncertain.contains(name),
                Head::Call(name) if let Some(inner) = self.of_function(name) => {
                    let arguments = &self.program.functions[name].arguments;
                    let outside = |id: &Id| match arguments.iter().position(|each| each == id) {
                        Some(at) => part.parts.get(at)?.base(),
                        None => Some(*id),
                    };
                    let reads = inner.reads.iter().filter(|id| !arguments.contains(id));
                    access.reads.extend(reads);
                    access
                        .writes
                        .extend(inner.writes.iter().filter_map(outside));
                    access.uncertain |= inner.uncertain;
                }
                _ => {}
            }
        }
    }

    /// Without the steps inside it. The target of an assignment is written, and not read.
    pub fn of_step(&self, step: &Step) -> Access {
        let mut access = Access::default();
        self.add_step(step, &mut access);
        access
    }

    pub fn of_steps(&self, steps: &[Step]) -> Access {
        let mut access = Access::default();
        walk_steps(steps).for_each(|step| self.add_step(step, &mut access));
        access
    }

    fn add_step(&self, step: &Step, access: &mut Access) {
        let mut terms: Vec<_> = step.terms.iter().collect();
        let changed = match step.kind {
            // Either name may then be used to change the cells.
            Kind::Alias(_) | Kind::Repoint => &step.terms[..],
            Kind::Assign(_) => &step.terms[..1],
            _ => &[],
        };
        access.writes.extend(changed.iter().filter_map(Term::base));
        access.writes.extend(step.declared());
        if matches!(step.kind, Kind::Assign(_)) && terms[0].split().0.id().is_some() {
            terms.splice(..1, step.terms[0].split().1);
        }
        terms.iter().for_each(|term| self.add_term(term, access));
    }

    /// The variables that functions name, which must therefore keep their names and their meaning.
    pub fn pinned(&self) -> Ids {
        let named = self
            .functions
            .values()
            .flat_map(|each| each.reads.iter().chain(&each.writes));
        named.copied().collect()
    }
}
