//! Carries directions through every instance's partial derivatives, in the widest vector code there is.

use std::ops::Range;
use std::slice::ChunksExact;

use fearless_simd::{Level, dispatch};

use super::block;
use crate::jit::{Machine, zeros};
use crate::program::{Block, Partials, Step, Task};

pub const LANES: usize = 8;

/// One number for each of eight directions.
#[derive(Clone, Copy, Default, Debug)]
#[repr(align(64))]
pub struct Lanes(pub [f64; LANES]);

/// How products are taken.
trait Product {
    fn of(a: f64, b: f64) -> f64;

    #[inline(always)]
    fn add_scaled(total: &mut Lanes, factor: f64, lanes: Lanes) {
        for lane in 0..LANES {
            total.0[lane] += Self::of(factor, lanes.0[lane]);
        }
    }

    #[inline(always)]
    fn lanes(a: Lanes, b: Lanes) -> Lanes {
        let mut product = a;
        for lane in 0..LANES {
            product.0[lane] = Self::of(a.0[lane], b.0[lane]);
        }
        product
    }
}

struct Plain;

impl Product for Plain {
    #[inline(always)]
    fn of(a: f64, b: f64) -> f64 {
        a * b
    }
}

/// For when some partial derivative is not finite, as in a branch not taken: 0 times anything is 0.
struct Guarded;

impl Product for Guarded {
    #[inline(always)]
    fn of(a: f64, b: f64) -> f64 {
        if a == 0.0 || b == 0.0 { 0.0 } else { a * b }
    }
}

/// Calls a sweep with the right product, compiled for this processor.
macro_rules! sweep {
    ($self:ident . $method:ident ( $($argument:expr),* )) => {
        match $self.finite {
            true => dispatch!(Level::new(), _simd => $self.$method::<Plain>($($argument),*)),
            false => dispatch!(Level::new(), _simd => $self.$method::<Guarded>($($argument),*)),
        }
    };
}

/// Arrays over the varying slots, made when first needed.
#[derive(Default)]
pub struct Workspace([Vec<Lanes>; 6]);

impl Workspace {
    fn arrays<const N: usize>(&mut self, slots: usize) -> [&mut [Lanes]; N] {
        let mut arrays = self.0.iter_mut();
        [(); N].map(|()| {
            let array = arrays.next().expect("no sweep needs more arrays");
            if array.len() != slots {
                *array = zeros(slots);
            }
            &mut array[..]
        })
    }
}

/// A program's partial derivatives at one point.
#[derive(Clone, Copy)]
pub struct Expansion<'a> {
    pub machine: &'a Machine,
    pub order: u8,
    pub partials: &'a [f64],
    pub values: &'a [f64],
    pub adjoints: &'a [f64],
    pub finite: bool,
    /// The steps whose results matter to second derivatives; `None` when all results are wanted.
    pub nonlinear: Option<&'a [bool]>,
    /// Where forward sweeps start, and where backward ones end: at 0, or at the first inner step.
    pub first_steps: [usize; 2],
}

/// One step's instances, each with its partial derivatives.
pub struct Batch<'a> {
    pub listed: &'a Partials,
    pub accumulates: bool,
    pub block: Option<&'a Block>,
    nonlinear: bool,
    cleared_before: &'a [Range<usize>],
    rows: ChunksExact<'a, u32>,
    partials: &'a [f64],
}

impl<'a> Batch<'a> {
    #[inline(always)]
    pub fn instances(&self) -> impl Iterator<Item = (&'a [u32], &'a [f64])> {
        let (count, partials) = (self.listed.count, self.partials);
        self.rows
            .clone()
            .enumerate()
            .map(move |(at, row)| (row, &partials[at * count..][..count]))
    }
}

#[inline(always)]
fn zero(array: &mut [Lanes], ranges: &[Range<usize>]) {
    for slots in ranges {
        array[slots.clone()].fill(Lanes::default());
    }
}

