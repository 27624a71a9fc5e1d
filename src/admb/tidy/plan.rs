//! Decides which variables become equations.
//!
//! An equation sees only the last value of each cell. Where it is not plain that the procedure did too, as in
//! a recurrence, this guesses that it did; the caller checks the numbers, and says whom to blame.

use std::collections::BTreeMap;

use super::access::{Access, Calls, Ids};
use super::equation::{Assignment, Folder, Frame};
use super::program::Program;
use super::shape::Shapes;
use super::tree::{Head, Id, Kind, Step, Term, walk_steps};

/// A step, numbered in the order written, with the steps around it.
struct Site<'p> {
    step: &'p Step,
    /// The position of each, and which of its blocks this is in.
    around: Vec<(usize, usize)>,
    access: Access,
}

pub struct Equation {
    pub id: Id,
    pub binders: Vec<Term>,
    pub value: Term,
    pub comments: Vec<String>,
    /// Of its first assignment.
    pub position: usize,
}

/// What is known of a variable.
#[derive(Default)]
struct History {
    declared: usize,
    writes: Vec<usize>,
    /// A variable that is read and then overwritten is several equations. Each has the position from which it
    /// applies, and a name; the last has the variable's own.
    stages: Vec<(usize, Id)>,
    /// None if it must stay in the procedure.
    equations: Option<Vec<Equation>>,
}

