//! `redd import`: an ADMB template as a spec with named data files.

use std::path::{Path, PathBuf};

use serde::Serialize;

use super::{Conclusion, Failure, Outcome};
use crate::admb::{self, Loaded};
use crate::assessment::Request;
use crate::diagnostic::Diagnostic;
use crate::estimate::{self, Start};
use crate::lower::Options;
use crate::spec::Spec;
use crate::store::folder::{Folder, would_change};
use crate::verdict::Verdict;
use crate::words::portable;

pub struct ImportOptions {
    /// If `None`, a folder of the template's name.
    pub out: Option<PathBuf>,
    /// ADMB's result, to compare with. If `None`, any .par of the template's name.
    pub par: Option<PathBuf>,
    /// Replace files that differ from the import.
    pub force: bool,
}

pub struct Import {
    pub spec: PathBuf,
    /// The data files, and last the spec.
    pub files: Vec<String>,
    pub import: admb::Import,
    pub comparisons: Vec<Comparison>,
}

/// The objective of the imported spec beside another program's.
#[derive(Serialize)]
pub struct Comparison {
    pub against: String,
    pub at: &'static str,
    pub expected: f64,
    pub objective: f64,
    pub agrees: bool,
}

/// Saves the spec and its data.
pub fn run(request: &Request, options: &ImportOptions) -> Result<Outcome<Import>, Failure> {
    let assessment = admb::is_template(&request.path).then(|| request.load(Default::default()));
    let assessment = assessment.transpose()?;
    let Some((assessment, loaded)) = assessment
        .as_ref()
        .and_then(|each| Some((each, each.template.as_ref()?)))
    else {
        let message = format!("{} is not an ADMB template", request.path.display());
        return Err(Failure::usage(
            Diagnostic::error("bad_option", message).help("name a .tpl file"),
        ));
    };
    let model = assessment.lower()?;
    let (doubts, import) = (
        assessment.doubts_at(&model, &model.start()),
        loaded.import()?,
    );
    let (mut problems, mut comparisons) = (Vec::new(), Vec::new());
    match &import.direct {
        Ok(direct) if direct.is_finite() && !admb::agree(*direct, import.translated) => {
            return Err(admb::disagreement(*direct, import.translated).into());
        }
        Ok(direct) if direct.is_finite() => comparisons.push(Comparison {
            against: "the template's own code".into(),
            at: "near the start",
            expected: *direct,
            objective: import.translated,
            agrees: true,
        }),
        Ok(_) => {}
        Err(cause) => problems.push(admb::unchecked(cause)),
    }
    comparisons.extend(compare_with_par(
        loaded,
        &import.spec,
        options.par.as_deref(),
        &mut problems,
    )?);

    let name = &loaded.state.options.model;
    let (mut files, spec) = (loaded.translation.files.clone(), format!("{name}.redd"));
    files.push((spec.clone(), import.text.clone()));
    let out = options.out.clone().unwrap_or_else(|| name.into());
    let mut folder = Folder::new(&out);
    for (name, text) in &files {
        let path = out.join(name);
        if !options.force && would_change(&path, text.as_bytes()) {
            let message = format!(
                "{} is already there, and differs from the import",
                portable(&path)
            );
            let fix = "choose another folder with `--out`, or replace it with `--force`";
            return Err(Diagnostic::error("already_exists", message)
                .help(fix)
                .into());
        }
        folder.add(name, text.as_bytes());
    }
    folder.save()?;

    let verdict = match comparisons.iter().all(|each| each.agrees) {
        true => Verdict::Ok,
        false => Verdict::Unconfirmed,
    };
    Ok(
        Conclusion::of("import", assessment, &doubts, verdict, problems).with(Import {
            spec: out.join(spec),
            files: folder.names().map(str::to_owned).collect(),
            import,
            comparisons,
        }),
    )
}

fn compare_with_par(
    loaded: &Loaded,
    spec: &Spec,
    par: Option<&Path>,
    problems: &mut Vec<Diagnostic>,
) -> Result<Option<Comparison>, Failure> {
    let beside = || {
        spec.files
            .find_ignoring_case(&loaded.spec.path.with_extension("par"))
    };
    let Some(path) = par.map(Path::to_owned).or_else(beside) else {
        return Ok(None);
    };
    let doubt = |cause: &str| {
        let message = format!(
            "the import was not confirmed by {}: {cause}",
            portable(&path)
        );
        Diagnostic::warning("admb_par_differs", message)
            .help("check that it comes from this template, with these data and no other options")
    };
    let read = spec.files.text(&path).and_then(|source| {
        Ok((
            loaded.read_parameters(&source)?,
            admb::stated_objective(&source.text),
        ))
    });
    let (cells, (expected, rounding)) = match read {
        Ok((cells, Some(stated))) => (cells, stated),
        Err(error) if par.is_some() => return Err(error.into()),
        other => {
            problems.push(doubt(
                &other
                    .err()
                    .map_or("it states no objective".into(), |error| {
                        error.message.clone()
                    }),
            ));
            return Ok(None);
        }
    };
    let start: Start = cells.into_iter().collect();
    let evaluation = estimate::evaluate(spec, &Options::default(), &start)?;
    let (at, objective) = match evaluation.engine.model.has_random_effects() {
        true => (
            "refitted from its estimates",
            estimate::fit(spec, &Options::default(), &start)?.objective,
        ),
        false => ("at its estimates", evaluation.objective),
    };
    let agrees = (objective - expected).abs() <= (1e-7 * expected.abs()).max(0.005) + rounding;
    if !agrees {
        problems.push(doubt(&format!(
            "its objective is {expected}, and the spec's is {objective}"
        )));
    }
    let against = path
        .file_name()
        .unwrap_or_default()
        .to_string_lossy()
        .into_owned();
    Ok(Some(Comparison {
        against,
        at,
        expected,
        objective,
        agrees,
    }))
}
