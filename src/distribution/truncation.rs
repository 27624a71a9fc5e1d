//! The normalising constant of `truncated`, differentiable in every argument and limit.
//!
//! A family that has a quick closed form uses it. The rest are one node, [`Special::LogMass`].

use std::f64::consts::{FRAC_1_PI, LN_2};

use super::Family;
use crate::graph::{Expr, Op};
use crate::math::{Inputs, LN_SQRT_TWO_PI, Law, Special};

/// A limit this many scales away is as good as infinite, and its powers do not yet overflow.
const FARTHEST: f64 = 1e50;

impl Family {
    /// The log of the probability between the limits, which for counts are included.
    /// `None` is no limit.
    pub fn log_mass_between<'g>(
        self,
        canonical: &[Expr<'g>],
        lower: Option<Expr<'g>>,
        upper: Option<Expr<'g>>,
    ) -> Expr<'g> {
        let (first, last) = (canonical[0], canonical[canonical.len() - 1]);
        let constant = |value| first.builder.constant(value);
        let (least, most) = self.support();
        let lower = lower.filter(|x| !x.as_constant().is_some_and(|x| x <= least));
        let upper = upper.filter(|x| !x.as_constant().is_some_and(|x| x >= most));
        let limits = [
            lower.unwrap_or(constant(least)),
            upper.unwrap_or(constant(most)),
        ];
        match (self, lower, upper) {
            (_, None, None) => constant(0.0),
            (Self::Normal | Self::StudentT | Self::Cauchy | Self::Logistic, Some(limit), None)
            | (Self::Normal | Self::StudentT | Self::Cauchy | Self::Logistic, None, Some(limit))
                if limit.node == first.node =>
            {
                constant(-LN_2)
            }
            (Self::Normal, ..) => normal(first, last, lower, upper),
            (Self::Lognormal, ..) => {
                let log = |x: Expr<'g>| x.less_or_equal(0.0).select(f64::NEG_INFINITY, x.log());
                normal(first, last, lower.map(log), upper.map(log))
            }
            (Self::Cauchy, Some(lower), None) => cauchy_log_cdf((first - lower) * (1.0 / last)),
            (Self::Cauchy, None, Some(upper)) => cauchy_log_cdf((upper - first) * (1.0 / last)),
            (Self::Logistic, ..) => {
                let score = |x| in_scales(x - first, last);
                let width = |(lower, upper)| in_scales(upper - lower, last);
                let parts = [
                    lower.map(|x| -score(x).softplus()),
                    upper.map(|x| -(-score(x)).softplus()),
                    lower.zip(upper).map(|each| log_complement(-width(each))),
                ];
                first.builder.sum(parts.into_iter().flatten())
            }
            (Self::Exponential, ..) => {
                let lower = limits[0].binary(Op::Max, 0.0);
                let width = upper.map(|upper| (first * (upper - lower)).binary(Op::Min, FARTHEST));
                width.map_or(constant(0.0), |width| log_complement(-width)) - first * lower
            }
            (Self::Weibull, ..) => {
                let [from, to] = limits.map(|x| weibull_log_hazard(x, first, last));
                let log_width = to + log_complement(from - to);
                // A tiny hazard is its own probability, and the powers of its inverse overflow.
                let width = log_width.binary(Op::Max, -40.0).binary(Op::Min, 7.0).exp();
                let within = log_width
                    .less(-40.0)
                    .select(log_width, log_complement(-width));
                upper.map_or(constant(0.0), |_| within) - from.exp()
            }
            (Self::Uniform, ..) => {
                let width = last.binary(Op::Min, limits[1]) - first.binary(Op::Max, limits[0]);
                (width.binary(Op::Max, 0.0) / (last - first)).log()
            }
            (Self::Poisson | Self::NegativeBinomial | Self::Binomial, Some(lower), None)
                if lower.as_constant() == Some(1.0) =>
            {
                log_complement(-self.negative_log_density(&[constant(0.0)], canonical))
            }
            _ => match self.law(canonical, limits, constant(1.0)) {
                Some((law, inputs)) => Expr::special(Special::LogMass(law), &inputs),
                None => constant(f64::NAN),
            },
        }
    }

    /// What takes the place of the negative log density where `x` is at or past a limit of `censored`.
    /// Each end has its `limits` of truncation, if any.
    pub fn censored<'g>(
        self,
        x: Expr<'g>,
        density: Expr<'g>,
        canonical: &[Expr<'g>],
        censoring: [f64; 2],
        limits: [Option<Expr<'g>>; 2],
    ) -> Expr<'g> {
        let [lower, upper] =
            censoring.map(|limit| limit.is_finite().then(|| x.builder.constant(limit)));
        let below = lower.map(|lower| {
            (
                x.less_or_equal(lower),
                self.log_mass_between(canonical, limits[0], Some(lower)),
            )
        });
        let above = upper.map(|upper| {
            (
                upper.less_or_equal(x),
                self.log_mass_between(canonical, Some(upper), limits[1]),
            )
        });
        below
            .into_iter()
            .chain(above)
            .fold(density, |density, (is_past, log_mass)| {
                is_past.select(-log_mass, density)
            })
    }

    /// The same distribution between these limits, if [`Law`] has it.
    pub(super) fn law<T: Copy>(
        self,
        canonical: &[T],
        [lower, upper]: [T; 2],
        one: T,
    ) -> Option<(Law, Inputs<T>)> {
        let law = match self {
            Self::Exponential => return Some((Law::Gamma, [one, canonical[0], one, lower, upper])),
            Self::Bernoulli => {
                return Some((Law::Binomial, [one, canonical[0], one, lower, upper]));
            }
            Self::Normal => Law::Normal,
            Self::Logistic => Law::Logistic,
            // A Cauchy has one degree of freedom.
            Self::StudentT | Self::Cauchy => Law::StudentT,
            Self::Gamma => Law::Gamma,
            Self::InverseGamma => Law::InverseGamma,
            Self::Beta => Law::Beta,
            Self::Poisson => Law::Poisson,
            Self::NegativeBinomial => Law::NegativeBinomial,
            Self::Binomial => Law::Binomial,
            Self::BetaBinomial => Law::BetaBinomial,
            _ => return None,
        };
        let argument = |at: usize| canonical.get(at).copied().unwrap_or(one);
        Some((law, [argument(0), argument(1), argument(2), lower, upper]))
    }
}

