//! The parts of statements and expressions, for passes that look at all of them.

use super::{Declaration, Expression, ExpressionKind, Initialiser, Loop, Statement, StatementKind};

/// Those of a data or parameter section, in the blocks that its code opens too.
pub fn declarations(section: &[Statement]) -> impl Iterator<Item = &Declaration> {
    let statements = section.iter().flat_map(Statement::walk);
    statements.filter_map(|statement| match &statement.kind {
        StatementKind::Allocate(declaration) => Some(&**declaration),
        _ => None,
    })
}

impl Expression {
    pub fn children(&self) -> Vec<&Expression> {
        match &self.kind {
            ExpressionKind::Integer(_)
            | ExpressionKind::Real(_)
            | ExpressionKind::Text(_)
            | ExpressionKind::Name(_) => Vec::new(),
            ExpressionKind::Call(object, arguments)
            | ExpressionKind::Method {
                object, arguments, ..
            } => std::iter::once(&**object).chain(arguments).collect(),
            ExpressionKind::Field(only, _)
            | ExpressionKind::Unary(_, only)
            | ExpressionKind::Cast(_, only) => vec![only],
            ExpressionKind::Index(left, right)
            | ExpressionKind::Binary(_, left, right)
            | ExpressionKind::Assign(_, left, right) => vec![left, right],
            ExpressionKind::Conditional(condition, then, otherwise) => {
                vec![condition, then, otherwise]
            }
            ExpressionKind::Construct(_, arguments) => arguments.iter().collect(),
        }
    }

    /// This expression and all within it.
    fn walk(&self) -> Vec<&Expression> {
        let inner = self.children().into_iter().flat_map(Self::walk);
        std::iter::once(self).chain(inner).collect()
    }

    pub fn name(&self) -> Option<&str> {
        match &self.kind {
            ExpressionKind::Name(name) => Some(name),
            _ => None,
        }
    }
}

impl Statement {
    /// The expressions and the statements directly within this one.
    pub fn children(&self) -> (Vec<&Expression>, Vec<&Statement>) {
        match &self.kind {
            StatementKind::Expression(expression) | StatementKind::Return(Some(expression)) => {
                (vec![expression], Vec::new())
            }
            StatementKind::Declare(locals) => {
                let parts = locals.iter().flat_map(|local| local.initialiser.parts());
                (parts.flatten().collect(), Vec::new())
            }
            StatementKind::Block(body) => (Vec::new(), body.iter().collect()),
            StatementKind::If {
                condition,
                then,
                otherwise,
            } => {
                let branches = std::iter::once(&**then).chain(otherwise.as_deref());
                (vec![condition], branches.collect())
            }
            StatementKind::For(start, repeated) => (
                repeated.heading().collect(),
                start
                    .iter()
                    .chain([&repeated.body])
                    .map(Box::as_ref)
                    .collect(),
            ),
            StatementKind::While(repeated) | StatementKind::DoWhile(repeated) => {
                (repeated.heading().collect(), vec![&repeated.body])
            }
            StatementKind::Switch { value, cases } => (
                vec![value],
                cases.iter().flat_map(|case| &case.body).collect(),
            ),
            StatementKind::Break
            | StatementKind::Continue
            | StatementKind::Return(None)
            | StatementKind::Allocate(_)
            | StatementKind::Unsupported { .. } => (Vec::new(), Vec::new()),
        }
    }

    /// This statement and all within it.
    fn walk(&self) -> Vec<&Statement> {
        let inner = self.children().1.into_iter().flat_map(Self::walk);
        std::iter::once(self).chain(inner).collect()
    }

    /// Every expression at any depth.
    pub fn expressions(&self) -> impl Iterator<Item = &Expression> {
        let outermost = self.walk().into_iter().flat_map(|each| each.children().0);
        outermost.flat_map(Expression::walk)
    }
}

impl Loop {
    pub fn heading(&self) -> impl Iterator<Item = &Expression> {
        self.condition.iter().chain(&self.step)
    }
}

impl Initialiser {
    /// The sizes of a C array, and the values.
    pub fn parts(&self) -> [&[Expression]; 2] {
        match self {
            Self::None => [&[], &[]],
            Self::Value(value) => [&[], std::slice::from_ref(value)],
            Self::Arguments(values) => [&[], values],
            Self::CArray { sizes, values } => [sizes, values],
        }
    }
}
