//! Splits the cells of an array into series along one of its dimensions.

use std::collections::BTreeMap;

use super::plot::{Mark, Point, Scale};
use crate::model::{Axis, Cells, Member};
use crate::words::joined;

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
        let merit = |axis: &Axis| (axis.time, axis.labels.is_none(), axis.keys.len());
        let position = (0..axes.len()).rev().max_by_key(|&at| merit(axes[at]))?;
        let mut grouped = BTreeMap::<_, Vec<_>>::new();
        for (cell, mut keys) in cells.enumerate() {
            let key = keys.remove(position);
            grouped.entry(keys).or_default().push((key, cell));
        }
        let mut others = axes.to_vec();
        let along = others.remove(position);
        let series = grouped.into_iter().map(|(keys, mut cells)| {
            cells.sort_unstable();
            let member = |(axis, &key): (&&Axis, _)| axis.member(key);
            let index: Vec<_> = others.iter().zip(&keys).map(member).collect();
            let named = index.iter().zip(&others).map(|each| match each {
                (Member::Integer(key), axis) => format!("{} {key}", axis.name),
                (Member::Label(label), _) => label.clone(),
            });
            Series {
                label: joined(named, ", "),
                index,
                cells,
            }
        });
        let series = series.collect();
        Some(Self { along, series })
    }

    pub fn of(cells: &'a Cells, count: usize) -> Option<Self> {
        let axes: Vec<_> = cells.axes.iter().map(|axis| &**axis).collect();
        Self::new(&axes, (0..count).map(|cell| cells.keys(cell).to_vec()))
    }

    /// One that spans every series, so that their plots line up.
    pub fn scale(&self) -> Scale {
        let cells = self.series.iter().map(|series| &series.cells);
        let ends = cells.flat_map(|cells| [cells.first(), cells.last()]);
        scale(self.along).including(ends.flatten().map(|cell| cell.0 as f64))
    }
}

pub fn scale(axis: &Axis) -> Scale {
    match (&axis.labels, axis.units) {
        (Some(labels), _) => Scale::labels(&axis.name, labels.clone()),
        (_, Some(units)) => Scale::keys(&axis.name, units),
        _ => Scale::whole(&axis.name),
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
    let gap = (f64::NAN, f64::NAN);
    Mark::Line(broken_at_gaps(points, axis, |point| point.0, gap))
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
        let point = |&(key, cell): &(i64, usize)| (key as f64, value(cell));
        self.cells.iter().map(point).collect()
    }
}
