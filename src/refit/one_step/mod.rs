//! One-step-ahead quantile residuals: each observation against its distribution given those before it.
//!
//! The `sequence` of cells is switched off from its end. Laplace's approximation given what is left
//! gives the mean and the covariance of the next cell's arguments, and `predictive` averages over those.

mod predictive;
mod sequence;

use nalgebra::{DMatrix, DVector};
use rand::RngExt;
use rand_distr::Open01;
use rustc_hash::FxHashMap;

use crate::derive::{Compiled, Evaluator};
use crate::diagnostic::Diagnostic;
use crate::distribution::Link;
use crate::estimate::{Fit, Residual, ResidualCheck};
use crate::laplace::{Laplace, Marginal};
use crate::math::{self, normal_score};
use crate::progress::Monitor;
use crate::tasks;
use crate::words::list;
use predictive::Prediction;
use sequence::{Cell, Sequence};

/// The cells are cut into runs, each begun afresh, so that threads cannot change the result.
const RUNS: usize = 8;
const SHORTEST_RUN: usize = 100;
/// The precisions tried for the effects that have no density.
const DIFFUSE: [f64; 2] = [1e-8, 1e-4];
/// A prediction that owes more of its variance to that is no prediction.
const MOST_OWED: f64 = 0.01;
/// A mean takes in the last Newton step, so the modes need not be as exact as a fit's.
const CLOSE_ENOUGH: f64 = 3e-6;
const MOST_HESSIANS: usize = 40;

pub struct OneStep {
    /// In the order of prediction. `standardised` is the residual, or NaN; the rest is as in the fit.
    pub residuals: Vec<Residual>,
    pub checks: Vec<ResidualCheck>,
    pub problems: Vec<Diagnostic>,
}

pub fn one_step(fit: &Fit, seed: u64, monitor: Monitor) -> Result<OneStep, Diagnostic> {
    let (model, sequence) = (fit.model(), Sequence::new(fit));
    let is_predicted = |cell: &Cell| cell.given.is_some() || cell.score.is_some();
    if !sequence.cells.iter().any(is_predicted) {
        let advice = "write the data's terms with `observe` and a distribution; a `penalty`, `least_squares` and `custom` have no quantiles";
        return Err(Diagnostic::error(
            "nothing_observed",
            "the spec has no observations with a distribution to predict from",
        )
        .help(advice));
    }
    let scores = scores(fit, &sequence, seed, monitor);
    let rows: FxHashMap<_, _> = fit
        .residuals
        .iter()
        .map(|each| ([each.term, each.statement, each.cell], each))
        .collect();
    let found = sequence
        .cells
        .iter()
        .zip(scores)
        .filter(|each| is_predicted(each.0));
    let residuals: Vec<_> = found
        .map(|(cell, standardised)| Residual {
            standardised,
            ..*rows[&cell.place]
        })
        .collect();

    let mut left_out: Vec<_> = sequence
        .cells
        .iter()
        .filter(|cell| !is_predicted(cell))
        .map(|cell| cell.place[0])
        .collect();
    left_out.sort_unstable();
    left_out.dedup();
    let problem = (!left_out.is_empty()).then(|| {
        let names = list(left_out.iter().map(|&term| format!("`{}`", model.terms[term as usize].name)));
        let advice = "`least_squares`, `custom` and a truncation at a random effect have none; they still inform later predictions";
        Diagnostic::warning("no_quantiles", format!("there are no quantile residuals for {names}")).help(advice)
    });
    let mut by_term = residuals.clone();
    by_term.sort_by_key(|each| each.term);
    Ok(OneStep {
        checks: ResidualCheck::all(model, &by_term),
        residuals,
        problems: Vec::from_iter(problem),
    })
}

/// One for each cell, unless it is interrupted.
fn scores(fit: &Fit, sequence: &Sequence, seed: u64, monitor: Monitor) -> Vec<f64> {
    let Sequence {
        cells,
        graph,
        inputs,
        ..
    } = sequence;
    let compiled = (!sequence.predictors.is_empty()).then(|| {
        let compile =
            |outputs: &[_]| Compiled::new(graph, inputs, outputs, &fit.engine().spec.compiler);
        let joint = compile(&[sequence.target]);
        (
            Laplace::new(&joint, &sequence.random),
            [joint, compile(&sequence.predictors)],
        )
    });
    let length = cells.len().div_ceil(RUNS).max(SHORTEST_RUN);
    let runs: Vec<_> = (0..cells.len())
        .step_by(length)
        .map(|first| first as u64)
        .collect();
    let run = |(): &mut (), first: u64| {
        let own = first as usize..cells.len().min(first as usize + length);
        let mut filter = compiled
            .as_ref()
            .map(|(laplace, programs)| Filter::new(sequence, laplace, programs, own.end));
        let score = |at: usize| {
            let (cell, share) = (&cells[at], math::random(seed, at as u64).sample(Open01));
            filter.iter_mut().for_each(|filter| filter.forget(cell));
            let log_odds = cell
                .distribution()
                .and_then(|(given, x)| match &cell.predictors[..] {
                    [] => Some(given.log_odds_within(x, share)),
                    predictors => Some(
                        filter
                            .as_mut()?
                            .predict(cell)?
                            .log_odds(given, predictors, x, share),
                    ),
                });
            cell.score
                .or(log_odds.map(normal_score))
                .unwrap_or(f64::NAN)
        };
        let mut scores: Vec<_> = own
            .rev()
            .take_while(|_| !monitor.is_cancelled())
            .map(score)
            .collect();
        scores.reverse();
        scores
    };
    monitor
        .track("Predicting", runs.len(), || {
            tasks::run(monitor, &runs, || (), run)
        })
        .concat()
}

