//! The syntax tree of a template, after preprocessing.

use crate::diagnostic::Span;

/// A whole template. A section that occurs twice is joined; one that is absent is empty.
#[derive(Clone, Debug, Default)]
pub struct Template {
    /// Comments above the first section.
    pub heading: Vec<String>,
    /// Variables declared in GLOBALS_SECTION and included sources, with whatever there was not understood.
    pub globals: Vec<Statement>,
    pub top_of_main: Vec<Statement>,
    /// All the code of this section shares one scope, and so does that of `parameters`.
    pub data: Vec<Statement>,
    pub initialization: Vec<StartValue>,
    pub parameters: Vec<Statement>,
    pub preliminary_calcs: Vec<Statement>,
    pub procedure: Vec<Statement>,
    pub between_phases: Vec<Statement>,
    pub report: Vec<Statement>,
    pub final_section: Vec<Statement>,
    /// From RUNTIME_SECTION, an entry for each phase.
    pub maximum_function_evaluations: Vec<f64>,
    pub convergence_criteria: Vec<f64>,
    /// Every function with a body, in the order written. Overloads share a name.
    pub functions: Vec<Function>,
    /// The headings of sections that Redd does not know, such as PRIOR_SECTION.
    pub unknown_sections: Vec<Span>,
}

/// `init_bounded_vector name(1, n, lower, upper, phase)` and its kin.
#[derive(Clone, Debug)]
pub struct Declaration {
    pub kind: DeclarationKind,
    /// The word as written, for messages.
    pub keyword: String,
    pub name: String,
    /// The type of the whole object: `init_vector_vector` has rank 2. `differentiable` is set in the parameter section.
    pub of: Type,
    /// First and last index of each dimension. Inner ones may be integer arrays, which makes the object ragged.
    pub ranges: Vec<(Expression, Expression)>,
    /// Numbers, or arrays over the outer dimensions of a container.
    pub bounds: Option<(Expression, Expression)>,
    pub phase: Option<Expression>,
    /// How many outer dimensions are a container of separate parameters: 1 for `init_*_vector` of numbers,
    /// vectors or matrices, 2 for `init_bounded_number_matrix`, otherwise 0.
    pub container_rank: usize,
    /// An `init_bounded_dev_vector`.
    pub deviations: bool,
    /// The constructor's arguments, for `Class` and `Unknown`.
    pub arguments: Vec<Expression>,
    pub comments: Comments,
    pub span: Span,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum DeclarationKind {
    /// `init_*` in the data section.
    Read,
    /// `number`, `vector`, `int`, ... in either section.
    Variable,
    /// `init_*` in the parameter section.
    Parameter,
    RandomEffect,
    /// `sdreport_*` and `likeprof_number`.
    Reported,
    Objective,
    /// `!!CLASS type name(arguments)`
    Class,
    /// A keyword, or a list of arguments, that Redd does not know.
    Unknown,
}

/// A line of INITIALIZATION_SECTION. The value is a number or the name of a data item.
#[derive(Clone, Debug)]
pub struct StartValue {
    pub name: String,
    pub value: Expression,
    pub span: Span,
}

#[derive(Clone, Debug)]
pub struct Function {
    pub kind: FunctionKind,
    pub name: String,
    pub returns: Type,
    pub parameters: Vec<Parameter>,
    /// A body that could not be parsed is one `Unsupported` statement.
    pub body: Vec<Statement>,
    pub comments: Comments,
    /// The heading.
    pub span: Span,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum FunctionKind {
    /// FUNCTION: sees the names of the data and parameter sections.
    Member,
    Separable,
    /// NORMAL_PRIOR_FUNCTION and other kinds that ADMB calls by itself.
    Prior,
    /// C++ in GLOBALS_SECTION or an included source: sees only globals.
    Free,
}

#[derive(Clone, Debug)]
pub struct Parameter {
    pub name: String,
    pub of: Type,
    pub default: Option<Expression>,
}

/// A C++ type, reduced to what decides behaviour.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Type {
    pub element: Element,
    /// 0 for a scalar, 1 for a vector, and so on.
    pub rank: usize,
    /// `dvariable`, `dvar_vector`, `df1b2variable` and their kin.
    pub differentiable: bool,
    pub constant: bool,
    pub reference: bool,
    /// Any pointer but `char*`, which is `Text`.
    pub pointer: bool,
}

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub enum Element {
    Void,
    Bool,
    /// `int`, `long`, `unsigned`, `size_t`, `char`, `time_t`, `ivector`, ...
    Integer,
    Real,
    /// `adstring`, `std::string`, `char*`; `adstring_array` has rank 1.
    Text,
    /// `auto`, or a type parameter of a C++ template: the type of the value given.
    Inferred,
    /// Any other class, by its name without `std::`: `ofstream`, `random_number_generator`, ...
    Class(String),
}

impl Type {
    pub fn new(element: Element, rank: usize) -> Self {
        Self {
            element,
            rank,
            differentiable: false,
            constant: false,
            reference: false,
            pointer: false,
        }
    }

    pub fn is_numeric(&self) -> bool {
        matches!(
            self.element,
            Element::Bool | Element::Integer | Element::Real
        ) && !self.pointer
    }

