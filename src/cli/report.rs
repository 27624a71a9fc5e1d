//! `redd report`.

use std::path::Path;

use clap::Args;

use super::session::{Session, SpecArgs};
use super::{Console, Failure, Outcome, Verdict};
use crate::estimate::Start;
use crate::model::{Model, TermKind};
use crate::output::document::Document;
use crate::output::report::{self, Basis, Companions};
use crate::output::saved::Saved;
use crate::words::{count, portable};

const PLOTS: &str = "plots/";

/// Write report.html, with the fit and every saved result of the same spec and data
#[derive(Args)]
#[command(after_help = "Example:\n  redd retro model.redd\n  redd report model.redd")]
pub struct Report {
    #[command(flatten)]
    spec: SpecArgs,
}

impl Report {
    pub fn run(self, console: &Console) -> Outcome {
        let session = self.spec.load()?;
        let model = session.lower()?;
        let (results, provenance) = (self.spec.results(), session.provenance());
        let companions = Companions::find(&results, &provenance);
        let mut basis = basis(&session, model, companions.get("sample"))?;
        if let Some((template, fitted)) = session.template.as_ref().zip(basis.fit.as_mut()) {
            let replay = template.results(fitted, session.options.set.is_empty());
            fitted.problems.extend(replay.problems);
            basis.confirmed = replay.confirmed;
        }
        let report = report::Report::new(
            &self.spec.name(),
            &session.spec,
            &provenance,
            &basis,
            companions,
            &session.warnings(),
        );

        let mut folder = session.folder();
        let plots: Vec<_> = report
            .plots
            .iter()
            .map(|(name, _)| format!("{PLOTS}{name}"))
            .collect();
        folder.add("report.html", report.html);
        for (name, (_, svg)) in plots.iter().zip(report.plots) {
            folder.add(name, svg);
        }
        for earlier in earlier_plots(&results)
            .into_iter()
            .filter(|name| !plots.contains(name))
        {
            folder.remove(earlier);
        }
        let path = results.join("report.html");
        let document = Document::new("report", &report.status)
            .field("path", portable(&path))
            .field(
                "basis",
                if basis.fit.is_some() {
                    "fit"
                } else {
                    "posterior"
                },
            )
            .field("included", &report.included)
            .rows("plots", &plots)
            .problems(&report.problems);
        let verdict = Verdict::trusted_if(report.status == "converged");
        session.finish(console, document, folder, verdict, || {
            let fit = basis.fit.as_ref().map(|_| "fit");
            let parts: Vec<_> = fit.into_iter().chain(report.included).collect();
            format!(
                "Open {}: {}, from {}\n",
                path.display(),
                count(plots.len(), "plot"),
                parts.join(", ")
            )
        })
    }
}

/// A model with priors is reported from its posterior, if it has been sampled. So is one that
/// cannot be fitted.
fn basis(session: &Session, model: Model, sample: Option<&Saved>) -> Result<Basis, Failure> {
    let has_priors = model.terms.iter().any(|term| term.kind == TermKind::Prior);
    if let Some(sample) = sample.filter(|_| has_priors) {
        return Ok(Basis::from_posterior(model, sample)?);
    }
    match (session.fit(&saved_optimum(session)), sample) {
        (Ok(fitted), _) => Ok(Basis::from_fit(fitted)),
        (Err(_), Some(sample)) => Ok(Basis::from_posterior(model, sample)?),
        (Err(errors), None) => Err(errors.into()),
    }
}

/// Starting from the saved fit reports the optimum that the user saw, if there are several.
fn saved_optimum(session: &Session) -> Start {
    let path = session.args.results().join("fit.json");
    let saved = report::read_current(&path, "fit", &session.provenance()).ok();
    let converged = saved.filter(|saved| saved.json["status"] == "converged");
    let estimates = converged
        .and_then(|saved| saved.estimates().ok())
        .unwrap_or_default();
    estimates
        .into_iter()
        .filter_map(|each| Some((each.name, each.index, each.value?)))
        .collect()
}

/// The plots that the last report saved. Only such names as Redd makes are believed.
fn earlier_plots(results: &Path) -> Vec<String> {
    let saved = Saved::read(&results.join("report.json"), "report");
    let mut names: Vec<String> = saved
        .and_then(|saved| saved.field("plots"))
        .unwrap_or_default();
    let is_plain = |stem: &str| {
        stem.chars()
            .all(|c| c.is_ascii_alphanumeric() || "-_".contains(c))
    };
    names.retain(|name| {
        let stem = name
            .strip_prefix(PLOTS)
            .and_then(|name| name.strip_suffix(".svg"));
        stem.is_some_and(is_plain)
    });
    names
}
