//! `redd sample` on hierarchical models written centred, against their posteriors by quadrature.
//! All the data are synthetic. `REDD_SAMPLER_SEEDS=10` tries more seeds than the first.

use std::ops::RangeInclusive;

use nalgebra::{DMatrix, DVector};
use serde_json::Value;

use crate::support::{Project, assert_within, estimate, number, problem_codes};

/// Normal observations `y`, with standard errors `s`, of effects that are `mu` plus `tau` times
/// normals with a known covariance. Given `tau`, everything is normal.
struct Hierarchy {
    y: Vec<f64>,
    s: Vec<f64>,
    covariance: fn(usize, usize) -> f64,
}

const EXCHANGEABLE: &str = "random x[t] = 0
process x ~ normal(mean = mu, sd = tau)
report effect[i in t] = x[i]";

/// The same density, in a form that does not show its scale.
const PENALISED: &str = "param effect[t] in (-50, 50) = 0
penalty spread[i in t] = log(tau) + ((effect[i] - mu) / tau)^2 / 2";

fn seeds() -> RangeInclusive<u32> {
    1..=std::env::var("REDD_SAMPLER_SEEDS").map_or(1, |count| count.parse().unwrap())
}

impl Hierarchy {
    /// The observations scatter with a standard deviation of about `spread(i)`.
    fn new(size: usize, error: fn(usize) -> f64, spread: fn(usize) -> f64) -> Self {
        let wave = |i: usize| spread(i) * 2_f64.sqrt() * ((i * i) as f64 + 1.0).sin();
        Self {
            y: (0..size).map(wave).collect(),
            s: (0..size).map(error).collect(),
            covariance: |i, j| f64::from(i == j),
        }
    }

    fn funnel() -> Self {
        Self::new(8, |_| 1.0, |_| 1.0)
    }

    fn project(&self, effects: &str) -> Project {
        let Self { y, s, .. } = self;
        let spec = format!(
            "dim t = 1..{}
            data y[t] = {y:?}
            data s[t] = {s:?}
            param mu = 0
            param tau in (0, inf) = 1
            prior mu ~ normal(mean = 0, sd = 2)
            prior tau ~ cauchy(location = 0, scale = 1)
            {effects}
            observe seen[i in t]: y[i] ~ normal(mean = effect[i], sd = s[i])",
            y.len()
        );
        Project::new().with("model.redd", spec)
    }

    /// On a grid: `tau`, its posterior probability, and the mean of the last effect given it.
    fn posterior(&self) -> Vec<[f64; 3]> {
        let (size, y) = (self.y.len(), DVector::from_column_slice(&self.y));
        let errors = DMatrix::from_diagonal(&DVector::from_column_slice(&self.s).map(|s| s * s));
        let point = |step: i32| {
            let tau = (f64::from(step) / 50.0).exp();
            let effects =
                DMatrix::from_fn(size, size, |i, j| 4.0 + tau * tau * (self.covariance)(i, j));
            let factor = (&effects + &errors).cholesky().unwrap();
            let solved = factor.solve(&y);
            let likelihood = (-0.5 * (y.dot(&solved) + factor.ln_determinant())).exp();
            let mass = likelihood * tau / (1.0 + tau * tau);
            [tau, mass, (effects * solved)[size - 1]]
        };
        let mut grid: Vec<_> = (-600..250).map(point).collect();
        let total: f64 = grid.iter().map(|each| each[1]).sum();
        grid.iter_mut().for_each(|each| each[1] /= total);
        grid
    }

