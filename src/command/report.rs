//! `redd report`: one page with the fit and every saved result of the same model.

use std::path::{Path, PathBuf};

use super::{Conclusion, Failure, Outcome};
use crate::assessment::Assessment;
use crate::diagnostic::Diagnostic;
use crate::estimate::Start;
use crate::model::TermKind;
use crate::report::{self, Basis, Companions};
use crate::store::saved::Saved;

pub struct Report {
    pub page: report::Report,
    pub path: PathBuf,
    /// False if it is of a posterior.
    pub is_of_fit: bool,
}

/// `results` is the folder of the saved results.
pub fn run(assessment: &Assessment, results: &Path) -> Result<Outcome<Report>, Failure> {
    let model = assessment.lower()?;
    let companions = Companions::find(results, &assessment.provenance());
    // A model with priors is reported from its posterior, if it has been sampled. So is one that cannot be fitted.
    let has_priors = model.terms.iter().any(|term| term.kind == TermKind::Prior);
    let saved =
        report::read_current(&results.join("fit.json"), "fit", &assessment.provenance()).ok();
    let fit = || assessment.fit(&saved_optimum(saved.as_ref()));
    let mut basis = match companions.get("sample") {
        None => Basis::from_fit(fit()?),
        Some(_) if !has_priors && let Ok(fitted) = fit() => Basis::from_fit(fitted),
        Some(sample) => Basis::from_posterior(assessment, model, sample)?,
    };
    basis.look_ahead(companions.get("residuals"))?;
    let is_reml = saved.is_some_and(|saved| saved.json["options"]["reml"].is_array());
    if is_reml && let Some(fit) = &mut basis.fit {
        let warning = Diagnostic::warning(
            "not_reml",
            "this report is by maximum likelihood, but the saved fit is by REML",
        );
        fit.problems
            .push(warning.help("take the REML estimates from estimates.csv"));
    }
    let page = report::Report::new(assessment, &basis, companions);
    let conclusion = Conclusion::of(
        "report",
        assessment,
        &basis.doubts,
        basis.verdict,
        page.problems.clone(),
    );
    Ok(conclusion.with(Report {
        page,
        path: results.join("report.html"),
        is_of_fit: basis.fit.is_some(),
    }))
}

/// Starting from the saved fit reports the optimum that the user saw, if there are several.
fn saved_optimum(saved: Option<&Saved>) -> Start {
    let converged = saved.filter(|saved| saved.json["status"] == "converged");
    let estimates = converged
        .and_then(|saved| saved.estimates().ok())
        .unwrap_or_default();
    estimates
        .into_iter()
        .filter_map(|each| Some((each.name, each.index, each.value?)))
        .collect()
}
