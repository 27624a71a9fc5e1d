//! Subscripts: which cells an array has, and what they are called.

use std::borrow::Cow;
use std::fmt;
use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::Units;

/// A member of a dimension, as users and saved results see it.
#[derive(Clone, Debug, PartialEq, Eq, Hash, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(untagged)]
pub enum Member {
    Integer(i64),
    Label(String),
}

impl Member {
    /// Whether it is the next whole number.
    pub fn follows(&self, other: &Member) -> bool {
        matches!((self, other), (Member::Integer(a), Member::Integer(b)) if *a == b + 1)
    }
}

impl fmt::Display for Member {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Member::Integer(value) => write!(f, "{value}"),
            Member::Label(label) => f.write_str(label),
        }
    }
}

/// A dimension, or a plain range of integers.
#[derive(Debug, Default)]
pub struct Axis {
    /// For a plain range, the name of its binder.
    pub name: String,
    pub description: String,
    /// The members in order. Integers are their own keys; a label's key is its position.
    /// Empty for a plain range, whose members may differ from row to row.
    pub keys: Vec<i64>,
    pub labels: Option<Vec<String>>,
    /// For dates, and for numbers that are not all whole.
    pub units: Option<Units>,
    /// How their file writes each of those.
    pub spellings: Vec<String>,
    pub time: bool,
    /// What was left out or inferred in reading its members.
    pub notes: Vec<String>,
}

impl Axis {
    /// `None` if the members are whole numbers.
    pub fn label(&self, key: i64) -> Option<Cow<'_, str>> {
        if let Some(labels) = &self.labels {
            return Some(labels[key as usize].as_str().into());
        }
        let (units, position) = (self.units?, self.keys.binary_search(&key).ok());
        let written = position.and_then(|at| self.spellings.get(at));
        Some(written.map_or_else(|| units.spell(key).into(), Cow::from))
    }

    pub fn member(&self, key: i64) -> Member {
        let label = self.label(key);
        label.map_or(Member::Integer(key), |label| Member::Label(label.into()))
    }

    /// As a spec would write the subscript.
    pub fn subscript(&self, key: i64) -> String {
        let label = self.label(key);
        label.map_or_else(|| key.to_string(), |label| format!("\"{label}\""))
    }

    pub fn is_whole_numbers(&self) -> bool {
        self.labels.is_none() && self.units.is_none()
    }

    /// With only the members at these positions.
    pub fn keep(&mut self, positions: &[usize]) {
        fn kept<T: Clone>(all: &[T], positions: &[usize]) -> Vec<T> {
            positions
                .iter()
                .filter_map(|&at| all.get(at).cloned())
                .collect()
        }
        self.keys = kept(&self.keys, positions);
        self.spellings = kept(&self.spellings, positions);
        self.labels = self.labels.as_ref().map(|labels| kept(labels, positions));
    }
}

/// The subscripts of an array's cells, last subscript fastest. A number has one cell and no axes.
#[derive(Clone, Default)]
pub struct Cells {
    pub axes: Vec<Arc<Axis>>,
    keys: Vec<i64>,
}

impl Cells {
    pub fn new(axes: Vec<Arc<Axis>>) -> Self {
        Self::with_keys(axes, Vec::new())
    }

    /// From the keys of each cell in turn.
    pub fn with_keys(axes: Vec<Arc<Axis>>, keys: Vec<i64>) -> Self {
        Self { axes, keys }
    }

    pub fn push(&mut self, keys: &[i64]) {
        self.keys.extend(keys);
    }

    pub fn keys(&self, cell: usize) -> &[i64] {
        &self.keys[cell * self.axes.len()..][..self.axes.len()]
    }

    pub fn index(&self, cell: usize) -> Vec<Member> {
        let keys = self.axes.iter().zip(self.keys(cell));
        keys.map(|(axis, &key)| axis.member(key)).collect()
    }

    /// Which subscript runs over the time dimension.
    pub fn time_position(&self) -> Option<usize> {
        self.axes.iter().position(|axis| axis.time)
    }

    pub fn time(&self, cell: usize) -> Option<i64> {
        Some(self.keys(cell)[self.time_position()?])
    }

    /// As a spec would write this cell of `array`.
    pub fn name(&self, array: &str, cell: usize) -> String {
        Self::name_at(array, &self.axes, self.keys(cell))
    }

    pub fn name_at(array: &str, axes: &[Arc<Axis>], keys: &[i64]) -> String {
        if keys.is_empty() {
            return array.to_owned();
        }
        let subscripts: Vec<_> = axes
            .iter()
            .zip(keys)
            .map(|(axis, &key)| axis.subscript(key))
            .collect();
        format!("{array}[{}]", subscripts.join(", "))
    }
}
