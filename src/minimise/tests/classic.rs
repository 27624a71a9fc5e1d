//! Problems with published optima: Moré, Garbow and Hillstrom (1981), Hock and Schittkowski (1981)
//! and NIST's Statistical Reference Datasets.

use super::jet::{squares, sum};
use super::*;
use Relation::{AtLeastZero, Zero};

fn rosenbrock(x: &[Jet]) -> Jet {
    sum(x
        .chunks(2)
        .map(|x| 100.0 * (x[1] - x[0] * x[0]).square() + (1.0 - x[0]).square()))
}

#[test]
fn rosenbrock_from_near_and_far() {
    for scale in [1.0, 10.0, 100.0] {
        assert_at(&free(rosenbrock, &[-1.2 * scale, scale]), &[1.0; 2], 1e-10);
    }
    assert_at(
        &free(rosenbrock, &[-1.2, 1.0].repeat(15)),
        &[1.0; 30],
        1e-10,
    );
}

#[test]
fn the_units_of_the_objective_do_not_matter() {
    for unit in [1e-20, 1e-8, 1e8, 1e20] {
        assert_at(
            &free(|x| unit * (rosenbrock(x) + 1.0), &[-1.2, 1.0]),
            &[1.0; 2],
            1e-9,
        );
    }
}

#[test]
fn badly_scaled() {
    let powell = |x: &[Jet]| {
        squares([
            1e4 * x[0] * x[1] - 1.0,
            (-x[0]).exp() + (-x[1]).exp() - 1.0001,
        ])
    };
    assert_at(&free(powell, &[0.0, 1.0]), &[1.098159e-5, 9.106146], 1e-6);
    let brown = |x: &[Jet]| squares([x[0] - 1e6, x[1] - 2e-6, x[0] * x[1] - 2.0]);
    assert_at(&free(brown, &[1.0, 1.0]), &[1e6, 2e-6], 1e-12);
}

#[test]
fn beale_wood_and_powell_singular() {
    let beale = |x: &[Jet]| {
        let terms = [
            (1.5, x[1]),
            (2.25, x[1] * x[1]),
            (2.625, x[1] * x[1] * x[1]),
        ];
        squares(terms.map(|(y, power)| y - x[0] * (1.0 - power)))
    };
    assert_at(&free(beale, &[1.0, 1.0]), &[3.0, 0.5], 1e-10);
    let wood = |x: &[Jet]| {
        rosenbrock(&x[..2])
            + 90.0 * (x[3] - x[2] * x[2]).square()
            + (1.0 - x[2]).square()
            + 10.0 * (x[1] + x[3] - 2.0).square()
            + 0.1 * (x[1] - x[3]).square()
    };
    assert_at(&free(wood, &[-3.0, -1.0, -3.0, -1.0]), &[1.0; 4], 1e-10);
    let singular = |x: &[Jet]| {
        (x[0] + 10.0 * x[1]).square()
            + 5.0 * (x[2] - x[3]).square()
            + (x[1] - 2.0 * x[2]).square().square()
            + 10.0 * (x[0] - x[3]).square().square()
    };
    assert_at(&free(singular, &[3.0, -1.0, 0.0, 1.0]), &[0.0; 4], 1e-4);
}

#[test]
fn large_residuals() {
    let jennrich = |x: &[Jet]| {
        squares(
            (1..=10)
                .map(f64::from)
                .map(|i| 2.0 + 2.0 * i - (i * x[0]).exp() - (i * x[1]).exp()),
        )
    };
    assert_value(&free(jennrich, &[0.3, 0.4]), 124.362, 1e-5);
    let brown_dennis = |x: &[Jet]| {
        squares(
            (1..=20)
                .map(|i| f64::from(i) / 5.0)
                .map(|t| squares([x[0] + t * x[1] - t.exp(), x[2] + x[3] * t.sin() - t.cos()])),
        )
    };
    assert_value(&free(brown_dennis, &[25.0, 5.0, -5.0, -1.0]), 85822.2, 1e-6);
}

#[test]
fn watson_and_penalty() {
    let watson = |x: &[Jet]| {
        let fits = (1..=29).map(|i| f64::from(i) / 29.0).map(|t| {
            let slope = sum((1..x.len()).map(|j| j as f64 * t.powi(j as i32 - 1) * x[j]));
            slope - sum((0..x.len()).map(|j| t.powi(j as i32) * x[j])).square() - 1.0
        });
        squares(fits) + squares([x[0], x[1] - x[0] * x[0] - 1.0])
    };
    assert_value(&free(watson, &[0.0; 9]), 1.39976e-6, 1e-5);
    assert_value(&free(watson, &[0.0; 12]), 4.72238e-10, 1e-5);
    let penalty = |x: &[Jet]| {
        1e-5 * squares(x.iter().map(|&x| x - 1.0)) + (squares(x.to_vec()) - 0.25).square()
    };
    let start: Vec<f64> = (1..=10).map(f64::from).collect();
    assert_value(&free(penalty, &start), 7.08765e-5, 1e-5);
}

#[test]
fn nist_meyer() {
    let y = [
        34780, 28610, 23650, 19630, 16370, 13720, 11540, 9744, 8261, 7030, 6005, 5147, 4427, 3820,
        3307, 2872,
    ];
    let meyer = |b: &[Jet]| {
        let each = y.iter().zip((50..).step_by(5));
        squares(each.map(|(&y, t)| b[0] * (b[1] / (b[2] + f64::from(t))).exp() - f64::from(y)))
    };
    let certified = [5.6096364710e-3, 6.1813463463e3, 3.4522363462e2];
    assert_at(&free(meyer, &[0.02, 4000.0, 250.0]), &certified, 1e-9);
}

