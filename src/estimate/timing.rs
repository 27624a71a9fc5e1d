//! The time that each stage of a fit takes.

use std::time::Duration;

use cpu_time::ProcessTime;
use serde::Serialize;

use super::{Engine, Fit, Start};
use crate::diagnostic::Diagnostics;
use crate::lower::Options;
use crate::minimise::Objective;
use crate::spec::Spec;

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

/// `load` reads and checks the spec, and is timed with the compiler.
pub fn bench(
    load: impl FnOnce() -> Result<Spec, Diagnostics>,
    options: &Options,
    with_fit: bool,
) -> Result<(Timings, Engine, Option<Fit>), Diagnostics> {
    const ENOUGH: Duration = Duration::from_millis(200);
    let mut clock = ProcessTime::now();
    let mut lap = || std::mem::replace(&mut clock, ProcessTime::now()).elapsed();

    let spec = load()?;
    let model = spec.lower(options)?;
    let lower = lap();
    let engine = Engine::of(&spec, options, model.into(), None);
    let start = engine.model.start();
    let mut gradient = vec![0.0; start.len()];
    engine.joint().gradient(&start, &mut gradient);
    let (compile, size) = (lower + lap(), engine.compiled.size());
    let optimum = with_fit
        .then(|| engine.optimise(&Start::default()))
        .transpose()?;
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
    let random_effects = engine
        .model
        .coordinates
        .iter()
        .filter(|each| each.random)
        .count();
    let timings = Timings {
        compile_s: compile.as_secs_f64(),
        lower_s: lower.as_secs_f64(),
        gradient_s: spent.as_secs_f64() / calls as f64,
        fit_s: with_fit.then_some(search.as_secs_f64()),
        errors_s: with_fit.then_some(errors.as_secs_f64()),
        parameters: start.len() - random_effects,
        random_effects,
        gradients: fit.as_ref().map_or(0, |fit| fit.optimum.counts.gradients),
        hessians: fit.as_ref().map_or(0, |fit| fit.optimum.counts.hessians),
        kernels: size.kernels,
        instances: size.instances,
        code_bytes: size.code_bytes,
    };
    Ok((timings, engine, fit))
}
