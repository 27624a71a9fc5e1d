//! How the 95% intervals of a report's estimates are found.

use super::basis::{Basis, Spreads};
use super::companions::Companions;
use crate::estimate::Estimate;
use crate::math::Z_95;
use crate::model::{Quantity, Term};
use crate::words::significant;

/// An array of up to this many cells is a few numbers, and not a series.
pub const SHORT: usize = 3;

/// A value, and the ends of its interval. NaN where there is none.
pub type Interval = (f64, f64, f64);

pub enum Method {
    StandardErrors,
    /// Those of a regression, with the fit's `se_factor`.
    ScaledErrors(f64),
    Bootstrap(Spreads),
    Posterior(Spreads),
}

impl Method {
    pub fn choose(basis: &Basis, saved: &Companions) -> Self {
        let spreads = |command| Spreads::read(saved.get(command)?).ok();
        let Some(fit) = &basis.fit else {
            return spreads("sample").map_or(Self::StandardErrors, Self::Posterior);
        };
        let terms = &basis.model.terms;
        if !terms.iter().any(Term::is_least_squares) {
            return Self::StandardErrors;
        }
        if let Some(spreads) = spreads("bootstrap") {
            return Self::Bootstrap(spreads);
        }
        (fit.criteria.se_factor).map_or(Self::StandardErrors, Self::ScaledErrors)
    }

    /// Those of the value, its spread and the two ends.
    pub fn headers(&self) -> [&'static str; 4] {
        match self {
            Self::Posterior(_) => [">Median", ">Std. deviation", ">2.5%", ">97.5%"],
            Self::Bootstrap(_) => [">Estimate", ">Std. error", ">2.5%", ">97.5%"],
            _ => [">Estimate", ">Std. error", ">Lower 95%", ">Upper 95%"],
        }
    }

    pub fn describe(&self) -> String {
        const NORMAL: &str = "Intervals are the estimate ± 1.96 standard errors, cut at any bound, \
                              unless marked otherwise.";
        match self {
            Self::StandardErrors => NORMAL.into(),
            Self::ScaledErrors(factor) => format!(
                "{NORMAL} Least squares states no variance, so the errors here are scaled by the residuals, as in \
                 a regression: they are {} times the `se` of fit.json. They are rough unless the weights are \
                 in proportion to 1 / variance. After `redd bootstrap`, its intervals are shown instead.",
                significant(*factor, 3)
            ),
            Self::Bootstrap(_) => {
                "Least squares states no variance, so standard errors and intervals \
                                   are those of the bootstrap."
                    .into()
            }
            Self::Posterior(_) => "Posterior medians, with 95% credible intervals.".into(),
        }
    }

    fn standard_error(&self, estimate: &Estimate) -> Option<f64> {
        match self {
            Self::ScaledErrors(factor) => estimate.se.map(|se| factor * se),
            Self::Bootstrap(spreads) if !estimate.fixed => spreads.of(estimate)?.sd,
            _ => estimate.se,
        }
    }
}

/// An array's estimates, with their errors and intervals.
pub struct Array<'a> {
    pub quantity: &'a Quantity,
    pub estimates: &'a [Estimate],
    pub errors: Vec<Option<f64>>,
    pub intervals: Vec<Interval>,
    pub on_log_scale: bool,
}

impl<'a> Array<'a> {
    pub fn new(
        basis: &Basis,
        quantity: &'a Quantity,
        estimates: &'a [Estimate],
        method: &Method,
    ) -> Self {
        let mut unknowns = basis.model.unknowns.iter();
        let unknown = unknowns.find(|each| std::ptr::eq(&each.quantity, quantity));
        let draws = match method {
            Method::Bootstrap(spreads) | Method::Posterior(spreads) => Some(spreads),
            _ => None,
        };
        let reach = |each: &Estimate| {
            let known = (each.fixed || each.at_bound).then_some(0.0);
            Z_95 * method.standard_error(each).or(known).unwrap_or(f64::NAN)
        };
        // A series that is positive throughout is an amount, whose interval should be positive too.
        let positive = match unknown {
            Some(unknown) => unknown.cells.iter().all(|cell| cell.lower.value >= 0.0),
            None => estimates.len() > SHORT,
        };
        let on_log_scale = draws.is_none()
            && positive
            && estimates.iter().all(|each| each.value > 0.0)
            && estimates.iter().any(|each| reach(each) > each.value);
        let interval = |(cell, each): (usize, &Estimate)| {
            let (value, factor) = (each.value, (reach(each) / each.value).exp());
            let (lower, upper) = match draws.map(|spreads| spreads.of(each)) {
                Some(Some(spread)) => spread.interval(),
                Some(None) => (f64::NAN, f64::NAN),
                None if on_log_scale => (value / factor, value * factor),
                None => (value - reach(each), value + reach(each)),
            };
            let bounded = |end: f64| match unknown.map(|unknown| &unknown.cells[cell]) {
                Some(cell) if !end.is_nan() => end.max(cell.lower.value).min(cell.upper.value),
                _ => end,
            };
            (value, bounded(lower), bounded(upper))
        };
        Self {
            quantity,
            estimates,
            errors: estimates
                .iter()
                .map(|each| method.standard_error(each))
                .collect(),
            intervals: estimates.iter().enumerate().map(interval).collect(),
            on_log_scale,
        }
    }
}
