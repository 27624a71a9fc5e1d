//! `redd goal`: Ricker reference points and escapement-goal profiles, from saved draws or new ones.

mod names;

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};

pub use names::Names;

use super::sample::{self, Sample};
use super::{Conclusion, Failure, Outcome};
use crate::assessment::Assessment;
use crate::diagnostic::Diagnostic;
use crate::estimate::Output;
use crate::progress::Progress;
use crate::sample::SampleOptions;
use crate::sample::goal::{self, Correction, Method, Prospect, Ricker};
use crate::store::draws::SavedDraws;
use crate::verdict::Verdict;
use crate::words::portable;

pub struct GoalOptions {
    pub correction: Correction,
    pub method: Method,
    /// The ends of a proposed goal, or nothing.
    pub range: Vec<f64>,
    pub names: Names,
    /// A results folder, or a CSV file of draws or replicates.
    pub from: Option<PathBuf>,
    /// If given, saved draws are not used.
    pub sampling: Option<SampleOptions>,
}

pub struct Goal {
    pub goal: goal::Goal,
    pub draws: Draws,
    pub proposed: Vec<Prospect>,
    pub customary: [Prospect; 2],
    pub profile: Vec<Prospect>,
}

/// The values of each parameter of the curve, with where they came from and what is wrong with them.
pub struct Draws {
    /// By role, with the name that it has.
    pub columns: BTreeMap<&'static str, (String, Vec<f64>)>,
    /// The command that made them, if known, and their file, if they were read from one.
    pub source: Option<String>,
    pub file: Option<String>,
    /// The run, if they are new.
    pub sample: Option<Outcome<Sample>>,
    problems: Vec<Diagnostic>,
    verdict: Verdict,
}

/// Draws of the same model are looked for in `results`.
pub fn run(
    assessment: &Assessment,
    options: &GoalOptions,
    results: &Path,
    progress: &dyn Progress,
) -> Result<Outcome<Goal>, Failure> {
    let range = &options.range;
    if !(range.is_empty() || matches!(range[..], [lower, upper] if lower <= upper)) {
        let error = Diagnostic::error(
            "bad_range",
            "--range needs two escapements, the lower first",
        );
        return Err(Failure::usage(error.help("write `--range 21000 31000`")));
    }
    let model = sample::lower(assessment)?;
    let labels: Vec<_> = Output::all(&model).map(|output| output.label()).collect();
    let (draws, doubts) = match find_saved(assessment, options, &labels, results)? {
        Some(saved) => (
            Draws::read(assessment, options, &saved)?,
            assessment.doubts_at(&model, &model.start()),
        ),
        None => {
            let found = options
                .names
                .find(&labels, options.correction, "the spec")?;
            let sampling = options.sampling.clone().unwrap_or_default();
            let run = sample::draw(assessment, &model, &sampling, progress)?;
            let column = |(role, at): (_, usize)| {
                (role, (labels[at].clone(), run.result.posterior.column(at)))
            };
            let doubts = run.result.doubts.clone();
            let draws = Draws {
                columns: found.into_iter().map(column).collect(),
                source: Some("sample".into()),
                file: None,
                problems: run.result.summary.problems.clone(),
                verdict: run.conclusion.verdict,
                sample: Some(run),
            };
            (draws, doubts)
        }
    };
    let goal = goal::Goal::new(&draws.curves(), options.method, options.correction)?;
    let verdict = match draws.verdict {
        Verdict::Converged => Verdict::converged_if(goal.is_trusted()),
        other => other,
    };
    let problems = [&goal.problems[..], &draws.problems].concat();
    let conclusion = Conclusion::of("goal", assessment, &doubts, verdict, problems)
        .option("method", options.method)
        .option("correction", options.correction)
        .option("range", range);
    Ok(conclusion.with(Goal {
        proposed: range.iter().map(|&each| goal.prospect(each)).collect(),
        customary: goal.customary_range().map(|each| goal.prospect(each)),
        profile: goal.profile(range.last().copied().unwrap_or(0.0)),
        goal,
        draws,
    }))
}

