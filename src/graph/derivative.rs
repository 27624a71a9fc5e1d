//! Reverse-mode differentiation from graph to graph. Each rule is written once;
//! applying the transform to its own result gives the higher orders.

use std::f64::consts::{FRAC_2_SQRT_PI, LOG10_E, PI};

use smallvec::SmallVec;

use super::{Builder, Expr, Function, Graph, Node, Op};

impl Graph {
    /// `seed` times the derivative of `output` by each of `variables`; `None` where that is always 0.
    ///
    /// With `guarded`, a seed of 0 gives 0 whatever the values, as a branch not taken requires.
    pub fn gradient(
        &mut self,
        output: Node,
        seed: Node,
        variables: &[Node],
        guarded: bool,
    ) -> Vec<Option<Node>> {
        let first = variables.iter().map(|each| each.index()).min().unwrap_or(0);
        let place = |node: Node| node.index().checked_sub(first).filter(|_| node <= output);
        let Some(top) = place(output) else {
            return vec![None; variables.len()];
        };
        let mut depends = vec![false; top + 1];
        for at in variables.iter().filter_map(|&variable| place(variable)) {
            depends[at] = true;
        }
        let carries = |depends: &[bool], op: Op, position: usize, argument: Node| {
            op.is_differentiable_in(position) && place(argument).is_some_and(|at| depends[at])
        };
        for at in 0..=top {
            let node = Node::at(first + at);
            let mut arguments = self.arguments(node).iter().enumerate();
            depends[at] |= arguments.any(|(i, &each)| carries(&depends, self.op(node), i, each));
        }

        // With each adjoint: whether it may be 0 because its node is ignored.
        let mut adjoints: Vec<Option<(Node, bool)>> = vec![None; top + 1];
        adjoints[top] = Some((seed, guarded)).filter(|_| depends[top]);
        let mut builder = Builder::from(std::mem::take(self));
        for at in (0..=top).rev() {
            let node = Node::at(first + at);
            let Some((adjoint, guarded)) = adjoints[at].filter(|_| !variables.contains(&node))
            else {
                continue;
            };
            let (op, arguments) = rule_for(builder.graph(), node, variables);
            let exprs: SmallVec<[Expr; 3]> =
                arguments.iter().map(|&each| builder.expr(each)).collect();
            let chain = Chain {
                adjoint: builder.expr(adjoint),
                guarded,
            };
            for (position, &argument) in arguments.iter().enumerate() {
                if !carries(&depends, op.outer(), position, argument) {
                    continue;
                }
                let share = chain.share(op, builder.expr(node), &exprs, position);
                let guarded = guarded || op.outer().may_ignore(position);
                let total = &mut adjoints[argument.index() - first];
                *total = Some(match *total {
                    Some((sum, both)) => ((builder.expr(sum) + share).node, both && guarded),
                    None => (share.node, guarded),
                });
            }
        }
        *self = builder.into_graph();
        variables
            .iter()
            .map(|&each| Some(adjoints[place(each)?]?.0))
            .collect()
    }
}

#[derive(Clone, Copy)]
enum Rule {
    Plain(Op),
    /// The log of a product or quotient, taken as one operation: it saves divisions and rounding.
    LogOf(Op),
}

impl Rule {
    fn outer(self) -> Op {
        match self {
            Rule::Plain(op) | Rule::LogOf(op) => op,
        }
    }
}

fn rule_for(graph: &Graph, node: Node, variables: &[Node]) -> (Rule, SmallVec<[Node; 3]>) {
    let (op, arguments) = (graph.op(node), graph.arguments(node));
    if op == Op::Function(Function::Log) && !variables.contains(&arguments[0]) {
        let inner = graph.op(arguments[0]);
        if matches!(inner, Op::Multiply | Op::Divide) {
            return (Rule::LogOf(inner), graph.arguments(arguments[0]).into());
        }
    }
    (Rule::Plain(op), arguments.into())
}

/// The chain rule at one node.
struct Chain<'g> {
    adjoint: Expr<'g>,
    guarded: bool,
}

