//! A distribution at known argument values: its fitted values, residuals and quantiles.

use std::f64::consts::LN_2;

use super::{Family, Scale, row_start};
use crate::math::{self, Tails};

/// A beta-binomial's tails are sums over every count, which past this size give NaN.
const LARGEST_SUMMED_SIZE: f64 = 1e6;

#[derive(Clone, Copy, Debug)]
pub struct Distribution<'a> {
    pub family: Family,
    /// The family's canonical arguments.
    pub arguments: &'a [f64],
    /// Those of `truncated`, either of which may be infinite.
    pub limits: Option<(f64, f64)>,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Residual {
    /// Before any truncation: the mean; the median of a lognormal or inverse gamma;
    /// the location of a Student's t or Cauchy.
    pub fitted: f64,
    /// Observed less fitted, on the family's [`Family::residual_scale`].
    pub residual: f64,
    /// If the model is right, mean 0 and variance 1: the normal score of a continuous or truncated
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
            Self::Lognormal | Self::Gamma | Self::InverseGamma => Scale::Log,
            _ => Scale::Identity,
        }
    }

    pub fn is_composition(self) -> bool {
        matches!(
            self,
            Self::Multinomial | Self::DirichletMultinomial | Self::Dirichlet
        )
    }

    /// Why residuals cannot be moved from one observation to another, if they cannot.
    pub fn obstacle_to_resampling(self) -> Option<&'static str> {
        match self {
            Self::Multinomial | Self::DirichletMultinomial | Self::Dirichlet => {
                Some("resampled residuals would give negative shares, or change the total")
            }
            _ if self.is_discrete() => {
                Some("resampled residuals would give negative or fractional counts")
            }
            _ => None,
        }
    }
}

