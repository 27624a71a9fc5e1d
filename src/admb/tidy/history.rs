//! Where each variable is read and written.

use super::access::Access;
use super::define::Equation;
use super::plan::Plan;
use super::program::fresh;
use crate::admb::tree::{Head, Id, Kind, Step, Term};

/// A step, numbered in the order written, with the steps around it.
pub struct Site<'p> {
    pub step: &'p Step,
    /// The position of each, and which of its blocks this is in.
    pub around: Vec<(usize, usize)>,
    pub access: Access,
}

/// What is known of a variable.
#[derive(Default)]
pub struct History {
    pub declared: usize,
    pub writes: Vec<usize>,
    /// A variable that is read and then overwritten is several equations. Each has the position from which it
    /// applies, and a name; the last has the variable's own.
    pub stages: Vec<(usize, Id)>,
    /// Empty if it must stay in the procedure.
    pub equations: Vec<Equation>,
}

impl<'p> Plan<'p> {
    pub fn number(&mut self, steps: &'p [Step], around: &[(usize, usize)]) {
        for step in steps {
            let (position, access) = (self.sites.len(), self.calls.of_step(step));
            for &id in &access.writes {
                let history = self.histories.entry(id).or_default();
                match step.declared() == Some(id) {
                    true => history.declared = position,
                    false => history.writes.push(position),
                }
            }
            self.sites.push(Site {
                step,
                around: around.to_vec(),
                access,
            });
            for (branch, block) in step.blocks.iter().enumerate() {
                self.number(block, &[around, &[(position, branch)]].concat());
            }
        }
    }

    /// The steps around a position, and then itself.
    pub fn path(&self, position: usize) -> impl Iterator<Item = usize> + use<'_> {
        self.sites[position]
            .around
            .iter()
            .map(|(at, _)| *at)
            .chain([position])
    }

    /// The variables that these steps read, of those that the procedure declares.
    pub fn reads(&self, positions: impl Iterator<Item = usize>) -> impl Iterator<Item = Id> {
        let reads = positions.flat_map(|at| &self.sites[at].access.reads);
        reads.copied().filter(|id| self.histories.contains_key(id))
    }

    pub fn is_uncertain(&self, access: &Access) -> bool {
        access.uncertain || !access.reads.is_disjoint(&self.uncertain)
    }

    pub fn find_uncertain(&mut self) {
        let mut known = usize::MAX;
        while std::mem::replace(&mut known, self.uncertain.len()) != self.uncertain.len() {
            for position in 0..self.sites.len() {
                if self
                    .path(position)
                    .any(|at| self.is_uncertain(&self.sites[at].access))
                {
                    self.uncertain.extend(&self.sites[position].access.writes);
                }
            }
        }
    }

    /// Whether a loop inside the variable's scope holds both positions.
    pub fn share_loop(&self, id: Id, a: usize, b: usize) -> bool {
        let scope = self.sites[self.histories[&id].declared].around.len();
        let shared = self.path(a).zip(self.path(b)).take_while(|(a, b)| a == b);
        let mut steps = shared.skip(scope).map(|(at, _)| self.sites[at].step);
        steps.any(|step| matches!(step.kind, Kind::For | Kind::While))
    }

    /// The variables read at a position that may be written again afterwards.
    pub fn doubtful_reads(&self, position: usize) -> Vec<Id> {
        let doubtful = |id: &Id| {
            let history = &self.histories[id];
            let mut starts = history.stages.iter().skip(1).map(|(from, _)| *from);
            let until = starts.find(|from| *from >= position).unwrap_or(usize::MAX);
            let mut writes = history.writes.iter().filter(|write| **write < until);
            writes.any(|&write| write >= position || self.share_loop(*id, position, write))
        };
        self.reads([position].into_iter())
            .filter(doubtful)
            .collect()
    }

    pub fn find_stages(&mut self, id: Id) {
        let history = &self.histories[&id];
        let mut starts = vec![history.declared];
        for &write in &history.writes {
            let (step, since) = (self.sites[write].step, starts[starts.len() - 1]);
            let Kind::Assign(_) = step.kind else { continue };
            let target = step.terms[0].split().1;
            let reads_own_row = |term: &Term| reads_row(term, id, target);
            let tests = self
                .path(write)
                .filter(|at| (since + 1..write).contains(at));
            let mut terms = tests
                .flat_map(|at| &self.sites[at].step.terms)
                .chain(&step.terms[1..]);
            let read_before = |at: usize| {
                self.sites[at].access.reads.contains(&id) && !self.share_loop(id, at, write)
            };
            if terms.any(reads_own_row)
                || (target.is_empty() && (since + 1..write).any(read_before))
            {
                starts.push(write);
            }
        }
        let name = self.names[id].clone();
        let earlier =
            (1..starts.len()).map(|count| fresh(&mut self.names, &format!("{name}_{count}")));
        let stages = starts.into_iter().zip(earlier.chain([id]));
        self.histories.entry(id).or_default().stages = stages.collect();
    }
}

/// Whether a term reads the variable's row that these subscripts write, or all of it.
fn reads_row(term: &Term, id: Id, target: &[Term]) -> bool {
    let (array, subscripts) = term.split();
    if array.head != Head::Variable(id) {
        let about_shape = matches!(term.callee(), Some("first" | "last" | "size"));
        return !about_shape && term.parts.iter().any(|part| reads_row(part, id, target));
    }
    subscripts
        .iter()
        .zip(target)
        .all(|(read, written)| read == written || read.head == Head::All)
}
