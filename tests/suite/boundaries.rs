//! Fits at the edges: a standard deviation of 0, poor scaling, no minimum, an infinite estimate.
//! However such a model is written, it has one verdict. All the data are synthetic.

use std::f64::consts::TAU;

use rand::SeedableRng;
use rand::rngs::Xoshiro256PlusPlus;
use rand_distr::{Distribution, StandardNormal};
use serde_json::Value;

use crate::estimation::sample;
use crate::support::{Project, assert_close, assert_within, estimate, number, problem_codes};

/// Each declares `t`, and gives the sd `tau`.
const DECLARATIONS: [&str; 5] = [
    "param t in (0, inf) = 0.2\nlet tau = t",
    "param t in [0, 5] = 0.2\nlet tau = t",
    "param t = -1\nlet tau = exp(t)",
    "param t in [0, inf) = 0.1\nlet tau = sqrt(t)",
    "param t in (0, inf) = 10\nlet tau = 1 / sqrt(t)",
];

fn project(spec: &str) -> Project {
    Project::new().with("model.redd", spec)
}

#[track_caller]
fn fit(spec: &str) -> Value {
    project(spec).json("fit model.redd")
}

#[track_caller]
fn untrusted(spec: &str) -> Value {
    project(spec).run("fit model.redd --json").exits(3).json()
}

#[track_caller]
fn figure(fit: &Value, cell: &str, field: &str) -> f64 {
    number(&estimate(fit, cell)[field])
}

fn normals(seed: u64, count: usize) -> Vec<f64> {
    let random = Xoshiro256PlusPlus::seed_from_u64(seed);
    StandardNormal.sample_iter(random).take(count).collect()
}

/// The mean, and the sum of squares about it.
fn moments(values: &[f64]) -> (f64, f64) {
    let mean = values.iter().sum::<f64>() / values.len() as f64;
    (mean, values.iter().map(|each| (each - mean).powi(2)).sum())
}

/// A series with no trend, and a spec that observes a random walk through it.
fn walk(seed: u64, declaration: &str) -> (Vec<f64>, String) {
    let series: Vec<f64> = normals(seed, 25).iter().map(|z| 5.0 + 0.2 * z).collect();
    let spec = format!(
        "dim year = 1..25 time\ndata index[year] = {series:?}\n{declaration}
         param sigma in (0, inf) = 0.2\nrandom x[year] = 5\nreport final = x[25]
         process walk[y in year where y > 1]: x[y] ~ normal(mean = x[y - 1], sd = tau)
         observe survey: index ~ normal(mean = x, sd = sigma)"
    );
    (series, spec)
}

/// The Kalman filter's objective for a walk with a diffuse start, given `sigma` and `tau / sigma`.
/// With no `sigma`, at its best.
fn kalman(series: &[f64], ratio: f64, sigma: Option<f64>) -> f64 {
    let (mut level, mut variance, mut squares, mut logs) = (series[0], 1.0, 0.0, 0.0);
    for value in &series[1..] {
        let predicted = variance + ratio * ratio;
        squares += (value - level).powi(2) / (predicted + 1.0);
        logs += (predicted + 1.0).ln();
        variance = predicted / (predicted + 1.0);
        level += variance * (value - level);
    }
    let count = series.len() as f64 - 1.0;
    let scale = sigma.map_or(squares / count, |sigma| sigma * sigma);
    0.5 * (count * (TAU * scale).ln() + squares / scale + logs)
}

/// The least value on a fine grid from 0.001 to 10.
fn least(objective: impl Fn(f64) -> f64) -> f64 {
    let grid = (-30_000..10_000).map(|step| 10f64.powf(f64::from(step) / 1e4));
    grid.map(objective).fold(f64::INFINITY, f64::min)
}

/// The first seed whose walk is best with an sd of 0, or with one above it.
fn seed_of_walk(at_zero: bool) -> u64 {
    let suits = |&seed: &u64| {
        let series = walk(seed, "").0;
        let best = least(|ratio| kalman(&series, ratio, None));
        let gain = kalman(&series, 0.0, None) - best;
        if at_zero {
            gain < 0.0
        } else {
            (0.01..1.0).contains(&gain)
        }
    };
    (0..100).find(suits).unwrap()
}

