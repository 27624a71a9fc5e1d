//! Machine code for programs. This is the only `unsafe` in Redd.
//!
//! `access` chooses how a group's code finds its slots, `emit` and `operations` write the code,
//! and `compiler` owns it. A [`Machine`] calls it, step by step, on a validated program.
//! Where there can be no machine code, `interpreter` stands in for it.

mod access;
mod batch;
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
use compiler::{Body, Code, Variant};
use interpreter::Scratch;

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
    partials: [OnceLock<Vec<Arc<Code>>>; 3],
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
        let variant = |(kernel, pattern): (&Arc<Kernel>, &AccessPattern)| {
            let entry = reduced.entry(Arc::as_ptr(kernel));
            Variant {
                kernel: Arc::clone(entry.or_insert_with(|| Arc::new(kernel.for_task(task)))),
                task,
                pattern: match task {
                    Task::Partials(_) => AccessPattern::Rows,
                    _ => pattern.clone(),
                },
            }
        };
        let groups = self.program.kernels.iter().zip(&self.patterns);
        self.compiler.compile(groups.map(variant).collect())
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
            Body::Interpreted(routine) => return routine.run(self.program.table(step), memory),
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
                memory.slopes.as_ptr(),
                start,
                end,
            )
        }
    }

    /// Computes every slot from the inputs and the data.
    pub fn forward(&self, memory: &mut Memory) {
        self.verify(memory);
        memory.values[self.program.sums.clone()].fill(0.0);
        let mut next = self.program.sums.end;
        for (step, part) in self.program.steps.iter().zip(&self.parts) {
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

    /// Carries the adjoints of the outputs back to every slot. The caller has zeroed those in
    /// [`Program::first_cleared`], and then set the outputs'.
    pub fn reverse(&self, memory: &mut Memory) {
        self.verify(memory);
        let codes = self.reverse.get_or_init(|| self.compile(Task::Reverse));
        for (step, part) in self.program.steps.iter().zip(&self.parts).rev() {
            for slots in self.program.cleared_before(step) {
                memory.adjoints[slots.clone()].fill(0.0);
            }
            self.run(&codes[step.group as usize], step, part, memory);
        }
    }

    fn partials_code(&self, order: u8) -> &[Arc<Code>] {
        self.partials[usize::from(order) - 1].get_or_init(|| self.compile(Task::Partials(order)))
    }

    /// What [`Machine::expand`] writes for each instance of a step.
    pub fn partials(&self, order: u8, step: &Step) -> &Partials {
        &self.partials_code(order)[step.group as usize].partials
    }

    /// Every instance's partial derivatives up to `order`, from 1 to 3, in the order of the steps.
    pub fn expand(&self, order: u8, memory: &mut Memory, partials: &mut Vec<f64>) {
        self.verify(memory);
        let (codes, steps) = (self.partials_code(order), &self.program.steps);
        let length = |step: &Step| step.count as usize * codes[step.group as usize].partials.count;
        partials.resize(steps.iter().map(length).sum(), 0.0);
        let mut rest = &mut partials[..];
        for step in steps {
            let own;
            (own, rest) = rest.split_at_mut(length(step));
            let table = self.program.table(step);
            let entry = match &codes[step.group as usize].body {
                Body::Native(entry) => entry,
                Body::Interpreted(routine) => {
                    routine.evaluate(table, memory, own);
                    continue;
                }
            };
            let Range { start, end } = table.as_ptr_range();
            // SAFETY: as in `run`. In place of adjoints the code writes `partials.count` numbers
            // for each instance, which is the length of `own`.
            unsafe {
                entry(
                    memory.values.as_mut_ptr(),
                    own.as_mut_ptr(),
                    memory.slopes.as_ptr(),
                    start,
                    end,
                )
            }
        }
    }
}
