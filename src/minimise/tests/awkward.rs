//! The troubles of real models, each in a problem whose answer has a closed form.

use super::jet::{squares, sum};
use super::*;

const TRANSFORMED: Coordinate = Coordinate {
    transformed: true,
    ..Coordinate::FREE
};

#[test]
fn regression_on_raw_years() {
    // The wobble is orthogonal to a line, so it leaves the coefficients as they are.
    let wobble = [1.0, -1.0, -1.0, 1.0].repeat(8);
    let regression = |b: &[Jet]| {
        sum(wobble.iter().zip(1980..).map(|(wobble, year)| {
            let year = f64::from(year);
            let residual = 4e5 - 180.0 * year + 30.0 * wobble - b[0] - b[1] * year;
            b[2] + 0.5 * (residual / b[2].exp()).square()
        }))
    };
    let found = bounded(
        regression,
        &[Coordinate::FREE, Coordinate::FREE, TRANSFORMED],
        &[0.0; 3],
    );
    assert_at(&found, &[4e5, -180.0, 30f64.ln()], 1e-10);
}

#[test]
fn a_tiny_rate_beside_a_large_run() {
    let ricker = |b: &[Jet]| {
        let each = (1..=8).map(|i| 4e4 * f64::from(i));
        squares(each.map(|s| b[0].ln() - b[1] * s - (4e5f64.ln() - 1e-5 * s))) + 1.0
    };
    for start in [[1.0, 0.0], [1e7, 1.0], [3e5, 1e-4]] {
        assert_at(&free(ricker, &start), &[4e5, 1e-5], 1e-10);
    }
}

#[test]
fn starts_where_the_gradient_is_zero_or_infinite() {
    let saddle = free(
        |x| (x[0] * x[1] - 1.0).square() + (x[0] - x[1]).square(),
        &[0.0, 0.0],
    );
    assert_value(&saddle, 0.0, 1e-20);
    let summit = |x: &[Jet]| (x[0] * x[0] - 4.0).square();
    assert_at(
        &bounded(summit, &[within(-INF, 0.0)], &[0.0]),
        &[-2.0],
        1e-12,
    );
    let root = |x: &[Jet]| (x[0].pow(0.5) - 3.0).square();
    assert_at(&bounded(root, &[within(0.0, INF)], &[0.0]), &[9.0], 1e-12);
    assert_at(&free(root, &[0.0]), &[9.0], 1e-12);
    assert_eq!(free(root, &[-1.0]).outcome, Outcome::BadStart);
}

#[test]
fn rests_on_a_bound_where_the_gradient_is_infinite() {
    let f = |x: &[Jet]| x[0].pow(0.5) + (x[1] - 2.0).square();
    let found = bounded(f, &[within(0.0, 1.0)], &[0.5, 0.0]);
    assert_at(&found, &[0.0, 2.0], 1e-12);
    assert_eq!(found.statuses, [BoundStatus::Lower, BoundStatus::Interior]);
}

#[test]
fn backs_off_from_where_there_is_no_value() {
    let f = |x: &[Jet]| 1e4 * x[0] - x[0].ln() + x[1] - (x[1] - x[0]).ln();
    assert_at(
        &free(f, &[5.0, 900.0]),
        &[1.0 / 10001.0, 1.0 + 1.0 / 10001.0],
        1e-10,
    );
}

#[test]
fn an_optimum_at_an_open_bound_is_flagged() {
    let f = |x: &[Jet]| (x[0].exp() + 1.0).square() + (x[1] - x[0].exp() - 2.0).square();
    let found = bounded(f, &[TRANSFORMED], &[1.0, 0.0]);
    assert_value(&found, 1.0, 1e-9);
    assert_eq!(
        found.statuses,
        [BoundStatus::Falling, BoundStatus::Interior]
    );
}

#[test]
fn a_plateau_is_not_an_optimum() {
    let f = |x: &[Jet]| (1.0 / (1.0 + (-x[0]).exp()) - 0.3).square() + (x[1] - 1.0).square() + 5.0;
    for start in [-60.0, 45.0, 800.0] {
        let found = bounded(f, &[TRANSFORMED], &[start, 0.0]);
        assert_at(&found, &[(0.3f64 / 0.7).ln(), 1.0], 1e-9);
    }
}

#[test]
fn unused_and_confounded_coordinates_do_no_harm() {
    let found = free(|x| (x[0] * x[1] - 6.0).square() + 1.0, &[1.0, 1.0, 7.0]);
    assert_value(&found, 1.0, 1e-14);
    assert_eq!((found.x[2], found.statuses[2]), (7.0, BoundStatus::Flat));
}

#[test]
fn no_minimum_is_not_called_one() {
    assert!(
        !free(|x| x[0] + x[1].square(), &[0.0, 1.0])
            .outcome
            .is_minimum()
    );
    assert!(!free(|x| x[0].ln(), &[1.0]).outcome.is_minimum());
    let jump = |x: &[Jet]| if x[0].value() < 1.0 { 9.0 + x[0] } else { x[0] };
    let found = bounded(jump, &[within(0.0, 5.0)], &[3.0]);
    assert_eq!(found.outcome, Outcome::Stalled);
}

