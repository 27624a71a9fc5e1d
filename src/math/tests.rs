use fearless_simd::Level;
use rand::rngs::StdRng;
use rand::{RngExt, SeedableRng};

use super::kernels::{Digamma, Exp, InvLogit, Kernel, Log, Log1p, LogGamma, Softplus, Trigamma};
use super::normal::normal_quantile_of_log;
use super::vector::apply;
use super::*;

/// Values from mpmath; the script beside the table writes it.
fn reference() -> impl Iterator<Item = (&'static str, Vec<f64>, f64)> {
    let table = include_str!("../../tests/reference/special_functions.csv");
    table.lines().skip(1).map(|line| {
        let fields: Vec<_> = line.split(',').collect();
        let arguments = fields[1].split(' ').map(|x| x.parse().unwrap()).collect();
        (fields[0], arguments, fields[2].parse().unwrap())
    })
}

/// A function's value, and the relative error allowed it.
fn call(name: &str, x: &[f64]) -> (f64, f64) {
    match name {
        "lgamma" => (lgamma(x[0]), 2e-15),
        "polygamma" => (polygamma(x[0] as u32, x[1]), 3e-14),
        "erf" => (erf(x[0]), 5e-16),
        "normal_cdf" => (normal_cdf(x[0]), 3e-13),
        "log_normal_cdf" => (log_normal_cdf(x[0]), 3e-13),
        "normal_quantile" => (normal_quantile(x[0]), 2e-15),
        "normal_quantile_of_log" => (normal_quantile_of_log(x[0]), 2e-15),
        "lambert_w" => (lambert_w(x[0]), 1e-14),
        "softplus" => (softplus(x[0]), 5e-16),
        "inv_logit" => (inv_logit(x[0]), 5e-16),
        "log_odds_gamma" => (
            Law::Gamma.log_odds([x[0], 1.0, 1.0, 0.0, f64::INFINITY], x[1]),
            1e-12,
        ),
        "log_odds_beta" => (Law::Beta.log_odds([x[0], x[1], 1.0, 0.0, 1.0], x[2]), 1e-12),
        "student_t_cdf" => (student_t_cdf(x[0], x[1]), 1e-12),
        _ => panic!("no function {name}"),
    }
}

fn close(found: f64, expected: f64, tolerance: f64) -> bool {
    found == expected || (found - expected).abs() <= tolerance * expected.abs()
}

#[test]
fn scalar_functions_equal_mpmath() {
    let wrong: Vec<_> = reference()
        .filter_map(|(name, arguments, expected)| {
            let (found, tolerance) = call(name, &arguments);
            (!close(found, expected, tolerance))
                .then(|| format!("{name}{arguments:?} is {found:e}, not {expected:e}"))
        })
        .collect();
    assert!(wrong.is_empty(), "{wrong:#?}");
}

const EXTREMES: [f64; 16] = [
    0.0,
    -0.0,
    -1.0,
    5e-324,
    -5e-324,
    1e-310,
    f64::MIN_POSITIVE,
    709.78,
    709.79,
    -720.0,
    -745.2,
    f64::MAX,
    f64::MIN,
    f64::INFINITY,
    f64::NEG_INFINITY,
    f64::NAN,
];

#[test]
fn nan_goes_through_and_no_extreme_panics_or_hangs() {
    let mut functions: Vec<_> = reference().map(|(name, x, _)| (name, x.len())).collect();
    functions.dedup();
    for (name, count) in functions {
        for (a, b) in EXTREMES.iter().flat_map(|&a| EXTREMES.map(|b| (a, b))) {
            let (found, _) = call(name, &[a, b, 0.3]);
            let last = [a, b, b][count - 1];
            assert!(found.is_nan() || !last.is_nan(), "{name}({a}, {b})");
        }
    }
}

#[test]
fn the_edges_of_each_domain() {
    assert!(lambert_w(-0.37).is_nan());
    assert_eq!(lambert_w(-(-1.0_f64).exp()), -1.0);
    assert!(polygamma(0, 0.0).is_nan() && polygamma(1, -3.0).is_nan());
    assert_eq!(polygamma(0, f64::INFINITY), f64::INFINITY);
    assert_eq!(polygamma(2, f64::INFINITY), 0.0);
    assert!(normal_quantile(-0.1).is_nan() && normal_quantile(1.1).is_nan());
    assert_eq!(normal_quantile(0.0), f64::NEG_INFINITY);
    assert_eq!(normal_quantile(0.5), 0.0);
    assert_eq!(normal_quantile(1.0), f64::INFINITY);
    assert_eq!(log_normal_cdf(f64::NEG_INFINITY), f64::NEG_INFINITY);
    assert_eq!(log_normal_cdf(f64::INFINITY), 0.0);
    assert_eq!(student_t_cdf(3.0, 0.0), 0.5);
    assert_eq!(student_t_cdf(3.0, f64::INFINITY), 1.0);
}

