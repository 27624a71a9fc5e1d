//! The estimates that a report is built on: those of a fit, or a posterior's medians.

use std::sync::Arc;

use rustc_hash::FxHashMap;
use serde::Deserialize;
use serde_json::Value;

use crate::assessment::{Assessment, Doubts, Fitted};
use crate::diagnostic::Diagnostic;
use crate::estimate::{
    self, Estimate, Fit, Output, Residual, ResidualCheck, Start, TermValue, label,
};
use crate::model::{Member, Model};
use crate::store::saved::Saved;
use crate::verdict::Verdict;

pub struct Basis {
    pub model: Arc<Model>,
    /// `None` for a posterior.
    pub fit: Option<Fit>,
    pub doubts: Doubts,
    pub verdict: Verdict,
    /// Of every node of the graph.
    pub values: Vec<f64>,
    /// For a posterior: the median, with the standard deviation as `se`.
    pub estimates: Vec<Estimate>,
    pub terms: Vec<TermValue>,
    pub residuals: Vec<Residual>,
    /// Only from a fit.
    pub checks: Vec<ResidualCheck>,
}

impl Basis {
    pub fn from_fit(fitted: Fitted) -> Self {
        let (verdict, mut fit) = (fitted.verdict(), fitted.fit);
        let mut residuals = std::mem::take(&mut fit.residuals);
        residuals.retain(|each| !each.omitted);
        Self {
            model: Arc::clone(fit.model()),
            values: fit.values(),
            estimates: fit.estimates.clone(),
            terms: fit.terms.clone(),
            residuals,
            checks: fit.residual_checks.clone(),
            fit: Some(fit),
            doubts: fitted.doubts,
            verdict,
        }
    }

    /// Gives each term that holds random effects its saved one-step-ahead residuals, or none.
    pub fn look_ahead(&mut self, saved: Option<&Saved>) -> Result<(), Diagnostic> {
        #[derive(Deserialize)]
        struct Row {
            term: String,
            index: Vec<Member>,
            residual: Option<f64>,
        }
        let rows: Vec<Row> = saved.map_or(Ok(Vec::new()), |saved| saved.field("residuals"))?;
        let rows: FxHashMap<_, _> = rows
            .into_iter()
            .map(|row| (label(&row.term, &row.index), row.residual))
            .collect();
        let model = &self.model;
        for each in &mut self.residuals {
            let term = &model.terms[each.term as usize];
            if model.graph.is_random(term.value) {
                each.standardised = rows
                    .get(&label(&term.name, &each.index(term)))
                    .copied()
                    .flatten()
                    .unwrap_or(f64::NAN);
            }
        }
        if saved.is_none() {
            return Ok(());
        }
        for ahead in ResidualCheck::all(model, &self.residuals) {
            let own = self
                .checks
                .iter_mut()
                .filter(|check| check.term == ahead.term);
            own.for_each(|check| (check.lag1, check.runs_p) = (ahead.lag1, ahead.runs_p));
        }
        Ok(())
    }

    /// Fitted values are taken with each unknown at its posterior median.
    pub fn from_posterior(
        assessment: &Assessment,
        model: Model,
        sample: &Saved,
    ) -> Result<Self, Diagnostic> {
        let spreads = Spreads::read(sample)?;
        let cell = |row: &Spread| (row.name.clone(), row.index.clone(), row.quantile("0.5"));
        let medians: Start = spreads.0.values().map(cell).collect();
        let x = medians.coordinates(&model);
        let (values, doubts) = (model.values_at(&x, &[]), assessment.doubts_at(&model, &x));
        let estimate = |output: Output| {
            let mut estimate = output.estimate(values[output.node().index()]);
            if let Some(row) = spreads.of(&estimate).filter(|_| !estimate.fixed) {
                (estimate.value, estimate.se) = (row.quantile("0.5"), row.sd);
            }
            estimate
        };
        let residuals = estimate::residuals::all(&model, &values);
        Ok(Self {
            fit: None,
            verdict: doubts.verdict(match sample.field("status")? {
                Verdict::Interrupted => Verdict::NotConverged,
                other => other,
            }),
            doubts,
            estimates: Output::all(&model).map(estimate).collect(),
            terms: TermValue::all(&model, &values),
            checks: Vec::new(),
            residuals,
            values,
            model: Arc::new(model),
        })
    }
}

/// A row of `estimates` from `sample`, `bootstrap` or `goal`.
#[derive(Deserialize)]
pub struct Spread {
    name: String,
    index: Vec<Member>,
    /// The estimate that a bootstrap is about.
    pub value: Option<f64>,
    pub mean: Option<f64>,
    pub sd: Option<f64>,
    quantiles: Value,
    pub rhat: Option<f64>,
    pub ess_bulk: Option<f64>,
    #[serde(default)]
    pub heavy_tailed: bool,
}

impl Spread {
    pub fn quantile(&self, probability: &str) -> f64 {
        number(&self.quantiles[probability])
    }

    pub fn interval(&self) -> (f64, f64) {
        (self.quantile("0.025"), self.quantile("0.975"))
    }
}

/// By the name of the cell.
pub struct Spreads(pub FxHashMap<String, Spread>);

impl Spreads {
    pub fn read(saved: &Saved) -> Result<Self, Diagnostic> {
        let rows: Vec<Spread> = saved.field("estimates")?;
        let named = |row: Spread| (label(&row.name, &row.index), row);
        Ok(Self(rows.into_iter().map(named).collect()))
    }

    pub fn of(&self, estimate: &Estimate) -> Option<&Spread> {
        self.0.get(&estimate.label())
    }
}

/// NaN for what JSON writes as `null`.
pub fn number(json: &Value) -> f64 {
    json.as_f64().unwrap_or(f64::NAN)
}

pub fn rows(json: &Value) -> &[Value] {
    json.as_array().map_or(&[][..], Vec::as_slice)
}

/// The cell that a row's `name` and `index` give.
pub fn cell_name(row: &Value) -> String {
    let index = Vec::<Member>::deserialize(&row["index"]).unwrap_or_default();
    label(row["name"].as_str().unwrap_or_default(), &index)
}
