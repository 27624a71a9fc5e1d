//! Which variables a step reads and writes, through the functions that it calls.

use std::collections::{BTreeMap, BTreeSet};

use super::program::Program;
use super::tree::{Head, Id, Kind, Step, Term, walk_steps};

pub type Ids = BTreeSet<Id>;

#[derive(Clone, Default, PartialEq)]
pub struct Access {
    pub reads: Ids,
    pub writes: Ids,
    /// It names a parameter, or an equation of one.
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
        term.walk(&mut |part| match &part.head {
            Head::Variable(id) => drop(access.reads.insert(*id)),
            Head::Name(name) => access.uncertain |= self.program.uncertain.contains(name),
            Head::Call(name) => {
                let Some(inner) = self.functions.get(name.as_str()) else {
                    return;
                };
                let arguments = &self.program.functions[name].arguments;
                access.uncertain |= inner.uncertain;
                access
                    .reads
                    .extend(inner.reads.iter().filter(|id| !arguments.contains(id)));
                access.writes.extend(inner.writes.iter().filter_map(|id| {
                    match arguments.iter().position(|argument| argument == id) {
                        Some(at) => part.parts.get(at)?.base(),
                        None => Some(*id),
                    }
                }));
            }
            _ => {}
        });
    }

    /// Without the steps inside it. The target of an assignment is written, and not read.
    pub fn of_step(&self, step: &Step) -> Access {
        let mut access = Access::default();
        let mut terms: Vec<_> = step.terms.iter().collect();
        match step.kind {
            Kind::Declare(id) => drop(access.writes.insert(id)),
            // Either name may then be used to change the cells.
            Kind::Alias(id) => access
                .writes
                .extend(terms[0].base().into_iter().chain([id])),
            Kind::Repoint => access
                .writes
                .extend(terms.iter().filter_map(|term| term.base())),
            Kind::Assign(_) => {
                access.writes.extend(terms[0].base());
                if let (
                    Term {
                        head: Head::Variable(_),
                        ..
                    },
                    subscripts,
                ) = terms[0].split()
                {
                    terms.splice(..1, subscripts);
                }
            }
            _ => {}
        }
        terms
            .iter()
            .for_each(|term| self.add_term(term, &mut access));
        access
    }

    pub fn of_steps(&self, steps: &[Step]) -> Access {
        let mut all = Access::default();
        walk_steps(steps, &mut |step| {
            let access = self.of_step(step);
            all.reads.extend(access.reads);
            all.writes.extend(access.writes);
            all.uncertain |= access.uncertain;
        });
        all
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
