//! What a template holds once its preliminary calculations have run, as plain data.

use std::path::PathBuf;

use crate::admb::syntax::{Comments, DeclarationKind, Type};
use crate::diagnostic::{Diagnostic, Span};

/// The command-line options of ADMB that choose a template's files.
#[derive(Clone, Debug, Default)]
pub struct Options {
    /// The template's folder, to which every file name is relative.
    pub folder: PathBuf,
    /// The template's file name without its extension.
    pub model: String,
    /// `-ind`
    pub data_file: Option<String>,
    /// `-ainp`
    pub start_file: Option<String>,
}

/// How the objective depends on values that earlier evaluations leave behind.
#[derive(Clone, Debug)]
pub struct Carried {
    /// How many times the procedure must run at one point before the objective repeats.
    pub passes: usize,
    /// Whether the earlier phases must run first.
    pub across_phases: bool,
    pub warning: Option<Diagnostic>,
}

impl Default for Carried {
    fn default() -> Self {
        Self {
            passes: 1,
            across_phases: false,
            warning: None,
        }
    }
}

#[derive(Clone, Debug)]
pub struct State {
    /// An error if the objective is no function of the parameters, or an evaluation passes a limit.
    pub carried: Result<Carried, Diagnostic>,
    /// In the order declared: GLOBALS_SECTION, the data section, the parameter section.
    pub globals: Vec<Global>,
    /// The largest phase declared, and at least 1.
    pub last_phase: i64,
    /// The objective depends on zeros read past the end of a data file.
    pub uses_missing_data: bool,
    pub warnings: Vec<Diagnostic>,
    pub options: Options,
}

impl State {
    /// Its place among the globals.
    pub fn objective(&self) -> Option<usize> {
        self.globals
            .iter()
            .position(|global| global.kind == DeclarationKind::Objective)
    }

    pub fn unknown(&self, global: usize) -> Option<&Unknown> {
        self.globals.get(global)?.unknown.as_ref()
    }

    /// Parameters and random effects in the order of a .par file, fixed ones included.
    pub fn unknowns(&self) -> impl Iterator<Item = (&Global, &Unknown)> {
        let globals = self.globals.iter();
        globals.filter_map(|global| Some((global, global.unknown.as_ref()?)))
    }
}

#[derive(Clone, Debug)]
pub struct Global {
    pub name: String,
    pub of: Type,
    pub section: Section,
    pub kind: DeclarationKind,
    /// None for text, a stream, a generator, or an object that could not be built.
    pub shape: Option<Shape>,
    /// Integers too. The last index runs fastest. For a parameter, its start.
    pub values: Vec<f64>,
    /// The error to give if the objective needs this. Cells that could not be computed hold NaN.
    pub poison: Option<Diagnostic>,
    pub unknown: Option<Unknown>,
    pub comments: Comments,
    pub span: Span,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Section {
    Globals,
    Data,
    Parameters,
}

/// Index ranges. An empty range has `last < first`; an array never allocated is `Vector { first: 1, last: 0 }`
/// or has no rows.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Shape {
    Scalar,
    Vector { first: i64, last: i64 },
    Rows { first: i64, rows: Vec<Shape> },
}

impl Shape {
    /// The first and last index of the outermost dimension.
    pub fn range(&self) -> (i64, i64) {
        match self {
            Self::Scalar => (1, 0),
            Self::Vector { first, last } => (*first, *last),
            Self::Rows { first, rows } => (*first, first + rows.len() as i64 - 1),
        }
    }

    /// The rows or the cells along the outermost dimension, each with its index.
    pub fn members(&self) -> impl Iterator<Item = (i64, &Shape)> {
        let (first, last) = self.range();
        (first..=last).map(move |index| match self {
            Self::Rows { rows, .. } => (index, &rows[(index - first) as usize]),
            _ => (index, &Self::Scalar),
        })
    }

    /// The subscripts of every cell, in the order of the values.
    pub fn subscripts(&self) -> Vec<Vec<i64>> {
        let mut all = Vec::from_iter((*self == Self::Scalar).then(Vec::new));
        for (index, member) in self.members() {
            let inner = member.subscripts().into_iter();
            all.extend(inner.map(|rest| [&[index], &rest[..]].concat()));
        }
        all
    }
}

/// How a parameter or random effect is estimated. Each list has an entry for each cell.
#[derive(Clone, Debug)]
pub struct Unknown {
    /// Infinite when unbounded.
    pub lower: Vec<f64>,
    pub upper: Vec<f64>,
    /// As declared: negative is fixed, and 0 is estimated from phase 1.
    pub phase: Vec<i64>,
    /// An `init_bounded_dev_vector`.
    pub deviations: bool,
    /// As in the declaration: how many outer dimensions hold separate parameters.
    pub container_rank: usize,
}
