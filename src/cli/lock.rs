//! `redd lock` and `redd verify`.

use std::path::PathBuf;

use clap::Args;

use super::session::{Session, SpecArgs};
use super::{Console, Failure, Outcome, Verdict};
use crate::estimate::{Fit, Start};
use crate::output::document::Document;
use crate::output::folder::save_file;
use crate::output::lock::LockFile;
use crate::output::terminal::Style;
use crate::words::{count, portable};

/// Pin a spec's inputs and results in a file beside it, for version control
#[derive(Args)]
#[command(after_help = "Example:\n  redd lock ricker.redd && git diff ricker.lock")]
pub struct Lock {
    #[command(flatten)]
    spec: SpecArgs,
}

/// Fit again, and fail if any input or result differs from the lock
#[derive(Args)]
#[command(after_help = "Example:\n  redd verify ricker.redd")]
pub struct Verify {
    #[command(flatten)]
    spec: SpecArgs,
}

fn lock_path(spec: &SpecArgs) -> PathBuf {
    spec.spec.with_extension("lock")
}

fn refit(session: &Session) -> Result<(Fit, LockFile), Failure> {
    let fitted = session.fit(&Start::default())?;
    let lock = LockFile::new(&fitted, session.provenance());
    Ok((fitted, lock))
}

impl Lock {
    pub fn run(self, console: &Console) -> Outcome {
        let (session, path) = (self.spec.load()?, lock_path(&self.spec));
        let earlier = LockFile::read_to_replace(&path)?;
        let (fitted, lock) = refit(&session)?;
        save_file(&path, lock.to_toml())?;
        let document = Document::new("lock", "ok")
            .field("status", fitted.status)
            .field("path", portable(&path))
            .field("objective", fitted.objective)
            .problems(&fitted.problems)
            .provenance(session.provenance());
        let trusted = fitted.status.is_trusted();
        console.present(&document, Verdict::trusted_if(trusted), || {
            let mut text = format!("Locked {} in {}\n", contents(&lock), path.display());
            if let Some(earlier) = earlier {
                text += &format!("\n{}", earlier.results.moves_to(&lock.results).table(false));
            }
            text
        })
    }
}

impl Verify {
    pub fn run(mut self, console: &Console) -> Outcome {
        let path = lock_path(&self.spec);
        let locked = LockFile::read(&path)?;
        // The lock's options apply unless the command line gives its own.
        let spec = &mut self.spec;
        if spec.set.is_empty() && spec.fix.is_empty() {
            spec.set.extend(locked.set.clone());
            spec.fix.extend(locked.fix.clone());
        }
        spec.ind = spec.ind.take().or(locked.ind.clone().map(PathBuf::from));
        spec.ainp = spec.ainp.take().or(locked.ainp.clone().map(PathBuf::from));

        let session = self.spec.load()?;
        let (fitted, now) = refit(&session)?;
        let moves = locked.results.moves_to(&now.results);
        let differences = locked.differences(&now, &moves);
        let same = differences.is_empty();
        let document = Document::new("verify", if same { "verified" } else { "changed" })
            .field("path", portable(&path))
            .field("objective", fitted.objective)
            .field("changed_files", locked.changed_files(&now))
            .rows("moved", &moves.0)
            .problems(&differences)
            .provenance(session.provenance());
        let verdict = if same {
            Verdict::Done
        } else {
            Verdict::Rejected
        };
        console.present(&document, verdict, || match same {
            true => {
                let verified = Style::Green.on("Verified");
                format!(
                    "{verified}: {} match {}\n",
                    contents(&locked),
                    path.display()
                )
            }
            false => format!(
                "{} from {}; if that is meant, run `redd lock`{}\n\n{}",
                Style::Red.on("Changed"),
                path.display(),
                options(&locked),
                moves.table(false)
            ),
        })
    }
}

fn contents(lock: &LockFile) -> String {
    let files = count(lock.hashes.len(), "file");
    match lock.status.is_trusted() {
        true => format!(
            "{files} and {}",
            count(lock.results.estimates.len(), "estimate")
        ),
        false => format!("{files} and the objective at the start (the fit cannot be trusted)"),
    }
}

/// A new lock has only the options that it is given.
fn options(lock: &LockFile) -> String {
    let set = lock
        .set
        .iter()
        .map(|(name, value)| format!("--set {name}={value}"));
    let fix = lock
        .fix
        .iter()
        .map(|(name, value)| format!("--fix {name}={value}"));
    let ind = lock.ind.iter().map(|path| format!("--ind {path}"));
    let ainp = lock.ainp.iter().map(|path| format!("--ainp {path}"));
    let options: Vec<String> = set.chain(fix).chain(ind).chain(ainp).collect();
    match options.is_empty() {
        true => String::new(),
        false => format!(" with `{}`", options.join(" ")),
    }
}
