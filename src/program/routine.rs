//! What a kernel does for its value and for each kind of derivative, as loads, arithmetic and stores.

use super::Kernel;
use crate::graph::{Function, Graph, Node, Op, Stage};

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Task {
    /// The value, short of a last function, which is applied to the whole batch afterwards.
    Forward,
    /// Adds to the adjoint of each operand.
    Reverse,
    /// Every partial derivative up to this order.
    Partials(u8),
    /// The first and second ones in the operands that are random.
    Curvature,
    /// As `Reverse`, where those partial derivatives have adjoints too. If guarded, 0 times anything is 0.
    CurvatureReverse { guarded: bool },
}

/// An array that a routine reads or writes.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Array {
    Values,
    Adjoints,
    /// The derivative of a last function, where that is batched too.
    Slopes,
    /// Not by slot: each instance has its partial derivatives, or their adjoints, after those of the one before.
    Partials,
}

/// An array, and a column of the instance or a place among the partial derivatives.
pub type Address = (Array, usize);

pub struct Routine {
    pub graph: Graph,
    /// Nodes that are read and not computed.
    pub loads: Vec<(Node, Address)>,
    pub stores: Vec<(Address, Node)>,
    /// Whether stores add to what is there.
    pub adds: bool,
}

impl Routine {
    /// Where a node is read from, if it is not computed.
    pub fn source(&self, node: Node) -> Option<Address> {
        Some(self.loads.iter().find(|each| each.0 == node)?.1)
    }

    /// The nodes that the stores depend on, oldest first.
    pub fn needed(&self) -> impl Iterator<Item = Node> + use<> {
        let mut needed = vec![false; self.graph.len()];
        for (_, node) in &self.stores {
            needed[node.index()] = true;
        }
        for node in self.graph.nodes().rev() {
            if needed[node.index()] && self.source(node).is_none() {
                for argument in self.graph.arguments(node) {
                    needed[argument.index()] = true;
                }
            }
        }
        self.graph.nodes().filter(move |node| needed[node.index()])
    }
}

/// The partial derivatives of a kernel that are not always 0: the columns that each is taken by,
/// and its place among those that an instance writes. Mixed ones are listed in every order.
#[derive(Default)]
pub struct Partials {
    pub first: Vec<([usize; 1], usize)>,
    pub second: Vec<([usize; 2], usize)>,
    pub third: Vec<([usize; 3], usize)>,
    pub count: usize,
}

/// A kernel's formula in a graph of its own.
struct Body {
    graph: Graph,
    loads: Vec<(Node, Address)>,
    /// The varying operands, and their columns.
    variables: Vec<Node>,
    columns: Vec<usize>,
    value: Node,
}

impl Body {
    fn load(&mut self, address: Address) -> Node {
        let node = self.graph.leaf(Stage::Parameter, 0.0);
        self.loads.push((node, address));
        node
    }

    /// What to add to the adjoint of each varying operand.
    fn shares(&mut self, output: Node, seed: Node, guarded: bool) -> Vec<(Address, Node)> {
        let shares = self.graph.gradient(output, seed, &self.variables, guarded);
        let each = self.columns.iter().zip(shares);
        each.filter_map(|(&column, share)| Some(((Array::Adjoints, column), share?)))
            .collect()
    }
}

impl Kernel {
    /// The function that is applied to a whole batch of results.
    pub fn batched(&self) -> Option<Function> {
        match self.formula.last_op()? {
            Op::Function(function) => Some(function),
            _ => None,
        }
    }

    /// The derivative of that function, where it is dear and can be batched as well.
    pub fn batched_slope(&self) -> Option<Function> {
        match self.batched()? {
            Function::Lgamma => Some(Function::Digamma),
            Function::Softplus => Some(Function::InvLogit),
            _ => None,
        }
    }

    /// The kernel without what this task ignores, so that more kernels share its code.
    pub fn for_task(&self, task: Task) -> Kernel {
        let forward = task == Task::Forward;
        Kernel {
            formula: match forward && self.batched().is_some() {
                true => self.formula.without_last(),
                false => self.formula.clone(),
            },
            varying: self.varying.iter().map(|&each| each || forward).collect(),
            random: match task {
                Task::Curvature | Task::CurvatureReverse { .. } => self.random.clone(),
                _ => Vec::new(),
            },
            accumulates: self.accumulates && forward,
            guarded: self.guarded && task == Task::Reverse && self.formula.last_op().is_some(),
        }
    }

    /// With `whole`, a costly last operation is read back from the output and not repeated.
    fn body(&self, whole: bool) -> Body {
        let mut graph = Graph::default();
        let leaf = |_| graph.leaf(Stage::Parameter, 0.0);
        let operands: Vec<Node> = self.varying.iter().map(leaf).collect();
        let short = (!whole && self.batched().is_some()).then(|| self.formula.without_last());
        let formula = short.as_ref().unwrap_or(&self.formula);
        let value = formula.instantiate(&mut graph, &operands);
        let addresses = (1..).map(|column| (Array::Values, column));
        let mut loads: Vec<_> = operands.iter().copied().zip(addresses).collect();
        if whole && self.formula.last_op().is_some_and(Op::is_costly) {
            loads.push((value, (Array::Values, 0)));
        }
        let varies = |column: &usize| self.varying[column - 1];
        let columns: Vec<usize> = (1..self.width()).filter(varies).collect();
        Body {
            graph,
            loads,
            variables: columns.iter().map(|column| operands[column - 1]).collect(),
            columns,
            value,
        }
    }

