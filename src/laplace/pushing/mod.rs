//! The sparse Hessian by edge pushing (Gower and Mello 2012).
//!
//! Each second partial derivative is an edge between two slots. Slots are then eliminated from the last
//! to the first, each passing its edges on to its operands, until only edges between random effects are
//! left. The edges never change, so this is planned once as a list of multiplications. Run backwards,
//! the same list gives the gradient of any weighted sum of the entries.

mod plan;

use crate::derive::{Compiled, Evaluator, Seeds};
use crate::math::dense::{add_scaled, dot};

/// A first partial derivative of one slot by another.
#[derive(Clone, Copy)]
struct Link {
    result: u32,
    operand: u32,
    partial: u32,
}

/// A second partial derivative, times the adjoint of its result, added to an edge.
struct Source {
    edge: u32,
    result: u32,
    partial: u32,
}

/// Consecutive edges, times a first partial derivative, added to consecutive earlier ones.
struct Push {
    from: u32,
    to: u32,
    length: u32,
    partial: u32,
}

pub struct EdgePushing {
    /// In the order of the program.
    links: Vec<Link>,
    sources: Vec<Source>,
    pushes: Vec<Push>,
    /// Where the edges of each random effect start.
    starts: Vec<u32>,
    /// How many there are. The last is always 0.
    edges: usize,
    /// The edge of each entry of the Hessian.
    entries: Vec<u32>,
}

/// One thread's numbers: those of the last Hessian, and room for their adjoints.
pub struct Tape {
    partials: Vec<f64>,
    /// Whether the partial derivatives are all finite, as they need not be in a branch not taken.
    is_finite: bool,
    edges: Vec<f64>,
    partial_adjoints: Vec<f64>,
    edge_adjoints: Vec<f64>,
    /// The adjoint of each slot's own adjoint, which is the slot's change along a direction.
    tangents: Vec<f64>,
    scratch: Seeds,
}

impl Tape {
    pub fn new(compiled: &Compiled) -> Self {
        Self {
            partials: Vec::new(),
            is_finite: true,
            edges: Vec::new(),
            partial_adjoints: Vec::new(),
            edge_adjoints: Vec::new(),
            tangents: Vec::new(),
            scratch: compiled.seeds(),
        }
    }

    fn clear_adjoints(&mut self, slots: usize) {
        zero(&mut self.partial_adjoints, self.partials.len());
        zero(&mut self.tangents, slots);
    }
}

fn zero(array: &mut Vec<f64>, length: usize) {
    array.clear();
    array.resize(length, 0.0);
}

/// Unless all is `FINITE`, 0 times anything is 0.
#[inline(always)]
fn times<const FINITE: bool>(a: f64, b: f64) -> f64 {
    if !FINITE && (a == 0.0 || b == 0.0) {
        0.0
    } else {
        a * b
    }
}

/// Runs of fewer edges do not repay vector code.
const SHORTEST_RUN: u32 = 4;

impl EdgePushing {
    /// Chooses the entries that [`Self::hessian`] writes, by their places among the random effects.
    pub fn giving(
        mut self,
        neighbours: &[Vec<u32>],
        entries: impl Iterator<Item = (usize, usize)>,
    ) -> Self {
        let edge = |(a, b): (usize, usize)| {
            let found = neighbours[a.max(b)].binary_search(&(a.min(b) as u32));
            found.map_or(self.edges as u32 - 1, |at| {
                self.starts[a.max(b)] + at as u32
            })
        };
        self.entries = entries.map(edge).collect();
        self
    }

    /// Where the inner gradient was last taken.
    pub fn hessian(&self, evaluator: &mut Evaluator, tape: &mut Tape, hessian: &mut [f64]) {
        evaluator.curvature(&mut tape.partials);
        tape.is_finite = tape
            .partials
            .iter()
            .fold(true, |all, each| all & each.is_finite());
        zero(&mut tape.edges, self.edges);
        match tape.is_finite {
            true => self.push::<true>(evaluator.adjoints(), &tape.partials, &mut tape.edges),
            false => self.push::<false>(evaluator.adjoints(), &tape.partials, &mut tape.edges),
        }
        hessian
            .iter_mut()
            .zip(&self.entries)
            .for_each(|(entry, &edge)| *entry = tape.edges[edge as usize]);
    }

