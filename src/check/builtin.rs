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

    pub fn arity(self) -> RangeInclusive<usize> {
        match self {
            Self::CurrentPhase => 0..=0,
            Self::Mod | Self::Reindex | Self::Matrix(MatrixFunction::Solve) => 2..=2,
            Self::Date => 1..=3,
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
