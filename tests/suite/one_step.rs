//! What checks a model with random effects: one-step-ahead residuals, the check of Laplace, and REML.

use rand::rngs::StdRng;
use rand::{RngExt, SeedableRng};
use rand_distr::{Binomial, Gamma, Poisson, StandardNormal};
use serde_json::Value;

use crate::support::{Project, assert_close, assert_within, estimate, number, problem_codes};

fn normal(random: &mut StdRng) -> f64 {
    random.sample(StandardNormal)
}

fn residuals(document: &Value) -> Vec<Option<f64>> {
    let rows = document["residuals"].as_array().unwrap();
    rows.iter().map(|row| row["residual"].as_f64()).collect()
}

const LEVEL: &str = r#"dim year from "d.csv" time
data "d.csv" { a[year]?, b[year]? }
param tau in (0, inf) = 1
param s in (0, inf) = 1
random x[year]
process walk: x[:] ~ random_walk(sd = tau)
observe first_survey[y in year]: a[y] ~ normal(mean = x[y], sd = s)
observe second_survey[y in year]: b[y] ~ normal(mean = 2 * x[y], sd = 0.5)"#;

/// Two surveys of a walk, of which the first misses every fifth year.
fn level() -> (Project, Vec<(Option<f64>, f64)>) {
    let (mut random, mut x, mut file) = (StdRng::seed_from_u64(1), 0.0, "year,a,b\n".to_owned());
    let year = |year: i32| {
        x += 0.4 * normal(&mut random);
        let a = Some(x + 0.7 * normal(&mut random)).filter(|_| year % 5 != 0);
        let b = 2.0 * x + 0.5 * normal(&mut random);
        file += &format!("{year},{},{b}\n", a.map_or("NA".into(), |a| a.to_string()));
        (a, b)
    };
    let seen = (1901..2021).map(year).collect();
    (
        Project::new().with("d.csv", file).with("m.redd", LEVEL),
        seen,
    )
}

#[test]
fn they_are_the_innovations_of_a_kalman_filter() {
    let (project, seen) = level();
    let fit = project.json("fit m.redd");
    let [tau, s] = ["tau", "s"].map(|name| number(&estimate(&fit, name)["value"]));
    let (mut state, mut expected) = (None::<(f64, f64)>, Vec::new());
    for (a, b) in seen {
        state = state.map(|(mean, variance)| (mean, variance + tau * tau));
        for (y, sd) in a.map(|a| (a, s)).into_iter().chain([(b / 2.0, 0.25)]) {
            expected.push(state.map(|(mean, variance)| (y - mean) / (variance + sd * sd).sqrt()));
            state = Some(state.map_or((y, sd * sd), |(mean, variance)| {
                let gain = variance / (variance + sd * sd);
                (mean + gain * (y - mean), (1.0 - gain) * variance)
            }));
        }
    }
    let found = project.json("residuals m.redd --threads 1");
    assert_eq!(
        found["residuals"],
        project.json("residuals m.redd --threads 2")["residuals"]
    );
    assert_eq!(residuals(&found).len(), expected.len());
    for (found, expected) in residuals(&found).into_iter().zip(expected) {
        assert_eq!(found.is_some(), expected.is_some());
        assert_within(found.unwrap_or(0.0), expected.unwrap_or(0.0), 1e-6);
    }
}

#[test]
fn streaks_are_never_judged_at_the_modes() {
    let project = level().0;
    let check = project.json("fit m.redd")["residual_checks"][0].clone();
    assert!(check["runs_p"].is_null() && check["lag1"].is_null());
    let has_plot = || {
        project.run("report m.redd").exits(0);
        project
            .read("results/m/report.html")
            .contains("normal quantiles")
    };
    assert!(!has_plot());
    assert!(project.json("residuals m.redd")["residual_checks"][0]["runs_p"].is_number());
    assert!(has_plot());
}

