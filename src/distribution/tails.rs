//! The distribution function, quantiles and moments of one number, within any truncation.

use super::{Component, Distribution, Family};
use crate::math::{self, Law, around_peak, lgamma, softplus};

impl Distribution<'_> {
    fn range(&self) -> (f64, f64) {
        self.limits.unwrap_or((f64::NEG_INFINITY, f64::INFINITY))
    }

    /// The mean and the variance, of a family whose fitted value is its mean.
    pub(super) fn moments(&self) -> (f64, f64) {
        let (a, (lower, upper)) = (self.arguments, self.range());
        if self.family == Family::Uniform {
            let (lower, upper) = (lower.max(a[0]), upper.min(a[1]));
            return (lower.midpoint(upper), (upper - lower).powi(2) / 12.0);
        }
        let law = self.family.law(a, [lower, upper], 1.0);
        law.map_or((f64::NAN, f64::NAN), |(law, inputs)| law.moments(inputs))
    }

    /// The least value whose lower tail is at least that of the standard normal deviate `z`.
    pub(super) fn quantile(&self, z: f64) -> f64 {
        let wanted = math::log_normal_cdf(z) - math::log_normal_cdf(-z);
        // Doubles sort as these integers do, so 64 halvings find one exactly, at any scale.
        let value = |rank: i64| f64::from_bits(rank.unsigned_abs()).copysign(rank as f64);
        let rank = |x: f64| x.abs().min(f64::MAX).to_bits() as i64 * x.signum() as i64;
        let ((lower, upper), (least, most)) = (self.range(), self.family.support());
        // A continuous value on the edge of the support could not be fitted.
        let least = least - f64::from(self.family.is_discrete());
        let mut low = rank(lower.next_down().max(least));
        let mut high = rank(upper.min(most.next_down()));
        while high.abs_diff(low) > 1 {
            let middle = low.midpoint(high);
            match self.log_odds(value(middle)).partial_cmp(&wanted) {
                Some(std::cmp::Ordering::Less) => low = middle,
                Some(_) => high = middle,
                None => return f64::NAN,
            }
        }
        value(high)
    }

    /// The log odds of a value below `x`, which takes with it this share of the probability of `x` itself.
    /// With a uniform share, their probability is uniform (Dunn and Smyth 1996).
    pub fn log_odds_within(&self, x: f64, share: f64) -> f64 {
        let between = |before: f64, up_to: f64, share: f64| {
            mixed([((-share).ln_1p(), before), (share.ln(), up_to)])
        };
        let is_count = self.family.is_discrete() && self.family != Family::Categorical;
        match self.censoring {
            Some((lower, _)) if x <= lower => {
                between(f64::NEG_INFINITY, self.log_odds(lower), share)
            }
            Some((_, upper)) if x >= upper => {
                between(self.log_odds(upper.next_down()), f64::INFINITY, share)
            }
            // This serves the fractional counts of an effective sample size too.
            _ if is_count => {
                let whole = (x + share).floor();
                between(
                    self.log_odds(whole - 1.0),
                    self.log_odds(whole),
                    x + share - whole,
                )
            }
            _ if self.family.is_discrete() || (self.family.has_exact_zeros() && x == 0.0) => {
                between(self.log_odds(x.next_down()), self.log_odds(x), share)
            }
            _ => self.log_odds(x),
        }
    }

    /// The log of the probability up to `x` over that above it, which keeps the digits of both.
    pub(super) fn log_odds(&self, x: f64) -> f64 {
        let (a, (lower, upper)) = (self.arguments, self.range());
        let log = |x: f64| if x < 0.0 { f64::NEG_INFINITY } else { x.ln() };
        let (family, [lower, upper, x]) = match self.family {
            Family::Uniform => return log(x - lower.max(a[0])) - log(upper.min(a[1]) - x),
            Family::Normal if self.limits.is_none() => {
                let z = (x - a[0]) / a[1];
                return math::log_normal_cdf(z) - math::log_normal_cdf(-z);
            }
            Family::Weibull => {
                let [lower, upper, x] =
                    [lower, upper, x.clamp(lower, upper)].map(|x| (x.max(0.0) / a[1]).powf(a[0]));
                let x = x.clamp(0.0, f64::MAX);
                return log(-(lower - x).exp_m1()) + (x - lower) - log(-(x - upper).exp_m1());
            }
            Family::Tweedie => return tweedie(x, a),
            Family::Categorical => {
                let (p, members) = a.split_at(a.len() / 2);
                return mixed(
                    p.iter()
                        .zip(members)
                        .map(|(p, &member)| (p.ln(), certainly(member <= x))),
                );
            }
            Family::Hypergeometric => {
                let log_choose = |n: f64, k: f64| -lgamma(k + 1.0) - lgamma(n - k + 1.0);
                let counts = (a[2] - a[1]).ceil().max(0.0) as u64..=a[0].min(a[2]) as u64;
                return mixed(counts.map(|k| k as f64).map(|k| {
                    (
                        log_choose(a[0], k) + log_choose(a[1], a[2] - k),
                        certainly(k <= x),
                    )
                }));
            }
            Family::Mixture { .. } | Family::ZeroInflated { .. } => {
                let log_odds = |each: &Component<f64>| {
                    each.distribution()
                        .map_or(certainly(x >= 0.0), |own| own.log_odds(x))
                };
                return mixed(
                    Component::all(a, |code| code).map(|each| (each.share.ln(), log_odds(&each))),
                );
            }
            Family::Lognormal => (Family::Normal, [lower, upper, x].map(log)),
            family => (family, [lower, upper, x]),
        };
        let law = family.law(a, [lower, upper], 1.0);
        law.map_or(f64::NAN, |(law, inputs)| law.log_odds(inputs, x))
    }
}

