//! Goes the way that ADMB's optimiser goes, so that a model with several optima reaches the same one.
//!
//! Each phase is searched by Fletcher's (1970) switching quasi-Newton method, on ADMB's sine scale for
//! bounded parameters and with its two hidden penalties. This only chooses where Redd's own search
//! starts: the estimates, the objective and the verdict all come from that.

use std::f64::consts::FRAC_PI_2;

use nalgebra::{DMatrix, DVector};

use super::{Engine, Fit, Optimum, Start, Worker};
use crate::diagnostic::Diagnostics;
use crate::lower::Options;
use crate::model::{Shape, Transform};
use crate::spec::Spec;

/// Beyond this the dense matrix costs more than the whole of an ordinary fit.
const MOST_PARAMETERS: usize = 1500;
const MOST_EVALUATIONS: f64 = 10_000.0;
/// Evaluations times operations: about a twentieth of a second.
const CHEAP_WORK: usize = 20_000_000;
const MOST_TRIALS_IN_A_LINE: usize = 30;

/// From RUNTIME_SECTION, an entry for each phase. The last serves for any later ones.
#[derive(Clone, Copy)]
pub struct PhaseLimits<'a> {
    pub evaluations: &'a [f64],
    pub gradients: &'a [f64],
}

/// As [`super::fit`] from the spec's start values, by way of ADMB's search.
pub fn fit_as_admb(
    spec: &Spec,
    options: &Options,
    limits: PhaseLimits,
) -> Result<Fit, Diagnostics> {
    let engine = Engine::new(spec, options)?;
    let model = &engine.model;
    let fixed_effects = model.coordinates.iter().filter(|each| !each.random);
    if fixed_effects.count() > MOST_PARAMETERS {
        return Ok(engine.optimise(&Start::default())?.into_fit());
    }
    let (mut x, mut worker) = (model.start(), engine.worker());
    let mut evaluations = 0;
    for (at, phase) in engine.early_phases()?.iter().chain([&engine]).enumerate() {
        let entry =
            |entries: &[f64], default| *entries.get(at).or(entries.last()).unwrap_or(&default);
        let most = entry(limits.evaluations, 1000.0).min(MOST_EVALUATIONS) as usize;
        // Newton steps finish the last phase sooner.
        let floor = if std::ptr::eq(phase, &engine) {
            1e-2
        } else {
            1e-6
        };
        let mut own = (!phase.has_objective_of(&engine)).then(|| phase.worker());
        let mut scale = SineScale::new(phase, own.as_mut().unwrap_or(&mut worker), x);
        let start = scale.start();
        let (found, used) = search(
            &mut |z| scale.gradient(z),
            start,
            most,
            entry(limits.gradients, 1e-4).max(floor),
        );
        evaluations += used;
        x = scale.finish(&found);
    }
    let mut minimum = worker.optimise(&[], x);
    minimum.counts.gradients += evaluations;
    let routed = Optimum {
        engine: engine.clone(),
        minimum,
    };
    // A last digit can decide the way, so Redd's own search has its say too where that costs little.
    let is_cheap = evaluations.saturating_mul(model.graph.len()) < CHEAP_WORK;
    if is_cheap || !routed.outcome.is_minimum() {
        match engine.optimise(&Start::default()) {
            direct if !routed.value.is_finite() => return Ok(direct?.into_fit()),
            Ok(direct) if direct.outcome.is_minimum() && direct.value < routed.value - 1e-6 => {
                return Ok(direct.into_fit());
            }
            _ => {}
        }
    }
    Ok(routed.into_fit())
}

/// Cells that are searched together: one, or a vector of deviations.
struct Block {
    /// Its first place among the model's coordinates.
    coordinate: usize,
    transform: Option<Transform>,
    bounds: Vec<(f64, f64)>,
}

/// A phase's objective on ADMB's scale.
struct SineScale<'a> {
    worker: &'a mut Worker,
    blocks: Vec<Block>,
    x: Vec<f64>,
}

