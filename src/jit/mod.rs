//! Machine code for programs. This is the only `unsafe` in Redd.
//!
//! `access` chooses how a group's code finds its slots, `emit` and `operations` write the code,
//! and `compiler` owns it. A [`Machine`] calls it, step by step, on a validated program.
//! Where there can be no machine code, `interpreter` stands in for it.

mod access;
mod batch;
mod block;
mod compiler;
mod emit;
mod interpreter;
mod operations;
mod pages;

use std::ops::Range;
use std::sync::{Arc, OnceLock};

use rustc_hash::FxHashMap;

pub use compiler::Compiler;
pub use pages::zeros;

use crate::graph::Function;
use crate::program::{Kernel, Partials, Program, Step, Task};
use access::AccessPattern;
use compiler::{Body, Code, Entry, Variant};
use interpreter::Scratch;

/// The tasks whose instances each have partial derivatives.
const EXPANSIONS: [Task; 6] = [
    Task::Partials(1),
    Task::Partials(2),
    Task::Partials(3),
    Task::Curvature,
    Task::CurvatureReverse { guarded: false },
    Task::CurvatureReverse { guarded: true },
];

/// A program with its code. Code for derivatives is compiled when first needed.
pub struct Machine {
    program: Program,
    /// How each group reads its instances.
    patterns: Vec<AccessPattern>,
    /// The instances of the steps that go in runs, and each step's part of that list.
    runs: Vec<u32>,
    parts: Vec<Range<usize>>,
    /// For each group that does not accumulate: its batched function, and that of its slope.
    batched: Vec<Option<[Option<Function>; 2]>>,
    forward: Vec<Arc<Code>>,
    reverse: OnceLock<Vec<Arc<Code>>>,
    /// For each of [`EXPANSIONS`].
    partials: [OnceLock<Vec<Arc<Code>>>; EXPANSIONS.len()],
    /// Owns the memory that the code is in.
    compiler: Arc<Compiler>,
}

/// The arrays that code works on, each as long as its program needs.
pub struct Memory {
    pub values: Box<[f64]>,
    pub adjoints: Box<[f64]>,
    slopes: Box<[f64]>,
    scratch: Scratch,
}

impl Machine {
    pub fn new(program: Program, compiler: &Arc<Compiler>) -> Self {
        if let Err(rule) = program.validate() {
            panic!("the planner broke the rule that {rule}");
        }
        let patterns = access::choose(&program);
        let mut runs = Vec::new();
        let encode = |step: &Step| {
            let start = runs.len();
            patterns[step.group as usize].encode(program.rows(step), &mut runs);
            start..runs.len()
        };
        let parts = program.steps.iter().map(encode).collect();
        let batched = |kernel: &Arc<Kernel>| {
            (!kernel.accumulates).then(|| [kernel.batched(), kernel.batched_slope()])
        };
        let batched = program.kernels.iter().map(batched).collect();
        let (reverse, partials) = Default::default();
        let mut machine = Self {
            program,
            patterns,
            runs,
            parts,
            batched,
            forward: Vec::new(),
            reverse,
            partials,
            compiler: Arc::clone(compiler),
        };
        machine.forward = machine.compile(Task::Forward);
        machine
    }

    pub fn program(&self) -> &Program {
        &self.program
    }

    pub fn memory(&self) -> Memory {
        Memory {
            values: zeros(self.program.slots()).into(),
            adjoints: zeros(self.program.varying).into(),
            // Few slots have a slope, and the pages of the rest are never touched.
            slopes: vec![0.0; self.program.varying].into(),
            scratch: Scratch::default(),
        }
    }

    /// The code of each group.
    fn compile(&self, task: Task) -> Vec<Arc<Code>> {
        let mut reduced = FxHashMap::default();
        let idle = Arc::new(Kernel::idle());
        let is_inner = matches!(task, Task::Curvature | Task::CurvatureReverse { .. });
        let mut is_run = vec![false; self.program.kernels.len()];
        let steps = &self.program.steps[if is_inner {
            self.program.outer_steps
        } else {
            0
        }..];
        steps
            .iter()
            .for_each(|step| is_run[step.group as usize] = step.count > 0);
        let variant = |((kernel, pattern), is_run): ((&Arc<Kernel>, &AccessPattern), bool)| {
            let kernel = if is_run { kernel } else { &idle };
            let entry = reduced.entry(Arc::as_ptr(kernel));
            Variant {
                kernel: Arc::clone(entry.or_insert_with(|| Arc::new(kernel.for_task(task)))),
                task,
                pattern: match task {
                    _ if !is_run => AccessPattern::Rows,
                    Task::Forward | Task::Reverse => pattern.clone(),
                    _ => AccessPattern::Rows,
                },
            }
        };
        let groups = self.program.kernels.iter().zip(&self.patterns);
        self.compiler
            .compile(groups.zip(is_run).map(variant).collect())
    }

    /// The bytes of machine code that this program has needed so far.
    pub fn code_bytes(&self) -> usize {
        let derivatives = self.partials.iter().chain([&self.reverse]);
        let derivatives = derivatives.filter_map(OnceLock::get);
        let all = derivatives.chain([&self.forward]).flatten();
        let bytes: FxHashMap<_, _> = all.map(|code| (Arc::as_ptr(code), code.bytes)).collect();
        bytes.values().sum()
    }

    fn verify(&self, memory: &Memory) {
        let (slots, varying) = (self.program.slots(), self.program.varying);
        let lengths = [&memory.values, &memory.adjoints, &memory.slopes].map(|array| array.len());
        assert_eq!(lengths, [slots, varying, varying]);
    }

