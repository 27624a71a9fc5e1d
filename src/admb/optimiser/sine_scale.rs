//! An objective as ADMB's optimiser sees it: bounded parameters on a sine scale, and two hidden penalties.

use std::f64::consts::FRAC_PI_2;

use nalgebra::DVector;

use crate::estimate::{Engine, Worker};
use crate::model::{Shape, Transform};

/// Cells that are searched together: one, or a vector of deviations.
struct Block {
    /// Its first place among the model's coordinates.
    coordinate: usize,
    transform: Option<Transform>,
    bounds: Vec<(f64, f64)>,
}

/// A phase's objective on ADMB's scale.
pub(super) struct SineScale<'a> {
    worker: &'a mut Worker,
    blocks: Vec<Block>,
    x: Vec<f64>,
}

impl<'a> SineScale<'a> {
    pub(super) fn new(phase: &Engine, worker: &'a mut Worker, x: Vec<f64>) -> Self {
        let mut blocks = Vec::new();
        for unknown in phase
            .model
            .unknowns
            .iter()
            .filter(|each| each.shape != Shape::Simplex)
        {
            let bounds: Vec<_> = unknown
                .cells
                .iter()
                .map(|cell| (cell.lower.value, cell.upper.value))
                .collect();
            let groups = unknown.groups.iter().filter(|(cells, _)| cells.len() > 1);
            blocks.extend(groups.map(|(cells, first)| Block {
                coordinate: *first,
                transform: None,
                bounds: bounds[cells.clone()].to_vec(),
            }));
            blocks.extend(
                unknown
                    .cells
                    .iter()
                    .zip(&bounds)
                    .filter_map(|(cell, bounds)| {
                        let (coordinate, transform) = cell.coordinate?;
                        let is_admbs =
                            matches!(transform, Transform::Identity | Transform::Between(..));
                        is_admbs.then(|| Block {
                            coordinate,
                            transform: Some(transform),
                            bounds: vec![*bounds],
                        })
                    }),
            );
        }
        blocks.retain(|block| !phase.coordinates[block.coordinate].is_fixed());
        worker.surface.restart(&x);
        Self { worker, blocks, x }
    }

    pub(super) fn start(&self) -> DVector<f64> {
        let mut z = Vec::new();
        for block in &self.blocks {
            let own = &self.x[block.coordinate..];
            let values = match block.transform {
                None => deviations(&own[..block.bounds.len() - 1]),
                Some(Transform::Between(lower, upper)) => {
                    vec![lower + (upper - lower) / (1.0 + (-own[0]).exp())]
                }
                Some(_) => vec![own[0]],
            };
            z.extend(
                values
                    .into_iter()
                    .zip(&block.bounds)
                    .map(|(value, bounds)| Cell::place(value, *bounds)),
            );
        }
        z.into()
    }

    /// Moves the model's coordinates to `z`, and gives the cells there.
    fn go_to(&mut self, z: &DVector<f64>) -> Vec<Vec<Cell>> {
        let mut z = z.iter();
        let mut each = Vec::with_capacity(self.blocks.len());
        for block in &self.blocks {
            let cells: Vec<_> = block
                .bounds
                .iter()
                .zip(&mut z)
                .map(|(bounds, z)| Cell::at(*z, *bounds))
                .collect();
            let own = &mut self.x[block.coordinate..];
            match block.transform {
                Some(transform) => own[0] = transform.coordinate(cells[0].value),
                None => {
                    let values: Vec<_> = cells.iter().map(|cell| cell.value).collect();
                    own[..cells.len() - 1].copy_from_slice(&Shape::SumToZero.coordinates(&values));
                }
            }
            each.push(cells);
        }
        each
    }