#[test]
fn the_sd_of_a_walk_rests_on_zero_however_it_is_declared() {
    let mut resting = 0;
    for seed in 0..10 {
        let series = walk(seed, "").0;
        let inside = least(|ratio| kalman(&series, ratio, None));
        let at_zero = kalman(&series, 0.0, None);
        for declaration in DECLARATIONS {
            println!("seed {seed}: {declaration}");
            let fit = fit(&walk(seed, declaration).1);
            assert_within(number(&fit["objective"]), inside.min(at_zero), 1e-6);
            assert_eq!(estimate(&fit, "t")["at_bound"], at_zero < inside);
            if at_zero < inside {
                resting += 1;
                assert_eq!(problem_codes(&fit), ["at_bound"]);
                let sigma = (moments(&series).1 / 24.0).sqrt();
                assert_close(figure(&fit, "sigma", "se"), sigma / 48f64.sqrt(), 1e-4);
                assert_close(figure(&fit, "final", "se"), sigma / 5.0, 1e-4);
            }
        }
    }
    assert!((15..50).contains(&resting), "{resting}");
}

#[test]
fn a_walk_with_no_noise_is_a_regression_on_time() {
    // The wobble is orthogonal to a line, and alternates too quickly for a walk.
    let wobble = [0.2, -0.2, -0.2, 0.2].repeat(6);
    for declaration in DECLARATIONS {
        let fit = fit(&format!(
            "dim year = 1..24\ndata wobble[year] = {wobble:?}\n{declaration}
             param drift = 0\nparam sigma in (0, inf) = 1\nrandom x[year] = 0
             process walk[y in year where y > 1]: x[y] ~ normal(mean = x[y - 1] + drift, sd = tau)
             observe survey[y in year]: 3 + y / 10 + wobble[y] ~ normal(mean = x[y], sd = sigma)"
        ));
        assert_eq!(problem_codes(&fit), ["at_bound"], "{declaration}");
        assert_close(figure(&fit, "drift", "value"), 0.1, 1e-5);
        let error = (24.0 * 0.04 / 23.0 / 1150.0f64).sqrt();
        assert_close(figure(&fit, "drift", "se"), error, 1e-4);
    }
}

#[test]
fn the_sd_of_independent_effects_rests_on_zero_centred_or_not() {
    let forms = [
        ("mean = mu, sd = tau", "u[s]"),
        ("mean = 0, sd = tau", "mu + u[s]"),
        ("mean = 0, sd = 1", "mu + tau * u[s]"),
    ];
    let lengths = [4.0, 6.0, 5.5, 3.5, 5.0, 7.0, 6.5, 4.5, 3.0];
    let (mean, squares) = moments(&lengths);
    for (process, fitted) in forms {
        for declaration in DECLARATIONS {
            let fit = fit(&format!(
                "dim stream = 0..2\ndim fish = 0..8\ndata length[fish] = {lengths:?}\n{declaration}
                 param mu = 0\nparam sigma in (0, inf) = 1\nrandom u[stream] = 0
                 process streams: u ~ normal({process})
                 observe lengths[s in stream, f in 0..2]:
                   length[3 * s + f] ~ normal(mean = {fitted}, sd = sigma)"
            ));
            assert_eq!(problem_codes(&fit), ["at_bound"], "{process} {declaration}");
            assert_close(figure(&fit, "mu", "value"), mean, 1e-6);
            assert_close(figure(&fit, "mu", "se"), squares.sqrt() / 9.0, 1e-4);
        }
    }
}

#[test]
fn an_sd_that_another_can_replace_is_not_on_its_bound() {
    for declaration in [
        "param t in (0, inf) = 0.001\nlet tau = t",
        "param t = -7\nlet tau = exp(t)",
    ] {
        for (sd, effect) in [("tau", "u[y]"), ("1", "tau * u[y]")] {
            let project = sample(&format!(
                "{declaration}\nparam mu = 0\nparam sigma in (0, inf) = 3\nrandom u[year]
                 process us: u ~ normal(mean = 0, sd = {sd})
                 observe xs[y in year]: x[y] ~ normal(mean = mu + {effect}, sd = sigma)"
            ));
            let fit = project.run("fit model.redd --json").exits(3).json();
            assert_eq!(problem_codes(&fit), ["confounded"], "{declaration} {sd}");
        }
    }
}

