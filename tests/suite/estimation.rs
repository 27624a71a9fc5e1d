//! Standard errors and verdicts, on models whose answers have a closed form.

use serde_json::Value;

use crate::support::{Project, assert_close, assert_within, estimate, number, problem_codes};

/// Eight values with mean 5 and a sum of squares of 32 about it.
pub const SAMPLE: &str = "dim year = 2001..2008 time\ndata x[year] = [2, 4, 4, 4, 5, 5, 7, 9]\n";

pub fn sample(model: &str) -> Project {
    Project::new().with("model.redd", format!("{SAMPLE}{model}\n"))
}

#[track_caller]
fn assert_estimate(fit: &Value, cell: &str, value: f64, se: f64) {
    let row = estimate(fit, cell);
    assert_close(number(&row["value"]), value, 1e-8);
    assert_within(number(&row["se"]), se, 1e-6 * se + 1e-10);
}

/// The JSON of a fit that ends with this status, and its problems as a terminal shows them.
#[track_caller]
fn verdict(model: &str, status: i32) -> (Value, String) {
    let run = sample(model).run("fit model.redd --json").exits(status);
    (run.json(), run.stderr)
}

#[test]
fn a_variance_that_collapses_in_an_early_phase_is_recovered() {
    let model = "dim stream = 1..5  dim fish = 1..4
        let y[s in stream, f in fish] = s - 3 + 0.1 * (f - 2.5)
        param spread in [0, 10] = 1
        param sigma in (0, inf) = 10 phase 2
        random u[stream]
        process effects[s in stream]: u[s] ~ normal(mean = 0, sd = 1)
        observe lengths[s in stream, f in fish]: y[s, f] ~ normal(mean = spread * u[s], sd = sigma)
        penalty shrink = 2 * spread";
    let fit = Project::new()
        .with("model.redd", model)
        .json("fit model.redd");
    // The standard deviation within streams, which the penalty barely moves.
    let within = (0.05f64 / 3.0).sqrt();
    assert_close(number(&estimate(&fit, "sigma")["value"]), within, 1e-3);
}

#[test]
fn a_normal_sample() {
    let (fit, _) = verdict(
        "param mu = 0 phase 2\nparam sigma in (0, inf) = 1\nreport ratio = sigma / mu
         observe xs[y in year]: x[y] ~ normal(mean = mu, sd = sigma)",
        0,
    );
    assert_estimate(&fit, "mu", 5.0, 0.5f64.sqrt());
    assert_estimate(&fit, "sigma", 2.0, 0.5);
    assert_estimate(
        &fit,
        "ratio",
        0.4,
        0.4 * (0.5 / 25.0 + 0.25 / 4.0f64).sqrt(),
    );
    let aic = 8.0 * (1.0 + (8.0 * std::f64::consts::PI).ln()) + 4.0;
    assert_close(number(&fit["aic"]), aic, 1e-12);
    assert_close(number(&fit["aicc"]), aic + 12.0 / 5.0, 1e-12);
    let checks = &fit["residual_checks"][0];
    assert_close(number(&checks["rmse"]), 2.0, 1e-9);
    assert_close(number(&checks["lag1"]), 13.0 / 32.0, 1e-9);
}

#[test]
fn a_quadratic_in_raw_years() {
    let spec =
        "dim year = 1991..2015\nlet x[y in year] = 7 + (y - 2003)^2 / 10 + (y - 2003)^3 / 100
                param a = 0\nparam b = 0\nparam c = 0
                observe xs[y in year]: x[y] ~ normal(mean = a + b * y + c * y^2, sd = 1)";
    let fit = Project::new()
        .with("model.redd", spec)
        .json("fit model.redd");
    // The cube is orthogonal to the square, whose contrast over 25 years has a sum of squares of 53,820.
    assert_close(number(&estimate(&fit, "c")["value"]), 0.1, 1e-8);
    assert_close(
        number(&estimate(&fit, "c")["se"]),
        53_820f64.powf(-0.5),
        1e-4,
    );
}

