//! Graph building in ordinary arithmetic notation.

use std::cell::{Ref, RefCell, RefMut};
use std::ops::{Add, Div, Mul, Neg, Sub};

use smallvec::SmallVec;

use super::{Function, Graph, Node, Op};

/// A graph that [`Expr`]s add to.
#[derive(Default)]
pub struct Builder(RefCell<Graph>);

impl Builder {
    pub fn expr(&self, node: Node) -> Expr<'_> {
        Expr {
            builder: self,
            node,
        }
    }

    pub fn constant(&self, value: f64) -> Expr<'_> {
        self.build(|graph| graph.constant(value))
    }

    pub fn sum<'g>(&'g self, terms: impl IntoIterator<Item = Expr<'g>>) -> Expr<'g> {
        let nodes: SmallVec<[Node; 32]> = terms.into_iter().map(|term| term.node).collect();
        self.build(|graph| graph.sum(nodes))
    }

    pub fn view(&self) -> Ref<'_, Graph> {
        self.0.borrow()
    }

    /// No expression can be built while this is held.
    pub fn edit(&self) -> RefMut<'_, Graph> {
        self.0.borrow_mut()
    }

    pub fn graph(&mut self) -> &mut Graph {
        self.0.get_mut()
    }

    pub fn into_graph(self) -> Graph {
        self.0.into_inner()
    }

    pub(super) fn build(&self, make: impl FnOnce(&mut Graph) -> Node) -> Expr<'_> {
        let node = make(&mut self.0.borrow_mut());
        self.expr(node)
    }
}

impl From<Graph> for Builder {
    fn from(graph: Graph) -> Self {
        Self(RefCell::new(graph))
    }
}

#[derive(Clone, Copy)]
pub struct Expr<'g> {
    pub builder: &'g Builder,
    pub node: Node,
}

/// An expression or a plain number.
pub trait Operand: Copy {
    fn node(self, graph: &mut Graph) -> Node;
}

impl Operand for f64 {
    fn node(self, graph: &mut Graph) -> Node {
        graph.constant(self)
    }
}

impl Operand for Expr<'_> {
    fn node(self, _: &mut Graph) -> Node {
        self.node
    }
}

macro_rules! functions {
    ($($name:ident $op:expr;)*) => {$(
        pub fn $name(self) -> Self {
            self.unary($op)
        }
    )*};
}

impl<'g> Expr<'g> {
    functions! {
        square Op::Square;
        sqrt Op::Sqrt;
        abs Op::Abs;
        floor Op::Floor;
        detach Op::Detach;
        exp Op::Function(Function::Exp);
        log Op::Function(Function::Log);
        log1p Op::Function(Function::Log1p);
        expm1 Op::Function(Function::Expm1);
        atan Op::Function(Function::Atan);
        inv_logit Op::Function(Function::InvLogit);
        softplus Op::Function(Function::Softplus);
        lgamma Op::Function(Function::Lgamma);
        log_normal_cdf Op::Function(Function::LogNormalCdf);
    }

    pub fn logit(self) -> Self {
        self.log() - (-self).log1p()
    }

    pub fn unary(self, op: Op) -> Self {
        self.builder.build(|graph| graph.unary(op, self.node))
    }

    pub fn function(self, function: Function) -> Self {
        self.unary(Op::Function(function))
    }

    pub fn binary(self, op: Op, other: impl Operand) -> Self {
        self.builder.build(|graph| {
            let other = other.node(graph);
            graph.binary(op, self.node, other)
        })
    }

    /// The product, but exactly 0 when either factor is: `count.times_or_zero(p.log())`.
    pub fn times_or_zero(self, other: impl Operand) -> Self {
        self.binary(Op::MultiplyOrZero, other)
    }

    pub fn less(self, other: impl Operand) -> Self {
        self.binary(Op::Less, other)
    }

    pub fn less_or_equal(self, other: impl Operand) -> Self {
        self.binary(Op::LessOrEqual, other)
    }

    pub fn equal(self, other: impl Operand) -> Self {
        self.binary(Op::Equal, other)
    }

    /// Chooses by this condition at every evaluation. The branch not taken may be NaN.
    pub fn select(self, then: impl Operand, otherwise: impl Operand) -> Self {
        self.builder.build(|graph| {
            let (then, otherwise) = (then.node(graph), otherwise.node(graph));
            graph.select(self.node, then, otherwise)
        })
    }

    /// The value, if nothing can ever change it.
    pub fn as_constant(self) -> Option<f64> {
        self.builder.0.borrow().as_constant(self.node)
    }

    /// The operation at the top of the expression, with its first and last arguments.
    pub fn parts(self) -> Option<(Op, Self, Self)> {
        let graph = self.builder.0.borrow();
        let arguments = graph.arguments(self.node);
        let (first, last) = (*arguments.first()?, *arguments.last()?);
        Some((
            graph.op(self.node),
            self.builder.expr(first),
            self.builder.expr(last),
        ))
    }
}

impl Neg for Expr<'_> {
    type Output = Self;
    fn neg(self) -> Self {
        self.unary(Op::Negate)
    }
}

macro_rules! operators {
    ($($name:ident $method:ident $op:expr;)*) => {$(
        impl<Other: Operand> $name<Other> for Expr<'_> {
            type Output = Self;
            fn $method(self, other: Other) -> Self {
                self.binary($op, other)
            }
        }

        impl<'g> $name<Expr<'g>> for f64 {
            type Output = Expr<'g>;
            fn $method(self, other: Expr<'g>) -> Expr<'g> {
                other.builder.constant(self).binary($op, other)
            }
        }
    )*};
}

operators! {
    Add add Op::Add;
    Sub sub Op::Subtract;
    Mul mul Op::Multiply;
    Div div Op::Divide;
}
