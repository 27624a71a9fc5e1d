//! Rearranges a procedure, without changing what it computes, so that more of it can become equations.

use rustc_hash::FxHashMap;

use super::access::{Calls, Ids};
use super::program::Program;
use crate::admb::tree::{Head, Id, Kind, Step, Term, walk_steps, walk_terms};
use crate::diagnostic::Span;
use crate::syntax::BinaryOp;

pub fn arrange(program: &mut Program) {
    let mut main = std::mem::take(&mut program.main);
    while let Some(name) = called_once(program, &main) {
        inline(&mut main, &name, program);
    }
    spell_accumulations(&mut main);

    let calls = Calls::new(program);
    let mut needed = calls.pinned();
    needed.extend(
        program
            .uses
            .iter()
            .flat_map(|term| calls.of_term(term).reads),
    );
    let shares = |step: &&Step| matches!(step.kind, Kind::Alias(_) | Kind::Repoint);
    for step in walk_steps(&main).filter(shares) {
        needed.extend(calls.of_step(step).writes);
    }
    let mut scratch = Scratch {
        calls,
        needed,
        declarations: FxHashMap::default(),
        names: program.names.clone(),
        copied: Vec::new(),
    };
    scratch.localise(&mut main, &Ids::new());
    (program.names, program.scratch, program.main) = (scratch.names, scratch.copied, main);
}

/// A function that is called at just one place, as a step of its own, and can be written out there.
fn called_once(program: &Program, main: &[Step]) -> Option<String> {
    let mut counts: FxHashMap<&str, usize> = FxHashMap::default();
    let bodies = program.functions.values().map(|each| &each.body[..]);
    let terms = bodies.chain([main]).flat_map(walk_terms);
    for name in terms.filter_map(Term::callee) {
        *counts.entry(name).or_default() += 1;
    }
    let calls = Calls::new(program);
    let mut steps = walk_steps(main).filter(|step| step.kind == Kind::Call);
    steps.find_map(|step| {
        let name = step.terms[0].callee()?;
        let (function, access) = (program.functions.get(name)?, calls.of_function(name)?);
        let returns = walk_steps(&function.body).any(|step| step.kind == Kind::Return);
        let shared = step.terms[0].parts.iter().filter_map(Term::base);
        let mut arguments = shared.chain(function.arguments.iter().copied());
        let changes_arguments = arguments.any(|id| access.writes.contains(&id));
        (counts[name] == 1 && !returns && !changes_arguments).then(|| name.to_owned())
    })
}

fn inline(steps: &mut Vec<Step>, name: &str, program: &mut Program) {
    let is_call = |step: &Step| step.kind == Kind::Call && step.terms[0].callee() == Some(name);
    let Some(at) = steps.iter().position(is_call) else {
        let blocks = steps.iter_mut().flat_map(|step| &mut step.blocks);
        return blocks.for_each(|block| inline(block, name, program));
    };
    let Some(mut function) = program.functions.remove(name) else {
        return;
    };
    let changed = Calls::new(program).of_steps(&function.body).writes;
    let (mut body, mut values, call) = (Vec::new(), Vec::new(), &steps[at]);
    for (&argument, value) in function.arguments.iter().zip(&call.terms[0].parts) {
        let varies = |part: &Term| {
            part.callee().is_some() || part.id().is_some_and(|id| changed.contains(&id))
        };
        match value.any(&varies) {
            true => body.push(Step::new(
                Kind::Declare(argument),
                [value.clone()],
                &call.span,
            )),
            false => values.push((argument, value.clone())),
        }
    }
    function
        .body
        .iter_mut()
        .for_each(|step| step.rewrite(&|term| term.substitute(&values)));
    body.extend(function.body);
    if let Some(first) = body.first_mut() {
        let comments = &mut first.comments.above;
        *comments = [&call.comments.above[..], &function.comments, comments].concat();
    }
    steps.splice(at..=at, body);
}