#[test]
fn errors_respect_an_active_constraint() {
    let (fit, shown) = verdict(
        "param early = 0\nparam late = 0\nreport gap = late - early
         observe xs[y in year]: x[y] ~ normal(mean = if y < 2005 then early else late, sd = 2)
         constraint near: late - early <= 1\nconstraint slack: early >= -50",
        0,
    );
    assert_estimate(&fit, "early", 4.5, 0.5f64.sqrt());
    assert_estimate(&fit, "gap", 1.0, 0.0);
    assert_eq!(fit["active_constraints"].as_array().unwrap().len(), 1);
    assert_close(
        number(&fit["active_constraints"][0]["multiplier"]),
        1.0,
        1e-6,
    );
    insta::assert_snapshot!(shown);
}

#[test]
fn a_simplex_has_multinomial_errors_and_may_lose_a_share() {
    let spec = "dim age = 1..4\ndata n[age] = [20, 0, 30, 50]\nparam p[age] simplex
                observe ages: n[:] ~ multinomial(p = p[:])";
    let fit = Project::new()
        .with("model.redd", spec)
        .json("fit model.redd");
    assert_estimate(&fit, "p[1]", 0.2, 0.04);
    assert_estimate(&fit, "p[4]", 0.5, 0.05);
    assert_eq!(estimate(&fit, "p[2]")["at_bound"], true);
}

#[test]
fn estimates_on_bounds_are_flagged_and_trusted() {
    let (fit, shown) = verdict(
        "param mu in [0, 4] = 1\nparam sigma in (0, inf) = 1\nparam extra in (0, inf) = 1
         observe xs[y in year]: x[y] ~ normal(mean = mu - extra, sd = sigma)",
        0,
    );
    assert_eq!(estimate(&fit, "mu")["value"], 4.0);
    assert_eq!(estimate(&fit, "extra")["at_bound"], true);
    assert_estimate(&fit, "sigma", 5f64.sqrt(), 5f64.sqrt() / 4.0);
    insta::assert_snapshot!(shown);
}

#[test]
fn confounded_parameters_are_named_and_the_rest_keep_their_errors() {
    let (fit, shown) = verdict(
        "param q in (0, inf) = 0.1\nparam stock = 900\nparam a = 0\nparam b = 1\nparam idle = 3
         report product = q * stock
         observe xs[y in year]: x[y] ~ normal(mean = q * stock, sd = exp(a + b))",
        3,
    );
    assert_eq!(fit["status"], "singular");
    assert_estimate(&fit, "product", 5.0, 0.5f64.sqrt());
    assert!(estimate(&fit, "stock")["se"].is_null());
    insta::assert_snapshot!(shown);
}

#[test]
fn collinear_effects_are_given_in_their_own_units() {
    let (fit, _) = verdict(
        "param a = 1\nparam b = 1\nparam c = 1\nlet t[y in year] = y - 2000
         observe xs[y in year]: x[y] ~ normal(mean = a + b * t[y] + c * (2 * t[y] + 3), sd = 1)",
        3,
    );
    let message = fit["problems"][0]["message"].as_str().unwrap();
    for change in ["+1 in `c`", "-2 in `b`", "-3 in `a`"] {
        assert!(message.contains(change), "{message}");
    }
}

