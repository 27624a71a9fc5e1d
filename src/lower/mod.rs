//! Lowering: runs a checked spec on its data, with the parameters left symbolic, leaving one graph.
//!
//! Conditions on data are decided here, every subscript is checked, and missing observations are
//! dropped. Declarations and cells are lowered on demand, so their order does not matter.
//!
//! - Declarations: `dimension`, `source`, `keys` and `table` (data), `unknown` and `coordinate`,
//!   `cell` (equations), `term`, `support` and `objective`. Each array has a `layout`.
//! - Expressions, which give a `value`: `expression`, `arithmetic`, `subscript`, `binder`,
//!   `builtin` and `reduction`. Steps: `procedure`, under a `guard` where a parameter decides.
//! - Runaway specs: `limits`, `foresight` and `endless`. Warnings: `jump`, `repetition` and
//!   `misreading`.

mod arithmetic;
mod binder;
mod builtin;
mod cell;
mod component;
mod coordinate;
mod dimension;
mod endless;
mod expression;
mod finish;
mod foresight;
mod guard;
mod jump;
mod keys;
mod layout;
mod limits;
mod misreading;
mod objective;
mod options;
mod procedure;
mod reduction;
mod repetition;
mod source;
mod sticks;
mod subscript;
mod support;
mod table;
mod term;
#[cfg(test)]
mod tests;
mod unknown;
mod value;

use std::path::{Path, PathBuf};
use std::sync::Arc;

use rustc_hash::{FxHashMap, FxHashSet};

pub use options::{Omission, Options};

use crate::check::{Checked, SymbolId, SymbolKind};
use crate::data::Files;
use crate::diagnostic::{Diagnostic, Diagnostics, Span};
use crate::graph::{Builder, Graph, Node};
use crate::model::{Constraint, Coordinate, DataArray, Model, Quantity, Reading, Term, Unknown};
use crate::syntax::{DeclarationKind, ExprId};
use cell::Global;
use dimension::Dimension;
use foresight::{Foresight, Mode, Pace};
use guard::Guards;
use unknown::ImpliedBounds;
use value::{DimensionId, Value};

/// Where a spec's files are.
pub struct Inputs<'a> {
    pub files: &'a Files,
    /// The folder of the file that holds each declaration.
    pub folders: &'a [Arc<Path>],
}

pub fn lower(checked: &Checked, inputs: &Inputs, options: &Options) -> Result<Model, Diagnostics> {
    let run = |implied: ImpliedBounds, mode: Mode| {
        let mut lowerer = Lowerer::new(checked, inputs, options, implied, mode);
        lowerer.run();
        lowerer
    };
    let mut lowerer = run(ImpliedBounds::default(), Mode::Watching);
    // A skim that passed no limit was a false alarm, and has spoilt the model.
    if lowerer.foresight.is_skimming() && !lowerer.budget.exhausted {
        drop(lowerer);
        lowerer = run(ImpliedBounds::default(), Mode::Off);
    }
    // A prior can narrow the bounds of an unknown, which was lowered before it.
    if !lowerer.narrowed.is_empty() && !lowerer.budget.exhausted {
        let implied = std::mem::take(&mut lowerer.narrowed);
        drop(lowerer);
        lowerer = run(implied, Mode::Off);
    }
    lowerer.finish()
}

/// Why lowering an expression stopped.
enum Stop {
    Error(Diagnostic),
    /// Something that it needs has failed, and that has been reported.
    Reported,
    /// A chain of cells grew too long for the stack; its end is computed first.
    Deferred,
}

impl From<Diagnostic> for Stop {
    fn from(error: Diagnostic) -> Self {
        Stop::Error(error)
    }
}

impl Stop {
    /// Adds a label that says which cell or iteration went wrong.
    fn within(self, span: &Span, label: impl FnOnce() -> String) -> Self {
        const MOST_LABELS: usize = 5;
        match self {
            Stop::Error(error) if error.labels.len() < MOST_LABELS => {
                Stop::Error(error.at(span, label()))
            }
            other => other,
        }
    }
}

type Lowered<T> = Result<T, Stop>;

#[derive(Clone, Copy, PartialEq, Eq)]
enum Progress {
    Waiting,
    Busy,
    Ready,
    Failed,
}

struct Lowerer<'a> {
    checked: &'a Checked,
    inputs: &'a Inputs<'a>,
    options: &'a Options,
    builder: Builder,
    /// Of each declaration.
    progress: Vec<Progress>,
    /// The declarations being prepared, outermost first.
    preparing: Vec<usize>,
    globals: Vec<Global>,
    dimensions: Vec<Dimension>,
    /// The dimensions that lists of labels stand for.
    listed: FxHashMap<(ExprId, Vec<String>), DimensionId>,
    /// The cells being computed, each needed by the one before.
    chain: Vec<(SymbolId, usize)>,
    locals: Vec<Value>,
    context: Context,
    guards: Guards,
    budget: limits::Budget,
    foresight: Foresight,
    gaps: endless::Gaps,
    /// Of each declaration.
    recursions: Vec<endless::Recursion>,
    implied: ImpliedBounds,
    narrowed: ImpliedBounds,
    parts: Parts,
    errors: Vec<Diagnostic>,
}

