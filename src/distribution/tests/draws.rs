//! Simulators and residuals.

use rand::SeedableRng;
use rand::rngs::StdRng;

use super::{Case, case, cases, close, value};
use crate::distribution::{Distribution, Family, Scale};
use crate::graph::Stage;

const DRAWS: usize = 4000;

fn draws(case: &Case, limits: Option<(f64, f64)>, count: usize) -> Vec<Vec<f64>> {
    let distribution = Distribution {
        family: case.family,
        arguments: &case.canonical(),
        limits,
        censoring: None,
    };
    let mut random = StdRng::seed_from_u64(1);
    (0..count)
        .map(|_| distribution.simulate(&case.at, &mut random).unwrap())
        .collect()
}

/// The share of the draws at or below each of their deciles must match the density's own mass.
fn check_draws(case: &Case, limits: Option<(f64, f64)>, count: usize) {
    let mut values = draws(case, limits, count).concat();
    values.sort_by(f64::total_cmp);
    let (lower, upper) = limits.unwrap_or((f64::NEG_INFINITY, f64::INFINITY));
    assert!(values[0] >= lower && values[count - 1] <= upper, "{case:?}");
    let mass = |upper| {
        value(
            &Case {
                at: vec![lower, upper],
                ..case.clone()
            }
            .mass(Stage::Constant),
        )
    };
    for decile in 1..10 {
        let x = values[decile * count / 10];
        let share = values.partition_point(|&each| each <= x) as f64 / count as f64;
        let expected = (mass(x) - mass(upper)).exp();
        let agree = (share - expected).abs() < 2.0 / (count as f64).sqrt();
        assert!(
            agree,
            "{share} of draws are up to {x}, not {expected}, for {case:?}"
        );
    }
}

#[test]
fn draws_of_one_number_follow_their_distribution() {
    let mut last = None;
    for case in cases("mass") {
        check_draws(&case, Some((case.at[0], case.at[1])), 400);
        if last.replace(case.arguments.clone()) != Some(case.arguments.clone()) {
            check_draws(&case, None, DRAWS);
        }
    }
}

#[test]
fn draws_of_counts_occur_as_often_as_their_density_says() {
    for case in [
        case(Family::Bernoulli, &[&[0.3]], &[0.0]),
        case(Family::Hypergeometric, &[&[5.0], &[3.0], &[4.0]], &[0.0]),
        case(
            Family::Categorical,
            &[&[0.2, 0.0, 0.8, 3.0, 4.0, 7.0]],
            &[0.0],
        ),
        case(
            Family::Multinomial,
            &[&[0.2, 0.0, 0.5, 0.3]],
            &[1.0, 0.0, 1.0, 2.0],
        ),
        case(
            Family::DirichletMultinomial,
            &[&[0.2, 0.5, 0.3], &[1.5]],
            &[1.0, 1.0, 2.0],
        ),
    ] {
        let mut draws = draws(&case, None, DRAWS);
        draws.sort_by(|a, b| a.partial_cmp(b).unwrap());
        for same in draws.chunk_by(|a, b| a == b) {
            let expected = DRAWS as f64 * case.log_density_at(&same[0]).exp();
            assert!(
                (same.len() as f64 - expected).abs() < 4.0 * expected.sqrt(),
                "{case:?}"
            );
        }
    }
}

#[test]
fn a_fractional_total_is_kept() {
    let case = case(Family::Multinomial, &[&[0.4, 0.6]], &[2.2, 5.1]);
    assert!(
        draws(&case, None, 20)
            .iter()
            .all(|x| close(x[0] + x[1], 7.3, 1e-14))
    );
}

/// Under the density that they were drawn from, a changed density's ratio to it has mean 1.
#[test]
fn draws_of_continuous_slices_match_their_density() {
    let covariance = [4.0, -1.2, -1.2, 1.0];
    for case in [
        case(Family::Dirichlet, &[&[0.8, 3.0, 5.0]], &[0.0; 3]),
        case(Family::Lkj, &[&[1.5]], &[0.0; 9]),
        case(
            Family::MultivariateNormal,
            &[&[1.0, 2.0], &covariance],
            &[0.0; 2],
        ),
    ] {
        let draws = draws(&case, None, DRAWS);
        let mut changed = case.clone();
        changed.arguments.last_mut().unwrap()[0] *= 1.2;
        let ratio = |x: &Vec<f64>| (changed.log_density_at(x) - case.log_density_at(x)).exp();
        let mean = draws.iter().map(ratio).sum::<f64>() / DRAWS as f64;
        assert!(close(mean, 1.0, 0.015), "{mean} for {case:?}");
    }
}

