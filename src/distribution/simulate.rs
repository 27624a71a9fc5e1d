//! Random draws from each distribution.

use rand::{Rng, RngExt};
use rand_distr::{Binomial, Gamma, Open01, Poisson, StandardNormal, StudentT};

use super::tails::poisson_gamma;
use super::{Component, Distribution, Family, matrices};

/// Draws outside the limits before a truncated distribution turns to inverting its tails.
const MOST_REJECTIONS: usize = 30;

impl Distribution<'_> {
    /// A new left side. `observed` gives its length, and the total of a multinomial's counts;
    /// a fractional total is shared among the nearest whole number of draws.
    pub fn simulate(
        &self,
        observed: &[f64],
        random: &mut impl Rng,
    ) -> Result<Vec<f64>, &'static str> {
        let (a, total) = (self.arguments, observed.iter().sum());
        let drawn = match self.family {
            Family::LeastSquares(_) => return Err("least_squares has no variance to draw with"),
            Family::Custom => return Err("a custom density has no simulator"),
            Family::Lkj => matrices::draw_lkj(observed.len().isqrt(), a[0], random),
            Family::Wishart | Family::InverseWishart => {
                matrices::draw_wishart(a, self.family == Family::InverseWishart, random)
            }
            Family::LogisticNormal => {
                let (p, sd) = (&a[..observed.len()], a[observed.len()]);
                Some(shares(
                    &p.iter()
                        .map(|p| p.ln() + sd * normal(random))
                        .collect::<Vec<_>>(),
                ))
            }
            Family::Multinomial => multinomial(total, a, random),
            Family::Dirichlet => dirichlet(a, random),
            Family::DirichletMultinomial => {
                let (p, concentration) = (&a[..observed.len()], a[observed.len()]);
                let alpha: Vec<f64> = p.iter().map(|p| p * concentration).collect();
                dirichlet(&alpha, random).and_then(|p| multinomial(total, &p, random))
            }
            Family::MultivariateNormal | Family::MarkovField => {
                let scores: Vec<f64> = observed.iter().map(|_| normal(random)).collect();
                self.with_residuals(&scores).ok()
            }
            _ => {
                let (lower, upper) = self.censoring.unwrap_or((f64::NEG_INFINITY, f64::INFINITY));
                self.draw_within_limits(random)
                    .map(|x| vec![x.clamp(lower, upper)])
            }
        };
        let finite = drawn.filter(|cells| cells.iter().all(|x| x.is_finite()));
        finite.ok_or("its arguments are out of range")
    }

    fn draw_within_limits(&self, random: &mut impl Rng) -> Option<f64> {
        let Some((lower, upper)) = self.limits else {
            return self.draw(random);
        };
        for _ in 0..MOST_REJECTIONS {
            let x = self.draw(random)?;
            if x >= lower && x <= upper {
                return Some(x);
            }
        }
        Some(self.quantile(normal(random)))
    }

    fn draw(&self, random: &mut impl Rng) -> Option<f64> {
        let a = self.arguments;
        let positive = |x: f64| (x > 0.0).then_some(x);
        let located = |z: f64| Some(a[0] + positive(a[1])? * z);
        // A draw that rounds onto the edge of the support could not be fitted.
        let above_zero = |x: f64| x.clamp(f64::MIN_POSITIVE, f64::INFINITY);
        Some(match self.family {
            Family::Normal => located(normal(random))?,
            Family::Lognormal => above_zero(located(normal(random))?.exp()),
            Family::StudentT => located(random.sample(StudentT::new(a[2]).ok()?))?,
            Family::Cauchy => located(normal(random) / normal(random))?,
            Family::Logistic => {
                let p = uniform(random);
                located((p / (1.0 - p)).ln())?
            }
            Family::Gamma => above_zero(log_gamma(a[0], random)?.exp() / positive(a[1])?),
            Family::InverseGamma => positive(a[1])? * (-log_gamma(a[0], random)?).exp(),
            Family::Exponential => -uniform(random).ln() / positive(a[0])?,
            Family::Beta => dirichlet(a, random)?[0].min(1.0_f64.next_down()),
            Family::Uniform => a[0] + positive(a[1] - a[0])? * uniform(random),
            Family::Weibull => {
                above_zero(positive(a[1])? * (-uniform(random).ln()).powf(1.0 / positive(a[0])?))
            }
            Family::Tweedie => {
                let [number, shape, rate] = poisson_gamma(a);
                match poisson(number, random)? {
                    0.0 => 0.0,
                    count => above_zero(log_gamma(count * shape, random)?.exp() / rate),
                }
            }
            Family::Hypergeometric => (0..a[2] as u64).fold(0.0, |found, taken| {
                found + f64::from(uniform(random) * (a[0] + a[1] - taken as f64) < (a[0] - found))
            }),
            Family::Categorical => a[a.len() / 2 + choose(&a[..a.len() / 2], random)?],
            Family::Mixture { .. } | Family::ZeroInflated { .. } => {
                let components: Vec<_> = Component::all(a, |code| code).collect();
                let chosen = choose(
                    &components.iter().map(|each| each.share).collect::<Vec<_>>(),
                    random,
                )?;
                components[chosen]
                    .distribution()
                    .map_or(Some(0.0), |own| own.draw(random))?
            }
            Family::Poisson => poisson(a[0], random)?,
            Family::NegativeBinomial => {
                poisson(a[0] / a[1] * log_gamma(a[1], random)?.exp(), random)?
            }
            Family::Binomial => binomial(a[0], a[1], random)?,
            Family::Bernoulli => binomial(1.0, a[0], random)?,
            Family::BetaBinomial => {
                let p = dirichlet(&[a[1] * a[2], (1.0 - a[1]) * a[2]], random)?[0];
                binomial(a[0], p, random)?
            }
            _ => return None,
        })
    }
}

