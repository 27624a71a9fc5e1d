//! The normalising constant of `truncated`, differentiable in every argument and limit.

use std::f64::consts::{FRAC_1_PI, LN_2, PI};
use std::sync::LazyLock;

use super::Family;
use super::density::{log_rising, student_t_constant, student_t_kernel};
use crate::graph::Expr;

/// Enough for any limit while shapes and mean counts are below about 3,000. Past that, a limit
/// within two standard deviations or so of the centre is left to quadrature.
const FRACTION_DEPTH: u32 = 100;
/// Quadrature takes this many points, over this many standard deviations from the limit outwards.
const POINTS: u32 = 28;
const REACH: f64 = 10.0;
/// Below this shape a density is too skewed for that reach.
const LEAST_INTEGRATED_SHAPE: f64 = 200.0;
/// The most terms of a beta-binomial that are summed, for a constant limit and for any other.
const MOST_TERMS: (f64, f64) = (10_000.0, 256.0);

/// The log probabilities of falling at or below a point, and above it.
#[derive(Clone, Copy)]
struct Tails<'g> {
    lower: Expr<'g>,
    upper: Expr<'g>,
}

impl<'g> Tails<'g> {
    fn from_lower(lower: Expr<'g>) -> Self {
        let upper = log_complement(lower);
        Self { lower, upper }
    }

    fn swapped(self) -> Self {
        Self {
            lower: self.upper,
            upper: self.lower,
        }
    }

    /// Builds only the branch taken when the condition is a constant.
    fn choose(
        condition: Expr<'g>,
        then: impl FnOnce() -> Self,
        otherwise: impl FnOnce() -> Self,
    ) -> Self {
        match condition.as_constant() {
            Some(0.0) => otherwise(),
            Some(_) => then(),
            None => {
                let (then, otherwise) = (then(), otherwise());
                Self {
                    lower: condition.select(then.lower, otherwise.lower),
                    upper: condition.select(then.upper, otherwise.upper),
                }
            }
        }
    }
}

