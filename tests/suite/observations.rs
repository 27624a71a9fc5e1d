//! Censoring, mixtures, shaped unknowns and special functions, against R or closed forms.
//! All the data are synthetic.

use serde_json::Value;

use crate::support::{
    NOTHING_TO_FIT, Project, assert_close, assert_refused, assert_within, estimate, number,
    problem_codes, reports,
};

/// Its estimate of `x` is 0.6 with an error of 1, so a report's error is the size of its slope.
const UNIT_ERROR: &str =
    "param x = 0.6\ndata y = 0.6\nobserve seen: y ~ normal(mean = x, sd = 1)\n";

const SAMPLE: &str = "sample m.redd --chains 2 --draws 4000 --warmup 300";

fn project(spec: &str) -> Project {
    Project::new().with("m.redd", spec)
}

fn fit(spec: &str) -> Value {
    project(spec).json("fit m.redd")
}

#[track_caller]
fn field(document: &Value, cell: &str, name: &str) -> f64 {
    number(&estimate(document, cell)[name])
}

/// Each is a cell, its value and its standard error.
#[track_caller]
fn assert_estimates(document: &Value, expected: &[(&str, f64, f64)]) {
    for &(cell, value, se) in expected {
        assert_close(field(document, cell, "value"), value, 1e-7);
        assert_close(field(document, cell, "se"), se, 1e-5);
    }
}

