//! A spec lowered on its data: one graph, and what its nodes mean to the user.

mod cells;
mod explain;
mod fixed_effects;
mod response;
mod shape;
mod sizes;
mod time;
mod trail;
mod units;
mod unknown;

use std::path::PathBuf;
use std::sync::Arc;

use rustc_hash::FxHashMap;

pub use cells::{Axis, Cells, Member};
pub use response::{Place, Responses};
pub use shape::Shape;
pub use sizes::{Sizes, notes};
pub use time::{Factor, Timeline, When};
pub use trail::Point;
pub use units::Units;
pub use unknown::{Bound, Coordinate, Parameterisation, Transform, Unknown, UnknownCell};

use crate::data::Table;
use crate::diagnostic::{Diagnostic, Span};
use crate::distribution::Family;
use crate::graph::{Graph, Node, Stage};

pub struct Model {
    pub graph: Graph,
    /// The span of each [`crate::graph::Origin`].
    pub origins: Arc<[Span]>,
    pub dimensions: Vec<Arc<Axis>>,
    /// The graph's inputs. The same for every phase of a spec.
    pub coordinates: Vec<Coordinate>,
    pub unknowns: Vec<Unknown>,
    pub reports: Vec<Quantity>,
    /// The `let`s and the results of procedures, for explaining failures. Missing cells are left out.
    pub equations: Vec<Quantity>,
    pub data: Vec<DataArray>,
    pub factors: Vec<Factor>,
    pub readings: Vec<Reading>,
    pub terms: Vec<Term>,
    pub constraints: Vec<Constraint>,
    /// The sum of the terms.
    pub objective: Node,
    /// What to minimise or sample: the objective less the log Jacobian of the random effects,
    /// or, for [`Parameterisation::Sampling`], of all unknowns.
    pub target: Node,
    pub log_jacobian: Node,
    /// Whether lowering for another phase would give another model.
    pub reads_phase: bool,
    pub warnings: Vec<Diagnostic>,
}

/// A named array of nodes.
#[derive(Clone)]
pub struct Quantity {
    pub name: String,
    pub description: String,
    /// Of the name where it is declared.
    pub span: Span,
    pub cells: Cells,
    pub nodes: Vec<Node>,
}

impl Quantity {
    /// As a spec would write the cell: `run[1976]`, `q["gillnet"]`, `beta`.
    pub fn cell_name(&self, cell: usize) -> String {
        self.cells.name(&self.name, cell)
    }
}

/// The cells of a `data` array that are not missing.
pub struct DataArray {
    pub quantity: Quantity,
    /// Which of [`Model::readings`] holds it; `None` if it is written in the spec.
    pub reading: Option<usize>,
    /// The row and column of each cell in that table.
    pub places: Vec<(u32, u32)>,
}

/// What one `data` statement took from its file.
pub struct Reading {
    /// As the spec writes it.
    pub file: String,
    pub path: PathBuf,
    pub table: Arc<Table>,
    pub span: Span,
    pub rows_used: usize,
    /// Rows that `where` excludes.
    pub rows_filtered: usize,
    /// Those among them in which the cell that it tests is blank.
    pub rows_blank: usize,
    /// Rows with a key outside its dimension.
    pub rows_outside: usize,
    pub missing_cells: usize,
    /// Each array's name, and the columns that its cells came from.
    pub columns: Vec<(String, Vec<usize>)>,
    /// What the statement left out or inferred, beside the notes of its table.
    pub notes: Vec<String>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum TermKind {
    Observe,
    Process,
    Prior,
    Penalty,
}

impl TermKind {
    pub fn keyword(self) -> &'static str {
        match self {
            Self::Observe => "observe",
            Self::Process => "process",
            Self::Prior => "prior",
            Self::Penalty => "penalty",
        }
    }
}

pub struct Term {
    pub name: String,
    pub description: String,
    pub span: Span,
    pub kind: TermKind,
    /// `None` for a penalty.
    pub family: Option<Family>,
    /// The weighted sum over the statements that are not omitted.
    pub value: Node,
    /// The subscripts of each statement.
    pub cells: Cells,
    pub statements: Vec<Statement>,
    /// For a multivariate family: the subscript along the left side, and its members.
    pub along: Option<(Arc<Axis>, Vec<i64>)>,
    /// The members of each statement that has others, as when some are missing.
    pub other_members: FxHashMap<u32, Vec<i64>>,
    /// Statements whose left side is missing.
    pub skipped: usize,
}

impl Term {
    pub fn is_least_squares(&self) -> bool {
        matches!(self.family, Some(Family::LeastSquares(_)))
    }

    /// Why residuals cannot be moved from one of its observations to another, if they cannot.
    pub fn obstacle_to_resampling(&self) -> Option<&'static str> {
        let is_censored = self.statements.iter().any(|each| each.censored);
        self.family?
            .obstacle_to_resampling()
            .or(is_censored.then_some("a censored value has no residual of its own"))
    }

    /// The number of statements in the objective.
    pub fn count(&self) -> usize {
        self.statements.iter().filter(|each| !each.omitted).count()
    }
}

