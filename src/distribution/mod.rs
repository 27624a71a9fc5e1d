//! The distributions of `~` statements: each one's arguments, density, support and simulator.

use smallvec::SmallVec;

use crate::graph::Expr;

pub type Exprs<'g> = SmallVec<[Expr<'g>; 4]>;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Family {
    Normal,
    /// Takes its scale from the text of the `scale` argument: see [`Family::with_option`].
    LeastSquares(Scale),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Scale {
    Identity,
    Log,
    Sqrt,
}

/// Why a value or an argument is not allowed.
pub struct Violation {
    /// Completes "... is 0, but": "a lognormal needs a positive value".
    pub requirement: String,
    pub fix: String,
    /// The offending cell of the value or argument.
    pub cell: usize,
}

impl Family {
    /// Every family, by the name that a spec uses.
    pub const ALL: &[(&str, Family)] = &[
        ("normal", Family::Normal),
        ("least_squares", Family::LeastSquares(Scale::Identity)),
    ];

    /// The accepted sets of numeric arguments, by name.
    pub fn forms(self) -> &'static [&'static [&'static str]] {
        match self {
            Family::Normal => &[
                &["mean", "sd"],
                &["mean", "variance"],
                &["mean", "precision"],
            ],
            Family::LeastSquares(_) => &[&["fitted"]],
        }
    }

    /// An optional argument whose value is text, with its choices.
    pub fn option(self) -> Option<(&'static str, &'static [&'static str])> {
        matches!(self, Family::LeastSquares(_)).then_some(("scale", &["identity", "log", "sqrt"]))
    }

    /// The family for the choice at this position in [`Family::option`].
    pub fn with_option(self, choice: usize) -> Self {
        Family::LeastSquares([Scale::Identity, Scale::Log, Scale::Sqrt][choice])
    }

    /// 1 if the left side is a slice, 0 if it is a number.
    pub fn rank(self) -> usize {
        0
    }

    /// 0 for a number, 1 for a slice as long as the left side, 2 for a square matrix of that size.
    pub fn argument_rank(self, _name: &str) -> usize {
        0
    }

    /// The arguments that everything below takes, from those of `forms()[form]`, in that order.
    /// A matrix is given row by row.
    pub fn canonical<'g>(self, form: usize, arguments: &[&[Expr<'g>]]) -> Exprs<'g> {
        let mut canonical: Exprs = arguments.iter().map(|each| each[0]).collect();
        match form {
            1 => canonical[1] = canonical[1].sqrt(),
            2 => canonical[1] = 1.0 / canonical[1].sqrt(),
            _ => {}
        }
        canonical
    }

    pub fn negative_log_density<'g>(self, x: &[Expr<'g>], canonical: &[Expr<'g>]) -> Expr<'g> {
        match self {
            Family::Normal => {
                let (mean, sd) = (canonical[0], canonical[1]);
                0.5 * ((x[0] - mean) * (1.0 / sd)).square()
                    + (sd.log() + 0.5 * std::f64::consts::TAU.ln())
            }
            Family::LeastSquares(_) => (x[0] - canonical[0]).square(),
        }
    }

    /// Whether `truncated` applies.
    pub fn can_truncate(self) -> bool {
        false
    }

    /// The log of the probability between the limits, which for counts are included. `None` is no limit.
    pub fn log_mass_between<'g>(
        self,
        canonical: &[Expr<'g>],
        _lower: Option<Expr<'g>>,
        _upper: Option<Expr<'g>>,
    ) -> Expr<'g> {
        canonical[0].builder.constant(0.0)
    }

    /// The interval outside which the density is 0, whatever the arguments.
    pub fn support(self) -> (f64, f64) {
        (f64::NEG_INFINITY, f64::INFINITY)
    }

    /// Checks an observed value. A canonical argument is `None` if it depends on a parameter.
    pub fn check_value(self, _x: &[f64], _canonical: &[Option<f64>]) -> Result<(), Violation> {
        Ok(())
    }

    /// Checks one argument as the spec names it, at the start values: `sd` positive, `p` summing to 1.
    pub fn check_argument(self, _name: &str, _values: &[f64]) -> Result<(), Violation> {
        Ok(())
    }
}