#[test]
fn a_censored_weibull_equals_survreg() {
    let found = fit("dim tag = 1..10
        data days[tag] = [2.1, 5, 0.7, 3.3, 6, 1.4, 4.2, 2.8, 5, 3.9]
        data limit[tag] = [5, 5, 5, 5, 6, 6, 6, 6, 5, 5]
        param k in (0, inf) = 1
        param s in (0, inf) = 1
        observe lost[i in tag]: days[i] ~ weibull(shape = k, scale = s) censored (-inf, limit[i])");
    assert_close(number(&found["objective"]), 17.32743934655, 1e-11);
    assert_close(field(&found, "k", "value"), 1.58826156422, 1e-7);
    assert_estimates(&found, &[("s", 4.59044900717, 1.0981766898)]);
}

#[test]
fn a_tweedie_equals_the_optimum_of_mgcvs_density() {
    let found = fit("dim haul = 1..12
        data catch[haul] = [0, 2.1, 0, 5.5, 0.7, 0, 12, 3.3, 1.4, 0, 7.2, 0.3]
        param m in (0, inf) = 1
        param phi in (0, inf) = 1
        param p in (1, 2) = 1.5
        observe hauls: catch ~ tweedie(mean = m, dispersion = phi, power = p)");
    assert_close(number(&found["objective"]), 26.84615514923, 1e-11);
    for (name, value) in [("m", 32.5 / 12.0), ("phi", 2.996444924), ("p", 1.493548129)] {
        assert_close(field(&found, name, "value"), value, 1e-7);
    }
}

#[test]
fn ordered_cut_points_equal_polr() {
    let found = fit("dim fish = 1..12
        dim stage = 1..3
        data seen[fish] = [1, 1, 2, 1, 3, 2, 2, 3, 1, 3, 2, 3]
        param slope = 0
        param cut[k in 1..2] ordered
        fn up_to(k, i) = if k == 0 then 0 else if k == 3 then 1 else inv_logit(cut[k] - slope * i)
        observe stages[i in fish]:
            seen[i] ~ categorical(p = [k in stage: up_to(k, i) - up_to(k - 1, i)])");
    assert_close(number(&found["objective"]), 10.988588370293, 1e-11);
    let expected = [
        ("slope", 0.366106943, 0.191882),
        ("cut[1]", 1.442435016, 1.27256),
        ("cut[2]", 3.30818278, 1.559799),
    ];
    assert_estimates(&found, &expected);
}

#[test]
fn a_categorical_of_labels_estimates_their_shares() {
    let spec = "dim fish from rows of \"d.csv\"
        dim stock = [\"a\", \"b\", \"c\"]
        data \"d.csv\" { origin[fish] in stock }
        param p[stock] simplex
        observe seen: origin ~ categorical(p = p[:])";
    let project = project(spec).with("d.csv", "origin\nc\nb\na\nb\nc\nc\n");
    let share = |cell, p: f64| (cell, p, (p * (1.0 - p) / 6.0).sqrt());
    let expected = [share("p[a]", 1.0 / 6.0), share("p[c]", 0.5)];
    assert_estimates(&project.json("fit m.redd"), &expected);
}

#[test]
fn parts_of_a_mixture_that_are_far_apart_are_fitted_as_if_alone() {
    let found = fit("dim fish = 1..8
        dim age = 1..2
        data length[fish] = [1, 2, 3, 21, 22, 23, 24, 25]
        param m[a in age] ordered = 10 * a
        param s[age] in (0, inf) = 3
        param w[age] simplex
        observe lengths: length ~ mixture(normal(mean = m[:], sd = s[:]), p = w[:])");
    let expected = [
        ("m[1]", 2.0, (2.0_f64 / 9.0).sqrt()),
        ("m[2]", 23.0, 0.4_f64.sqrt()),
        ("s[2]", 2.0_f64.sqrt(), 0.2_f64.sqrt()),
        ("w[1]", 0.375, (15.0_f64 / 512.0).sqrt()),
    ];
    assert_estimates(&found, &expected);
}

#[test]
fn a_covariance_is_estimated_by_that_of_the_sample() {
    let found = fit("dim year = 1..7
        dim stock = 1..3
        let x[y in year, s in stock] = sin(y * s) + cos(y)
        param c[stock, stock] covariance
        observe rows[y in year]: x[y, :] ~ multivariate_normal(mean = 0, covariance = c[:, :])");
    let x = |year: i32, stock: i32| f64::from(year * stock).sin() + f64::from(year).cos();
    let sample = |a: i32, b: i32| (1..=7).map(|y| x(y, a) * x(y, b)).sum::<f64>() / 7.0;
    for (a, b) in [(1, 1), (1, 2), (3, 1), (3, 2), (3, 3)] {
        let cell = format!("c[{a},{b}]");
        let se = ((sample(a, b).powi(2) + sample(a, a) * sample(b, b)) / 7.0).sqrt();
        assert_estimates(&found, &[(cell.as_str(), sample(a, b), se)]);
    }
    assert_eq!(found["parameters"], 6);
}

#[test]
fn priors_of_shaped_unknowns_are_sampled_with_their_known_moments() {
    let spec = "dim d = 1..3
        let s[i in d, j in d] = if i != j then 0.5 else i
        param r[d, d] correlation
        param c[d, d] covariance
        param z[d] ordered
        prior r[:, :] ~ lkj(shape = 2)
        prior c[:, :] ~ wishart(scale = s[:, :], df = 12)
        prior z[:] ~ normal(mean = 0, sd = 1)";
    let found = project(spec).json(SAMPLE);
    // The greatest of three standard normals.
    let mean = 1.5 / std::f64::consts::PI.sqrt();
    let variance = 1.0 + 0.75_f64.sqrt() / std::f64::consts::PI - mean * mean;
    for (cell, mean, variance) in [
        ("r[1,2]", 0.0, 1.0 / 6.0),
        ("r[3,2]", 0.0, 1.0 / 6.0),
        ("c[1,1]", 12.0, 24.0),
        ("c[3,2]", 6.0, 75.0),
        ("c[3,3]", 36.0, 216.0),
        ("z[1]", -mean, variance),
        ("z[3]", mean, variance),
    ] {
        assert_within(field(&found, cell, "mean"), mean, 0.08 * variance.sqrt());
        assert_close(field(&found, cell, "sd"), variance.sqrt(), 0.06);
    }
}

#[test]
fn functions_and_their_slopes_equal_r() {
    for (call, value, slope) in [
        ("sinh(x)", 0.636653582148, 1.18546522),
        ("cosh(x)", 1.18546521824, 0.636653582),
        ("asinh(-x)", -0.568824898732, -0.857492926),
        ("acosh(1 + x)", 1.046967915, 0.800640769),
        ("atanh(x)", 2.0_f64.ln(), 1.5625),
        ("acos(x)", 0.927295218002, -1.25),
        ("gamma_cdf(2, 3 * x, x)", 0.400655563788, -0.247696658),
        ("gamma_quantile(0.2, 3 * x, 2)", 0.345997960446, 0.976384571),
        ("gamma_quantile(x, 3)", 3.10537859726, 4.62860024),
        ("gamma_quantile(0.001, x / 100)", 0.0, 0.0),
        ("beta_cdf(0.3, x, 2)", 0.689542592259, -0.490275166),
        ("bessel_k(x, 1)", 1.30283493976, -2.94891366),
        ("bessel_k(2, 3 * x)", 0.218803121572, 0.463548144),
        (
            "interpolate(x, [0, 0.5, 2], [1, 3, 2])",
            44.0 / 15.0,
            -2.0 / 3.0,
        ),
        ("interpolate(9, [0, 0.5, 2], [1, 3, x])", 0.6, 1.0),
        (
            "spline(x, [0, 0.5, 2, 3], [1, 3, 2, 5])",
            3.19072300469,
            1.45784038,
        ),
        (
            "spline(4, [0, 0.5, 2, 3], [1, 3, x, 5])",
            11.2253521127,
            -1.43192488,
        ),
        (
            "spline(-1, [0, x, 2, 3], [1, 3, 2, 5])",
            -3.19047619048,
            5.09743727,
        ),
        // Schaefer's F_MSY is r / 2, and Ricker's recruits peak at 1 / beta.
        ("argmax(f in (0, 2): 100 * f * (1 - f / x))", 0.3, 0.5),
        (
            "argmax(s in (0, 9): s * exp(-x * s))",
            1.0 / 0.6,
            -1.0 / 0.36,
        ),
        ("argmax(f in [0, 0.1]: f * (1 - f / x))", 0.1, 0.0),
    ] {
        // Adding 9 x lets the error show the sign of the slope.
        let found = fit(&format!("{UNIT_ERROR}report r = {call} + 9 * x"));
        assert_within(field(&found, "r", "value") - 5.4, value, 1e-10);
        assert_within(field(&found, "r", "se") - 9.0, slope, 1e-7);
    }
}

#[test]
fn a_maximum_at_an_open_end_is_no_number() {
    let found = fit(&format!(
        "{UNIT_ERROR}report r = argmax(f in (0, 0.1): f * (1 - f / x))"
    ));
    assert!(estimate(&found, "r")["value"].is_null());
    assert_eq!(found["problems"][0]["code"], "non_finite_report");
}

#[test]
fn log_densities_equal_r() {
    let head = "dim d = 1..2
        let s[i in d, j in d] = if i != j then 0.5 else 3 - i
        let x[i in d, j in d] = if i != j then -1 else 4 - i
        let r[i in d, j in d] = if i != j then 0.4 else 1\n";
    let mixed =
        "mixture(normal(mean = 1, sd = 0.5), lognormal(meanlog = 0, sdlog = 1), p = [0.3, 0.7])";
    let (inside_both, inside_one) = (format!("2 ~ {mixed}"), format!("-1 ~ {mixed}"));
    let cases = [
        (inside_both.as_str(), -1.950475801982),
        (
            inside_one.as_str(),
            (0.6 / std::f64::consts::TAU.sqrt()).ln() - 8.0,
        ),
        (
            "2 ~ mixture(normal(mean = [1, 4], sd = [0.5, 2]), p = [0.3, 0.7])",
            -2.144860804779,
        ),
        (
            "4 ~ hypergeometric(successes = 12, population = 42, size = 15)",
            -1.294469310572,
        ),
        (
            "0 ~ zero_inflated(poisson(mean = 3), p_zero = 0.2)",
            -1.427826379755,
        ),
        (
            "0 ~ zero_inflated(exponential(rate = 2), p_zero = 0.2)",
            0.2_f64.ln(),
        ),
        (
            "2 ~ zero_inflated(gamma(shape = 3, rate = 2), p_zero = 0.2)",
            -1.450554829074,
        ),
        (
            "x[:, :] ~ wishart(scale = s[:, :], df = 5)",
            -6.398099559316,
        ),
        (
            "x[:, :] ~ inverse_wishart(scale = s[:, :], df = 5)",
            -10.161495896095,
        ),
        ("r[:, :] ~ lkj(shape = 3)", -0.413245295427),
        ("4 ~ poisson(mean = 2) censored (-inf, 4)", -1.945774381762),
        (
            "0.2 ~ normal(mean = 2, sd = 1) censored (1, inf)",
            -1.841021645009,
        ),
        (
            "3 ~ normal(mean = 2, sd = 1) truncated (0, 4) censored (-inf, 3)",
            -1.949230356888,
        ),
    ];
    let mut spec = format!("{head}{NOTHING_TO_FIT}");
    for (at, (statement, _)) in cases.iter().enumerate() {
        spec.push_str(&format!("report r{at} = log_density({statement})\n"));
    }
    let found = reports(&fit(&spec));
    assert_eq!(found.len(), cases.len());
    for (found, (_, expected)) in found.into_iter().zip(cases) {
        assert_close(found, expected, 1e-11);
    }
}

/// So many observations from a distribution in which `w` starts at 0.3.
fn observing(count: u32, right: &str) -> Project {
    let rows: Vec<_> = (0..count).map(|at| format!("{at},{}", at % 2)).collect();
    let spec = "dim i from \"d.csv\"\ndata \"d.csv\" { x[i] }\nparam w in (0, 1) = 0.3\n";
    project(&format!("{spec}observe seen: x ~ {right}"))
        .with("d.csv", format!("i,x\n{}\n", rows.join("\n")))
}

#[test]
fn simulated_data_have_the_mean_and_the_zeros_of_their_distribution() {
    let exp = f64::exp;
    for (right, mean, sd, zeros) in [
        (
            "mixture(normal(mean = 0, sd = 1), normal(mean = 10, sd = 2), p = [w, 1 - w])",
            7.0,
            4.9,
            0.0,
        ),
        (
            "zero_inflated(poisson(mean = 2), p_zero = w)",
            1.4,
            1.5,
            0.3 + 0.7 * exp(-2.0),
        ),
        (
            "zero_inflated(gamma(shape = 4, rate = 2), p_zero = w)",
            1.4,
            1.24,
            0.3,
        ),
        (
            "tweedie(mean = 10 * w, dispersion = 2, power = 1.5)",
            3.0,
            3.22,
            exp(-3.0_f64.sqrt()),
        ),
        (
            "normal(mean = w - 0.3, sd = 1) censored (0, inf)",
            0.39894,
            0.58,
            0.5,
        ),
        (
            "exponential(rate = w) censored (-inf, 2)",
            (1.0 - exp(-0.6)) / 0.3,
            0.67,
            0.0,
        ),
    ] {
        let project = observing(2000, right);
        project.json("simulate m.redd --at-start --out fake");
        let drawn: Vec<f64> = project
            .table("fake/d.csv")
            .iter()
            .map(|row| row.number("x"))
            .collect();
        let margin = 4.0 / 2000.0_f64.sqrt();
        assert_within(drawn.iter().sum::<f64>() / 2000.0, mean, margin * sd);
        let share = drawn.iter().filter(|&&x| x == 0.0).count() as f64 / 2000.0;
        assert_within(share, zeros, margin * (zeros * (1.0 - zeros)).sqrt());
    }
}

#[test]
fn a_bootstrap_of_exact_zeros_has_the_binomial_spread() {
    let project = observing(100, "zero_inflated(gamma(shape = 4, rate = 2), p_zero = w)");
    let found = project.json("bootstrap m.redd --replicates 400");
    assert_within(field(&found, "w", "mean"), 0.5, 0.01);
    assert_close(field(&found, "w", "sd"), 0.05, 0.14);
}

#[test]
fn residuals_of_zero_inflation_use_the_moments_of_the_whole() {
    // Half the values are 0. Each is a part, its mean and its variance.
    for (part, mean, variance) in [
        ("inverse_gamma(shape = 3, scale = 1)", 0.5, 0.25),
        ("student_t(location = 1, scale = 1, df = 4)", 1.0, 2.0),
        ("weibull(shape = 1, scale = 3)", 3.0, 9.0),
    ] {
        let project = observing(4, &format!("zero_inflated({part}, p_zero = w)"));
        project.json("fit m.redd");
        let zero = &project.table("results/m/residuals.csv")[0];
        let sd = f64::sqrt(0.5 * variance + 0.25 * mean * mean);
        assert_close(zero.number("fitted"), 0.5 * mean, 1e-7);
        assert_close(zero.number("standardised"), -0.5 * mean / sd, 1e-7);
    }
}

#[test]
fn a_custom_density_counts_a_slice_once_and_cannot_be_simulated() {
    let project = project(
        "dim fish = 1..4
        dim visit = 1..3
        let history[i in fish, v in visit] = mod(i * v, 3) == 1
        param p in (0, 1)
        fn forward(i) = sum(v in visit: log(if history[i, v] then p else 1 - p))
        observe seen[i in fish]: history[i, :] ~ custom(log_density = forward(i))",
    );
    let found = project.json("fit m.redd");
    assert_eq!(found["observations"], 4);
    let log_likelihood = 3.0 * 0.25_f64.ln() + 9.0 * 0.75_f64.ln();
    assert_close(number(&found["aic"]), 2.0 - 2.0 * log_likelihood, 1e-12);
    for command in ["simulate", "bootstrap"] {
        let refused = project
            .run(&format!("{command} m.redd --json"))
            .exits(1)
            .json();
        assert_eq!(refused["problems"][0]["code"], "no_simulator");
    }
}

#[test]
fn mistakes_are_named() {
    let two = "normal(mean = x, sd = 1), normal(mean = 2, sd = 1)";
    let [too_many, too_little] =
        ["0.2, 0.3, 0.5", "0.2, 0.3"].map(|p| format!("y ~ mixture({two}, p = [{p}])"));
    for (statement, code, words) in [
        (
            too_many.as_str(),
            "bad_mixture",
            "`p` has 3 values, but the mixture has 2 parts",
        ),
        (too_little.as_str(), "bad_argument", "the sum is 0.5"),
        (
            "y ~ mixture(normal(mean = x, sd = 1), poisson(mean = 2), p = [0.5, 0.5])",
            "bad_mixture",
            "counts with amounts",
        ),
        (
            "y ~ zero_inflated(poisson(mean = 1), p_zero = x)",
            "outside_support",
            "a whole number",
        ),
        (
            "y ~ tweedie(mean = x, dispersion = 1, power = 2)",
            "bad_argument",
            "between 1 and 2",
        ),
        (
            "y ~ tweedie(mean = x, dispersion = 1, power = 1.5) censored (0, 1)",
            "cannot_censor",
            "`truncated`",
        ),
        (
            "y ~ normal(mean = x, sd = 1) censored (2, 1)",
            "bad_censoring",
            "lower limit first",
        ),
        (
            "y ~ normal(mean = 0, sd = 1) censored (x, 1)",
            "depends_on_parameter",
            "`censored`",
        ),
        (
            "4 ~ categorical(p = [x, 1 - x])",
            "outside_support",
            "a member",
        ),
        (
            "5 ~ hypergeometric(successes = 3, failures = 9, size = 6)",
            "outside_support",
            "its successes, 3",
        ),
        (
            "1 ~ hypergeometric(successes = 3, failures = 4, size = 6)",
            "outside_support",
            "at least 2",
        ),
        (
            "2 ~ hypergeometric(successes = 13, population = 9, size = 6)",
            "outside_support",
            "a population",
        ),
        (
            "y ~ dweibull(shape = x, scale = 1)",
            "undefined_distribution",
            "`weibull(shape",
        ),
    ] {
        assert_refused(
            "",
            &format!("{UNIT_ERROR}observe o: {statement}"),
            code,
            words,
        );
    }
    for (declaration, code, words) in [
        (
            "report r = spline(x, [2, 1], [1, 2])",
            "bad_knots",
            "do not rise",
        ),
        (
            "report r = pgamma(x, 1)",
            "undefined_function",
            "`gamma_cdf(",
        ),
        (
            "report r = argmax(f in (0, inf): x * f - f^2)",
            "bad_argmax",
            "finite limits",
        ),
        (
            "param c[a in 1..2, b in 1..3] correlation",
            "not_square",
            "must be square",
        ),
        (
            "param c[a in 1..3, b in 1..3] correlation = -0.9",
            "start_outside_bounds",
            "positive definite",
        ),
        (
            "param c[a in 1..2] ordered = 1",
            "start_outside_bounds",
            "must rise",
        ),
        (
            "prior x ~ lkj(shape = 2)",
            "wrong_shape",
            "add `correlation`",
        ),
        (
            "dim d = 1..3\nlet s[i in d, j in d] = i == j\nparam c[d, d] covariance\n\
            prior c[:, :] ~ wishart(scale = s, df = 2)",
            "bad_argument",
            "more than 2",
        ),
    ] {
        assert_refused("", &format!("{UNIT_ERROR}{declaration}"), code, words);
    }
}

#[test]
fn a_tie_or_a_singular_matrix_is_a_bound() {
    let tie = "dim d = 1..3\ndata z[d] = [3, 1, 5]\nparam c[d] ordered\nobserve z ~ normal(mean = c, sd = 1)";
    let singular = "dim d = 1..2\ndim i = 1..3\ndata z[i, d] = [[2, 2], [-3, -3], [1, 1.2]]
        param c[d, d] correlation\nlet v = c + diagonal([k in d: 1])
        observe o[i]: z[i, :] ~ multivariate_normal(mean = 0, covariance = v)";
    // Two cells out of order are pooled, as in isotonic regression.
    for (spec, cell, expected) in [(tie, "c[2]", 2.0), (singular, "c[2,1]", 1.0)] {
        let fit = Project::new().with("m.redd", spec).json("fit m.redd");
        assert_eq!(problem_codes(&fit), ["at_bound"]);
        assert_close(number(&estimate(&fit, cell)["value"]), expected, 1e-6);
    }
}