/// `f = f + a - b` becomes `f += a - b`.
fn spell_accumulations(steps: &mut [Step]) {
    use BinaryOp::{Add, Multiply, Subtract};
    fn without(sum: &Term, target: &Term) -> Option<Term> {
        match (&sum.head, &sum.parts[..]) {
            _ if sum == target => Some(Term::number(0.0)),
            (Head::Binary(Add), [left, right]) if right == target => Some(left.clone()),
            (Head::Binary(sign @ (Add | Subtract)), [left, right]) => {
                Some(without(left, target)?.with(*sign, right.clone()))
            }
            _ => None,
        }
    }
    for step in steps {
        step.blocks
            .iter_mut()
            .for_each(|block| spell_accumulations(block));
        let (Kind::Assign(None), [target, value]) = (&step.kind, &step.terms[..]) else {
            continue;
        };
        if let Some(added) = without(value, target) {
            (step.kind, step.terms[1]) = (Kind::Assign(Some(Add)), added);
        } else if value.is(Multiply) && value.parts[0] == *target {
            (step.kind, step.terms[1]) = (Kind::Assign(Some(Multiply)), value.parts[1].clone());
        }
    }
}

/// Gives each pass of a loop its own copy of a variable that is only scratch space there.
struct Scratch<'p> {
    calls: Calls<'p>,
    /// Variables that must stay as they are.
    needed: Ids,
    declarations: FxHashMap<Id, Vec<Term>>,
    names: Vec<String>,
    copied: Vec<Id>,
}

impl Scratch<'_> {
    /// The variables whose values on entry may be read, if `live` may be read afterwards.
    fn live_before(&self, steps: &[Step], mut live: Ids) -> Ids {
        for step in steps.iter().rev() {
            let access = self.calls.of_step(step);
            match (&step.kind, &step.blocks[..]) {
                (Kind::If, [then, otherwise]) => {
                    let other = self.live_before(otherwise, live.clone());
                    live = &self.live_before(then, live) | &other;
                }
                (_, [body]) => live.extend(self.live_before(body, Ids::new())),
                (Kind::Declare(id), _) => drop(live.remove(id)),
                (Kind::Assign(None), _) if let Some(id) = step.terms[0].id() => {
                    _ = live.remove(&id)
                }
                _ => live.extend(access.writes),
            }
            live.extend(access.reads);
        }
        live
    }

    fn localise(&mut self, steps: &mut [Step], live_after: &Ids) {
        for at in 0..steps.len() {
            if let Kind::Declare(id) = steps[at].kind {
                self.declarations.insert(id, steps[at].terms.clone());
            }
            if steps[at].blocks.is_empty() {
                continue;
            }
            let mut live = self.live_before(&steps[at + 1..], live_after.clone());
            let step = &mut steps[at];
            let jumps =
                |inner: &Step| matches!(inner.kind, Kind::Break | Kind::Continue | Kind::While);
            if walk_steps(std::slice::from_ref(step)).any(jumps) {
                continue;
            }
            if step.kind == Kind::For {
                let body = &mut step.blocks[0];
                live.extend(self.live_before(body, Ids::new()));
                for id in self.calls.of_steps(body).writes.into_iter().rev() {
                    if !live.contains(&id) && !self.needed.contains(&id) {
                        self.copy_into(body, id, &step.span);
                    }
                }
            }
            step.blocks
                .iter_mut()
                .for_each(|block| self.localise(block, &live));
        }
    }

    fn copy_into(&mut self, body: &mut Vec<Step>, id: Id, span: &Span) {
        // Only a declaration that ends in a number is sure to give the same shape again.
        let plain = |terms: &&Vec<Term>| {
            let mut reads = terms.iter().flat_map(|term| self.calls.of_term(term).reads);
            let constant = !reads.any(|read| self.declarations.contains_key(&read));
            constant && terms.last().and_then(Term::as_number).is_some()
        };
        let Some(terms) = self.declarations.get(&id).filter(plain).cloned() else {
            return;
        };
        self.copied.push(id);
        self.names.push(self.names[id].clone());
        let copy = self.names.len() - 1;
        let renamed = [(id, Term::variable(copy))];
        body.iter_mut()
            .for_each(|step| step.rewrite(&|term| term.substitute(&renamed)));
        body.insert(0, Step::new(Kind::Declare(copy), terms, span));
    }
}