fn certainly(is_below: bool) -> f64 {
    if is_below {
        f64::INFINITY
    } else {
        f64::NEG_INFINITY
    }
}

/// The log odds of a mixture, from the log of each part's weight and its own log odds.
fn mixed(parts: impl IntoIterator<Item = (f64, f64)>) -> f64 {
    let add = |a: f64, b: f64| {
        if b == f64::NEG_INFINITY {
            a
        } else {
            b + softplus(a - b)
        }
    };
    let (mut below, mut above) = (f64::NEG_INFINITY, f64::NEG_INFINITY);
    for (weight, log_odds) in parts.into_iter().filter(|part| part.0 != f64::NEG_INFINITY) {
        (below, above) = (
            add(below, weight - softplus(-log_odds)),
            add(above, weight - softplus(log_odds)),
        );
    }
    below - above
}

/// The mean number of gamma amounts that a Tweedie adds up, and their shape and rate.
pub(super) fn poisson_gamma(arguments: &[f64]) -> [f64; 3] {
    let (mean, dispersion, above, below) = (
        arguments[0],
        arguments[1],
        arguments[2] - 1.0,
        2.0 - arguments[2],
    );
    [
        mean.powf(below) / (dispersion * below),
        below / above,
        mean.powf(-above) / (dispersion * above),
    ]
}

fn tweedie(x: f64, arguments: &[f64]) -> f64 {
    let [number, shape, rate] = poisson_gamma(arguments);
    if x <= 0.0 {
        return if x < 0.0 {
            f64::NEG_INFINITY
        } else {
            -number - (-(-number).exp_m1()).ln()
        };
    }
    let (step, mut parts) = (
        (0.4 * (number / (1.0 + shape)).sqrt()).floor().max(1.0),
        Vec::new(),
    );
    let is_whole = around_peak(number.round(), step, 0.0, |count| {
        let weight = count * number.ln() - lgamma(count + 1.0);
        let amounts = [count * shape, rate, 1.0, f64::NEG_INFINITY, f64::INFINITY];
        parts.push((
            weight,
            if count == 0.0 {
                f64::INFINITY
            } else {
                Law::Gamma.log_odds(amounts, x)
            },
        ));
        weight
    });
    if is_whole { mixed(parts) } else { f64::NAN }
}
