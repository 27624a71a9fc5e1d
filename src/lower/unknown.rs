//! Parameters and random effects: their bounds, starts and phases.

use std::ops::Range;
use std::rc::Rc;

use rustc_hash::FxHashMap;

use super::cell::Global;
use super::layout::Layout;
use super::value::Value;
use super::{Lowered, Lowerer};
use crate::check::{Purpose, SymbolId};
use crate::diagnostic::Diagnostic;
use crate::graph::Node;
use crate::model::{Bound, Cells, Parameterisation, Quantity, Shape, Unknown, UnknownCell};
use crate::syntax::{self, Expr, description};

/// Bounds that a prior's support or truncation puts on a cell, by the unknown's name.
pub type ImpliedBounds = FxHashMap<(String, usize), [Bound; 2]>;

pub const UNBOUNDED: [Bound; 2] = [
    Bound {
        value: f64::NEG_INFINITY,
        closed: false,
    },
    Bound {
        value: f64::INFINITY,
        closed: false,
    },
];

/// The part common to two intervals. Where they share an end, the first decides whether it is closed.
pub fn intersect([lower, upper]: [Bound; 2], other: [Bound; 2]) -> [Bound; 2] {
    [
        if other[0].value > lower.value {
            other[0]
        } else {
            lower
        },
        if other[1].value < upper.value {
            other[1]
        } else {
            upper
        },
    ]
}

/// An unknown while it is lowered.
pub struct Draft<'a> {
    pub declared: &'a syntax::Unknown,
    pub layout: Rc<Layout>,
    pub cells: Vec<UnknownCell>,
    pub phases: Vec<u32>,
    pub nodes: Vec<Node>,
    pub groups: Vec<(Range<usize>, usize)>,
}

impl Draft<'_> {
    pub fn name(&self, cell: usize) -> String {
        self.layout
            .cells
            .name(&self.declared.heading.name.text, cell)
    }
}

impl<'a> Lowerer<'a> {
    pub(super) fn unknown(
        &mut self,
        symbol: SymbolId,
        declared: &'a syntax::Unknown,
    ) -> Lowered<()> {
        let (layout, name) = (self.layout(&declared.heading)?, &declared.heading.name);
        let shape = match (declared.simplex, declared.sum_to_zero) {
            (true, _) => Shape::Simplex,
            (_, true) => Shape::SumToZero,
            _ => Shape::Free,
        };
        let mut draft = Draft {
            declared,
            layout: Rc::clone(&layout),
            cells: Vec::new(),
            phases: Vec::new(),
            nodes: Vec::new(),
            groups: Vec::new(),
        };
        let frame = self.locals.len();
        // Whatever does not mention a binder is the same for every cell.
        let mut shared = FxHashMap::default();
        for cell in 0..layout.count {
            self.bind_cell(&layout, cell);
            let described = self.describe_cell(&mut draft, shape, cell, &mut shared);
            described.map_err(|stop| {
                if layout.count > 1 {
                    stop.within(&name.span, || format!("in {}", draft.name(cell)))
                } else {
                    stop
                }
            })?;
            self.locals.truncate(frame);
        }
        self.graph().origin = declared
            .start
            .iter()
            .chain(declared.heading.binders.iter().map(|each| &each.set))
            .next()
            .map_or(0, |expr| expr.id);
        if shape == Shape::Free {
            (0..layout.count).for_each(|cell| self.free_cell(&mut draft, cell));
        } else {
            let row = |cell: usize| layout.cells.keys(cell).split_last().map(|(_, row)| row);
            let mut start = 0;
            for end in
                (1..=layout.count).filter(|&end| end == layout.count || row(end) != row(end - 1))
            {
                self.group(&mut draft, shape, std::mem::replace(&mut start, end)..end)?;
            }
        }
        let quantity = Quantity {
            name: name.text.clone(),
            description: description(&self.checked.symbols[symbol].span),
            span: name.span.clone(),
            cells: layout.cells.clone(),
            nodes: draft.nodes,
        };
        if shape != Shape::Free && self.options.parameterisation != Parameterisation::Declared {
            self.bound_by_constraints(&quantity, &draft.cells, shape);
        }
        let values = quantity
            .nodes
            .iter()
            .map(|&node| self.value_of(node))
            .collect();
        self.globals[symbol] = Global::new(layout, values);
        self.parts.unknowns.push(Unknown {
            quantity,
            random: declared.random,
            shape,
            cells: draft.cells,
            groups: draft.groups,
        });
        Ok(())
    }

    fn setting(
        &mut self,
        expr: &Expr,
        draft: &Draft,
        cell: usize,
        purpose: Purpose,
        shared: &mut FxHashMap<u32, Value>,
    ) -> Lowered<f64> {
        let value = match shared.get(&expr.id) {
            Some(value) => value.clone(),
            None => self.evaluate(expr)?,
        };
        if cell == 0 && !self.mentions_binder(expr, draft.layout.extents.len()) {
            shared.insert(expr.id, value.clone());
        }
        let value = self.pick(value, &draft.layout, cell, &expr.span)?;
        let number = self.number(&value, &expr.span, purpose)?;
        if number.is_nan() {
            let error =
                Diagnostic::error("not_finite", "this is not a number (NaN)").at(&expr.span, "");
            return Err(error
                .help("look for 0 / 0, or the log or root of a negative number")
                .into());
        }
        Ok(number)
    }

