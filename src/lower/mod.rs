//! Lowering: runs a checked spec on its data, with the parameters left symbolic, leaving one graph.
//!
//! Conditions on data are decided here, every subscript is checked, and missing observations are
//! dropped. Declarations and cells are lowered on demand, so their order does not matter.

mod arithmetic;
mod binder;
mod builtin;
mod cell;
mod component;
mod coordinate;
mod dimension;
mod expression;
mod guard;
mod layout;
mod limits;
mod lint;
mod objective;
mod options;
mod procedure;
mod reduction;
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
use guard::Guards;
use unknown::ImpliedBounds;
use value::{DimensionId, Value};

/// Where a spec's files are.
pub struct Surroundings<'a> {
    pub files: &'a Files,
    /// The folder of the file that holds each declaration.
    pub folders: &'a [Arc<Path>],
}

pub fn lower(
    checked: &Checked,
    surroundings: &Surroundings,
    options: &Options,
) -> Result<Model, Diagnostics> {
    let mut lowerer = Lowerer::new(checked, surroundings, options, ImpliedBounds::default());
    lowerer.run();
    // A prior can narrow the bounds of an unknown, which was lowered before it.
    if !lowerer.narrowed.is_empty() {
        let implied = std::mem::take(&mut lowerer.narrowed);
        lowerer = Lowerer::new(checked, surroundings, options, implied);
        lowerer.run();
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
    surroundings: &'a Surroundings<'a>,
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
    /// How many times the enclosing binders repeat what is being lowered.
    repeats: f64,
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
    reads_phase: bool,
    warnings: Vec<Diagnostic>,
}

impl<'a> Lowerer<'a> {
    fn new(
        checked: &'a Checked,
        surroundings: &'a Surroundings,
        options: &'a Options,
        implied: ImpliedBounds,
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
            surroundings,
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
                repeats: 1.0,
            },
            guards: Guards::default(),
            budget: limits::Budget::default(),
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
        for (_, declaration) in order {
            let lowered = self
                .prepare(declaration)
                .and_then(|()| self.complete(declaration));
            self.record(lowered, declaration);
            if self.budget.exhausted {
                return;
            }
        }
        self.verify_options();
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
        let lowered = self.apart(0, 1.0, |this| this.declaration(declaration));
        self.preparing.pop();
        self.progress[declaration] = Progress::Ready;
        self.record(lowered, declaration);
        self.prepare(declaration)
    }

    /// Lowers something in a frame of its own, outside any branch or procedure that asked for it.
    fn apart<T>(
        &mut self,
        nested_cells: usize,
        repeats: f64,
        lower: impl FnOnce(&mut Self) -> Lowered<T>,
    ) -> Lowered<T> {
        let frame = self.locals.len();
        let outer = std::mem::replace(
            &mut self.context,
            Context {
                frame,
                nested_cells,
                running: None,
                repeats,
            },
        );
        let guards = self.guards.set_aside();
        let lowered = lower(self);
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
        for cell in 0..self.globals[symbol].values.len() {
            self.cell(symbol, cell)?;
        }
        if reported {
            let report = self.quantity(symbol, true)?;
            if self
                .parts
                .reports
                .iter()
                .all(|other| other.name != report.name)
            {
                self.parts.reports.push(report);
            }
        }
        Ok(())
    }

    fn path_of(&self, declaration: usize, file: &str) -> PathBuf {
        match self.options.files.iter().find(|each| each.0 == file) {
            Some((_, replacement)) => replacement.to_path_buf(),
            None => self.surroundings.folders[declaration].join(file),
        }
    }

    fn finish(mut self) -> Result<Model, Diagnostics> {
        let mut warnings = self.checked.warnings.clone();
        if !self.errors.is_empty() {
            let place = |error: &Diagnostic| {
                error
                    .labels
                    .first()
                    .map(|(span, _)| (span.source.name.clone(), span.start))
            };
            self.errors.extend(warnings);
            self.errors.sort_by_cached_key(place);
            // A fault in a file would otherwise be told for every statement that names the file.
            let mut told = FxHashSet::default();
            let in_file = |error: &Diagnostic| {
                error
                    .labels
                    .first()
                    .is_some_and(|(span, _)| span.text().starts_with('"'))
            };
            self.errors.retain(|error| {
                told.insert((
                    error.message.clone(),
                    place(error).filter(|_| !in_file(error)),
                ))
            });
            return Err(Diagnostics(self.errors));
        }
        let mut equations = Vec::new();
        for (id, symbol) in self.checked.symbols.iter().enumerate() {
            match symbol.kind {
                SymbolKind::Equation | SymbolKind::Variable => {
                    equations.extend(self.quantity(id, false).ok())
                }
                SymbolKind::Data => self.list_data(id),
                _ => {}
            }
        }
        let (objective, target) = self.objective();
        self.lint_observed_twice();
        self.lint_jumps(objective);
        let Self {
            builder,
            parts,
            dimensions,
            ..
        } = self;
        let mut graph = builder.into_graph();
        graph.finish();
        warnings.extend(parts.warnings);
        let named = dimensions.into_iter().filter(|each| each.declared);
        Ok(Model {
            graph,
            origins: Arc::clone(&self.checked.spans),
            dimensions: named.map(|each| each.axis).collect(),
            coordinates: parts.coordinates,
            unknowns: parts.unknowns,
            reports: parts.reports,
            equations,
            data: parts.data,
            readings: parts.readings,
            terms: parts.terms,
            constraints: parts.constraints,
            objective,
            target,
            reads_phase: parts.reads_phase,
            warnings,
        })
    }
}