    pub fn with_rank(mut self, rank: usize) -> Self {
        self.rank = rank;
        self
    }

    pub fn with_derivatives(mut self, differentiable: bool) -> Self {
        self.differentiable = differentiable;
        self
    }
}

/// Comment lines without their markers.
#[derive(Clone, Debug, Default)]
pub struct Comments {
    pub above: Vec<String>,
    pub after: Option<String>,
}

#[derive(Clone, Debug)]
pub struct Statement {
    pub kind: StatementKind,
    pub comments: Comments,
    pub span: Span,
}

#[derive(Clone, Debug)]
pub enum StatementKind {
    Expression(Expression),
    /// `int i, j = 0;` declares two.
    Declare(Vec<Local>),
    /// A line of the data or parameter section. Inside a block that its code opened, as with `!! if (x) {`,
    /// the name belongs to the section all the same.
    Allocate(Box<Declaration>),
    /// Opens a scope. A lone `;` is an empty block.
    Block(Vec<Statement>),
    If {
        condition: Expression,
        then: Box<Statement>,
        otherwise: Option<Box<Statement>>,
    },
    /// The statement that starts it, and the rest.
    For(Option<Box<Statement>>, Loop),
    While(Loop),
    DoWhile(Loop),
    Switch {
        value: Expression,
        cases: Vec<Case>,
    },
    Break,
    Continue,
    Return(Option<Expression>),
    /// C++ that Redd cannot read. An error only where it matters; `names` are the identifiers in it.
    Unsupported {
        names: Vec<String>,
    },
}

#[derive(Clone, Debug)]
pub struct Loop {
    pub condition: Option<Expression>,
    pub step: Option<Expression>,
    pub body: Box<Statement>,
}

/// The statements from one label of a `switch` to the next, into which they fall unless they `break`.
#[derive(Clone, Debug)]
pub struct Case {
    /// None for `default`.
    pub label: Option<Expression>,
    pub body: Vec<Statement>,
}

#[derive(Clone, Debug)]
pub struct Local {
    pub name: String,
    pub of: Type,
    pub is_static: bool,
    pub initialiser: Initialiser,
    pub span: Span,
}

#[derive(Clone, Debug)]
pub enum Initialiser {
    None,
    /// `T x = e`
    Value(Expression),
    /// `T x(a, b)`
    Arguments(Vec<Expression>),
    /// A C array, counted from 0: `double x[3] = {1, 2, 3}`. `of.rank` is the number of sizes; `values` is flat
    /// and may be short. An omitted size is filled in from the values. `char x[80]` is `Text` with `None` instead.
    CArray {
        sizes: Vec<Expression>,
        values: Vec<Expression>,
    },
}

#[derive(Clone, Debug)]
pub struct Expression {
    pub kind: ExpressionKind,
    pub span: Span,
}

#[derive(Clone, Debug)]
pub enum ExpressionKind {
    /// Also `true`, `false` and character literals.
    Integer(i64),
    Real(f64),
    Text(String),
    /// Qualified names keep their `::`, but lose a leading `std::`, `::` or `model_parameters::`.
    Name(String),
    /// `f(x)`, `v(i)`, `v(a, b)`, `m(i)(j)`: only the callee's type tells which.
    Call(Box<Expression>, Vec<Expression>),
    /// `v[i]`
    Index(Box<Expression>, Box<Expression>),
    /// `object.name(arguments)`; `p->name(arguments)` has a `Dereference` as its object.
    Method {
        object: Box<Expression>,
        name: String,
        arguments: Vec<Expression>,
    },
    Field(Box<Expression>, String),
    Unary(Unary, Box<Expression>),
    Binary(Binary, Box<Expression>, Box<Expression>),
    /// `target = value`, or with an operator `target += value`.
    Assign(Option<Binary>, Box<Expression>, Box<Expression>),
    Conditional(Box<Expression>, Box<Expression>, Box<Expression>),
    /// `(int) x`, `int(x)`, `static_cast<int>(x)`, `dvector(x)`.
    Cast(Type, Box<Expression>),
    /// `dvector(1, n)`: a built-in type with other than one argument. With `pointer` set, `new T(arguments)`.
    Construct(Type, Vec<Expression>),
}

impl ExpressionKind {
    pub fn at(self, span: Span) -> Expression {
        Expression { kind: self, span }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Unary {
    Negate,
    Plus,
    Not,
    Complement,
    PreIncrement,
    PreDecrement,
    PostIncrement,
    PostDecrement,
    Dereference,
    Address,
}

impl Unary {
    /// What `++` or `--` adds.
    pub fn step(self) -> Option<f64> {
        match self {
            Self::PreIncrement | Self::PostIncrement => Some(1.0),
            Self::PreDecrement | Self::PostDecrement => Some(-1.0),
            _ => None,
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Binary {
    Add,
    Subtract,
    Multiply,
    Divide,
    Remainder,
    Equal,
    NotEqual,
    Less,
    LessOrEqual,
    Greater,
    GreaterOrEqual,
    And,
    Or,
    BitAnd,
    BitOr,
    BitXor,
    /// Mostly output.
    ShiftLeft,
    /// Mostly input.
    ShiftRight,
    Comma,
}
