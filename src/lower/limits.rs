//! Limits far above any real model, so that a runaway spec is refused and does not hang.

use super::{Lowered, Lowerer};
use crate::diagnostic::{Diagnostic, Span};

/// Cells in one array, and members of one dimension.
pub const MOST_CELLS: usize = 20_000_000;
/// The product of the sizes of nested binders.
const MOST_REPEATS: f64 = 1e9;
/// Operations in the model.
const MOST_NODES: usize = 50_000_000;
/// Steps of procedures and calls of functions, in the whole spec.
const MOST_STEPS: usize = 40_000_000;
/// Cells of every array made along the way.
const MOST_CELLS_MADE: usize = 400_000_000;
/// Calls of a function that is already being called.
const MOST_RECURSIVE_CALLS: usize = 2_000_000;
/// Turns of one `while`.
pub const MOST_TURNS: usize = 1_000_000;
/// Expressions, calls and declarations in progress at once.
const DEEPEST: usize = 10_000;

#[derive(Default)]
pub struct Budget {
    pub depth: usize,
    pub cells: usize,
    steps: usize,
    recursive_calls: usize,
    /// The functions being called, outermost first.
    pub calls: Vec<usize>,
    /// Nothing more is lowered once a limit on the whole spec is passed.
    pub exhausted: bool,
}

pub fn too_large(span: &Span, message: String, fix: &str) -> Diagnostic {
    Diagnostic::error("too_large", message)
        .at(span, "")
        .help(fix)
}

pub fn verify_cells(cells: f64, span: &Span) -> Lowered<()> {
    if cells <= MOST_CELLS as f64 {
        return Ok(());
    }
    let message = format!("this has {cells} cells, and the limit is {MOST_CELLS}");
    let fix = "check the dimensions; for sparse records use `dim record from rows of \"file\"`";
    Err(too_large(span, message, fix).into())
}

impl Lowerer<'_> {
    pub(super) fn verify_depth(&self, span: &Span) -> Lowered<()> {
        if self.budget.depth <= DEEPEST {
            return Ok(());
        }
        let message = format!("calls and definitions nest more than {DEEPEST} operations deep");
        let fix = "a function that calls itself needs an `if` on data to stop it; write a long recurrence as a `let` array";
        Err(too_large(span, message, fix).into())
    }

    /// Notes that what follows is lowered `count` times over.
    pub(super) fn repeat(&mut self, count: usize, span: &Span) -> Lowered<()> {
        self.context.repeats *= count as f64;
        if self.context.repeats <= MOST_REPEATS {
            return self.verify_size(span);
        }
        let message = format!(
            "this is repeated {:e} times, and the limit is {MOST_REPEATS:e}",
            self.context.repeats
        );
        Err(too_large(
            span,
            message,
            "check the ranges, or name an inner sum with `let` so that it is computed once",
        )
        .into())
    }

    #[inline]
    pub(super) fn verify_size(&mut self, span: &Span) -> Lowered<()> {
        let (limit, what) = if self.graph().len() > MOST_NODES {
            (MOST_NODES, "operations")
        } else if self.budget.steps > MOST_STEPS {
            (MOST_STEPS, "steps and calls")
        } else if self.budget.cells > MOST_CELLS_MADE {
            (MOST_CELLS_MADE, "cells in slices")
        } else if self.budget.recursive_calls > MOST_RECURSIVE_CALLS {
            (MOST_RECURSIVE_CALLS, "recursive calls")
        } else {
            return Ok(());
        };
        self.budget.exhausted = true;
        let message = format!("the model passes the limit of {limit} {what} here");
        Err(too_large(
            span,
            message,
            "check the ranges and the loops; a `let` array computes each cell only once",
        )
        .into())
    }

    #[inline]
    pub(super) fn count_step(&mut self, span: &Span) -> Lowered<()> {
        self.budget.steps += 1;
        self.verify_size(span)
    }

    pub(super) fn enter_function(&mut self, declaration: usize, span: &Span) -> Lowered<()> {
        self.budget.recursive_calls += usize::from(self.budget.calls.contains(&declaration));
        self.count_step(span)?;
        self.verify_depth(span)?;
        self.budget.calls.push(declaration);
        Ok(())
    }
}
