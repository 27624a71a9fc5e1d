//! `redd fit`: estimates, standard errors and a verdict.

use std::path::PathBuf;

use super::{Conclusion, Failure, Outcome, start};
use crate::admb;
use crate::assessment::{Assessment, Fitted};
use crate::diagnostic::Diagnostic;
use crate::estimate;
use crate::words::portable;

#[derive(Default)]
pub struct FitOptions {
    /// A saved fit, its folder, or an ADMB .par.
    pub start: Option<PathBuf>,
    pub bias_correct: bool,
    /// For REML, the fixed effects. With none named, they are found.
    pub reml: Option<Vec<String>>,
    pub correlations: Correlations,
}

/// What correlation.csv covers.
#[derive(Clone, Copy, Default, PartialEq)]
pub enum Correlations {
    None,
    #[default]
    FewParameters,
    Parameters,
    /// Parameters and reports.
    All,
}

pub struct Fit {
    pub fit: estimate::Fit,
    pub correlations: Correlations,
    /// For a template, ADMB's files and its own. Otherwise empty.
    pub template_files: admb::Results,
}

pub fn run(assessment: &Assessment, options: &FitOptions) -> Result<Outcome<Fit>, Failure> {
    let mut varied = assessment.request.options.clone();
    if let Some(names) = &options.reml {
        if assessment.template.is_some() {
            let error = Diagnostic::error("template_option", "`--reml` is for a spec, not a .tpl");
            return Err(error.help("`redd import` makes one").into());
        }
        varied.fixed_effects = assessment.lower()?.fixed_effects(names)?;
    }
    let assessment = &assessment.with_options(varied);
    let (start, of_start) = start::read(assessment, options.start.as_deref())?;
    let Fitted {
        mut fit,
        doubts,
        replay,
    } = assessment.fit(&start)?;
    if options.bias_correct {
        fit.correct_bias();
    }
    let template = assessment.template.as_ref().zip(replay);
    let template_files = template.map(|(template, replay)| template.results(&fit, replay));
    let template_files = template_files.unwrap_or_default();
    let problems = [&fit.problems[..], &of_start, &template_files.problems].concat();
    let mut conclusion = Conclusion::of("fit", assessment, &doubts, fit.status.into(), problems)
        .option("bias_correct", options.bias_correct);
    if options.reml.is_some() {
        conclusion = conclusion.option("reml", &assessment.request.options.fixed_effects);
    }
    if let Some(start) = &options.start {
        conclusion = conclusion.option("start", portable(start));
    }
    Ok(conclusion.with(Fit {
        fit,
        correlations: options.correlations,
        template_files,
    }))
}
