//! Compares a rewritten spec with the translation that it came from.

use rustc_hash::FxHashMap;

use crate::diagnostic::Diagnostics;
use crate::estimate::{Start, evaluate};
use crate::graph::Node;
use crate::lower::Options;
use crate::model::{Model, Quantity};
use crate::spec::Spec;

/// How far each test point lies from the start, as a share of each coordinate's size.
pub const SPREADS: [f64; 5] = [0.0, 0.001, 0.01, 0.05, 0.25];
/// Sums may be taken in another order, and nothing else may differ.
pub const TOLERANCE: f64 = 1e-9;

/// The translation in one phase, with the value of every node at each test point.
pub struct Reference {
    options: Options,
    model: Model,
    points: Vec<(Vec<f64>, Vec<f64>)>,
}

#[derive(Default)]
pub struct Comparison {
    /// The largest relative difference in the objective.
    pub objective: f64,
    /// The arrays that differ.
    pub wrong: Vec<String>,
}

impl Comparison {
    pub fn is_same(&self) -> bool {
        self.wrong.is_empty() && self.objective <= TOLERANCE
    }
}

/// The largest difference as a share of the largest size, which is taken to be at least `least`.
fn difference(pairs: impl IntoIterator<Item = (f64, f64)>, least: f64) -> f64 {
    let (mut gap, mut size) = (0.0_f64, least);
    for (a, b) in pairs {
        match (a.is_finite(), b.is_finite()) {
            (true, true) => (gap, size) = (gap.max((a - b).abs()), size.max(a.abs())),
            (false, false) => {}
            _ => return f64::INFINITY,
        }
    }
    gap / size
}

impl Reference {
    /// The last phase first, and then the others if they differ from it.
    pub fn all(spec: &Spec) -> Result<Vec<Self>, Diagnostics> {
        let last = Self::new(spec, None)?;
        let phases = last.model.coordinates.iter().map(|each| each.phase);
        let earlier = 1..phases.filter(|_| last.model.reads_phase).max().unwrap_or(1);
        [Ok(last)]
            .into_iter()
            .chain(earlier.map(|phase| Self::new(spec, Some(phase))))
            .collect()
    }

    fn new(spec: &Spec, phase: Option<u32>) -> Result<Self, Diagnostics> {
        let options = Options {
            phase,
            ..Options::default()
        };
        let model = spec.lower(&options)?;
        let mut count = 0.0_f64;
        let points = SPREADS.map(|spread| {
            let moved = model.coordinates.iter().map(|each| {
                count += 1.0;
                let size = (each.start.abs().max(0.1)).min(each.upper - each.lower);
                let step = spread * size * (count * count).sin();
                let inside = |x: &f64| each.lower < *x && *x < each.upper;
                [each.start + step, each.start - step]
                    .into_iter()
                    .find(inside)
                    .unwrap_or(each.start)
            });
            let point: Vec<_> = moved.collect();
            let values = model.values_at(&point, &[]);
            (point, values)
        });
        Ok(Self {
            options,
            model,
            points: points.into(),
        })
    }

    /// Whether there is anything to compare.
    pub fn is_informative(&self) -> bool {
        let finite =
            |(_, values): &&(_, Vec<f64>)| values[self.model.objective.index()].is_finite();
        self.points[1..].iter().any(|point| finite(&point))
    }

    pub fn compare(&self, spec: &Spec, kept: &[String]) -> Result<Comparison, Diagnostics> {
        let model = spec.lower(&self.options)?;
        fn arrays(model: &Model) -> impl Iterator<Item = &Quantity> {
            model.equations.iter().chain(&model.reports)
        }
        let others: FxHashMap<_, _> = arrays(&model)
            .filter(|each| kept.contains(&each.name))
            .map(|each| (&each.name, each))
            .collect();
        let mut comparison = Comparison::default();
        for (point, expected) in &self.points {
            let found = model.values_at(point, &[]);
            let pair = |(a, b): (&Node, &Node)| (expected[a.index()], found[b.index()]);
            let gap = difference([pair((&self.model.objective, &model.objective))], 1.0);
            comparison.objective = comparison.objective.max(gap);
            for array in arrays(&self.model) {
                let Some(other) = others.get(&array.name) else {
                    continue;
                };
                let gap = difference(array.nodes.iter().zip(&other.nodes).map(pair), 1e-4);
                let same = array.nodes.len() == other.nodes.len() && gap <= TOLERANCE;
                if !same && !comparison.wrong.contains(&array.name) {
                    comparison.wrong.push(array.name.clone());
                }
            }
        }
        Ok(comparison)
    }

    /// The relative difference between two specs' gradients, near the start.
    pub fn compare_gradients(&self, first: &Spec, second: &Spec) -> Result<f64, Diagnostics> {
        let at = Start::at(&self.model, &self.points[1].0);
        let [first, second] = [first, second].map(|spec| evaluate(spec, &self.options, &at));
        let (first, second) = (first?.estimates, second?.estimates);
        let pairs = first
            .iter()
            .zip(&second)
            .filter_map(|(a, b)| a.gradient.zip(b.gradient));
        Ok(difference(pairs, 1.0))
    }

    /// A point near the start, by name and subscripts, with the objective there.
    pub fn sample(&self) -> (FxHashMap<crate::admb::Cell, f64>, f64) {
        let (values, mut cells) = (&self.points[1].1, FxHashMap::default());
        for array in self.model.unknowns.iter().map(|unknown| &unknown.quantity) {
            for (at, node) in array.nodes.iter().enumerate() {
                let cell = (array.name.clone(), array.cells.index(at));
                cells.insert(cell, values[node.index()]);
            }
        }
        let terms = self.model.terms.iter();
        let terms = terms.filter(|term| term.name == "objective");
        (cells, terms.map(|term| values[term.value.index()]).sum())
    }
}
