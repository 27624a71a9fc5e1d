//! `redd import`.

use std::path::{Path, PathBuf};

use clap::{Args, ValueHint};
use serde::Serialize;

use super::session::load_template;
use super::{Console, Failure, Outcome, Verdict};
use crate::admb::{self, Loaded};
use crate::diagnostic::Diagnostic;
use crate::estimate::{self, Start};
use crate::lower::Options;
use crate::output::document::Document;
use crate::output::folder::Folder;
use crate::output::terminal::Table;
use crate::spec::Spec;
use crate::words::{count, fixed, portable, significant};

/// Turn an ADMB template into a spec with named data files
#[derive(Args)]
#[command(after_help = "Example:\n  redd import catage.tpl --out catage")]
pub struct Import {
    /// An ADMB .tpl
    #[arg(value_hint = ValueHint::FilePath)]
    template: PathBuf,
    /// The folder for the spec and its data [default: the template's name]
    #[arg(long, value_name = "DIR", value_hint = ValueHint::DirPath)]
    out: Option<PathBuf>,
    /// The template's data file [default: the .dat of its name]
    #[arg(long, value_name = "FILE")]
    ind: Option<PathBuf>,
    /// Its start values [default: the .pin of its name]
    #[arg(long, value_name = "FILE")]
    ainp: Option<PathBuf>,
    /// ADMB's result, to compare with [default: the .par of its name, if there is one]
    #[arg(long, value_name = "FILE")]
    par: Option<PathBuf>,
    /// Replace files in the folder that differ from the import
    #[arg(long)]
    force: bool,
}

/// The objective of the imported spec beside another program's.
#[derive(Serialize)]
struct Comparison {
    against: String,
    at: &'static str,
    expected: f64,
    objective: f64,
    agrees: bool,
}

impl Import {
    pub fn run(self, console: &Console) -> Outcome {
        if !admb::is_template(&self.template) {
            let message = format!("{} is not an ADMB template", self.template.display());
            return Err(Failure::usage(
                Diagnostic::error("bad_option", message).help("name a .tpl file"),
            ));
        }
        let loaded = load_template(&self.template, &self.ind, &self.ainp, Default::default())?;
        let import = loaded.import()?;
        let mut problems = loaded.warnings.clone();
        let mut comparisons = Vec::new();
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
        comparisons.extend(self.compare_with_par(&loaded, &import.spec, &mut problems)?);

        let model = &loaded.state.options.model;
        let mut files = loaded.translation.files.clone();
        files.push((format!("{model}.redd"), import.text.clone()));
        let out = self.out.clone().unwrap_or_else(|| model.into());
        self.save(&out, &files)?;

        let agrees = comparisons.iter().all(|each| each.agrees) && !loaded.state.uses_missing_data;
        let spec = out.join(format!("{model}.redd"));
        let document = Document::new("import", if agrees { "ok" } else { "unconfirmed" })
            .field("spec", portable(&spec))
            .field(
                "files",
                files.iter().map(|(name, _)| name).collect::<Vec<_>>(),
            )
            .field("tidied", import.parts.is_some())
            .field("equations", import.parts.map(|(equations, _)| equations))
            .field("procedural_steps", import.parts.map(|(_, steps)| steps))
            .field("points", import.points)
            .field("phases", import.phases)
            .field("objective_difference", import.objective_difference)
            .field("gradient_difference", import.gradient_difference)
            .rows("comparisons", &comparisons)
            .problems(&problems);
        let summary = || summary(&spec, files.len() - 1, &import, &comparisons);
        console.present(&document, Verdict::trusted_if(agrees), summary)
    }

    fn save(&self, out: &Path, files: &[(String, String)]) -> Result<(), Diagnostic> {
        let mut folder = Folder::new(out);
        for (name, text) in files {
            let path = out.join(name);
            if !self.force
                && path.is_file()
                && std::fs::read(&path).ok().as_deref() != Some(text.as_bytes())
            {
                let message = format!(
                    "{} is already there, and differs from the import",
                    portable(&path)
                );
                let fix = "choose another folder with `--out`, or replace it with `--force`";
                return Err(Diagnostic::error("already_exists", message).help(fix));
            }
            folder.add(name, text.as_bytes());
        }
        folder.save()
    }

    fn compare_with_par(
        &self,
        loaded: &Loaded,
        spec: &Spec,
        problems: &mut Vec<Diagnostic>,
    ) -> Result<Option<Comparison>, Failure> {
        let beside = || {
            spec.files
                .find_ignoring_case(&self.template.with_extension("par"))
        };
        let Some(path) = self.par.clone().or_else(beside) else {
            return Ok(None);
        };
        let doubt = |cause: &str| {
            let message = format!(
                "the import was not confirmed by {}: {cause}",
                portable(&path)
            );
            Diagnostic::warning("admb_par_differs", message).help(
                "check that it comes from this template, with these data and no other options",
            )
        };
        let read = spec.files.text(&path).and_then(|source| {
            Ok((
                loaded.read_parameters(&source)?,
                admb::stated_objective(&source.text),
            ))
        });
        let (cells, (expected, rounding)) = match read {
            Ok((cells, Some(stated))) => (cells, stated),
            Err(error) if self.par.is_some() => return Err(error.into()),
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
}

fn summary(
    spec: &Path,
    data_files: usize,
    import: &admb::Import,
    comparisons: &[Comparison],
) -> String {
    let form = match import.parts {
        Some((equations, 0)) => {
            format!("{}, and no procedural block", count(equations, "equation"))
        }
        Some((equations, steps)) => format!(
            "{}, and a procedural block of {}",
            count(equations, "equation"),
            count(steps, "step")
        ),
        None => {
            "the procedure as translated, since no tidier form could be shown to be the same".into()
        }
    };
    let mut text = format!(
        "Wrote {} and {}.\nIt has {form}.\n\n",
        spec.display(),
        count(data_files, "data file")
    );
    let phases = match import.phases {
        1 => String::new(),
        phases => format!(" in each of {phases} phases"),
    };
    text += &format!(
        "It agrees with the untidied translation at {} points{phases}:\nthe largest relative difference is {} in the objective, and {} in the gradient.\n",
        import.points,
        significant(import.objective_difference, 2),
        significant(import.gradient_difference, 2),
    );
    let mut table = Table::new(&[
        "compared with",
        "where",
        ">its objective",
        ">the spec's",
        "",
    ]);
    for each in comparisons {
        let verdict = if each.agrees { "agrees" } else { "DIFFERS" };
        table.row([
            &each.against,
            each.at,
            &fixed(each.expected, 6),
            &fixed(each.objective, 6),
            verdict,
        ]);
    }
    if comparisons.is_empty() {
        text
    } else {
        format!("{text}\n{table}")
    }
}
