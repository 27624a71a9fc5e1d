//! How lowering fails.

use crate::diagnostic::{Diagnostic, Span};
use crate::model::Cells;
use crate::syntax::Name;

/// Why lowering an expression stopped.
pub enum Stop {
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
    pub fn within(self, span: &Span, label: impl FnOnce() -> String) -> Self {
        const MOST_LABELS: usize = 5;
        match self {
            Stop::Error(error) if error.labels.len() < MOST_LABELS => {
                Stop::Error(error.at(span, label()))
            }
            other => other,
        }
    }

    /// Says which cell of a declared array went wrong, if it has subscripts.
    pub fn in_cell(self, name: &Name, cells: &Cells, cell: usize) -> Self {
        match cells.axes.is_empty() {
            true => self,
            false => self.within(&name.span, || {
                format!("in {}", cells.name(&name.text, cell))
            }),
        }
    }
}

pub type Lowered<T> = Result<T, Stop>;

/// Stops with an error at one place.
#[cold]
pub fn refuse<T>(
    code: &'static str,
    message: impl Into<String>,
    span: &Span,
    fix: impl Into<String>,
) -> Lowered<T> {
    Err(Diagnostic::error(code, message)
        .at(span, "")
        .help(fix)
        .into())
}
