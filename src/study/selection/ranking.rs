//! The tables of a selection: the screen, the models by AICc, and the stepwise path.

use serde_json::json;

use super::stepwise::{self, Step};
use super::{Figures, Selection, Subset};
use crate::diagnostic::Diagnostics;
use crate::store::journal::Record;
use crate::study::{Findings, ResultTable, Study};
use crate::tasks;
use crate::verdict::Verdict;

struct Ranked<'a> {
    subset: &'a Subset,
    figures: Figures,
    failure: Option<String>,
}

impl Ranked<'_> {
    /// A model with none comes last.
    fn aicc(&self) -> f64 {
        Some(self.figures.aicc)
            .filter(|aicc| aicc.is_finite())
            .unwrap_or(f64::INFINITY)
    }
}

impl Selection {
    fn screen_table(&self) -> ResultTable {
        let title = "Correlation with the residuals of the model that has none";
        let mut table = ResultTable::new("screen", title, &["candidate", "correlation", "kept"]);
        for (at, candidate) in self.candidates.iter().enumerate() {
            table.push([json!({
                "candidate": candidate.name,
                "correlation": candidate.correlation,
                "kept": self.kept.contains(&at),
            })]);
        }
        table
    }

    fn models_table(&self, ranked: &[Ranked]) -> ResultTable {
        let gap = |model: &Ranked| model.aicc() - ranked[0].aicc();
        let support = |model: &Ranked| (-0.5 * gap(model)).exp();
        let total: f64 = ranked.iter().map(support).sum();
        let shown = &["rank", "model", "aicc", "delta_aicc", "weight"];
        let mut table = ResultTable::new("models", "Models by AICc", shown);
        for (rank, model) in (1..).zip(ranked) {
            let figures = &model.figures;
            table.push([json!({
                "rank": rank, "model": self.name(model.subset),
                "status": model.failure.as_deref().unwrap_or("converged"),
                "parameters": figures.parameters, "objective": figures.objective, "rss": figures.rss,
                "aic": figures.aic, "aicc": figures.aicc, "delta_aicc": gap(model),
                "weight": support(model) / total, "aicc_rss": figures.aicc_rss,
            })]);
        }
        table
    }

    fn stepwise_table(&self, path: &[Step]) -> ResultTable {
        let shown = &["step", "change", "model", "aic"];
        let mut table = ResultTable::new("stepwise", "Stepwise AIC, ignoring the limits", shown);
        for (number, step) in path.iter().enumerate() {
            let change = step.changed.map(|at| match step.subset.contains(&at) {
                true => format!("add {}", self.candidates[at].name),
                false => format!("drop {}", self.candidates[at].name),
            });
            let model = self.name(&step.subset);
            let row = json!({"step": number, "change": change, "model": model, "aic": step.aic});
            table.push([row]);
        }
        table
    }
}

impl Study for Selection {
    fn summarise(
        &self,
        records: &mut dyn Iterator<Item = Record>,
    ) -> Result<Findings, Diagnostics> {
        let each = records.zip(&self.subsets).map(|(record, subset)| Ranked {
            subset,
            figures: Figures::of(&record),
            failure: record.failure,
        });
        let mut ranked: Vec<Ranked> = each.collect();
        ranked.sort_by(|a, b| a.aicc().total_cmp(&b.aicc()));
        let path = stepwise::path(&self.kept, |subset| {
            Figures::of(&self.record(&mut self.engine.worker(), 0, subset)).aic
        });

        let mut chosen = Vec::new();
        for (rank, model) in (1..=self.best).zip(&ranked) {
            if model.aicc().is_finite() {
                chosen.push((format!("rank {rank}"), model.subset.clone()));
            }
        }
        let stepwise = path.last().map(|step| step.subset.clone());
        chosen.extend(stepwise.map(|subset| ("stepwise".to_owned(), subset)));
        chosen.push(("base".to_owned(), Subset::new()));
        let [forecasts, estimates] = self.details(&chosen)?;

        let causes = || ranked.iter().filter_map(|model| model.failure.as_deref());
        let advice = "they are last in models.csv, with no AICc";
        let failures = tasks::failures_warning(causes(), ranked.len(), advice);
        Ok(Findings {
            kind: "selection",
            tables: vec![
                self.screen_table(),
                self.models_table(&ranked),
                self.stepwise_table(&path),
                forecasts,
                estimates,
            ],
            failed: causes().count() as u64,
            verdict: Verdict::converged_if(failures.is_none()),
            problems: failures.into_iter().collect(),
        })
    }
}
