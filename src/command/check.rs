//! `redd check`: every error and lint, with the data bound.

use super::{Conclusion, Failure, Outcome};
use crate::assessment::Assessment;
use crate::diagnostic::Diagnostics;
use crate::model::Model;
use crate::verdict::Verdict;

pub fn run(assessment: &Assessment) -> Result<Outcome<Model>, Failure> {
    let model = assessment.lower()?;
    let start = model.start();
    if let Some(error) = model.explain(&model.values_at(&start, &[]), model.objective) {
        return Err(Diagnostics([vec![error], model.warnings].concat()).into());
    }
    let doubts = assessment.doubts_at(&model, &start);
    Ok(Conclusion::of("check", assessment, &doubts, Verdict::Ok, Vec::new()).with(model))
}
