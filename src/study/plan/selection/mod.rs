//! Model selection among the cells of one parameter, each of which is estimated or held at zero.

mod forecast;
mod stepwise;

use serde_json::{Value, json};

use super::file::{self, Case};
use super::{Context, Findings, Study, Tidy, plain};
use crate::diagnostic::{Diagnostic, Diagnostics};
use crate::distribution::Family;
use crate::estimate::{Criteria, Engine, Residual, Worker, label, residuals};
use crate::math::mean_and_variance;
use crate::minimise::{Minimum, Precision};
use crate::model::{Term, TermKind, Transform};
use crate::study::tasks::{self, Record, Tasks, Watch};

const MOST_MODELS: usize = 1_000_000;

/// Positions among the candidates, in rising order.
pub type Subset = Vec<usize>;

struct Candidate {
    name: String,
    coordinate: usize,
    /// With the residuals of the model that has no candidate.
    correlation: f64,
}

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

impl Selection {
    pub(super) fn new(
        context: &mut Context,
        settings: &file::Selection,
        case: &Case,
    ) -> Result<Self, Diagnostics> {
        let engine = context
            .engine(&case.fitted)
            .map_err(|errors| case.blame(errors))?;
        context.check_names(&settings.forecast, &engine.model)?;
        let mut selection = Self {
            candidates: candidates(context, settings, &engine)?,
            term: term(context, settings, &engine)?,
            kept: Vec::new(),
            subsets: Vec::new(),
            base: engine.model.start(),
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

    /// A covariate is what its coefficient adds to the fitted values, so the spec need not name it.
    fn screen(&mut self, least: Option<f64>) {
        let raw = |x: &[f64]| -> Vec<f64> {
            self.residuals(&self.engine, x)
                .iter()
                .filter(|each| !each.omitted)
                .map(|each| each.raw)
                .collect()
        };
        let base = raw(&self.base);
        let correlations = self.candidates.iter().map(|candidate| {
            let [below, above] = [-1e-7, 1e-7].map(|nudge| {
                let mut x = self.base.clone();
                x[candidate.coordinate] = nudge;
                raw(&x)
            });
            let covariate: Vec<f64> = below
                .iter()
                .zip(above)
                .map(|(below, above)| below - above)
                .collect();
            let ((mean, variance), (other_mean, other_variance)) =
                (mean_and_variance(&base), mean_and_variance(&covariate));
            let shared: f64 = base
                .iter()
                .zip(&covariate)
                .map(|(a, b)| (a - mean) * (b - other_mean))
                .sum();
            shared / (base.len() as f64 - 1.0) / (variance * other_variance).sqrt()
        });
        let correlations: Vec<f64> = correlations.collect();
        for (at, correlation) in correlations.into_iter().enumerate() {
            self.candidates[at].correlation = correlation;
            self.kept.extend(
                least
                    .is_none_or(|least| correlation.abs() >= least)
                    .then_some(at),
            );
        }
    }

    /// Groups of candidates, each with the most that one model may take from it.
    fn limits(
        &self,
        context: &Context,
        settings: &file::Selection,
    ) -> Result<Vec<(Subset, usize)>, Diagnostic> {
        let names = || {
            self.candidates
                .iter()
                .map(|candidate| candidate.name.as_str())
        };
        let find = |member: &toml::Spanned<String>| {
            names()
                .position(|name| name == member.get_ref())
                .ok_or_else(|| {
                    let message = format!(
                        "`{}` has no free cell `{}`",
                        settings.parameter.get_ref(),
                        member.get_ref()
                    );
                    let error = Diagnostic::error("bad_study", message)
                        .at(&context.span(member.span()), "");
                    error.suggest(member.get_ref(), names(), "list the parameter's subscripts")
                })
        };
        let overall = settings.most.map(|most| Ok((self.kept.clone(), most)));
        let categories = settings.categories.values().map(|each| {
            Ok((
                each.members.iter().map(find).collect::<Result<_, _>>()?,
                each.most,
            ))
        });
        categories.chain(overall).collect()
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

    /// The objective, the parameters, AIC, AICc, the sum of squares, and AICc as regression texts give it.
    fn record(&self, worker: &mut Worker, number: u64, subset: &[usize]) -> Record {
        let minimum = self.fit(worker, subset, &self.base);
        let (criteria, squares) = self.criteria(&minimum);
        let is_squares = matches!(
            self.engine.model.terms[..],
            [Term {
                family: Some(Family::LeastSquares(_)),
                ..
            }]
        );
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

fn candidates(
    context: &Context,
    settings: &file::Selection,
    engine: &Engine,
) -> Result<Vec<Candidate>, Diagnostic> {
    let name = settings.parameter.get_ref();
    let error = |message: String| {
        Diagnostic::error("bad_study", message).at(&context.span(settings.parameter.span()), "")
    };
    let parameters = || {
        engine
            .model
            .unknowns
            .iter()
            .filter(|unknown| !unknown.random)
    };
    let Some(unknown) = parameters().find(|unknown| unknown.quantity.name == *name) else {
        let names = parameters().map(|unknown| unknown.quantity.name.as_str());
        return Err(
            error(format!("the spec has no parameter `{name}`")).suggest(
                name,
                names,
                "name the array of coefficients",
            ),
        );
    };
    let free = unknown
        .cells
        .iter()
        .enumerate()
        .filter(|(_, cell)| !cell.fixed);
    let each = free.map(|(at, cell)| match cell.coordinate {
        Some((coordinate, Transform::Identity))
            if (cell.lower.value..=cell.upper.value).contains(&0.0) =>
        {
            let index = unknown.quantity.cells.index(at);
            let own = if index.is_empty() {
                name.clone()
            } else {
                label("", &index).trim_matches(['[', ']']).to_owned()
            };
            Ok(Candidate {
                name: own,
                coordinate,
                correlation: f64::NAN,
            })
        }
        _ => Err(error(format!(
            "`{}` cannot be held at 0",
            unknown.quantity.cell_name(at)
        ))
        .help("declare it with no bounds, or with closed ones that include 0")),
    });
    each.collect()
}

fn term(
    context: &Context,
    settings: &file::Selection,
    engine: &Engine,
) -> Result<usize, Diagnostic> {
    let observed = || {
        engine
            .model
            .terms
            .iter()
            .enumerate()
            .filter(|(_, term)| term.kind == TermKind::Observe)
    };
    let named = observed().filter(|(_, term)| {
        settings
            .term
            .as_ref()
            .is_none_or(|name| *name.get_ref() == term.name)
    });
    if let [(at, _)] = named.collect::<Vec<_>>()[..] {
        return Ok(at);
    }
    let names = crate::estimate::list(observed().map(|(_, term)| format!("`{}`", term.name)));
    let place = context.span(settings.term.as_ref().unwrap_or(&settings.parameter).span());
    Err(Diagnostic::error(
        "bad_study",
        "a selection needs one `observe` to screen with and to predict",
    )
    .at(&place, "")
    .help(format!("give its name as `term`; the spec has: {names}")))
}

/// Every subset within the limits, the empty one first. `None` if there are too many.
fn subsets(kept: &[usize], limits: &[(Subset, usize)]) -> Option<Vec<Subset>> {
    let mut all = vec![Subset::new()];
    for &candidate in kept {
        for at in 0..all.len() {
            let taken =
                |members: &Subset| all[at].iter().filter(|each| members.contains(each)).count();
            if limits
                .iter()
                .all(|(members, most)| !members.contains(&candidate) || taken(members) < *most)
            {
                all.push([&all[at][..], &[candidate]].concat());
            }
        }
        if all.len() > MOST_MODELS {
            return None;
        }
    }
    Some(all)
}

impl Tasks for Selection {
    fn count(&self) -> u64 {
        self.subsets.len() as u64
    }

    fn run(&self, numbers: &[u64], watch: Watch) -> Vec<Record> {
        watch.run(
            numbers,
            || self.engine.worker(),
            |worker, number| self.record(worker, number, &self.subsets[number as usize - 1]),
        )
    }
}

impl Study for Selection {
    fn summarise(
        &self,
        records: &mut dyn Iterator<Item = Record>,
    ) -> Result<Findings, Diagnostics> {
        let mut screen = Tidy::new(
            "screen",
            "Correlation with the residuals of the model that has none",
            &["candidate", "correlation", "kept"],
        );
        for (at, candidate) in self.candidates.iter().enumerate() {
            screen.push([json!({"candidate": candidate.name, "correlation": candidate.correlation, "kept": self.kept.contains(&at)})]);
        }
        let value = |record: &Record, at: usize| {
            record
                .values
                .get(at)
                .copied()
                .filter(|_| record.failure.is_none())
                .unwrap_or(f64::NAN)
        };
        let aicc = |record: &Record| {
            Some(value(record, 3))
                .filter(|aicc| aicc.is_finite())
                .unwrap_or(f64::INFINITY)
        };
        let mut ranked: Vec<(Record, &Subset)> = records.zip(&self.subsets).collect();
        ranked.sort_by(|a, b| aicc(&a.0).total_cmp(&aicc(&b.0)));
        let gap = |record: &Record| aicc(record) - aicc(&ranked[0].0);
        let total: f64 = ranked
            .iter()
            .map(|(record, _)| (-0.5 * gap(record)).exp())
            .sum();
        let mut models = Tidy::new(
            "models",
            "Models by AICc",
            &["rank", "model", "aicc", "delta_aicc", "weight"],
        );
        for (rank, (record, subset)) in (1..).zip(&ranked) {
            let [objective, parameters, aic, aicc, rss, customary] =
                std::array::from_fn(|at| value(record, at));
            let figures = json!({
                "status": record.failure.as_deref().unwrap_or("converged"),
                "parameters": parameters, "objective": objective, "rss": rss, "aic": aic, "aicc": aicc,
                "delta_aicc": gap(record), "weight": (-0.5 * gap(record)).exp() / total, "aicc_rss": customary,
            });
            models.push([json!({"rank": rank}), self.name(subset), figures]);
        }

        let aic = |subset: &[usize]| value(&self.record(&mut self.engine.worker(), 0, subset), 2);
        let path = stepwise::path(&self.kept, aic);
        let mut steps = Tidy::new(
            "stepwise",
            "Stepwise AIC, ignoring the limits",
            &["step", "change", "model", "aic"],
        );
        for (number, step) in path.iter().enumerate() {
            let verb = |at: usize| {
                if step.subset.contains(&at) {
                    "add"
                } else {
                    "drop"
                }
            };
            let change = step
                .changed
                .map(|at| format!("{} {}", verb(at), self.candidates[at].name));
            steps.push([
                json!({"step": number, "change": change}),
                self.name(&step.subset),
                json!({"aic": step.aic}),
            ]);
        }

        let best = ranked
            .iter()
            .take(self.best)
            .filter(|(record, _)| aicc(record).is_finite());
        let mut chosen: Vec<_> = (1..)
            .zip(best)
            .map(|(rank, (_, subset))| (format!("rank {rank}"), (*subset).clone()))
            .collect();
        chosen.extend(
            path.last()
                .map(|step| ("stepwise".to_owned(), step.subset.clone())),
        );
        chosen.push(("base".to_owned(), Subset::new()));
        let [forecasts, estimates] = self.details(&chosen)?;
        let causes: Vec<&str> = ranked
            .iter()
            .filter_map(|(record, _)| record.failure.as_deref())
            .collect();
        let failures = tasks::failures_warning(
            causes.iter().copied(),
            ranked.len(),
            "they are last in models.csv, with no AICc",
        );
        Ok(Findings {
            kind: "selection",
            tables: vec![screen, models, steps, forecasts, estimates],
            failed: causes.len() as u64,
            is_trusted: causes.is_empty(),
            problems: failures.into_iter().collect(),
        })
    }
}