    /// Each quantile of `tau` and the mean of the last effect, to four Monte Carlo standard errors.
    fn assert_right(&self, document: &Value) {
        let (grid, tau) = (self.posterior(), estimate(document, "tau"));
        let draws = number(&tau["ess_bulk"]).min(number(&tau["ess_tail"]));
        for (level, quantile) in tau["quantiles"].as_object().unwrap() {
            let level: f64 = level.parse().unwrap();
            let share_below = |at: f64| (50.0 * (number(quantile) / at).ln() + 0.5).clamp(0.0, 1.0);
            let below = grid.iter().map(|each| each[1] * share_below(each[0])).sum();
            assert_within(below, level, 4.0 * (level * (1.0 - level) / draws).sqrt());
        }
        let last = estimate(document, &format!("effect[{}]", self.y.len()));
        assert_within(
            number(&last["mean"]),
            grid.iter().map(|each| each[1] * each[2]).sum(),
            4.0 * number(&last["sd"]) / number(&last["ess_bulk"]).sqrt(),
        );
    }

    fn assert_sampled(&self, effects: &str) {
        let project = self.project(effects);
        for seed in seeds() {
            self.assert_right(&project.json(&format!("sample model.redd --seed {seed}")));
        }
    }
}

#[test]
fn a_funnel_is_sampled_to_its_neck() {
    Hierarchy::funnel().assert_sampled(EXCHANGEABLE);
}

#[test]
fn a_random_walk_whose_steps_may_be_0_is_sampled() {
    let walk = Hierarchy {
        covariance: |i, j| (i.min(j) + 1) as f64,
        ..Hierarchy::new(30, |_| 1.0, |_| 1.0)
    };
    walk.assert_sampled(
        "random effect[t] = 0
        process walk[i in t]:
          effect[i] ~ normal(mean = if i == 1 then mu else effect[i - 1], sd = tau)",
    );
}

#[test]
fn lognormal_effects_known_well_and_badly_are_sampled_together() {
    let error = |i: usize| 0.05 * 1.25_f64.powi(i as i32);
    Hierarchy::new(20, error, error).assert_sampled(
        "random x[t] = 1
        process x ~ lognormal(meanlog = mu, sdlog = tau)
        report effect[i in t] = log(x[i])",
    );
}

#[test]
fn correlated_effects_are_sampled() {
    let field = Hierarchy {
        covariance: |i, j| 0.7_f64.powi(i.abs_diff(j) as i32),
        ..Hierarchy::funnel()
    };
    field.assert_sampled(
        "random effect[t] = 0
        let v[i in t, j in t] = tau^2 * 0.7^abs(i - j)
        process field: effect[:] ~ multivariate_normal(mean = mu, covariance = v[:, :])",
    );
}

#[test]
fn bounded_parameters_with_a_prior_are_effects_too() {
    // The bounds are too wide to change the posterior.
    Hierarchy::funnel().assert_sampled(
        "param effect[i in t] in (if i <= 5 then -12 else -inf, if i >= 3 then 15 else inf) = 0
        prior effect ~ normal(mean = mu, precision = 1 / tau^2)",
    );
}

#[test]
fn effects_that_the_data_determine_stay_centred() {
    let known = Hierarchy::new(20, |_| 0.05, |_| 1.0);
    let document = known.project(EXCHANGEABLE).json("sample model.redd");
    known.assert_right(&document);
    for chain in document["chains"].as_array().unwrap() {
        assert_eq!(chain["non_centred"], 0);
    }
}

#[test]
fn draws_and_their_density_are_on_the_scale_declared() {
    let model = Hierarchy::funnel();
    let project = model.project(EXCHANGEABLE);
    assert_eq!(
        project.json("sample model.redd")["chains"][0]["non_centred"],
        8
    );
    let [draws, sampler] =
        ["draws", "sampler"].map(|name| project.table(&format!("results/model/{name}.csv")));
    let normal =
        |gap: f64, sd: f64| -0.5 * ((gap / sd).powi(2) + std::f64::consts::TAU.ln()) - sd.ln();
    for (draw, record) in draws.iter().zip(&sampler) {
        let (mu, tau) = (draw.number("mu"), draw.number("tau"));
        let site = |i: usize| {
            let x = draw.number(&format!("x[{}]", i + 1));
            normal(x - mu, tau) + normal(model.y[i] - x, model.s[i])
        };
        let priors = normal(mu, 2.0) - (std::f64::consts::PI * (1.0 + tau * tau)).ln();
        let expected = priors + tau.ln() + (0..8).map(site).sum::<f64>();
        assert_within(record.number("lp__"), expected, 1e-6);
    }
}

