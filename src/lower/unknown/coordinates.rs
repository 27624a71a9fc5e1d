//! The inputs of the graph, and each unknown's cells as functions of them.

use std::ops::Range;
use std::rc::Rc;

use rustc_hash::FxHashMap;

use super::{Draft, ImpliedBounds, UNBOUNDED, intersect, stick_breaking};

use crate::graph::{Builder, Node, Stage};
use crate::lower::Options;
use crate::lower::stop::{Lowered, refuse};
use crate::model::{
    Bound, Coordinate, Parameterisation, Quantity, Shape, Transform, Unknown, UnknownCell,
};

pub struct Unknowns<'a> {
    options: &'a Options,
    pub declared: Vec<Unknown>,
    pub coordinates: Vec<Coordinate>,
    pub log_jacobians: Vec<Node>,
    /// The unknown and the cell that each node is, once a prior has needed that.
    by_node: FxHashMap<Node, (usize, usize)>,
    /// What the pass before this one found.
    implied: ImpliedBounds,
    /// What this pass finds.
    pub narrowed: ImpliedBounds,
    last_phase: Option<u32>,
    /// Whether the model differs from one phase to another.
    pub reads_phase: bool,
}

impl<'a> Unknowns<'a> {
    pub fn new(options: &'a Options, implied: ImpliedBounds) -> Self {
        Self {
            options,
            declared: Vec::new(),
            coordinates: Vec::new(),
            log_jacobians: Vec::new(),
            by_node: FxHashMap::default(),
            implied,
            narrowed: ImpliedBounds::default(),
            last_phase: None,
            reads_phase: false,
        }
    }

    /// The phase being fitted. With none given, the last one that any unknown declares.
    pub fn current_phase(&mut self) -> u32 {
        self.reads_phase = true;
        self.options.phase.or(self.last_phase).unwrap_or(1)
    }

    pub fn with_implied(&self, bounds: [Bound; 2], name: &str, cell: usize) -> [Bound; 2] {
        if self.implied.is_empty() {
            return bounds;
        }
        let implied = self.implied.get(&(name.to_owned(), cell));
        implied.map_or(bounds, |&implied| intersect(bounds, implied))
    }

    /// Notes that a density confines a node, so that the next pass can bound it there. False if it is
    /// not a free cell of an unknown.
    pub fn narrow(&mut self, node: Node, bounds: [Bound; 2]) -> bool {
        if self.by_node.is_empty() {
            let unknowns = self.declared.iter().enumerate();
            for (at, unknown) in
                unknowns.filter(|(_, each)| matches!(each.shape, Shape::Free | Shape::Ordered))
            {
                let cells = unknown.quantity.nodes.iter().enumerate();
                self.by_node
                    .extend(cells.map(|(cell, &node)| (node, (at, cell))));
            }
        }
        let Some(&(unknown, cell)) = self.by_node.get(&node) else {
            return false;
        };
        let unknown = &self.declared[unknown];
        let declared = [unknown.cells[cell].lower, unknown.cells[cell].upper];
        if intersect(declared, bounds) != declared {
            let key = (unknown.quantity.name.clone(), cell);
            let narrowed = self.narrowed.entry(key).or_insert(UNBOUNDED);
            *narrowed = intersect(*narrowed, bounds);
        }
        true
    }

    /// Gives an unknown its coordinates.
    pub fn add(
        &mut self,
        builder: &mut Builder,
        mut draft: Draft,
        description: String,
    ) -> Lowered<&Unknown> {
        let (layout, name) = (Rc::clone(&draft.layout), &draft.declared.heading.name);
        if draft.shape == Shape::Free {
            (0..layout.count).for_each(|cell| self.free_cell(builder, &mut draft, cell));
        } else {
            let outer = layout.cells.axes.len() - draft.shape.rank();
            let row = |cell: usize| &layout.cells.keys(cell)[..outer];
            let ends_row = |&end: &usize| end == layout.count || row(end) != row(end - 1);
            let mut start = 0;
            for end in (1..=layout.count).filter(ends_row) {
                self.group(builder, &mut draft, std::mem::replace(&mut start, end)..end)?;
            }
        }
        let quantity = Quantity {
            name: name.text.clone(),
            description,
            span: name.span.clone(),
            cells: layout.cells.clone(),
            nodes: draft.nodes,
        };
        self.declared.push(Unknown {
            quantity,
            random: draft.random,
            is_fixed_effect: draft.random && !draft.declared.random,
            shape: draft.shape,
            cells: draft.cells,
            groups: draft.groups,
        });
        Ok(&self.declared[self.declared.len() - 1])
    }

    fn add_coordinate(
        &mut self,
        builder: &mut Builder,
        draft: &Draft,
        cell: usize,
        start: f64,
        [lower, upper]: [f64; 2],
    ) -> Node {
        let node = match draft.random && self.options.parameterisation == Parameterisation::Fitting
        {
            true => builder.graph().random_leaf(start),
            false => builder.graph().leaf(Stage::Parameter, start),
        };
        let (phase, random) = (draft.phases[cell], draft.random);
        let unknown = self.declared.len();
        self.last_phase = self.last_phase.max(Some(phase));
        self.coordinates.push(Coordinate {
            node,
            lower,
            upper,
            start,
            phase,
            random,
            unknown,
            cell,
        });
        node
    }

    /// Whether the density that is minimised or sampled is that of this unknown's coordinates.
    fn needs_jacobian(&self, draft: &Draft) -> bool {
        draft.random || self.options.parameterisation == Parameterisation::Sampling
    }

