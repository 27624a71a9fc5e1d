//! Finds the steps that can affect chosen variables, by working backwards from them.
//!
//! Every set here only grows, and the whole program is passed over until none does.

use rustc_hash::{FxHashMap, FxHashSet};

use super::access::{Access, Set, Touched, absorb, discard};
use super::program::{FunctionId, Program, Role};
use crate::admb::tree::{Id, Kind, Step, walk_steps};

type StepId = *const Step;

#[derive(Clone, Default)]
pub struct FunctionUse {
    /// Some step that is kept calls it.
    pub called: bool,
    pub result_used: bool,
    /// It holds a step that must be kept whatever is wanted, in the objective's run and in any run.
    exits: bool,
    refuses: bool,
    live_after: Set,
    live_before: Set,
}

#[derive(Default)]
pub struct Slice {
    kept: FxHashSet<StepId>,
    /// Counted loops whose counter is seen from outside the loop's own text.
    escaping: FxHashSet<StepId>,
    pub functions: Vec<FunctionUse>,
    /// Variables that a kept step names, other than as the private counter of a loop.
    pub mentioned: Set,
    /// Variables whose values at the start matter.
    pub inputs: Set,
}

impl Slice {
    pub fn new(program: &Program, access: &Access, wanted: impl IntoIterator<Item = Id>) -> Self {
        let touched = program.steps().map(|step| (id(step), access.touched(step)));
        let (touched, wanted) = (touched.collect(), Set::from_iter(wanted));
        let slice = Slice {
            functions: vec![FunctionUse::default(); program.functions.len()],
            mentioned: wanted.clone(),
            ..Slice::default()
        };
        let mut slicer = Slicer {
            program,
            access,
            touched: &touched,
            slice,
            heads: FxHashMap::default(),
            changed: true,
        };
        slicer.find_stops();
        while std::mem::take(&mut slicer.changed) {
            slicer.slice.inputs = slicer.body(&program.main, None, &wanted);
            for (at, function) in program.functions.iter().enumerate() {
                if slicer.slice.functions[at].called {
                    let after = slicer.slice.functions[at].live_after.clone();
                    let mut before = slicer.body(&function.body, Some(at), &after);
                    before.difference_with(&function.arguments.iter().copied().collect());
                    slicer.changed |= absorb(&mut slicer.slice.functions[at].live_before, &before);
                }
            }
        }
        slicer.slice
    }

    pub fn keeps(&self, step: &Step) -> bool {
        self.kept.contains(&id(step))
    }

    pub fn escapes(&self, step: &Step) -> bool {
        self.escaping.contains(&id(step))
    }

    pub fn called(&self) -> impl Iterator<Item = FunctionId> {
        (0..self.functions.len()).filter(|id| self.functions[*id].called)
    }
}

fn id(step: &Step) -> StepId {
    std::ptr::from_ref(step)
}

struct Slicer<'a> {
    program: &'a Program,
    access: &'a Access,
    touched: &'a FxHashMap<StepId, Touched>,
    slice: Slice,
    /// What is live at the top of each loop.
    heads: FxHashMap<StepId, Set>,
    changed: bool,
}

/// Where a block stands: what is live wherever it can jump to.
#[derive(Clone, Copy)]
struct Place<'a> {
    function: Option<FunctionId>,
    at_return: &'a Set,
    /// What is live after `break` and after `continue`, and whether the loop is kept.
    in_loop: Option<(&'a Set, &'a Set, bool)>,
    /// The counters of the loops around.
    counters: &'a Set,
    /// Under `sd_phase()`, where calls of `exit` are not the fit's concern.
    reporting: bool,
}

