//! Negative log densities, with all constants.
//!
//! Terms of the data alone, and of shared arguments alone, are bracketed so that the graph computes
//! them once. An invalid argument gives NaN and an impossible value infinity, never a finite number
//! that a minimiser could exploit.

use std::f64::consts::{FRAC_1_SQRT_2, PI};

use super::checks::TOTAL_TOLERANCE;
use super::{Exprs, Family, Scale, gaussian, matrices, mixture, row_start};
use crate::graph::{Expr, Function, Op};
use crate::math::{LN_SQRT_TWO_PI, Special};

impl Family {
    pub fn negative_log_density<'g>(self, left: &[Expr<'g>], canonical: &[Expr<'g>]) -> Expr<'g> {
        let (x, first, last) = (left[0], canonical[0], canonical[canonical.len() - 1]);
        let standardised = |x: Expr<'g>| (x - first) * (1.0 / canonical[1]);
        match self {
            Self::Normal => {
                ((x - first) * (FRAC_1_SQRT_2 / last)).square() + (last.log() + LN_SQRT_TWO_PI)
            }
            Self::Lognormal => Self::Normal.negative_log_density(&[x.log()], canonical) + x.log(),
            Self::StudentT => {
                let constant = canonical[1].log() + student_t_constant(last);
                student_t_kernel(standardised(x), last) + constant
            }
            Self::Cauchy => standardised(x).square().log1p() + (last.log() + PI.ln()),
            Self::Logistic => standardised(x) + 2.0 * (-standardised(x)).softplus() + last.log(),
            Self::Gamma => {
                let kernel =
                    last * x - (first - 1.0).times_or_zero(x.log()) + outside_above_zero(x);
                kernel + (lgamma_of_positive(first) - first * last.log())
            }
            Self::InverseGamma => {
                let kernel = last * (1.0 / x) + (first + 1.0) * x.log();
                kernel + (lgamma_of_positive(first) - first * last.log())
            }
            Self::Exponential => first * x - first.log() + outside_above_zero(x),
            Self::Beta => {
                let kernel =
                    (first - 1.0).times_or_zero(x.log()) + (last - 1.0).times_or_zero((-x).log1p());
                let constant =
                    lgamma_of_positive(first) + lgamma_of_positive(last) - (first + last).lgamma();
                constant - kernel + (outside_above_zero(x) + outside_above_zero(1.0 - x))
            }
            Self::Uniform => {
                let inside = first.less_or_equal(x) * x.less_or_equal(last);
                (last - first).log() + inside.select(0.0, f64::INFINITY)
            }
            Self::Poisson => first + count_part(x, first),
            Self::NegativeBinomial => {
                (last + x) * (first * (1.0 / last)).log1p() + count_part(x, first)
                    - log_rising_excess(last, last.log(), x)
                    + unless_negative(last)
            }
            Self::Binomial => binomial(x, first, last),
            Self::Bernoulli => successes_and_failures(x, 1.0 - x, first),
            Self::BetaBinomial => {
                let (size, p) = (first, canonical[1]);
                let cells = [(x, p, p.log()), (size - x, 1.0 - p, (-p).log1p())];
                binomial(x, size, p) + overdispersion(cells, size, last)
            }
            Self::Multinomial => multinomial(left, canonical),
            Self::DirichletMultinomial => {
                let p = &canonical[..left.len()];
                let cells = left.iter().zip(p).map(|(&x, &p)| (x, p, p.log()));
                multinomial(left, p) + overdispersion(cells, total(left), last)
            }
            Self::Dirichlet => {
                let cells = left.iter().zip(canonical).map(|(&x, &alpha)| {
                    lgamma_of_positive(alpha) - (alpha - 1.0).times_or_zero(x.log())
                });
                x.builder.sum(cells) - total(canonical).lgamma() + unless_total_is_one(left)
            }
            Self::Weibull => {
                let log = x.log() - last.log();
                (first * log).exp() - (first - 1.0).times_or_zero(log) + (last.log() - first.log())
            }
            Self::Tweedie => tweedie(x, first, canonical[1], last),
            Self::Hypergeometric => {
                log_choose(first + canonical[1], last)
                    - log_choose(first, x)
                    - log_choose(canonical[1], last - x)
            }
            Self::Categorical => {
                let (p, members) = canonical.split_at(canonical.len() / 2);
                let chances = p
                    .iter()
                    .zip(members)
                    .map(|(&p, &member)| x.equal(member) * p + unless_negative(p));
                unless_total_is_one(p) - x.builder.sum(chances).log()
            }
            Self::Mixture { .. } | Self::ZeroInflated { .. } => {
                mixture::negative_log_density(x, canonical)
            }
            Self::Custom => -first,
            Self::LogisticNormal => logistic_normal(left, &canonical[..left.len()], last),
            Self::Lkj => matrices::lkj(left, first),
            Self::Wishart | Self::InverseWishart => {
                matrices::wishart(left, canonical, self == Self::InverseWishart)
            }
            Self::MultivariateNormal => multivariate_normal(left, canonical),
            Self::MarkovField => gaussian::by_precision(left, canonical),
            Self::LeastSquares(Scale::Identity) => (x - first).square(),
            Self::LeastSquares(Scale::Log) => (x.log() - first.log()).square(),
            Self::LeastSquares(Scale::Sqrt) => (x.sqrt() - first.sqrt()).square(),
        }
    }
}

