//! `redd study`: a family of fits from a TOML file.

use super::{Conclusion, Failure, Outcome, Staged};
use crate::assessment::Request;
use crate::diagnostic::Diagnostic;
use crate::progress::Progress;
use crate::store::journal::Job;
use crate::study::{Findings, Plan};
use crate::tasks::{Gathered, Part, Pending, Split};

pub struct Study {
    pub tasks: u64,
    pub findings: Findings,
    /// Whether the results folder has the journal of a whole run, which saved results make needless.
    pub has_journal: bool,
}

/// The request names the study file. `seed` overrides the file's.
pub fn run(
    request: &Request,
    seed: Option<u64>,
    split: &Split,
    progress: &dyn Progress,
) -> Result<Outcome<Staged<Study>>, Failure> {
    let Plan {
        study,
        base,
        doubts,
        problems,
    } = Plan::new(request, seed)?;
    // The models share one record of the files read, so the first can stand for the whole study.
    let mut whole = base.with_options(request.options.clone());
    whole.spec.path.clone_from(&request.path);
    whole.request.path.clone_from(&request.path);
    let conclude = |verdict, own: &[_]| {
        Conclusion::of("study", &whole, &doubts, verdict, [own, &problems].concat())
    };
    let wait = |pending: Pending, own: &[_]| {
        conclude(pending.verdict(), own).with(Staged::Pending(pending))
    };

    let (job, monitor) = (
        Job::new("study", study.count(), whole.provenance()),
        whole.monitor(progress),
    );
    let mut records = match split.gather(&job, &*study, monitor)? {
        Gathered::Records(records) => records,
        Gathered::Pending(pending) => return Ok(wait(pending, &[])),
    };
    // A summary may refit too, so it is sound only if nothing was cancelled by its end.
    let findings = (!monitor.is_cancelled()).then(|| study.summarise(&mut records));
    let done = match findings {
        Some(findings) if !monitor.is_cancelled() => {
            let findings = findings?;
            return Ok(
                conclude(findings.verdict, &findings.problems).with(Staged::Finished(Study {
                    tasks: job.tasks,
                    findings,
                    has_journal: matches!(split.part, Part::Resumable),
                })),
            );
        }
        Some(_) => job.tasks,
        None => records.count() as u64,
    };
    let message = format!("stopped by Ctrl-C after {done} of {} fits", job.tasks);
    let stopped = Diagnostic::warning("interrupted", message).help("the same command resumes it");
    Ok(wait(Pending::Stopped, &[stopped]))
}