impl Slicer<'_> {
    fn find_stops(&mut self) {
        while std::mem::take(&mut self.changed) {
            for (at, function) in self.program.functions.iter().enumerate().rev() {
                let (exits, refuses) = self.stops(&function.body);
                let found = &mut self.slice.functions[at];
                self.changed |= (found.exits, found.refuses) != (exits, refuses);
                (found.exits, found.refuses) = (exits, refuses);
            }
        }
        self.changed = true;
    }

    /// Whether the steps can exit outside reporting code, and whether they can be refused.
    fn stops(&self, steps: &[Step]) -> (bool, bool) {
        let (mut exits, mut refuses) = (false, false);
        for step in steps {
            let touched = &self.touched[&id(step)];
            let callees = touched.calls.iter().map(|id| &self.slice.functions[*id]);
            let callees = callees.map(|callee| (callee.exits, callee.refuses));
            let own = (
                matches!(step.kind, Kind::Fail(_)),
                matches!(step.kind, Kind::Refuse(_)),
            );
            let inner = step.blocks.iter().map(|block| self.stops(block));
            for (exit, refusal) in callees.chain(inner).chain([own]) {
                exits |= exit && !touched.reads.contains(self.program.sd_phase);
                refuses |= refusal;
            }
        }
        (exits, refuses)
    }

    fn body(&mut self, steps: &[Step], function: Option<FunctionId>, after: &Set) -> Set {
        let place = Place {
            function,
            at_return: after,
            in_loop: None,
            counters: &Set::default(),
            reporting: false,
        };
        let mut live = after.clone();
        self.block(steps, &mut live, place);
        live
    }

    /// Turns what is live after the steps into what is live before, and says whether any is kept.
    fn block(&mut self, steps: &[Step], live: &mut Set, place: Place) -> bool {
        steps
            .iter()
            .rev()
            .fold(false, |kept, step| self.step(step, live, place) | kept)
    }

    fn step(&mut self, step: &Step, live: &mut Set, place: Place) -> bool {
        let touched = &self.touched[&id(step)];
        let mut keep = self.slice.keeps(step);
        keep |= touched.calls.iter().any(|callee| {
            let found = &self.slice.functions[*callee];
            found.refuses
                || found.exits && !place.reporting
                || !self.access.function_writes[*callee].is_disjoint(live)
        });
        let result_used = place
            .function
            .is_some_and(|function| self.slice.functions[function].result_used);
        let is_wanted = !touched.writes.is_disjoint(live);
        match &step.kind {
            Kind::Declare(variable) | Kind::Alias(variable) => {
                keep |= self.slice.mentioned.contains(*variable) || is_wanted;
                discard(live, *variable);
            }
            Kind::Assign(operator) => {
                keep |= is_wanted;
                let number = |variable: &Id| self.program.variables[*variable].of.rank == 0;
                if let (None, Some(variable)) = (operator, step.terms[0].id().filter(number)) {
                    discard(live, variable);
                }
            }
            Kind::Repoint | Kind::Call => keep |= is_wanted,
            Kind::If => {
                let reporting = place.reporting || touched.reads.contains(self.program.sd_phase);
                let mut other = live.clone();
                keep |= is_wanted;
                keep |= self.block(&step.blocks[0], live, Place { reporting, ..place });
                keep |= self.block(&step.blocks[1], &mut other, Place { reporting, ..place });
                *live |= &other;
            }
            Kind::For | Kind::While => keep = self.repeat(step, live, place, keep),
            Kind::Break | Kind::Continue => {
                if let Some((at_break, at_continue, loop_kept)) = place.in_loop {
                    let breaks = step.kind == Kind::Break;
                    live.clone_from(if breaks { at_break } else { at_continue });
                    keep |= loop_kept;
                }
            }
            Kind::Return => {
                live.clone_from(place.at_return);
                if !result_used && step.terms.iter().any(|value| !value.has_effects()) {
                    return self.mark(step);
                }
                keep = true;
            }
            Kind::Fail(_) => keep |= !place.reporting,
            Kind::Refuse(_) => keep = true,
        }
        if keep {
            self.use_operands(step, touched, live, place);
        }
        keep && self.mark(step)
    }

    fn mark(&mut self, step: &Step) -> bool {
        self.changed |= self.slice.kept.insert(id(step));
        true
    }

    fn repeat(&mut self, step: &Step, live: &mut Set, place: Place, mut keep: bool) -> bool {
        let mut head = self.heads.remove(&id(step)).unwrap_or_default();
        head |= &*live;
        let counter = step.counted().map(|(counter, ..)| counter);
        let (mut counters, mut inside) = (place.counters.clone(), head.clone());
        counters.extend(counter);
        let within = Place {
            in_loop: Some((&*live, &head, keep)),
            counters: &counters,
            ..place
        };
        keep |= self.block(&step.blocks[0], &mut inside, within);
        if let Some(counter) = counter {
            keep |= live.contains(counter);
            let reads =
                |callee: &usize| self.slice.functions[*callee].live_before.contains(counter);
            let shows = |inner: &Step| {
                self.slice.keeps(inner) && self.touched[&id(inner)].calls.iter().any(reads)
            };
            if live.contains(counter) || walk_steps(&step.blocks[0]).any(shows) {
                self.changed |= self.slice.escaping.insert(id(step));
                self.changed |= absorb(&mut self.slice.mentioned, &Set::from_iter([counter]));
            }
            discard(&mut inside, counter);
        } else if keep {
            self.use_operands(step, &self.touched[&id(step)], &mut inside, place);
        }
        self.changed |= absorb(&mut head, &inside);
        *live |= &head;
        counter.inspect(|counter| discard(live, *counter));
        self.heads.insert(id(step), head);
        keep
    }

    fn use_operands(&mut self, step: &Step, touched: &Touched, live: &mut Set, place: Place) {
        let mut named = touched.reads.clone();
        if step.kind != Kind::For {
            named |= &touched.writes;
        }
        named.difference_with(place.counters);
        self.changed |= absorb(&mut self.slice.mentioned, &named);
        let is_bare_call = step.function().is_some();
        // The order of calls within one step is not known, so each may feed any other part of it.
        if !is_bare_call || touched.calls.len() > 1 {
            *live |= &touched.reads;
            for callee in &touched.calls {
                *live |= &self.slice.functions[*callee].live_before;
            }
        }
        for (at, callee) in touched.calls.iter().enumerate() {
            let writes = &self.access.function_writes[*callee];
            let mut wanted = &*live & writes;
            let shared = |variable: &Id| self.program.variables[*variable].of.rank > 0;
            wanted.extend(touched.reads.intersection(writes).filter(shared));
            let found = &mut self.slice.functions[*callee];
            let result_used = !is_bare_call || at > 0;
            self.changed |= absorb(&mut found.live_after, &wanted);
            self.changed |= !found.called || result_used && !found.result_used;
            found.called = true;
            found.result_used |= result_used;
            if is_bare_call && touched.calls.len() == 1 {
                let certain = writes.intersection(&found.live_after).filter(|variable| {
                    self.program.variables[*variable].role != Role::Local
                        && self.access.is_alone(*variable)
                });
                live.difference_with(&certain.collect());
                *live |= &found.live_before;
            }
        }
        *live |= &touched.reads;
    }
}