impl Distribution<'_> {
    /// One for each cell of the left side.
    pub fn residuals(&self, observed: &[f64]) -> Vec<Residual> {
        let scale = self.family.residual_scale();
        let total = observed.iter().sum();
        let mut residuals: Vec<Residual> = Vec::with_capacity(observed.len());
        for (cell, &x) in observed.iter().enumerate() {
            let fitted = self.fitted(cell, total);
            let residual = scale.apply(x) - scale.apply(fitted);
            let standardised = match (self.family, self.limits) {
                (Family::LeastSquares(_), _) => residual,
                (Family::Normal | Family::Lognormal, None) => residual / self.arguments[1],
                (Family::MultivariateNormal, _) => {
                    let row = &self.arguments[observed.len() + row_start(cell)..];
                    let earlier = row.iter().zip(&residuals).map(|(w, r)| w * r.standardised);
                    (residual - earlier.sum::<f64>()) / row[cell]
                }
                _ => match self.pearson_variance(cell, total) {
                    Some(_) if residual == 0.0 => 0.0,
                    Some(variance) => residual / variance.sqrt(),
                    None => self.normal_score(x),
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

    fn fitted(&self, cell: usize, total: f64) -> f64 {
        let a = self.arguments;
        match self.family {
            Family::Lognormal => a[0].exp(),
            Family::Gamma => a[0] / a[1],
            Family::InverseGamma => Self {
                limits: None,
                ..*self
            }
            .quantile(0.0),
            Family::Exponential => 1.0 / a[0],
            Family::Beta | Family::Dirichlet => a[cell] / a.iter().sum::<f64>(),
            Family::Uniform => 0.5 * (a[0] + a[1]),
            Family::Binomial | Family::BetaBinomial => a[0] * a[1],
            Family::Multinomial | Family::DirichletMultinomial => total * a[cell],
            _ => a[cell],
        }
    }

    /// For the families that have Pearson residuals.
    fn pearson_variance(&self, cell: usize, total: f64) -> Option<f64> {
        let (a, last) = (self.arguments, self.arguments[self.arguments.len() - 1]);
        let binomial = |size: f64, p: f64| size * p * (1.0 - p);
        let inflation = |size: f64| (size + last) / (1.0 + last);
        Some(match self.family {
            _ if self.limits.is_some() => return None,
            Family::Poisson => a[0],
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

    /// A count takes the middle of its step in the distribution function.
    fn normal_score(&self, x: f64) -> f64 {
        if !self.family.is_discrete() {
            return self.tails(x).normal_score();
        }
        let (at, before) = (self.tails(x.round()), self.tails(x.round() - 1.0));
        let log_mean = |larger: f64, smaller: f64| larger + math::softplus(smaller - larger) - LN_2;
        let middle = Tails {
            log_lower: log_mean(at.log_lower, before.log_lower),
            log_upper: log_mean(before.log_upper, at.log_upper),
        };
        middle.normal_score()
    }

    /// The least value whose lower tail is at least that of the standard normal deviate `z`.
    pub(super) fn quantile(&self, z: f64) -> f64 {
        let wanted = math::log_normal_cdf(z) - math::log_normal_cdf(-z);
        // Doubles sort as these integers do, so 64 halvings find one exactly, at any scale.
        let value = |rank: i64| f64::from_bits(rank.unsigned_abs()).copysign(rank as f64);
        let mut high = f64::MAX.to_bits() as i64;
        let mut low = -high;
        while high.abs_diff(low) > 1 {
            let middle = low.midpoint(high);
            let tails = self.tails(value(middle));
            match (tails.log_lower - tails.log_upper).partial_cmp(&wanted) {
                Some(std::cmp::Ordering::Less) => low = middle,
                Some(_) => high = middle,
                None => return f64::NAN,
            }
        }
        value(high)
    }

    /// For a family whose left side is one number.
    pub(super) fn tails(&self, x: f64) -> Tails {
        let Some((lower, upper)) = self.limits else {
            return self.whole_tails(x);
        };
        let (x, lower, upper) = match self.family.is_discrete() {
            true => (x.floor(), lower.ceil() - 1.0, upper.floor()),
            false => (x, lower, upper),
        };
        if x <= lower || x >= upper {
            return all_or_none(x >= upper);
        }
        let [low, middle, high] = [lower, x, upper].map(|x| self.whole_tails(x));
        let total = log_mass(low, high);
        Tails {
            log_lower: log_mass(low, middle) - total,
            log_upper: log_mass(middle, high) - total,
        }
    }

    fn whole_tails(&self, x: f64) -> Tails {
        let (a, (least, most)) = (self.arguments, self.family.support());
        let x = if self.family.is_discrete() {
            x.floor()
        } else {
            x
        };
        if x < least || x >= most {
            return all_or_none(x >= most);
        }
        let score = |x: f64| (x - a[0]) / a[1];
        let symmetric = |log_cdf: fn(f64) -> f64, z: f64| Tails {
            log_lower: log_cdf(z),
            log_upper: log_cdf(-z),
        };
        match self.family {
            Family::Normal => symmetric(math::log_normal_cdf, score(x)),
            Family::Lognormal => symmetric(math::log_normal_cdf, score(x.ln())),
            Family::StudentT => math::student_t_tails(a[2], score(x)),
            Family::Cauchy => math::student_t_tails(1.0, score(x)),
            Family::Logistic => symmetric(|z| -math::softplus(-z), score(x)),
            Family::Gamma => math::gamma_tails(a[0], a[1] * x),
            Family::InverseGamma => math::gamma_tails(a[0], a[1] / x).swapped(),
            Family::Exponential => Tails::from_upper(-a[0] * x),
            Family::Beta => math::beta_tails(a[0], a[1], x, 1.0 - x),
            Family::Uniform => Tails::from_lower(((x - a[0]) / (a[1] - a[0])).clamp(0.0, 1.0).ln()),
            Family::Binomial | Family::BetaBinomial if x >= a[0] => all_or_none(true),
            // No count is this large, and the incomplete functions lose their way there.
            _ if x > 1e18 => all_or_none(true),
            Family::Poisson => math::gamma_tails(x + 1.0, a[0]).swapped(),
            Family::NegativeBinomial => {
                math::beta_tails(a[1], x + 1.0, a[1] / (a[0] + a[1]), a[0] / (a[0] + a[1]))
            }
            Family::Binomial => math::beta_tails(a[0] - x, x + 1.0, 1.0 - a[1], a[1]),
            Family::BetaBinomial if a[0] <= LARGEST_SUMMED_SIZE => {
                beta_binomial_tails(a[0], a[1] * a[2], (1.0 - a[1]) * a[2], x)
            }
            _ => Tails::from_lower(f64::NAN),
        }
    }
}

fn all_or_none(all: bool) -> Tails {
    Tails::from_lower(if all { 0.0 } else { f64::NEG_INFINITY })
}

/// The log probability between two points, from whichever tail keeps its digits.
fn log_mass(low: Tails, high: Tails) -> f64 {
    let (larger, smaller) = match low.log_lower < -LN_2 {
        true => (high.log_lower, low.log_lower),
        false => (low.log_upper, high.log_upper),
    };
    match smaller >= larger {
        true => f64::NEG_INFINITY,
        false => larger + (-(smaller - larger).exp_m1()).ln(),
    }
}

fn beta_binomial_tails(size: f64, a: f64, b: f64, x: f64) -> Tails {
    let log_sum = |p: f64, q: f64| p.max(q) + (-(p - q).abs()).exp().ln_1p();
    let (mut log_term, mut lower, mut upper) = (0.0, 0.0, f64::NEG_INFINITY);
    for k in (0..size as u32).map(f64::from) {
        log_term += ((size - k) * (a + k) / ((k + 1.0) * (b + size - k - 1.0))).ln();
        let sum = if k < x { &mut lower } else { &mut upper };
        *sum = log_sum(*sum, log_term);
    }
    Tails {
        log_lower: -math::softplus(upper - lower),
        log_upper: -math::softplus(lower - upper),
    }
}