pub struct Plan<'p> {
    program: &'p Program,
    calls: Calls<'p>,
    sites: Vec<Site<'p>>,
    histories: BTreeMap<Id, History>,
    /// The program's names, and those added for stages and binders.
    pub names: Vec<String>,
    /// Variables whose values depend on parameters.
    uncertain: Ids,
    procedural: Ids,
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
        let (shapes, pinned) = (Shapes::new(program), plan.calls.pinned());
        let returns = plan.sites.iter().any(|site| site.step.kind == Kind::Return);
        for id in ids {
            let renamed = pinned.contains(&id) && plan.histories[&id].stages.len() > 1;
            match plan
                .equations_for(id, &shapes)
                .filter(|_| !renamed && !returns)
            {
                Some(equations) => {
                    plan.histories.entry(id).or_default().equations = Some(equations)
                }
                None => drop(plan.procedural.insert(id)),
            }
        }
        // No test point need take a branch on a parameter, so nothing is guessed about one.
        for position in 0..plan.sites.len() {
            if plan.path(position).any(|at| {
                plan.sites[at].step.kind == Kind::If && plan.is_uncertain(&plan.sites[at].access)
            }) {
                let doubtful: Vec<_> = plan
                    .path(position)
                    .flat_map(|at| plan.doubtful_reads(at))
                    .collect();
                if !doubtful.is_empty() {
                    plan.procedural
                        .extend(doubtful.iter().chain(&plan.sites[position].access.writes));
                }
            }
        }
        plan.settle();
        plan
    }

    fn number(&mut self, steps: &'p [Step], around: &[(usize, usize)]) {
        for step in steps {
            let (position, access) = (self.sites.len(), self.calls.of_step(step));
            for &id in &access.writes {
                let history = self.histories.entry(id).or_default();
                match step.kind {
                    Kind::Declare(declared) | Kind::Alias(declared) if declared == id => {
                        history.declared = position
                    }
                    _ => history.writes.push(position),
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
    fn path(&self, position: usize) -> impl Iterator<Item = usize> + use<'_> {
        self.sites[position]
            .around
            .iter()
            .map(|(at, _)| *at)
            .chain([position])
    }

    fn is_uncertain(&self, access: &Access) -> bool {
        access.uncertain || !access.reads.is_disjoint(&self.uncertain)
    }

    fn find_uncertain(&mut self) {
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
    fn share_loop(&self, id: Id, a: usize, b: usize) -> bool {
        let scope = self.sites[self.histories[&id].declared].around.len();
        let shared = self
            .path(a)
            .zip(self.path(b))
            .take_while(|(a, b)| a == b)
            .skip(scope);
        shared
            .into_iter()
            .any(|(at, _)| matches!(self.sites[at].step.kind, Kind::For | Kind::While))
    }

    /// The variables read at a position that may be written again afterwards.
    fn doubtful_reads(&self, position: usize) -> Vec<Id> {
        let doubtful = |id: &Id| {
            let Some(history) = self.histories.get(id) else {
                return false;
            };
            let next_stage = history
                .stages
                .iter()
                .skip(1)
                .map(|(from, _)| *from)
                .find(|from| *from >= position);
            let mut writes = history
                .writes
                .iter()
                .filter(|write| next_stage.is_none_or(|from| **write < from));
            writes.any(|&write| write >= position || self.share_loop(*id, position, write))
        };
        self.sites[position]
            .access
            .reads
            .iter()
            .copied()
            .filter(doubtful)
            .collect()
    }

    fn find_stages(&mut self, id: Id) {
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
        let mut stages = Vec::new();
        for (count, &from) in starts.iter().enumerate() {
            let last = count + 1 == starts.len();
            stages.push((
                from,
                if last {
                    id
                } else {
                    self.fresh(&format!("{}_{}", self.names[id], count + 1))
                },
            ));
        }
        self.histories.entry(id).or_default().stages = stages;
    }

    fn fresh(&mut self, name: &str) -> Id {
        self.names.push(name.to_owned());
        self.names.len() - 1
    }

    /// The loops and conditions around a position. None if one of them is not a plain `for` or `if`.
    fn frames(&self, position: usize) -> Option<Vec<Frame>> {
        let frame = |&(at, branch): &(usize, usize)| {
            let Site { step, access, .. } = &self.sites[at];
            let (term, mut jumps) = (self.mark(&step.terms[0], at), false);
            if step.kind == Kind::For {
                walk_steps(&step.blocks[0], &mut |inner| {
                    jumps |= matches!(inner.kind, Kind::Break | Kind::Continue)
                });
            }
            match step.kind {
                _ if jumps || !access.writes.is_empty() => None,
                Kind::For => Some(Frame::Loop(term)),
                Kind::If => Some(Frame::Condition {
                    holds: if branch == 0 { term } else { term.negated() },
                    on_data: !self.is_uncertain(access),
                }),
                _ => None,
            }
        };
        self.sites[position].around.iter().map(frame).collect()
    }

    /// A term with each variable named by its stage at this position.
    fn mark(&self, term: &Term, position: usize) -> Term {
        term.rewrite(&|part| {
            let Head::Variable(id) = part.head else {
                return None;
            };
            let stages = &self.histories.get(&id)?.stages;
            Some(Term::variable(
                stages.iter().rfind(|(from, _)| *from < position)?.1,
            ))
        })
    }

    fn equations_for(&mut self, id: Id, shapes: &Shapes) -> Option<Vec<Equation>> {
        let history = &self.histories[&id];
        let (declared, writes, stages) = (
            history.declared,
            history.writes.clone(),
            history.stages.clone(),
        );
        let plain = |at: usize| {
            self.sites[at]
                .step
                .terms
                .iter()
                .all(|term| self.calls.of_term(term).writes.is_empty())
        };
        let is_assignment = |&at: &usize| {
            let step = self.sites[at].step;
            matches!(step.kind, Kind::Assign(_))
                && step.terms[0].split().0.id() == Some(id)
                && plain(at)
        };
        let declaration = self.sites[declared].step;
        if declaration.kind != Kind::Declare(id)
            || !plain(declared)
            || !writes.iter().all(is_assignment)
        {
            return None;
        }
        let mut shapes = shapes.clone();
        for (id, history) in &self.histories {
            history
                .stages
                .iter()
                .for_each(|(_, stage)| shapes.share(*stage, *id));
        }

        let scope = self.frames(declared)?;
        let around = binders_for(&scope);
        let (mut own, mut renamed, mut members) = (Vec::new(), Vec::new(), Vec::new());
        for (level, binder) in shapes.of(&Term::variable(id))?.iter().enumerate() {
            let counter = |at: &usize| {
                self.sites[*at].step.terms[0]
                    .split()
                    .1
                    .get(level)?
                    .counter()
            };
            let name = writes
                .iter()
                .find_map(counter)
                .map_or(String::new(), |id| self.names[id].clone());
            let member = self.fresh(&name);
            let [set] = &binder.parts[..] else {
                return None;
            };
            own.push(Term::binder(
                member,
                shapes.simplify(&self.mark(set, declared).substitute(&renamed)),
            ));
            renamed.push((binder.id()?, Term::variable(member)));
            members.push(Term::variable(member));
        }
        let (start, heading) = declaration.terms.split_last()?;
        let start = self
            .mark(start, declared)
            .substitute(&renamed[..heading.len()]);
        let start = shapes.simplify(&shapes.cell(&start, &members[heading.len()..])?);

        let folder = Folder::new(&shapes, &around, &own);
        let mut equations: Vec<Equation> = Vec::new();
        for (count, &(from, stage)) in stages.iter().enumerate() {
            let until = stages.get(count + 1).map_or(usize::MAX, |(from, _)| *from);
            let writes: Vec<_> = writes
                .iter()
                .copied()
                .filter(|at| (from..until).contains(at))
                .collect();
            let mut value = equations.last().map_or(start.clone(), |last| {
                Term::variable(last.id).index(members.clone())
            });
            let mut comments = if stage == id {
                declaration.comments.clone()
            } else {
                Vec::new()
            };
            for &at in &writes {
                let step = self.sites[at].step;
                let Kind::Assign(operator) = step.kind else {
                    return None;
                };
                let assignment = Assignment {
                    frames: self.frames(at)?.split_off(scope.len()),
                    subscripts: step.terms[0]
                        .split()
                        .1
                        .iter()
                        .map(|each| self.mark(each, at))
                        .collect(),
                    operator,
                    value: self.mark(&step.terms[1], at),
                };
                value = folder.fold(value, assignment)?;
                // The comments on a loop or a condition go with the first step inside it.
                let opened = self.path(at).filter(|&outer| {
                    (outer..at).all(|between| !self.sites[between].step.blocks.is_empty())
                });
                comments.extend(opened.flat_map(|outer| self.sites[outer].step.comments.clone()));
            }
            comments.dedup();
            equations.push(Equation {
                id: stage,
                binders: [&around[..], &own]
                    .concat()
                    .iter()
                    .map(|binder| shapes.with_dimensions(binder))
                    .collect(),
                value: shapes.with_dimensions(&value),
                comments,
                position: writes.last().copied().unwrap_or(from),
            });
        }
        Some(equations)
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
    fn inputs(&self, id: Id) -> impl Iterator<Item = Id> + use<'_> {
        let reads = self.places(id).flat_map(|at| &self.sites[at].access.reads);
        reads
            .copied()
            .filter(|read| self.histories.contains_key(read))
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
            let read = kept
                .flat_map(|at| self.path(at))
                .flat_map(|at| &self.sites[at].access.reads);
            let read: Ids = read
                .copied()
                .filter(|id| self.histories.contains_key(id))
                .collect();
            let before = self.closure(read, |_| true);
            let hidden = |id: Id| {
                let history = &self.histories[&id];
                !self.sites[history.declared].around.is_empty()
                    || history.stages.len() > 1
                    || self.sites[history.declared].step.kind != Kind::Declare(id)
            };
            let caught = self.histories.keys().copied().filter(|&id| {
                self.inputs(id).any(|input| {
                    self.procedural.contains(&input) && (before.contains(&id) || hidden(input))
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
        let suspects: Vec<_> = match self.procedural.insert(id) {
            true => Vec::new(),
            false => {
                let staged = unseen
                    .iter()
                    .flat_map(|&id| self.inputs(id))
                    .filter(|id| self.histories[id].stages.len() > 1);
                let doubtful = unseen
                    .iter()
                    .flat_map(|&id| self.places(id))
                    .flat_map(|at| self.doubtful_reads(at));
                doubtful
                    .chain(staged)
                    .chain(unseen.iter().copied())
                    .collect()
            }
        };
        self.procedural.extend(suspects);
        self.settle();
        self.procedural.len() > known
    }

    /// The first of these variables that does not depend on another of them, or else the first.
    pub fn earliest(&self, wrong: &[Id]) -> Option<Id> {
        let mut wrong = wrong.to_vec();
        wrong.sort_by_key(|id| self.histories[id].writes.last());
        let is_source = |id: &&Id| {
            let inputs = self.closure(Ids::from([**id]), |_| true);
            let upstream = wrong
                .iter()
                .filter(|other| other != id && inputs.contains(other));
            upstream
                .into_iter()
                .all(|other| self.closure(Ids::from([*other]), |_| true).contains(id))
        };
        wrong.iter().find(is_source).or(wrong.first()).copied()
    }

    /// A term as the tidied spec says it: an equation from inside a loop has the loop's subscript, and the
    /// procedure's variables have no stages.
    fn restate(&self, term: &Term) -> Term {
        term.rewrite(&|part| {
            let Head::Variable(stage) = part.head else {
                return None;
            };
            let id = self.owner(stage)?;
            if self.procedural.contains(&id) {
                return Some(Term::variable(id));
            }
            let around = self
                .path(self.histories[&id].declared)
                .map(|at| self.sites[at].step);
            let counters = around
                .filter(|step| step.kind == Kind::For)
                .filter_map(|step| step.terms[0].id());
            Some(part.clone().index(counters.map(Term::variable)))
        })
    }

    /// The equations in the order of the procedure, and the steps that are left.
    pub fn outcome(&self) -> (Vec<Equation>, Vec<Step>) {
        let converted = self
            .histories
            .iter()
            .filter(|(id, _)| !self.procedural.contains(id));
        let mut equations: Vec<_> = converted
            .flat_map(|(_, history)| history.equations.iter().flatten())
            .map(|each| Equation {
                binders: each
                    .binders
                    .iter()
                    .map(|binder| self.restate(binder))
                    .collect(),
                value: self.restate(&each.value),
                comments: each.comments.clone(),
                ..*each
            })
            .collect();
        equations.sort_by_key(|each| each.position);
        (equations, self.remainder(&self.program.main, &mut 0))
    }

    fn remainder(&self, steps: &[Step], next: &mut usize) -> Vec<Step> {
        let kept = steps.iter().filter_map(|step| {
            let position = std::mem::replace(next, *next + 1);
            let blocks: Vec<_> = step
                .blocks
                .iter()
                .map(|block| self.remainder(block, next))
                .collect();
            let site = &self.sites[position];
            let needed = match blocks.is_empty() {
                true => self.keeps(site),
                false => {
                    blocks.iter().any(|block| !block.is_empty()) || !site.access.writes.is_empty()
                }
            };
            needed.then(|| Step {
                terms: step
                    .terms
                    .iter()
                    .map(|term| self.restate(&self.mark(term, position)))
                    .collect(),
                blocks,
                kind: step.kind.clone(),
                comments: step.comments.clone(),
            })
        });
        kept.collect()
    }
}

/// Whether a term reads the variable's row that these subscripts write, or all of it.
fn reads_row(term: &Term, id: Id, target: &[Term]) -> bool {
    let (array, subscripts) = term.split();
    if array.head != Head::Variable(id) {
        let about_shape = matches!(&term.head, Head::Call(name) if ["first", "last", "size"].contains(&name.as_str()));
        return !about_shape && term.parts.iter().any(|part| reads_row(part, id, target));
    }
    subscripts
        .iter()
        .zip(target)
        .all(|(read, written)| read == written || *read == Term::new(Head::All, []))
}

/// The binders of an equation that stands for a variable declared inside these frames.
fn binders_for(frames: &[Frame]) -> Vec<Term> {
    let mut binders: Vec<Term> = Vec::new();
    for frame in frames {
        match (frame, binders.last_mut()) {
            (Frame::Loop(binder), _) => binders.push(binder.clone()),
            (
                Frame::Condition {
                    holds,
                    on_data: true,
                },
                Some(last),
            ) => {
                let filters = last.parts.split_off(1).into_iter().chain([holds.clone()]);
                last.parts.extend(Term::all_of(filters));
            }
            _ => {}
        }
    }
    binders
}
