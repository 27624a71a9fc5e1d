//! The start values of cells that are tied by a shape.

use super::Draft;
use crate::diagnostic::Span;
use crate::lower::stop::{Lowered, refuse};
use crate::model::Shape;

impl Draft<'_> {
    /// Checks those of the group that begins at cell `first`, and fills in any that are NaN.
    pub(super) fn fit_to_shape(
        &self,
        first: usize,
        starts: &mut [f64],
        span: &Span,
    ) -> Lowered<()> {
        let fault = match self.shape {
            Shape::Simplex => shares(starts, self.cells[first].fixed),
            Shape::Ordered => rising(
                starts,
                self.cells[first].lower.value,
                self.cells[first].upper.value,
            ),
            _ => {
                self.verify_square(first, starts.len())?;
                matrix(starts, self.shape == Shape::Correlation)
            }
        };
        fault.map_or(Ok(()), |(message, fix)| {
            refuse("start_outside_bounds", message, span, fix)
        })
    }

    fn verify_square(&self, first: usize, count: usize) -> Lowered<()> {
        let (size, cells) = (count.isqrt(), &self.layout.cells);
        let member = |cell: usize, back: usize| {
            let at = cells.axes.len() - back;
            cells.axes[at].member(cells.keys(first + cell)[at])
        };
        if size * size == count
            && (0..count).all(|cell| {
                member(cell, 1) == member(cell % size * size, 2)
                    && member(cell, 2) == member(cell / size, 1)
            })
        {
            return Ok(());
        }
        let name = &self.declared.heading.name;
        let message =
            format!("`{name}` must be square, but its rows and its columns have different members");
        refuse(
            "not_square",
            message,
            &name.span,
            format!("end it with one dimension twice, as in `{name}[stock, stock]`"),
        )
    }
}

type Fault = Option<(&'static str, &'static str)>;

fn shares(starts: &mut [f64], fixed: bool) -> Fault {
    let total: f64 = starts.iter().sum();
    let allowed = |&start: &f64| start.is_finite() && (start > 0.0 || (fixed && start == 0.0));
    let is_sound = starts.iter().all(allowed) && total > 0.0;
    starts.iter_mut().for_each(|start| *start /= total);
    let fix = "they are scaled to sum to 1; leave them out to start from equal shares";
    (!is_sound).then_some(("the start values of a simplex must be positive", fix))
}

fn rising(starts: &mut [f64], lower: f64, upper: f64) -> Fault {
    let steps = starts.len() as f64 + 1.0;
    let (before, step) = match (lower.is_finite(), upper.is_finite()) {
        (true, true) => (lower, (upper - lower) / steps),
        (true, false) => (lower, 1.0),
        (false, true) => (upper - steps, 1.0),
        (false, false) => (-0.5 * steps, 1.0),
    };
    for (count, start) in (1..).zip(starts.iter_mut()).filter(|each| each.1.is_nan()) {
        *start = before + f64::from(count) * step;
    }
    let fix = "give each cell a greater one than the last, or leave them out";
    let is_sound = starts.is_sorted_by(|a, b| a < b)
        && starts[0] > lower
        && starts.iter().all(|start| start.is_finite());
    (!is_sound).then_some((
        "the start values of an ordered array must rise, inside any bounds",
        fix,
    ))
}

/// A correlation's diagonal is 1 whatever is given, so that one number can start all the rest.
fn matrix(starts: &mut [f64], is_correlation: bool) -> Fault {
    let size = starts.len().isqrt();
    for (at, start) in starts.iter_mut().enumerate() {
        let is_diagonal = at % (size + 1) == 0;
        if start.is_nan() || (is_correlation && is_diagonal) {
            *start = f64::from(is_diagonal);
        }
    }
    let is_mirrored = |at: usize| {
        (starts[at] - starts[at % size * size + at / size]).abs() <= 1e-8 * starts[at].abs()
    };
    if !(0..starts.len()).all(is_mirrored) {
        return Some((
            "these start values are not symmetric",
            "give the cell across the diagonal the same value",
        ));
    }
    let has_variances = starts
        .iter()
        .step_by(size + 1)
        .all(|&variance| variance > 0.0);
    let is_sound = has_variances
        && Shape::partial_correlations(starts)
            .iter()
            .all(|each| each.abs() < 1.0 - 1e-12);
    let fix = "start the correlations nearer 0 and each variance above it, or leave them out to start from the identity";
    (!is_sound).then_some(("these start values are not positive definite", fix))
}