#[test]
fn minima_on_creases() {
    let median = free(
        |x| sum([1.0, 2.0, 7.0, 9.0, 30.0].map(|y| (x[0] - y).abs())),
        &[0.0],
    );
    let ridge = free(
        |x| 8.0 * (x[1] - x[0] * x[0]).abs() + (1.0 - x[0]).square() + 1.0,
        &[-1.2, 1.0],
    );
    let lasso = free(
        |x| sum((0..8).map(|i| 0.5 * (x[i] - i as f64).square() + 3.5 * x[i].abs())),
        &[1.0; 8],
    );
    // Charalambous and Bandler's second problem.
    let minimax = free(
        |x| {
            (x[0].square() + x[1].square().square())
                .max(squares([2.0 - x[0], 2.0 - x[1]]))
                .max(2.0 * (x[1] - x[0]).exp())
        },
        &[1.0, -0.1],
    );
    for (found, value) in [
        (median, 36.0),
        (ridge, 1.0),
        (lasso, 59.5),
        (minimax, 1.9522245),
    ] {
        assert!(found.outcome.is_minimum(), "{found:?}");
        assert_near(&[found.value], &[value], 1e-6);
    }
}

#[test]
fn fixed_coordinates_stay() {
    let f = |x: &[Jet]| squares([x[0] - x[1], x[1] - 5.0]);
    let found = bounded(f, &[Coordinate::FIXED], &[1.0, 0.0]);
    assert_at(&found, &[1.0, 3.0], 1e-12);
    assert_eq!(
        found.hessian.as_deref(),
        Some(&DMatrix::from_element(1, 1, 4.0))
    );
    assert_value(&bounded(f, &[Coordinate::FIXED; 2], &[1.0; 2]), 16.0, 0.0);
}

#[test]
fn a_constraint_beyond_which_there_is_no_value() {
    let outputs = |x: &[Jet]| {
        let room = 2.0 - x[0] - x[1];
        vec![squares([x[0] - 3.0, x[1] - 2.0]) + room.pow(2.5), room]
    };
    for start in [[0.0, -1.0], [4.0, 4.0]] {
        let found = constrained(outputs, &[Relation::AtLeastZero], &[], &start);
        assert_at(&found, &[1.5, 0.5], 1e-7);
        assert_near(&found.multipliers, &[3.0], 1e-4);
    }
}

#[test]
fn contradictory_constraints_are_infeasible() {
    let outputs = |x: &[Jet]| vec![x[0].square(), x[0] - 2.0, 1.0 - x[0]];
    let found = constrained(outputs, &[Relation::AtLeastZero; 2], &[], &[0.0]);
    assert_eq!(found.outcome, Outcome::Infeasible);
}

#[test]
fn a_warm_refit_needs_no_hessian() {
    // Poisson counts whose log means are the running sums of the coordinates.
    let poisson = |lift: f64| Formula {
        outputs: move |x: &[Jet]| {
            let terms = (1..=x.len()).map(|i| {
                let log_mean = sum(x[..i].to_vec());
                log_mean.exp() - (20.0 + i as f64 + lift * (i % 3) as f64) * log_mean
            });
            vec![sum(terms)]
        },
        relations: Vec::new(),
        effort: Effort::differences,
    };
    let coordinates = [Coordinate::FREE; 12];
    let first = minimise(
        &mut poisson(0.0),
        &coordinates,
        &[0.0; 12],
        Precision::Full,
        None,
    );
    let warm = Some(&first.warm);
    let second = minimise(
        &mut poisson(2.0),
        &coordinates,
        &first.x,
        Precision::Refit,
        warm,
    );
    assert_at(&second, &[23f64.ln(), (26.0f64 / 23.0).ln()], 1e-4);
    assert_eq!(second.counts.hessians, 0);
    assert!(second.counts.gradients <= 10, "{:?}", second.counts);
}

#[test]
fn a_funnel_with_no_floor_is_given_up_promptly() {
    // The first ten coordinates can match their data exactly, and the last is the log of their spread.
    let funnel = |x: &[Jet]| {
        let misses = (0..10).map(|i| (x[i].exp() + 0.3).ln() - (1.1 + 0.37 * i as f64));
        let misses = misses
            .zip(0..)
            .map(|(miss, i)| (miss + 0.1 * x[(i + 1) % 10]).square());
        10.0 * x[10]
            + 0.5 * sum(misses) * (-2.0 * x[10]).exp()
            + 0.01 * sum((0..10).map(|i| x[i].square()))
    };
    let found = free(funnel, &[0.0; 11]);
    assert!(!found.outcome.is_minimum());
    assert!(found.counts.gradients < 1500, "{:?}", found.counts);
}
