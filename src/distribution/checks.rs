//! Which values and arguments each family allows, and what to tell the user about the rest.

use super::{Component, Family, Scale};

/// How far proportions may sum from 1: enough for a table rounded to four places.
pub(super) const TOTAL_TOLERANCE: f64 = 1e-3;

/// Why a value or an argument is not allowed.
#[derive(Debug)]
pub struct Violation {
    /// Completes "... is 0, but": "a lognormal needs a positive value".
    pub requirement: String,
    pub fix: String,
    /// The offending cell of the value or argument.
    pub cell: usize,
}

/// Values under test, with the family that they are for.
struct Check<'a>(Family, &'a [f64]);

impl Check<'_> {
    fn each(&self, allowed: impl Fn(f64) -> bool, need: &str, fix: &str) -> Result<(), Violation> {
        match self.1.iter().position(|&x| !allowed(x)) {
            Some(cell) => Err(self.violation(cell, need, fix)),
            None => Ok(()),
        }
    }

    fn total_is_one(&self, what: &str) -> Result<(), Violation> {
        let total: f64 = self.1.iter().sum();
        if (total - 1.0).abs() <= TOTAL_TOLERANCE {
            return Ok(());
        }
        let need = format!("{what} to sum to 1, and the sum is {total:.4}");
        let fix = "wrap it in `normalize(...)`, or declare an unknown one `simplex`";
        Err(self.violation(0, &need, fix))
    }

    fn at_most(&self, name: &str, most: Option<f64>) -> Result<(), Violation> {
        let Some(most) = most.filter(|&most| self.1[0] > most) else {
            return Ok(());
        };
        let need = format!("a count no greater than its {name}, {most}");
        Err(self.violation(
            0,
            &need,
            &format!("see whether count and {name} are swapped"),
        ))
    }

    /// Whether a sample without replacement can hold so many successes.
    fn can_be_drawn(&self, [successes, failures, size]: [Option<f64>; 3]) -> Result<(), Violation> {
        const FIX: &str = "correct the data, or start a population that is estimated higher";
        if failures.is_some_and(|failures| failures < 0.0) {
            return Err(self.violation(0, "a population no smaller than its successes", FIX));
        }
        self.at_most("size", size)?;
        self.at_most("successes", successes)?;
        match size.zip(failures).map(|(size, failures)| size - failures) {
            Some(least) if self.1[0] < least => {
                let need = format!("a count of at least {least}, its size less its failures");
                Err(self.violation(0, &need, FIX))
            }
            _ => Ok(()),
        }
    }

    fn violation(&self, cell: usize, need: &str, fix: &str) -> Violation {
        let subject = match self.0 {
            Family::LeastSquares(Scale::Log) => "least_squares on the log scale".into(),
            Family::LeastSquares(Scale::Sqrt) => "least_squares on the sqrt scale".into(),
            Family::LeastSquares(Scale::Identity) => "least_squares".into(),
            Family::Exponential | Family::InverseGamma | Family::InverseWishart | Family::Lkj => {
                format!("an {}", self.0.name())
            }
            family => format!("a {}", family.name()),
        };
        Violation {
            requirement: format!("{subject} needs {need}"),
            fix: fix.into(),
            cell,
        }
    }
}

/// Allows the rounding error of a count computed from a proportion.
fn is_whole(x: f64) -> bool {
    (x - x.round()).abs() <= 1e-9 * x.abs().max(1.0)
}

impl Family {
    /// Checks an observed value. A canonical argument is `None` if it depends on a parameter.
    pub fn check_value(self, x: &[f64], canonical: &[Option<f64>]) -> Result<(), Violation> {
        const CORRECT: &str = "correct the value, or mark it missing";
        const ZERO: &str = "if it means \"no data\", mark it missing or leave it out with `where`; \
            if it is real, choose a distribution that allows it";
        let check = Check(self, x);
        check.each(
            f64::is_finite,
            "a finite value",
            "look for a division by 0 or a log of 0",
        )?;
        let argument = |at: usize| canonical.get(at).copied().flatten();
        match self {
            Self::Mixture { .. } | Self::ZeroInflated { .. } => {
                let mut checks = Component::all(canonical, |code| code.unwrap_or_default()).map(
                    |each| match each.family {
                        Some(family) => family.check_value(x, each.arguments),
                        None => check.each(|x| x == 0.0, "0", CORRECT),
                    },
                );
                checks
                    .try_fold(None, |_, checked| checked.err().map(Some))
                    .flatten()
                    .map_or(Ok(()), Err)
            }
            Self::Categorical => {
                let is_member = |x: f64| canonical[canonical.len() / 2..].contains(&Some(x));
                check.each(is_member, "a member of the dimension of `p`", CORRECT)
            }
            Self::Lognormal
            | Self::Gamma
            | Self::InverseGamma
            | Self::Weibull
            | Self::LeastSquares(Scale::Log) => check.each(|x| x > 0.0, "a positive value", ZERO),
            Self::Exponential
            | Self::Tweedie
            | Self::Multinomial
            | Self::DirichletMultinomial
            | Self::LeastSquares(Scale::Sqrt) => {
                check.each(|x| x >= 0.0, "a value of 0 or more", CORRECT)
            }
            Self::Beta => {
                let fix = "write a percentage as a proportion; for an exact 0 or 1, \
                    model the counts with a binomial or beta_binomial";
                check.each(
                    |x| x > 0.0 && x < 1.0,
                    "a value strictly between 0 and 1",
                    fix,
                )
            }
            Self::Dirichlet | Self::LogisticNormal => {
                let fix = "pool the empty class with its neighbour, \
                    or model the counts with a dirichlet_multinomial";
                check.each(|x| x > 0.0, "every proportion to be positive", fix)?;
                check.total_is_one("the proportions")
            }
            Self::Uniform => {
                let lower = argument(0).unwrap_or(f64::NEG_INFINITY);
                let upper = argument(1).unwrap_or(f64::INFINITY);
                let need = format!("a value from {lower} to {upper}");
                check.each(|x| x >= lower && x <= upper, &need, "widen the limits")
            }
            Self::Bernoulli => {
                let fix = "for a count of successes, use a binomial";
                check.each(|x| x == 0.0 || x == 1.0, "0 or 1", fix)
            }
            Self::Poisson
            | Self::NegativeBinomial
            | Self::Binomial
            | Self::BetaBinomial
            | Self::Hypergeometric => {
                check.each(|x| x >= 0.0, "a count of 0 or more", CORRECT)?;
                let fix = "wrap it in `round(...)`, or choose a continuous distribution";
                check.each(is_whole, "a whole number", fix)?;
                match self {
                    Self::Binomial | Self::BetaBinomial => check.at_most("size", argument(0)),
                    Self::Hypergeometric => check.can_be_drawn([0, 1, 2].map(argument)),
                    _ => Ok(()),
                }
            }
            Self::Normal
            | Self::StudentT
            | Self::Cauchy
            | Self::Logistic
            | Self::MultivariateNormal
            | Self::MarkovField
            | Self::Custom
            | Self::Lkj
            | Self::Wishart
            | Self::InverseWishart
            | Self::LeastSquares(Scale::Identity) => Ok(()),
        }
    }