    pub(super) fn gradient(&mut self, z: &DVector<f64>) -> (f64, DVector<f64>) {
        let each = self.go_to(z);
        let mut inner = vec![0.0; self.x.len()];
        let mut value = self.worker.surface.gradient(&self.x, &mut inner);
        let mut gradient = Vec::with_capacity(z.len());
        for (block, cells) in self.blocks.iter().zip(each) {
            let (own, size) = (&inner[block.coordinate..], cells.len() as f64);
            value += cells.iter().map(|cell| cell.penalty).sum::<f64>();
            let through = |cell: &Cell, slope: f64| slope * cell.slope + cell.penalty_slope;
            match block.transform {
                Some(Transform::Between(lower, upper)) => {
                    let spread = (upper - lower) / (1.0 + self.x[block.coordinate].cosh()) / 2.0;
                    gradient.push(through(&cells[0], own[0] / spread));
                }
                Some(_) => gradient.push(through(&cells[0], own[0])),
                None => {
                    let mean = cells.iter().map(|cell| cell.value).sum::<f64>() / size;
                    value += 1e4 * mean * mean;
                    let slopes = deviations(&own[..cells.len() - 1]);
                    gradient.extend(
                        cells
                            .iter()
                            .zip(slopes)
                            .map(|(cell, slope)| through(cell, slope + 2e4 * mean / size)),
                    );
                }
            }
        }
        (value, gradient.into())
    }

    pub(super) fn finish(mut self, z: &DVector<f64>) -> Vec<f64> {
        self.gradient(z);
        self.worker.surface.complete(&mut self.x);
        self.x
    }
}

/// A parameter and the penalty near its bounds, each with its slope on the sine scale.
struct Cell {
    value: f64,
    slope: f64,
    penalty: f64,
    penalty_slope: f64,
}

impl Cell {
    /// Where a value lies on the sine scale: just inside, if it is on a bound.
    fn place(value: f64, (lower, upper): (f64, f64)) -> f64 {
        if !(upper - lower).is_finite() {
            return value;
        }
        let share = ((value - lower) / (upper - lower)).clamp(1e-12, 1.0 - 1e-12);
        (2.0 * share - 1.0).asin() / FRAC_PI_2
    }

    fn at(z: f64, (lower, upper): (f64, f64)) -> Self {
        let width = upper - lower;
        if !width.is_finite() {
            return Self {
                value: z,
                slope: 1.0,
                penalty: 0.0,
                penalty_slope: 0.0,
            };
        }
        let (sine, cosine) = (FRAC_PI_2 * z).sin_cos();
        let (weight, room) = (1e-6 / width, cosine * cosine + 1e-40);
        Self {
            value: lower + width * (1.0 + sine) / 2.0,
            slope: width * FRAC_PI_2 * cosine / 2.0,
            penalty: -weight * room.ln(),
            penalty_slope: weight * 2.0 * FRAC_PI_2 * sine * cosine / room,
        }
    }
}

/// The cells of a sum-to-zero group. The map is orthonormal, so it carries gradients too.
fn deviations(coordinates: &[f64]) -> Vec<f64> {
    let (size, total) = (
        (coordinates.len() + 1) as f64,
        coordinates.iter().sum::<f64>(),
    );
    let centred = coordinates
        .iter()
        .map(|each| each - total / (size + size.sqrt()));
    centred.chain([-total / size.sqrt()]).collect()
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::lower::Options;
    use crate::spec::Spec;

    #[test]
    fn the_gradient_on_the_sine_scale_matches_differences() {
        let text = "dim d = 1..3  param a in (0, 4) = 1  param b = 2  param u[i in d] in (-3, 3) = i / 2 sum_to_zero
            penalty p = sum(i in d: exp(a * u[i]) * i) + (a - b)^2";
        let source = crate::diagnostic::Source::new("model.redd", text);
        let spec = Spec::from_source(source, "model.redd".as_ref(), Default::default()).unwrap();
        let engine = Engine::new(&spec, &Options::default()).unwrap();
        let mut worker = engine.worker();
        let mut scale = SineScale::new(&engine, &mut worker, engine.model.start());
        let z = scale.start().add_scalar(0.01);
        let gradient = scale.gradient(&z).1;
        assert_eq!(z.len(), 5);
        for at in 0..z.len() {
            let [above, below] = [1e-6, -1e-6].map(|step| {
                let mut moved = z.clone();
                moved[at] += step;
                scale.gradient(&moved).0
            });
            assert!(((above - below) / 2e-6 / gradient[at] - 1.0).abs() < 1e-6);
        }
    }
}
