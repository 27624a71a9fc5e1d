//! The equations that would stand for one variable.

use super::equation::{Assignment, Folder, Frame};
use super::history::Site;
use super::plan::Plan;
use super::program::fresh;
use super::shape::Shapes;
use crate::admb::tree::{Head, Id, Kind, Step, Term, walk_steps};

#[derive(Clone)]
pub struct Equation {
    pub id: Id,
    pub binders: Vec<Term>,
    pub value: Term,
    pub comments: Vec<String>,
    /// Of its first assignment.
    pub position: usize,
}

impl<'p> Plan<'p> {
    /// The loops and conditions around a position. None if one of them is not a plain `for` or `if`.
    fn frames(&self, position: usize) -> Option<Vec<Frame>> {
        let frame = |&(at, branch): &(usize, usize)| {
            let Site { step, access, .. } = &self.sites[at];
            let term = self.mark(&step.terms[0], at);
            let jumps = |inner: &Step| matches!(inner.kind, Kind::Break | Kind::Continue);
            match step.kind {
                _ if !access.writes.is_empty() => None,
                Kind::For if !walk_steps(&step.blocks[0]).any(jumps) => Some(Frame::Loop(term)),
                Kind::If => {
                    let holds = if branch == 0 { term } else { term.negated() };
                    let on_data = !self.is_uncertain(access);
                    Some(Frame::Condition { holds, on_data })
                }
                _ => None,
            }
        };
        self.sites[position].around.iter().map(frame).collect()
    }

    /// The counters of the loops around a variable's declaration, which its equation has as subscripts.
    fn counters(&self, id: Id) -> impl Iterator<Item = &Term> {
        let around = self
            .path(self.histories[&id].declared)
            .map(|at| self.sites[at].step);
        around
            .filter(|step| step.kind == Kind::For)
            .map(|step| &step.terms[0])
    }

    /// A variable as it is read at a position, if it is an equation.
    pub fn reference(&self, id: Id, position: usize) -> Option<Term> {
        let stages = &self.histories.get(&id)?.stages;
        let stage = Term::variable(stages.iter().rfind(|(from, _)| *from < position)?.1);
        Some(stage.index(self.counters(id).filter_map(Term::id).map(Term::variable)))
    }

    /// A term of the procedure, as an equation would say it.
    fn mark(&self, term: &Term, position: usize) -> Term {
        term.rewrite(&|part| match part.head {
            Head::Variable(id) => self.reference(id, position),
            _ => None,
        })
    }

    /// The shapes of the variables as equations.
    pub fn shapes(&self) -> Shapes<'p> {
        let original = Shapes::new(self.program);
        let mut shapes = original.clone();
        for (&id, history) in &self.histories {
            let shape = original.of(&Term::variable(id)).map(|own| {
                let binders = self.counters(id).chain(&own);
                Vec::from_iter(binders.map(|binder| self.mark(binder, history.declared)))
            });
            history
                .stages
                .iter()
                .for_each(|(_, stage)| shapes.set(*stage, shape.clone()));
        }
        shapes
    }

    pub fn equations_for(&mut self, id: Id, shapes: &Shapes) -> Option<Vec<Equation>> {
        let history = &self.histories[&id];
        let (declared, writes, stages) = (history.declared, &history.writes, &history.stages);
        let plain = |at: usize| {
            let mut terms = self.sites[at].step.terms.iter();
            terms.all(|term| self.calls.of_term(term).writes.is_empty())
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

        let scope = self.frames(declared)?;
        let around = binders_for(&scope);
        let (mut own, mut renamed, mut members) = (Vec::new(), Vec::new(), Vec::new());
        let counters = Vec::from_iter(around.iter().filter_map(Term::id).map(Term::variable));
        let subscripts = |at: usize| self.sites[at].step.terms[0].split().1;
        let shape = shapes.of(&Term::variable(id))?;
        for (level, binder) in shape[around.len()..].iter().enumerate() {
            let counter = writes
                .iter()
                .find_map(|at| subscripts(*at).get(level)?.counter());
            let name = counter.map_or(String::new(), |id| self.names[id].clone());
            let member = fresh(&mut self.names, &name);
            let [set] = &binder.parts[..] else {
                return None;
            };
            let set = shapes.simplify(&set.substitute(&renamed));
            own.push(Term::binder(member, set));
            renamed.push((binder.id()?, Term::variable(member)));
            members.push(Term::variable(member));
        }
        let (start, heading) = declaration.terms.split_last()?;
        let start = self
            .mark(start, declared)
            .substitute(&renamed[..heading.len()]);
        let start = shapes.simplify(&shapes.cell(&start, &members[heading.len()..])?);

        let folder = Folder::new(shapes, &around, &own);
        let binders = around.iter().chain(&own);
        let binders = Vec::from_iter(binders.map(|binder| shapes.with_dimensions(binder)));
        let mut equations: Vec<Equation> = Vec::new();
        for (count, &(from, stage)) in stages.iter().enumerate() {
            let until = stages.get(count + 1).map_or(usize::MAX, |(from, _)| *from);
            let mut value = equations.last().map_or(start.clone(), |last| {
                Term::variable(last.id).index([&counters[..], &members].concat())
            });
            let (mut comments, mut position) = (Vec::new(), from);
            if stage == id {
                comments.clone_from(&declaration.comments.above);
            }
            for &at in writes.iter().filter(|at| (from..until).contains(at)) {
                let step = self.sites[at].step;
                let Kind::Assign(operator) = step.kind else {
                    return None;
                };
                let mark = |term| self.mark(term, at);
                let assignment = Assignment {
                    frames: self.frames(at)?.split_off(scope.len()),
                    subscripts: Vec::from_iter(subscripts(at).iter().map(mark)),
                    operator,
                    value: mark(&step.terms[1]),
                };
                (value, position) = (folder.fold(value, assignment)?, at);
                // The comments on a loop or a condition go with the first step inside it.
                let opened = self.path(at).filter(|&outer| {
                    (outer..at).all(|between| !self.sites[between].step.blocks.is_empty())
                });
                comments
                    .extend(opened.flat_map(|outer| self.sites[outer].step.comments.above.clone()));
            }
            comments.dedup();
            equations.push(Equation {
                id: stage,
                binders: binders.clone(),
                value: shapes.with_dimensions(&value),
                comments,
                position,
            });
        }
        Some(equations)
    }
}

/// The binders of an equation that stands for a variable declared inside these frames.
fn binders_for(frames: &[Frame]) -> Vec<Term> {
    let mut binders: Vec<Term> = Vec::new();
    for frame in frames {
        match (frame, binders.last_mut()) {
            (Frame::Loop(binder), _) => binders.push(binder.clone()),
            (Frame::Condition { holds, on_data }, Some(last)) if *on_data => {
                let filters = last.parts.split_off(1).into_iter().chain([holds.clone()]);
                last.parts.extend(Term::all_of(filters));
            }
            _ => {}
        }
    }
    binders
}