fn student_t_kernel<'g>(z: Expr<'g>, df: Expr<'g>) -> Expr<'g> {
    (0.5 * (df + 1.0)) * (z.square() * (1.0 / df)).log1p()
}

fn student_t_constant(df: Expr<'_>) -> Expr<'_> {
    let half = 0.5 * df;
    LN_SQRT_TWO_PI - log_rising_excess(half, half.log(), df.builder.constant(0.5))
}

/// log x! - x log(mean), which the Poisson and the negative binomial share.
fn count_part<'g>(x: Expr<'g>, mean: Expr<'g>) -> Expr<'g> {
    (x + 1.0).lgamma() - x.times_or_zero(mean.log()) + unless_negative(mean)
}

fn binomial<'g>(x: Expr<'g>, size: Expr<'g>, p: Expr<'g>) -> Expr<'g> {
    let (failures, ways) = (size - x, log_choose(size, x));
    successes_and_failures(x, failures, p) - ways
}

fn log_choose<'g>(size: Expr<'g>, x: Expr<'g>) -> Expr<'g> {
    let rest = size - x;
    let ways = log_rising(rest + 1.0, x) - (x + 1.0).lgamma();
    rest.less(0.0).select(f64::NEG_INFINITY, ways)
}

/// A Poisson number of gamma amounts.
fn tweedie<'g>(x: Expr<'g>, mean: Expr<'g>, dispersion: Expr<'g>, power: Expr<'g>) -> Expr<'g> {
    let (above, below) = (power - 1.0, 2.0 - power);
    let (log_mean, log_dispersion, shape) = (mean.log(), dispersion.log(), below / above);
    let number = (below * log_mean - log_dispersion).exp() / below;
    let rate = (-above * log_mean - log_dispersion).exp() / above;
    let is_zero = x.equal(0.0);
    let log_x = is_zero.select(1.0, x).log();
    let log_z = shape * (log_x - above.log()) - ((1.0 + shape) * log_dispersion + below.log());
    let amount = rate * x + log_x - Expr::special(Special::LogTweedieSeries, &[log_z, shape]);
    number + is_zero.select(0.0, amount) + unless_negative(above * below)
}

/// Each log share has its own normal error before the shares are scaled to sum to 1.
fn logistic_normal<'g>(x: &[Expr<'g>], p: &[Expr<'g>], sd: Expr<'g>) -> Expr<'g> {
    let (builder, size) = (sd.builder, x.len() as f64);
    let logs: Exprs = x.iter().map(|x| x.log()).collect();
    let errors: Exprs = logs.iter().zip(p).map(|(&log, p)| log - p.log()).collect();
    let mean = total(&errors) * (1.0 / size);
    let squares = builder.sum(errors.iter().map(|&error| (error - mean).square()));
    squares * (0.5 / sd.square())
        + (size - 1.0) * (sd.log() + LN_SQRT_TWO_PI)
        + (total(&logs) + 0.5 * size.ln())
}

fn successes_and_failures<'g>(successes: Expr<'g>, failures: Expr<'g>, p: Expr<'g>) -> Expr<'g> {
    (unless_negative(p) + unless_negative(1.0 - p))
        - successes.times_or_zero(p.log())
        - failures.times_or_zero((-p).log1p())
}

fn multinomial<'g>(counts: &[Expr<'g>], p: &[Expr<'g>]) -> Expr<'g> {
    let builder = counts[0].builder;
    let factorials = builder.sum(counts.iter().map(|&x| (x + 1.0).lgamma()));
    let size = total(counts);
    let constant = factorials - (size + 1.0).lgamma();
    // A log is NaN just when its share is negative, which a count of 0 must not hide.
    let term = |(x, share): (&Expr<'g>, &Expr<'g>)| {
        let log = share.log();
        x.times_or_zero(log) + log.equal(log).select(0.0, f64::NAN)
    };
    match before_normalising(p) {
        Some((sizes, sum)) => {
            constant + size * sum.log() - builder.sum(counts.iter().zip(&sizes).map(term))
        }
        None => constant + unless_total_is_one(p) - builder.sum(counts.iter().zip(p).map(term)),
    }
}

/// The cells that these are the shares of, and their sum, if each is one of them over it.
fn before_normalising<'g>(shares: &[Expr<'g>]) -> Option<(Exprs<'g>, Expr<'g>)> {
    let (_, _, sum) = shares[0].parts()?;
    let size = |share: &Expr<'g>| match share.parts()? {
        (Op::Divide, size, divisor) if divisor.node == sum.node => Some(size),
        _ => None,
    };
    let sizes: Exprs = shares.iter().map(size).collect::<Option<_>>()?;
    (total(&sizes).node == sum.node).then_some((sizes, sum))
}

