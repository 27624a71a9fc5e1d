//! Splits the cells of an array into series along one of its dimensions.

use std::collections::BTreeMap;

use super::plot::{Mark, Point, Scale};
use crate::model::{Axis, Cells, Member};

pub struct Split<'a> {
    pub along: &'a Axis,
    pub series: Vec<Series>,
}

pub struct Series {
    /// The other subscripts.
    pub index: Vec<Member>,
    /// The same for a reader: `age 4, seine`.
    pub label: String,
    /// Each key along the dimension, in order, with the position of its cell among those given.
    pub cells: Vec<(i64, usize)>,
}

impl<'a> Split<'a> {
    /// Along time, or else the longest dimension of numbers, or else the longest of labels.
    pub fn new(axes: &[&'a Axis], cells: impl Iterator<Item = Vec<i64>>) -> Option<Self> {
        let merit = |&at: &usize| {
            (
                axes[at].time,
                axes[at].labels.is_none(),
                axes[at].keys.len(),
            )
        };
        Some(Self::along(
            (0..axes.len()).rev().max_by_key(merit)?,
            axes,
            cells,
        ))
    }

    pub fn of(cells: &'a Cells, count: usize) -> Option<Self> {
        let axes: Vec<_> = cells.axes.iter().map(|axis| &**axis).collect();
        Self::new(&axes, (0..count).map(|cell| cells.keys(cell).to_vec()))
    }

    pub fn along(
        position: usize,
        axes: &[&'a Axis],
        cells: impl Iterator<Item = Vec<i64>>,
    ) -> Self {
        let mut grouped = BTreeMap::<_, Vec<_>>::new();
        for (cell, mut keys) in cells.enumerate() {
            let key = keys.remove(position);
            grouped.entry(keys).or_default().push((key, cell));
        }
        let mut others = axes.to_vec();
        let along = others.remove(position);
        let series = grouped.into_iter().map(|(keys, mut cells)| {
            cells.sort_unstable();
            let members = || {
                others
                    .iter()
                    .zip(&keys)
                    .map(|(axis, &key)| (axis, axis.member(key)))
            };
            let named = members().map(|(axis, member)| match member {
                Member::Integer(key) => format!("{} {key}", axis.name),
                Member::Label(label) => label,
            });
            Series {
                index: members().map(|each| each.1).collect(),
                label: named.collect::<Vec<_>>().join(", "),
                cells,
            }
        });
        Self {
            along,
            series: series.collect(),
        }
    }

    /// One that spans every series, so that their plots line up.
    pub fn scale(&self) -> Scale {
        let ends = self
            .series
            .iter()
            .flat_map(|series| [series.cells.first(), series.cells.last()]);
        scale(self.along).including(ends.flatten().map(|cell| cell.0 as f64))
    }
}

pub fn scale(axis: &Axis) -> Scale {
    match &axis.labels {
        Some(labels) => Scale::labels(&axis.name, labels.clone()),
        None => Scale::whole(&axis.name),
    }
}

/// Puts `gap` wherever a member of the axis has no point, so that no line suggests a value there.
fn broken_at_gaps<T: Copy>(points: &[T], axis: &Axis, x: fn(&T) -> f64, gap: T) -> Vec<T> {
    let place = |point: &T| {
        let found = axis.keys.binary_search(&(x(point) as i64));
        found.map_or(x(point), |at| at as f64)
    };
    let runs = points.chunk_by(|a, b| place(b) - place(a) <= 1.0);
    runs.flat_map(|run| run.iter().copied().chain([gap]))
        .collect()
}

pub fn line(points: &[Point], axis: &Axis) -> Mark {
    Mark::Line(broken_at_gaps(
        points,
        axis,
        |point| point.0,
        (f64::NAN, f64::NAN),
    ))
}

pub fn band(ranges: &[(f64, f64, f64)], axis: &Axis) -> Mark {
    let gap = (f64::NAN, f64::NAN, f64::NAN);
    Mark::Band(broken_at_gaps(ranges, axis, |range| range.0, gap))
}

impl Series {
    /// `name`, or `name: age 4, seine`.
    pub fn title(&self, name: &str) -> String {
        match self.index.is_empty() {
            true => name.to_owned(),
            false => format!("{name}: {}", self.label),
        }
    }

    pub fn points(&self, value: impl Fn(usize) -> f64) -> Vec<(f64, f64)> {
        self.cells
            .iter()
            .map(|&(key, cell)| (key as f64, value(cell)))
            .collect()
    }
}
