//! `redd eval`: the objective, its terms and its gradient at one point.

use std::path::Path;

use super::{Conclusion, Failure, Outcome, start};
use crate::assessment::Assessment;
use crate::estimate::{Evaluation, evaluate};
use crate::verdict::Verdict;
use crate::words::portable;

/// `at` is a saved fit, its folder, or an ADMB .par.
pub fn run(assessment: &Assessment, at: Option<&Path>) -> Result<Outcome<Evaluation>, Failure> {
    let (point, of_point) = start::read(assessment, at)?;
    let evaluation = evaluate(&assessment.spec, &assessment.request.options, &point)?;
    let verdict = match evaluation.objective.is_finite() && evaluation.max_gradient.is_finite() {
        true => Verdict::Ok,
        false => Verdict::NotFinite,
    };
    let doubts = assessment.doubts_at(&evaluation.engine.model, &evaluation.x);
    let problems = [&evaluation.problems[..], &of_point].concat();
    let conclusion = Conclusion::of("eval", assessment, &doubts, verdict, problems);
    Ok(conclusion.option("at", at.map(portable)).with(evaluation))
}
