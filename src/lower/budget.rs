//! Limits far above any real model, so that a runaway spec is refused and does not hang.

use super::stop::{Lowered, refuse};
use crate::check::Checked;
use crate::diagnostic::{Diagnostic, Span};
use crate::syntax::{Binder, DeclarationKind, Expr, Heading, StepKind};

/// Cells in one array, and members of one dimension.
const MOST_CELLS: usize = 20_000_000;
/// Cells in all the declared arrays.
const MOST_CELLS_IN_ALL: usize = 40_000_000;
/// Cells in all the parameters and random effects, which take far more memory than others.
const MOST_UNKNOWNS: usize = 4_000_000;
/// Expressions, calls and declarations in progress at once.
const DEEPEST: usize = 10_000;

#[derive(Clone, Copy)]
pub enum Work {
    /// Nodes of the graph.
    Operations,
    /// Steps of procedures, turns of their loops, and calls of functions.
    Steps,
    /// Expressions evaluated, members run over, and cells of slices made or read.
    Evaluations,
}

/// The most of each kind of [`Work`].
pub type Limits = [u64; 3];
pub const LIMITS: Limits = [50_000_000, 40_000_000, 400_000_000];

pub struct Budget {
    limits: Limits,
    spent: [u64; 3],
    pub depth: usize,
    /// Nothing more is lowered once a limit on work is passed.
    pub exhausted: bool,
    /// For each expression, whether it has been met as a loop.
    looped: Vec<bool>,
}

impl Budget {
    pub fn new(limits: Limits, expressions: usize) -> Self {
        Self {
            limits,
            spent: [0; 3],
            depth: 0,
            exhausted: false,
            looped: vec![false; expressions],
        }
    }

    #[inline]
    pub fn spend(&mut self, work: Work, amount: usize) {
        self.spent[work as usize] += amount as u64;
    }

    /// `operations` is the size of the graph.
    #[inline]
    pub fn verify(&mut self, operations: usize, span: &Span) -> Lowered<()> {
        self.spent[Work::Operations as usize] = operations as u64;
        for work in [Work::Operations, Work::Steps, Work::Evaluations] {
            if self.spent[work as usize] > self.limits[work as usize] {
                return self.exhaust(work, span);
            }
        }
        Ok(())
    }

    /// Before work whose amount is known beforehand.
    pub fn verify_room(&mut self, work: Work, amount: f64, span: &Span) -> Lowered<()> {
        if self.spent[work as usize] as f64 + amount > self.limits[work as usize] as f64 {
            return self.exhaust(work, span);
        }
        Ok(())
    }

    /// True only the first time that a loop is met. Its declared size need be checked only then.
    #[inline]
    pub fn is_new_loop(&mut self, expr: &Expr) -> bool {
        !std::mem::replace(&mut self.looped[expr.id as usize], true)
    }

    pub fn verify_depth(&self, span: &Span) -> Lowered<()> {
        if self.depth <= DEEPEST {
            return Ok(());
        }
        let message = format!("calls and definitions nest more than {DEEPEST} operations deep");
        let fix = "a function that calls itself needs an `if` on data to stop it; write a long recurrence as a `let` array";
        refuse("too_large", message, span, fix)
    }

    #[cold]
    fn exhaust(&mut self, work: Work, span: &Span) -> Lowered<()> {
        self.exhausted = true;
        let ranges =
            "check the ranges, or name an inner sum with `let` so that it is computed once";
        let endless = "check the ranges, and that each `while` comes to an end; write a recursion as a `let` array, which computes each cell only once";
        let (what, fix) = match work {
            Work::Operations => ("operations", ranges),
            Work::Steps => ("steps and calls", endless),
            Work::Evaluations => ("expressions and cells evaluated", ranges),
        };
        let limit = self.limits[work as usize];
        let message = format!("this takes the model past the limit of {limit} {what}");
        refuse("too_large", message, span, fix)
    }
}

const FEWER_CELLS: &str =
    "check the dimensions; for sparse records use `dim record from rows of \"file\"`";

pub fn verify_cells(cells: f64, span: &Span) -> Lowered<()> {
    if cells <= MOST_CELLS as f64 {
        return Ok(());
    }
    let message = format!("this has {cells} cells, and the limit is {MOST_CELLS}");
    refuse("too_large", message, span, FEWER_CELLS)
}

/// Adds up the cells of the arrays whose sizes need only dimensions and constants, before any is made.
pub fn verify_declared_cells(
    checked: &Checked,
    mut count: impl FnMut(&[Binder]) -> Option<f64>,
) -> Result<(), Diagnostic> {
    let (mut in_all, mut unknowns) = (0.0, 0.0);
    let declarations = checked.declarations.iter().zip(&checked.faulty);
    for (declaration, _) in declarations.filter(|(_, faulty)| !**faulty) {
        let headings: Vec<&Heading> = match &declaration.kind {
            DeclarationKind::Unknown(unknown) => vec![&unknown.heading],
            DeclarationKind::Equation(equation) => vec![&equation.heading],
            DeclarationKind::Term(term) => vec![&term.heading],
            DeclarationKind::Penalty(heading, ..) | DeclarationKind::Constraint(heading, _) => {
                vec![heading]
            }
            DeclarationKind::Procedure(steps) => steps
                .iter()
                .filter_map(|step| match &step.kind {
                    StepKind::Variable(heading, _) => Some(heading),
                    _ => None,
                })
                .collect(),
            _ => continue,
        };
        for heading in headings {
            // An array that is too large by itself has its own message.
            let cells = count(&heading.binders);
            let cells = cells.filter(|&cells| cells <= MOST_CELLS as f64);
            let cells = cells.unwrap_or(0.0);
            in_all += cells;
            if matches!(declaration.kind, DeclarationKind::Unknown(_)) {
                unknowns += cells;
            }
            let (what, count, limit) = if unknowns > MOST_UNKNOWNS as f64 {
                ("unknowns", unknowns, MOST_UNKNOWNS)
            } else if in_all > MOST_CELLS_IN_ALL as f64 {
                ("arrays", in_all, MOST_CELLS_IN_ALL)
            } else {
                continue;
            };
            let message = format!(
                "the {what} up to here have {count} cells in all, and the limit is {limit}"
            );
            let error = Diagnostic::error("too_large", message);
            return Err(error.at(&heading.name.span, "").help(FEWER_CELLS));
        }
    }
    Ok(())
}
