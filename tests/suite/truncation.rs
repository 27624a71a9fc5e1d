//! `truncated`, from the spec to the results. All the data are synthetic.

use serde_json::Value;

use crate::support::{Project, assert_close, assert_within, estimate, number, problem_codes};

const COUNTS: [f64; 12] = [1., 1., 2., 1., 3., 1., 2., 1., 1., 4., 2., 1.];

/// A spec that has the counts as `n`, with columns to take limits and sizes from.
fn counts(rest: &str) -> Project {
    let row = |(at, n): (usize, &f64)| format!("{at},{n},0,{},{}\n", at % 2, 5 + at % 3);
    let rows: String = COUNTS.iter().enumerate().map(row).collect();
    let head = "dim set from \"sets.csv\"\n\
        data \"sets.csv\" { n[set], zero[set], least[set], hooks[set] }\n";
    Project::new()
        .with("sets.csv", format!("set,n,zero,least,hooks\n{rows}"))
        .with("m.redd", format!("{head}{rest}"))
}

fn observed(right: &str) -> Project {
    counts(&format!(
        "param mu in (0, 1) = 0.4\nobserve caught[s in set]: n[s] ~ {right}"
    ))
}

fn objective(document: &Value) -> f64 {
    number(&document["objective"])
}

#[test]
fn a_zero_truncated_poisson_fits_the_mean_of_its_counts() {
    let mean = COUNTS.iter().sum::<f64>() / 12.0;
    for limits in [
        "[1, inf)",
        "(1, inf)",
        "(0, inf)",
        "(zero[s], inf)",
        "[0.5, 90]",
    ] {
        let project = observed(&format!("poisson(mean = 3 * mu) truncated {limits}"));
        let mu = 3.0 * number(&estimate(&project.json("fit m.redd"), "mu")["value"]);
        assert_close(mu / (1.0 - (-mu).exp()), mean, 1e-7);
        let sd = (mean * (1.0 + mu - mean)).sqrt();
        for (row, n) in project.table("results/m/residuals.csv").iter().zip(COUNTS) {
            assert_close(row.number("fitted"), mean, 1e-7);
            assert_within(row.number("residual"), n - mean, 1e-6);
            assert_within(row.number("standardised"), (n - mean) / sd, 1e-6);
        }
    }
}

#[test]
fn limits_that_remove_nothing_change_no_residual() {
    let residuals = |right: String| {
        let project = observed(&right);
        project.json("fit m.redd");
        project.table("results/m/residuals.csv")
    };
    for family in [
        "negative_binomial(mean = 9 * mu, size = 2)",
        "beta_binomial(size = hooks[s], p = mu, concentration = 3)",
        "gamma(mean = 9 * mu, cv = 0.5)",
        "lognormal(median = 9 * mu, cv = 0.5)",
    ] {
        let whole = residuals(family.into());
        let truncated = residuals(format!("{family} truncated [zero[s], inf)"));
        for (whole, truncated) in whole.iter().zip(&truncated) {
            for column in ["fitted", "residual", "standardised"] {
                assert_within(truncated.number(column), whole.number(column), 1e-9);
            }
        }
    }
}

fn warns(document: &Value) -> bool {
    problem_codes(document).contains(&"round_bracket")
}

#[test]
fn a_round_bracket_on_a_count_warns_and_its_fix_is_the_same_model() {
    const POISSON: &str = "poisson(mean = 9 * mu)";
    const BINOMIAL: &str = "binomial(size = hooks[s], p = mu)";
    for (family, round, same, other) in [
        (POISSON, "(0, inf)", "[1, inf)", "[0, inf)"),
        (POISSON, "(1, inf)", "[1, inf)", "[2, inf)"),
        (POISSON, "(0, 6)", "[1, 6]", "[0, 5]"),
        (POISSON, "(0.5, 6)", "(0.5, 6]", "(0.5, 5]"),
        (
            POISSON,
            "(zero[s], inf)",
            "[floor(zero[s]) + 1, inf)",
            "[zero[s], inf)",
        ),
        // It removes something from some rows, so it is included in all.
        (
            POISSON,
            "(least[s], inf)",
            "[least[s], inf)",
            "[floor(least[s]) + 1, inf)",
        ),
        (
            BINOMIAL,
            "[1, hooks[s])",
            "[1, ceil(hooks[s]) - 1]",
            "[1, hooks[s]]",
        ),
        (BINOMIAL, "[1, 7)", "[1, 6]", "[1, 7]"),
        (BINOMIAL, "[1, 6)", "[1, 6]", "[1, 5]"),
    ] {
        let eval = |limits| observed(&format!("{family} truncated {limits}")).json("eval m.redd");
        let (warned, mended) = (eval(round), eval(same));
        assert!(warns(&warned), "{round}");
        let fix = format!("`truncated {same}` for this model, or `truncated {other}` for");
        assert!(warned["problems"].to_string().contains(&fix), "{warned}");
        assert!(!warns(&mended), "{mended}");
        assert_close(objective(&warned), objective(&mended), 1e-13);
    }
    for right in [
        "poisson(mean = mu) truncated (0.5, inf)",
        "poisson(mean = mu) truncated (-1, inf)",
        "binomial(size = hooks[s], p = mu) truncated [1, 8)",
        "normal(mean = mu, sd = 1) truncated (0, 4)",
    ] {
        let document = observed(right).json("eval m.redd");
        assert!(!warns(&document), "{document}");
    }
}