impl Family {
    /// The log of the probability between the limits, which for counts are included.
    /// `None` is no limit.
    pub fn log_mass_between<'g>(
        self,
        canonical: &[Expr<'g>],
        lower: Option<Expr<'g>>,
        upper: Option<Expr<'g>>,
    ) -> Expr<'g> {
        let (least, most) = self.support();
        let (lower, upper) = match self.is_discrete() {
            true => (lower.map(|x| -(-x).floor() - 1.0), upper.map(Expr::floor)),
            false => (lower, upper),
        };
        let below_support = |x: f64| x < least || (x == least && !self.is_discrete());
        let lower = lower.filter(|x| !x.as_constant().is_some_and(below_support));
        let upper = upper.filter(|x| !x.as_constant().is_some_and(|x| x >= most));
        let tails = |x| self.tails(canonical, x);
        let score = |x| self.score(canonical, x);
        let log_cdf = |z| self.symmetric_log_cdf(canonical, z);
        let symmetric = matches!(
            self,
            Self::Normal | Self::Lognormal | Self::StudentT | Self::Cauchy | Self::Logistic
        );
        match (lower, upper) {
            (None, None) => canonical[0].builder.constant(0.0),
            (None, Some(upper)) if symmetric => log_cdf(score(upper)),
            (Some(lower), None) if symmetric => log_cdf(-score(lower)),
            (Some(lower), Some(upper)) if symmetric => {
                // Reflected into the lower tail, where small probabilities keep their digits.
                let (low, high) = (score(lower), score(upper));
                let reflect = (-low).less(high);
                let (low, high) = (reflect.select(-high, low), reflect.select(-low, high));
                log_difference(log_cdf(high), log_cdf(low))
            }
            (None, Some(upper)) => tails(upper).lower,
            (Some(lower), None) => tails(lower).upper,
            (Some(lower), Some(upper)) => {
                let (low, high) = (tails(lower), tails(upper));
                let left = low.lower.less(-LN_2);
                log_difference(
                    left.select(high.lower, low.upper),
                    left.select(low.lower, high.upper),
                )
            }
        }
    }

    /// A limit in units of a symmetric family's scale. An infinite one has no derivative.
    fn score<'g>(self, canonical: &[Expr<'g>], limit: Expr<'g>) -> Expr<'g> {
        let x = match self {
            Self::Lognormal => limit
                .less_or_equal(0.0)
                .select(f64::NEG_INFINITY, limit.log()),
            _ => limit,
        };
        if x.node == canonical[0].node {
            return x.builder.constant(0.0);
        }
        let infinite = x.abs().equal(f64::INFINITY);
        infinite.select(x.detach(), (x - canonical[0]) * (1.0 / canonical[1]))
    }

    fn symmetric_log_cdf<'g>(self, canonical: &[Expr<'g>], z: Expr<'g>) -> Expr<'g> {
        if z.as_constant() == Some(0.0) {
            return z.builder.constant(-LN_2);
        }
        match self {
            Self::StudentT => student_t_log_cdf(z, canonical[2]),
            Self::Cauchy => {
                let far = (-1.0 / z).atan() * FRAC_1_PI;
                z.less(-1.0).select(far, 0.5 + z.atan() * FRAC_1_PI).log()
            }
            Self::Logistic => -(-z).softplus(),
            _ => z.log_normal_cdf(),
        }
    }

    /// For the families that are not symmetric. For counts, `x` is whole.
    fn tails<'g>(self, canonical: &[Expr<'g>], x: Expr<'g>) -> Tails<'g> {
        let constant = |value| x.builder.constant(value);
        let (least, most) = match self {
            Self::Uniform => (canonical[0], canonical[1]),
            Self::Binomial | Self::BetaBinomial => (constant(0.0), canonical[0]),
            _ => (constant(self.support().0), constant(self.support().1)),
        };
        let below = match self.is_discrete() {
            true => x.less(least),
            false => x.less_or_equal(least),
        };
        let none = Tails::from_lower(constant(f64::NEG_INFINITY));
        let inside = || self.inner_tails(canonical, x);
        let not_below = || Tails::choose(most.less_or_equal(x), || none.swapped(), inside);
        Tails::choose(below, || none, not_below)
    }

    fn inner_tails<'g>(self, canonical: &[Expr<'g>], x: Expr<'g>) -> Tails<'g> {
        let (first, last) = (canonical[0], canonical[canonical.len() - 1]);
        if self.is_discrete() && x.as_constant() == Some(0.0) {
            return Tails::from_lower(-self.negative_log_density(&[x], canonical));
        }
        match self {
            Self::Gamma => gamma_tails(first, last * x),
            Self::InverseGamma => gamma_tails(first, last / x).swapped(),
            Self::Exponential => Tails::from_lower(-(first * x)).swapped(),
            Self::Beta => beta_tails(first, last, x, 1.0 - x),
            Self::Poisson => gamma_tails(x + 1.0, first).swapped(),
            Self::NegativeBinomial => {
                beta_tails(last, x + 1.0, last / (last + first), first / (last + first))
            }
            Self::Binomial => beta_tails(first - x, x + 1.0, 1.0 - last, last),
            Self::BetaBinomial => beta_binomial_tails(canonical, x),
            _ => Tails {
                lower: ((x - first) / (last - first)).log(),
                upper: ((last - x) / (last - first)).log(),
            },
        }
    }
}

/// log(1 - exp(x)).
fn log_complement(x: Expr<'_>) -> Expr<'_> {
    x.less(-LN_2).select((-x.exp()).log1p(), (-x.expm1()).log())
}

/// log(exp(larger) - exp(smaller)).
fn log_difference<'g>(larger: Expr<'g>, smaller: Expr<'g>) -> Expr<'g> {
    let nothing = smaller.equal(f64::NEG_INFINITY);
    larger + nothing.select(0.0, (-(smaller - larger).expm1()).log())
}

/// first + a1 / (b1 + a2 / (b2 + ...)), `term(k)` being (ak, bk); `otherwise` if it has not converged.
/// The expansions are those of [`crate::math::gamma_tails`] and [`crate::math::beta_tails`].
fn continued_fraction<'g>(
    first: Expr<'g>,
    otherwise: Expr<'g>,
    term: impl Fn(f64) -> (Expr<'g>, Expr<'g>),
) -> Expr<'g> {
    let (a, b) = term(1.0);
    let mut ratio = 1.0 / b;
    let mut step = a * ratio;
    let mut value = first + step;
    for k in 2..=FRACTION_DEPTH {
        let (a, b) = term(f64::from(k));
        let carried = a * ratio;
        ratio = 1.0 / (b + carried);
        step = -(step * carried * ratio);
        value = value + step;
    }
    step.abs().less(1e-12 * value).select(value, otherwise)
}