#[test]
fn each_doubt_is_explained() {
    let normal = "observe xs[y in year]: x[y] ~ normal";
    let cases = [
        (
            "no_finite_estimate",
            3,
            format!("param k in (0, inf) = 1\n{normal}(mean = 6 + 1 / k, sd = 1)"),
        ),
        (
            "unused_parameter",
            3,
            format!("param k = 2\nparam mu = 0\n{normal}(mean = mu * k / (k + k), sd = 1)"),
        ),
        (
            "not_converged",
            3,
            format!(
                "param mu = 0\n{normal}(mean = mu, sd = 1)\npenalty step = if mu > 4 then 99 else 0"
            ),
        ),
        ("saddle", 3, "param a = 0\nparam b = 0\npenalty p = 1 + (a - b)^2 - 1e-5 * (a + b)^2 + 1000 * (a + b)^4\nreport total = sum(x[:])".to_owned()),
        ("bad_start", 1, "param mu = 0\nrandom u = 0\nprocess us: u ~ normal(mean = mu, sd = 1)\npenalty p = u^1.5".to_owned()),
        ("too_many_parameters", 1, "dim cell = 1..20_001\nparam m[cell] = 0\npenalty p = sum(c in cell: (m[c] - x[2001])^2)".to_owned()),
        ("infeasible", 3,
            format!(
                "param mu in [0, 1] = 0\n{normal}(mean = mu, sd = 1)\nconstraint high: mu >= 2"
            ),
        ),
        (
            "kink",
            0,
            format!("param mu = 0\n{normal}(mean = mu, sd = 1)\npenalty lasso = 99 * abs(mu - 1)"),
        ),
        (
            "non_finite_report",
            0,
            format!("param mu = 9\n{normal}(mean = mu, sd = 1)\nreport root = sqrt(mu - 6)"),
        ),
        (
            "least_squares_errors",
            0,
            "param mu = 0\nobserve xs[y in year]: x[y] ~ least_squares(fitted = mu)".to_owned(),
        ),
    ];
    for (code, status, model) in cases {
        let (fit, shown) = verdict(&model, status);
        assert!(problem_codes(&fit).contains(&code), "{code}: {shown}");
        insta::assert_snapshot!(code, shown);
    }
}

#[test]
fn kuskokwim_without_mark_recapture_has_no_scale() {
    let project = Project::from("specs/kuskokwim");
    let spec = project.read("revised.redd");
    let (kept, _) = spec.split_once("observe mark_recapture").unwrap();
    project.write("revised.redd", kept);
    let run = project.run("fit revised.redd --json");
    let fit = run.json();
    let mut problems = fit["problems"].as_array().unwrap().iter();
    let weak = problems
        .find(|each| each["code"] == "weakly_determined")
        .unwrap();
    insta::assert_snapshot!(format!("{}\n{}", weak["message"], weak["help"]));
}

#[test]
fn a_random_effect_with_no_mode_is_named() {
    let project = sample(
        "param mu = 0\nrandom effect[year] = 0\nreport last = effect[2008]
         observe xs[y in year where y < 2008]: x[y] ~ normal(mean = mu + effect[y], sd = 1)
         process effects[y in year where y < 2008]: effect[y] ~ normal(mean = 0, sd = 1)",
    );
    insta::assert_snapshot!(project.run("fit model.redd").exits(1).stderr);
}

#[test]
fn a_level_valley_is_found_where_it_ends_on_a_bound() {
    let normal = "observe xs[y in year]: x[y] ~ normal";
    let effects = "random u[year]\nprocess us[y in year]: u[y] ~ normal(mean = 0, sd = 1)";
    for (model, variance) in [
        (
            format!(
                "param a = 4\nparam b in [0, 1] = 1\nreport both = a + b\n{normal}(mean = both, sd = 1)"
            ),
            1.0,
        ),
        (
            format!(
                "param a = 0\nparam b = 0.9\nconstraint cap: b <= 1\nreport both = a + b\n{normal}(mean = both, sd = 1)"
            ),
            1.0,
        ),
        (
            format!(
                "param a = 5\nparam b in [0, 1] = 1\nreport both = a * b\n{effects}\n{normal}(mean = both + u[y], sd = 1)"
            ),
            2.0,
        ),
    ] {
        let (fit, shown) = verdict(&model, 3);
        assert!(problem_codes(&fit).contains(&"confounded"), "{shown}");
        assert!(estimate(&fit, "a")["se"].is_null());
        assert_within(
            number(&estimate(&fit, "both")["se"]),
            (variance / 8.0f64).sqrt(),
            1e-5,
        );
    }
    // Only one point of this valley is within the bounds.
    let corner = "param a in [2, 9] = 2\nparam b in [3, 9] = 3";
    verdict(&format!("{corner}\n{normal}(mean = a + b, sd = 1)"), 0);
}