#[test]
fn impossible_limits_are_errors_that_say_why() {
    for (term, cause) in [
        (
            "observe o: zero ~ poisson(mean = mu) truncated (0, inf)",
            "the round bracket excludes it",
        ),
        (
            "observe o: zero ~ normal(mean = mu, sd = 1) truncated [0, 0]",
            "no probability between 0 and 0",
        ),
        (
            "prior mu ~ gamma(shape = 2, rate = 1) truncated (-2, -1)",
            "no probability between -2 and -1",
        ),
        (
            "prior mu ~ normal(mean = 0, sd = 1) truncated (3, 2)",
            "no probability between 3 and 2",
        ),
        (
            "observe o[s in set]: n[s] ~ poisson(mean = mu) truncated [zero[s] / zero[s], inf)",
            "a limit is not a number",
        ),
    ] {
        let run = counts(&format!("param mu = 1\n{term}")).run("fit m.redd");
        let message = run.exits(1).stderr;
        assert!(message.contains(cause), "{message}");
        assert!(message.contains("m.redd:4"), "{message}");
    }
}

/// The objective and its slope in `a`, for one value and a lower limit that are data.
fn eval_one(right: &str, a: f64, x: f64, least: f64) -> (f64, f64) {
    let spec = format!(
        "dim row from \"d.csv\"\ndata \"d.csv\" {{ x[row], least[row] }}\nparam a = {a}\n\
        observe o[i in row]: x[i] ~ {right} truncated [least[i], inf)"
    );
    let data = format!("row,x,least\n1,{x},{least}\n");
    let project = Project::new().with("m.redd", spec).with("d.csv", data);
    let document = project.json("eval m.redd");
    let slope = number(&estimate(&document, "a")["gradient"]);
    (objective(&document), slope)
}

#[test]
fn far_limits_large_shapes_and_estimated_sizes_equal_mpmath() {
    for (right, a, x, least, expected) in [
        (
            "beta_binomial(size = 1000, p = a, concentration = 1000)",
            0.02,
            290.0,
            280.0,
            [8.57890142686, -35.52175548],
        ),
        (
            "beta_binomial(size = 30000, p = a, concentration = 5)",
            0.3,
            12500.0,
            12000.0,
            [8.73473118273, 2.654175872],
        ),
        (
            "beta_binomial(size = a, p = 0.05, concentration = 30)",
            20.5,
            16.0,
            15.0,
            [1.9432287058, -0.121060173],
        ),
        (
            "beta_binomial(size = a, p = 0.001, concentration = 0.5)",
            20.0,
            2.0,
            1.0,
            [2.24336929604, 0.01279732312],
        ),
        (
            "binomial(size = a, p = 0.3)",
            7.5,
            5.0,
            3.0,
            [2.4373182252, -0.3822463995],
        ),
        (
            "gamma(shape = a, rate = 1)",
            50000.0,
            50200.0,
            50100.0,
            [5.61374872069, 0.0009315957542],
        ),
        (
            "normal(mean = a, sd = 1)",
            0.5,
            2000.001,
            2000.0,
            [-5.60115217846, -0.0004998752189],
        ),
    ] {
        let (value, slope) = eval_one(right, a, x, least);
        assert_close(value, expected[0], 1e-8);
        assert_close(slope, expected[1], 1e-6);
    }
}

/// Laplace's approximation takes the third derivatives of the compiled density.
#[test]
fn the_gradient_with_random_effects_equals_finite_differences() {
    for right in [
        "negative_binomial(mean = exp(u[s]), size = k) truncated [least[s], 6]",
        "beta_binomial(size = 5 + k, p = inv_logit(u[s]), concentration = k) truncated [1, inf)",
        "gamma(shape = k, rate = exp(u[s])) truncated (least[s] / 2, inf)",
        "student_t(location = u[s], scale = k, df = 3 * k) truncated (0, inf)",
        "normal(mean = u[s], sd = k) truncated (0, 1e300)",
    ] {
        let eval = |k: f64| {
            let spec = format!(
                "param k = {k}\nrandom u[set]\nprocess u ~ normal(mean = 0, sd = 0.5)\n\
                observe o[s in set]: n[s] ~ {right}"
            );
            counts(&spec).json("eval m.redd")
        };
        let slope = number(&estimate(&eval(2.0), "k")["gradient"]);
        let difference = objective(&eval(2.001)) - objective(&eval(1.999));
        assert_close(slope, difference / 0.002, 1e-5);
    }
}

#[test]
fn simulated_counts_keep_off_an_excluded_limit() {
    let project = observed("poisson(mean = mu / 1e6) truncated (0, inf)");
    project.json("simulate m.redd --at-start --out drawn");
    let drawn = project.table("drawn/sets.csv");
    assert_eq!(drawn.len(), COUNTS.len());
    // Without the limit nearly all would be 0, and with it nearly all are 1.
    assert!(drawn.iter().all(|row| row.number("n") == 1.0));
}
