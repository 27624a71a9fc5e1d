//! Model selection among the cells of one parameter, each of which is estimated or held at zero.
//!
//! A task fits one subset of the `candidates`. `ranking` sets them in order, beside a `stepwise`
//! search, and `forecast` looks more closely at the best.

mod candidates;
mod forecast;
mod ranking;
mod stepwise;

use super::cases::Case;
use super::{Context, file, plain};
use crate::diagnostic::Diagnostics;
use crate::estimate::{Criteria, Engine, Residual, Worker, residuals};
use crate::minimise::{Minimum, Precision};
use crate::progress::Monitor;
use crate::store::journal::Record;
use crate::tasks::{self, Tasks};
use crate::words::joined;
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
        let values = record.values.first_chunk();
        let sound = values.filter(|_| record.failure.is_none());
        let [objective, parameters, aic, aicc, rss, aicc_rss] = *sound.unwrap_or(&[f64::NAN; 6]);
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
        let error = |message: &str, fix| context.mistake(&settings.parameter, message).help(fix);
        for candidate in &selection.candidates {
            selection.base[candidate.coordinate] = 0.0;
        }
        let base = selection.fit(&mut selection.engine.worker(), &[], &selection.base);
        if let Some(cause) = tasks::failure(base.outcome) {
            let message = format!("the model with none of these cannot be fitted: {cause}");
            return Err(error(&message, "see why with `redd fit --fix`").into());
        }
        selection.base.clone_from(&base.x);
        if let Some(reason) = selection.criteria(&base).no_aic_because {
            let message = format!("these models have no AIC, as {reason}");
            return Err(error(&message, "select with a likelihood or with least squares").into());
        }
        selection.screen(settings.screen.map(|least| least.0));
        let limits = selection.limits(context, settings)?;
        let fix = "lower `most`, raise `screen`, or add `categories`";
        selection.subsets = subsets(&selection.kept, &limits)
            .ok_or_else(|| error("there are more than 1,000,000 models to fit", fix))?;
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

    fn raw_residuals(&self, x: &[f64]) -> Vec<f64> {
        let all = self.residuals(&self.engine, x).into_iter();
        all.filter_map(|each| (!each.omitted).then_some(each.raw))
            .collect()
    }

    fn criteria(&self, minimum: &Minimum) -> Criteria {
        let model = &self.engine.model;
        Criteria::new(model, minimum, &model.values_at(&minimum.x, &[]))
    }

    /// Its values are the [`Figures`], in order.
    fn record(&self, worker: &mut Worker, number: u64, subset: &[usize]) -> Record {
        let minimum = self.fit(worker, subset, &self.base);
        let criteria = self.criteria(&minimum);
        let rss = self.raw_residuals(&minimum.x).iter().map(|x| x * x).sum();
        let is_squares = matches!(&self.engine.model.terms[..], [only] if only.is_least_squares());
        let (n, parameters) = (criteria.observations as f64, criteria.parameters as f64);
        let k = parameters + 1.0;
        let aicc_rss = match is_squares && criteria.aicc.is_some() {
            true => n * (minimum.value / n).ln() + 2.0 * k * n / (n - k - 1.0),
            false => f64::NAN,
        };
        let [aic, aicc] = [criteria.aic, criteria.aicc].map(|each| each.unwrap_or(f64::NAN));
        let values = vec![minimum.value, parameters, aic, aicc, rss, aicc_rss];
        Record::new(number, tasks::failure(minimum.outcome), values)
    }

    fn name(&self, subset: &[usize]) -> String {
        match subset {
            [] => "(none)".to_owned(),
            _ => joined(subset.iter().map(|&at| &self.candidates[at].name), " + "),
        }
    }
}

impl Tasks for Selection {
    fn count(&self) -> u64 {
        self.subsets.len() as u64
    }

    fn run(&self, numbers: &[u64], monitor: Monitor) -> Vec<Record> {
        let record = |worker: &mut Worker, number| {
            self.record(worker, number, &self.subsets[number as usize - 1])
        };
        tasks::run(monitor, numbers, || self.engine.worker(), record)
    }
}