fn choose(p: &[f64], random: &mut impl Rng) -> Option<usize> {
    multinomial(1.0, p, random)?
        .iter()
        .position(|&count| count > 0.0)
}

pub(super) fn normal(random: &mut impl Rng) -> f64 {
    random.sample(StandardNormal)
}

fn uniform(random: &mut impl Rng) -> f64 {
    random.sample(Open01)
}

/// The log of a gamma draw, which for a small shape would itself underflow.
pub(super) fn log_gamma(shape: f64, random: &mut impl Rng) -> Option<f64> {
    let larger = Gamma::new(shape + 1.0, 1.0).ok().filter(|_| shape >= 0.0)?;
    Some(random.sample::<f64, _>(larger).ln() + uniform(random).ln() / shape)
}

fn poisson(mean: f64, random: &mut impl Rng) -> Option<f64> {
    if mean == 0.0 {
        return Some(0.0);
    }
    Some(random.sample(Poisson::new(mean).ok()?))
}

fn binomial(size: f64, p: f64, random: &mut impl Rng) -> Option<f64> {
    let size = (0.0..1e15)
        .contains(&size)
        .then_some((size + 1e-9) as u64)?;
    Some(random.sample(Binomial::new(size, p).ok()?) as f64)
}

pub(super) fn dirichlet(alpha: &[f64], random: &mut impl Rng) -> Option<Vec<f64>> {
    let logs = alpha.iter().map(|&shape| log_gamma(shape, random));
    Some(shares(&logs.collect::<Option<Vec<_>>>()?))
}

/// From the logs of amounts.
fn shares(logs: &[f64]) -> Vec<f64> {
    let largest = logs.iter().copied().fold(f64::NEG_INFINITY, f64::max);
    let total: f64 = logs.iter().map(|log| (log - largest).exp()).sum();
    let share = |log: &f64| ((log - largest).exp() / total).clamp(f64::MIN_POSITIVE, 1.0);
    logs.iter().map(share).collect()
}

fn multinomial(total: f64, p: &[f64], random: &mut impl Rng) -> Option<Vec<f64>> {
    let draws = total.round().max(1.0);
    let mut left = draws;
    let mut counts = Vec::with_capacity(p.len());
    for (cell, &share) in p.iter().enumerate() {
        let count = match share {
            0.0 => 0.0,
            _ => binomial(left, share / p[cell..].iter().sum::<f64>(), random)?,
        };
        left -= count;
        counts.push(count * (total / draws));
    }
    Some(counts)
}
