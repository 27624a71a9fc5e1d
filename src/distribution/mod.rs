//! The distributions of `~` statements: each one's arguments, density, support and simulator.
//!
//! A [`Family`] builds graph expressions for the objective. A [`Distribution`] is a family at known
//! argument values, which gives residuals and draws.

mod checks;
mod conditional;
mod density;
mod gaussian;
mod matrices;
mod mixture;
mod names;
mod residual;
mod simulate;
mod tails;
#[cfg(test)]
mod tests;
mod truncation;

use std::mem::discriminant;

use smallvec::{SmallVec, smallvec};

pub use checks::Violation;
pub use conditional::{Conditional, Link};
pub use gaussian::Gaussian;
pub use mixture::Component;
pub use names::known_as;
pub use residual::Distribution;

use crate::graph::{Expr, Matrix};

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
    /// Shape, scale.
    Weibull,
    /// Mean, dispersion, power.
    Tweedie,
    /// Successes, failures, size.
    Hypergeometric,
    /// Each p, then the number that stands for each member.
    Categorical,
    /// Its [`Component`]s. `counts` if they are discrete.
    Mixture {
        counts: bool,
    },
    /// A mixture of 0 with one other component.
    ZeroInflated {
        counts: bool,
    },
    /// The log density.
    Custom,
    /// Each p, then the sd.
    LogisticNormal,
    /// Shape.
    Lkj,
    /// The scale matrix, row by row, then df.
    Wishart,
    InverseWishart,
    /// Each p.
    Multinomial,
    /// Each alpha.
    Dirichlet,
    /// Each p, then the concentration.
    DirichletMultinomial,
    /// Each mean, then the lower Cholesky factor of the covariance, row by row.
    MultivariateNormal,
    /// A multivariate normal by its precision: each mean, then the row, the column and the value of
    /// each entry of the lower triangle that is not 0.
    MarkovField,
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
        ("weibull", Self::Weibull),
        ("tweedie", Self::Tweedie),
        ("hypergeometric", Self::Hypergeometric),
        ("categorical", Self::Categorical),
        ("logistic_normal", Self::LogisticNormal),
        ("lkj", Self::Lkj),
        ("wishart", Self::Wishart),
        ("inverse_wishart", Self::InverseWishart),
        ("mixture", Self::Mixture { counts: false }),
        ("zero_inflated", Self::ZeroInflated { counts: false }),
        ("custom", Self::Custom),
    ];

    pub fn name(self) -> &'static str {
        let is_same = |each: &&(&str, Self)| discriminant(&each.1) == discriminant(&self);
        Self::ALL
            .iter()
            .find(is_same)
            .map_or("multivariate_normal", |each| each.0)
    }

    pub fn is_mixture(self) -> bool {
        matches!(self, Self::Mixture { .. } | Self::ZeroInflated { .. })
    }

    /// Whether it can be a component of a mixture.
    pub fn can_mix(self) -> bool {
        self.can_truncate() || matches!(self, Self::Bernoulli | Self::Hypergeometric)
    }

    /// Whether 0 has a probability of its own, beside the density of the other values.
    pub fn has_exact_zeros(self) -> bool {
        matches!(self, Self::Tweedie | Self::ZeroInflated { counts: false })
    }

    pub fn is_gaussian_vector(self) -> bool {
        matches!(self, Self::MultivariateNormal | Self::MarkovField)
    }

    /// The family that one of its [`Family::forms`] stands for.
    pub fn in_form(self, form: usize) -> Self {
        if self == Self::MultivariateNormal && form == 1 {
            Self::MarkovField
        } else {
            self
        }
    }

    /// Whether adding to the first argument of any form moves the whole distribution by as much.
    pub fn has_location(self) -> bool {
        matches!(
            self,
            Self::Normal | Self::StudentT | Self::Cauchy | Self::Logistic
        ) || self.is_gaussian_vector()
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
            Self::InverseGamma | Self::Weibull => &[&["shape", "scale"]],
            Self::Tweedie => &[&["mean", "dispersion", "power"]],
            Self::Hypergeometric => &[
                &["successes", "failures", "size"],
                &["successes", "population", "size"],
            ],
            Self::ZeroInflated { .. } => &[&["p_zero"]],
            Self::Custom => &[&["log_density"]],
            Self::LogisticNormal => &[&["p", "sd"]],
            Self::Lkj => &[&["shape"]],
            Self::Wishart | Self::InverseWishart => &[&["scale", "df"]],
            Self::Exponential => &[&["rate"]],
            Self::Beta => &[&["shape1", "shape2"], &["mean", "concentration"]],
            Self::Uniform => &[&["lower", "upper"]],
            Self::Poisson => &[&["mean"]],
            Self::NegativeBinomial => &[&["mean", "size"]],
            Self::Binomial => &[&["size", "p"]],
            Self::Bernoulli | Self::Multinomial | Self::Categorical | Self::Mixture { .. } => {
                &[&["p"]]
            }
            Self::BetaBinomial => &[&["size", "p", "concentration"]],
            Self::Dirichlet => &[&["alpha"]],
            Self::DirichletMultinomial => &[&["p", "concentration"]],
            Self::MultivariateNormal | Self::MarkovField => {
                &[&["mean", "covariance"], &["mean", "precision"]]
            }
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

    /// How many subscripts the left side has.
    pub fn rank(self) -> usize {
        match self {
            Self::Lkj | Self::Wishart | Self::InverseWishart => 2,
            _ => usize::from(self.is_composition() || self.is_gaussian_vector()),
        }
    }

    /// 0 for a number, 1 for a slice, 2 for a square matrix.
    pub fn argument_rank(self, name: &str) -> usize {
        match (self, name) {
            (Self::MultivariateNormal | Self::MarkovField, "covariance" | "precision") => 2,
            (Self::Categorical | Self::Mixture { .. }, _) => 1,
            (_, "concentration" | "sd" | "shape" | "df") => 0,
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
                | Self::Hypergeometric
                | Self::Categorical
                | Self::Mixture { counts: true }
                | Self::ZeroInflated { counts: true }
        )
    }

    /// Whether `truncated` and `censored` apply.
    pub fn can_truncate(self) -> bool {
        use Family::{Bernoulli, Categorical, Custom, Hypergeometric, LeastSquares, Tweedie};
        let lacks_mass = matches!(
            self,
            Bernoulli | Categorical | Custom | Hypergeometric | LeastSquares(_) | Tweedie
        );
        self.rank() == 0 && !self.is_mixture() && !lacks_mass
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
            | Self::MarkovField
            | Self::Categorical
            | Self::Custom
            | Self::Mixture { .. }
            | Self::ZeroInflated { .. }
            | Self::Lkj
            | Self::Wishart
            | Self::InverseWishart
            | Self::LeastSquares(Scale::Identity) => (f64::NEG_INFINITY, f64::INFINITY),
            Self::Beta | Self::Bernoulli | Self::Dirichlet | Self::LogisticNormal => (0.0, 1.0),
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
            (Self::Hypergeometric, [_, "population", _], &[successes, population, size]) => {
                smallvec![successes, population - successes, size]
            }
            (Self::MultivariateNormal | Self::MarkovField, ..) => {
                let (builder, nodes) = (
                    given[0].builder,
                    arguments[1]
                        .iter()
                        .map(|each| each.node)
                        .collect::<Vec<_>>(),
                );
                let matrix = Matrix::dense(&builder.view(), arguments[0].len(), &nodes);
                let gaussian = Gaussian::new(builder, &matrix, self);
                let spread = gaussian.arguments.iter().map(|&node| builder.expr(node));
                arguments[0].iter().copied().chain(spread).collect()
            }
            _ => given,
        }
    }
}

/// Where a row starts in a lower triangle that is stored row by row.
fn row_start(row: usize) -> usize {
    row * (row + 1) / 2
}
