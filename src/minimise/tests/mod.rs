mod awkward;
mod classic;
mod jet;

use super::*;
use jet::{Formula, Jet};

const INF: f64 = f64::INFINITY;

fn within(lower: f64, upper: f64) -> Coordinate {
    Coordinate {
        lower,
        upper,
        ..Coordinate::FREE
    }
}

/// `outputs` gives the objective and then the constraints. Coordinates not listed are free.
fn constrained(
    outputs: impl Fn(&[Jet]) -> Vec<Jet>,
    relations: &[Relation],
    coordinates: &[Coordinate],
    start: &[f64],
) -> Minimum {
    let mut formula = Formula {
        outputs,
        relations: relations.to_vec(),
        effort: Effort::exact,
    };
    let mut coordinates = coordinates.to_vec();
    coordinates.resize(start.len(), Coordinate::FREE);
    minimise(&mut formula, &coordinates, start, Precision::Full, None)
}

fn bounded(f: impl Fn(&[Jet]) -> Jet, coordinates: &[Coordinate], start: &[f64]) -> Minimum {
    constrained(|x| vec![f(x)], &[], coordinates, start)
}

fn free(f: impl Fn(&[Jet]) -> Jet, start: &[f64]) -> Minimum {
    bounded(f, &[], start)
}

#[track_caller]
fn assert_near(found: &[f64], expected: &[f64], tolerance: f64) {
    let near =
        |(a, b): (&f64, &f64)| (a - b).abs() <= tolerance * if *b == 0.0 { 1.0 } else { b.abs() };
    assert!(
        found.iter().zip(expected).all(near),
        "{found:?} is not {expected:?}"
    );
}

#[track_caller]
fn assert_at(found: &Minimum, expected: &[f64], tolerance: f64) {
    assert_eq!(
        found.outcome,
        Outcome::Converged,
        "{:?} {:?}",
        found.x,
        found.counts
    );
    assert_near(&found.x, expected, tolerance);
}

#[track_caller]
fn assert_value(found: &Minimum, expected: f64, tolerance: f64) {
    assert_eq!(
        found.outcome,
        Outcome::Converged,
        "{:?} {:?}",
        found.x,
        found.counts
    );
    assert_near(&[found.value], &[expected], tolerance);
}
