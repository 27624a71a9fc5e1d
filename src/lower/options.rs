//! The ways in which one spec can be lowered differently.

use std::sync::Arc;

use crate::model::{Member, Parameterisation};

#[derive(Clone, Debug, Default)]
pub struct Options {
    pub parameterisation: Parameterisation,
    /// Constants to override, as `--set` gives them.
    pub set: Vec<(String, String)>,
    /// Unknowns to hold at a value: `beta` for every cell, `q[gillnet]` for one.
    pub fix: Vec<(String, f64)>,
    /// Weights that replace those of the named terms.
    pub weights: Vec<(String, f64)>,
    pub omit: Vec<Omission>,
    /// Where the time dimension ends, as if the files were cut there.
    pub last_time: Option<i64>,
    /// What `current_phase()` gives; `None` is the last phase.
    pub phase: Option<u32>,
    /// Data files to read in place of those that the spec names.
    pub files: Vec<(String, Arc<std::path::Path>)>,
}

/// Observations to leave out of the objective.
#[derive(Clone, Debug)]
pub struct Omission {
    /// `None` for every `observe` that has the dimensions below.
    pub term: Option<String>,
    /// A statement is left out when each of these dimensions is at one of its listed members.
    pub at: Vec<(String, Vec<Member>)>,
}
