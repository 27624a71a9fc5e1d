//! What a reader sees first: the title, the verdict and the warnings.

use serde_json::Value;

use super::basis::{Basis, number, rows};
use super::companions::Companions;
use super::page::{Page, Tone};
use super::posterior::sample_sizes;
use crate::diagnostic::Diagnostic;
use crate::model::{Sizes, TermKind};
use crate::spec::Spec;
use crate::store::document::{Provenance, problem};
use crate::verdict::Verdict;
use crate::words::{count, file_name, fixed, joined, objective};

const MOST_WARNINGS: usize = 25;
/// A jitter's optimum must be this much lower than the fit's to be another one.
const DISTINCT_OBJECTIVE: f64 = 1e-3;

/// A title and what follows it, from the comment at the top of the spec.
pub fn introduction(spec: &Spec, name: &str) -> (String, String) {
    const LONGEST_TITLE: usize = 100;
    const MOST_OPENING_LINES: usize = 8;
    let lines = spec.sources[0].text.lines();
    let comment = lines.map_while(|line| line.strip_prefix('#'));
    let comment = comment.map(|line| line.trim_matches(['#', '-', '=', '*', ' ']));
    let mut comment: Vec<_> = comment.filter(|line| !line.is_empty()).collect();
    if comment.len() > MOST_OPENING_LINES {
        comment.clear();
    }
    // Only a whole line will do, since a full stop within one may end "et al."
    match comment.split_first() {
        Some((first, rest))
            if first.len() <= LONGEST_TITLE && (first.ends_with('.') || rest.is_empty()) =>
        {
            (first.trim_end_matches('.').to_owned(), rest.join(" "))
        }
        _ => (name.to_owned(), comment.join(" ")),
    }
}

/// The spec's file, and any options that make this run differ from what it says.
pub fn invocation(spec: &Spec, provenance: &Provenance) -> String {
    let mut words = file_name(&spec.path);
    for option in ["set", "fix"] {
        let given = provenance.options.get(option).and_then(Value::as_object);
        for (name, value) in given.into_iter().flatten() {
            let value = value.as_str().map_or(value.to_string(), str::to_owned);
            words += &format!(" --{option} {name}={value}");
        }
    }
    format!("`{words}`")
}

pub fn lower_optimum(basis: &Basis, saved: &Companions) -> Option<Diagnostic> {
    let best = number(&saved.get("jitter")?.json["optima"][0]["objective"]);
    let lower = objective(best);
    let message = format!("jitter found a lower objective than this fit's: {lower}");
    let help = "run `redd fit` with `--start` at the folder's best.json, and report again";
    (best < basis.fit.as_ref()?.objective - DISTINCT_OBJECTIVE)
        .then(|| Diagnostic::warning("not_the_best_optimum", message).help(help))
}

pub fn add_verdict(page: &mut Page, basis: &Basis, saved: &Companions) {
    let sizes = Sizes::of(&basis.model).describe();
    let sample = saved.get("sample");
    let was_stopped = sample.is_some_and(|sample| sample.json["status"] == "interrupted");
    let text = match (basis.verdict, &basis.fit) {
        (Verdict::Unconfirmed, _) => "The template's own code and data do not confirm this result.",
        (Verdict::Converged, None) => "The chains pass the checks of mixing.",
        (_, None) if was_stopped => "Sampling was stopped early.",
        (_, None) => "The chains fail the checks of mixing.",
        (Verdict::Converged, _) if basis.model.unknowns.is_empty() => {
            let text = "There is nothing to estimate.";
            return page.callout(Tone::Note, "Evaluated.", text, &sizes);
        }
        (Verdict::Converged, _) => {
            "The search reached a minimum, at which the data determine every free parameter."
        }
        (Verdict::Singular, _) => {
            "The data do not determine every parameter: the Hessian is singular."
        }
        _ => "The search did not converge.",
    };
    let (tone, lead) = match basis.verdict.is_trusted() {
        true => (Tone::Good, "Converged."),
        false => (Tone::Bad, "Not to be trusted."),
    };
    let Some(fit) = &basis.fit else {
        let draws = sample.map(sample_sizes).unwrap_or_default();
        return page.callout(tone, lead, text, &format!("{sizes}. {draws}."));
    };
    let kind = if basis.model.has_random_effects() {
        "Laplace objective"
    } else {
        "Objective"
    };
    let mut figures = format!("{sizes}. {kind} {}", objective(fit.objective));
    for (name, criterion) in [("AIC", fit.criteria.aic), ("AICc", fit.criteria.aicc)] {
        figures.extend(criterion.map(|value| format!("; {name} {}", fixed(value, 2))));
    }
    figures += &format!("; largest gradient {:.0e}.", fit.max_gradient);
    page.callout(tone, lead, text, &figures);
    let terms = &basis.model.terms;
    if terms.iter().any(|term| term.kind == TermKind::Prior) {
        page.callout(
            Tone::Note,
            "Note:",
            "this spec has priors but has not been sampled, so these are the most probable values. \
             They can lie far from the posterior's medians.",
            "run `redd sample`, and report again",
        );
    }
}

pub fn add_warnings(page: &mut Page, own: &[Diagnostic], saved: &Companions) {
    let labelled = |each| ("Warning:".to_owned(), problem(each));
    let mut all: Vec<_> = own.iter().map(labelled).collect();
    for (command, result) in &saved.current {
        for row in rows(&result.json["problems"]) {
            if all.iter().all(|seen| seen.1["message"] != row["message"]) {
                all.push((format!("Warning from {command}:"), row.clone()));
            }
        }
    }
    let mut show = |tone, lead: &str, row: &Value| {
        let details = rows(&row["details"]).iter().chain([&row["help"]]);
        let remarks = joined(details.filter_map(Value::as_str), "\n");
        let message = row["message"].as_str().unwrap_or_default();
        page.callout(tone, lead, message, &remarks);
    };
    for (lead, row) in all.iter().take(MOST_WARNINGS) {
        show(Tone::Warning, lead, row);
    }
    for note in &saved.notes {
        show(Tone::Note, "Note:", &problem(note));
    }
    if let Some(more @ 1..) = all.len().checked_sub(MOST_WARNINGS) {
        let more = count(more, "more warning");
        page.remark(&format!("The saved JSON files have {more}."));
    }
}
