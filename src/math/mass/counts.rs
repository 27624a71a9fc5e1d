//! Sums of the probabilities of counts: term by term, or by Gauss's rule where they change slowly.

use super::continuous::{Density, Interval};
use super::gauss::{MOST_PANELS, STEEPEST_FALL, rule};
use super::{Inputs, Law, log_remainder};
use crate::math::dual::Dual;

/// Fewer terms than this are quicker to take one from another than to sum by a rule.
const SHORTEST_PANEL: f64 = 1024.0;
/// Past this concentration a beta-binomial differs from a binomial by less than its own rounding.
const NO_OVERDISPERSION: f64 = 1e22;

/// Terms for 0, 1, 2 and so on, which turn from rising to falling, or the reverse, at most once.
#[derive(Clone, Copy)]
pub enum Series<const N: usize> {
    /// Mean.
    Poisson(Dual<N>),
    /// Mean, size.
    NegativeBinomial(Dual<N>, Dual<N>),
    /// Size, p.
    Binomial(Dual<N>, Dual<N>),
    /// Size, and the two shapes.
    BetaBinomial(Dual<N>, Dual<N>, Dual<N>),
    /// Sums to the chance that a beta with the first two shapes exceeds one with the last two.
    /// Each term is what that chance loses as the second shape grows by 1.
    BetaExceeds([Dual<N>; 4]),
}

/// log(x^a (1 - x)^b / B(a, b)), from the logit of x.
fn beta_term<const N: usize>(a: Dual<N>, b: Dual<N>, logit: Dual<N>) -> Dual<N> {
    Density::LogitBeta(a, b).log(logit)
}

impl<const N: usize> Series<N> {
    /// `None` for a continuous distribution.
    pub fn of(law: Law, [first, second, third, ..]: Inputs<Dual<N>>) -> Option<Self> {
        Some(match law {
            Law::Poisson => Self::Poisson(first),
            Law::NegativeBinomial => Self::NegativeBinomial(first, second),
            Law::Binomial => Self::Binomial(first, second),
            Law::BetaBinomial if third.value() > NO_OVERDISPERSION => Self::Binomial(first, second),
            Law::BetaBinomial => Self::BetaBinomial(first, second * third, (-second + 1.0) * third),
            _ => return None,
        })
    }

    fn size(self) -> Dual<N> {
        match self {
            Self::Binomial(size, _) | Self::BetaBinomial(size, ..) => size,
            _ => f64::INFINITY.into(),
        }
    }

    /// Smooth in `k`, which need not be whole.
    fn log_term(self, k: f64) -> Dual<N> {
        let (next, rest) = (Dual::from(k + 1.0), self.size() - k);
        let ways = |logit| beta_term(next, rest + 1.0, logit) - (self.size() + 1.0).ln();
        match self {
            _ if self.size().value() == 0.0 => 0.0.into(),
            Self::Poisson(mean) if k == 0.0 => -mean,
            Self::Poisson(mean) => Density::LogGamma(k.into()).log(mean.ln()) - k.ln(),
            Self::NegativeBinomial(mean, size) if k == 0.0 => -size * (mean / size).ln_1p(),
            Self::NegativeBinomial(mean, size) => {
                beta_term(k.into(), size, (mean / size).ln()) - k.ln()
            }
            Self::Binomial(size, p) if k == 0.0 => size * (-p).ln_1p(),
            Self::Binomial(size, p) if rest.value() == 0.0 => size * p.ln(),
            Self::Binomial(size, p) => {
                beta_term(k.into(), rest, p.ln() - (-p).ln_1p()) + (size / rest / k).ln()
            }
            // Bayes's rule, which holds at any p. Each shape is raised by 1, as it may be 0.
            Self::BetaBinomial(size, a, b) => {
                let (successes, failures) = (a + next, b + rest + 1.0);
                let logit = (successes / failures).ln();
                let lowered = |shape: Dual<N>, count: Dual<N>| match count.value() {
                    0.0 => 0.0.into(),
                    _ => (shape / (shape + count)).ln(),
                };
                ways(logit)
                    + logit.softplus()
                    + (-logit).softplus()
                    + (beta_term(a + 1.0, b + 1.0, logit) - beta_term(successes, failures, logit))
                    + (lowered(a, k.into()) + lowered(b, rest))
                    - (lowered(a + b, size) + lowered(a + b + 1.0, size))
            }
            Self::BetaExceeds([a, b, c, d]) => {
                let b = b + k;
                let logit = ((a + c) / (b + d)).ln();
                beta_term(a, b, logit) + beta_term(c, d, logit)
                    - beta_term(a + c, b + d, logit)
                    - b.ln()
            }
        }
    }

    /// Term `k + 1` is to term `k` as the first of these is to the second. Either may be 0.
    fn ratio(self, k: f64) -> (Dual<N>, Dual<N>) {
        let next = k + 1.0;
        match self {
            Self::Poisson(mean) => (mean, next.into()),
            Self::NegativeBinomial(mean, size) => (mean / (mean + size) * (size + k), next.into()),
            Self::Binomial(size, p) => ((size - k) * p, (-p + 1.0) * next),
            Self::BetaBinomial(size, a, b) => ((size - k) * (a + k), (b + (size - next)) * next),
            Self::BetaExceeds([a, b, c, d]) => {
                ((b + d + k) / (a + b + c + d + k) * (a + b + k), b + next)
            }
        }
    }

