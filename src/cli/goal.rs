//! `redd goal`.

use std::collections::BTreeMap;
use std::path::PathBuf;

use clap::{Args, ValueHint};

use super::sample::SamplingArgs;
use super::session::{Session, SpecArgs};
use super::{Console, Failure, Outcome, Verdict};
use crate::diagnostic::Diagnostic;
use crate::estimate::Output;
use crate::model::Model;
use crate::output::draws::SavedDraws;
use crate::output::folder::Folder;
use crate::output::goal::Report;
use crate::output::sample;
use crate::sample::goal::{self, Correction, Method, Ricker};
use crate::words::portable;

/// Ricker reference points and escapement-goal profiles, from draws or replicates
#[derive(Args)]
#[command(after_help = "\
It uses the draws or replicates in the results folder if they are of this spec and these data.
Otherwise, or when given a sampling option, it samples first.

Example:
  redd goal ricker.redd --correction lognormal --range 21000 31000")]
pub struct Goal {
    /// Whether to adjust lnalpha for lognormal errors
    #[arg(long, default_value = "none")]
    correction: Correction,
    /// How to find S_MSY
    #[arg(long, default_value = "exact")]
    method: Method,
    /// A proposed goal, at whose ends to give the probabilities
    #[arg(long, num_args = 1..=2, value_delimiter = ',', value_names = ["LOWER", "UPPER"], value_parser = escapement)]
    range: Vec<f64>,
    /// A results folder, or a CSV file of draws or replicates
    #[arg(long, value_name = "PATH", value_hint = ValueHint::AnyPath, conflicts_with = "SamplingArgs")]
    from: Option<PathBuf>,
    #[command(flatten)]
    spec: SpecArgs,
    #[command(flatten)]
    names: Names,
    #[command(flatten)]
    sampling: SamplingArgs,
}

#[derive(Args)]
#[command(next_help_heading = "Names in the spec")]
struct Names {
    /// The log of recruits per spawner at low abundance [default: lnalpha]
    #[arg(long, value_name = "NAME")]
    lnalpha: Option<String>,
    /// Recruits per spawner itself, in place of its log
    #[arg(long, value_name = "NAME", conflicts_with = "lnalpha")]
    alpha: Option<String>,
    /// Density dependence, per spawner [default: beta]
    #[arg(long, value_name = "NAME")]
    beta: Option<String>,
    /// The standard deviation of the white noise in log recruitment [default: sigma]
    #[arg(long, value_name = "NAME")]
    sigma: Option<String>,
    /// Its lag-1 autocorrelation [default: phi, or 0 if there is none]
    #[arg(long, value_name = "NAME")]
    phi: Option<String>,
}

fn escapement(text: &str) -> Result<f64, &'static str> {
    let number = text.replace('_', "").parse().ok();
    number
        .filter(|&fish: &f64| fish > 0.0 && fish.is_finite())
        .ok_or("give a positive number of spawners")
}

/// The values of each parameter of the curve, with where they came from and what is wrong with them.
struct Draws {
    /// By role, with the name that it has.
    columns: BTreeMap<&'static str, (String, Vec<f64>)>,
    source: Option<String>,
    file: Option<String>,
    problems: Vec<Diagnostic>,
    verdict: Verdict,
}

impl Goal {
    pub fn run(self, console: &Console) -> Outcome {
        if !(self.range.is_empty() || matches!(self.range[..], [lower, upper] if lower <= upper)) {
            let error = Diagnostic::error(
                "bad_range",
                "--range needs two escapements, the lower first",
            );
            return Err(Failure::usage(error.help("write `--range 21000 31000`")));
        }
        let mut session = self.spec.load()?;
        let model = SamplingArgs::lower(&mut session)?;
        let mut folder = session.folder();
        let draws = match self.saved_draws(&session)? {
            Some(saved) => self.read(&session, &saved)?,
            None => self.sample(console, &session, &model, &mut folder)?,
        };
        let goal = goal::Goal::new(&draws.curves(), self.method, self.correction)?;
        let (verdict, status) = match draws.verdict {
            Verdict::Interrupted => (Verdict::Interrupted, "interrupted"),
            Verdict::Done if goal.is_trusted() => (Verdict::Done, "converged"),
            _ => (Verdict::Untrusted, "not_converged"),
        };
        let mut report = Report::new(goal, &self.range);
        (report.source, report.file) = (draws.source, draws.file);
        report.names = draws
            .columns
            .into_iter()
            .map(|(role, (name, _))| (role, name))
            .collect();
        report.add_tables(&mut folder);
        let document = report.document(status).problems(&draws.problems);
        session.finish(console, document, folder, verdict, || report.summary())
    }