impl<'g> Chain<'g> {
    fn times(&self, partial: Expr<'g>) -> Expr<'g> {
        if self.guarded {
            self.adjoint.times_or_zero(partial)
        } else {
            self.adjoint * partial
        }
    }

    /// What argument `position` receives. Reciprocals stand alone so that loops can hoist them.
    fn share(
        &self,
        rule: Rule,
        value: Expr<'g>,
        arguments: &[Expr<'g>],
        position: usize,
    ) -> Expr<'g> {
        let (adjoint, own) = (self.adjoint, arguments[position]);
        let (a, b) = (arguments[0], arguments[arguments.len().min(2) - 1]);
        let either = |first_chosen: Expr<'g>, first: bool| match first {
            true => first_chosen.select(adjoint, 0.0),
            false => first_chosen.select(0.0, adjoint),
        };
        let op = match (rule, position) {
            (Rule::LogOf(Op::Divide), 1) => return self.times(-(1.0 / own)),
            (Rule::LogOf(_), _) => return self.times(1.0 / own),
            (Rule::Plain(op), _) => op,
        };
        match (op, position) {
            (Op::Add, _) | (Op::Subtract, 0) => adjoint,
            (Op::Subtract | Op::Negate, _) => -adjoint,
            (Op::Multiply, _) => self.times(arguments[1 - position]),
            (Op::MultiplyOrZero, _) => adjoint.times_or_zero(arguments[1 - position]),
            (Op::Divide, 0) => self.times(1.0 / b),
            (Op::Divide, _) => self.times(-(a * (1.0 / b) * (1.0 / b))),
            (Op::Square, _) => self.times(a + a),
            (Op::Sqrt, _) => self.times(0.5 / value),
            (Op::Abs, _) => a
                .less(0.0)
                .select(-adjoint, a.equal(0.0).select(0.0, adjoint)),
            (Op::Min, _) => either(a.less_or_equal(b), position == 0),
            (Op::Max, _) => either(b.less_or_equal(a), position == 0),
            (Op::Select, _) => either(a, position == 1),
            (Op::Power, 0) => self.times(b.times_or_zero(a.binary(Op::Power, b - 1.0))),
            (Op::Power, _) => self.times(value.times_or_zero(a.log())),
            (Op::Function(function), _) => self.times(slope(function, a, value)),
            (Op::Special, _) => self.times(Expr::special_slope(arguments, position)),
            (
                Op::Leaf
                | Op::Less
                | Op::LessOrEqual
                | Op::Equal
                | Op::Floor
                | Op::Detach
                | Op::Root
// No formula holds these: inside a `solve`, matrices are written out.
| Op::Matrix | Op::Block | Op::Part, _, ) => adjoint.builder.constant(0.0),
        }
    }
}

/// The derivative of a function at `x`, where its value is `y`.
fn slope<'g>(function: Function, x: Expr<'g>, y: Expr<'g>) -> Expr<'g> {
    let root_two_pi = (2.0 * PI).sqrt();
    match function {
        Function::Exp => y,
        Function::Log => 1.0 / x,
        Function::Log10 => LOG10_E / x,
        Function::Log1p => 1.0 / (1.0 + x),
        Function::Expm1 => x.exp(),
        Function::Sin => x.function(Function::Cos),
        Function::Cos => -x.function(Function::Sin),
        Function::Tan => 1.0 + y.square(),
        Function::Asin => 1.0 / ((1.0 - x) * (1.0 + x)).sqrt(),
        Function::Atan => 1.0 / (1.0 + x.square()),
        Function::Tanh => (1.0 - y) * (1.0 + y),
        // `y - 1` and not `1 - y`, which the graph would turn into another call.
        Function::InvLogit => -(y * (y - 1.0)),
        Function::Softplus => x.inv_logit(),
        Function::Lgamma => x.function(Function::Digamma),
        Function::Digamma => x.function(Function::Trigamma),
        Function::Trigamma => x.function(Function::Tetragamma),
        Function::Tetragamma => x.function(Function::Pentagamma),
        Function::Pentagamma => x.function(Function::Hexagamma),
        Function::Hexagamma => x * f64::NAN,
        Function::Erf => FRAC_2_SQRT_PI * (-x.square()).exp(),
        Function::NormalCdf => (-0.5 * x.square()).exp() / root_two_pi,
        Function::LogNormalCdf => {
            // Far out the two terms of the exponent cancel, and the asymptotic series is exact.
            let series = [706.0, -74.0, 10.0, -2.0, 1.0].into_iter();
            let (inverse, last) = (1.0 / x, x.builder.constant(-8162.0));
            let series = series.fold(last, |sum, term| sum * inverse.square() + term);
            let near = (-0.5 * x.square() - y).exp() / root_two_pi;
            x.less(-35.0).select(-(x + inverse * series), near)
        }
        Function::NormalQuantile => (0.5 * y.square()).exp() * root_two_pi,
        Function::LambertW => 1.0 / (y.exp() * (1.0 + y)),
    }
}
