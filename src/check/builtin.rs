//! The functions that every spec can call.

use std::ops::RangeInclusive;

use crate::graph::{Function, Op};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Builtin {
    /// One operation on a number, or on each cell of a slice.
    Primitive(Op),
    Logit,
    Floor,
    Ceil,
    Round,
    Trunc,
    Mod,
    Reduce(Reduction),
    Normalize,
    Softmax,
    CumulativeSum,
    First,
    Last,
    Size,
    Present,
    Reindex,
    CurrentPhase,
    Component(Component),
    Date,
    DatePart(DatePart),
    Matrix(MatrixFunction),
    Compound(Compound),
}

/// Functions that are built from several operations.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Compound {
    Sinh,
    Cosh,
    Asinh,
    Acosh,
    Atanh,
    Acos,
    GammaCdf,
    GammaQuantile,
    BetaCdf,
    BesselK,
    Interpolate,
    Spline,
}

impl Compound {
    /// A `rate` may be left out, and is then 1.
    pub fn arguments(self) -> &'static [&'static str] {
        match self {
            Self::GammaCdf => &["x", "shape", "rate"],
            Self::GammaQuantile => &["p", "shape", "rate"],
            Self::BetaCdf => &["x", "shape1", "shape2"],
            Self::BesselK => &["x", "order"],
            Self::Interpolate | Self::Spline => &["x", "knots", "values"],
            _ => &["x"],
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum MatrixFunction {
    Transpose,
    Diagonal,
    Inverse,
    Solve,
    Cholesky,
    LogDeterminant,
    Exponential,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum DatePart {
    Year,
    Month,
    DayOfMonth,
    DayOfYear,
}

/// What is wanted of the first principal component.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Component {
    Index,
    Loadings,
    Share,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Reduction {
    Sum,
    Product,
    Mean,
    Min,
    Max,
    Median,
    Sd,
    LogSumExp,
}

const fn function(function: Function) -> Builtin {
    Builtin::Primitive(Op::Function(function))
}

impl Builtin {
    pub const ALL: &[(&str, Builtin)] = &[
        ("exp", function(Function::Exp)),
        ("log", function(Function::Log)),
        ("log10", function(Function::Log10)),
        ("log1p", function(Function::Log1p)),
        ("expm1", function(Function::Expm1)),
        ("sin", function(Function::Sin)),
        ("cos", function(Function::Cos)),
        ("tan", function(Function::Tan)),
        ("asin", function(Function::Asin)),
        ("atan", function(Function::Atan)),
        ("tanh", function(Function::Tanh)),
        ("inv_logit", function(Function::InvLogit)),
        ("softplus", function(Function::Softplus)),
        ("lgamma", function(Function::Lgamma)),
        ("digamma", function(Function::Digamma)),
        ("erf", function(Function::Erf)),
        ("normal_cdf", function(Function::NormalCdf)),
        ("log_normal_cdf", function(Function::LogNormalCdf)),
        ("normal_quantile", function(Function::NormalQuantile)),
        ("lambert_w", function(Function::LambertW)),
        ("sqrt", Self::Primitive(Op::Sqrt)),
        ("abs", Self::Primitive(Op::Abs)),
        ("detach", Self::Primitive(Op::Detach)),
        ("sinh", Self::Compound(Compound::Sinh)),
        ("cosh", Self::Compound(Compound::Cosh)),
        ("asinh", Self::Compound(Compound::Asinh)),
        ("acosh", Self::Compound(Compound::Acosh)),
        ("atanh", Self::Compound(Compound::Atanh)),
        ("acos", Self::Compound(Compound::Acos)),
        ("gamma_cdf", Self::Compound(Compound::GammaCdf)),
        ("gamma_quantile", Self::Compound(Compound::GammaQuantile)),
        ("beta_cdf", Self::Compound(Compound::BetaCdf)),
        ("bessel_k", Self::Compound(Compound::BesselK)),
        ("interpolate", Self::Compound(Compound::Interpolate)),
        ("spline", Self::Compound(Compound::Spline)),
        ("logit", Self::Logit),
        ("floor", Self::Floor),
        ("ceil", Self::Ceil),
        ("round", Self::Round),
        ("trunc", Self::Trunc),
        ("mod", Self::Mod),
        ("sum", Self::Reduce(Reduction::Sum)),
        ("product", Self::Reduce(Reduction::Product)),
        ("mean", Self::Reduce(Reduction::Mean)),
        ("min", Self::Reduce(Reduction::Min)),
        ("max", Self::Reduce(Reduction::Max)),
        ("median", Self::Reduce(Reduction::Median)),
        ("sd", Self::Reduce(Reduction::Sd)),
        ("log_sum_exp", Self::Reduce(Reduction::LogSumExp)),
        ("normalize", Self::Normalize),
        ("softmax", Self::Softmax),
        ("cumulative_sum", Self::CumulativeSum),
        ("principal_component", Self::Component(Component::Index)),
        ("principal_loadings", Self::Component(Component::Loadings)),
        ("principal_share", Self::Component(Component::Share)),
        ("transpose", Self::Matrix(MatrixFunction::Transpose)),
        ("diagonal", Self::Matrix(MatrixFunction::Diagonal)),
        ("inverse", Self::Matrix(MatrixFunction::Inverse)),
        ("solve", Self::Matrix(MatrixFunction::Solve)),
        ("cholesky", Self::Matrix(MatrixFunction::Cholesky)),
        (
            "log_determinant",
            Self::Matrix(MatrixFunction::LogDeterminant),
        ),
        ("matrix_exp", Self::Matrix(MatrixFunction::Exponential)),
        ("date", Self::Date),
        ("year_of", Self::DatePart(DatePart::Year)),
        ("month_of", Self::DatePart(DatePart::Month)),
        ("day_of_month", Self::DatePart(DatePart::DayOfMonth)),
        ("day_of_year", Self::DatePart(DatePart::DayOfYear)),
        ("first", Self::First),
        ("last", Self::Last),
        ("size", Self::Size),
        ("present", Self::Present),
        ("reindex", Self::Reindex),
        ("current_phase", Self::CurrentPhase),
    ];

    pub fn named(name: &str) -> Option<Self> {
        Some(Self::ALL.iter().find(|each| each.0 == name)?.1)
    }

    /// How to write what R, TMB, Stan or JAGS calls by this name.
    pub fn known_as(name: &str) -> Option<&'static str> {
        const NAMES: &[(&str, &str)] = &[
            ("log(x)", "ln"),
            ("x^y", "pow"),
            ("x^2", "square"),
            ("product(...)", "prod"),
            ("inv_logit(x)", "plogis invlogit ilogit expit"),
            ("logit(p)", "qlogis"),
            ("normal_cdf(x)", "pnorm phi Phi"),
            ("normal_quantile(p)", "qnorm probit inv_Phi"),
            ("lgamma(x)", "loggam gammln"),
            ("lgamma(n + 1)", "lfactorial logfact"),
            ("gamma_cdf(x, shape, rate)", "pgamma gamma_p"),
            ("gamma_quantile(p, shape, rate)", "qgamma"),
            ("beta_cdf(x, shape1, shape2)", "pbeta inc_beta"),
            ("bessel_k(x, order)", "besselK"),
            ("asinh(x)", "arcsinh"),
            ("acosh(x)", "arccosh"),
            ("atanh(x)", "arctanh"),
            ("log_sum_exp(a, b)", "logspace_add logsumexp"),
            (
                "interpolate(x, knots[:], values[:])",
                "approx approxfun interp",
            ),
            ("spline(x, knots[:], values[:])", "splinefun"),
            ("argmax(x in (0, 5): height(x))", "optimize optimise argmax"),
            ("solve(x in (0, 5): left == right)", "uniroot Newton"),
            (
                "log_density(x ~ normal(mean = m, sd = s))",
                "log_density logdensity",
            ),
            ("cumulative_sum(x[:])", "cumsum"),
            ("if c then a else b", "ifelse CondExpLt CondExpGt"),
            ("min(a, b)", "pmin"),
            ("max(a, b)", "pmax"),
            ("ceil(x)", "ceiling"),
            ("size(d)", "length nrow ncol"),
            ("transpose(m)", "t trans"),
            ("diagonal(m)", "diag"),
            ("cholesky(m)", "chol cholesky_decompose"),
            ("matrix_exp(m)", "expm mexp"),
            ("inverse(m)", "matinv inv"),
            ("log_determinant(m)", "logdet determinant"),
            ("exp(log_determinant(m))", "det"),
            ("a[:] @ b[:]", "inprod dot_product"),
            ("a[:, :] @ b[:, :]", "matmul"),
        ];
        Some(
            NAMES
                .iter()
                .find(|each| each.1.split(' ').any(|theirs| theirs == name))?
                .0,
        )
    }

    pub fn arity(self) -> RangeInclusive<usize> {
        match self {
            Self::CurrentPhase => 0..=0,
            Self::Mod | Self::Reindex | Self::Matrix(MatrixFunction::Solve) => 2..=2,
            Self::Date => 1..=3,
            Self::Compound(Compound::GammaCdf | Compound::GammaQuantile) => 2..=3,
            Self::Compound(function) => function.arguments().len()..=function.arguments().len(),
            Self::Reduce(_) => 1..=usize::MAX,
            _ => 1..=1,
        }
    }

    /// Whether the result ignores the values of any parameters in the argument.
    pub fn is_about_shape(self) -> bool {
        matches!(self, Self::First | Self::Last | Self::Size | Self::Present)
    }

    /// Whether the result jumps, and so has no useful derivative.
    pub fn rounds(self) -> bool {
        matches!(
            self,
            Self::Floor | Self::Ceil | Self::Round | Self::Trunc | Self::Mod
        )
    }
}