#[test]
fn a_walk_that_matches_its_data_exactly_has_no_minimum() {
    let fit = untrusted(
        "dim year = 1..9\ndata index[year] = [5, 5, 5, 5, 5, 5, 5, 5, 5]\nrandom x[year] = 4
         param tau in (0, inf) = 0.2\nparam sigma in (0, inf) = 0.2
         process walk[y in year where y > 1]: x[y] ~ normal(mean = x[y - 1], sd = tau)
         observe survey: index ~ normal(mean = x, sd = sigma)",
    );
    assert_eq!(fit["status"], "not_converged");
    assert!(!fit["problems"].to_string().contains("`random`"));
}

#[test]
fn the_profile_of_an_sd_reaches_zero() {
    for seed in [true, false].map(seed_of_walk) {
        for (declaration, logged) in DECLARATIONS.into_iter().zip([false, false, true]) {
            let (series, spec) = walk(seed, declaration);
            let profile = project(&spec).json("profile model.redd t");
            assert_eq!(problem_codes(&profile), ["open_interval"], "{declaration}");
            assert_eq!(profile["lower"].as_f64(), (!logged).then_some(0.0));
            let upper = number(&profile["upper"]);
            let tau = if logged { upper.exp() } else { upper };
            let there = least(|sigma| kalman(&series, tau / sigma, Some(sigma)));
            assert_within(there - number(&profile["objective"]), 1.920_729, 1e-5);
        }
    }
}

#[test]
fn a_profile_from_an_infinite_estimate_finds_its_finite_limit() {
    // From R's dnbinom and uniroot.
    let limit = 3.148_676f64;
    for (declaration, name, lower) in [
        ("param k in (0, inf)", "k", limit),
        ("param k in [0.01, inf) = 1", "k", limit),
        ("param log_k = 0\nlet k = exp(log_k)", "log_k", limit.ln()),
        ("param log_k = 0\nreport k = exp(log_k)", "k", limit),
    ] {
        let run = project(&format!(
            "dim i = 1..6\ndata y[i] = [3, 3, 4, 3, 4, 2]\nparam m in (0, inf)\n{declaration}
             observe counts: y ~ negative_binomial(mean = m, size = k)"
        ))
        .run(&format!("profile model.redd {name} --json"));
        println!("{declaration}: {}", run.stderr);
        assert_close(number(&run.json()["lower"]), lower, 1e-6);
        assert!(run.json()["upper"].is_null());
    }
}

