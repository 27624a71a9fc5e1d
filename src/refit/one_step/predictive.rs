//! An observation's distribution function, averaged over a normal distribution of its predictors.

use nalgebra::{DMatrix, DVector, Vector2};

use super::sequence::Predictor;
use crate::distribution::{Distribution, Family};
use crate::math::inv_logit;

pub struct Prediction {
    pub means: DVector<f64>,
    pub covariance: DMatrix<f64>,
    /// Of the first predictor.
    pub third_cumulant: f64,
}

/// The probabilities below and above.
type Tails = Vector2<f64>;

impl Prediction {
    /// As [`Distribution::log_odds_within`].
    pub fn log_odds(
        &self,
        given: Distribution,
        predictors: &[Predictor],
        x: f64,
        share: f64,
    ) -> f64 {
        let mut arguments = given.arguments.to_vec();
        if matches!((given.family, given.limits, predictors), (Family::Normal | Family::Lognormal, None, [only]) if only.argument == 0)
        {
            // The normal is centred on the prediction's mode, as in Thygesen et al. (2017).
            let variance = arguments[1].powi(2) + self.covariance[0];
            arguments = vec![
                self.means[0] - 0.5 * self.third_cumulant / variance,
                variance.sqrt(),
            ];
            return Distribution {
                arguments: &arguments,
                ..given
            }
            .log_odds_within(x, share);
        }
        let directions = self.directions();
        // The first direction moves the location, in which the function may be nearly a step.
        // Two points serve for each of the rest.
        let rest = directions.get(1..).unwrap_or_default();
        let reach = (rest.len() as f64).sqrt();
        let mut centres: Vec<_> = rest
            .iter()
            .flat_map(|each| [reach, -reach].map(|by| &self.means + each * by))
            .collect();
        centres.extend(rest.is_empty().then(|| self.means.clone()));
        let at = |z: f64| {
            let tails = centres.iter().map(|centre| {
                for (place, each) in predictors.iter().enumerate() {
                    arguments[each.argument] = each.link.invert(
                        centre[place] + directions.first().map_or(0.0, |first| z * first[place]),
                    );
                }
                let log_odds = Distribution {
                    arguments: &arguments,
                    ..given
                }
                .log_odds_within(x, share);
                Tails::new(inv_logit(log_odds), inv_logit(-log_odds))
            });
            // Far out, an argument may leave its range.
            tails
                .filter(|tails| z.abs() < 4.0 || !tails.sum().is_nan())
                .sum::<Tails>()
                * (-0.5 * z * z).exp()
        };
        let tails = integral(at);
        tails[0].ln() - tails[1].ln()
    }

    /// The columns of the covariance's Cholesky factor, but for those that are nothing.
    fn directions(&self) -> Vec<DVector<f64>> {
        let (mut left, mut directions) = (self.covariance.clone(), Vec::new());
        for at in 0..self.means.len() {
            if left[(at, at)] > 1e-8 * self.covariance[(at, at)] {
                let direction = left.column(at) / left[(at, at)].sqrt();
                left -= &direction * direction.transpose();
                directions.push(direction);
            }
        }
        directions
    }
}

/// Over all that matters of a standard normal's range, by Simpson's rule, halving where it must.
fn integral(mut at: impl FnMut(f64) -> Tails) -> Tails {
    const STEPS: i32 = 36;
    const STEP: f64 = 0.25;
    let grid: Vec<_> = (-STEPS..=STEPS)
        .map(|count| f64::from(count) * STEP)
        .map(|z| (z, at(z)))
        .collect();
    let tolerance = grid.iter().map(|each| each.1).sum::<Tails>() * (1e-6 * STEP);
    let simpson = |[a, b, c]: [(f64, Tails); 3]| (a.1 + 4.0 * b.1 + c.1) * ((c.0 - a.0) / 6.0);
    let mut panels: Vec<_> = grid
        .windows(3)
        .step_by(2)
        .map(|each| [each[0], each[1], each[2]])
        .collect();
    let mut total = Tails::zeros();
    while let Some([a, b, c]) = panels.pop() {
        let [first, second] = [a.0.midpoint(b.0), b.0.midpoint(c.0)].map(|z| (z, at(z)));
        let halves = [[a, first, b], [b, second, c]];
        let finer = simpson(halves[0]) + simpson(halves[1]);
        let error = (finer - simpson([a, b, c])).abs();
        match c.0 - a.0 > 1e-4 && (error[0] > tolerance[0] || error[1] > tolerance[1]) {
            true => panels.extend(halves),
            false => total += finer,
        }
    }
    total
}