fn in_scales<'g>(distance: Expr<'g>, scale: Expr<'g>) -> Expr<'g> {
    let score = distance * (1.0 / scale);
    score.binary(Op::Min, FARTHEST).binary(Op::Max, -FARTHEST)
}

/// log(1 - exp(x)).
fn log_complement(x: Expr<'_>) -> Expr<'_> {
    (-x.expm1()).log()
}

/// The log of the cumulative hazard, kept finite.
fn weibull_log_hazard<'g>(x: Expr<'g>, shape: Expr<'g>, scale: Expr<'g>) -> Expr<'g> {
    let inside = x
        .binary(Op::Max, f64::MIN_POSITIVE)
        .binary(Op::Min, f64::MAX);
    let log = x
        .equal(f64::INFINITY)
        .select(FARTHEST, shape * (inside.log() - scale.log()));
    x.less_or_equal(0.0).select(-FARTHEST, log)
}

fn cauchy_log_cdf(z: Expr<'_>) -> Expr<'_> {
    let (far, near) = ((-1.0 / z).atan(), z.binary(Op::Min, FARTHEST).atan());
    z.less(-1.0)
        .select(far * FRAC_1_PI, 0.5 + near * FRAC_1_PI)
        .log()
}

fn normal<'g>(
    mean: Expr<'g>,
    sd: Expr<'g>,
    lower: Option<Expr<'g>>,
    upper: Option<Expr<'g>>,
) -> Expr<'g> {
    let score = |x| in_scales(x - mean, sd);
    let Some((lower, upper)) = lower.zip(upper) else {
        let limit = upper.map(score).or(lower.map(|x| -score(x)));
        return limit.map_or(mean.builder.constant(0.0), Expr::log_normal_cdf);
    };
    // Reflected into the lower tail, where small probabilities keep their digits.
    let (low, high) = (score(lower), score(upper));
    let reflect = (-low).less(high);
    let (low, high) = (reflect.select(-high, low), reflect.select(-low, high));
    let (middle, width) = (0.5 * (low + high), in_scales(upper - lower, sd));
    // The logs of the two tails cancel if they are far out, or close together.
    let log_ratio = high.less(-1e3).select(
        width * (middle + 1.0 / middle),
        low.log_normal_cdf() - high.log_normal_cdf(),
    );
    let (tilt, bend) = ((width * middle).square(), width.square());
    let series = (tilt - bend) * (1.0 / 24.0)
        + (bend * (2.0 * bend - 4.0 * tilt) * (1.0 / 2880.0) - tilt.square() * (1.0 / 2880.0));
    (width * (1.0 - middle)).less(0.01).select(
        width.log() - 0.5 * middle.square() - LN_SQRT_TWO_PI + series,
        high.log_normal_cdf() + log_complement(log_ratio),
    )
}
