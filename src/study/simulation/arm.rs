//! One case of a simulation test: its two models, and how data pass from one to the other.

use std::collections::BTreeMap;

use rustc_hash::FxHashMap;

use crate::diagnostic::{Diagnostic, Diagnostics};
use crate::estimate::{self, Engine, Output, Start};
use crate::graph::Node;
use crate::minimise::Minimum;
use crate::model::{DataArray, Model, Place};
use crate::study::cases::Case;
use crate::study::file::{StudyFile, Truth};
use crate::study::{Cell, Context, followed, plain};
use crate::tasks;

pub(super) struct Arm {
    pub case: Case,
    pub operating: Engine,
    /// The operating model's nodes at the true parameters.
    pub values: Vec<f64>,
    pub leverages: Option<Vec<f64>>,
    pub estimator: Engine,
    pub phases: Vec<Engine>,
    /// The estimator's fit to the data as read, if it has a sound one.
    pub warm: Option<Minimum>,
    /// The estimator's cells that stand for each data cell of the operating model.
    receivers: FxHashMap<Place, Vec<Node>>,
    /// What is scored: its position among the estimator's outputs, and its node in the operating model.
    pub scored: Vec<(Cell, usize, Node)>,
}

impl Arm {
    pub(super) fn new(
        context: &mut Context,
        file: &StudyFile,
        truth: Truth,
        case: Case,
    ) -> Result<Self, Diagnostics> {
        let (operating, values, leverages) = if truth == Truth::Start {
            let spec = context.assessment(&case.operating)?.spec;
            let start = estimate::evaluate(&spec, &case.operating.options, &Start::default())?;
            (start.engine, start.values, None)
        } else {
            let fit = context.fit(&case.operating)?;
            if let Some(cause) = tasks::failure(fit.optimum.outcome) {
                let message =
                    format!("the operating model has no fit to take as the truth: {cause}");
                let advice = "see why with `redd fit`, or simulate from its start values with `truth = \"start\"`";
                return Err(Diagnostic::error("bad_study", message).help(advice).into());
            }
            (fit.engine().clone(), fit.values(), fit.leverages())
        };

        let estimator = context.assessment(&case.fitted)?.engine()?;
        context.check_names(&file.reports, &estimator.model)?;
        context.check_names(&file.reports, &operating.model)?;
        let truths: BTreeMap<Cell, Node> = Output::all(&operating.model)
            .map(|each| (Cell::of(&each), each.node()))
            .collect();
        let scored = followed(&estimator.model, &plain(&file.reports)).into_iter();
        let scored = scored
            .filter_map(|(at, cell)| truths.get(&cell).map(|&node| (cell, at, node)))
            .collect();
        let warm = context
            .fit(&case.fitted)
            .ok()
            .filter(|fit| fit.status.is_trusted())
            .map(|fit| fit.optimum.minimum);
        // A phase with a model of its own would be fitted to the data as read.
        let phases = if estimator.model.reads_phase {
            Vec::new()
        } else {
            estimator.early_phases()?
        };
        Ok(Self {
            receivers: receivers(&operating.model, &estimator.model),
            case,
            operating,
            values,
            leverages,
            estimator,
            phases,
            warm,
            scored,
        })
    }

    pub(super) fn received(&self, cells: &[(Place, f64)]) -> Vec<(Node, f64)> {
        let each = cells.iter().flat_map(|(place, value)| {
            self.receivers
                .get(place)
                .into_iter()
                .flatten()
                .map(|&node| (node, *value))
        });
        each.collect()
    }
}

/// Matches data by array name and subscripts, or failing that by the cell of the file.
fn receivers(operating: &Model, estimator: &Model) -> FxHashMap<Place, Vec<Node>> {
    let name = |data: &DataArray, cell: usize| {
        (data.quantity.name.clone(), data.quantity.cells.index(cell))
    };
    let source = |model: &Model, data: &DataArray, cell: usize| {
        data.reading
            .map(|reading| (model.readings[reading].table.name(), data.places[cell]))
    };
    let (mut by_name, mut by_source) =
        (FxHashMap::default(), FxHashMap::<_, Vec<Place>>::default());
    for (array, data) in operating.data.iter().enumerate() {
        for cell in 0..data.quantity.nodes.len() {
            by_name.insert(name(data, cell), (array, cell));
            source(operating, data, cell)
                .into_iter()
                .for_each(|key| by_source.entry(key).or_default().push((array, cell)));
        }
    }
    let mut receivers = FxHashMap::<Place, Vec<Node>>::default();
    for data in &estimator.data {
        for (cell, &node) in data.quantity.nodes.iter().enumerate() {
            let elsewhere =
                || source(estimator, data, cell).and_then(|key| by_source.get(&key).cloned());
            for place in by_name
                .get(&name(data, cell))
                .map(|&place| vec![place])
                .or_else(elsewhere)
                .unwrap_or_default()
            {
                receivers.entry(place).or_default().push(node);
            }
        }
    }
    receivers
}