#[test]
fn a_quadratic_in_calendar_years_has_its_errors() {
    for count in [6, 12, 30] {
        let series = normals(1, count);
        let years: Vec<f64> = (0..count).map(|at| at as f64).collect();
        let (middle, spread) = moments(&years);
        let centred: Vec<f64> = years.iter().map(|year| year - middle).collect();
        let squared = centred.iter().map(|t| t * t - spread / count as f64);
        let squared: Vec<f64> = squared.collect();
        let dot = |a: &[f64], b: &[f64]| a.iter().zip(b).map(|(a, b)| a * b).sum::<f64>();
        let explained = |by: &[f64]| dot(&series, by).powi(2) / dot(by, by);
        let left = moments(&series).1 - explained(&centred) - explained(&squared);
        let error = (left / count as f64 / dot(&squared, &squared)).sqrt();
        let spec = |more: &str| {
            format!(
                "dim year = 1991..{}\ndata y[year] = {series:?}
                 param b0\nparam b1\nparam b2\nparam sigma in (0, inf) = 1
                 let trend[t in year] = b0 + b1 * t + b2 * t^2
                 observe points[t in year]: y[t] ~ normal(mean = trend[t]{more}",
                1990 + count
            )
        };
        let plain = fit(&spec(", sd = sigma)"));
        let expected = dot(&series, &squared) / dot(&squared, &squared);
        assert_within(figure(&plain, "b2", "value"), expected, 1e-4 * error);
        assert_close(figure(&plain, "b2", "se"), error, 1e-4);

        let doubled = untrusted(&spec(", sd = sigma * extra)\nparam extra in (0, inf) = 2"));
        assert_eq!(problem_codes(&doubled), ["confounded"]);
        assert_close(figure(&doubled, "b2", "se"), error, 1e-4);
    }
}

#[test]
fn a_mixed_model_is_the_same_on_calendar_years_as_on_centred_ones() {
    let spec = |trend: &str| {
        format!(
            "dim year = 2016..2020\ndim site = 1..4\nparam a = 0\nparam b = 0
             data n[site, year] = [[3, 5, 4, 8, 9], [12, 10, 17, 21, 19], [1, 0, 3, 2, 5], [7, 9, 6, 13, 12]]
             param tau in (0, inf) = 1\nrandom u[site] = 0\nprocess us: u ~ normal(mean = 0, sd = tau)
             observe counts[s in site, y in year]: n[s, y] ~ poisson(mean = exp(u[s] + a + {trend}"
        )
    };
    for (name, trend) in [("b", "b * T))"), ("c", "b * T + c * T^2))\nparam c = 0")] {
        let [raw, centred] = ["y", "(y - 2018)"].map(|year| spec(&trend.replace('T', year)));
        let [raw, centred] = [&raw, &centred].map(|spec| fit(spec));
        for cell in [name, "tau"] {
            let error = figure(&centred, cell, "se");
            let value = figure(&centred, cell, "value");
            assert_within(figure(&raw, cell, "value"), value, 1e-3 * error);
            assert_close(figure(&raw, cell, "se"), error, 1e-3);
        }
    }
    for twice in [
        "b * y + c * (y - 2000)))\nparam c = 0",
        "b * c * (y - 2018)))\nparam c = 1",
    ] {
        assert_eq!(problem_codes(&untrusted(&spec(twice))), ["confounded"]);
    }
}

#[test]
fn a_point_of_inflection_is_no_minimum() {
    for penalty in [
        "m^3 + n^2",
        "40 + (m + 2)^3 + n^2",
        "1 + (m + n)^3 + 5 * (m - n)^2",
        "3 + m^5 + (n - 1)^2",
    ] {
        let fit = untrusted(&format!("param m = 1\nparam n = 2\npenalty p = {penalty}"));
        assert_eq!(fit["status"], "not_converged", "{penalty}");
    }
    let beyond = fit("param m = 1\npenalty p = 7 + m^3 + m^4");
    assert_close(figure(&beyond, "m", "value"), -0.75, 1e-8);
    let bounded = fit("param m in [0, 2] = 1\npenalty p = 7 + m^3");
    assert_eq!(problem_codes(&bounded), ["at_bound"]);
}

#[test]
fn a_term_that_the_data_hold_at_zero_has_no_slope() {
    let spec = |mean: &str| {
        format!(
            "dim year = 1..8\nparam q in (0, inf) = 0.1\nparam b in (0, inf) = 0.8
             data effort[year] = [0, 44, 23, 9, 0, 5, 36, 18]\ndata catch[year] = [0, 17, 13, 6, 2, 6, 14, 10]
             observe catches[y in year]: catch[y] ~ poisson(mean = 1 + {mean})"
        )
    };
    for term in [
        "(q * effort[y])^b",
        "b * sqrt(effort[y] / q)",
        "30 * (1 - exp(-q * effort[y]))^b",
        "(q * effort[y] + q^2 * effort[y] / 9)^b",
    ] {
        let spared = format!("(if effort[y] == 0 then 0 else {term})");
        let [found, expected] = [term, &spared].map(|mean| {
            let project = project(&(spec(mean) + "\nprior b ~ normal(mean = 1, sd = 1)"));
            project.run("check model.redd").exits(0);
            project.json("fit model.redd")
        });
        for field in ["value", "se"] {
            assert_close(
                figure(&found, "q", field),
                figure(&expected, "q", field),
                1e-7,
            );
        }
    }
    let constant = fit("param t = 1\npenalty p = (t - 2)^2 + sqrt(0 * exp(t))");
    assert_close(figure(&constant, "t", "se"), 0.5f64.sqrt(), 1e-9);

    // Of the counts, only the replicates hold zeros.
    let replicates = project(
        "dim i = 1..6\ndata n[i] = [1, 2, 1, 1, 3, 1]\nparam m in (0, inf) = 1
         observe counts: n ~ poisson(mean = m)
         penalty p = sum(k in i: sqrt(m * n[k])) / 100",
    )
    .json("bootstrap model.redd --method parametric --replicates 30");
    assert_eq!(replicates["failed"], 0);
}

#[test]
fn a_random_effect_may_have_a_phase() {
    for density in [
        "process xs: x ~ normal(mean = 0, sd = s)",
        "penalty xs = sum(k in i: (x[k] / s)^2 / 2 + log(s))",
    ] {
        let fit = fit(&format!(
            "dim i = 1..4\ndata y[i] = [0.1, -0.9, 0.8, 1.5]\nparam s in (0, inf) = 1
             random x[i] = 0 phase 2\n{density}\nobserve ys: y ~ normal(mean = x, sd = 0.2)"
        ));
        assert_close(
            figure(&fit, "s", "value"),
            (3.71 / 4.0 - 0.04f64).sqrt(),
            1e-6,
        );
    }
}

#[test]
fn a_mixed_model_is_the_same_in_other_units() {
    for seed in 0..3 {
        let noise = normals(seed, 96);
        let [small, large] = [1.0, 5000.0].map(|unit| {
            fit(&format!(
                "dim fish = 0..11\ndim age = 0..5\ndim k = 1..2\ndim cell = 0..95\ndata z[cell] = {noise:?}
                 let size[f in fish, a in age] =
                   {unit} * (9 + z[8 * f + 6] + (0.4 + z[8 * f + 7] / 4) * a + z[8 * f + a] / 2)
                 param b0 = 0\nparam b1 = 0\nparam rho in (-1, 1) = 0\nrandom u[fish, k] = 0
                 param sd0 in (0, inf) = 1\nparam sd1 in (0, inf) = 1\nparam sigma in (0, inf) = 1
                 let v[i in k, j in k] = if i != j then rho * sd0 * sd1 else if i == 1 then sd0^2 else sd1^2
                 process effects[f in fish]: u[f, :] ~ multivariate_normal(mean = 0, covariance = v[:, :])
                 observe sizes[f in fish, a in age]:
                   size[f, a] ~ normal(mean = b0 + u[f, 1] + (b1 + u[f, 2]) * a, sd = sigma)"
            ))
        });
        let expected = number(&small["objective"]) + 72.0 * 5000f64.ln();
        assert_within(number(&large["objective"]), expected, 1e-5);
    }
}

#[test]
fn a_penalty_may_reach_a_random_effect_through_equations() {
    let warns = |penalty: &str| {
        let run = project(&format!(
            "dim i = 1..3\ndata y[i] = [1, 3, -2]\nparam ls = 0\nrandom u[i] = 0
             let squares = sum(k in i: u[k]^2)\nlet half = squares / 2\nreport total = half
             penalty field = {penalty} / exp(2 * ls) + 3 * ls
             observe seen: y ~ normal(mean = u, sd = 1)"
        ))
        .run("check model.redd");
        run.exits(0).stderr.contains("no_process")
    };
    assert!(!warns("half") && warns("2"));
}

#[test]
fn a_fit_by_least_squares_shows_the_errors_of_a_regression() {
    let project = sample("param mu = 0\nobserve xs: x ~ least_squares(fitted = mu) weight 3");
    // The standard error of a mean of 8 values, whose squares about it sum to 32.
    let error = (32.0 / 7.0 / 8.0f64).sqrt();
    let fit = project.json("fit model.redd");
    assert_close(figure(&fit, "mu", "regression_se"), error, 1e-9);
    assert_close(figure(&fit, "mu", "se"), 48f64.powf(-0.5), 1e-9);
    let rows = project.table("results/model/estimates.csv");
    assert_close(rows[0].number("regression_se"), error, 1e-9);
    let shown = project.run("fit model.redd").stdout;
    assert!(
        shown.contains("0.756") && shown.contains("regression"),
        "{shown}"
    );
}

#[test]
fn advice_names_only_what_the_spec_has() {
    let said = |model: &str| {
        let spec = format!("param mu = 0\nobserve xs: x ~ normal(mean = mu, sd = 1)\n{model}");
        sample(&spec).run("fit model.redd --json").json()["problems"].to_string()
    };
    for (word, crease) in [
        ("`max`", "penalty p = 99 * max(mu - 1, 0)"),
        ("`if`", "penalty p = if mu > 1 then 99 * (mu - 1) else 0"),
        (
            "`if`",
            "procedure { var v = 0\nif mu > 1 { v = mu - 1 } }\npenalty p = 99 * v",
        ),
    ] {
        let said = said(crease);
        assert!(
            said.contains(&format!("where {word} changes branch")),
            "{said}"
        );
    }
    let edge = said("penalty p = 0 * log(4 - mu)");
    assert!(edge.contains("an edge"), "{edge}");
    assert!(!edge.contains("`if`") && !edge.contains("spread"), "{edge}");
}
