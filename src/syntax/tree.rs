//! The syntax tree of a spec.

use crate::diagnostic::Span;

/// A name, or quoted text without its quotes.
#[derive(Clone, Debug)]
pub struct Name {
    pub text: String,
    pub span: Span,
}

impl std::fmt::Display for Name {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.write_str(&self.text)
    }
}

#[derive(Clone, Debug)]
pub struct Declaration {
    pub span: Span,
    pub kind: DeclarationKind,
}

#[derive(Clone, Debug)]
pub enum DeclarationKind {
    Use(Name),
    Dimension(Dimension),
    Constant(Name, Expr),
    DataFile(TableSource, Vec<DataArray>),
    DataInline(DataArray, Expr),
    Unknown(Box<Unknown>),
    Equation(Equation),
    /// `report name`, of something defined elsewhere.
    Report(Expr),
    Function(Function),
    Term(Box<Term>),
    Penalty(Heading, Expr, Option<Expr>),
    Constraint(Heading, Expr),
    Procedure(Vec<Step>),
}

#[derive(Clone, Debug)]
pub struct Dimension {
    pub name: Name,
    pub members: Members,
    pub time: bool,
}

#[derive(Clone, Debug)]
pub enum Members {
    Listed(Expr),
    Values(TableSource),
    Columns(TableSource),
    Rows(TableSource),
}

#[derive(Clone, Debug)]
pub struct TableSource {
    pub file: Name,
    /// `sheet "Returns"` and the like.
    pub options: Vec<(Name, Expr)>,
    pub filters: Vec<Filter>,
}

/// `where column = value`.
#[derive(Clone, Debug)]
pub struct Filter {
    pub column: Name,
    pub test: BinaryOp,
    pub value: Expr,
}

#[derive(Clone, Debug)]
pub struct DataArray {
    pub name: Name,
    pub span: Span,
    pub keys: Vec<DataKey>,
    pub optional: bool,
    /// The dimension that its values are members of.
    pub member_of: Option<Expr>,
    /// The value of a cell that has no row.
    pub default: Option<Expr>,
    pub column: Option<Name>,
}

#[derive(Clone, Debug)]
pub struct DataKey {
    pub dimension: Expr,
    pub column: Option<Name>,
}

#[derive(Clone, Debug)]
pub struct Unknown {
    pub heading: Heading,
    pub random: bool,
    pub bounds: Option<Interval>,
    pub start: Option<Expr>,
    pub phase: Option<Expr>,
    pub fixed: bool,
    pub fixed_where: Option<Expr>,
    /// A word such as `simplex`.
    pub shape: Option<String>,
}

#[derive(Clone, Debug)]
pub struct Interval {
    pub lower: Expr,
    pub upper: Expr,
    pub lower_closed: bool,
    pub upper_closed: bool,
    pub span: Span,
}

/// `name[y in year, ...]`.
#[derive(Clone, Debug)]
pub struct Heading {
    pub name: Name,
    pub binders: Vec<Binder>,
}

/// `y in year where y > 1990`. A bare dimension binds its own name; a bare range binds nothing.
#[derive(Clone, Debug)]
pub struct Binder {
    pub name: Option<Name>,
    pub set: Expr,
    pub filter: Option<Expr>,
}

#[derive(Clone, Debug)]
pub struct Equation {
    pub heading: Heading,
    pub reported: bool,
    pub value: Expr,
}

#[derive(Clone, Debug)]
pub struct Function {
    pub name: Name,
    pub parameters: Vec<Parameter>,
    pub body: Body,
}

#[derive(Clone, Debug)]
pub struct Parameter {
    pub name: Name,
    pub by_reference: bool,
}