#[test]
fn variances_that_only_count_as_a_sum_are_confounded_from_any_start() {
    for (tau, sigma) in [(0.1, 3.0), (0.5, 1.0), (0.3, 0.4), (1.9, 0.2), (5.0, 5.0)] {
        let (fit, shown) = verdict(
            &format!(
                "param mu = 0\nparam tau in (0, inf) = {tau}\nparam sigma in (0, inf) = {sigma}
                 random u[year]\nprocess us[y in year]: u[y] ~ normal(mean = 0, sd = tau)
                 observe xs[y in year]: x[y] ~ normal(mean = mu + u[y], sd = sigma)
                 report total = sqrt(tau^2 + sigma^2)"
            ),
            3,
        );
        assert_eq!(problem_codes(&fit), ["confounded"], "{shown}");
        assert_close(number(&estimate(&fit, "total")["se"]), 0.5, 1e-4);
    }
}

#[test]
fn an_objective_with_no_minimum_says_why() {
    let collapsing = "param tau in (0, inf) = 0.1\nparam level[year] = 5
        process walk[y in year where y > 2001]: level[y] ~ normal(mean = level[y - 1], sd = tau)
        observe xs[y in year]: x[y] ~ normal(mean = level[y], sd = 2)";
    let said = [collapsing, "param gain = 0\npenalty p = -gain * x[2001]"].map(|model| {
        let problem = &verdict(model, 3).0["problems"][0];
        // Where such a search stops differs between processors.
        let message = problem["message"].as_str().unwrap().split(" (").next();
        format!("{}\n{}\n", message.unwrap(), problem["help"])
    });
    insta::assert_snapshot!(said.concat());
}

#[test]
fn the_bound_of_a_share_is_mentioned_once() {
    let spec = "dim age = 1..3\ndata n[age] = [20, 1, 30]\nparam p[age] in [0.1, 1] simplex
                observe ages: n[:] ~ multinomial(p = p[:])";
    let fit = Project::new()
        .with("model.redd", spec)
        .json("fit model.redd");
    assert_eq!(problem_codes(&fit), ["at_bound"]);
}

#[test]
fn reports_are_correlated_through_their_random_effects_too() {
    let project = sample(
        "param mu = 0\nrandom u[year]\nprocess us[y in year]: u[y] ~ normal(mean = mu, sd = 1)
         observe xs[y in year]: x[y] ~ normal(mean = u[y], sd = 1)
         report one = u[2001]\nreport two = u[2001] + u[2002]",
    );
    project.json("fit model.redd --correlations all");
    let pairs = project.table("results/model/correlation.csv");
    let pair = pairs.iter().find(|row| row.text("first") == "one").unwrap();
    // Each effect has a variance of 1/2 of its own, and shares 1/16 through mu.
    let (own, shared) = (0.5, 1.0 / 16.0f64);
    let expected = (own + 2.0 * shared) / ((own + shared) * (2.0 * own + 4.0 * shared)).sqrt();
    assert_close(pair.number("correlation"), expected, 1e-6);
}

#[test]
fn least_squares_on_any_scale_has_the_aic_of_the_observations() {
    let model =
        "param mu = 4\nobserve xs[y in year]: x[y] ~ least_squares(fitted = mu, scale = \"sqrt\")";
    let roots = [2.0, 4.0, 4.0, 4.0, 5.0, 5.0, 7.0, 9.0].map(f64::sqrt);
    let variance = 5.0 - (roots.iter().sum::<f64>() / 8.0).powi(2);
    // The density of x is that of its root, divided by twice the root.
    let jacobian: f64 = roots.iter().map(|root| (2.0 * root).ln()).sum();
    let expected = 8.0 * ((std::f64::consts::TAU * variance).ln() + 1.0) + 2.0 * jacobian + 4.0;
    assert_close(number(&verdict(model, 0).0["aic"]), expected, 1e-9);
}