/// What mixing over a Dirichlet adds to a multinomial. Each cell is a count, its p and log p.
fn overdispersion<'g>(
    cells: impl IntoIterator<Item = (Expr<'g>, Expr<'g>, Expr<'g>)>,
    size: Expr<'g>,
    concentration: Expr<'g>,
) -> Expr<'g> {
    let log_concentration = concentration.log();
    let cells = cells.into_iter().map(|(x, p, log_p)| {
        let excess = log_rising_excess(concentration * p, log_concentration + log_p, x);
        x.equal(0.0).select(0.0, excess)
    });
    log_rising_excess(concentration, log_concentration, size) - size.builder.sum(cells)
}

fn multivariate_normal<'g>(x: &[Expr<'g>], canonical: &[Expr<'g>]) -> Expr<'g> {
    let (builder, (mean, factor)) = (x[0].builder, canonical.split_at(x.len()));
    let mut scores = Exprs::new();
    for at in 0..x.len() {
        let row = &factor[row_start(at)..];
        let earlier = row.iter().zip(&scores);
        let rest = earlier.fold(x[at] - mean[at], |rest, (&weight, &z)| rest - weight * z);
        scores.push(rest * (1.0 / row[at]));
    }
    let log_root_determinant = builder.sum((0..x.len()).map(|at| factor[row_start(at) + at].log()));
    0.5 * builder.sum(scores.iter().map(|z| z.square()))
        + (log_root_determinant + x.len() as f64 * LN_SQRT_TWO_PI)
}

/// lgamma(a + k) - lgamma(a).
fn log_rising<'g>(a: Expr<'g>, k: Expr<'g>) -> Expr<'g> {
    log_rising_excess(a, a.log(), k) + k * a.log()
}

/// lgamma(a + k) - lgamma(a) - k log a, which tends to 0 as `a` grows. Stirling's series keeps it
/// exact there, where a fit goes whenever the data show no overdispersion.
fn log_rising_excess<'g>(a: Expr<'g>, log_a: Expr<'g>, k: Expr<'g>) -> Expr<'g> {
    let direct = (a + k).lgamma() - a.lgamma() - k * log_a;
    let ratio = k * (1.0 / a);
    let series = (a + k - 0.5) * ratio.log1p() - k - ratio * ((1.0 / 12.0) / (a + k));
    a.less(2000.0).select(direct, series)
}

pub(super) fn lgamma_of_positive(x: Expr<'_>) -> Expr<'_> {
    x.lgamma() + unless_negative(x)
}

fn total<'g>(cells: &[Expr<'g>]) -> Expr<'g> {
    cells[0].builder.sum(cells.iter().copied())
}

pub(super) fn unless_total_is_one<'g>(cells: &[Expr<'g>]) -> Expr<'g> {
    let gap = (total(cells) - 1.0).abs();
    gap.less_or_equal(TOTAL_TOLERANCE).select(0.0, f64::NAN)
}

/// 0, or NaN for a negative argument. Adding it guards a formula at no cost to its derivatives.
pub(super) fn unless_negative(x: Expr<'_>) -> Expr<'_> {
    when_negative(x, f64::NAN)
}

fn outside_above_zero(x: Expr<'_>) -> Expr<'_> {
    when_negative(x, f64::INFINITY)
}

fn when_negative(x: Expr<'_>, value: f64) -> Expr<'_> {
    match never_negative(x, 3) {
        true => x.builder.constant(0.0),
        false => x.less(0.0).select(value, 0.0),
    }
}

/// Whether the top few operations prove it.
fn never_negative(x: Expr<'_>, depth: u32) -> bool {
    match x.parts() {
        Some((Op::Square | Op::Sqrt | Op::Abs, ..)) => true,
        Some((Op::Function(Function::Exp | Function::InvLogit | Function::Softplus), ..)) => true,
        Some((Op::Add | Op::Multiply | Op::Divide, a, b)) if depth > 0 => {
            never_negative(a, depth - 1) && never_negative(b, depth - 1)
        }
        _ => x.as_constant().is_some_and(|value| value >= 0.0),
    }
}
