//! A check of Laplace's approximation. On data drawn from the model, the true marginal's gradient at the
//! true parameters has mean 0. Any other mean is the approximation's, and gives its bias.

use nalgebra::{DMatrix, DVector};
use serde::Serialize;

use crate::derive::Compiled;
use crate::diagnostic::Diagnostic;
use crate::estimate::{Fit, label};
use crate::graph::Builder;
use crate::math::{self, Law, mean_and_variance};
use crate::model::{Member, Model, TermKind};
use crate::progress::Monitor;
use crate::simulate::{Effects, Errors, Simulator};
use crate::tasks;
use crate::words::{count, list};

/// A bias matters if it is this share of a standard error, and is not chance.
const MATERIAL: f64 = 0.1;

#[derive(Serialize)]
pub struct Bias {
    pub name: String,
    pub index: Vec<Member>,
    pub value: f64,
    pub se: f64,
    pub bias: f64,
    /// Of the bias, from the number of replicates.
    pub mcse: f64,
}

pub struct Consistency {
    pub replicates: usize,
    pub failed: usize,
    /// The chance of so large a mean gradient if the approximation were exact, by Hotelling's test.
    pub p_value: Option<f64>,
    pub biases: Vec<Bias>,
    pub problems: Vec<Diagnostic>,
}

pub fn consistency(
    fit: &Fit,
    replicates: u64,
    seed: u64,
    monitor: Monitor,
) -> Result<Consistency, Diagnostic> {
    let (model, x) = (fit.model(), &fit.optimum.x);
    verify_generative(model)?;
    let simulator = Simulator::new(
        model,
        fit.values(),
        Errors::Parametric(None),
        Effects::Random,
    )?;
    let Some(root) = &fit.root else {
        let advice = "`redd fit` says why; mend that first";
        return Err(Diagnostic::error(
            "no_covariance",
            "the fit has no standard errors to measure a bias by",
        )
        .help(advice));
    };
    let (numbers, of_priors): (Vec<u64>, _) = ((1..=replicates).collect(), gradient_of_priors(fit));
    let found = tasks::run(
        monitor,
        &numbers,
        || fit.engine().worker(),
        |worker, number| {
            worker.replace_data(&simulator.draw(&mut math::random(seed, number)).observed);
            Some(root.tr_mul(&(DVector::from_vec(worker.score(x)?) - &of_priors)))
        },
    );
    let scores: Vec<_> = found.iter().flatten().cloned().collect();
    let (failed, mut problems) = (found.len() - scores.len(), simulator.warnings.clone());
    if failed > 0 {
        let message = format!(
            "no modes were found for {}, which may hide a bias",
            count(failed, "data set")
        );
        problems.push(
            Diagnostic::warning("replicates_failed", message)
                .help("the simulated effects may wander where the model is undefined"),
        );
    }
    let scores = DMatrix::from_fn(root.ncols(), scores.len(), |row, column| {
        scores[column][row]
    });
    let mut outputs = fit.engine().output_evaluator();
    outputs.run(x);
    // One Newton step from the truth, for each data set.
    let loadings = outputs.jacobian_times(root);
    let bias = |at: usize| {
        let (estimate, steps) = (&fit.estimates[at], -loadings.row(at) * &scores);
        let (bias, variance) = mean_and_variance(steps.as_slice());
        let (name, index) = (estimate.name.clone(), estimate.index.clone());
        Some(Bias {
            name,
            index,
            value: estimate.value,
            se: estimate.se?,
            bias,
            mcse: (variance / steps.len() as f64).sqrt(),
        })
    };
    let biases: Vec<_> = fit
        .estimated_parameters()
        .into_iter()
        .filter_map(bias)
        .collect();
    let p_value = hotelling(&scores);
    let biased = biases
        .iter()
        .filter(|each| each.bias.abs() > (MATERIAL * each.se).max(3.0 * each.mcse));
    let biased: Vec<_> = biased
        .map(|each| format!("`{}`", label(&each.name, &each.index)))
        .collect();
    if !biased.is_empty() && p_value.is_none_or(|p| p < 0.05) {
        let message = format!("Laplace's approximation biases {}", list(biased));
        let advice = "`redd sample` makes no such approximation; effects that are nearer to normal, as on a log scale, lessen it";
        problems.push(Diagnostic::warning("laplace_bias", message).help(advice));
    }
    Ok(Consistency {
        replicates: found.len(),
        failed,
        p_value,
        biases,
        problems,
    })
}

/// The test holds only if the data are drawn from just the density that is fitted.
fn verify_generative(model: &Model) -> Result<(), Diagnostic> {
    if !model.has_random_effects() {
        let error = Diagnostic::error(
            "no_random_effects",
            "the model has no random effects, so nothing is approximated",
        );
        return Err(error.help("`redd bootstrap` measures the bias of its estimates"));
    }
    for term in model
        .terms
        .iter()
        .filter(|term| term.kind == TermKind::Observe || model.graph.is_random(term.value))
    {
        let fault = match term.family {
            None => "is a penalty on random effects",
            _ if term.is_least_squares() => "is least squares",
            _ if term
                .statements
                .iter()
                .any(|each| each.is_counted() && each.weight != 1.0) =>
            {
                "is weighted"
            }
            _ => continue,
        };
        let error = Diagnostic::error(
            "not_generative",
            format!(
                "`{}` {fault}, so no data can be drawn from just what is fitted",
                term.name
            ),
        );
        return Err(error
            .at(&term.span, "")
            .help("write it as a `process` or an `observe` with a distribution, and no weight"));
    }
    Ok(())
}

/// That of the terms in the parameters alone, which no data set changes.
fn gradient_of_priors(fit: &Fit) -> DVector<f64> {
    let (model, x) = (fit.model(), &fit.optimum.x);
    let builder = Builder::from(model.graph.reopened());
    let statements = model
        .terms
        .iter()
        .filter(|term| term.kind != TermKind::Observe)
        .flat_map(|term| &term.statements);
    let priors = statements.filter(|each| each.is_counted() && !model.graph.is_random(each.value));
    let total = builder
        .sum(priors.map(|each| builder.expr(each.value) * each.weight))
        .node;
    let mut gradient = DVector::zeros(x.len());
    let compiled = Compiled::new(
        &builder.into_graph(),
        &model.inputs(),
        &[total],
        &fit.engine().spec.compiler,
    );
    let mut evaluator = compiled.evaluator();
    evaluator.run(x);
    evaluator.gradient(&[(0, 1.0)], gradient.as_mut_slice());
    gradient
}

/// Whether the columns have mean 0.
fn hotelling(columns: &DMatrix<f64>) -> Option<f64> {
    let (size, count) = (columns.nrows() as f64, columns.ncols() as f64);
    let (sum, squares) = (
        columns.column_sum(),
        (count > size).then(|| columns * columns.transpose())?,
    );
    let explained = sum.dot(&squares.cholesky()?.solve(&sum)) / count;
    Some(
        Law::Beta
            .log_mass([0.5 * size, 0.5 * (count - size), 1.0, explained, 1.0])
            .exp(),
    )
}
