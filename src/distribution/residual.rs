//! A distribution at known argument values: its fitted values and residuals.

use super::{Component, Family, Scale, gaussian, row_start};
use crate::math::{lgamma, normal_score};

#[derive(Clone, Copy, Debug)]
pub struct Distribution<'a> {
    pub family: Family,
    /// The family's canonical arguments.
    pub arguments: &'a [f64],
    /// Those of `truncated`, either of which may be infinite.
    pub limits: Option<(f64, f64)>,
    /// Likewise those of `censored`.
    pub censoring: Option<(f64, f64)>,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Residual {
    /// Within any truncation: the median of a lognormal, inverse gamma, Student's t or Cauchy,
    /// and otherwise the mean.
    pub fitted: f64,
    /// Observed less fitted, on the family's [`Family::residual_scale`].
    pub residual: f64,
    /// If the model is right, mean 0 and variance 1: the normal score of one continuous
    /// value, and otherwise Pearson's residual. Least squares has no variance, and repeats `residual`.
    pub standardised: f64,
}

impl Scale {
    pub fn apply(self, x: f64) -> f64 {
        match self {
            Self::Identity => x,
            Self::Log => x.ln(),
            Self::Sqrt => x.sqrt(),
        }
    }

    /// A negative square root stands for 0, the nearest value that could be observed.
    pub fn invert(self, y: f64) -> f64 {
        match self {
            Self::Identity => y,
            Self::Log => y.exp(),
            Self::Sqrt if y < 0.0 => 0.0,
            Self::Sqrt => y * y,
        }
    }
}

impl Family {
    pub fn residual_scale(self) -> Scale {
        match self {
            Self::LeastSquares(scale) => scale,
            Self::Lognormal | Self::Gamma | Self::InverseGamma | Self::LogisticNormal => Scale::Log,
            _ => Scale::Identity,
        }
    }

    pub fn is_composition(self) -> bool {
        matches!(
            self,
            Self::Multinomial | Self::DirichletMultinomial | Self::Dirichlet | Self::LogisticNormal
        )
    }

    /// Why residuals cannot be moved from one observation to another, if they cannot.
    pub fn obstacle_to_resampling(self) -> Option<&'static str> {
        match self {
            _ if self.has_exact_zeros() => {
                Some("resampled residuals would give negative amounts, and no zeros")
            }
            _ if self.is_composition() => {
                Some("resampled residuals would give negative shares, or change the total")
            }
            _ if self.is_discrete() => {
                Some("resampled residuals would give negative or fractional counts")
            }
            _ => None,
        }
    }
}

impl<'a> Distribution<'a> {
    pub fn of(family: Family, arguments: &'a [f64]) -> Self {
        Self {
            family,
            arguments,
            limits: None,
            censoring: None,
        }
    }

    /// One for each cell of the left side, unless it is `custom`.
    pub fn residuals(&self, observed: &[f64]) -> Vec<Residual> {
        if self.family == Family::Custom {
            return Vec::new();
        }
        let is_censored = |x: f64| {
            self.censoring
                .is_some_and(|(lower, upper)| x <= lower || x >= upper)
        };
        // The errors of a logistic normal show only as differences from their mean.
        let errors = observed
            .iter()
            .zip(self.arguments)
            .map(|(x, p)| (x / p).ln());
        let size = observed.len() as f64;
        let common = (self.family == Family::LogisticNormal).then(|| errors.sum::<f64>() / size);
        let scale = self.family.residual_scale();
        let total = observed.iter().sum();
        let scores = (self.family == Family::MarkovField)
            .then(|| gaussian::scores(observed, self.arguments));
        let mut residuals: Vec<Residual> = Vec::with_capacity(observed.len());
        for (cell, &x) in observed.iter().enumerate() {
            let (fitted, variance) = match self.limits {
                Some(_) => self.truncated_fit(),
                None => (self.fitted(cell, total), self.pearson_variance(cell, total)),
            };
            let residual = scale.apply(x) - scale.apply(fitted) - common.unwrap_or(0.0);
            let standardised = match (self.family, self.limits) {
                _ if is_censored(x) => normal_score(self.log_odds_within(x, 0.5)),
                (Family::LogisticNormal, _) => {
                    residual / (self.arguments[observed.len()] * (1.0 - 1.0 / size).sqrt())
                }
                (Family::LeastSquares(_), _) => residual,
                (Family::Normal | Family::Lognormal, None) => residual / self.arguments[1],
                _ if let Some(scores) = &scores => scores[cell],
                (Family::MultivariateNormal, _) => {
                    let row = &self.arguments[observed.len() + row_start(cell)..];
                    let earlier = row.iter().zip(&residuals).map(|(w, r)| w * r.standardised);
                    (residual - earlier.sum::<f64>()) / row[cell]
                }
                _ => match variance {
                    Some(_) if residual == 0.0 => 0.0,
                    Some(variance) => residual / variance.sqrt(),
                    None => normal_score(self.log_odds(x)),
                },
            };
            residuals.push(Residual {
                fitted,
                residual,
                standardised,
            });
        }
        residuals
    }

