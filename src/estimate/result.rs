//! What a fit found. The field names are those of the JSON.

use std::sync::Arc;

use nalgebra::DMatrix;
use serde::{Deserialize, Serialize};

use super::{Criteria, Engine, Optimum, Residual, ResidualCheck, Worker};
use crate::diagnostic::Diagnostic;
use crate::model::{Member, Model, Quantity};
use crate::verdict::Verdict;

/// How a search ended. A template's fit must also be confirmed before it is trusted.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "snake_case")]
pub enum Status {
    Converged,
    /// A minimum was reached, but the data do not determine every parameter.
    Singular,
    NotConverged,
}

impl Status {
    pub fn is_trusted(self) -> bool {
        self == Self::Converged
    }
}

impl From<Status> for Verdict {
    fn from(status: Status) -> Self {
        match status {
            Status::Converged => Self::Converged,
            Status::Singular => Self::Singular,
            Status::NotConverged => Self::NotConverged,
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Kind {
    Param,
    Random,
    Report,
}

impl Kind {
    pub fn keyword(self) -> &'static str {
        match self {
            Self::Param => "param",
            Self::Random => "random",
            Self::Report => "report",
        }
    }
}

/// One cell of an unknown or a report, on the scale declared.
#[derive(Clone, Debug, Serialize)]
pub struct Estimate {
    pub name: String,
    pub index: Vec<Member>,
    pub kind: Kind,
    pub value: f64,
    /// `None` for a parameter that is fixed or on a bound, and for what the data do not determine.
    pub se: Option<f64>,
    /// Only from a fit by least squares: `se` times [`Criteria::se_factor`].
    #[serde(skip_serializing_if = "Option::is_none")]
    pub regression_se: Option<f64>,
    pub at_bound: bool,
    #[serde(skip_serializing_if = "std::ops::Not::not")]
    pub fixed: bool,
    /// Only from an evaluation, for a parameter or a random effect.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub gradient: Option<f64>,
    /// Only after [`Fit::correct_bias`], for a report.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub corrected: Option<f64>,
}

impl Estimate {
    /// `beta`, `run[1976]` or `q[gillnet,3]`, as R's `posterior` names a variable.
    pub fn label(&self) -> String {
        label(&self.name, &self.index)
    }
}

/// A cell's name with its subscripts, unquoted.
pub fn label(name: &str, index: &[Member]) -> String {
    match index {
        [] => name.to_owned(),
        _ => format!("{name}[{}]", subscripts(index)),
    }
}

/// Subscripts in one piece of text: `1976,kwethluk`.
pub fn subscripts(index: &[Member]) -> String {
    let members: Vec<_> = index.iter().map(Member::to_string).collect();
    members.join(",")
}

#[derive(Clone, Debug, Serialize)]
pub struct TermValue {
    pub name: String,
    pub kind: &'static str,
    pub value: f64,
    pub count: usize,
    pub skipped: usize,
}

impl TermValue {
    /// Every term, from the values of the graph's nodes.
    pub fn all(model: &Model, values: &[f64]) -> Vec<Self> {
        let each = model.terms.iter().map(|term| Self {
            name: term.name.clone(),
            kind: term.kind.keyword(),
            value: values[term.value.index()],
            count: term.count(),
            skipped: term.skipped,
        });
        each.collect()
    }
}

/// A cell of a `constraint` that holds the estimates back.
#[derive(Clone, Debug, Serialize)]
pub struct ActiveConstraint {
    pub name: String,
    pub index: Vec<Member>,
    /// How much the objective would fall for each unit by which the constraint were eased.
    pub multiplier: f64,
}

/// Estimates with their standard errors, and whether to trust them.
pub struct Fit {
    pub status: Status,
    /// With random effects this is the Laplace marginal, and so not the sum of the terms.
    pub objective: f64,
    /// The largest gradient of a search coordinate that is free to move.
    pub max_gradient: f64,
    pub terms: Vec<TermValue>,
    /// Every cell of the unknowns, then of the reports, as in [`Engine::outputs`].
    pub estimates: Vec<Estimate>,
    pub active_constraints: Vec<ActiveConstraint>,
    /// Why the status is not `Converged`, and whatever else a reader should know.
    pub problems: Vec<Diagnostic>,
    pub criteria: Criteria,
    pub residuals: Vec<Residual>,
    pub residual_checks: Vec<ResidualCheck>,
    pub optimum: Optimum,
    /// The coordinates' covariance is this times its transpose.
    pub(crate) root: Option<DMatrix<f64>>,
    pub(super) level: Vec<Vec<f64>>,
}

impl Fit {
    pub fn engine(&self) -> &Engine {
        &self.optimum.engine
    }

    pub fn model(&self) -> &Arc<Model> {
        &self.engine().model
    }

    /// The value of every node of the model's graph at the estimates.
    pub fn values(&self) -> Vec<f64> {
        self.model().values_at(&self.optimum.x, &[])
    }

    /// A worker that has found the modes of any random effects at the estimates.
    pub(super) fn worker_at_modes(&self) -> Worker {
        let (mut worker, mut x) = (self.engine().worker(), self.optimum.x.clone());
        worker.surface.restart(&x);
        worker.surface.complete(&mut x);
        worker
    }

    /// Gives each report its mean over the random effects, by the epsilon method. Without any, does nothing.
    pub fn correct_bias(&mut self) {
        let mut worker = self.worker_at_modes();
        let (outputs, surface) = worker.outputs_at(&self.optimum.x);
        let means = surface.corrected(outputs).unwrap_or_default();
        for (estimate, mean) in self.estimates.iter_mut().zip(means) {
            estimate.corrected = (estimate.kind == Kind::Report).then_some(mean);
        }
    }

    /// Moves of the coordinates that leave the objective as it is.
    pub fn level_directions(&self) -> &[Vec<f64>] {
        &self.level
    }

    /// The positions in `estimates` of the parameters that have a standard error.
    pub fn estimated_parameters(&self) -> Vec<usize> {
        let estimated = |estimate: &Estimate| estimate.kind == Kind::Param && estimate.se.is_some();
        let positions = 0..self.estimates.len();
        positions
            .filter(|&at| estimated(&self.estimates[at]))
            .collect()
    }
}

/// Each unknown and report, with its estimates.
pub fn arrays<'a>(
    model: &'a Model,
    mut estimates: &'a [Estimate],
) -> impl Iterator<Item = (&'a Quantity, &'a [Estimate])> {
    let quantities = model.quantities();
    quantities.filter_map(move |each| Some((each, estimates.split_off(..each.nodes.len())?)))
}