/// What is set aside while another declaration or cell is lowered.
#[derive(Clone, Copy)]
struct Context {
    /// Where the current frame starts among the locals.
    frame: usize,
    /// The cells of the chain that are on the call stack.
    nested_cells: usize,
    /// The procedure whose variables may be assigned.
    running: Option<usize>,
    /// Within the equation of a `solve`, which is tried at values that it never takes.
    is_trial: bool,
}

/// The model so far.
#[derive(Default)]
struct Parts {
    coordinates: Vec<Coordinate>,
    unknowns: Vec<Unknown>,
    /// The unknown and the cell that each node is, once a prior has needed that.
    unknown_cells: FxHashMap<Node, (usize, usize)>,
    log_jacobians: Vec<Node>,
    reports: Vec<Quantity>,
    data: Vec<DataArray>,
    readings: Vec<Reading>,
    terms: Vec<Term>,
    constraints: Vec<Constraint>,
    /// NaN where a procedure fails for some values of the parameters, and 0 elsewhere.
    failures: Vec<Node>,
    /// The comparisons by `<` and its kin that depend on a parameter.
    inequalities: Vec<Node>,
    reported: FxHashSet<SymbolId>,
    last_phase: Option<u32>,
    reads_phase: bool,
    warnings: Vec<Diagnostic>,
}

impl<'a> Lowerer<'a> {
    fn new(
        checked: &'a Checked,
        inputs: &'a Inputs,
        options: &'a Options,
        implied: ImpliedBounds,
        mode: Mode,
    ) -> Self {
        let progress = |&faulty: &bool| {
            if faulty {
                Progress::Failed
            } else {
                Progress::Waiting
            }
        };
        Self {
            checked,
            inputs,
            options,
            builder: Builder::default(),
            progress: checked.faulty.iter().map(progress).collect(),
            preparing: Vec::new(),
            globals: checked.symbols.iter().map(|_| Global::default()).collect(),
            dimensions: Vec::new(),
            listed: FxHashMap::default(),
            chain: Vec::new(),
            locals: Vec::new(),
            context: Context {
                frame: 0,
                nested_cells: 0,
                running: None,
                is_trial: false,
            },
            guards: Guards::default(),
            budget: limits::Budget::default(),
            foresight: Foresight::new(mode),
            gaps: endless::Gaps::default(),
            recursions: vec![Default::default(); checked.declarations.len()],
            implied,
            narrowed: ImpliedBounds::default(),
            parts: Parts::default(),
            errors: checked.errors.clone(),
        }
    }

    fn graph(&mut self) -> &mut Graph {
        self.builder.graph()
    }

    fn run(&mut self) {
        let declarations = self.checked.declarations.iter().enumerate();
        let stage = |kind: &DeclarationKind| match kind {
            DeclarationKind::Dimension(_) | DeclarationKind::Constant(..) => 0,
            DeclarationKind::DataFile(..) | DeclarationKind::DataInline(..) => 1,
            DeclarationKind::Unknown(_) => 2,
            DeclarationKind::Equation(_)
            | DeclarationKind::Procedure(_)
            | DeclarationKind::Report(_) => 3,
            _ => 4,
        };
        let mut order: Vec<_> = declarations
            .map(|(at, each)| (stage(&each.kind), at))
            .collect();
        order.sort_unstable();
        let (first, rest) = order.split_at(order.partition_point(|each| each.0 == 0));
        if !first.iter().all(|each| self.take_turn(each.1)) {
            return;
        }
        let sizes = match self.declared_cells() {
            Ok(sizes) => sizes,
            Err(error) => return self.errors.push(error),
        };
        let mut pace = Pace::new(&sizes);
        for &(_, declaration) in rest {
            let before = self.work();
            if !self.take_turn(declaration) {
                return;
            }
            let now = self.work();
            if pace.points_past_limit(sizes[declaration], now - before, now) {
                self.foresight.survey();
            }
        }
        self.verify_options();
    }

    /// Lowers all of a declaration. False if nothing more should be.
    fn take_turn(&mut self, declaration: usize) -> bool {
        let lowered = self
            .prepare(declaration)
            .and_then(|()| self.complete(declaration));
        self.record(lowered, declaration);
        // A skim ends with its loop, and a survey with any error, which it may itself have caused.
        let spoilt = self.foresight.is_skimming() && self.progress[declaration] == Progress::Failed;
        !self.budget.exhausted && !spoilt
    }

