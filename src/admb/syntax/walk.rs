//! The parts of statements and expressions, for passes that look at all of them.

use super::{Declaration, Expression, ExpressionKind, Initialiser, Item, Statement, StatementKind};

impl Item {
    /// Its own declaration, or those in the blocks that its code opens.
    pub fn declarations(&self) -> Vec<&Declaration> {
        let mut declarations = Vec::new();
        match self {
            Self::Declaration(declaration) => declarations.push(&**declaration),
            Self::Code(statement) => statement.walk(&mut |inner| {
                if let StatementKind::Allocate(declaration) = &inner.kind {
                    declarations.push(declaration);
                }
            }),
        }
        declarations
    }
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

    /// Visits this expression and all within it.
    pub fn walk<'a>(&'a self, visit: &mut impl FnMut(&'a Expression)) {
        visit(self);
        self.children()
            .into_iter()
            .for_each(|child| child.walk(visit));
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
                let expressions = locals.iter().flat_map(|local| match &local.initialiser {
                    Initialiser::None => Vec::new(),
                    Initialiser::Value(value) => vec![value],
                    Initialiser::Arguments(arguments) => arguments.iter().collect(),
                    Initialiser::CArray { sizes, values } => sizes.iter().chain(values).collect(),
                });
                (expressions.collect(), Vec::new())
            }
            StatementKind::Block(body) => (Vec::new(), body.iter().collect()),
            StatementKind::If {
                condition,
                then,
                otherwise,
            } => (
                vec![condition],
                std::iter::once(then)
                    .chain(otherwise)
                    .map(|each| &**each)
                    .collect(),
            ),
            StatementKind::For {
                start,
                condition,
                step,
                body,
            } => (
                condition.iter().chain(step).collect(),
                start.iter().chain([body]).map(|each| &**each).collect(),
            ),
            StatementKind::While { condition, body }
            | StatementKind::DoWhile { body, condition } => (vec![condition], vec![body]),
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

    /// Visits this statement and all within it.
    pub fn walk<'a>(&'a self, visit: &mut impl FnMut(&'a Statement)) {
        visit(self);
        self.children()
            .1
            .into_iter()
            .for_each(|child| child.walk(visit));
    }

    /// Visits every expression at any depth.
    pub fn walk_expressions<'a>(&'a self, visit: &mut impl FnMut(&'a Expression)) {
        self.walk(&mut |statement| {
            statement
                .children()
                .0
                .into_iter()
                .for_each(|expression| expression.walk(visit))
        });
    }
}