#[test]
fn nist_box_bod() {
    let rows = [
        (1.0, 109.0),
        (2.0, 149.0),
        (3.0, 149.0),
        (5.0, 191.0),
        (7.0, 213.0),
        (10.0, 224.0),
    ];
    let demand = |b: &[Jet]| squares(rows.map(|(t, y)| y - b[0] * (1.0 - (-b[1] * t).exp())));
    for start in [[1.0, 1.0], [100.0, 0.75]] {
        assert_at(
            &free(demand, &start),
            &[2.1380940889e2, 5.4723748542e-1],
            1e-9,
        );
    }
}

#[test]
fn hock_schittkowski_bounds() {
    let hs4 = |x: &[Jet]| (x[0] + 1.0).pow(3.0) / 3.0 + x[1];
    let found = bounded(hs4, &[within(1.0, INF), within(0.0, INF)], &[1.125, 0.125]);
    assert_at(&found, &[1.0, 0.0], 0.0);
    let hs45 = |x: &[Jet]| 2.0 - x[0] * x[1] * x[2] * x[3] * x[4] / 120.0;
    let upper = [1.0, 2.0, 3.0, 4.0, 5.0];
    let found = bounded(hs45, &upper.map(|upper| within(0.0, upper)), &[2.0; 5]);
    assert_at(&found, &upper, 0.0);
    assert_eq!(found.statuses, [BoundStatus::Upper; 5]);
    let hs110 = |x: &[Jet]| {
        sum(x
            .iter()
            .map(|&x| squares([(x - 2.0).ln(), (10.0 - x).ln()])))
            - (0.2 * sum(x.iter().map(|x| x.ln()))).exp()
    };
    assert_value(
        &bounded(hs110, &[within(2.001, 9.999); 10], &[9.0; 10]),
        -45.77846971,
        1e-9,
    );
}

#[test]
fn hock_schittkowski_equalities() {
    let hs6 = |x: &[Jet]| vec![(1.0 - x[0]).square(), 10.0 * (x[1] - x[0] * x[0])];
    assert_at(
        &constrained(hs6, &[Zero], &[], &[-1.2, 1.0]),
        &[1.0, 1.0],
        1e-9,
    );
    let hs7 = |x: &[Jet]| {
        let lifted = 1.0 + x[0] * x[0];
        vec![lifted.ln() - x[1], squares([lifted, x[1]]) - 4.0]
    };
    assert_at(
        &constrained(hs7, &[Zero], &[], &[2.0, 2.0]),
        &[0.0, 3f64.sqrt()],
        1e-9,
    );
    let hs39 = |x: &[Jet]| {
        vec![
            -x[0],
            x[1] - x[0] * x[0] * x[0] - x[2] * x[2],
            x[0] * x[0] - x[1] - x[3] * x[3],
        ]
    };
    let found = constrained(hs39, &[Zero; 2], &[], &[2.0; 4]);
    assert_at(&found, &[1.0, 1.0, 0.0, 0.0], 1e-9);
    assert_near(&found.multipliers, &[1.0, 1.0], 1e-7);
}

#[test]
fn hock_schittkowski_inequalities() {
    let hs43 = |x: &[Jet]| {
        let [a, b, c, d] = [x[0], x[1], x[2], x[3]];
        vec![
            a * a + b * b + 2.0 * c * c + d * d - 5.0 * a - 5.0 * b - 21.0 * c + 7.0 * d,
            8.0 - squares([a, b, c, d]) - a + b - c + d,
            10.0 - a * a - 2.0 * b * b - c * c - 2.0 * d * d + a + d,
            5.0 - 2.0 * a * a - b * b - c * c - 2.0 * a + b + d,
        ]
    };
    let found = constrained(hs43, &[AtLeastZero; 3], &[], &[0.0; 4]);
    assert_at(&found, &[0.0, 1.0, 2.0, -1.0], 1e-9);
    assert_near(&found.multipliers, &[1.0, 0.0, 2.0], 1e-7);

    let hs71 = |x: &[Jet]| {
        let product = x[0] * x[1] * x[2] * x[3];
        vec![
            x[0] * x[3] * (x[0] + x[1] + x[2]) + x[2],
            product - 25.0,
            squares(x.to_vec()) - 40.0,
        ]
    };
    let found = constrained(
        hs71,
        &[AtLeastZero, Zero],
        &[within(1.0, 5.0); 4],
        &[1.0, 5.0, 5.0, 1.0],
    );
    assert_value(&found, 17.0140173, 1e-8);
    assert_eq!(found.x[0], 1.0);
}

/// A heat exchanger whose constraints differ in scale a millionfold. The optimum is the corrected
/// one of later collections; the book's 7049.33 stopped short.
#[test]
fn hock_schittkowski_106() {
    let outputs = |x: &[Jet]| {
        vec![
            x[0] + x[1] + x[2],
            1.0 - 0.0025 * (x[3] + x[5]),
            1.0 - 0.0025 * (x[4] + x[6] - x[3]),
            1.0 - 0.01 * (x[7] - x[4]),
            x[0] * x[5] - 833.33252 * x[3] - 100.0 * x[0] + 83333.333,
            x[1] * x[6] - 1250.0 * x[4] - x[1] * x[3] + 1250.0 * x[3],
            x[2] * x[7] - 1250000.0 - x[2] * x[4] + 2500.0 * x[4],
        ]
    };
    let mut bounds = vec![within(100.0, 1e4), within(1e3, 1e4), within(1e3, 1e4)];
    bounds.resize(8, within(10.0, 1e3));
    let start = [5000.0, 5000.0, 5000.0, 200.0, 350.0, 150.0, 225.0, 425.0];
    assert_value(
        &constrained(outputs, &[AtLeastZero; 6], &bounds, &start),
        7049.24802,
        1e-8,
    );
}
