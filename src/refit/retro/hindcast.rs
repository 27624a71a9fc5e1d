//! Predicts each index one step past a peel, and scores that against repeating the last observation.

use std::collections::BTreeMap;

use serde::Serialize;

use super::cut::Cutter;
use super::scale::is_logged;
use crate::estimate::{Fit, Residual, Start, residuals};
use crate::model::{Axis, Member, Model, Term, TermKind, Timeline, When};

/// The least divisor of the adjusted MASE.
const LEAST_NAIVE_ERROR: f64 = 0.1;

#[derive(Clone, Debug)]
pub struct Prediction {
    /// The term's place in the spec, and its name.
    term: (usize, String),
    index: Vec<Member>,
    year: i64,
    error: f64,
    naive_error: f64,
    uses_other_terms: bool,
}

/// The mean absolute error of the predictions, over that of the previous observation. Below 1 is skill.
#[derive(Clone, Debug, Serialize)]
pub struct Mase {
    pub name: String,
    /// The subscripts other than time.
    pub index: Vec<Member>,
    pub value: f64,
    pub adjusted: f64,
    pub years: Vec<Member>,
    /// The model cannot predict a year with no data, so the other terms' observations of it were kept.
    pub uses_other_terms: bool,
}

/// What the peel's data predict of the time `next`.
pub fn predict(cutter: &Cutter, peel: &Fit, next: i64) -> Vec<Prediction> {
    let start = Start::at(peel.model(), &peel.optimum.x);
    let (mut predictions, undetermined) = without(cutter, &start, next, None);
    for term in undetermined {
        predictions.extend(without(cutter, &start, next, Some(term)).0);
    }
    predictions
}

/// Fits up to `next` with that time's observations left out, of one term or of all.
/// Also names the terms that nothing then predicts.
fn without(
    cutter: &Cutter,
    start: &Start,
    next: i64,
    term: Option<String>,
) -> (Vec<Prediction>, Vec<String>) {
    let is_withheld = |own: &Term| term.as_ref().is_none_or(|term| *term == own.name);
    let optimum = cutter
        .engine(next, is_withheld)
        .and_then(|engine| engine.optimise(start));
    let Some(fit) = optimum
        .ok()
        .filter(|optimum| optimum.outcome.is_minimum())
        .map(|each| each.into_fit())
    else {
        return Default::default();
    };
    let model = fit.model();
    // One statement over all the years cannot be withheld in part.
    let spans_time = |term: &Term| {
        term.kind == TermKind::Observe && term.along.as_ref().is_some_and(|along| along.0.time)
    };
    let Some(timeline) = Timeline::new(model).filter(|_| !model.terms.iter().any(spans_time))
    else {
        return Default::default();
    };
    // A prediction that moves along a level direction of the objective is only the start value.
    let mut elsewhere = fit.optimum.x.clone();
    for (number, direction) in fit.level_directions().iter().enumerate() {
        let largest = direction
            .iter()
            .zip(&fit.optimum.x)
            .map(|(step, x)| step.abs() / x.abs().max(1.0));
        let length = 1e-5 * (1.0 + (0.618 * number as f64).fract()) / largest.fold(0.0, f64::max);
        crate::math::dense::add_scaled(&mut elsewhere, length, direction);
    }
    let moved = residuals::all(model, &model.values_at(&elsewhere, &[]));

    let (mut predictions, mut undetermined) = (Vec::new(), Vec::new());
    let pairs: Vec<_> = fit.residuals.iter().zip(&moved).collect();
    for pairs in pairs.chunk_by(|a, b| a.0.term == b.0.term) {
        let own = &model.terms[pairs[0].0.term as usize];
        if own.along.is_some() || !is_withheld(own) {
            continue;
        }
        let is_next = |residual: &Residual| when(&timeline, residual) == When::At(next);
        let slides = |(here, there): &(&Residual, &Residual)| {
            is_next(here) && (here.fitted - there.fitted).abs() > 1e-8 * here.fitted.abs()
        };
        if pairs.iter().any(slides) {
            undetermined.push(own.name.clone());
            continue;
        }
        let residuals: Vec<&Residual> = pairs.iter().map(|pair| pair.0).collect();
        predictions.extend(errors(model, &timeline, &residuals, next, term.is_some()));
    }
    (predictions, undetermined)
}

fn when(timeline: &Timeline, residual: &Residual) -> When {
    timeline.terms[residual.term as usize].when[residual.statement as usize]
}

/// In logs, unless the observations are logs already or are not all positive.
fn errors(
    model: &Model,
    timeline: &Timeline,
    residuals: &[&Residual],
    next: i64,
    uses_other_terms: bool,
) -> Vec<Prediction> {
    let position = residuals[0].term as usize;
    let term = &model.terms[position];
    let is_log = is_logged(&model.graph, term.statements[0].left()[0]);
    let positive = residuals
        .iter()
        .all(|each| each.observed > 0.0 && each.fitted > 0.0);
    let scaled = |value: f64| {
        if positive && !is_log {
            value.ln()
        } else {
            value
        }
    };
    let mut series = BTreeMap::<Vec<Member>, BTreeMap<i64, Vec<&Residual>>>::new();
    for residual in residuals {
        if let When::At(year) = when(timeline, residual) {
            let index = timeline.series(position, residual.statement as usize);
            series
                .entry(index)
                .or_default()
                .entry(year)
                .or_default()
                .push(residual);
        }
    }
    let mean = |of: &[&Residual], part: &dyn Fn(&Residual) -> f64| {
        of.iter().map(|each| part(each)).sum::<f64>() / of.len() as f64
    };
    let each = series.into_iter().filter_map(|(index, years)| {
        let (targets, previous) = (years.get(&next)?, years.range(..next).next_back()?.1);
        let naive = mean(previous, &|each| scaled(each.observed));
        Some(Prediction {
            term: (position, term.name.clone()),
            index,
            year: next,
            error: mean(targets, &|each| {
                (scaled(each.fitted) - scaled(each.observed)).abs()
            }),
            naive_error: mean(targets, &|each| (naive - scaled(each.observed)).abs()),
            uses_other_terms,
        })
    });
    each.collect()
}

pub fn scores<'a>(time: &Axis, predictions: impl Iterator<Item = &'a Prediction>) -> Vec<Mase> {
    let mut predictions: Vec<&Prediction> = predictions.collect();
    // In a model that can forecast, what it cannot is a catch with a rate of its own, and no index.
    if predictions.iter().any(|each| !each.uses_other_terms) {
        predictions.retain(|each| !each.uses_other_terms);
    }
    let mut series = BTreeMap::<_, Vec<&Prediction>>::new();
    for prediction in predictions {
        series
            .entry((&prediction.term, &prediction.index))
            .or_default()
            .push(prediction);
    }
    let each = series.into_iter().map(|((term, index), own)| {
        let mean = |part: fn(&Prediction) -> f64| {
            own.iter().map(|each| part(each)).sum::<f64>() / own.len() as f64
        };
        let (error, naive) = (mean(|each| each.error), mean(|each| each.naive_error));
        Mase {
            name: term.1.clone(),
            index: index.clone(),
            value: error / naive,
            adjusted: error / naive.max(LEAST_NAIVE_ERROR),
            years: own.iter().map(|each| time.member(each.year)).collect(),
            uses_other_terms: own.iter().any(|each| each.uses_other_terms),
        }
    });
    each.collect()
}
