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
use crate::words::{file_name, portable};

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
    let not_a_template = || {
        let message = format!("{} is not an ADMB template", request.path.display());
        Failure::usage(Diagnostic::error("bad_option", message).help("name a .tpl file"))
    };
    if !admb::is_template(&request.path) {
        return Err(not_a_template());
    }
    let assessment = &request.load(Default::default())?;
    let loaded = assessment.template.as_ref().ok_or_else(not_a_template)?;
    let model = assessment.lower()?;
    let doubts = assessment.doubts_at(&model, &model.start());
    let import = loaded.import()?;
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
    let par = options.par.as_deref();
    comparisons.extend(compare_with_par(loaded, &import.spec, par, &mut problems)?);

    let name = &loaded.state.options.model;
    let (mut files, spec) = (loaded.translation.files.clone(), format!("{name}.redd"));
    files.push((spec.clone(), import.text.clone()));
    let out = options.out.clone().unwrap_or_else(|| name.into());
    let mut folder = Folder::new(&out);
    for (name, text) in &files {
        let path = out.join(name);
        if !options.force && would_change(&path, text.as_bytes()) {
            let path = portable(&path);
            let message = format!("{path} is already there, and differs from the import");
            let fix = "choose another folder with `--out`, or replace it with `--force`";
            let error = Diagnostic::error("already_exists", message);
            return Err(error.help(fix).into());
        }
        folder.add(name, text.as_bytes());
    }
    folder.save()?;

    let verdict = match comparisons.iter().all(|each| each.agrees) {
        true => Verdict::Ok,
        false => Verdict::Unconfirmed,
    };
    let conclusion = Conclusion::of("import", assessment, &doubts, verdict, problems);
    Ok(conclusion.with(Import {
        spec: out.join(spec),
        files: folder.names().map(str::to_owned).collect(),
        import,
        comparisons,
    }))
}

fn compare_with_par(
    loaded: &Loaded,
    spec: &Spec,
    par: Option<&Path>,
    problems: &mut Vec<Diagnostic>,
) -> Result<Option<Comparison>, Failure> {
    let beside = loaded.spec.path.with_extension("par");
    let found = || spec.files.find_ignoring_case(&beside);
    let Some(path) = par.map(Path::to_owned).or_else(found) else {
        return Ok(None);
    };
    let name = portable(&path);
    let mut doubt = |cause: &str| {
        let message = format!("the import was not confirmed by {name}: {cause}");
        let fix = "check that it comes from this template, with these data and no other options";
        problems.push(Diagnostic::warning("admb_par_differs", message).help(fix));
        None
    };
    let read = spec.files.text(&path).and_then(|source| {
        let cells = loaded.read_parameters(&source)?;
        Ok((cells, admb::stated_objective(&source.text)))
    });
    let (cells, (expected, rounding)) = match read {
        Ok((cells, Some(stated))) => (cells, stated),
        Ok((_, None)) => return Ok(doubt("it states no objective")),
        Err(error) if par.is_some() => return Err(error.into()),
        Err(error) => return Ok(doubt(&error.message)),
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
        let cause = format!("its objective is {expected}, and the spec's is {objective}");
        doubt(&cause);
    }
    Ok(Some(Comparison {
        against: file_name(&path),
        at,
        expected,
        objective,
        agrees,
    }))
}