    fn free_cell(&mut self, builder: &mut Builder, draft: &mut Draft, at: usize) {
        let cell = &draft.cells[at];
        let (lower, upper, mut start, fixed) = (cell.lower, cell.upper, cell.start, cell.fixed);
        let declared = self.options.parameterisation == Parameterisation::Declared;
        if fixed && !declared {
            let node = builder.graph().leaf(Stage::Data, start);
            return draft.nodes.push(node);
        }
        let boxed = declared || ((lower.closed || upper.closed) && !self.needs_jacobian(draft));
        let (transform, mut limits) = match boxed {
            true => (Transform::Identity, [lower.value, upper.value]),
            false => (
                Transform::onto(lower.value, upper.value),
                UNBOUNDED.map(|bound| bound.value),
            ),
        };
        for (side, bound) in [lower, upper].into_iter().enumerate() {
            let width = Some(upper.value - lower.value).filter(|width| width.is_finite());
            let inward = width.unwrap_or(bound.value.abs().max(1.0)) * [1.0, -1.0][side];
            if declared && (fixed || draft.shape != Shape::Free) {
                limits[side] = UNBOUNDED[side].value;
            } else if boxed && !declared && !bound.closed && bound.value.is_finite() {
                limits[side] += 1e-10 * inward;
            } else if !boxed && start == bound.value {
                start += 0.01 * inward;
            }
        }
        draft.cells[at].coordinate = Some((self.coordinates.len(), transform));
        let start = transform.coordinate(start).clamp(limits[0], limits[1]);
        let coordinate = self.add_coordinate(builder, draft, at, start, limits);
        let coordinate = builder.expr(coordinate);
        draft.nodes.push(transform.apply(coordinate).node);
        if self.needs_jacobian(draft) {
            self.log_jacobians
                .extend(transform.log_jacobian(coordinate).map(|term| term.node));
        }
    }

    /// One run of cells that has the shape.
    fn group(
        &mut self,
        builder: &mut Builder,
        draft: &mut Draft,
        cells: Range<usize>,
    ) -> Lowered<()> {
        let (shape, given) = (draft.shape, draft.declared.start.as_ref());
        let span = given.map_or(&draft.declared.heading.name.span, |start| &start.span);
        let fixed = draft.cells[cells.start].fixed;
        let differs = |&at: &usize| {
            draft.cells[at].fixed != fixed || draft.phases[at] != draft.phases[cells.start]
        };
        if let Some(at) = cells.clone().find(differs) {
            let tie = if matches!(shape, Shape::Simplex | Shape::SumToZero) {
                "sum"
            } else {
                "shape"
            };
            let message = format!(
                "{} and {} are tied by their {tie}, so they must be fixed or freed together",
                draft.name(cells.start),
                draft.name(at)
            );
            let fix = "to hold one cell, use a `constraint` with `==`";
            return refuse("split_group", message, span, fix);
        }
        let mut starts: Vec<f64> = cells.clone().map(|at| draft.cells[at].start).collect();
        let (total, count) = (starts.iter().sum::<f64>(), starts.len() as f64);
        // Until its phase comes, it keeps its start values even if they do not sum to zero.
        let own_phase = draft.phases[cells.start];
        let waiting = self.options.phase.is_some_and(|phase| phase < own_phase);
        if shape != Shape::SumToZero {
            draft.fit_to_shape(cells.start, &mut starts, span)?;
        } else if !fixed {
            self.reads_phase |= total != 0.0 && own_phase > 1;
            let mean = if waiting { 0.0 } else { total / count };
            starts.iter_mut().for_each(|start| *start -= mean);
        }
        for (cell, &start) in draft.cells[cells.clone()].iter_mut().zip(&starts) {
            cell.start = start;
        }
        if fixed || self.options.parameterisation == Parameterisation::Declared {
            cells.for_each(|cell| self.free_cell(builder, draft, cell));
            return Ok(());
        }
        draft.groups.push((cells.clone(), self.coordinates.len()));
        let limits = UNBOUNDED.map(|bound| bound.value);
        let by_stick_breaking =
            shape == Shape::Simplex && self.options.parameterisation == Parameterisation::Sampling;
        let transform = UnknownCell::common_transform(shape, &draft.cells);
        starts
            .iter_mut()
            .for_each(|start| *start = transform.coordinate(*start));
        let starts = match by_stick_breaking {
            true => stick_breaking::coordinates(&starts),
            false => shape.coordinates(&starts),
        };
        let moved = shape
            .cells_moved(cells.len())
            .into_iter()
            .map(|cell| cells.start + cell);
        let coordinates = moved
            .zip(starts)
            .map(|(cell, start)| self.add_coordinate(builder, draft, cell, start, limits));
        let nodes: Vec<_> = coordinates.collect();
        let coordinates: Vec<_> = nodes.into_iter().map(|node| builder.expr(node)).collect();
        let (values, log_jacobian) = match by_stick_breaking {
            true => stick_breaking::shares(builder, &coordinates),
            false => shape.apply(builder, &coordinates),
        };
        let offset = if waiting && shape == Shape::SumToZero {
            total / count
        } else {
            0.0
        };
        let nodes = values
            .iter()
            .map(|&value| (transform.apply(value) + offset).node);
        draft.nodes.extend(nodes);
        if shape == Shape::Correlation {
            cells
                .clone()
                .step_by(cells.len().isqrt() + 1)
                .for_each(|at| draft.cells[at].fixed = true);
        }
        if self.needs_jacobian(draft) {
            let of_cells = values
                .iter()
                .filter_map(|&value| transform.log_jacobian(value));
            self.log_jacobians.extend(
                [log_jacobian]
                    .into_iter()
                    .chain(of_cells)
                    .map(|each| each.node),
            );
        }
        Ok(())
    }
}