impl<'a> SineScale<'a> {
    fn new(phase: &Engine, worker: &'a mut Worker, x: Vec<f64>) -> Self {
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

    fn start(&self) -> DVector<f64> {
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
                    .map(
                        |(value, (lower, upper))| match (upper - lower).is_finite() {
                            true => {
                                (2.0 * ((value - lower) / (upper - lower))
                                    .clamp(1e-12, 1.0 - 1e-12)
                                    - 1.0)
                                    .asin()
                                    / FRAC_PI_2
                            }
                            false => value,
                        },
                    ),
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

    fn gradient(&mut self, z: &DVector<f64>) -> (f64, DVector<f64>) {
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

    fn finish(mut self, z: &DVector<f64>) -> Vec<f64> {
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

type Function<'a> = dyn FnMut(&DVector<f64>) -> (f64, DVector<f64>) + 'a;

/// Where the search ends, and the evaluations that it took.
fn search(
    function: &mut Function,
    mut z: DVector<f64>,
    most: usize,
    small_gradient: f64,
) -> (DVector<f64>, usize) {
    let (mut value, mut gradient) = function(&z);
    let mut inverse = DMatrix::<f64>::identity(z.len(), z.len());
    let mut direction = -&gradient;
    let (mut last_fall, mut used, mut stalls) = (0.01_f64, 0, 0);
    while gradient.iter().any(|slope| slope.abs() > small_gradient) && stalls < 10 {
        let slope = direction.dot(&gradient);
        let first_step = (-2.0 * last_fall / slope).min(1.0);
        let trials = MOST_TRIALS_IN_A_LINE.min(most - used);
        let line = line_search(
            &mut |step| {
                used += 1;
                let (value, gradient) = function(&(&z + step * &direction));
                (value, direction.dot(&gradient), gradient)
            },
            (value, slope),
            first_step,
            trials,
        );
        let Some((step, lower, next_gradient)) = line.filter(|_| slope < 0.0) else {
            break;
        };
        let (moved, change) = (step * &direction, &next_gradient - &gradient);
        let pulled = &inverse * &next_gradient;
        let image = &pulled + &direction;
        let (curvature, spread) = (moved.dot(&change), image.dot(&change));
        // The DFP update where the function curved more than expected, and otherwise BFGS.
        let (along_move, along_image) = match curvature > -step * step * slope {
            true => (&moved / curvature, &image / -spread),
            false => (
                ((1.0 + spread / curvature) * &moved - &image) / curvature,
                &moved / -curvature,
            ),
        };
        inverse.ger(1.0, &along_move, &moved, 1.0);
        inverse.ger(1.0, &along_image, &image, 1.0);
        direction = -(pulled
            + moved.dot(&next_gradient) * along_move
            + image.dot(&next_gradient) * along_image);
        z += moved;
        last_fall = value - lower;
        stalls = if last_fall < 1e-11 { stalls + 1 } else { 0 };
        (value, gradient) = (lower, next_gradient);
    }
    (z, used)
}

/// A step at which the slope has eased by a tenth, with its value and gradient.
/// It goes further by the secant of the slopes, and comes back by a cubic.
fn line_search<T>(
    at: &mut dyn FnMut(f64) -> (f64, f64, T),
    (mut value, first_slope): (f64, f64),
    mut stride: f64,
    trials: usize,
) -> Option<(f64, f64, T)> {
    let (mut base, mut slope) = (0.0, first_slope);
    for trial in 0..trials {
        let (there, slope_there, gradient) = at(base + stride);
        let eased = (slope_there / first_slope).abs() <= if trial < 4 { 0.9 } else { 0.95 };
        if !(there + slope_there).is_finite() {
            stride *= 0.1;
        } else if there <= value && eased {
            return Some((base + stride, there, gradient));
        } else if there > value || slope_there > 0.0 {
            let bend = 3.0 * (value - there) / stride + slope + slope_there;
            let root = (bend * bend - slope * slope_there).max(0.0).sqrt();
            stride *=
                (1.0 - (slope_there + root - bend) / (2.0 * root + slope_there - slope)).min(10.0);
        } else {
            base += stride;
            stride *= if slope < slope_there {
                (slope_there / (slope - slope_there)).min(10.0)
            } else {
                10.0
            };
            (value, slope) = (there, slope_there);
        }
    }
    None
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_search_finds_the_floor_of_rosenbrocks_valley() {
        let mut valley = |z: &DVector<f64>| {
            let (across, along) = (z[1] - z[0] * z[0], 1.0 - z[0]);
            let gradient = vec![-400.0 * across * z[0] - 2.0 * along, 200.0 * across];
            (100.0 * across * across + along * along, gradient.into())
        };
        let (found, used) = search(&mut valley, vec![-1.2, 1.0].into(), 1000, 1e-6);
        assert!(
            found.iter().all(|z| (z - 1.0).abs() < 1e-4) && used < 150,
            "{found} after {used}"
        );
    }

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