/// The Gauss-Legendre points on (0, 1), with their weights.
static QUADRATURE: LazyLock<Vec<(f64, f64)>> = LazyLock::new(|| {
    let n = f64::from(POINTS);
    let point = |k: u32| {
        let (mut x, mut slope) = ((PI * (f64::from(k) + 0.75) / (n + 0.5)).cos(), 0.0);
        // Newton's method on the Legendre polynomial of degree n.
        for _ in 0..6 {
            let degrees = (2..=POINTS).map(f64::from);
            let (before, last) = degrees.fold((1.0, x), |(before, last), j| {
                (last, ((2.0 * j - 1.0) * x * last - (j - 1.0) * before) / j)
            });
            slope = n * (x * last - before) / (x * x - 1.0);
            x -= last / slope;
        }
        (0.5 * (1.0 + x), 1.0 / ((1.0 - x * x) * slope * slope))
    };
    (0..POINTS).map(point).collect()
});

/// What a continued fraction would converge to: a density at a limit over its mass beyond there.
/// `log_ratio` is the log of the density at an offset from the limit over that at the limit, and
/// `sd` is negative for the lower tail. NaN for a `shape` that is too small.
fn fraction_by_quadrature<'g>(
    shape: Expr<'g>,
    sd: Expr<'g>,
    log_ratio: impl Fn(Expr<'g>) -> Expr<'g>,
) -> Expr<'g> {
    let heights = QUADRATURE
        .iter()
        .map(|&(point, weight)| weight * log_ratio(sd * (REACH * point)).exp());
    let mass = shape.builder.sum(heights) * (REACH * sd.abs());
    shape
        .less(LEAST_INTEGRATED_SHAPE)
        .select(f64::NAN, 1.0 / mass)
}

fn gamma_tails<'g>(shape: Expr<'g>, x: Expr<'g>) -> Tails<'g> {
    let beyond = (shape + 1.0).less(x);
    let (excess, drift) = (x + 1.0 - shape, shape - x + 1.0);
    let first = beyond.select(excess, shape * drift / (shape + 1.0));
    // On the scale of log x.
    let sd = beyond.select(1.0, -1.0) / shape.sqrt();
    let integrated =
        fraction_by_quadrature(shape, sd, |offset| shape * offset - x * offset.expm1());
    let fraction = continued_fraction(first, integrated, |k| {
        let share = x / (shape + (2.0 * k - 1.0));
        let a = k * share * share * (shape + (k - 1.0));
        let b = k + k * share + (shape + k) * (drift + 2.0 * k) / (shape + (2.0 * k + 1.0));
        (
            beyond.select(k * (shape - k), a),
            beyond.select(excess + 2.0 * k, b),
        )
    });
    let near = Tails::from_lower(shape * x.log() - x - shape.lgamma() - fraction.log());
    Tails::choose(beyond, || near.swapped(), || near)
}

/// x^a rest^b / B(a, b) over the lower tail of a beta distribution, where `rest` is 1 - x.
fn beta_fraction<'g>(
    a: Expr<'g>,
    b: Expr<'g>,
    x: Expr<'g>,
    rest: Expr<'g>,
    otherwise: Expr<'g>,
) -> Expr<'g> {
    let drift = a * rest - b * x + 1.0;
    continued_fraction(a * drift / (a + 1.0), otherwise, |k| {
        let share = x / (a + (2.0 * k - 1.0));
        let common = k * (b - k) * share;
        (
            common * share * (a + (k - 1.0)) * (a + b + (k - 1.0)),
            k + common + (a + k) * (drift + k * (1.0 + rest)) / (a + (2.0 * k + 1.0)),
        )
    })
}

