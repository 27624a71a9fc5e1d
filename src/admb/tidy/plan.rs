//! Decides which variables become equations.
//!
//! An equation sees only the last value of each cell. Where it is not plain that the procedure did too, as in
//! a recurrence, this guesses that it did; the caller checks the numbers, and says whom to blame.

use std::collections::BTreeMap;

use super::access::{Calls, Ids};
use super::define::Equation;
use super::history::{History, Site};
use super::program::Program;
use crate::admb::tree::{Head, Id, Kind, Step, Term};

pub struct Plan<'p> {
    pub program: &'p Program,
    pub calls: Calls<'p>,
    pub sites: Vec<Site<'p>>,
    pub histories: BTreeMap<Id, History>,
    /// The program's names, and those added for stages and binders.
    pub names: Vec<String>,
    /// Variables whose values depend on parameters.
    pub uncertain: Ids,
    pub procedural: Ids,
}

impl<'p> Plan<'p> {
    pub fn new(program: &'p Program) -> Self {
        let mut plan = Self {
            program,
            calls: Calls::new(program),
            sites: Vec::new(),
            histories: BTreeMap::new(),
            names: program.names.clone(),
            uncertain: Ids::new(),
            procedural: Ids::new(),
        };
        plan.number(&program.main, &[]);
        plan.find_uncertain();
        let ids: Vec<_> = plan.histories.keys().copied().collect();
        ids.iter().for_each(|&id| plan.find_stages(id));
        let (shapes, pinned) = (plan.shapes(), plan.calls.pinned());
        let returns = plan.sites.iter().any(|site| site.step.kind == Kind::Return);
        for id in ids {
            let renamed = pinned.contains(&id) && plan.histories[&id].stages.len() > 1;
            let equations = plan.equations_for(id, &shapes);
            match equations.filter(|_| !renamed && !returns) {
                Some(equations) => plan.histories.entry(id).or_default().equations = equations,
                None => drop(plan.procedural.insert(id)),
            }
        }
        // No test point need take a branch on a parameter, so nothing is guessed about one.
        for (position, site) in plan.sites.iter().enumerate() {
            let is_branch =
                |site: &Site| site.step.kind == Kind::If && plan.is_uncertain(&site.access);
            if plan.path(position).any(|at| is_branch(&plan.sites[at])) {
                let doubtful =
                    Ids::from_iter(plan.path(position).flat_map(|at| plan.doubtful_reads(at)));
                if !doubtful.is_empty() {
                    plan.procedural.extend(&doubtful | &site.access.writes);
                }
            }
        }
        plan.settle();
        plan
    }

    /// The variable of which this is a stage.
    fn owner(&self, stage: Id) -> Option<Id> {
        if self.histories.contains_key(&stage) {
            return Some(stage);
        }
        let has = |history: &History| history.stages.iter().any(|(_, id)| *id == stage);
        self.histories
            .iter()
            .find(|(_, history)| has(history))
            .map(|(id, _)| *id)
    }

    /// The variables that are read on the way to computing one.
    fn inputs(&self, id: Id) -> impl Iterator<Item = Id> + use<'_, 'p> {
        self.reads(self.places(id))
    }

