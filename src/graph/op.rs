//! The primitive operations, and the reference value of each.

use crate::math;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Op {
    /// A constant, a datum or an input.
    Leaf,
    Add,
    Subtract,
    Multiply,
    /// A product that is exactly 0 when either factor is, even if the other is infinite or NaN.
    MultiplyOrZero,
    Divide,
    Negate,
    Square,
    Sqrt,
    Abs,
    /// `Min` and `Max` pass NaN on, and put -0 below 0, as the machine code does.
    Min,
    Max,
    /// Comparisons give 1 or 0.
    Less,
    LessOrEqual,
    Equal,
    /// The second argument if the first is not 0, and otherwise the third.
    Select,
    Floor,
    /// The value of its argument, with no derivative.
    Detach,
    Power,
    Function(Function),
    /// Where an equation is 0, with no derivative. See [`super::Graph::solve`].
    Root,
    /// A function of several numbers, or a derivative of it. See [`super::Expr::special`].
    Special,
    /// Its arguments as one matrix, for a `Block` to read.
    Matrix,
    /// An operation on such matrices. Its `Part`s follow it.
    Block,
    /// One number of the result of a `Block`.
    Part,
}

/// Functions of one argument that cost more than a call.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Function {
    Exp,
    Log,
    Log10,
    Log1p,
    Expm1,
    Sin,
    Cos,
    Tan,
    Asin,
    Atan,
    Tanh,
    InvLogit,
    Softplus,
    Lgamma,
    /// The derivatives of `Lgamma`, as far as any third derivative needs them.
    Digamma,
    Trigamma,
    Tetragamma,
    Pentagamma,
    Hexagamma,
    Erf,
    NormalCdf,
    LogNormalCdf,
    NormalQuantile,
    LambertW,
}

impl Function {
    pub fn apply(self, x: f64) -> f64 {
        match self {
            Self::Exp => x.exp(),
            Self::Log => x.ln(),
            Self::Log10 => x.log10(),
            Self::Log1p => x.ln_1p(),
            Self::Expm1 => x.exp_m1(),
            Self::Sin => x.sin(),
            Self::Cos => x.cos(),
            Self::Tan => x.tan(),
            Self::Asin => x.asin(),
            Self::Atan => x.atan(),
            Self::Tanh => x.tanh(),
            Self::InvLogit => math::inv_logit(x),
            Self::Softplus => math::softplus(x),
            Self::Lgamma => math::lgamma(x),
            Self::Digamma => math::polygamma(0, x),
            Self::Trigamma => math::polygamma(1, x),
            Self::Tetragamma => math::polygamma(2, x),
            Self::Pentagamma => math::polygamma(3, x),
            Self::Hexagamma => math::polygamma(4, x),
            Self::Erf => math::erf(x),
            Self::NormalCdf => math::normal_cdf(x),
            Self::LogNormalCdf => math::log_normal_cdf(x),
            Self::NormalQuantile => math::normal_quantile(x),
            Self::LambertW => math::lambert_w(x),
        }
    }

    /// As a spec writes it.
    pub fn name(self) -> &'static str {
        match self {
            Self::Exp => "exp",
            Self::Log => "log",
            Self::Log10 => "log10",
            Self::Log1p => "log1p",
            Self::Expm1 => "expm1",
            Self::Sin => "sin",
            Self::Cos => "cos",
            Self::Tan => "tan",
            Self::Asin => "asin",
            Self::Atan => "atan",
            Self::Tanh => "tanh",
            Self::InvLogit => "inv_logit",
            Self::Softplus => "softplus",
            Self::Lgamma => "lgamma",
            Self::Digamma => "digamma",
            Self::Trigamma | Self::Tetragamma | Self::Pentagamma | Self::Hexagamma => "polygamma",
            Self::Erf => "erf",
            Self::NormalCdf => "normal_cdf",
            Self::LogNormalCdf => "log_normal_cdf",
            Self::NormalQuantile => "normal_quantile",
            Self::LambertW => "lambert_w",
        }
    }
}

impl Op {
    /// The number of arguments. A root, a matrix and a block keep their own, of any number, apart.
    #[inline]
    pub fn arity(self) -> usize {
        use Op::*;
        match self {
            Leaf | Root | Matrix | Block => 0,
            Negate | Square | Sqrt | Abs | Floor | Detach | Function(_) | Part => 1,
            Add | Subtract | Multiply | MultiplyOrZero | Divide | Min | Max | Less
            | LessOrEqual | Equal | Power => 2,
            Select => 3,
            Special => 7,
        }
    }

    /// The value for these arguments; those past the arity are ignored.
    /// Leaves, roots, special functions and matrices have no rule here and give NaN.
    #[inline]
    pub fn apply(self, [a, b, c]: [f64; 3]) -> f64 {
        match self {
            Op::Leaf | Op::Root | Op::Special | Op::Matrix | Op::Block | Op::Part => f64::NAN,
            Op::Add => a + b,
            Op::Subtract => a - b,
            Op::Multiply => a * b,
            Op::MultiplyOrZero if a == 0.0 || b == 0.0 => 0.0,
            Op::MultiplyOrZero => a * b,
            Op::Divide => a / b,
            Op::Negate => -a,
            Op::Square => a * a,
            Op::Sqrt => a.sqrt(),
            Op::Abs => a.abs(),
            Op::Min | Op::Max if a.is_nan() || b.is_nan() => f64::NAN,
            Op::Min => std::cmp::min_by(a, b, f64::total_cmp),
            Op::Max => std::cmp::max_by(a, b, f64::total_cmp),
            Op::Less => f64::from(a < b),
            Op::LessOrEqual => f64::from(a <= b),
            Op::Equal => f64::from(a == b),
            Op::Select if a != 0.0 => b,
            Op::Select => c,
            Op::Floor => a.floor(),
            Op::Detach => a,
            Op::Power => a.powf(b),
            Op::Function(function) => function.apply(a),
        }
    }

    /// Whether any derivative flows through this argument.
    #[inline]
    pub fn is_differentiable_in(self, argument: usize) -> bool {
        use Op::*;
        match self {
            Leaf | Less | LessOrEqual | Equal | Floor | Detach | Root => false,
            Select => argument > 0,
            Special => argument >= super::special::FIRST_INPUT,
            _ => true,
        }
    }

    /// Whether the result can be finite and right while this argument is neither.
    #[inline]
    pub fn may_ignore(self, argument: usize) -> bool {
        match self {
            Op::Select => argument > 0,
            Op::Min | Op::Max | Op::MultiplyOrZero => true,
            _ => false,
        }
    }

    /// Whether it is dear enough to keep its value rather than compute it again.
    #[inline]
    pub fn is_costly(self) -> bool {
        matches!(self, Op::Function(_) | Op::Power | Op::Root | Op::Special)
    }
}
