//! The distribution function, quantiles and moments of one number, within any truncation.

use super::{Distribution, Family};
use crate::math;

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

    /// The log of the probability up to `x` over that above it, which keeps the digits of both.
    pub(super) fn log_odds(&self, x: f64) -> f64 {
        let (a, (lower, upper)) = (self.arguments, self.range());
        let log = |x: f64| if x < 0.0 { f64::NEG_INFINITY } else { x.ln() };
        let (family, [lower, upper, x]) = match self.family {
            Family::Uniform => return log(x - lower.max(a[0])) - log(upper.min(a[1]) - x),
            Family::Lognormal => (Family::Normal, [lower, upper, x].map(log)),
            family => (family, [lower, upper, x]),
        };
        let law = family.law(a, [lower, upper], 1.0);
        law.map_or(f64::NAN, |(law, inputs)| law.log_odds(inputs, x))
    }
}