    /// Runs the forward or reverse code of a step.
    #[inline]
    fn run(&self, code: &Code, step: &Step, part: &Range<usize>, memory: &mut Memory) {
        let entry = match &code.body {
            Body::Native(entry) => entry,
            Body::Interpreted(routine) => {
                return routine.run(self.program.table(step), memory, &[]);
            }
        };
        let table = if part.is_empty() {
            self.program.table(step)
        } else {
            &self.runs[part.clone()]
        };
        let Range { start, end } = table.as_ptr_range();
        // SAFETY: the code was compiled for this group's kernel and pattern, and `self.compiler`
        // keeps it alive. It touches only the slots that the table lists; `Program::validate`
        // showed those to lie in arrays of the lengths that `verify` has checked.
        unsafe {
            entry(
                memory.values.as_mut_ptr(),
                memory.adjoints.as_mut_ptr(),
                memory.slopes.as_mut_ptr(),
                start,
                end,
            )
        }
    }

    /// Computes every slot from the inputs and the data. With `inner`, the outer ones are already right.
    pub fn forward(&self, memory: &mut Memory, inner: bool) {
        self.verify(memory);
        let program = &self.program;
        let (first_step, first_sum, mut next) = match inner {
            true => (
                program.outer_steps,
                program.outer[0].end,
                program.outer[2].end,
            ),
            false => (0, program.sums.start, program.first_result),
        };
        memory.values[first_sum..program.sums.end].fill(0.0);
        for (step, part) in program.steps.iter().zip(&self.parts).skip(first_step) {
            if let Some(block) = &step.block {
                block::forward(block, &mut memory.values);
                continue;
            }
            self.run(&self.forward[step.group as usize], step, part, memory);
            let Some([function, slope]) = self.batched[step.group as usize] else {
                continue;
            };
            let results = next..next + step.count as usize;
            next = results.end;
            if let Some(slope) = slope {
                memory.slopes[results.clone()].copy_from_slice(&memory.values[results.clone()]);
                batch::apply(slope, &mut memory.slopes[results.clone()]);
            }
            if let Some(function) = function {
                batch::apply(function, &mut memory.values[results]);
            }
        }
    }

    /// Carries the adjoints back through these steps, or through all. For all, the caller need only have
    /// zeroed those in [`Program::first_cleared`] before setting the outputs'.
    pub fn reverse(&self, memory: &mut Memory, steps: Option<Range<usize>>) {
        self.verify(memory);
        let codes = self.reverse.get_or_init(|| self.compile(Task::Reverse));
        let (clears, steps) = (
            steps.is_none(),
            steps.unwrap_or(0..self.program.steps.len()),
        );
        for (step, part) in self.program.steps[steps.clone()]
            .iter()
            .zip(&self.parts[steps])
            .rev()
        {
            for slots in self.program.cleared_before(step).iter().filter(|_| clears) {
                memory.adjoints[slots.clone()].fill(0.0);
            }
            match &step.block {
                Some(block) => block::reverse(block, memory),
                None => self.run(&codes[step.group as usize], step, part, memory),
            }
        }
    }

    fn partials_code(&self, task: Task) -> &[Arc<Code>] {
        let at = EXPANSIONS.iter().position(|each| *each == task);
        self.partials[at.expect("the task has partial derivatives")]
            .get_or_init(|| self.compile(task))
    }

    /// What [`Machine::expand`] writes for each instance of a step.
    pub fn partials(&self, task: Task, step: &Step) -> &Partials {
        &self.partials_code(task)[step.group as usize].partials
    }

    /// Every instance's partial derivatives, in the order of the steps.
    pub fn expand(&self, task: Task, memory: &mut Memory, partials: &mut Vec<f64>) {
        self.verify(memory);
        let (codes, steps) = (self.partials_code(task), &self.program.steps);
        let length = |step: &Step| step.count as usize * codes[step.group as usize].partials.count;
        partials.resize(steps.iter().map(length).sum(), 0.0);
        let mut rest = &mut partials[..];
        for step in steps.iter().filter(|step| length(step) > 0) {
            let own = rest.split_off_mut(..length(step)).unwrap_or_default();
            match &codes[step.group as usize].body {
                Body::Native(entry) => {
                    self.run_with_partials(*entry, &codes[step.group as usize], step, memory, own)
                }
                Body::Interpreted(routine) => {
                    routine.evaluate(self.program.table(step), memory, &[], own)
                }
            }
        }
    }

    /// Carries back through the inner steps both the slots' adjoints and those of [`Task::Curvature`].
    pub fn reverse_curvature(&self, memory: &mut Memory, mut adjoints: &mut [f64], guarded: bool) {
        self.verify(memory);
        let codes = self.partials_code(Task::CurvatureReverse { guarded });
        for step in self.program.steps[self.program.outer_steps..]
            .iter()
            .rev()
            .filter(|step| step.count > 0)
        {
            let code = &codes[step.group as usize];
            let start = adjoints.len() - step.count as usize * code.partials.count;
            let own = adjoints.split_off_mut(start..).unwrap_or_default();
            match &code.body {
                Body::Native(entry) => self.run_with_partials(*entry, code, step, memory, own),
                Body::Interpreted(routine) => routine.run(self.program.table(step), memory, own),
            }
        }
    }

    fn run_with_partials(
        &self,
        entry: Entry,
        code: &Code,
        step: &Step,
        memory: &mut Memory,
        partials: &mut [f64],
    ) {
        assert!(step.count > 0 && partials.len() == step.count as usize * code.partials.count);
        let Range { start, end } = self.program.table(step).as_ptr_range();
        // SAFETY: as in `run`. In place of slopes, the code has `partials.count` numbers for each instance.
        unsafe {
            entry(
                memory.values.as_mut_ptr(),
                memory.adjoints.as_mut_ptr(),
                partials.as_mut_ptr(),
                start,
                end,
            )
        }
    }
}
