//! Checks of each term's residuals: their size, and whether they run in streaks.

use std::cell::LazyCell;

use rustc_hash::FxHashMap;
use serde::Serialize;

use crate::estimate::Residual;
use crate::math::normal_cdf;
use crate::model::{Member, Model, Term, Timeline, When};

#[derive(Clone, Debug, Serialize)]
pub struct ResidualCheck {
    pub term: String,
    pub count: usize,
    /// Of the residuals on the term's own scale: logs for a lognormal.
    pub rmse: f64,
    /// Root mean square of the standardised residuals: near 1 if the spread is as the term says.
    pub standardised_rmse: f64,
    /// Between neighbours within each series. This and the runs test need the observations' times.
    pub lag1: Option<f64>,
    /// The chance of so few runs of one sign, over all the series together.
    pub runs_p: Option<f64>,
    /// One for each combination of the other subscripts, where there are several.
    pub series: Vec<SeriesCheck>,
}

#[derive(Clone, Debug, Serialize)]
pub struct SeriesCheck {
    pub index: Vec<Member>,
    pub count: usize,
    pub rmse: f64,
    pub lag1: Option<f64>,
    pub runs_p: Option<f64>,
}

/// Sums that add across independent series.
#[derive(Clone, Copy, Default)]
struct Streaks {
    /// Runs less their expected number.
    excess: f64,
    variance: f64,
    /// The length of the longest series that is all of one sign.
    one_sided: usize,
    lagged: f64,
    squares: f64,
}

impl Streaks {
    fn add(&mut self, series: &[f64]) {
        if series.len() < 3 {
            return;
        }
        let mean = series.iter().sum::<f64>() / series.len() as f64;
        self.lagged += series
            .windows(2)
            .map(|pair| (pair[0] - mean) * (pair[1] - mean))
            .sum::<f64>();
        self.squares += series.iter().map(|each| (each - mean).powi(2)).sum::<f64>();

        // Wald and Wolfowitz (1940), about zero.
        let signs: Vec<bool> = series
            .iter()
            .filter(|each| **each != 0.0)
            .map(|&each| each > 0.0)
            .collect();
        let (count, above) = (
            signs.len() as f64,
            signs.iter().filter(|sign| **sign).count() as f64,
        );
        let pairs = 2.0 * above * (count - above);
        if pairs == 0.0 {
            self.one_sided = self.one_sided.max(signs.len());
            return;
        }
        let changes = signs.windows(2).filter(|pair| pair[0] != pair[1]).count() as f64;
        self.excess += changes - pairs / count;
        self.variance += pairs * (pairs - count) / (count * count * (count - 1.0));
    }

    fn lag1(&self) -> Option<f64> {
        (self.squares > 0.0).then(|| self.lagged / self.squares)
    }

    fn runs_p(&self) -> Option<f64> {
        if self.variance > 0.0 {
            return Some(normal_cdf(self.excess / self.variance.sqrt()));
        }
        // The convention of ss3diags.
        (self.one_sided > 0).then_some(0.001)
    }
}

fn root_mean_square(values: impl ExactSizeIterator<Item = f64>) -> f64 {
    let count = values.len() as f64;
    (values.map(|value| value * value).sum::<f64>() / count).sqrt()
}

impl ResidualCheck {
    /// Random effects follow the data, so streaks in residuals taken at their modes mean nothing.
    pub(in crate::estimate) fn at_modes(model: &Model, residuals: &[Residual]) -> Vec<Self> {
        let mut checks = Self::all(model, residuals);
        let is_random = |name: &str| {
            model
                .terms
                .iter()
                .any(|term| term.name == name && model.graph.is_random(term.value))
        };
        for check in checks.iter_mut().filter(|check| is_random(&check.term)) {
            (check.lag1, check.runs_p) = (None, None);
            check
                .series
                .iter_mut()
                .for_each(|each| (each.lag1, each.runs_p) = (None, None));
        }
        checks
    }

