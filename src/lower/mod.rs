//! Lowering: runs a checked spec on its data, with the parameters left symbolic, leaving one graph.
//!
//! Conditions on data are decided here, every subscript is checked, and missing observations are
//! dropped. Declarations and cells are lowered on demand, so their order does not matter.
//!
//! The [`Lowerer`] walks the syntax, in `expression`, `equation`, `procedure`, `data`, `unknown`
//! and `term`. What it evaluates it hands to types that know nothing of it: `value` computes,
//! `schedule` keeps the order, `budget` stops runaway specs, and `assembly` makes the model.

mod assembly;
mod budget;
mod data;
mod equation;
mod expression;
mod lint;
mod options;
mod procedure;
mod schedule;
mod stop;
mod term;
#[cfg(test)]
mod tests;
mod unknown;
mod value;

use std::path::Path;
use std::sync::Arc;

use crate::check::{Binding, Checked, SymbolKind};
use crate::data::Files;
use crate::diagnostic::Diagnostics;
use crate::model::Model;
use crate::syntax::DeclarationKind;
use assembly::{Assembly, arranged};
use budget::{Budget, LIMITS, Limits, verify_declared_cells};
use expression::Groupings;
use procedure::Frames;
use schedule::Schedule;
use stop::{Lowered, Stop};
use unknown::{ImpliedBounds, Unknowns};
use value::Values;

pub use options::{Omission, Options};

/// Where a spec's files are.
pub struct Inputs<'a> {
    pub files: &'a Files,
    /// The folder of the file that holds each declaration.
    pub folders: &'a [Arc<Path>],
}

pub fn lower(checked: &Checked, inputs: &Inputs, options: &Options) -> Result<Model, Diagnostics> {
    lower_within(LIMITS, checked, inputs, options)
}

fn lower_within(
    limits: Limits,
    checked: &Checked,
    inputs: &Inputs,
    options: &Options,
) -> Result<Model, Diagnostics> {
    let run = |implied: ImpliedBounds| {
        let mut lowerer = Lowerer {
            checked,
            inputs,
            options,
            schedule: Schedule::new(checked),
            values: Values::new(checked, Budget::new(limits, checked.spans.len())),
            frames: Frames::new(checked.declarations.len()),
            groupings: Groupings::default(),
            unknowns: Unknowns::new(options, implied),
            assembly: Assembly::default(),
        };
        lowerer.run();
        lowerer
    };
    let mut lowerer = run(ImpliedBounds::default());
    // A prior can narrow the bounds of an unknown, which was lowered before it.
    if !lowerer.unknowns.narrowed.is_empty() && !lowerer.values.budget.exhausted {
        let implied = std::mem::take(&mut lowerer.unknowns.narrowed);
        drop(lowerer);
        lowerer = run(implied);
    }
    lowerer.finish()
}

struct Lowerer<'a> {
    checked: &'a Checked,
    inputs: &'a Inputs<'a>,
    options: &'a Options,
    schedule: Schedule<'a>,
    values: Values<'a>,
    frames: Frames,
    groupings: Groupings,
    unknowns: Unknowns<'a>,
    assembly: Assembly,
}

impl Lowerer<'_> {
    fn run(&mut self) {
        let [sizes, rest] = self.schedule.order();
        if !self.lower_all(&sizes) {
            return;
        }
        let checked = self.checked;
        if let Err(error) = verify_declared_cells(checked, |binders| self.plain_count(binders)) {
            return self.schedule.errors.push(error);
        }
        if self.lower_all(&rest) {
            let made = (&self.unknowns.declared[..], &self.assembly.terms[..]);
            let made = (!self.schedule.any_failed()).then_some(made);
            let unmatched = self.options.unmatched(checked, made);
            self.schedule.errors.extend(unmatched);
        }
    }

    /// False if a limit on work was passed.
    fn lower_all(&mut self, declarations: &[usize]) -> bool {
        declarations.iter().all(|&at| {
            let lowered = self.prepare(at).and_then(|()| self.complete(at));
            self.schedule.record(lowered, at);
            !self.values.budget.exhausted
        })
    }

    /// Lowers a declaration far enough for others to use it. An equation's cells wait until needed.
    #[inline]
    fn prepare(&mut self, declaration: usize) -> Lowered<()> {
        match self.schedule.is_ready(declaration) {
            true => Ok(()),
            false => self.start(declaration),
        }
    }

    fn start(&mut self, declaration: usize) -> Lowered<()> {
        self.schedule.begin(declaration)?;
        let lowered = self.in_own_frame(0, |this| this.declaration(declaration));
        self.schedule.end(lowered, declaration)
    }

    /// Lowers something in a frame of its own, outside any branch or procedure that asked for it.
    fn in_own_frame<T>(
        &mut self,
        nested_cells: usize,
        lower: impl FnOnce(&mut Self) -> Lowered<T>,
    ) -> Lowered<T> {
        let outer = self.frames.enter(nested_cells);
        let running = self.values.globals.running.take();
        let lowered = lower(self);
        self.values.globals.running = running;
        self.frames.leave(outer);
        lowered
    }

    fn declaration(&mut self, at: usize) -> Lowered<()> {
        let declaration = &self.checked.declarations[at];
        let symbol = self.checked.defined[at].start;
        self.values.budget.verify_depth(&declaration.span)?;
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
                Binding::Global(symbol) => (symbol, true),
                _ => return Err(Stop::Reported),
            },
            _ => return Ok(()),
        };
        self.prepare(self.checked.symbols[symbol].declaration)?;
        let span = &self.checked.symbols[symbol].name.span;
        if matches!(self.checked.symbols[symbol].kind, SymbolKind::Equation) {
            for cell in 0..self.values.globals[symbol].layout.count {
                self.values.count_member(span)?;
                self.cell(symbol, cell)?;
            }
        }
        if reported && self.assembly.reported.insert(symbol) {
            let report = self.quantity(symbol, true)?;
            self.assembly.reports.push(report);
        }
        Ok(())
    }

    fn finish(mut self) -> Result<Model, Diagnostics> {
        let checked = self.checked;
        if !self.schedule.errors.is_empty() {
            return Err(arranged(self.schedule.errors, checked.warnings.clone()));
        }
        for (id, symbol) in checked.symbols.iter().enumerate() {
            match symbol.kind {
                SymbolKind::Equation | SymbolKind::Variable => {
                    let quantity = self.quantity(id, false);
                    self.assembly.equations.extend(quantity.ok());
                }
                SymbolKind::Data => self.list_data(id),
                _ => {}
            }
        }
        let (values, unknowns) = (self.values, self.unknowns);
        Ok(self.assembly.into_model(checked, values, unknowns))
    }
}
