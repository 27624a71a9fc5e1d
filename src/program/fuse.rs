//! Cuts a graph into units, each one instance of a kernel.
//!
//! A node used by one unit alone joins it. A shared or costly node ends a unit of its own, and
//! each term of a long sum is a unit that adds to the total. A matrix or a block is a unit with no formula.

use std::sync::Arc;

use rustc_hash::{FxHashMap, FxHashSet};

use super::Kernel;
use crate::graph::{Formula, Graph, LONG_SUM, Node, Op, Origin};

/// Larger kernels run out of registers, and their higher derivatives compile slowly.
const MOST_OPERATIONS: u8 = 24;

pub struct Unit {
    /// The node that it computes, or the sum that it adds to.
    pub result: Node,
    pub group: u32,
    operands: u32,
}

/// Each unit comes after those that it depends on.
#[derive(Default)]
pub struct Units {
    pub list: Vec<Unit>,
    pub operands: Vec<Node>,
    /// The kernel of each group.
    pub kernels: Vec<Arc<Kernel>>,
    pub sums: usize,
}

impl Units {
    #[inline]
    pub fn operands_of(&self, unit: usize) -> &[Node] {
        let end = self
            .list
            .get(unit + 1)
            .map_or(self.operands.len(), |next| next.operands as usize);
        &self.operands[self.list[unit].operands as usize..end]
    }
}

/// A unit before its kernel is known.
struct Cut {
    top: Node,
    result: Node,
    origin: Origin,
    size: u8,
    accumulates: bool,
    subtracts: bool,
}

impl Cut {
    fn of(graph: &Graph, node: Node) -> Self {
        Self {
            top: node,
            result: node,
            origin: graph.origin_of(node),
            size: 0,
            accumulates: false,
            subtracts: false,
        }
    }
}

#[derive(Clone, Copy, Default)]
struct Usage {
    /// Stops counting at 2.
    uses: u8,
    /// The terms of the chain of additions that ends here, as far as [`LONG_SUM`].
    terms: u8,
    /// It reaches the first output by a way that cannot be ignored.
    certain: bool,
    /// It is computed inside a unit, and has no slot.
    inside: bool,
}

pub fn fuse(graph: &Graph, outputs: &[Node]) -> Units {
    let mut usage = find_usage(graph, outputs);
    let (cuts, sums) = cut(graph, outputs, &mut usage);
    let mut grouper = Grouper {
        graph,
        usage: &usage,
        units: Units::default(),
        tokens: Vec::new(),
        seen: Vec::new(),
        groups: FxHashMap::default(),
        latest: FxHashMap::default(),
        kernels: FxHashSet::default(),
    };
    grouper.units.sums = sums;
    grouper.units.list.reserve_exact(cuts.len());
    cuts.iter().rev().for_each(|cut| grouper.add(cut));
    grouper.units
}

/// The earlier part of the chain of additions that ends at `node`.
fn earlier_terms(graph: &Graph, usage: &[Usage], node: Node) -> Option<Node> {
    let left = graph.arguments(node)[0];
    (usage[left.index()].terms > 0 && usage[left.index()].uses == 1).then_some(left)
}

fn find_usage(graph: &Graph, outputs: &[Node]) -> Vec<Usage> {
    let mut usage = vec![Usage::default(); graph.len()];
    for (at, output) in outputs.iter().enumerate() {
        usage[output.index()].uses = 2;
        usage[output.index()].certain |= at == 0;
    }
    for node in graph.nodes().rev() {
        let Usage { uses, certain, .. } = usage[node.index()];
        if uses > 0 && graph.varies(node) {
            let op = graph.op(node);
            for (position, argument) in graph.arguments(node).iter().enumerate() {
                let used = &mut usage[argument.index()];
                used.uses = (used.uses + 1).min(2);
                used.certain |=
                    certain && !op.may_ignore(position) && op.is_differentiable_in(position);
            }
        }
    }
    for node in graph.nodes() {
        if usage[node.index()].uses > 0
            && graph.varies(node)
            && matches!(graph.op(node), Op::Add | Op::Subtract)
        {
            let earlier =
                earlier_terms(graph, &usage, node).map_or(1, |left| usage[left.index()].terms);
            usage[node.index()].terms = (earlier + 1).min(LONG_SUM);
        }
    }
    usage
}