/// Every instruction set that this machine can run.
fn levels() -> Vec<Level> {
    let best = Level::new();
    #[cfg(any(target_arch = "x86", target_arch = "x86_64"))]
    let lower = [
        best.as_avx2().map(Level::Avx2),
        best.as_sse4_2().map(Level::Sse4_2),
        best.as_sse2().map(Level::Sse2),
    ];
    #[cfg(not(any(target_arch = "x86", target_arch = "x86_64")))]
    let lower = [None];
    lower.into_iter().flatten().chain([best]).collect()
}

fn check_kernel<K: Kernel>(arguments: &[f64], accept: impl Fn(f64, f64) -> bool) {
    for level in levels() {
        let mut results = arguments.to_vec();
        apply::<K>(level, &mut results);
        for (&x, &found) in arguments.iter().zip(&results) {
            assert!(accept(x, found), "{level:?}: {x:e} gives {found:e}");
        }
        for length in 0..=20 {
            for start in 0..arguments.len().saturating_sub(length).min(60) {
                let mut part = arguments[start..start + length].to_vec();
                apply::<K>(level, &mut part);
                let same = part
                    .iter()
                    .zip(&results[start..])
                    .all(|(&a, &b)| within_ulp(a, b, 0));
                assert!(
                    same,
                    "{level:?}: {length} values from {start} depend on place"
                );
            }
        }
    }
}

fn within_ulp(a: f64, b: f64, ulp: u64) -> bool {
    if a.is_finite() && b.is_finite() {
        a.to_bits().abs_diff(b.to_bits()) <= ulp
    } else {
        a == b || (a.is_nan() && b.is_nan())
    }
}

/// The extremes, then random values from each range in turn, then from all doubles.
fn arguments(ranges: &[(f64, f64)]) -> Vec<f64> {
    let mut random = StdRng::seed_from_u64(1);
    let mut values = EXTREMES.to_vec();
    for _ in 0..20_000 {
        values.extend(
            ranges
                .iter()
                .map(|&(low, high)| random.random_range(low..high)),
        );
    }
    values.extend((0..20_000).map(|_| f64::from_bits(random.random())));
    values
}

// The system's exp and log are within about half a unit, so one unit from them is within two.
#[test]
fn vector_exp_is_within_two_ulp() {
    let values = arguments(&[(-750.0, 712.0), (-3.0, 3.0), (-1e-6, 1e-6)]);
    check_kernel::<Exp>(&values, |x, found| within_ulp(found, x.exp(), 1));
}

#[test]
fn vector_log_is_within_two_ulp() {
    let values = arguments(&[(0.0, 1e6), (0.3, 3.0), (0.999, 1.001)]);
    check_kernel::<Log>(&values, |x, found| within_ulp(found, x.ln(), 1));
}

#[test]
fn vector_compounds_of_exp_and_log_equal_the_scalar_ones() {
    let values = arguments(&[(-750.0, 750.0), (-3.0, 3.0), (-1e-15, 1e-15)]);
    check_kernel::<Log1p>(&values, |x, found| {
        found == x.ln_1p() || within_ulp(found, x.ln_1p(), 2)
    });
    check_kernel::<Softplus>(&values, |x, found| within_ulp(found, softplus(x), 4));
    check_kernel::<InvLogit>(&values, |x, found| within_ulp(found, inv_logit(x), 4));
}

#[test]
fn vector_gamma_functions_equal_the_scalar_ones() {
    let values = arguments(&[(0.0, 10.0), (0.0, 3.0), (5.0, 500.0)]);
    check_kernel::<LogGamma>(&values, |x, found| within_ulp(found, lgamma(x), 12));
    // Digamma crosses zero, where only the absolute error can be small.
    check_kernel::<Digamma>(&values, |x, found| {
        within_ulp(found, polygamma(0, x), 8) || (found - polygamma(0, x)).abs() < 3e-15
    });
    check_kernel::<Trigamma>(&values, |x, found| within_ulp(found, polygamma(1, x), 16));
}

#[test]
fn vector_gamma_functions_equal_mpmath() {
    for (name, mut x, expected) in reference() {
        let order = x[0] as u32;
        match name {
            "lgamma" => lgamma_in_place(&mut x),
            "polygamma" => polygamma_in_place(order, &mut x[1..]),
            _ => continue,
        }
        let found = x[x.len() - 1];
        assert!(
            close(found, expected, 3e-14),
            "{name}: {found}, not {expected}"
        );
    }
}
