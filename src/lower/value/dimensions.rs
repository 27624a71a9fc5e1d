//! The dimensions found so far, and how messages write their members.

use std::path::PathBuf;
use std::sync::Arc;

use rustc_hash::FxHashMap;

use super::{Index, Keys, Value};
use crate::diagnostic::{Diagnostic, Span};
use crate::model::Axis;
use crate::syntax::ExprId;

pub type DimensionId = u32;

pub struct Dimension {
    pub axis: Arc<Axis>,
    pub index: Index,
    /// False for one that a list of labels stands for.
    pub declared: bool,
    keys_by_label: FxHashMap<String, i64>,
    /// The column that its members were read from, if not named as it is.
    pub column: Option<String>,
    /// The file and table whose rows are its members, and those rows.
    pub rows: Option<(PathBuf, String, Vec<usize>)>,
    /// Where each member stood before a retrospective peel took others out. Otherwise empty.
    pub positions: Vec<usize>,
}

impl Dimension {
    pub fn key_of(&self, label: &str) -> Option<i64> {
        self.keys_by_label.get(label).copied()
    }
}

#[derive(Default)]
pub struct Dimensions {
    all: Vec<Dimension>,
    /// Those that lists of labels stand for.
    listed: FxHashMap<(ExprId, Vec<String>), DimensionId>,
}

impl std::ops::Index<DimensionId> for Dimensions {
    type Output = Dimension;

    #[inline]
    fn index(&self, id: DimensionId) -> &Dimension {
        &self.all[id as usize]
    }
}

impl Dimensions {
    pub fn add(&mut self, mut axis: Axis, declared: bool) -> &mut Dimension {
        let id = self.all.len() as DimensionId;
        let keys_by_label: FxHashMap<_, _> =
            axis.labels.iter().flatten().cloned().zip(0..).collect();
        if let Some(labels) = &axis.labels {
            axis.keys = (0..labels.len() as i64).collect();
        }
        let index = Index::of(Some(id), &axis.keys);
        self.all.push(Dimension {
            axis: Arc::new(axis),
            index,
            declared,
            keys_by_label,
            column: None,
            rows: None,
            positions: Vec::new(),
        });
        &mut self.all[id as usize]
    }

    /// The members of a list of labels, which are of one dimension each time that it gives them.
    pub fn of_labels(&mut self, list: ExprId, labels: Vec<String>) -> Index {
        let key = (list, labels);
        if let Some(&id) = self.listed.get(&key) {
            return self[id].index.clone();
        }
        let axis = Axis {
            labels: Some(key.1.clone()),
            ..Axis::default()
        };
        self.listed.insert(key, self.all.len() as DimensionId);
        self.add(axis, false).index.clone()
    }

    pub fn into_declared(self) -> Vec<Arc<Axis>> {
        let declared = self.all.into_iter().filter(|each| each.declared);
        declared.map(|each| each.axis).collect()
    }

    pub fn labels(&self, dimension: Option<DimensionId>) -> Option<&[String]> {
        self[dimension?].axis.labels.as_deref()
    }

    pub fn text_of<'v>(&'v self, value: &'v Value) -> Option<&'v str> {
        match value {
            Value::Label(dimension, key) => Some(&self.labels(Some(*dimension))?[*key as usize]),
            Value::Text(text) => Some(text),
            _ => None,
        }
    }

    #[inline]
    pub fn member(&self, index: &Index, position: usize) -> Value {
        self.member_at(index.dimension, index.key(position))
    }

    #[inline]
    pub fn member_at(&self, dimension: Option<DimensionId>, key: i64) -> Value {
        match dimension.filter(|_| self.labels(dimension).is_some()) {
            Some(dimension) => Value::Label(dimension, key as u32),
            None => Value::Number(key as f64),
        }
    }

    /// What results call a subscript: its dimension, or else `name`.
    pub fn axis(&self, dimension: Option<DimensionId>, name: &str) -> Arc<Axis> {
        match dimension.map(|id| &self[id]) {
            Some(dimension) if dimension.declared => Arc::clone(&dimension.axis),
            _ => Arc::new(Axis {
                name: name.to_owned(),
                labels: self.labels(dimension).map(<[_]>::to_vec),
                ..Axis::default()
            }),
        }
    }

    /// As a spec would write a member.
    pub fn describe(&self, value: &Value) -> String {
        match value {
            Value::Number(number) => number.to_string(),
            Value::Label(dimension, key) => self[*dimension].axis.subscript((*key).into()),
            Value::Text(text) => format!("\"{text}\""),
            _ => "a value".to_owned(),
        }
    }

    pub fn describe_member(&self, index: &Index, position: usize) -> String {
        self.describe(&self.member(index, position))
    }

    /// Such as "`year` (1976..2017)".
    pub fn describe_index(&self, index: &Index) -> String {
        let member = |position: usize| self.describe_member(index, position);
        let labelled = self.labels(index.dimension).is_some();
        let members = match (index.len(), &index.keys) {
            (0, _) => "no members".to_owned(),
            (len, _) if index.positional => format!("a list of {len}"),
            (len, Keys::Run(..)) if !labelled && len > 1 => {
                format!("{}..{}", member(0), member(len - 1))
            }
            (len @ ..=12, _) => (0..len).map(member).collect::<Vec<_>>().join(", "),
            (len, _) => format!("{}, {}, ... {}", member(0), member(1), member(len - 1)),
        };
        match index.dimension.map(|id| &self[id]) {
            Some(dimension) if dimension.declared => {
                format!("`{}` ({members})", dimension.axis.name)
            }
            _ => members,
        }
    }

    #[cold]
    pub fn mismatch(&self, found: &Index, wanted: &Index, span: &Span) -> Diagnostic {
        let message = format!(
            "this runs over {}, but must run over {}",
            self.describe_index(found),
            self.describe_index(wanted)
        );
        Diagnostic::error("slice_mismatch", message)
            .at(span, "")
            .help("slices go together cell by cell, so they need the same members")
    }
}
