use std::f64::consts::TAU;

use super::{Failure, Laplace, Marginal};
use crate::derive::{Compiled, Evaluator};
use crate::model::Model;
use crate::testing::{assert_near, lower};

struct Case {
    model: Model,
    marginal: Marginal,
    reports: Evaluator,
}

impl Case {
    fn new(text: &str) -> Self {
        let (spec, model) = lower(text);
        let compile =
            |outputs: &[_]| Compiled::new(&model.graph, &model.inputs(), outputs, &spec.compiler);
        let random: Vec<_> = (0..model.coordinates.len())
            .filter(|&at| model.coordinates[at].random)
            .collect();
        let marginal = Laplace::new(&compile(&[model.target]), &random).marginal(&model.start());
        let reports: Vec<_> = model
            .reports
            .iter()
            .flat_map(|report| report.nodes.clone())
            .collect();
        Self {
            reports: compile(&reports).evaluator(),
            marginal,
            model,
        }
    }

    /// The marginal and its gradient, with one coordinate moved from its start.
    fn moved(&mut self, coordinate: usize, step: f64) -> (f64, Vec<f64>) {
        let (mut x, mut gradient) = (self.model.start(), self.model.start());
        x[coordinate] += step;
        let value = self.marginal.value_and_gradient(&x, &mut gradient);
        self.marginal.write_modes(&mut x);
        self.reports.run(&x);
        (value, gradient)
    }

    fn assert_gradient(&mut self) {
        let gradient = self.moved(0, 0.0).1;
        for at in (0..gradient.len())
            .filter(|&at| !self.model.coordinates[at].random)
            .collect::<Vec<_>>()
        {
            let difference = (self.moved(at, 1e-4).0 - self.moved(at, -1e-4).0) / 2e-4;
            assert_near(gradient[at], difference, 1e-6);
        }
    }
}

#[test]
fn a_linear_gaussian_model_equals_the_kalman_smoother() {
    let observed: Vec<Option<f64>> = (0..40)
        .map(|t| (t % 7 != 3).then(|| (f64::from(t) * 0.9).sin() * 2.0))
        .collect();
    let written: Vec<_> = observed
        .iter()
        .map(|each| each.map_or("NA".into(), |y| y.to_string()))
        .collect();
    let mut case = Case::new(&format!(
        "dim t = 1..40  data y[t]? = [{}]
         param phi = 0.7  param q in (0, inf) = 0.5  param r in (0, inf) = 0.3  random x[t] = 0
         process first: x[1] ~ normal(mean = 0, variance = 2)
         process next[i in t where i > 1]: x[i] ~ normal(mean = phi * x[i - 1], variance = q)
         observe seen[i in t]: y[i] ~ normal(mean = x[i], variance = r)
         report state[i in t] = x[i]",
        written.join(", ")
    ));
    let (phi, q, r) = (0.7, 0.5, 0.3);
    let (mut mean, mut variance, mut likelihood, mut filtered) = (0.0, 2.0, 0.0, Vec::new());
    for y in &observed {
        if let Some(y) = y {
            let (error, total) = (y - mean, variance + r);
            likelihood += 0.5 * ((TAU * total).ln() + error * error / total);
            (mean, variance) = (mean + variance / total * error, variance * r / total);
        }
        filtered.push((mean, variance));
        (mean, variance) = (phi * mean, phi * phi * variance + q);
    }
    for t in (0..39).rev() {
        let ((mean, variance), (next_mean, next_variance)) = (filtered[t], filtered[t + 1]);
        let ahead = phi * phi * variance + q;
        let gain = phi * variance / ahead;
        filtered[t] = (
            mean + gain * (next_mean - phi * mean),
            variance + gain * gain * (next_variance - ahead),
        );
    }
    assert_near(case.moved(0, 0.0).0, likelihood, 1e-13);
    let variances = case.marginal.conditional_variances(&mut case.reports);
    for (t, (mean, variance)) in filtered.into_iter().enumerate() {
        assert_near(case.reports.output(t), mean, 1e-12);
        assert_near(variances[t], variance, 1e-12);
    }
    case.assert_gradient();
}

#[test]
fn the_gradient_is_exact_for_crossed_bounded_and_simplex_effects() {
    Case::new(
        "dim row = 1..14  dim column = 1..5
         let count[i in row, j in column] = round(4 + 3 * sin(i * j))
         param level = 0.4  param tau in (0, inf) = 0.6  param shape in (0, inf) = 3  param weight in (0, inf) = 9
         random shared = 0  random site[row] = 0  random capture[column] in (0, 1)  random share[row, column] simplex
         process shared ~ student_t(location = 0, scale = tau, df = 5)
         process walk[i in row]: site[i] ~ normal(mean = if i == 1 then 0 else tanh(site[i - 1]), sd = tau)
         process capture ~ beta(shape1 = shape, shape2 = 2)
         process share ~ dirichlet(alpha = weight / 5)
         observe counts[i in row, j in column]:
           count[i, j] ~ poisson(mean = solve(m in (0, inf): m + log(m) == 20 * exp(level + shared + site[i]) * capture[j] * share[i, j]))",
    )
    .assert_gradient();
}

#[test]
fn a_positive_effect_is_integrated_on_its_declared_scale() {
    // On the log scale a lognormal is normal, so its integral of 1 is met exactly.
    let mut case = Case::new(
        "param mu = 0.3  random u in (0, inf) = 5  process u ~ lognormal(meanlog = mu, sdlog = 0.2)",
    );
    assert_near(case.moved(0, 0.0).0, 0.0, 1e-13);
}

#[test]
fn variances_of_wide_combinations_match_the_closed_form() {
    let mut case = Case::new(
        "dim i = 1..50  param mu = 0  random u[i] = 1  process p[k in i]: u[k] ~ normal(mean = mu, variance = k)
         report pair = u[3] - 2 * u[40]  report total = sum(u[:])",
    );
    case.moved(0, 0.0);
    let variances = case.marginal.conditional_variances(&mut case.reports);
    assert_near(variances[0], 163.0, 1e-13);
    assert_near(variances[1], 1275.0, 1e-13);
}

#[test]
fn the_epsilon_correction_is_the_derivative_of_the_marginal_in_epsilon() {
    let mut case = Case::new(
        "dim i = 1..11  param epsilon = 0  random u[i] = 0
         process walk[k in i]: u[k] ~ normal(mean = if k == 1 then 0 else u[k - 1], sd = 0.5)
         observe counts[k in i]: k ~ poisson(mean = 3 * exp(u[k]))
         report total = sum(k in i: exp(u[k])) * exp(u[2] - u[9])
         penalty added = epsilon * total",
    );
    let expected = (case.moved(0, 1e-5).0 - case.moved(0, -1e-5).0) / 2e-5;
    case.moved(0, 0.0);
    assert_near(
        case.marginal.corrected(&mut case.reports)[0],
        expected,
        1e-7,
    );
    assert!((case.reports.output(0) - expected).abs() > 0.1);
}

#[test]
fn an_effect_with_no_density_is_named() {
    let mut case = Case::new(
        "dim i = 1..6  param mu = 0  random u[i] = 1  process p[k in i where k != 4]: u[k] ~ normal(mean = mu, sd = 1)",
    );
    assert!(case.moved(0, 0.0).0.is_nan());
    assert_eq!(case.marginal.failure().unwrap().0, Failure::Flat(4));
}