#[test]
fn heavy_tailed_effects_with_no_data_keep_their_priors() {
    let spec = "param log_scale = 0
        random t = 0
        random c = 0
        random l = 0
        prior log_scale ~ normal(mean = 0, sd = 3)
        process a: t ~ student_t(location = 1, scale = exp(log_scale), df = 2)
        process b: c ~ cauchy(location = t, scale = exp(log_scale))
        process d: l ~ logistic(location = c, scale = exp(log_scale))
        report score_t = (t - 1) / exp(log_scale)
        report score_c = (c - t) / exp(log_scale)
        report score_l = (l - c) / exp(log_scale)";
    let document = Project::new().with("m.redd", spec).json("sample m.redd");
    // The upper quartile of each, and its density there.
    for (name, quartile, density) in [
        ("log_scale", 3.0 * 0.674_49, 0.106),
        ("score_t", (2.0_f64 / 3.0).sqrt(), 0.230),
        ("score_c", 1.0, 0.159),
        ("score_l", 3_f64.ln(), 0.188),
    ] {
        let row = estimate(&document, name);
        let error = (0.1875 / number(&row["ess_bulk"])).sqrt() / density;
        assert_within(number(&row["quantiles"]["0.75"]), quartile, 4.0 * error);
    }
}

#[test]
fn gamma_beta_and_dirichlet_effects_with_no_data_leave_their_scale_its_prior() {
    for effects in [
        "random x[t] = 1\nprocess x ~ gamma(mean = 1, cv = exp(log_cv))",
        "random x[t] = 1\nprocess x ~ inverse_gamma(shape = exp(-2 * log_cv), scale = exp(-2 * log_cv))",
        "random x[t] = 0.3\nprocess x ~ beta(mean = 0.3, concentration = exp(-2 * log_cv))",
        "random x[t] simplex\nprocess shares: x[:] ~ dirichlet(alpha = exp(-2 * log_cv))",
    ] {
        let spec = format!(
            "dim t = 1..10\nparam log_cv = -3\nprior log_cv ~ normal(mean = -3, sd = 0.8)\n{effects}"
        );
        let project = Project::new().with("m.redd", spec);
        let document = project.json("sample m.redd --draws 1000");
        let row = estimate(&document, "log_cv");
        let error = 0.8 / number(&row["ess_bulk"]).sqrt();
        assert_within(number(&row["mean"]), -3.0, 4.0 * error);
        assert_within(number(&row["sd"]), 0.8, 0.06);
    }
}

#[test]
fn effects_whose_priors_read_each_other_are_left_as_declared() {
    // Together these are a normal whose precision has 1.25 on its diagonal and -1 beside it.
    let spec = "random a = 0
        random b = 0
        process first: a ~ normal(mean = b / 2, sd = 1)
        process second: b ~ normal(mean = a / 2, sd = 1)";
    let document = Project::new().with("m.redd", spec).json("sample m.redd");
    assert_eq!(document["chains"][0]["non_centred"], 0);
    let sd = (1.25_f64 / 0.5625).sqrt();
    assert_within(number(&estimate(&document, "a")["sd"]), sd, 0.07 * sd);
}

#[test]
fn a_funnel_that_cannot_be_undone_is_right_or_fails_however_long_the_run() {
    let model = Hierarchy::new(12, |_| 1.0, |_| 1.6);
    let project = model.project(PENALISED);
    for seed in seeds() {
        let run = project.run(&format!(
            "sample model.redd --draws 10000 --seed {seed} --json"
        ));
        let document = run.json();
        if document["status"] == "converged" {
            model.assert_right(&document);
        } else {
            let codes = problem_codes(&document);
            assert!(codes.contains(&"divergences") || codes.contains(&"sharp_tail"));
        }
    }
}