    fn push<const FINITE: bool>(&self, adjoints: &[f64], partials: &[f64], edges: &mut [f64]) {
        for source in &self.sources {
            edges[source.edge as usize] += times::<FINITE>(
                adjoints[source.result as usize],
                partials[source.partial as usize],
            );
        }
        for &Push {
            from,
            to,
            length,
            partial,
        } in &self.pushes
        {
            let (factor, from, to) = (partials[partial as usize], from as usize, to as usize);
            if FINITE && length >= SHORTEST_RUN {
                let (earlier, own) = edges.split_at_mut(from);
                add_scaled(&mut earlier[to..][..length as usize], factor, own);
            } else {
                (0..length as usize)
                    .for_each(|at| edges[to + at] += times::<FINITE>(factor, edges[from + at]));
            }
        }
    }

    /// Adds the gradient of the sum of the last Hessian's entries, each times its weight.
    pub fn add_trace_gradient(
        &self,
        evaluator: &mut Evaluator,
        tape: &mut Tape,
        weights: &[f64],
        seeds: &mut Seeds,
    ) {
        tape.clear_adjoints(evaluator.adjoints().len());
        zero(&mut tape.edge_adjoints, self.edges);
        self.entries
            .iter()
            .zip(weights)
            .for_each(|(&edge, weight)| tape.edge_adjoints[edge as usize] = *weight);
        match tape.is_finite {
            true => self.pull::<true>(evaluator.adjoints(), tape),
            false => self.pull::<false>(evaluator.adjoints(), tape),
        }
        self.finish(evaluator, tape, seeds);
    }

    fn pull<const FINITE: bool>(&self, adjoints: &[f64], tape: &mut Tape) {
        let Tape {
            partials,
            edges,
            partial_adjoints,
            edge_adjoints,
            tangents,
            ..
        } = tape;
        for &Push {
            from,
            to,
            length,
            partial,
        } in self.pushes.iter().rev()
        {
            let (factor, from, to) = (partials[partial as usize], from as usize, to as usize);
            if FINITE && length >= SHORTEST_RUN {
                let (earlier, own) = edge_adjoints.split_at_mut(from);
                let earlier = &earlier[to..][..length as usize];
                add_scaled(own, factor, earlier);
                partial_adjoints[partial as usize] += dot(earlier, &edges[from..]);
                continue;
            }
            for at in 0..length as usize {
                let adjoint = edge_adjoints[to + at];
                edge_adjoints[from + at] += times::<FINITE>(factor, adjoint);
                partial_adjoints[partial as usize] += times::<FINITE>(adjoint, edges[from + at]);
            }
        }
        for &Source {
            edge,
            result,
            partial,
        } in &self.sources
        {
            let adjoint = edge_adjoints[edge as usize];
            partial_adjoints[partial as usize] +=
                times::<FINITE>(adjoint, adjoints[result as usize]);
            tangents[result as usize] += times::<FINITE>(adjoint, partials[partial as usize]);
        }
    }

    /// Adds the Hessian, in all inputs, times a direction among the random effects.
    pub fn add_hessian_times(
        &self,
        evaluator: &mut Evaluator,
        tape: &mut Tape,
        direction: impl Iterator<Item = (usize, f64)>,
        seeds: &mut Seeds,
    ) {
        tape.clear_adjoints(evaluator.adjoints().len());
        direction.for_each(|(input, entry)| tape.tangents[input] = entry);
        self.finish(evaluator, tape, seeds);
    }

    /// Reverses the pass that made the slots' adjoints, and then the partial derivatives themselves.
    fn finish(&self, evaluator: &mut Evaluator, tape: &mut Tape, seeds: &mut Seeds) {
        let adjoints = evaluator.adjoints();
        for &Link {
            result,
            operand,
            partial,
        } in &self.links
        {
            let tangent = tape.tangents[operand as usize];
            tape.tangents[result as usize] +=
                times::<false>(tape.partials[partial as usize], tangent);
            tape.partial_adjoints[partial as usize] +=
                times::<false>(tangent, adjoints[result as usize]);
        }
        evaluator.add_curvature_gradient(&mut tape.partial_adjoints, &mut tape.scratch, seeds);
    }
}
