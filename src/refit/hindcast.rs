//! Predicts each index one step past a peel, and scores that against repeating the last observation.

use std::collections::BTreeMap;

use serde::Serialize;

use crate::estimate::{Engine, Fit, Residual, Start, residuals};
use crate::graph::{Function, Op};
use crate::lower::Omission;
use crate::model::{Member, Model, Term, TermKind};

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
    pub years: Vec<i64>,
    /// The model cannot predict a year with no data, so the other terms' observations of it were kept.
    pub uses_other_terms: bool,
}

fn is_index(term: &Term) -> bool {
    term.kind == TermKind::Observe && term.along.is_none() && term.cells.time_position().is_some()
}

/// What the peel's data predict of the time `next`.
pub fn predict(peel: &Fit, next: i64) -> Vec<Prediction> {
    let start = Start::at(peel.model(), &peel.optimum.x);
    let (mut predictions, undetermined) = without(peel, &start, next, None);
    for term in undetermined {
        predictions.extend(without(peel, &start, next, Some(term)).0);
    }
    predictions
}

/// Fits up to `next` with that time's observations left out, of one term or of all.
/// Also names the terms that nothing then predicts.
fn without(
    peel: &Fit,
    start: &Start,
    next: i64,
    term: Option<String>,
) -> (Vec<Prediction>, Vec<String>) {
    let (Engine { spec, options, .. }, uses_other_terms) = (peel.engine(), term.is_some());
    let time = peel
        .model()
        .time()
        .map(|axis| axis.name.clone())
        .unwrap_or_default();
    let mut options = options.clone();
    options.last_time = Some(next);
    options.omit.push(Omission {
        term: term.clone(),
        at: vec![(time, vec![Member::Integer(next)])],
    });
    let optimum = Engine::new(spec, &options).and_then(|engine| engine.optimise(start));
    let Some(fit) = optimum
        .ok()
        .filter(|optimum| optimum.outcome.is_minimum())
        .map(|each| each.into_fit())
    else {
        return Default::default();
    };
    let model = fit.model();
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
        if !is_index(own) || term.as_ref().is_some_and(|term| *term != own.name) {
            continue;
        }
        let is_next = |residual: &Residual| when(own, residual).0 == next;
        let slides = |(here, there): &(&Residual, &Residual)| {
            is_next(here) && (here.fitted - there.fitted).abs() > 1e-8 * here.fitted.abs()
        };
        if pairs.iter().any(slides) {
            undetermined.push(own.name.clone());
            continue;
        }
        let residuals: Vec<&Residual> = pairs.iter().map(|pair| pair.0).collect();
        predictions.extend(errors(model, &residuals, next, uses_other_terms));
    }
    (predictions, undetermined)
}

/// The time of a residual, and its other subscripts.
fn when(term: &Term, residual: &Residual) -> (i64, Vec<Member>) {
    let (time, mut index) = (
        term.cells.time_position().unwrap_or_default(),
        residual.index(term),
    );
    index.remove(time);
    (term.cells.keys(residual.statement as usize)[time], index)
}

/// In logs, unless the observations are logs already or are not all positive.
fn errors(
    model: &Model,
    residuals: &[&Residual],
    next: i64,
    uses_other_terms: bool,
) -> Vec<Prediction> {
    let position = residuals[0].term as usize;
    let term = &model.terms[position];
    let is_log = model.graph.op(term.statements[0].left()[0]) == Op::Function(Function::Log);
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
    let mut series = BTreeMap::<Vec<Member>, BTreeMap<i64, &Residual>>::new();
    for residual in residuals {
        let (year, index) = when(term, residual);
        series.entry(index).or_default().insert(year, residual);
    }
    let each = series.into_iter().filter_map(|(index, years)| {
        let (target, previous) = (years.get(&next)?, years.range(..next).next_back()?.1);
        Some(Prediction {
            term: (position, term.name.clone()),
            index,
            year: next,
            error: (scaled(target.fitted) - scaled(target.observed)).abs(),
            naive_error: (scaled(previous.observed) - scaled(target.observed)).abs(),
            uses_other_terms,
        })
    });
    each.collect()
}

pub fn scores<'a>(predictions: impl Iterator<Item = &'a Prediction>) -> Vec<Mase> {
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
            years: own.iter().map(|each| each.year).collect(),
            uses_other_terms: own.iter().any(|each| each.uses_other_terms),
        }
    });
    each.collect()
}
