//! The HTML report: one file that needs no network and no scripts.

mod basis;
mod checks;
mod companions;
mod draws;
mod goal;
mod page;
mod quantities;
mod series;
mod terms;

pub use basis::Basis;
pub use companions::{Companions, read_current};

use serde_json::Value;

use super::check::{Sizes, notes};
use super::document::{Provenance, problem};
use super::estimates::objective;
use super::text::{count, fixed};
use crate::diagnostic::Diagnostic;
use crate::estimate::Status;
use crate::spec::Spec;
use basis::{Spreads, number, rows};
use page::{Page, Tone};

const MOST_WARNINGS: usize = 25;
const MOST_LINES: usize = 3000;
/// A jitter's optimum must be this much lower than the fit's to be another one.
const DISTINCT_OBJECTIVE: f64 = 1e-3;

pub struct Report {
    pub html: String,
    /// Each plot's file name and SVG.
    pub plots: Vec<(String, String)>,
    /// The commands whose saved results are in it.
    pub included: Vec<&'static str>,
    pub status: String,
    pub problems: Vec<Diagnostic>,
}

impl Report {
    /// `warnings` are shown on the page, but are left out of `problems`, as the caller has them.
    pub fn new(
        name: &str,
        spec: &Spec,
        provenance: &Provenance,
        basis: &Basis,
        mut saved: Companions,
        warnings: &[Diagnostic],
    ) -> Self {
        // The opening lists what is left out, which is known only once the rest is built.
        let mut page = Page::default();
        let posterior = saved.get("sample").filter(|_| basis.fit.is_none());
        let spreads = posterior.and_then(|sample| Spreads::read(sample).ok());
        terms::add(&mut page, basis);
        quantities::add(&mut page, basis, spreads.as_ref());
        if let Some(fit) = &basis.fit {
            quantities::add_fit_correlations(&mut page, fit);
        }
        let (included, failures) = add_companions(&mut page, basis, &saved);
        add_inputs(&mut page, spec, provenance, basis);
        for (command, error) in failures {
            saved.leave_out(command, &format!("{command}.json"), &error.message);
        }

        let mut problems = basis.model.warnings.clone();
        problems.extend(basis.fit.iter().flat_map(|fit| fit.problems.clone()));
        problems.extend(lower_optimum(basis, &saved));
        let (title, introduction) = introduction(spec, name);
        let mut status = String::new();
        page.prepend(|page| {
            page.paragraph(&introduction);
            page.remark(&spec.path.file_name().unwrap_or_default().to_string_lossy());
            status = add_verdict(page, basis, &saved);
            add_warnings(page, &[&problems, warnings].concat(), &saved);
        });
        problems.append(&mut saved.notes);
        Self {
            html: page.to_html(&title),
            plots: page.plots,
            included,
            status,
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
        let mut added = Ok(());
        match *command {
            "sample" => added = draws::add_posterior(page, basis, result),
            "retro" => added = checks::add_retrospective(page, basis, result),
            "jitter" => added = checks::add_jitter(page, result),
            "bootstrap" => added = draws::add_bootstrap(page, basis, result),
            "goal" => goal::add(page, basis, result),
            _ => checks::add_profiles(page, &saved.all(command).collect::<Vec<_>>()),
        }
        match added {
            Ok(()) => included.push(*command),
            Err(error) => failures.push((*command, error)),
        }
    }
    (included, failures)
}

/// A title and what follows it, from the comment at the top of the spec.
fn introduction(spec: &Spec, name: &str) -> (String, String) {
    const LONGEST_TITLE: usize = 100;
    const MOST_OPENING_LINES: usize = 8;
    let lines = spec
        .sources
        .iter()
        .take(1)
        .flat_map(|source| source.text.lines());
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

fn lower_optimum(basis: &Basis, saved: &Companions) -> Option<Diagnostic> {
    let best = number(&saved.get("jitter")?.json["optima"][0]["objective"]);
    let message = format!(
        "jitter found a lower objective than this fit's: {}",
        objective(best)
    );
    let help = "run `redd fit` with `--start` at the folder's best.json, and report again";
    (best < basis.fit.as_ref()?.objective - DISTINCT_OBJECTIVE)
        .then(|| Diagnostic::warning("not_the_best_optimum", message).help(help))
}

/// Returns the status, as the JSON gives it.
fn add_verdict(page: &mut Page, basis: &Basis, saved: &Companions) -> String {
    const UNTRUSTED: &str = "Not to be trusted.";
    let sizes = Sizes::of(&basis.model).describe();
    let Some(fit) = &basis.fit else {
        let sample = saved.get("sample");
        let status = sample
            .and_then(|sample| sample.json["status"].as_str())
            .unwrap_or_default();
        let (tone, lead, text) = match status {
            "converged" => (
                Tone::Good,
                "Converged.",
                "The chains pass the checks of mixing.",
            ),
            "interrupted" => (Tone::Bad, UNTRUSTED, "Sampling was stopped early."),
            _ => (
                Tone::Bad,
                UNTRUSTED,
                "The chains fail the checks of mixing.",
            ),
        };
        let draws = sample.map(draws::sample_sizes).unwrap_or_default();
        page.callout(tone, lead, text, &format!("{sizes}. {draws}."));
        return status.to_owned();
    };
    if !basis.confirmed {
        let text = "The template itself gives another objective at these estimates.";
        page.callout(Tone::Bad, UNTRUSTED, text, &sizes);
        return "unconfirmed".into();
    }
    let (tone, lead, text) = match fit.status {
        Status::Converged => (
            Tone::Good,
            "Converged.",
            "The search reached a minimum, at which the data determine every free parameter.",
        ),
        Status::Singular => (
            Tone::Bad,
            UNTRUSTED,
            "The data do not determine every parameter: the Hessian is singular.",
        ),
        Status::NotConverged => (Tone::Bad, UNTRUSTED, "The search did not converge."),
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
    page.callout(
        tone,
        lead,
        text,
        &format!("{figures}; largest gradient {:.0e}.", fit.max_gradient),
    );
    serde_json::json!(fit.status)
        .as_str()
        .unwrap_or_default()
        .to_owned()
}

fn add_warnings(page: &mut Page, own: &[Diagnostic], saved: &Companions) {
    let mut all: Vec<(String, Value)> = own
        .iter()
        .map(|each| ("Warning:".into(), problem(each)))
        .collect();
    for (command, result) in &saved.current {
        for row in rows(&result.json["problems"]) {
            if all
                .iter()
                .all(|(_, seen)| seen["message"] != row["message"])
            {
                all.push((format!("Warning from {command}:"), row.clone()));
            }
        }
    }
    let mut show = |tone, lead: &str, row: &Value| {
        let details = rows(&row["details"]).iter().chain([&row["help"]]);
        let remarks: Vec<_> = details.filter_map(Value::as_str).collect();
        page.callout(
            tone,
            lead,
            row["message"].as_str().unwrap_or_default(),
            &remarks.join("\n"),
        );
    };
    all.iter()
        .take(MOST_WARNINGS)
        .for_each(|(lead, row)| show(Tone::Warning, lead, row));
    saved
        .notes
        .iter()
        .for_each(|note| show(Tone::Note, "Note:", &problem(note)));
    if let Some(more @ 1..) = all.len().checked_sub(MOST_WARNINGS) {
        page.remark(&format!(
            "The saved JSON files have {}.",
            count(more, "more warning")
        ));
    }
}

fn add_inputs(page: &mut Page, spec: &Spec, provenance: &Provenance, basis: &Basis) {
    page.section("Spec and data");
    let options = ["set", "fix"].into_iter().flat_map(|option| {
        let given = provenance.options.get(option).and_then(Value::as_object);
        given.into_iter().flatten().map(move |(name, value)| {
            format!(
                "--{option} {name}={}",
                value.as_str().map_or(value.to_string(), str::to_owned)
            )
        })
    });
    let options: Vec<_> = options.collect();
    if !options.is_empty() {
        page.paragraph(&format!("Run with {}.", options.join(" ")));
    }
    // A template's tables are made from its files, and are nothing that a reader could look at.
    let on_disk = basis
        .model
        .readings
        .iter()
        .filter(|each| each.path.is_file());
    let readings = on_disk.map(|each| {
        let counts = [
            each.rows_used,
            each.rows_filtered + each.rows_outside,
            each.missing_cells,
        ];
        [each.file.clone()]
            .into_iter()
            .chain(counts.map(|n| fixed(n as f64, 0)))
            .collect()
    });
    page.table(
        &["File", ">Rows used", ">Rows left out", ">Missing cells"],
        readings,
    );
    notes(&basis.model)
        .iter()
        .for_each(|note| page.remark(note.trim()));
    let hashes = provenance
        .hashes
        .iter()
        .map(|(file, hash)| vec![file.clone(), hash.clone()]);
    page.table(&["File", "SHA-256"], hashes);
    for source in &spec.sources {
        let name = std::path::Path::new(&source.name)
            .file_name()
            .unwrap_or_default();
        page.heading(&name.to_string_lossy());
        let mut lines = source.text.lines();
        page.listing(
            &lines
                .by_ref()
                .take(MOST_LINES)
                .collect::<Vec<_>>()
                .join("\n"),
        );
        if let more @ 1.. = lines.count() {
            page.remark(&format!("The file has {}.", count(more, "more line")));
        }
    }
}
