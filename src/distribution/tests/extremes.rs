//! Truncation at extreme limits and shapes.

use rand::SeedableRng;
use rand::rngs::StdRng;

use super::*;
use crate::distribution::Distribution;

fn extremes(kind: &str) -> Vec<Case> {
    cases_in(
        include_str!("../../../tests/reference/truncation.csv"),
        kind,
    )
}

fn truncated<T>(case: &Case, visit: impl FnOnce(Distribution) -> T) -> T {
    visit(Distribution {
        family: case.family,
        arguments: &case.canonical(),
        limits: Some((case.at[0], case.at[1])),
        censoring: None,
    })
}

/// Lists every case whose `found` value is further than `allowed` from R's.
fn compare(kind: &str, found: impl Fn(&Case) -> f64, allowed: impl Fn(f64) -> f64) {
    let fault = |case: Case| {
        let found = found(&case);
        let agree = (found - case.expected).abs() <= allowed(case.expected.abs());
        (!agree).then(|| format!("{found} for {case:?}"))
    };
    let faults: Vec<_> = extremes(kind).into_iter().filter_map(fault).collect();
    assert!(faults.is_empty(), "{faults:#?}");
}

#[test]
fn masses_equal_r() {
    for stage in [Stage::Constant, Stage::Data, Stage::Parameter] {
        compare(
            "mass",
            |case| value(&case.mass(stage)),
            |x| 1e-9 * x.max(1.0),
        );
    }
    for &(name, family) in Family::ALL {
        let covered = extremes("mass").iter().any(|case| case.family == family);
        assert_eq!(covered, family.can_truncate(), "{name}");
    }
}

#[test]
fn fitted_values_and_variances_equal_r() {
    let fitted = |case: &Case| truncated(case, |each| each.residuals(&[1.0])[0].fitted);
    compare("fitted", fitted, |x| 1e-9 * x);
    let variance = |case: &Case| truncated(case, |each| each.moments().1);
    compare("variance", variance, |x| 1e-8 * x);
}

/// By the identity that weighting a binomial's counts by themselves takes 1 from them and its size.
#[test]
fn the_moments_of_a_size_that_is_not_whole_agree_with_its_density() {
    let (size, p, q) = (3.5, 0.8, 0.2_f64);
    let case = case(Family::Binomial, &[&[size], &[p]], &[1.0, f64::INFINITY]);
    let (mean, variance) = truncated(&case, |each| each.moments());
    assert!(close(mean, size * p / (1.0 - q.powf(size)), 1e-13));
    assert!(close(
        variance,
        mean * (1.0 + (size - 1.0) * p - mean),
        1e-13
    ));
}

#[test]
fn draws_are_within_the_limits_and_have_ordinary_residuals() {
    let mut random = StdRng::seed_from_u64(1);
    let mut squares = Vec::new();
    for case in extremes("mass") {
        truncated(&case, |distribution| {
            let x = distribution.simulate(&[0.0], &mut random).unwrap();
            assert!(x[0] >= case.at[0] && x[0] <= case.at[1], "{x:?} {case:?}");
            let residual = distribution.residuals(&x)[0];
            assert!(residual.residual.is_finite(), "{x:?} {case:?}");
            assert!(residual.standardised.abs() < 6.0, "{residual:?} {case:?}");
            squares.extend((!case.family.is_discrete()).then(|| residual.standardised.powi(2)));
        });
    }
    let (mean, count) = (squares.iter().sum::<f64>(), squares.len() as f64);
    assert!(close(mean / count, 1.0, 4.0 * (2.0 / count).sqrt()));
}

/// Each derivative to third order, by any of the arguments, against differences of the order below.
#[test]
fn derivatives_equal_finite_differences_to_third_order() {
    let mut faults = Vec::new();
    for case in extremes("mass") {
        let (mut graph, mass, inputs) = case.mass(Stage::Data);
        let [zero, one] = [0.0, 1.0].map(|value| graph.constant(value));
        // A step in each argument that changes the log mass but little.
        let step = |&input: &Node| {
            let x = graph.value(input);
            let change = |by: f64| graph.interpret(&[(input, x + by)])[mass.index()];
            let is_gentle = |step: &f64| {
                [*step, -step].map(|by| (change(by) - graph.value(mass)).abs() < 0.01) == [true; 2]
            };
            let steps = (0..12).map(|power| 1e-4 * x.abs() * 0.1_f64.powi(power));
            steps.into_iter().find(is_gentle).map(|step| step / 16.0)
        };
        let steps: Vec<Option<f64>> = inputs.iter().map(step).collect();
        let mut level = vec![(0, mass, 1e-11 * graph.value(mass).abs().max(1.0))];
        for order in 1..=3 {
            for (first, function, noise) in std::mem::take(&mut level) {
                for (at, &input) in inputs.iter().enumerate().skip(first) {
                    let slope = graph.gradient(function, one, &[input], false)[0].unwrap_or(zero);
                    assert!(graph.value(slope).is_finite(), "{order} {at}: {case:?}");
                    // A size that equals the lower limit has no central difference.
                    let (x, Some(step)) = (graph.value(input), steps[at]) else {
                        continue;
                    };
                    let [up, down] = [x + step, x - step];
                    let value_at = |x| graph.interpret(&[(input, x)])[function.index()];
                    let expected = (value_at(up) - value_at(down)) / (up - down);
                    let (found, noise) = (graph.value(slope), noise / step);
                    let agree = (found - expected).abs() <= 1e-4 * expected.abs() + noise;
                    if !agree {
                        faults.push(format!("{order} {at}: {found}, not {expected}: {case:?}"));
                    }
                    level.push((at, slope, 1e-9 * found.abs() + 1e-3 * noise));
                }
            }
        }
    }
    assert!(faults.is_empty(), "{faults:#?}");
}