fn find_saved(
    assessment: &Assessment,
    options: &GoalOptions,
    labels: &[String],
    results: &Path,
) -> Result<Option<SavedDraws>, Diagnostic> {
    if let Some(path) = &options.from {
        let saved = SavedDraws::at(path)?;
        let Some(name) = left_out(&saved, options, labels) else {
            return Ok(Some(saved));
        };
        let message = format!("`--save` left `{name}` out of {}", portable(&saved.path));
        let help = "sample again with it among those saved, or leave out `--from`";
        return Err(Diagnostic::error("not_saved", message).help(help));
    }
    let serves = |saved: &SavedDraws| {
        is_of_this_model(saved, assessment) == Some(true)
            && left_out(saved, options, labels).is_none()
    };
    let mut saved = SavedDraws::in_folder(results).filter(|_| options.sampling.is_none());
    saved
        .find(|saved| saved.as_ref().map_or(true, serves))
        .transpose()
}

/// A parameter of the curve that the spec has, but that `--save` did not name. Were it `phi`, the
/// draws would pass for those of a curve with no autocorrelation.
fn left_out<'l>(
    saved: &SavedDraws,
    options: &GoalOptions,
    labels: &'l [String],
) -> Option<&'l str> {
    let provenance = saved.record.as_ref()?.provenance().ok()?;
    let kept = provenance.options.get("save")?.as_array()?;
    let found = options.names.find(labels, options.correction, "").ok()?;
    let mut names = found
        .values()
        .filter_map(|&at| labels[at].split('[').next());
    names.find(|name| !kept.is_empty() && kept.iter().all(|each| each != name))
}

/// `None` if the draws have no record of where they came from.
fn is_of_this_model(saved: &SavedDraws, assessment: &Assessment) -> Option<bool> {
    let provenance = saved.record.as_ref()?.provenance().ok()?;
    Some(provenance.same_model(&assessment.provenance()))
}

impl Draws {
    fn read(
        assessment: &Assessment,
        options: &GoalOptions,
        saved: &SavedDraws,
    ) -> Result<Self, Diagnostic> {
        let (headers, file) = (saved.headers()?, portable(&saved.path));
        let found = options.names.find(&headers, options.correction, &file)?;
        let values = saved.columns(&found.values().copied().collect::<Vec<_>>())?;
        let field = |name: &str| Some(saved.record.as_ref()?.json[name].as_str()?.to_owned());
        let mut problems = Vec::new();
        if is_of_this_model(saved, assessment) == Some(false) {
            let message =
                format!("{file} was made from another spec, other data or other settings");
            problems.push(
                Diagnostic::warning("other_model", message).help("the results describe that model"),
            );
        }
        let doubt = field("status").filter(|status| status != "converged");
        if let Some(status) = &doubt {
            let message = format!("the run that made {file} ended as `{status}`");
            let help = "its JSON lists the problems; cure them and run it again";
            problems.push(Diagnostic::warning("untrusted_draws", message).help(help));
        }
        let columns = found.into_iter().zip(values);
        Ok(Self {
            columns: columns
                .map(|((role, at), values)| (role, (headers[at].clone(), values)))
                .collect(),
            source: field("command"),
            file: Some(file),
            problems,
            sample: None,
            verdict: match doubt.as_deref() {
                Some("unconfirmed") => Verdict::Unconfirmed,
                doubt => Verdict::converged_if(doubt.is_none()),
            },
        })
    }

    fn curves(&self) -> Vec<Ricker> {
        let value =
            |role: &str, draw: usize| self.columns.get(role).map(|(_, values)| values[draw]);
        let curve = |(draw, &beta): (usize, &f64)| Ricker {
            lnalpha: value("lnalpha", draw)
                .or(value("alpha", draw).map(f64::ln))
                .unwrap_or(f64::NAN),
            beta,
            sigma: value("sigma", draw).unwrap_or(0.0),
            phi: value("phi", draw).unwrap_or(0.0),
        };
        self.columns["beta"]
            .1
            .iter()
            .enumerate()
            .map(curve)
            .collect()
    }
}