    /// Why a left side has no probability under these canonical arguments, with the cell at fault.
    pub fn conflict(self, x: &[f64], canonical: &[f64]) -> Option<(usize, String)> {
        let known: Vec<_> = canonical.iter().copied().map(Some).collect();
        if let Err(violation) = self.check_value(x, &known) {
            return Some((violation.cell, violation.requirement));
        }
        let (name, chances, failures) = match self {
            Self::Poisson | Self::NegativeBinomial => ("mean", canonical, 0.0),
            Self::Multinomial | Self::DirichletMultinomial => ("p", canonical, 0.0),
            Self::Bernoulli => ("p", canonical, 1.0 - x[0]),
            Self::Binomial | Self::BetaBinomial => ("p", &canonical[1..], canonical[0] - x[0]),
            _ => return None,
        };
        let impossible = |(&count, &chance): (&f64, &f64)| {
            (count > 0.0 && chance == 0.0) || (failures > 0.0 && chance == 1.0)
        };
        let cell = x.iter().zip(chances).position(impossible)?;
        Some((
            cell,
            format!(
                "a {} cannot give that when its `{name}` is {}",
                self.name(),
                chances[cell]
            ),
        ))
    }

    /// Checks one argument against the number of rows on the left side.
    pub fn check_for_size(self, name: &str, values: &[f64], rows: usize) -> Result<(), Violation> {
        if self.rank() < 2 || name != "df" {
            return Ok(());
        }
        let least = rows as f64 - 1.0;
        let need = format!("`df` to be more than {least}, the number of rows less 1");
        Check(self, values).each(
            |df| df > least,
            &need,
            "raise it: the number of rows is a usual choice",
        )
    }

    /// Checks one argument as the spec names it, at the start values.
    pub fn check_argument(self, name: &str, values: &[f64]) -> Result<(), Violation> {
        const FIX: &str = "correct the data behind it, or give its parameters bounds \
            and start values that keep it in range";
        let check = Check(self, values);
        let must_be =
            |allowed: fn(f64) -> bool, what: &str| match values.iter().position(|&x| !allowed(x)) {
                Some(cell) => Err(check.violation(cell, &format!("`{name}` to be {what}"), FIX)),
                None => Ok(()),
            };
        must_be(f64::is_finite, "finite")?;
        match (self, name) {
            _ if self.argument_rank(name) == 2 => Ok(()),
            (_, "power") => must_be(|x| x > 1.0 && x < 2.0, "strictly between 1 and 2"),
            (Self::LogisticNormal, "p") => {
                must_be(|p| p > 0.0, "positive").and(check.total_is_one("`p`"))
            }
            (_, "location" | "meanlog" | "lower" | "upper" | "log_density")
            | (Self::Normal | Self::MultivariateNormal | Self::MarkovField, "mean")
            | (Self::LeastSquares(Scale::Identity), _) => Ok(()),
            (_, "p" | "p_zero") => {
                must_be(|p| p >= 0.0, "0 or more")?;
                match self.argument_rank(name) {
                    0 => must_be(|p| p <= 1.0, "at most 1"),
                    _ => check.total_is_one("`p`"),
                }
            }
            (Self::Beta, "mean") => must_be(|x| x > 0.0 && x < 1.0, "strictly between 0 and 1"),
            (Self::Poisson | Self::NegativeBinomial, "mean")
            | (Self::Binomial | Self::BetaBinomial, "size")
            | (Self::LeastSquares(Scale::Sqrt) | Self::Hypergeometric, _) => {
                must_be(|x| x >= 0.0, "0 or more")
            }
            _ => must_be(|x| x > 0.0, "positive"),
        }
    }
}
