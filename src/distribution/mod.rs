//! The distributions of `~` statements: each one's arguments, density, support and simulator.
//!
//! A [`Family`] builds graph expressions for the objective. A [`Distribution`] is a family at known
//! argument values, which gives residuals and draws.

mod checks;
mod density;
mod residual;
mod simulate;
mod tails;
#[cfg(test)]
mod tests;
mod truncation;

use smallvec::{SmallVec, smallvec};

pub use checks::Violation;
pub use residual::Distribution;

use crate::graph::Expr;

pub type Exprs<'g> = SmallVec<[Expr<'g>; 4]>;

/// Each is described by its canonical arguments, in order.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Family {
    /// Mean, sd.
    Normal,
    /// Meanlog, sdlog.
    Lognormal,
    /// Location, scale, df.
    StudentT,
    /// Location, scale.
    Cauchy,
    /// Location, scale.
    Logistic,
    /// Shape, rate.
    Gamma,
    /// Shape, scale.
    InverseGamma,
    /// Rate.
    Exponential,
    /// The two shapes.
    Beta,
    /// Lower, upper.
    Uniform,
    /// Mean.
    Poisson,
    /// Mean, size.
    NegativeBinomial,
    /// Size, p.
    Binomial,
    /// P.
    Bernoulli,
    /// Size, p, concentration.
    BetaBinomial,
    /// Each p.
    Multinomial,
    /// Each alpha.
    Dirichlet,
    /// Each p, then the concentration.
    DirichletMultinomial,
    /// Each mean, then the lower Cholesky factor of the covariance, row by row.
    MultivariateNormal,
    /// The fitted value. The scale comes from a text argument: see [`Family::with_option`].
    LeastSquares(Scale),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Scale {
    Identity,
    Log,
    Sqrt,
}

impl Family {
    /// Every family, by the name that a spec uses.
    pub const ALL: &[(&str, Family)] = &[
        ("normal", Self::Normal),
        ("lognormal", Self::Lognormal),
        ("student_t", Self::StudentT),
        ("cauchy", Self::Cauchy),
        ("logistic", Self::Logistic),
        ("gamma", Self::Gamma),
        ("inverse_gamma", Self::InverseGamma),
        ("exponential", Self::Exponential),
        ("beta", Self::Beta),
        ("uniform", Self::Uniform),
        ("poisson", Self::Poisson),
        ("negative_binomial", Self::NegativeBinomial),
        ("binomial", Self::Binomial),
        ("bernoulli", Self::Bernoulli),
        ("beta_binomial", Self::BetaBinomial),
        ("multinomial", Self::Multinomial),
        ("dirichlet", Self::Dirichlet),
        ("dirichlet_multinomial", Self::DirichletMultinomial),
        ("multivariate_normal", Self::MultivariateNormal),
        ("least_squares", Self::LeastSquares(Scale::Identity)),
    ];