/// The random effects, given the cells that are switched on.
struct Filter<'s> {
    sequence: &'s Sequence,
    marginal: Marginal,
    joint: Evaluator,
    predictors: Evaluator,
    x: Vec<f64>,
}

impl<'s> Filter<'s> {
    fn new(
        sequence: &'s Sequence,
        laplace: &Laplace,
        [joint, predictors]: &[Compiled; 2],
        seen: usize,
    ) -> Self {
        let mut filter = Self {
            sequence,
            marginal: laplace.marginal(&sequence.x),
            joint: joint.evaluator(),
            predictors: predictors.evaluator(),
            x: sequence.x.clone(),
        };
        let effects = sequence.random.len() as f64;
        (filter.marginal.tolerance, filter.marginal.most_hessians) =
            (CLOSE_ENOUGH / effects, MOST_HESSIANS);
        sequence.cells[seen..]
            .iter()
            .for_each(|cell| filter.forget(cell));
        filter
    }

    fn forget(&mut self, cell: &Cell) {
        cell.switch
            .into_iter()
            .for_each(|switch| self.x[switch] = 0.0);
    }

    /// `None` if the cells that have been seen do not determine its arguments.
    fn predict(&mut self, cell: &Cell) -> Option<Prediction> {
        let (Sequence { flat, diffuse, .. }, mut gradient) =
            (self.sequence, vec![0.0; self.x.len()]);
        let precision = DIFFUSE.into_iter().find(|&precision| {
            self.x[*diffuse] = precision;
            self.marginal
                .value_and_gradient(&self.x, &mut gradient)
                .is_finite()
        })?;
        let size = cell.predictors.len();
        let means =
            DVector::from_iterator(size, cell.predictors.iter().map(|each| gradient[each.tilt]));
        self.marginal.write_modes(&mut self.x);
        self.predictors.run(&self.x);
        let (mut slopes, mut with_effects) = (Vec::new(), Vec::new());
        for (each, mean) in cell.predictors.iter().zip(&means) {
            self.predictors
                .gradient(&[(each.output, 1.0)], &mut gradient);
            let (slope, covariances) = (
                DVector::from_column_slice(&gradient),
                DVector::from_vec(self.marginal.covariances_with(&gradient)),
            );
            let variance = slope.dot(&covariances);
            let owed = precision
                * flat
                    .iter()
                    .map(|&(at, scale)| (covariances[at] / scale).powi(2))
                    .sum::<f64>();
            // A mean far from the mode shows that the approximation has failed.
            let shift = mean - self.predictors.output(each.output);
            let noise = if each.link == Link::Identity {
                cell.given.as_ref()?.1.arguments[1]
            } else {
                0.5
            };
            (owed <= MOST_OWED * variance && shift * shift <= 9.0 * (variance + noise * noise))
                .then_some(())?;
            slopes.push(slope);
            with_effects.push(covariances);
        }
        let third_cumulant = self.third_cumulant(
            cell.predictors[0].output,
            &with_effects[0],
            slopes[0].dot(&with_effects[0]),
        );
        Some(Prediction {
            means,
            third_cumulant,
            covariance: DMatrix::from_fn(size, size, |a, b| slopes[a].dot(&with_effects[b])),
        })
    }

    /// Of a predictor, by differences along its covariances with the effects.
    fn third_cumulant(&mut self, output: usize, covariances: &DVector<f64>, variance: f64) -> f64 {
        let (step, mut gradient) = (0.005 / variance.sqrt(), DVector::zeros(self.x.len()));
        let [before, middle, after] = [-step, 0.0, step].map(|by| {
            let moved = DVector::from_column_slice(&self.x) + covariances * by;
            self.predictors.run(moved.as_slice());
            self.joint.run(moved.as_slice());
            self.joint.gradient(&[(0, 1.0)], gradient.as_mut_slice());
            3.0 * self.predictors.output(output) - gradient.dot(covariances)
        });
        Some((before + after - 2.0 * middle) / (step * step))
            .filter(|cumulant| cumulant.is_finite())
            .unwrap_or(0.0)
    }
}