/// The units, last first, and the number of sums.
fn cut(graph: &Graph, outputs: &[Node], usage: &mut [Usage]) -> (Vec<Cut>, usize) {
    const UNUSED: u32 = u32::MAX;
    const SHARED: u32 = u32::MAX - 1;
    let mut users = vec![UNUSED; graph.len()];
    outputs
        .iter()
        .for_each(|output| users[output.index()] = SHARED);
    let claim = |users: &mut [u32], node: Node, unit: usize| {
        let user = &mut users[node.index()];
        let is_alone = *user == UNUSED || *user == unit as u32;
        *user = if is_alone { unit as u32 } else { SHARED };
    };
    let (mut cuts, mut sums) = (Vec::<Cut>::new(), 0);
    for node in graph.nodes().rev() {
        let (user, op) = (users[node.index()], graph.op(node));
        if user == UNUSED || op == Op::Leaf || !graph.varies(node) {
            continue;
        }
        if matches!(op, Op::Matrix | Op::Block | Op::Part) {
            graph
                .arguments(node)
                .iter()
                .for_each(|argument| users[argument.index()] = SHARED);
            cuts.extend((op != Op::Part).then(|| Cut::of(graph, node)));
            continue;
        }
        if usage[node.index()].terms == LONG_SUM {
            sums += 1;
            let mut link = Some(node);
            while let Some(addition) = link {
                link = earlier_terms(graph, usage, addition);
                let sides = graph.arguments(addition).iter().enumerate();
                for (position, &top) in sides.rev().take(2 - usize::from(link.is_some())) {
                    if graph.as_constant(top) == Some(0.0) {
                        continue;
                    }
                    let subtracts = position == 1 && graph.op(addition) == Op::Subtract;
                    claim(&mut users, top, cuts.len());
                    cuts.push(Cut {
                        top,
                        result: node,
                        origin: graph.origin_of(addition),
                        size: 0,
                        accumulates: true,
                        subtracts,
                    });
                }
            }
            continue;
        }
        let has_room = |cut: &Cut| {
            cut.size < MOST_OPERATIONS && graph.is_random(cut.result) == graph.is_random(node)
        };
        let joins = user != SHARED && !op.is_costly() && has_room(&cuts[user as usize]);
        let unit = if joins { user as usize } else { cuts.len() };
        cuts.extend((!joins).then(|| Cut::of(graph, node)));
        usage[node.index()].inside = joins;
        cuts[unit].size += 1;
        for &argument in graph.arguments(node) {
            claim(&mut users, argument, unit);
        }
    }
    (cuts, sums)
}

/// One element of a kernel in postfix form, which is quicker to build and compare than a formula.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
enum Token {
    Operand {
        varying: bool,
        random: bool,
    },
    /// The value of an earlier token.
    Again(u32),
    Apply(Op),
    /// The address of the equation.
    Solve(usize),
    End {
        accumulates: bool,
        guarded: bool,
        random: bool,
    },
    /// In place of a formula: 0 for a matrix, and 1 for a block.
    Whole(u8),
}

/// Sorts units into groups by origin and shape.
struct Grouper<'a> {
    graph: &'a Graph,
    usage: &'a [Usage],
    units: Units,
    tokens: Vec<Token>,
    /// The shared nodes among the tokens so far, with their places.
    seen: Vec<(Node, u32)>,
    groups: FxHashMap<(Origin, Vec<Token>), u32>,
    /// The last group of each origin, which the next unit from there nearly always joins.
    latest: FxHashMap<Origin, Vec<(Vec<Token>, u32)>>,
    kernels: FxHashSet<Arc<Kernel>>,
}