    pub fn log_mass(self, lower: f64, upper: f64) -> Dual<N> {
        let (size, lower) = (self.size(), lower.ceil());
        let is_open = upper.floor() >= size.value();
        if !is_open || lower > size.value() {
            return self.log_sum(lower, upper);
        }
        // The whole counts do not sum to 1 for a size that is not whole. The upper tail is then what
        // the lower one leaves, which is smooth in the size.
        let is_whole = size.is_constant() && size.value() == size.value().floor();
        if (lower < SHORTEST_PANEL || !is_whole)
            && let Some(remainder) = log_remainder(self.log_sum(0.0, lower - 1.0))
        {
            return remainder;
        }
        let shapes = (Dual::from(lower), size - (lower - 1.0));
        match self {
            Self::Binomial(_, p) if !is_whole => {
                let inputs = [shapes.0, shapes.1, p, 0.0.into(), p];
                Interval::of(Law::Beta, inputs).map_or(f64::NEG_INFINITY.into(), Interval::log_mass)
            }
            Self::BetaBinomial(_, a, b) if !is_whole => {
                Self::BetaExceeds([a, b, shapes.0, shapes.1]).log_sum(0.0, f64::INFINITY)
            }
            _ => self.log_sum(lower, upper),
        }
    }

    fn log_sum(self, lower: f64, upper: f64) -> Dual<N> {
        let mut total = Dual::from(0.0);
        match self.visit(lower, upper, &mut |_, weight| total = total + weight) {
            Some(highest) => highest + total.ln(),
            None => f64::NEG_INFINITY.into(),
        }
    }

    /// Gives places and weights that stand for the terms between the limits, over the highest of
    /// those. Returns the log of the highest, unless all are 0.
    pub fn visit(
        self,
        lower: f64,
        upper: f64,
        add: &mut dyn FnMut(f64, Dual<N>),
    ) -> Option<Dual<N>> {
        let (first, last) = (
            lower.ceil().max(0.0),
            upper.min(self.size().value()).floor(),
        );
        let descents = self.descents(first, last).map(|descent| {
            let (from, to) = descent.filter(|_| first <= last)?;
            Some((from, to, self.log_term(from))).filter(|each| each.2.value().is_finite())
        });
        let tops = descents.iter().flatten().map(|each| each.2);
        let highest = tops.max_by(|a, b| a.value().total_cmp(&b.value()))?;
        for (from, to, top) in descents.into_iter().flatten() {
            self.descend(from, to, top, highest, add);
        }
        Some(highest)
    }

    /// One or two runs that cover these terms, each from its highest term to its lowest.
    fn descents(self, first: f64, last: f64) -> [Option<(f64, f64)>; 2] {
        let rises = |k: f64| {
            let (later, earlier) = self.ratio(k);
            later.value() > earlier.value()
        };
        let rising = rises(first);
        if first >= last || rising == (last.is_finite() && rises(last - 1.0)) {
            return [
                Some(if rising { (last, first) } else { (first, last) }),
                None,
            ];
        }
        // The turn is bracketed by doubling, and then found by halving.
        let (mut before, mut turn) = (first, first);
        while rises(turn) == rising && turn < last - 1.0 {
            (before, turn) = (turn, (2.0 * turn + 1.0).min(last - 1.0));
        }
        loop {
            match (0.5 * before + 0.5 * turn).floor() {
                middle if middle <= before || middle >= turn => break,
                middle if rises(middle) == rising => before = middle,
                middle => turn = middle,
            }
        }
        match rising {
            true => [(turn, first), (turn + 1.0, last)],
            false => [(first, turn), (last, turn + 1.0)],
        }
        .map(Some)
    }

    /// `top` is the log of the term at `from`, and the weights are over exp(`highest`).
    fn descend(
        self,
        from: f64,
        to: f64,
        top: Dual<N>,
        highest: Dual<N>,
        add: &mut dyn FnMut(f64, Dual<N>),
    ) {
        let (direction, count) = ((to - from).signum(), (to - from).abs() + 1.0);
        let level = |k: f64| self.log_term(k) - highest;
        let (mut done, mut start) = (0.0, top - highest);
        // Where the logs are this large, their differences are mere rounding.
        let is_lost = highest.value() < -1e14;
        for _ in 0..MOST_PANELS {
            let (k, left) = (from + direction * done, count - done);
            let is_negligible = |weight: Dual<N>| weight.value() * left.min(1e20) < 1e-18;
            // The terms have poles just past 0 and the size, which a panel must keep away from.
            let (below, above) = (k + 1.0, self.size().value() - k + 1.0);
            let room = match direction > 0.0 {
                true => below.min(0.5 * above),
                false => above.min(0.5 * below),
            };
            let mut width = room.min(left).min(f64::MAX).log2().floor().exp2();
            let is_steep = |width: f64| {
                let fall = -level(k + direction * (width - 1.0)).value();
                is_lost || fall > STEEPEST_FALL - 2.0 * start.value()
            };
            while width >= SHORTEST_PANEL && (width > left || is_steep(width)) {
                width *= 0.5;
            }
            let mut weight = start.exp();
            if width >= SHORTEST_PANEL {
                for &(point, share) in rule(width) {
                    let k = k + direction * (point * width - 0.5);
                    add(k, level(k).exp() * (share * width));
                }
            } else {
                width = left.min(SHORTEST_PANEL);
                add(k, weight);
                for step in 1..width as u32 {
                    let k = k + direction * f64::from(step);
                    let (later, earlier) = self.ratio(k - f64::from(direction > 0.0));
                    weight = match direction > 0.0 {
                        true => weight * (later / earlier),
                        false => weight * (earlier / later),
                    };
                    add(k, weight);
                    // At a mean of 0 the next three terms are 0, but their derivatives are not.
                    if step >= 3 && is_negligible(weight) {
                        return;
                    }
                }
            }
            done += width;
            if done >= count || is_lost || is_negligible(weight) {
                return;
            }
            start = level(from + direction * done);
        }
        add(from, f64::NAN.into());
    }
}
