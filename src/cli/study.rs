//! `redd study`.

use std::path::{Path, PathBuf};
use std::sync::Arc;

use clap::{Args, ValueHint};

use super::session::{self, SpecArgs, fixing, setting};
use super::shards::{Gathered, ShardArgs};
use super::{Console, Outcome, Verdict};
use crate::data::Files;
use crate::diagnostic::Diagnostic;
use crate::output::document::{Document, Provenance};
use crate::output::folder::Folder;
use crate::output::journal::Job;
use crate::output::study;
use crate::study::plan::Plan;

/// Run a family of fits from a TOML file: scenarios, a simulation test, or model selection
#[derive(Args)]
#[command(
    after_help = "Example:\n  redd study weights.toml\n  redd study self_test.toml --slurm --shards 50 -- --time=30"
)]
pub struct Study {
    /// A study file
    #[arg(value_hint = ValueHint::FilePath)]
    study: PathBuf,
    /// Give a constant another value in the base case; may be repeated
    #[arg(long, value_name = "NAME=VALUE", value_parser = setting, help_heading = "Model")]
    set: Vec<(String, String)>,
    /// Hold a parameter at a value in the base case; may be repeated
    #[arg(long, value_name = "NAME=VALUE", value_parser = fixing, help_heading = "Model")]
    fix: Vec<(String, f64)>,
    /// The folder for results [default: results/<study name>]
    #[arg(long, value_name = "DIR", value_hint = ValueHint::DirPath, help_heading = "General")]
    out: Option<PathBuf>,
    /// The seed of any random numbers [default: the file's, or 1]
    #[arg(long, value_name = "N", help_heading = "General")]
    seed: Option<u64>,
    #[command(flatten)]
    shards: ShardArgs,
}

impl Study {
    pub fn run(self, console: &Console) -> Outcome {
        let files = Arc::<Files>::default();
        let args = SpecArgs {
            spec: self.study,
            set: self.set,
            fix: self.fix,
            ind: None,
            ainp: None,
            out: self.out,
            seed: 1,
        };
        let load = |spec: &Path| {
            Ok(SpecArgs {
                spec: spec.to_owned(),
                ..args.clone()
            }
            .load_from(Arc::clone(&files))?
            .spec)
        };
        let plan = Plan::new(
            &files.text(&args.spec)?,
            &args.spec,
            &load,
            &args.options(),
            self.seed,
        )?;

        // The specs share one record of the files read, so any of them can stand for the study.
        let mut whole = plan.spec.clone();
        whole.path.clone_from(&args.spec);
        let provenance = Provenance {
            seed: Some(plan.seed),
            ..Provenance::new(&whole, &args.options())
        };
        let (results, job) = (
            args.results(),
            Job::new("study", plan.study.count(), provenance.clone()),
        );
        let mut records = match self.shards.gather(console, &results, &job, &*plan.study)? {
            Gathered::Records {
                records,
                stopped: false,
            } => records,
            Gathered::Later(verdict) => return Ok(verdict),
            Gathered::Records { records, .. } => {
                let message = format!(
                    "stopped by Ctrl-C after {} of {} fits",
                    records.count(),
                    job.tasks
                );
                let stopped =
                    Diagnostic::warning("interrupted", message).help("the same command resumes it");
                let document = Document::new("study", "interrupted")
                    .problems([&stopped])
                    .provenance(provenance);
                return console.present(&document, Verdict::Interrupted, String::new);
            }
        };
        let findings = plan.study.summarise(&mut records)?;
        drop(records);
        let status = if findings.is_trusted {
            "converged"
        } else {
            "not_converged"
        };
        let document = study::document(Document::new("study", status), job.tasks, &findings)
            .problems(&files.warnings())
            .provenance(provenance);
        let mut folder = Folder::new(&results);
        folder.spare(&files);
        study::add_tables(&mut folder, &findings);
        let verdict = Verdict::trusted_if(findings.is_trusted);
        let verdict = session::finish(console, document, folder, verdict, || {
            study::summary(job.tasks, &findings)
        })?;
        Ok(self.shards.tidy(&results, &job, verdict))
    }
}
