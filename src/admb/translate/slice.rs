//! Finds the steps that can affect chosen variables, by working backwards from them.
//!
//! Every set here only grows, and the whole program is passed over until none does.

use rustc_hash::{FxHashMap, FxHashSet};

use super::access::{Access, Set, Touched};
use super::code::{FunctionId, Program, Role, Step, StepKind, VariableId, walk_steps};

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
    /// `sd_phase` guards reporting code, whose calls of `exit` are not the fit's concern.
    pub fn new(program: &Program, access: &Access, wanted: &Set, sd_phase: VariableId) -> Self {
        let mut touched = FxHashMap::default();
        for body in program.bodies() {
            walk_steps(body, &mut |step| {
                _ = touched.insert(id(step), access.touched(step))
            });
        }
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
            sd_phase,
            changed: true,
        };
        slicer.find_stops();
        while std::mem::take(&mut slicer.changed) {
            slicer.slice.inputs = slicer.body(&program.main, None, wanted);
            for (at, function) in program.functions.iter().enumerate() {
                if slicer.slice.functions[at].called {
                    let after = slicer.slice.functions[at].live_after.clone();
                    let mut before = slicer.body(&function.body, Some(at), &after);
                    function
                        .arguments
                        .iter()
                        .for_each(|argument| before.remove(*argument));
                    slicer.changed |= slicer.slice.functions[at].live_before.add(&before);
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

    pub fn kept_steps<'a>(&self, program: &'a Program) -> Vec<&'a Step> {
        let mut steps = Vec::new();
        for body in program.bodies() {
            walk_steps(body, &mut |step| {
                steps.extend(self.keeps(step).then_some(step))
            });
        }
        steps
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
    sd_phase: VariableId,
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
            let callees = touched
                .calls
                .iter()
                .map(|callee| &self.slice.functions[*callee]);
            let own = (
                matches!(step.kind, StepKind::Exit),
                matches!(step.kind, StepKind::Refuse(_)),
            );
            let inner = step.blocks().map(|block| self.stops(block));
            for (exit, refusal) in callees
                .map(|callee| (callee.exits, callee.refuses))
                .chain(inner)
                .chain([own])
            {
                exits |= exit && !touched.reads.contains(self.sd_phase);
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
                || self.access.function_writes[*callee].meets(live)
        });
        let result_used = place
            .function
            .is_some_and(|function| self.slice.functions[function].result_used);
        match &step.kind {
            StepKind::Declare(variable, _) | StepKind::Alias(variable, _) => {
                keep |= self.slice.mentioned.contains(*variable) || touched.writes.meets(live);
                live.remove(*variable);
            }
            StepKind::Assign(target, operator, _) => {
                keep |= touched.writes.meets(live);
                let number = |variable: &VariableId| self.program.variables[*variable].of.rank == 0;
                if let ("=", Some(variable)) = (*operator, target.as_variable().filter(number)) {
                    live.remove(variable);
                }
            }
            StepKind::Repoint(..) | StepKind::Evaluate(_) => keep |= touched.writes.meets(live),
            StepKind::If(_, then, otherwise) => {
                let reporting = place.reporting || touched.reads.contains(self.sd_phase);
                let mut other = live.clone();
                keep |= touched.writes.meets(live);
                keep |= self.block(then, live, Place { reporting, ..place });
                keep |= self.block(otherwise, &mut other, Place { reporting, ..place });
                live.add(&other);
            }
            StepKind::For(.., body) | StepKind::While(_, body) => {
                keep = self.repeat(step, body, live, place, keep)
            }
            StepKind::Break | StepKind::Continue => {
                if let Some((at_break, at_continue, loop_kept)) = place.in_loop {
                    live.clone_from(if matches!(step.kind, StepKind::Break) {
                        at_break
                    } else {
                        at_continue
                    });
                    keep |= loop_kept;
                }
            }
            StepKind::Return(value) => {
                live.clone_from(place.at_return);
                if value
                    .as_ref()
                    .is_some_and(|value| !result_used && !value.has_effects())
                {
                    return self.mark(step);
                }
                keep = true;
            }
            StepKind::Exit => keep |= !place.reporting,
            StepKind::Refuse(_) => keep = true,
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

    fn repeat(
        &mut self,
        step: &Step,
        body: &[Step],
        live: &mut Set,
        place: Place,
        mut keep: bool,
    ) -> bool {
        let mut head = self.heads.remove(&id(step)).unwrap_or_default();
        head.add(live);
        let mut counters = place.counters.clone();
        let counter = match step.kind {
            StepKind::For(counter, ..) => Some(counter),
            _ => None,
        };
        counter
            .into_iter()
            .for_each(|counter| counters.insert(counter));
        let mut inside = head.clone();
        let in_loop = Some((&*live, &head, keep));
        keep |= self.block(
            body,
            &mut inside,
            Place {
                in_loop,
                counters: &counters,
                ..place
            },
        );
        if let Some(counter) = counter {
            let mut seen = live.contains(counter);
            keep |= seen;
            walk_steps(body, &mut |inner| {
                let callees = self.touched[&id(inner)]
                    .calls
                    .iter()
                    .filter(|_| self.slice.keeps(inner));
                seen |= callees
                    .into_iter()
                    .any(|callee| self.slice.functions[*callee].live_before.contains(counter));
            });
            if seen {
                self.changed |= self.slice.escaping.insert(id(step));
                self.changed |= self.slice.mentioned.add(&Set::of([counter]));
            }
            inside.remove(counter);
        } else if keep {
            self.use_operands(step, &self.touched[&id(step)], &mut inside, place);
        }
        self.changed |= head.add(&inside);
        live.add(&head);
        counter.into_iter().for_each(|counter| live.remove(counter));
        self.heads.insert(id(step), head);
        keep
    }

    fn use_operands(&mut self, step: &Step, touched: &Touched, live: &mut Set, place: Place) {
        let mut named = touched.reads.clone();
        if !matches!(step.kind, StepKind::For(..)) {
            named.add(&touched.writes);
        }
        named.subtract(place.counters);
        self.changed |= self.slice.mentioned.add(&named);
        let is_bare_call = matches!(&step.kind, StepKind::Evaluate(code) if matches!(code.head, super::code::Head::Call(_)));
        // The order of calls within one step is not known, so each may feed any other part of it.
        if !is_bare_call || touched.calls.len() > 1 {
            live.add(&touched.reads);
            touched
                .calls
                .iter()
                .for_each(|callee| _ = live.add(&self.slice.functions[*callee].live_before));
        }
        for (at, callee) in touched.calls.iter().enumerate() {
            let writes = &self.access.function_writes[*callee];
            let mut wanted = live.common(writes);
            let shared = |variable: &VariableId| self.program.variables[*variable].of.rank > 0;
            touched
                .reads
                .common(writes)
                .members()
                .filter(shared)
                .for_each(|array| wanted.insert(array));
            let found = &mut self.slice.functions[*callee];
            let result_used = !is_bare_call || at > 0;
            self.changed |=
                found.live_after.add(&wanted) || !found.called || result_used && !found.result_used;
            found.called = true;
            found.result_used |= result_used;
            if is_bare_call && touched.calls.len() == 1 {
                let certain = writes.members().filter(|variable| {
                    self.program.variables[*variable].role != Role::Local
                        && self.access.is_alone(*variable)
                });
                live.subtract(&Set::of(certain).common(&found.live_after));
                live.add(&found.live_before);
            }
        }
        live.add(&touched.reads);
    }
}