    /// The left side that has these standardised residuals, as a residual bootstrap needs.
    pub fn with_residuals(&self, standardised: &[f64]) -> Result<Vec<f64>, &'static str> {
        if let Some(obstacle) = self.family.obstacle_to_resampling() {
            return Err(obstacle);
        }
        let (scale, a) = (self.family.residual_scale(), self.arguments);
        if self.family == Family::MarkovField {
            return Ok(gaussian::with_scores(standardised, a));
        }
        let value = |(cell, &z): (usize, &f64)| match (self.family, self.limits) {
            (Family::LeastSquares(_), _) => scale.invert(scale.apply(a[0]) + z),
            (Family::Normal | Family::Lognormal, None) => scale.invert(a[0] + a[1] * z),
            (Family::MultivariateNormal, _) => {
                let row = &a[standardised.len() + row_start(cell)..][..=cell];
                a[cell]
                    + row
                        .iter()
                        .zip(standardised)
                        .map(|(w, z)| w * z)
                        .sum::<f64>()
            }
            _ => self.quantile(z),
        };
        Ok(standardised.iter().enumerate().map(value).collect())
    }

    /// The fitted value, and the variance of a count.
    fn truncated_fit(&self) -> (f64, Option<f64>) {
        use Family::{Cauchy, InverseGamma, Lognormal, StudentT, Weibull};
        if matches!(
            self.family,
            Lognormal | InverseGamma | StudentT | Cauchy | Weibull
        ) {
            return (self.quantile(0.0), None);
        }
        let (mean, variance) = self.moments();
        (mean, self.family.is_discrete().then_some(variance))
    }

    fn fitted(&self, cell: usize, total: f64) -> f64 {
        let a = self.arguments;
        match self.family {
            Family::Lognormal => a[0].exp(),
            Family::Gamma => a[0] / a[1],
            Family::InverseGamma => self.quantile(0.0),
            Family::Weibull
            | Family::Hypergeometric
            | Family::Categorical
            | Family::Mixture { .. }
            | Family::ZeroInflated { .. } => self.whole_moments().0,
            Family::Exponential => 1.0 / a[0],
            Family::Beta | Family::Dirichlet => a[cell] / a.iter().sum::<f64>(),
            Family::Uniform => 0.5 * (a[0] + a[1]),
            Family::Binomial | Family::BetaBinomial => a[0] * a[1],
            Family::Multinomial | Family::DirichletMultinomial => total * a[cell],
            _ => a[cell],
        }
    }

    /// The mean and the variance of one number, with no truncation.
    fn whole_moments(&self) -> (f64, f64) {
        let a = self.arguments;
        let pooled = |parts: Vec<(f64, (f64, f64))>| {
            let mean: f64 = parts.iter().map(|(share, own)| share * own.0).sum();
            (
                mean,
                parts
                    .iter()
                    .map(|(share, own)| share * (own.1 + (own.0 - mean).powi(2)))
                    .sum(),
            )
        };
        match self.family {
            Family::Normal => (a[0], a[1] * a[1]),
            Family::StudentT if a[2] > 2.0 => (a[0], a[1] * a[1] * a[2] / (a[2] - 2.0)),
            Family::StudentT | Family::Cauchy => (a[0], f64::NAN),
            Family::InverseGamma if a[0] > 1.0 => {
                let (mean, spare) = (a[1] / (a[0] - 1.0), a[0] - 2.0);
                (
                    mean,
                    if spare > 0.0 {
                        mean * mean / spare
                    } else {
                        f64::NAN
                    },
                )
            }
            Family::Gamma => (a[0] / a[1], a[0] / (a[1] * a[1])),
            Family::Lognormal => {
                let mean = (a[0] + 0.5 * a[1] * a[1]).exp();
                (mean, mean * mean * (a[1] * a[1]).exp_m1())
            }
            Family::Weibull => {
                let [mean, square] =
                    [1.0, 2.0].map(|power| a[1].powf(power) * lgamma(1.0 + power / a[0]).exp());
                (mean, square - mean * mean)
            }
            Family::Hypergeometric => {
                let (population, p) = (a[0] + a[1], a[0] / (a[0] + a[1]));
                (
                    a[2] * p,
                    a[2] * p * (1.0 - p) * (population - a[2]) / (population - 1.0),
                )
            }
            Family::Categorical => pooled(
                a.iter()
                    .zip(&a[a.len() / 2..])
                    .map(|(&p, &member)| (p, (member, 0.0)))
                    .collect(),
            ),
            Family::Mixture { .. } | Family::ZeroInflated { .. } => {
                let part = |each: Component<f64>| {
                    (
                        each.share,
                        each.distribution()
                            .map_or((0.0, 0.0), |own| own.whole_moments()),
                    )
                };
                pooled(Component::all(a, |code| code).map(part).collect())
            }
            _ => self.pearson_variance(0, 0.0).map_or_else(
                || self.moments(),
                |variance| (self.fitted(0, 0.0), variance),
            ),
        }
    }

    /// For the families that have Pearson residuals.
    fn pearson_variance(&self, cell: usize, total: f64) -> Option<f64> {
        let (a, last) = (self.arguments, self.arguments[self.arguments.len() - 1]);
        let binomial = |size: f64, p: f64| size * p * (1.0 - p);
        let inflation = |size: f64| (size + last) / (1.0 + last);
        Some(match self.family {
            Family::Poisson => a[0],
            Family::Tweedie => a[1] * a[0].powf(a[2]),
            Family::Hypergeometric
            | Family::Categorical
            | Family::Mixture { counts: true }
            | Family::ZeroInflated { .. } => self.whole_moments().1,
            Family::NegativeBinomial => a[0] + a[0] * a[0] / a[1],
            Family::Bernoulli => binomial(1.0, a[0]),
            Family::Binomial => binomial(a[0], a[1]),
            Family::BetaBinomial => binomial(a[0], a[1]) * inflation(a[0]),
            Family::Multinomial => binomial(total, a[cell]),
            Family::DirichletMultinomial => binomial(total, a[cell]) * inflation(total),
            Family::Dirichlet => {
                binomial(1.0, self.fitted(cell, total)) / (1.0 + a.iter().sum::<f64>())
            }
            _ => return None,
        })
    }
}