impl<'a> Expansion<'a> {
    #[inline(always)]
    fn batch(&self, at: usize, step: &'a Step, take: impl FnOnce(usize) -> &'a [f64]) -> Batch<'a> {
        let (program, listed) = (
            self.machine.program(),
            self.machine.partials(Task::Partials(self.order), step),
        );
        Batch {
            listed,
            accumulates: program.kernel(step).accumulates,
            block: step.block.as_deref(),
            nonlinear: self.nonlinear.is_none_or(|nonlinear| nonlinear[at]),
            cleared_before: program.cleared_before(step),
            rows: program.rows(step),
            partials: take(step.count as usize * listed.count),
        }
    }

    #[inline(always)]
    pub fn batches(&self) -> impl Iterator<Item = Batch<'a>> {
        let mut rest = self.partials;
        let steps = self.machine.program().steps.iter().enumerate();
        let all = steps.map(move |(at, step)| {
            self.batch(at, step, |length| {
                rest.split_off(..length).unwrap_or_default()
            })
        });
        all.skip(self.first_steps[0])
    }

    #[inline(always)]
    fn batches_backward(&self) -> impl Iterator<Item = Batch<'a>> {
        let mut rest = self.partials;
        let steps = self
            .machine
            .program()
            .steps
            .iter()
            .enumerate()
            .skip(self.first_steps[1])
            .rev();
        steps.map(move |(at, step)| {
            self.batch(at, step, |length| {
                rest.split_off(rest.len() - length..).unwrap_or_default()
            })
        })
    }

    /// Zeroes what a forward sweep does not write, and returns the inputs.
    fn clear<'p>(&self, array: &'p mut [Lanes]) -> &'p mut [Lanes] {
        let program = self.machine.program();
        array[..program.sums.end].fill(Lanes::default());
        if self.first_steps[0] > 0 {
            zero(array, &program.outer);
        }
        &mut array[..program.inputs]
    }

    /// Zeroes what a backward sweep does not zero as it goes.
    #[inline(always)]
    fn clear_backward(&self, array: &mut [Lanes]) {
        zero(array, self.machine.program().first_cleared());
        if self.first_steps[1] > 0 {
            zero(array, &self.machine.program().outer);
        }
    }

    /// How every slot changes along these directions.
    pub fn tangents<'w>(
        &self,
        workspace: &'w mut Workspace,
        direct: impl FnOnce(&mut [Lanes]),
    ) -> &'w [Lanes] {
        let [tangents] = workspace.arrays(self.adjoints.len());
        direct(self.clear(tangents));
        sweep!(self.forward(tangents));
        tangents
    }

    pub fn hessian_times<'w>(
        &self,
        workspace: &'w mut Workspace,
        direct: impl FnOnce(&mut [Lanes]),
    ) -> &'w [Lanes] {
        let [tangents, changes] = workspace.arrays(self.adjoints.len());
        direct(self.clear(tangents));
        sweep!(self.forward(tangents));
        sweep!(self.backward(tangents, changes));
        changes
    }

    /// The second derivative of every slot along these directions.
    pub fn curvatures<'w>(
        &self,
        workspace: &'w mut Workspace,
        direct: impl FnOnce(&mut [Lanes]),
    ) -> &'w [Lanes] {
        let [tangents, curvatures] = workspace.arrays(self.adjoints.len());
        direct(self.clear(tangents));
        sweep!(self.forward(tangents));
        self.clear(curvatures);
        sweep!(self.forward_mixed([tangents, tangents], curvatures));
        curvatures
    }

    /// The gradient of u'Hv in each lane.
    pub fn curvature_gradient<'w>(
        &self,
        workspace: &'w mut Workspace,
        direct: impl FnOnce(&mut [Lanes], &mut [Lanes]),
    ) -> &'w [Lanes] {
        let [u, u_changes, v, v_changes, mixed, gradient] = workspace.arrays(self.adjoints.len());
        direct(self.clear(u), self.clear(v));
        for (tangents, changes) in [(&mut *u, &mut *u_changes), (&mut *v, &mut *v_changes)] {
            sweep!(self.forward(tangents));
            sweep!(self.backward(tangents, changes));
        }
        self.clear(mixed);
        sweep!(self.forward_mixed([u, v], mixed));
        sweep!(self.backward_mixed([u, v, u_changes, v_changes, mixed], gradient));
        gradient
    }

    #[inline(always)]
    fn forward<P: Product>(&self, tangents: &mut [Lanes]) {
        for batch in self.batches() {
            if !batch.nonlinear {
                continue;
            }
            if let Some(own) = batch.block {
                block::forward(own, self.values, &[], tangents);
            }
            for (row, partials) in batch.instances() {
                let mut total = if batch.accumulates {
                    tangents[row[0] as usize]
                } else {
                    Lanes::default()
                };
                for &([a], place) in &batch.listed.first {
                    P::add_scaled(&mut total, partials[place], tangents[row[a] as usize]);
                }
                tangents[row[0] as usize] = total;
            }
        }
    }

    /// How every adjoint changes along the directions.
    #[inline(always)]
    fn backward<P: Product>(&self, tangents: &[Lanes], changes: &mut [Lanes]) {
        self.clear_backward(changes);
        for batch in self.batches_backward() {
            zero(changes, batch.cleared_before);
            if let Some(own) = batch.block {
                block::backward(
                    own,
                    [self.values, self.adjoints],
                    &[tangents],
                    batch.nonlinear,
                    &[],
                    changes,
                );
            }
            let first = if batch.nonlinear {
                &batch.listed.first[..]
            } else {
                &[]
            };
            if first.is_empty() && batch.listed.second.is_empty() {
                continue;
            }
            for (row, partials) in batch.instances() {
                let (change, adjoint) = (changes[row[0] as usize], self.adjoints[row[0] as usize]);
                for &([a], place) in first {
                    P::add_scaled(&mut changes[row[a] as usize], partials[place], change);
                }
                for &([a, b], place) in &batch.listed.second {
                    P::add_scaled(
                        &mut changes[row[a] as usize],
                        P::of(adjoint, partials[place]),
                        tangents[row[b] as usize],
                    );
                }
            }
        }
    }

    /// The second derivative of every slot along u and v.
    #[inline(always)]
    fn forward_mixed<P: Product>(&self, [u, v]: [&[Lanes]; 2], mixed: &mut [Lanes]) {
        for batch in self.batches() {
            if !batch.nonlinear {
                continue;
            }
            if let Some(own) = batch.block {
                block::forward(own, self.values, &[u, v], mixed);
            }
            for (row, partials) in batch.instances() {
                let mut total = if batch.accumulates {
                    mixed[row[0] as usize]
                } else {
                    Lanes::default()
                };
                for &([a], place) in &batch.listed.first {
                    P::add_scaled(&mut total, partials[place], mixed[row[a] as usize]);
                }
                for &([a, b], place) in &batch.listed.second {
                    P::add_scaled(
                        &mut total,
                        partials[place],
                        P::lanes(u[row[a] as usize], v[row[b] as usize]),
                    );
                }
                mixed[row[0] as usize] = total;
            }
        }
    }

    /// The second derivative of every adjoint along u and v.
    #[inline(always)]
    fn backward_mixed<P: Product>(
        &self,
        [u, v, u_changes, v_changes, mixed]: [&[Lanes]; 5],
        gradient: &mut [Lanes],
    ) {
        self.clear_backward(gradient);
        for batch in self.batches_backward() {
            zero(gradient, batch.cleared_before);
            if let Some(own) = batch.block {
                block::backward(
                    own,
                    [self.values, self.adjoints],
                    &[u, v, mixed],
                    batch.nonlinear,
                    &[u_changes, v_changes],
                    gradient,
                );
            }
            let first = if batch.nonlinear {
                &batch.listed.first[..]
            } else {
                &[]
            };
            for (row, partials) in batch.instances() {
                let (output, slot) = (row[0] as usize, |column: usize| row[column] as usize);
                let (change, adjoint) = (gradient[output], self.adjoints[output]);
                for &([a], place) in first {
                    P::add_scaled(&mut gradient[slot(a)], partials[place], change);
                }
                for &([a, b], place) in &batch.listed.second {
                    let mut sum = P::lanes(u_changes[output], v[slot(b)]);
                    P::add_scaled(&mut sum, 1.0, P::lanes(v_changes[output], u[slot(b)]));
                    P::add_scaled(&mut sum, adjoint, mixed[slot(b)]);
                    P::add_scaled(&mut gradient[slot(a)], partials[place], sum);
                }
                for &([a, b, c], place) in &batch.listed.third {
                    P::add_scaled(
                        &mut gradient[slot(a)],
                        P::of(adjoint, partials[place]),
                        P::lanes(u[slot(b)], v[slot(c)]),
                    );
                }
            }
        }
    }
}
