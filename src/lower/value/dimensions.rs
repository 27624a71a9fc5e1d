//! The dimensions found so far, and how messages write their members.

use std::borrow::Cow;
use std::cell::OnceCell;
use std::path::PathBuf;
use std::sync::Arc;

use rustc_hash::FxHashMap;

use super::{Index, Keys, Value};
use crate::data::loosened;
use crate::diagnostic::{Diagnostic, Span};
use crate::model::{Axis, Units};
use crate::syntax::ExprId;

pub type DimensionId = u32;

pub struct Dimension {
    pub axis: Arc<Axis>,
    pub index: Index,
    /// False for one that a list of labels stands for.
    pub declared: bool,
    keys_by_label: FxHashMap<String, i64>,
    /// The same without case and spacing; `None` where that leaves several alike.
    loose_keys: OnceCell<FxHashMap<String, Option<i64>>>,
    /// Why its members are labels, if they look like dates.
    pub doubt: Option<Diagnostic>,
    /// Whether sorting its dates or bins changed the order in which its file has them.
    pub is_reordered: bool,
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

    /// The one label that differs from this only in case or spacing.
    pub fn key_of_alike(&self, label: &str) -> Option<i64> {
        let loose_keys = self.loose_keys.get_or_init(|| {
            let mut keys = FxHashMap::default();
            for (label, &key) in &self.keys_by_label {
                keys.entry(loosened(label))
                    .and_modify(|known| *known = None)
                    .or_insert(Some(key));
            }
            keys
        });
        *loose_keys.get(&loosened(label))?
    }
}

#[derive(Default)]
pub struct Dimensions {
    all: Vec<Dimension>,
    /// Those that lists of labels stand for.
    listed: FxHashMap<(ExprId, Vec<String>), DimensionId>,
    /// Those of the dates that a spec writes, which have no members.
    calendars: Vec<(Units, DimensionId)>,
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
        if let Some(labels) = &axis.labels {
            axis.keys = (0..labels.len() as i64).collect();
        }
        let labels = axis
            .labels
            .as_ref()
            .unwrap_or(&axis.spellings)
            .iter()
            .cloned();
        let keys_by_label = labels.zip(axis.keys.iter().copied()).collect();
        let index = Index::of(Some(id), &axis.keys);
        self.all.push(Dimension {
            axis: Arc::new(axis),
            index,
            declared,
            keys_by_label,
            loose_keys: OnceCell::new(),
            doubt: None,
            is_reordered: false,
            column: None,
            rows: None,
            positions: Vec::new(),
        });
        &mut self.all[id as usize]
    }

    /// The members of a list of labels or bins, which are of one dimension each time that it gives them.
    pub fn of_list(&mut self, list: ExprId, axis: Axis) -> Index {
        let key = (
            list,
            axis.labels.as_ref().unwrap_or(&axis.spellings).clone(),
        );
        if let Some(&id) = self.listed.get(&key) {
            return self[id].index.clone();
        }
        self.listed.insert(key, self.all.len() as DimensionId);
        self.add(axis, false).index.clone()
    }

    /// The dimension of any date in these units.
    pub fn of_units(&mut self, units: Units) -> DimensionId {
        if let Some(known) = self.calendars.iter().find(|each| each.0 == units) {
            return known.1;
        }
        let id = self.all.len() as DimensionId;
        self.add(
            Axis {
                units: Some(units),
                ..Axis::default()
            },
            false,
        );
        self.calendars.push((units, id));
        id
    }

    pub fn units(&self, dimension: Option<DimensionId>) -> Option<Units> {
        self[dimension?].axis.units
    }

    #[inline]
    pub fn is_whole_numbers(&self, dimension: Option<DimensionId>) -> bool {
        dimension.is_none_or(|id| self[id].axis.is_whole_numbers())
    }

    /// Why a label that looks like a date cannot be used as one.
    pub fn doubt(&self, value: &Value, span: &Span) -> Option<Diagnostic> {
        let Value::Label(dimension, _) = value else {
            return None;
        };
        Some(
            self[*dimension]
                .doubt
                .clone()?
                .at(span, "a date is needed here"),
        )
    }

    pub fn into_declared(self) -> Vec<Arc<Axis>> {
        let declared = self.all.into_iter().filter(|each| each.declared);
        declared.map(|each| each.axis).collect()
    }

    pub fn labels(&self, dimension: Option<DimensionId>) -> Option<&[String]> {
        self[dimension?].axis.labels.as_deref()
    }

    pub fn text_of<'v>(&'v self, value: &'v Value) -> Option<Cow<'v, str>> {
        match value {
            Value::Label(dimension, key) => self[*dimension].axis.label(*key),
            Value::Text(text) => Some(text.as_str().into()),
            _ => None,
        }
    }

    #[inline]
    pub fn member(&self, index: &Index, position: usize) -> Value {
        self.member_at(index.dimension, index.key(position))
    }

    #[inline]
    pub fn member_at(&self, dimension: Option<DimensionId>, key: i64) -> Value {
        match dimension.filter(|_| !self.is_whole_numbers(dimension)) {
            Some(dimension) => Value::Label(dimension, key),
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
                units: self.units(dimension),
                ..Axis::default()
            }),
        }
    }

    /// As a spec would write a member.
    pub fn describe(&self, value: &Value) -> String {
        match value {
            Value::Number(number) => number.to_string(),
            Value::Label(dimension, key) => self[*dimension].axis.subscript(*key),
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