    /// Notes an error and fails its declaration, so that whatever needs it stops quietly.
    fn record(&mut self, lowered: Lowered<()>, declaration: usize) {
        if let Err(stop) = lowered {
            self.progress[declaration] = Progress::Failed;
            if let Stop::Error(error) = stop {
                self.errors.push(error);
            }
        }
    }

    /// Lowers a declaration far enough for others to use it. An equation's cells wait until needed.
    #[inline]
    fn prepare(&mut self, declaration: usize) -> Lowered<()> {
        match self.progress[declaration] {
            Progress::Ready => Ok(()),
            Progress::Failed => Err(Stop::Reported),
            Progress::Busy => Err(self.declaration_cycle(declaration).into()),
            Progress::Waiting => self.start(declaration),
        }
    }

    fn start(&mut self, declaration: usize) -> Lowered<()> {
        self.progress[declaration] = Progress::Busy;
        self.preparing.push(declaration);
        let lowered = self.apart(0, |this| this.declaration(declaration));
        self.preparing.pop();
        self.progress[declaration] = Progress::Ready;
        self.record(lowered, declaration);
        self.prepare(declaration)
    }

    /// Lowers something in a frame of its own, outside any branch or procedure that asked for it.
    fn apart<T>(
        &mut self,
        nested_cells: usize,
        lower: impl FnOnce(&mut Self) -> Lowered<T>,
    ) -> Lowered<T> {
        let frame = self.locals.len();
        let outer = std::mem::replace(
            &mut self.context,
            Context {
                frame,
                nested_cells,
                running: None,
                is_trial: false,
            },
        );
        let guards = self.guards.set_aside();
        let (own, course, gaps) = (self.own_work(), self.foresight.course, self.gaps);
        let lowered = lower(self);
        (self.budget.aside, self.foresight.course, self.gaps) = (self.work() - own, course, gaps);
        self.guards.take_back(guards);
        self.locals.truncate(frame);
        self.context = outer;
        lowered
    }

    fn declaration(&mut self, at: usize) -> Lowered<()> {
        let declaration = &self.checked.declarations[at];
        let symbol = self.checked.defined[at].start;
        self.verify_depth(&declaration.span)?;
        match &declaration.kind {
            DeclarationKind::Use(_) | DeclarationKind::Function(_) | DeclarationKind::Report(_) => {
                Ok(())
            }
            DeclarationKind::Dimension(dimension) => self.dimension(symbol, dimension),
            DeclarationKind::Constant(name, value) => self.constant(symbol, name, value),
            DeclarationKind::DataFile(table, arrays) => self.data_file(at, table, arrays),
            DeclarationKind::DataInline(array, values) => self.data_inline(symbol, array, values),
            DeclarationKind::Unknown(unknown) => self.unknown(symbol, unknown),
            DeclarationKind::Equation(equation) => self.lay_out_equation(symbol, equation),
            DeclarationKind::Procedure(steps) => self.procedure(at, steps),
            DeclarationKind::Term(term) => self.term(term, &declaration.span),
            DeclarationKind::Penalty(heading, value, weight) => {
                self.penalty(heading, value, weight.as_ref(), &declaration.span)
            }
            DeclarationKind::Constraint(heading, comparison) => {
                self.constraint(heading, comparison, &declaration.span)
            }
        }
    }

    /// Computes every cell of an equation, needed or not, so that all its subscripts are checked.
    fn complete(&mut self, at: usize) -> Lowered<()> {
        let (symbol, reported) = match &self.checked.declarations[at].kind {
            DeclarationKind::Equation(equation) => {
                (self.checked.defined[at].start, equation.reported)
            }
            DeclarationKind::Report(name) => match self.checked.binding(name) {
                crate::check::Binding::Global(symbol) => (symbol, true),
                _ => return Err(Stop::Reported),
            },
            _ => return Ok(()),
        };
        self.prepare(self.checked.symbols[symbol].declaration)?;
        let shape = self.globals[symbol].layout.shape();
        let span = &self.checked.symbols[symbol].name.span;
        if matches!(self.checked.symbols[symbol].kind, SymbolKind::Equation) {
            self.run_cells(&shape, 0, span, &mut |this, cell| {
                this.cell(symbol, cell).map(|_| true)
            })?;
        }
        if self.foresight.is_skimming() {
            self.globals[symbol].fill_skipped();
        } else if reported && self.parts.reported.insert(symbol) {
            let report = self.quantity(symbol, true)?;
            self.parts.reports.push(report);
        }
        Ok(())
    }

    fn path_of(&self, declaration: usize, file: &str) -> PathBuf {
        match self.options.files.iter().find(|each| each.0 == file) {
            Some((_, replacement)) => replacement.to_path_buf(),
            None => self.inputs.folders[declaration].join(file),
        }
    }
}