    pub fn name(self) -> &'static str {
        let named = Self::ALL.iter().find(|(_, family)| *family == self);
        named.map_or("least_squares", |(name, _)| name)
    }

    /// The accepted sets of numeric arguments, by name.
    pub fn forms(self) -> &'static [&'static [&'static str]] {
        match self {
            Self::Normal => &[
                &["mean", "sd"],
                &["mean", "variance"],
                &["mean", "precision"],
            ],
            Self::Lognormal => &[
                &["median", "sdlog"],
                &["median", "cv"],
                &["mean", "sdlog"],
                &["mean", "cv"],
                &["meanlog", "sdlog"],
                &["meanlog", "cv"],
            ],
            Self::StudentT => &[&["location", "scale", "df"]],
            Self::Cauchy | Self::Logistic => &[&["location", "scale"]],
            Self::Gamma => &[&["shape", "rate"], &["mean", "cv"]],
            Self::InverseGamma => &[&["shape", "scale"]],
            Self::Exponential => &[&["rate"]],
            Self::Beta => &[&["shape1", "shape2"], &["mean", "concentration"]],
            Self::Uniform => &[&["lower", "upper"]],
            Self::Poisson => &[&["mean"]],
            Self::NegativeBinomial => &[&["mean", "size"]],
            Self::Binomial => &[&["size", "p"]],
            Self::Bernoulli | Self::Multinomial => &[&["p"]],
            Self::BetaBinomial => &[&["size", "p", "concentration"]],
            Self::Dirichlet => &[&["alpha"]],
            Self::DirichletMultinomial => &[&["p", "concentration"]],
            Self::MultivariateNormal => &[&["mean", "covariance"]],
            Self::LeastSquares(_) => &[&["fitted"]],
        }
    }

    /// An optional argument whose value is text, with its choices.
    pub fn option(self) -> Option<(&'static str, &'static [&'static str])> {
        matches!(self, Self::LeastSquares(_)).then_some(("scale", &["identity", "log", "sqrt"]))
    }

    /// The family for the choice at this position in [`Family::option`].
    pub fn with_option(self, choice: usize) -> Self {
        Self::LeastSquares([Scale::Identity, Scale::Log, Scale::Sqrt][choice])
    }

    /// 1 if the left side is a slice, 0 if it is a number.
    pub fn rank(self) -> usize {
        usize::from(matches!(
            self,
            Self::Multinomial
                | Self::Dirichlet
                | Self::DirichletMultinomial
                | Self::MultivariateNormal
        ))
    }

    /// 0 for a number, 1 for a slice as long as the left side, 2 for a square matrix of that size.
    pub fn argument_rank(self, name: &str) -> usize {
        match name {
            "covariance" => 2,
            "concentration" => 0,
            _ => self.rank(),
        }
    }

    /// Whether its values are counts.
    pub fn is_discrete(self) -> bool {
        matches!(
            self,
            Self::Poisson
                | Self::NegativeBinomial
                | Self::Binomial
                | Self::Bernoulli
                | Self::BetaBinomial
                | Self::Multinomial
                | Self::DirichletMultinomial
        )
    }

    /// Whether `truncated` applies.
    pub fn can_truncate(self) -> bool {
        self.rank() == 0 && !matches!(self, Self::Bernoulli | Self::LeastSquares(_))
    }

    /// The interval outside which the density is 0, whatever the arguments.
    pub fn support(self) -> (f64, f64) {
        match self {
            Self::Normal
            | Self::StudentT
            | Self::Cauchy
            | Self::Logistic
            | Self::Uniform
            | Self::MultivariateNormal
            | Self::LeastSquares(Scale::Identity) => (f64::NEG_INFINITY, f64::INFINITY),
            Self::Beta | Self::Bernoulli | Self::Dirichlet => (0.0, 1.0),
            _ => (0.0, f64::INFINITY),
        }
    }

    /// The arguments that the density takes, from those of `forms()[form]`, in that order.
    /// A matrix is given row by row.
    pub fn canonical<'g>(self, form: usize, arguments: &[&[Expr<'g>]]) -> Exprs<'g> {
        let given: Exprs = arguments.iter().copied().flatten().copied().collect();
        match (self, self.forms()[form], given.as_slice()) {
            (Self::Normal, [_, "variance"], &[mean, variance]) => smallvec![mean, variance.sqrt()],
            (Self::Normal, [_, "precision"], &[mean, precision]) => {
                smallvec![mean, 1.0 / precision.sqrt()]
            }
            (Self::Lognormal, &[centre_name, spread_name], &[centre, spread]) => {
                let sdlog = match spread_name {
                    "cv" => spread.square().log1p().sqrt() + density::unless_negative(spread),
                    _ => spread,
                };
                let meanlog = match centre_name {
                    "median" => centre.log(),
                    "mean" => centre.log() - 0.5 * sdlog.square(),
                    _ => centre,
                };
                smallvec![meanlog, sdlog]
            }
            (Self::Gamma, ["mean", _], &[mean, cv]) => {
                let shape = 1.0 / cv.square() + density::unless_negative(cv);
                smallvec![shape, shape / mean]
            }
            (Self::Beta, ["mean", _], &[mean, concentration]) => {
                smallvec![concentration * mean, concentration * (1.0 - mean)]
            }
            (Self::MultivariateNormal, ..) => {
                let factor = cholesky(arguments[1], arguments[0].len());
                arguments[0].iter().copied().chain(factor).collect()
            }
            _ => given,
        }
    }
}

/// Where a row starts in a lower triangle that is stored row by row.
fn row_start(row: usize) -> usize {
    row * (row + 1) / 2
}

fn cholesky<'g>(matrix: &[Expr<'g>], size: usize) -> Vec<Expr<'g>> {
    let mut factor: Vec<Expr> = Vec::with_capacity(row_start(size));
    for row in 0..size {
        for column in 0..=row {
            let (ours, theirs) = (row_start(row), row_start(column));
            let rest = (0..column).fold(matrix[row * size + column], |rest, k| {
                rest - factor[ours + k] * factor[theirs + k]
            });
            factor.push(match column < row {
                true => rest * (1.0 / factor[theirs + column]),
                false => rest.sqrt(),
            });
        }
    }
    factor
}
