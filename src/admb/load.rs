//! From the path of a template to a spec.

use std::path::{Path, PathBuf};
use std::sync::Arc;

use super::run::{self, Options, State};
use super::syntax::{self, DeclarationKind, Template};
use super::translate::{Draft, Translation};
use crate::data::Files;
use crate::diagnostic::{Diagnostic, Diagnostics, Source};
use crate::spec::{Spec, with_deep_stack};

/// A template with its data read, and the spec that it means.
pub struct Loaded {
    pub spec: Spec,
    pub template: Template,
    pub state: State,
    pub translation: Translation,
    pub warnings: Vec<Diagnostic>,
}

pub fn is_template(path: &Path) -> bool {
    path.extension()
        .is_some_and(|extension| extension.eq_ignore_ascii_case("tpl"))
}

/// `data_file` and `start_file` are ADMB's `-ind` and `-ainp`.
pub fn load(
    path: &Path,
    data_file: Option<String>,
    start_file: Option<String>,
    files: Arc<Files>,
) -> Result<Loaded, Diagnostics> {
    let options = Options {
        folder: path.parent().map(Path::to_owned).unwrap_or_default(),
        model: path
            .file_stem()
            .unwrap_or_default()
            .to_string_lossy()
            .into_owned(),
        data_file,
        start_file,
    };
    with_deep_stack(|| {
        let include = |name: &str| {
            files
                .text(&files.find_ignoring_case(&options.folder.join(name))?)
                .ok()
        };
        let template = syntax::parse(&files.text(path)?, &include)?;
        let state = run::prepare(&template, &options, &files)?;
        let (spec, translation, warnings) = translate(&template, &state, path, &files)?;
        Ok(Loaded {
            spec,
            template,
            state,
            translation,
            warnings,
        })
    })
}

/// The spec, its text, and every warning so far. It needs a deep stack.
pub(super) fn translate(
    template: &Template,
    state: &State,
    path: &Path,
    files: &Arc<Files>,
) -> Result<(Spec, Translation, Vec<Diagnostic>), Diagnostics> {
    let carried = state.carried.clone()?;
    let mut warnings = state.warnings.clone();
    warnings.extend(carried.warning.clone());
    warnings.extend(bounded_effects(state));
    let pairing = |pairs_loosely| {
        let draft = Draft::new(template, state, &carried, pairs_loosely)?;
        with_sound_reports(&draft, state, path, files)
    };
    let (spec, translation, skipped) = match pairing(false) {
        Err(errors) if errors.0[0].code == "slice_mismatch" => {
            let warning = Diagnostic::warning("admb_index_range", "arrays of unequal ranges are combined, so some cells are left out")
                    .help("ADMB pairs cells by subscript over the left array's range; give both the same range");
            let place = errors.0[0].labels.iter().take(1);
            warnings.push(place.fold(warning, |warning, (span, _)| {
                warning.at(span, &errors.0[0].message)
            }));
            pairing(true)?
        }
        outcome => outcome?,
    };
    warnings.extend(skipped);
    Ok((spec, translation, warnings))
}

fn bounded_effects(state: &State) -> impl Iterator<Item = Diagnostic> {
    let bounded = state.unknowns().filter(|(global, unknown)| {
        global.kind == DeclarationKind::RandomEffect
            && unknown.lower.iter().any(|bound| bound.is_finite())
    });
    bounded.map(|(global, _)| {
        let message = format!("the random effect `{}` is taken as unbounded", global.name);
        Diagnostic::warning("admb_bounded_effect", message)
            .at(&global.span, "")
            .help("`fit` gives ADMB's result if the modes lie inside the bounds, and checks that they do; other commands do not check")
    })
}

/// Leaves out, with a warning, each `sdreport` variable that cannot be computed.
fn with_sound_reports(
    draft: &Draft,
    state: &State,
    path: &Path,
    files: &Arc<Files>,
) -> Result<(Spec, Translation, Vec<Diagnostic>), Diagnostics> {
    let mut warnings = Vec::new();
    let mut reports = draft.reports();
    let mut objective_is_sound = false;
    loop {
        let error = match attempt(draft, &reports, path, files) {
            Err(errors) if !reports.is_empty() => errors.0[0].clone(),
            outcome => return outcome.map(|(spec, translation)| (spec, translation, warnings)),
        };
        if !std::mem::replace(&mut objective_is_sound, true) {
            attempt(draft, &[], path, files)?;
        }
        let place = error
            .labels
            .iter()
            .map(|(span, _)| span)
            .find(|span| span.source.line_origins.is_empty());
        let mut lost = place.map_or_else(Vec::new, |place| draft.reports_needing(place, &reports));
        if lost.is_empty() {
            lost = reports.clone();
        }
        reports.retain(|report| !lost.contains(report));
        let names: Vec<_> = lost
            .iter()
            .map(|report| format!("`{}`", state.globals[*report].name))
            .collect();
        let message = format!(
            "{} will not be reported: {}",
            names.join(", "),
            error.message
        );
        let warning = Diagnostic::warning("admb_report_skipped", message)
            .help("the fit does not depend on this code");
        warnings.push(
            place
                .into_iter()
                .fold(warning, |warning, place| warning.at(place, "")),
        );
    }
}

fn attempt(
    draft: &Draft,
    reports: &[usize],
    path: &Path,
    files: &Arc<Files>,
) -> Result<(Spec, Translation), Diagnostics> {
    let translation = draft.translate(reports)?;
    // A folder that cannot exist, as the template has its name.
    let place: PathBuf = path.join("translated.redd");
    for (name, text) in &translation.files {
        files.insert(path.join(name), text.as_bytes());
    }
    let source = Source {
        name: format!("{} as translated", path.display()),
        text: translation.text.clone(),
        line_origins: translation.line_origins.clone(),
    };
    let mut spec = Spec::from_source(Arc::new(source), &place, Arc::clone(files))?;
    spec.path = path.to_owned();

    spec.try_lowering()
        .map_err(|errors| explain(errors, &translation))?;
    Ok((spec, translation))
}

/// Gives each `fail` that was reached its own diagnostic.
fn explain(errors: Diagnostics, translation: &Translation) -> Diagnostics {
    let start = |error: &Diagnostic| error.labels.first().map(|(span, _)| span.start);
    let explained = errors.0.into_iter().map(|error| {
        let same =
            |refusal: &&Diagnostic| error.code == "failed" && start(refusal) == start(&error);
        translation
            .refusals
            .iter()
            .find(same)
            .cloned()
            .unwrap_or(error)
    });
    Diagnostics(explained.collect())
}
