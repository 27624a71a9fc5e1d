//! `redd bench`: the time that each stage of a fit takes.

use std::time::Duration;

use cpu_time::ProcessTime;
use serde::Serialize;

use super::{Conclusion, Failure, Outcome};
use crate::assessment::Request;
use crate::estimate::{Engine, Fit};
use crate::minimise::Objective;
use crate::model::Sizes;
use crate::verdict::Verdict;

pub struct Bench {
    pub timings: Timings,
    pub sizes: Sizes,
    pub fit: Option<Fit>,
}

/// CPU seconds, and the sizes behind them.
#[derive(Clone, Debug, Serialize)]
pub struct Timings {
    /// From text and data to a first gradient, and the part of that which ends with lowering.
    pub compile_s: f64,
    pub lower_s: f64,
    /// One value and gradient of the joint objective, at the estimates if there are any.
    pub gradient_s: f64,
    /// The search, which ends on a Hessian and compiles the code for it.
    pub fit_s: Option<f64>,
    /// Standard errors and residuals.
    pub errors_s: Option<f64>,
    pub parameters: usize,
    pub random_effects: usize,
    pub gradients: usize,
    pub hessians: usize,
    pub kernels: usize,
    pub instances: usize,
    pub code_bytes: usize,
}

/// Loading is timed with the compiler.
pub fn run(request: &Request, with_fit: bool) -> Result<Outcome<Bench>, Failure> {
    const ENOUGH: Duration = Duration::from_millis(200);
    let mut clock = ProcessTime::now();
    let mut lap = || std::mem::replace(&mut clock, ProcessTime::now()).elapsed();

    let assessment = request.load(Default::default())?;
    let model = assessment.lower()?;
    let lower = lap();
    let engine = Engine::of(&assessment.spec, &request.options, model.into(), None);
    let start = engine.model.start();
    let mut gradient = vec![0.0; start.len()];
    engine.joint().gradient(&start, &mut gradient);
    let (compile, size) = (lower + lap(), engine.compiled.size());
    let optimum = with_fit.then(|| assessment.optimise(&engine)).transpose()?;
    let search = lap();
    let fit = optimum.map(|optimum| optimum.into_fit());
    let errors = lap();

    // Two points in turn, as the objective remembers the last one.
    let point = fit.as_ref().map_or(&start, |fit| &fit.optimum.x);
    let points = [point, &point.iter().map(|x| x.next_up()).collect()];
    let mut joint = engine.joint();
    joint.gradient(points[1], &mut gradient);
    lap();
    let (mut calls, mut spent) = (0, Duration::ZERO);
    while spent < ENOUGH {
        let batch = calls.max(2);
        for call in 0..batch {
            std::hint::black_box(joint.gradient(points[call % 2], &mut gradient));
        }
        (calls, spent) = (calls + batch, spent + lap());
    }
    let sizes = Sizes::of(&engine.model);
    let timings = Timings {
        compile_s: compile.as_secs_f64(),
        lower_s: lower.as_secs_f64(),
        gradient_s: spent.as_secs_f64() / calls as f64,
        fit_s: with_fit.then_some(search.as_secs_f64()),
        errors_s: with_fit.then_some(errors.as_secs_f64()),
        parameters: sizes.parameters,
        random_effects: sizes.random_effects,
        gradients: fit.as_ref().map_or(0, |fit| fit.optimum.counts.gradients),
        hessians: fit.as_ref().map_or(0, |fit| fit.optimum.counts.hessians),
        kernels: size.kernels,
        instances: size.instances,
        code_bytes: size.code_bytes,
    };
    let (doubts, fit) = match fit.map(|fit| assessment.confirm(fit)) {
        Some(fitted) => (fitted.doubts, Some(fitted.fit)),
        None => (assessment.doubts_at(&engine.model, &start), None),
    };
    let found = |fit: &Fit| (fit.status.into(), fit.problems.clone());
    let (verdict, problems) = fit.as_ref().map_or((Verdict::Ok, Vec::new()), found);
    let conclusion = Conclusion::of("bench", &assessment, &doubts, verdict, problems);
    Ok(conclusion.with(Bench {
        timings,
        sizes,
        fit,
    }))
}
