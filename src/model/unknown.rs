//! Parameters and random effects, and the coordinates in which they are searched.

use std::ops::Range;

use super::{Quantity, Shape};
use crate::graph::{Expr, Node};

/// How the graph's inputs relate to the unknowns.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Parameterisation {
    /// Open bounds are transformed away, and closed ones stay as a box. Every bound of a random
    /// effect is transformed away.
    #[default]
    Fitting,
    /// Every bound is transformed away, those implied by a prior's support or truncation too.
    /// A simplex is made by stick-breaking, which [`super::Model::coordinates_for`] does not invert.
    Sampling,
    /// Each cell is its own coordinate, fixed ones too.
    Declared,
}

/// One input of the graph.
#[derive(Clone, Debug)]
pub struct Coordinate {
    pub node: Node,
    /// A box that the coordinate may rest on.
    pub lower: f64,
    pub upper: f64,
    pub start: f64,
    /// The first phase that estimates it, from 1.
    pub phase: u32,
    pub random: bool,
    /// Its unknown, and the cell that it moves most.
    pub unknown: usize,
    pub cell: usize,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Bound {
    pub value: f64,
    pub closed: bool,
}

pub struct Unknown {
    /// The nodes are on the declared scale.
    pub quantity: Quantity,
    pub random: bool,
    /// A parameter that REML treats as random.
    pub is_fixed_effect: bool,
    pub shape: Shape,
    pub cells: Vec<UnknownCell>,
    /// Each run of cells that has the shape, with its first coordinate.
    pub groups: Vec<(Range<usize>, usize)>,
}

#[derive(Clone, Debug)]
pub struct UnknownCell {
    pub lower: Bound,
    pub upper: Bound,
    pub start: f64,
    /// A fixed cell is data to the graph, except in [`Parameterisation::Declared`].
    pub fixed: bool,
    /// `None` if the cell is fixed or in a group.
    pub coordinate: Option<(usize, Transform)>,
}

/// From a coordinate to a cell's value. Always increasing.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Transform {
    Identity,
    Above(f64),
    Below(f64),
    Between(f64, f64),
}

impl Transform {
    /// The transform onto an open interval.
    pub fn onto(lower: f64, upper: f64) -> Self {
        match (lower.is_finite(), upper.is_finite()) {
            (false, false) => Self::Identity,
            (true, false) => Self::Above(lower),
            (false, true) => Self::Below(upper),
            (true, true) => Self::Between(lower, upper),
        }
    }

    pub fn apply(self, z: Expr<'_>) -> Expr<'_> {
        match self {
            Self::Identity => z,
            Self::Above(lower) => lower + z.exp(),
            Self::Below(upper) => upper - (-z).exp(),
            Self::Between(lower, upper) => lower + (upper - lower) * z.inv_logit(),
        }
    }

    pub fn log_jacobian(self, z: Expr<'_>) -> Option<Expr<'_>> {
        match self {
            Self::Identity => None,
            Self::Above(_) => Some(z),
            Self::Below(_) => Some(-z),
            Self::Between(lower, upper) => Some(((upper - lower).ln() - z) - 2.0 * (-z).softplus()),
        }
    }

    /// The coordinate of a value. One on or past a bound is taken to lie just inside it.
    pub fn coordinate(self, value: f64) -> f64 {
        let gap = |gap: f64, bound: f64| match gap > 0.0 {
            true => gap.ln(),
            false => (f64::EPSILON * bound.abs()).max(1e-30).ln(),
        };
        match self {
            Self::Identity => value,
            Self::Above(lower) => gap(value - lower, lower),
            Self::Below(upper) => -gap(upper - value, upper),
            Self::Between(lower, upper) => gap(value - lower, lower) - gap(upper - value, upper),
        }
    }
}

impl UnknownCell {
    /// What takes an ordered group onto its bounds, if its cells have the same ones.
    pub fn common_transform(shape: Shape, cells: &[Self]) -> Transform {
        let ends = |cell: &Self| (cell.lower.value, cell.upper.value);
        match cells.first().map(ends) {
            Some(first)
                if shape == Shape::Ordered && cells.iter().all(|cell| ends(cell) == first) =>
            {
                Transform::onto(first.0, first.1)
            }
            _ => Transform::Identity,
        }
    }
}

impl Unknown {
    /// The coordinates that one cell depends on, each with its value when the cells have these.
    pub fn coordinates_of(&self, cell: usize, value: impl Fn(usize) -> f64) -> Vec<(usize, f64)> {
        let own = self.cells[cell]
            .coordinate
            .map(|(at, transform)| (at, transform.coordinate(value(cell))));
        let group = self
            .groups
            .get(self.groups.partition_point(|group| group.0.end <= cell));
        let Some((cells, first)) = group.filter(|group| group.0.contains(&cell)) else {
            return Vec::from_iter(own);
        };
        let transform = UnknownCell::common_transform(self.shape, &self.cells);
        let unbounded: Vec<_> = cells
            .clone()
            .map(|cell| transform.coordinate(value(cell)))
            .collect();
        (*first..).zip(self.shape.coordinates(&unbounded)).collect()
    }

    pub(super) fn write_coordinates(&self, values: &[f64], coordinates: &mut [f64]) {
        let free = (0..self.cells.len()).filter(|&cell| self.cells[cell].coordinate.is_some());
        for cell in free.chain(self.groups.iter().map(|group| group.0.start)) {
            self.coordinates_of(cell, |cell| values[cell])
                .into_iter()
                .for_each(|(at, value)| coordinates[at] = value);
        }
    }
}