#[derive(Clone, Debug)]
pub enum Body {
    Expression(Expr),
    Block(Vec<Step>),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Role {
    Observe,
    Process,
    Prior,
    /// Inside `log_density`.
    Density,
}

/// A `~` statement.
#[derive(Clone, Debug)]
pub struct Term {
    pub role: Role,
    /// If not, the heading is the text of its left side.
    pub named: bool,
    pub heading: Heading,
    pub left: Expr,
    /// Always a call.
    pub distribution: Expr,
    pub weight: Option<Expr>,
    pub truncation: Option<Interval>,
    pub censoring: Option<Interval>,
}

impl Term {
    /// Those of any truncation, then those of any censoring.
    pub fn limits(&self) -> impl Iterator<Item = &Expr> {
        let intervals = self.truncation.iter().chain(&self.censoring);
        intervals.flat_map(|each| [&each.lower, &each.upper])
    }
}

#[derive(Clone, Debug)]
pub struct Step {
    pub span: Span,
    pub kind: StepKind,
}

#[derive(Clone, Debug)]
pub enum StepKind {
    Variable(Heading, Expr),
    Alias(Name, Expr),
    /// `alias name := view`.
    Repoint(Expr, Expr),
    /// With the operator of `+=` and its kin.
    Assign(Expr, Option<BinaryOp>, Expr),
    Call(Expr),
    For(Vec<Binder>, Vec<Step>),
    /// The condition, the `limit`, the body.
    While(Expr, Option<Expr>, Vec<Step>),
    /// Each condition with its block, then the `else` block.
    If(Vec<(Expr, Vec<Step>)>, Vec<Step>),
    Break,
    Continue,
    Return(Option<Expr>),
    Fail(String),
}

/// Unique within a spec and the files that it uses.
pub type ExprId = u32;

#[derive(Clone, Debug)]
pub struct Expr {
    pub id: ExprId,
    pub span: Span,
    pub kind: ExprKind,
    /// The longest way down to a leaf.
    pub depth: u32,
}

#[derive(Clone, Debug)]
pub enum ExprKind {
    Number(f64),
    Text(String),
    Name(String),
    /// The `:` of a slice.
    All,
    Negate(Box<Expr>),
    Not(Box<Expr>),
    Binary(BinaryOp, Box<[Expr; 2]>),
    /// Each condition with its value, then the `else` value.
    If(Vec<(Expr, Expr)>, Box<Expr>),
    Index(Box<Expr>, Vec<Expr>),
    Call(Name, Vec<Argument>),
    /// `sum(a in age: ...)`.
    Reduce(Name, Vec<Binder>, Box<Expr>),
    /// `[a in age: ...]`.
    Build(Vec<Binder>, Box<Expr>),
    List(Vec<Expr>),
    /// `(a, b)`, which only `solve` and `argmax` take.
    Pair(Box<[Expr; 2]>),
    /// The variable; then the lower and upper limits, and the two sides of the equation.
    Solve(Name, Box<[Expr; 4]>),
    /// The variable; the lower and upper limits and the height; and whether the limits are included.
    Argmax(Name, Box<[Expr; 3]>, bool),
    /// `log_density(x ~ normal(...))`.
    Density(Box<Term>),
}

#[derive(Clone, Debug)]
pub struct Argument {
    pub name: Option<Name>,
    pub value: Expr,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum BinaryOp {
    Or,
    And,
    Equal,
    NotEqual,
    Less,
    LessOrEqual,
    Greater,
    GreaterOrEqual,
    In,
    Range,
    Add,
    Subtract,
    Multiply,
    Divide,
    Power,
    MatrixProduct,
}

impl BinaryOp {
    const ALL: [(&str, BinaryOp, u8); 16] = [
        ("or", Self::Or, 1),
        ("and", Self::And, 2),
        ("==", Self::Equal, Self::COMPARISON),
        ("!=", Self::NotEqual, Self::COMPARISON),
        ("<", Self::Less, Self::COMPARISON),
        ("<=", Self::LessOrEqual, Self::COMPARISON),
        (">", Self::Greater, Self::COMPARISON),
        (">=", Self::GreaterOrEqual, Self::COMPARISON),
        ("in", Self::In, Self::COMPARISON),
        ("..", Self::Range, 5),
        ("+", Self::Add, 6),
        ("-", Self::Subtract, 6),
        ("*", Self::Multiply, 7),
        ("/", Self::Divide, 7),
        ("^", Self::Power, 9),
        ("@", Self::MatrixProduct, 7),
    ];
    /// Precedences that no operator of two operands has to itself.
    pub const NOT: u8 = 3;
    pub const COMPARISON: u8 = 4;
    pub const NEGATION: u8 = 8;

    pub fn from_symbol(symbol: &str) -> Option<Self> {
        Some(Self::ALL.iter().find(|each| each.0 == symbol)?.1)
    }

    pub fn symbol(self) -> &'static str {
        Self::ALL[self as usize].0
    }

    /// Higher binds tighter.
    pub fn precedence(self) -> u8 {
        Self::ALL[self as usize].2
    }
}

impl ExprKind {
    /// Visits the expressions directly inside this one, in the order written.
    pub fn for_each_child<'a>(&'a self, mut visit: impl FnMut(&'a Expr)) {
        match self {
            Self::Number(_) | Self::Text(_) | Self::Name(_) | Self::All => {}
            Self::Negate(inner) | Self::Not(inner) => visit(inner),
            Self::Binary(_, sides) | Self::Pair(sides) => sides.iter().for_each(visit),
            Self::Solve(_, parts) => parts.iter().for_each(visit),
            Self::Argmax(_, parts, _) => parts.iter().for_each(visit),
            Self::Density(term) => [&term.left, &term.distribution]
                .into_iter()
                .chain(term.limits())
                .for_each(visit),
            Self::List(items) => items.iter().for_each(visit),
            Self::Call(_, arguments) => arguments.iter().for_each(|each| visit(&each.value)),
            Self::If(branches, otherwise) => {
                for (condition, value) in branches {
                    visit(condition);
                    visit(value);
                }
                visit(otherwise);
            }
            Self::Index(array, subscripts) => {
                visit(array);
                subscripts.iter().for_each(visit);
            }
            Self::Reduce(_, binders, body) | Self::Build(binders, body) => {
                for binder in binders {
                    visit(&binder.set);
                    binder.filter.iter().for_each(&mut visit);
                }
                visit(body);
            }
        }
    }
}

impl Expr {
    pub fn as_name(&self) -> Option<&str> {
        match &self.kind {
            ExprKind::Name(name) => Some(name),
            _ => None,
        }
    }

    /// What it adds and subtracts, each with whether it is added.
    pub fn summands(&self) -> Vec<(bool, &Expr)> {
        let (mut summands, mut pending) = (Vec::new(), vec![(true, self)]);
        while let Some((is_added, expr)) = pending.pop() {
            match &expr.kind {
                ExprKind::Binary(op @ (BinaryOp::Add | BinaryOp::Subtract), sides) => {
                    pending.extend([
                        (is_added == (*op == BinaryOp::Add), &sides[1]),
                        (is_added, &sides[0]),
                    ]);
                }
                ExprKind::Negate(inner) => pending.push((!is_added, inner)),
                _ => summands.push((is_added, expr)),
            }
        }
        summands
    }

    /// The expression under any subscripts.
    pub fn base(&self) -> &Expr {
        match &self.kind {
            ExprKind::Index(array, _) => array.base(),
            _ => self,
        }
    }
}