    fn places(&self, id: Id) -> impl Iterator<Item = usize> + use<'_> {
        let history = &self.histories[&id];
        history
            .writes
            .iter()
            .chain([&history.declared])
            .flat_map(|&at| self.path(at))
    }

    /// Whether the procedure keeps a step that has none inside it.
    fn keeps(&self, site: &Site) -> bool {
        site.access.writes.is_empty() || !site.access.writes.is_disjoint(&self.procedural)
    }

    /// Moves variables into the procedure until what is left can be equations around it.
    fn settle(&mut self) {
        let mut known = usize::MAX;
        while std::mem::replace(&mut known, self.procedural.len()) != self.procedural.len() {
            let kept = (0..self.sites.len())
                .filter(|&at| self.sites[at].step.blocks.is_empty() && self.keeps(&self.sites[at]));
            let read = self.reads(kept.flat_map(|at| self.path(at))).collect();
            let before = self.closure(read, |_| true);
            // An equation sees only the last stage of a variable at the top of the procedure.
            let hidden = |id: Id, read_at: usize| {
                let history = &self.histories[&id];
                let Site { around, step, .. } = &self.sites[history.declared];
                !around.is_empty()
                    || step.kind != Kind::Declare(id)
                    || history.stages.iter().any(|(from, _)| *from >= read_at)
            };
            let caught = self.histories.keys().copied().filter(|&id| {
                self.places(id).any(|at| {
                    let mut inputs = self.sites[at].access.reads.intersection(&self.procedural);
                    inputs.any(|&input| before.contains(&id) || hidden(input, at))
                })
            });
            self.procedural.extend(caught.collect::<Vec<_>>());
        }
    }

    /// These variables, their inputs, and the inputs of those that are `open`.
    fn closure(&self, mut found: Ids, open: impl Fn(Id) -> bool) -> Ids {
        let mut waiting = Vec::from_iter(found.clone());
        while let Some(id) = waiting.pop() {
            waiting.extend(
                self.inputs(id)
                    .filter(|&input| open(input) && found.insert(input)),
            );
        }
        found
    }

    /// Keeps a variable that came out wrong in the procedure, with those that it may have read too late.
    /// False if that changes nothing.
    pub fn blame(&mut self, stage: Id) -> bool {
        let Some(id) = self.owner(stage) else {
            return false;
        };
        let known = self.procedural.len();
        let unseen = self.closure(Ids::from([id]), |input| {
            !self.program.visible.contains(&input)
        });
        if !self.procedural.insert(id) {
            let mut suspects = unseen.clone();
            for &id in &unseen {
                let is_staged = |input: &Id| self.histories[input].stages.len() > 1;
                suspects.extend(self.inputs(id).filter(is_staged));
                suspects.extend(self.places(id).flat_map(|at| self.doubtful_reads(at)));
            }
            self.procedural.extend(suspects);
        }
        self.settle();
        self.procedural.len() > known
    }

    /// The first of these variables that does not depend on another of them, or else the first.
    pub fn earliest(&self, mut wrong: Vec<Id>) -> Option<Id> {
        wrong.sort_by_key(|id| self.histories[id].writes.last());
        let inputs = |id: Id| self.closure(Ids::from([id]), |_| true);
        let is_source = |id: &&Id| {
            let own = inputs(**id);
            let mut upstream = wrong.iter().filter(|other| own.contains(other));
            upstream.all(|other| inputs(*other).contains(id))
        };
        wrong.iter().find(is_source).or(wrong.first()).copied()
    }

    /// The equations in the order of the procedure, and the steps that are left.
    pub fn outcome(&self) -> (Vec<Equation>, Vec<Step>) {
        let converted = self
            .histories
            .iter()
            .filter(|(id, _)| !self.procedural.contains(id));
        let equations = converted.flat_map(|(_, history)| &history.equations);
        let mut equations: Vec<_> = equations.cloned().collect();
        equations.sort_by_key(|each| each.position);
        (equations, self.remainder(&self.program.main, &mut 0))
    }

    /// How the procedure reads a variable that has become an equation.
    fn restate(&self, term: &Term, position: usize) -> Option<Term> {
        match term.head {
            Head::Variable(id) if !self.procedural.contains(&id) => self.reference(id, position),
            _ => None,
        }
    }

    fn remainder(&self, steps: &[Step], next: &mut usize) -> Vec<Step> {
        let kept = steps.iter().filter_map(|step| {
            let position = std::mem::replace(next, *next + 1);
            let blocks =
                Vec::from_iter(step.blocks.iter().map(|block| self.remainder(block, next)));
            let site = &self.sites[position];
            let needed = match blocks.is_empty() {
                true => self.keeps(site),
                false => {
                    blocks.iter().any(|block| !block.is_empty()) || !site.access.writes.is_empty()
                }
            };
            let restate = |term: &Term| term.rewrite(&|part| self.restate(part, position));
            let terms = step.terms.iter().map(restate);
            needed.then(|| Step {
                blocks,
                comments: step.comments.clone(),
                ..Step::new(step.kind.clone(), terms, &step.span)
            })
        });
        kept.collect()
    }
}