    /// `residuals` are in the order of their terms.
    pub fn all(model: &Model, residuals: &[Residual]) -> Vec<Self> {
        // Most terms have a subscript of time, and need no search for it.
        let timeline = LazyCell::new(|| Timeline::new(model));
        let place = |residual: &Residual| {
            let (term, row) = (residual.term as usize, residual.statement as usize);
            let own = &model.terms[term];
            let mut index = residual.index(own);
            if let Some(at) = Residual::axes(own).position(|axis| axis.time) {
                index.remove(at);
                return Some((index, residual.keys(own).nth(at)?));
            }
            let timeline = timeline.as_ref()?;
            let When::At(time) = timeline.terms[term].when[row] else {
                return None;
            };
            let along = index.pop().filter(|_| own.along.is_some());
            Some((
                timeline
                    .series(term, row)
                    .into_iter()
                    .chain(along)
                    .collect(),
                time,
            ))
        };
        let place = |residual: &Residual| model.time().and_then(|_| place(residual));
        let terms = residuals.chunk_by(|a, b| a.term == b.term);
        terms
            .filter_map(|own| Self::new(&model.terms[own[0].term as usize], own, place))
            .collect()
    }

    /// `place` gives a residual's series and its time.
    fn new(
        term: &Term,
        residuals: &[Residual],
        place: impl Fn(&Residual) -> Option<(Vec<Member>, i64)>,
    ) -> Option<Self> {
        let used = |each: &&Residual| {
            !each.omitted && each.raw.is_finite() && each.standardised.is_finite()
        };
        let residuals: Vec<&Residual> = residuals.iter().filter(used).collect();
        if residuals.is_empty() {
            return None;
        }
        let (mut positions, mut grouped) = (FxHashMap::default(), Vec::new());
        for (residual, (index, when)) in residuals
            .iter()
            .filter_map(|&each| Some((each, place(each)?)))
        {
            let at = *positions.entry(index).or_insert_with_key(|index| {
                grouped.push((index.clone(), Vec::new()));
                grouped.len() - 1
            });
            grouped[at].1.push((when, residual));
        }
        grouped.sort_by_cached_key(|(_, members)| {
            let keys = Residual::axes(term).zip(members[0].1.keys(term));
            Vec::from_iter(keys.filter(|(axis, _)| !axis.time).map(|(_, key)| key))
        });
        let (mut whole, mut series) = (Streaks::default(), Vec::new());
        let several = grouped.len() > 1;
        for (index, mut members) in grouped {
            members.sort_by_key(|&(when, _)| when);
            let values: Vec<f64> = members.iter().map(|(_, each)| each.standardised).collect();
            let mut own = Streaks::default();
            own.add(&values);
            whole.add(&values);
            if several && values.len() >= 3 {
                series.push(SeriesCheck {
                    index,
                    count: values.len(),
                    rmse: root_mean_square(members.iter().map(|(_, each)| each.raw)),
                    lag1: own.lag1(),
                    runs_p: own.runs_p(),
                });
            }
        }
        Some(Self {
            term: term.name.clone(),
            count: residuals.len(),
            rmse: root_mean_square(residuals.iter().map(|each| each.raw)),
            standardised_rmse: root_mean_square(residuals.iter().map(|each| each.standardised)),
            lag1: whole.lag1(),
            runs_p: whole.runs_p(),
            series,
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn streaks_match_the_textbook_formulas() {
        let mut streaks = Streaks::default();
        streaks.add(&[1.0, 2.0, 3.0, 1.0, 1.0, -1.0, -2.0, -3.0, -1.0, -1.0]);
        // Two runs where 6 are expected with variance 20/9, so z is -2.6833.
        assert!((streaks.runs_p().unwrap() - 0.003645).abs() < 1e-6);
        assert!((streaks.lag1().unwrap() - 23.0 / 32.0).abs() < 1e-14);
    }
}
