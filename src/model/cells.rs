//! Subscripts: which cells an array has, and what they are called.

use std::fmt;
use std::sync::Arc;

use serde::{Deserialize, Serialize};

/// A member of a dimension, as users and saved results see it.
#[derive(Clone, Debug, PartialEq, Eq, Hash, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(untagged)]
pub enum Member {
    Integer(i64),
    Label(String),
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
    pub time: bool,
}

impl Axis {
    pub fn member(&self, key: i64) -> Member {
        match &self.labels {
            Some(labels) => Member::Label(labels[key as usize].clone()),
            None => Member::Integer(key),
        }
    }

    /// As a spec would write the subscript.
    pub fn subscript(&self, key: i64) -> String {
        match &self.labels {
            Some(labels) => format!("\"{}\"", labels[key as usize]),
            None => key.to_string(),
        }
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