impl Grouper<'_> {
    fn add(&mut self, cut: &Cut) {
        let operands = self.units.operands.len() as u32;
        self.tokens.clear();
        self.seen.clear();
        if let op @ (Op::Matrix | Op::Block) = self.graph.op(cut.top) {
            self.units.operands.extend(self.graph.arguments(cut.top));
            self.tokens.push(Token::Whole(u8::from(op == Op::Block)));
        } else {
            self.visit(cut.top, !cut.accumulates);
        }
        self.tokens
            .extend(cut.subtracts.then_some(Token::Apply(Op::Negate)));
        self.tokens.push(Token::End {
            accumulates: cut.accumulates,
            guarded: !self.usage[cut.result.index()].certain,
            random: self.graph.is_random(cut.result),
        });
        let group = self.group(cut);
        self.units.list.push(Unit {
            result: cut.result,
            group,
            operands,
        });
    }

    fn visit(&mut self, node: Node, top: bool) {
        let (graph, usage) = (self.graph, self.usage[node.index()]);
        // Data are not shared within a kernel, or its shape would turn on which constants coincide.
        let shared = usage.uses > 1 && graph.varies(node);
        if shared && let Some(&(_, place)) = self.seen.iter().find(|each| each.0 == node) {
            return self.tokens.push(Token::Again(place));
        }
        if top || usage.inside {
            for &argument in graph.arguments(node) {
                self.visit(argument, false);
            }
            self.tokens.push(match graph.equation(node) {
                Some(equation) => Token::Solve(Arc::as_ptr(equation).addr()),
                None => Token::Apply(graph.op(node)),
            });
        } else {
            self.units.operands.push(node);
            self.tokens.push(Token::Operand {
                varying: graph.varies(node),
                random: graph.is_random(node),
            });
        }
        self.seen
            .extend(shared.then_some((node, self.tokens.len() as u32 - 1)));
    }

    fn group(&mut self, cut: &Cut) -> u32 {
        const MOST_REMEMBERED: usize = 4;
        let latest = self.latest.entry(cut.origin).or_default();
        if let Some((_, group)) = latest.iter().find(|each| each.0 == self.tokens) {
            return *group;
        }
        let group = *self
            .groups
            .entry((cut.origin, self.tokens.clone()))
            .or_insert_with(|| {
                let kernel = Arc::new(kernel(&self.tokens, self.graph.equation(cut.top)));
                let kernel = self.kernels.get(&kernel).cloned().unwrap_or(kernel);
                self.kernels.insert(Arc::clone(&kernel));
                self.units.kernels.push(kernel);
                self.units.kernels.len() as u32 - 1
            });
        latest.truncate(MOST_REMEMBERED - 1);
        latest.insert(0, (self.tokens.clone(), group));
        group
    }
}

fn kernel(tokens: &[Token], equation: Option<&Arc<Formula>>) -> Kernel {
    let operands = tokens.iter().filter_map(|token| match token {
        Token::Operand { varying, random } => Some((*varying, *random)),
        Token::Whole(_) => Some((false, false)),
        _ => None,
    });
    let (varying, random): (Vec<bool>, _) = operands.unzip();
    let mut kernel = Kernel {
        formula: Formula::new(varying.len()),
        varying,
        random,
        accumulates: false,
        guarded: false,
    };
    let (mut stack, mut places) = (Vec::new(), Vec::new());
    let (mut operands, mut results) = (0.., kernel.varying.len()..);
    for &token in tokens {
        let mut apply = |op: Op, arity: usize, equation: Option<&Arc<Formula>>| {
            kernel
                .formula
                .push(op, stack.split_off(stack.len() - arity), equation.cloned());
            results.next()
        };
        let place = match token {
            Token::Operand { .. } | Token::Whole(_) => operands.next(),
            Token::Again(earlier) => Some(places[earlier as usize]),
            Token::Apply(op) => apply(op, op.arity(), None),
            Token::Solve(_) => apply(
                Op::Root,
                equation.map_or(0, |equation| equation.operands() + 1),
                equation,
            ),
            Token::End {
                accumulates,
                guarded,
                ..
            } => {
                (kernel.accumulates, kernel.guarded) = (accumulates, guarded);
                None
            }
        };
        stack.extend(place);
        places.extend(place);
    }
    kernel
}