fn swap_if<'g>(condition: Expr<'g>, a: Expr<'g>, b: Expr<'g>) -> (Expr<'g>, Expr<'g>) {
    (condition.select(b, a), condition.select(a, b))
}

fn beta_tails<'g>(a: Expr<'g>, b: Expr<'g>, x: Expr<'g>, rest: Expr<'g>) -> Tails<'g> {
    let log = |x: Expr<'g>, rest: Expr<'g>| x.less(0.5).select(x.log(), (-rest).log1p());
    let (smaller, larger) = swap_if(b.less(a), a, b);
    let front =
        a * log(x, rest) + b * log(rest, x) + (log_rising(larger, smaller) - smaller.lgamma());
    let beyond = (rest * (a + 1.0)).less(x * (b + 1.0));
    let ((a, b), (x, rest)) = (swap_if(beyond, a, b), swap_if(beyond, x, rest));
    // On the scale of logit x, from the side of the smaller shape, so that large terms do not cancel.
    let flipped = b.less(a);
    let sd = flipped.select(1.0, -1.0) * (1.0 / a + 1.0 / b).sqrt();
    let share = flipped.select(rest, x);
    let integrated = fraction_by_quadrature(smaller, sd, |offset| {
        smaller * offset - (a + b) * (share * offset.expm1()).log1p()
    });
    let near = Tails::from_lower(front - beta_fraction(a, b, x, rest, integrated).log());
    Tails::choose(beyond, || near.swapped(), || near)
}

/// Written around the density rather than through `beta_tails`, which has no derivative at z = 0.
fn student_t_log_cdf<'g>(z: Expr<'g>, df: Expr<'g>) -> Expr<'g> {
    let central = z.square().less(3.0 * df / (df + 2.0));
    let (a, b) = swap_if(central, 0.5 * df, z.builder.constant(0.5));
    let (x, rest) = swap_if(
        central,
        df / (df + z.square()),
        z.square() / (df + z.square()),
    );
    let log_density = -(student_t_kernel(z, df) + student_t_constant(df));
    // With one shape of 1/2, the fraction always converges.
    let never = z.builder.constant(f64::NAN);
    let log_share = log_density - beta_fraction(a, b, x, rest, never).log() - LN_2;
    let log_beyond = z.abs().log() + log_share;
    let log_beyond = z
        .abs()
        .equal(f64::INFINITY)
        .select(f64::NEG_INFINITY, log_beyond);
    let outer = z.less(0.0).select(log_beyond, (-log_beyond.exp()).log1p());
    central.select((0.5 + z * log_share.exp()).log(), outer)
}

/// There is no shortcut: the probabilities are summed from 0, each as a multiple of the first.
fn beta_binomial_tails<'g>(canonical: &[Expr<'g>], x: Expr<'g>) -> Tails<'g> {
    let (size, p, concentration) = (canonical[0], canonical[1], canonical[2]);
    let (a, b) = (concentration * p, concentration * (1.0 - p));
    let terms = x
        .as_constant()
        .map_or(MOST_TERMS.1, |x| x.min(MOST_TERMS.0));
    let one = x.builder.constant(1.0);
    let sum = (0..terms as u32)
        .rev()
        .map(f64::from)
        .fold(one, |later, k| {
            let ratio = (size - k) * (a + k) / ((k + 1.0) * (b + (size - (k + 1.0))));
            x.less_or_equal(k).select(1.0, 1.0 + ratio * later)
        });
    let zero = [x.builder.constant(0.0)];
    let lower = sum.log() - Family::BetaBinomial.negative_log_density(&zero, canonical);
    let lower = lower + (x.less_or_equal(terms) * sum.less(f64::INFINITY)).select(0.0, f64::NAN);
    // An upper tail this small is lost in the rounding of the lower one.
    let upper = lower.less(-1e-8).select(log_complement(lower), f64::NAN);
    Tails { lower, upper }
}