    fn describe_cell(
        &mut self,
        draft: &mut Draft,
        shape: Shape,
        cell: usize,
        shared: &mut FxHashMap<u32, Value>,
    ) -> Lowered<()> {
        let (declared, name) = (draft.declared, &draft.declared.heading.name);
        let mut setting = |this: &mut Self, expr: &Expr, purpose| {
            this.setting(expr, draft, cell, purpose, shared)
        };
        let mut bounds = UNBOUNDED;
        if let Some(interval) = &declared.bounds {
            let ends = [
                (&interval.lower, interval.lower_closed),
                (&interval.upper, interval.upper_closed),
            ];
            for (bound, (end, closed)) in bounds.iter_mut().zip(ends) {
                let value = setting(self, end, Purpose::Bound)?;
                *bound = Bound {
                    value,
                    closed: closed && value.is_finite(),
                };
            }
        }
        let start = declared
            .start
            .as_ref()
            .map(|start| setting(self, start, Purpose::Start))
            .transpose()?;
        let phase = declared
            .phase
            .as_ref()
            .map(|phase| setting(self, phase, Purpose::Phase))
            .transpose()?
            .unwrap_or(1.0);
        if !self.implied.is_empty() {
            bounds = intersect(
                bounds,
                self.implied
                    .get(&(name.text.clone(), cell))
                    .copied()
                    .unwrap_or(UNBOUNDED),
            );
        }
        if shape == Shape::Simplex {
            bounds = intersect(
                bounds,
                [0.0, 1.0].map(|value| Bound {
                    value,
                    closed: false,
                }),
            );
        }
        let [lower, upper] = bounds;
        let held = self.held_at(&name.text, &draft.layout.cells, cell);
        let fixed = declared.fixed || phase < 0.0 || held.is_some();
        let start = held.or(start).unwrap_or(if shape == Shape::Free {
            default_start(bounds)
        } else {
            f64::from(shape == Shape::Simplex)
        });

        let span = declared
            .bounds
            .as_ref()
            .map_or(&name.span, |interval| &interval.span);
        let interval = || {
            let open = if lower.closed { '[' } else { '(' };
            let close = if upper.closed { ']' } else { ')' };
            format!("{open}{}, {}{close}", lower.value, upper.value)
        };
        if phase.fract() != 0.0 || phase > 1000.0 {
            let error = Diagnostic::error("bad_phase", format!("{phase} is not a phase"));
            return Err(error
                .at(
                    declared.phase.as_ref().map_or(span, |phase| &phase.span),
                    "",
                )
                .help("phases are 1, 2, 3 and so on, and a negative one fixes the parameter")
                .into());
        }
        if !fixed && lower.value >= upper.value {
            let error = Diagnostic::error(
                "empty_bounds",
                format!(
                    "nothing lies within the bounds {} of {}",
                    interval(),
                    draft.name(cell)
                ),
            );
            return Err(error
                .at(span, "")
                .help("the lower bound comes first; to hold a parameter at one value use `fixed`")
                .into());
        }
        let within = |bound: Bound, inside: bool| {
            inside || (start == bound.value && (bound.closed || fixed))
        };
        let allowed = within(lower, start > lower.value)
            && within(upper, start < upper.value)
            && start.is_finite();
        if shape == Shape::Free && !allowed && (phase >= 0.0 || held.is_some()) {
            let verb = if fixed { "is fixed" } else { "starts" };
            let error = Diagnostic::error(
                "start_outside_bounds",
                format!(
                    "{} {verb} at {start}, which is not in {}",
                    draft.name(cell),
                    interval()
                ),
            );
            let error = error.at(
                declared
                    .start
                    .as_ref()
                    .filter(|_| held.is_none())
                    .map_or(span, |start| &start.span),
                "",
            );
            return Err(error.help(match declared.bounds {
                Some(_) => "choose a value inside the bounds; a round bracket excludes the bound itself",
                None => "choose a finite value, within the support of any prior",
            }).into());
        }
        draft.cells.push(UnknownCell {
            lower,
            upper,
            start,
            fixed,
            coordinate: None,
        });
        draft.phases.push(phase.max(1.0) as u32);
        Ok(())
    }

    /// The value that `--fix` gives this cell.
    fn held_at(&self, name: &str, cells: &Cells, cell: usize) -> Option<f64> {
        self.options
            .fix
            .iter()
            .rfind(|(target, _)| names_cell(target, name, cells, cell))
            .map(|each| each.1)
    }
}

/// Whether `beta` or `q[gillnet]` names this cell.
pub fn names_cell(target: &str, name: &str, cells: &Cells, cell: usize) -> bool {
    let Some(rest) = target.trim().strip_prefix(name) else {
        return false;
    };
    let subscripts = rest
        .trim()
        .strip_prefix('[')
        .and_then(|rest| rest.strip_suffix(']'));
    let members = || {
        cells
            .index(cell)
            .into_iter()
            .map(|member| member.to_string())
    };
    rest.is_empty()
        || subscripts.is_some_and(|list| {
            list.split(',')
                .map(|each| each.trim().trim_matches('"').to_owned())
                .eq(members())
        })
}

fn default_start([lower, upper]: [Bound; 2]) -> f64 {
    match (lower.value, upper.value) {
        (lower, upper) if lower < 0.0 && upper > 0.0 => 0.0,
        (lower, f64::INFINITY) => lower + lower.abs().max(1.0),
        (f64::NEG_INFINITY, upper) => upper - upper.abs().max(1.0),
        (lower, upper) => 0.5 * (lower + upper),
    }
}