#[test]
fn draws_of_matrices_have_their_known_moments() {
    let check = |case: Case, power: i32, expected: &[f64]| {
        let draws = draws(&case, None, DRAWS);
        for (cell, expected) in expected.iter().enumerate() {
            let moment =
                |power| draws.iter().map(|x| x[cell].powi(power)).sum::<f64>() / DRAWS as f64;
            let (mean, square) = (moment(power), moment(2 * power));
            let error = ((square - mean * mean) / DRAWS as f64).sqrt();
            assert!(
                (mean - expected).abs() <= 4.0 * error,
                "{mean} at {cell} for {case:?}"
            );
        }
    };
    // Each correlation has mean 0, and variance 1 / (2 shape + size - 1).
    for (power, moment) in [(1, 0.0), (2, 1.0 / 7.0)] {
        let expected: Vec<_> = (0..16)
            .map(|at| if at % 5 == 0 { 1.0 } else { moment })
            .collect();
        check(case(Family::Lkj, &[&[2.0]], &[0.0; 16]), power, &expected);
    }
    let scale = [4.0, -1.2, -1.2, 1.0];
    // The means are df times the scale, and the scale over df - size - 1.
    for (family, factor) in [(Family::Wishart, 12.0), (Family::InverseWishart, 1.0 / 9.0)] {
        check(
            case(family, &[&scale, &[12.0]], &[0.0; 4]),
            1,
            &scale.map(|cell| factor * cell),
        );
    }
}

#[test]
fn standardised_residuals_of_draws_have_mean_0_and_variance_1() {
    let mut last = None;
    for case in cases("density") {
        // The first row of each family has ordinary arguments.
        if last.replace(case.family) == Some(case.family) {
            continue;
        }
        let distribution = Distribution {
            family: case.family,
            arguments: &case.canonical(),
            limits: None,
            censoring: None,
        };
        let draws = draws(&case, None, DRAWS);
        let residuals: Vec<_> = draws.iter().map(|x| distribution.residuals(x)).collect();
        for cell in 0..case.at.len() {
            let moment = |power| {
                let powers = residuals
                    .iter()
                    .map(|each| each[cell].standardised.powi(power));
                powers.sum::<f64>() / DRAWS as f64
            };
            let moments = (moment(1), moment(2));
            assert!(
                moments.0.abs() < 0.065 && close(moments.1, 1.0, 0.12),
                "{moments:?} for {case:?}"
            );
        }
    }
}

#[test]
fn a_value_comes_back_from_its_residuals() {
    let squares = [Scale::Identity, Scale::Log, Scale::Sqrt]
        .map(|scale| case(Family::LeastSquares(scale), &[&[4.0]], &[25.0]));
    let possible = cases("density")
        .into_iter()
        .filter(|case| case.expected.is_finite());
    for case in possible.chain(squares) {
        let distribution = Distribution {
            family: case.family,
            arguments: &case.canonical(),
            limits: None,
            censoring: None,
        };
        let residuals = distribution.residuals(&case.at);
        let scores: Vec<f64> = residuals.iter().map(|each| each.standardised).collect();
        match distribution.with_residuals(&scores) {
            Ok(values) if scores[0].is_finite() => {
                let same = values
                    .iter()
                    .zip(&case.at)
                    .all(|(&a, &b)| close(a, b, 1e-8));
                assert!(same, "{values:?} for {case:?}");
            }
            Ok(_) => assert_eq!(case.at, [0.0], "{case:?}"),
            Err(_) => assert!(
                case.family.is_discrete()
                    || case.family.is_composition()
                    || case.family == Family::Tweedie
            ),
        }
    }
}

#[test]
fn residuals_are_on_the_scale_of_the_term() {
    let residual = |family, arguments, limits, x| {
        Distribution {
            family,
            arguments,
            limits,
            censoring: None,
        }
        .residuals(&[x])[0]
    };
    let lognormal = residual(Family::Lognormal, &[2.0, 0.5], None, 3.0_f64.exp());
    assert!(close(lognormal.fitted, 2.0_f64.exp(), 1e-15));
    assert!(close(lognormal.residual, 1.0, 1e-15) && close(lognormal.standardised, 2.0, 1e-15));
    let poisson = residual(Family::Poisson, &[4.0], None, 10.0);
    assert_eq!(
        (poisson.fitted, poisson.residual, poisson.standardised),
        (4.0, 6.0, 3.0)
    );
    // The median of a half normal is the upper quartile of a whole one.
    let half = Some((0.0, f64::INFINITY));
    let median = residual(Family::Normal, &[0.0, 1.0], half, 0.674_489_750_196_081_7);
    assert!(median.standardised.abs() < 1e-14);
    // Of 1, 2 and 3 heads in four tosses, 2 is the middle.
    let middle = residual(Family::Binomial, &[4.0, 0.5], Some((1.0, 3.0)), 2.0);
    assert!(middle.standardised.abs() < 1e-14);
}