    pub fn routine(&self, task: Task) -> (Routine, Partials) {
        let mut body = self.body(
            task != Task::Forward && (task != Task::Reverse || self.batched_slope().is_none()),
        );
        let mut partials = Partials::default();
        let is_random = |column: usize| self.random[column - 1];
        let stores = match task {
            Task::Forward => vec![((Array::Values, 0), body.value)],
            Task::Reverse => self.reverse(&mut body),
            Task::Partials(order) => expand(&mut body, order, &|_| true, &mut partials),
            Task::Curvature => expand(&mut body, 2, &is_random, &mut partials),
            Task::CurvatureReverse { guarded } => {
                let slopes = expand(&mut body, 2, &is_random, &mut partials);
                reverse_through(&mut body, slopes, guarded)
            }
        };
        let routine = Routine {
            graph: body.graph,
            loads: body.loads,
            stores,
            adds: matches!(task, Task::Reverse | Task::CurvatureReverse { .. })
                || (task == Task::Forward && self.accumulates),
        };
        (routine, partials)
    }

    fn reverse(&self, body: &mut Body) -> Vec<(Address, Node)> {
        let mut seed = body.load((Array::Adjoints, 0));
        if self.batched_slope().is_some() {
            let slope = body.load((Array::Slopes, 0));
            let times = match self.guarded {
                true => Op::MultiplyOrZero,
                false => Op::Multiply,
            };
            seed = body.graph.binary(times, seed, slope);
        }
        body.shares(body.value, seed, self.guarded)
    }
}

/// The reverse of a kernel's value and of these partial derivatives together.
fn reverse_through(
    body: &mut Body,
    mut slopes: Vec<(Address, Node)>,
    guarded: bool,
) -> Vec<(Address, Node)> {
    slopes.push(((Array::Adjoints, 0), body.value));
    slopes.retain(|each| body.graph.varies(each.1));
    let times = if guarded {
        Op::MultiplyOrZero
    } else {
        Op::Multiply
    };
    let (mut total, one) = (body.graph.constant(0.0), body.graph.constant(1.0));
    for (address, slope) in slopes {
        let adjoint = body.load(address);
        let term = body.graph.binary(times, adjoint, slope);
        total = body.graph.binary(Op::Add, total, term);
    }
    body.shares(total, one, false)
}

/// The partial derivatives by the columns that are `wanted`.
fn expand(
    body: &mut Body,
    order: u8,
    wanted: &dyn Fn(usize) -> bool,
    partials: &mut Partials,
) -> Vec<(Address, Node)> {
    let each = body.columns.iter().zip(&body.variables);
    let (all_columns, all_variables): (Vec<usize>, Vec<Node>) =
        each.filter(|each| wanted(*each.0)).unzip();
    let one = body.graph.constant(1.0);
    let mut nodes: Vec<Node> = Vec::new();
    // Each derivative, with the variables that it is taken by, in rising order.
    let mut level = vec![(Vec::<usize>::new(), body.value)];
    for _ in 0..order {
        let mut next = Vec::new();
        for (taken, node) in level {
            let from = taken.last().copied().unwrap_or(0);
            let variables = &all_variables[from..];
            let slopes = body.graph.gradient(node, one, variables, false);
            for (variable, slope) in (from..).zip(slopes) {
                let Some(slope) = slope.filter(|&slope| body.graph.as_constant(slope) != Some(0.0))
                else {
                    continue;
                };
                let known = nodes.iter().position(|&each| each == slope);
                let place = known.unwrap_or(nodes.len());
                nodes.extend(known.is_none().then_some(slope));
                let taken = [&taken[..], &[variable]].concat();
                let columns: Vec<_> = taken.iter().map(|&each| all_columns[each]).collect();
                match columns[..] {
                    [a] => partials.first.push(([a], place)),
                    [a, b] => partials.second.extend([([a, b], place), ([b, a], place)]),
                    [a, b, c] => {
                        let turns = [[a, b, c], [b, c, a], [c, a, b]].into_iter();
                        let orders = turns.flat_map(|[a, b, c]| [[a, b, c], [a, c, b]]);
                        partials.third.extend(orders.map(|order| (order, place)));
                    }
                    _ => {}
                }
                next.push((taken, slope));
            }
        }
        level = next;
    }
    partials.second.sort_unstable();
    partials.second.dedup();
    partials.third.sort_unstable();
    partials.third.dedup();
    partials.count = nodes.len();
    let addresses = (0..).map(|place| (Array::Partials, place));
    addresses.zip(nodes).collect()
}