#[test]
fn they_are_independent_standard_normals_for_each_kind_of_term() {
    type Draw = fn(f64, &mut StdRng) -> Vec<f64>;
    fn count(mean: f64, random: &mut StdRng) -> f64 {
        random.sample(Poisson::new(mean).unwrap())
    }
    fn gamma(shape: f64, random: &mut StdRng) -> f64 {
        random.sample(Gamma::new(shape, 1.0).unwrap())
    }
    fn shares(amounts: [f64; 3]) -> Vec<f64> {
        amounts
            .map(|each| each / amounts.iter().sum::<f64>())
            .to_vec()
    }
    fn p(x: f64) -> Vec<f64> {
        shares([x.exp(), 1.0, (-x).exp()])
    }
    fn sample(p: &[f64], random: &mut StdRng) -> Vec<f64> {
        let first = random.sample(Binomial::new(30, p[0]).unwrap());
        let second = random.sample(Binomial::new(30 - first, p[1] / (p[1] + p[2])).unwrap());
        [first, second, 30 - first - second]
            .map(|each| each as f64)
            .to_vec()
    }
    fn dirichlet(x: f64, random: &mut StdRng) -> Vec<f64> {
        shares([0, 1, 2].map(|at| gamma(20.0 * p(x)[at], random)))
    }
    let cases: [(&str, Draw); 12] = [
        ("y[t, 1] ~ poisson(mean = 3 * exp(x[t]))", |x, r| {
            vec![count(3.0 * x.exp(), r)]
        }),
        ("y[t, 1] ~ poisson(mean = 900 * exp(x[t]))", |x, r| {
            vec![count(900.0 * x.exp(), r)]
        }),
        ("y[t, 1] ~ gamma(shape = 4, rate = exp(-x[t]))", |x, r| {
            vec![gamma(4.0, r) * x.exp()]
        }),
        ("y[t, 1] ~ normal(mean = 0, sd = exp(x[t]))", |x, r| {
            vec![normal(r) * x.exp()]
        }),
        (
            "y[t, 1] ~ normal(mean = x[t], sd = 0.3) censored (-0.3, inf)",
            |x, r| vec![(x + 0.3 * normal(r)).max(-0.3)],
        ),
        (
            "y[t, 1] ~ zero_inflated(lognormal(meanlog = x[t], sdlog = 0.3), p_zero = 0.3)",
            |x, r| vec![f64::from(r.random_bool(0.7)) * (x + 0.3 * normal(r)).exp()],
        ),
        (
            "y[t, 1] ~ tweedie(mean = exp(x[t]), dispersion = 1, power = 1.5)",
            |x, r| {
                let amounts = 0..count(2.0 * (0.5 * x).exp(), r) as u32;
                vec![amounts.fold(0.0, |sum, _| sum + gamma(1.0, r)) * 0.5 * (0.5 * x).exp()]
            },
        ),
        ("y[t, :] ~ multinomial(p = p[t, :])", |x, r| {
            sample(&p(x), r)
        }),
        ("y[t, :] ~ dirichlet(alpha = 20 * p[t, :])", dirichlet),
        (
            "y[t, :] ~ dirichlet_multinomial(p = p[t, :], concentration = 20)",
            |x, r| sample(&dirichlet(x, r), r),
        ),
        (
            "y[t, :] ~ logistic_normal(p = p[t, :], sd = 0.4)",
            |x, r| shares([0, 1, 2].map(|at| p(x)[at] * (0.4 * normal(r)).exp())),
        ),
        (
            "y[t, :] ~ multivariate_normal(mean = x[t], covariance = [a in k, b in k: 1 + (a == b)])",
            |x, r| {
                let common = x + normal(r);
                [0; 3].map(|_| common + normal(r)).to_vec()
            },
        ),
    ];
    for (statement, draw) in cases {
        let (mut random, mut file) = (StdRng::seed_from_u64(2), "t,k,y\n".to_owned());
        let mut x = 0.5 * normal(&mut random);
        for t in 1..=250 {
            x = 0.8 * x + 0.3 * normal(&mut random);
            let cells = (1..).zip(draw(x, &mut random));
            file.extend(cells.map(|(k, y)| format!("{t},{k},{y}\n")));
        }
        let spec = format!(
            "dim t from \"d.csv\" time\ndim k from \"d.csv\"\ndata \"d.csv\" {{ y[t, k] }}\nparam mu\nrandom x[t]
            process x[:] ~ ar1(mean = mu, innovation_sd = 0.3, rho = 0.8)
            let p[t, k] = softmax([j in k: (2 - j) * x[t]])\nobserve seen[t]: {statement}"
        );
        let found = Project::new()
            .with("d.csv", file)
            .with("m.redd", spec)
            .json("residuals m.redd");
        let z: Vec<f64> = residuals(&found).into_iter().map(Option::unwrap).collect();
        let error = (z.len() as f64).sqrt().recip();
        let mean = |values: Vec<f64>| values.iter().sum::<f64>() / values.len() as f64;
        let moments = [
            mean(z.clone()),
            (mean(z.iter().map(|z| z * z).collect()) - 1.0) / 2f64.sqrt(),
            mean(z.windows(2).map(|pair| pair[0] * pair[1]).collect()),
        ];
        assert!(
            moments.iter().all(|each| each.abs() < 3.0 * error),
            "{statement}: {moments:?}"
        );
    }
}

