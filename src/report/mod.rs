//! The HTML report: one file that needs no network and no scripts.
//!
//! A `basis` (a fit or a posterior) and its `companions` (other saved results) are written to a
//! `page`, by one file for each section.

mod basis;
mod bootstrap;
mod companions;
mod correlations;
mod draws;
pub mod goal;
mod inputs;
mod intervals;
pub mod jitter;
mod markup;
mod opening;
mod page;
mod plot;
mod posterior;
mod profiles;
mod quantities;
mod retrospective;
mod series;
mod terms;

pub use basis::Basis;
pub use companions::{Companions, read_current};
pub use terms::term_figures;

use crate::assessment::Assessment;
use crate::diagnostic::Diagnostic;
use intervals::Method;
use page::Page;

pub struct Report {
    pub html: String,
    /// Each plot's file name and SVG.
    pub plots: Vec<(String, String)>,
    /// The commands whose saved results are in it.
    pub included: Vec<&'static str>,
    pub problems: Vec<Diagnostic>,
}

impl Report {
    pub fn new(assessment: &Assessment, basis: &Basis, mut saved: Companions) -> Self {
        let (spec, provenance) = (&assessment.spec, &assessment.provenance());
        // The opening lists what is left out, which is known only once the rest is built.
        let mut page = Page::default();
        let method = Method::choose(basis, &saved);
        terms::add(&mut page, basis);
        quantities::add(&mut page, basis, &method);
        if let Some(fit) = &basis.fit {
            correlations::add_of_fit(&mut page, fit);
        }
        let (included, failures) = add_companions(&mut page, basis, &saved);
        inputs::add(&mut page, spec, provenance, basis);
        for (command, error) in failures {
            saved.leave_out(command, &format!("{command}.json"), &error.message);
        }

        let mut problems = Vec::from_iter(basis.fit.iter().flat_map(|fit| fit.problems.clone()));
        problems.extend(opening::lower_optimum(basis, &saved));
        let mut shown = assessment.problems(&basis.doubts, problems.clone());
        // That warning is about errors which this page has replaced.
        if !matches!(method, Method::StandardErrors) {
            shown.retain(|each| each.code != "least_squares_errors");
        }
        let (title, introduction) = opening::introduction(spec, &assessment.request.name());
        page.prepend(|page| {
            page.paragraph(&introduction);
            page.remark(&opening::invocation(spec, provenance));
            opening::add_verdict(page, basis, &saved);
            opening::add_warnings(page, &shown, &saved);
        });
        problems.append(&mut saved.notes);
        Self {
            html: page.to_html(&title),
            plots: page.plots,
            included,
            problems,
        }
    }
}

/// Which were added, and which could not be.
fn add_companions(
    page: &mut Page,
    basis: &Basis,
    saved: &Companions,
) -> (Vec<&'static str>, Vec<(&'static str, Diagnostic)>) {
    let (mut included, mut failures) = (Vec::new(), Vec::new());
    for (command, result) in &saved.current {
        if included.contains(command) {
            continue;
        }
        let added = match *command {
            // They are part of the basis.
            "residuals" => Ok(()),
            "sample" => posterior::add(page, basis, result),
            "retro" => retrospective::add(page, basis, result),
            "jitter" => jitter::add(page, result),
            "bootstrap" => bootstrap::add(page, basis, result),
            "goal" => goal::add(page, basis, result),
            _ => profiles::add(page, &saved.all(command).collect::<Vec<_>>()),
        };
        match added {
            Ok(()) => included.push(*command),
            Err(error) => failures.push((*command, error)),
        }
    }
    (included, failures)
}
