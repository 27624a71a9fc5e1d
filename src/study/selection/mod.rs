//! Model selection among the cells of one parameter, each of which is estimated or held at zero.
//!
//! A task fits one subset of the `candidates`. `ranking` sets them in order, beside a `stepwise`
//! search, and `forecast` looks more closely at the best.

mod candidates;
mod forecast;
mod ranking;
mod stepwise;

use serde_json::{Value, json};

use super::cases::Case;
use super::{Context, file, plain};
use crate::diagnostic::{Diagnostic, Diagnostics};
use crate::estimate::{Criteria, Engine, Residual, Worker, residuals};
use crate::minimise::{Minimum, Precision};
use crate::progress::Monitor;
use crate::store::journal::Record;
use crate::tasks::{self, Tasks};
use candidates::{Candidate, candidates, subsets, term};

/// Positions among the candidates, in rising order.
pub type Subset = Vec<usize>;

pub struct Selection {
    engine: Engine,
    candidates: Vec<Candidate>,
    /// Those that passed the screen.
    kept: Subset,
    subsets: Vec<Subset>,
    /// The fit with no candidate, from which every other starts.
    base: Vec<f64>,
    /// The term whose residuals screen, and whose observations are predicted.
    term: usize,
    best: usize,
    forecast: Vec<String>,
    level: f64,
}

/// What is recorded of each model. All are NaN if its fit failed.
struct Figures {
    objective: f64,
    parameters: f64,
    aic: f64,
    aicc: f64,
    /// The term's sum of squared residuals.
    rss: f64,
    /// AICc as regression texts give it.
    aicc_rss: f64,
}

impl Figures {
    fn of(record: &Record) -> Self {
        let values = record
            .values
            .first_chunk()
            .filter(|_| record.failure.is_none());
        let [objective, parameters, aic, aicc, rss, aicc_rss] = *values.unwrap_or(&[f64::NAN; 6]);
        Self {
            objective,
            parameters,
            aic,
            aicc,
            rss,
            aicc_rss,
        }
    }
}

impl Selection {
    pub(super) fn new(
        context: &mut Context,
        settings: &file::Selection,
        case: &Case,
    ) -> Result<Self, Diagnostics> {
        let blame = |errors| case.blame(errors);
        let assessment = context.assessment(&case.fitted).map_err(blame)?;
        let engine = assessment.engine().map_err(blame)?;
        // A template starts from the optimum that ADMB would find.
        let start = match assessment.template {
            Some(_) => context.fit(&case.fitted).map_err(blame)?.optimum.minimum.x,
            None => engine.model.start(),
        };
        context.check_names(&settings.forecast, &engine.model)?;
        let mut selection = Self {
            candidates: candidates(context, settings, &engine)?,
            term: term(context, settings, &engine)?,
            kept: Vec::new(),
            subsets: Vec::new(),
            base: start,
            best: settings.best.unwrap_or(5),
            forecast: plain(&settings.forecast),
            level: settings.level.map_or(0.8, |level| level.0),
            engine,
        };
        let place = context.span(settings.parameter.span());
        let error = |message: String, advice: &str| {
            Diagnostic::error("bad_study", message)
                .at(&place, "")
                .help(advice)
        };
        selection
            .candidates
            .iter()
            .for_each(|candidate| selection.base[candidate.coordinate] = 0.0);
        let base = selection.fit(&mut selection.engine.worker(), &[], &selection.base);
        if let Some(cause) = tasks::failure(base.outcome) {
            return Err(error(
                format!("the model with none of these cannot be fitted: {cause}"),
                "see why with `redd fit --fix`",
            )
            .into());
        }
        selection.base.clone_from(&base.x);
        if let Some(reason) = selection.criteria(&base).0.no_aic_because {
            return Err(error(
                format!("these models have no AIC, as {reason}"),
                "select with a likelihood or with least squares",
            )
            .into());
        }
        selection.screen(settings.screen.map(|least| least.0));
        let limits = selection.limits(context, settings)?;
        selection.subsets = subsets(&selection.kept, &limits).ok_or_else(|| {
            error(
                "there are more than 1,000,000 models to fit".to_owned(),
                "lower `most`, raise `screen`, or add `categories`",
            )
        })?;
        Ok(selection)
    }

    fn residuals(&self, engine: &Engine, x: &[f64]) -> Vec<Residual> {
        let mut all = residuals::all(&engine.model, &engine.model.values_at(x, &[]));
        all.retain(|residual| residual.term as usize == self.term);
        all
    }

    fn fit(&self, worker: &mut Worker, subset: &[usize], from: &[f64]) -> Minimum {
        let mut coordinates = worker.engine.coordinates.to_vec();
        for (at, candidate) in self.candidates.iter().enumerate() {
            coordinates[candidate.coordinate].fixed = !subset.contains(&at);
        }
        worker.search(&coordinates, from, Precision::Full, None)
    }

    /// Also the term's sum of squared residuals.
    fn criteria(&self, minimum: &Minimum) -> (Criteria, f64) {
        let model = &self.engine.model;
        let residuals = self.residuals(&self.engine, &minimum.x);
        let squares = residuals
            .iter()
            .filter(|each| !each.omitted)
            .map(|each| each.raw * each.raw)
            .sum();
        (
            Criteria::new(model, minimum, &model.values_at(&minimum.x, &[])),
            squares,
        )
    }

    /// Its values are the [`Figures`], in order.
    fn record(&self, worker: &mut Worker, number: u64, subset: &[usize]) -> Record {
        let minimum = self.fit(worker, subset, &self.base);
        let (criteria, squares) = self.criteria(&minimum);
        let is_squares = matches!(&self.engine.model.terms[..], [only] if only.is_least_squares());
        let (n, k) = (
            criteria.observations as f64,
            criteria.parameters as f64 + 1.0,
        );
        let customary = criteria
            .aicc
            .filter(|_| is_squares)
            .map(|_| n * (minimum.value / n).ln() + 2.0 * k * n / (n - k - 1.0));
        let values = [
            Some(minimum.value),
            Some(k - 1.0),
            criteria.aic,
            criteria.aicc,
            Some(squares),
            customary,
        ];
        Record::new(
            number,
            tasks::failure(minimum.outcome),
            values.map(|each| each.unwrap_or(f64::NAN)).into(),
        )
    }

    fn name(&self, subset: &[usize]) -> Value {
        let names: Vec<&str> = subset
            .iter()
            .map(|&at| self.candidates[at].name.as_str())
            .collect();
        json!({"model": if names.is_empty() { "(none)".to_owned() } else { names.join(" + ") }})
    }
}

impl Tasks for Selection {
    fn count(&self) -> u64 {
        self.subsets.len() as u64
    }

    fn run(&self, numbers: &[u64], monitor: Monitor) -> Vec<Record> {
        tasks::run(
            monitor,
            numbers,
            || self.engine.worker(),
            |worker, number| self.record(worker, number, &self.subsets[number as usize - 1]),
        )
    }
}