/// Groups of two, as text for a spec.
fn pairs(groups: usize, draw: fn(f64, &mut StdRng) -> f64) -> (String, Vec<[f64; 2]>) {
    let mut random = StdRng::seed_from_u64(3);
    let group = |_| {
        let effect = 1.5 * normal(&mut random);
        [0; 2].map(|_| draw(effect, &mut random))
    };
    let y: Vec<_> = (0..groups).map(group).collect();
    let spec = format!(
        "dim g = 1..{groups}\ndim k = 1..2\ndata y[g, k] = {y:?}\nparam mu\nparam tau in (0, inf) = 1\nrandom u[g]
        process u ~ normal(mean = 0, sd = tau)\nobserve seen[g, k]: y[g, k] ~ "
    );
    (spec, y)
}

const NORMAL: &str = "normal(mean = mu + u[g], sd = s)\nparam s in (0, inf) = 1";

#[test]
fn laplace_is_exact_for_normal_data_and_shrinks_the_spread_of_binary_pairs() {
    let check = |spec: String| {
        Project::new()
            .with("m.redd", spec)
            .json("consistency m.redd")
    };
    let exact = check(
        pairs(200, |u, r| u + normal(r)).0 + NORMAL + "\nprior mu ~ normal(mean = 1, sd = 0.1)",
    );
    assert!(number(&exact["p_value"]) > 0.01 && problem_codes(&exact).is_empty());
    // Joe (2008) gives this case as the approximation's worst.
    let binary = pairs(200, |u, r| r.random_bool(1.0 / (1.0 + (-u).exp())).into()).0;
    let biased = check(binary + "bernoulli(p = inv_logit(mu + u[g]))");
    assert!(number(&biased["p_value"]) < 1e-6 && number(&estimate(&biased, "tau")["bias"]) < 0.0);
    assert_eq!(problem_codes(&biased), ["laplace_bias"]);
}

#[test]
fn reml_gives_the_variances_of_a_balanced_anova() {
    let (spec, y) = pairs(12, |u, r| 5.0 + u + normal(r));
    let grand = y.as_flattened().iter().sum::<f64>() / 24.0;
    let within = y.iter().map(|[a, b]| (a - b).powi(2) / 2.0).sum::<f64>() / 12.0;
    let between = y
        .iter()
        .map(|[a, b]| 2.0 * ((a + b) / 2.0 - grand).powi(2))
        .sum::<f64>()
        / 11.0;
    let project = Project::new().with("m.redd", spec + NORMAL);
    for option in ["--reml", "--reml=mu"] {
        let fit = project.json(&format!("fit m.redd {option}"));
        let value = |name, field: &str| number(&estimate(&fit, name)[field]);
        assert_close(value("s", "value").powi(2), within, 1e-6);
        assert_close(
            value("tau", "value").powi(2),
            (between - within) / 2.0,
            1e-6,
        );
        assert_close(value("mu", "value"), grand, 1e-8);
        assert_close(value("mu", "se"), (between / 24.0).sqrt(), 1e-5);
        assert!(estimate(&fit, "mu")["kind"] == "param" && fit["aic"].is_null());
    }
    assert_eq!(problem_codes(&project.json("report m.redd")), ["not_reml"]);
    project.run("fit m.redd --reml=nu").exits(2);
}

#[test]
fn data_are_drawn_about_the_new_value_of_a_bounded_effect() {
    let cases = [
        (
            "(0, inf)",
            "lognormal(median = 0.5, sdlog = s)",
            "lognormal(median = x[i], sdlog = 1e-3)",
            false,
        ),
        (
            "(0, 1)",
            "beta(mean = 0.5, concentration = s)",
            "normal(mean = 1 - x[i], sd = 1e-3)",
            true,
        ),
    ];
    for (bounds, process, observation, is_rest) in cases {
        let spec = format!(
            "dim t from \"d.csv\"\ndata \"d.csv\" {{ y[t] }}\nparam s in (0, 99) = 1\nrandom x[t] in {bounds} = 0.5
            process p[i in t]: x[i] ~ {process}\nobserve o[i in t]: y[i] ~ {observation}"
        );
        let project = Project::new()
            .with("d.csv", "t,y\n1,0.2\n2,0.3\n3,0.5\n4,0.8\n")
            .with("m.redd", spec);
        project
            .run("simulate m.redd --new-effects --out out")
            .exits(0);
        let truth = project.table("out/truth.csv");
        let effects = truth
            .iter()
            .filter(|row| row.text("name") == "x")
            .map(|row| row.number("value"));
        let pairs: Vec<_> = project
            .table("out/d.csv")
            .iter()
            .map(|row| row.number("y"))
            .zip(effects)
            .collect();
        assert_eq!(pairs.len(), 4);
        for (y, x) in pairs {
            assert_within(y, if is_rest { 1.0 - x } else { x }, 0.02);
        }
    }
}
