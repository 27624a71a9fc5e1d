//! The bounds, start and phase of each cell of an unknown.

use rustc_hash::FxHashMap;

use super::Draft;
use crate::graph::Builder;
use crate::lower::Options;
use crate::lower::stop::{Lowered, refuse};
use crate::model::{Bound, Cells, Constraint, Quantity, Shape, Transform, Unknown, UnknownCell};

/// Bounds that a prior's support or truncation puts on a cell, by the unknown's name.
pub type ImpliedBounds = FxHashMap<(String, usize), [Bound; 2]>;

pub const UNBOUNDED: [Bound; 2] = [open(f64::NEG_INFINITY), open(f64::INFINITY)];

const fn open(value: f64) -> Bound {
    Bound {
        value,
        closed: false,
    }
}

/// The part common to two intervals. Where they share an end, the first decides whether it is closed.
pub fn intersect(mut bounds: [Bound; 2], [lower, upper]: [Bound; 2]) -> [Bound; 2] {
    if lower.value > bounds[0].value {
        bounds[0] = lower;
    }
    if upper.value < bounds[1].value {
        bounds[1] = upper;
    }
    bounds
}

impl Draft<'_> {
    /// Checks the settings of the next cell.
    pub fn add_cell(
        &mut self,
        mut bounds: [Bound; 2],
        start: Option<f64>,
        phase: f64,
        is_fixed: bool,
        options: &Options,
    ) -> Lowered<()> {
        let (declared, shape, cell) = (self.declared, self.shape, self.cells.len());
        let name = &declared.heading.name;
        if shape == Shape::Simplex {
            bounds = intersect(bounds, [0.0, 1.0].map(open));
        }
        let [lower, upper] = bounds;
        let held = options.held_at(&name.text, &self.layout.cells, cell);
        let fixed = is_fixed || phase < 0.0 || held.is_some();
        let start = held.or(start).unwrap_or(match shape {
            Shape::Free => default_start(bounds),
            Shape::Simplex => 1.0,
            Shape::SumToZero => 0.0,
            // It depends on the cell's place in its group.
            _ => f64::NAN,
        });

        let written = declared.bounds.as_ref();
        let span = written.map_or(&name.span, |interval| &interval.span);
        let interval = || {
            let open = if lower.closed { '[' } else { '(' };
            let close = if upper.closed { ']' } else { ')' };
            format!("{open}{}, {}{close}", lower.value, upper.value)
        };
        if phase.fract() != 0.0 || phase > 1000.0 {
            let fix = "phases are 1, 2, 3 and so on, and a negative one fixes the parameter";
            let span = declared.phase.as_ref().map_or(span, |phase| &phase.span);
            return refuse("bad_phase", format!("{phase} is not a phase"), span, fix);
        }
        if !fixed && lower.value >= upper.value {
            let message = format!(
                "nothing lies within the bounds {} of {}",
                interval(),
                self.name(cell)
            );
            let fix = "the lower bound comes first; to hold a parameter at one value use `fixed`";
            return refuse("empty_bounds", message, span, fix);
        }
        let within = |bound: Bound, inside: bool| {
            inside || (start == bound.value && (bound.closed || fixed))
        };
        let allowed = within(lower, start > lower.value)
            && within(upper, start < upper.value)
            && start.is_finite();
        if shape == Shape::Free && !allowed && (phase >= 0.0 || held.is_some()) {
            let verb = if fixed { "is fixed" } else { "starts" };
            let (cell, interval) = (self.name(cell), interval());
            let message = format!("{cell} {verb} at {start}, which is not in {interval}");
            let given = declared.start.as_ref().filter(|_| held.is_none());
            let fix = match declared.bounds {
                Some(_) => {
                    "choose a value inside the bounds; a round bracket excludes the bound itself"
                }
                None => "choose a finite value, within the support of any prior",
            };
            let span = given.map_or(span, |start| &start.span);
            return refuse("start_outside_bounds", message, span, fix);
        }
        self.cells.push(UnknownCell {
            lower,
            upper,
            start,
            fixed,
            coordinate: None,
        });
        self.phases.push(phase.max(1.0) as u32);
        Ok(())
    }
}

fn default_start([lower, upper]: [Bound; 2]) -> f64 {
    match (lower.value, upper.value) {
        (lower, upper) if lower < 0.0 && upper > 0.0 => 0.0,
        (lower, f64::INFINITY) => lower + lower.abs().max(1.0),
        (f64::NEG_INFINITY, upper) => upper - upper.abs().max(1.0),
        (lower, upper) => 0.5 * (lower + upper),
    }
}

/// The bounds of cells that are tied by a shape, which no transform can keep.
pub fn as_constraints(builder: &Builder, unknown: &Unknown) -> Vec<Constraint> {
    let (quantity, mut constraints) = (&unknown.quantity, Vec::new());
    if UnknownCell::common_transform(unknown.shape, &unknown.cells) != Transform::Identity {
        return constraints;
    }
    let natural = match unknown.shape {
        Shape::Simplex => [0.0, 1.0],
        Shape::Correlation => [-1.0, 1.0],
        _ => UNBOUNDED.map(|bound| bound.value),
    };
    for (side, word) in ["lower", "upper"].into_iter().enumerate() {
        let name = Constraint::name_of_bound(word, &quantity.name);
        let mut slack = Quantity {
            name,
            cells: Cells::new(quantity.cells.axes.clone()),
            nodes: Vec::new(),
            ..quantity.clone()
        };
        for (at, cell) in unknown.cells.iter().enumerate() {
            let bound = [cell.lower, cell.upper][side].value;
            let value = builder.expr(quantity.nodes[at]);
            if bound.is_finite() && bound != natural[side] && !cell.fixed {
                let gap = match side {
                    0 => value - bound,
                    _ => bound - value,
                };
                slack.nodes.push(gap.node);
                slack.cells.push(quantity.cells.keys(at));
            }
        }
        if !slack.nodes.is_empty() {
            constraints.push(Constraint {
                quantity: slack,
                equality: false,
            });
        }
    }
    constraints
}
