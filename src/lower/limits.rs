//! Limits far above any real model, so that a runaway spec is refused and does not hang.

use std::ops::{Add, Sub};

use super::{Lowered, Lowerer};
use crate::diagnostic::{Diagnostic, Span};
use crate::syntax::{DeclarationKind, Heading, StepKind};

/// Cells in one array, and members of one dimension.
const MOST_CELLS: usize = 20_000_000;
/// Cells in all the declared arrays.
const MOST_CELLS_IN_ALL: usize = 40_000_000;
/// Cells in all the parameters and random effects, which take far more memory than others.
const MOST_UNKNOWNS: usize = 4_000_000;
/// Expressions, calls and declarations in progress at once.
const DEEPEST: usize = 10_000;

/// An amount of work, in each of the measures that have a limit.
#[derive(Clone, Copy, Default)]
pub struct Work {
    /// Nodes of the graph.
    pub operations: u64,
    /// Steps of procedures, turns of their loops, and calls of functions.
    pub steps: u64,
    /// Expressions evaluated, members run over, and cells of slices made or read.
    pub evaluations: u64,
}

impl Work {
    pub const MOST: Work = Work {
        operations: 50_000_000,
        steps: 40_000_000,
        evaluations: 400_000_000,
    };

    pub fn operations(count: f64) -> Work {
        Work {
            operations: 1,
            ..Work::default()
        }
        .times(count)
    }

    pub fn steps(count: f64) -> Work {
        Work {
            steps: 1,
            ..Work::default()
        }
        .times(count)
    }

    /// The largest fraction of a limit that it is.
    pub fn share(self) -> f64 {
        (self.operations as f64 / Self::MOST.operations as f64)
            .max(self.steps as f64 / Self::MOST.steps as f64)
            .max(self.evaluations as f64 / Self::MOST.evaluations as f64)
    }

    #[inline]
    fn with(self, other: Work, rule: impl Fn(u64, u64) -> u64) -> Work {
        Work {
            operations: rule(self.operations, other.operations),
            steps: rule(self.steps, other.steps),
            evaluations: rule(self.evaluations, other.evaluations),
        }
    }

    pub fn least(self, other: Work) -> Work {
        self.with(other, u64::min)
    }

    /// Capped far past every limit, so that sums of the result cannot overflow.
    pub fn times(self, factor: f64) -> Work {
        self.with(self, |amount, _| (amount as f64 * factor).min(1e15) as u64)
    }
}

impl Add for Work {
    type Output = Work;

    #[inline]
    fn add(self, other: Work) -> Work {
        self.with(other, |a, b| a + b)
    }
}

impl Sub for Work {
    type Output = Work;

    #[inline]
    fn sub(self, other: Work) -> Work {
        self.with(other, u64::saturating_sub)
    }
}

#[derive(Default)]
pub struct Budget {
    pub depth: usize,
    /// All the work but the operations that the graph holds.
    pub counted: Work,
    /// The part of the work that went on other declarations and cells, needed along the way.
    pub aside: Work,
    /// Nothing more is lowered once a limit on the whole spec is passed.
    pub exhausted: bool,
}

pub fn too_large(span: &Span, message: String, fix: &str) -> Diagnostic {
    Diagnostic::error("too_large", message)
        .at(span, "")
        .help(fix)
}

const FEWER_CELLS: &str =
    "check the dimensions; for sparse records use `dim record from rows of \"file\"`";

pub fn verify_cells(cells: f64, span: &Span) -> Lowered<()> {
    if cells <= MOST_CELLS as f64 {
        return Ok(());
    }
    let message = format!("this has {cells} cells, and the limit is {MOST_CELLS}");
    Err(too_large(span, message, FEWER_CELLS).into())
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

    #[inline]
    pub(super) fn work(&mut self) -> Work {
        let mut work = self.budget.counted;
        work.operations += self.graph().len() as u64;
        work
    }

    /// A count that leaves out whatever was lowered only because it was first needed.
    pub(super) fn own_work(&mut self) -> Work {
        self.work() - self.budget.aside
    }

    #[inline]
    pub(super) fn count_evaluations(&mut self, count: usize) {
        self.budget.counted.evaluations += count as u64;
    }

    #[inline]
    pub(super) fn count_step(&mut self, span: &Span) -> Lowered<()> {
        self.budget.counted.steps += 1;
        self.verify_work(span)
    }

    #[inline]
    pub(super) fn verify_work(&mut self, span: &Span) -> Lowered<()> {
        let (work, most) = (self.work(), Work::MOST);
        if work.operations > most.operations {
            self.refuse(most.operations, "operations", span)
        } else if work.steps > most.steps {
            self.refuse(most.steps, "steps and calls", span)
        } else if work.evaluations > most.evaluations {
            self.refuse(most.evaluations, "expressions and cells evaluated", span)
        } else {
            Ok(())
        }
    }

    /// Before work whose amount is known beforehand.
    pub(super) fn verify_room(&mut self, work: Work, span: &Span) -> Lowered<()> {
        let counted = self.budget.counted;
        self.budget.counted = counted + work;
        let verified = self.verify_work(span);
        self.budget.counted = counted;
        verified
    }

    #[cold]
    fn refuse(&mut self, limit: u64, what: &str, span: &Span) -> Lowered<()> {
        self.budget.exhausted = true;
        let message = format!("this takes the model past the limit of {limit} {what}");
        let fix = "check the ranges, or name an inner sum with `let` so that it is computed once";
        Err(too_large(span, message, fix).into())
    }

    /// Adds up the cells of the arrays whose sizes need only dimensions and constants, before any is made.
    /// Gives those of each declaration, not counting unknowns and variables.
    pub(super) fn declared_cells(&mut self) -> Result<Vec<f64>, Diagnostic> {
        let mut sizes = vec![0.0; self.checked.declarations.len()];
        let (mut in_all, mut unknowns) = (0.0, 0.0);
        let declarations = self.checked.declarations.iter().enumerate();
        for (at, declaration) in declarations.filter(|(at, _)| !self.checked.faulty[*at]) {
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
                let cells = self.plain_count(&heading.binders);
                let cells = cells.filter(|&cells| cells <= MOST_CELLS as f64);
                let cells = cells.unwrap_or(0.0);
                in_all += cells;
                match declaration.kind {
                    DeclarationKind::Unknown(_) => unknowns += cells,
                    DeclarationKind::Procedure(_) => {}
                    _ => sizes[at] = cells,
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
                return Err(too_large(&heading.name.span, message, FEWER_CELLS));
            }
        }
        Ok(sizes)
    }
}