    fn saved_draws(&self, session: &Session) -> Result<Option<SavedDraws>, Diagnostic> {
        if let Some(path) = &self.from {
            return SavedDraws::at(path).map(Some);
        }
        if self.sampling != SamplingArgs::default() {
            return Ok(None);
        }
        let results = session.args.results();
        for saved in SavedDraws::in_folder(&results) {
            let saved = saved?;
            if is_of_this_model(&saved, session) == Some(true) {
                return Ok(Some(saved));
            }
        }
        Ok(None)
    }

    fn read(&self, session: &Session, saved: &SavedDraws) -> Result<Draws, Diagnostic> {
        let (headers, file) = (saved.headers()?, portable(&saved.path));
        let found = self.names.find(&headers, self.correction, &file)?;
        let values = saved.columns(&found.values().copied().collect::<Vec<_>>())?;
        let field = |name: &str| Some(saved.record.as_ref()?.json[name].as_str()?.to_owned());
        let mut problems = Vec::new();
        if is_of_this_model(saved, session) == Some(false) {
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
        Ok(Draws {
            columns: columns
                .map(|((role, at), values)| (role, (headers[at].clone(), values)))
                .collect(),
            source: field("command"),
            file: Some(file),
            problems,
            verdict: Verdict::trusted_if(doubt.is_none()),
        })
    }

    fn sample(
        &self,
        console: &Console,
        session: &Session,
        model: &Model,
        folder: &mut Folder,
    ) -> Result<Draws, Failure> {
        let labels: Vec<_> = Output::all(model).map(|output| output.label()).collect();
        let found = self.names.find(&labels, self.correction, "the spec")?;
        let run = self.sampling.run(console, session, model)?;
        // An earlier run may have been a long one, and only `redd sample` replaces it.
        if !folder.path().join(sample::DRAWS_FILE).exists() {
            sample::add_tables(folder, &run.posterior, &run.summary);
            folder.add(
                "sample.json",
                run.document().provenance(session.provenance()).to_json(),
            );
        }
        let columns = found
            .into_iter()
            .map(|(role, at)| (role, (labels[at].clone(), run.posterior.column(at))));
        Ok(Draws {
            columns: columns.collect(),
            source: Some("sample".into()),
            file: None,
            problems: [&model.warnings[..], &run.summary.problems].concat(),
            verdict: run.verdict,
        })
    }
}

/// `None` if the draws have no record of where they came from.
fn is_of_this_model(saved: &SavedDraws, session: &Session) -> Option<bool> {
    let provenance = saved.record.as_ref()?.provenance().ok()?;
    Some(provenance.same_model(&session.provenance()))
}

impl Names {
    /// The place among the labels of each parameter that the curve needs.
    fn find(
        &self,
        labels: &[String],
        correction: Correction,
        place: &str,
    ) -> Result<BTreeMap<&'static str, usize>, Diagnostic> {
        let productivity = if self.alpha.is_some() {
            ("alpha", &self.alpha)
        } else {
            ("lnalpha", &self.lnalpha)
        };
        let roles = [
            productivity,
            ("beta", &self.beta),
            ("sigma", &self.sigma),
            ("phi", &self.phi),
        ];
        let mut found = BTreeMap::new();
        for (role, given) in roles {
            let needed = correction == Correction::Lognormal || !matches!(role, "sigma" | "phi");
            let name = given
                .as_deref()
                .unwrap_or(role)
                .replace('"', "")
                .replace(", ", ",");
            match labels.iter().position(|label| *label == name) {
                Some(at) if needed => drop(found.insert(role, at)),
                Some(_) => {}
                None => {
                    let cell = labels
                        .iter()
                        .find(|label| label.starts_with(&format!("{name}[")));
                    if given.is_some() || (needed && (role != "phi" || cell.is_some())) {
                        return Err(not_found(role, &name, cell, labels, place));
                    }
                }
            }
        }
        Ok(found)
    }
}

fn not_found(
    role: &str,
    name: &str,
    cell: Option<&String>,
    labels: &[String],
    place: &str,
) -> Diagnostic {
    let error = |message| Diagnostic::error("no_ricker_parameter", message);
    if let Some(cell) = cell {
        return error(format!("`{name}` is an array in {place}"))
            .help(format!("choose one cell, as in `--{role} '{cell}'`"));
    }
    let near = crate::diagnostic::nearest(name, labels.iter().map(String::as_str));
    error(format!("{place} has no parameter or report named `{name}`")).help(match near {
        Some("alpha") => "if `alpha` is recruits per spawner, write `--alpha alpha`".into(),
        Some(near) => format!("did you mean `--{role} {near}`?"),
        None => format!("give its name with `--{role} NAME`; a `let` must become a `report`"),
    })
}

impl Draws {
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
