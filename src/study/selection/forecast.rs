//! The estimates, forecast errors and forecasts of the models that a selection chose.

use rayon::prelude::*;
use serde_json::json;

use super::{Selection, Subset};
use crate::diagnostic::Diagnostics;
use crate::distribution::Family;
use crate::estimate::Engine;
use crate::lower::Omission;
use crate::math::student_t_cdf;
use crate::minimise::Minimum;
use crate::study::{ResultTable, followed};

impl Selection {
    /// For each model, the root mean square error of predicting each observation from the others.
    fn cross_validate(&self, models: &[(&Subset, Minimum)]) -> Result<Vec<f64>, Diagnostics> {
        let term = &self.engine.model.terms[self.term];
        let rows = (0..term.statements.len())
            .into_par_iter()
            .filter(|&row| !term.statements[row].omitted);
        let errors = rows.map(|row| {
            let axes = term.cells.axes.iter().zip(term.cells.index(row));
            let at = axes.map(|(axis, member)| (axis.name.clone(), vec![member]));
            let mut options = self.engine.options.clone();
            options.omit.push(Omission {
                term: Some(term.name.clone()),
                at: at.collect(),
            });
            let engine = Engine::new(&self.engine.spec, &options)?;
            let mut worker = engine.worker();
            let squares = models.iter().map(|(subset, full)| {
                let minimum = self.fit(&mut worker, subset, &full.x);
                let mut own = self.residuals(&engine, &minimum.x);
                own.retain(|each| each.statement as usize == row);
                let squares: f64 = own.iter().map(|each| each.raw * each.raw).sum();
                match minimum.outcome.is_minimum() {
                    true => squares / f64::from(term.statements[row].width),
                    false => f64::NAN,
                }
            });
            Ok(squares.collect())
        });
        let errors: Vec<Vec<f64>> = errors.collect::<Result<_, Diagnostics>>()?;
        let root_mean = |model: usize| {
            (errors.iter().map(|row| row[model]).sum::<f64>() / errors.len() as f64).sqrt()
        };
        Ok((0..models.len()).map(root_mean).collect())
    }

    /// The estimates, the forecast error and the forecasts of the models chosen, each with why it was.
    pub(super) fn details(
        &self,
        chosen: &[(String, Subset)],
    ) -> Result<[ResultTable; 2], Diagnostics> {
        let shown = &[
            "chosen", "model", "cvfe", "name", "index", "value", "lower", "upper",
        ];
        let title = "Leave-one-out forecast error (cvfe), and forecasts";
        let mut forecasts = ResultTable::new("forecasts", title, shown);
        let mut estimates = ResultTable::new("estimates", "", &[]);
        let (model, mut worker) = (&self.engine.model, self.engine.worker());
        let fits: Vec<_> = chosen
            .iter()
            .map(|(_, subset)| (subset, self.fit(&mut worker, subset, &self.base)))
            .collect();
        let family = model.terms[self.term].family;
        let scale = family.map(Family::residual_scale);
        // Only least squares leaves its variance out of the count, as Student's t wants.
        let spread = usize::from(!matches!(
            family,
            Some(Family::LeastSquares(_) | Family::Poisson | Family::Binomial | Family::Bernoulli)
        ));
        let wanted = match &self.forecast[..] {
            [] => Vec::new(),
            names => followed(model, names),
        };
        for (((why, subset), (_, minimum)), error) in
            chosen.iter().zip(&fits).zip(self.cross_validate(&fits)?)
        {
            let (cells, criteria) = (worker.assess(minimum).1, self.criteria(minimum));
            let freedom = (criteria.observations + spread).saturating_sub(criteria.parameters);
            let reach = error * student_t_quantile(freedom as f64, 0.5 + 0.5 * self.level);
            let head = json!({"chosen": why, "model": self.name(subset)});
            if wanted.is_empty() {
                forecasts.push([head.clone(), json!({"cvfe": error})]);
            }
            for (at, cell) in &wanted {
                let value = cells[*at].value;
                let [lower, upper] = [-reach, reach]
                    .map(|shift| scale.map(|scale| scale.invert(scale.apply(value) + shift)));
                let row =
                    json!({"value": value, "lower": lower, "upper": upper, "level": self.level});
                forecasts.push([head.clone(), json!({"cvfe": error}), cell.columns(), row]);
            }
            for each in cells {
                let se = each.se.map(|se| se * criteria.se_factor.unwrap_or(1.0));
                let row =
                    json!({"name": each.name, "index": each.index, "value": each.value, "se": se});
                estimates.push([head.clone(), row]);
            }
        }
        Ok([forecasts, estimates])
    }
}

/// For a probability of at least a half, by bisection.
fn student_t_quantile(freedom: f64, probability: f64) -> f64 {
    let (mut low, mut high) = (0.0, 1e9);
    for _ in 0..100 {
        let middle = 0.5 * (low + high);
        *(if student_t_cdf(freedom, middle) < probability {
            &mut low
        } else {
            &mut high
        }) = middle;
    }
    if freedom > 0.0 { high } else { f64::NAN }
}