/// One `~`, or one cell of a penalty.
#[derive(Clone)]
pub struct Statement {
    /// The left side, then the family's canonical arguments, then two limits if censored, and two if truncated.
    pub nodes: smallvec::SmallVec<[Node; 4]>,
    /// The length of the left side.
    pub width: u32,
    /// The negative log density or the penalty, not weighted.
    pub value: Node,
    pub weight: f64,
    pub truncated: bool,
    pub censored: bool,
    /// Lowered, so that it can be predicted, but not in the objective.
    pub omitted: bool,
}

impl Statement {
    /// Whether it adds to the objective.
    pub fn is_counted(&self) -> bool {
        !self.omitted && self.weight != 0.0
    }

    /// For `observe`: nodes of [`Stage::Data`], which a replicate may replace.
    pub fn left(&self) -> &[Node] {
        &self.nodes[..self.width as usize]
    }

    /// The arguments and any limits.
    pub fn right(&self) -> &[Node] {
        &self.nodes[self.width as usize..]
    }

    pub fn arguments(&self) -> &[Node] {
        let limits = 2 * (usize::from(self.truncated) + usize::from(self.censored));
        &self.nodes[self.width as usize..self.nodes.len() - limits]
    }

    /// The limits of `censored`, which are constants.
    pub fn censoring(&self) -> Option<(Node, Node)> {
        let first = self.width as usize + self.arguments().len();
        self.censored
            .then(|| (self.nodes[first], self.nodes[first + 1]))
    }

    /// The lower and upper limit, either of which may be infinite.
    pub fn limits(&self) -> Option<(Node, Node)> {
        let end = self.nodes.len();
        self.truncated
            .then(|| (self.nodes[end - 2], self.nodes[end - 1]))
    }
}

/// Each node must be at least 0, or exactly 0 for an equality. Bounds on the cells of a simplex
/// or of a sum to zero are constraints too.
pub struct Constraint {
    pub quantity: Quantity,
    pub equality: bool,
}

impl Constraint {
    /// A simplex or a sum to zero keeps its `lower` and `upper` bounds as constraints of this name.
    pub fn name_of_bound(side: &str, unknown: &str) -> String {
        format!("{side} bound of {unknown}")
    }

    /// The unknown of which this is a bound.
    pub fn bounded(&self) -> Option<&str> {
        Some(self.quantity.name.split_once(" bound of ")?.1)
    }
}

impl Model {
    /// What results list: each unknown, then each report.
    pub fn quantities(&self) -> impl Iterator<Item = &Quantity> + Clone {
        let unknowns = self.unknowns.iter().map(|each| &each.quantity);
        unknowns.chain(&self.reports)
    }

    pub fn observed_terms(&self) -> impl Iterator<Item = &Term> {
        self.terms
            .iter()
            .filter(|term| term.kind == TermKind::Observe)
    }

    pub fn inputs(&self) -> Vec<Node> {
        self.coordinates.iter().map(|each| each.node).collect()
    }

    pub fn start(&self) -> Vec<f64> {
        self.coordinates.iter().map(|each| each.start).collect()
    }

    /// The positions of the coordinates that are integrated out.
    pub fn random_coordinates(&self) -> Vec<usize> {
        (0..self.coordinates.len())
            .filter(|&at| self.coordinates[at].random)
            .collect()
    }

    pub fn has_random_effects(&self) -> bool {
        self.coordinates.iter().any(|each| each.random)
    }

    pub fn time(&self) -> Option<&Arc<Axis>> {
        self.dimensions.iter().find(|axis| axis.time)
    }

    /// Every node's value at these coordinates, with these data nodes replaced, by the interpreter.
    pub fn values_at(&self, coordinates: &[f64], replaced: &[(Node, f64)]) -> Vec<f64> {
        let inputs = self.coordinates.iter().zip(coordinates);
        let inputs = inputs.map(|(coordinate, &value)| (coordinate.node, value));
        let given: Vec<_> = inputs.chain(replaced.iter().copied()).collect();
        self.graph.interpret(&given)
    }

    /// The node values to load into an evaluator once these data nodes are replaced. Whatever is
    /// computed from them follows; conditions, subscripts and bounds keep their first values.
    pub fn data_with(&self, replaced: &[(Node, f64)]) -> Vec<f64> {
        let mut values = self.graph.values(Stage::Data).into_owned();
        self.graph.update(&mut values, replaced, Stage::Data);
        values
    }

    /// The coordinates at which the unknowns' cells have these values, as nearly as their bounds
    /// allow. `None` keeps a cell's start.
    pub fn coordinates_for(&self, value: impl Fn(&Unknown, usize) -> Option<f64>) -> Vec<f64> {
        let mut coordinates = self.start();
        for unknown in &self.unknowns {
            let cells = unknown.cells.iter().enumerate();
            let values: Vec<f64> = cells
                .map(|(at, cell)| value(unknown, at).unwrap_or(cell.start))
                .collect();
            unknown.write_coordinates(&values, &mut coordinates);
        }
        for (value, coordinate) in coordinates.iter_mut().zip(&self.coordinates) {
            *value = value.clamp(coordinate.lower, coordinate.upper);
        }
        coordinates
    }
}
