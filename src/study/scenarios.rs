//! One fit for each case, compared with the base case.

use rustc_hash::FxHashMap;
use serde_json::json;

use super::cases::Case;
use super::file::StudyFile;
use super::{Cell, Context, Findings, ResultTable, Study, followed, plain};
use crate::assessment::Assessment;
use crate::diagnostic::{Diagnostic, Diagnostics};
use crate::estimate::{Fit, Start};
use crate::progress::Monitor;
use crate::store::journal::Record;
use crate::tasks::{self, Tasks};
use crate::verdict::Verdict;
use crate::words::list;

/// A record holds these, then those of each term, then a value and an error for each cell followed.
const OF_FIT: [&str; 6] = [
    "objective",
    "max_gradient",
    "parameters",
    "observations",
    "aic",
    "aicc",
];
const OF_TERM: [&str; 4] = ["value", "count", "unweighted", "mse"];
const UNCONFIRMED: &str = "unconfirmed";

pub struct Scenarios {
    cases: Vec<(Case, Assessment)>,
    names: Vec<String>,
}

impl Scenarios {
    pub(super) fn new(
        context: &mut Context,
        file: &StudyFile,
        cases: Vec<Case>,
    ) -> Result<Self, Diagnostics> {
        let mut checked = Vec::new();
        for case in cases {
            let blame = |errors| case.blame(errors);
            let assessment = context.assessment(&case.fitted).map_err(blame)?;
            let model = assessment.lower().map_err(blame)?;
            if checked.is_empty() {
                context.check_names(&file.reports, &model)?;
            }
            checked.push((case, assessment));
        }
        Ok(Self {
            cases: checked,
            names: plain(&file.reports),
        })
    }

    fn values(&self, fit: &Fit) -> Vec<f64> {
        let (criteria, nodes) = (&fit.criteria, fit.values());
        let counts = [criteria.parameters, criteria.observations].map(|count| count as f64);
        let mut values = vec![fit.objective, fit.max_gradient, counts[0], counts[1]];
        values.extend([criteria.aic, criteria.aicc].map(|each| each.unwrap_or(f64::NAN)));
        for (term, total) in fit.model().terms.iter().zip(&fit.terms) {
            let counted = term.statements.iter().filter(|each| !each.omitted);
            let unweighted = counted.fold(0.0, |sum, each| sum + nodes[each.value.index()]);
            let mut checks = fit.residual_checks.iter();
            let check = checks.find(|check| check.term == term.name);
            let mse = check.map_or(f64::NAN, |check| check.rmse.powi(2));
            values.extend([total.value, total.count as f64, unweighted, mse]);
        }
        for (at, _) in followed(fit.model(), &self.names) {
            let estimate = &fit.estimates[at];
            values.extend([estimate.value, estimate.se.unwrap_or(f64::NAN)]);
        }
        values
    }

    fn record(&self, number: u64) -> Record {
        let fitted = match self.cases[number as usize - 1].1.fit(&Start::default()) {
            Ok(fitted) => fitted,
            Err(errors) => return Record::new(number, Some(&errors.0[0].message), Vec::new()),
        };
        let failure = tasks::failure(fitted.fit.optimum.outcome);
        let failure = match fitted.verdict() {
            Verdict::Unconfirmed => Some(UNCONFIRMED),
            Verdict::Singular => failure.or(Some("singular")),
            _ => failure,
        };
        Record::new(number, failure, self.values(&fitted.fit))
    }
}

impl Tasks for Scenarios {
    fn count(&self) -> u64 {
        self.cases.len() as u64
    }

    fn run(&self, numbers: &[u64], monitor: Monitor) -> Vec<Record> {
        tasks::run(monitor, numbers, || (), |(), number| self.record(number))
    }
}

fn named(names: &[&str], values: &[f64]) -> serde_json::Value {
    let pairs = names.iter().copied().zip(values.iter().copied());
    pairs.collect()
}

impl Study for Scenarios {
    fn summarise(
        &self,
        records: &mut dyn Iterator<Item = Record>,
    ) -> Result<Findings, Diagnostics> {
        let shown = &["scenario", "status", "objective", "parameters", "aicc"];
        let mut fits = ResultTable::new("scenarios", "Fits", shown);
        let mut terms = ResultTable::new("terms", "", &[]);
        let mut estimates = ResultTable::new("estimates", "", &[]);
        let shown = &[
            "scenario",
            "name",
            "mean",
            "mean_percent",
            "mean_absolute_percent",
        ];
        let title = "Change from the base case, in percent, over the cells of each";
        let mut changes = ResultTable::new("changes", title, shown);
        let mut base = FxHashMap::<Cell, f64>::default();
        let mut failed = Vec::new();
        let mut unconfirmed = false;
        for (record, (case, assessment)) in records.zip(&self.cases) {
            unconfirmed |= record.failure.as_deref() == Some(UNCONFIRMED);
            let status = json!({"status": record.failure.as_deref().unwrap_or("converged")});
            fits.push([case.columns(), status, named(&OF_FIT, &record.values)]);
            if let Some(cause) = &record.failure {
                failed.push(format!("`{}` ({cause})", case.name));
            }
            let model = assessment.lower()?;
            let totals = OF_FIT.len() + OF_TERM.len() * model.terms.len();
            let Some((totals, of_cells)) = record.values.split_at_checked(totals) else {
                continue;
            };
            let of_terms = totals[OF_FIT.len()..].chunks(OF_TERM.len());
            for (term, values) in model.terms.iter().zip(of_terms) {
                let term = json!({"term": term.name, "kind": term.kind.keyword()});
                terms.push([case.columns(), term, named(&OF_TERM, values)]);
            }
            let cells = followed(&model, &self.names).into_iter().map(|each| each.1);
            let cells: Vec<_> = cells.zip(of_cells.chunks_exact(2)).collect();
            if record.number == 1 {
                base.extend(cells.iter().map(|(cell, values)| (cell.clone(), values[0])));
            }
            let percent = |(cell, values): &(Cell, &[f64])| {
                base.get(cell)
                    .map(|base| 100.0 * (values[0] - base) / base.abs())
            };
            for each in &cells {
                let row = json!({"value": each.1[0], "se": each.1[1], "percent": percent(each)});
                estimates.push([case.columns(), each.0.columns(), row]);
            }
            for array in cells.chunk_by(|a, b| a.0.name == b.0.name) {
                let percents: Vec<f64> = array.iter().filter_map(percent).collect();
                let mean = |part: fn(f64) -> f64| {
                    percents.iter().map(|&each| part(each)).sum::<f64>() / percents.len() as f64
                };
                let row = json!({
                    "name": array[0].0.name,
                    "mean": array.iter().map(|(_, values)| values[0]).sum::<f64>() / array.len() as f64,
                    "cells_compared": percents.len(),
                    "mean_percent": mean(|each| each),
                    "mean_absolute_percent": mean(f64::abs),
                });
                changes.push([case.columns(), row]);
            }
        }
        let problem = (!failed.is_empty()).then(|| {
            let message = format!("these fits cannot be trusted: {}", list(failed.clone()));
            Diagnostic::warning("failed_scenarios", message)
                .help("their rows are kept; `redd fit` with the same changes says more")
        });
        Ok(Findings {
            kind: "scenarios",
            tables: vec![fits, terms, changes, estimates],
            failed: failed.len() as u64,
            verdict: match unconfirmed {
                true => Verdict::Unconfirmed,
                false => Verdict::converged_if(failed.is_empty()),
            },
            problems: problem.into_iter().collect(),
        })
    }
}
